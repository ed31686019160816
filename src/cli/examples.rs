//! `graspfolio examples`.

use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use clap::Args;

use super::outcome::{Verdict, quoted, tell};
use crate::error::{Error, Result};
use crate::report::table::TextTable;
use crate::store::dataset::Dataset;
use crate::terminal::print;

macro_rules! examples {
    ($($name:literal: $purpose:literal,)*) => {
        &[$(($name, $purpose, include_str!(concat!("../../examples/", $name)))),*]
    };
}

/// Each file's name, what it shows, and its text.
const FILES: &[(&str, &str, &str)] = examples! {
    "momentum.rhai": "a signal from prices alone",
    "annealing.rhai": "a heuristic: simulated annealing",
    "tabu_search.rhai": "a heuristic: tabu search",
    "iterated_local_search.rhai": "a heuristic: iterated local search",
    "choose_lambda.rhai": "an experiment that drives its own back-tests",
    "commission.rhai": "a cost of your own: a commission schedule",
    "duty.rhai": "a cost of your own: a stamp duty",
    "borrowing.rhai": "a cost of your own: dearer borrowed cash",
    "gross_floor.rhai": "a limit of your own: a floor on gross exposure",
    "tail.toml": "a mandate with a cap on CVaR",
    "everything.toml": "a mandate with shorts, cash, costs and concentration rules",
    "fund/mandate.toml": "a low-carbon fund's mandate",
    "fund/book.csv": "that fund's holdings, in synthetic assets",
    "accounts/lots.csv": "the tax lots of three synthetic accounts",
    "accounts/settings.csv": "those accounts' own rates and exclusions",
    "slurm.sh": "a batch as a Slurm job array",
};
const PRICES: &str = "synthetic_prices.csv";
/// Five years of the sample's weeks, which is enough for a signal, a risk model and a back-test.
const PRICE_ROWS: usize = 260;
/// Enough for a choice of names to matter, in a file that a spreadsheet opens at once.
const PRICED_ASSETS: usize = 120;

/// Closes of the sample's assets that are quoted throughout, which end at their `price`: a row per date.
fn prices() -> Result<String> {
    let sample = Dataset::sample()?;
    let market = sample.market(sample.last_date())?;
    let (dates, returns) = market.history()?.dated_window(PRICE_ROWS)?;
    let is_quoted = |&asset: &usize| returns.column(asset).iter().all(|r| r.is_finite());
    let assets: Vec<usize> = (0..market.assets().len()).filter(is_quoted).take(PRICED_ASSETS).collect();
    let mut closes = market.numbers("price")?.to_vec();
    let mut lines = Vec::new();
    for (date, row) in dates.iter().zip(returns.rows()).rev() {
        let cells: Vec<String> = assets.iter().map(|&asset| format!("{:.4}", closes[asset])).collect();
        lines.push(format!("{date},{}\n", cells.join(",")));
        closes.iter_mut().zip(row).for_each(|(close, r)| *close /= 1.0 + r);
    }
    let names: Vec<&str> = assets.iter().map(|&asset| market.assets()[asset].as_str()).collect();
    lines.push(format!("date,{}\n", names.join(",")));
    Ok(lines.into_iter().rev().collect())
}

/// False if the user has another file of that name, which stays as it is.
fn write_new(path: &Path, text: &str) -> Result<bool> {
    let refuse = |cause| Error::unwritable(path, cause);
    path.parent().map_or(Ok(()), std::fs::create_dir_all).map_err(refuse)?;
    match std::fs::File::create_new(path) {
        Ok(mut file) => file.write_all(text.as_bytes()).map(|()| true).map_err(refuse),
        Err(cause) if cause.kind() == ErrorKind::AlreadyExists => {
            Ok(path.is_file() && std::fs::read(path).is_ok_and(|kept| kept == text.as_bytes()))
        }
        Err(cause) => Err(refuse(cause)),
    }
}

#[derive(Args)]
pub(super) struct Examples {
    /// The folder to write them in; a file that is already there is kept
    #[arg(long, value_name = "DIR", default_value = "examples")]
    out: PathBuf,
}

impl Examples {
    pub fn execute(self) -> Result<Verdict> {
        let prices = prices()?;
        let mut listing = TextTable::new(2, ["File", "What it shows"]);
        for &(name, purpose, text) in [(PRICES, "weekly closes, to import", prices.as_str())].iter().chain(FILES) {
            let path = self.out.join(name);
            if !write_new(&path, text)? {
                tell([format!("{} differs from the example, and is kept; delete it to get that", path.display())]);
            }
            listing.add([path.display().to_string(), purpose.into()]);
        }
        let first = quoted(&self.out.join(PRICES).display().to_string());
        print(&format!("{listing}\n\nTry `graspfolio import {first} --benchmark equal --out stocks`."));
        Ok(Verdict::Done)
    }
}
