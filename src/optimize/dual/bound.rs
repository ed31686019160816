//! The exact value of the dual at a point, which is the proof, and the margins that keep it one.

use super::lagrangian::{Dual, Pricing};
use super::point::Point;
use super::term::Curved;
use crate::model::TOLERANCE;
use crate::numeric::kernels::vectorised;
use crate::separable::TOKEN_WEIGHT;
use crate::separable::row::{Sum, VARIANCE};

/// The error of a floating-point sum, as a share of the sum of its terms' sizes: 450 units in the last place, where
/// the terms' own few operations and a random walk over ten thousand additions make about 100.
const ROUNDING: f64 = 1e-13;

#[cfg(test)]
thread_local! {
    /// Added to every bound, in typical prices, by the tests that show that a wrong bound is caught.
    pub(in crate::optimize) static PLANTED_FAULT: std::cell::Cell<f64> = const { std::cell::Cell::new(0.0) };
}

pub(in crate::optimize) struct Evaluation {
    /// `D` less its margins. No portfolio that keeps the rows exactly has a lower objective.
    pub bound: f64,
    /// What the bound could lose if every limit were passed by the check's tolerance.
    ///
    /// `D` is linear in each limit, with the limit's price as its slope, and an asset's bounds have its own price as
    /// theirs. The bound of the widened problem at these same prices is therefore at least `bound − tolerated`, and if
    /// even that is above the ceiling, no portfolio passes the check.
    pub tolerated: f64,
    /// How much the mixes cost above each asset's best piece, and the part of that from assets that are dormant.
    pub gap: f64,
    pub outside_gap: f64,
    /// For each mix, its cheapest way in, against being out. Where that starts at 0 and gains nothing, it is what a
    /// typical position would cost at the margin.
    pub entry_costs: Vec<f64>,
}

vectorised!(
    /// Evaluates `D`, and brings each mix's `price` up to date.
    ///
    /// The margins are for rounding, for the variance that the view of risk may overstate, and for token weights: a
    /// portfolio may hold less than the token, which changes an asset's cost by at most that times its slope.
    pub(in crate::optimize) fn evaluate(dual: &Dual, pricings: &[Pricing], point: &mut Point) -> Evaluation {
        let (form, prices, curved) = (dual.form, &point.prices, Curved::prices(&point.prices));
        let of_tangents = point.tangents_constant(dual.risk);
        let mut value = dual.common_value(pricings, prices, &point.factor_prices) + of_tangents;
        let charges = pricings.iter().zip(prices).map(|(pricing, &price)| pricing.charge(price).abs());
        let mut size = value.abs() + of_tangents.abs() + charges.sum::<f64>();
        let mut gap = 0.0;
        let mut outside_gap = 0.0;
        let mut slopes = 0.0;
        let mut entry_costs = Vec::with_capacity(point.mixes.len());
        let mut mixes = std::mem::take(&mut point.mixes);
        let linear_prices = dual.linear_prices(point);
        for mix in &mut mixes {
            mix.load_prices(&linear_prices);
            let mut entry = f64::INFINITY;
            let mut paid = 0.0;
            let mut steepest = 0.0_f64;
            for piece in form.ways_in(mix.asset, mix.allowed).iter() {
                let priced = mix.priced(form, piece, prices);
                entry = entry.min(mix.term.least_cost(&priced, curved));
                steepest = steepest.max(priced.slope.abs());
                if mix.shares[piece] > 0.0 {
                    paid += mix.shares[piece] * mix.term.cost(&priced, mix.weights[piece], curved);
                }
            }
            let out_share = mix.out_share(form);
            let out = if out_share.is_some() { 0.0 } else { f64::INFINITY };
            let least = entry.min(out);
            value += least;
            size += least.abs();
            gap += (paid - least).max(0.0);
            let is_dormant = mix.is_dormant(form);
            outside_gap -= if is_dormant { least } else { 0.0 };
            slopes += if least == 0.0 { 0.0 } else { steepest };
            entry_costs.push(match is_dormant && out_share.is_none() {
                true if entry < 0.0 => entry,
                true => form.typical.weight * mix.term.marginal_cost(&mix.priced(form, 0, prices), 0.0, curved),
                false => entry - out,
            });
        }
        point.mixes = mixes;
        let margin = ROUNDING * size + point.theta() * dual.risk.slack + TOKEN_WEIGHT * slopes;
        #[cfg(test)]
        let margin = margin - PLANTED_FAULT.get() * form.price_unit();
        let tolerated = TOLERANCE * (leaning(dual, point) + slopes);
        Evaluation { bound: value - margin, tolerated, gap, outside_gap, entry_costs }
    }
);

/// The sum of the rows' prices, each per unit of its own limit.
fn leaning(dual: &Dual, point: &Point) -> f64 {
    let rows = dual.form.rows.iter().zip(&point.prices).skip(VARIANCE + 1);
    let of_sums: f64 = rows
        .map(|(row, price)| {
            price.abs() * row.cap.filter(|_| row.sum == Sum::Risk).map_or(1.0, |cap| cap.unit) / row.scale
        })
        .sum();
    // The limits on variance are on its root, and (r ± ε)² differs from r² by at most ε·(2r + ε).
    let range = dual.form.rows[VARIANCE].range;
    let price = point.theta() - dual.form.risk_weight;
    let leaned_on = if price > 0.0 { range.upper } else { range.lower.max(0.0) };
    of_sums + if price == 0.0 { 0.0 } else { price.abs() * (2.0 * leaned_on.sqrt() + TOLERANCE) }
}
