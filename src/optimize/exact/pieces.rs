//! Branching on the assets and counts that the relaxation leaves undecided.

use super::branching::Pseudocosts;
use super::expansion::{Expansion, Lesson, Solved};
use super::node::Node;
use super::tree::{Branching, Opened, Order, Tree};
use crate::optimize::root::Root;
use crate::optimize::search::incumbent::Search;
use crate::optimize::workers::Workers;

/// The tree, and what it has learnt. `search` has the root's view of risk in every call.
pub(in crate::optimize) struct PieceTree {
    pub tree: Tree<Node>,
    pseudocosts: Pseudocosts,
    /// A node within this of the best portfolio is not worth opening.
    gap: f64,
}

struct OnPieces<'a, 'b> {
    search: &'b mut Search<'a>,
    pseudocosts: &'b mut Pseudocosts,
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
        lesson.rises.iter().for_each(|(branch, rises)| self.pseudocosts.observe(branch, *rises));
    }
}

impl PieceTree {
    pub fn new(search: &mut Search, root: &Root, gap: f64) -> Self {
        let mut expansion = Expansion::new(search.clone(), search.cutoff(gap));
        expansion.keep(Solved { point: root.point.clone(), narrowed: Vec::new(), maximum: root.maximum });
        let mut own = Self { tree: Tree::new(), pseudocosts: Pseudocosts::default(), gap };
        own.tree.absorb(&mut OnPieces { search, pseudocosts: &mut own.pseudocosts, gap }, expansion.finish());
        own
    }

    pub fn grow(&mut self, search: &mut Search, count: usize, workers: Workers) {
        let interrupt = search.interrupt;
        let mut kind = OnPieces { search, pseudocosts: &mut self.pseudocosts, gap: self.gap };
        self.tree.grow(&mut kind, count, workers, interrupt);
    }
}
