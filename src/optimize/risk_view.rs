//! Risk as the dual sees it: a few factors and a diagonal.

use std::borrow::Cow;

use super::split::split;
use crate::model::problem::Problem;
use crate::model::risk::{Dense, FactorModel, Form};
use crate::numeric::kernels::{add_scaled, dot, padded, vectorised};

/// `variance(w) = |G'w − centre|² + Σ specific_i·w_i·(w_i − 2·anchor_i) + base`
#[derive(Clone)]
pub(super) struct RiskView<'a> {
    pub model: Cow<'a, FactorModel>,
    pub anchor: Cow<'a, [f64]>,
    pub centre: Vec<f64>,
    pub base: f64,
    /// The true variance is at least this view's minus `slack`.
    pub slack: f64,
    /// For a view that understates a dense covariance: that covariance, and `(Ω − diag(specific))·b`.
    understated: Option<(&'a Dense, Vec<f64>)>,
}

impl<'a> RiskView<'a> {
    /// A view that never overstates the variance of any portfolio.
    pub fn new(problem: &'a Problem) -> Self {
        let benchmark = problem.market().benchmark();
        let (model, slack, understated) = match &problem.market().risk().form {
            Form::Factor { model, .. } => (model, 0.0, None),
            Form::Dense(dense) => {
                let split = split(dense);
                (
                    &split.model,
                    split.slack,
                    (!split.exact).then(|| (dense, common_times(dense, &split.model, benchmark))),
                )
            }
        };
        let base = model.specific.iter().zip(benchmark).map(|(specific, b)| specific * b * b).sum();
        Self {
            centre: model.exposure(benchmark),
            model: Cow::Borrowed(model),
            anchor: benchmark.into(),
            base,
            slack,
            understated,
        }
    }

    pub fn is_exact(&self) -> bool {
        self.understated.is_none()
    }

    /// The true `Ωd`.
    pub fn marginal_risk(&self, problem: &Problem, active: &[f64]) -> Vec<f64> {
        if self.is_exact() { self.model.times(active) } else { problem.market().risk().times(active) }
    }

    /// Adds the factor that makes the view exact along `active`, and gives the variance that was missing there.
    ///
    /// With `R` the part of Ω not yet in the view, the new column is `Rd/√(d'Rd)`, which leaves `R` semi-definite.
    pub fn sharpen(&mut self, active: &[f64], negligible: f64) -> f64 {
        let Some((dense, _)) = self.understated else { return 0.0 };
        let shift = self.slack / 2.1;
        let mut column = dense.times(active);
        add_scaled(&mut column, -1.0, &self.model.times(active));
        add_scaled(&mut column, shift, active);
        let missing = dot(&column, active);
        if missing <= negligible.max(100.0 * self.slack) {
            return 0.0;
        }
        let (old, factors) = (&self.model, self.model.factors);
        let loadings = ndarray::Array2::from_shape_fn((active.len(), factors + 1), |(i, k)| {
            if k < factors { old.row(i)[k] } else { column[i] / missing.sqrt() }
        });
        self.model = Cow::Owned(FactorModel::new(loadings.view(), old.specific.clone()));
        self.centre = self.model.exposure(&self.anchor);
        missing
    }

    /// A view that is exact for portfolios of `support`, and for those with any one of `others` added.
    pub fn exact_on(&self, support: &[usize], others: &[usize]) -> Cow<'_, Self> {
        let Some((dense, pull)) = &self.understated else { return Cow::Borrowed(self) };
        let (mut model, mut anchor) =
            (local_factors(dense, &self.model.specific, pull, &self.anchor, support, others), self.anchor.to_vec());
        for &i in others {
            let unexplained = (dense.row(i)[i] - model.specific[i] - dot(model.row(i), model.row(i))).max(0.0);
            anchor[i] *= model.specific[i] / (model.specific[i] + unexplained).max(f64::MIN_POSITIVE);
            model.specific[i] += unexplained;
        }
        let mut centre = vec![0.0; model.width];
        centre[0] = dot(pull, &self.anchor).max(0.0).sqrt();
        Cow::Owned(Self {
            model: Cow::Owned(model),
            anchor: anchor.into(),
            centre,
            base: self.base,
            slack: 0.0,
            understated: None,
        })
    }
}

fn common_times(dense: &Dense, model: &FactorModel, x: &[f64]) -> Vec<f64> {
    dense.times(x).iter().zip(x).zip(&model.specific).map(|((total, x), specific)| total - specific * x).collect()
}

vectorised!(
    /// Cholesky columns of `Ω − diag(specific)`, pivoted on the benchmark and then on `support`.
    fn local_factors(
        dense: &Dense,
        specific: &[f64],
        pull: &[f64],
        benchmark: &[f64],
        support: &[usize],
        others: &[usize],
    ) -> FactorModel {
        let (width, own) = (padded(support.len() + 1), dot(pull, benchmark));
        let mut loadings = vec![0.0; specific.len() * width];
        let (mut pivots, mut row): (Vec<usize>, _) = (Vec::new(), vec![0.0; width]);
        for (place, &i) in support.iter().chain(others).enumerate() {
            row.fill(0.0);
            row[0] = if own > 0.0 { pull[i] / own.sqrt() } else { 0.0 };
            for (k, &j) in (1..).zip(&pivots) {
                let other = &loadings[j * width..][..width];
                row[k] = (dense.row(i)[j] - dot(&row[..padded(k)], other)) / other[k];
            }
            let left = dense.row(i)[i] - specific[i] - dot(&row, &row);
            if place < support.len() && left > 1e-10 * dense.row(i)[i] + 10.0 * dense.noise {
                pivots.push(i);
                row[pivots.len()] = left.sqrt();
            }
            loadings[i * width..][..width].copy_from_slice(&row);
        }
        FactorModel { factors: pivots.len() + 1, width, loadings, specific: specific.to_vec() }
    }
);
