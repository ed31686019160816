//! The covariance Ω of annual returns, dense or in factor form.

use std::sync::{Arc, OnceLock};

use ndarray::{Array2, ArrayView2, Axis};

use super::LARGEST_INPUT;
use super::exposures::Exposures;
use super::factors::FactorModel;
use crate::error::{Result, bail};
use crate::numeric::kernels::{add_scaled, dot, padded, vectorised};
use crate::numeric::matrix;

/// An eigenvalue counts as rounding noise down to minus this share of the mean variance.
const EIGENVALUE_NOISE: f64 = 1e-4;

/// The most assets of a full covariance, whose size grows with their square.
pub(crate) const MOST_DENSE_ASSETS: usize = 10_000;

/// A risk model. A factor model is never expanded to n × n.
#[derive(Debug, Clone)]
pub struct Risk {
    pub(crate) form: Form,
    /// The diagonal of Ω.
    variances: Vec<f64>,
}

#[derive(Debug, Clone)]
pub(crate) enum Form {
    Dense(Dense),
    Factor { named: NamedFactors, model: FactorModel },
}

/// Ω in full, with rows padded for the kernels.
#[derive(Debug, Clone)]
pub(crate) struct Dense {
    values: Array2<f64>,
    /// `Ω + noise·I` is positive definite. It covers eigenvalues that rounding pushed below zero.
    pub noise: f64,
    /// Found on first use, and shared by every later solve.
    pub split: OnceLock<Split>,
}

/// A dense Ω as a factor model that overstates it by little: for any active weights,
/// `d'Ωd ≥ d'(GG' + diag(specific))d − entry_error·‖d‖₁² − shift·‖d‖₂²`.
#[derive(Debug, Clone)]
pub(crate) struct Split {
    pub model: FactorModel,
    /// The largest error in any entry.
    pub entry_error: f64,
    /// What was added to the diagonal to make the matrix definite.
    pub shift: f64,
    /// Whether the model also never understates it by more than that.
    pub exact: bool,
}

/// A factor model as the user gave it: `Ω = B F B' + diag(specific)`.
#[derive(Debug, Clone)]
pub(crate) struct NamedFactors {
    pub names: Vec<String>,
    pub exposures: Arc<Exposures>,
    pub covariance: Array2<f64>,
}

impl Risk {
    /// A full covariance matrix, which may be singular. `labels` name its rows in errors.
    pub fn dense(covariance: Array2<f64>, labels: &[String]) -> Result<Self> {
        let noise = check_covariance(covariance.view(), labels)?;
        let n = labels.len();
        let mut values = Array2::zeros((n, padded(n)));
        values.slice_mut(ndarray::s![.., ..n]).assign(&covariance);
        let dense = Dense { values, noise, split: OnceLock::new() };
        Ok(Self { form: Form::Dense(dense), variances: covariance.diag().to_vec() })
    }

    /// `Ω = exposures · covariance · exposures' + diag(specific)`, with a row of exposures per asset.
    pub fn factor(
        names: Vec<String>,
        exposures: Array2<f64>,
        covariance: Array2<f64>,
        specific: Vec<f64>,
    ) -> Result<Self> {
        Self::of_factors(
            NamedFactors { names, exposures: Exposures::of_matrix(exposures.view()).into(), covariance },
            specific,
        )
    }

    pub(crate) fn of_factors(named: NamedFactors, specific: Vec<f64>) -> Result<Self> {
        let NamedFactors { names, exposures, covariance } = &named;
        check_covariance(covariance.view(), names)?;
        if exposures.assets() != specific.len() || exposures.factors().len() != names.len() {
            bail!("the exposures need a row per asset and a column per factor");
        }
        let is_sensible = exposures.values().chain(specific.iter().copied()).all(|v| v.abs() <= LARGEST_INPUT);
        if !is_sensible || specific.iter().any(|&v| v < 0.0) {
            bail!("exposures and specific variances must be numbers of a sensible size, and no variance negative");
        }
        let model = FactorModel::of_exposures(exposures, covariance.view(), specific)?;
        Ok(Self { variances: model.variances(), form: Form::Factor { named, model } })
    }

    /// The model of the assets at these places, which have these labels.
    pub(crate) fn of_assets(&self, places: &[usize], labels: &[String]) -> Result<Self> {
        match &self.form {
            _ if places.iter().copied().eq(0..self.assets()) => Ok(self.clone()),
            Form::Dense(dense) => Self::dense(dense.matrix().select(Axis(0), places).select(Axis(1), places), labels),
            Form::Factor { named, model } => {
                let exposures = named.exposures.to_matrix().select(Axis(0), places);
                let specific = places.iter().map(|&place| model.specific[place]).collect();
                Self::factor(named.names.clone(), exposures, named.covariance.clone(), specific)
            }
        }
    }

    /// The number of assets.
    pub fn assets(&self) -> usize {
        self.variances.len()
    }

    /// `Ωx`
    pub fn times(&self, x: &[f64]) -> Vec<f64> {
        match &self.form {
            Form::Dense(dense) => dense.times(x),
            Form::Factor { model, .. } => model.times(x),
        }
    }

    /// `x'Ωx`
    pub fn variance(&self, x: &[f64]) -> f64 {
        match &self.form {
            Form::Dense(dense) => dot(x, &dense.times(x)),
            Form::Factor { model, .. } => model.variance(x),
        }
    }

    /// The diagonal of Ω.
    pub fn asset_variances(&self) -> Vec<f64> {
        self.variances.clone()
    }

    pub(crate) fn named_factors(&self) -> Option<&NamedFactors> {
        match &self.form {
            Form::Dense(_) => None,
            Form::Factor { named, .. } => Some(named),
        }
    }
}

impl Dense {
    pub fn matrix(&self) -> ArrayView2<'_, f64> {
        self.values.slice(ndarray::s![.., ..self.values.nrows()])
    }

    /// Row `i`, padded.
    #[inline(always)]
    pub fn row(&self, i: usize) -> &[f64] {
        let width = self.values.ncols();
        &self.values.as_slice().expect("built in row order")[i * width..][..width]
    }

    pub fn times(&self, x: &[f64]) -> Vec<f64> {
        let mut product = combine_rows(self.values.as_slice().expect("built in row order"), self.values.ncols(), x);
        product.truncate(x.len());
        product
    }
}

vectorised!(
    /// `Σ x_i·row_i`
    fn combine_rows(rows: &[f64], width: usize, x: &[f64]) -> Vec<f64> {
        let mut sum = vec![0.0; width];
        for (row, &x) in rows.chunks_exact(width).zip(x) {
            if x != 0.0 {
                add_scaled(&mut sum, x, row);
            }
        }
        sum
    }
);

/// Checks that a matrix is a covariance, and returns a small shift of the diagonal that makes it positive definite.
pub(crate) fn check_covariance(covariance: ArrayView2<f64>, labels: &[String]) -> Result<f64> {
    let n = labels.len();
    if covariance.dim() != (n, n) {
        bail!("the covariance must be {n} × {n}, not {} × {}", covariance.nrows(), covariance.ncols());
    }
    for ((i, j), &value) in covariance.indexed_iter() {
        if value.is_nan() || value.abs() > LARGEST_INPUT || (i == j && value < 0.0) {
            bail!(
                "the covariance of {} and {} is {value:e}; give a number of a sensible size, and no negative variance",
                labels[i],
                labels[j]
            );
        }
        if j < i && (value - covariance[[j, i]]).abs() > 1e-12 * (covariance[[i, i]] + covariance[[j, j]]) {
            bail!("the covariance of {} and {} differs between the triangles; make it symmetric", labels[i], labels[j]);
        }
    }
    let typical = covariance.diag().mean().unwrap_or(0.0).max(1e-100);
    let mut culprit = 0;
    for share in [1e-12, 1e-10, 1e-8, 1e-6, 1e-5, EIGENVALUE_NOISE] {
        match matrix::cholesky(covariance, |_| share * typical) {
            Ok(_) => return Ok(share * typical),
            Err(row) => culprit = row,
        }
    }
    let smallest = matrix::eigen(covariance)?.0[n - 1];
    bail!(
        "the covariance is not positive semi-definite: its smallest eigenvalue is {smallest:.3e} against a mean \
         variance of {typical:.3e}, and it first fails at {}; correct those entries or estimate it again",
        labels[culprit]
    )
}

/// A covariance as it is gathered from entries in either triangle, a mix, or both.
pub(crate) struct Triangles<'a> {
    labels: &'a [String],
    /// NaN where no entry was given.
    values: Array2<f64>,
}

impl<'a> Triangles<'a> {
    pub fn new(labels: &'a [String]) -> Self {
        Self { labels, values: Array2::from_elem((labels.len(), labels.len()), f64::NAN) }
    }

    #[inline]
    pub fn set(&mut self, i: usize, j: usize, value: f64) -> Result<()> {
        let (row, column) = (&self.labels[i], &self.labels[j]);
        if !value.is_finite() {
            bail!("the covariance of {row} and {column} is missing, NaN or infinite; fill it in");
        }
        if !std::mem::replace(&mut self.values[[i, j]], value).is_nan() {
            bail!("the covariance of {row} and {column} has duplicate rows; keep one");
        }
        Ok(())
    }

    pub fn without_variance(&self) -> Vec<usize> {
        (0..self.labels.len()).filter(|&i| self.values[[i, i]].is_nan()).collect()
    }

    /// The symmetric matrix, and the number of pairs that were not given and are 0.
    /// The two triangles may differ by rounding.
    pub fn finish(mut self) -> Result<(Array2<f64>, usize)> {
        let mut absent = 0;
        for i in 0..self.labels.len() {
            for j in 0..i {
                let (a, b) = (self.values[[i, j]], self.values[[j, i]]);
                if (a - b).abs() > 1e-5 * (self.values[[i, i]] * self.values[[j, j]]).abs().sqrt() {
                    let (row, column) = (&self.labels[i], &self.labels[j]);
                    bail!(
                        "the covariance of {row} and {column} is {a} in one triangle and {b} in the other; make it \
                         symmetric"
                    );
                }
                absent += usize::from(a.is_nan() && b.is_nan());
                // `min` and `max` pass over NaN, so one triangle alone gives its own value.
                let value = (a.min(b) + a.max(b)) / 2.0;
                self.values[[i, j]] = if value.is_nan() { 0.0 } else { value };
                self.values[[j, i]] = self.values[[i, j]];
            }
        }
        Ok((self.values, absent))
    }
}
