//! Builds each rebalance date from the panel, and writes the tables.

use std::path::Path;
use std::sync::Arc;

use arrow::array::{ArrayRef, Date32Array, Float64Array, RecordBatch, StringBuilder};
use ndarray::{Array2, ArrayView2};
use rayon::prelude::*;

use super::covariance::{Covariances, risk_scale};
use super::cross_section::{CrossSection, Sections};
use super::panel::{EXPOSURE, Panel, UNDATED};
use super::schedule::Schedule;
use super::series::{Series, rank_correlation};
use super::{Findings, ImportOptions};
use crate::data::calendar::periods_per_year;
use crate::data::estimate::{component_names, fewest_returns};
use crate::data::frame::{Cells, Frame, TableWriter};
use crate::data::inspect::suspect_volatility;
use crate::error::{Error, Result, bail};
use crate::model::Date;
use crate::model::market::Column;
use crate::model::risk::{Form, NamedFactors};
use crate::numeric::stats::{known, mean, quantile};

/// Risk is prepared for at most this many dates, and matrix entries, at once.
const DATES_AT_ONCE: usize = 12;
const ENTRIES_AT_ONCE: usize = 4_000_000;

enum DateRisk {
    Dense(Array2<f64>),
    Factor(NamedFactors, Vec<f64>),
    LeftToRuns,
}

impl DateRisk {
    fn variances(&self) -> Vec<f64> {
        match self {
            Self::Dense(matrix) => matrix.diag().to_vec(),
            Self::Factor(named, specific) => {
                let total =
                    |(row, specific): (ndarray::ArrayView1<f64>, &f64)| row.dot(&named.covariance.dot(&row)) + specific;
                named.exposures.rows().into_iter().zip(specific).map(total).collect()
            }
            Self::LeftToRuns => Vec::new(),
        }
    }
}

struct Writers {
    assets: TableWriter,
    covariance: TableWriter,
    exposures: TableWriter,
    factor_covariance: TableWriter,
}

pub(super) fn write(
    panel: &Panel,
    risk: &Covariances,
    folder: &Path,
    options: &ImportOptions,
    findings: &mut Findings,
) -> Result<()> {
    let estimating = risk.dates().is_empty();
    let series = Series::new(panel, estimating, findings)?;
    if estimating && series.is_none() {
        bail!(
            "{}: there is no risk; add a covariance, a factor model, or prices or returns to estimate it from",
            panel.fields[0].source
        );
    }
    let schedule = Schedule::new(panel, risk, series.as_ref(), options, findings)?;
    if risk.dates().contains(&UNDATED) && schedule.dates.len() > 1 {
        findings.warn(
            "one covariance without a date serves every date; if it was estimated later, the back-test looks ahead",
        );
    }
    if let Some(estimate) = options.estimate.filter(|_| estimating) {
        findings.note(format!(
            "risk is estimated by `{}` from the returns up to each date (--risk changes that)",
            estimate.method.name()
        ));
    }
    let mut sections = Sections::new(panel, series.as_ref(), &schedule, estimating, options, findings)?;
    let table = |name| TableWriter::new(folder, name);
    let mut writers = Writers {
        assets: table("assets"),
        covariance: table("covariance").plain("value"),
        exposures: table("exposures"),
        factor_covariance: table("factor_covariance"),
    };
    let (mut timing, mut ready, mut next) = (TimingCheck::default(), Vec::new(), 0);
    let bar = crate::terminal::progress(schedule.dates.len(), "dates written");
    while next < schedule.dates.len() || !ready.is_empty() {
        let mut batch: Vec<CrossSection> = Vec::new();
        while next < schedule.dates.len()
            && batch.len() < DATES_AT_ONCE
            && batch.iter().map(|s| s.assets.len().pow(2)).sum::<usize>() < ENTRIES_AT_ONCE
        {
            batch.push(sections.build(next, findings)?);
            timing.see(&batch[batch.len() - 1]);
            next += 1;
        }
        let prepare = |section: CrossSection| {
            let mut findings = Findings::default();
            let risk = risk_of(&section, risk, series.as_ref(), options, &mut findings)?;
            Ok((section, risk, findings))
        };
        // One batch is written while the next is read.
        let (written, prepared) = rayon::join(
            || ready.drain(..).try_for_each(|(section, risk)| writers.write(section, risk).map(|()| bar.inc(1))),
            || batch.into_par_iter().with_max_len(1).map(prepare).collect::<Vec<Result<_>>>(),
        );
        written?;
        for outcome in prepared {
            let (section, risk, more) = outcome?;
            findings.absorb(more);
            if !estimating && Some(&section.date) == schedule.dates.last() {
                findings.warnings.extend(suspect_volatility(quantile(&risk.variances(), 0.5).sqrt()));
            }
            ready.push((section, risk));
        }
    }
    timing.report(findings);
    let mut returns = table("returns");
    if let Some(series) = &series {
        let mut order: Vec<usize> = (1..panel.assets.names.len()).collect();
        order.sort_by_key(|&asset| &panel.assets.names[asset]);
        for (&date, row) in series.dates.iter().zip(series.returns.rows()) {
            let present = || order.iter().filter(|&&asset| !row[asset].is_nan());
            let frame = keys(date, &present().map(|&asset| panel.assets.names[asset].clone()).collect::<Vec<_>>());
            returns.write(&frame.with("return", Cells::numbers(present().map(|&asset| row[asset]))))?;
        }
    }
    let Writers { assets, covariance, exposures, factor_covariance } = writers;
    [assets, covariance, exposures, factor_covariance, returns].into_iter().try_for_each(TableWriter::finish)
}

fn risk_of(
    section: &CrossSection,
    given: &Covariances,
    series: Option<&Series>,
    options: &ImportOptions,
    findings: &mut Findings,
) -> Result<DateRisk> {
    let (date, assets) = (section.date, &section.assets);
    if given.of_factors {
        let complete = |name: &str| match section.columns.get(name) {
            Some(Column::Numbers(values)) => match values
                .iter()
                .position(|value| !value.is_finite() || (*value < 0.0 && !name.starts_with(EXPOSURE)))
            {
                Some(i) => bail!("{date}: asset {} has no valid `{name}`; fill it in or drop the asset", assets[i]),
                None => Result::<_>::Ok(values),
            },
            _ => bail!(
                "a factor model needs each asset's `specific_variance`; add it, or name it with --column \
                 specific_variance=HEADER"
            ),
        };
        let names = given.labels();
        let columns = names.iter().map(|name| complete(&format!("{EXPOSURE}{name}"))).collect::<Result<Vec<_>>>()?;
        let exposures = Array2::from_shape_fn((assets.len(), names.len()), |(i, k)| columns[k][i]);
        let specific = complete("specific_variance")?.iter().map(|variance| variance * risk_scale(options)).collect();
        return Ok(DateRisk::Factor(
            NamedFactors { covariance: given.matrix(date, &names, options, findings)?, names, exposures },
            specific,
        ));
    }
    let Some(series) = series.filter(|_| given.dates().is_empty()) else {
        return Ok(DateRisk::Dense(given.matrix(date, assets, options, findings)?));
    };
    let Some(estimate) = options.estimate else { return Ok(DateRisk::LeftToRuns) };
    let (dates, returns) =
        series.window(&section.numbers, date, estimate.rows(&series.dates[..series.rows_until(date)]));
    for (asset, column) in assets.iter().zip(returns.columns()) {
        if column.iter().filter(|r| !r.is_nan()).count() < fewest_returns(dates.len()) {
            findings.count(
                "asset-date(s) have too short a history, and move with the average asset at the 90th percentile of \
                 variance",
                || format!("{asset} on {date}"),
            );
        }
    }
    let risk = estimate
        .from_returns(returns.view(), periods_per_year(dates).unwrap_or(1.0), assets)
        .map_err(|error| error.at(date))?;
    Ok(match risk.form {
        Form::Dense(dense) => DateRisk::Dense(dense.matrix().to_owned()),
        Form::Factor { named, model } => {
            // Early dates may have fewer components than later ones, but a table has one set of columns.
            let (found, count) =
                (named.names.len(), estimate.components_for(series.dates.len(), series.returns.ncols()));
            let exposures =
                Array2::from_shape_fn(
                    (assets.len(), count),
                    |(i, k)| if k < found { named.exposures[[i, k]] } else { 0.0 },
                );
            let covariance =
                Array2::from_shape_fn(
                    (count, count),
                    |(k, l)| if k.max(l) < found { named.covariance[[k, l]] } else { 0.0 },
                );
            DateRisk::Factor(NamedFactors { names: component_names(count), exposures, covariance }, model.specific)
        }
    })
}

fn keys(date: Date, assets: &[String]) -> Frame {
    Frame::default().with("date", Cells::dates(assets.iter().map(|_| date))).with("asset", Cells::text(assets))
}

/// The upper triangle. A large one is written in pieces, to bound the memory.
fn write_triangle(table: &mut TableWriter, date: Date, labels: &[String], matrix: ArrayView2<f64>) -> Result<()> {
    let (mut rows, mut columns, mut values) = (StringBuilder::new(), StringBuilder::new(), Vec::<f64>::new());
    for (i, label) in labels.iter().enumerate() {
        rows.append_value_n(label, labels.len() - i);
        labels[i..].iter().for_each(|other| columns.append_value(other));
        values.extend(matrix.row(i).iter().skip(i));
        if values.len() > 30_000 || i + 1 == labels.len() {
            let dates = Date32Array::from_value(date.to_epoch_days(), values.len());
            let arrays: [ArrayRef; 4] = [
                Arc::new(dates),
                Arc::new(rows.finish()),
                Arc::new(columns.finish()),
                Arc::new(Float64Array::from(std::mem::take(&mut values))),
            ];
            let batch = RecordBatch::try_from_iter(["date", "row", "column", "value"].into_iter().zip(arrays));
            table.write_batch(&batch.map_err(|cause| Error::new(cause.to_string()))?)?;
        }
    }
    Ok(())
}

impl Writers {
    fn write(&mut self, mut section: CrossSection, risk: DateRisk) -> Result<()> {
        let (date, assets) = (section.date, &section.assets);
        match risk {
            DateRisk::LeftToRuns => {}
            DateRisk::Dense(matrix) => write_triangle(&mut self.covariance, date, assets, matrix.view())?,
            DateRisk::Factor(NamedFactors { names, exposures, covariance }, specific) => {
                write_triangle(&mut self.factor_covariance, date, &names, covariance.view())?;
                let add = |frame: Frame, (k, name): (usize, &String)| {
                    frame.with(name, Cells::Numbers(exposures.column(k).to_vec()))
                };
                self.exposures.write(&names.iter().enumerate().fold(keys(date, assets), add))?;
                section.columns.insert("specific_variance".into(), Column::Numbers(specific));
            }
        }
        let mut frame = keys(date, assets);
        for (name, column) in section.columns.into_iter().filter(|(name, _)| !name.starts_with(EXPOSURE)) {
            frame = frame.with(
                &name,
                match column {
                    Column::Numbers(values) if name == "size_quintile" => {
                        Cells::Counts(values.iter().map(|&value| Some(value as i64)).collect())
                    }
                    Column::Numbers(values) => Cells::Numbers(values),
                    Column::Text(labels) => Cells::Text(
                        labels.into_iter().map(|label| Some(label).filter(|label| !label.is_empty())).collect(),
                    ),
                },
            );
        }
        self.assets.write(&frame)
    }
}

/// Index weights drift with returns, so a true forward return tracks their next change, not their previous one.
#[derive(Default)]
struct TimingCheck {
    /// The previous date's assets with their weights and forward returns.
    previous: Vec<(String, f64, f64)>,
    with_next: Vec<f64>,
    with_previous: Vec<f64>,
}

impl TimingCheck {
    fn see(&mut self, section: &CrossSection) {
        let (Some(Column::Numbers(weights)), Some(Column::Numbers(returns))) =
            (section.columns.get("benchmark_weight"), section.columns.get("forward_return"))
        else {
            return;
        };
        let both = || {
            self.previous.iter().filter_map(|(asset, weight, r)| {
                section.assets.binary_search(asset).ok().map(|i| (weights[i] / weight, *r, returns[i]))
            })
        };
        self.with_next.push(rank_correlation(both().map(|(change, earlier, _)| (change, earlier))));
        self.with_previous.push(rank_correlation(both().map(|(change, _, later)| (change, later))));
        self.previous = (0..weights.len()).map(|i| (section.assets[i].clone(), weights[i], returns[i])).collect();
    }

    fn report(&self, findings: &mut Findings) {
        let (next, previous) = (mean(&known(&self.with_next)), mean(&known(&self.with_previous)));
        if previous > 0.3 && previous > next + 0.2 {
            findings.warn(format!(
                "the forward returns track the benchmark weights' previous changes (rank correlation {previous:.2}) \
                 rather than their next ({next:.2}), so they seem to end on their row's date and would flatter any \
                 back-test; pass --return-timing trailing"
            ));
        }
    }
}
