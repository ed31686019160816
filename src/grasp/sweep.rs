//! The dust sweep that ends the paper's exchange.

use crate::model::mandate::Mandate;

/// The weight below which a position is dust: the mandate's minimum, or the paper's 0.001 without one.
pub(crate) fn dust_threshold(mandate: &Mandate) -> f64 {
    mandate.min_weight.filter(|&weight| weight > 0.0).unwrap_or(0.001)
}

/// Sets weights below `threshold` to 0 and shares their sum equally among the rest.
/// If all are below it, nothing changes.
pub fn sweep_dust(weights: &mut [f64], threshold: f64) {
    let survives = |weight: f64| weight >= threshold && weight != 0.0;
    let names = weights.iter().filter(|&&weight| survives(weight)).count();
    if names > 0 {
        let amount = weights.iter().filter(|&&weight| !survives(weight)).sum::<f64>() / names as f64;
        weights.iter_mut().for_each(|weight| *weight = if survives(*weight) { *weight + amount } else { 0.0 });
    }
}
