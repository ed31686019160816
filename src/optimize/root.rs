//! The relaxation of a whole problem.

use super::dual::{Dual, Maximum, Point};
use super::risk::RiskView;
use super::settings::{Precision, split};
use crate::model::TOLERANCE;
use crate::numeric::deadline::Interrupt;
use crate::numeric::kernels::dot;
use crate::separable::Separable;
use crate::separable::row::BUDGET;

pub(super) struct Root<'a> {
    pub risk: RiskView<'a>,
    pub point: Point,
    pub maximum: Maximum,
}

impl<'a> Root<'a> {
    /// None if the problem is proved impossible.
    pub fn solve(form: &Separable<'a>, interrupt: Interrupt) -> Option<Self> {
        if (0..form.size()).any(|asset| form.pieces(asset).is_empty()) || is_floor_out_of_reach(form) {
            return None;
        }
        Self::under(form, RiskView::new(form), split::FACTORS_TO_TELL, interrupt)
    }

    /// The same relaxation under a better split of a dense covariance; none if there is none.
    ///
    /// An asset's diagonal raises the bound by the variance of its weight over its pieces. If the split `is_weighted`,
    /// half of the diagonal's worth follows the root of that, and half stays even for the nodes below.
    pub fn stronger(&self, form: &Separable<'a>, is_weighted: bool, interrupt: Interrupt) -> Option<Self> {
        let mut spreads = vec![0.0; form.size()];
        for mix in self.point.mixes.iter().filter(|_| is_weighted) {
            let square: f64 = mix.mixed().iter().map(|piece| mix.shares[piece] * mix.weights[piece].powi(2)).sum();
            spreads[mix.asset] = (square - mix.weight.powi(2)).max(0.0).sqrt();
        }
        let mean_spread = crate::numeric::stats::mean(&spreads).max(f64::MIN_POSITIVE);
        let worth: Vec<f64> = spreads.iter().map(|spread| 1.0 + spread / mean_spread).collect();
        Self::under(form, RiskView::strongest(form, &worth, interrupt)?, split::MOST_FACTORS, interrupt)
            .filter(|root| root.maximum.bound > self.maximum.bound || (root.risk.is_exact() && !self.risk.is_exact()))
    }

    /// Up to `patience` factors are added even where they are not enough to close the gap.
    fn under(form: &Separable<'a>, mut risk: RiskView<'a>, patience: usize, interrupt: Interrupt) -> Option<Self> {
        let mut point = Point::cold(form, &risk);
        let mut smoothing = if form.is_large() { Precision::LARGE_ROOT } else { Precision::ROOT }.smoothing;
        // A view that understates a dense covariance gains a factor wherever the relaxation exploits that.
        while !risk.is_exact() && risk.model.factors < split::MOST_FACTORS && !interrupt.is_due() {
            let maximum =
                Dual::new(form, &risk, interrupt).at(Precision { smoothing, ..Precision::SKETCH }).maximise(&mut point);
            let negligible = split::NEGLIGIBLE_FACTOR * form.typical.price_unit(point.theta()) / point.theta();
            let active = form.judge().active_weights(&point.weights(form.size()));
            let is_hopeless = risk.model.factors >= patience
                && risk.model.variance(&active)
                    < (1.0 - split::HOPELESS_SHARE) * dot(&active, &risk.marginal_risk(&active));
            if maximum.bound > form.extremes.ceiling || is_hopeless || !risk.sharpen(&active, negligible) {
                break;
            }
            smoothing = Precision::WARM_SMOOTHING;
        }
        let mut maximum =
            Dual::new(form, &risk, interrupt).at(Precision { smoothing, ..Precision::ROOT }).maximise(&mut point);
        maximum.bound = maximum.bound.max(bound_without_prices(form));
        (maximum.bound <= form.extremes.ceiling).then_some(Self { risk, point, maximum })
    }
}

/// Where every unit of weight costs the same and trading nothing, no portfolio can beat the floor itself. The dual
/// only approaches that as the weight on variance goes to 0.
fn bound_without_prices(form: &Separable) -> f64 {
    let ways_in = || (0..form.size()).flat_map(|asset| form.pieces(asset)).filter(|piece| !piece.is_out());
    let (Some(first), true) = (ways_in().next(), form.typical.price == 0.0) else { return f64::NEG_INFINITY };
    if ways_in().any(|piece| piece.cost != first.cost || piece.cost.constant != 0.0) {
        return f64::NEG_INFINITY;
    }
    let budget = form.rows[BUDGET].hard_range();
    let of_weights =
        if first.cost.slope == 0.0 { 0.0 } else { first.cost.at(budget.lower).min(first.cost.at(budget.upper)) };
    form.risk_weight * form.floor().powi(2) + form.constant + of_weights
}

/// In the norm of Ω, `‖w − b‖ ≤ Σ w_i·‖e_i − b‖` for weights of 0 or more that sum to 1, and filling the riskiest
/// assets first maximises the right side.
fn is_floor_out_of_reach(form: &Separable) -> bool {
    /// Far more than the tolerances on the weights and on the floor can add.
    const MARGIN: f64 = 1e-5;
    let budget = form.rows[BUDGET].hard_range();
    if form.floor() == 0.0
        || form.has_a_soft_floor()
        || (budget.lower, budget.upper) != (1.0, 1.0)
        || form.assets.iter().any(|asset| asset.hull.lower < 0.0)
    {
        return false;
    }
    let pull = form.risk().times(form.benchmark());
    let own = dot(&pull, form.benchmark());
    let distance = |i: usize| (form.variances[i] - 2.0 * pull[i] + own).max(0.0).sqrt();
    let mut assets: Vec<(f64, f64)> =
        (0..form.size()).map(|i| (distance(i), form.assets[i].hull.upper.max(0.0) + TOLERANCE)).collect();
    assets.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut reach = 0.0;
    let mut left = 1.0 + TOLERANCE;
    for (distance, room) in assets {
        reach += distance * room.min(left);
        left -= room.min(left);
    }
    reach + MARGIN < form.floor()
}
