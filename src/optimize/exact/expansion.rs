//! Opens one node: chooses a branch, solves both sides, and keeps those that may hold a better portfolio.

use std::sync::Arc;

use super::branching::{Branch, Pseudocosts, Subject, score};
use super::diving::Dive;
use super::node::{Node, Solved};
use super::tree::Opened;
use crate::model::range::Range;
use crate::optimize::dual::{Dual, Maximum, Point};
use crate::optimize::search::incumbent::{Incumbent, Search};
use crate::optimize::search::rounding::{round, undecided};
use crate::optimize::settings::{Precision, tree};
use crate::separable::piece::{MOST_PIECES, Pieces};

#[derive(Default)]
pub(super) struct Lesson {
    pub rises: Vec<(Branch, [f64; 2])>,
    pub best: Option<Arc<Incumbent>>,
    pub dive: Option<Dive>,
}

pub(super) struct Expansion<'a> {
    search: Search<'a>,
    /// A node with a bound above this is not worth opening.
    cutoff: f64,
    opened: Opened<Node, Lesson>,
}

impl<'a> Expansion<'a> {
    pub fn new(search: Search<'a>, cutoff: f64) -> Self {
        Self { search, cutoff, opened: Opened::default() }
    }

    pub fn finish(mut self) -> Opened<Node, Lesson> {
        self.opened.children.sort_by(|a, b| b.bound.total_cmp(&a.bound));
        self.opened.lesson.best = self.search.best;
        self.opened
    }

    /// `number` counts the nodes opened before this one.
    pub fn open(&mut self, node: &Node, pseudocosts: &Pseudocosts, number: usize) {
        let form = self.search.form;
        let point = node.unpack(form);
        let mut branches = Branch::all(form, &point, &undecided(form, &point));
        if branches.is_empty() {
            // The solve failed, or it understates risk. Any open choice will do, and that of the largest weight best.
            let open = point.mixes.iter().filter(|mix| !mix.allowed.is_single());
            branches
                .extend(open.max_by(|a, b| a.weight.total_cmp(&b.weight)).and_then(|mix| Branch::of_asset(form, mix)));
        }
        let Some(sides) = self.best_division(node, &point, branches, pseudocosts, number) else {
            // Reduced costs have left one support.
            let maximum = Maximum { bound: node.bound, final_bound: node.bound, keeps_rows: false };
            return self.keep(Solved { point, narrowed: node.narrowed.clone(), maximum });
        };
        let lower_side =
            usize::from(matches!(&sides, [Some(low), Some(high)] if high.maximum.bound < low.maximum.bound));
        for (side, solved) in sides.into_iter().enumerate() {
            let Some(solved) = solved else { continue };
            if side == lower_side && solved.maximum.bound <= self.cutoff {
                self.look_for_a_portfolio(&solved, number);
            }
            self.keep(solved);
        }
    }

    fn close(&mut self, bound: f64) {
        self.opened.closed = self.opened.closed.min(bound);
    }

    /// Ranks the branches by their records, and tries those whose records are short. A side that is empty is none.
    fn best_division(
        &mut self,
        node: &Node,
        point: &Point,
        mut branches: Vec<Branch>,
        pseudocosts: &Pseudocosts,
        number: usize,
    ) -> Option<[Option<Solved>; 2]> {
        let gap = (self.cutoff - node.bound).min(self.search.form.typical.price_unit(point.theta()));
        let rows = &self.search.form.rows;
        let comes_first = |branch: &Branch| matches!(branch.subject, Subject::Count { row } if !rows[row].is_a_hint);
        if branches.iter().any(comes_first) {
            branches.retain(comes_first);
        }
        let rank = |branch: &Branch| score(pseudocosts.expected_rises(branch), gap);
        let mut ranked: Vec<(f64, Branch)> = branches.into_iter().map(|branch| (rank(&branch), branch)).collect();
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        let is_narrow = self.search.gap(node.bound) <= tree::WIDE;
        let young = if is_narrow { tree::YOUNG } else { tree::YOUNG_IF_WIDE };
        let trials = if number < young { 0 } else { tree::TRIALS };
        let unknown = ranked.iter().skip(1).filter(|(_, branch)| !pseudocosts.is_reliable(branch));
        let mut best: Option<(f64, [Option<Solved>; 2])> = None;
        for (_, branch) in ranked.first().into_iter().chain(unknown.take(trials)) {
            let solve = |side| self.solve_side(node, point, branch, side);
            let sides: [Option<Solved>; 2] = self.search.workers.join(|| solve(0), || solve(1)).into();
            let rises = sides
                .each_ref()
                .map(|side| side.as_ref().map_or(gap, |side| (side.maximum.bound - node.bound).min(gap)));
            let closes_a_side =
                sides.iter().any(|side| side.as_ref().is_none_or(|side| side.maximum.bound > self.cutoff));
            self.opened.lesson.rises.push((*branch, rises));
            if closes_a_side {
                return Some(sides);
            }
            if best.as_ref().is_none_or(|(best, _)| score(rises, gap) > *best) {
                best = Some((score(rises, gap), sides));
            }
        }
        best.map(|(_, sides)| sides)
    }

    fn solve_side(&self, node: &Node, point: &Point, branch: &Branch, side: usize) -> Option<Solved> {
        let mut point = point.clone();
        let mut narrowed = node.narrowed.clone();
        let dual = self.search.dual();
        if !branch.apply(side, &Dual { narrowed: &node.narrowed, ..dual }, &mut point, &mut narrowed) {
            return None;
        }
        let distance = (self.cutoff - node.bound) / dual.form.typical.price_unit(point.theta());
        let accuracy =
            (tree::SHARE_OF_THE_DISTANCE * distance).clamp(Precision::ROOT.accuracy, Precision::NODE.accuracy);
        let dual = Dual { cutoff: self.cutoff, narrowed: &narrowed, ..dual };
        let mut maximum = dual.at(Precision { accuracy, ..Precision::NODE }).maximise(&mut point);
        if maximum.bound <= self.cutoff && undecided(dual.form, &point).is_empty() {
            maximum = dual.at(Precision::LEAF).maximise(&mut point);
        }
        #[cfg(test)]
        crate::optimize::tests::claim(dual.form, &point, &narrowed, maximum.bound);
        maximum.bound = maximum.bound.max(node.bound);
        Some(Solved { point, narrowed, maximum })
    }

    /// Rounds now and then, and more seldom asks for a dive.
    fn look_for_a_portfolio(&mut self, solved: &Solved, number: usize) {
        let form = self.search.form;
        let search = &mut self.search;
        let pace = match search.gap(solved.maximum.bound) > tree::WIDE {
            true => tree::NODES_PER_NODE_BETWEEN_DIVES_IF_WIDE,
            false => tree::NODES_PER_NODE_BETWEEN_DIVES,
        };
        let between_dives = (number / pace).next_power_of_two();
        if (number + 1).is_multiple_of(between_dives.clamp(tree::DIVING_EVERY.0, tree::DIVING_EVERY.1)) {
            let dive = Dive { from: solved.clone(), seed: number };
            match number < tree::CLOSING_NODES && search.gap(solved.maximum.bound) <= tree::WIDE {
                true => search.merge(dive.run(search.clone())),
                false => self.opened.lesson.dive = Some(dive),
            }
        } else if number.is_multiple_of(tree::ROUNDING_EVERY)
            || (1..=tree::FEW_UNDECIDED).contains(&undecided(form, &solved.point).len())
        {
            let dual = Dual { cutoff: search.best_objective(), ..search.dual().elastic() };
            search.offer(&search.settle(dual, &round(form, &solved.point), &solved.point), None);
        }
    }

    /// Closes a solved node, or adds it to the children.
    pub fn keep(&mut self, Solved { mut point, narrowed, maximum }: Solved) {
        let form = self.search.form;
        let search = &mut self.search;
        if maximum.bound > self.cutoff {
            return self.close(maximum.bound);
        }
        if undecided(form, &point).is_empty() {
            let leaf = search.settle(search.dual(), &round(form, &point), &point);
            search.offer(&leaf, None);
            let forced = || point.mixes.iter().filter(|mix| mix.out_share(form).is_none());
            let is_full = forced().count() as f64 >= form.names.upper && forced().all(|mix| mix.allowed.is_single());
            if is_full || point.mixes.iter().all(|mix| mix.allowed.is_single()) {
                // One support is left, and that was solved under the true risk.
                let bound = maximum.bound.max(leaf.bound);
                #[cfg(test)]
                crate::optimize::tests::claim(form, &point, &narrowed, bound);
                return self.close(bound);
            }
            if maximum.keeps_rows && search.risk.is_exact() {
                return self.close(maximum.bound);
            }
        }
        if self.search.best.is_some() {
            self.rule_out(&mut point, &narrowed, maximum.final_bound);
        }
        self.opened.children.push(Node::pack(form, &point, maximum.bound, narrowed));
    }

    /// Forcing an asset into a piece raises the bound at the node's prices by that piece's reduced cost.
    #[cfg_attr(not(test), expect(unused_variables))]
    fn rule_out(&mut self, point: &mut Point, narrowed: &[(usize, Range)], bound: f64) {
        let form = self.search.form;
        let mut costs = [0.0; MOST_PIECES];
        for place in 0..point.mixes.len() {
            let mix = &point.mixes[place];
            mix.allowed.iter().for_each(|piece| costs[piece] = mix.least_cost(form, piece, &point.prices));
            let least = mix.allowed.iter().map(|piece| costs[piece]).fold(f64::INFINITY, f64::min);
            let ruled_out =
                mix.allowed.filter(|piece| costs[piece] > least && bound + costs[piece] - least > self.cutoff);
            for piece in ruled_out.iter() {
                #[cfg(test)]
                crate::optimize::tests::claim_for_piece(
                    form,
                    point,
                    narrowed,
                    (place, piece),
                    bound + costs[piece] - least,
                );
                self.close(bound + costs[piece] - least);
            }
            point.mixes[place].allowed = point.mixes[place].allowed.without(ruled_out);
        }
        point.mixes.retain(|mix| form.ways_in(mix.asset, mix.allowed) != Pieces::NONE);
    }
}
