//! A number for each piece of an asset.

use std::ops::{Index, IndexMut};

use crate::separable::piece::{MOST_PIECES, Pieces};

/// The mandate's own keys seldom make more pieces than this, and mixes are copied so often that their size shows.
const INLINE: usize = 6;

/// All are 0 at first. Only an asset with many pieces allocates.
#[derive(Debug, Clone, Default)]
pub(in crate::optimize) struct PerPiece {
    first: [f64; INLINE],
    rest: Option<Box<[f64; MOST_PIECES - INLINE]>>,
}

impl PerPiece {
    #[inline(always)]
    pub fn clear(&mut self) {
        self.first = [0.0; INLINE];
        self.rest.iter_mut().for_each(|rest| rest.fill(0.0));
    }

    /// The pieces among `allowed` whose number is above 0.
    #[inline(always)]
    pub fn positive(&self, allowed: Pieces) -> Pieces {
        if self.rest.is_some() {
            return allowed.filter(|piece| self[piece] > 0.0);
        }
        let bits = self.first.iter().enumerate().fold(0, |bits, (piece, &own)| bits | u64::from(own > 0.0) << piece);
        allowed.and(Pieces::from_bits(bits))
    }
}

impl Index<usize> for PerPiece {
    type Output = f64;

    #[inline(always)]
    fn index(&self, piece: usize) -> &f64 {
        self.first.get(piece).unwrap_or_else(|| self.rest.as_ref().map_or(&0.0, |rest| &rest[piece - INLINE]))
    }
}

impl IndexMut<usize> for PerPiece {
    #[inline(always)]
    fn index_mut(&mut self, piece: usize) -> &mut f64 {
        match self.first.get_mut(piece) {
            Some(own) => own,
            None => &mut spilled(&mut self.rest)[piece - INLINE],
        }
    }
}

#[cold]
fn spilled(rest: &mut Option<Box<[f64; MOST_PIECES - INLINE]>>) -> &mut [f64] {
    &mut rest.get_or_insert_with(|| Box::new([0.0; MOST_PIECES - INLINE]))[..]
}
