//! A factor model that stands for the true risk, either exactly or from below.

use std::borrow::Cow;
use std::sync::Arc;

use ndarray::Array2;

use super::measure::MeasureView;
use super::split::{split, strongest};
use crate::model::exposures::Exposures;
use crate::model::factors::FactorModel;
use crate::model::risk::{Dense, Form, Split};
use crate::numeric::deadline::Interrupt;
use crate::numeric::kernels::{add_scaled, dot, padded, vectorised};
use crate::optimize::settings::{rounds, split};
use crate::separable::Separable;

/// A new factor must explain this many times the view's own slack, or it would be made of rounding noise.
const ABOVE_SLACK: f64 = 100.0;
/// A pivot must keep this share of its variance, and ten times the matrix's noise, to count as independent.
const LEAST_PIVOT: f64 = 1e-10;

/// `variance(w) = |G'w − centre|² + Σ specific_i·w_i·(w_i − 2·anchor_i) + base`
#[derive(Clone)]
pub(in crate::optimize) struct RiskView<'a> {
    pub model: Cow<'a, FactorModel>,
    pub anchor: Cow<'a, [f64]>,
    pub centre: Vec<f64>,
    pub base: f64,
    /// The true variance of any portfolio is at least this view's minus `slack`.
    pub slack: f64,
    /// The further limits on risk.
    pub measures: Arc<[MeasureView<'a>]>,
    understated: Option<Understated<'a>>,
}

/// The dense covariance of which a view has only a part.
#[derive(Clone)]
struct Understated<'a> {
    dense: &'a Dense,
    /// What was added to its diagonal to make it definite.
    shift: f64,
    /// `(Ω − diag(specific))·b`
    pull: Vec<f64>,
}

impl<'a> RiskView<'a> {
    /// A view that overstates the variance of no portfolio by more than its slack.
    pub fn new(form: &Separable<'a>) -> Self {
        match &form.risk().form {
            _ if form.ignores_variance() => {
                let riskless = FactorModel::new(Array2::zeros((form.size(), 0)).view(), vec![0.0; form.size()]);
                Self::of_model(form, Cow::Owned(riskless))
            }
            Form::Factor { model, .. } => Self::of_model(form, Cow::Borrowed(model)),
            Form::Dense(dense) => {
                Self::of_model(form, Cow::Borrowed(&split(dense).model)).standing_for(form, dense, split(dense))
            }
        }
    }

    /// Whether a tree can afford a factor for every asset.
    pub fn may_be_full_rank(form: &Separable) -> bool {
        let has_few_names = form.typical.weight > rounds::LARGE_POSITION;
        form.size() <= if has_few_names { split::FULL_RANK_FOR_FEW_NAMES } else { split::FULL_RANK_FOR_PROOFS }
    }

    /// A view of a dense covariance whose diagonal has the largest sum by `worth`; none if there is no better one.
    pub fn strongest(form: &Separable<'a>, worth: &[f64], interrupt: Interrupt) -> Option<Self> {
        let (Form::Dense(dense), false) = (&form.risk().form, form.ignores_variance()) else { return None };
        let split = strongest(dense, worth, Self::may_be_full_rank(form), interrupt)?;
        Some(Self::of_model(form, Cow::Owned(split.model.clone())).standing_for(form, dense, &split))
    }

    fn of_model(form: &Separable<'a>, model: Cow<'a, FactorModel>) -> Self {
        let benchmark = form.benchmark();
        let base = model.specific.iter().zip(benchmark).map(|(specific, b)| specific * b * b).sum();
        let measures = form.risks.iter().map(|own| MeasureView::new(form, own)).collect();
        Self {
            centre: model.exposure(benchmark),
            model,
            anchor: benchmark.into(),
            base,
            slack: 0.0,
            measures,
            understated: None,
        }
    }

    fn standing_for(mut self, form: &Separable, dense: &'a Dense, split: &Split) -> Self {
        // |d'Ed| ≤ max|E|·‖d‖₁² for an error E in the entries, and a shift of the diagonal adds shift·‖d‖₂².
        self.slack = split.entry_error * form.extremes.active_sum_squared + split.shift * form.extremes.active_square;
        if !split.exact {
            let mut pull = dense.times(form.benchmark());
            pull.iter_mut().zip(form.benchmark()).zip(&split.model.specific).for_each(|((pull, b), s)| *pull -= s * b);
            self.understated = Some(Understated { dense, shift: split.shift, pull });
        }
        self
    }

    pub fn is_exact(&self) -> bool {
        self.understated.is_none()
    }

    /// The true `Ωd`.
    pub fn marginal_risk(&self, active: &[f64]) -> Vec<f64> {
        match &self.understated {
            // A product skips zeros, and the weights have many more than the active weights.
            Some(Understated { dense, pull, .. })
                if active.iter().zip(&*self.anchor).filter(|(d, b)| **d == -**b).count() > active.len() / 2 =>
            {
                let mut product = dense.times(&Vec::from_iter(active.iter().zip(&*self.anchor).map(|(d, b)| d + b)));
                let of_benchmark =
                    pull.iter().zip(&self.model.specific).zip(&*self.anchor).map(|((pull, s), b)| pull + s * b);
                product.iter_mut().zip(of_benchmark).for_each(|(own, of_benchmark)| *own -= of_benchmark);
                product
            }
            Some(understated) => understated.dense.times(active),
            None => self.model.times(active),
        }
    }

    /// Adds the factor that makes the view exact along `active`, unless the variance missing there is `negligible`.
    ///
    /// With `R` the part of Ω not yet in the view, the new column is `Rd/√(d'Rd)`, which leaves `R` semi-definite.
    pub fn sharpen(&mut self, active: &[f64], negligible: f64) -> bool {
        let Some(Understated { shift, .. }) = self.understated else { return false };
        let mut column = self.marginal_risk(active);
        add_scaled(&mut column, -1.0, &self.model.times(active));
        add_scaled(&mut column, shift, active);
        let missing = dot(&column, active);
        if missing <= negligible.max(ABOVE_SLACK * self.slack) {
            return false;
        }
        let old = &self.model;
        let factors = self.model.factors;
        let loading = |(i, k): (usize, usize)| if k < factors { old.row(i)[k] } else { column[i] / missing.sqrt() };
        let loadings = Array2::from_shape_fn((active.len(), factors + 1), loading);
        self.model = Cow::Owned(FactorModel::new(loadings.view(), old.specific.clone()));
        self.centre = self.model.exposure(&self.anchor);
        true
    }

    /// A view that is exact for portfolios of `support`, and for those with any one of `others` added.
    pub fn exact_on(&self, support: &[usize], others: &[usize]) -> Cow<'_, Self> {
        let Some(Understated { dense, pull, .. }) = &self.understated else { return Cow::Borrowed(self) };
        let mut model = local_factors(dense, &self.model.specific, pull, &self.anchor, support, others);
        let mut anchor = self.anchor.to_vec();
        // What the support's factors leave of an outsider's variance is its own, and is measured from weight 0.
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
            measures: self.measures.clone(),
            understated: None,
        })
    }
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
        let width = padded(support.len() + 1);
        let own = dot(pull, benchmark);
        let mut loadings = vec![0.0; specific.len() * width];
        let (mut pivots, mut row) = (Vec::<usize>::new(), vec![0.0; width]);
        for (place, &i) in support.iter().chain(others).enumerate() {
            row.fill(0.0);
            row[0] = if own > 0.0 { pull[i] / own.sqrt() } else { 0.0 };
            for (k, &j) in (1..).zip(&pivots) {
                let other = &loadings[j * width..][..width];
                row[k] = (dense.row(i)[j] - dot(&row[..padded(k)], other)) / other[k];
            }
            let left = dense.row(i)[i] - specific[i] - dot(&row, &row);
            if place < support.len() && left > LEAST_PIVOT * dense.row(i)[i] + 10.0 * dense.noise {
                pivots.push(i);
                row[pivots.len()] = left.sqrt();
            }
            loadings[i * width..][..width].copy_from_slice(&row);
        }
        FactorModel::of_loadings(Exposures::of_rows(loadings, width, pivots.len() + 1), specific.to_vec())
    }
);

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::random::Rng;
    use crate::optimize::tests::cases::few_names;

    fn variance(view: &RiskView, weights: &[f64]) -> f64 {
        let common: f64 =
            view.model.exposure(weights).iter().zip(&view.centre).map(|(own, centre)| (own - centre).powi(2)).sum();
        let own = (0..weights.len()).map(|i| view.model.specific[i] * weights[i] * (weights[i] - 2.0 * view.anchor[i]));
        common + own.sum::<f64>() + view.base
    }

    #[test]
    fn a_view_never_overstates_and_a_local_one_is_exact_on_its_support() {
        let mut rng = Rng::new(2);
        let mut inexact = 0;
        for seed in 0..12 {
            let problem = few_names(seed).problem;
            let form = Separable::compile(&problem);
            let mut view = RiskView::new(&form);
            inexact += usize::from(!view.is_exact());
            for _ in 0..30 {
                let (support, mut weights) = ([rng.below(20), 20 + rng.below(20)], vec![0.0; problem.size()]);
                (weights[support[0]], weights[support[1]], weights[45]) = (0.5, 0.3, 0.2);
                let truth = problem.variance(&weights);
                assert!(variance(&view, &weights) - view.slack <= truth * (1.0 + 1e-12), "seed {seed}");
                assert!(
                    (variance(&view.exact_on(&support, &[45]), &weights) / truth - 1.0).abs() < 1e-5,
                    "seed {seed}"
                );
                view.sharpen(&problem.active_weights(&weights), 0.0);
            }
        }
        assert!(inexact >= 4);
    }
}
