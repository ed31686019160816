//! The intervals in which an asset's weight may lie.

pub(crate) use crate::model::curve::knots::Linear;
use crate::model::range::Range;

/// The most pieces of one asset, which a set of them has a bit for each of. A problem that could have more is refused
/// when it is made; see [`MOST_CUTS`](crate::model::cuts::MOST_CUTS).
pub(crate) const MOST_PIECES: usize = u64::BITS as usize;

/// What belongs to an asset in all its pieces.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Asset {
    /// The weight before trading.
    pub held: f64,
    /// The objective's cost per unit of weight, apart from risk and trading.
    pub slope: f64,
    /// The objective's charge per unit of `|w − held|`.
    pub charge: f64,
    /// Its charge per unit of `|w − held|^1.5`.
    pub impact: f64,
    /// What the convex limits alone leave for the weight.
    pub hull: Range,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Piece {
    pub range: Range,
    /// Its own part of the objective. Risk and the charge for trading come on top.
    pub cost: Linear,
    /// Where its cost and its parts in the rows are still safe, if no longer exact. It contains `range`.
    pub reach: Range,
}

impl Piece {
    pub(super) fn point(weight: f64) -> Self {
        let range = Range { lower: weight, upper: weight };
        Self { range, cost: Linear::default(), reach: range }
    }

    /// Not held. If an asset has this piece, it comes first.
    #[inline(always)]
    pub fn is_out(&self) -> bool {
        self.range.upper == 0.0 && self.range.lower == 0.0
    }

    #[inline(always)]
    pub fn is_a_point(&self) -> bool {
        self.range.lower == self.range.upper
    }
}

/// A set of one asset's pieces, a bit for each.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Pieces(u64);

impl Pieces {
    pub const NONE: Self = Self(0);

    #[inline(always)]
    pub fn only(piece: usize) -> Self {
        Self(1 << piece)
    }

    pub fn bits(self) -> u64 {
        self.0
    }

    pub fn from_bits(bits: u64) -> Self {
        Self(bits)
    }

    pub fn first(count: usize) -> Self {
        assert!(count <= MOST_PIECES, "an asset has {count} pieces");
        Self(((1_u128 << count) - 1) as u64)
    }

    #[inline(always)]
    pub fn contains(self, piece: usize) -> bool {
        self.0 >> piece & 1 == 1
    }

    #[inline(always)]
    pub fn count(self) -> usize {
        self.0.count_ones() as usize
    }

    #[inline(always)]
    pub fn is_single(self) -> bool {
        self.0.is_power_of_two()
    }

    /// The lowest piece, which for a single one is that piece.
    #[inline(always)]
    pub fn lowest(self) -> usize {
        self.0.trailing_zeros() as usize
    }

    #[inline(always)]
    pub fn and(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    #[inline(always)]
    pub fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    /// Those for which `keep` holds.
    #[inline(always)]
    pub fn filter(self, keep: impl Fn(usize) -> bool) -> Self {
        Self(self.iter().fold(0, |kept, piece| kept | u64::from(keep(piece)) << piece))
    }

    #[inline(always)]
    pub fn iter(mut self) -> impl Iterator<Item = usize> + Clone {
        std::iter::from_fn(move || {
            let piece = self.lowest();
            self.0 &= self.0.wrapping_sub(1);
            (piece < MOST_PIECES).then_some(piece)
        })
    }
}
