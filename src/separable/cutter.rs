//! Cuts an asset's weights into pieces, in each of which every curve is linear. It knows no limit by name.
//!
//! A piece is closed, so at a jump it claims the value of its own flank. That is harmless where the true value is the
//! better one: a cost or a capped sum is then overstated at one weight, which another piece has rightly. Elsewhere the
//! piece stops a token short of the jump.

use std::sync::Arc;

use super::piece::Piece;
use crate::model::TOLERANCE;
use crate::model::curve::knots::{Curves, Flank, Gaps, Knot};
use crate::model::range::Range;

/// This far from a jump a weight is clearly off it: it is held, and pays its ticket.
pub(crate) const TOKEN_WEIGHT: f64 = 1e-11;

/// Which surprise in a curve's true value would break a limit, or cost more than was thought.
#[derive(Debug, Clone, Copy)]
pub(super) struct Wish {
    pub fears_more: bool,
    pub fears_less: bool,
}

impl Wish {
    pub const OF_A_COST: Self = Self { fears_more: true, fears_less: false };

    /// Whether it does harm that the truth exceeds a claim by this much.
    fn minds(self, surprise: f64) -> bool {
        (self.fears_more && surprise > 0.0) || (self.fears_less && surprise < 0.0)
    }
}

/// What all curves together do at one weight. Pairs are for below and above it.
#[derive(Debug, Clone, Copy, Default)]
struct Cut {
    at: f64,
    /// Some curve differs on the two sides.
    divides: bool,
    /// Going on along either side's lines is harmful on the other.
    is_a_wall: bool,
    jumps: [bool; 2],
    needs_a_token: [bool; 2],
}

impl Cut {
    fn add(&mut self, knot: &Knot, wish: Wish) {
        let flanks = [knot.below, knot.above];
        for (side, Flank { value, .. }) in flanks.into_iter().enumerate() {
            self.jumps[side] |= value != knot.value;
            self.needs_a_token[side] |= wish.minds(knot.value - value);
        }
        let is_a_wall = knot.below.value != knot.above.value
            || wish.minds(knot.above.slope - knot.below.slope)
            || self.needs_a_token != [false; 2];
        self.is_a_wall |= is_a_wall;
        self.divides |= is_a_wall || knot.below != knot.above;
    }
}

/// The inputs, and buffers for one asset at a time.
pub(super) struct Cutter<'a> {
    curves: Vec<(&'a Curves, Wish)>,
    gap_sets: &'a [Arc<Gaps>],
    cuts: Vec<Cut>,
    gaps: Vec<Range>,
    points: Vec<f64>,
    intervals: Vec<Piece>,
}

/// Whether an asset needs a piece for being out even where 0 is just the end of an interval.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Out {
    Always,
    IfItDiffers,
}

impl<'a> Cutter<'a> {
    pub fn new(curves: Vec<(&'a Curves, Wish)>, gap_sets: &'a [Arc<Gaps>]) -> Self {
        Self { curves, gap_sets, cuts: Vec::new(), gaps: Vec::new(), points: Vec::new(), intervals: Vec::new() }
    }

    /// Out comes first, then single weights, and then the intervals from the lowest. Their costs are left at 0.
    pub fn cut(&mut self, asset: usize, hull: Range, out: Out, pieces: &mut Vec<Piece>) {
        self.gather(asset);
        let mut from = hull.lower;
        for place in 0..self.gaps.len() {
            let gap = self.gaps[place];
            if gap.upper > from {
                self.divide(Range { lower: from, upper: gap.lower.min(hull.upper) });
                from = gap.upper;
            }
        }
        self.divide(Range { lower: from, ..hull });

        let mut points = std::mem::take(&mut self.points);
        points.retain(|&point| point != 0.0 && self.allows(hull, point) && !self.covers(point));
        points.sort_by(f64::total_cmp);
        points.dedup();
        let is_distinct = out == Out::Always || !points.is_empty() || !self.covers(0.0);
        if is_distinct && self.allows(hull, 0.0) {
            pieces.push(Piece::point(0.0));
        }
        pieces.extend(points.iter().copied().map(Piece::point));
        pieces.append(&mut self.intervals);
        self.points = points;
    }

    /// Collects the asset's cuts and gaps in order, and the weights that may stand alone.
    fn gather(&mut self, asset: usize) {
        self.cuts.clear();
        self.gaps.clear();
        self.points.clear();
        self.cuts.push(Cut { divides: true, is_a_wall: true, ..Cut::default() });
        for &(curves, wish) in &self.curves {
            for knot in curves.knots.of(asset) {
                let place = self.cuts.partition_point(|cut| cut.at < knot.at);
                if self.cuts.get(place).is_none_or(|cut| cut.at != knot.at) {
                    self.cuts.insert(place, Cut { at: knot.at, ..Cut::default() });
                }
                self.cuts[place].add(knot, wish);
            }
        }
        self.points.extend(self.cuts.iter().filter(|cut| cut.at != 0.0 && cut.jumps != [false; 2]).map(|cut| cut.at));
        for gaps in self.gap_sets.iter().map(|set| set.of(asset)) {
            let touching = gaps.windows(2).filter(|pair| pair[0].upper == pair[1].lower && pair[0].upper != 0.0);
            self.points.extend(touching.map(|pair| pair[0].upper));
            self.gaps.extend(gaps);
        }
        if self.gap_sets.len() > 1 {
            self.gaps.sort_by(|a, b| a.lower.total_cmp(&b.lower));
        }
    }

    /// Divides a stretch between gaps.
    fn divide(&mut self, stretch: Range) {
        if stretch.lower >= stretch.upper {
            // Limits that miss each other by less than the tolerance meet in the middle.
            let middle = 0.5 * (stretch.lower + stretch.upper);
            let is_known = self.points.iter().any(|point| (point - middle).abs() <= TOLERANCE);
            if stretch.lower - stretch.upper <= TOLERANCE && stretch.lower * stretch.upper > 0.0 && !is_known {
                self.points.push(middle);
            }
            return;
        }
        let mut from = stretch.lower;
        let mut reach_from = self.intervals.len();
        let inside = self.cuts.iter().filter(|cut| cut.divides && stretch.excess(cut.at) == 0.0);
        let end = Cut { at: stretch.upper, is_a_wall: true, ..Cut::default() };
        for cut in inside.chain([&end]) {
            let token = |side: usize| if cut.needs_a_token[side] { TOKEN_WEIGHT } else { 0.0 };
            let range = Range { lower: from, upper: cut.at - token(0) };
            if range.lower < range.upper {
                self.intervals.push(Piece { range, ..Piece::point(0.0) });
            }
            if cut.is_a_wall {
                join_reaches(&mut self.intervals[reach_from..]);
                reach_from = self.intervals.len();
            }
            from = from.max(cut.at + token(1));
        }
    }

    /// As the check does, within its tolerance. But a weight next to 0 is a position, and must have its least size.
    fn allows(&self, hull: Range, weight: f64) -> bool {
        let is_inside = |gap: &Range| {
            let is_near = |end: f64| (weight - end).abs() <= TOLERANCE && end != 0.0;
            gap.slack(weight) > 0.0 && !is_near(gap.lower) && !is_near(gap.upper)
        };
        hull.excess(weight) <= TOLERANCE && !self.gaps.iter().any(is_inside)
    }

    /// Whether an interval has this weight, and gives every curve its true value there.
    fn covers(&self, weight: f64) -> bool {
        let jumps = self.cuts.iter().find(|cut| cut.at == weight).map_or([false; 2], |cut| cut.jumps);
        self.intervals.iter().any(|Piece { range, .. }| {
            let has_a_true_flank = (range.lower < weight && !jumps[0]) || (range.upper > weight && !jumps[1]);
            range.excess(weight) == 0.0 && has_a_true_flank
        })
    }
}

/// Lets each of these neighbours reach over all of them.
fn join_reaches(pieces: &mut [Piece]) {
    let (Some(first), Some(last)) = (pieces.first(), pieces.last()) else { return };
    let reach = Range { lower: first.range.lower, upper: last.range.upper };
    pieces.iter_mut().for_each(|piece| piece.reach = reach);
}

#[cfg(test)]
mod tests {
    use super::*;

    const FLOOR: Wish = Wish { fears_more: false, fears_less: true };

    fn cut(hull: [f64; 2], knots: &[(Knot, Wish)], gaps: &[[f64; 2]]) -> Vec<Piece> {
        let curves: Vec<Curves> = knots.iter().map(|(knot, _)| Curves::new(1, |_, own| own.push(*knot))).collect();
        let gaps =
            [Gaps::new(1, |_, own| own.extend(gaps.iter().map(|&[lower, upper]| Range { lower, upper }))).into()];
        let mut pieces = Vec::new();
        let mut cutter = Cutter::new(curves.iter().zip(knots).map(|(curves, own)| (curves, own.1)).collect(), &gaps);
        cutter.cut(0, Range { lower: hull[0], upper: hull[1] }, Out::IfItDiffers, &mut pieces);
        pieces
    }

    fn ranges(pieces: &[Piece]) -> Vec<[f64; 2]> {
        pieces.iter().map(|piece| [piece.range.lower, piece.range.upper]).collect()
    }

    #[test]
    fn a_convex_asset_is_one_piece() {
        assert_eq!(ranges(&cut([0.0, 0.1], &[], &[])), [[0.0, 0.1]]);
    }

    #[test]
    fn a_ticket_leaves_the_interval_whole_but_a_floor_on_trades_divides_it() {
        let ticket = cut([0.0, 0.1], &[(Knot::notch(0.04, 1.0), Wish::OF_A_COST)], &[]);
        assert_eq!(ranges(&ticket), [[0.0, 0.0], [0.04, 0.04], [0.0, 0.1]]);
        let counted = cut([0.0, 0.1], &[(Knot::notch(0.04, 1.0), FLOOR)], &[]);
        assert_eq!(ranges(&counted[2..]), [[0.0, 0.04 - TOKEN_WEIGHT], [0.04 + TOKEN_WEIGHT, 0.1]]);
    }

    #[test]
    fn gaps_that_touch_leave_a_single_weight_and_a_wider_gap_takes_it_away() {
        let gaps = [[0.03, 0.04], [0.04, 0.05]];
        assert_eq!(ranges(&cut([0.01, 0.1], &[], &gaps)), [[0.04, 0.04], [0.01, 0.03], [0.05, 0.1]]);
        assert_eq!(ranges(&cut([0.045, 0.1], &[], &gaps)), [[0.05, 0.1]]);
    }

    #[test]
    fn pieces_reach_over_a_concave_bend_of_a_capped_sum_and_not_over_a_convex_one() {
        let reach = |slopes| cut([0.0, 0.1], &[(Knot::bend(0.02, 0.0, slopes), Wish::OF_A_COST)], &[])[0].reach.upper;
        assert_eq!([reach([1.0, 0.0]), reach([0.0, 1.0])], [0.1, 0.02]);
    }
}
