//! A file of holdings, as a broker or a fund's site writes it.
//!
//! Every row gets a role with its reason, and doubt stops the reading. Such a file says many things twice: shares and
//! price beside value, weights beside values, lots under positions, totals under their rows. Each of those is held
//! against the other, and a book that does not reconcile is refused by its row, with the flag that gets it through.

mod cash;
mod choice;
mod currencies;
mod identifiers;
mod instruments;
mod lines;
mod listing;
mod lots;
mod options;
mod part;
pub(crate) mod recent;
mod reconcile;
mod statement;
mod tax_lots;
mod totals;
mod valuation;
mod words;

use std::path::Path;

use self::instruments::Instrument;
use self::listing::Listing;
pub use self::options::BookOptions;
pub(crate) use self::part::FUND_CASH;
use self::part::Part;
use self::recent::RecentTrades;
pub use self::reconcile::PriceSource;
use self::statement::{Line, Statement};
use crate::desk::book::{Book, BookRow, RowRole};
use crate::error::{Result, bail};
use crate::model::holdings::Holdings;
use crate::model::market::Market;
use crate::tabular::Dialect;
use crate::tabular::table::Table;

/// Reads a file of weights, values or shares, or a folder of such files, and values it on `market`.
pub fn read_book(path: &Path, market: &Market, options: &BookOptions) -> Result<Book> {
    let mut book = read_tables(open(path, &options.dialect)?, market, options)?;
    if let Some(path) = &options.recent
        && let Some(recent) = RecentTrades::open(path, &options.dialect)?
    {
        recent.add_to(&mut book, market, None)?;
    }
    Ok(book)
}

/// The tables of a holdings file.
pub(crate) fn open(path: &Path, dialect: &Dialect) -> Result<Vec<Table>> {
    choice::open(path, dialect)
}

pub(crate) fn read_tables(tables: Vec<Table>, market: &Market, options: &BookOptions) -> Result<Book> {
    let mut statement = statement(tables, Listing(Some(market)), options)?;
    settle(&mut statement, options)?;
    book(statement, options)
}

/// What was made of each row, also where the reading stopped, and the book. That is none if it takes the data's prices
/// and there is no market.
pub(crate) fn examine(
    tables: Vec<Table>,
    market: Option<&Market>,
    options: &BookOptions,
) -> (Vec<BookRow>, Result<Option<Book>>) {
    let mut statement = match statement(tables, Listing(market), options) {
        Ok(statement) => statement,
        Err(error) => return (Vec::new(), Err(error)),
    };
    let settled = settle(&mut statement, options);
    let rows = statement.rows();
    let is_unpriced = |line: &Line| line.own_value().is_nan() && line.weight.is_nan() && !line.shares.is_nan();
    if market.is_none() && statement.lines.iter().any(is_unpriced) {
        return (rows, settled.map(|()| None));
    }
    (rows, settled.and_then(|()| book(statement, options)).map(Some))
}

fn statement<'a>(tables: Vec<Table>, listing: Listing<'a>, options: &BookOptions) -> Result<Statement<'a>> {
    let parts = tables.into_iter().map(|table| Part::new(table, &options.dialect)).collect::<Result<Vec<_>>>()?;
    let is_ours = parts[0].table.header.starts_with(&["date", "asset", "weight"].map(String::from));
    Ok(Statement {
        parts,
        listing,
        lines: Vec::new(),
        apart: Vec::new(),
        notes: Vec::new(),
        decimals: Default::default(),
        is_exact: is_ours || options.has_exact_labels,
        is_excerpt: false,
        has_total: false,
    })
}

/// Gives every row its role, and holds the file's figures against each other.
fn settle(statement: &mut Statement, options: &BookOptions) -> Result<()> {
    let layout = &options.dialect.layout;
    let chosen = choice::choose(&statement.parts, &options.dialect)?;
    lines::read(statement, &chosen, &options.dialect)?;
    statement.keep_one_date()?;
    if statement.lines.is_empty() {
        let cause =
            if statement.is_excerpt { "--keep or --skip leaves no row" } else { "the table has a header but no rows" };
        bail!("{}: {cause}; to start from cash, leave --holdings out", statement.label());
    }
    lots::settle(statement, layout.repeats)?;
    cash::identify(statement)?;
    currencies::convert(statement, &options.rates)?;
    if !options.has_exact_labels {
        totals::remove(statement)?;
    }
    instruments::set_aside(statement, &layout.set_aside.0);
    instruments::name_the_rest(statement)?;
    identifiers::name_the_unnamed(statement)?;
    lots::require_true_lots(statement, layout.repeats)?;
    currencies::require_one(statement)?;
    reconcile::shares_against_values(statement)?;
    if !(statement.is_exact && options.may_hold_cash) {
        reconcile::weights_against_values(statement)?;
    }
    statement.is_excerpt |= statement.lines.iter().any(|line| line.role == RowRole::PassedOver);
    statement.set_apart(|line| line.role == RowRole::PassedOver);
    let outside = if statement.listing.0.is_some() {
        "outside the universe, so it is sold"
    } else {
        "an identifier with an amount"
    };
    for line in statement.lines.iter_mut().filter(|line| line.reason.is_empty()) {
        line.reason = if line.is_known { "an asset of the universe" } else { outside }.into();
    }
    Ok(())
}

fn book(mut statement: Statement, options: &BookOptions) -> Result<Book> {
    if !options.may_short {
        require_no_short(&statement)?;
    }
    let market = statement.listing.0;
    if let Some(market) = market.filter(|_| !options.sell_unknown) {
        identifiers::require_no_near_miss(&statement, market)?;
        if !options.has_exact_labels {
            identifiers::require_one_known(&statement, market)?;
        }
    }
    let mut book = valuation::book(&mut statement, options)?;
    let ledger = tax_lots::ledger(&mut statement, &book, options);
    book.holdings = book.holdings.map(|holdings| holdings.with_ledger(ledger));
    if let Some(note) = book.holdings.as_ref().zip(market).and_then(|(holdings, market)| departures(holdings, market)) {
        statement.note(note);
    }
    let cash_is_left_over = statement.is_exact && statement.lines.iter().any(|line| line.asset == FUND_CASH);
    Ok(Book { rows: statement.rows(), notes: statement.notes, cash_is_left_over, ..book })
}

fn require_no_short(statement: &Statement) -> Result<()> {
    let is_short =
        |line: &&Line| !line.is_cash() && [line.weight, line.value, line.shares].iter().any(|&amount| amount < 0.0);
    let Some(line) = statement.lines.iter().find(is_short) else { return Ok(()) };
    let aside = Instrument::of(statement, line).map_or(line.handle(), |kind| kind.name().into());
    let fault = format!(
        "asset {} is short, and the mandate is long only; correct the row, set max_short, or pass --set-aside {aside}",
        line.asset
    );
    Err(statement.blame(line, fault))
}

/// Words for the positions that lie outside the universe, if any do.
fn departures(holdings: &Holdings, market: &Market) -> Option<String> {
    const SHOWN: usize = 5;
    let assets = holdings.iter().map(|(asset, _)| asset);
    let outside: Vec<&str> = assets.filter(|asset| market.universe.place(asset).is_none()).collect();
    (!outside.is_empty()).then(|| {
        format!(
            "{} of {} assets are outside the universe of {} and must be sold: {}",
            outside.len(),
            holdings.iter().count(),
            market.date(),
            outside[..outside.len().min(SHOWN)].join(", ")
        )
    })
}
