//! From the files that people have to a data set.
//!
//! Each table is classified (`shape`), its cells are gathered by date (`panel`, `covariance`), and each rebalance
//! date is then assembled and written, so that memory does not grow with the number of dates.

mod assemble;
mod covariance;
mod cross_section;
mod formats;
mod orlib;
mod panel;
mod schedule;
mod series;
mod shape;
mod sources;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde_json::json;

use crate::data::dataset;
use crate::data::estimate::RiskEstimate;
use crate::error::{Error, Result};
use crate::model::Date;
use crate::sheet::Dialect;
use crate::sheet::roles::Role;

pub(crate) use schedule::Rebalance;

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Unit {
    /// 0.05 is five per cent
    Fraction,
    /// 5 is five per cent
    Percent,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Timing {
    /// From the row's date to the next
    Forward,
    /// Ending on the row's date
    Trailing,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Benchmark {
    /// The same weight for every asset
    Equal,
    /// No benchmark: plain mean-variance
    None,
}

/// What the user said, beyond the files.
#[derive(Debug, Clone, Default)]
pub(crate) struct ImportOptions {
    pub dialect: Dialect,
    /// What wide tables hold, by a part of their names.
    pub wide: Vec<(Role, String)>,
    /// The date of files that have none.
    pub date: Option<Date>,
    pub return_unit: Option<Unit>,
    pub return_timing: Option<Timing>,
    pub rescale_weights: bool,
    pub risk_unit: Option<Unit>,
    /// The number of the risk's periods in a year.
    pub risk_periods: Option<f64>,
    pub benchmark: Option<Benchmark>,
    pub rebalance: Option<Rebalance>,
    pub warm_up: Option<usize>,
    pub latest: bool,
    /// Used where the files hold no risk. None leaves the estimate to each run.
    pub estimate: Option<RiskEstimate>,
    pub require_risk: bool,
    pub repair: bool,
    pub overwrite: bool,
}

/// What an import understood, and what it had to assume.
#[derive(Debug, Default)]
pub(crate) struct Findings {
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
    /// For each repeated event, its count and first example.
    tallies: BTreeMap<&'static str, (usize, String)>,
}

impl Findings {
    fn note(&mut self, text: impl Into<String>) {
        self.notes.push(text.into());
    }

    fn warn(&mut self, text: impl Into<String>) {
        self.warnings.push(text.into());
    }

    /// Counts an event that becomes one warning: "3 {event} (first: {example})".
    fn count(&mut self, event: &'static str, example: impl FnOnce() -> String) {
        self.tallies.entry(event).or_insert_with(|| (0, example())).0 += 1;
    }

    fn absorb(&mut self, other: Self) {
        self.notes.extend(other.notes);
        self.warnings.extend(other.warnings);
        for (event, (count, example)) in other.tallies {
            self.tallies.entry(event).or_insert((0, example)).0 += count;
        }
    }

    fn close(&mut self) {
        let tallies = std::mem::take(&mut self.tallies).into_iter();
        self.warnings.extend(tallies.map(|(event, (count, example))| format!("{count} {event} (first: {example})")));
    }
}

/// Writes a data set to `out`, whole or not at all.
pub(crate) fn import(paths: &[PathBuf], out: &Path, options: &ImportOptions) -> Result<Findings> {
    let draft = dataset::draft(out, options.overwrite)?;
    let mut findings = Findings::default();
    let files = sources::list(paths, out, &mut findings)?;
    let (panel, risk) = sources::read(&files, options, &mut findings)?;
    assemble::write(&panel, &risk, draft.path(), options, &mut findings)?;
    findings.close();
    let record = json!({ "format_version": 1, "notes": findings.notes, "warnings": findings.warnings });
    std::fs::write(draft.path().join("import.json"), format!("{record:#}\n"))
        .map_err(|cause| Error::unwritable(out, cause))?;
    draft.replace(&dataset::own_files())?;
    Ok(findings)
}
