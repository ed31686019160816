//! The floor on variance as a linear cut, and the steps that raise a portfolio to it.

use super::incumbent::{Candidate, Search};
use crate::numeric::kernels::dot;
use crate::numeric::stats::ascending;
use crate::optimize::dual::{Cut, Dual, Point};
use crate::optimize::risk::RiskView;
use crate::optimize::settings::{Precision, floor};
use crate::separable::row::{CUT, VARIANCE};

/// Active weights with less than this share of the floor's variance have no direction to speak of.
const NO_DIRECTION: f64 = 1e-12;

impl Search<'_> {
    /// The floor linearised at `weights`: `g'd ≥ floor` with `g = Ωd₀/‖d₀‖`. By Cauchy and Schwarz `g'd ≤ ‖d‖`, so it
    /// implies the floor. It is divided by a typical volatility, which brings its coefficients near 1.
    pub fn cut_at(&self, weights: &[f64]) -> Cut {
        let form = self.form;
        let unit = self.form.typical.variance.sqrt();
        let mut active = form.judge().active_weights(weights);
        let mut coefficients = self.risk.marginal_risk(&active);
        if dot(&active, &coefficients) <= NO_DIRECTION * form.floor().powi(2) {
            // At the benchmark itself every direction is alike, so lean towards the riskiest asset.
            active[ascending(&form.variances)[form.size() - 1]] += 1.0;
            coefficients = self.risk.marginal_risk(&active);
        }
        let length = dot(&active, &coefficients).max(f64::MIN_POSITIVE).sqrt();
        coefficients.iter_mut().for_each(|coefficient| *coefficient /= length * unit);
        let theta = self.cut_theta();
        // Under a soft floor the objective falls by `(price − risk_weight)·2‖d‖` for each unit of tracking error.
        let soft_price = (form.floor_price() - form.risk_weight + theta) * 2.0 * length.min(form.floor()) * unit;
        Cut { level: form.floor() / unit + dot(&coefficients, form.benchmark()), coefficients, theta, soft_price }
    }

    pub fn cut_theta(&self) -> f64 {
        let balance = self.form.typical.balance();
        if balance > 0.0 {
            (floor::CUT_THETA * balance).min(self.form.risk_weight.max(1.0))
        } else {
            self.form.risk_weight
        }
    }

    /// Turns the prices of a point, whose weights are given, into a start for a solve under a cut.
    pub fn price_for_a_cut(&self, point: &mut Point, risk: &RiskView, weights: &[f64]) {
        point.prices[VARIANCE] = self.cut_theta();
        point.prices[CUT] = -self.form.typical.price_unit(self.cut_theta());
        point.reprice_factors(risk, weights);
    }

    /// The objective if the portfolio were brought back to the floor at no cost, plus a charge for falling short of it.
    pub fn floor_merit(&self, weights: &[f64]) -> f64 {
        let typical = self.form.typical;
        let least = self.form.floor();
        let risk_weight = self.form.risk_weight;
        if self.form.has_a_soft_floor() {
            return risk_weight * self.tracking_error(weights).min(least).powi(2)
                + self.form.judge().objective_without_risk(weights);
        }
        let shortfall =
            (least - self.tracking_error(weights) - floor::FREE_SHORTFALL).max(0.0) / typical.variance.sqrt();
        risk_weight * least * least
            + self.form.judge().objective_without_risk(weights)
            + floor::SHORTFALL_CHARGE * self.form.price_unit() * shortfall
    }

    /// Raises a support's risk to the floor by convex-concave steps: each solves under the cut of the last.
    pub(super) fn lift(&mut self, candidate: &Candidate, below: &[f64], direction: &[f64]) {
        let risk = self.risk.exact_on(&candidate.assets(), &[]);
        let mut point = candidate.point.clone();
        self.price_for_a_cut(&mut point, &risk, below);
        let least_gain = floor::LEAST_LIFT_GAIN * self.form.typical.price_unit(self.cut_theta());
        let mut cut = self.cut_at(direction);
        let mut last_merit = f64::INFINITY;
        for _ in 0..floor::MOST_LIFTS {
            let dual = self.dual().elastic().at(Precision::LIFT);
            Dual { risk: &risk, cut: Some(&cut), is_exact: true, ..dual }.maximise(&mut point);
            let above = point.weights(self.form.size());
            let weights = self.onto_floor(below, &above);
            let merit = self.floor_merit(&weights);
            if self.would_improve(merit) {
                self.keep(weights, &point, Some(cut));
            }
            if merit > last_merit - least_gain {
                break;
            }
            (cut, last_merit) = (self.cut_at(&above), merit);
        }
    }

    /// The point between two portfolios of one support whose tracking error is the floor. It keeps every convex limit
    /// that both keep, and costs no more than `above`.
    ///
    /// Along `d + t·step` the variance less the floor's is `a·t² + 2b·t + c`, with `c < 0`.
    fn onto_floor(&self, below: &[f64], above: &[f64]) -> Vec<f64> {
        let step: Vec<f64> = above.iter().zip(below).map(|(above, below)| above - below).collect();
        let pushed = self.risk.marginal_risk(&step);
        let a = dot(&step, &pushed);
        let b = dot(&self.form.judge().active_weights(below), &pushed);
        let c = self.tracking_error(below).powi(2) - self.form.floor().powi(2);
        match ((b * b - a * c).sqrt() - b) / a {
            share if share < 1.0 => below.iter().zip(&step).map(|(below, step)| below + share * step).collect(),
            _ => above.to_vec(),
        }
    }
}
