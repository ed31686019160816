//! The one branch and bound. What a node is, how it is bounded and how it is divided is up to a kind of [`Branching`].

pub(in crate::optimize) use super::queue::Bounded;
use super::queue::Queue;
use crate::numeric::deadline::Interrupt;
use crate::optimize::settings::tree;
use crate::optimize::workers::Workers;

/// Which open node comes next.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::optimize) enum Order {
    /// That raises the bound fastest.
    LowestBound,
    /// The last child, and now and then the lowest bound. That finds a first portfolio.
    Plunging,
    /// Always the last child, one at a time. That suits a small tree whose bound nobody asks for.
    DepthFirst,
}

/// What opening a node has found. The children and what is closed cover the node.
pub(in crate::optimize) struct Opened<Node, Lesson> {
    /// The one to go on from comes last.
    pub children: Vec<Node>,
    /// The lowest bound of what was set aside; infinite if nothing was, or nothing there is feasible.
    pub closed: f64,
    pub lesson: Lesson,
}

impl<Node, Lesson: Default> Default for Opened<Node, Lesson> {
    fn default() -> Self {
        Self { children: Vec::new(), closed: f64::INFINITY, lesson: Lesson::default() }
    }
}

pub(in crate::optimize) trait Branching: Sync {
    type Node: Bounded + Send;
    /// What a node teaches later ones, such as a portfolio.
    type Lesson: Send;

    /// A node with a bound above this is not worth opening.
    fn cutoff(&self) -> f64;

    fn order(&self) -> Order {
        Order::LowestBound
    }

    /// `number` counts the nodes before this one. The nodes of a wave are opened side by side.
    fn open(&self, node: Self::Node, number: usize) -> Opened<Self::Node, Self::Lesson>;

    /// Lessons come in a fixed order, so the outcome is the same on any number of threads.
    fn learn(&mut self, lesson: Self::Lesson);
}

pub(in crate::optimize) struct Tree<Node> {
    queue: Queue<Node>,
}

impl<Node: Bounded + Send> Tree<Node> {
    pub fn new() -> Self {
        Self { queue: Queue::new() }
    }

    pub fn with_root(root: Node) -> Self {
        let mut tree = Self::new();
        tree.queue.push(root);
        tree
    }

    /// No feasible portfolio has a lower objective.
    pub fn bound(&self) -> f64 {
        self.queue.bound()
    }

    /// How many have been opened.
    pub fn nodes(&self) -> usize {
        self.queue.taken
    }

    /// How many nodes are still worth opening.
    pub fn open_below(&self, cutoff: f64) -> usize {
        self.queue.open_below(cutoff)
    }

    /// Notes that something with this bound was set aside.
    pub fn close(&mut self, bound: f64) {
        self.queue.close(bound);
    }

    /// Whether more nodes could still raise the bound or, in a search for depth, find a portfolio.
    pub fn is_useful(&self, order: Order) -> bool {
        self.queue.can_rise() || (order != Order::LowestBound && !self.queue.is_empty())
    }

    /// Opens up to `count` nodes.
    pub fn grow<B: Branching<Node = Node>>(
        &mut self,
        kind: &mut B,
        count: usize,
        workers: Workers,
        interrupt: Interrupt,
    ) {
        let last = self.nodes().saturating_add(count);
        while self.nodes() < last && self.is_useful(kind.order()) && !interrupt.is_due() {
            let first = self.nodes();
            let most = if kind.order() == Order::DepthFirst { 1 } else { last - first };
            let wave = self.queue.wave(most, kind.cutoff());
            interrupt.count_nodes(wave.len());
            let open = |(number, node): (usize, Node)| {
                let parent = node.bound();
                let opened = kind.open(node, number);
                assert_invariants(parent, &opened);
                opened
            };
            // In reverse, so that a search for depth goes on from the first node of the wave.
            for opened in workers.map((first..).zip(wave).collect(), open).into_iter().rev() {
                self.absorb(kind, opened);
            }
            let has_plunged_enough = first / tree::PLUNGE != self.nodes() / tree::PLUNGE;
            if kind.order() == Order::LowestBound || (kind.order() == Order::Plunging && has_plunged_enough) {
                self.queue.surface();
            }
        }
    }

    pub fn absorb<B: Branching<Node = Node>>(&mut self, kind: &mut B, opened: Opened<Node, B::Lesson>) {
        kind.learn(opened.lesson);
        self.queue.close(opened.closed);
        for child in opened.children {
            if kind.order() == Order::LowestBound { self.queue.push(child) } else { self.queue.push_on_top(child) }
        }
    }
}

/// A part of a node has at least the node's bound, so the tree's bound never falls. Checked in debug builds and in tests.
fn assert_invariants<Node: Bounded, Lesson>(parent: f64, opened: &Opened<Node, Lesson>) {
    if cfg!(any(debug_assertions, test)) {
        for bound in opened.children.iter().map(Node::bound).chain([opened.closed]) {
            assert!(bound >= parent, "a node with the bound {parent} has a part with {bound}");
        }
    }
}
