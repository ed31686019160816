//! Branch and bound on the assets and counts that the relaxation leaves undecided.

use super::branching::Pseudocosts;
use super::expansion::{Expansion, Findings, Solved};
use super::frontier::Frontier;
use super::node::Node;
use crate::optimize::root::Root;
use crate::optimize::search::incumbent::Search;
use crate::optimize::settings::tree;
use crate::optimize::workers::Workers;

pub(in crate::optimize) struct Tree {
    frontier: Frontier<Node>,
    pseudocosts: Pseudocosts,
}

impl Tree {
    /// `search` has the root's view of risk, here and in every later call.
    pub fn new(search: &mut Search, root: &Root, gap: f64) -> Self {
        let mut tree = Self { frontier: Frontier::new(), pseudocosts: Pseudocosts::default() };
        let mut expansion = Expansion::new(search.clone(), search.cutoff(gap));
        expansion.keep(Solved { point: root.point.clone(), narrowed: Vec::new(), outcome: root.outcome });
        tree.absorb(search, expansion.finish());
        tree
    }

    /// No feasible portfolio has a lower objective.
    pub fn bound(&self) -> f64 {
        self.frontier.bound()
    }

    pub fn nodes(&self) -> usize {
        self.frontier.taken
    }

    /// Whether more nodes could still raise the bound, or, with no portfolio yet, find one.
    pub fn is_useful(&self, search: &Search) -> bool {
        self.frontier.can_rise() || (search.best.is_none() && !self.frontier.is_empty())
    }

    /// How many nodes are still worth opening.
    pub fn open_nodes(&self, search: &Search, gap: f64) -> usize {
        self.frontier.open_below(search.cutoff(gap))
    }

    /// Opens up to `count` nodes. A node within `gap` of the best portfolio is not worth opening.
    pub fn grow(&mut self, search: &mut Search, count: usize, gap: f64, workers: Workers) {
        let last = self.frontier.taken + count;
        while self.frontier.taken < last && self.is_useful(search) && !search.interrupt.is_due() {
            let (first, cutoff) = (self.frontier.taken, search.cutoff(gap));
            let wave = self.frontier.wave(last - first, cutoff);
            let open = |(number, node): (usize, Node)| {
                let mut expansion = Expansion::new(search.clone(), cutoff);
                expansion.open(&node, &self.pseudocosts, number);
                expansion.finish()
            };
            // In reverse, so that a depth-first search goes on from the first node of the wave.
            for findings in workers.map((first..).zip(wave).collect(), open).into_iter().rev() {
                self.absorb(search, findings);
            }
            if search.best.is_some() || first / tree::PLUNGE != self.frontier.taken / tree::PLUNGE {
                self.frontier.surface();
            }
        }
    }

    fn absorb(&mut self, search: &mut Search, findings: Findings) {
        search.merge(findings.best);
        self.frontier.close(findings.closed);
        findings.rises.iter().for_each(|(branch, rises)| self.pseudocosts.observe(branch, *rises));
        // Depth finds a first portfolio, and breadth raises the bound.
        findings.children.into_iter().for_each(|child| self.frontier.push(child, search.best.is_none()));
    }
}
