//! Each asset's exposures to the factors, of which most may be 0.
//!
//! An asset is in one industry and one country out of many. So a column that is mostly 0 is kept by its entries, and the
//! others, such as styles, as padded rows for the kernels.

use ndarray::{Array2, ArrayView2};

use super::curve::knots::ByAsset;
use crate::numeric::kernels::{add_scaled, dot, padded, vectorised};

/// With a larger share of its exposures filled, a factor is faster in the padded rows.
const MOST_FILLED: f64 = 0.2;

/// `B`. The full columns come first, and a factor's *place* is its number in that order.
#[derive(Debug, Clone)]
pub(crate) struct Exposures {
    /// The factor at each place.
    factors: Vec<usize>,
    /// How many columns are full, and their rows.
    pub full: usize,
    width: usize,
    rows: Vec<f64>,
    /// Each asset's `(place, exposure)` in the other columns, in order; none if there are no such columns.
    entries: Option<ByAsset<(usize, f64)>>,
}

impl Exposures {
    /// From `(asset, factor, exposure)` in any order, each pair at most once. The others are 0.
    pub fn of_entries(
        (assets, factors): (usize, usize),
        entries: impl Iterator<Item = (usize, usize, f64)> + Clone,
    ) -> Self {
        let entries = entries.filter(|&(.., exposure)| exposure != 0.0);
        let mut counts = vec![0; factors];
        entries.clone().for_each(|(_, factor, _)| counts[factor] += 1);
        let is_full = |factor: &usize| counts[*factor] as f64 > MOST_FILLED * assets as f64;
        let (mut order, sparse): (Vec<usize>, Vec<usize>) = (0..factors).partition(is_full);
        let full = order.len();
        order.extend(sparse);
        let mut places = vec![0; factors];
        order.iter().enumerate().for_each(|(place, &factor)| places[factor] = place);

        let width = padded(full.max(1));
        let mut rows = vec![0.0; assets * width];
        let mut others = Vec::new();
        entries.for_each(|(asset, factor, exposure)| match places[factor] {
            place if place < full => rows[asset * width + place] = exposure,
            place => others.push((asset, (place, exposure))),
        });
        let entries = (full < factors).then(|| ByAsset::grouped(assets, others, |&(place, _)| place));
        Self { factors: order, full, width, rows, entries }
    }

    /// From a row for each asset.
    pub fn of_matrix(matrix: ArrayView2<f64>) -> Self {
        let entries = matrix.indexed_iter().map(|((asset, factor), &exposure)| (asset, factor, exposure));
        Self::of_entries(matrix.dim(), entries)
    }

    /// With every column full. Each of `rows` is padded to `width`.
    pub fn of_rows(rows: Vec<f64>, width: usize, factors: usize) -> Self {
        Self { factors: (0..factors).collect(), full: factors, width, rows, entries: None }
    }

    pub fn assets(&self) -> usize {
        self.rows.len() / self.width
    }

    /// The factor at each place.
    pub fn factors(&self) -> &[usize] {
        &self.factors
    }

    /// An asset's exposures in the full columns, padded.
    #[inline(always)]
    pub fn row(&self, asset: usize) -> &[f64] {
        &self.rows[asset * self.width..][..self.width]
    }

    /// Its `(place, exposure)` in the others.
    #[inline(always)]
    pub fn entries(&self, asset: usize) -> &[(usize, f64)] {
        self.entries.as_ref().map_or(&[], |entries| entries.of(asset))
    }

    /// Its `(place, exposure)` in both.
    #[inline(always)]
    pub fn of(&self, asset: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
        self.row(asset)[..self.full].iter().copied().enumerate().chain(self.entries(asset).iter().copied())
    }

    /// Every number that is kept.
    pub fn values(&self) -> impl Iterator<Item = f64> {
        let others = self.entries.iter().flat_map(ByAsset::all).map(|&(_, exposure)| exposure);
        self.rows.iter().copied().chain(others)
    }

    /// `B_i·prices`, with the prices by place and padded.
    #[inline(always)]
    pub fn price_of(&self, asset: usize, prices: &[f64]) -> f64 {
        let in_full = dot(self.row(asset), prices);
        self.entries(asset).iter().fold(in_full, |sum, &(place, exposure)| sum + exposure * prices[place])
    }

    /// `sum += weight·B_i`, with the sum by place and padded.
    #[inline(always)]
    pub fn add_to(&self, sum: &mut [f64], weight: f64, asset: usize) {
        add_scaled(&mut sum[..self.width], weight, self.row(asset));
        self.entries(asset).iter().for_each(|&(place, exposure)| sum[place] += weight * exposure);
    }

    /// The length of a vector by place, with its padding.
    pub fn padded_places(&self) -> usize {
        padded(self.factors.len()).max(self.width)
    }

    /// `B'x`, by place and padded.
    pub fn sum(&self, x: &[f64]) -> Vec<f64> {
        weighted_sum(self, x)
    }

    /// `B'x`, by factor.
    pub fn sum_by_factor(&self, x: &[f64]) -> Vec<f64> {
        let mut sums = vec![0.0; self.factors.len()];
        self.factors.iter().zip(self.sum(x)).for_each(|(&factor, sum)| sums[factor] = sum);
        sums
    }

    pub fn column(&self, factor: usize) -> Vec<f64> {
        let exposure = |asset: usize| self.of(asset).find(|&(place, _)| self.factors[place] == factor);
        (0..self.assets()).map(|asset| exposure(asset).map_or(0.0, |(_, exposure)| exposure)).collect()
    }

    /// A row for each asset and a column for each factor.
    pub fn to_matrix(&self) -> Array2<f64> {
        let mut matrix = Array2::zeros((self.assets(), self.factors.len()));
        for asset in 0..self.assets() {
            self.of(asset).for_each(|(place, exposure)| matrix[[asset, self.factors[place]]] = exposure);
        }
        matrix
    }
}

vectorised!(
    fn weighted_sum(exposures: &Exposures, x: &[f64]) -> Vec<f64> {
        let mut sum = vec![0.0; exposures.padded_places()];
        for (asset, &weight) in x.iter().enumerate() {
            if weight != 0.0 {
                exposures.add_to(&mut sum, weight, asset);
            }
        }
        sum
    }
);

#[cfg(test)]
mod tests {
    use ndarray::ArrayView1;

    use super::*;
    use crate::numeric::random::Rng;

    #[test]
    fn sparse_and_full_columns_give_back_the_matrix_and_its_products() {
        let mut rng = Rng::new(1);
        let exposure = |(asset, factor): (usize, usize)| match factor {
            3 | 11 => rng.normal(),
            _ => f64::from(asset % 14 == factor),
        };
        let matrix = Array2::from_shape_fn((60, 14), exposure);
        let exposures = Exposures::of_matrix(matrix.view());
        assert_eq!((exposures.full, &exposures.factors()[..3]), (2, &[3, 11, 0][..]));
        assert_eq!(exposures.to_matrix(), matrix);
        assert_eq!(exposures.column(5), matrix.column(5).to_vec());
        let weights: Vec<f64> = (0..60).map(|_| rng.normal()).collect();
        let wanted = ArrayView1::from(&weights).dot(&matrix);
        assert!(
            exposures.sum_by_factor(&weights).iter().zip(&wanted).all(|(own, wanted)| (own - wanted).abs() < 1e-12)
        );
    }
}
