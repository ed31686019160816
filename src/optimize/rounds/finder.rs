//! The searches for portfolios, and when each is of use.

use super::budget::{Budget, Regime};
use crate::numeric::random::Rng;
use crate::numeric::stats::ascending;
use crate::optimize::dual::Point;
use crate::optimize::exact::neighbourhood::Neighbourhoods;
use crate::optimize::search::floor::FloorSearch;
use crate::optimize::search::incumbent::{Candidate, Search};
use crate::optimize::search::rounding::draw;
use crate::optimize::search::subsets;
use crate::optimize::search::tabu::Tabu;
use crate::optimize::settings::{neighbourhoods, rounds};

pub(super) struct Finder<'a> {
    root: &'a Point,
    regime: Regime,
    /// The first follows the best portfolio, and any others go their own ways.
    walkers: Vec<Tabu>,
    floor: Option<FloorSearch>,
    /// The objective from which tabu search last set out on the floor.
    walked_from: f64,
    /// How many walks have been taken as a regression.
    regressions: usize,
    neighbourhoods: Vec<Neighbourhoods<'a>>,
    /// The best objective at their last turn, and for how many turns it has stood.
    standing: (f64, usize),
}

impl<'a> Finder<'a> {
    pub fn new(search: &Search, root: &'a Point, start: Candidate, regime: Regime) -> Self {
        Self {
            root,
            regime,
            walkers: vec![Tabu::new(search.form, start, root, 0)],
            floor: None,
            walked_from: f64::INFINITY,
            regressions: 0,
            standing: (f64::INFINITY, 0),
            neighbourhoods: (0..neighbourhoods::SEARCHES).map(|seed| Neighbourhoods::new(root, seed)).collect(),
        }
    }

    fn floor(&mut self, search: &Search) -> &mut FloorSearch {
        self.floor.get_or_insert_with(|| FloorSearch::new(search, self.root))
    }

    /// Goes from the best portfolio to the nearest local optimum.
    pub fn descend(&mut self, search: &mut Search, effort: usize) {
        let Some(best) = search.best.clone() else { return };
        if self.regime.is_on_floor(search) {
            self.floor(search).climb_from(search, best.weights.clone());
            if self.floor(search).rounds_badly(search) {
                self.on_the_floor(search, 0).descend(search, rounds::POLISHING_STEPS / self.regime.step_cost);
            }
        }
        if !self.regime.is_under_floor {
            self.catch_up(search);
            self.walkers[0].descend(search, rounds::POLISHING_STEPS.saturating_mul(effort));
        }
    }

    /// Looks for a first portfolio, by a descent on the broken limits. Each later round starts from other names.
    pub fn seek(&mut self, search: &mut Search, round: usize) {
        let form = search.form;
        let mut start = self.walkers[0].best().clone();
        if round > 0 {
            start = search.attempt(&draw(form, self.root, &mut Rng::new(round as u32)), self.root, None);
        }
        let mut walker = Tabu::new(form, start, self.root, round).keeping_every_row();
        walker.descend(search, rounds::SEEKING_STEPS);
        self.walkers[0].adopt(walker.best().clone());
    }

    /// Chooses again for parts of the best portfolio, or else of the support that breaks the limits least.
    pub fn rebuild(&mut self, search: &mut Search) {
        let has_stood = search.best.is_some() && search.best_objective() == self.standing.0;
        let turns = if has_stood { self.standing.1 + 1 } else { 0 };
        self.standing = (search.best_objective(), turns);
        if turns > neighbourhoods::PATIENCE && !turns.is_power_of_two() {
            return;
        }
        let nearest = self.walkers[0].best().support();
        let explore = |neighbourhoods: &mut Neighbourhoods| {
            let mut own = search.clone();
            for _ in 0..neighbourhoods::IN_A_TURN {
                let centre = own.best.as_ref().map(|best| own.support_of(&best.weights));
                neighbourhoods.search(&mut own, centre.as_ref().unwrap_or(&nearest));
            }
            own.best
        };
        for found in search.workers.map(self.neighbourhoods.iter_mut().collect(), explore) {
            search.merge(found);
        }
    }

    /// Climbs, where the floor holds the best portfolio up or may be why there is none.
    pub fn climb(&mut self, search: &mut Search, budget: Budget, round: usize) {
        let may_be_the_cause = search.best.is_none() && search.form.floor() > 0.0 && round > 0;
        if !self.regime.is_on_floor(search) && !may_be_the_cause {
            return;
        }
        self.floor(search).explore(search, budget.climbs);
        // A walk from the same place differs only by its seed, so it is seldom repeated.
        let is_due = search.best_objective() < self.walked_from || round % rounds::SHORT == rounds::SHORT / 2;
        if is_due && self.floor(search).rounds_badly(search) {
            self.walked_from = search.best_objective();
            self.on_the_floor(search, round).walk(search, rounds::STEPS_ON_THE_FLOOR / self.regime.step_cost);
        }
    }

    /// Rounds those relaxations on the floor that are nearest to being portfolios, and climbs from them.
    pub fn follow(&mut self, search: &mut Search, leads: &[Vec<f64>]) {
        let merits: Vec<f64> = leads.iter().map(|weights| search.floor_merit(weights)).collect();
        for weights in ascending(&merits).into_iter().take(rounds::LEADS).map(|place| &leads[place]) {
            search.attempt(&search.support_of(weights), self.root, Some(weights));
            self.floor(search).climb_from(search, weights.clone());
        }
    }

    /// A tabu search from the best portfolio, under the cut that holds it on the floor.
    fn on_the_floor(&self, search: &Search, seed: usize) -> Tabu {
        let mut tabu = Tabu::new(search.form, self.walkers[0].best().clone(), self.root, seed);
        tabu.restart_on_floor(search);
        tabu
    }

    /// Moves the first walker to a better portfolio that was found by other means.
    fn catch_up(&mut self, search: &Search) {
        let Some(best) = &search.best else { return };
        if best.objective < self.walkers[0].best().merit - rounds::ADOPTION * best.scale {
            self.walkers[0].adopt(search.settle(
                search.dual().elastic(),
                &search.support_of(&best.weights),
                &best.point,
            ));
        }
    }

    pub fn swap_names(&mut self, search: &mut Search, budget: Budget) {
        let workers = search.workers;
        if self.regime.is_under_floor && search.best.is_some() {
            return;
        }
        if subsets::applies(search) {
            let walk = |seed: usize| {
                let mut own = search.clone();
                subsets::walk(&mut own, seed);
                own.best
            };
            let seeds = (self.regressions..self.regressions + budget.walkers).collect();
            self.regressions += budget.walkers;
            workers.map(seeds, walk).into_iter().for_each(|found| search.merge(found));
            // The regression overlooks limits that do not bind yet, so the general search still has a turn now and then.
            if !(self.regressions / budget.walkers).is_multiple_of(rounds::SHORT) {
                return;
            }
        }
        self.catch_up(search);
        for seed in self.walkers.len()..budget.walkers {
            self.walkers.push(Tabu::new(search.form, self.walkers[0].best().clone(), self.root, seed));
        }
        let walk = |walker: &mut Tabu| {
            let mut own = search.clone();
            walker.walk(&mut own, budget.steps);
            own.best
        };
        for found in workers.map(self.walkers.iter_mut().take(budget.walkers).collect(), walk) {
            search.merge(found);
        }
    }
}
