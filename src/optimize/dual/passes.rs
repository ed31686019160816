//! The outer loop: evaluate the bound, choose a working set, smooth the dual around the last answer, and maximise that.

use super::bound::{Evaluation, evaluate};
use super::lagrangian::Dual;
use super::newton::Pass;
use super::point::Point;
use crate::optimize::settings::{passes, working_set};
use crate::separable::Separable;

#[derive(Debug, Clone, Copy)]
pub(in crate::optimize) struct Outcome {
    /// The bound at the best prices seen. It is above the form's ceiling only if that proves the problem impossible.
    pub bound: f64,
    /// The bound at the final prices, which reduced costs are added to.
    pub final_bound: f64,
    /// Whether the final mixes keep every row.
    pub keeps_rows: bool,
}

impl Dual<'_> {
    /// Moves `point` to the maximum, from wherever it is.
    pub fn maximise(&self, point: &mut Point) -> Outcome {
        self.adopt(point);
        let (typical, accuracy, needed) = (self.form.typical, self.precision.accuracy, self.final_residual());
        let mut smoothing = self.precision.smoothing;
        let mut radius = smoothing.max(passes::LEAST_FIRST_RADIUS);
        let (mut bound, mut residual, mut wanted) = (f64::NEG_INFINITY, f64::INFINITY, 0.0);
        let (mut done, mut stalls) = (0, 0);
        loop {
            let (pricings, unit) = (self.pricings(point.theta()), typical.price_unit(point.theta()));
            let seen = evaluate(self, &pricings, point);
            bound = bound.max(seen.bound);
            stalls = if residual <= wanted { 0 } else { stalls + 1 };

            let is_cut_off = self.is_cut_off(&seen);
            let has_converged = residual <= needed && seen.gap <= accuracy * unit;
            let is_stuck = done == passes::MOST || stalls > passes::MOST_STALLS || !seen.bound.is_finite();
            if has_converged || is_cut_off || is_stuck || self.interrupt.is_due() {
                let is_strained =
                    pricings.iter().zip(&point.prices).any(|(pricing, &price)| pricing.is_strained(price));
                return Outcome {
                    bound: if is_cut_off { bound } else { bound.min(self.form.extremes.ceiling) },
                    final_bound: seen.bound,
                    keeps_rows: residual <= needed.max(passes::NEARLY_FEASIBLE) && !is_strained && !is_cut_off,
                };
            }

            if residual <= wanted && seen.outside_gap <= passes::OUTSIDE_SHARE * seen.gap {
                smoothing = (smoothing * passes::SMOOTHING_DECAY).max(passes::LEAST_SMOOTHING);
            }
            let is_nearly_there =
                seen.gap <= passes::NEARLY_ACCURATE * accuracy * unit || smoothing <= passes::NEARLY_SHARP;
            wanted = if is_nearly_there { needed } else { smoothing.max(needed) };
            let (softness, curvature) = (smoothing * unit * typical.weight, smoothing * unit / typical.weight);
            let live = working_set(self.form, point, &seen.entry_costs, working_set::REACH * softness);
            let pass = Pass { dual: self, pricings: &pricings, live: &live, softness, curvature };
            residual = pass.maximise(point, wanted, &mut radius);
            done += 1;
        }
    }

    /// Fits a point of another dual to this one's limits and risk.
    pub(super) fn adopt(&self, point: &mut Point) {
        for (pricing, price) in self.pricings(1.0).iter().zip(&mut point.prices) {
            *price = price.clamp(pricing.limits.lower, pricing.limits.upper);
        }
        point.factor_prices.resize(self.risk.model.width, 0.0);
        point.mixes.iter_mut().for_each(|mix| mix.load_risk(self.risk));
    }

    fn final_residual(&self) -> f64 {
        let (least, most) = passes::RESIDUALS;
        match self.is_exact {
            true => passes::EXACT_RESIDUAL,
            false => (passes::RESIDUAL_PER_ACCURACY * self.precision.accuracy).clamp(least, most),
        }
    }

    /// Against the ceiling the bound is a proof of infeasibility, which must survive the check's tolerance.
    fn is_cut_off(&self, seen: &Evaluation) -> bool {
        let margin = if self.cutoff == self.form.extremes.ceiling { seen.tolerated } else { 0.0 };
        seen.bound - margin > self.cutoff
    }
}

/// The places of the mixes that Newton's method works on: all but those that are out and far from coming in.
fn working_set(form: &Separable, point: &Point, entry_costs: &[f64], reach: f64) -> Vec<usize> {
    let is_in = |&place: &usize| point.mixes[place].out_share(form) != Some(1.0);
    let (mut live, mut waiting): (Vec<usize>, Vec<usize>) = (0..point.mixes.len()).partition(is_in);
    let names = (1.0 / form.typical.weight) as usize;
    let near = waiting.iter().filter(|&&place| entry_costs[place] < reach).count();
    let most = working_set::MOST + working_set::MOST_PER_NAME * names + live.len() / 2;
    // There must be assets enough to fill a portfolio, with half as many again to choose from.
    let fewest = (names + names / 2).saturating_sub(live.len());
    let admitted = (near + working_set::SPARE).min(most).max(fewest);
    if admitted < waiting.len() {
        waiting.select_nth_unstable_by(admitted, |&a, &b| entry_costs[a].total_cmp(&entry_costs[b]).then(a.cmp(&b)));
        waiting.truncate(admitted);
    }
    live.extend(waiting);
    live.sort_unstable();
    live
}
