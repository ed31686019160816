//! Arguments that several commands share.

use std::path::{Path, PathBuf};

use clap::Args;
use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};

use super::outcome::tell;
use crate::batch::job::Request;
use crate::desk::book::Book;
use crate::error::{Error, Result};
use crate::import::{BookOptions, DateOrder, PriceSource, read_book};
use crate::model::Date;
use crate::model::calendar::Span;
use crate::model::mandate::Mandate;
use crate::script::guard::ScriptLimits;
use crate::store::dataset::Dataset;
use crate::tabular::Dialect;
use crate::tabular::numbers::Decimal;

pub(super) fn date(text: &str) -> Result<Date, String> {
    text.parse().map_err(|_| "write the date as 2020-01-31".into())
}

pub(super) fn pair(text: &str) -> Result<(String, String), String> {
    match text.split_once('=').map(|(key, value)| (key.trim(), value.trim())) {
        Some((key, value)) if !key.is_empty() && !value.is_empty() => Ok((key.into(), value.into())),
        _ => Err("write it as KEY=VALUE".into()),
    }
}

pub(super) fn positive(text: &str) -> Result<f64, String> {
    text.parse().ok().filter(|number: &f64| number.is_finite() && *number > 0.0).ok_or("give a number above 0".into())
}

/// A parser of one of these words, each given with its value, its help and perhaps an alias after a `|`.
pub(super) fn one_of<T: Copy + Send + Sync + 'static>(
    choices: &'static [(&'static str, T, &'static str)],
) -> impl TypedValueParser<Value = T> {
    let possible = |&(names, _, help): &(&'static str, T, &'static str)| {
        let (name, alias) = names.split_once('|').map_or((names, None), |(name, alias)| (name, Some(alias)));
        PossibleValue::new(name).aliases(alias).help(help)
    };
    PossibleValuesParser::new(choices.iter().map(possible)).try_map(|word: String| {
        let found = choices.iter().find(|(names, ..)| names.split('|').any(|name| name == word));
        found.map(|&(_, value, _)| value).ok_or("it is none of the choices")
    })
}

const DECIMALS: &[(&str, Decimal, &str)] =
    &[("point", Decimal::Point, "1,234.5"), ("comma", Decimal::Comma, "1.234,5")];
const DATE_ORDERS: &[(&str, DateOrder, &str)] =
    &[("dmy|day-first", DateOrder::Dmy, "31/01/2020"), ("mdy|month-first", DateOrder::Mdy, "01/31/2020")];
const PRICE_SOURCES: &[(&str, PriceSource, &str)] =
    &[("book", PriceSource::Book, "The holdings file's"), ("data", PriceSource::Data, "The data set's")];

/// How users' tables are written, where detection cannot tell.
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
    /// What a column is, as in asset=NEGCODE
    #[arg(long = "column", value_name = "ROLE=HEADER", value_parser = pair)]
    columns: Vec<(String, String)>,
    /// A cell that stands for a missing number, besides the usual ones
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    missing: Vec<String>,
}

impl Spelling {
    pub fn dialect(&self) -> Result<Dialect> {
        let mut dialect = Dialect {
            decimal: self.decimal,
            date_order: self.date_order,
            missing: self.missing.clone(),
            ..Dialect::default()
        };
        if let Some(label) = &self.encoding {
            dialect.set_encoding(label).map_err(|error| error.at("--encoding").usage())?;
        }
        for (role, header) in &self.columns {
            dialect.name_column(role, header).map_err(|error| error.at("--column").usage())?;
        }
        Ok(dialect)
    }
}

fn rate(text: &str) -> Result<(String, f64), String> {
    let (currency, rate) = pair(text)?;
    Ok((currency, positive(&rate)?))
}

/// What to do where a book does not reconcile by itself.
#[derive(Args, Clone)]
#[command(next_help_heading = "Reading holdings")]
struct Reconciling {
    /// One unit of a foreign currency in that of the data's prices, as in JPY=0.0067
    #[arg(long = "rate", value_name = "CURRENCY=RATE", value_parser = rate)]
    rates: Vec<(String, f64)>,
    /// Whose prices count where the holdings' and the data's are far apart
    #[arg(long, value_parser = one_of(PRICE_SOURCES))]
    prices: Option<PriceSource>,
    /// Sell an asset outside the universe even if it looks like a misspelt one inside
    #[arg(long)]
    sell_unknown: bool,
}

/// The data, the book and the mandate.
#[derive(Args, Clone)]
pub(super) struct Inputs {
    /// The data set's folder [default: the built-in synthetic sample]
    #[arg(long, value_name = "DIR")]
    pub data: Vec<PathBuf>,
    /// The book just before the first date: asset, and weight, value or shares
    #[arg(long, value_name = "FILE")]
    pub holdings: Option<PathBuf>,
    /// A TOML file of mandate keys and limits, or a bundled mandate such as `plain` or `tracker`
    #[arg(long, value_name = "FILE")]
    pub mandate: Option<PathBuf>,
    /// A mandate key or a script's parameter; `none` turns a limit off
    #[arg(long = "set", value_name = "KEY=VALUE", value_parser = pair)]
    pub settings: Vec<(String, String)>,
    #[command(flatten)]
    reconciling: Reconciling,
    #[command(flatten)]
    spelling: Spelling,
}

impl Inputs {
    pub fn request(&self, span: Span, scripting: &Scripting) -> Result<Request> {
        if span.from.zip(span.to).is_some_and(|(from, to)| from > to) {
            return Err(Error::new("--from is after --to; swap them").usage());
        }
        let mut request = Request {
            span,
            settings: self.settings.clone(),
            seed: scripting.seed.unwrap_or(0),
            limits: scripting.limits(),
            ..Request::default()
        };
        if let Some(path) = &self.mandate {
            tell(request.read_mandate(path)?);
        }
        Ok(request)
    }

    pub fn folder(&self) -> Result<Option<&Path>> {
        match &self.data[..] {
            [_, _, ..] => {
                Err(Error::new("--data is given twice; only a script with `fn experiment()` takes several").usage())
            }
            folders => Ok(folders.first().map(PathBuf::as_path)),
        }
    }

    pub fn dataset(&self, span: Span) -> Result<Dataset> {
        Dataset::load(self.folder()?, span)
    }

    /// The holdings, valued on `date`. Without a file the book is all cash.
    pub fn book(&self, data: &Dataset, date: Date, mandate: &Mandate) -> Result<Book> {
        let Some(path) = &self.holdings else { return Ok(Book::default()) };
        let Reconciling { rates, prices, sell_unknown } = self.reconciling.clone();
        let options = BookOptions {
            dialect: self.spelling.dialect()?,
            rates: rates.into_iter().collect(),
            prices,
            sell_unknown,
            ..BookOptions::for_mandate(mandate)
        };
        let book = read_book(path, &*data.market(date)?, &options)?;
        tell(book.notes.clone());
        Ok(book)
    }
}

#[derive(Args, Clone, Copy)]
pub(super) struct Dates {
    /// The first date, inclusive
    #[arg(long, value_name = "DATE", value_parser = date)]
    pub from: Option<Date>,
    /// The last date, inclusive
    #[arg(long, value_name = "DATE", value_parser = date)]
    pub to: Option<Date>,
}

impl Dates {
    pub fn span(self) -> Span {
        Span { from: self.from, to: self.to }
    }
}

/// How scripts are run.
#[derive(Args, Clone, Default)]
#[command(next_help_heading = "Running scripts")]
pub(super) struct Scripting {
    /// Keys every random stream [default: 0]
    #[arg(long, value_name = "N")]
    pub seed: Option<u64>,
    /// Threads to use; results never depend on it [default: all cores]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
    /// Rhai operations for one date or trial [default: 50000000]
    #[arg(long, value_name = "N", value_parser = positive)]
    max_operations: Option<f64>,
    /// Seconds for one date [default: 30]
    #[arg(long, value_name = "SECONDS", value_parser = positive)]
    max_seconds: Option<f64>,
    /// Megabytes that a script may hold [default: 512]
    #[arg(long, value_name = "MB", value_parser = positive)]
    max_memory: Option<f64>,
    /// Depth of nested calls [default: 128]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(8..=4096))]
    max_depth: Option<u16>,
}

impl Scripting {
    pub fn threads(&self) -> usize {
        self.threads.map_or_else(|| std::thread::available_parallelism().map_or(1, usize::from), usize::from)
    }

    /// Runs `work` on this many threads.
    pub fn install<T: Send>(&self, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        super::last_resort::pool(self.threads())?.install(work)
    }

    fn limits(&self) -> ScriptLimits {
        let usual = ScriptLimits::default();
        ScriptLimits {
            operations: self.max_operations.map_or(usual.operations, |count| count as u64),
            seconds: self.max_seconds.unwrap_or(usual.seconds),
            megabytes: self.max_memory.map_or(usual.megabytes, |count| count as usize),
            depth: self.max_depth.map_or(usual.depth, usize::from),
        }
    }
}

#[derive(Args, Clone, Copy)]
pub(super) struct Formats {
    /// Also write each table as CSV that is safe to open in a spreadsheet
    #[arg(long)]
    csv: bool,
    /// Print the summary as JSON on standard output, and all else on standard error
    #[arg(long)]
    json: bool,
}

impl Formats {
    /// Call before anything is printed.
    pub fn begin(self) {
        if self.json {
            crate::terminal::reserve_output();
        }
    }

    /// A CSV from an earlier command is written again, so that it never disagrees with its Parquet twin.
    pub fn wants_csv(self, twin: &Path) -> bool {
        self.csv || (twin.with_extension("csv").is_file() && twin.with_extension("parquet").is_file())
    }

    pub fn finish(self, summary: impl FnOnce() -> serde_json::Value) {
        if self.json {
            crate::terminal::print_data(&format!("{:#}", summary()));
        }
    }
}

/// What `run` and `batch` share.
#[derive(Args)]
pub(super) struct Backtesting {
    /// Exit with 1 if any date is not feasible
    #[arg(long)]
    pub strict: bool,
    /// Compute a lower bound on dates where a script gives none
    #[arg(long)]
    bound: bool,
    #[command(flatten)]
    pub dates: Dates,
    #[command(flatten)]
    pub formats: Formats,
    #[command(flatten)]
    pub inputs: Inputs,
    #[command(flatten)]
    pub scripting: Scripting,
}

impl Backtesting {
    /// The data set, and the book on its first date. Each of several jobs may have its own mandate, so the book may have
    /// shorts or cash if the command line gives any mandate those.
    pub fn load(&self, sweeps: &crate::batch::plan::Sweeps) -> Result<crate::batch::workshop::Inputs> {
        let (data, request) = (self.inputs.dataset(self.dates.span())?, self.request()?);
        let mut mandate = request.file_mandate(Mandate::default())?;
        for key in request.settings.iter().map(|(key, _)| key).chain(sweeps.iter().map(|(key, _)| key)) {
            if ["max_short", "min_invested", "max_invested"].contains(&key.as_str()) {
                mandate.set(key, None)?;
            }
        }
        let holdings = self.inputs.book(&data, data.dates()[0], &mandate)?.holdings;
        Ok((data, holdings))
    }

    pub fn request(&self) -> Result<Request> {
        Ok(Request { bound: self.bound, ..self.inputs.request(self.dates.span(), &self.scripting)? })
    }
}
