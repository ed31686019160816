//! The Lagrangian dual of the convex hull of the pieces.
//!
//! With a price `y_j` on each row, `θ` on variance and `u` on the factor exposures,
//!
//! `D = constant + Σ_i min over pieces of cost_i − u'centre − |u|²/4θ + θ·base − Σ_j (y_j − rest_j)·bound_j`,
//!
//! where `rest` is 1 for `θ` and 0 otherwise, and `bound` is the row's upper bound above `rest` and its lower bound
//! below. `D` is a lower bound at *any* prices, so it is always evaluated exactly, and no tolerance of the search for
//! good prices enters it. That search is Newton's method on a smoothed `D` whose smoothing is re-centred and
//! reduced in passes: an augmented Lagrangian method.

use super::newton::Pass;
use super::program::{BUDGET, CUT, FIRST_BAND, NAMES, OVERLAP, Program, TRADES, VARIANCE};
use super::risk_view::RiskView;
use super::slot::{PerRow, Slot, each};
use crate::model::TOLERANCE;
use crate::model::limits::Range;
use crate::numeric::deadline::Deadline;
use crate::numeric::kernels::{dot, vectorised};

/// In an elastic solve no price exceeds this many typical ones, so a broken limit is a penalty and not a dead end.
const ELASTIC: f64 = 2000.0;

const LEAST_SMOOTHING: f64 = 1e-6;
const MOST_PASSES: usize = 40;

/// `Σ coefficients_i·w_i ≥ level`, which implies the tracking-error floor.
#[derive(Debug, Clone)]
pub(super) struct Cut {
    pub coefficients: Vec<f64>,
    pub level: f64,
}

/// Prices, and the assets' answers to them. An asset without a slot is out.
#[derive(Debug, Clone)]
pub(super) struct State {
    pub prices: Vec<f64>,
    pub factor_prices: Vec<f64>,
    pub slots: Vec<Slot>,
}

/// One solve.
#[derive(Clone, Copy)]
pub(super) struct Task<'a> {
    pub program: &'a Program<'a>,
    pub risk: &'a RiskView<'a>,
    /// With a cut, variance has this small weight instead of 1: on the floor it is constant anyway.
    pub cut: Option<(&'a Cut, f64)>,
    pub elastic: bool,
    /// The charge per unit of overlap beyond the limit in an elastic solve, if it is to be mild.
    pub overlap_charge: f64,
    /// Whether the weights will be used as they are, and so must keep the rows to rounding.
    pub precise: bool,
    /// Stop once the bound is above this.
    pub cutoff: f64,
    /// The duality gap to reach, and the first pass's smoothing, both relative to typical sizes.
    pub accuracy: f64,
    pub smoothing: f64,
    pub deadline: Deadline,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Solved {
    /// `D` at the best prices seen, less a margin for rounding.
    pub bound: f64,
    /// The same at the final prices, which reduced costs are added to.
    pub last_bound: f64,
    /// Whether the final mix keeps every row.
    pub feasible: bool,
}

/// A row's price: where it rests, how far it may go, the row's range, and the sizes typical of price and activity.
#[derive(Debug, Clone, Copy)]
pub(super) struct Row {
    pub rest: f64,
    pub limits: Range,
    pub range: Range,
    pub price_unit: f64,
    pub activity_unit: f64,
}

impl Row {
    /// The bound that `price` leans on, times its distance from rest.
    #[inline(always)]
    pub fn charge(&self, price: f64) -> f64 {
        if price == self.rest {
            0.0
        } else {
            (price - self.rest) * if price > self.rest { self.range.upper } else { self.range.lower }
        }
    }
}

impl State {
    /// Every piece of every asset allowed, at prices that make about the right number of assets attractive.
    pub fn root(program: &Program, risk: &RiskView) -> Self {
        let terms = program.problem.terms();
        let slot = |asset: usize| Slot::new(program, asset, (1 << program.pieces(asset).len()) - 1, terms[asset].held);
        let mut prices = vec![0.0; program.ranges.len()];
        prices[VARIANCE] = (0.2 * program.balance()).min((0.05 * program.balance()).max(1.0));
        let rewards: Vec<f64> = terms.iter().map(|terms| terms.reward - 0.5 * terms.penalty).collect();
        prices[BUDGET] =
            crate::numeric::stats::quantile(&rewards, 1.0 - 1.0 / (program.typical_weight * terms.len() as f64));
        let slots =
            (0..terms.len()).map(slot).filter(|slot| slot.allowed > 1 || !program.may_be_out(slot.asset)).collect();
        Self { prices, factor_prices: vec![0.0; risk.model.width], slots }
    }

    pub fn theta(&self) -> f64 {
        self.prices[VARIANCE]
    }

    #[inline(always)]
    pub fn piece_prices(&self) -> PerRow {
        std::array::from_fn(|row| self.prices[row])
    }

    pub fn weights(&self, assets: usize) -> Vec<f64> {
        let mut weights = vec![0.0; assets];
        self.slots.iter().for_each(|slot| weights[slot.asset] = slot.weight);
        weights
    }

    /// The factor prices that fit `weights` under another view of risk.
    pub fn reprice_factors(&mut self, risk: &RiskView, weights: &[f64]) {
        let theta = self.theta();
        self.factor_prices = risk
            .model
            .exposure(weights)
            .iter()
            .zip(&risk.centre)
            .map(|(own, centre)| 2.0 * theta * (own - centre))
            .collect();
    }
}

impl<'a> Task<'a> {
    pub fn new(program: &'a Program, risk: &'a RiskView, deadline: Deadline) -> Self {
        Self {
            program,
            risk,
            cut: None,
            elastic: false,
            overlap_charge: f64::INFINITY,
            precise: false,
            cutoff: program.ceiling,
            accuracy: 1e-8,
            smoothing: 1.0,
            deadline,
        }
    }

    pub fn elastic(self) -> Self {
        Self { elastic: true, cutoff: f64::INFINITY, ..self }
    }

    /// The least weight on variance. At 0 the dual has a kink that Newton's method cannot cross.
    pub fn least_theta(&self) -> f64 {
        match self.cut {
            Some((_, weight)) => weight,
            None if self.program.floor > 0.0 && self.program.balance() > 0.0 => {
                (1e-4 * self.program.balance()).clamp(1e-30, 1e-2)
            }
            None => 1.0,
        }
    }

    pub fn rows(&self, theta: f64) -> Vec<Row> {
        let program = self.program;
        let (unit, weight) = (program.price_unit(theta), program.typical_weight);
        let most_theta = if self.elastic { 0.1 * ELASTIC * program.balance().max(1.0) } else { f64::INFINITY };
        let most = if self.elastic { ELASTIC * program.price_unit(1.0) } else { f64::INFINITY };
        let row = |(row, &range): (usize, &Range)| {
            let range = match (row, self.cut) {
                (CUT, Some((cut, _))) => Range::new(Some(cut.level), None),
                // The check's tolerance is absolute, so a band on large numbers is aimed at from slightly inside.
                (FIRST_BAND.., _)
                    if self.precise
                        && program.band_scales[row - FIRST_BAND] > 10.0
                        && range.upper - range.lower > 1e-8 =>
                {
                    Range { lower: range.lower + 1e-9, upper: range.upper - 1e-9 }
                }
                _ => range,
            };
            let size = if row == NAMES || row == TRADES { weight } else { 1.0 };
            let most = if row == OVERLAP { most.min(self.overlap_charge) } else { most };
            let side = |bound: f64, most: f64| if bound.is_finite() { most } else { 0.0 };
            let limits = Range { lower: -side(range.lower, most * size), upper: side(range.upper, most * size) };
            if row != VARIANCE {
                return Row { rest: 0.0, limits, range, price_unit: unit * size, activity_unit: weight / size };
            }
            let rest = self.cut.map_or(1.0, |(_, weight)| weight);
            let limits = Range { lower: self.least_theta(), upper: rest + side(range.upper, most_theta) };
            let activity_unit = program.typical_variance * weight * weight;
            Row { rest, limits, range, price_unit: unit * weight / activity_unit, activity_unit }
        };
        program.ranges.iter().enumerate().map(row).collect()
    }

    /// What one unit of an asset's weight costs at these prices, before its reward.
    #[inline(always)]
    pub fn linear_price(&self, asset: usize, prices: &[f64], factor_prices: &[f64]) -> f64 {
        let rows: f64 = self.program.entries(asset).iter().map(|&(row, coefficient)| coefficient * prices[row]).sum();
        rows + dot(factor_prices, self.risk.model.row(asset))
            + self.cut.map_or(0.0, |(cut, _)| cut.coefficients[asset] * prices[CUT])
    }

    /// The part of `D` that belongs to no asset.
    #[inline(always)]
    pub fn common_value(&self, rows: &[Row], prices: &[f64], factor_prices: &[f64]) -> f64 {
        let theta = prices[VARIANCE];
        let risk = theta * self.risk.base
            - dot(factor_prices, &self.risk.centre)
            - dot(factor_prices, factor_prices) / (4.0 * theta);
        self.program.constant + risk - rows.iter().zip(prices).map(|(row, &price)| row.charge(price)).sum::<f64>()
    }

    pub fn solve(&self, state: &mut State) -> Solved {
        let program = self.program;
        for (row, price) in self.rows(1.0).iter().zip(&mut state.prices) {
            *price = price.clamp(row.limits.lower, row.limits.upper);
        }
        state.factor_prices.resize(self.risk.model.width, 0.0);
        state.slots.iter_mut().for_each(|slot| slot.load_risk(self.risk));
        let (mut radius, mut smoothing, mut bound) = (self.smoothing.max(0.05), self.smoothing, f64::NEG_INFINITY);
        let (mut residual, mut wanted, mut stalls) = (f64::INFINITY, 0.0, 0);
        let needed = if self.precise { 2e-9 } else { (100.0 * self.accuracy).clamp(1e-5, 0.01) };
        for pass in 0.. {
            let rows = self.rows(state.theta());
            let unit = program.price_unit(state.theta());
            let audit = audit(self, &rows, state);
            bound = bound.max(audit.bound);
            let balanced = residual <= wanted && audit.outside_gap <= 0.3 * audit.gap;
            let converged = residual <= needed && audit.gap <= self.accuracy * unit;
            // Against the ceiling the bound is a proof of infeasibility, which must survive the check's tolerance.
            let cut_off =
                audit.bound - if self.cutoff == program.ceiling { audit.tolerated } else { 0.0 } > self.cutoff;
            stalls = if residual <= wanted { 0 } else { stalls + 1 };
            if converged
                || cut_off
                || pass == MOST_PASSES
                || stalls > 12
                || self.deadline.passed()
                || !audit.bound.is_finite()
            {
                let strained = rows.iter().zip(&state.prices).any(|(row, &price)| {
                    price != row.rest && (price == row.limits.upper || (price == row.limits.lower && price < 0.0))
                });
                let bound = if cut_off { bound } else { bound.min(program.ceiling) };
                return Solved {
                    bound,
                    last_bound: audit.bound,
                    feasible: residual <= needed.max(1e-3) && !strained && !cut_off,
                };
            }
            if balanced {
                smoothing = (smoothing * 0.15).max(LEAST_SMOOTHING);
            }
            let live = working_set(program, state, &audit.entry_costs, 2.0 * smoothing * unit * program.typical_weight);
            let nearly = audit.gap <= 30.0 * self.accuracy * unit || smoothing <= 1e-3;
            wanted = if nearly { needed } else { smoothing.max(needed) };
            let (softness, curvature) =
                (smoothing * unit * program.typical_weight, smoothing * unit / program.typical_weight);
            residual =
                Pass { task: self, rows: &rows, live: &live, softness, curvature }.maximise(state, wanted, &mut radius);
        }
        unreachable!("the passes are counted")
    }
}

/// The exact dual at a state's prices.
struct Audit {
    bound: f64,
    /// What the bound could lose if every row were off by the check's tolerance.
    tolerated: f64,
    /// How much the mix costs above each asset's best piece, and the part of that from assets that are out.
    gap: f64,
    outside_gap: f64,
    /// For each slot, its cheapest way in, against being out.
    entry_costs: Vec<f64>,
}

vectorised!(
    fn audit(task: &Task, rows: &[Row], state: &mut State) -> Audit {
        let (program, prices, terms) = (task.program, state.piece_prices(), task.program.problem.terms());
        let (mut bound, mut gap, mut outside_gap) =
            (task.common_value(rows, &state.prices, &state.factor_prices), 0.0, 0.0);
        let mut size =
            bound.abs() + rows.iter().zip(&state.prices).map(|(row, &price)| row.charge(price).abs()).sum::<f64>();
        let (mut entry_costs, mut exposed) = (Vec::with_capacity(state.slots.len()), 0.0);
        for slot in &mut state.slots {
            slot.own.price =
                task.linear_price(slot.asset, &state.prices, &state.factor_prices) - terms[slot.asset].reward;
            let pieces = program.pieces(slot.asset);
            let (mut entry, mut out, mut paid) = (f64::INFINITY, f64::INFINITY, 0.0);
            for p in each(slot.allowed) {
                if pieces[p].is_out() {
                    out = 0.0;
                    continue;
                }
                entry = entry.min(slot.own.least_cost(&pieces[p], &prices));
                if slot.shares[p] > 0.0 {
                    paid += slot.shares[p] * slot.own.cost(&pieces[p], slot.weights[p], &prices);
                }
            }
            let least = entry.min(out);
            (bound, size, gap) = (bound + least, size + least.abs(), gap + (paid - least).max(0.0));
            outside_gap -= if out == 0.0 && slot.shares[0] == 1.0 { least } else { 0.0 };
            exposed += if least == 0.0 { 0.0 } else { slot.own.price.abs() };
            entry_costs.push(entry - out);
        }
        let scales = [1.0; FIRST_BAND].iter().chain(&program.band_scales);
        let leaning: f64 = state.prices.iter().zip(scales).skip(1).map(|(price, scale)| price.abs() / scale).sum();
        let cap = if state.theta() > 1.0 {
            2.1 * state.theta() * rows[VARIANCE].range.upper.sqrt().max(TOLERANCE)
        } else {
            0.0
        };
        let margin = 1e-13 * size + state.theta() * task.risk.slack + super::program::TOKEN_WEIGHT * exposed;
        Audit { bound: bound - margin, tolerated: TOLERANCE * (leaning + cap + exposed), gap, outside_gap, entry_costs }
    }
);

/// The slots that Newton's method works on: all but those that are out and far from coming in.
fn working_set(program: &Program, state: &State, entry_costs: &[f64], reach: f64) -> Vec<usize> {
    let is_in = |slot: &Slot| slot.shares[0] != 1.0 || slot.allowed & 1 == 0 || !program.may_be_out(slot.asset);
    let (mut live, mut waiting): (Vec<usize>, Vec<usize>) =
        (0..state.slots.len()).partition(|&place| is_in(&state.slots[place]));
    let names = (1.0 / program.typical_weight) as usize;
    let near = waiting.iter().filter(|&&place| entry_costs[place] < reach).count();
    let admitted = (near + 20).min(30 + 3 * names + live.len() / 2).max((3 * names / 2).saturating_sub(live.len()));
    if admitted < waiting.len() {
        waiting.select_nth_unstable_by(admitted, |&a, &b| entry_costs[a].total_cmp(&entry_costs[b]).then(a.cmp(&b)));
        waiting.truncate(admitted);
    }
    live.extend(waiting);
    live.sort_unstable();
    live
}
