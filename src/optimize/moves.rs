//! Estimates what adding, dropping or swapping assets would do, once all other weights have adjusted.
//!
//! A move changes the rows' activities by `δ`. Its cost is its reduced cost at today's prices, plus `½·δ'H⁻¹δ` for
//! the others to absorb `δ`, where `H` is the dual's curvature without the asset that leaves. That is exact as long
//! as no limit starts or stops binding. With `H = LL'` and vectors taken through `L⁻¹`, a pair costs one dot product.

use super::dual::{State, Task};
use super::newton::{NOWHERE, curvature};
use super::program::{BUDGET, NAMES, OVERLAP, Piece, TRADES, TURNOVER, VARIANCE};
use super::slot::{PiecePrices, Slot};
use crate::numeric::kernels::{dot, padded, vectorised};
use crate::numeric::matrix::Triangle;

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
struct Half {
    change: Option<Change>,
    slot: Slot,
    piece: Piece,
    from: f64,
    /// The Lagrangian cost of where the asset is now.
    cost: f64,
    counts: [f64; 2],
    direction: Vec<f64>,
    square: f64,
    tail: [f64; 3],
    offset: [f64; 3],
    /// `1/(curvature − |direction|²)` for an asset that absorbs changes now, and no longer will.
    leverage: f64,
}

#[inline(always)]
fn dot3(a: &[f64; 3], b: &[f64; 3]) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

struct Geometry<'a> {
    task: &'a Task<'a>,
    prices: PiecePrices,
    factor: Triangle,
    places: Vec<usize>,
}

impl Geometry<'_> {
    /// `slot` goes from `old` to the piece of `change`, at a weight near `guess`. Slopes are taken at `slope_at`.
    #[inline(always)]
    fn half(&self, slot: &Slot, old: &Piece, change: Change, guess: f64, slope_at: (&Piece, f64)) -> Half {
        let (program, size) = (self.task.program, self.factor.size);
        let (piece, factors) = (program.pieces(change.asset)[change.piece], self.task.risk.model.factors);
        let mut direction = vec![0.0; padded(size)];
        direction[..factors].copy_from_slice(&self.task.risk.model.row(slot.asset)[..factors]);
        for &(row, coefficient) in program.entries(slot.asset).iter().filter(|entry| self.places[entry.0] != NOWHERE) {
            direction[self.places[row]] = coefficient;
        }
        let (slopes, before, after) =
            (slot.slopes(slope_at.0, slope_at.1), slot.activity(old, slot.weight), slot.activity(&piece, guess));
        let mut offset = [0.0; 3];
        for (k, row) in TAIL.into_iter().enumerate().filter(|&(_, row)| self.places[row] != NOWHERE) {
            let line = &self.factor.row(size - 3 + k)[size - 3..];
            direction[size - 3 + k] = slopes[row];
            offset[k] =
                (after[row] - before[row] - slopes[row] * (guess - slot.weight) - dot(&offset[..k], line)) / line[k];
        }
        self.factor.forward(&mut direction, size);
        Half {
            change: Some(change),
            from: slot.weight,
            cost: slot.cost(old, slot.weight, slot.price, &self.prices),
            counts: [piece.names - old.names, piece.trades - old.trades],
            square: dot(&direction, &direction),
            tail: std::array::from_fn(|k| direction[size - 3 + k]),
            slot: slot.clone(),
            leverage: 0.0,
            piece,
            direction,
            offset,
        }
    }

    /// The cost of `leaving` going to its fixed weight while `entering` takes its best.
    #[inline(always)]
    fn pair(&self, leaving: &Half, entering: &Half) -> f64 {
        let (shift, cross) = (leaving.piece.lower - leaving.from, dot(&leaving.direction, &entering.direction));
        let offset: [f64; 3] = std::array::from_fn(|k| leaving.offset[k] + entering.offset[k]);
        // δ = fixed + direction·x, with x the entering asset's change of weight.
        let along_leaving = shift * leaving.square + dot3(&leaving.tail, &offset);
        let fixed = shift * (along_leaving + dot3(&leaving.tail, &offset))
            + dot3(&offset, &offset)
            + leaving.leverage * along_leaving * along_leaving;
        let linear = shift * cross + dot3(&entering.tail, &offset) + leaving.leverage * along_leaving * cross;
        let square = entering.square + leaving.leverage * cross * cross;
        let (slot, piece) = (&entering.slot, &entering.piece);
        let weight = slot.best_weight(piece, slot.price + linear - square * entering.from, square, &self.prices);
        let x = weight - entering.from;
        slot.cost(piece, weight, slot.price, &self.prices) - entering.cost - leaving.cost
            + 0.5 * fixed
            + x * (linear + 0.5 * square * x)
    }
}

vectorised! {
    /// The `count` cheapest moves from a settled support that `admits` lets through, cheapest first.
    pub(super) fn cheapest(task: &Task, state: &State, outsiders: &[usize], count: usize, admits: &dyn Fn(&Estimate) -> bool) -> Vec<Estimate> {
        let (program, prices, theta) = (task.program, state.piece_prices(), state.theta());
        let (rows, factors, terms) = (task.rows(theta), task.risk.model.factors, program.problem.terms());
        let binds = |row: usize| row == BUDGET || (state.prices[row] != rows[row].rest && rows[row].limits.slack(state.prices[row]) > 0.0);
        let (mut places, mut size) = (vec![NOWHERE; rows.len()], factors);
        for row in (BUDGET..rows.len()).filter(|&row| binds(row)).chain(TAIL) {
            places[row] = if binds(row) { size } else { NOWHERE };
            size += 1;
        }
        let least_curvature = 1e-3 * program.price_unit(theta) / program.typical_weight;
        let prepared = |mut slot: Slot| {
            slot.load_risk(task.risk);
            slot.recentre(theta, least_curvature);
            slot.price = task.linear_price(slot.asset, &state.prices, &state.factor_prices) - terms[slot.asset].reward;
            slot
        };
        let held: Vec<Slot> = state.slots.iter().cloned().map(prepared).collect();
        let mut factor = Triangle::default();
        curvature(&mut factor, task, state, held.iter(), &places, size, 1.0);
        (size - 3..size).filter(|place| !places.contains(place)).for_each(|place| factor.add(place, place, 1.0));
        // Assets at a bound come free after a small change of price, so no row is as stiff as it looks.
        for (row, &place) in rows.iter().zip(&places).filter(|(_, place)| **place != NOWHERE) {
            factor.add(place, place, 0.3 * row.activity_unit / row.price_unit);
        }
        factor.factor(size);
        let geometry = Geometry { task, prices, factor, places };

        let stay = Slot::default();
        let nothing = || Half { change: None, slot: stay.clone(), piece: Piece::default(), from: 0.0, cost: 0.0, counts: [0.0; 2], direction: vec![0.0; padded(size)], square: 0.0, tail: [0.0; 3], offset: [0.0; 3], leverage: 0.0 };
        let (mut leaving, mut entering, mut turning) = (vec![nothing()], vec![nothing()], Vec::new());
        let (mut totals, out) = ([0.0; 2], Piece::default());
        for slot in held.iter().cloned().chain(outsiders.iter().map(|&asset| prepared(Slot::new(program, asset, 1, 0.0)))) {
            let (pieces, now) = (program.pieces(slot.asset), slot.allowed.trailing_zeros() as usize);
            let old = &pieces[now];
            totals = [totals[0] + old.names, totals[1] + old.trades];
            let is_free = slot.is_free(old, slot.weight, &prices);
            let leave = |change: Change, weight: f64| {
                let mut half = geometry.half(&slot, old, change, weight, (old, slot.weight));
                half.leverage = if is_free { 1.0 / (slot.curvature(theta) - half.square).max(1e-9 * slot.curvature(theta)) } else { 0.0 };
                half
            };
            for (piece, new) in pieces.iter().enumerate().filter(|&(piece, _)| piece != now) {
                let change = Change { asset: slot.asset, piece };
                let guess = slot.best_weight(new, slot.price, least_curvature, &prices);
                if new.lower == new.upper {
                    let mut half = leave(change, new.lower);
                    half.cost -= slot.cost(new, new.lower, slot.price, &prices);
                    leaving.push(half);
                } else if !is_free {
                    entering.push(geometry.half(&slot, old, change, guess, (new, guess)));
                } else {
                    // A free asset changes piece by first leaving its old one, at the same weight.
                    let mut first = leave(Change { piece: now, ..change }, slot.weight);
                    (first.change, first.piece, first.cost) = (None, Piece { lower: slot.weight, ..out }, 0.0);
                    turning.push((first, geometry.half(&slot, old, change, guess, (new, guess))));
                }
            }
        }
        let breach = |change: [f64; 2]| {
            program.ranges[NAMES].excess(totals[0] + change[0]) + program.ranges[TRADES].excess(totals[1] + change[1])
        };
        let (mut best, breach_now, fine) = (Vec::<Estimate>::new(), breach([0.0; 2]), rows[NAMES].price_unit * 1e3);
        let pairs = leaving.iter().flat_map(|first| entering.iter().map(move |second| (first, second))).skip(1);
        for (first, second) in pairs.chain(turning.iter().map(|(first, second)| (first, second))) {
            let worsening = breach([first.counts[0] + second.counts[0], first.counts[1] + second.counts[1]]) - breach_now;
            if worsening > 0.0 || first.change.zip(second.change).is_some_and(|(a, b)| a.asset == b.asset) {
                continue;
            }
            let estimate = Estimate { cost: geometry.pair(first, second) + fine * worsening, changes: [first.change, second.change] };
            if (best.len() < count || estimate.cost < best[count - 1].cost) && estimate.cost.is_finite() && admits(&estimate) {
                best.insert(best.partition_point(|other| other.cost <= estimate.cost), estimate);
                best.truncate(count);
            }
        }
        best
    }
}
