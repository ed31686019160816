//! Factorisations of symmetric matrices, on one thread so that results never depend on the thread count.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::evd::{ComputeEigenvectors, self_adjoint_evd, self_adjoint_evd_scratch};
use faer::{Col, Mat, Par};
use ndarray::{Array2, ArrayView2};

use super::kernels::{add_scaled, dot};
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
