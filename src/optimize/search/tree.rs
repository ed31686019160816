//! Branch and bound on the assets that the relaxation leaves undecided.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use super::incumbent::Search;
use super::rounding::{round, undecided};
use crate::optimize::dual::{Dual, Mix, Outcome, Point};
use crate::optimize::settings::{Precision, tree};
use crate::separable::Separable;
use crate::separable::piece::Pieces;

/// The pieces that are left to an asset.
pub(in crate::optimize) type Choice = (u32, Pieces);

struct Node {
    /// Its parent's bound and prices.
    bound: f64,
    prices: Vec<f64>,
    factor_prices: Vec<f64>,
    choices: Vec<Choice>,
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

pub(in crate::optimize) struct Tree {
    /// The root's solution, less the pieces that its reduced costs rule out, and the bound at its prices.
    root: Point,
    root_bound: f64,
    open: BinaryHeap<Node>,
    /// The child that the search follows before it turns to the lowest bound again.
    next: Option<Node>,
    /// The lowest bound of everything that was set aside.
    closed: f64,
    solved: usize,
}

impl Tree {
    pub fn new(root: &Point, outcome: Outcome) -> Self {
        let (prices, factor_prices) = (root.prices.clone(), root.factor_prices.clone());
        let next = Some(Node { bound: outcome.bound, prices, factor_prices, choices: Vec::new() });
        Self {
            root: root.clone(),
            root_bound: outcome.final_bound,
            open: BinaryHeap::new(),
            next,
            closed: f64::INFINITY,
            solved: 0,
        }
    }

    /// The nodes that may be solved next, of which one has the lowest bound.
    fn front(&self) -> impl Iterator<Item = &Node> {
        self.open.peek().into_iter().chain(&self.next)
    }

    /// No feasible portfolio has a lower objective.
    pub fn bound(&self) -> f64 {
        self.front().map(|node| node.bound).fold(self.closed, f64::min)
    }

    /// Whether more nodes could still raise the bound, or, with no portfolio yet, find one.
    fn is_useful(&self, search: &Search) -> bool {
        self.open.len() < tree::MOST_OPEN_NODES
            && self.front().any(|node| node.bound < self.closed || search.best.is_none())
    }

    /// Solves up to `count` nodes. A node within `gap` of the best portfolio is not worth opening.
    pub fn grow(&mut self, search: &mut Search, count: usize, gap: f64) {
        let margin = (tree::SHARE_OF_THE_GAP * gap).max(tree::LEAST_GAP);
        let (mut ruled_out_at, last) = (f64::INFINITY, self.solved + count);
        while self.solved < last && self.is_useful(search) && !search.interrupt.is_due() {
            let Some(node) = self.next.take().or_else(|| self.open.pop()) else { return };
            let cutoff =
                search.best.as_ref().map_or(search.form.extremes.ceiling, |best| best.objective - margin * best.scale);
            if node.bound > cutoff {
                self.closed = self.closed.min(node.bound);
                continue;
            }
            if search.best.is_some() && cutoff < ruled_out_at {
                ruled_out_at = cutoff;
                self.rule_out(search.form, cutoff);
            }
            self.solved += 1;
            self.open_node(search, node, cutoff);
        }
    }

    /// Forcing an asset into a piece raises the root's bound by that piece's reduced cost.
    fn rule_out(&mut self, form: &Separable, cutoff: f64) {
        let Point { prices, mixes, .. } = &mut self.root;
        for mix in mixes.iter_mut() {
            let costs: Vec<(usize, f64)> =
                mix.allowed.iter().map(|piece| (piece, mix.least_cost(form, piece, prices))).collect();
            let least = costs.iter().map(|&(_, cost)| cost).fold(f64::INFINITY, f64::min);
            for (piece, cost) in costs {
                let bound = self.root_bound + cost - least;
                if cost > least && bound > cutoff {
                    #[cfg(test)]
                    crate::optimize::proofs::claim(
                        form,
                        std::iter::once((mix.asset, Pieces::only(piece))),
                        false,
                        bound,
                    );
                    mix.allowed = mix.allowed.without(Pieces::only(piece));
                    self.closed = self.closed.min(bound);
                }
            }
        }
        mixes.retain(|mix| form.ways_in(mix.asset, mix.allowed) != Pieces::NONE);
    }

    /// The root under a node's choices; none if they have been ruled out since, and `closed` has their bound.
    fn restricted(&self, node: &Node) -> Option<Point> {
        let mut point = Point {
            prices: node.prices.clone(),
            factor_prices: node.factor_prices.clone(),
            mixes: self.root.mixes.clone(),
        };
        for &(asset, allowed) in &node.choices {
            let left = match point.mixes.binary_search_by_key(&(asset as usize), |mix| mix.asset) {
                Ok(place) => {
                    point.mixes[place].allowed = point.mixes[place].allowed.and(allowed);
                    point.mixes[place].allowed
                }
                Err(_) => allowed.and(Pieces::only(0)),
            };
            if left == Pieces::NONE {
                return None;
            }
        }
        Some(point)
    }

    fn open_node(&mut self, search: &mut Search, node: Node, cutoff: f64) {
        let (form, Some(mut point)) = (search.form, self.restricted(&node)) else { return };
        let distance = (cutoff - node.bound) / form.typical.price_unit(point.theta());
        let accuracy =
            (tree::SHARE_OF_THE_DISTANCE * distance).clamp(Precision::ROOT.accuracy, Precision::NODE.accuracy);
        let dual = Dual { cutoff, ..search.dual() };
        let mut outcome = dual.at(Precision { accuracy, ..Precision::NODE }).maximise(&mut point);
        if outcome.bound <= cutoff && undecided(form, &point).is_empty() {
            outcome = dual.at(Precision::LEAF).maximise(&mut point);
        }
        #[cfg(test)]
        crate::optimize::proofs::claim(
            form,
            point.mixes.iter().map(|mix| (mix.asset, mix.allowed)),
            true,
            outcome.bound,
        );
        let (bound, places) = (outcome.bound.max(node.bound), undecided(form, &point));
        if bound <= cutoff && (places.len() <= tree::FEW_UNDECIDED || self.solved.is_multiple_of(tree::ROUNDING_EVERY))
        {
            let dual = if places.is_empty() { search.dual() } else { search.dual().elastic() };
            search.offer(&search.settle(dual, &round(form, &point), &point), None);
        }
        // A solve that failed to keep the rows proves nothing by being decided, so any open choice will do.
        let any_open = || point.mixes.iter().find(|mix| !outcome.keeps_rows && !mix.allowed.is_single());
        let Some(mix) = places.last().map(|&place| &point.mixes[place]).or_else(any_open).filter(|_| bound <= cutoff)
        else {
            self.closed = self.closed.min(bound);
            return;
        };
        let child = |allowed: Pieces| Node {
            bound,
            prices: point.prices.clone(),
            factor_prices: point.factor_prices.clone(),
            choices: [&node.choices[..], &[(mix.asset as u32, allowed)]].concat(),
        };
        let likelier = likelier_side(form, mix);
        self.open.push(child(mix.allowed.without(likelier)));
        match search.best.is_none() || self.solved < tree::PLUNGING_NODES {
            true => self.next = Some(child(likelier)),
            false => self.open.push(child(likelier)),
        }
    }
}

/// One side of a branch: being in at all, if that is in doubt but likely, and else the likeliest piece.
fn likelier_side(form: &Separable, mix: &Mix) -> Pieces {
    match mix.out_share(form) {
        Some(share) if share > tree::LEAST_SHARE && share < 0.5 => form.ways_in(mix.asset, mix.allowed),
        _ => Pieces::only(mix.likeliest(mix.allowed)),
    }
}
