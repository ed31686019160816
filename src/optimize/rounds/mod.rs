//! Rounds of local search and branching. Each search goes on in a round from where it stopped in the last.
//!
//! The first rounds are short and look mostly for portfolios. Later ones grow, give most of their work to the proof, and
//! run their parts side by side.

mod budget;
mod finder;
mod prover;

use self::budget::Regime;
use self::finder::Finder;
use self::prover::Prover;
use super::answer::{OptimizeOptions, Progress};
use super::goal::{Goal, Target};
use super::root::Root;
use super::search::incumbent::{Candidate, Search};
use super::settings::rounds;
use super::workers::Workers;

pub(super) struct Rounds<'a> {
    target: Target,
    options: &'a OptimizeOptions,
    regime: Regime,
    finder: Finder<'a>,
    prover: Prover<'a>,
}

impl<'a> Rounds<'a> {
    pub fn new(
        search: &Search,
        root: &'a Root<'a>,
        start: Candidate,
        target: Target,
        options: &'a OptimizeOptions,
    ) -> Self {
        let regime = Regime::new(search, root);
        Self {
            target,
            options,
            regime,
            finder: Finder::new(search, &root.point, start, regime),
            prover: Prover::new(root, target.gap),
        }
    }

    /// Gives the bound that the rounds reach.
    pub fn run(mut self, search: &mut Search<'a>) -> f64 {
        self.report(search);
        for round in 0..self.options.effort {
            let bound = self.prover.bound;
            if self.target.is_reached(search, bound)
                || search.interrupt.is_due()
                || bound > search.form.extremes.ceiling
            {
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
            self.report(search);
        }
        if self.target.goal == Goal::Nearby && self.options.effort > 0 {
            self.finder.descend(search, self.options.effort);
        }
        self.prover.bound
    }

    fn short_round(&mut self, search: &mut Search<'a>, round: usize) {
        let alone = Workers::new(false);
        self.finder.climb(search, self.regime.short_budget(search), round);
        let budget = self.regime.short_budget(search);
        self.prover.branch(search, budget.nodes, alone);
        if !self.target.is_reached(search, self.prover.bound) {
            self.finder.swap_names(search, budget, alone);
        }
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
            self.prover.branch(search, rounds::NODES, Workers::new(false));
        }
    }

    fn long_round(&mut self, search: &mut Search<'a>, round: usize) {
        let (workers, is_on_floor) = (Workers::new(self.options.parallel), self.regime.is_on_floor(search));
        let budget = self.regime.long_budget(search, round, self.prover.is_hopeless(search));
        let (leads, mut other) = (std::mem::take(&mut self.prover.leads), search.clone());
        let prove = || {
            let rises =
                is_on_floor && self.prover.divide(search, budget.nodes / rounds::DEARNESS_ON_THE_FLOOR, workers);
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

    fn report(&self, search: &Search) {
        let Some(observer) = &self.options.progress else { return };
        let (best, lower_bound) = (search.best.as_ref(), self.prover.bound);
        (observer.0)(&Progress {
            objective: best.map_or(f64::NAN, |best| best.objective),
            lower_bound,
            gap: search.gap(lower_bound),
            nodes: self.prover.nodes(),
        });
    }
}
