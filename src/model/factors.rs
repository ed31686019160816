//! A factor model as the solvers read it: `Ω = GG' + diag(specific)`, with uncorrelated factors of unit variance.
//!
//! `G = BL`, where `L` is a root of the factors' covariance. That product fills in the zeros of the exposures `B`. So where
//! there are many, the loops over assets use `B`, and only vectors of the factors pass through `L`: prices `u` on `G` are
//! prices `z = Lu` on `B`.

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

use ndarray::{Array2, ArrayView2, Axis};

use super::exposures::Exposures;
use crate::error::Result;
use crate::numeric::kernels::{add_scaled, dot, padded, vectorised};
use crate::numeric::matrix::eigen;

/// With fewer sparse columns than this, the kernels on `G` are as fast.
const FEWEST_SPARSE: usize = 16;
/// A direction of the factors with less than this share of the largest variance is rounding, and has no column in `L`.
const LEAST_VARIANCE: f64 = 1e-15;
/// The same where `L` is inverted, which must leave Newton's method a few digits.
const LEAST_INVERTED_VARIANCE: f64 = 1e-11;

#[derive(Debug, Clone)]
pub(crate) struct FactorModel {
    /// The columns of `G`, and their number with padding.
    pub factors: usize,
    pub width: usize,
    /// `B` if there is a `basis`, and otherwise `G`.
    pub exposures: Arc<Exposures>,
    pub basis: Option<Arc<Basis>>,
    pub specific: Vec<f64>,
}

/// What leads from the places of `B` to the columns of `G` and back.
#[derive(Debug)]
pub(crate) struct Basis {
    /// `L` and its pseudo-inverse, by padded rows.
    root: Exposures,
    inverse_root: Exposures,
    /// `(LL')⁻¹`, in which a direction without variance counts as having the least.
    pub precision: Array2<f64>,
    /// `G`, for the methods that ask for it.
    loadings: OnceLock<Exposures>,
}

fn padded_rows(matrix: ArrayView2<f64>) -> Exposures {
    let width = padded(matrix.ncols().max(1));
    let mut rows = vec![0.0; matrix.nrows() * width];
    for (row, own) in rows.chunks_exact_mut(width).zip(matrix.rows()) {
        row.iter_mut().zip(own).for_each(|(entry, value)| *entry = *value);
    }
    Exposures::of_rows(rows, width, matrix.ncols())
}

vectorised!(
    /// `Mx`, with 0 up to `length`.
    fn product(matrix: &Exposures, x: &[f64], length: usize) -> Vec<f64> {
        let mut product = vec![0.0; length];
        for (row, entry) in product[..matrix.assets()].iter_mut().enumerate() {
            *entry = matrix.price_of(row, x);
        }
        product
    }
);

impl FactorModel {
    /// From `G`.
    pub fn new(loadings: ArrayView2<f64>, specific: Vec<f64>) -> Self {
        Self::of_loadings(padded_rows(loadings), specific)
    }

    pub fn of_loadings(loadings: Exposures, specific: Vec<f64>) -> Self {
        let factors = loadings.full;
        Self { factors, width: loadings.padded_places(), exposures: loadings.into(), basis: None, specific }
    }

    /// From `B` and the factors' covariance, which may be singular.
    pub fn of_exposures(exposures: &Arc<Exposures>, covariance: ArrayView2<f64>, specific: Vec<f64>) -> Result<Self> {
        let (variances, directions) = eigen(covariance)?;
        let is_sparse = variances.len() >= exposures.full + FEWEST_SPARSE && variances[0] > 0.0;
        let share = if is_sparse { LEAST_INVERTED_VARIANCE } else { LEAST_VARIANCE };
        let least = variances.first().map_or(0.0, |largest| share * largest.abs());
        let factors = variances.iter().take_while(|&&variance| variance > least).count();
        let shape = (variances.len(), factors);
        let root = Array2::from_shape_fn(shape, |(factor, k)| directions[[factor, k]] * variances[k].sqrt());
        if !is_sparse {
            return Ok(Self::new(exposures.to_matrix().dot(&root).view(), specific));
        }
        let inverse_entry =
            |(k, place): (usize, usize)| directions[[exposures.factors()[place], k]] / variances[k].max(least).sqrt();
        let inverse_root = Array2::from_shape_fn(directions.dim(), inverse_entry);
        let basis = Basis {
            root: padded_rows(root.select(Axis(0), exposures.factors()).view()),
            inverse_root: padded_rows(inverse_root.slice(ndarray::s![..factors, ..])),
            precision: inverse_root.t().dot(&inverse_root),
            loadings: OnceLock::new(),
        };
        let width = padded(factors);
        Ok(Self { factors, width, exposures: exposures.clone(), basis: Some(basis.into()), specific })
    }

    /// The number of places in `exposures`.
    #[inline(always)]
    pub fn places(&self) -> usize {
        self.exposures.factors().len()
    }

    /// Row `i` of `G`, padded. A sparse model works all of them out at the first call.
    #[inline(always)]
    pub fn row(&self, i: usize) -> &[f64] {
        match &self.basis {
            None => self.exposures.row(i),
            Some(basis) => basis.loadings.get_or_init(|| self.expanded()).row(i),
        }
    }

    #[cold]
    fn expanded(&self) -> Exposures {
        let mut rows = vec![0.0; self.specific.len() * self.width];
        for (asset, row) in rows.chunks_exact_mut(self.width).enumerate() {
            self.add_unit_exposures(row, self.exposures.of(asset));
        }
        Exposures::of_rows(rows, self.width, self.factors)
    }

    /// Adds exposures by place to a padded vector of exposures on `G`.
    #[inline(always)]
    pub fn add_unit_exposures(&self, sum: &mut [f64], own: impl Iterator<Item = (usize, f64)>) {
        for (place, exposure) in own {
            match &self.basis {
                None => sum[place] += exposure,
                Some(basis) => add_scaled(sum, exposure, basis.root.row(place)),
            }
        }
    }

    /// `z = Lu`, padded.
    #[inline(always)]
    pub fn own_prices<'a>(&self, prices: &'a [f64]) -> Cow<'a, [f64]> {
        let length = self.exposures.padded_places();
        self.basis.as_ref().map_or(prices.into(), |basis| product(&basis.root, prices, length).into())
    }

    /// `u = L⁻¹z`. Both are padded.
    #[inline(always)]
    pub fn unit_prices<'a>(&self, own: &'a [f64]) -> Cow<'a, [f64]> {
        self.basis.as_ref().map_or(own.into(), |basis| product(&basis.inverse_root, own, self.width).into())
    }

    /// `G'w` from `B'w`, padded.
    #[inline(always)]
    pub fn unit_exposures<'a>(&self, own: &'a [f64]) -> Cow<'a, [f64]> {
        self.basis.as_ref().map_or(own.into(), |basis| basis.root.sum(&own[..self.places()]).into())
    }

    /// `B'w` from `G'w`, padded.
    #[inline(always)]
    pub fn own_exposures<'a>(&self, unit: &'a [f64]) -> Cow<'a, [f64]> {
        self.basis.as_ref().map_or(unit.into(), |basis| basis.inverse_root.sum(&unit[..self.factors]).into())
    }

    /// `G'x`, padded.
    pub fn exposure(&self, x: &[f64]) -> Vec<f64> {
        self.unit_exposures(&self.exposures.sum(x)).into_owned()
    }

    /// `Ωx`
    pub fn times(&self, x: &[f64]) -> Vec<f64> {
        let mut common = product(&self.exposures, &self.own_prices(&self.exposure(x)), x.len());
        common.iter_mut().zip(&self.specific).zip(x).for_each(|((sum, specific), x)| *sum += specific * x);
        common
    }

    pub fn variance(&self, x: &[f64]) -> f64 {
        let exposure = self.exposure(x);
        dot(&exposure, &exposure) + self.specific.iter().zip(x).map(|(v, x)| v * x * x).sum::<f64>()
    }

    /// The diagonal of Ω.
    pub fn variances(&self) -> Vec<f64> {
        let mut variances = match &self.basis {
            None => (0..self.specific.len()).map(|i| dot(self.row(i), self.row(i))).collect(),
            Some(basis) => common_variances(&self.exposures, &basis.root),
        };
        add_scaled(&mut variances, 1.0, &self.specific);
        variances
    }
}

vectorised!(
    /// `B_i·LL'·B_i'` for each asset. The sum runs over the full columns `f` and the sparse ones `s` as `ff + 2·sf + ss`.
    fn common_variances(exposures: &Exposures, root: &Exposures) -> Vec<f64> {
        let length = exposures.padded_places();
        let covariance: Vec<Vec<f64>> =
            (0..root.assets()).map(|place| product(root, root.row(place), length)).collect();
        let mut variances = Vec::with_capacity(exposures.assets());
        let mut pull = Vec::new();
        for asset in 0..exposures.assets() {
            let row = exposures.row(asset);
            let entries = exposures.entries(asset);
            pull.clear();
            pull.resize(row.len(), 0.0);
            for (line, &exposure) in covariance.iter().zip(&row[..exposures.full]) {
                add_scaled(&mut pull, exposure, line);
            }
            let mut of_sparse = 0.0;
            for &(place, exposure) in entries {
                add_scaled(&mut pull, 2.0 * exposure, &covariance[place]);
                of_sparse += exposure * entries.iter().map(|&(other, own)| own * covariance[place][other]).sum::<f64>();
            }
            variances.push((dot(row, &pull) + of_sparse).max(0.0));
        }
        variances
    }
);

#[cfg(test)]
mod tests {
    use ndarray::ArrayView1;

    use super::*;
    use crate::numeric::matrix::gram;
    use crate::numeric::random::Rng;

    #[test]
    fn a_sparse_model_has_the_products_of_its_covariance_even_if_that_is_singular() {
        let mut rng = Rng::new(2);
        for rank in [40, 27] {
            let exposure = |(i, k): (usize, usize)| if k % 10 == 9 { rng.normal() } else { f64::from(i % 30 == k) };
            let exposures = Array2::from_shape_fn((90, 30), exposure);
            let covariance = gram(Array2::from_shape_fn((rank, 30), |_| 0.03 * rng.normal()).view());
            let whole = exposures.dot(&covariance).dot(&exposures.t()) + 0.05 * Array2::<f64>::eye(90);
            let sparse = Arc::new(Exposures::of_matrix(exposures.view()));
            let model = FactorModel::of_exposures(&sparse, covariance.view(), vec![0.05; 90]).unwrap();
            assert!(model.basis.is_some() && model.factors == rank.min(30));

            let agree =
                |own: Vec<f64>, wanted: ArrayView1<f64>| own.iter().zip(wanted).all(|(a, b)| (a - b).abs() < 1e-11);
            let x: Vec<f64> = (0..90).map(|_| rng.normal()).collect();
            assert!(agree(model.times(&x), whole.dot(&ArrayView1::from(&x)).view()));
            assert!(agree(model.variances(), whole.diag()));
            assert!((dot(model.row(3), model.row(70)) - whole[[3, 70]]).abs() < 1e-12);
        }
    }
}
