//! The convex neighbourhood of a portfolio, in which the whole mandate holds.

use super::cone::{Affine, Outcome};
use super::{Formulation, PER_CENT, QpOptions, in_per_cent};
use crate::model::limits::Range;
use crate::model::problem::Problem;
use crate::numeric::kernels::dot;

impl QpOptions {
    /// With everything that `around` implies.
    pub(super) fn spelt_out(&self) -> Self {
        let Some(centre) = &self.around else { return self.clone() };
        let names = Some((0..centre.len()).filter(|&i| centre[i] != 0.0).collect());
        Self {
            names,
            turnover_limit: true,
            turnover_penalty: true,
            tracking_error_cap: true,
            min_weight: true,
            ..self.clone()
        }
    }
}

/// The portfolio nearest to `centre`, with its names, that keeps every limit even if its weights move by `cushion`.
/// None if the limits leave no such room.
pub(crate) fn cushioned(problem: &Problem, centre: &[f64], cushion: f64) -> Option<Vec<f64>> {
    let options = QpOptions { around: Some(centre.to_vec()), ..QpOptions::default() }.spelt_out();
    let mut qp = Formulation::new(problem, &options).ok()?;
    // Rounding itself respects each asset's own bounds, so they need less room.
    qp.program.cushion = 0.1 * PER_CENT * cushion;
    qp.add_positions().ok()?;
    qp.program.cushion = PER_CENT * cushion;
    qp.add_bands();
    qp.add_turnover();
    qp.add_neighbourhood(centre);
    let cap = in_per_cent(Range::new(None, problem.mandate().max_tracking_error));
    qp.program.require("max_tracking_error", qp.tangent(centre), cap);
    qp.program.clear_costs();
    for (x, &i) in qp.names.iter().enumerate() {
        qp.program.set_curvature(x, x, 1.0);
        qp.program.add_cost(x, -PER_CENT * centre[i]);
    }
    let Ok(Outcome::Solved(solution)) = qp.program.solve(false, Default::default()) else { return None };
    let mut weights = vec![0.0; centre.len()];
    qp.names.iter().zip(solution).for_each(|(&i, x)| weights[i] = x / PER_CENT);
    Some(weights)
}

impl Formulation<'_> {
    /// The tracking error linearised at `centre`: `d₀'Ωd/‖d₀‖`, which by Cauchy–Schwarz is at most `‖d‖`.
    fn tangent(&self, centre: &[f64]) -> Affine {
        let (problem, length) = (self.problem, self.problem.tracking_error(centre).max(1e-100));
        let slopes = problem.market().risk().times(&problem.active_weights(centre));
        let terms = self.names.iter().enumerate().map(|(x, &i)| (x, slopes[i] / length));
        Affine::new(terms, -PER_CENT * dot(&slopes, problem.market().benchmark()) / length)
    }

    /// Linear rows that hold at `centre` and imply the limits that are not convex.
    pub(super) fn add_neighbourhood(&mut self, centre: &[f64]) {
        let (problem, terms) = (self.problem, self.problem.terms());
        let names = || self.names.iter().copied().enumerate();
        if let Some(share) = problem.mandate().min_active_share {
            // min(w, b) is at most w, and at most b.
            let is_under = |i: usize| centre[i] < terms[i].benchmark;
            let fixed: f64 = names().filter(|&(_, i)| !is_under(i)).map(|(_, i)| terms[i].benchmark).sum();
            let overlap = Affine::new(names().filter(|&(_, i)| is_under(i)).map(|(x, _)| (x, 1.0)), PER_CENT * fixed);
            self.program.require("min_active_share", overlap, in_per_cent(Range::new(None, Some(1.0 - share + 1e-9))));
        }
        if let Some(floor) = problem.mandate().min_tracking_error.filter(|&floor| floor > 0.0) {
            let reach = self.tangent(centre);
            self.program.require("min_tracking_error", reach, in_per_cent(Range::new(Some(floor - 1e-8), None)));
        }
    }

    /// With limits on trades, an asset stays untouched, or on its side of the smallest trade.
    pub(super) fn trade_range(&self, asset: usize, centre: &[f64]) -> Range {
        let ((min_trade, max_trades), terms) = (self.problem.trade_limits(), &self.problem.terms()[asset]);
        match min_trade {
            _ if min_trade.or(max_trades).is_some() && !terms.trades(centre[asset]) => {
                Range { lower: terms.held, upper: terms.held }
            }
            Some(size) if centre[asset] > terms.held => Range::new(Some(terms.held + size), None),
            Some(size) => Range::new(None, Some(terms.held - size)),
            None => Range::new(None, None),
        }
    }
}
