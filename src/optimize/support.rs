//! The exact solve once each asset's piece is chosen, and the best portfolio found so far.

use super::dual::{Cut, State, Task};
use super::program::{CUT, NAMES, Program, TRADES, VARIANCE};
use super::risk_view::RiskView;
use super::slot::Slot;
use crate::numeric::deadline::Deadline;
use crate::numeric::kernels::dot;

/// The assets that are not out, each with its piece.
pub(super) type Support = Vec<(usize, usize)>;

/// The best weights on one support.
#[derive(Debug, Clone)]
pub(super) struct Candidate {
    pub state: State,
    /// The objective, plus a steep charge for any limit that the support cannot keep.
    pub merit: f64,
    pub keeps_rows: bool,
}

impl Candidate {
    pub fn support(&self) -> Support {
        self.state.slots.iter().map(|slot| (slot.asset, slot.allowed.trailing_zeros() as usize)).collect()
    }
}

/// A portfolio that has passed the check.
#[derive(Debug, Clone)]
pub(super) struct Incumbent {
    pub weights: Vec<f64>,
    pub objective: f64,
    pub scale: f64,
    pub state: State,
    /// Set where the floor holds the portfolio above the risk that it would choose.
    pub cut: Option<(Cut, f64)>,
}

pub(super) struct Search<'a> {
    pub program: &'a Program<'a>,
    pub risk: &'a RiskView<'a>,
    pub deadline: Deadline,
    pub best: Option<Incumbent>,
}

impl<'a> Search<'a> {
    pub fn task(&self) -> Task<'a> {
        Task::new(self.program, self.risk, self.deadline)
    }

    pub fn size(&self) -> usize {
        self.program.problem.size()
    }

    pub fn best_objective(&self) -> f64 {
        self.best.as_ref().map_or(f64::INFINITY, |best| best.objective)
    }

    /// Whether `merit` beats the best by more than rounding.
    pub fn would_improve(&self, merit: f64) -> bool {
        self.best.as_ref().is_none_or(|best| merit < best.objective - 1e-8 * best.scale)
    }

    /// The support of any weights: each asset's nearest piece.
    pub fn support_of(&self, weights: &[f64]) -> Support {
        let nearest = |asset: usize| {
            let pieces = self.program.pieces(asset);
            (asset, Slot::new(self.program, asset, (1 << pieces.len()) - 1, weights[asset]).nearest(pieces))
        };
        (0..weights.len()).map(nearest).filter(|&(asset, piece)| !self.program.pieces(asset)[piece].is_out()).collect()
    }

    /// Solves the convex problem on a support, from the prices and weights of `warm`. The floor only caps what
    /// less risk can gain; `offer` deals with a portfolio that stays under it.
    pub fn settle(&self, support: &Support, warm: &State, elastic: bool) -> Candidate {
        self.settle_as(if elastic { self.task().elastic() } else { self.task() }, support, warm)
    }

    pub fn settle_as(&self, task: Task, support: &Support, warm: &State) -> Candidate {
        let weights = warm.weights(self.size());
        let slots =
            support.iter().map(|&(asset, piece)| Slot::new(self.program, asset, 1 << piece, weights[asset])).collect();
        let mut state = State { prices: warm.prices.clone(), factor_prices: warm.factor_prices.clone(), slots };
        (state.prices[NAMES], state.prices[TRADES]) = (0.0, 0.0);
        let risk = self.risk.exact_on(&support.iter().map(|&(asset, _)| asset).collect::<Vec<_>>(), &[]);
        if !self.risk.is_exact() {
            state.reprice_factors(&risk, &state.weights(self.size()));
        }

        let solved = Task { risk: &risk, precise: true, smoothing: 0.01, ..task }.solve(&mut state);
        Candidate { state, merit: solved.last_bound, keeps_rows: solved.feasible }
    }

    /// Keeps the candidate if it passes the check and beats the best. Gives its merit once it is on or above the floor.
    pub fn offer(&mut self, candidate: &Candidate, direction: Option<&[f64]>) -> f64 {
        if !candidate.keeps_rows || !self.would_improve(candidate.merit) {
            return candidate.merit;
        }
        let weights = candidate.state.weights(self.size());
        if self.program.floor == 0.0 || self.tracking_error(&weights) >= self.program.floor - 1e-9 {
            self.keep(weights, &candidate.state, None);
            return candidate.merit;
        }
        self.lift(candidate, &weights, direction.unwrap_or(&weights))
    }

    pub fn keep(&mut self, weights: Vec<f64>, state: &State, cut: Option<(Cut, f64)>) {
        let problem = self.program.problem;
        let objective = problem.objective(&weights);
        if objective < self.best_objective() && problem.is_attainable(&weights) {
            self.best =
                Some(Incumbent { scale: problem.scale(&weights), weights, objective, state: state.clone(), cut });
        }
    }

    pub fn tracking_error(&self, weights: &[f64]) -> f64 {
        let active = self.program.problem.active_weights(weights);
        dot(&active, &self.risk.marginal_risk(self.program.problem, &active)).max(0.0).sqrt()
    }

    /// The floor linearised at `weights`: `g'd ≥ floor` with `g = Ωd₀/‖d₀‖`, which implies `‖d‖ ≥ floor`.
    pub fn cut_at(&self, weights: &[f64]) -> Cut {
        let (problem, unit) = (self.program.problem, self.program.typical_variance.sqrt());
        let mut active = problem.active_weights(weights);
        let mut coefficients = self.risk.marginal_risk(problem, &active);
        if dot(&active, &coefficients) <= 1e-12 * self.program.floor.powi(2) {
            // At the benchmark itself every direction is alike, so lean towards the riskiest asset.
            let riskiest = crate::numeric::stats::ascending(&self.program.asset_variances)[active.len() - 1];
            active[riskiest] += 1.0;
            coefficients = self.risk.marginal_risk(problem, &active);
        }
        let length = dot(&active, &coefficients).max(1e-300).sqrt();
        coefficients.iter_mut().for_each(|coefficient| *coefficient /= length * unit);
        Cut { level: self.program.floor / unit + dot(&coefficients, problem.market().benchmark()), coefficients }
    }

    /// The weight on variance under a cut: small enough for long steps, large enough to keep them stable.
    pub fn cut_weight(&self) -> f64 {
        if self.program.balance() > 0.0 { (0.02 * self.program.balance()).min(1.0) } else { 1.0 }
    }

    /// The objective if the portfolio were brought back to the floor at no cost, plus a charge for falling short of it.
    pub fn floor_merit(&self, weights: &[f64]) -> f64 {
        let (problem, floor) = (self.program.problem, self.program.floor);
        let shortfall = (floor - self.tracking_error(weights) - 1e-8).max(0.0) / self.program.typical_variance.sqrt();
        floor * floor - problem.reward(weights)
            + problem.penalty(weights)
            + 1000.0 * self.program.price_unit(1.0) * shortfall
    }

    /// Raises a support's risk to the floor by convex-concave steps: each solves under the cut of the last.
    fn lift(&mut self, candidate: &Candidate, below: &[f64], direction: &[f64]) -> f64 {
        let risk = self.risk.exact_on(&candidate.state.slots.iter().map(|slot| slot.asset).collect::<Vec<_>>(), &[]);
        let (mut state, mut merit, weight) = (candidate.state.clone(), f64::INFINITY, self.cut_weight());
        (state.prices[VARIANCE], state.prices[CUT]) = (weight, -self.program.price_unit(weight));
        state.reprice_factors(&risk, below);
        let mut cut = self.cut_at(direction);
        for _ in 0..30 {
            let task = Task {
                risk: &risk,
                cut: Some((&cut, weight)),
                elastic: true,
                precise: true,
                smoothing: 0.05,
                accuracy: 1e-7,
                cutoff: f64::INFINITY,
                ..self.task()
            };
            task.solve(&mut state);
            let above = state.weights(self.size());
            let weights = self.onto_floor(below, &above);
            let reached = self.floor_merit(&weights);
            if self.would_improve(reached) {
                self.keep(weights, &state, Some((cut, weight)));
            }
            if reached > std::mem::replace(&mut merit, reached) - 1e-7 * self.program.price_unit(weight) {
                break;
            }
            cut = self.cut_at(&above);
        }
        merit
    }

    /// The point between two portfolios of one support whose tracking error is the floor. It keeps every convex limit
    /// that both keep, and costs no more than `above`.
    fn onto_floor(&self, below: &[f64], above: &[f64]) -> Vec<f64> {
        let problem = self.program.problem;
        let (start, step): (_, Vec<f64>) =
            (problem.active_weights(below), above.iter().zip(below).map(|(above, below)| above - below).collect());
        let pushed = self.risk.marginal_risk(problem, &step);
        let (a, b, c) = (
            dot(&step, &pushed),
            dot(&start, &pushed),
            self.tracking_error(below).powi(2) - self.program.floor.powi(2),
        );
        match ((b * b - a * c).sqrt() - b) / a {
            share if share < 1.0 => below.iter().zip(&step).map(|(below, step)| below + share * step).collect(),
            _ => above.to_vec(),
        }
    }
}
