//! The gain and the tax of a sale, as curves in the asset's weight.
//!
//! A curve has a knot where one lot ends and the next begins. An asset with more lots than the solvers have pieces for keeps
//! the knots that matter most, and the curve between them is moved to one side of the truth.

use super::position::Position;
use super::queue::Queued;
use crate::model::curve::knots::Knot;

/// Of one asset. It leaves a third of an asset's cuts to the user's own curves.
pub(crate) const MOST_KNOTS: usize = 32;

/// The side of the truth on which a curve with too many knots is to lie.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Lean {
    /// Every bound stays valid.
    #[default]
    Under,
    /// Every portfolio under a cap on it keeps that cap.
    Over,
}

/// `(weight, Σ amount·sold)` before any sale, and after each lot.
fn corners(position: &Position, amount: impl Fn(&Queued) -> f64) -> Vec<(f64, f64)> {
    let mut sum = 0.0;
    let after = |queued: &Queued| {
        sum += amount(queued) * queued.lot.weight;
        (queued.left, sum)
    };
    [(position.held, 0.0)].into_iter().chain(position.queue.iter().map(after)).collect()
}

/// How far each corner between two others lies above their chord.
fn heights(corners: &[(f64, f64)], from: usize, to: usize) -> impl Iterator<Item = (usize, f64)> {
    let (start, end) = (corners[from], corners[to]);
    let slope = (end.1 - start.1) / (end.0 - start.0);
    (from + 1..to).map(move |place| (place, corners[place].1 - start.1 - slope * (corners[place].0 - start.0)))
}

/// The corners that become knots, chosen as Douglas and Peucker do. The first and the last lot stay whole, so that no trade
/// and the sale of everything have their true values.
fn kept_corners(position: &Position) -> Vec<usize> {
    let last = position.queue.len();
    if last <= MOST_KNOTS {
        return (0..=last).collect();
    }
    let corners =
        corners(position, |queued| queued.tax + position.rules.short_term.max(position.rules.long_term) * queued.gain);
    let mut kept = vec![0, 1, last - 1, last];
    while kept.len() <= MOST_KNOTS {
        let inside = kept.windows(2).flat_map(|span| heights(&corners, span[0], span[1]));
        let Some((furthest, _)) = inside.max_by(|a, b| a.1.abs().total_cmp(&b.1.abs())) else { break };
        kept.insert(kept.partition_point(|&place| place < furthest), furthest);
    }
    kept
}

/// Appends the knots of `Σ amount·sold`, from the lowest weight.
pub(super) fn add_knots(position: &Position, amount: impl Fn(&Queued) -> f64, lean: Lean, knots: &mut Vec<Knot>) {
    let corners = corners(position, &amount);
    let kept = kept_corners(position);
    let sign = if lean == Lean::Under { -1.0 } else { 1.0 };
    let shift = |span: &[usize]| {
        heights(&corners, span[0], span[1]).fold(0.0, |most: f64, (_, height)| most.max(sign * height))
    };
    let shifts: Vec<f64> = kept.windows(2).map(shift).collect();
    let moved =
        |k: usize| sign * shifts[k.saturating_sub(1)..shifts.len().min(k + 1)].iter().copied().fold(0.0, f64::max);
    let point = |k: usize| (corners[kept[k]].0, corners[kept[k]].1 + moved(k));
    // A lot's own amount is exact, where the chord of a tiny lot would be mostly rounding.
    let slope = |k: usize| match kept[k + 1] == kept[k] + 1 && moved(k) == moved(k + 1) {
        true => -amount(&position.queue[kept[k]]),
        false => (point(k + 1).1 - point(k).1) / (point(k + 1).0 - point(k).0),
    };
    let mut below = None;
    for k in (0..shifts.len()).rev().filter(|&k| point(k).0 > point(k + 1).0) {
        if let Some(below) = below.filter(|&below| below != slope(k)) {
            knots.push(Knot::bend(point(k + 1).0, point(k + 1).1, [below, slope(k)]));
        }
        below = Some(slope(k));
    }
    knots.extend(below.filter(|&below| below != 0.0).map(|below| Knot::bend(position.held, 0.0, [below, 0.0])));
}
