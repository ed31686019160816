//! Linear equations whose matrix is known only by its products, so that a factor model is never expanded.

use super::kernels::{add_scaled, dot};

/// The residual to reach, as a share of the right side.
const ACCURACY: f64 = 1e-12;
/// Exact arithmetic would need one step for each unknown.
const STEPS_PER_UNKNOWN: usize = 10;
const FEWEST_STEPS: usize = 200;

/// Solves `Ax = right` by conjugate gradients, for a positive definite `A` with this diagonal. None if it is not.
pub(crate) fn solve(times: impl Fn(&[f64]) -> Vec<f64>, diagonal: &[f64], right: &[f64]) -> Option<Vec<f64>> {
    let scaled = |residual: &[f64]| Vec::from_iter(residual.iter().zip(diagonal).map(|(own, diagonal)| own / diagonal));
    let mut x = vec![0.0; right.len()];
    let mut residual = right.to_vec();
    let mut direction = scaled(right);
    let mut size = dot(&residual, &direction);
    let small = ACCURACY * ACCURACY * size;
    for _ in 0..FEWEST_STEPS.max(STEPS_PER_UNKNOWN * right.len()) {
        if size <= small {
            return Some(x);
        }
        let product = times(&direction);
        let step = Some(size / dot(&direction, &product)).filter(|step| step.is_finite() && *step > 0.0)?;
        add_scaled(&mut x, step, &direction);
        add_scaled(&mut residual, -step, &product);
        let mut next = scaled(&residual);
        let next_size = dot(&residual, &next);
        add_scaled(&mut next, next_size / size, &direction);
        (direction, size) = (next, next_size);
    }
    None
}
