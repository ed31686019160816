//! A factor model's exposures as the user gave them, where most are 0.
//!
//! An asset is in one industry and one country out of many. Multiplying its exposures `B` by the root `L` of the factor
//! covariance, as `G = BL` does, fills them in. So the loops over all assets use `B`, and only vectors of the factors pass
//! through `L`: prices `u` on `G` are prices `z = Lu` on `B`.

use ndarray::{Array2, ArrayView2};

use super::curve::knots::ByAsset;
use crate::numeric::kernels::{add_scaled, dot};

/// With fewer factors, or a larger share of exposures that are not 0, the vector kernels on `G` are faster.
const FEWEST_FACTORS: usize = 40;
const MOST_FILLED: f64 = 0.3;
/// The least variance of a direction of the factors, as a share of the largest, at which `L⁻¹` still has digits enough.
const LEAST_VARIANCE: f64 = 1e-9;

#[derive(Debug, Clone)]
pub(crate) struct SparseFactors {
    /// Each asset's `(factor, exposure)`, in order.
    exposures: ByAsset<(usize, f64)>,
    /// `L` and `L⁻¹`, row by row.
    root: Vec<Vec<f64>>,
    inverse_root: Vec<Vec<f64>>,
    /// `(LL')⁻¹`
    pub precision: Array2<f64>,
}

fn rows(matrix: ArrayView2<f64>) -> Vec<Vec<f64>> {
    matrix.rows().into_iter().map(|row| row.to_vec()).collect()
}

/// `Mx`
#[inline(always)]
fn times(matrix: &[Vec<f64>], x: &[f64]) -> Vec<f64> {
    matrix.iter().map(|row| dot(row, x)).collect()
}

/// `M'x`
#[inline(always)]
fn transposed_times(matrix: &[Vec<f64>], x: &[f64]) -> Vec<f64> {
    let mut product = vec![0.0; matrix.len()];
    matrix.iter().zip(x).for_each(|(row, &entry)| add_scaled(&mut product, entry, row));
    product
}

impl SparseFactors {
    /// `root` has orthogonal columns, the longest first. None where this would not be faster, or `root` has no inverse.
    pub(super) fn new(exposures: ArrayView2<f64>, root: ArrayView2<f64>) -> Option<Self> {
        let factors = exposures.ncols();
        if factors < FEWEST_FACTORS || root.ncols() < factors {
            return None;
        }
        let filled = exposures.iter().filter(|&&exposure| exposure != 0.0).count() as f64 / exposures.len() as f64;
        let variances: Vec<f64> = root.columns().into_iter().map(|column| column.dot(&column)).collect();
        if filled > MOST_FILLED || variances[factors - 1] < LEAST_VARIANCE * variances[0] {
            return None;
        }
        let inverse_root = Array2::from_shape_fn((factors, factors), |(k, factor)| root[[factor, k]] / variances[k]);
        let exposures = ByAsset::new(exposures.nrows(), |asset, own| {
            own.extend(exposures.row(asset).iter().copied().enumerate().filter(|&(_, exposure)| exposure != 0.0));
        });
        let precision = inverse_root.t().dot(&inverse_root);
        Some(Self { exposures, root: rows(root), inverse_root: rows(inverse_root.view()), precision })
    }

    /// `B_i·z`
    #[inline(always)]
    pub fn price_of(&self, asset: usize, prices: &[f64]) -> f64 {
        self.exposures.of(asset).iter().map(|&(factor, exposure)| exposure * prices[factor]).sum()
    }

    /// `sum += weight·B_i`
    #[inline(always)]
    pub fn add_exposures(&self, sum: &mut [f64], weight: f64, asset: usize) {
        self.exposures.of(asset).iter().for_each(|&(factor, exposure)| sum[factor] += weight * exposure);
    }

    /// `z = Lu`
    #[inline(always)]
    pub fn own_prices(&self, prices: &[f64]) -> Vec<f64> {
        times(&self.root, prices)
    }

    /// `u = L⁻¹z`
    #[inline(always)]
    pub fn unit_prices(&self, own_prices: &[f64]) -> Vec<f64> {
        times(&self.inverse_root, own_prices)
    }

    /// `G'w` from `B'w`.
    #[inline(always)]
    pub fn unit_exposures(&self, own_exposures: &[f64]) -> Vec<f64> {
        transposed_times(&self.root, own_exposures)
    }

    /// `B'w` from `G'w`.
    #[inline(always)]
    pub fn own_exposures(&self, exposures: &[f64]) -> Vec<f64> {
        transposed_times(&self.inverse_root, exposures)
    }
}
