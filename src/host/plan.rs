//! The options of a call from the other language.

use std::collections::BTreeMap;
use std::path::PathBuf;

use chrono::Months;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::book::{BookPlan, Given};
use super::data::Table;
use super::waiting::deadline;
use crate::batch::job::{Request, Settings};
use crate::desk::Book;
use crate::error::{Error, ErrorKind, Result, bail};
use crate::import::mandate_file;
use crate::model::Date;
use crate::model::calendar::Span;
use crate::model::holdings::Holdings;
use crate::model::mandate::Mandate;
use crate::model::market::Market;
use crate::model::tax::ledger::Ledger;
use crate::note::{Note, NoteKind};
use crate::report::table::setting;
use crate::script::guard::ScriptLimits;

/// A mandate is built up from bundled mandates or files, by name, and from tables of settings.
#[derive(Debug, Deserialize)]
#[serde(untagged)]
enum Layer {
    File(PathBuf),
    Settings(Map<String, Value>),
}

/// What there is to a book once it has been read.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct ExactBook {
    pub holdings: Option<Vec<(String, f64)>>,
    pub value: Option<f64>,
    pub shares: BTreeMap<String, f64>,
    pub prices: BTreeMap<String, f64>,
    pub ledger: Ledger,
}

/// The first and the last day of `2013`, `2013-06` or `2013-06-28`. `option` names it in an error.
fn days_of(option: &str, text: &str) -> Result<(Date, Date)> {
    let day = |text: String| text.parse::<Date>().ok();
    let lasting = |first: Date, months: u32| Some((first, first.checked_add_months(Months::new(months))?.pred_opt()?));
    let days = match text.len() {
        4 => day(format!("{text}-01-01")).and_then(|first| lasting(first, 12)),
        7 => day(format!("{text}-01")).and_then(|first| lasting(first, 1)),
        _ => day(text.into()).map(|day| (day, day)),
    };
    days.ok_or_else(|| {
        Error::new(format!("{option}: `{text}` is not a date; write it as 2020-01-31, 2020-01 or 2020")).usage()
    })
}

/// What the flags of the command line would say.
#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Plan {
    mandate: Vec<Layer>,
    pub(super) holdings: BookPlan,
    /// A book that was read before, and is taken as it is.
    exact_book: Option<ExactBook>,
    start: Option<String>,
    end: Option<String>,
    pub(super) seed: u64,
    pub(super) threads: usize,
    max_seconds: Option<f64>,
    bound: bool,
    log: bool,
    /// For a bench.
    pub(super) dates: usize,
    pub(super) seeds: u64,
    pub(super) target: f64,
    /// For many accounts.
    pub(super) account_settings: Option<Given>,
    pub(super) shard: Option<(usize, usize)>,
    pub(super) lot: Option<f64>,
    pub(super) max_cash: Option<f64>,
}

impl Plan {
    pub fn parse(json: &str) -> Result<Self> {
        serde_json::from_str(json).map_err(|cause| Error::new(format!("an option cannot be read: {cause}")).usage())
    }

    pub(super) fn request(&self, settings: Settings) -> Result<Request> {
        let mut layers = Vec::new();
        for layer in &self.mandate {
            match layer {
                Layer::File(path) => {
                    layers.extend(mandate_file::read(path).map_err(|error| error.of_kind(ErrorKind::Mandate))?.0)
                }
                Layer::Settings(settings) => layers.extend(settings.clone()),
            }
        }
        let periods = layers.extract_if(.., |(key, _)| key == "periods_per_year").filter(|(_, value)| !value.is_null());
        let settings = periods.map(|(key, value)| (key, setting(&value))).chain(settings).collect();
        let usual = ScriptLimits::default();
        Ok(Request {
            span: self.span()?,
            mandate_file: Some(("mandate".into(), layers)),
            seed: self.seed,
            limits: ScriptLimits { seconds: self.max_seconds.unwrap_or(usual.seconds), ..usual },
            bound: self.bound,
            log: self.log,
            deadline: deadline(),
            settings,
        })
    }

    /// Whether the mandate has limits or costs on trades.
    pub fn depends_on_the_book(&self) -> Result<bool> {
        Ok(self.request(Vec::new())?.file_mandate(Mandate::default())?.depends_on_the_book())
    }

    fn span(&self) -> Result<Span> {
        let days = |option: &str, text: &Option<String>| text.as_deref().map(|text| days_of(option, text)).transpose();
        Ok(Span {
            from: days("start", &self.start)?.map(|days| days.0),
            to: days("end", &self.end)?.map(|days| days.1),
        })
    }

    /// Adds how the book was read to `notes`.
    pub(super) fn book(
        &self,
        table: Option<Table>,
        market: &Market,
        mandate: &Mandate,
        notes: &mut Vec<Note>,
    ) -> Result<Book> {
        if let Some(ExactBook { holdings, value, shares, prices, ledger }) = self.exact_book.clone() {
            return Ok(Book {
                holdings: holdings.map(Holdings::new).transpose()?.map(|holdings| holdings.with_ledger(ledger)),
                value,
                shares,
                prices,
                ..Book::default()
            });
        }
        let book = self.holdings.read(table, market, mandate)?;
        notes.extend(NoteKind::Reading.notes(book.notes.clone()));
        Ok(book)
    }

    pub(super) fn dates(&self, all: &[Date]) -> Result<Vec<Date>> {
        let span = self.span()?;
        let dates: Vec<Date> = all.iter().copied().filter(|&date| span.contains(date)).collect();
        if dates.is_empty() {
            let (first, last) = (all[0], all[all.len() - 1]);
            bail!("no date lies between `start` and `end`; the data runs from {first} to {last}");
        }
        Ok(dates)
    }
}
