//! Newton's method on the smoothed dual, which is concave and piecewise nearly quadratic.

use super::dual::{Row, State, Task};
use super::program::{CUT, PIECE_ROWS, VARIANCE};
use super::slot::{PiecePrices, Slot, each};
use crate::model::limits::Range;
use crate::numeric::kernels::{add_scaled, dot, padded, vectorised};
use crate::numeric::matrix::Triangle;

/// After this many steps the working set is chosen again.
const MOST_STEPS: usize = 15;

pub(super) const NOWHERE: usize = usize::MAX;

/// A row whose price may move in this step.
#[derive(Debug, Clone, Copy)]
struct Mover {
    row: usize,
    /// The bound that the price leans on while it stays within `room`.
    target: f64,
    room: Range,
}

/// Buffers that one solve reuses.
#[derive(Default)]
pub(super) struct Newton {
    hessian: Triangle,
    reduced: Triangle,
    movers: Vec<Mover>,
    /// For each row, its place in the Hessian.
    places: Vec<usize>,
    activity: Vec<f64>,
    exposure: Vec<f64>,
    step: Vec<f64>,
    price_step: Vec<f64>,
    factor_step: Vec<f64>,
    trial_prices: Vec<f64>,
    trial_factors: Vec<f64>,
    /// How far a step may go where the dual is flat, in typical prices.
    radius: f64,
}

/// The smoothed dual at one point of a line, and its slope there.
#[derive(Debug, Clone, Copy)]
struct Probe {
    at: f64,
    value: f64,
    slope: f64,
}

/// What stays fixed during one pass.
struct Pass<'a> {
    task: &'a Task<'a>,
    rows: &'a [Row],
    live: &'a [usize],
    softness: f64,
}

impl Newton {
    /// Moves the prices until no row is off by more than `wanted` typical sizes, and gives the residual reached.
    pub fn maximise(
        &mut self,
        task: &Task,
        rows: &[Row],
        state: &mut State,
        live: &[usize],
        softness: f64,
        wanted: f64,
    ) -> f64 {
        iterate(self, &Pass { task, rows, live, softness }, state, wanted)
    }

    /// Lets every live asset respond at `at` along the step.
    #[inline(always)]
    fn probe(&mut self, pass: &Pass, state: &mut State, at: f64) -> Probe {
        self.trial_prices.clone_from(&state.prices);
        for mover in &self.movers {
            // Rounding must not carry a price past its rest, nor stop it a hair short.
            let (price, step) = (&mut self.trial_prices[mover.row], self.price_step[mover.row]);
            let end = [mover.room.lower, mover.room.upper].into_iter().find(|&end| at == 1.0 && end - *price == step);
            *price = end.unwrap_or((*price + at * step).max(mover.room.lower).min(mover.room.upper));
        }
        self.trial_factors.clone_from(&state.factor_prices);
        add_scaled(&mut self.trial_factors, at, &self.factor_step);
        let (task, prices): (_, PiecePrices) = (pass.task, std::array::from_fn(|row| self.trial_prices[row]));
        let (mut value, mut slope) = (task.common_value(pass.rows, &self.trial_prices, &self.trial_factors), 0.0);
        let mut activity = [0.0; PIECE_ROWS];
        for &place in pass.live {
            let slot = &mut state.slots[place];
            let pieces = task.program.pieces(slot.asset);
            value += slot.respond(pieces, slot.price + at * slot.price_step, &prices, pass.softness);
            slope += slot.weight * slot.price_step;
            for p in each(slot.allowed).filter(|&p| slot.shares[p] > 0.0 && !pieces[p].is_out()) {
                let own = slot.activity(&pieces[p], slot.weights[p]);
                activity.iter_mut().zip(own).for_each(|(sum, own)| *sum += slot.shares[p] * own);
            }
        }
        let twice_theta = 2.0 * prices[VARIANCE];
        activity[VARIANCE] +=
            task.risk.base + dot(&self.trial_factors, &self.trial_factors) / (twice_theta * twice_theta);
        self.activity[..PIECE_ROWS].copy_from_slice(&activity);
        slope -= dot(&self.factor_step, &task.risk.centre) + dot(&self.factor_step, &self.trial_factors) / twice_theta;
        for mover in &self.movers {
            slope += self.price_step[mover.row] * (activity.get(mover.row).unwrap_or(&0.0) - mover.target);
        }
        Probe { at, value, slope }
    }

    /// Completes the activities, picks the rows whose price may move, and gives the largest scaled residual.
    #[inline(always)]
    fn survey(&mut self, pass: &Pass, state: &State) -> f64 {
        let (task, theta) = (pass.task, state.theta());
        self.activity[PIECE_ROWS..].fill(0.0);
        self.exposure.clear();
        self.exposure.extend(
            task.risk.centre.iter().zip(&state.factor_prices).map(|(centre, price)| -centre - price / (2.0 * theta)),
        );
        for slot in pass.live.iter().map(|&place| &state.slots[place]).filter(|slot| slot.weight != 0.0) {
            add_scaled(&mut self.exposure, slot.weight, task.risk.model.row(slot.asset));
            task.program
                .entries(slot.asset)
                .iter()
                .for_each(|&(row, coefficient)| self.activity[row] += coefficient * slot.weight);
            self.activity[CUT] += task.cut.map_or(0.0, |(cut, _)| cut.coefficients[slot.asset] * slot.weight);
        }
        let mut residual = (dot(&self.exposure, &self.exposure) / pass.rows[VARIANCE].activity_unit).sqrt();
        self.movers.clear();
        for (row, (Row { rest, limits, range, activity_unit, .. }, &price)) in
            pass.rows.iter().zip(&state.prices).enumerate()
        {
            let activity = self.activity[row];
            let (target, mut room) = if range.lower == range.upper {
                (range.upper, *limits)
            } else if price > *rest || (price == *rest && activity > range.upper) {
                (range.upper, Range { lower: *rest, ..*limits })
            } else if price < *rest || activity < range.lower {
                (range.lower, Range { upper: *rest, ..*limits })
            } else {
                continue;
            };
            if (price >= room.upper && activity >= target) || (price <= room.lower && activity <= target) {
                continue;
            }
            if row == VARIANCE {
                room = Range { lower: room.lower.max(theta / 5.0), upper: room.upper.min(theta * 5.0) };
            }
            residual = residual.max((activity - target).abs() / activity_unit);
            self.movers.push(Mover { row, target, room });
        }
        residual
    }

    /// The step that maximises the quadratic model while each price stays on its side of rest. Gives its slope.
    #[inline(always)]
    fn direct(&mut self, pass: &Pass, state: &State, residual: f64) -> f64 {
        let (factors, count) = (pass.task.risk.model.factors, self.movers.len());
        self.places.clear();
        self.places.resize(pass.rows.len(), NOWHERE);
        self.movers.iter().enumerate().for_each(|(place, mover)| self.places[mover.row] = factors + place);
        let slots = pass.live.iter().map(|&place| &state.slots[place]);
        curvature(&mut self.hessian, pass.task, state, slots, &self.places, factors + count, pass.softness);
        self.step.clear();
        self.step.extend(&self.exposure[..factors]);
        for (place, mover) in (factors..).zip(&self.movers) {
            let row = &pass.rows[mover.row];
            self.hessian.add(place, place, residual / self.radius * row.activity_unit / row.price_unit);
            self.step.push(self.activity[mover.row] - mover.target);
        }
        self.hessian.factor(factors);
        self.hessian.forward(&mut self.step, factors);

        // An active-set method on the rows alone: go towards the model's maximum, and stop each price that meets its end.
        let (mut moved, mut free) = (vec![0.0; count], (0..count).collect::<Vec<usize>>());
        let room = |k: usize, up: bool| if up { self.movers[k].room.upper } else { self.movers[k].room.lower } - state.prices[self.movers[k].row];
        while !free.is_empty() {
            self.reduced.reset(free.len());
            let mut more = vec![0.0; free.len()];
            for (a, &k) in free.iter().enumerate() {
                free[..=a]
                    .iter()
                    .enumerate()
                    .for_each(|(b, &l)| self.reduced.add(a, b, self.hessian.get(factors + k, factors + l)));
                more[a] = self.step[factors + k]
                    - (0..count).map(|l| self.hessian.get(factors + k, factors + l) * moved[l]).sum::<f64>();
            }
            self.reduced.factor(free.len());
            self.reduced.forward(&mut more, free.len());
            self.reduced.backward(&mut more, free.len());
            let share = |a: usize| {
                if more[a] == 0.0 { f64::INFINITY } else { (room(free[a], more[a] > 0.0) - moved[free[a]]) / more[a] }
            };
            let (blocked, share) =
                (0..free.len()).map(|a| (a, share(a))).min_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or((0, 1.0));
            free.iter().zip(&more).for_each(|(&k, more)| moved[k] += share.clamp(0.0, 1.0) * more);
            if share >= 1.0 {
                break;
            }
            moved[free[blocked]] = room(free[blocked], more[blocked] > 0.0);
            free.remove(blocked);
        }
        self.step[factors..].copy_from_slice(&moved);
        self.hessian.backward(&mut self.step, factors);
        self.factor_step[..factors].copy_from_slice(&self.step[..factors]);
        self.price_step.fill(0.0);
        self.movers.iter().zip(&moved).for_each(|(mover, &step)| self.price_step[mover.row] = step);
        dot(&self.factor_step, &self.exposure)
            + self.movers.iter().zip(&moved).map(|(m, step)| step * (self.activity[m.row] - m.target)).sum::<f64>()
    }

    /// Finds a point near the maximum along the step, and leaves the assets' responses at it.
    #[inline(always)]
    fn line_search(&mut self, pass: &Pass, state: &mut State, start: Probe) -> Probe {
        let noise = 1e-14 * (start.value.abs() + pass.task.program.price_unit(state.theta()));
        let (mut low, mut high) = (start, self.probe(pass, state, 1.0));
        let gained =
            |probe: &Probe| probe.slope >= 0.0 || probe.value - start.value >= 0.1 * probe.at * start.slope - noise;
        if gained(&high) && high.slope >= -start.slope {
            return high;
        }
        for attempt in 0..24 {
            // A secant suits a smooth stretch; where the tangents meet suits a sharp bend.
            let width = high.at - low.at;
            let share = match attempt % 2 == 0 && width * start.slope > 100.0 * noise {
                true => ((high.value - low.value) / width - high.slope) / (low.slope - high.slope),
                false => low.slope / (low.slope - high.slope),
            };
            let probe =
                self.probe(pass, state, low.at + width * if share.is_nan() { 0.5 } else { share.clamp(0.01, 0.99) });
            if gained(&probe) && probe.slope.abs() <= 0.6 * start.slope {
                return probe;
            }
            *(if probe.slope > 0.0 { &mut low } else { &mut high }) = probe;
        }
        self.probe(pass, state, low.at)
    }
}

vectorised! {
    fn iterate(newton: &mut Newton, pass: &Pass, state: &mut State, wanted: f64) -> f64 {
        let task = pass.task;
        newton.activity.resize(pass.rows.len(), 0.0);
        newton.price_step.resize(pass.rows.len(), 0.0);
        newton.factor_step.resize(task.risk.model.width, 0.0);
        newton.radius = if newton.radius == 0.0 { task.smoothing.max(0.05) } else { newton.radius };
        newton.movers.clear();
        let mut value = newton.probe(pass, state, 0.0).value;
        for steps in 0.. {
            let residual = newton.survey(pass, state);
            if residual <= wanted || steps == MOST_STEPS || (steps >= 3 && value > task.cutoff) {
                return residual;
            }
            let slope = newton.direct(pass, state, residual);
            if !(slope > 0.0 && slope.is_finite()) {
                newton.factor_step.fill(0.0);
                return residual;
            }
            for &place in pass.live {
                let slot = &mut state.slots[place];
                slot.price_step = task.linear_price(slot.asset, &newton.price_step, &newton.factor_step);
            }
            let found = newton.line_search(pass, state, Probe { at: 0.0, value, slope });
            value = found.value;
            for &place in pass.live {
                state.slots[place].price += found.at * state.slots[place].price_step;
            }
            std::mem::swap(&mut state.prices, &mut newton.trial_prices);
            std::mem::swap(&mut state.factor_prices, &mut newton.trial_factors);
            newton.radius = (newton.radius * if found.at == 1.0 { 4.0 } else { (2.0 * found.at).clamp(0.1, 1.0) }).clamp(1e-8, 1e12);
        }
        unreachable!("the steps are counted")
    }
}

/// Minus the dual's Hessian over the factors and the rows that have a place.
#[inline(always)]
pub(super) fn curvature<'a>(
    hessian: &mut Triangle,
    task: &Task,
    state: &State,
    slots: impl Iterator<Item = &'a Slot>,
    places: &[usize],
    size: usize,
    softness: f64,
) {
    let (model, prices, theta) = (&*task.risk.model, state.piece_prices(), state.theta());
    hessian.reset(size);
    let mut linear: Vec<(usize, f64)> = Vec::with_capacity(16);
    for slot in slots {
        let Some(response) = slot.sensitivity(task.program.pieces(slot.asset), &prices, softness) else { continue };
        let (loadings, own) = (&model.row(slot.asset)[..padded(model.factors)], response[0][0]);
        for (k, &loading) in loadings[..model.factors].iter().enumerate() {
            add_scaled(&mut hessian.row_mut(k)[..padded(k + 1)], own * loading, loadings);
        }
        let cut = task.cut.map(|(cut, _)| (CUT, cut.coefficients[slot.asset]));
        linear.clear();
        linear.extend(
            task.program
                .entries(slot.asset)
                .iter()
                .copied()
                .chain(cut)
                .map(|(row, a)| (places[row], a))
                .filter(|entry| entry.0 != NOWHERE),
        );
        for (count, &(place, a)) in linear.iter().enumerate() {
            add_scaled(&mut hessian.row_mut(place)[..loadings.len()], own * a, loadings);
            linear[..=count].iter().for_each(|&(other, b)| hessian.add(place, other, own * a * b));
        }
        for row in (0..PIECE_ROWS).filter(|&row| places[row] != NOWHERE) {
            let response = &response[row + 1];
            add_scaled(&mut hessian.row_mut(places[row])[..loadings.len()], response[0], loadings);
            linear.iter().for_each(|&(other, b)| hessian.add(places[row], other, response[0] * b));
            (0..=row)
                .filter(|&other| places[other] != NOWHERE)
                .for_each(|other| hessian.add(places[row], places[other], response[other + 1]));
        }
    }
    // The term −|u|²/4θ.
    for (k, &price) in state.factor_prices[..model.factors].iter().enumerate() {
        hessian.add(k, k, 0.5 / theta);
        if places[VARIANCE] != NOWHERE {
            hessian.add(places[VARIANCE], k, -0.5 * price / (theta * theta));
            hessian.add(places[VARIANCE], places[VARIANCE], 0.5 * (price / theta).powi(2) / theta);
        }
    }
}
