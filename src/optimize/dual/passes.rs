//! The outer loop: evaluate the bound, choose a working set, smooth the dual around the last answer, and maximise that.

use super::bound::{Evaluation, evaluate};
use super::lagrangian::Dual;
use super::newton::Pass;
use super::point::{Mix, Point};
use super::tangent::Tangent;
use crate::numeric::stats::lowest;
use crate::optimize::settings::{passes, working_set};
use crate::separable::Separable;
use crate::separable::grouping::Span;

#[derive(Debug, Clone, Copy)]
pub(in crate::optimize) struct Maximum {
    /// The bound at the best prices seen. It is above the form's ceiling only if that proves the problem impossible.
    pub bound: f64,
    /// The bound at the final prices, which reduced costs are added to.
    pub final_bound: f64,
    /// Whether the final mixes keep every row.
    pub keeps_rows: bool,
}

impl Dual<'_> {
    /// Moves `point` to the maximum, from wherever it is.
    pub fn maximise(&self, point: &mut Point) -> Maximum {
        self.adopt(point);
        let typical = self.form.typical;
        let accuracy = self.precision.accuracy;
        let needed = self.final_residual();
        let mut smoothing = self.precision.smoothing;
        let mut radius = smoothing.max(passes::LEAST_FIRST_RADIUS);
        let mut bound = f64::NEG_INFINITY;
        let mut residual = f64::INFINITY;
        let mut wanted = 0.0;
        let mut done = 0;
        let mut stalls = 0;
        let mut before = None::<Checkpoint>;
        let mut missed = Vec::new();
        loop {
            let pricings = self.pricings(point.theta());
            let unit = typical.price_unit(point.theta());
            let seen = evaluate(self, &pricings, point);
            // A working set that cannot keep the rows by itself sends the prices far off. Go back, with what it lacked.
            let has_strayed = (bound - seen.bound).min(seen.outside_gap) > working_set::STRAYED * unit;
            if let Some(checkpoint) = before.take().filter(|_| has_strayed) {
                let more = working_set::MISSED + missed.len();
                missed.extend(cheapest(&seen.entry_costs, checkpoint.others(point), more));
                missed.sort_unstable();
                checkpoint.restore(point);
                (radius, residual) = (passes::LEAST_FIRST_RADIUS, f64::INFINITY);
                continue;
            }
            if residual.is_finite() {
                let (fewest, one_in) = working_set::MISSED_KEPT;
                let kept = fewest.max(missed.len() / one_in);
                missed = cheapest(&seen.entry_costs, missed, kept);
                missed.sort_unstable();
            }
            bound = bound.max(seen.bound);
            stalls = if residual <= wanted { 0 } else { stalls + usize::from(residual.is_finite()) };

            let is_cut_off = self.is_cut_off(&seen);
            let has_converged = residual <= needed && seen.gap <= accuracy * unit;
            let is_stuck = done == passes::MOST || stalls > passes::MOST_STALLS || !seen.bound.is_finite();
            if has_converged || is_cut_off || is_stuck || self.interrupt.is_due() {
                let is_strained =
                    pricings.iter().zip(&point.prices).any(|(pricing, &price)| pricing.is_strained(price));
                return Maximum {
                    bound: if is_cut_off { bound } else { bound.min(self.form.extremes.ceiling) },
                    final_bound: seen.bound,
                    keeps_rows: residual <= needed.max(passes::NEARLY_FEASIBLE) && !is_strained && !is_cut_off,
                };
            }

            if residual <= wanted && seen.outside_gap <= passes::OUTSIDE_SHARE * seen.gap {
                smoothing = (smoothing * passes::SMOOTHING_DECAY).max(passes::LEAST_SMOOTHING);
            }
            if done > 0 && residual > passes::LOST.max(wanted) && residual.is_finite() {
                // Newton's method has lost its way, which more smoothing mends.
                smoothing = (smoothing * passes::SMOOTHING_GROWTH).min(passes::MOST_SMOOTHING);
            }
            let is_nearly_there =
                seen.gap <= passes::NEARLY_ACCURATE * accuracy * unit || smoothing <= passes::NEARLY_SHARP;
            wanted = if is_nearly_there { needed } else { smoothing.min(1.0).max(needed) };
            let softness = smoothing * unit * typical.weight;
            let curvature = smoothing * unit / typical.weight;
            let live = working_set(self.form, point, &seen.entry_costs, working_set::REACH * softness, &missed);
            // In a large universe, passes that keep failing most likely lack assets that a row needs.
            let is_starved = self.form.is_large() && stalls >= working_set::STALLS_BEFORE_ALL;
            let live = if is_starved { (0..point.mixes.len()).collect() } else { live };
            let is_worth_keeping = live.len() < point.mixes.len() && seen.outside_gap < working_set::STRAYED * unit;
            before = is_worth_keeping.then(|| Checkpoint::new(point, &live));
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
        point.tangents.iter_mut().zip(self.risk.measures.iter()).for_each(|(tangent, view)| tangent.refresh(view));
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
fn working_set(form: &Separable, point: &Point, entry_costs: &[f64], reach: f64, missed: &[usize]) -> Vec<usize> {
    let is_in = |place: &usize| !point.mixes[*place].is_dormant(form) || missed.binary_search(place).is_ok();
    let (mut live, waiting): (Vec<usize>, Vec<usize>) = (0..point.mixes.len()).partition(is_in);
    let names = form.typical.names() as usize;
    let near = waiting.iter().filter(|&&place| entry_costs[place] < reach).count();
    let most = working_set::MOST + working_set::MOST_PER_NAME * names + live.len() / 2;
    // There must be assets enough to fill a portfolio, with half as many again to choose from.
    let fewest = (names + names / 2).saturating_sub(live.len());
    let admitted = (near + working_set::SPARE).min(most).max(fewest);
    live.extend(cheapest_of_each_group(form, point, entry_costs, &waiting));
    live.extend(cheapest(entry_costs, waiting, admitted));
    live.sort_unstable();
    live.dedup();
    live
}

/// A group that must have some weight, and has no asset in the working set, sends its price far off. Among many groups the
/// cheapest assets overall always leave out some.
fn cheapest_of_each_group(form: &Separable, point: &Point, entry_costs: &[f64], waiting: &[usize]) -> Vec<usize> {
    let needs_weight = |&row: &usize| form.spans[row] != Span::All && form.rows[row].range.lower > 0.0;
    if (0..form.rows.len()).filter(needs_weight).count() < working_set::MANY_GROUPS {
        return Vec::new();
    }
    let mut members = vec![Vec::new(); form.rows.len()];
    for &place in waiting {
        let rows = form.entries(point.mixes[place].asset).iter().map(|&(row, _)| row);
        rows.filter(needs_weight).for_each(|row| members[row].push(place));
    }
    members.into_iter().flat_map(|places| cheapest(entry_costs, places, working_set::OF_EACH_GROUP)).collect()
}

/// The `count` of these places that have the lowest costs, in no order.
fn cheapest(entry_costs: &[f64], places: Vec<usize>, count: usize) -> Vec<usize> {
    lowest(places, count, |place| entry_costs[place])
}

/// All that a pass can change.
struct Checkpoint {
    prices: Vec<f64>,
    factor_prices: Vec<f64>,
    tangents: Vec<Tangent>,
    live: Vec<(usize, Mix)>,
}

impl Checkpoint {
    fn new(point: &Point, live: &[usize]) -> Self {
        let live = live.iter().map(|&place| (place, point.mixes[place].clone())).collect();
        Self {
            prices: point.prices.clone(),
            factor_prices: point.factor_prices.clone(),
            tangents: point.tangents.clone(),
            live,
        }
    }

    /// The places outside the working set.
    fn others(&self, point: &Point) -> Vec<usize> {
        (0..point.mixes.len()).filter(|place| self.live.binary_search_by_key(place, |(own, _)| *own).is_err()).collect()
    }

    fn restore(self, point: &mut Point) {
        (point.prices, point.factor_prices) = (self.prices, self.factor_prices);
        point.tangents = self.tangents;
        self.live.into_iter().for_each(|(place, mix)| point.mixes[place] = mix);
    }
}
