//! The sums over assets that a portfolio must keep in range.

use crate::model::range::Range;

/// The rows that every form has, whether or not a limit closes them.
pub(crate) const VARIANCE: usize = 0;
pub(crate) const TURNOVER: usize = 1;
/// The floor on variance, linearised. It is open until a search gives it a direction.
pub(crate) const CUT: usize = 2;
pub(crate) const BUDGET: usize = 3;

/// How a row sums over the assets.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Sum {
    /// `d'Ωd`
    Variance,
    /// `Σ |w − held| − |held|`
    Turnover,
    /// `Σ coefficient·w`, the same in every piece.
    Linear,
    /// A weight that each piece counts in its own way, such as `min(w, b)`.
    ByPiece,
    /// A whole number for each piece.
    Count,
}

/// The limit behind one side of a row.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Side<'a> {
    pub key: &'a str,
    /// How far the side moves when the limit is loosened by one of its own units.
    pub unit: f64,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Row<'a> {
    pub sum: Sum,
    pub range: Range,
    /// None for a side that is open, or that no limit can move.
    pub floor: Option<Side<'a>>,
    pub cap: Option<Side<'a>>,
    /// The group of a band.
    pub subject: Option<&'a str>,
    /// The row is its limit divided by this, which brings its coefficients to 1 at most.
    pub scale: f64,
}

impl<'a> Row<'a> {
    pub(super) fn open(sum: Sum) -> Self {
        Self { sum, range: Range::new(None, None), floor: None, cap: None, subject: None, scale: 1.0 }
    }

    /// Closes the lower side at `bound`, if there is one.
    pub(super) fn at_least(mut self, bound: Option<f64>, key: &'a str, unit: f64) -> Self {
        if let Some(bound) = bound {
            (self.range.lower, self.floor) = (bound, Some(Side { key, unit }));
        }
        self
    }

    pub(super) fn at_most(mut self, bound: Option<f64>, key: &'a str, unit: f64) -> Self {
        if let Some(bound) = bound {
            (self.range.upper, self.cap) = (bound, Some(Side { key, unit }));
        }
        self
    }

    /// Whether it only counts what other rows imply, and so is of use only to a relaxation.
    pub fn is_implied(&self) -> bool {
        self.sum == Sum::Count && self.floor.is_none() && self.cap.is_none()
    }

    /// The keys of its limits.
    pub fn keys(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        self.floor.into_iter().chain(self.cap).map(|side| side.key)
    }
}

/// A limit that ends one asset's pieces at a weight.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Edge<'a> {
    pub key: &'a str,
    pub asset: usize,
    pub weight: f64,
    /// +1 if it keeps the weight from rising, and −1 from falling.
    pub direction: f64,
    pub kind: EdgeKind,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum EdgeKind {
    /// It holds for every weight, 0 too, so it is convex.
    Bound,
    /// It holds unless the asset is out.
    LeastPosition,
    /// It holds unless the asset is out or untouched.
    LeastTrade,
}
