//! The open nodes of a tree, within a limit on memory.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use crate::optimize::settings::tree;

pub(in crate::optimize) trait Bounded {
    fn bound(&self) -> f64;

    /// About how much memory it takes.
    fn bytes(&self) -> usize;
}

/// Orders nodes so that a heap gives the lowest bound first.
struct Lowest<N>(N);

impl<N: Bounded> Ord for Lowest<N> {
    fn cmp(&self, other: &Self) -> Ordering {
        other.0.bound().total_cmp(&self.0.bound())
    }
}

impl<N: Bounded> PartialOrd for Lowest<N> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<N: Bounded> PartialEq for Lowest<N> {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl<N: Bounded> Eq for Lowest<N> {}

/// Taking the lowest bound first raises the proof fastest, but keeps every node. Once memory is full, new nodes go on a
/// stack that is served first. That is a depth-first search, which finishes a subtree in the space of its depth.
pub(super) struct Queue<N> {
    heap: BinaryHeap<Lowest<N>>,
    stack: Vec<N>,
    bytes: usize,
    /// The lowest bound of everything that was set aside.
    closed: f64,
    /// How many nodes have been taken.
    pub taken: usize,
}

impl<N: Bounded> Queue<N> {
    pub fn new() -> Self {
        Self { heap: BinaryHeap::new(), stack: Vec::new(), bytes: 0, closed: f64::INFINITY, taken: 0 }
    }

    /// The lowest bound of an open node.
    fn front(&self) -> f64 {
        let open = self.heap.peek().map(|node| &node.0).into_iter().chain(&self.stack);
        open.map(N::bound).fold(f64::INFINITY, f64::min)
    }

    /// No feasible portfolio has a lower objective.
    pub fn bound(&self) -> f64 {
        self.front().min(self.closed)
    }

    pub fn is_empty(&self) -> bool {
        self.heap.is_empty() && self.stack.is_empty()
    }

    /// How many open nodes have a bound of at most `cutoff`.
    pub fn open_below(&self, cutoff: f64) -> usize {
        self.heap.iter().map(|node| &node.0).chain(&self.stack).filter(|node| node.bound() <= cutoff).count()
    }

    /// Whether more nodes could still raise the bound.
    pub fn can_rise(&self) -> bool {
        self.front() < self.closed
    }

    pub fn close(&mut self, bound: f64) {
        self.closed = self.closed.min(bound);
    }

    pub fn push(&mut self, node: N) {
        if self.bytes + node.bytes() > tree::MOST_BYTES {
            return self.push_on_top(node);
        }
        self.bytes += node.bytes();
        self.heap.push(Lowest(node));
    }

    pub fn push_on_top(&mut self, node: N) {
        self.bytes += node.bytes();
        self.stack.push(node);
    }

    /// Goes back from depth to breadth, if there is room.
    pub fn surface(&mut self) {
        if self.bytes <= tree::MOST_BYTES {
            self.heap.extend(self.stack.drain(..).map(Lowest));
        }
    }

    /// The next nodes to open, all at once. A young tree gives few, since each teaches it much.
    pub fn wave(&mut self, most: usize, cutoff: f64) -> Vec<N> {
        let size = (1 + self.taken / tree::TAKEN_PER_NODE_OF_A_WAVE).min(tree::LARGEST_WAVE).min(most);
        let mut wave = Vec::new();
        while wave.len() < size {
            let Some(node) = self.stack.pop().or_else(|| self.heap.pop().map(|node| node.0)) else { break };
            self.bytes -= node.bytes();
            if node.bound() > cutoff { self.close(node.bound()) } else { wave.push(node) }
        }
        self.taken += wave.len();
        wave
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A node of a full binary tree, whose bound is its depth.
    impl Bounded for usize {
        fn bound(&self) -> f64 {
            *self as f64
        }

        fn bytes(&self) -> usize {
            tree::MOST_BYTES / 10_000
        }
    }

    #[test]
    fn a_tree_far_larger_than_memory_is_finished_within_it() {
        let mut queue = Queue::new();
        let mut most = 0;
        queue.push(0);
        while !queue.is_empty() {
            for depth in queue.wave(usize::MAX, 17.5) {
                (0..2).for_each(|_| queue.push(depth + 1));
            }
            queue.surface();
            most = most.max(queue.bytes);
        }
        assert_eq!((queue.taken, queue.bound()), ((1 << 18) - 1, 18.0));
        assert!(most > tree::MOST_BYTES && most < tree::MOST_BYTES / 10 * 11, "{most}");
    }
}
