//! `graspfolio import`, `inspect` and `generate`.

use std::path::PathBuf;

use clap::{Args, Parser};

use super::outcome::{Verdict, quoted};
use super::reading::Spelling;
use super::values::{date, one_of, pair, positive};
use crate::error::{Error, Result};
use crate::estimate::RiskEstimate;
use crate::import::{self, Benchmark, Findings, ImportOptions, Rebalance, ReturnTiming, ReturnUnit};
use crate::model::Date;
use crate::report::table::{TextTable, fixed, percent};
use crate::store::dataset::Dataset;
use crate::store::inspect::{Inspection, inspect};
use crate::store::synthetic::Synthetic;
use crate::terminal::{self, note, print};

/// The notes and warnings shown; `import.json` has them all.
const MOST_SHOWN: usize = 30;

const ESTIMATORS: [&str; 5] = ["pca", "sample", "ewma", "ledoit_wolf", "none"];
const RETURN_UNITS: &[(&str, ReturnUnit, &str)] = &[
    ("fraction", ReturnUnit::Fraction, "0.05 is five per cent"),
    ("percent", ReturnUnit::Percent, "5 is five per cent"),
    ("log", ReturnUnit::Log, "ln 1.05 is five per cent"),
    ("log-percent", ReturnUnit::LogPercent, "100 ln 1.05 is five per cent"),
    ("gross", ReturnUnit::Gross, "1.05 is five per cent"),
];
const IN_PERCENT: &[(&str, bool, &str)] =
    &[("fraction", false, "0.05 is five per cent"), ("percent", true, "5 is five per cent")];
const TIMINGS: &[(&str, ReturnTiming, &str)] = &[
    ("forward", ReturnTiming::Forward, "From the row's date to the next"),
    ("trailing", ReturnTiming::Trailing, "Ending on the row's date"),
];
const CALENDARS: &[(&str, Rebalance, &str)] = &[
    ("all|daily", Rebalance::All, "Every date of the history"),
    ("weekly", Rebalance::Weekly, "The last session of each week"),
    ("four-weekly", Rebalance::FourWeekly, "The last session of every fourth week"),
    ("monthly", Rebalance::Monthly, "The last session of each month"),
    ("quarterly", Rebalance::Quarterly, "The last session of each quarter"),
];

#[derive(Args)]
pub(super) struct Import {
    /// Files, or folders of them
    #[arg(required = true)]
    paths: Vec<PathBuf>,
    /// The folder for the data set
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Replace a data set that is already there
    #[arg(long)]
    overwrite: bool,
    #[command(flatten)]
    flags: ImportFlags,
}

// What is said about the tables of an import. A doc comment would replace the command's help.
#[derive(Parser)]
struct ImportFlags {
    /// In place of the files' index weights or market caps: `equal`, `none`, or the ticker of a series, which is
    /// tracked and never held
    #[arg(long)]
    benchmark: Option<String>,
    /// Scale benchmark weights to 1, whatever they sum to
    #[arg(long)]
    rescale_weights: bool,
    /// The unit of returns that have no per-cent sign
    #[arg(long, value_parser = one_of(RETURN_UNITS))]
    return_unit: Option<ReturnUnit>,
    /// What period a return covers [default: forward if its header says so, else trailing]
    #[arg(long, value_parser = one_of(TIMINGS))]
    return_timing: Option<ReturnTiming>,
    /// The date of files that have none
    #[arg(long, value_parser = date)]
    date: Option<Date>,
    /// The period of the files' variances: daily, weekly, four-weekly, monthly, annual, or a count a year [default:
    /// annual]
    #[arg(long, value_name = "PERIOD", value_parser = periods, help_heading = "Risk in the files")]
    risk_period: Option<f64>,
    /// The unit of the returns behind the files' variances [default: fraction]
    #[arg(long, value_parser = one_of(IN_PERCENT), help_heading = "Risk in the files")]
    risk_unit: Option<bool>,
    /// Fail where an asset is missing from the covariance
    #[arg(long, help_heading = "Risk in the files")]
    require_risk: bool,
    /// Replace a covariance that is not positive semi-definite by the nearest that is
    #[arg(long, help_heading = "Risk in the files")]
    repair: bool,
    /// The rebalance calendar [default: monthly for daily data, four-weekly for weekly, else all]
    #[arg(long, value_parser = one_of(CALENDARS), help_heading = "From prices or returns")]
    rebalance: Option<Rebalance>,
    /// Add the last date even if it ends no period
    #[arg(long, help_heading = "From prices or returns")]
    latest: bool,
    /// Returns needed before the first date [default: a year's, at most a third of all]
    #[arg(long, value_name = "ROWS", help_heading = "From prices or returns")]
    warm_up: Option<usize>,
    /// The risk estimator; `none` stores only the returns
    #[arg(long, value_parser = ESTIMATORS, default_value = "pca", help_heading = "From prices or returns")]
    risk: String,
    /// Rows of history behind each estimate [default: two years', at least 60]
    #[arg(long, value_name = "ROWS", help_heading = "From prices or returns")]
    window: Option<usize>,
    /// The half-life of `ewma` [default: a quarter of the window]
    #[arg(long, value_name = "ROWS", value_parser = positive, help_heading = "From prices or returns")]
    half_life: Option<f64>,
    /// The components of `pca` [default: all of up to 40 assets, else 15]
    #[arg(long, value_name = "N", help_heading = "From prices or returns")]
    factors: Option<usize>,
    /// What a wide table holds, by a part of its name, as in price=px
    #[arg(long, value_name = "ROLE=NAME", value_parser = pair, help_heading = "Reading files")]
    wide: Vec<(String, String)>,
    #[command(flatten)]
    spelling: Spelling,
}

fn periods(text: &str) -> Result<f64, String> {
    let named = [("daily", 252.0), ("weekly", 52.0), ("four-weekly", 13.0), ("monthly", 12.0), ("annual", 1.0)];
    let found = named.iter().find(|(name, _)| *name == text).map(|&(_, count)| count);
    found.or(positive(text).ok()).ok_or("give daily, weekly, four-weekly, monthly, annual, or a count a year".into())
}

/// The options that these flags of `import` stand for.
pub(crate) fn import_options(flags: &[String]) -> Result<ImportOptions> {
    if flags.is_empty() {
        return Ok(ImportOptions::default());
    }
    let refuse = |cause: clap::Error| {
        let text = cause.to_string();
        let lines: Vec<&str> = text
            .lines()
            .map(str::trim)
            .take_while(|line| !line.starts_with("Usage:") && !line.starts_with("For more"))
            .collect();
        Error::new(lines.join(" ").trim().trim_start_matches("error: ")).usage()
    };
    ImportFlags::try_parse_from(["import"].into_iter().chain(flags.iter().map(String::as_str)))
        .map_err(refuse)?
        .options()
}

impl ImportFlags {
    fn options(&self) -> Result<ImportOptions> {
        let estimate =
            |method| RiskEstimate { method, periods: self.window, half_life: self.half_life, factors: self.factors };
        let benchmark = |name: &String| match name.as_str() {
            "equal" => Benchmark::Equal,
            "none" => Benchmark::None,
            _ => Benchmark::Series(name.clone()),
        };
        let mut options = ImportOptions {
            dialect: self.spelling.dialect(Default::default())?,
            date: self.date,
            return_unit: self.return_unit,
            return_timing: self.return_timing,
            rescale_weights: self.rescale_weights,
            risk_in_percent: self.risk_unit == Some(true),
            risk_periods: self.risk_period,
            benchmark: self.benchmark.as_ref().map(benchmark),
            rebalance: self.rebalance,
            warm_up: self.warm_up,
            latest: self.latest,
            estimate: self.risk.parse().ok().map(estimate),
            require_risk: self.require_risk,
            repair: self.repair,
            ..ImportOptions::default()
        };
        for (role, part) in &self.wide {
            options.name_wide_table(role, part).map_err(|error| error.at("--wide").usage())?;
        }
        Ok(options)
    }
}

impl Import {
    /// The commands that a new user wants next, with the mandate that fits.
    fn next_steps(&self, findings: &Findings) -> String {
        let data = quoted(&self.out.display().to_string());
        let inputs = format!("--data {data} --mandate {}", findings.mandate);
        let mut steps = vec![
            (format!("inspect {data}"), "describes it"),
            (format!("run optimal {inputs} --out out"), "back-tests it, and writes a report"),
            (format!("rebalance optimal {inputs} --holdings FILE"), "makes a trade list; or --value 1e6, from cash"),
        ];
        steps.extend((!findings.has_alpha).then(|| ("new mine".into(), "starts a script with an alpha of your own")));
        let rows =
            steps.into_iter().map(|(command, effect)| vec![format!("  graspfolio {command}"), format!("# {effect}")]);
        let table = TextTable::new(2, ["", ""]).with(rows);
        format!(
            "Wrote {data}. The bundled mandate `{}` fits it (`graspfolio mandates` lists them):{table}",
            findings.mandate
        )
    }

    pub fn execute(self) -> Result<Verdict> {
        let options = ImportOptions { overwrite: self.overwrite, ..self.flags.options()? };
        let findings = import::import(&self.paths, &self.out, &options)?;
        let shown = |lines: &[String]| -> Vec<String> {
            let more =
                (lines.len() > MOST_SHOWN).then(|| format!("and {} more, in import.json", lines.len() - MOST_SHOWN));
            lines.iter().take(MOST_SHOWN).cloned().chain(more).collect()
        };
        shown(&findings.notes).iter().for_each(|line| print(line));
        shown(&findings.warnings).iter().for_each(|warning| note(&format!("warning: {warning}")));
        print(&self.next_steps(&findings));
        Ok(Verdict::Done)
    }
}

#[derive(Args)]
pub(super) struct Inspect {
    /// The data set's folder [default: the built-in synthetic sample]
    folder: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Inspect {
    pub fn execute(self) -> Result<Verdict> {
        let data = Dataset::load(self.folder.as_deref(), Default::default())?;
        let bar = terminal::progress(data.dates().len(), "dates");
        let seen = inspect(&data, || bar.inc(1))?;
        drop(bar);
        print(&if self.json { format!("{:#}", serde_json::json!(seen)) } else { describe(&seen, data.title()) });
        Ok(Verdict::Done)
    }
}

fn describe(seen: &Inspection, title: String) -> String {
    let spacing = seen
        .periods_per_year
        .map(|periods| format!(", {} a year", fixed(periods, usize::from(periods.fract() != 0.0))))
        .unwrap_or_default();
    let rows = [
        ("Dates", format!("{}, from {} to {}{spacing}", seen.dates, seen.first_date, seen.last_date)),
        ("Assets a date", format!("{} to {}", seen.fewest_assets, seen.most_assets)),
        ("Columns", seen.columns.join(", ")),
        ("Risk", format!("{}; median volatility {}", seen.risk, percent(seen.median_volatility, 1))),
        ("Alpha", format!("standard deviation {:.2e}", seen.alpha_deviation)),
        ("Past returns", format!("{} dates", seen.past_returns)),
    ];
    let table = TextTable::new(2, ["Data set".into(), title]).with(rows.map(|(name, value)| vec![name.into(), value]));
    seen.warnings.iter().fold(table.to_string(), |text, warning| format!("{text}\nwarning: {warning}"))
}

#[derive(Args)]
pub(super) struct Generate {
    /// The folder for the data set
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Members of the index
    #[arg(long, default_value_t = Synthetic::default().assets)]
    assets: usize,
    /// Four-weekly dates
    #[arg(long, default_value_t = Synthetic::default().dates)]
    dates: usize,
    /// Factors of the risk model: the market, ten sectors, and then styles
    #[arg(long, default_value_t = Synthetic::default().factors)]
    factors: usize,
    /// Industries, in a column `industry`, each with a further factor
    #[arg(long, default_value_t = 0)]
    industries: usize,
    /// Countries, each with a further factor [default: five, without factors]
    #[arg(long, default_value_t = 0, hide_default_value = true)]
    countries: usize,
    /// The same seed gives the same data
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// Replace a data set that is already there
    #[arg(long)]
    overwrite: bool,
}

impl Generate {
    pub fn execute(self) -> Result<Verdict> {
        let Self { out, assets, dates, factors, industries, countries, seed, overwrite } = self;
        Synthetic { assets, dates, factors, industries, countries, seed }.write(&out, overwrite)?;
        print(&format!("Wrote a synthetic data set of {assets} assets and {dates} dates to {}.", out.display()));
        Ok(Verdict::Done)
    }
}
