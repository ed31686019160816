//! The order of work: the relaxation, a first portfolio, then rounds of local search and branching.

use super::answer::{OptimizeOptions, Optimum, Stop};
use super::dual::Point;
use super::explain::shadow::shadow_prices;
use super::root::Root;
use super::search::floor::FloorSearch;
use super::search::incumbent::{Candidate, Search};
use super::search::rounding::{dive, round, undecided};
use super::search::tabu::Tabu;
use super::search::tree::Tree;
use super::settings::{Precision, floor, rounds};
use crate::model::problem::Problem;
use crate::numeric::stats::ascending;
use crate::separable::Separable;

/// What to stop at.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Goal {
    Best,
    /// Any feasible portfolio.
    Any,
    /// The local optimum nearest to the start.
    Nearby,
}

/// The rule for stopping early.
#[derive(Clone, Copy)]
struct Target {
    goal: Goal,
    gap: f64,
}

impl Target {
    /// A bound that the portfolio refutes has a gap of NaN, which reaches no target.
    fn is_reached(self, search: &Search, bound: f64) -> bool {
        let gap = |weights| search.form.judge().gap(weights, bound);
        search
            .best
            .as_ref()
            .is_some_and(|best| self.goal == Goal::Any || gap(&best.weights) <= self.gap.max(rounds::SMALLEST_GAP))
    }
}

pub(super) fn solve(problem: &Problem, options: &OptimizeOptions, goal: Goal) -> Optimum {
    let (form, interrupt) = (Separable::compile(problem), options.interrupt());
    let Some(root) = Root::solve(&form, interrupt) else {
        return Optimum::without_portfolio(Stop::Impossible, f64::INFINITY);
    };
    let (mut search, target) = (Search::new(&form, &root.risk, interrupt), Target { goal, gap: options.gap });
    let start = first_candidate(&mut search, &root, options.start.as_deref(), target);
    let mut bound = root.outcome.bound;
    if !target.is_reached(&search, bound) {
        bound = Rounds::new(&search, &root, start, target).run(&mut search, options.effort);
    }
    let stop = match &search.best {
        None if bound > form.extremes.ceiling => return Optimum::without_portfolio(Stop::Impossible, f64::INFINITY),
        _ if target.is_reached(&search, bound) => Stop::GapReached,
        _ if interrupt.is_cancelled() => Stop::Cancelled,
        _ if interrupt.is_due() => Stop::OutOfTime,
        None => Stop::NoneFound,
        Some(_) => Stop::EffortSpent,
    };
    let Some(best) = &search.best else { return Optimum::without_portfolio(stop, bound) };
    let confirmed = problem.confirm_bound(&best.weights, bound);
    Optimum {
        objective: best.objective,
        gap: problem.gap(&best.weights, bound),
        shadow_prices: if goal == Goal::Any { Vec::new() } else { shadow_prices(&search, best, &root.point) },
        weights: Some(best.weights.clone()),
        refuted_bound: confirmed.is_none().then_some(bound),
        ..Optimum::without_portfolio(stop, confirmed.unwrap_or(f64::NEG_INFINITY))
    }
}

/// Tries the caller's start, the rounded relaxation, the book and a dive, as far as needed, and gives the best.
fn first_candidate(search: &mut Search, root: &Root, start: Option<&[f64]>, target: Target) -> Candidate {
    let form = search.form;
    let own = start.map(|weights| {
        let candidate = search.attempt(&search.support_of(weights), &root.point, start);
        search.keep(weights.to_vec(), &candidate.point, None);
        candidate
    });
    if let (Some(weights), Some(own), Goal::Nearby) = (start, &own, target.goal) {
        if search.best.is_some() {
            return own.clone();
        }
        if let Some(repaired) = repair(search, &root.point, weights) {
            return repaired;
        }
    }
    let better = |a: Candidate, b: Candidate| if b.merit < a.merit { b } else { a };
    let is_open = |search: &Search| !target.is_reached(search, root.outcome.bound);
    let mut best = own.into_iter().fold(search.attempt(&round(form, &root.point), &root.point, None), better);
    if is_open(search) && form.has_inertia {
        let book: Vec<f64> = form.assets.iter().map(|asset| asset.held).collect();
        best = better(best, search.attempt(&search.support_of(&book), &root.point, None));
    }
    if is_open(search) && !undecided(form, &root.point).is_empty() {
        let mut point = root.point.clone();
        dive(&search.dual(), &mut point);
        best = better(best, search.attempt(&round(form, &point), &point, None));
    }
    best
}

/// Makes an infeasible start feasible with its own names, if they suffice.
fn repair(search: &mut Search, root: &Point, start: &[f64]) -> Option<Candidate> {
    let (form, mut point) = (search.form, root.clone());
    point.mixes.retain(|mix| start[mix.asset] > 0.0 || !form.may_be_out(mix.asset));
    if !search.dual().at(Precision::REPAIR).maximise(&mut point).keeps_rows {
        return None;
    }
    dive(&search.dual(), &mut point);
    let repaired = search.attempt(&round(form, &point), &point, Some(start));
    search.best.is_some().then_some(repaired)
}

/// The searches, each of which goes on in a round from where it stopped in the last.
struct Rounds<'a> {
    root: &'a Point,
    target: Target,
    bound: f64,
    tree: Tree,
    tabu: Tabu,
    floor: Option<FloorSearch>,
    /// The assets that may come in, by their reduced costs.
    ranking: Vec<usize>,
    /// Whether even the relaxation would rather have less risk than the floor.
    is_under_floor: bool,
    is_nearly_decided: bool,
    /// How many times dearer than usual a step is.
    dearness: usize,
}

impl<'a> Rounds<'a> {
    fn new(search: &Search, root: &'a Root, start: Candidate, target: Target) -> Self {
        let form = search.form;
        let is_under_floor = root.point.theta() <= search.dual().least_theta()
            && search.tracking_error(&root.point.weights(form.size())) < form.floor() * (1.0 - floor::UNDER);
        let mut ranking = ascending(&root.reduced_costs(form));
        ranking.retain(|&asset| form.may_be_out(asset) && form.pieces(asset).len() > 1);
        let is_cheap = root.risk.is_exact() || form.typical.weight > rounds::LARGE_POSITION;
        Self {
            root: &root.point,
            target,
            bound: root.outcome.bound,
            tree: Tree::new(&root.point, root.outcome),
            tabu: Tabu::new(form, start, ranking.clone(), &root.point, 0),
            floor: None,
            ranking,
            is_under_floor,
            is_nearly_decided: undecided(form, &root.point).len() <= rounds::NEARLY_DECIDED && !is_under_floor,
            dearness: if is_cheap { 1 } else { rounds::DENSE_DEARNESS },
        }
    }

    /// Gives the bound that the rounds reach.
    fn run(mut self, search: &mut Search, effort: usize) -> f64 {
        for round in 0..effort {
            if self.is_done(search) {
                break;
            }
            self.search_floor(search, round);
            if self.target.goal == Goal::Nearby && search.best.is_some() {
                if !self.is_under_floor {
                    self.tabu.descend(search, rounds::TABU_STEPS.saturating_mul(effort));
                }
                break;
            }
            self.branch(search);
            if !self.target.is_reached(search, self.bound) {
                self.swap_names(search);
            }
        }
        self.bound
    }

    fn is_done(&self, search: &Search) -> bool {
        self.target.is_reached(search, self.bound)
            || search.interrupt.is_due()
            || self.bound > search.form.extremes.ceiling
    }

    /// Climbs, where the floor holds the best portfolio up or may be why there is none.
    fn search_floor(&mut self, search: &mut Search, round: usize) {
        let may_be_the_cause = search.form.floor() > 0.0 && round > 0;
        if !self.is_under_floor && !search.best.as_ref().map_or(may_be_the_cause, |best| best.cut.is_some()) {
            return;
        }
        let (floor, is_nearby) =
            (self.floor.get_or_insert_with(|| FloorSearch::new(search, self.root)), self.target.goal == Goal::Nearby);
        match search.best.as_ref().filter(|_| is_nearby).map(|best| best.weights.clone()) {
            Some(weights) => floor.climb_from(search, weights),
            None => floor.explore(search, rounds::CLIMBS),
        }
        if floor.rounds_badly(search) {
            let mut tabu = Tabu::new(search.form, self.tabu.best().clone(), self.ranking.clone(), self.root, round);
            tabu.restart_on_floor(search);
            let steps = rounds::TABU_STEPS / self.dearness;
            if is_nearby { tabu.descend(search, steps) } else { tabu.walk(search, steps) }
        }
    }

    fn branch(&mut self, search: &mut Search) {
        let nodes = match (self.is_under_floor && search.best.is_some(), self.is_nearly_decided) {
            // Under the floor, branching on pieces barely raises the bound.
            (true, _) => 1,
            (false, true) => rounds::NODES * rounds::MORE_NODES / self.dearness,
            (false, false) => rounds::NODES / self.dearness,
        };
        self.tree.grow(search, nodes, self.target.gap);
        self.bound = self.bound.max(self.tree.bound());
    }

    fn swap_names(&mut self, search: &mut Search) {
        match &search.best {
            Some(_) if self.is_under_floor => return,
            Some(best) if best.objective < self.tabu.best().merit - rounds::ADOPTION * best.scale => {
                self.tabu.adopt(search.settle(search.dual().elastic(), &search.support_of(&best.weights), &best.point));
            }
            _ => {}
        }
        let steps = rounds::TABU_STEPS / self.dearness;
        self.tabu.walk(search, if self.is_nearly_decided { steps / rounds::FEWER_STEPS } else { steps });
    }
}
