//! A move, with its estimated cost.

use crate::separable::Separable;

/// One asset going to another piece.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::optimize) struct Change {
    pub asset: usize,
    pub piece: usize,
}

#[derive(Debug, Clone, Copy)]
pub(in crate::optimize) struct Estimate {
    pub cost: f64,
    pub changes: [Option<Change>; 2],
}

impl Estimate {
    /// A support after this move.
    pub fn applied(&self, form: &Separable, support: &[(usize, usize)]) -> Vec<(usize, usize)> {
        let mut support = support.to_vec();
        for change in self.changes.iter().flatten() {
            support.retain(|&(asset, _)| asset != change.asset);
            if !form.pieces(change.asset)[change.piece].is_out() {
                support
                    .insert(support.partition_point(|&(asset, _)| asset < change.asset), (change.asset, change.piece));
            }
        }
        support
    }
}
