//! Which assets are desired: equation (11), a ranking, and draws from the restricted candidate list (RCL).

use crate::error::{Result, bail};
use crate::model::problem::Problem;
use crate::numeric::random::Rng;
use crate::numeric::stats::ascending;

/// What `lambda` weighs in the desirability.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DesirabilityForm {
    /// Equation (11) as printed, where a larger `lambda` stresses risk.
    Paper,
    /// The two weights swapped, so that a larger `lambda` stresses return, as it does in (1).
    Consistent,
}

/// Equation (11): `f_i = (1 + s·Σ_j σ_ij/n) / (1 + (1 − s)·α_i)` with `s = lambda/10`. Lower is better.
pub fn desirability(problem: &Problem, form: DesirabilityForm) -> Result<Vec<f64>> {
    let (market, lambda) = (problem.market(), problem.mandate().lambda);
    if lambda > 10.0 {
        bail!(
            "the paper's desirability needs lambda from 0 to 10, not {lambda}; lower it, or rank by a vector of your own"
        );
    }
    let on_risk = if form == DesirabilityForm::Paper { lambda / 10.0 } else { 1.0 - lambda / 10.0 };
    let mean_covariance = market.risk().times(&vec![1.0 / problem.size() as f64; problem.size()]);
    // A denominator below zero would flip the sign and rank the worst alpha first.
    let score =
        |(covariance, alpha): (&f64, &f64)| (1.0 + on_risk * covariance) / (1.0 + (1.0 - on_risk) * alpha).max(1e-12);
    Ok(mean_covariance.iter().zip(market.alpha()).map(score).collect())
}

/// The assets from the lowest score to the highest. Ties keep the universe's order, and NaN comes last.
pub fn ranking(scores: &[f64]) -> Vec<usize> {
    ascending(scores)
}

/// Draws `picks` assets, each from the best `size` of `ranking` that are not drawn yet.
///
/// Draws are uniform, or in proportion to `weights` (one per asset). Fewer come back where the ranking runs out,
/// or the list holds only assets of weight 0.
pub fn sample_rcl(
    ranking: &[usize],
    size: usize,
    picks: usize,
    weights: Option<&[f64]>,
    rng: &mut Rng,
) -> Result<Vec<usize>> {
    if size == 0 {
        bail!("the size of the restricted candidate list must be at least 1");
    }
    if let Some(weights) = weights
        && !ranking.iter().all(|&i| weights.get(i).is_some_and(|weight| (0.0..f64::INFINITY).contains(weight)))
    {
        bail!("the RCL needs a finite weight of 0 or more for every ranked asset");
    }
    let (list, waiting) = ranking.split_at(size.min(ranking.len()));
    let (mut list, mut waiting) = (list.to_vec(), waiting.iter());
    let mut drawn = Vec::new();
    while drawn.len() < picks && !list.is_empty() {
        let place = match weights {
            None => Some(rng.below(list.len())),
            Some(weights) => rng.weighted(list.iter().map(|&i| weights[i])),
        };
        let Some(place) = place else { break };
        drawn.push(list.swap_remove(place));
        list.extend(waiting.next());
    }
    Ok(drawn)
}
