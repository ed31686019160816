//! A sum of large positions by issuer, or by any groups of several assets.
//!
//! Whether such a group counts depends on all its members, which the separable form cannot state. Once each group is said
//! to be large or small it can. So a tree branches on the groups that a solution has made large without counting them, and
//! each node is a whole solve.

use super::answer::{OptimizeOptions, Optimum, Progress, Stop};
use super::goal::Goal;
use super::settings::{large_groups, rounds};
use crate::model::problem::Problem;
use crate::numeric::deadline::Interrupt;

type Solver<'a> = dyn Fn(&Problem, &OptimizeOptions) -> Optimum + 'a;

struct Node {
    bound: f64,
    verdicts: Vec<Option<bool>>,
}

struct Tree<'a> {
    problem: &'a Problem,
    options: &'a OptimizeOptions,
    solver: &'a Solver<'a>,
    open: Vec<Node>,
    /// The nodes whose own solutions keep the limit, or that have none, with their bounds.
    leaves: Vec<Node>,
    best: Option<Optimum>,
}

pub(super) fn solve(
    problem: &Problem,
    options: &OptimizeOptions,
    goal: Goal,
    interrupt: Interrupt,
    solver: &Solver,
) -> Optimum {
    let root = Node { bound: f64::NEG_INFINITY, verdicts: vec![None; problem.large_groups()] };
    let mut tree = Tree { problem, options, solver, open: vec![root], leaves: Vec::new(), best: None };
    options.start.iter().for_each(|start| tree.try_near(start));
    let is_done =
        |tree: &Tree| tree.is_proved() || (goal != Goal::Best && tree.best.is_some() && tree.bound().is_finite());
    for number in 0..options.effort.saturating_mul(large_groups::NODES_PER_ROUND).max(1) {
        if number > 0 && (is_done(&tree) || interrupt.is_due()) {
            break;
        }
        let Some(node) = take_lowest(&mut tree.open) else { break };
        tree.expand(node, number);
        tree.report(number);
    }
    // Effort beyond the usual goes to the leaves that hold the bound down.
    for _ in 0..tree.leaves.len() {
        if options.effort <= rounds::SHORT || is_done(&tree) || interrupt.is_due() {
            break;
        }
        take_lowest(&mut tree.leaves).into_iter().for_each(|leaf| tree.deepen(leaf));
    }

    let bound = tree.bound();
    let stop = match &tree.best {
        None if bound == f64::INFINITY => Stop::Impossible,
        _ if tree.is_proved() => Stop::GapReached,
        _ if interrupt.is_cancelled() => Stop::Cancelled,
        _ if interrupt.is_due() => Stop::OutOfTime,
        None => Stop::NoneFound,
        Some(_) => Stop::EffortSpent,
    };
    let (gap, Some(best)) = (tree.gap(), tree.best) else { return Optimum::without_portfolio(stop, bound) };
    let lower_bound = if gap.is_nan() { f64::NEG_INFINITY } else { bound.min(best.objective) };
    Optimum { lower_bound, gap, stop, refuted_bound: gap.is_nan().then_some(bound), ..best }
}

fn take_lowest(nodes: &mut Vec<Node>) -> Option<Node> {
    let place = (0..nodes.len()).min_by(|&a, &b| nodes[a].bound.total_cmp(&nodes[b].bound))?;
    Some(nodes.swap_remove(place))
}

impl Tree<'_> {
    fn bound(&self) -> f64 {
        self.open.iter().chain(&self.leaves).map(|node| node.bound).fold(f64::INFINITY, f64::min)
    }

    fn gap(&self) -> f64 {
        let weights = self.best.as_ref().and_then(|best| best.weights.as_deref());
        weights.map_or(f64::NAN, |weights| self.problem.gap(weights, self.bound()))
    }

    fn is_proved(&self) -> bool {
        self.gap() <= self.options.gap.max(rounds::SMALLEST_GAP)
    }

    /// Solves a part, and keeps its portfolio if that is the best to keep the whole mandate. Also gives whether it does.
    fn solve_part(&mut self, part: &Problem, effort: usize) -> (Optimum, bool) {
        // A part's gap is a share of its own portfolio's scale, and must leave room for that to differ.
        let gap = large_groups::SHARE_OF_THE_GAP * self.options.gap;
        let found = (self.solver)(part, &OptimizeOptions { effort, gap, progress: None, ..self.options.clone() });
        let is_feasible = found.weights.as_deref().is_some_and(|weights| self.problem.is_attainable(weights));
        if is_feasible && self.best.as_ref().is_none_or(|best| found.objective < best.objective) {
            self.best = Some(found.clone());
        }
        (found, is_feasible)
    }

    fn try_near(&mut self, weights: &[f64]) {
        self.solve_part(&self.problem.decided_near(weights), self.options.effort.min(large_groups::EFFORT_OF_A_GUESS));
    }

    fn expand(&mut self, node: Node, number: usize) {
        let (found, is_feasible) =
            self.solve_part(&self.problem.with_verdicts(&node.verdicts), self.options.effort.min(rounds::SHORT));
        let node = Node { bound: node.bound.max(found.lower_bound), ..node };
        let Some(weights) = found.weights.filter(|_| !is_feasible) else { return self.leaves.push(node) };
        if number.is_multiple_of(large_groups::GUESSING_EVERY) || self.best.is_none() {
            self.try_near(&weights);
        }
        let Some(group) = self.largest_open_group(&node, &weights) else { return self.leaves.push(node) };
        for is_large in [true, false] {
            let mut verdicts = node.verdicts.clone();
            verdicts[group] = Some(is_large);
            self.open.push(Node { bound: node.bound, verdicts });
        }
    }

    /// The open group with the most weight that is large and yet not counted.
    fn largest_open_group(&self, node: &Node, weights: &[f64]) -> Option<usize> {
        let may_short = self.problem.mandate().may_short();
        let uncounted = self.problem.limits().large_sums.iter().flat_map(|sum| {
            sum.groups.iter().zip(sum.group_weights(weights)).map(move |((_, members), weight)| {
                let counted: f64 =
                    members.iter().map(|&i| weights[i]).filter(|&own| sum.is_large(own) && !may_short).sum();
                if sum.is_large(weight) { weight - counted } else { 0.0 }
            })
        });
        let open = uncounted.enumerate().filter(|&(group, weight)| node.verdicts[group].is_none() && weight > 0.0);
        open.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(group, _)| group)
    }

    fn deepen(&mut self, leaf: Node) {
        let (found, _) = self.solve_part(&self.problem.with_verdicts(&leaf.verdicts), self.options.effort);
        self.leaves.push(Node { bound: leaf.bound.max(found.lower_bound), ..leaf });
    }

    fn report(&self, nodes: usize) {
        let Some(observer) = &self.options.progress else { return };
        let objective = self.best.as_ref().map_or(f64::NAN, |best| best.objective);
        (observer.0)(&Progress { objective, lower_bound: self.bound(), gap: self.gap(), nodes });
    }
}
