//! A table of recent sales, and of purchases in related accounts, for the wash-sale rule.

use std::collections::BTreeMap;
use std::path::Path;

use super::listing::Listing;
use crate::desk::book::Book;
use crate::error::{Error, Result, bail};
use crate::import::misspelling::require_no_lookalike;
use crate::model::Date;
use crate::model::market::Market;
use crate::model::tax::ledger::RecentTrade;
use crate::store::frame::Frame;
use crate::tabular::dates::{self, DateOrder};
use crate::tabular::numbers::{self, Decimal};
use crate::tabular::roles::{Role, normal};
use crate::tabular::table::Table;
use crate::tabular::{Cell, Dialect, Row};

/// One row. Its amounts are money, unless it has a weight.
#[derive(Debug, Clone)]
pub(crate) struct Entry {
    line: usize,
    asset: String,
    date: Date,
    held_since: Date,
    shares: f64,
    value: f64,
    weight: f64,
    /// None for a purchase.
    loss: Option<f64>,
}

/// The place of each column that the table has.
struct Columns {
    asset: usize,
    date: usize,
    side: usize,
    account: Option<usize>,
    acquired: Option<usize>,
    /// Shares, value, weight, loss and gain.
    amounts: [Option<usize>; 5],
}

impl Columns {
    fn new(table: &Table) -> Result<Self> {
        let kept = || table.header.iter().enumerate();
        let named = |names: &[&str]| {
            names.iter().find_map(|name| kept().find(|(_, header)| normal(header) == *name)).map(|(column, _)| column)
        };
        let of = |wanted: Role| {
            let ranked = kept().filter_map(|(column, header)| Some((Role::in_a_book(header, &[])?, column)));
            ranked.filter(|((role, _), _)| *role == wanted).min().map(|(_, column)| column)
        };
        let amounts =
            [of(Role::Shares), named(&["value"]), named(&["weight"]), named(&["loss"]), named(&["gain", "gainloss"])];
        let keys = (of(Role::Asset), named(&["date", "tradedate", "datesold"]), named(&["side", "action"]));
        let (Some(asset), Some(date), Some(side)) = keys else {
            bail!(
                "{}: recent trades need the columns `asset`, `date`, `side`, `shares` and, for sales, `loss` or `gain`, but the header is {}; rename them",
                table.label,
                table.header.join(", ")
            );
        };
        Ok(Self {
            asset,
            date,
            side,
            account: of(Role::Account),
            acquired: named(&["acquired", "dateacquired", "acquireddate"]),
            amounts,
        })
    }

    /// None for a sale without a loss.
    fn entry(&self, table: &Table, row: Row, order: DateOrder, decimal: Decimal) -> Result<Option<Entry>> {
        let blame = |column: Option<usize>| move |error: Error| table.blame(row.line, column, error);
        let fault = |column: Option<usize>, words: &str| Err(blame(column)(Error::new(words)));
        let number = |column: Option<usize>| {
            numbers::read(column.map_or(Cell::Empty, |column| row.cell(column)), decimal).map_err(blame(column))
        };
        let day = |column: usize| dates::read(row.cell(column), order, table.day_counts).map_err(blame(Some(column)));
        let [shares, value, weight, loss, gain] = self.amounts.map(number);
        let [shares, value, weight] = [shares?.abs(), value?.abs(), weight?.abs()];
        let date = day(self.date)?;
        let acquired = self.acquired.filter(|&column| row.cell(column) != Cell::Empty).map(day).transpose()?;
        let loss = match (row.cell(self.side).text().to_lowercase().as_str(), loss?, gain?) {
            ("buy" | "bought" | "purchase" | "b", ..) => None,
            ("sell" | "sold" | "sale" | "s", loss, gain) => match () {
                () if loss < 0.0 => {
                    return fault(
                        self.amounts[3],
                        "a loss is a positive amount; change its sign, or name the column `gain`",
                    );
                }
                () if loss.is_nan() && gain.is_nan() => {
                    return fault(None, "this sale has no `loss` or `gain`; fill it in");
                }
                () => Some(if loss.is_nan() { -gain } else { loss }),
            },
            _ => return fault(Some(self.side), "a side is `buy` or `sell`; correct it"),
        };
        if row.cell(self.asset) == Cell::Empty || ![shares, value, weight].iter().any(|amount| *amount > 0.0) {
            return fault(None, "a trade needs its `asset`, and `shares`, `value` or `weight` above 0; fill them in");
        }
        if acquired.is_some_and(|acquired| acquired > date) {
            return fault(self.acquired, "it was bought after it was sold; correct the dates, or pass --date-order");
        }
        let asset = row.cell(self.asset).text().into_owned();
        let entry =
            Entry { line: row.line, asset, date, held_since: acquired.unwrap_or(date), shares, value, weight, loss };
        Ok(loss.is_none_or(|loss| loss > 0.0).then_some(entry))
    }
}

pub(crate) struct RecentTrades {
    table: Table,
    has_accounts: bool,
    /// A bad row fails its own account.
    by_account: BTreeMap<String, Vec<Result<Entry>>>,
    renamed: BTreeMap<String, String>,
}

impl RecentTrades {
    /// None for a Parquet file without rows, as a day without losses leaves.
    pub fn open(path: &Path, dialect: &Dialect) -> Result<Option<Self>> {
        match Table::open_one(path, &dialect.of_another_file()) {
            Err(_) if path.is_file() && Frame::read(path).is_ok_and(|frame| frame.rows() == 0) => Ok(None),
            table => Self::of(table?, dialect).map(Some),
        }
    }

    pub fn of(table: Table, dialect: &Dialect) -> Result<Self> {
        let columns = Columns::new(&table)?;
        let mut days = dates::Evidence::default();
        let mut amounts = numbers::Evidence::default();
        table.scan(|row| {
            columns.acquired.into_iter().chain([columns.date]).for_each(|column| days.see(row.cell(column)));
            columns.amounts.iter().flatten().for_each(|&column| amounts.see(row.cell(column)));
            Ok(true)
        })?;
        let in_the_file = |error: Error| error.at(&table.label);
        let order = days.decide(dialect.date_order).map_err(in_the_file)?;
        let decimal = numbers::Evidence::decide([&amounts].into_iter(), dialect.decimal, table.delimiter())
            .map_err(in_the_file)?;
        let mut by_account: BTreeMap<String, Vec<Result<Entry>>> = BTreeMap::new();
        table.scan(|row| {
            let account = columns.account.map(|column| row.cell(column).text().into_owned()).unwrap_or_default();
            by_account.entry(account).or_default().extend(columns.entry(&table, row, order, decimal).transpose());
            Ok(true)
        })?;
        Ok(Self { table, has_accounts: columns.account.is_some(), by_account, renamed: dialect.layout.rename.clone() })
    }

    pub fn require_accounts(&self) -> Result<()> {
        if !self.has_accounts || self.by_account.contains_key("") {
            bail!(
                "{}: with many accounts each recent trade needs the `account` that it bears on; add that",
                self.table.label
            );
        }
        Ok(())
    }

    /// The rows of one account, or else all.
    pub fn entries(&self, account: Option<&str>) -> Vec<&Result<Entry>> {
        match account {
            Some(account) => self.by_account.get(account).into_iter().flatten().collect(),
            None => self.by_account.values().flatten().collect(),
        }
    }

    pub fn add_to(&self, book: &mut Book, market: &Market, account: Option<&str>) -> Result<()> {
        let listing = Listing(Some(market));
        let mut trades = Vec::new();
        for entry in self.entries(account) {
            let entry = entry.as_ref().map_err(Clone::clone)?;
            let written = self.renamed.get(&entry.asset).unwrap_or(&entry.asset);
            let asset = listing.identifier(written).unwrap_or(written);
            if listing.identifier(written).is_none() {
                require_no_lookalike(written, market.assets())
                    .map_err(|error| self.table.blame(entry.line, None, error))?;
                let label = &self.table.label;
                book.notes.push(format!(
                    "{label}: {asset} is outside the universe; if it is misspelt, its trade blocks no wash sale"
                ));
            }
            let in_shares = book.price(market, asset).map(|price| price * entry.shares).filter(|money| *money > 0.0);
            let (amount, unit) = match (entry.weight > 0.0, book.value) {
                (true, _) => (entry.weight, 1.0),
                (false, value) => (in_shares.unwrap_or(entry.value), value.unwrap_or(f64::NAN)),
            };
            if amount / unit > 0.0 {
                let (date, held_since) = (entry.date, entry.held_since);
                trades.push((
                    asset.to_owned(),
                    RecentTrade { date, held_since, weight: amount / unit, loss: entry.loss.map(|loss| loss / unit) },
                ));
            } else if listing.identifier(written).is_some() {
                let fault = "its amount is no share of the fund without a price and the fund's value; give it as `weight`, with its loss in that unit";
                return Err(self.table.blame(entry.line, None, Error::new(fault)));
            }
        }
        book.holdings = Some(book.holdings.take().unwrap_or_default().with_recent(trades));
        Ok(())
    }
}
