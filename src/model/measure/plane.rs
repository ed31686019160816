//! A linear function of the weights.

use crate::numeric::kernels::dot;

/// `constant + slopes'w`
#[derive(Debug, Clone, Default)]
pub(crate) struct Plane {
    pub constant: f64,
    pub slopes: Vec<f64>,
}

impl Plane {
    /// The plane with these slopes that has `value` at `point`.
    pub fn through(point: &[f64], value: f64, slopes: Vec<f64>) -> Self {
        Self { constant: value - dot(&slopes, point), slopes }
    }

    #[inline(always)]
    pub fn at(&self, weights: &[f64]) -> f64 {
        self.constant + dot(&self.slopes, weights)
    }
}
