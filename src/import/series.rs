//! The history of returns, from prices or from return columns, and what follows from it.

use ndarray::Array2;

use super::Findings;
use super::panel::{Panel, UNDATED};
use crate::data::calendar::periods_per_year;
use crate::error::{Result, bail};
use crate::model::Date;
use crate::model::history::MOST_RETURNS;
use crate::numeric::kernels::dot;
use crate::numeric::stats::{mean, quantile, ranks, z_scores};

/// Without a price on a date, an asset stays in the universe for this many days after its last one.
const HOLIDAY_DAYS: i64 = 5;

/// A row per date, and a column per asset's number in the panel.
pub(super) struct Series {
    pub dates: Vec<Date>,
    /// The return that ends on each date. After a gap in prices it spans the gap.
    pub returns: Array2<f64>,
    /// Whether the asset has a price or a return on the date.
    quoted: Array2<bool>,
}

/// Stops where a return column may be in per cent, and nothing says so.
pub(super) fn require_fractions(panel: &Panel, field: usize, values: &[f64]) -> Result<()> {
    let field = &panel.fields[field];
    let sizes: Vec<f64> = values.iter().filter(|value| **value != 0.0).map(|value| value.abs()).collect();
    let (typical, worst) = (quantile(&sizes, 0.5), quantile(values, 0.0));
    if !field.unit_known && (typical > 0.25 || worst < -1.0) {
        bail!(
            "{}: `{}` has a typical size of {typical:.3} and a lowest value of {worst}, so it may be in per cent; \
             pass --return-unit percent or --return-unit fraction",
            field.source,
            field.name
        );
    }
    Ok(())
}

impl Series {
    /// From returns if there are any, else from prices, else, if `needed`, from forward returns.
    pub fn new(panel: &Panel, needed: bool, findings: &mut Findings) -> Result<Option<Self>> {
        let dated = |name| {
            panel
                .field(name)
                .filter(|&field| panel.fields[field].dates.range(UNDATED.succ_opt().unwrap_or(UNDATED)..).count() > 1)
        };
        let Some(field) = dated("return").or(dated("price")).or(dated("forward_return").filter(|_| needed)) else {
            return Ok(None);
        };
        let (name, source) = (panel.fields[field].name.as_str(), &panel.fields[field].source);
        let dates: Vec<Date> = panel.fields[field].dates.iter().copied().filter(|&date| date != UNDATED).collect();
        let shape = (dates.len(), panel.assets.names.len());
        if shape.0.saturating_mul(shape.1) > MOST_RETURNS {
            bail!(
                "{source}: {} dates × {} assets is above the limit of {MOST_RETURNS}; keep fewer dates, or weekly data",
                shape.0,
                shape.1
            );
        }
        let (mut returns, mut quoted) = (Array2::from_elem(shape, f64::NAN), Array2::from_elem(shape, false));
        let mut last_prices = vec![f64::NAN; shape.1];
        for (row, &date) in dates.iter().enumerate() {
            for (&asset, &value) in panel.slice(date)?[field].iter().filter(|(_, value)| !value.is_nan()) {
                let asset = asset as usize;
                quoted[[row, asset]] = true;
                match name {
                    "price" if value <= 0.0 => {
                        bail!(
                            "{source}: {date}: asset {} has a price of {value}; correct it, or leave the cell empty",
                            panel.assets.names[asset]
                        )
                    }
                    "price" => returns[[row, asset]] = value / std::mem::replace(&mut last_prices[asset], value) - 1.0,
                    "return" => returns[[row, asset]] = value,
                    _ if row + 1 < shape.0 => returns[[row + 1, asset]] = value,
                    _ => {}
                }
            }
        }
        if name != "price" {
            let step = returns.len() / 200_000 + 1;
            let lowest = returns.iter().copied().fold(0.0, f64::min);
            require_fractions(
                panel,
                field,
                &returns.iter().copied().step_by(step).chain([lowest]).collect::<Vec<_>>(),
            )?;
        }
        for ((row, asset), &value) in returns.indexed_iter() {
            let place = || format!("{} on {}: {value}", panel.assets.names[asset], dates[row]);
            if value < -1.0 || value.is_infinite() {
                bail!(
                    "{source}: a return must be a finite fraction of -1 or more, but is not for {}; correct it, or \
                     pass --return-unit",
                    place()
                );
            } else if value > 4.0 {
                findings.count("return(s) are above 400%; check for splits that the prices do not adjust for", place);
            }
        }
        let timing =
            if name == "return" { ", each ending on its row's date (--return-timing changes that)" } else { "" };
        findings.note(format!(
            "history: {} dates of `{name}`, about {:.0} a year{timing}",
            shape.0,
            periods_per_year(&dates).unwrap_or(0.0)
        ));
        Ok(Some(Self { dates, returns, quoted }))
    }

    /// The number of rows up to and including `date`.
    pub fn rows_until(&self, date: Date) -> usize {
        self.dates.partition_point(|&other| other <= date)
    }

    /// Whether the asset trades on `date`, allowing for a holiday on its exchange.
    pub fn is_live(&self, asset: u32, date: Date) -> bool {
        let recent =
            (0..self.rows_until(date)).rev().take_while(|&row| (date - self.dates[row]).num_days() <= HOLIDAY_DAYS);
        { recent }.any(|row| self.quoted[[row, asset as usize]])
    }

    /// The compounded return after `from` up to `to`; none if the asset has no return in between.
    pub fn between(&self, asset: u32, from: Date, to: Date) -> Option<f64> {
        let known = (self.rows_until(from)..self.rows_until(to))
            .map(|row| self.returns[[row, asset as usize]])
            .filter(|r| !r.is_nan());
        known.reduce(|total, r| (1.0 + total) * (1.0 + r) - 1.0)
    }

    /// The dates and returns of the last `rows` rows up to `date`.
    pub fn window(&self, assets: &[u32], date: Date, rows: usize) -> (&[Date], Array2<f64>) {
        let end = self.rows_until(date);
        let empty_first = usize::from(self.returns.row(0).iter().all(|r| r.is_nan()));
        let start = end.saturating_sub(rows).max(empty_first).min(end);
        (
            &self.dates[start..end],
            Array2::from_shape_fn((end - start, assets.len()), |(row, i)| {
                self.returns[[start + row, assets[i] as usize]]
            }),
        )
    }
}

/// Each column's slope on the return of `weights`; 1 where an asset has too few returns.
pub(super) fn betas(returns: &Array2<f64>, weights: &[f64]) -> Vec<f64> {
    let index_return = |row: ndarray::ArrayView1<f64>| {
        let known = row.iter().zip(weights).filter(|(r, _)| !r.is_nan());
        known.clone().map(|(r, w)| r * w).sum::<f64>() / known.map(|(_, w)| w).sum::<f64>()
    };
    let index: Vec<f64> = returns.rows().into_iter().map(index_return).collect();
    let beta = |column: ndarray::ArrayView1<f64>| {
        let (own, index): (Vec<f64>, Vec<f64>) =
            column.iter().zip(&index).filter(|(r, m)| !r.is_nan() && !m.is_nan()).unzip();
        let centre = mean(&index);
        let index: Vec<f64> = index.iter().map(|m| m - centre).collect();
        Some(dot(&own, &index) / dot(&index, &index))
            .filter(|beta| beta.is_finite() && own.len() >= (returns.nrows() / 2).clamp(3, 20))
            .unwrap_or(1.0)
    };
    returns.columns().into_iter().map(beta).collect()
}

/// 1 for the largest fifth, 5 for the smallest.
pub(super) fn size_quintiles(sizes: &[f64]) -> Vec<f64> {
    let descending: Vec<f64> = sizes.iter().map(|size| if size.is_nan() { 0.0 } else { -size }).collect();
    ranks(&descending).iter().map(|rank| 1.0 + (5.0 * (rank - 1.0) / sizes.len() as f64).floor()).collect()
}

/// Spearman's correlation of pairs.
pub(super) fn rank_correlation(pairs: impl Iterator<Item = (f64, f64)>) -> f64 {
    let (a, b): (Vec<f64>, Vec<f64>) = pairs.filter(|(a, b)| a.is_finite() && b.is_finite()).unzip();
    if a.len() < 5 { f64::NAN } else { dot(&z_scores(&ranks(&a)), &z_scores(&ranks(&b))) / (a.len() - 1) as f64 }
}
