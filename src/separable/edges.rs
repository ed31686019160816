//! Which limit ends an asset's weights where, for shadow prices.

use super::meaning::LeastSize;
use crate::model::problem::Problem;

/// A limit that ends one asset's pieces at a weight, or that charges for going on.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Edge<'a> {
    pub key: &'a str,
    pub asset: usize,
    pub weight: f64,
    /// +1 if it keeps the weight from rising, and −1 from falling.
    pub direction: f64,
    pub kind: EdgeKind,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum EdgeKind {
    /// It holds for every weight, 0 too, so it is convex.
    Bound,
    /// It holds unless the asset is out.
    LeastPosition,
    /// The end of any other gap.
    Gap,
}

/// The edges of the hard limits.
pub(super) fn edges(problem: &Problem) -> Vec<Edge<'_>> {
    let mandate = problem.mandate();
    let may_short = mandate.may_short();
    let mut edges = Vec::with_capacity(3 * problem.size());
    for limit in problem.limits().asset_limits.iter().filter(|limit| !mandate.is_soft(&limit.key)) {
        for bound in &limit.bounds {
            let range = bound.range.shifted(bound.centre);
            for (weight, direction) in [(range.lower, -1.0), (range.upper, 1.0)] {
                if weight.is_finite() && (may_short || direction > 0.0 || weight >= 0.0) {
                    edges.push(Edge { key: &limit.key, asset: bound.asset, weight, direction, kind: EdgeKind::Bound });
                }
            }
        }
    }
    let free = || (0..problem.size()).filter(|&asset| !problem.terms()[asset].frozen);
    for least in LeastSize::all(problem).filter(|least| !mandate.is_soft(least.key)) {
        let kind = if least.is_of_trades { EdgeKind::Gap } else { EdgeKind::LeastPosition };
        let sides: &[f64] = if least.is_of_trades || may_short { &[1.0, -1.0] } else { &[1.0] };
        for asset in free().filter(|&asset| least.size(asset) > 0.0) {
            for side in sides {
                let weight = least.centre(asset) + side * least.size(asset);
                edges.push(Edge { key: least.key, asset, weight, direction: -side, kind });
            }
        }
    }
    for ranges in problem.limits().ruled_out.iter().filter(|ranges| !mandate.is_soft(&ranges.key)) {
        for asset in free() {
            let ends = ranges.gaps.of(asset).iter().flat_map(|gap| [(gap.lower, 1.0), (gap.upper, -1.0)]);
            // Staying as it is, like staying out, is no pressure on a least size.
            for (weight, direction) in ends.filter(|end| end.0 != problem.terms()[asset].held) {
                edges.push(Edge { key: &ranges.key, asset, weight, direction, kind: EdgeKind::Gap });
            }
        }
    }
    edges
}
