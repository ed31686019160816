//! From a curve's points to its knots.

use super::knots::{Flank, Knot};
use crate::error::{Result, bail};
use crate::model::range::Range;

/// No coordinate or slope is larger than this, which keeps their products far from overflow.
const LARGEST: f64 = 1e18;

/// How a signed distance `x` becomes a curve's argument.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Fold {
    Signed,
    /// `|x|`
    Absolute,
    /// `max(x, 0)`
    Upward,
    /// `max(−x, 0)`
    Downward,
}

/// A curve as a function of the signed distance from its centre.
#[derive(Debug, Clone)]
pub(super) struct Shape {
    pub knots: Vec<Knot>,
    pub gaps: Vec<Range>,
}

impl Shape {
    pub fn new(points: &[[f64; 2]], ruled_out: &[[f64; 2]], fold: Fold) -> Result<Self> {
        let mut numbers = points.iter().chain(ruled_out).flatten();
        if let Some(number) = numbers.find(|number| number.is_nan() || number.abs() > LARGEST) {
            bail!("a curve has the number {number}; give one between -1e18 and 1e18");
        }
        let shape = Self { knots: knots_through(points)?, gaps: gaps_between(ruled_out)? };
        if fold == Fold::Signed {
            return Ok(shape);
        }
        if shape.knots[0].at != 0.0 {
            bail!("`points` starts at {}; the argument is a size, so start at 0, as in [0, 0]", shape.knots[0].at);
        }
        if shape.gaps.first().is_some_and(|gap| gap.lower < 0.0) {
            bail!("`ruled_out` starts below 0, but the argument is a size; start at 0 or above");
        }
        Ok(shape.folded(fold))
    }

    /// Joins this function of a size with its mirror image, or with its value at 0.
    fn folded(self, fold: Fold) -> Self {
        let mirrored = |flank: Flank| Flank { slope: -flank.slope, ..flank };
        let origin = self.knots[0];
        let further = &self.knots[1..];
        let flat = Flank { value: origin.value, slope: 0.0 };
        let mut middle = Knot { below: flat, above: flat, ..origin };
        let mut folded = Self { knots: Vec::new(), gaps: Vec::new() };
        if fold != Fold::Upward {
            let image =
                |knot: &Knot| Knot { at: -knot.at, below: mirrored(knot.above), above: mirrored(knot.below), ..*knot };
            folded.knots.extend(further.iter().rev().map(image));
            folded.gaps.extend(self.gaps.iter().rev().map(|gap| Range { lower: -gap.upper, upper: -gap.lower }));
            middle.below = mirrored(origin.above);
        }
        if fold == Fold::Downward {
            folded.knots.push(middle);
            return folded;
        }
        folded.knots.push(Knot { above: origin.above, ..middle });
        folded.knots.extend(further);
        folded.gaps.extend(self.gaps);
        folded
    }
}

/// There is at least one knot. The first stays even on a straight line.
fn knots_through(points: &[[f64; 2]]) -> Result<Vec<Knot>> {
    if points.len() < 2 {
        bail!("`points` needs at least two pairs, such as [[0, 0], [1, 0.005]]");
    }
    if let Some(pair) = points.windows(2).find(|pair| pair[1][0] < pair[0][0]) {
        bail!("`points` goes back from {} to {}; list them from the lowest argument", pair[0][0], pair[1][0]);
    }
    let mut knots: Vec<Knot> = Vec::new();
    for same in points.chunk_by(|a, b| a[0] == b[0]) {
        let [at, first] = same[0];
        let slope = knots.last().map_or(0.0, |last| (first - last.above.value) / (at - last.at));
        if slope.abs() > LARGEST {
            bail!("`points` is too steep before {at}; for a jump, give two points with the same argument");
        }
        if let Some(last) = knots.last_mut() {
            last.above.slope = slope;
        }
        knots.push(Knot {
            at,
            value: same.iter().map(|point| point[1]).fold(f64::INFINITY, f64::min),
            below: Flank { value: first, slope },
            above: Flank { value: same[same.len() - 1][1], slope: 0.0 },
        });
    }
    // The ends go on straight, unless they are jumps.
    if let Some(last) = knots.last_mut().filter(|last| !last.jumps()) {
        last.above.slope = last.below.slope;
    }
    if !knots[0].jumps() {
        knots[0].below.slope = knots[0].above.slope;
    }
    let first = knots[0].at;
    knots.retain(|knot| knot.at == first || knot.jumps() || knot.below.slope != knot.above.slope);
    Ok(knots)
}

fn gaps_between(ends: &[[f64; 2]]) -> Result<Vec<Range>> {
    if let Some([lower, upper]) = ends.iter().find(|[lower, upper]| lower > upper) {
        bail!("`ruled_out` has a range from {lower} down to {upper}; give its lower end first");
    }
    let ranges = ends.iter().map(|&[lower, upper]| Range { lower, upper });
    let gaps: Vec<Range> = ranges.filter(|gap| gap.lower < gap.upper).collect();
    if gaps.windows(2).any(|pair| pair[1].lower < pair[0].upper) {
        bail!("the ranges of `ruled_out` overlap or are out of order; list them from the lowest");
    }
    Ok(gaps)
}

#[cfg(test)]
mod tests {
    use super::super::knots::value_of;
    use super::*;

    const SCHEDULE: [[f64; 2]; 6] = [[0.0, 0.0], [0.0, 1.0], [2.0, 1.0], [4.0, 5.0], [4.0, 3.0], [6.0, 4.0]];

    #[test]
    fn every_fold_reads_the_schedule_at_its_own_argument() {
        let by_hand = [(0.0, 0.0), (0.1, 1.0), (2.0, 1.0), (3.0, 3.0), (4.0, 3.0), (5.0, 3.5), (10.0, 6.0)];
        for (size, value) in by_hand {
            let folds = [
                (Fold::Signed, 0.0, value),
                (Fold::Absolute, value, value),
                (Fold::Upward, 0.0, value),
                (Fold::Downward, value, 0.0),
            ];
            for (fold, below, above) in folds {
                let knots = Shape::new(&SCHEDULE, &[], fold).unwrap().knots;
                assert_eq!([-size, size].map(|x| value_of(&knots, x, 0.0)), [below, above], "{fold:?} at {size}");
            }
        }
    }

    #[test]
    fn a_range_of_sizes_is_ruled_out_on_both_sides() {
        let gaps = Shape::new(&SCHEDULE, &[[0.0, 1.0]], Fold::Absolute).unwrap().gaps;
        assert_eq!(gaps, [Range { lower: -1.0, upper: 0.0 }, Range { lower: 0.0, upper: 1.0 }]);
    }
}
