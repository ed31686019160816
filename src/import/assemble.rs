//! Builds each rebalance date from the panel, and writes the tables.

use std::path::Path;
use std::sync::Arc;

use arrow_array::builder::StringBuilder;
use arrow_array::{ArrayRef, Date32Array, Float64Array, RecordBatch};
use ndarray::ArrayView2;
use rayon::prelude::*;

use super::benchmark::Index;
use super::covariance::Covariances;
use super::cross_section::{CrossSection, Sections};
use super::date_risk::DateRisk;
use super::findings::Findings;
use super::look_ahead::{LookAhead, warn_of_undated};
use super::options::ImportOptions;
use super::panel::{EXPOSURE, Panel, UNDATED};
use super::schedule::Schedule;
use super::series::Series;
use crate::error::{Error, Result, bail};
use crate::model::Date;
use crate::model::future::FORWARD_DIVIDEND;
use crate::model::market::Column;
use crate::model::presets;
use crate::model::risk::NamedFactors;
use crate::numeric::stats::quantile;
use crate::store::frame::{Cells, Frame, TableWriter};
use crate::store::suspicions;

/// Risk is prepared for at most this many dates, and matrix entries, at once.
const DATES_AT_ONCE: usize = 12;
const ENTRIES_AT_ONCE: usize = 4_000_000;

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
    let series = Series::new(panel, estimating.then_some("forward_return"), options, findings)?;
    if estimating && series.is_none() {
        bail!(
            "{0}: there is no risk; add a covariance, a factor model, or prices or returns to estimate it from. It was \
             read as `{1}`; if it is a wide table of prices, pass --wide price={0}",
            panel.fields[0].source,
            panel.fields[0].name
        );
    }
    let index = Index::choose(panel, series.as_ref(), options)?;
    match (index, &options.benchmark) {
        (Index::None, None) if estimating => bail!(
            "{}: there are no index weights or market caps; add them, or choose --benchmark equal, --benchmark none, \
             or --benchmark TICKER to track one of the series",
            panel.fields[0].source
        ),
        (Index::None, None) => {
            findings.note("there are no benchmark weights, so there is no benchmark (--benchmark equal gives one)")
        }
        _ => {}
    }
    let schedule = Schedule::new(panel, risk, series.as_ref(), index, options, findings)?;
    if schedule.dates.len() > 1 {
        warn_of_undated(panel, findings);
        if risk.dates().contains(&UNDATED) {
            findings.warn(
                "one covariance without a date serves every date; if it was estimated later, the back-test looks ahead",
            );
        }
    }
    findings.has_alpha = panel.field("alpha").is_some();
    if !findings.has_alpha {
        findings.note("there is no alpha, so it is stored as 0; a script can compute one, as `graspfolio new` shows");
    }
    if let Some(estimate) = options.estimate.filter(|_| estimating) {
        findings.note(format!(
            "risk is estimated by `{}` from the returns up to each date (--risk changes that)",
            estimate.method.name()
        ));
    }
    let mut sections = Sections::new(panel, series.as_ref(), &schedule, index, estimating, options)?;
    let volumes = super::volume::Volumes::new(panel, series.as_ref(), findings)?;
    let dividends = super::dividends::Dividends::new(panel, series.as_ref(), findings)?;
    let table = |name| TableWriter::new(folder, name);
    let mut writers = Writers {
        assets: table("assets"),
        covariance: table("covariance").plain("value"),
        exposures: table("exposures"),
        factor_covariance: table("factor_covariance"),
    };
    let (mut look_ahead, mut ready, mut next) = (LookAhead::default(), Vec::new(), 0);
    let mut fewest_assets = usize::MAX;
    let bar = crate::terminal::progress(schedule.dates.len(), "dates written");
    while next < schedule.dates.len() || !ready.is_empty() {
        let mut batch: Vec<CrossSection> = Vec::new();
        while next < schedule.dates.len()
            && batch.len() < DATES_AT_ONCE
            && batch.iter().map(|s| s.assets.len().pow(2)).sum::<usize>() < ENTRIES_AT_ONCE
        {
            let mut section = sections.build(next, findings)?;
            if let Some(volumes) = &volumes {
                let values = section.numbers.iter().map(|&asset| volumes.on(asset, section.date)).collect();
                section.columns.insert("volume".into(), Column::Numbers(values));
            }
            look_ahead.see(&section);
            if let Some(values) = dividends
                .as_ref()
                .and_then(|dividends| dividends.until(schedule.dates.get(next + 1).copied(), &section))
            {
                section.columns.insert(FORWARD_DIVIDEND.into(), Column::Numbers(values));
            }
            fewest_assets = fewest_assets.min(section.assets.len());
            batch.push(section);
            next += 1;
        }
        let prepare = |section: CrossSection| {
            let mut findings = Findings::default();
            let risk = DateRisk::new(&section, risk, series.as_ref(), options, &mut findings)?;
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
                findings.warnings.extend(suspicions::of_volatility(quantile(&risk.variances(), 0.5).sqrt()));
            }
            ready.push((section, risk));
        }
    }
    look_ahead.report(panel, findings)?;
    let has_members = !matches!(index, Index::None | Index::Series(_));
    findings.mandate = presets::fitting(fewest_assets, has_members, findings.has_alpha);
    let mut returns = table("returns");
    if let Some(series) = &series {
        let mut order: Vec<usize> = (1..panel.assets.names.len()).collect();
        order.sort_by_key(|&asset| &panel.assets.names[asset]);
        for (&date, row) in series.dates.iter().zip(series.returns.rows()) {
            let present = || order.iter().filter(|&&asset| !row[asset].is_nan());
            let frame = keys(date, &present().map(|&asset| panel.assets.names[asset].to_owned()).collect::<Vec<_>>());
            returns.write(&frame.with("return", Cells::numbers(present().map(|&asset| row[asset]))))?;
        }
    }
    let Writers { assets, covariance, exposures, factor_covariance } = writers;
    [assets, covariance, exposures, factor_covariance, returns].into_iter().try_for_each(TableWriter::finish)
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
                let add =
                    |frame: Frame, (k, name): (usize, &String)| frame.with(name, Cells::Numbers(exposures.column(k)));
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
