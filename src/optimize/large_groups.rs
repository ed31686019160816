//! Branching on a sum of large positions by issuer, or by any groups of several assets.
//!
//! Whether such a group counts depends on all its members, which the separable form cannot state. Once each group is said
//! to be large or small it can. So the tree branches on the groups that a solution has made large without counting them.
//! Each node is a whole solve, with every other kind of branching beneath it.

use super::answer::{OptimizeOptions, Optimum, Stop};
use super::exact::tree::{Bounded, Branching, Opened, Tree};
use super::goal::Goal;
use super::settings::{large_groups, rounds, tree};
use super::task::Task;
use super::workers::Workers;
use crate::model::problem::Problem;

type Solver<'a> = dyn Fn(&Problem, Task) -> Optimum + Sync + 'a;

#[derive(Clone)]
struct Node {
    bound: f64,
    verdicts: Vec<Option<bool>>,
    /// A leaf that is solved again, with all the effort that was asked for.
    is_revisited: bool,
}

impl Bounded for Node {
    fn bound(&self) -> f64 {
        self.bound
    }

    fn bytes(&self) -> usize {
        size_of::<Self>() + self.verdicts.len()
    }
}

#[derive(Default)]
struct Lesson {
    /// The answers of parts.
    found: Vec<Optimum>,
    leaf: Option<Node>,
}

struct OnGroups<'a> {
    problem: &'a Problem,
    task: Task<'a>,
    solver: &'a Solver<'a>,
    /// The nodes whose own solutions are rightly counted, or that have none. They are kept out of the tree, so that it goes
    /// on looking for portfolios above their bounds.
    leaves: Vec<Node>,
    best: Option<Optimum>,
}

/// `known` is a bound, and `task`'s start a portfolio to beat.
pub(super) fn solve(problem: &Problem, task: Task, known: f64, solver: &Solver) -> Optimum {
    let options = task.options;
    let interrupt = task.interrupt;
    let mut kind = OnGroups { problem, task, solver, leaves: Vec::new(), best: None };
    let found = options.start.iter().map(|start| kind.solve_near(start)).collect();
    kind.learn(Lesson { found, leaf: None });
    let mut tree =
        Tree::with_root(Node { bound: known, verdicts: vec![None; problem.large_groups()], is_revisited: false });
    let nodes = options.effort.saturating_mul(large_groups::NODES_PER_ROUND).max(1);
    let is_on_course = kind.grow(&mut tree, nodes);
    // Effort beyond the usual goes to the leaves that hold the bound down.
    if options.effort > rounds::SHORT && is_on_course {
        let mut revisits = Tree::new();
        let children = kind.leaves.drain(..).map(|leaf| Node { is_revisited: true, ..leaf }).collect();
        revisits.absorb(&mut kind, Opened { children, closed: tree.bound(), lesson: Lesson::default() });
        kind.grow(&mut revisits, usize::MAX);
        tree = revisits;
    }

    let bound = kind.bound(&tree);
    let stop = match &kind.best {
        None if bound == f64::INFINITY => Stop::Impossible,
        _ if interrupt.is_cancelled() => Stop::Cancelled,
        _ if interrupt.is_due() => Stop::OutOfTime,
        None => Stop::NoneFound,
        Some(_) => Stop::EffortSpent,
    };
    match kind.best {
        Some(best) => Optimum { stop, ..best }.bounded_by(bound, problem, options),
        None => Optimum::without_portfolio(stop, bound),
    }
}

impl OnGroups<'_> {
    /// False if the task has called the search off.
    fn grow(&mut self, tree: &mut Tree<Node>, nodes: usize) -> bool {
        let task = self.task;
        while tree.nodes() < nodes && tree.is_useful(self.order()) && !task.interrupt.is_due() {
            tree.grow(self, 1, Workers::ALONE, task.interrupt);
            let bound = self.bound(tree);
            let weights = self.best.as_ref().and_then(|best| best.weights.as_deref());
            let objective = self.best.as_ref().map_or(f64::NAN, |best| best.objective);
            let gap = weights.map_or(f64::NAN, |weights| self.problem.gap(weights, bound));
            if !task.report(weights, objective, bound, gap) {
                return false;
            }
            if gap <= task.options.gap.max(rounds::SMALLEST_GAP) || (task.goal != Goal::Best && weights.is_some()) {
                break;
            }
        }
        true
    }

    fn bound(&self, tree: &Tree<Node>) -> f64 {
        self.leaves.iter().map(|leaf| leaf.bound).fold(tree.bound(), f64::min)
    }

    fn solve_part(&self, part: &Problem, effort: usize) -> Optimum {
        // A part's gap is a share of its own portfolio's scale, and must leave room for that to differ.
        let gap = large_groups::SHARE_OF_THE_GAP * self.task.options.gap;
        let options = OptimizeOptions { effort, gap, progress: None, log: None, ..self.task.options.clone() };
        (self.solver)(part, Task { options: &options, may_work_overtime: false, watch: None, ..self.task })
    }

    fn solve_near(&self, weights: &[f64]) -> Optimum {
        self.solve_part(
            &self.problem.decided_near(weights),
            self.task.options.effort.min(large_groups::EFFORT_OF_A_GUESS),
        )
    }

    /// Whether a part's portfolio keeps the whole mandate, at no more than the part thought it to cost.
    fn is_rightly_counted(&self, found: &Optimum, weights: &[f64]) -> bool {
        let standing = self.problem.standing(weights);
        self.problem.is_attainable(weights) && standing.share(standing.objective - found.objective) == 0.0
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
}

impl Branching for OnGroups<'_> {
    type Node = Node;
    type Lesson = Lesson;

    fn cutoff(&self) -> f64 {
        let Some(weights) = self.best.as_ref().and_then(|best| best.weights.as_deref()) else { return f64::INFINITY };
        let standing = self.problem.standing(weights);
        standing.objective - tree::SHARE_OF_THE_GAP * self.task.options.gap * standing.scale
    }

    fn open(&self, node: Node, number: usize) -> Opened<Node, Lesson> {
        let effort = self.task.options.effort.min(if node.is_revisited { usize::MAX } else { rounds::SHORT });
        let found = self.solve_part(&self.problem.with_verdicts(&node.verdicts), effort);
        let node = Node { bound: node.bound.max(found.lower_bound), ..node };
        let miscounted = found.weights.clone().filter(|weights| !self.is_rightly_counted(&found, weights));
        let mut opened = Opened { lesson: Lesson { found: vec![found], leaf: None }, ..Opened::default() };
        let mut group = None;
        if let Some(weights) = miscounted.filter(|_| !node.is_revisited) {
            if number.is_multiple_of(large_groups::GUESSING_EVERY) || self.best.is_none() {
                opened.lesson.found.push(self.solve_near(&weights));
            }
            group = self.largest_open_group(&node, &weights);
        }
        let Some(group) = group else {
            opened.lesson.leaf = Some(node);
            return opened;
        };
        for is_large in [true, false] {
            let mut child = node.clone();
            child.verdicts[group] = Some(is_large);
            opened.children.push(child);
        }
        opened
    }

    fn learn(&mut self, lesson: Lesson) {
        self.leaves.extend(lesson.leaf);
        for found in lesson.found {
            let Some(weights) = found.weights.as_deref().filter(|own| self.problem.is_attainable(own)) else {
                continue;
            };
            let objective = self.problem.objective(weights);
            if self.best.as_ref().is_none_or(|best| objective < best.objective) {
                self.best = Some(Optimum { objective, ..found });
            }
        }
    }
}
