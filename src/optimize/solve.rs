//! The order of work: the relaxation, a first portfolio, then rounds of local search and branching.

use super::dual::{Solved, State, Task};
use super::floor::FloorSearch;
use super::program::Program;
use super::risk_view::RiskView;
use super::rounding::{dive, round, undecided, ways_in};
use super::shadow::shadow_prices;
use super::slot::each;
use super::support::{Candidate, Search};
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
    let mut tree = Tree::new(&root.state, root.solved.last_bound, root.solved.bound);
    let mut bound = root.solved.bound;
    let reached = |search: &Search, bound: f64| {
        search
            .best
            .as_ref()
            .is_some_and(|best| goal == Goal::Any || problem.gap(&best.weights, bound) <= options.gap.max(2e-8))
    };
    let start = first_candidate(&mut search, &root, options.start.as_deref(), goal, &|search| reached(search, bound));

    let ranking = ascending(&root.reduced_costs(&program))
        .into_iter()
        .filter(|&i| program.may_be_out(i) && program.pieces(i).len() > 1);
    let ranking: Vec<usize> = ranking.collect();
    let mut tabu = Tabu::new(start, ranking.clone(), &root.state, problem.size(), 0);
    let (under_floor, mut floor) = (root.is_under_floor(&search), None);
    // A dense matrix without factor structure makes each step dearer.
    let share = if root.risk.is_exact() || program.typical_weight > 0.04 { 1 } else { 4 };
    for round in 0..options.effort {
        if reached(&search, bound) || options.deadline.passed() || bound > program.ceiling {
            break;
        }
        let lifted = search.best.as_ref().map_or(program.floor > 0.0 && round > 0, |best| best.cut.is_some());
        let mut on_floor = false;
        if under_floor || lifted {
            let floor = floor.get_or_insert_with(|| FloorSearch::new(&search, &root.state));
            match search.best.as_ref().filter(|_| goal == Goal::Nearby).map(|best| best.weights.clone()) {
                Some(weights) => floor.climb_from(&mut search, &weights),
                None => floor.explore(&mut search, CLIMBS),
            }
            on_floor = floor.rounds_badly(&search);
        }
        if on_floor {
            let mut tabu = Tabu::new(tabu.best_candidate(), ranking.clone(), &root.state, problem.size(), round);
            tabu.restart_on_floor(&search);
            tabu.walk(&mut search, TABU_STEPS / share, goal == Goal::Nearby);
        }
        if goal == Goal::Nearby && search.best.is_some() {
            tabu.walk(&mut search, if under_floor { 0 } else { TABU_STEPS * options.effort }, true);
            break;
        }
        // With few undecided assets the tree closes the gap sooner than any local search. Under the floor it barely
        // raises the bound.
        let nearly_decided = undecided(&program, &root.state).len() <= 12 && !under_floor;
        let nodes = match () {
            _ if under_floor && search.best.is_some() => 1,
            _ if nearly_decided => 4 * NODES / share,
            _ => NODES / share,
        };
        tree.grow(&mut search, nodes, options.gap);
        bound = bound.max(tree.bound());
        if !reached(&search, bound) && (!under_floor || search.best.is_none()) {
            if let Some(best) =
                search.best.as_ref().filter(|best| best.objective < tabu.best_merit() - 1e-7 * best.scale)
            {
                tabu.adopt(search.settle(&search.support_of(&best.weights), &best.state, true));
            }
            tabu.walk(&mut search, TABU_STEPS / share / if nearly_decided { 3 } else { 1 }, false);
        }
    }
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
