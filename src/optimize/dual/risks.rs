//! The part of a Newton step that belongs to the limits on risk, all of them together.

use std::ops::Range;

use super::equations::{Equations, Unknown};
use super::hessian::Column;
use super::lagrangian::{Dual, Pricing};
use super::point::Point;
use super::tangent::Tangent;
use super::turning::Turning;
use crate::model::measure::plane::Plane;
use crate::optimize::risk::measure::Rest;
use crate::optimize::settings::turns;

#[derive(Default)]
pub(super) struct RiskStep {
    turnings: Vec<Turning>,
    /// Each asset's mean weight, and the mean of its square.
    pub weights: Vec<f64>,
    pub squares: Vec<f64>,
    /// Where each limit's turns are among the unknowns.
    stretches: Vec<Range<usize>>,
    /// How `Σ price·tangent` changes over the step; without slopes if there is no limit on risk.
    pub step: Plane,
    /// The multiplications since the pass began.
    pub products: usize,
}

impl RiskStep {
    #[inline(always)]
    pub fn begin(&mut self, dual: &Dual) {
        let assets = if dual.risk.measures.is_empty() { 0 } else { dual.form.size() };
        self.turnings.resize_with(dual.risk.measures.len(), Turning::default);
        for buffer in [&mut self.weights, &mut self.squares, &mut self.step.slopes] {
            buffer.clear();
            buffer.resize(assets, 0.0);
        }
        self.step.constant = 0.0;
        self.products = 0;
    }

    /// Sets the rows' activities from the weights. Gives the most by which a risk exceeds its tangent, in typical sizes.
    #[inline(always)]
    pub fn survey(&mut self, dual: &Dual, pricings: &[Pricing], point: &mut Point, activity: &mut [f64]) -> f64 {
        let held = self.weights.iter().filter(|&&weight| weight != 0.0).count();
        let mut residual = 0.0_f64;
        for ((turning, view), tangent) in
            self.turnings.iter_mut().zip(dual.risk.measures.iter()).zip(&mut point.tangents)
        {
            let Some((value, excess)) = turning.survey(view, tangent, point.prices[view.row], &self.weights) else {
                dual.interrupt.abandon();
                continue;
            };
            activity[view.row] = value + crate::numeric::kernels::dot(view.squares, &self.squares);
            residual = residual.max((excess - dual.leeway(view.row)) / pricings[view.row].activity_unit);
            self.products += match view.rest {
                Rest::Tail { losses, .. } => losses.scenarios * (held + turns::PRODUCTS_OF_A_SCENARIO),
                _ => {
                    view.limit.of_centre.len() * (held + self.weights.len())
                        + turns::PRODUCTS_OF_A_SLOPE * self.weights.len()
                }
            };
        }
        residual
    }

    /// The number of turns.
    pub fn turns(&self) -> usize {
        self.turnings.iter().map(Turning::count).sum()
    }

    /// The tangents, and then the turns.
    pub fn columns<'a>(&'a self, dual: &'a Dual, tangents: &'a [Tangent]) -> Vec<Column<'a>> {
        let mut columns = Column::of_tangents(dual, tangents);
        for ((turning, view), tangent) in self.turnings.iter().zip(dual.risk.measures.iter()).zip(tangents) {
            let first = dual.form.rows.len() + columns.len() - tangents.len();
            columns.extend(turning.columns(view, tangent, first));
        }
        columns
    }

    /// Appends the turns to the unknowns, and gives the stretches of those that must sum to 0.
    pub fn add_unknowns(
        &mut self,
        dual: &Dual,
        pricings: &[Pricing],
        point: &Point,
        damping: f64,
        unknowns: &mut Vec<Unknown>,
    ) -> Vec<Range<usize>> {
        self.stretches.clear();
        for ((turning, view), tangent) in self.turnings.iter().zip(dual.risk.measures.iter()).zip(&point.tangents) {
            let pricing = &pricings[view.row];
            let damping = turns::DAMPING * damping * pricing.activity_unit / pricing.price_unit;
            self.stretches.push(turning.add_unknowns(tangent, view.cap(), point.prices[view.row], damping, unknowns));
        }
        self.stretches.iter().filter(|stretch| !stretch.is_empty()).cloned().collect()
    }

    /// Takes the turns from solved equations, whose step has this `slope`, and gives the slope of the step as it is then.
    ///
    /// The rooms were those of the old price. At that price the shares land where the equations put them, which departs from
    /// Newton's step in second order. Should that lose the way up, half of Newton's own step always fits.
    pub fn aim(
        &mut self,
        dual: &Dual,
        point: &Point,
        equations: &mut Equations,
        unknowns: &[Unknown],
        row_steps: &mut [f64],
        slope: f64,
    ) -> f64 {
        let size = unknowns.len();
        self.products += size * size * (equations.hessian.responses() / 2 + equations.tableau.pivots)
            + self.turns() * self.weights.len();
        let turns = size - self.turns()..size;
        let of_turns: f64 = turns.map(|k| unknowns[k].gradient * equations.steps[k]).sum();
        let at_old_prices = |old: f64, new: f64| if new > turns::MODEST_GROWTH * old { new } else { old };
        let whole = slope - of_turns + self.take(dual, point, &equations.steps, unknowns, row_steps, at_old_prices);
        if whole > 0.0 {
            return whole;
        }
        let steps = equations.steps.iter_mut().chain(&mut equations.factor_steps).chain(&mut *row_steps);
        steps.for_each(|step| *step *= 0.5);
        0.5 * (slope - of_turns) + self.take(dual, point, &equations.steps, unknowns, row_steps, |_, new| new)
    }

    /// `divisor` gives, from a row's old and new price, what its turns are shares of. Gives the slope along the turns.
    fn take(
        &mut self,
        dual: &Dual,
        point: &Point,
        steps: &[f64],
        unknowns: &[Unknown],
        row_steps: &[f64],
        divisor: impl Fn(f64, f64) -> f64,
    ) -> f64 {
        self.step.constant = 0.0;
        self.step.slopes.fill(0.0);
        let mut slope = 0.0;
        for (place, (turning, view)) in self.turnings.iter_mut().zip(dual.risk.measures.iter()).enumerate() {
            let tangent = &point.tangents[place];
            let stretch = self.stretches[place].clone();
            let old = point.prices[view.row];
            let new = old + row_steps[view.row];
            if !stretch.is_empty() {
                slope += new
                    * turning.aim(view, tangent, &steps[stretch.clone()], &unknowns[stretch], divisor(old, new), old);
            }
            turning.add_step(tangent, old, row_steps[view.row], &mut self.step);
        }
        slope
    }

    /// Turns the tangents to where they are at `at` along the step. The point has its prices there already.
    #[inline(always)]
    pub fn advance(&self, dual: &Dual, point: &mut Point, row_steps: &[f64], at: f64) {
        for ((turning, view), tangent) in self.turnings.iter().zip(dual.risk.measures.iter()).zip(&mut point.tangents) {
            let price = point.prices[view.row];
            let at_the_end = price + (1.0 - at) * row_steps[view.row];
            turning.advance(tangent, if price > 0.0 { (at * at_the_end / price).clamp(0.0, 1.0) } else { 0.0 });
        }
    }
}
