//! What a mandate's limits and costs mean as curves. No solver knows them in any other way.

use std::sync::Arc;

use super::family::{Addend, Family, Topic};
use super::row::{Row, Sum};
use crate::model::TOLERANCE;
use crate::model::concentration::{Counting, LargeSum};
use crate::model::curve::knots::{Curves, Flank, Gaps, Knot, value_of};
use crate::model::curve::placing::Placed;
use crate::model::limits::AssetLimit;
use crate::model::problem::Problem;
use crate::model::range::Range;

/// One knot for each asset, or none.
fn one_knot(problem: &Problem, knot: impl Fn(usize) -> Option<Knot>) -> Curves {
    Curves::new(problem.size(), |asset, knots| knots.extend(knot(asset)))
}

/// 1 for an asset that is held.
pub(super) fn names(problem: &Problem) -> Addend {
    Addend::new(one_knot(problem, |_| Some(Knot::notch(0.0, 1.0))), Topic::Positions)
}

/// `each` for an asset that is traded.
fn per_trade(problem: &Problem, each: f64) -> Addend {
    Addend::new(one_knot(problem, |asset| Some(Knot::notch(problem.terms()[asset].held, each))), Topic::Trades)
}

/// `rate·max(−w, 0)`
fn per_short(problem: &Problem, rate: impl Fn(usize) -> f64) -> Addend {
    Addend::new(one_knot(problem, |asset| Some(Knot::bend(0.0, 0.0, [-rate(asset), 0.0]))), Topic::Positions)
}

/// `min(w, b)`, whose sum is 1 less the active share.
fn overlap(problem: &Problem) -> Addend {
    let benchmark = problem.market().benchmark();
    let knot = |asset: usize| Some(Knot::bend(benchmark[asset], benchmark[asset], [1.0, 0.0]));
    Addend::new(one_knot(problem, knot), Topic::Positions)
}

/// `w·[w > above]`, as far as that is sure of an asset whose group is open.
fn large(problem: &Problem, sum: &LargeSum) -> Addend {
    let knot = |asset: usize| match LargeSum::at_least(sum.counting[asset], problem.mandate().may_short()) {
        Counting::IfLarge => {
            Some(Knot { above: Flank { value: sum.above, slope: 1.0 }, ..Knot::notch(sum.above, 0.0) })
        }
        Counting::Always => Some(Knot::bend(0.0, 0.0, [1.0, 1.0])),
        Counting::Never | Counting::WithGroup => None,
    };
    Addend::new(Curves { tolerance: TOLERANCE, ..one_knot(problem, knot) }, Topic::Positions)
}

/// 1 for a weight on one side of `at`, and otherwise 0.
fn step(at: f64, [below, above]: [f64; 2]) -> Knot {
    Knot {
        below: Flank { value: below, slope: 0.0 },
        above: Flank { value: above, slope: 0.0 },
        ..Knot::notch(at, 0.0)
    }
}

/// Counts of the assets for which a limit or a cost has set in: those that are short, large, or charged a ticket.
pub(super) fn implied_counts(problem: &Problem) -> Vec<Addend> {
    let of_positions = |curves| Addend::new(curves, Topic::Positions);
    let mut counts = Vec::new();
    if problem.mandate().may_short() {
        counts.push(of_positions(one_knot(problem, |_| Some(step(0.0, [1.0, 0.0])))));
    }
    for sum in &problem.limits().large_sums {
        let knot = |asset: usize| (sum.counting[asset] == Counting::IfLarge).then(|| step(sum.above, [0.0, 1.0]));
        counts.push(of_positions(one_knot(problem, knot)));
    }
    if problem.penalties().ticket > 0.0 && problem.holdings().is_some() && problem.trade_limits().1.is_none() {
        counts.push(per_trade(problem, 1.0));
    }
    counts
}

fn own(placed: &Placed, curves: impl Into<Arc<Curves>>) -> Addend {
    Addend::new(curves, if placed.is_of_trades { Topic::Trades } else { Topic::Positions })
}

/// The limits whose sums depend on the piece, and the costs of sums beyond an allowance.
pub(super) fn families(problem: &Problem) -> Vec<Family<'_>> {
    let mandate = problem.mandate();
    let limits = problem.limits();
    let open = || Row::open(Sum::ByPiece);
    let single = |addend, row| Family::new(addend, vec![row], None, problem.size());
    let mut families = Vec::new();
    if let Some(share) = mandate.min_active_share {
        families.push(single(overlap(problem), open().at_most(Some(1.0 - share), "min_active_share", mandate)));
    }
    let fewest = mandate.min_names.filter(|&names| names > 0.0);
    if fewest.or(mandate.max_names).is_some() {
        let row = open().at_least(fewest, "min_names", mandate).at_most(mandate.max_names, "max_names", mandate);
        families.push(single(names(problem), row));
    }
    if let Some(most) = problem.trade_limits().1 {
        let row = open().at_most(Some(most - problem.departed().len() as f64), "max_trades", mandate);
        families.push(single(per_trade(problem, 1.0), row));
    }
    if mandate.may_short() && mandate.max_short.is_some() {
        families.push(single(per_short(problem, |_| 1.0), open().at_most(mandate.max_short, "max_short", mandate)));
    }
    for sum in &limits.large_sums {
        families.push(single(large(problem, sum), open().at_most(Some(sum.most), &sum.key, mandate)));
    }
    for limit in &limits.group_counts {
        let rows = limit.groups.iter().map(|(group, range)| Row::of_a_band(*range, &limit.key, Some(group), mandate));
        families.push(Family::new(names(problem), rows.collect(), Some(limit.group_of.clone()), problem.size()));
    }
    let of_groups = |placed: &Placed, mut rows: Vec<_>| {
        Row::rebase(&mut rows[0], placed.of_departures(problem.departed()), 1.0);
        Family::new(own(placed, placed.curves.clone()), rows, Some(placed.group_of.clone()), problem.size())
    };
    for sum in &limits.curve_sums {
        families.push(of_groups(&sum.placed, sum.bands.iter().map(|band| Row::of(band, mandate)).collect()));
    }
    if let Some((taxes, most)) = problem.taxes().zip(mandate.max_gain) {
        let row = open().at_most(Some(most - taxes.forced().gain()), "max_gain", mandate);
        families.push(single(Addend::new(taxes.gain_curves(limits.lean), Topic::Trades), row));
    }
    for cost in &problem.penalties().own_costs {
        if let Some(allowance) = cost.allowance {
            let row = Row::of_a_cost(&cost.name, allowance, cost.rate);
            families.push(of_groups(&cost.placed, vec![row; cost.placed.groups.len()]));
        }
    }
    families
}

/// What the objective charges each asset, apart from a rate per unit traded and impact.
pub(super) fn costs(problem: &Problem) -> Vec<Addend> {
    let penalties = problem.penalties();
    let mut costs = Vec::new();
    if penalties.ticket > 0.0 {
        costs.push(per_trade(problem, penalties.ticket));
    }
    if penalties.has_borrow_fees() && problem.mandate().may_short() {
        costs.push(per_short(problem, |asset| penalties.borrow_fee(asset)));
    }
    costs.extend(penalties.of_single_assets().map(|cost| own(&cost.placed, cost.placed.curves.times(cost.rate))));
    let tax_weight = problem.mandate().tax_weight;
    let taxes = problem.taxes().filter(|_| tax_weight > 0.0 && problem.holdings().is_some());
    costs.extend(taxes.map(|taxes| Addend::new(taxes.tax_curves().times(tax_weight), Topic::Trades)));
    costs.extend(excesses(problem).into_iter().map(|curves| Addend::new(curves, Topic::Excess)));
    costs
}

/// A size that a position or a trade must have, unless it is 0.
pub(super) struct LeastSize<'a> {
    pub key: &'static str,
    pub is_of_trades: bool,
    problem: &'a Problem,
    common: f64,
    own: Option<&'a [f64]>,
}

impl LeastSize<'_> {
    pub fn all(problem: &Problem) -> impl Iterator<Item = LeastSize<'_>> {
        let of_positions = |key, common, own| LeastSize { key, is_of_trades: false, problem, common, own };
        let of_trades = |common| LeastSize { is_of_trades: true, ..of_positions("min_trade", common, None) };
        let sizes = [
            problem.mandate().min_weight.map(|least| of_positions("min_weight", least, None)),
            problem.limits().least_weights.as_deref().map(|own| of_positions("min_weight_column", 0.0, Some(own))),
            problem.trade_limits().0.map(of_trades),
        ];
        sizes.into_iter().flatten()
    }

    pub fn centre(&self, asset: usize) -> f64 {
        if self.is_of_trades { self.problem.terms()[asset].held } else { 0.0 }
    }

    pub fn size(&self, asset: usize) -> f64 {
        self.own.map_or(self.common, |own| own[asset])
    }

    /// Both sides of the centre, but for weight 0: a whole position may always be sold.
    fn gaps(&self) -> Gaps {
        Gaps::new(self.problem.size(), |asset, gaps| {
            let centre = self.centre(asset);
            let size = self.size(asset);
            let sides = [Range { lower: centre - size, upper: centre }, Range { lower: centre, upper: centre + size }];
            for side in sides.into_iter().filter(|_| size > 0.0) {
                match side.slack(0.0) > 0.0 {
                    true => gaps.extend([Range { upper: 0.0, ..side }, Range { lower: 0.0, ..side }]),
                    false => gaps.push(side),
                }
            }
        })
    }

    /// `size − |w − centre|` in the same places.
    fn shortfalls(&self) -> Curves {
        Curves::new(self.problem.size(), |asset, knots| {
            let centre = self.centre(asset);
            let size = self.size(asset);
            if size == 0.0 {
                return;
            }
            let mut own = vec![
                Knot::bend(centre - size, 0.0, [0.0, 1.0]),
                Knot { value: 0.0, ..Knot::bend(centre, size, [1.0, -1.0]) },
                Knot::bend(centre + size, 0.0, [-1.0, 0.0]),
            ];
            if centre != 0.0 && centre.abs() < size {
                let sold_out = Knot::bend(0.0, value_of(&own, 0.0, 0.0), [centre.signum(); 2]);
                own.insert(if centre > 0.0 { 1 } else { 2 }, Knot { value: 0.0, ..sold_out });
            }
            knots.extend(own);
        })
    }
}

/// The weights that hard limits rule out between those that they allow.
pub(super) fn gaps(problem: &Problem) -> Vec<Arc<Gaps>> {
    let is_hard = |key: &str| !problem.mandate().is_soft(key);
    let of_sizes = LeastSize::all(problem).filter(|least| is_hard(least.key)).map(|least| least.gaps().into());
    let own = problem.limits().ruled_out.iter().filter(|ranges| is_hard(&ranges.key));
    of_sizes.chain(own.map(|ranges| ranges.gaps.clone())).collect()
}

/// The price of each soft limit on single assets, times an asset's excess.
fn excesses(problem: &Problem) -> Vec<Curves> {
    let price = |key: &str| problem.mandate().soft_price(key).filter(|&price| price > 0.0);
    let limits = problem.limits();
    let of_bounds = |limit: &AssetLimit| price(&limit.key).map(|price| beyond_bounds(problem, limit).times(price));
    let mut curves: Vec<Curves> = limits.asset_limits.iter().filter_map(of_bounds).collect();
    curves.extend(LeastSize::all(problem).filter_map(|least| price(least.key).map(|p| least.shortfalls().times(p))));
    for ranges in &limits.ruled_out {
        curves.extend(price(&ranges.key).map(|price| depths(problem, &ranges.gaps).times(price)));
    }
    curves
}

/// The distance from each asset's range.
fn beyond_bounds(problem: &Problem, limit: &AssetLimit) -> Curves {
    let mut ranges = vec![Range::new(None, None); problem.size()];
    limit.bounds.iter().for_each(|bound| ranges[bound.asset] = bound.range.shifted(bound.centre));
    Curves::new(problem.size(), |asset, knots| {
        let Range { lower, upper } = ranges[asset];
        if lower == upper {
            return knots.push(Knot::bend(lower, 0.0, [-1.0, 1.0]));
        }
        knots.extend(lower.is_finite().then(|| Knot::bend(lower, 0.0, [-1.0, 0.0])));
        knots.extend(upper.is_finite().then(|| Knot::bend(upper, 0.0, [0.0, 1.0])));
    })
}

/// The distance to the nearer end of the gap that a weight lies in.
fn depths(problem: &Problem, gaps: &Gaps) -> Curves {
    Curves::new(problem.size(), |asset, knots| {
        let mut last_end = f64::NEG_INFINITY;
        for gap in gaps.of(asset) {
            let touched = knots.pop_if(|_| gap.lower == last_end);
            let depth = 0.5 * (gap.upper - gap.lower);
            knots.push(Knot::bend(gap.lower, 0.0, [touched.map_or(0.0, |knot| knot.below.slope), 1.0]));
            knots.push(Knot::bend(gap.lower + depth, depth, [1.0, -1.0]));
            knots.push(Knot::bend(gap.upper, 0.0, [-1.0, 0.0]));
            last_end = gap.upper;
        }
    })
}
