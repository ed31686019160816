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
use super::point::Point;
use crate::numeric::kernels::{add_scaled, dot, padded};
use crate::numeric::matrix::Triangle;
use crate::separable::row::VARIANCE;

#[derive(Default)]
pub(super) struct Woodbury {
    /// The Cholesky factor `L` of `M`.
    inner: Triangle,
    /// `L⁻¹·V'g/c`, and `L⁻¹·A'` with a padded line for each row.
    pull: Vec<f64>,
    rows: Vec<f64>,
}

impl Woodbury {
    /// Leaves the Schur complement in `schur`, and reduces the rows' part of `gradient`, which follows the factors'.
    #[inline(always)]
    pub fn eliminate(
        &mut self,
        hessian: &Hessian,
        point: &Point,
        factors: usize,
        gradient: &mut [f64],
        schur: &mut Triangle,
    ) {
        let count = hessian.vectors().len();
        let theta = point.theta();
        let place = hessian.places[VARIANCE];
        let (of_factors, of_rows) = gradient.split_at_mut(factors);
        let width = padded(count).max(1);
        let prices = &point.factor_prices[..factors];
        self.inner.reset(count);
        self.pull.clear();
        self.pull.resize(width, 0.0);
        self.rows.clear();
        self.rows.resize(width * of_rows.len(), 0.0);
        for (k, vector) in hessian.vectors().enumerate() {
            let loadings = &vector[..factors];
            for (entry, other) in self.inner.row_mut(k).iter_mut().zip(hessian.vectors().take(k + 1)) {
                *entry = 2.0 * theta * dot(loadings, other);
            }
            self.inner.add(k, k, 1.0);
            self.pull[k] = 2.0 * theta * dot(loadings, of_factors);
            self.rows.chunks_exact_mut(width).zip(&vector[factors..]).for_each(|(line, &entry)| line[k] = entry);
            if place != NOWHERE {
                self.rows[(place - factors) * width + k] += dot(loadings, prices) / theta;
            }
        }
        if place != NOWHERE {
            of_rows[place - factors] += dot(of_factors, prices) / theta;
        }
        self.inner.factor(count);
        self.inner.forward(&mut self.pull, count);
        self.rows.chunks_exact_mut(width).for_each(|line| self.inner.forward(line, count));
        schur.reset(of_rows.len());
        for (row, line) in self.rows.chunks_exact(width).enumerate() {
            of_rows[row] -= dot(line, &self.pull);
            for (entry, other) in schur.row_mut(row).iter_mut().zip(self.rows.chunks_exact(width).take(row + 1)) {
                *entry = dot(line, other);
            }
        }
    }

    /// Turns the factors' gradient at the head of `step` into their step, given the rows' step behind it.
    #[inline(always)]
    pub fn complete(&mut self, hessian: &Hessian, point: &Point, factors: usize, step: &mut [f64]) {
        let (of_factors, of_rows) = step.split_at_mut(factors);
        let theta = point.theta();
        let width = self.pull.len();
        self.rows.chunks_exact(width).zip(&*of_rows).for_each(|(line, &step)| add_scaled(&mut self.pull, step, line));
        self.inner.backward(&mut self.pull, self.inner.size);
        hessian.vectors().zip(&self.pull).for_each(|(vector, t)| add_scaled(of_factors, -t, vector));
        of_factors.iter_mut().for_each(|entry| *entry *= 2.0 * theta);
        if hessian.places[VARIANCE] != NOWHERE {
            add_scaled(of_factors, of_rows[hessian.places[VARIANCE] - factors] / theta, &point.factor_prices);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::deadline::Interrupt;
    use crate::numeric::random::Rng;
    use crate::optimize::dual::Dual;
    use crate::optimize::dual::term::Curved;
    use crate::optimize::root::Root;
    use crate::optimize::tests::cases::index_fund;
    use crate::separable::Separable;
    use crate::separable::row::BUDGET;

    #[test]
    fn the_step_solves_the_equations_of_the_whole_matrix() {
        let problem = index_fund(2, "lambda = 0.1");
        let form = Separable::compile(&problem);
        let root = Root::solve(&form, Interrupt::default()).unwrap();
        let dual = Dual::new(&form, &root.risk, Interrupt::default());
        let factors = root.risk.model.factors;
        let size = factors + 2;
        let mut hessian = Hessian::default();
        hessian.places = vec![NOWHERE; form.rows.len()];
        hessian.places[VARIANCE] = factors;
        hessian.places[BUDGET] = factors + 1;
        hessian.begin(size);
        root.point.mixes.iter().for_each(|mix| hessian.add(&dual, mix, Curved::prices(&root.point.prices), 0.0, 0.01));
        let mut rng = Rng::new(1);
        let gradient: Vec<f64> = (0..size).map(|_| rng.normal()).collect();

        let mut step = gradient.clone();
        let mut woodbury = Woodbury::default();
        let mut schur = Triangle::default();
        woodbury.eliminate(&hessian, &root.point, factors, &mut step, &mut schur);
        schur.factor(2);
        schur.forward(&mut step[factors..], 2);
        schur.backward(&mut step[factors..], 2);
        woodbury.complete(&hessian, &root.point, factors, &mut step);

        hessian.finish(&dual, &root.point);
        for (row, wanted) in gradient.iter().enumerate() {
            let product: f64 = (0..size).map(|column| hessian.matrix.get(row, column) * step[column]).sum();
            assert!((product - wanted).abs() < 1e-6, "row {row}: {product} against {wanted}");
        }
    }
}
