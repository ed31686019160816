//! A run as the tables and summary that are stored, and read back for reports and comparisons.

use std::collections::BTreeSet;
use std::path::Path;

use serde_json::{Value, json};

use super::frame::{Cells, Frame};
use crate::backtest::Run;
use crate::backtest::attribution::GroupRow;
use crate::backtest::factors::FactorRow;
use crate::backtest::forecast::Forecasts;
use crate::backtest::period::{Period, Status, TAX_COLUMNS};
use crate::backtest::taxes::{PeriodTax, Year};
use crate::error::{Error, Result};
use crate::model::check::Reading;
use crate::model::mandate::Mandate;
use crate::numeric::stats::quantile;

/// The version of the stored layout. Later releases must still open every earlier one.
pub(crate) const FORMAT_VERSION: u64 = 1;

const TABLES: [&str; 6] = ["weights", "periods", "limits", "groups", "attribution", "taxes"];

#[derive(Debug, Clone)]
pub(crate) struct Results {
    pub summary: Value,
    pub weights: Frame,
    pub periods: Frame,
    pub limits: Frame,
    pub groups: Frame,
    pub attribution: Frame,
    pub taxes: Frame,
}

impl Results {
    /// `origin` holds what the run was made from: the script, parameters, seed and hashes.
    pub fn new(run: &Run, mandate: &Mandate, origin: Value) -> Self {
        let periods = &run.periods;
        let count = |status| periods.iter().filter(|period| period.status == status).count();
        let gaps: Vec<f64> = periods.iter().filter_map(|period| period.proven_gap).collect();
        let declared = |part| periods.iter().filter(|period| period.declared.contains(&part)).count();
        let seconds: Vec<f64> = periods.iter().map(|period| period.seconds).collect();
        let mut summary = json!({
            "format_version": FORMAT_VERSION,
            "engine_version": env!("CARGO_PKG_VERSION"),
            "mandate": mandate.to_json(),
            "periods_per_year": run.periods_per_year,
            "first_date": periods.first().map(|period| period.date.to_string()),
            "last_date": periods.last().map(|period| period.date.to_string()),
            "dates": {
                "all": periods.len(),
                "feasible": count(Status::Feasible),
                "violated": count(Status::Violated),
                "held": count(Status::Held),
            },
            "proven_gap": {
                "dates": gaps.len(),
                "median": quantile(&gaps, 0.5),
                "worst": quantile(&gaps, 1.0),
                "dates_on_the_scripts_problem": periods.iter().filter(|period| period.gap_is_the_scripts).count(),
            },
            "declared": { "alpha": declared("alpha"), "risk": declared("risk"), "limits": declared("limits") },
            "seconds": { "median": quantile(&seconds, 0.5), "total": seconds.iter().sum::<f64>() },
            "kpis": run.kpis.to_json(),
            "benchmark_kpis": run.benchmark_kpis.to_json(),
            "taxed_returns": run.taxed_returns,
            "benchmark_taxed_returns": run.benchmark_taxed_returns,
        });
        for (key, value) in origin.as_object().into_iter().flatten() {
            summary[key] = value.clone();
        }
        let mut results = Self {
            summary,
            weights: weights(periods),
            periods: period_table(periods),
            limits: limits(periods),
            groups: groups(periods),
            attribution: attribution(periods),
            taxes: tax_years(&run.tax_years),
        };
        results.summary["risk_forecast"] =
            json!(results.forecasts().map(|own| json!({ "bias": own.bias(), "periods": own.places.len() })));
        results
    }

    /// None for too short a run.
    pub fn forecasts(&self) -> Option<Forecasts> {
        let [risk, gross, benchmark] =
            ["tracking_error", "gross_return", "benchmark_return"].map(|column| self.periods.numbers(column));
        Forecasts::new(&risk, &gross, &benchmark, self.summary["periods_per_year"].as_f64()?)
    }

    /// The files to store, with `summary.json` last so that it marks a complete run.
    pub fn files(&self, csv: bool) -> Result<Vec<(String, Vec<u8>)>> {
        let mut files = Vec::new();
        for (name, table) in TABLES.iter().zip([
            &self.weights,
            &self.periods,
            &self.limits,
            &self.groups,
            &self.attribution,
            &self.taxes,
        ]) {
            files.push((format!("{name}.parquet"), table.to_parquet()?));
            if csv {
                files.push((format!("{name}.csv"), table.to_csv()?));
            }
        }
        files.push(("summary.json".into(), format!("{:#}\n", self.summary).into_bytes()));
        Ok(files)
    }

    pub fn read_summary(folder: &Path) -> Result<Value> {
        super::files::recover(folder)?;
        let path = folder.join("summary.json");
        let text = std::fs::read(&path).map_err(|cause| Error::unreadable(&path, cause))?;
        let summary: Value =
            serde_json::from_slice(&text).map_err(|cause| Error::file(&path, format_args!("{cause}; run it again")))?;
        match summary["format_version"].as_u64() {
            Some(1..=FORMAT_VERSION) => Ok(summary),
            Some(version) => {
                Err(Error::file(&path, format_args!("format version {version} is unknown here; upgrade graspfolio")))
            }
            None => {
                Err(Error::file(&path, "has no `format_version`, so it is not a run's summary; give a run's folder"))
            }
        }
    }

    pub fn read(folder: &Path) -> Result<Self> {
        let summary = Self::read_summary(folder)?;
        let path = |name: &str| folder.join(format!("{name}.parquet"));
        let [weights, periods, limits, groups, by_factor, by_year] = TABLES.map(|name| Frame::read(&path(name)));
        // The first runs of this format had neither.
        let attribution = if path("attribution").exists() { by_factor? } else { attribution(&[]) };
        let taxes = if path("taxes").exists() { by_year? } else { tax_years(&[]) };
        Ok(Self { summary, weights: weights?, periods: periods?, limits: limits?, groups: groups?, attribution, taxes })
    }
}

/// The rows of every period, and a frame that starts with their dates.
fn flatten<'a, T>(periods: &'a [Period], rows: impl Fn(&'a Period) -> &'a [T]) -> (Vec<&'a T>, Frame) {
    let dates = periods.iter().flat_map(|period| rows(period).iter().map(|_| period.date));
    (periods.iter().flat_map(&rows).collect(), Frame::default().with("date", Cells::dates(dates)))
}

fn weights(periods: &[Period]) -> Frame {
    let (rows, frame) = flatten(periods, |period| &period.weights);
    frame
        .with("asset", Cells::text(rows.iter().map(|row| &row.0)))
        .with("weight", Cells::numbers(rows.iter().map(|row| row.1)))
}

fn period_table(periods: &[Period]) -> Frame {
    let numbers = |value: fn(&Period) -> f64| Cells::numbers(periods.iter().map(value));
    let frame = Frame::default()
        .with("date", Cells::dates(periods.iter().map(|period| period.date)))
        .with("status", Cells::text(periods.iter().map(|period| period.status.to_string())))
        .with("violations", Cells::text(periods.iter().map(|period| period.violations.join(","))))
        .with("objective", numbers(|period| period.objective))
        .with("lower_bound", numbers(|period| period.lower_bound.unwrap_or(f64::NAN)))
        .with("tracking_error", numbers(|period| period.tracking_error))
        .with("active_share", numbers(|period| period.active_share))
        .with("names", Cells::Counts(periods.iter().map(|period| Some(period.weights.len() as i64)).collect()))
        .with("turnover", numbers(|period| period.turnover))
        .with("gross_return", numbers(|period| period.gross_return))
        .with("net_return", numbers(|period| period.net_return))
        .with("benchmark_return", numbers(|period| period.benchmark_return))
        .with("seconds", numbers(|period| period.seconds))
        .with("proven_gap", numbers(|period| period.proven_gap.unwrap_or(f64::NAN)))
        .with("trading_costs", numbers(|period| period.trading_costs));
    let taxes: Vec<[f64; TAX_COLUMNS.len()]> =
        periods.iter().filter_map(|period| period.taxes.map(tax_cells)).collect();
    let with_tax =
        |frame: Frame, (k, name): (usize, &str)| frame.with(name, Cells::numbers(taxes.iter().map(|cells| cells[k])));
    let frame = TAX_COLUMNS.into_iter().enumerate().filter(|_| !taxes.is_empty()).fold(frame, with_tax);
    let recorded: BTreeSet<&String> = periods.iter().flat_map(|period| period.records.keys()).collect();
    // A script from before one of these columns existed may record under its name, and keeps it.
    let frame = match recorded.iter().any(|name| *name == "exceeded") {
        true => frame,
        false => frame.with("exceeded", Cells::text(periods.iter().map(|period| period.exceeded.join(",")))),
    };
    let has_model = periods.iter().any(|period| !period.declared.is_empty());
    let frame = match has_model && !recorded.iter().any(|name| *name == "declared") {
        true => frame.with("declared", Cells::text(periods.iter().map(|period| period.declared.join(",")))),
        false => frame,
    };
    let has_value = periods.iter().any(|period| period.portfolio_value.is_some());
    let frame = match has_value && !recorded.iter().any(|name| *name == "portfolio_value") {
        true => frame.with("portfolio_value", numbers(|period| period.portfolio_value.unwrap_or(f64::NAN))),
        false => frame,
    };
    recorded.into_iter().fold(frame, |frame, name| {
        let values: Vec<Value> =
            periods.iter().map(|period| period.records.get(name).cloned().unwrap_or_default()).collect();
        frame.with(name, Cells::from_json(&values))
    })
}

fn limits(periods: &[Period]) -> Frame {
    let (rows, frame) = flatten(periods, |period| &period.readings);
    let numbers = |value: fn(&Reading) -> f64| {
        Cells::numbers(rows.iter().map(|row| Some(value(row)).filter(|x| x.is_finite()).unwrap_or(f64::NAN)))
    };
    frame
        .with("limit", Cells::text(rows.iter().map(|row| &row.key)))
        .with("subject", Cells::Text(rows.iter().map(|row| row.subject.clone()).collect()))
        .with("value", numbers(|row| row.value))
        .with("lower", numbers(|row| row.lower))
        .with("upper", numbers(|row| row.upper))
        .with("slack", numbers(|row| row.slack))
        .with("excess", numbers(|row| row.excess))
        .with("price", numbers(|row| row.price.unwrap_or(f64::NAN)))
        .with("cost", numbers(|row| row.price.map_or(f64::NAN, |_| row.cost())))
        .with("shadow_price", Cells::numbers(periods.iter().flat_map(Period::shadow_price_of_each_reading)))
}

fn groups(periods: &[Period]) -> Frame {
    let (rows, frame) = flatten(periods, |period| &period.groups);
    let numbers = |value: fn(&GroupRow) -> f64| Cells::numbers(rows.iter().map(|row| value(row)));
    frame
        .with("column", Cells::text(rows.iter().map(|row| row.column)))
        .with("group", Cells::text(rows.iter().map(|row| &row.group)))
        .with("weight", numbers(|row| row.weight))
        .with("benchmark_weight", numbers(|row| row.benchmark_weight))
        .with("allocation", numbers(|row| row.allocation))
        .with("selection", numbers(|row| row.selection))
        .with("costs", numbers(|row| row.costs))
}

fn attribution(periods: &[Period]) -> Frame {
    let (rows, frame) = flatten(periods, |period| &period.factors);
    let numbers = |value: fn(&FactorRow) -> f64| Cells::numbers(rows.iter().map(|row| value(row)));
    frame
        .with("factor", Cells::text(rows.iter().map(|row| &row.factor)))
        .with("exposure", numbers(|row| row.exposure))
        .with("factor_return", numbers(|row| row.factor_return))
        .with("contribution", numbers(|row| row.contribution))
}

fn tax_cells(
    PeriodTax { realised, tax, after_tax_return, benchmark_after_tax_return }: PeriodTax,
) -> [f64; TAX_COLUMNS.len()] {
    [
        realised.short_term_gain,
        realised.long_term_gain,
        realised.disallowed_loss,
        tax,
        after_tax_return,
        benchmark_after_tax_return,
    ]
}

fn tax_years(years: &[Year]) -> Frame {
    let numbers = |value: fn(&Year) -> f64| Cells::numbers(years.iter().map(value));
    Frame::default()
        .with("year", Cells::Counts(years.iter().map(|own| Some(own.year.into())).collect()))
        .with("short_term_gains", numbers(|year| year.gains[0]))
        .with("short_term_losses", numbers(|year| year.losses[0]))
        .with("long_term_gains", numbers(|year| year.gains[1]))
        .with("long_term_losses", numbers(|year| year.losses[1]))
        .with("disallowed_losses", numbers(|year| year.disallowed_losses))
        .with("dividends", numbers(|year| year.dividends))
        .with("tax", numbers(|year| year.tax))
        .with("carried_forward", numbers(|year| year.carried_forward))
}
