//! Factorisations of symmetric matrices, on one thread so that results never depend on the thread count.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::evd::{ComputeEigenvectors, self_adjoint_evd, self_adjoint_evd_scratch};
use faer::{Col, Mat, Par};
use ndarray::{Array2, ArrayView2};

use super::kernels::{add_scaled, dot, padded};
use crate::error::{Error, Result};

/// The lower Cholesky factor of `matrix + diag(shift)`, or the row at which it proves not positive definite.
/// Entries above the diagonal are meaningless.
pub(crate) fn cholesky(matrix: ArrayView2<f64>, shift: impl Fn(usize) -> f64) -> Result<Mat<f64>, usize> {
    use faer::linalg::cholesky::llt::factor::LltError::NonPositivePivot;
    let n = matrix.nrows();
    let mut factor = Mat::from_fn(n, n, |i, j| matrix[[j, i]]);
    (0..n).for_each(|i| factor[(i, i)] += shift(i));
    let mut scratch = MemBuffer::new(cholesky_in_place_scratch::<f64>(n, Par::Seq, Default::default()));
    let stack = MemStack::new(&mut scratch);
    match cholesky_in_place(factor.as_mut(), Default::default(), Par::Seq, stack, Default::default()) {
        Ok(_) => Ok(factor),
        Err(NonPositivePivot { index }) => Err(index.min(n - 1)),
    }
}

/// Eigenvalues from largest to smallest, and the eigenvectors as columns in that order.
pub(crate) fn eigen(matrix: ArrayView2<f64>) -> Result<(Vec<f64>, Array2<f64>)> {
    let n = matrix.nrows();
    if n == 0 {
        return Ok((Vec::new(), Array2::zeros((0, 0))));
    }
    let input = Mat::from_fn(n, n, |i, j| matrix[[j, i]]);
    let (mut values, mut vectors) = (Col::<f64>::zeros(n), Mat::<f64>::zeros(n, n));
    let needs = self_adjoint_evd_scratch::<f64>(n, ComputeEigenvectors::Yes, Par::Seq, Default::default());
    let mut scratch = MemBuffer::new(needs);
    let stack = MemStack::new(&mut scratch);
    self_adjoint_evd(
        input.as_ref(),
        values.as_diagonal_mut(),
        Some(vectors.as_mut()),
        Par::Seq,
        stack,
        Default::default(),
    )
    .map_err(|_| Error::new("the eigenvalues of the covariance did not converge; check it for extreme values"))?;
    let descending = (0..n).rev().map(|k| values[k]).collect();
    Ok((descending, Array2::from_shape_fn((n, n), |(i, k)| vectors[(i, n - 1 - k)])))
}

/// `R` with `RR' = matrix`, leaving out directions without variance. The matrix may be singular.
pub(crate) fn root(matrix: ArrayView2<f64>) -> Result<Array2<f64>> {
    let (values, vectors) = eigen(matrix)?;
    let rank = values.iter().take_while(|&&value| value > 1e-15 * values[0].abs()).count();
    Ok(Array2::from_shape_fn((matrix.nrows(), rank), |(i, k)| vectors[[i, k]] * values[k].sqrt()))
}

/// `X'X`, exactly symmetric.
pub(crate) fn gram(x: ArrayView2<f64>) -> Array2<f64> {
    let mut product = x.t().dot(&x);
    for i in 0..product.nrows() {
        (0..i).for_each(|j| product[[j, i]] = product[[i, j]]);
    }
    product
}

/// The inverse of `LL'`, from the lower factor.
pub(crate) fn inverse_from(factor: &Mat<f64>) -> Mat<f64> {
    use faer::linalg::cholesky::llt::inverse::{inverse, inverse_scratch};
    let n = factor.nrows();
    let mut lower = Mat::zeros(n, n);
    inverse(
        lower.as_mut(),
        factor.as_ref(),
        Par::Seq,
        MemStack::new(&mut MemBuffer::new(inverse_scratch::<f64>(n, Par::Seq))),
    );
    Mat::from_fn(n, n, |i, j| lower[(i.max(j), i.min(j))])
}

/// `(LL')⁻¹·right`, from the lower factor.
pub(crate) fn solve_from(factor: &Mat<f64>, right: &[f64]) -> Vec<f64> {
    let mut x = right.to_vec();
    for j in 0..x.len() {
        let (column, (head, tail)) = (factor.col_as_slice(j), x.split_at_mut(j + 1));
        head[j] /= column[j];
        add_scaled(tail, -head[j], &column[j + 1..]);
    }
    for j in (0..x.len()).rev() {
        let column = factor.col_as_slice(j);
        x[j] = (x[j] - dot(&x[j + 1..], &column[j + 1..])) / column[j];
    }
    x
}

/// A small symmetric matrix whose lower triangle is factored in place, for the optimiser's inner loops.
#[derive(Debug, Clone, Default)]
pub(crate) struct Triangle {
    pub size: usize,
    stride: usize,
    values: Vec<f64>,
}

impl Triangle {
    /// Makes it a zero matrix of this size, keeping its memory.
    #[inline(always)]
    pub fn reset(&mut self, size: usize) {
        (self.size, self.stride) = (size, padded(size));
        self.values.clear();
        self.values.resize(size * self.stride, 0.0);
    }

    /// Padded. Entries beyond the diagonal are scratch.
    #[inline(always)]
    pub fn row(&self, i: usize) -> &[f64] {
        &self.values[i * self.stride..][..self.stride]
    }

    #[inline(always)]
    pub fn row_mut(&mut self, i: usize) -> &mut [f64] {
        &mut self.values[i * self.stride..][..self.stride]
    }

    #[inline(always)]
    pub fn add(&mut self, i: usize, j: usize, value: f64) {
        self.values[i.max(j) * self.stride + i.min(j)] += value;
    }

    #[inline(always)]
    pub fn get(&self, i: usize, j: usize) -> f64 {
        self.values[i.max(j) * self.stride + i.min(j)]
    }

    /// Cholesky on the first `pivots` columns; the rest becomes their Schur complement. A pivot that rounding has
    /// eaten is kept at a sliver of its diagonal.
    #[inline(always)]
    pub fn factor(&mut self, pivots: usize) {
        for i in 0..self.size {
            let (above, rest) = self.values.split_at_mut(i * self.stride);
            let row = &mut rest[..self.stride];
            for (j, other) in above.chunks_exact(self.stride).enumerate() {
                let done = j.min(pivots);
                row[j] = (row[j] - dot(&row[..done], other)) / if j < pivots { other[j] } else { 1.0 };
            }
            let left = (row[i] - dot(&row[..i.min(pivots)], row)).max(1e-14 * row[i]).max(1e-300);
            row[i] = if i < pivots { left.sqrt() } else { left };
        }
    }

    /// `x ← L⁻¹x` on the first `pivots` entries, and eliminates them from the rest.
    #[inline(always)]
    pub fn forward(&self, x: &mut [f64], pivots: usize) {
        for i in 0..self.size {
            x[i] = (x[i] - dot(&x[..i.min(pivots)], self.row(i))) / if i < pivots { self.row(i)[i] } else { 1.0 };
        }
    }

    /// The reverse: completes the first `pivots` entries from the solved rest.
    #[inline(always)]
    pub fn backward(&self, x: &mut [f64], pivots: usize) {
        for i in (0..self.size).rev() {
            x[i] /= if i < pivots { self.row(i)[i] } else { 1.0 };
            let (head, tail) = x.split_at_mut(i);
            add_scaled(&mut head[..i.min(pivots)], -tail[0], self.row(i));
        }
    }
}
