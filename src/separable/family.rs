//! The curves that the form is made of: costs, and the families of rows that sum one.

use std::sync::Arc;

use super::cutter::Wish;
use super::piece::Piece;
use super::row::{Row, Sum};
use crate::model::curve::knots::{Curves, Knot, Linear};
use crate::model::range::Range;

/// In scaling a row, a jump counts as a slope over this much weight.
const WIDTH_OF_A_JUMP: f64 = 0.1;

/// What a curve is about.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Topic {
    Positions,
    Trades,
    /// Each asset's excess over a soft limit, at its price.
    Excess,
}

/// A curve of each asset's weight.
#[derive(Clone)]
pub(crate) struct Addend {
    pub curves: Arc<Curves>,
    pub topic: Topic,
}

impl Addend {
    pub(super) fn new(curves: impl Into<Arc<Curves>>, topic: Topic) -> Self {
        Self { curves: curves.into(), topic }
    }

    /// Its line in a piece, less its value `at_zero`.
    #[inline]
    pub(super) fn line_in(&self, asset: usize, piece: &Piece, at_zero: f64) -> Linear {
        let Range { lower, upper } = piece.range;
        let line = match piece.is_a_point() {
            true => Linear { constant: self.curves.value(asset, lower), slope: 0.0 },
            false => self.curves.line_around(asset, 0.5 * (lower + upper)),
        };
        Linear { constant: line.constant - at_zero, ..line }
    }
}

/// Rows that sum one curve. Each asset counts in one of them.
pub(super) struct Family<'a> {
    pub addend: Addend,
    pub rows: Vec<Row<'a>>,
    /// The place of each asset's row among these, unless there is only one.
    pub places: Option<Vec<usize>>,
}

impl<'a> Family<'a> {
    /// `rows` bound the sums of the curve itself. They are moved to measure from weight 0, and scaled.
    pub fn new(mut addend: Addend, mut rows: Vec<Row<'a>>, places: Option<Vec<usize>>, assets: usize) -> Self {
        let knots = addend.curves.knots.all();
        let is_count = knots.iter().all(is_a_whole_step);
        let steepest = knots.iter().map(steepness).fold(0.0, f64::max);
        let scale = if is_count || steepest == 0.0 { 1.0 } else { steepest };
        let mut at_zero = vec![0.0; rows.len()];
        for asset in 0..assets {
            at_zero[places.as_ref().map_or(0, |places| places[asset])] += addend.curves.value(asset, 0.0);
        }
        for (row, at_zero) in rows.iter_mut().zip(at_zero) {
            row.sum = if is_count { Sum::Count } else { Sum::ByPiece };
            row.rebase(at_zero, scale);
        }
        if scale != 1.0 {
            addend.curves = addend.curves.times(1.0 / scale).into();
        }
        Self { addend, rows, places }
    }

    /// Which way its sums may err without letting a portfolio through.
    pub fn wish(&self) -> Wish {
        let has_floor = self.rows.iter().any(|row| row.range.lower.is_finite());
        let has_cap = self.rows.iter().any(|row| row.range.upper.is_finite());
        Wish { fears_less: has_floor, fears_more: has_cap }
    }

    /// The same counts without their limits. A tree narrows rows for good, which it cannot do to a soft one.
    pub fn for_branching(&self) -> Option<Self> {
        let is_needed = self.rows.iter().any(|row| row.sum == Sum::Count && row.is_soft());
        let rows = vec![Row::open(Sum::Count); self.rows.len()];
        is_needed.then(|| Self { addend: self.addend.clone(), rows, places: self.places.clone() })
    }
}

fn is_a_whole_step(knot: &Knot) -> bool {
    let is_flat = knot.below.slope == 0.0 && knot.above.slope == 0.0;
    is_flat && [knot.below.value, knot.value, knot.above.value].iter().all(|value| [0.0, 1.0].contains(value))
}

fn steepness(knot: &Knot) -> f64 {
    let of_flanks = [knot.below, knot.above].map(|flank| {
        let jump = (flank.value - knot.value).abs();
        flank.slope.abs().max(jump / WIDTH_OF_A_JUMP)
    });
    of_flanks[0].max(of_flanks[1])
}
