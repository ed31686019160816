//! Branch and bound on the assets that the relaxation leaves undecided.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use super::dual::{State, Task};
use super::rounding::{round, undecided, ways_in};
use super::slot::{Pieces, each};
use super::support::Search;

/// Beyond this the tree stops growing, which bounds its memory.
const MOST_OPEN_NODES: usize = 200_000;

struct Node {
    bound: f64,
    /// The pieces left to some assets.
    choices: Vec<(u32, Pieces)>,
    prices: Vec<f64>,
    factor_prices: Vec<f64>,
}

impl Ord for Node {
    /// The lowest bound first, and of equal ones the deepest.
    fn cmp(&self, other: &Self) -> Ordering {
        other.bound.total_cmp(&self.bound).then(self.choices.len().cmp(&other.choices.len()))
    }
}

impl PartialOrd for Node {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Node {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Node {}

pub(super) struct Tree {
    /// The root's solution, less the pieces that its reduced costs rule out.
    root: State,
    root_bound: f64,
    open: BinaryHeap<Node>,
    /// The child that the search follows before it turns to the lowest bound again.
    next: Option<Node>,
    /// The lowest bound of everything that was set aside.
    closed: f64,
    pub nodes: usize,
}

impl Tree {
    /// `at_prices` is the bound at the root's final prices, and `bound` the best that it gave.
    pub fn new(root: &State, at_prices: f64, bound: f64) -> Self {
        let node =
            Node { bound, choices: Vec::new(), prices: root.prices.clone(), factor_prices: root.factor_prices.clone() };
        Self {
            root: root.clone(),
            root_bound: at_prices,
            open: BinaryHeap::new(),
            next: Some(node),
            closed: f64::INFINITY,
            nodes: 0,
        }
    }

    /// No feasible portfolio has a lower objective.
    pub fn bound(&self) -> f64 {
        self.open.peek().into_iter().chain(&self.next).map(|node| node.bound).fold(self.closed, f64::min)
    }

    /// Whether more nodes could still raise the bound, or, with no portfolio yet, find one.
    pub fn is_useful(&self, search: &Search) -> bool {
        let promising = |node: &Node| node.bound < self.closed || search.best.is_none();
        self.open.len() < MOST_OPEN_NODES && self.open.peek().into_iter().chain(&self.next).any(promising)
    }

    /// Solves up to `count` nodes. A node within `gap` of the best portfolio is not worth opening.
    pub fn grow(&mut self, search: &mut Search, count: usize, gap: f64) {
        let cutoff = |search: &Search| {
            search
                .best
                .as_ref()
                .map_or(search.program.ceiling, |best| best.objective - (0.9 * gap).max(1e-9) * best.scale)
        };
        let (mut ruled_out_at, last) = (f64::INFINITY, self.nodes + count);
        while self.nodes < last && self.is_useful(search) && !search.deadline.passed() {
            let Some(node) = self.next.take().or_else(|| self.open.pop()) else { return };
            if node.bound > cutoff(search) {
                self.closed = self.closed.min(node.bound);
                continue;
            }
            if search.best.is_some() && cutoff(search) < ruled_out_at {
                ruled_out_at = cutoff(search);
                self.rule_out(search, ruled_out_at);
            }
            self.nodes += 1;
            self.open_node(search, node, cutoff(search));
        }
    }

    /// Forcing an asset into a piece raises the root's bound by that piece's reduced cost.
    fn rule_out(&mut self, search: &Search, cutoff: f64) {
        let (program, prices) = (search.program, self.root.piece_prices());
        for slot in &mut self.root.slots {
            let costs: Vec<(usize, f64)> =
                each(slot.allowed).map(|p| (p, slot.own.least_cost(&program.pieces(slot.asset)[p], &prices))).collect();
            let least = costs.iter().map(|cost| cost.1).fold(f64::INFINITY, f64::min);
            for (piece, cost) in
                costs.into_iter().filter(|&(_, cost)| cost > least && self.root_bound + cost - least > cutoff)
            {
                slot.allowed ^= 1 << piece;
                self.closed = self.closed.min(self.root_bound + cost - least);
            }
        }
        self.root.slots.retain(|slot| ways_in(program, slot) != 0);
    }

    fn open_node(&mut self, search: &mut Search, node: Node, cutoff: f64) {
        let program = search.program;
        let mut state =
            State { prices: node.prices, factor_prices: node.factor_prices, slots: self.root.slots.clone() };
        for &(asset, allowed) in &node.choices {
            let left = match state.slots.binary_search_by_key(&(asset as usize), |slot| slot.asset) {
                Ok(place) => {
                    state.slots[place].allowed &= allowed;
                    state.slots[place].allowed
                }
                Err(_) => allowed & 1,
            };
            // What this node asks for has been ruled out since, and `closed` has its bound.
            if left == 0 {
                return;
            }
        }
        let accuracy = (0.1 * (cutoff - node.bound) / program.price_unit(state.theta())).clamp(1e-8, 1e-5);
        let mut solved = Task { cutoff, smoothing: 0.01, accuracy, ..search.task() }.solve(&mut state);
        // A leaf's bound is final, so it is worth computing closely.
        if solved.bound <= cutoff && undecided(program, &state).is_empty() {
            solved = Task { cutoff, smoothing: 1e-4, accuracy: 1e-9, ..search.task() }.solve(&mut state);
        }
        let (bound, mut places) = (solved.bound.max(node.bound), undecided(program, &state));
        if bound <= cutoff && (places.len() <= 2 || self.nodes.is_multiple_of(16)) {
            let candidate = search.settle(&round(program, &state), &state, !places.is_empty());
            search.offer(&candidate, None);
        }
        if places.is_empty() && !solved.feasible {
            places.extend(state.slots.iter().position(|slot| !slot.allowed.is_power_of_two()));
        }
        let Some(slot) = places.last().map(|&place| &state.slots[place]).filter(|_| bound <= cutoff) else {
            self.closed = self.closed.min(bound);
            return;
        };
        let mixes_out = ways_in(program, slot) != slot.allowed && slot.shares[0] > 1e-6;
        let first =
            if mixes_out && slot.shares[0] < 0.5 { ways_in(program, slot) } else { 1 << slot.likeliest(slot.allowed) };
        let child = |allowed: Pieces| Node {
            bound,
            choices: [&node.choices[..], &[(slot.asset as u32, allowed)]].concat(),
            prices: state.prices.clone(),
            factor_prices: state.factor_prices.clone(),
        };
        self.open.push(child(slot.allowed ^ first));
        // Depth finds portfolios; breadth raises the bound.
        match search.best.is_none() || self.nodes < 20 {
            true => self.next = Some(child(first)),
            false => self.open.push(child(first)),
        }
    }
}
