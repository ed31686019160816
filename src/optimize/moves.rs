//! Estimates what adding, dropping or swapping assets would do, once all other weights have adjusted.
//!
//! A move changes the rows' activities by `δ`. Its cost is its reduced cost at today's prices, plus `½·δ'H⁻¹δ` for
//! the others to absorb `δ`, where `H` is the dual's curvature without the asset that leaves. That is exact as long
//! as no limit starts or stops binding. With `H = LL'` and vectors taken through `L⁻¹`, a pair costs one dot product.

use super::curvature::{Curvature, NOWHERE};
use super::dual::{Row, State, Task};
use super::program::{BUDGET, NAMES, OVERLAP, Piece, TRADES, TURNOVER, VARIANCE};
use super::slot::{Asset, PerRow, Slot};
use crate::numeric::kernels::{LANES, dot, padded, vectorised};
use crate::numeric::lanes::{Lanes, Real};

/// The rows in which a change is not proportional to the weight moved. They come last in `L`, and so stay last.
const TAIL: [usize; 3] = [TURNOVER, OVERLAP, VARIANCE];

/// One asset going to another piece.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Change {
    pub asset: usize,
    pub piece: usize,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Estimate {
    pub cost: f64,
    pub changes: [Option<Change>; 2],
}

/// Half a move. Its `δ` is `direction·(w − from) + offset`, where `w` is the new weight.
#[derive(Clone, Copy, Default)]
struct Half<T = f64> {
    own: Asset<T>,
    piece: Piece<T>,
    from: T,
    /// The asset's cost and activity where it is now.
    cost: T,
    activity: PerRow<T>,
    /// `|direction|²`, and the last three entries of `direction` and `offset`.
    square: T,
    tail: [T; 3],
    offset: [T; 3],
}

impl Half<Lanes> {
    #[inline(always)]
    fn set(&mut self, lane: usize, half: &Half) {
        self.own.set(lane, &half.own);
        self.piece.set(lane, &half.piece);
        let lanes = [&mut self.from, &mut self.cost, &mut self.square]
            .into_iter()
            .chain(&mut self.activity)
            .chain(&mut self.tail)
            .chain(&mut self.offset);
        let values =
            [half.from, half.cost, half.square].into_iter().chain(half.activity).chain(half.tail).chain(half.offset);
        lanes.zip(values).for_each(|(lanes, value)| lanes.0[lane % LANES] = value);
    }
}

/// An asset going to a fixed weight.
#[derive(Default)]
struct Leaving {
    change: Option<Change>,
    half: Half,
    direction: Vec<f64>,
    /// `1/(curvature − |direction|²)` for an asset that absorbs changes now, and no longer will.
    leverage: f64,
}

#[inline(always)]
fn dot3<T: Real>(a: &[T; 3], b: &[T; 3]) -> T {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

struct Geometry<'a> {
    task: &'a Task<'a>,
    prices: PerRow,
    curvature: Curvature,
    /// For each row of the pieces that no free weight can answer: its activity now, and the row.
    rigid: Vec<(usize, f64, Row)>,
}

impl<'a> Geometry<'a> {
    #[inline(always)]
    fn new(task: &'a Task, state: &State, held: &[Slot], least_curvature: f64) -> Self {
        let (prices, rows) = (state.piece_prices(), task.rows(state.theta()));
        // Almost any move meets a band that is narrower than a position.
        let is_narrow = |row: usize| {
            row >= BUDGET && rows[row].range.upper - rows[row].range.lower < 0.5 * task.program.typical_weight
        };
        let binds = |row: usize| {
            is_narrow(row) || (state.prices[row] != rows[row].rest && rows[row].limits.slack(state.prices[row]) > 0.0)
        };
        let (mut curvature, mut size) = (Curvature::default(), task.risk.model.factors);
        curvature.places = vec![NOWHERE; rows.len()];
        for row in (BUDGET..rows.len()).filter(|&row| binds(row)).chain(TAIL) {
            curvature.places[row] = if binds(row) { size } else { NOWHERE };
            size += 1;
        }
        curvature.begin(size);
        held.iter().for_each(|slot| curvature.add(task, slot, &prices, pull(slot, &prices, least_curvature), 1.0));
        curvature.finish(task, state);
        (size - 3..size)
            .filter(|place| !curvature.places.contains(place))
            .for_each(|place| curvature.matrix.add(place, place, 1.0));
        // Assets at a bound come free after a small change of price, so no row is as stiff as it looks.
        for (row, &place) in rows.iter().zip(&curvature.places).filter(|(_, place)| **place != NOWHERE) {
            curvature.matrix.add(place, place, 0.3 * row.activity_unit / row.price_unit);
        }
        curvature.matrix.factor(size);
        let total = |row: usize| {
            held.iter()
                .map(|slot| {
                    slot.own.activity(&task.program.pieces(slot.asset)[slot.likeliest(slot.allowed)], slot.weight)[row]
                })
                .sum()
        };
        let rigid = [OVERLAP, NAMES, TRADES]
            .into_iter()
            .filter(|&row| curvature.places[row] == NOWHERE && rows[row].limits.lower < rows[row].limits.upper);
        Self { task, prices, rigid: rigid.map(|row| (row, total(row), rows[row])).collect(), curvature }
    }

    /// `slot` goes from `old` to `new`, at a weight near `guess`. Slopes are taken at `slope_at`.
    #[inline(always)]
    fn half(&self, slot: &Slot, old: &Piece, new: &Piece, guess: f64, slope_at: (&Piece, f64)) -> (Half, Vec<f64>) {
        let (Curvature { matrix, places, .. }, own) = (&self.curvature, slot.own);
        let (slopes, activity, after) =
            (own.slopes(slope_at.0, slope_at.1), own.activity(old, slot.weight), own.activity(new, guess));
        let (size, mut direction, mut offset) = (matrix.size, vec![0.0; padded(matrix.size)], [0.0; 3]);
        Curvature::spread(places, &mut direction, self.task, slot.asset, 1.0, slopes);
        matrix.forward(&mut direction, size);
        for (k, row) in TAIL.into_iter().enumerate().filter(|&(_, row)| places[row] != NOWHERE) {
            let line = &matrix.row(size - 3 + k)[size - 3..];
            offset[k] =
                (after[row] - activity[row] - slopes[row] * (guess - slot.weight) - dot(&offset[..k], line)) / line[k];
        }
        let (cost, tail) = (own.cost(old, slot.weight, &self.prices), std::array::from_fn(|k| direction[size - 3 + k]));
        (
            Half {
                own,
                piece: *new,
                from: slot.weight,
                cost,
                activity,
                square: dot(&direction, &direction),
                tail,
                offset,
            },
            direction,
        )
    }

    /// The cost of `leaving` going to its fixed weight while `entering` takes its best. `cross` is the dot product of
    /// their directions.
    #[inline(always)]
    fn pair<T: Real>(&self, leaving: &Leaving, entering: &Half<T>, cross: T) -> T {
        let (first, zero, half, prices) = (&leaving.half, T::of(0.0), T::of(0.5), self.prices.map(T::of));
        let (shift, leverage) = (T::of(first.piece.lower - first.from), T::of(leaving.leverage));
        let offset: [T; 3] = std::array::from_fn(|k| T::of(first.offset[k]) + entering.offset[k]);
        // δ = fixed + direction·x, with x the entering asset's change of weight.
        let tails = dot3(&first.tail.map(T::of), &offset);
        let along = shift * T::of(first.square) + tails;
        let fixed = shift * (along + tails) + dot3(&offset, &offset) + leverage * along * along;
        let linear = shift * cross + dot3(&entering.tail, &offset) + leverage * along * cross;
        let square = entering.square + leverage * cross * cross;
        let weight = entering.own.best_weight(&entering.piece, linear - square * entering.from, square, &prices);
        let x = weight - entering.from;
        let own_cost = T::of(first.own.cost(&first.piece, first.piece.lower, &self.prices) - first.cost);
        let mut cost = own_cost + entering.own.cost(&entering.piece, weight, &prices) - entering.cost
            + half * fixed
            + x * (linear + half * square * x);
        let (left, entered) =
            (first.own.activity(&first.piece, first.piece.lower), entering.own.activity(&entering.piece, weight));
        // A rigid row is charged its full penalty beyond its bounds, in place of today's price.
        for &(row, now, Row { range, limits, .. }) in &self.rigid {
            let change = T::of(left[row] - first.activity[row]) + entered[row] - entering.activity[row];
            let beyond = (change + T::of(now - range.upper)).at_least(T::of(range.lower - now) - change).at_least(zero);
            cost = cost + T::of(limits.upper.max(-limits.lower)) * (beyond - T::of(range.excess(now)))
                - prices[row] * change;
        }
        cost
    }
}

#[inline(always)]
fn pull(slot: &Slot, prices: &PerRow, least_curvature: f64) -> f64 {
    (least_curvature - 2.0 * prices[VARIANCE] * slot.own.specific).max(0.0)
}

/// The cheapest estimates so far, cheapest first.
struct Shortlist<'a> {
    best: Vec<Estimate>,
    count: usize,
    /// The cost that a newcomer must beat.
    bar: f64,
    admits: &'a dyn Fn(&Estimate) -> bool,
}

impl Shortlist<'_> {
    fn offer(&mut self, cost: f64, changes: [Option<Change>; 2]) {
        let is_move = changes[0].map(|change| change.asset) != changes[1].map(|change| change.asset);
        if cost < self.bar && is_move && (self.admits)(&Estimate { cost, changes }) {
            self.best.insert(self.best.partition_point(|other| other.cost <= cost), Estimate { cost, changes });
            self.best.truncate(self.count);
            self.bar = self.best.get(self.count - 1).map_or(f64::INFINITY, |last| last.cost);
        }
    }
}

vectorised!(
    /// The `count` cheapest moves from a settled support that `admits` lets through, cheapest first.
    pub(super) fn cheapest(
        task: &Task,
        state: &State,
        outsiders: &[usize],
        count: usize,
        admits: &dyn Fn(&Estimate) -> bool,
    ) -> Vec<Estimate> {
        let (program, prices) = (task.program, state.piece_prices());
        let least_curvature = 1e-3 * program.price_unit(state.theta()) / program.typical_weight;
        let prepared = |mut slot: Slot| {
            slot.load_risk(task.risk);
            slot.own.price = task.linear_price(slot.asset, &state.prices, &state.factor_prices)
                - program.problem.terms()[slot.asset].reward;
            slot
        };
        let held: Vec<Slot> = state.slots.iter().cloned().map(prepared).collect();
        let geometry = Geometry::new(task, state, &held, least_curvature);
        let (size, mut list) =
            (geometry.curvature.matrix.size, Shortlist { best: Vec::new(), count, bar: f64::INFINITY, admits });
        // The first of each kind changes nothing, which makes plain additions and drops pairs too.
        let (mut leaving, mut entering) = (vec![Leaving::default()], vec![(None, Half::default(), Vec::new())]);
        for slot in held.into_iter().chain(outsiders.iter().map(|&asset| prepared(Slot::new(program, asset, 1, 0.0)))) {
            let (pieces, now) = (program.pieces(slot.asset), slot.allowed.trailing_zeros() as usize);
            let (old, is_free) = (&pieces[now], slot.own.is_free(&pieces[now], slot.weight, &prices));
            let curvature = 2.0 * prices[VARIANCE] * slot.own.specific + pull(&slot, &prices, least_curvature);
            for (piece, new) in pieces.iter().enumerate().filter(|&(piece, _)| piece != now) {
                let change = Some(Change { asset: slot.asset, piece });
                let guess = slot.own.best_weight(new, 0.0, least_curvature, &prices);
                if new.lower == new.upper || is_free {
                    // A free asset changes piece by first leaving its old one, at the same weight.
                    let stop = if new.lower == new.upper { *new } else { Piece { lower: slot.weight, ..*old } };
                    let (half, direction) = geometry.half(&slot, old, &stop, stop.lower, (old, slot.weight));
                    let leverage = if is_free { 1.0 / (curvature - half.square).max(1e-9 * curvature) } else { 0.0 };
                    leaving.push(Leaving { change, half, direction, leverage });
                }
                if new.lower < new.upper {
                    let (half, direction) = geometry.half(&slot, old, new, guess, (new, guess));
                    match leaving.pop_if(|_| is_free) {
                        Some(first) => {
                            list.offer(geometry.pair(&first, &half, dot(&first.direction, &direction)), [None, change])
                        }
                        None => entering.push((change, half, direction)),
                    }
                }
            }
        }
        let mut directions = vec![Lanes::default(); size];
        for block in entering.chunks(LANES) {
            let mut halves = Half::<Lanes> { cost: Lanes::of(f64::NEG_INFINITY), ..Half::default() };
            directions.fill(Lanes::default());
            for (lane, (_, half, direction)) in block.iter().enumerate() {
                halves.set(lane, half);
                directions.iter_mut().zip(direction).for_each(|(lanes, &entry)| lanes.0[lane % LANES] = entry);
            }
            for first in &leaving {
                let cross = directions
                    .iter()
                    .zip(&first.direction)
                    .fold(Lanes::of(0.0), |sum, (&lanes, &entry)| sum + lanes * Lanes::of(entry));
                let costs = geometry.pair(first, &halves, cross);
                if Lanes::of(list.bar).exceeds(costs).sum() > 0.0 {
                    block.iter().zip(costs.0).for_each(|(second, cost)| list.offer(cost, [first.change, second.0]));
                }
            }
        }
        list.best
    }
);
