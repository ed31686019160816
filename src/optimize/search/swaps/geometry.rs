//! The algebra that prices one move.
//!
//! A move changes the activity by `δ`. At today's prices it costs the change of the two assets' terms. The others must
//! then absorb `δ`, which moves the prices by `H⁻¹δ` and costs `½·δ'H⁻¹δ`, where `H` is minus the dual's Hessian. That
//! is exact as long as no limit starts or stops binding.
//!
//! With `H = LL'` and every vector taken through `L⁻¹`, the second cost is `½·|δ|²`. An asset that leaves can no longer
//! absorb anything, which takes `vv'/c` out of `H`, with `v` its slope and `c` its curvature. By Sherman and Morrison
//! the cost becomes `½·(|δ|² + (v'δ)²/(c − |v|²))`.
//!
//! Write `δ = v·shift + offset + e·x`, where the leaving asset moves by `shift`, the entering one along `e` by `x`, and
//! `offset` is what is not proportional to either. Then the cost is a quadratic in `x`, whose only term that needs both
//! assets is `v'e`. So a pair costs one dot product, and the best `x` follows in closed form.

use super::bends::Bend;
use super::estimate::Change;
use crate::numeric::kernels::{LANES, dot};
use crate::numeric::lanes::{Lanes, Real};
use crate::optimize::dual::hessian::{Column, Hessian, NOWHERE};
use crate::optimize::dual::lagrangian::Pricing;
use crate::optimize::dual::term::{Curved, Priced, Term};
use crate::optimize::dual::{Dual, Mix, Point};
use crate::optimize::settings::swaps;
use crate::separable::piece::Linear;
use crate::separable::row::{Sum, TURNOVER, VARIANCE};

/// The rows with an offset: turnover, the knapsack and variance. They come last in `L`, so an offset stays that short.
const TAIL: usize = 3;
/// The most rigid rows that a block of estimates allows for. Limits on counts beyond these are charged one move at a time.
const MOST_RIGID: usize = 3;

/// Half a move, from the weight `from` to a weight `w` in `piece`. Its `δ` is `direction·(w − from) + offset`.
#[derive(Clone, Copy, Default)]
pub(super) struct Half<T = f64> {
    term: Term<T>,
    piece: Priced<T>,
    from: T,
    /// The asset's cost where it is now.
    cost: T,
    /// The change of each rigid row, as a function of `w`.
    rigid: [Linear<T>; MOST_RIGID],
    /// `|direction|²`, and the last entries of `direction` and `offset`.
    square: T,
    tail: [T; TAIL],
    offset: [T; TAIL],
}

impl Half<Lanes> {
    /// A lane that is never set comes out infinitely dear.
    #[inline(always)]
    pub(super) fn empty() -> Self {
        Self { cost: Lanes::of(f64::NEG_INFINITY), ..Self::default() }
    }

    #[inline(always)]
    pub(super) fn set(&mut self, lane: usize, half: &Half) {
        let lane = lane % LANES;
        self.term.set(lane, &half.term);
        self.piece.set(lane, &half.piece);
        self.from.0[lane] = half.from;
        self.cost.0[lane] = half.cost;
        self.square.0[lane] = half.square;
        for k in 0..TAIL {
            self.tail[k].0[lane] = half.tail[k];
            self.offset[k].0[lane] = half.offset[k];
        }
        for (lanes, own) in self.rigid.iter_mut().zip(half.rigid) {
            lanes.constant.0[lane] = own.constant;
            lanes.slope.0[lane] = own.slope;
        }
    }
}

/// A half with its whole direction. The default changes nothing, which makes plain additions and drops pairs too.
#[derive(Default)]
pub(super) struct Side {
    pub change: Option<Change>,
    pub half: Half,
    pub direction: Vec<f64>,
    /// `1/(c − |v|²)` for an asset that absorbs changes now, and no longer will.
    leverage: f64,
}

/// A row that depends on the piece, and that no free weight can answer.
pub(super) struct Rigid {
    row: usize,
    activity: f64,
    pricing: Pricing,
}

/// The curvature around a settled support.
pub(super) struct Geometry<'a> {
    dual: &'a Dual<'a>,
    prices: &'a [f64],
    pub hessian: Hessian,
    columns: Vec<Column<'a>>,
    tail_rows: [Option<usize>; TAIL],
    rigid: Vec<Rigid>,
    pub other_counts: Vec<Rigid>,
    least_curvature: f64,
}

#[inline(always)]
fn dot_of_tails<T: Real>(a: &[T; TAIL], b: &[T; TAIL]) -> T {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

impl<'a> Geometry<'a> {
    #[inline(always)]
    pub(super) fn new(dual: &'a Dual, point: &'a Point, held: &[Mix], bends: &'a [Bend]) -> Self {
        let form = dual.form;
        let prices = &point.prices[..];
        let pricings = dual.pricings(point.theta());
        let binds = |row: usize| {
            let Pricing { rest, limits, range, .. } = pricings[row];
            let is_narrow = form.rows[row].sum == Sum::Linear
                && range.upper - range.lower < swaps::NARROW_BAND * form.typical.weight;
            (is_narrow && !pricings[row].gives_way_at(prices[row]))
                || (prices[row] != rest && limits.slack(prices[row]) > 0.0)
        };
        let tail_rows = [Some(TURNOVER), form.knapsack_row(), Some(VARIANCE)];
        let leading = (0..pricings.len()).filter(|&row| binds(row) && !tail_rows.contains(&Some(row)));
        let in_tail = tail_rows.map(|row| row.filter(|&row| binds(row)).unwrap_or(NOWHERE));
        let (of_bends, gives): (Vec<Column>, Vec<f64>) = Bend::rows(bends, pricings.len()).unzip();
        let rows: Vec<usize> = leading.chain(of_bends.iter().map(|column| column.row)).chain(in_tail).collect();
        let columns = [Column::of_tangents(dual, &point.tangents), of_bends].concat();
        let size = dual.risk.model.places() + rows.len();
        let mut hessian = Hessian::default();
        hessian.begin(dual, rows.into_iter(), 0);
        let least_curvature = swaps::LEAST_CURVATURE * form.typical.price_unit(point.theta()) / form.typical.weight;
        let mut geometry = Self {
            dual,
            prices,
            hessian,
            columns,
            tail_rows,
            rigid: Vec::new(),
            other_counts: Vec::new(),
            least_curvature,
        };
        let give = |pricing: &Pricing| swaps::GIVE * pricing.activity_unit / pricing.price_unit;
        geometry.factor(point, held, pricings.iter().map(give).chain(gives), size);

        let is_rigid = |&row: &usize| {
            geometry.hessian.places[row] == NOWHERE
                && !form.rows[row].is_implied()
                && matches!(form.rows[row].sum, Sum::ByPiece | Sum::Count)
        };
        let rigid = |row: usize| {
            let activity = held.iter().map(|mix| geometry.part(mix, mix.allowed.lowest(), row).at(mix.weight)).sum();
            Rigid { row, activity, pricing: pricings[row] }
        };
        let mut rigid: Vec<Rigid> = (0..pricings.len()).filter(is_rigid).map(rigid).collect();
        if rigid.len() > MOST_RIGID {
            // A move that mends a broken row gains by it, and must not be thrown out before that is counted.
            rigid.sort_by_key(|own| own.pricing.range.excess(own.activity) == 0.0);
            geometry.other_counts = rigid.split_off(MOST_RIGID);
            geometry.other_counts.retain(|own| form.rows[own.row].sum == Sum::Count);
        }
        geometry.rigid = rigid;
        geometry
    }

    /// `gives` are added to the diagonal, row by row.
    #[inline(always)]
    fn factor(&mut self, point: &Point, held: &[Mix], gives: impl Iterator<Item = f64>, size: usize) {
        for mix in held {
            let pull = self.curvature(mix) - mix.term.curvature(Curved::prices(self.prices));
            self.hessian.add(self.dual, &self.columns, mix, Curved::prices(self.prices), pull, 1.0);
        }
        self.hessian.finish(self.dual, point);
        let Hessian { matrix, places, .. } = &mut self.hessian;
        // A place in the tail whose row does not bind only keeps the layout.
        (size - TAIL..size).filter(|place| !places.contains(place)).for_each(|place| matrix.add(place, place, 1.0));
        for (give, &place) in gives.zip(&*places).filter(|(_, place)| **place != NOWHERE) {
            matrix.add(place, place, give);
        }
        matrix.factor(size);
    }

    #[inline(always)]
    fn curvature(&self, mix: &Mix) -> f64 {
        mix.term.curvature(Curved::prices(self.prices)).max(self.least_curvature)
    }

    /// A piece's part in a row that depends on the piece.
    #[inline(always)]
    fn part(&self, mix: &Mix, piece: usize, row: usize) -> Linear {
        self.dual
            .form
            .parts_by_row(mix.asset, piece)
            .find(|&(own, _)| own == row)
            .map_or_else(Linear::default, |(_, part)| part)
    }

    /// The activity in the rows of the tail at a weight in a piece, and its slope there.
    #[inline(always)]
    fn tail_activity(&self, mix: &Mix, piece: usize, weight: f64) -> ([f64; TAIL], [f64; TAIL]) {
        let curved = mix.term.activity(weight);
        let slopes = mix.term.slopes(weight);
        let part = self.tail_rows[1].map_or_else(Linear::default, |row| self.part(mix, piece, row));
        ([curved.turnover, part.at(weight), curved.variance], [slopes.turnover, part.slope, slopes.variance])
    }

    /// `mix` goes to `to`, a weight in a piece. Slopes are taken at `slopes_at`, which is that or where it is now.
    #[inline(always)]
    fn side(&self, mix: &Mix, to: (usize, f64), slopes_at: (usize, f64)) -> Side {
        let form = self.dual.form;
        let Hessian { matrix, places, .. } = &self.hessian;
        let now = mix.allowed.lowest();
        let size = matrix.size;
        let mut direction = self.hessian.slope_of(self.dual, &self.columns, mix, slopes_at);
        matrix.forward(&mut direction);

        let before = self.tail_activity(mix, now, mix.weight).0;
        let after = self.tail_activity(mix, to.0, to.1).0;
        let slopes = self.tail_activity(mix, slopes_at.0, slopes_at.1).1;
        let mut offset = [0.0; TAIL];
        for k in (0..TAIL).filter(|&k| self.tail_rows[k].is_some_and(|row| places[row] != NOWHERE)) {
            offset[k] = after[k] - before[k] - slopes[k] * (to.1 - mix.weight);
        }
        matrix.forward_at_the_end(&mut offset);
        let mut rigid = [Linear::default(); MOST_RIGID];
        for (change, &Rigid { row, .. }) in rigid.iter_mut().zip(&self.rigid) {
            *change = self.part(mix, to.0, row);
            change.constant -= self.part(mix, now, row).at(mix.weight);
        }
        let half = Half {
            term: mix.term,
            piece: mix.priced(form, to.0, self.prices),
            from: mix.weight,
            cost: mix.term.cost(&mix.priced(form, now, self.prices), mix.weight, Curved::prices(self.prices)),
            rigid,
            square: dot(&direction, &direction),
            tail: std::array::from_fn(|k| direction[size - TAIL + k]),
            offset,
        };
        Side { change: Some(Change { asset: mix.asset, piece: to.0 }), half, direction, leverage: 0.0 }
    }

    /// `mix` goes to one fixed weight in a piece.
    #[inline(always)]
    pub(super) fn leaving(&self, mix: &Mix, piece: usize, weight: f64, is_free: bool) -> Side {
        let mut side = self.side(mix, (piece, weight), (mix.allowed.lowest(), mix.weight));
        (side.half.piece.lower, side.half.piece.upper) = (weight, weight);
        if is_free {
            let curvature = self.curvature(mix) + mix.term.impact_curvature(mix.weight);
            side.leverage = 1.0 / (curvature - side.half.square).max(swaps::LEAST_CURVATURE_LEFT * curvature);
        }
        side
    }

    /// `mix` goes to whichever weight in a piece is best.
    #[inline(always)]
    pub(super) fn entering(&self, mix: &Mix, piece: usize) -> Side {
        let priced = mix.priced(self.dual.form, piece, self.prices);
        let guess = mix.term.best_weight(&priced, 0.0, self.least_curvature, Curved::prices(self.prices));
        self.side(mix, (piece, guess), (piece, guess))
    }

    /// The charge for what a move does to the other counts.
    pub(super) fn charge_for_counts(&self, held: &[Mix], changes: [Option<Change>; 2]) -> f64 {
        let form = self.dual.form;
        let mut shifts = Vec::new();
        for Change { asset, piece } in changes.into_iter().flatten() {
            let now =
                held.binary_search_by_key(&asset, |mix| mix.asset).map_or(0, |place| held[place].allowed.lowest());
            let parts = form.parts_by_row(asset, piece).zip(form.parts(asset, now));
            shifts.extend(parts.map(|((row, after), before)| (row, after.constant - before.constant)));
        }
        let charge = |&Rigid { row, activity, pricing }: &Rigid| {
            let shift: f64 = shifts.iter().filter(|shift| shift.0 == row).map(|shift| shift.1).sum();
            pricing.penalty(activity + shift) - pricing.penalty(activity) - self.prices[row] * shift
        };
        self.other_counts.iter().map(charge).sum()
    }

    /// The cost of `leaving` going to its fixed weight while `entering` takes its best. `cross` is `v'e`.
    #[inline(always)]
    pub(super) fn pair<T: Real>(&self, leaving: &Side, entering: &Half<T>, cross: T) -> T {
        let first = &leaving.half;
        let prices = Curved::<T>::prices(self.prices);
        let half = T::of(0.5);
        let stop = first.piece.lower;
        let leverage = T::of(leaving.leverage);
        let shift = T::of(stop - first.from);
        let offset: [T; TAIL] = std::array::from_fn(|k| T::of(first.offset[k]) + entering.offset[k]);
        // The others' cost is ½·fixed + linear·x + ½·square·x². `along` is v'δ at x = 0.
        let along_offset = dot_of_tails(&first.tail.map(T::of), &offset);
        let along = shift * T::of(first.square) + along_offset;
        let fixed = shift * (along + along_offset) + dot_of_tails(&offset, &offset) + leverage * along * along;
        let linear = shift * cross + dot_of_tails(&entering.tail, &offset) + leverage * along * cross;
        let square = entering.square + leverage * cross * cross;

        let weight = entering.term.best_weight(&entering.piece, linear - square * entering.from, square, prices);
        let x = weight - entering.from;
        let of_leaving = T::of(first.term.cost(&first.piece, stop, Curved::prices(self.prices)) - first.cost);
        let of_entering = entering.term.cost(&entering.piece, weight, prices) - entering.cost;
        let mut cost = of_leaving + of_entering + half * fixed + x * (linear + half * square * x);
        // A rigid row is charged its full penalty beyond its bounds, in place of today's price.
        for ((rigid, left), entered) in self.rigid.iter().zip(&first.rigid).zip(&entering.rigid) {
            let now = rigid.activity;
            let Pricing { range, limits, .. } = rigid.pricing;
            let change = T::of(left.at(stop)) + entered.constant + entered.slope * weight;
            let over = (change + T::of(now - range.upper)).at_least(T::of(0.0));
            let under = (T::of(range.lower - now) - change).at_least(T::of(0.0));
            let penalty = T::of(limits.upper) * over - T::of(limits.lower) * under - T::of(rigid.pricing.penalty(now));
            cost = cost + penalty - T::of(self.prices[rigid.row]) * change;
        }
        cost
    }
}
