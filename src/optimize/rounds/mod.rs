//! Rounds of local search and branching. Each search goes on in a round from where it stopped in the last.
//!
//! The first rounds are short and look mostly for portfolios. If they leave a wide gap, overtime follows. Later rounds grow,
//! give most of their work to the proof, and run their parts side by side.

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
    /// For a broad portfolio, the short rounds end at a small gap, or, unless it is wide, with the first that gains next to nothing.
    is_stale: bool,
    /// The work that was done before the first round.
    earlier_work: usize,
}

impl<'a> Rounds<'a> {
    pub fn new(search: &Search, root: &'a Root<'a>, start: Candidate, task: Task<'a>) -> Self {
        let regime = Regime::new(search, root);
        let finder = Finder::new(search, &root.point, start, regime);
        let prover = Prover::new(root, task);
        Self {
            target: task.target(),
            task,
            regime,
            finder,
            prover,
            is_stale: false,
            earlier_work: task.interrupt.work(),
        }
    }

    /// Raises a bound that is `known`, and gives it.
    pub fn run(mut self, search: &mut Search<'a>, known: f64) -> f64 {
        let effort = self.task.options.effort;
        self.prover.bound = self.prover.bound.max(known);
        self.regime.skipped(search).into_iter().for_each(|words| self.task.log(|| words.into()));
        // The order of the calls to a user's function decides whether it is caught out.
        let is_safe_to_share = search.form.judge().own_functions().is_empty();
        search.workers = Workers::new(self.task.options.parallel && is_safe_to_share);
        let mut may_go_on = self.report(search);
        for round in 0..effort {
            if !may_go_on || self.is_over(search) {
                break;
            }
            self.prover.strengthen(search, round);
            if round < rounds::SHORT {
                self.short_round(search, round)
            } else {
                self.long_round(search, round)
            }
            may_go_on = self.report(search);
            if may_go_on && round + 1 == rounds::SHORT && !self.regime.is_on_floor(search) && !self.is_stale {
                may_go_on = self.finish(search);
            }
        }
        if self.target.goal == Goal::Nearby && effort > 0 {
            self.finder.descend(search, effort);
        }
        self.prover.bound
    }

    fn is_over(&self, search: &Search) -> bool {
        let bound = self.prover.bound;
        self.target.is_reached(search, bound)
            || bound > search.form.extremes.ceiling
            || (self.target.goal == Goal::Nearby && search.best.is_some())
            || search.interrupt.is_due()
            || self.is_as_near_as_the_form(search)
    }

    /// Whether the gap that is left is mostly the form's own error. Only the short rounds make do with that.
    fn is_as_near_as_the_form(&self, search: &Search) -> bool {
        let Some(best) = search.best.as_ref().filter(|_| self.task.options.effort <= rounds::SHORT) else {
            return false;
        };
        let error = search.form.judge().understatement(&best.weights);
        error > 0.0
            && best.objective - self.prover.bound <= rounds::ERRORS_OF_THE_FORM * error + self.target.gap * best.scale
    }

    /// Without a portfolio the gap is wider than any.
    fn is_wider_than(&self, search: &Search, gap: f64) -> bool {
        search.best.is_none() || search.gap(self.prover.bound) > gap
    }

    fn short_round(&mut self, search: &mut Search<'a>, round: usize) {
        self.is_stale |= is_broad(search) && !self.is_wider_than(search, rounds::GOOD_ENOUGH_IF_BROAD);
        if self.is_stale {
            return;
        }
        let before = search.best_objective();
        if search.best.is_none() {
            self.finder.seek(search, round);
        }
        self.finder.climb(search, self.regime.short_budget(search), round);
        let budget = self.regime.short_budget(search);
        self.prover.branch(search, budget.nodes);
        if !self.target.is_reached(search, self.prover.bound) {
            self.finder.swap_names(search, budget);
        }
        let has_gained = |best: &Arc<Incumbent>| best.objective < before - rounds::WORTH_A_ROUND * best.scale;
        let has_stalled = search.best.as_ref().is_some_and(|best| !has_gained(best));
        // On the floor, each round climbs from new directions, so one that fails says little about the next.
        let may_still_gain = self.regime.is_on_floor(search) || self.is_wider_than(search, rounds::WIDE);
        self.is_stale = is_broad(search) && has_stalled && !may_still_gain;
    }

    /// The default effort ends here, and should stop neither far from a proof nor a few nodes short of one. Gives whether
    /// the search may go on.
    fn finish(&mut self, search: &mut Search<'a>) -> bool {
        let has_a_tree = self.regime.short_budget(search).nodes > 0;
        if has_a_tree && self.task.may_work_overtime && self.is_wider_than(search, rounds::WORTH_OVERTIME) {
            return self.work_overtime(search);
        }
        let nodes = search.interrupt.nodes();
        for _ in 0..rounds::EXTRA_WAVES {
            if self.is_over(search) || !self.prover.repays_more_nodes(search) {
                break;
            }
            self.prover.branch(search, rounds::NODES);
        }
        search.interrupt.nodes() == nodes || self.report(search)
    }

    fn work_overtime(&mut self, search: &mut Search<'a>) -> bool {
        for turn in rounds::SHORT.. {
            let work = search.interrupt.work() - self.earlier_work;
            let most = if search.best.is_some() { rounds::MOST_WORK } else { 2 * rounds::MOST_WORK };
            if work > most || self.is_over(search) || !self.is_wider_than(search, rounds::GOOD_ENOUGH) {
                break;
            }
            let is_wide = self.is_wider_than(search, rounds::WIDE);
            let budget = self.regime.overtime_budget(search);
            let mut other = search.clone();
            let find = || {
                if other.best.is_none() {
                    self.finder.seek(&mut other, turn);
                }
                if is_wide {
                    self.finder.rebuild(&mut other);
                }
                self.finder.swap_names(&mut other, budget);
            };
            let workers = search.workers;
            workers.join(|| self.prover.branch(search, budget.nodes), find);
            search.merge(other.best);
            if !self.report(search) {
                return false;
            }
            if !self.prover.can_branch() {
                break;
            }
        }
        true
    }

    fn long_round(&mut self, search: &mut Search<'a>, round: usize) {
        let workers = search.workers;
        let is_on_floor = self.regime.is_on_floor(search);
        let is_hopeless = self.prover.is_hopeless(search);
        let rebuilds = !is_on_floor && !is_hopeless && self.is_wider_than(search, rounds::WIDE);
        let budget = self.regime.long_budget(search, round, is_hopeless);
        let leads = std::mem::take(&mut self.prover.leads);
        let mut other = search.clone();
        let prove = || {
            let rises = is_on_floor && self.prover.divide(search, budget.nodes / rounds::NODE_COST_ON_THE_FLOOR);
            self.prover
                .branch(search, if rises { budget.nodes / rounds::SHARE_BESIDE_THE_FLOOR } else { budget.nodes });
        };
        let find = || {
            self.finder.follow(&mut other, &leads);
            self.finder.climb(&mut other, budget, round);
            if rebuilds {
                self.finder.rebuild(&mut other);
            }
            self.finder.swap_names(&mut other, budget);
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
