//! The options of a call from the other language.

use std::path::PathBuf;

use serde::Deserialize;
use serde_json::{Map, Value};

use super::waiting::deadline;
use crate::batch::job::{Request, Settings};
use crate::error::{Error, ErrorKind, Result, bail};
use crate::import::book::weights_as_book;
use crate::import::mandate_file;
use crate::model::Date;
use crate::model::calendar::Span;
use crate::model::holdings::Holdings;
use crate::model::mandate::Mandate;
use crate::model::market::Market;
use crate::report::table::setting;
use crate::script::guard::ScriptLimits;

/// A mandate is built up from bundled mandates or files, by name, and from tables of settings.
#[derive(Debug, Deserialize)]
#[serde(untagged)]
enum Layer {
    File(PathBuf),
    Settings(Map<String, Value>),
}

/// What the flags of the command line would say.
#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Plan {
    mandate: Vec<Layer>,
    holdings: Option<Vec<(String, f64)>>,
    /// A book that was read before, and is taken as it is.
    exact_holdings: Option<Vec<(String, f64)>>,
    start: Option<Date>,
    end: Option<Date>,
    pub(super) seed: u64,
    pub(super) threads: usize,
    max_seconds: Option<f64>,
    bound: bool,
    /// For a bench.
    pub(super) dates: usize,
    pub(super) seeds: u64,
    pub(super) target: f64,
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
            span: Span { from: self.start, to: self.end },
            mandate_file: Some(("mandate".into(), layers)),
            seed: self.seed,
            limits: ScriptLimits { seconds: self.max_seconds.unwrap_or(usual.seconds), ..usual },
            bound: self.bound,
            deadline: deadline(),
            settings,
        })
    }

    pub(super) fn book(&self, market: &Market, mandate: &Mandate, notes: &mut Vec<String>) -> Result<Option<Holdings>> {
        let Some(weights) = &self.holdings else { return self.exact_holdings.clone().map(Holdings::new).transpose() };
        let book = weights_as_book(weights, market, mandate)?;
        notes.extend(book.notes);
        Ok(book.holdings)
    }

    pub(super) fn dates(&self, all: &[Date]) -> Result<Vec<Date>> {
        let span = Span { from: self.start, to: self.end };
        let dates: Vec<Date> = all.iter().copied().filter(|&date| span.contains(date)).collect();
        if dates.is_empty() {
            let (first, last) = (all[0], all[all.len() - 1]);
            bail!("no date lies between `start` and `end`; the data runs from {first} to {last}");
        }
        Ok(dates)
    }
}
