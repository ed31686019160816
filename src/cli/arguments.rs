//! Arguments that several commands share.

use std::path::{Path, PathBuf};

use clap::Args;

use super::outcome::{tell, tell_notes};
use super::reading::Reconciling;
use super::values::{date, pair, positive};
use crate::batch::job::Request;
use crate::desk::book::Book;
use crate::error::{Error, Result};
use crate::import::read_book;
use crate::model::Date;
use crate::model::calendar::Span;
use crate::model::mandate::Mandate;
use crate::model::problem::Problem;
use crate::script::guard::ScriptLimits;
use crate::store::dataset::Dataset;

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
    pub reconciling: Reconciling,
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
            log: scripting.log,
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

    /// The problem of a date, by default the last, where no script is involved.
    pub fn problem(&self, date: Option<Date>) -> Result<(Problem, Dataset)> {
        let backtest = self.request(Default::default(), &Scripting::default())?.backtest(Default::default(), &[])?;
        let data = self.dataset(Default::default())?;
        let date = date.unwrap_or(data.last_date());
        let mandate = backtest.mandate_on(&data);
        let market = data.market(date)?;
        tell_notes(data.notes_on(&market, &mandate)?);
        let (problem, revalued) = self.book(&data, date, &mandate)?.problem(market, mandate, None)?;
        tell(revalued);
        Ok((problem, data))
    }

    /// The holdings, valued on `date`. Without a file the book is all cash.
    pub fn book(&self, data: &Dataset, date: Date, mandate: &Mandate) -> Result<Book> {
        self.book_without_notes(data, date, mandate).inspect(|book| tell(book.notes.clone()))
    }

    fn book_without_notes(&self, data: &Dataset, date: Date, mandate: &Mandate) -> Result<Book> {
        if self.holdings.is_none() && self.reconciling.recent.is_some() {
            return Err(Error::new("--recent needs --holdings; for an account in cash, give a row named CASH").usage());
        }
        let Some(path) = &self.holdings else { return Ok(Book::default()) };
        read_book(path, &*data.market(date)?, &self.reconciling.options(mandate)?)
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
    /// Have each `optimize` print its bound, best objective and gap, and the methods that it skips
    #[arg(long)]
    log: bool,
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
    /// The data set, and the book on its first date. Each job has its own mandate, so the book is read as any fund's.
    pub fn load(&self) -> Result<crate::batch::workshop::Inputs> {
        let data = self.inputs.dataset(self.dates.span())?;
        let holdings = self.inputs.book_without_notes(&data, data.dates()[0], &Mandate::of_any_fund())?.holdings;
        Ok((data, holdings))
    }

    /// Rejects a book that none of the jobs' mandates could hold, as `run` would, and tells how it was read.
    pub fn require_fitting_book<'a>(&self, data: &Dataset, mandates: impl Iterator<Item = &'a Mandate>) -> Result<()> {
        let mut shapes: Vec<&Mandate> = mandates.collect();
        shapes.dedup_by_key(|mandate| (mandate.max_short, mandate.min_invested, mandate.max_invested));
        let mut outcome = Ok(());
        for mandate in shapes {
            outcome = self.inputs.book(data, data.dates()[0], mandate).map(drop);
            if outcome.is_ok() {
                break;
            }
        }
        outcome
    }

    pub fn request(&self) -> Result<Request> {
        Ok(Request { bound: self.bound, ..self.inputs.request(self.dates.span(), &self.scripting)? })
    }
}
