//! Narrows a region on the floor to what could still beat the cutoff. Narrower intervals have lower chords.

use crate::model::range::Range;
use crate::optimize::linear::floor::{Floor, Region, Relaxed};
use crate::optimize::linear::programme::{Corner, Programme};
use crate::optimize::linear::simplex::{Solution, solve};
use crate::optimize::settings::spatial;
use crate::separable::Separable;
use crate::separable::piece::Pieces;
use crate::separable::row::VARIANCE;

/// How far into an interval of this `length` a cost stays at most `room`, if it starts at `from ≤ room`, ends at
/// `to > room`, and lies `bulge·x·(length − x)` above its chord. That is the lower root of a concave quadratic.
fn reach(length: f64, from: f64, to: f64, bulge: f64, room: f64) -> f64 {
    let slope = (to - from) / length + bulge * length;
    let left = room - from;
    let root = 2.0 * left / (slope + (slope * slope - 4.0 * bulge * left).max(0.0).sqrt());
    (root * (1.0 + 1e-9)).min(length)
}

/// The hull of the positions at which one variable's reduced cost is at most `room`. `is_joined` says whether the
/// positions between a point and the next are allowed, and `bulge` is the priced weight of the variable's square.
fn affordable(
    relaxed: &Relaxed,
    solution: &Solution,
    variable: usize,
    bulge: f64,
    room: f64,
    is_joined: impl Fn(usize) -> bool,
) -> Range {
    let corners = &relaxed.programme.corners;
    let own = relaxed.programme.variables[variable].corners.clone();
    let least = solution.costs[own.clone()].iter().copied().fold(f64::INFINITY, f64::min);
    let cost = |corner: usize| solution.costs[corner] - least;
    let mut range = Range { lower: f64::INFINITY, upper: f64::NEG_INFINITY };
    for corner in own.clone().filter(|&corner| cost(corner) <= room) {
        let towards = |other: usize| match cost(other) > room && corners[other].at != corners[corner].at {
            true => reach((corners[other].at - corners[corner].at).abs(), cost(corner), cost(other), bulge, room),
            false => 0.0,
        };
        let down = if corner > own.start && is_joined(corner - 1) { towards(corner - 1) } else { 0.0 };
        let up = if corner + 1 < own.end && is_joined(corner) { towards(corner + 1) } else { 0.0 };
        range = Range {
            lower: range.lower.min(corners[corner].at - down),
            upper: range.upper.max(corners[corner].at + up),
        };
    }
    range
}

/// Shrinks every interval by its reduced costs. Under a price `μ` on the floor, a cost lies `μ·curvature·x·(length − x)`
/// above its chord.
pub(super) fn by_reduced_costs(
    form: &Separable,
    floor: &Floor,
    relaxed: &Relaxed,
    solution: &Solution,
    cutoff: f64,
    region: &mut Region,
) {
    let room = cutoff - solution.bound;
    let price = -solution.prices[VARIANCE];
    // At any price but one of the right sign, or 0 but for rounding, costs between the points lie under their chords.
    if price < -f64::EPSILON * relaxed.programme.unit {
        return;
    }
    for (variable, choices) in region.assets.iter_mut().enumerate() {
        let asset = choices.asset as usize;
        let pieces = form.pieces(choices.asset as usize);
        let is_joined = |corner: usize| {
            pieces[usize::from(relaxed.pieces[corner + 1])].range.lower <= relaxed.programme.corners[corner].at
        };
        let range = affordable(relaxed, solution, variable, price.max(0.0) * floor.curvature(asset), room, is_joined);
        choices.range = range;
        choices.allowed = choices
            .allowed
            .filter(|piece| pieces[piece].range.lower <= range.upper && pieces[piece].range.upper >= range.lower);
    }
    for (variable, range) in (region.assets.len()..).zip(&mut region.exposures) {
        *range = affordable(relaxed, solution, variable, price.max(0.0), room, |_| true);
    }
    region.assets.retain(|choices| form.ways_in(choices.asset as usize, choices.allowed) != Pieces::NONE);
}

/// Pulls in one end of an exposure's range, the upper for a `sign` of 1.
///
/// With a reward of `t` per unit of `sign·y` the programme has a bound `D`, so every portfolio has
/// `objective ≥ D + t·sign·y`. One that beats the cutoff therefore has `sign·y ≤ (cutoff − D)/t`. The best `t` is the
/// slope of the least objective where that meets the cutoff, which is taken as a few times its mean slope.
pub(super) fn pull_in(
    programme: &Programme,
    solution: &Solution,
    factor: usize,
    sign: f64,
    cutoff: f64,
    range: &mut Range,
) {
    let variable = programme.assets + factor;
    let ends = programme.variables[variable].corners.clone();
    let width = range.upper - range.lower;
    let now = solution.mean(variable, |corner| programme.corners[corner].at);
    let (far, near) = if sign > 0.0 { (range.upper, range.lower) } else { (range.lower, range.upper) };
    let distance = sign * (far - now);
    if distance <= spatial::LEAST_DISTANCE * width || solution.bound >= cutoff {
        return;
    }
    let reward = spatial::TILT * (cutoff - solution.bound) / distance;
    let mut tilted = programme.clone();
    for (corner, at) in ends.zip([range.lower, range.upper]) {
        tilted.corners[corner] = Corner { at, cost: -reward * sign * at };
        tilted.own[0].entries[corner][0] = at * at;
    }
    let bound = solve(&tilted, &solution.prices, cutoff - reward * sign * near).bound;
    let most = ((cutoff - bound) / reward).min(sign * far);
    if sign > 0.0 { range.upper = most } else { range.lower = -most }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_reach_ends_where_the_bulging_cost_meets_the_room() {
        for bulge in [0.0, 0.3, 40.0] {
            let x = reach(2.0, 0.5, 3.0, bulge, 1.0);
            assert!((0.5 + 1.25 * x + bulge * x * (2.0 - x) - 1.0).abs() < 1e-8, "{bulge}: {x}");
        }
    }
}
