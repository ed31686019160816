//! Branching on the assets and counts that the relaxation leaves undecided.

use super::branching::Pseudocosts;
use super::diving::Dive;
use super::expansion::{Expansion, Lesson};
use super::node::{Node, Solved};
use super::tree::{Branching, Opened, Order, Tree};
use crate::optimize::root::Root;
use crate::optimize::search::incumbent::Search;
use crate::optimize::settings::tree;

/// The tree, and what it has learnt. `search` has the root's view of risk in every call.
pub(in crate::optimize) struct PieceTree {
    pub tree: Tree<Node>,
    pseudocosts: Pseudocosts,
    /// Those that its last nodes asked for.
    dives: Vec<Dive>,
    /// A node within this of the best portfolio is not worth opening.
    gap: f64,
}

struct OnPieces<'a, 'b> {
    search: &'b mut Search<'a>,
    pseudocosts: &'b mut Pseudocosts,
    dives: &'b mut Vec<Dive>,
    gap: f64,
}

impl Branching for OnPieces<'_, '_> {
    type Node = Node;
    type Lesson = Lesson;

    fn cutoff(&self) -> f64 {
        self.search.cutoff(self.gap)
    }

    fn order(&self) -> Order {
        if self.search.best.is_some() { Order::LowestBound } else { Order::Plunging }
    }

    fn open(&self, node: Node, number: usize) -> Opened<Node, Lesson> {
        let mut expansion = Expansion::new(self.search.clone(), self.cutoff());
        expansion.open(&node, self.pseudocosts, number);
        expansion.finish()
    }

    fn learn(&mut self, lesson: Lesson) {
        self.search.merge(lesson.best);
        self.dives.extend(lesson.dive);
        lesson.rises.iter().for_each(|(branch, rises)| self.pseudocosts.observe(branch, *rises));
    }
}

impl PieceTree {
    pub fn new(search: &mut Search, root: &Root, gap: f64) -> Self {
        Self::below(search, Solved { point: root.point.clone(), narrowed: Vec::new(), maximum: root.maximum }, gap)
    }

    /// The tree of a part of the problem.
    pub(super) fn below(search: &mut Search, top: Solved, gap: f64) -> Self {
        let mut expansion = Expansion::new(search.clone(), search.cutoff(gap));
        expansion.keep(top);
        let mut own = Self { tree: Tree::new(), pseudocosts: Pseudocosts::default(), dives: Vec::new(), gap };
        let mut kind = OnPieces { search, pseudocosts: &mut own.pseudocosts, dives: &mut own.dives, gap };
        own.tree.absorb(&mut kind, expansion.finish());
        own
    }

    /// Opens up to `count` nodes, and meanwhile makes the dives that earlier ones asked for. A young tree's dives teach it so
    /// much that they do not wait.
    pub fn grow(&mut self, search: &mut Search, count: usize) {
        let before = search.clone();
        let workers = search.workers;
        let waiting = std::mem::take(&mut self.dives);
        let mut kind = OnPieces { search, pseudocosts: &mut self.pseudocosts, dives: &mut self.dives, gap: self.gap };
        let branch = || self.tree.grow(&mut kind, count, workers, before.interrupt);
        let ((), found) = workers.join(branch, || workers.map(waiting, |dive| dive.run(before.clone())));
        found.into_iter().for_each(|best| search.merge(best));
        if self.tree.nodes() <= tree::IMPATIENT {
            let found = workers.map(std::mem::take(&mut self.dives), |dive| dive.run(search.clone()));
            found.into_iter().for_each(|best| search.merge(best));
        }
    }
}
