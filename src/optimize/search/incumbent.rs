//! The exact solve once each asset's piece is chosen, and the best portfolio found so far.

use std::sync::Arc;

use crate::model::problem::Standing;
use crate::numeric::deadline::Interrupt;
use crate::numeric::kernels::dot;
use crate::optimize::dual::{Cut, Dual, Mix, Point};
use crate::optimize::risk::RiskView;
use crate::optimize::settings::{floor, rounds, tree};
use crate::optimize::workers::Workers;
use crate::separable::Separable;
use crate::separable::piece::Pieces;

/// The assets that are not out, in order, each with its piece.
pub(in crate::optimize) type Support = Vec<(usize, usize)>;

/// The best weights on one support.
#[derive(Debug, Clone)]
pub(in crate::optimize) struct Candidate {
    pub point: Point,
    /// The objective, plus a steep charge for any row that the support cannot keep.
    pub merit: f64,
    /// No portfolio on this support has a lower objective, unless the solve was under a cut.
    pub bound: f64,
    pub keeps_rows: bool,
}

impl Candidate {
    pub fn support(&self) -> Support {
        self.point.mixes.iter().map(|mix| (mix.asset, mix.allowed.lowest())).collect()
    }

    pub fn assets(&self) -> Vec<usize> {
        self.point.mixes.iter().map(|mix| mix.asset).collect()
    }
}

/// A portfolio that has passed the check.
#[derive(Debug, Clone)]
pub(in crate::optimize) struct Incumbent {
    pub weights: Vec<f64>,
    pub objective: f64,
    pub scale: f64,
    pub point: Point,
    /// Set where the floor holds the portfolio above the risk that it would choose.
    pub cut: Option<Cut>,
}

impl Incumbent {
    pub fn standing(&self) -> Standing {
        Standing { objective: self.objective, scale: self.scale }
    }
}

/// What all searches share. Work on another thread has a copy, whose find is merged afterwards.
#[derive(Clone)]
pub(in crate::optimize) struct Search<'a> {
    pub form: &'a Separable<'a>,
    pub risk: &'a RiskView<'a>,
    pub interrupt: Interrupt<'a>,
    pub workers: Workers,
    pub best: Option<Arc<Incumbent>>,
}

impl<'a> Search<'a> {
    pub fn new(form: &'a Separable, risk: &'a RiskView, interrupt: Interrupt<'a>) -> Self {
        Self { form, risk, interrupt, workers: Workers::ALONE, best: None }
    }

    pub fn dual(&self) -> Dual<'a> {
        Dual::new(self.form, self.risk, self.interrupt)
    }

    pub fn best_objective(&self) -> f64 {
        self.best.as_ref().map_or(f64::INFINITY, |best| best.objective)
    }

    /// The best portfolio's gap to a bound; NaN without one, or if it refutes the bound.
    pub fn gap(&self, bound: f64) -> f64 {
        self.best.as_ref().map_or(f64::NAN, |best| self.form.judge().gap_of(best.standing(), bound))
    }

    /// A part of the problem with a bound above this holds nothing that is better than the best by `gap`.
    pub fn cutoff(&self, gap: f64) -> f64 {
        let margin = (tree::SHARE_OF_THE_GAP * gap).max(tree::LEAST_GAP);
        self.best.as_ref().map_or(self.form.extremes.ceiling, |best| best.objective - margin * best.scale)
    }

    /// Whether `merit` beats the best by more than rounding.
    pub fn would_improve(&self, merit: f64) -> bool {
        self.best.as_ref().is_none_or(|best| merit < best.objective - rounds::IMPROVEMENT * best.scale)
    }

    pub fn tracking_error(&self, weights: &[f64]) -> f64 {
        let active = self.form.judge().active_weights(weights);
        dot(&active, &self.risk.marginal_risk(&active)).max(0.0).sqrt()
    }

    /// The support of any weights: each asset's nearest piece.
    pub fn support_of(&self, weights: &[f64]) -> Support {
        let form = self.form;
        let nearest = |asset: usize| (asset, form.nearest_piece(asset, form.all_pieces(asset), weights[asset]));
        (0..weights.len()).map(nearest).filter(|&(asset, piece)| !form.pieces(asset)[piece].is_out()).collect()
    }

    /// Solves the convex problem on a support under the true risk, from the prices and weights of `warm`. The floor
    /// only caps what less risk can gain; `offer` deals with a portfolio that stays under it.
    pub fn settle(&self, dual: Dual, support: &Support, warm: &Point) -> Candidate {
        let form = self.form;
        let weights = warm.weights(self.form.size());
        let mixes =
            support.iter().map(|&(asset, piece)| Mix::new(form, asset, Pieces::only(piece), weights[asset])).collect();
        let mut point = warm.with_mixes(mixes);
        point.forget_prices_of_counts(form);
        let risk = self.risk.exact_on(&support.iter().map(|&(asset, _)| asset).collect::<Vec<_>>(), &[]);
        if !self.risk.is_exact() {
            point.reprice_factors(&risk, &point.weights(form.size()));
        }
        let maximum = Dual { risk: &risk, is_exact: true, ..dual }.maximise(&mut point);
        Candidate { point, merit: maximum.final_bound, bound: maximum.bound, keeps_rows: maximum.keeps_rows }
    }

    /// Settles a support that may break rows, and offers the result.
    pub fn attempt(&mut self, support: &Support, warm: &Point, direction: Option<&[f64]>) -> Candidate {
        let candidate = self.settle(self.dual().elastic(), support, warm);
        self.offer(&candidate, direction);
        candidate
    }

    /// Keeps the candidate if it passes the check and beats the best. One under the floor is first raised to it, in the
    /// `direction` of these weights, or else of its own.
    pub fn offer(&mut self, candidate: &Candidate, direction: Option<&[f64]>) {
        if !candidate.keeps_rows || !self.would_improve(candidate.merit) {
            return;
        }
        let weights = candidate.point.weights(self.form.size());
        let least = self.form.floor();
        if least == 0.0 || self.tracking_error(&weights) >= least - floor::ON_THE_FLOOR {
            self.keep(weights, &candidate.point, None);
        } else {
            if self.form.has_a_soft_floor() {
                self.keep(weights.clone(), &candidate.point, None);
            }
            self.lift(candidate, &weights, direction.unwrap_or(&weights));
        }
    }

    /// Takes over another copy's find.
    pub fn merge(&mut self, found: Option<Arc<Incumbent>>) {
        if let Some(found) = found.filter(|found| found.objective < self.best_objective()) {
            self.best = Some(found);
        }
    }

    /// The same from a search with another view of risk, whose factors are not these.
    pub fn merge_across_views(&mut self, found: Option<Arc<Incumbent>>) {
        if let Some(mut found) = found.filter(|found| found.objective < self.best_objective()).map(Arc::unwrap_or_clone)
        {
            let held: Vec<usize> = found.point.mixes.iter().map(|mix| mix.asset).collect();
            found.point.reprice_factors(&self.risk.exact_on(&held, &[]), &found.weights);
            self.best = Some(Arc::new(found));
        }
    }

    /// The one way to become the best portfolio: through the check.
    pub fn keep(&mut self, weights: Vec<f64>, point: &Point, cut: Option<Cut>) {
        let judge = self.form.judge();
        let Standing { objective, scale } = judge.standing(&weights);
        if objective < self.best_objective() && judge.is_attainable(&weights) {
            self.best = Some(Arc::new(Incumbent { scale, weights, objective, point: point.clone(), cut }));
        }
    }
}
