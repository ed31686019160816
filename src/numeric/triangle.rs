//! Small symmetric matrices that are summed and factored in place, for the optimiser's inner loops.

use super::kernels::{LANES, add_scaled, dot, padded, vectorised};
use super::lanes::{Lanes, Real};

/// A tile of so many rows by eight columns stays in registers while the vectors that change it stream past.
const TILE: usize = 4;
/// A pivot that rounding has eaten is kept at this sliver of its diagonal, and above 0.
const SLIVER: f64 = 1e-14;
const LEAST_PIVOT: f64 = 1e-300;

/// The upper triangle of a symmetric matrix, or of `U = L'` once it is factored as `LL'`.
#[derive(Debug, Clone, Default)]
pub(crate) struct Triangle {
    pub size: usize,
    stride: usize,
    values: Vec<f64>,
    /// `1/L_ii` for each pivot. Its row of `values` is 0 up to and on the diagonal.
    reciprocals: Vec<f64>,
}

/// The start of the lanes that hold a column.
#[inline(always)]
fn lanes_of(column: usize) -> usize {
    column - column % LANES
}

/// Adds `sign·v·v'` of each of `vectors` to the tiles of the rows from `top`, which `rows` begin with.
#[inline(always)]
fn add_to_tiles(rows: &mut [f64], stride: usize, top: usize, sign: f64, vectors: &[f64]) {
    for left in (lanes_of(top)..stride).step_by(LANES) {
        let mut sums = [Lanes::of(0.0); TILE];
        for vector in vectors.chunks_exact(stride) {
            let (Some(&across), Some(down)) = (vector[left..].first_chunk(), vector[top..].first_chunk::<TILE>())
            else {
                continue;
            };
            for (sum, &entry) in sums.iter_mut().zip(down) {
                *sum = *sum + Lanes::of(entry) * Lanes(across);
            }
        }
        for (row, sum) in sums.iter().enumerate() {
            add_scaled(&mut rows[row * stride + left..][..LANES], sign, &sum.0);
        }
    }
}

impl Triangle {
    /// Makes it a zero matrix of this size, keeping its memory.
    #[inline(always)]
    pub fn reset(&mut self, size: usize) {
        self.size = size;
        self.stride = padded(size.max(1));
        self.values.clear();
        self.values.resize(size.next_multiple_of(TILE) * self.stride, 0.0);
    }

    /// Makes it a copy of the rows and columns of `other` from `first` on.
    #[inline(always)]
    pub fn copy_corner(&mut self, other: &Self, first: usize) {
        self.reset(other.size - first);
        for i in 0..self.size {
            self.upper_mut(i).copy_from_slice(&other.values[(first + i) * other.stride..][first + i..other.size]);
        }
    }

    /// Row `i` from the diagonal on.
    #[inline(always)]
    pub fn upper_mut(&mut self, i: usize) -> &mut [f64] {
        &mut self.values[i * self.stride..][i..self.size]
    }

    #[inline(always)]
    pub fn add(&mut self, i: usize, j: usize, value: f64) {
        self.values[i.min(j) * self.stride + i.max(j)] += value;
    }

    #[inline(always)]
    pub fn get(&self, i: usize, j: usize) -> f64 {
        self.values[i.min(j) * self.stride + i.max(j)]
    }

    /// Adds `sign·v·v'` for each of these padded vectors.
    pub fn add_products(&mut self, sign: f64, vectors: &[f64]) {
        add_products(self, sign, vectors);
    }

    /// Cholesky on the first `pivots` columns; the rest becomes their Schur complement.
    pub fn factor(&mut self, pivots: usize) {
        factor(self, pivots);
    }

    /// What is `left` of a diagonal entry, but never so little that it would be rounding.
    #[inline(always)]
    pub fn kept_pivot(left: f64, diagonal: f64) -> f64 {
        left.max(SLIVER * diagonal).max(LEAST_PIVOT)
    }

    /// Factors the whole matrix, and turns the padded right side `x` into the solution.
    #[inline(always)]
    pub fn solve(&mut self, x: &mut [f64]) {
        self.factor(self.size);
        self.forward(x);
        self.backward(x);
    }

    /// `x ← L⁻¹x` on the pivots' entries, and eliminates them from the rest. `x` is padded.
    #[inline(always)]
    pub fn forward(&self, x: &mut [f64]) {
        let x = &mut x[..self.stride];
        for (i, (row, reciprocal)) in self.values.chunks_exact(self.stride).zip(&self.reciprocals).enumerate() {
            let solved = x[i] * reciprocal;
            add_scaled(&mut x[lanes_of(i)..], -solved, &row[lanes_of(i)..]);
            x[i] = solved;
        }
    }

    /// The same where all columns are pivots, for the last entries of a vector that is 0 before them.
    #[inline(always)]
    pub fn forward_at_the_end(&self, x: &mut [f64]) {
        let first = self.size - x.len();
        for i in 0..x.len() {
            let earlier: f64 = (0..i).map(|k| self.get(first + k, first + i) * x[k]).sum();
            x[i] = (x[i] - earlier) * self.reciprocals[first + i];
        }
    }

    /// The reverse: completes the pivots' entries from the solved rest.
    #[inline(always)]
    pub fn backward(&self, x: &mut [f64]) {
        for (i, (row, reciprocal)) in self.values.chunks_exact(self.stride).zip(&self.reciprocals).enumerate().rev() {
            x[i] = (x[i] - dot(&row[lanes_of(i)..], &x[lanes_of(i)..])) * reciprocal;
        }
    }
}

vectorised!(
    fn add_products(matrix: &mut Triangle, sign: f64, vectors: &[f64]) {
        /// A batch is read once for each tile, so it should stay in the first cache: this is 24 KB.
        const NUMBERS_IN_A_BATCH: usize = 3072;
        const FEWEST_IN_A_BATCH: usize = 32;
        let stride = matrix.stride;
        for batch in vectors.chunks(stride * (NUMBERS_IN_A_BATCH / stride).max(FEWEST_IN_A_BATCH)) {
            for top in (0..matrix.size).step_by(TILE) {
                add_to_tiles(&mut matrix.values[top * stride..], stride, top, sign, batch);
            }
        }
    }
);

vectorised!(
    /// Row `i` of `U` is that of the matrix less `U_ki` times each earlier row `k`, over the root of its diagonal.
    fn factor(matrix: &mut Triangle, pivots: usize) {
        let Triangle { size, stride, ref mut values, ref mut reciprocals } = *matrix;
        reciprocals.clear();
        for top in (0..size).step_by(TILE) {
            let diagonal: [f64; TILE] = std::array::from_fn(|row| values[(top + row) * stride + top + row]);
            let (above, rest) = values.split_at_mut(top * stride);
            add_to_tiles(rest, stride, top, -1.0, &above[..top.min(pivots) * stride]);
            let first = lanes_of(top);
            for i in top..size.min(top + TILE) {
                let (above, rest) = values.split_at_mut(i * stride);
                let row = &mut rest[..stride];
                for k in top..i.min(pivots) {
                    let earlier = &above[k * stride..];
                    add_scaled(&mut row[first..], -earlier[i], &earlier[first..]);
                }
                row[i] = Triangle::kept_pivot(row[i], diagonal[i - top]);
                if i < pivots {
                    let reciprocal = 1.0 / row[i].sqrt();
                    reciprocals.push(reciprocal);
                    for (lanes, left) in
                        row[first..].as_chunks_mut::<LANES>().0.iter_mut().zip((first..).step_by(LANES))
                    {
                        *lanes = std::array::from_fn(|l| if left + l > i { reciprocal * lanes[l] } else { 0.0 });
                    }
                }
            }
        }
    }
);

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::random::Rng;

    #[test]
    fn eliminating_some_columns_and_then_the_rest_solves_the_equations() {
        let mut rng = Rng::new(1);
        for (size, pivots) in [(1, 1), (3, 0), (7, 5), (16, 16), (21, 10), (45, 32)] {
            let stride = padded(size);
            let mut random = |place: usize| if place % stride < size { rng.normal() } else { 0.0 };
            let vectors: Vec<f64> = (0..2 * size * stride).map(&mut random).collect();
            let wanted: Vec<f64> = (0..stride).map(&mut random).collect();
            let mut matrix = Triangle::default();
            matrix.reset(size);
            matrix.add_products(1.0, &vectors);
            matrix.factor(pivots);
            let mut x = wanted.clone();
            matrix.forward(&mut x);

            let mut schur = Triangle::default();
            schur.copy_corner(&matrix, pivots);
            let mut rest = x[pivots..size].to_vec();
            rest.resize(padded(rest.len().max(1)), 0.0);
            schur.solve(&mut rest);
            x[pivots..size].copy_from_slice(&rest[..size - pivots]);
            matrix.backward(&mut x);
            for i in 0..size {
                let product: f64 = vectors.chunks(stride).map(|vector| vector[i] * dot(vector, &x)).sum();
                assert!((product - wanted[i]).abs() < 1e-9, "size {size}, row {i}: {product} against {}", wanted[i]);
            }
        }
    }
}
