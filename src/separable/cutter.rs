//! Cuts each asset's weights into pieces, and says which limit ends them where.

use super::piece::{Kind, Linear, Piece};
use super::row::{Edge, EdgeKind};
use crate::model::TOLERANCE;
use crate::model::concentration::{Counting, LargeSum};
use crate::model::problem::Problem;
use crate::model::range::Range;

/// Without a minimum weight, this much makes an asset count towards a floor on names.
const TOKEN_WEIGHT: f64 = 1e-12;
/// With tickets it is clearly a trade, so that it pays the ticket that its piece charges.
const TICKETED_TOKEN_WEIGHT: f64 = 1e-11;

pub(super) struct Cutter<'a> {
    problem: &'a Problem,
    /// The least size of a position for its own sake, and the least size of a trade.
    token: f64,
    least_trade: f64,
    /// Whether leaving an asset alone differs from trading it a little.
    tells_trades: bool,
    /// Whether being out differs from holding a little.
    tells_names: bool,
    /// Whether being under the benchmark differs from being over it.
    tells_sides: bool,
}

fn point(weight: f64) -> Range {
    Range { lower: weight, upper: weight }
}

impl<'a> Cutter<'a> {
    pub fn new(problem: &'a Problem) -> Self {
        let (mandate, (min_trade, max_trades)) = (problem.mandate(), problem.trade_limits());
        let (counts_groups, least_trade) = (!problem.limits().group_counts.is_empty(), min_trade.unwrap_or(0.0));
        Self {
            problem,
            token: if counts_groups || mandate.min_names.is_some_and(|names| names > 0.0) {
                Self::token_weight(problem)
            } else {
                0.0
            },
            least_trade,
            tells_trades: least_trade > 0.0 || max_trades.is_some() || problem.penalties().ticket > 0.0,
            tells_names: mandate.max_names.is_some() || mandate.may_short(),
            tells_sides: mandate.min_active_share.is_some(),
        }
    }

    pub fn token_weight(problem: &Problem) -> f64 {
        if problem.penalties().ticket > 0.0 { TICKETED_TOKEN_WEIGHT } else { TOKEN_WEIGHT }
    }

    /// Out comes first, then untouched, and then the intervals from the lowest.
    pub fn cut(&self, asset: usize, pieces: &mut Vec<Piece>) {
        let terms = &self.problem.terms()[asset];
        // A halted position stays even if it is under the least weight.
        let least = if terms.frozen { 0.0 } else { self.problem.least_weight(asset).max(self.token) };
        let long = Range { lower: terms.range.lower.max(least), ..terms.range };
        let short = (terms.range.lower < 0.0).then_some(Range { upper: terms.range.upper.min(-least), ..terms.range });
        let is_convex_at_zero = long.lower == 0.0 && long.upper > 0.0 && !self.tells_names && !self.tells_trades;
        if terms.range.excess(0.0) <= TOLERANCE && !is_convex_at_zero {
            pieces.push(Piece { kind: Kind::Out, range: point(0.0), cost: Linear::default(), reach: point(0.0) });
        }
        let own_side = if terms.held < 0.0 { short } else { Some(long) };
        let may_stay = terms.held != 0.0 && own_side.is_some_and(|side| side.excess(terms.held) <= TOLERANCE);
        if (self.tells_trades || terms.frozen) && may_stay {
            self.add(asset, Kind::Untouched, point(terms.held), pieces);
        }
        if terms.frozen {
            return;
        }
        for side in short.into_iter().chain([long]) {
            if self.least_trade > 0.0 {
                self.add(
                    asset,
                    Kind::Sold,
                    Range { upper: side.upper.min(terms.held - self.least_trade), ..side },
                    pieces,
                );
                self.add(
                    asset,
                    Kind::Bought,
                    Range { lower: side.lower.max(terms.held + self.least_trade), ..side },
                    pieces,
                );
            } else {
                self.add(asset, Kind::Held, side, pieces);
            }
        }
    }

    /// Adds an interval on one side of 0 unless it is empty, divided at each threshold of a sum of large positions.
    fn add(&self, asset: usize, kind: Kind, mut reach: Range, pieces: &mut Vec<Piece>) {
        let is_off_zero = reach.upper > 0.0 || reach.lower < 0.0;
        // Limits that miss each other by less than the tolerance meet in the middle.
        if reach.lower > reach.upper && reach.lower * reach.upper > 0.0 && reach.lower - reach.upper <= TOLERANCE {
            reach = point((reach.lower + reach.upper) / 2.0);
        }
        if reach.lower > reach.upper || !is_off_zero {
            return;
        }
        let may_short = self.problem.mandate().may_short();
        let divides = |sum: &&LargeSum| {
            let is_inside = reach.lower <= sum.above && sum.is_large(reach.upper);
            is_inside && LargeSum::at_least(sum.counting[asset], may_short) == Counting::IfLarge
        };
        let mut thresholds: Vec<f64> =
            self.problem.limits().large_sums.iter().filter(divides).map(|sum| sum.above).collect();
        thresholds.sort_by(f64::total_cmp);
        thresholds.dedup();
        let mut kind = if reach.lower < 0.0 && kind != Kind::Untouched { Kind::Short } else { kind };
        for threshold in thresholds {
            self.add_sides(asset, kind, Range { upper: threshold, ..reach }, pieces);
            (kind, reach.lower) = (Kind::Large, threshold);
        }
        self.add_sides(asset, kind, reach, pieces);
    }

    /// Adds an interval, in two pieces if the benchmark weight divides it.
    fn add_sides(&self, asset: usize, kind: Kind, reach: Range, pieces: &mut Vec<Piece>) {
        let (terms, penalties) = (&self.problem.terms()[asset], self.problem.penalties());
        let cost = Linear {
            constant: penalties.ticket * extra_trades(kind, terms.held),
            slope: -terms.reward - if reach.lower < 0.0 { penalties.borrow_fee(asset) } else { 0.0 },
        };
        // `min(w, b)` is at most `w` and at most `b`, so either side's part is safe on the other.
        let mut push = |side: Kind, range| {
            pieces.push(Piece { kind: if kind == Kind::Held { side } else { kind }, range, cost, reach })
        };
        if !self.tells_sides {
            return push(Kind::Held, reach);
        }
        if reach.lower < terms.benchmark || reach.upper <= terms.benchmark {
            push(Kind::Under, Range { upper: reach.upper.min(terms.benchmark), ..reach });
        }
        if reach.upper > terms.benchmark {
            push(Kind::Over, Range { lower: reach.lower.max(terms.benchmark), ..reach });
        }
    }

    pub fn edges(&self) -> Vec<Edge<'a>> {
        let (problem, may_short) = (self.problem, self.problem.mandate().may_short());
        let mut edges = Vec::with_capacity(3 * problem.size());
        for limit in &problem.limits().asset_limits {
            for bound in &limit.bounds {
                let ends = [(bound.range.lower, -1.0), (bound.range.upper, 1.0)].into_iter();
                let edge = |(end, direction)| Edge {
                    key: &limit.key,
                    asset: bound.asset,
                    weight: bound.centre + end,
                    direction,
                    kind: EdgeKind::Bound,
                };
                let is_reached = |edge: &Edge| may_short || edge.direction > 0.0 || edge.weight >= 0.0;
                edges.extend(ends.map(edge).filter(|edge| edge.weight.is_finite() && is_reached(edge)));
            }
        }
        for (asset, terms) in problem.terms().iter().enumerate().filter(|(_, terms)| !terms.frozen) {
            let least = problem.least_weight(asset);
            let key = if Some(least) == problem.mandate().min_weight { "min_weight" } else { "min_weight_column" };
            let position =
                |side: f64| Edge { key, asset, weight: side * least, direction: -side, kind: EdgeKind::LeastPosition };
            let trade =
                |weight, direction| Edge { key: "min_trade", asset, weight, direction, kind: EdgeKind::LeastTrade };
            if least > 0.0 {
                edges.push(position(1.0));
                edges.extend(may_short.then(|| position(-1.0)));
            }
            if self.least_trade > 0.0 {
                edges.push(trade(terms.held + self.least_trade, -1.0));
                edges.push(trade(terms.held - self.least_trade, 1.0));
            }
        }
        edges
    }
}

/// The trades of a piece beyond those of being out, so leaving a held asset alone is one less.
pub(super) fn extra_trades(kind: Kind, held: f64) -> f64 {
    f64::from(kind != Kind::Untouched) - f64::from(held != 0.0)
}
