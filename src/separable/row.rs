//! The sums over assets that a portfolio must keep in range, or pay for.

use crate::model::limits::Band;
use crate::model::mandate::Mandate;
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
    /// A curve, which has its own line in each piece.
    ByPiece,
    /// A whole number for each piece.
    Count,
    /// A convex function of all the weights.
    Risk,
}

/// The limit behind one side of a row.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Side<'a> {
    pub key: &'a str,
    /// How far the side moves when the limit is loosened by one of its own units.
    pub unit: f64,
    /// What the objective charges for each of those units of excess, if the limit is soft.
    pub price: Option<f64>,
}

impl Side<'_> {
    /// The same per unit of the row; infinite if it is hard.
    fn row_price(side: Option<Self>) -> f64 {
        side.and_then(|side| Some(side.price? / side.unit)).unwrap_or(f64::INFINITY)
    }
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
    /// A count that is only sometimes better to branch on than a single asset.
    pub is_a_hint: bool,
}

impl<'a> Row<'a> {
    pub(super) fn open(sum: Sum) -> Self {
        Self { sum, range: Range::new(None, None), floor: None, cap: None, subject: None, scale: 1.0, is_a_hint: false }
    }

    pub(super) fn of_a_band(range: Range, key: &'a str, subject: Option<&'a str>, mandate: &Mandate) -> Self {
        let finite = |bound: f64| bound.is_finite().then_some(bound);
        let row = Self { subject, ..Self::open(Sum::Linear) };
        row.at_least(finite(range.lower), key, mandate).at_most(finite(range.upper), key, mandate)
    }

    pub(super) fn of(band: &'a Band, mandate: &Mandate) -> Self {
        let mut row = Self::of_a_band(band.range.shifted(band.centre), &band.key, band.group.as_deref(), mandate);
        if band.is_a_verdict {
            row.sides().for_each(|side| side.price = None);
        }
        row
    }

    /// A cost of `rate` on what a sum has beyond its allowance is a soft cap.
    pub(super) fn of_a_cost(key: &'a str, allowance: f64, rate: f64) -> Self {
        let cap = Some(Side { key, unit: 1.0, price: Some(rate) });
        Self { range: Range::new(None, Some(allowance)), cap, ..Self::open(Sum::ByPiece) }
    }

    /// Closes the lower side at `bound`, if there is one.
    pub(super) fn at_least(mut self, bound: Option<f64>, key: &'a str, mandate: &Mandate) -> Self {
        if let Some(bound) = bound {
            self.range.lower = bound;
            self.floor = Some(Side { key, unit: 1.0, price: mandate.soft_price(key) });
        }
        self
    }

    pub(super) fn at_most(mut self, bound: Option<f64>, key: &'a str, mandate: &Mandate) -> Self {
        if let Some(bound) = bound {
            self.range.upper = bound;
            self.cap = Some(Side { key, unit: 1.0, price: mandate.soft_price(key) });
        }
        self
    }

    fn sides(&mut self) -> impl Iterator<Item = &mut Side<'a>> {
        self.floor.iter_mut().chain(&mut self.cap)
    }

    /// Turns limits on a risk into limits on its variance.
    pub(super) fn squared(mut self) -> Self {
        for (side, bound) in [(&mut self.floor, &mut self.range.lower), (&mut self.cap, &mut self.range.upper)] {
            if let Some(side) = side {
                side.unit = 2.0 * *bound;
                *bound *= *bound;
            }
        }
        self
    }

    /// Makes it a row of `(sum − origin)/scale`.
    pub(super) fn rebase(&mut self, origin: f64, scale: f64) {
        self.range = Range { lower: (self.range.lower - origin) / scale, upper: (self.range.upper - origin) / scale };
        self.scale *= scale;
        self.sides().for_each(|side| side.unit /= scale);
    }

    /// Whether it only counts what other rows imply, and so is of use only to a relaxation.
    pub fn is_implied(&self) -> bool {
        self.sum == Sum::Count && self.is_open()
    }

    /// The prices at which it gives way below and above, per unit of the row. A hard side's is infinite.
    pub fn soft_prices(&self) -> Range {
        Range { lower: -Side::row_price(self.floor), upper: Side::row_price(self.cap) }
    }

    /// Whether no limit closes it.
    pub fn is_open(&self) -> bool {
        self.floor.is_none() && self.cap.is_none()
    }

    pub fn is_soft(&self) -> bool {
        self.floor.into_iter().chain(self.cap).any(|side| side.price.is_some())
    }

    /// The range without its soft sides.
    pub fn hard_range(&self) -> Range {
        let unless_soft = |side: Option<Side>, bound| side.is_none_or(|side| side.price.is_none()).then_some(bound);
        Range::new(unless_soft(self.floor, self.range.lower), unless_soft(self.cap, self.range.upper))
    }

    /// What its soft sides charge at this activity.
    pub fn penalty(&self, activity: f64) -> f64 {
        let of_side = |side: Option<Side>, excess: f64| match side {
            Some(Side { price: Some(price), unit, .. }) => price * excess.max(0.0) / unit,
            _ => 0.0,
        };
        of_side(self.floor, self.range.lower - activity) + of_side(self.cap, activity - self.range.upper)
    }

    /// The keys of its limits.
    pub fn keys(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        self.floor.into_iter().chain(self.cap).map(|side| side.key)
    }
}
