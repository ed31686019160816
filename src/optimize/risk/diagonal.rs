//! The largest diagonal that can be taken out of a covariance.
//!
//! The relaxation gains its strength from the diagonal `D`, and stays valid while `X = Ω − D` is positive
//! semi-definite. This maximises `c'd + μ·(ln det X + Σ ln d_i)` by Newton's method while `μ` falls. The gradient is
//! `c − μ·diag(X⁻¹) + μ/d`, and minus the Hessian is `μ·(X⁻¹∘X⁻¹ + diag(1/d²))`. At the maximum for one `μ`, `c'd` is
//! within `2nμ` of the best. Every point on the way has passed a Cholesky factorisation.

use faer::Mat;
use ndarray::{Array2, ArrayView2};

use crate::numeric::deadline::Interrupt;
use crate::numeric::kernels::dot;
use crate::numeric::matrix::{cholesky, inverse_from, solve_from};

/// The search ends within this share of the best sum, which leaves `X` definite by far more than rounding.
const ACCURACY: f64 = 2e-3;
/// `μ` falls by this factor once the squared Newton decrement is under the second number.
const DECAY: f64 = 0.2;
const CENTRED: f64 = 2.0;
const MOST_STEPS: usize = 60;
/// A step is shortened by this factor, at most so many times, until it gains this share of what it promised.
const SHORTENING: f64 = 0.6;
const MOST_SHORTENINGS: i32 = 30;
const SUFFICIENT_GAIN: f64 = 0.1;

/// A diagonal inside the feasible set.
struct Inside {
    diagonal: Vec<f64>,
    factor: Mat<f64>,
    /// `ln det X + Σ ln d_i`
    barrier: f64,
}

impl Inside {
    fn new(covariance: ArrayView2<f64>, diagonal: Vec<f64>) -> Option<Self> {
        if !diagonal.iter().all(|&entry| entry > 0.0) {
            return None;
        }
        let factor = cholesky(covariance, |i| -diagonal[i]).ok()?;
        let barrier = (0..diagonal.len()).map(|i| 2.0 * factor[(i, i)].ln() + diagonal[i].ln()).sum();
        Some(Self { diagonal, factor, barrier })
    }
}

/// Raises `worth'd` from a `start` that leaves the covariance definite. None if it does not, or is not positive.
pub(super) fn largest(
    covariance: ArrayView2<f64>,
    worth: &[f64],
    start: Vec<f64>,
    interrupt: Interrupt,
) -> Option<Vec<f64>> {
    let (n, mut point) = (worth.len(), Inside::new(covariance, start)?);
    let mut mu = dot(worth, &point.diagonal) / n as f64;
    for _ in (0..MOST_STEPS).take_while(|_| !interrupt.is_due()) {
        let (inverse, d) = (inverse_from(&point.factor), &point.diagonal);
        let curvature = Array2::from_shape_fn((n, n), |(i, j)| inverse[(j, i)].powi(2));
        let Ok(curvature) = cholesky(curvature.view(), |i| d[i].powi(-2)) else { break };
        let newton = |mu: f64| {
            let gradient: Vec<f64> = (0..n).map(|i| worth[i] / mu - inverse[(i, i)] + 1.0 / d[i]).collect();
            let step = solve_from(&curvature, &gradient);
            (dot(&gradient, &step), step)
        };
        let (mut decrement, mut step) = newton(mu);
        if decrement < CENTRED {
            if 2.0 * n as f64 * mu < ACCURACY * dot(worth, d) {
                break;
            }
            mu *= DECAY;
            (decrement, step) = newton(mu);
        }
        let shortened = |times: i32| {
            let length = SHORTENING.powi(times);
            let next = Inside::new(covariance, (0..n).map(|i| d[i] + length * step[i]).collect())?;
            let gain = length * dot(worth, &step) / mu + next.barrier - point.barrier;
            (gain >= SUFFICIENT_GAIN * length * decrement).then_some(next)
        };
        let Some(next) = (0..MOST_SHORTENINGS).find_map(shortened) else { break };
        point = next;
    }
    Some(point.diagonal)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// With a correlation of `ρ` throughout, the smallest eigenvalue is `1 − ρ`, and by symmetry that is the best.
    #[test]
    fn equal_correlations_give_the_known_diagonal() {
        let covariance = Array2::from_shape_fn((30, 30), |(i, j)| if i == j { 1.0 } else { 0.4 });
        let start = (0..30).map(|i| 0.01 + 0.01 * f64::from(i)).collect();
        let diagonal = largest(covariance.view(), &[1.0; 30], start, Interrupt::default()).unwrap();
        assert!(diagonal.iter().all(|entry| (0.598..0.6).contains(entry)), "{diagonal:?}");
    }
}
