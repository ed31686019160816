//! Risk estimated from past returns.

mod gaps;

use std::str::FromStr;

use ndarray::{Array1, Array2, ArrayView2, Axis, s};

use crate::error::{Error, Result, bail, unknown};
use crate::model::Date;
use crate::model::calendar::periods_per_year;
use crate::model::history::History;
use crate::model::risk::{MOST_DENSE_ASSETS, Risk};
use crate::numeric::matrix::{eigen, gram};
use crate::numeric::stats::quantile;

/// The returns that an asset needs, in a window of `rows`, for a variance of its own.
pub(crate) fn fewest_returns(rows: usize) -> usize {
    (rows / 2).clamp(2, 20)
}

/// An asset without a variance of its own gets this quantile of the others'.
pub(crate) const CAUTIOUS_QUANTILE: f64 = 0.9;

/// Up to this many assets every principal component is kept, because a few would treat two funds of one index as
/// unrelated, and the sample covariance of so few is sound.
pub(crate) const FEW_ASSETS: usize = 40;
/// The components kept for more assets than that.
const USUAL_COMPONENTS: usize = 15;
/// With every component kept, this share of the smallest one's variance counts as specific. That leaves the covariance
/// as it is, and gives the optimiser's bound a diagonal to work with.
const SPECIFIC_SHARE: f64 = 0.99;

/// How the covariance is estimated.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Estimator {
    /// `X'X/(T − 1)` of the centred returns.
    Sample,
    /// The same with weights that halve every `half_life` rows.
    Exponential,
    /// Ledoit and Wolf (2004): `X'X/T` shrunk towards a multiple of the identity.
    LedoitWolf,
    /// The leading principal components of the sample covariance; the rest of each variance is specific.
    #[default]
    PrincipalComponents,
}

impl Estimator {
    const NAMES: [(&str, Self); 4] = [
        ("sample", Self::Sample),
        ("ewma", Self::Exponential),
        ("ledoit_wolf", Self::LedoitWolf),
        ("pca", Self::PrincipalComponents),
    ];

    pub(crate) fn name(self) -> &'static str {
        Self::NAMES.iter().find(|(_, known)| *known == self).map_or("", |(name, _)| name)
    }
}

impl FromStr for Estimator {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let found = Self::NAMES.iter().find(|(known, _)| *known == name.replace('-', "_"));
        found
            .map(|&(_, method)| method)
            .ok_or_else(|| unknown("risk estimator", name, Self::NAMES.map(|(name, _)| name)))
    }
}

/// An estimator and its settings.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub struct RiskEstimate {
    /// The estimator.
    pub method: Estimator,
    /// The rows of history used; by default two years of them, and at least 60.
    pub periods: Option<usize>,
    /// In rows; by default a quarter of the rows used.
    pub half_life: Option<f64>,
    /// The number of components. By default all of up to 40 assets, given two rows for each; otherwise 15, and at
    /// most a quarter of the rows.
    pub factors: Option<usize>,
}

impl RiskEstimate {
    /// The annualised risk of a market, from its returns up to its date.
    pub fn from_history(&self, history: &History) -> Result<Risk> {
        let (dates, returns) = history.dated_window(self.rows(history.dates()?))?;
        self.on_dates(dates, returns.view(), history.assets())
    }

    /// The same from a row of returns per date, on whatever calendars the assets keep.
    pub(crate) fn on_dates(&self, dates: &[Date], returns: ArrayView2<f64>, assets: &[String]) -> Result<Risk> {
        let (dates, returns) = gaps::on_one_calendar(dates, returns)?;
        self.from_returns(returns.view(), periods_per_year(&dates).unwrap_or(1.0), assets)
    }

    /// How many of the rows with these dates are used.
    pub(crate) fn rows(&self, dates: &[Date]) -> usize {
        let recent = &dates[dates.len().saturating_sub(60)..];
        self.periods.unwrap_or_else(|| (2.0 * periods_per_year(recent).unwrap_or(0.0)).max(60.0) as usize)
    }

    /// The annualised risk from a row of returns per period, oldest first, with NaN in the gaps.
    pub fn from_returns(&self, returns: ArrayView2<f64>, periods_per_year: f64, assets: &[String]) -> Result<Risk> {
        let (rows, n) = returns.dim();
        if rows < 3 || n != assets.len() {
            bail!(
                "estimating risk needs at least 3 past returns of the assets, and there are {rows}; start at a later \
                 date with --from"
            );
        }
        if n > MOST_DENSE_ASSETS && self.method != Estimator::PrincipalComponents {
            bail!("a full covariance of {n} assets is above the limit of {MOST_DENSE_ASSETS}; use the pca estimator");
        }
        let half_life = self.half_life.unwrap_or(rows as f64 / 4.0);
        if half_life.is_nan() || half_life < 0.5 {
            bail!("half_life is {half_life}; give a number of rows of at least 0.5");
        }
        let decay = if self.method == Estimator::Exponential { 0.5_f64.powf(1.0 / half_life) } else { 1.0 };
        let Centred { mut series, mut extra } = Centred::new(returns, decay)?;
        series *= periods_per_year.sqrt();
        extra *= periods_per_year;
        let mut covariance = match self.method {
            Estimator::PrincipalComponents => return self.components(&series, &extra),
            Estimator::LedoitWolf => ledoit_wolf(&series),
            Estimator::Sample | Estimator::Exponential => gram(series.view()),
        };
        covariance.diag_mut().zip_mut_with(&extra, |variance, extra| *variance += extra);
        Risk::dense(covariance, assets)
    }

    pub(crate) fn components_for(&self, rows: usize, assets: usize) -> usize {
        let usual = if assets <= FEW_ASSETS && rows >= 2 * assets { assets } else { (rows / 4).min(USUAL_COMPONENTS) };
        self.factors.unwrap_or(usual).clamp(1, rows.min(assets))
    }

    fn components(&self, series: &Array2<f64>, extra: &Array1<f64>) -> Result<Risk> {
        let (rows, n) = series.dim();
        let count = self.components_for(rows, n);
        // The smaller of X'X and XX' has the same leading eigenvalues.
        let (variances, mut exposures) = eigen(gram(if n <= rows { series.view() } else { series.t() }).view())?;
        exposures = exposures.slice(s![.., ..count]).to_owned();
        if n > rows {
            exposures = series.t().dot(&exposures);
        }
        for mut column in exposures.columns_mut() {
            column /= column.dot(&column).sqrt().max(f64::MIN_POSITIVE).copysign(column.sum());
        }
        let specific = if count == n { SPECIFIC_SHARE * variances[n - 1].max(0.0) } else { 0.0 };
        let variances: Array1<f64> = variances[..count].iter().map(|variance| (variance - specific).max(0.0)).collect();
        let common = exposures.mapv(|x| x * x).dot(&variances);
        let total = series.mapv(|x| x * x).sum_axis(Axis(0));
        let specific = (0..n).map(|i| (total[i] - common[i]).max(0.0) + extra[i]).collect();
        Risk::factor(component_names(count), exposures, Array2::from_diag(&variances), specific)
    }
}

pub(crate) fn component_names(count: usize) -> Vec<String> {
    (1..=count).map(|k| format!("pc{k:02}")).collect()
}

/// Returns scaled so that `series'·series + diag(extra)` is the covariance per period, and so is never indefinite.
///
/// A gap counts as the asset's mean, and the rest of its column is scaled to keep its own variance. An asset with
/// too few returns moves with the average asset, and `extra` lifts its variance to a cautious level.
struct Centred {
    series: Array2<f64>,
    extra: Array1<f64>,
}

impl Centred {
    fn new(returns: ArrayView2<f64>, decay: f64) -> Result<Self> {
        let (rows, n) = returns.dim();
        let weights: Vec<f64> = (0..rows).map(|row| decay.powi((rows - 1 - row) as i32)).collect();
        let mut series = Array2::zeros((rows, n));
        let mut variances = vec![f64::NAN; n];
        for (i, column) in returns.columns().into_iter().enumerate() {
            let known = || column.iter().zip(&weights).enumerate().filter(|(_, (r, _))| !r.is_nan());
            let total: f64 = known().map(|(_, (_, w))| w).sum();
            // With equal weights this is T − 1.
            let freedom = total - known().map(|(_, (_, w))| w * w).sum::<f64>() / total;
            if known().count() >= fewest_returns(rows) && freedom > 0.0 {
                let mean = known().map(|(_, (r, w))| r * w).sum::<f64>() / total;
                known().for_each(|(row, (r, w))| series[[row, i]] = (r - mean) * (w / freedom).sqrt());
                variances[i] = series.column(i).dot(&series.column(i));
            }
        }
        let seasoned = variances.iter().filter(|variance| !variance.is_nan()).count();
        if seasoned == 0 {
            bail!(
                "no asset has enough past returns to estimate risk; check that returns.parquet uses the same \
                 identifiers"
            );
        }
        let average = series.sum_axis(Axis(1)) / seasoned as f64;
        let lift = (quantile(&variances, CAUTIOUS_QUANTILE) - average.dot(&average)).max(0.0);
        (0..n).filter(|&i| variances[i].is_nan()).for_each(|i| series.column_mut(i).assign(&average));
        Ok(Self {
            series,
            extra: variances.iter().map(|variance| if variance.is_nan() { lift } else { 0.0 }).collect(),
        })
    }
}

/// `(1 − s)·S + s·μ·I` with `S = X'X/T`, `μ = tr(S)/n` and `s = min(1, Σ_t |x_t·x_t' − S|² / (T²·|S − μI|²))`.
fn ledoit_wolf(series: &Array2<f64>) -> Array2<f64> {
    let (rows, n) = (series.nrows() as f64, series.ncols() as f64);
    let mut covariance = gram(series.view()) * ((rows - 1.0) / rows);
    let (mean, square) = (covariance.diag().sum() / n, covariance.iter().map(|x| x * x).sum::<f64>());
    let fourth: f64 = series.rows().into_iter().map(|row| ((rows - 1.0) * row.dot(&row)).powi(2)).sum();
    let (noise, distance) = ((fourth / rows - square) / rows, square - n * mean * mean);
    let shrinkage = if distance > 0.0 { (noise / distance).clamp(0.0, 1.0) } else { 0.0 };
    covariance *= 1.0 - shrinkage;
    covariance.diag_mut().mapv_inplace(|variance| variance + shrinkage * mean);
    covariance
}

/// The nearest positive semi-definite matrix, and the change as a share of the matrix's Frobenius norm.
pub(crate) fn repair(covariance: &Array2<f64>) -> Result<(Array2<f64>, f64)> {
    let (values, vectors) = eigen(covariance.view())?;
    let norm = |keep: fn(f64) -> f64| values.iter().map(|&value| keep(value).powi(2)).sum::<f64>().sqrt();
    let root = vectors * values.iter().map(|value| value.max(0.0).sqrt()).collect::<Array1<f64>>();
    Ok((gram(root.t()), norm(|value| value.min(0.0)) / norm(|value| value)))
}
