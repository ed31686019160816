//! The kinds of result that a folder can hold, of which it holds one.

use std::path::Path;

use super::files;
use crate::error::{Error, Result};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Output {
    Run,
    Experiment,
    Rebalance,
    Batch,
    Comparison,
    Bench,
    Tuning,
    Frontier,
    Accounts,
}

/// The files that only the trade list of a taxable account has. The first tells that the others are a result's.
const OF_LOTS: [&str; 4] = ["sales.parquet", "sales.csv", "lots.csv", "recent.csv"];

/// Those of many accounts.
pub(crate) const OF_ACCOUNTS: [&str; 10] = [
    "report.html",
    "trades.parquet",
    "trades.csv",
    "sales.parquet",
    "lots.parquet",
    "recent.parquet",
    "net.parquet",
    "net.csv",
    "accounts.csv",
    "accounts.parquet",
];

impl Output {
    /// A batch comes before a comparison, whose files it has too.
    const ALL: [Self; 9] = [
        Self::Run,
        Self::Experiment,
        Self::Rebalance,
        Self::Batch,
        Self::Comparison,
        Self::Bench,
        Self::Tuning,
        Self::Frontier,
        Self::Accounts,
    ];

    /// Its name for people, the entry that marks it, and the other files that it always writes.
    fn layout(self) -> (&'static str, &'static str, &'static [&'static str]) {
        match self {
            Self::Run => (
                "a run",
                "summary.json",
                &["report.html", "weights.parquet", "periods.parquet", "attribution.parquet", "taxes.parquet"],
            ),
            Self::Experiment => ("an experiment", "experiment.json", &[]),
            Self::Rebalance => {
                ("a trade list", "rebalance.json", &["report.html", "weights.csv", "trades.csv", "reading.csv"])
            }
            Self::Bench => ("a bench", "attempts", &["report.html", "bench.parquet", "traces.parquet"]),
            Self::Tuning => ("a tuning", "tune.json", &["report.html", "bench.parquet", "traces.parquet"]),
            Self::Frontier => ("a frontier", "frontier.parquet", &["report.html", "weights.parquet"]),
            Self::Accounts => ("the trades of many accounts", "accounts.json", &OF_ACCOUNTS),
            Self::Batch => ("a batch", "runs", &["report.html"]),
            Self::Comparison => ("a comparison", "results.parquet", &["report.html"]),
        }
    }

    /// The results that `folder` holds.
    pub fn found_in(folder: &Path) -> Result<Vec<Self>> {
        files::recover(folder)?;
        let mut found: Vec<Self> = Self::ALL.into_iter().filter(|kind| folder.join(kind.layout().1).exists()).collect();
        if found.contains(&Self::Batch) {
            found.retain(|&kind| kind != Self::Comparison);
        }
        Ok(found)
    }

    /// The files of an earlier trade list's lots that these `contents` make stale. A file of the user's is never overwritten.
    pub fn stale_lots(folder: &Path, contents: &files::Contents) -> Result<Vec<String>> {
        let is_written = |name: &str| contents.iter().any(|(own, _)| own == name);
        let present = OF_LOTS.into_iter().filter(|name| folder.join(name).is_file());
        if [Self::Rebalance.layout().1, OF_LOTS[0]].iter().all(|name| folder.join(name).is_file()) {
            return Ok(present.filter(|name| !is_written(name)).map(String::from).collect());
        }
        match present.into_iter().find(|name| is_written(name)) {
            Some(name) => {
                Err(Error::file(&folder.join(name), "is of no result, and would be overwritten; choose another --out"))
            }
            None => Ok(Vec::new()),
        }
    }

    /// Makes sure that `folder` takes files, and holds neither another kind of result nor a file of the user's that
    /// this one would overwrite.
    pub fn claim(self, folder: &Path) -> Result<()> {
        let found = Self::found_in(folder)?;
        if let Some(other) = found.iter().find(|&&kind| kind != self) {
            let fault = format!("holds {}, which {} would be mixed with", other.layout().0, self.layout().0);
            return Err(Error::file(folder, format_args!("{fault}; choose another --out")));
        }
        let mut own_files = self.layout().2.iter().map(|name| folder.join(name));
        if let Some(stranger) = own_files.find(|path| found.is_empty() && path.is_file()) {
            return Err(Error::file(&stranger, "is of no result, and would be overwritten; choose another --out"));
        }
        files::prepare(folder)
    }
}
