//! The order of work: the relaxation, a first portfolio, then rounds of local search and branching.

use super::dual::{Solved, State, Task};
use super::floor::FloorSearch;
use super::program::Program;
use super::risk_view::RiskView;
use super::rounding::{dive, round, undecided, ways_in};
use super::shadow::shadow_prices;
use super::slot::each;
use super::support::{Candidate, Incumbent, Search};
use super::tabu::Tabu;
use super::tree::Tree;
use super::{OptimizeOptions, Optimum, Stop};
use crate::model::problem::Problem;
use crate::numeric::deadline::Deadline;
use crate::numeric::stats::ascending;

/// The work in one unit of effort.
const TABU_STEPS: usize = 25;
const CLIMBS: usize = 8;
const NODES: usize = 8;

/// A gap this small is rounding, and counts as closed.
const SMALLEST_GAP: f64 = 2e-8;

/// A view of a dense covariance grows to at most this many factors.
const MOST_FACTORS: usize = 96;

/// The relaxation of a whole problem.
pub(super) struct Root<'a> {
    pub risk: RiskView<'a>,
    pub state: State,
    pub solved: Solved,
}

impl<'a> Root<'a> {
    /// None if the problem is proved impossible.
    pub fn solve(program: &Program<'a>, deadline: Deadline) -> Option<Self> {
        if program.is_plainly_impossible() {
            return None;
        }
        let (problem, mut risk) = (program.problem, RiskView::new(program.problem));
        let (mut state, mut smoothing) = (State::root(program, &risk), 1.0);
        while !risk.is_exact() && risk.model.factors < MOST_FACTORS && !deadline.passed() {
            let solved = Task { smoothing, accuracy: 1e-4, ..Task::new(program, &risk, deadline) }.solve(&mut state);
            let negligible = 1e-6 * program.price_unit(state.theta()) / state.theta();
            if solved.bound > program.ceiling
                || risk.sharpen(&problem.active_weights(&state.weights(problem.size())), negligible) == 0.0
            {
                break;
            }
            smoothing = 0.05;
        }
        let mut solved = Task { smoothing, ..Task::new(program, &risk, deadline) }.solve(&mut state);
        // Without alpha or costs nothing can beat the floor itself.
        if program.typical_price == 0.0 {
            solved.bound = solved.bound.max(program.floor.powi(2) + program.constant - problem.terms()[0].reward);
        }
        (solved.bound <= program.ceiling).then_some(Self { risk, state, solved })
    }

    /// For each asset, what holding it costs against leaving it out; infinite where it has no choice.
    pub fn reduced_costs(&self, program: &Program) -> Vec<f64> {
        let (mut costs, prices) = (vec![f64::INFINITY; program.problem.size()], self.state.piece_prices());
        for slot in &self.state.slots {
            let entry =
                each(ways_in(program, slot)).map(|p| slot.own.least_cost(&program.pieces(slot.asset)[p], &prices));
            let forced = program.pieces(slot.asset).iter().all(|piece| piece.lower > 0.0);
            costs[slot.asset] = if forced { f64::NEG_INFINITY } else { entry.fold(f64::INFINITY, f64::min) };
        }
        costs
    }

    /// Whether even the relaxation would rather have less risk than the floor.
    fn is_under_floor(&self, search: &Search) -> bool {
        let floor = search.program.floor;
        self.state.theta() <= search.task().least_theta()
            && search.tracking_error(&self.state.weights(search.size())) < floor * (1.0 - 1e-6)
    }
}

/// What to stop at.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Goal {
    Best,
    /// Any feasible portfolio.
    Any,
    /// The local optimum nearest to the start.
    Nearby,
}

pub(super) fn solve(problem: &Problem, options: &OptimizeOptions, goal: Goal) -> Optimum {
    let program = Program::new(problem);
    let Some(root) = Root::solve(&program, options.deadline) else {
        return Optimum::without_portfolio(Stop::Impossible, f64::INFINITY);
    };
    let mut search = Search { program: &program, risk: &root.risk, deadline: options.deadline, best: None };
    let reached = |search: &Search, bound: f64| {
        let within = |best: &Incumbent| problem.gap(&best.weights, bound) <= options.gap.max(SMALLEST_GAP);
        search.best.as_ref().is_some_and(|best| goal == Goal::Any || within(best))
    };
    let start = first_candidate(&mut search, &root, options.start.as_deref(), goal, &|search| {
        reached(search, root.solved.bound)
    });
    let mut rounds = Rounds::new(&search, &root, start);
    for round in 0..options.effort {
        if reached(&search, rounds.bound) || options.deadline.passed() || rounds.bound > program.ceiling {
            break;
        }
        let descent = goal == Goal::Nearby;
        rounds.search_floor(&mut search, round, descent);
        if descent && search.best.is_some() {
            rounds.descend(&mut search, options.effort);
            break;
        }
        rounds.branch(&mut search, options.gap);
        if !reached(&search, rounds.bound) {
            rounds.swap_names(&mut search);
        }
    }
    let bound = rounds.bound;
    let stop = match &search.best {
        None if bound > program.ceiling => return Optimum::without_portfolio(Stop::Impossible, f64::INFINITY),
        _ if reached(&search, bound) => Stop::GapReached,
        _ if options.deadline.passed() => Stop::OutOfTime,
        None => Stop::NoneFound,
        Some(_) => Stop::EffortSpent,
    };
    let Some(best) = &search.best else { return Optimum::without_portfolio(stop, bound) };
    Optimum {
        objective: best.objective,
        gap: problem.gap(&best.weights, bound),
        shadow_prices: if goal == Goal::Any { Vec::new() } else { shadow_prices(&search, best, &root.state) },
        weights: Some(best.weights.clone()),
        ..Optimum::without_portfolio(stop, bound.min(best.objective))
    }
}

/// The searches, each of which goes on in a round from where it stopped in the last.
struct Rounds<'a> {
    root: &'a State,
    bound: f64,
    tree: Tree,
    tabu: Tabu,
    floor: Option<FloorSearch>,
    /// The assets that may come in, by their reduced costs.
    ranking: Vec<usize>,
    under_floor: bool,
    /// With few undecided assets the tree closes the gap sooner than any local search.
    nearly_decided: bool,
    /// A dense matrix without factor structure makes each step this many times dearer.
    dearness: usize,
}

impl<'a> Rounds<'a> {
    fn new(search: &Search, root: &'a Root, start: Candidate) -> Self {
        let (program, under_floor) = (search.program, root.is_under_floor(search));
        let mut ranking = ascending(&root.reduced_costs(program));
        ranking.retain(|&i| program.may_be_out(i) && program.pieces(i).len() > 1);
        Self {
            root: &root.state,
            bound: root.solved.bound,
            tree: Tree::new(&root.state, root.solved.last_bound, root.solved.bound),
            tabu: Tabu::new(start, ranking.clone(), &root.state, search.size(), 0),
            floor: None,
            nearly_decided: undecided(program, &root.state).len() <= 12 && !under_floor,
            dearness: if root.risk.is_exact() || program.typical_weight > 0.04 { 1 } else { 4 },
            ranking,
            under_floor,
        }
    }

    /// Climbs, where the floor holds the best portfolio up or may be why there is none.
    fn search_floor(&mut self, search: &mut Search, round: usize, descent: bool) {
        let lifted = search.best.as_ref().map_or(search.program.floor > 0.0 && round > 0, |best| best.cut.is_some());
        if !self.under_floor && !lifted {
            return;
        }
        let floor = self.floor.get_or_insert_with(|| FloorSearch::new(search, self.root));
        match search.best.as_ref().filter(|_| descent).map(|best| best.weights.clone()) {
            Some(weights) => floor.climb_from(search, &weights),
            None => floor.explore(search, CLIMBS),
        }
        if floor.rounds_badly(search) {
            let mut tabu = Tabu::new(self.tabu.best_candidate(), self.ranking.clone(), self.root, search.size(), round);
            tabu.restart_on_floor(search);
            tabu.walk(search, TABU_STEPS / self.dearness, descent);
        }
    }

    fn descend(&mut self, search: &mut Search, effort: usize) {
        if !self.under_floor {
            self.tabu.walk(search, TABU_STEPS.saturating_mul(effort), true);
        }
    }

    fn branch(&mut self, search: &mut Search, gap: f64) {
        // Under the floor, branching barely raises the bound.
        let nodes = if self.under_floor && search.best.is_some() {
            1
        } else {
            NODES * if self.nearly_decided { 4 } else { 1 } / self.dearness
        };
        self.tree.grow(search, nodes, gap);
        self.bound = self.bound.max(self.tree.bound());
    }

    fn swap_names(&mut self, search: &mut Search) {
        match &search.best {
            Some(_) if self.under_floor => return,
            Some(best) if best.objective < self.tabu.best_merit() - 1e-7 * best.scale => {
                self.tabu.adopt(search.settle(&search.support_of(&best.weights), &best.state, true));
            }
            _ => {}
        }
        self.tabu.walk(search, TABU_STEPS / self.dearness / if self.nearly_decided { 3 } else { 1 }, false);
    }
}

/// Tries the caller's start, the rounded relaxation, the book and a dive, as far as needed, and gives the best.
fn first_candidate(
    search: &mut Search,
    root: &Root,
    start: Option<&[f64]>,
    goal: Goal,
    reached: &dyn Fn(&Search) -> bool,
) -> Candidate {
    let program = search.program;
    let attempt = |search: &mut Search, support, warm: &State, direction| {
        let candidate = search.settle(&support, warm, true);
        search.offer(&candidate, direction);
        candidate
    };
    let better = |a: Candidate, b: Candidate| if b.merit < a.merit { b } else { a };
    let own = start.map(|weights| {
        let candidate = attempt(search, search.support_of(weights), &root.state, start);
        search.keep(weights.to_vec(), &candidate.state, None);
        candidate
    });
    if let (Some(weights), Some(own), Goal::Nearby) = (start, &own, goal) {
        if search.best.is_some() {
            return own.clone();
        }
        // Repair with the start's own names if that is possible.
        let mut state = root.state.clone();
        state.slots.retain(|slot| weights[slot.asset] > 0.0 || !program.may_be_out(slot.asset));
        if (Task { smoothing: 0.3, accuracy: 1e-5, ..search.task() }).solve(&mut state).feasible {
            dive(&search.task(), &mut state);
            let repaired = attempt(search, round(program, &state), &state, start);
            if search.best.is_some() {
                return repaired;
            }
        }
    }
    let mut best = own.into_iter().fold(attempt(search, round(program, &root.state), &root.state, None), better);
    if let Some(book) =
        program.problem.holdings().filter(|_| !reached(search) && program.problem.mandate().turnover_penalty > 0.0)
    {
        best = better(best, attempt(search, search.support_of(book), &root.state, None));
    }
    if !reached(search) && !undecided(program, &root.state).is_empty() {
        let mut state = root.state.clone();
        dive(&search.task(), &mut state);
        best = better(best, attempt(search, round(program, &state), &state, None));
    }
    best
}
