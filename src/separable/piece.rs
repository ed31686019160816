//! The intervals in which an asset's weight may lie.

use crate::model::range::Range;

/// The most pieces of one asset, which a set of them has a bit for each of: out, untouched, and the six intervals that
/// 0, the drifted weight, the benchmark weight and two thresholds cut.
pub(crate) const MOST_PIECES: usize = 8;

/// What belongs to an asset in all its pieces.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Asset {
    /// The weight before trading.
    pub held: f64,
    /// The objective's cost per unit of weight, apart from risk and trading.
    pub slope: f64,
    /// The objective's charge per unit of `|w − held|`.
    pub charge: f64,
    /// Its charge per unit of `|w − held|^1.5`, and per unit short. The second is in the cost of each short piece.
    pub impact: f64,
    pub borrow_fee: f64,
    /// What the convex limits alone leave for the weight.
    pub hull: Range,
}

/// What a piece means for its asset. The first that applies names it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    /// Not held. If an asset has this piece, it comes first.
    Out,
    /// Held, and not traded.
    Untouched,
    /// Under 0.
    Short,
    /// Over the threshold of a sum of large positions.
    Large,
    /// Sold or bought by at least the smallest trade.
    Sold,
    Bought,
    /// Held under, or over, its benchmark weight.
    Under,
    Over,
    /// Held, with nothing more to tell apart. Where 0 is no different from a small weight, it starts at 0.
    Held,
}

/// `constant + slope·w`
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Linear<T = f64> {
    pub constant: T,
    pub slope: T,
}

impl Linear {
    pub fn constant(constant: f64) -> Self {
        Self { constant, slope: 0.0 }
    }

    #[inline(always)]
    pub fn at(self, weight: f64) -> f64 {
        self.constant + self.slope * weight
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Piece {
    pub kind: Kind,
    pub range: Range,
    /// Its own part of the objective. Risk and the charge for trading come on top.
    pub cost: Linear,
    /// Where its parts in the rows are still safe, if no longer exact. It contains `range`.
    pub reach: Range,
}

impl Piece {
    #[inline(always)]
    pub fn is_out(&self) -> bool {
        self.kind == Kind::Out
    }

    pub fn is_a_point(&self) -> bool {
        self.range.lower == self.range.upper
    }
}

/// A set of one asset's pieces, a bit for each.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Pieces(u8);

impl Pieces {
    pub const NONE: Self = Self(0);

    #[inline(always)]
    pub fn only(piece: usize) -> Self {
        Self(1 << piece)
    }

    pub fn bits(self) -> u8 {
        self.0
    }

    pub fn from_bits(bits: u8) -> Self {
        Self(bits)
    }

    pub fn first(count: usize) -> Self {
        Self(((1_u16 << count) - 1) as u8)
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
        Self(self.iter().fold(0, |kept, piece| kept | u8::from(keep(piece)) << piece))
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
