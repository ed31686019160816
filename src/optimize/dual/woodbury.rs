//! Eliminates the factors from Newton's equations in the space of the responding assets, where those are fewer.
//!
//! Let each of the `m` vectors of the Hessian have `v` on the factors and `a` on the rows, and `c = 1/2θ`. Measuring the
//! factors' step as `ũ = δu − (u/θ)·δθ` makes the curvature of `−|u|²/4θ` just `c·I`, and adds `v'u/θ` to the entry of `a`
//! for `θ`. With `M = I + V'V/c`, which is `m` by `m`, Woodbury's identity gives
//!
//! - the Schur complement on the rows, `A·M⁻¹·A'`,
//! - their reduced gradient, `g_rows − A·M⁻¹·V'g/c`,
//! - and, once their step `δy` is known, `ũ = (g − V·t)/c` with `t = M⁻¹·(V'g/c + A'δy)`.

use super::hessian::{Hessian, NOWHERE};
use super::lagrangian::Dual;
use super::point::Point;
use crate::numeric::kernels::{add_scaled, dot, padded};
use crate::numeric::triangle::Triangle;
use crate::separable::row::VARIANCE;

#[derive(Default)]
pub(super) struct Woodbury {
    /// `V'`, with a padded line for each vector.
    loadings: Vec<f64>,
    /// The Cholesky factor `L` of `M`.
    inner: Triangle,
    /// `L⁻¹·V'g/c`, and `L⁻¹·A'` with a padded line for each row.
    pull: Vec<f64>,
    rows: Vec<f64>,
}

impl Woodbury {
    /// Sorts the Hessian's vectors into `V` and `A`.
    #[inline(always)]
    fn load(&mut self, dual: &Dual, hessian: &Hessian, rows: usize) {
        let model = &*dual.risk.model;
        let count = hessian.vectors().len();
        let width = padded(count.max(1));
        let sizes =
            [(&mut self.loadings, count * model.width), (&mut self.pull, width), (&mut self.rows, rows * width)];
        for (buffer, size) in sizes {
            buffer.clear();
            buffer.resize(size, 0.0);
        }
        for (k, ((head, tail), line)) in hessian.vectors().zip(self.loadings.chunks_exact_mut(model.width)).enumerate()
        {
            let full = model.exposures.full;
            model.add_unit_exposures(line, head[..full].iter().copied().enumerate());
            let others = hessian.head_places().iter().copied().zip(head.iter().copied()).skip(full);
            for (place, entry) in others.chain(tail.iter().copied()) {
                match place.checked_sub(model.places()) {
                    Some(row) => self.rows[row * width + k] = entry,
                    None => model.add_unit_exposures(line, [(place, entry)].into_iter()),
                }
            }
        }
    }

    /// Leaves the Schur complement in `schur`, and reduces the rows' gradient. `exposure` is the factors'.
    #[inline(always)]
    pub fn eliminate(
        &mut self,
        dual: &Dual,
        hessian: &Hessian,
        point: &Point,
        exposure: &[f64],
        gradient: &mut [f64],
        schur: &mut Triangle,
    ) {
        self.load(dual, hessian, gradient.len());
        let count = hessian.vectors().len();
        let theta = point.theta();
        let width = self.pull.len();
        let lines = || self.loadings.chunks_exact(exposure.len());
        self.inner.reset(count);
        for (k, line) in lines().enumerate() {
            for (entry, other) in self.inner.upper_mut(k).iter_mut().zip(lines().skip(k)) {
                *entry = 2.0 * theta * dot(line, other);
            }
            self.inner.add(k, k, 1.0);
            self.pull[k] = 2.0 * theta * dot(line, exposure);
        }
        if let Some(row) = row_of_variance(dual, hessian) {
            for (entry, line) in self.rows[row * width..].iter_mut().zip(lines()) {
                *entry += dot(line, &point.factor_prices) / theta;
            }
            gradient[row] += dot(exposure, &point.factor_prices) / theta;
        }
        self.inner.factor(count);
        self.inner.forward(&mut self.pull);
        for line in self.rows.chunks_exact_mut(width) {
            self.inner.forward(line);
        }
        schur.reset(gradient.len());
        for (row, line) in self.rows.chunks_exact(width).enumerate() {
            gradient[row] -= dot(line, &self.pull);
            for (entry, other) in schur.upper_mut(row).iter_mut().zip(self.rows.chunks_exact(width).skip(row)) {
                *entry = dot(line, other);
            }
        }
    }

    /// Turns the factors' gradient in `step` into their step, given the rows'.
    #[inline(always)]
    pub fn complete(&self, dual: &Dual, hessian: &Hessian, point: &Point, of_rows: &[f64], step: &mut [f64]) {
        let theta = point.theta();
        let mut pull = self.pull.clone();
        for (line, &own) in self.rows.chunks_exact(pull.len()).zip(of_rows) {
            add_scaled(&mut pull, own, line);
        }
        self.inner.backward(&mut pull);
        for (line, t) in self.loadings.chunks_exact(step.len()).zip(pull) {
            add_scaled(step, -t, line);
        }
        step.iter_mut().for_each(|entry| *entry *= 2.0 * theta);
        if let Some(row) = row_of_variance(dual, hessian) {
            add_scaled(step, of_rows[row] / theta, &point.factor_prices);
        }
    }
}

/// Its number among the Hessian's rows.
#[inline(always)]
fn row_of_variance(dual: &Dual, hessian: &Hessian) -> Option<usize> {
    let place = hessian.places[VARIANCE];
    (place != NOWHERE).then(|| place - dual.risk.model.places())
}
