//! The linear rows of a mandate's bands.
//!
//! Several limits may band the same sums, such as a house rule and a client's rule on the same sectors. Twin rows would make
//! Newton's equations large and singular, so hard twins become one row, each of whose sides belongs to the tighter limit.

use std::collections::HashMap;

use super::row::Row;
use crate::model::problem::Problem;

/// Rows of which each asset counts in one.
pub(super) struct BandFamily<'a> {
    pub rows: Vec<Row<'a>>,
    /// Each asset's row among these, and its coefficient there.
    pub entries: Vec<(usize, f64)>,
}

impl<'a> BandFamily<'a> {
    /// Takes over the tighter sides of a family with the same entries, unless one is soft or they contradict each other.
    fn absorb(&mut self, twin: &Self) -> bool {
        let may_merge = |(own, other): (&Row, &Row)| {
            let overlap = own.range.lower.max(other.range.lower) <= own.range.upper.min(other.range.upper);
            overlap && own.subject == other.subject && !own.is_soft() && !other.is_soft()
        };
        if self.rows.len() != twin.rows.len() || !self.rows.iter().zip(&twin.rows).all(may_merge) {
            return false;
        }
        for (own, other) in self.rows.iter_mut().zip(&twin.rows) {
            if other.range.lower > own.range.lower {
                (own.range.lower, own.floor) = (other.range.lower, other.floor);
            }
            if other.range.upper < own.range.upper {
                (own.range.upper, own.cap) = (other.range.upper, other.cap);
            }
        }
        true
    }

    /// Brings each row's coefficients to 1 at most.
    fn rescale(&mut self) {
        let mut scales = vec![0.0_f64; self.rows.len()];
        self.entries.iter().for_each(|&(row, coefficient)| scales[row] = scales[row].max(coefficient.abs()));
        scales.iter_mut().filter(|scale| **scale == 0.0).for_each(|scale| *scale = 1.0);
        self.rows.iter_mut().zip(&scales).for_each(|(row, &scale)| row.rebase(0.0, scale));
        self.entries.iter_mut().for_each(|(row, coefficient)| *coefficient /= scales[*row]);
    }
}

/// Equal for equal entries, and seldom otherwise.
fn fingerprint(entries: &[(usize, f64)]) -> u64 {
    /// FNV's prime.
    const MIXER: u64 = 0x0100_0000_01b3;
    let words = entries.iter().map(|&(row, coefficient)| row as u64 ^ coefficient.to_bits());
    words.fold(0, |sum, word| (sum.rotate_left(5) ^ word).wrapping_mul(MIXER))
}

pub(super) fn families(problem: &Problem) -> Vec<BandFamily<'_>> {
    let limits = problem.limits();
    let mut families: Vec<BandFamily> = Vec::new();
    let mut known: HashMap<u64, Vec<usize>> = HashMap::new();
    for (family, bands) in limits.families().enumerate() {
        let rows = limits.bands[bands.clone()].iter().map(|band| Row::of(band, problem.mandate()));
        let entries = (0..problem.size()).map(|asset| limits.entries(asset)[family]);
        let entries = entries.map(|entry| (entry.band - bands.start, entry.coefficient));
        let own = BandFamily { rows: rows.collect(), entries: entries.collect() };
        let alike = known.entry(fingerprint(&own.entries)).or_default();
        if !alike.iter().any(|&other| families[other].entries == own.entries && families[other].absorb(&own)) {
            alike.push(families.len());
            families.push(own);
        }
    }
    families.iter_mut().for_each(BandFamily::rescale);
    families
}
