//! The part of Newton's equations that belongs to the rows of the finest groups, such as industries.
//!
//! No asset is in two such groups, so their rows meet each other only within a group. Eliminating them first, by Cholesky's
//! method, costs time in proportion to their number, where a full matrix costs its cube.

use crate::numeric::kernels::{add_scaled, dot, padded};
use crate::numeric::triangle::Triangle;
use crate::separable::grouping::Span;

/// The places before the leaves' are the *core*.
#[derive(Default)]
pub(in crate::optimize) struct Leaves {
    core: usize,
    /// For each leaf, the first of its group.
    firsts: Vec<usize>,
    /// The most leaves of one group.
    breadth: usize,
    entries: Entries,
    /// Their rows of the Cholesky factor, with the reciprocal on the diagonal.
    factor: Entries,
}

#[derive(Default, Clone)]
struct Entries {
    /// For each leaf, a padded row over the core.
    with_core: Vec<f64>,
    /// For each leaf, a row over its group as far as itself.
    with_group: Vec<f64>,
}

impl Leaves {
    #[inline(always)]
    pub fn reset(&mut self, core: usize, spans: impl Iterator<Item = Span>) {
        self.core = core;
        self.firsts.clear();
        self.breadth = 0;
        let mut group = (Span::All, 0);
        for (leaf, span) in spans.enumerate() {
            if span != group.0 {
                group = (span, leaf);
            }
            self.firsts.push(group.1);
            self.breadth = self.breadth.max(leaf + 1 - group.1);
        }
        let Entries { with_core, with_group } = &mut self.entries;
        for (rows, width) in [(with_core, padded(core.max(1))), (with_group, self.breadth)] {
            rows.clear();
            rows.resize(self.firsts.len() * width, 0.0);
        }
    }

    pub fn count(&self) -> usize {
        self.firsts.len()
    }

    #[inline(always)]
    fn width(&self) -> usize {
        padded(self.core.max(1))
    }

    /// Where the entry of a leaf and an earlier one of its group is.
    #[inline(always)]
    fn link(&self, leaf: usize, earlier: usize) -> usize {
        leaf * self.breadth + earlier - self.firsts[leaf]
    }

    /// Adds to the entry of two places, of which at least one is a leaf's.
    #[inline(always)]
    pub fn add(&mut self, first: usize, second: usize, value: f64) {
        let leaf = first.max(second) - self.core;
        let other = first.min(second);
        let width = self.width();
        match other.checked_sub(self.core) {
            None => self.entries.with_core[leaf * width + other] += value,
            Some(earlier) => {
                let link = self.link(leaf, earlier);
                self.entries.with_group[link] += value;
            }
        }
    }

    pub fn diagonal(&self, leaf: usize) -> f64 {
        self.entries.with_group[self.link(leaf, leaf)]
    }

    /// Takes the leaves, with `extra` on their diagonal, out of the core's matrix and its padded gradient.
    #[inline(always)]
    pub fn eliminate(&mut self, extra: &[f64], gradient: &mut [f64], core: &mut Triangle, of_core: &mut [f64]) {
        let width = self.width();
        let mut factor = std::mem::take(&mut self.factor);
        factor.with_core.clone_from(&self.entries.with_core);
        factor.with_group.clone_from(&self.entries.with_group);
        for (leaf, &first) in self.firsts.iter().enumerate() {
            let (above, rest) = factor.with_core.split_at_mut(leaf * width);
            let row = &mut rest[..width];
            let links = &mut factor.with_group;
            let mut pivot = self.diagonal(leaf) + extra[leaf];
            for earlier in first..leaf {
                let shared = (first..earlier).map(|k| links[self.link(leaf, k)] * links[self.link(earlier, k)]);
                let entry =
                    (links[self.link(leaf, earlier)] - shared.sum::<f64>()) * links[self.link(earlier, earlier)];
                links[self.link(leaf, earlier)] = entry;
                add_scaled(row, -entry, &above[earlier * width..]);
                gradient[leaf] -= entry * gradient[earlier];
                pivot -= entry * entry;
            }
            let reciprocal = 1.0 / Triangle::kept_pivot(pivot, self.diagonal(leaf)).sqrt();
            links[self.link(leaf, leaf)] = reciprocal;
            row.iter_mut().for_each(|entry| *entry *= reciprocal);
            gradient[leaf] *= reciprocal;
            add_scaled(&mut of_core[..width], -gradient[leaf], row);
        }
        core.add_products(-1.0, &factor.with_core);
        self.factor = factor;
    }

    /// Turns what `eliminate` left of the leaves' gradient into their step, given the core's.
    #[inline(always)]
    pub fn complete(&self, step: &mut [f64], of_core: &[f64]) {
        let Entries { with_core, with_group } = &self.factor;
        for (leaf, row) in with_core.chunks_exact(self.width()).enumerate().rev() {
            step[leaf] = (step[leaf] - dot(row, of_core)) * with_group[self.link(leaf, leaf)];
            for earlier in self.firsts[leaf]..leaf {
                step[earlier] -= with_group[self.link(leaf, earlier)] * step[leaf];
            }
        }
    }
}
