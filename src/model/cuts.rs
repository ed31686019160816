//! How finely a mandate may cut one asset's weights.

use super::costs::Tariff;
use super::limits::Limits;
use super::mandate::Mandate;
use super::market::Market;
use super::tax::MOST_KNOTS;
use crate::error::{Result, bail};

/// The optimiser has room for 64 pieces of an asset. The mandate's own keys make at most 16: out and untouched, and the
/// intervals between 0, the benchmark, the drifted weight, and both sides of three least sizes.
pub(crate) const MOST_CUTS: usize = 48;

/// Rejects a mandate whose curves, thresholds and soft bounds could make more pieces than that.
pub(super) fn require_room_for_cuts(market: &Market, mandate: &Mandate, limits: &Limits, costs: &Tariff) -> Result<()> {
    let curves = limits.curve_sums.iter().map(|sum| &sum.placed).chain(costs.own_costs.iter().map(|cost| &cost.placed));
    let ruled_out = limits.ruled_out.iter();
    let soft_bounds = limits.asset_limits.iter().filter(|limit| mandate.is_soft(&limit.key));
    let mut cuts = vec![limits.large_sums.len(); market.assets().len()];
    for placed in curves {
        for (asset, cuts) in cuts.iter_mut().enumerate() {
            *cuts += placed.curves.knots.of(asset).iter().map(|knot| 1 + usize::from(knot.jumps())).sum::<usize>();
        }
    }
    for ranges in ruled_out {
        // A soft one bends at both ends and in the middle.
        let each = if mandate.is_soft(&ranges.key) { 3 } else { 2 };
        cuts.iter_mut().enumerate().for_each(|(asset, cuts)| *cuts += each * ranges.gaps.of(asset).len());
    }
    if let Some(taxes) = &limits.taxes {
        cuts.iter_mut().enumerate().for_each(|(asset, cuts)| *cuts += taxes.lots(asset).take(MOST_KNOTS).count());
    }
    soft_bounds.flat_map(|limit| &limit.bounds).for_each(|bound| cuts[bound.asset] += 2);
    if let Some(asset) = cuts.iter().position(|&count| count > MOST_CUTS) {
        bail!(
            "the mandate cuts the weights of asset {} at {} places, and at most {MOST_CUTS} are allowed; give its curves \
             fewer points. A jump, a ruled-out range and a soft bound count twice, and so does a point of a size",
            market.assets()[asset],
            cuts[asset]
        );
    }
    Ok(())
}
