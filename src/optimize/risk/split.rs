//! Splits a dense covariance into a diagonal and a low-rank remainder, which is what makes the dual small.

use ndarray::{Array2, ArrayView2};

use super::diagonal;
use crate::model::factors::FactorModel;
use crate::model::risk::{Dense, Split};
use crate::numeric::deadline::Interrupt;
use crate::numeric::kernels::{add_scaled, dot, padded, vectorised};
use crate::numeric::matrix::{cholesky, inverse_from};
use crate::optimize::settings::split::MOST_FOR_THE_BEST_DIAGONAL;
use crate::optimize::settings::split::{
    ASSETS_PER_HIDDEN_FACTOR, DIAGONAL_SHARES, FULL_RANK_ASSETS, LEADING_FACTORS, NOISE, POWER_ITERATIONS,
    PROBED_ASSETS,
};

/// The rounding that a Cholesky factorisation leaves in an entry, as a share of the mean variance.
const ROUNDING: f64 = 1e-14;
/// A pivot must be this many times its rounding or its shift, or its column would be made of them.
const CLEAR_PIVOT: f64 = 4.0;
/// A matrix that is no longer definite with this share off its diagonal has no diagonal worth taking.
const NEARLY_SINGULAR: f64 = 1e-7;
/// A diagonal is confirmed this much larger than it is taken, so that the rest is definite beyond rounding.
const CONFIRMATION: f64 = 1.005;

pub(super) fn split(dense: &Dense) -> &Split {
    dense
        .split
        .get_or_init(|| crate::numeric::meter::unmetered(|| hidden_factors(dense).unwrap_or_else(|| minorant(dense))))
}

fn mean_variance(dense: &Dense) -> f64 {
    dense.matrix().diag().mean().unwrap_or(0.0)
}

/// Many dense matrices are factor models written out. Off the diagonal such a matrix has low rank, so its diagonal
/// part can be recovered from blocks that avoid the diagonal. The result is checked entry by entry.
fn hidden_factors(dense: &Dense) -> Option<Split> {
    let (n, noise) = (dense.matrix().nrows(), NOISE * mean_variance(dense));
    let probed: Vec<usize> = (0..n.min(PROBED_ASSETS)).map(|i| i * n / n.min(PROBED_ASSETS)).collect();
    let most = probed.len() / ASSETS_PER_HIDDEN_FACTOR;
    // The smallest block that can have too high a rank tells most full covariances, in a sixth of the time.
    cross_pivots(dense, &probed[..probed.len().min(2 * (most + 1))], most, noise)?;
    let first = cross_pivots(dense, &probed, most, noise)?;
    let is_pivot = |asset: &usize| first.iter().any(|pair| pair.0 == *asset || pair.1 == *asset);
    // A pivot's own variance is tangled with its specific risk, so those assets need a second set of pivots.
    let others: Vec<usize> = probed.iter().copied().filter(|asset| !is_pivot(asset)).collect();
    let second = cross_pivots(dense, &others, first.len(), noise)?;
    let (usual, spare) = (common_variances(dense, &first), common_variances(dense, &second));
    let specific: Vec<f64> =
        (0..n).map(|i| (dense.row(i)[i] - if is_pivot(&i) { spare[i] } else { usual[i] }).max(0.0)).collect();
    let mut model = FactorModel::new(leading_factors(dense, &specific, first.len(), noise).view(), specific);
    let error = fit_diagonal(dense, &mut model);
    (error <= noise).then_some(Split { model, entry_error: error, shift: 0.0, exact: true })
}

vectorised!(
    /// Gaussian elimination with full pivoting on the block between alternate `assets`. None if its rank exceeds
    /// `most`.
    fn cross_pivots(dense: &Dense, assets: &[usize], most: usize, noise: f64) -> Option<Vec<(usize, usize)>> {
        let (rows, columns): (Vec<usize>, Vec<usize>) =
            assets.as_chunks::<2>().0.iter().map(|pair| (pair[0], pair[1])).unzip();
        let width = padded(columns.len().max(1));
        let mut block = vec![0.0; rows.len() * width];
        for (line, &i) in block.chunks_exact_mut(width).zip(&rows) {
            line.iter_mut().zip(&columns).for_each(|(entry, &j)| *entry = dense.row(i)[j]);
        }
        let mut pivots = Vec::new();
        loop {
            let (place, _) =
                block.chunks_exact(width).map(|line| dot(line, line)).enumerate().max_by(|a, b| a.1.total_cmp(&b.1))?;
            let line = block[place * width..][..width].to_vec();
            let (column, &pivot) = line.iter().enumerate().max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()))?;
            if pivot.abs() <= 2.0 * noise || pivots.len() == most {
                return (pivot.abs() <= 2.0 * noise).then_some(pivots);
            }
            pivots.push((rows[place], columns[column]));
            for other in block.chunks_exact_mut(width) {
                add_scaled(other, -other[column] / pivot, &line);
            }
        }
    }
);

/// `Ω_xJ·Ω_IJ⁻¹·Ω_Ix` for every asset x, with pivot rows I and columns J. It is right wherever x is no pivot.
fn common_variances(dense: &Dense, pivots: &[(usize, usize)]) -> Vec<f64> {
    let mut crosses: Vec<(Vec<f64>, Vec<f64>)> = Vec::new();
    for &(i, j) in pivots {
        let (mut row, mut column) = (dense.row(i).to_vec(), dense.row(j).to_vec());
        for (earlier_row, earlier_column) in &crosses {
            add_scaled(&mut row, -earlier_column[i], earlier_row);
            add_scaled(&mut column, -earlier_row[j], earlier_column);
        }
        let pivot = row[j];
        crosses.push((row, column.iter().map(|entry| entry / pivot).collect()));
    }
    (0..dense.matrix().nrows()).map(|x| crosses.iter().map(|(row, column)| row[x] * column[x]).sum()).collect()
}

/// Pivoted Cholesky of `Ω − diag(specific)`, stopped at `most` columns or at pivots of `noise`.
fn leading_factors(dense: &Dense, specific: &[f64], most: usize, noise: f64) -> Array2<f64> {
    let mut left: Vec<f64> = specific.iter().enumerate().map(|(i, specific)| dense.row(i)[i] - specific).collect();
    let mut columns: Vec<Vec<f64>> = Vec::new();
    while let Some((i, &pivot)) = left
        .iter()
        .enumerate()
        .max_by(|a, b| a.1.total_cmp(b.1))
        .filter(|pivot| *pivot.1 > noise && columns.len() < most)
    {
        let mut column = dense.row(i).to_vec();
        column[i] -= specific[i];
        columns.iter().for_each(|earlier| add_scaled(&mut column, -earlier[i], earlier));
        column.iter_mut().for_each(|entry| *entry /= pivot.sqrt());
        left.iter_mut().zip(&column).for_each(|(left, entry)| *left -= entry * entry);
        columns.push(column);
    }
    Array2::from_shape_fn((specific.len(), columns.len()), |(i, k)| columns[k][i])
}

vectorised!(
    /// Makes the model's variances exact where it can, and gives the largest error that is left in any entry.
    fn fit_diagonal(dense: &Dense, model: &mut FactorModel) -> f64 {
        let n = model.specific.len();
        let columns: Vec<Vec<f64>> = (0..model.factors)
            .map(|k| (0..padded(n)).map(|i| if i < n { model.row(i)[k] } else { 0.0 }).collect())
            .collect();
        let (mut residual, mut errors) = (vec![0.0; padded(n)], vec![0.0; padded(n)]);
        for i in 0..n {
            let line = &mut residual[..padded(i + 1)];
            line.copy_from_slice(&dense.row(i)[..line.len()]);
            for (column, &loading) in columns.iter().zip(model.row(i)) {
                add_scaled(line, -loading, column);
            }
            model.specific[i] = line[i].max(0.0);
            line[i] -= model.specific[i];
            // Written so that NaN counts as an error.
            errors.iter_mut().zip(&*line).for_each(|(worst, entry)| {
                *worst = if entry.abs() <= *worst { *worst } else { entry.abs().min(f64::MAX) }
            });
        }
        errors.into_iter().fold(0.0, f64::max)
    }
);

/// Any covariance: as much diagonal as leaves the rest positive semi-definite, and that rest's leading part.
fn minorant(dense: &Dense) -> Split {
    let n = dense.matrix().nrows();
    let specific = removable_diagonal(dense.matrix()).unwrap_or_else(|| vec![0.0; n]);
    with_diagonal(dense, specific, n <= FULL_RANK_ASSETS)
}

/// A split for long proofs, with the diagonal that is worth most. None where it could be no better than the usual one.
pub(super) fn strongest(dense: &Dense, worth: &[f64], exact: bool, interrupt: Interrupt) -> Option<Split> {
    let (n, usual) = (worth.len(), split(dense));
    if usual.exact && n > FULL_RANK_ASSETS || n > MOST_FOR_THE_BEST_DIAGONAL {
        return None;
    }
    let start = usual.model.specific.iter().map(|specific| 0.5 * specific).collect();
    let specific = diagonal::largest(dense.matrix(), worth, start, interrupt);

    let specific = specific.or_else(|| (exact && !usual.exact).then(|| vec![0.0; n]))?;
    Some(with_diagonal(dense, specific, exact))
}

fn with_diagonal(dense: &Dense, specific: Vec<f64>, exact: bool) -> Split {
    let n = specific.len();
    let noise = if specific.iter().any(|&v| v > 0.0) { 0.0 } else { dense.noise };
    // Ω + noise·I is positive definite, so that is what is factored.
    let shifted: Vec<f64> = specific.iter().map(|specific| specific - noise).collect();
    let entry_error = ROUNDING * mean_variance(dense);
    let factors = if exact { n } else { LEADING_FACTORS };
    let loadings = leading_factors(dense, &shifted, factors, CLEAR_PIVOT * noise.max(entry_error));
    Split { model: FactorModel::new(loadings.view(), specific), entry_error, shift: noise, exact }
}

/// `t/(Ω⁻¹)_ii`, each asset's unhedgeable variance times the largest `t` that a Cholesky factorisation confirms.
fn removable_diagonal(covariance: ArrayView2<f64>) -> Option<Vec<f64>> {
    let inverse = inverse_from(&cholesky(covariance, |i| -NEARLY_SINGULAR * covariance[[i, i]]).ok()?);
    let n = covariance.nrows();
    let roots: Vec<f64> = (0..n).map(|i| inverse[(i, i)].sqrt().recip()).collect();
    // Power iteration for the largest eigenvalue of the inverse, scaled to a unit diagonal.
    let (mut vector, mut largest): (Vec<f64>, f64) = ((0..n).map(|i| ((i * i + 1) as f64).sin()).collect(), 1.0);
    for _ in 0..POWER_ITERATIONS {
        let length = dot(&vector, &vector).sqrt();
        let scaled: Vec<f64> = vector.iter().zip(&roots).map(|(x, root)| x * root / length).collect();
        vector = (0..n).map(|j| roots[j] * dot(inverse.col_as_slice(j), &scaled)).collect();
        largest = dot(&vector, &vector).sqrt();
    }
    let diagonal = |share: f64| roots.iter().map(|root| share / largest * root * root).collect::<Vec<f64>>();
    let leaves_it_definite = |diagonal: &Vec<f64>| cholesky(covariance, |i| -CONFIRMATION * diagonal[i]).is_ok();
    DIAGONAL_SHARES.map(diagonal).into_iter().find(leaves_it_definite)
}
