//! Puts returns on mixed calendars, and sparse quotes, on one calendar before risk is estimated from them.

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, ArrayViewMut1, Axis, s};

use crate::error::Result;
use crate::model::Date;
use crate::model::calendar::{DAILY, STAMP_DAYS, is_weekend, periods_per_year, sessions};
use crate::numeric::matrix::{eigen, gram};

/// An asset whose price stands still on more than this share of its dates has old quotes repeated, not calm days.
const STALE_SHARE: f64 = 1.0 / 3.0;
/// Where fewer than this share of the returns follow a quote of the row before, the asset is quoted sparsely.
const SPARSE_SHARE: f64 = 0.2;
/// The most common components that fill a gap, and the returns needed for each.
const MOST_COMPONENTS: usize = 15;
const RETURNS_PER_COMPONENT: usize = 10;
/// An asset with quotes on this share of the rows is a guide to the others' gaps.
const GUIDE_SHARE: f64 = 0.9;
/// Fewer rows in gaps than this share change a correlation by less than its own sampling error.
const NEGLIGIBLE_SHARE: f64 = 0.01;

/// A return that ends on row `last`, after the asset had none from row `first` on.
#[derive(Debug, Clone, Copy)]
struct Stretch {
    first: usize,
    last: usize,
    total: f64,
}

impl Stretch {
    fn rows(self) -> f64 {
        (self.last - self.first + 1) as f64
    }
}

/// The market's sessions, and the returns on them. A move on a weekend when most assets rest is compounded into the
/// next session, and a move across a gap is spread over the gap.
pub(super) fn on_one_calendar(dates: &[Date], returns: ArrayView2<f64>) -> Result<(Vec<Date>, Array2<f64>)> {
    let (dates, mut returns) = on_sessions(dates, returns);
    let is_stale: Vec<bool> = returns.columns_mut().into_iter().map(hide_repeated_quotes).collect();
    let mut components = None;
    for (asset, is_stale) in is_stale.into_iter().enumerate() {
        let stretches = stretches(returns.column(asset));
        let gap_rows: f64 = stretches.iter().map(|stretch| stretch.rows() - 1.0).sum();
        if gap_rows <= NEGLIGIBLE_SHARE * dates.len() as f64 || !(is_stale || spans_its_gaps(&stretches)) {
            continue;
        }
        let components = match &components {
            Some(components) => components,
            None => components.insert(common_components(returns.view())?),
        };
        let common = fitted(&stretches, components)?;
        let mut column = returns.column_mut(asset);
        // The first return's own gap is unknown.
        column[stretches[0].first - 1] = f64::NAN;
        for Stretch { first, last, total } in stretches {
            // The specific move stays whole on one row, which keeps its sum of squares.
            column.slice_mut(s![first..last]).assign(&common.slice(s![first..last]));
            column[last] = total - common.slice(s![first..last]).sum();
        }
    }
    Ok((dates, returns))
}

/// Turns the returns of 0 between an asset's moves into gaps, if they are so many that the quotes must be stale.
fn hide_repeated_quotes(mut column: ArrayViewMut1<f64>) -> bool {
    let moves: Vec<usize> = (0..column.len()).filter(|&row| column[row].abs() > 0.0).collect();
    let still = column.iter().filter(|r| **r == 0.0).count();
    // Rare moves prove no rhythm of quotes, and the calm between them is real.
    if moves.len() < RETURNS_PER_COMPONENT || still as f64 <= STALE_SHARE * (moves.len() + still) as f64 {
        return false;
    }
    column.slice_mut(s![moves[0]..moves[moves.len() - 1]]).mapv_inplace(|r| if r == 0.0 { f64::NAN } else { r });
    true
}

fn on_sessions(dates: &[Date], returns: ArrayView2<f64>) -> (Vec<Date>, Array2<f64>) {
    let quotes: Vec<usize> = returns.rows().into_iter().map(|row| row.iter().filter(|r| !r.is_nan()).count()).collect();
    let is_busy = sessions(dates, &quotes);
    let is_daily = periods_per_year(dates).is_some_and(|periods| periods > DAILY);
    // Exchanges close one week or month on different days. Then no asset has a return on both.
    let is_early_stamp = |row: usize| {
        let is_near = dates.get(row + 1).is_some_and(|&next| (next - dates[row]).num_days() <= STAMP_DAYS);
        is_near && returns.row(row).iter().zip(returns.row(row + 1)).all(|(a, b)| a.is_nan() || b.is_nan())
    };
    let is_session = |row: usize| if is_daily { is_busy[row] || !is_weekend(dates[row]) } else { !is_early_stamp(row) };
    let is_session: Vec<bool> = (0..dates.len()).map(is_session).collect();
    let kept: Vec<usize> = (0..dates.len()).filter(|&row| is_session[row]).collect();
    let mut merged = returns.select(Axis(0), &kept);
    for row in (0..dates.len()).filter(|&row| !is_session[row]) {
        let next = kept.partition_point(|&session| session < row);
        if next < kept.len() {
            merged.row_mut(next).zip_mut_with(&returns.row(row), |total, &r| {
                if !r.is_nan() {
                    *total = if total.is_nan() { r } else { (1.0 + *total) * (1.0 + r) - 1.0 };
                }
            });
        }
    }
    (kept.iter().map(|&row| dates[row]).collect(), merged)
}

/// Every return but the first, with the gap before it.
fn stretches(column: ArrayView1<f64>) -> Vec<Stretch> {
    let quoted: Vec<usize> = (0..column.len()).filter(|&row| !column[row].is_nan()).collect();
    quoted.windows(2).map(|pair| Stretch { first: pair[0] + 1, last: pair[1], total: column[pair[1]] }).collect()
}

/// Whether a return after a gap covers the gap, as one from prices does, or is one row's among missing others.
///
/// Under the first reading its variance is `rows·σ²` and under the second `σ²`. The one with the higher normal
/// likelihood wins: `n·ln(mean(r²/rows)) + Σ ln rows` against `n·ln(mean(r²))`.
fn spans_its_gaps(stretches: &[Stretch]) -> bool {
    let count = stretches.len() as f64;
    let sum = |part: fn(&Stretch) -> f64| stretches.iter().map(part).sum::<f64>();
    if sum(|stretch| f64::from(stretch.rows() == 1.0)) < SPARSE_SHARE * count {
        return true;
    }
    let spanning = count * sum(|s| s.total.powi(2) / s.rows()).ln() + sum(|stretch| stretch.rows().ln());
    spanning < count * sum(|stretch| stretch.total.powi(2)).ln()
}

/// The leading principal components of the well-quoted assets, a column each, from their standardised returns.
fn common_components(returns: ArrayView2<f64>) -> Result<Array2<f64>> {
    let rows = returns.nrows();
    let is_guide = |asset: &usize| {
        returns.column(*asset).iter().filter(|r| !r.is_nan()).count() as f64 >= GUIDE_SHARE * rows as f64
    };
    let mut guides: Vec<usize> = (0..returns.ncols()).filter(is_guide).collect();
    if guides.is_empty() {
        guides = (0..returns.ncols()).collect();
    }
    let mut series = returns.select(Axis(1), &guides).mapv(|r| if r.is_nan() { 0.0 } else { r });
    for mut column in series.columns_mut() {
        column /= column.dot(&column).sqrt().max(f64::MIN_POSITIVE);
    }
    let count = MOST_COMPONENTS.min(guides.len()).min(rows);
    let is_wide = guides.len() > rows;
    let (_, vectors) = eigen(gram(if is_wide { series.t() } else { series.view() }).view())?;
    let leading = vectors.slice(s![.., ..count]);
    Ok(if is_wide { leading.to_owned() } else { series.dot(&leading) })
}

/// Each row's part of an asset's return that the components explain, by least squares over its stretches.
fn fitted(stretches: &[Stretch], components: &Array2<f64>) -> Result<Array1<f64>> {
    let count = components.ncols().min(stretches.len() / RETURNS_PER_COMPONENT);
    let components = components.slice(s![.., ..count]);
    // Dividing by √rows gives each stretch the same variance.
    let regressors = Array2::from_shape_fn((stretches.len(), count), |(t, k)| {
        components.slice(s![stretches[t].first..=stretches[t].last, k]).sum() / stretches[t].rows().sqrt()
    });
    let totals: Array1<f64> = stretches.iter().map(|stretch| stretch.total / stretch.rows().sqrt()).collect();
    let (values, vectors) = eigen(gram(regressors.view()).view())?;
    let mut along = vectors.t().dot(&regressors.t().dot(&totals));
    for (part, value) in along.iter_mut().zip(&values) {
        *part = if *value > 1e-10 * values[0] { *part / value } else { 0.0 };
    }
    Ok(components.dot(&vectors.dot(&along)))
}

#[cfg(test)]
mod tests {
    use chrono::Days;

    use crate::estimate::{Estimator, RiskEstimate};
    use crate::numeric::random::Rng;

    use super::*;

    /// Two assets of 20% volatility and a correlation of 0.9, whose second column `observe` turns into what a vendor
    /// gives. The result is the estimate's second volatility and the correlation.
    fn estimated(observe: impl Fn(usize, f64, &mut f64, &mut Rng) -> f64) -> (f64, f64) {
        let first = Date::from_ymd_opt(2000, 1, 3).unwrap();
        let dates: Vec<Date> = (0..7000).map(|k| first + Days::new(k)).filter(|&date| !is_weekend(date)).collect();
        let (mut rng, mut unquoted, daily) = (Rng::new(5), 0.0, 0.2 / 252_f64.sqrt());
        let mut returns = Array2::zeros((dates.len(), 2));
        for row in 0..dates.len() {
            let common = rng.normal();
            let own = daily * (0.9 * common + 0.19_f64.sqrt() * rng.normal());
            returns[[row, 0]] = daily * common;
            returns[[row, 1]] = observe(row, own, &mut unquoted, &mut rng);
        }
        let estimate = RiskEstimate { method: Estimator::Sample, ..RiskEstimate::default() };
        let risk = estimate.on_dates(&dates, returns.view(), &["A".into(), "B".into()]).unwrap();
        let variances = risk.asset_variances();
        (variances[1].sqrt(), risk.times(&[1.0, 0.0])[1] / (variances[0] * variances[1]).sqrt())
    }

    fn quoted(is_quoted: bool, own: f64, unquoted: &mut f64, otherwise: f64) -> f64 {
        *unquoted += own;
        if is_quoted { std::mem::take(unquoted) } else { otherwise }
    }

    #[test]
    fn sparse_and_stale_quotes_keep_their_volatility_and_correlation() {
        let weekly = estimated(|row, own, unquoted, _| quoted(row % 5 == 4, own, unquoted, f64::NAN));
        let repeated = estimated(|row, own, unquoted, _| quoted(row % 5 == 4, own, unquoted, 0.0));
        let random = estimated(|_, own, unquoted, rng| quoted(rng.uniform() < 0.5, own, unquoted, f64::NAN));
        for (volatility, correlation) in [weekly, repeated, random] {
            assert!((volatility - 0.2).abs() < 0.01 && (correlation - 0.9).abs() < 0.03, "{volatility} {correlation}");
        }
    }

    #[test]
    fn returns_that_are_simply_missing_do_not_lower_the_volatility() {
        let (volatility, _) = estimated(|_, own, _, rng| if rng.uniform() < 0.5 { own } else { f64::NAN });
        assert!((volatility - 0.2).abs() < 0.01, "{volatility}");
    }
}
