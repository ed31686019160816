//! Newton's method on the smoothed dual, which is concave and piecewise nearly quadratic.

use std::cell::Cell;

use super::block::{Block, Totals};
use super::curvature::{Curvature, NOWHERE};
use super::dual::{Row, State, Task};
use super::program::{CUT, PIECE_ROWS, VARIANCE};
use super::slot::PerRow;
use crate::model::limits::Range;
use crate::numeric::kernels::{LANES, add_scaled, dot, vectorised};
use crate::numeric::lanes::{Lanes, Real};
use crate::numeric::matrix::Triangle;

/// After this many steps the working set is chosen again.
const MOST_STEPS: usize = 15;

/// A row whose price may move in this step.
#[derive(Debug, Clone, Copy)]
struct Mover {
    row: usize,
    /// The bound that the price leans on while it stays within `room`.
    target: f64,
    room: Range,
}

/// Buffers that a thread's solves reuse. Nothing in them outlives a pass.
#[derive(Default)]
struct Newton {
    blocks: Vec<Block>,
    curvature: Curvature,
    reduced: Triangle,
    movers: Vec<Mover>,
    activity: Vec<f64>,
    exposure: Vec<f64>,
    step: Vec<f64>,
    price_step: Vec<f64>,
    factor_step: Vec<f64>,
    trial_prices: Vec<f64>,
    trial_factors: Vec<f64>,
}

thread_local! {
    static BUFFERS: Cell<Option<Box<Newton>>> = const { Cell::new(None) };
}

/// The smoothed dual at one point of a line, and its slope there.
#[derive(Debug, Clone, Copy)]
struct Probe {
    at: f64,
    value: f64,
    slope: f64,
}

/// One pass: Newton steps with the working set and the smoothing fixed.
pub(super) struct Pass<'a> {
    pub task: &'a Task<'a>,
    pub rows: &'a [Row],
    /// The slots of the working set.
    pub live: &'a [usize],
    pub softness: f64,
    pub curvature: f64,
}

impl Pass<'_> {
    /// Moves the prices until no row is off by more than `wanted` typical sizes, and gives the residual reached.
    /// `radius` is how far a step may go where the dual is flat, in typical prices.
    pub fn maximise(&self, state: &mut State, wanted: f64, radius: &mut f64) -> f64 {
        let mut newton = BUFFERS.take().unwrap_or_default();
        let residual = iterate(&mut newton, self, state, wanted, radius);
        BUFFERS.set(Some(newton));
        residual
    }
}

vectorised!(
    fn iterate(newton: &mut Newton, pass: &Pass, state: &mut State, wanted: f64, radius: &mut f64) -> f64 {
        let task = pass.task;
        newton.begin(pass, state);
        let (mut value, mut steps) = (probe(newton, pass, state, 0.0).value, 0);
        let residual = loop {
            let residual = survey(newton, pass, state);
            if residual <= wanted || steps == MOST_STEPS || (steps >= 3 && value > task.cutoff) {
                break residual;
            }
            let slope = direct(newton, pass, state, residual / *radius);
            if !(slope > 0.0 && slope.is_finite()) {
                break residual;
            }
            for (k, &place) in pass.live.iter().enumerate() {
                newton.blocks[k / LANES].price_step.0[k % LANES] =
                    task.linear_price(state.slots[place].asset, &newton.price_step, &newton.factor_step);
            }
            let found = line_search(newton, pass, state, Probe { at: 0.0, value, slope });
            for block in &mut newton.blocks[..pass.live.len().div_ceil(LANES)] {
                block.own.price = block.own.price + Lanes::of(found.at) * block.price_step;
            }
            std::mem::swap(&mut state.prices, &mut newton.trial_prices);
            std::mem::swap(&mut state.factor_prices, &mut newton.trial_factors);
            *radius =
                (*radius * if found.at == 1.0 { 4.0 } else { (2.0 * found.at).clamp(0.1, 1.0) }).clamp(1e-8, 1e12);
            (value, steps) = (found.value, steps + 1);
        };
        for (k, &place) in pass.live.iter().enumerate() {
            newton.blocks[k / LANES].unpack(k, task.program, &mut state.slots[place]);
        }
        residual
    }
);

impl Newton {
    #[inline(always)]
    fn begin(&mut self, pass: &Pass, state: &State) {
        self.blocks.resize_with(self.blocks.len().max(pass.live.len().div_ceil(LANES)), Block::default);
        for (block, places) in self.blocks.iter_mut().zip(pass.live.chunks(LANES)) {
            block.pack(
                pass.task.program,
                places.iter().map(|&place| &state.slots[place]),
                state.theta(),
                pass.curvature,
            );
        }
        let sizes = [pass.rows.len(), pass.rows.len(), state.factor_prices.len()];
        for (buffer, size) in [&mut self.activity, &mut self.price_step, &mut self.factor_step].into_iter().zip(sizes) {
            buffer.clear();
            buffer.resize(size, 0.0);
        }
        self.movers.clear();
    }

    /// An active-set method on the rows alone, once the factors are eliminated: go towards the model's maximum, and
    /// stop each price that meets the end of its room.
    #[inline(always)]
    fn row_steps(&mut self, state: &State, factors: usize) -> Vec<f64> {
        let (count, schur) =
            (self.movers.len(), |k: usize, l: usize| self.curvature.matrix.get(factors + k, factors + l));
        let (mut moved, mut more, mut free) = (vec![0.0; count], vec![0.0; count], (0..count).collect::<Vec<usize>>());
        let room = |k: usize, up: bool| {
            let Mover { row, room, .. } = self.movers[k];
            (if up { room.upper } else { room.lower }) - state.prices[row]
        };
        while !free.is_empty() {
            self.reduced.reset(free.len());
            for (a, &k) in free.iter().enumerate() {
                self.reduced.row_mut(a).iter_mut().zip(&free[..=a]).for_each(|(entry, &l)| *entry = schur(k, l));
                more[a] = self.step[factors + k]
                    - (0..count).filter(|&l| moved[l] != 0.0).map(|l| schur(k, l) * moved[l]).sum::<f64>();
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
        moved
    }
}

vectorised!(
    /// Lets every live asset respond at `at` along the step.
    fn probe(newton: &mut Newton, pass: &Pass, state: &State, at: f64) -> Probe {
        let Newton { trial_prices, trial_factors, price_step, factor_step, movers, .. } = newton;
        trial_prices.clone_from(&state.prices);
        for mover in movers.iter() {
            // Rounding must not carry a price past its rest, nor stop it a hair short.
            let (price, step) = (&mut trial_prices[mover.row], price_step[mover.row]);
            let end = [mover.room.lower, mover.room.upper].into_iter().find(|&end| at == 1.0 && end - *price == step);
            *price = end.unwrap_or((*price + at * step).max(mover.room.lower).min(mover.room.upper));
        }
        trial_factors.clone_from(&state.factor_prices);
        add_scaled(trial_factors, at, factor_step);
        let (task, mut totals) = (pass.task, Totals::default());
        let prices: PerRow<Lanes> = std::array::from_fn(|row| Lanes::of(trial_prices[row]));
        for block in &mut newton.blocks[..pass.live.len().div_ceil(LANES)] {
            block.respond(at, &prices, pass.softness, &mut totals);
        }
        let (mut activity, twice_theta) = (totals.activity.map(Lanes::sum), 2.0 * trial_prices[VARIANCE]);
        activity[VARIANCE] += task.risk.base + dot(trial_factors, trial_factors) / (twice_theta * twice_theta);
        newton.activity[..PIECE_ROWS].copy_from_slice(&activity);
        let of_rows: f64 = movers
            .iter()
            .map(|mover| price_step[mover.row] * (activity.get(mover.row).unwrap_or(&0.0) - mover.target))
            .sum();
        let of_factors = dot(factor_step, &task.risk.centre) + dot(factor_step, trial_factors) / twice_theta;
        Probe {
            at,
            value: totals.cost.sum() + task.common_value(pass.rows, trial_prices, trial_factors),
            slope: totals.slope.sum() + of_rows - of_factors,
        }
    }
);

vectorised!(
    /// Completes the activities, picks the rows whose price may move, and gives the largest scaled residual.
    fn survey(newton: &mut Newton, pass: &Pass, state: &State) -> f64 {
        let (task, theta) = (pass.task, state.theta());
        let Newton { activity, exposure, movers, blocks, .. } = newton;
        activity[PIECE_ROWS..].fill(0.0);
        exposure.clear();
        exposure.extend(
            task.risk.centre.iter().zip(&state.factor_prices).map(|(centre, price)| -centre - price / (2.0 * theta)),
        );
        let (model, mut cut_activity) = (&*task.risk.model, 0.0);
        for (block, places) in blocks.iter().zip(pass.live.chunks(LANES)) {
            for (&weight, &place) in block.weight.0.iter().zip(places).filter(|(weight, _)| **weight != 0.0) {
                let asset = state.slots[place].asset;
                add_scaled(exposure, weight, model.row(asset));
                task.program
                    .entries(asset)
                    .iter()
                    .for_each(|&(row, coefficient)| activity[row] += coefficient * weight);
                cut_activity += task.cut.map_or(0.0, |(cut, _)| cut.coefficients[asset] * weight);
            }
        }
        activity[CUT] = cut_activity;
        let mut residual = (dot(exposure, exposure) / pass.rows[VARIANCE].activity_unit).sqrt();
        movers.clear();
        for (row, (Row { rest, limits, range, activity_unit, .. }, &price)) in
            pass.rows.iter().zip(&state.prices).enumerate()
        {
            let activity = activity[row];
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
            movers.push(Mover { row, target, room });
        }
        residual
    }
);

vectorised!(
    /// The step that maximises the quadratic model while each price stays on its side of rest. Gives its slope.
    fn direct(newton: &mut Newton, pass: &Pass, state: &mut State, damping: f64) -> f64 {
        let (task, factors, prices) = (pass.task, pass.task.risk.model.factors, state.piece_prices());
        let curvature = &mut newton.curvature;
        curvature.places.clear();
        curvature.places.resize(pass.rows.len(), NOWHERE);
        newton.movers.iter().enumerate().for_each(|(place, mover)| curvature.places[mover.row] = factors + place);
        curvature.begin(factors + newton.movers.len());
        for (block, places) in newton.blocks.iter().zip(pass.live.chunks(LANES)) {
            for (lane, &place) in places.iter().enumerate().filter(|&(lane, _)| block.responds(lane)) {
                block.unpack(lane, task.program, &mut state.slots[place]);
                curvature.add(task, &state.slots[place], &prices, block.pull.0[lane % LANES], pass.softness);
            }
        }
        curvature.finish(task, state);
        newton.step.clear();
        newton.step.extend(&newton.exposure[..factors]);
        for (place, mover) in (factors..).zip(&newton.movers) {
            let row = &pass.rows[mover.row];
            curvature.matrix.add(place, place, damping * row.activity_unit / row.price_unit);
            newton.step.push(newton.activity[mover.row] - mover.target);
        }
        curvature.matrix.factor(factors);
        curvature.matrix.forward(&mut newton.step, factors);
        let moved = newton.row_steps(state, factors);
        newton.step[factors..].copy_from_slice(&moved);
        newton.curvature.matrix.backward(&mut newton.step, factors);
        newton.factor_step[..factors].copy_from_slice(&newton.step[..factors]);
        newton.price_step.fill(0.0);
        let mut slope = dot(&newton.factor_step, &newton.exposure);
        for (mover, step) in newton.movers.iter().zip(moved) {
            newton.price_step[mover.row] = step;
            slope += step * (newton.activity[mover.row] - mover.target);
        }
        slope
    }
);

/// Finds a point near the maximum along the step, and leaves the assets' responses at it.
fn line_search(newton: &mut Newton, pass: &Pass, state: &State, start: Probe) -> Probe {
    let noise = 1e-14 * (start.value.abs() + pass.task.program.price_unit(state.theta()));
    let (mut low, mut high) = (start, probe(newton, pass, state, 1.0));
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
        let found =
            probe(newton, pass, state, low.at + width * if share.is_nan() { 0.5 } else { share.clamp(0.01, 0.99) });
        if gained(&found) && found.slope.abs() <= 0.6 * start.slope {
            return found;
        }
        *(if found.slope > 0.0 { &mut low } else { &mut high }) = found;
    }
    probe(newton, pass, state, low.at)
}
