//! One asset's term in the Lagrangian, written once for a single asset and for a block of lanes.

use crate::numeric::kernels::LANES;
use crate::numeric::lanes::{Lanes, Real};
use crate::separable::piece::Asset;
use crate::separable::row::{TURNOVER, VARIANCE};

/// Keeps a division finite. Without curvature the quotient is huge, and lands on the right end of the piece.
const VANISHING_CURVATURE: f64 = 1e-200;

/// A number for each of the two rows that are curved in the weight.
#[derive(Debug, Clone, Copy, Default)]
pub(in crate::optimize) struct Curved<T = f64> {
    pub variance: T,
    pub turnover: T,
}

impl<T: Real> Curved<T> {
    /// Their prices, from those of all rows.
    #[inline(always)]
    pub fn prices(prices: &[f64]) -> Self {
        Self { variance: T::of(prices[VARIANCE]), turnover: T::of(prices[TURNOVER]) }
    }
}

/// A piece at given prices: its own cost and its parts in all other rows, folded into `fixed + slope·w`.
#[derive(Debug, Clone, Copy, Default)]
pub(in crate::optimize) struct Priced<T = f64> {
    pub lower: T,
    pub upper: T,
    pub fixed: T,
    pub slope: T,
}

/// What an asset's pieces share.
#[derive(Debug, Clone, Copy, Default)]
pub(in crate::optimize) struct Term<T = f64> {
    /// The specific variance `s`, which applies to the distance from the anchor `a`.
    pub specific: T,
    pub anchor: T,
    /// What the limits on risk charge for `w²`, at the present prices.
    pub square: T,
    /// The weight `h` before trading, and the objective's charge per unit traded.
    pub held: T,
    pub charge: T,
    /// Its charge per unit of `|w − h|^1.5`. The roots that this takes are spared unless some lane has one.
    pub impact: T,
    pub has_impact: bool,
}

impl<T: Real> Term<T> {
    /// The parts in the curved rows, measured from weight 0: `s·w·(w − 2a)` and `|w − h| − |h|`.
    #[inline(always)]
    pub fn activity(&self, weight: T) -> Curved<T> {
        Curved {
            variance: self.specific * weight * (weight - self.anchor - self.anchor),
            turnover: (weight - self.held).size() - self.held.size(),
        }
    }

    /// `fixed + slope·w + square·w² + θ·s·w·(w − 2a) + (charge + η)·(|w − h| − |h|) + impact·(|w − h|^1.5 − |h|^1.5)`, with `η` the
    /// price of turnover.
    #[inline(always)]
    pub fn cost(&self, piece: &Priced<T>, weight: T, prices: Curved<T>) -> T {
        let own = self.activity(weight);
        let cost = piece.fixed
            + (piece.slope + self.square * weight) * weight
            + prices.variance * own.variance
            + (self.charge + prices.turnover) * own.turnover;
        if !self.has_impact {
            return cost;
        }
        let (traded, held) = ((weight - self.held).size(), self.held.size());
        cost + self.impact * (traded * traded.root() - held * held.root())
    }

    /// The second derivative of `cost`, without impact.
    #[inline(always)]
    pub fn curvature(&self, prices: Curved<T>) -> T {
        T::of(2.0) * (prices.variance * self.specific + self.square)
    }

    /// The weight in a piece that minimises `cost + tilt·w + ½·curvature·w²`.
    ///
    /// The smooth part alone would choose `gain/(2θs + curvature)`. The kink moves that towards `h` by
    /// `(charge + η)/(2θs + curvature)`, but not past it.
    ///
    /// With impact, let `e` be how far the pull at `h` exceeds the charge, and `c` the whole curvature. The trade's size `t²`
    /// then solves `c·t² + 1.5·impact·t = e`, whose root is written so that it loses no digits.
    #[inline(always)]
    pub fn best_weight(&self, piece: &Priced<T>, tilt: T, curvature: T, prices: Curved<T>) -> T {
        let own_curvature = T::of(2.0) * prices.variance * self.specific;
        let gain = own_curvature * self.anchor - piece.slope - tilt;
        let own_curvature = own_curvature + T::of(2.0) * self.square;
        let charge = self.charge + prices.turnover;
        if self.has_impact {
            let (curvature, half_slope) =
                (own_curvature + curvature + T::of(VANISHING_CURVATURE), T::of(0.75) * self.impact);
            let pull = gain - curvature * self.held;
            let excess = (pull.size() - charge).at_least(T::of(0.0));
            let divisor = half_slope + (half_slope * half_slope + curvature * excess).root();
            let root = excess / (divisor + T::of(VANISHING_CURVATURE));
            return (self.held + (root * root).signed_as(pull)).at_least(piece.lower).at_most(piece.upper);
        }
        let reach = T::of(1.0) / (own_curvature + curvature + T::of(VANISHING_CURVATURE));
        let unbounded = self.held.at_least((gain - charge) * reach).at_most((gain + charge) * reach);
        unbounded.at_least(piece.lower).at_most(piece.upper)
    }
}

impl Term {
    /// Without its risk, which depends on the view.
    #[inline(always)]
    pub fn of(asset: &Asset) -> Self {
        Self {
            held: asset.held,
            charge: asset.charge,
            impact: asset.impact,
            has_impact: asset.impact > 0.0,
            ..Self::default()
        }
    }

    /// The first derivative of the cost of impact, and the second, which is huge at `h`.
    pub fn impact_slope(&self, weight: f64) -> f64 {
        1.5 * self.impact * (weight - self.held).abs().sqrt().copysign(weight - self.held)
    }

    #[inline(always)]
    pub fn impact_curvature(&self, weight: f64) -> f64 {
        if self.has_impact {
            0.75 * self.impact / ((weight - self.held).abs() + VANISHING_CURVATURE).sqrt()
        } else {
            0.0
        }
    }

    /// The derivatives of `activity`.
    #[inline(always)]
    pub fn slopes(&self, weight: f64) -> Curved {
        Curved {
            variance: 2.0 * self.specific * (weight - self.anchor),
            turnover: if weight < self.held { -1.0 } else { 1.0 },
        }
    }

    /// The derivative of `cost`.
    #[inline(always)]
    pub fn marginal_cost(&self, piece: &Priced, weight: f64, prices: Curved) -> f64 {
        let slopes = self.slopes(weight);
        let of_impact = if self.has_impact { self.impact_slope(weight) } else { 0.0 };
        piece.slope
            + 2.0 * self.square * weight
            + prices.variance * slopes.variance
            + (self.charge + prices.turnover) * slopes.turnover
            + of_impact
    }

    /// Whether a weight between `lower` and `upper` would move if its price did.
    #[inline(always)]
    pub fn is_free(&self, lower: f64, upper: f64, weight: f64, prices: Curved) -> bool {
        weight > lower && weight < upper && (weight != self.held || self.charge + prices.turnover == 0.0)
    }

    #[inline(always)]
    pub fn least_cost(&self, piece: &Priced, prices: Curved) -> f64 {
        self.cost(piece, self.best_weight(piece, 0.0, 0.0, prices), prices)
    }
}

impl Term<Lanes> {
    #[inline(always)]
    pub fn set(&mut self, lane: usize, term: &Term) {
        let lane = lane % LANES;
        self.specific.0[lane] = term.specific;
        self.anchor.0[lane] = term.anchor;
        self.square.0[lane] = term.square;
        self.held.0[lane] = term.held;
        self.charge.0[lane] = term.charge;
        self.impact.0[lane] = term.impact;
        self.has_impact |= term.has_impact;
    }
}

impl Priced<Lanes> {
    #[inline(always)]
    pub fn set(&mut self, lane: usize, piece: &Priced) {
        let lane = lane % LANES;
        self.lower.0[lane] = piece.lower;
        self.upper.0[lane] = piece.upper;
        self.fixed.0[lane] = piece.fixed;
        self.slope.0[lane] = piece.slope;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::random::Rng;

    #[test]
    fn no_weight_on_a_fine_grid_costs_less_than_the_closed_form() {
        let mut rng = Rng::new(1);
        for case in 0..2000 {
            let mut draw = |scale: f64| scale * rng.uniform();
            let term = Term {
                square: draw(0.1) * f64::from(case % 3 == 1),
                impact: draw(0.3) * f64::from(case % 4 == 1),
                has_impact: case % 2 == 1,
                specific: draw(0.2) * f64::from(case % 5 > 0),
                anchor: draw(0.1),
                held: draw(0.2),
                charge: draw(0.01),
            };
            let piece = Priced { lower: draw(0.1), upper: 0.1 + draw(0.2), fixed: draw(1.0), slope: draw(0.1) - 0.07 };
            let prices = Curved { variance: draw(2.0), turnover: draw(0.01) };
            let weights = (0..=500).map(|step| piece.lower + (piece.upper - piece.lower) * f64::from(step) / 500.0);
            let on_grid = weights.map(|weight| term.cost(&piece, weight, prices)).fold(f64::INFINITY, f64::min);
            assert!((-1e-15..2e-5).contains(&(on_grid - term.least_cost(&piece, prices))), "{term:?} {piece:?}");
        }
    }
}
