//! Arguments that several commands share.

use std::path::{Path, PathBuf};

use clap::Args;

use super::tell;
use crate::batch::job::Request;
use crate::data::calendar::Span;
use crate::data::dataset::Dataset;
use crate::error::{Error, Result};
use crate::model::Date;
use crate::script::guard::ScriptLimits;
use crate::sheet::Dialect;
use crate::sheet::book::Book;
use crate::sheet::numbers::Decimal;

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

fn encoding(label: &str) -> Result<&'static encoding_rs::Encoding, String> {
    encoding_rs::Encoding::for_label(label.as_bytes())
        .ok_or("give an encoding such as utf-8, cp1250 or shift_jis".into())
}

/// How users' tables are written, where detection cannot tell.
#[derive(Args, Clone)]
#[command(next_help_heading = "Reading files")]
pub(super) struct Spelling {
    /// The decimal mark of files whose numbers do not show it
    #[arg(long, value_enum)]
    decimal: Option<Decimal>,
    /// The code page of text that is not Unicode [default: cp1252]
    #[arg(long, value_parser = encoding)]
    encoding: Option<&'static encoding_rs::Encoding>,
    /// What a column is, as in asset=NEGCODE
    #[arg(long = "column", value_name = "ROLE=HEADER", value_parser = pair)]
    columns: Vec<(String, String)>,
}

impl Spelling {
    pub fn dialect(&self) -> Result<Dialect> {
        let role = |(role, header): &(String, String)| {
            Ok((role.parse().map_err(|error: Error| error.at("--column").usage())?, header.clone()))
        };
        Ok(Dialect {
            encoding: self.encoding,
            decimal: self.decimal,
            date_order: None,
            columns: self.columns.iter().map(role).collect::<Result<_>>()?,
        })
    }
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
    /// A TOML file of mandate keys and limits
    #[arg(long, value_name = "FILE")]
    pub mandate: Option<PathBuf>,
    /// A mandate key or a script's parameter; `none` turns a limit off
    #[arg(long = "set", value_name = "KEY=VALUE", value_parser = pair)]
    pub settings: Vec<(String, String)>,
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
    pub fn book(&self, data: &Dataset, date: Date) -> Result<Book> {
        let Some(path) = &self.holdings else { return Ok(Book::default()) };
        let book = Book::read(path, &self.spelling.dialect()?, &*data.market(date)?)?;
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
        crate::batch::runner::pool(self.threads())?.install(work)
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
    pub fn request(&self) -> Result<Request> {
        Ok(Request { bound: self.bound, ..self.inputs.request(self.dates.span(), &self.scripting)? })
    }
}
