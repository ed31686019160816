//! The ways to divide a node, and what each is expected to gain.

use std::collections::BTreeMap;

use crate::model::range::Range;
use crate::numeric::kernels::add_scaled;
use crate::optimize::dual::{Dual, Mix, Point};
use crate::optimize::settings::tree;
use crate::separable::Separable;
use crate::separable::piece::Pieces;
use crate::separable::row::Sum;

/// What is divided.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Subject {
    /// A row that counts: at most the whole number below its activity, or at least the one above.
    Count { row: usize },
    /// An asset: one of its first so many pieces, or one of the others.
    Asset { asset: usize, first: usize },
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Branch {
    pub subject: Subject,
    /// The activity of a count.
    level: f64,
    /// How far the relaxation is from each side, in units of weight.
    pub distances: [f64; 2],
}

impl Branch {
    /// The most even division of an asset's pieces; none if only one is allowed.
    pub fn of_asset(form: &Separable, mix: &Mix) -> Option<Self> {
        let share = |pieces: Pieces| pieces.iter().map(|piece| mix.shares[piece]).sum::<f64>();
        let evenness = |&first: &usize| {
            share(mix.allowed.and(Pieces::first(first))).min(share(mix.allowed.without(Pieces::first(first))))
        };
        let first = mix.allowed.iter().skip(1).min_by(|a, b| evenness(b).total_cmp(&evenness(a)))?;
        let low = mix.allowed.and(Pieces::first(first));
        let high = mix.allowed.without(Pieces::first(first));
        let apart = mix.distance(form, mix.likeliest(low), mix.likeliest(high));
        Some(Self {
            subject: Subject::Asset { asset: mix.asset, first },
            level: 0.0,
            distances: [apart * share(high), apart * share(low)],
        })
    }

    /// Every count that is not whole, and each of these assets.
    pub fn all(form: &Separable, point: &Point, undecided: &[usize]) -> Vec<Self> {
        let mut levels = vec![0.0; form.rows.len()];
        for mix in undecided.iter().map(|&place| &point.mixes[place]) {
            for piece in mix.mixed().iter() {
                form.parts_by_row(mix.asset, piece)
                    .for_each(|(row, part)| levels[row] += mix.shares[piece] * part.constant);
            }
        }
        let is_fractional = |&row: &usize| {
            let is_a_hard_count = form.rows[row].sum == Sum::Count && !form.rows[row].is_soft();
            is_a_hard_count && (levels[row] - levels[row].round()).abs() > tree::LEAST_FRACTION
        };
        let of_row = |row: usize| {
            let part = |mix: &Mix, piece| {
                form.parts_by_row(mix.asset, piece).find(|&(own, _)| own == row).map_or(0.0, |(_, part)| part.constant)
            };
            let level: f64 = point
                .mixes
                .iter()
                .flat_map(|mix| mix.mixed().iter().map(move |piece| mix.shares[piece] * part(mix, piece)))
                .sum();
            let distances = [level - level.floor(), level.ceil() - level].map(|names| names * form.typical.weight);
            Self { subject: Subject::Count { row }, level, distances }
        };
        let of_assets = undecided.iter().filter_map(|&place| Self::of_asset(form, &point.mixes[place]));
        (0..levels.len()).filter(is_fractional).map(of_row).chain(of_assets).collect()
    }

    /// Restricts a node to one side. False if that side is empty.
    pub fn apply(&self, side: usize, dual: &Dual, point: &mut Point, narrowed: &mut Vec<(usize, Range)>) -> bool {
        match self.subject {
            Subject::Count { row } => {
                let old = dual.range_of(row);
                let below = self.level.floor();
                let range =
                    [Range { upper: old.upper.min(below), ..old }, Range { lower: old.lower.max(below + 1.0), ..old }]
                        [side];
                narrowed.retain(|(own, _)| *own != row);
                narrowed.push((row, range));
                range.lower <= range.upper
            }
            Subject::Asset { asset, first } => {
                let place = point.mixes.partition_point(|mix| mix.asset < asset);
                let mix = &mut point.mixes[place];
                mix.allowed = [mix.allowed.and(Pieces::first(first)), mix.allowed.without(Pieces::first(first))][side];
                true
            }
        }
    }
}

/// The rises of the bound that were seen on each side of a branch, and the distances that they came from.
#[derive(Debug, Clone, Copy, Default)]
struct Record {
    rises: [f64; 2],
    distances: [f64; 2],
    count: usize,
}

/// What branching has gained so far, per unit of distance.
#[derive(Default)]
pub(super) struct Pseudocosts {
    records: BTreeMap<Subject, Record>,
    /// Of all assets, which stands in for a subject without a record.
    common: Record,
}

impl Pseudocosts {
    pub fn observe(&mut self, branch: &Branch, rises: [f64; 2]) {
        for record in [self.records.entry(branch.subject).or_default(), &mut self.common] {
            add_scaled(&mut record.rises, 1.0, &rises);
            add_scaled(&mut record.distances, 1.0, &branch.distances);
            record.count += 1;
        }
    }

    pub fn is_reliable(&self, branch: &Branch) -> bool {
        self.records.get(&branch.subject).is_some_and(|record| record.count >= tree::RELIABLE)
    }

    pub fn expected_rises(&self, branch: &Branch) -> [f64; 2] {
        let record = self.records.get(&branch.subject).unwrap_or(&self.common);
        let rate =
            |side: usize| if record.distances[side] > 0.0 { record.rises[side] / record.distances[side] } else { 1.0 };
        [0, 1].map(|side| rate(side) * branch.distances[side])
    }
}

/// A branch is as good as the product of its rises, since the proof needs both sides. `gap` is what is left to close.
pub(super) fn score(rises: [f64; 2], gap: f64) -> f64 {
    rises.iter().map(|rise| rise.max(tree::LEAST_RISE * gap)).product()
}
