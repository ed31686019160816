//! The compiled form, and how to read it.

use super::edges::Edge;
use super::family::Addend;
use super::grouping::Span;
use super::magnitudes::{Extremes, Typical};
use super::piece::{Asset, Linear, MOST_PIECES, Piece, Pieces};
use super::risks::RiskRow;
use super::row::{Row, Sum, TURNOVER, VARIANCE};
use crate::model::curve::knots::ByAsset;
use crate::model::problem::Problem;
use crate::model::range::Range;
use crate::model::risk::Risk;

/// Minimise `constant + risk_weight·d'Ωd + Σ (cost of the piece + trading(w) − trading(0))`, with every row in its range or paid
/// for, where
/// `trading(w) = charge·|w − held| + impact·|w − held|^1.5`.
pub(crate) struct Separable<'a> {
    /// The judge of every portfolio that a solver finds. Nothing else is read from it but the risk and the benchmark.
    pub(super) problem: &'a Problem,
    pub assets: Vec<Asset>,
    pub rows: Vec<Row<'a>>,
    pub risks: Vec<RiskRow<'a>>,
    pub spans: Vec<Span>,
    pub edges: Vec<Edge<'a>>,
    pub constant: f64,
    /// It is above 0 even where the mandate's is not.
    pub risk_weight: f64,
    /// How many assets may be in a piece other than out.
    pub names: Range,
    /// Whether the objective charges for moving away from a book.
    pub has_inertia: bool,
    /// Whether any asset has an impact, and whether any may be short.
    pub has_impact: bool,
    pub has_shorts: bool,
    /// Whether each asset has a least size of its own, so that bounds decide more than correlations do.
    pub has_own_sizes: bool,
    /// The most pieces that any asset has.
    pub most_pieces: usize,
    pub extremes: Extremes,
    pub typical: Typical,
    /// The diagonal of Ω.
    pub variances: Vec<f64>,
    pub(super) pieces: ByAsset<Piece>,
    /// The curves whose lines are in the costs of the pieces.
    pub costs: Vec<Addend>,
    /// Rows that depend on the piece come in families. Each asset counts in one row of each, and each of its pieces has
    /// a part there.
    pub families: Vec<Addend>,
    pub(super) family_rows: Vec<usize>,
    pub(super) parts: Vec<Linear>,
    /// Each asset's `(row, coefficient)` in the linear rows, the same number for all.
    pub(super) entries: Vec<(usize, f64)>,
    pub(super) entries_each: usize,
}

impl<'a> Separable<'a> {
    pub fn size(&self) -> usize {
        self.assets.len()
    }

    pub fn is_large(&self) -> bool {
        /// Beyond this the root takes longer than a whole search does at five hundred assets.
        const MANY_ASSETS: usize = 1000;
        self.size() > MANY_ASSETS
    }

    pub fn judge(&self) -> &'a Problem {
        self.problem
    }

    pub fn risk(&self) -> &'a Risk {
        self.problem.market().risk()
    }

    pub fn benchmark(&self) -> &'a [f64] {
        self.problem.market().benchmark()
    }

    /// Whether variance is neither in the objective nor limited.
    pub fn ignores_variance(&self) -> bool {
        self.problem.mandate().risk_weight == 0.0 && self.rows[VARIANCE].is_open()
    }

    /// The price per unit of weight that matters in the objective.
    pub fn price_unit(&self) -> f64 {
        self.typical.price_unit(self.risk_weight)
    }

    /// The floor on tracking error, if it makes the problem non-convex; otherwise 0. Under a soft floor whose price per
    /// unit of variance is below its weight, more variance still costs more.
    pub fn floor(&self) -> f64 {
        if self.floor_price() < self.risk_weight { 0.0 } else { self.rows[VARIANCE].range.lower.max(0.0).sqrt() }
    }

    /// What the objective charges per unit of variance under the floor; infinite if that is hard.
    pub fn floor_price(&self) -> f64 {
        -self.rows[VARIANCE].soft_prices().lower
    }

    pub fn has_a_soft_floor(&self) -> bool {
        self.floor_price().is_finite()
    }

    #[inline(always)]
    pub fn pieces(&self, asset: usize) -> &[Piece] {
        self.pieces.of(asset)
    }

    pub fn all_pieces(&self, asset: usize) -> Pieces {
        Pieces::first(self.pieces(asset).len())
    }

    #[inline(always)]
    pub fn may_be_out(&self, asset: usize) -> bool {
        self.pieces(asset).first().is_some_and(Piece::is_out)
    }

    /// The pieces of `allowed` other than out.
    #[inline(always)]
    pub fn ways_in(&self, asset: usize, allowed: Pieces) -> Pieces {
        if self.may_be_out(asset) { allowed.without(Pieces::only(0)) } else { allowed }
    }

    #[inline(always)]
    pub fn families(&self) -> usize {
        self.families.len()
    }

    /// The row of each family that an asset counts in.
    #[inline(always)]
    pub fn family_rows(&self, asset: usize) -> &[usize] {
        &self.family_rows[asset * self.families()..][..self.families()]
    }

    /// A piece's part in each of those rows.
    #[inline(always)]
    pub fn parts(&self, asset: usize, piece: usize) -> &[Linear] {
        &self.parts[(self.pieces.start(asset) + piece) * self.families()..][..self.families()]
    }

    /// Both together.
    #[inline(always)]
    pub fn parts_by_row(&self, asset: usize, piece: usize) -> impl Iterator<Item = (usize, Linear)> {
        self.family_rows(asset).iter().copied().zip(self.parts(asset, piece).iter().copied())
    }

    #[inline(always)]
    pub fn entries(&self, asset: usize) -> &[(usize, f64)] {
        &self.entries[asset * self.entries_each..][..self.entries_each]
    }

    /// The slope of an asset's curves at a weight, with the rows at these prices, whether or not a piece reaches there.
    pub fn slope_of_curves(&self, asset: usize, weight: f64, prices: &[f64]) -> f64 {
        let slope = |addend: &Addend| addend.curves.line_around(asset, weight).slope;
        let in_rows =
            self.families.iter().zip(self.family_rows(asset)).map(|(addend, &row)| prices[row] * slope(addend));
        self.costs.iter().map(slope).chain(in_rows).sum()
    }

    /// How much two pieces of an asset differ in the rows that count, and in whether it is held.
    pub fn counts_apart(&self, asset: usize, first: usize, second: usize) -> f64 {
        let pairs = self.parts_by_row(asset, first).zip(self.parts(asset, second));
        let counted = pairs.filter(|((row, _), _)| self.rows[*row].sum == Sum::Count);
        let in_rows: f64 = counted.map(|((_, own), other)| (own.constant - other.constant).abs()).sum();
        let pieces = self.pieces(asset);
        in_rows.max(f64::from(pieces[first].is_out() != pieces[second].is_out()))
    }

    /// How far apart two `(piece, weight)` of an asset are, in weight. A floor can want a jump for its own sake, and the
    /// two sides of that are far apart though their weights are not.
    pub fn weights_apart(&self, asset: usize, first: (usize, f64), second: (usize, f64)) -> f64 {
        let pairs = self.parts_by_row(asset, first.0).zip(self.parts(asset, second.0));
        let floors =
            pairs.filter(|((row, _), _)| self.rows[*row].sum == Sum::ByPiece && self.rows[*row].floor.is_some());
        let in_rows = floors.map(|((_, own), other)| (own.at(first.1) - other.at(second.1)).abs());
        in_rows.fold((first.1 - second.1).abs(), f64::max)
    }

    /// The piece among `allowed` that is nearest to a weight; of a single weight and an interval, the first.
    pub fn nearest_piece(&self, asset: usize, allowed: Pieces, weight: f64) -> usize {
        /// Far below any distance that matters, and above rounding.
        const TIE_BREAK: f64 = 1e-9;
        if allowed.is_single() {
            return allowed.lowest();
        }
        let pieces = self.pieces(asset);
        let stands_alone = |piece: usize| f64::from(pieces[piece].is_a_point() && !pieces[piece].is_out());
        let distance = |&piece: &usize| pieces[piece].range.excess(weight) - TIE_BREAK * stands_alone(piece);
        allowed.iter().min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap_or(0)
    }

    /// The first row in which pieces count weight, if it has a cap. Filling it is a knapsack problem over the names.
    pub fn knapsack_row(&self) -> Option<usize> {
        self.rows.iter().position(|row| row.sum == Sum::ByPiece && row.range.upper.is_finite())
    }

    /// What every solver relies on. It is checked in debug builds and in tests.
    pub(super) fn assert_invariants(&self) {
        if !cfg!(any(debug_assertions, test)) {
            return;
        }
        assert_eq!((self.rows[VARIANCE].sum, self.rows[TURNOVER].sum), (Sum::Variance, Sum::Turnover));
        assert!(self.rows.iter().all(|row| !row.range.lower.is_nan() && !row.range.upper.is_nan() && row.scale > 0.0));
        assert!(self.constant.is_finite() && self.extremes.ceiling > 0.0);
        for asset in 0..self.size() {
            let pieces = self.pieces(asset);
            assert!(pieces.len() <= MOST_PIECES && pieces.iter().skip(1).all(|piece| !piece.is_out()));
            let intervals = pieces.iter().filter(|piece| !piece.is_a_point());
            assert!(intervals.is_sorted_by(|a, b| a.range.upper <= b.range.lower), "intervals overlap: {pieces:?}");
            for (number, Piece { range, cost, reach }) in pieces.iter().enumerate() {
                assert!(reach.lower <= range.lower && range.lower <= range.upper && range.upper <= reach.upper);
                assert!(reach.lower * reach.upper >= 0.0, "a piece lies on both sides of 0");
                assert!(cost.constant.is_finite() && cost.slope.is_finite());
                for (row, part) in self.parts_by_row(asset, number) {
                    assert!(!pieces[number].is_out() || part == Linear::default(), "an asset that is out adds nothing");
                    assert!(self.rows[row].sum != Sum::Count || (part.slope == 0.0 && part.constant.fract() == 0.0));
                }
            }
        }
    }
}
