//! The compiled form, and how to read it.

use super::magnitudes::{Extremes, Typical};
use super::piece::{Asset, Kind, Linear, Piece, Pieces};
use super::row::{Edge, Row, Sum, VARIANCE};
use crate::model::problem::Problem;
use crate::model::range::Range;
use crate::model::risk::Risk;

/// The part that an asset's piece other than out has in a row that depends on the piece.
pub(super) type PartOf<'a> = Box<dyn Fn(usize, &Piece) -> Linear + Send + Sync + 'a>;

/// Minimise `constant + d'Ωd + Σ (cost of the piece + trading(w) − trading(0))`, with every row in its range, where
/// `trading(w) = charge·|w − held| + impact·|w − held|^1.5`.
pub(crate) struct Separable<'a> {
    /// The judge of every portfolio that a solver finds. Nothing else is read from it but the risk and the benchmark.
    pub(super) problem: &'a Problem,
    pub assets: Vec<Asset>,
    pub rows: Vec<Row<'a>>,
    pub edges: Vec<Edge<'a>>,
    pub constant: f64,
    /// How many assets may be in a piece other than out.
    pub names: Range,
    /// Whether the objective charges for moving away from a book.
    pub has_inertia: bool,
    /// Whether any asset has an impact, and whether any may be short.
    pub has_impact: bool,
    pub has_shorts: bool,
    /// Whether each asset has a least size of its own, so that bounds decide more than correlations do.
    pub has_own_sizes: bool,
    /// The row that sums the shorts, if they are limited.
    pub short_row: Option<usize>,
    /// The most pieces that any asset has.
    pub most_pieces: usize,
    /// A piece that must not be empty starts at this weight rather than at 0, where nothing else keeps it away from 0.
    pub token_weight: f64,
    pub extremes: Extremes,
    pub typical: Typical,
    /// The diagonal of Ω.
    pub variances: Vec<f64>,
    pub(super) pieces: Vec<Piece>,
    /// Where each asset's pieces begin, and where the last one's end.
    pub(super) starts: Vec<usize>,
    /// Rows that depend on the piece come in families. Each asset counts in one row of each, and each of its pieces has
    /// a part there.
    pub(super) families: Vec<PartOf<'a>>,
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

    pub fn judge(&self) -> &'a Problem {
        self.problem
    }

    pub fn risk(&self) -> &'a Risk {
        self.problem.market().risk()
    }

    pub fn benchmark(&self) -> &'a [f64] {
        self.problem.market().benchmark()
    }

    /// The least tracking error allowed; 0 if there is no floor.
    pub fn floor(&self) -> f64 {
        self.rows[VARIANCE].range.lower.max(0.0).sqrt()
    }

    #[inline(always)]
    pub fn pieces(&self, asset: usize) -> &[Piece] {
        &self.pieces[self.starts[asset]..self.starts[asset + 1]]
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
        &self.parts[(self.starts[asset] + piece) * self.families()..][..self.families()]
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

    /// The parts by row that an asset would have at a weight, whether or not a piece reaches there.
    pub fn parts_at(&self, asset: usize, weight: f64) -> impl Iterator<Item = (usize, Linear)> {
        let point = Range { lower: weight, upper: weight };
        let piece = Piece { kind: Kind::Held, range: point, cost: Linear::default(), reach: point };
        let parts = self.families.iter().map(move |part_of| part_of(asset, &piece));
        self.family_rows(asset).iter().copied().zip(parts)
    }

    /// How much two pieces of an asset differ in the rows that count, and in whether it is held.
    pub fn counts_apart(&self, asset: usize, first: usize, second: usize) -> f64 {
        let pairs = self.parts_by_row(asset, first).zip(self.parts(asset, second));
        let counted = pairs.filter(|((row, _), _)| self.rows[*row].sum == Sum::Count);
        let in_rows: f64 = counted.map(|((_, own), other)| (own.constant - other.constant).abs()).sum();
        let pieces = self.pieces(asset);
        in_rows.max(f64::from(pieces[first].is_out() != pieces[second].is_out()))
    }

    /// The piece among `allowed` that is nearest to a weight; of two, the one that counts less.
    pub fn nearest_piece(&self, asset: usize, allowed: Pieces, weight: f64) -> usize {
        /// Far below any distance that matters, and above rounding.
        const TIE_BREAK: f64 = 1e-9;
        if allowed.is_single() {
            return allowed.lowest();
        }
        let pieces = self.pieces(asset);
        let is_untouched = |piece: usize| f64::from(pieces[piece].kind == Kind::Untouched);
        let distance = |&piece: &usize| pieces[piece].range.excess(weight) - TIE_BREAK * is_untouched(piece);
        allowed.iter().min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap_or(0)
    }

    /// The first row in which pieces count weight, if it has a cap. Filling it is a knapsack problem over the names.
    pub fn knapsack_row(&self) -> Option<usize> {
        self.rows.iter().position(|row| row.sum == Sum::ByPiece && row.range.upper.is_finite())
    }
}
