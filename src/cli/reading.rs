//! The flags that get a file through, and `graspfolio holdings`, which shows what they make of one.

use std::collections::BTreeMap;
use std::path::PathBuf;

use clap::Args;
use serde_json::json;

use super::outcome::{Verdict, tell};
use super::values::{date, one_of, pair, positive};
use crate::error::{Error, Result};
use crate::import::{BookOptions, DateOrder, Decimal, PriceSource, book};
use crate::model::Date;
use crate::model::mandate::Mandate;
use crate::report::{desk, reading};
use crate::store::dataset::Dataset;
use crate::tabular::Dialect;
use crate::tabular::layout::{AssumedBasis, Layout, Marker, Repeats, Texts};
use crate::terminal::{self, print};

const DECIMALS: &[(&str, Decimal, &str)] =
    &[("point", Decimal::Point, "1,234.5"), ("comma", Decimal::Comma, "1.234,5")];
const DATE_ORDERS: &[(&str, DateOrder, &str)] =
    &[("dmy|day-first", DateOrder::Dmy, "31/01/2020"), ("mdy|month-first", DateOrder::Mdy, "01/31/2020")];
const PRICE_SOURCES: &[(&str, PriceSource, &str)] =
    &[("book", PriceSource::Book, "The holdings file's"), ("data", PriceSource::Data, "The data set's")];
const REPEATS: &[(&str, Repeats, &str)] =
    &[("sum", Repeats::Sum, "Lots that add up"), ("lots", Repeats::Lots, "The position, and its lots again")];
const ASSUMED_BASES: &[(&str, AssumedBasis, &str)] = &[
    ("zero", AssumedBasis::Zero, "Nothing, so all of it is a gain"),
    ("value", AssumedBasis::Value, "What it is worth today"),
];
/// Given as `--layout`, it leaves the bundled layouts out.
const NO_LAYOUT: &str = "none";

/// How users' tables are written, and which parts of them count, where detection cannot tell.
#[derive(Args, Clone)]
#[command(next_help_heading = "Reading files")]
pub(super) struct Spelling {
    /// The decimal mark of files whose numbers do not show it
    #[arg(long, value_parser = one_of(DECIMALS))]
    decimal: Option<Decimal>,
    /// Whether 01/02/2020 has the day or the month first
    #[arg(long, value_parser = one_of(DATE_ORDERS))]
    date_order: Option<DateOrder>,
    /// The code page of text that is not Unicode [default: cp1252]
    #[arg(long)]
    encoding: Option<String>,
    /// What a column is, as in asset=NEGCODE, or by its number, as in asset=#2
    #[arg(long = "column", value_name = "ROLE=HEADER", value_parser = pair)]
    columns: Vec<(String, String)>,
    /// A cell that stands for a missing number, besides the usual ones
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    missing: Vec<String>,
    /// A sheet or section of a file that has several, by its name or number, or `all`
    #[arg(long = "table", value_name = "NAME")]
    tables: Vec<String>,
    /// Keep only the rows with this value, as in SERIES=EQ; repeat it for further values
    #[arg(long, value_name = "HEADER=VALUE", value_parser = row_choice)]
    keep: Vec<(String, String)>,
    /// Leave out the rows with this value, or one row, as in line=12
    #[arg(long, value_name = "HEADER=VALUE", value_parser = row_choice)]
    skip: Vec<(String, String)>,
    /// A column to leave out
    #[arg(long, value_name = "HEADER")]
    drop: Vec<String>,
    /// A file of saved choices, which these flags add to; `none` also turns the bundled layouts off
    #[arg(long, value_name = "FILE")]
    layout: Option<PathBuf>,
    /// Save these choices for --layout
    #[arg(long, value_name = "FILE")]
    save_layout: Option<PathBuf>,
}

/// The value may be empty, for the rows in which the column is.
fn row_choice(text: &str) -> Result<(String, String), String> {
    let choice = text.split_once('=').filter(|(header, _)| !header.trim().is_empty());
    choice.map(|(header, value)| (header.trim().into(), value.trim().into())).ok_or("write it as HEADER=VALUE".into())
}

fn grouped<K: Ord + Clone>(pairs: &[(K, String)]) -> BTreeMap<K, Texts> {
    let mut groups: BTreeMap<K, Texts> = BTreeMap::new();
    pairs.iter().for_each(|(key, value)| groups.entry(key.clone()).or_default().0.push(value.clone()));
    groups
}

impl Spelling {
    /// The dialect of these flags, with `further` choices. Also saves them, if that is asked for.
    pub fn dialect(&self, further: Layout) -> Result<Dialect> {
        let saved = match &self.layout {
            Some(path) if path.as_os_str() == NO_LAYOUT => Layout { recognise: Some(false), ..Layout::default() },
            Some(path) => Layout::read(path)?,
            None => Layout::default(),
        };
        let flags = Layout {
            decimal: self.decimal,
            date_order: self.date_order,
            encoding: self.encoding.clone(),
            missing: Texts(self.missing.clone()),
            table: Texts(self.tables.clone()),
            drop: Texts(self.drop.clone()),
            column: grouped(&self.columns),
            keep: grouped(&self.keep),
            skip: grouped(&self.skip),
            ..further
        };
        let layout = flags.over(&saved);
        let mut dialect = Dialect::default();
        dialect.apply(layout.clone()).map_err(Error::usage)?;
        if let Some(path) = self.save_layout.as_ref().filter(|_| crate::batch::worker::own_threads().is_none()) {
            layout.save(path)?;
        }
        Ok(dialect)
    }
}

fn rate(text: &str) -> Result<(String, f64), String> {
    let (currency, rate) = pair(text)?;
    Ok((currency, positive(&rate)?))
}

fn mark(text: &str) -> Result<(Marker, String), String> {
    let (role, rows) = pair(text)?;
    let marker = serde_json::from_value(role.into());
    Ok((marker.map_err(|_| "the role is position, lot, cash, total, long or short")?, rows))
}

/// What to do where a book does not reconcile by itself.
#[derive(Args, Clone)]
#[command(next_help_heading = "Reading holdings")]
pub(super) struct Reconciling {
    /// Say that rows are a position, lot, cash, total, long or short. ROWS is an identifier, HEADER:VALUE or line:N
    #[arg(long = "mark", value_name = "ROLE=ROWS", value_parser = mark)]
    marks: Vec<(Marker, String)>,
    /// Leave out of the fund: `options`, `derivatives`, `bonds`, all that is `outside` the universe, or ROWS
    #[arg(long, value_name = "WHAT", allow_hyphen_values = true)]
    set_aside: Vec<String>,
    /// What several rows of one asset are, where the file does not show it
    #[arg(long, value_parser = one_of(REPEATS))]
    repeats: Option<Repeats>,
    /// The data's identifier for one of the file's, as in BRK.B=BRK-B
    #[arg(long = "rename", value_name = "OLD=NEW", value_parser = pair)]
    renames: Vec<(String, String)>,
    /// One unit of a foreign currency in that of the data's prices, as in JPY=0.0067
    #[arg(long = "rate", value_name = "CURRENCY=RATE", value_parser = rate)]
    rates: Vec<(String, f64)>,
    /// Whose prices count where the holdings' and the data's are far apart
    #[arg(long, value_parser = one_of(PRICE_SOURCES))]
    prices: Option<PriceSource>,
    /// Sell an asset outside the universe even if it looks like a misspelt one inside
    #[arg(long)]
    sell_unknown: bool,
    /// The date of purchase of any tax lot that has none, in a taxable account
    #[arg(long, value_name = "DATE", value_parser = date)]
    assume_acquired: Option<Date>,
    /// The cost of any tax lot that has none
    #[arg(long, value_parser = one_of(ASSUMED_BASES))]
    assume_basis: Option<AssumedBasis>,
    /// Recent sales, and purchases in related accounts, for the wash-sale rule
    #[arg(long, value_name = "FILE")]
    pub recent: Option<PathBuf>,
    #[command(flatten)]
    spelling: Spelling,
}

impl Reconciling {
    pub fn options(&self, mandate: &Mandate) -> Result<BookOptions> {
        let choices = Layout {
            mark: grouped(&self.marks),
            set_aside: Texts(self.set_aside.clone()),
            repeats: self.repeats,
            assume_acquired: self.assume_acquired,
            assume_basis: self.assume_basis,
            rename: self.renames.iter().cloned().collect(),
            ..Layout::default()
        };
        Ok(BookOptions {
            dialect: self.spelling.dialect(choices)?,
            rates: self.rates.iter().cloned().collect(),
            prices: self.prices,
            sell_unknown: self.sell_unknown,
            recent: self.recent.clone(),
            ..BookOptions::for_mandate(mandate)
        })
    }
}

#[derive(Args)]
pub(super) struct Holdings {
    /// A file of holdings, or a folder of them
    file: PathBuf,
    /// The data set that it is held against [default: none, so the file is read by itself]
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    /// The date of that data [default: the latest]
    #[arg(long, value_parser = date, requires = "data")]
    date: Option<Date>,
    /// Print JSON on standard output, and all else on standard error
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reconciling: Reconciling,
}

impl Holdings {
    pub fn execute(self) -> Result<Verdict> {
        if self.json {
            terminal::reserve_output();
        }
        let data = self.data.as_ref().map(Dataset::open).transpose()?;
        let market = data.map(|data| data.market(self.date.unwrap_or(data.last_date()))).transpose()?;
        let options = self.reconciling.options(&Mandate::of_any_fund())?;
        let (rows, book) = book::examine(book::open(&self.file, &options.dialect)?, market.as_deref(), &options);
        if !rows.is_empty() {
            print(&format!("{}\n", reading::text(&rows)));
        }
        let book = book?;
        tell(book.iter().flat_map(|book| book.notes.clone()));
        print(&book.as_ref().map_or("The file has shares but no prices; --data values them.".into(), desk::book_line));
        let lots = book.iter().flat_map(|book| &book.holdings).flat_map(|holdings| holdings.lots());
        let unit = book.as_ref().and_then(|book| book.value).unwrap_or(1.0);
        let lots = lots.map(|(asset, lot)| json!({ "asset": asset, "acquired": lot.acquired, "value": unit * lot.weight, "cost_basis": unit * lot.cost_basis }));
        let lots: Vec<_> = lots.collect();
        if !lots.is_empty() {
            let cost: f64 = lots.iter().filter_map(|lot| lot["cost_basis"].as_f64()).sum();
            print(&format!("It has {} tax lot(s), which cost {cost:.2} in all.", lots.len()));
        }
        if self.json {
            let summary = json!({
                "lots": lots,
                "value": book.as_ref().map(|book| book.value),
                "cash": book.as_ref().map(|book| book.value.map(|value| value * book.cash())),
                "notes": book.as_ref().map(|book| &book.notes),
                "rows": reading::frame(&rows).to_json(),
            });
            terminal::print_data(&format!("{summary:#}"));
        }
        Ok(Verdict::Done)
    }
}
