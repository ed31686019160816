//! Rounds of local search and branching. Each search goes on in a round from where it stopped in the last.
//!
//! The first rounds are short and look mostly for portfolios. Later ones grow, give most of their work to the proof, and
//! run their parts side by side.

mod budget;
mod finder;
mod prover;

use std::sync::Arc;

use self::budget::{Regime, is_broad};
use self::finder::Finder;
use self::prover::Prover;
use super::goal::{Goal, Target};
use super::root::Root;
use super::search::incumbent::{Candidate, Incumbent, Search};
use super::settings::rounds;
use super::task::Task;
use super::workers::Workers;

pub(super) struct Rounds<'a> {
    target: Target,
    task: Task<'a>,
    regime: Regime,
    finder: Finder<'a>,
    prover: Prover<'a>,
    /// For a broad portfolio, the short rounds end with the first that gains next to nothing.
    is_stale: bool,
}

impl<'a> Rounds<'a> {
    pub fn new(search: &Search, root: &'a Root<'a>, start: Candidate, task: Task<'a>) -> Self {
        let regime = Regime::new(search, root);
        let finder = Finder::new(search, &root.point, start, regime);
        Self { target: task.target(), task, regime, finder, prover: Prover::new(root, task), is_stale: false }
    }

    /// Raises a bound that is `known`, and gives it.
    pub fn run(mut self, search: &mut Search<'a>, known: f64) -> f64 {
        let effort = self.task.options.effort;
        self.prover.bound = self.prover.bound.max(known);
        self.regime.skipped(search).into_iter().for_each(|words| self.task.log(|| words.into()));
        let mut may_go_on = self.report(search);
        for round in 0..effort {
            let bound = self.prover.bound;
            let is_settled = self.target.is_reached(search, bound) || bound > search.form.extremes.ceiling;
            if is_settled || !may_go_on || search.interrupt.is_due() {
                break;
            }
            if self.target.goal == Goal::Nearby && search.best.is_some() {
                break;
            }
            self.prover.strengthen(search, round);
            if round < rounds::SHORT {
                self.short_round(search, round)
            } else {
                self.long_round(search, round)
            }
            may_go_on = self.report(search);
        }
        if self.target.goal == Goal::Nearby && effort > 0 {
            self.finder.descend(search, effort);
        }
        self.prover.bound
    }

    fn short_round(&mut self, search: &mut Search<'a>, round: usize) {
        let alone = Workers::ALONE;
        if self.is_stale {
            return;
        }
        let before = search.best_objective();
        if search.best.is_none() {
            self.finder.seek(search, round);
        }
        self.finder.climb(search, self.regime.short_budget(search), round);
        let budget = self.regime.short_budget(search);
        self.prover.branch(search, budget.nodes, alone);
        if !self.target.is_reached(search, self.prover.bound) {
            self.finder.swap_names(search, budget, alone);
        }
        let has_gained = |best: &Arc<Incumbent>| best.objective < before - rounds::WORTH_A_ROUND * best.scale;
        let has_stalled = search.best.as_ref().is_some_and(|best| !has_gained(best));
        // On the floor, each round climbs from new directions, so one that fails says little about the next.
        self.is_stale = is_broad(search) && has_stalled && !self.regime.is_on_floor(search);
        if round + 1 == rounds::SHORT && !self.regime.is_on_floor(search) {
            self.try_to_finish(search);
        }
    }

    /// The default effort ends here, and should not stop a few nodes short of a proof.
    fn try_to_finish(&mut self, search: &mut Search<'a>) {
        for _ in 0..rounds::EXTRA_WAVES {
            if self.target.is_reached(search, self.prover.bound) || !self.prover.repays_more_nodes(search) {
                break;
            }
            self.prover.branch(search, rounds::NODES, Workers::ALONE);
        }
    }

    fn long_round(&mut self, search: &mut Search<'a>, round: usize) {
        let workers = Workers::new(self.task.options.parallel);
        let is_on_floor = self.regime.is_on_floor(search);
        let budget = self.regime.long_budget(search, round, self.prover.is_hopeless(search));
        let leads = std::mem::take(&mut self.prover.leads);
        let mut other = search.clone();
        let prove = || {
            let rises =
                is_on_floor && self.prover.divide(search, budget.nodes / rounds::NODE_COST_ON_THE_FLOOR, workers);
            self.prover.branch(
                search,
                if rises { budget.nodes / rounds::SHARE_BESIDE_THE_FLOOR } else { budget.nodes },
                workers,
            );
        };
        let find = || {
            self.finder.follow(&mut other, &leads);
            self.finder.climb(&mut other, budget, round);
            self.finder.swap_names(&mut other, budget, workers);
        };
        workers.join(prove, find);
        search.merge(other.best);
    }

    /// Gives whether the search may go on.
    fn report(&self, search: &Search) -> bool {
        let best = search.best.as_deref();
        let objective = best.map_or(f64::NAN, |best| best.objective);
        self.task.report(
            best.map(|best| &best.weights[..]),
            objective,
            self.prover.bound,
            search.gap(self.prover.bound),
        )
    }
}
