//! Tells splits that prices do not adjust for from the jumps that real markets have.
//!
//! Real returns jump too, and some jumps land on the ratio of a split by chance. Their tail follows the inverse cubic law,
//! `P(|x| > c) ∝ c⁻³`, so the jumps that miss every ratio say how many would hit each. Only more than that are splits.

use std::collections::BTreeSet;

use ndarray::{ArrayView1, ArrayView2};

use super::screening::MEDIAN_SIZE;
use crate::numeric::stats::{known, quantile};

/// The usual ratios of a split, or of a reverse split.
const RATIOS: [f64; 16] = [1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0, 10.0, 12.0, 15.0, 20.0, 25.0, 30.0, 50.0];
/// A jump is a log return of at least this size, and of this many of the asset's own standard deviations.
const LEAST_JUMP: f64 = 0.3;
const JUMP_DEVIATIONS: f64 = 5.0;
/// News leaves a stock restless, and a split does not: the rows on each side move less than this many deviations.
const CALM_ROWS: usize = 5;
const CALM_DEVIATIONS: f64 = 3.0;
/// The share of real jumps that miss every ratio, under the cubic law and at a stock's usual volatility.
const SHARE_OF_MISSES: f64 = 0.45;
/// Hits are splits if they exceed their expected number by this many of its standard deviations.
const BEYOND_CHANCE: f64 = 3.0;

struct Jump {
    /// Its row and its asset.
    place: (usize, usize),
    /// How far from a ratio's logarithm it would still count as that ratio.
    tolerance: f64,
    /// The place of that ratio.
    ratio: Option<usize>,
}

fn jumps(returns: ArrayView1<f64>, asset: usize) -> Vec<Jump> {
    let size = |row: usize| returns[row].ln_1p().abs();
    // Nearly all returns are small, and need no logarithm.
    let rows: Vec<usize> =
        (0..returns.len()).filter(|&row| returns[row].abs() > 0.25 && size(row) > LEAST_JUMP).collect();
    if rows.is_empty() {
        return Vec::new();
    }
    let deviation = quantile(&known(&(0..returns.len()).map(size).collect::<Vec<_>>()), 0.5) / MEDIAN_SIZE;
    let is_amid_calm = |&row: &usize| {
        let around = row.saturating_sub(CALM_ROWS)..returns.len().min(row + CALM_ROWS + 1);
        let sizes: Vec<f64> = around.filter(|&other| other != row).map(size).collect();
        !quantile(&sizes, 0.75).gt(&(CALM_DEVIATIONS * deviation))
    };
    let tolerance = 0.01 + 3.0 * deviation;
    let jump = |row: usize| {
        // Nobody turns three shares into two.
        let is_usual = |ratio: f64| ratio.fract() == 0.0 || returns[row] < 0.0;
        let ratio = RATIOS.iter().position(|&ratio| is_usual(ratio) && (size(row) - ratio.ln()).abs() < tolerance);
        Jump { place: (row, asset), tolerance, ratio }
    };
    rows.into_iter().filter(|&row| size(row) > JUMP_DEVIATIONS * deviation).filter(is_amid_calm).map(jump).collect()
}

/// The `(row, asset)` of each return that looks like a split. `returns` has a column per asset.
pub(super) fn likely_splits(returns: ArrayView2<f64>) -> BTreeSet<(usize, usize)> {
    let all: Vec<Jump> =
        returns.columns().into_iter().zip(0..).flat_map(|(column, asset)| jumps(column, asset)).collect();
    let misses = all.iter().filter(|jump| jump.ratio.is_none());
    let widths = misses.map(|jump| 2.0 * jump.tolerance).sum::<f64>() / SHARE_OF_MISSES;
    let mut splits = BTreeSet::new();
    for (place, ratio) in RATIOS.iter().enumerate() {
        let density = 3.0 * LEAST_JUMP.powi(3) / ratio.ln().powi(4);
        let expected = widths * density;
        let hits: Vec<&Jump> = all.iter().filter(|jump| jump.ratio == Some(place)).collect();
        if hits.len() as f64 > expected + BEYOND_CHANCE * expected.sqrt() {
            splits.extend(hits.iter().map(|jump| jump.place));
        }
    }
    splits
}

#[cfg(test)]
mod tests {
    use ndarray::Array2;

    use super::*;
    use crate::numeric::random::Rng;

    #[test]
    fn heavy_tails_are_no_splits_but_a_heap_at_one_ratio_is() {
        let mut rng = Rng::new(5);
        let mut returns = Array2::from_shape_simple_fn((2000, 300), || 0.015 * rng.normal());
        for asset in 0..300 {
            let size = LEAST_JUMP / rng.uniform().cbrt();
            returns[[100 + asset, asset]] = (if asset % 2 == 0 { size } else { -size }).exp_m1();
        }
        // Over a hundred of the jumps land on a ratio. One that lands alone on a rare ratio is worth its warning.
        assert!(likely_splits(returns.view()).len() <= 1);
        (0..60).for_each(|asset| returns[[1500, asset]] = -0.5 + 0.005 * rng.normal());
        let found = likely_splits(returns.view());
        assert!((0..60).all(|asset| found.contains(&(1500, asset))));
    }
}
