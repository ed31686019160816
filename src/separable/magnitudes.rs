//! The sizes that the proof's margins rest on, and the typical ones that make tolerances free of the user's units.

use super::piece::Asset;
use crate::numeric::stats::{deviation, mean, quantile};

/// Bounds that hold for every portfolio of the form.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Extremes {
    /// `‖d‖₁² ≤ (gross + ‖b‖₁)²`, where `gross` is the most that `Σ|w|` can be.
    pub active_sum_squared: f64,
    /// `‖d‖₂²`
    pub active_square: f64,
    /// No portfolio has a higher objective, so a bound above it proves that there is none.
    pub ceiling: f64,
}

/// Typical sizes.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Typical {
    /// Of all positions together, and of one.
    pub gross: f64,
    pub weight: f64,
    /// Of what alpha and costs make a unit of weight worth.
    pub price: f64,
    /// Of one asset.
    pub variance: f64,
}

/// What both are made from.
pub(super) struct Sizes<'a> {
    /// The most that `Σ|w|` can be.
    pub gross: f64,
    /// Whether no weight is negative.
    pub is_long_only: bool,
    pub benchmark: &'a [f64],
    pub variances: &'a [f64],
    pub assets: &'a [Asset],
    /// The objective without risk if nothing were held, and its charge for each trade.
    pub constant: f64,
    pub ticket: f64,
    /// The least variance that the objective is charged.
    pub least_variance: f64,
    /// About how many assets a portfolio holds.
    pub names: f64,
}

impl Sizes<'_> {
    /// `‖w − b‖₂² = ‖w‖² + ‖b‖² − 2·w'b`, and `‖w‖₂ ≤ gross`. The last term only helps if no weight is negative.
    ///
    /// The objective is at most `|constant| + tickets + gross·max |slope of an asset's cost| + ‖d‖₁²·max variance`. The
    /// ceiling is twice that, which no rounding or tolerance can bridge.
    pub fn extremes(&self) -> Extremes {
        let largest = |values: &[f64]| values.iter().fold(0.0, |largest: f64, value| largest.max(value.abs()));
        let benchmark_sum: f64 = self.benchmark.iter().map(|weight| weight.abs()).sum();
        let benchmark_length = self.benchmark.iter().map(|weight| weight * weight).sum::<f64>().sqrt();
        let crossing = if self.is_long_only { 0.0 } else { 2.0 * self.gross * benchmark_length };
        let active_sum_squared = (self.gross + benchmark_sum).powi(2);
        let of_others = |asset: &Asset| asset.borrow_fee + 1.5 * asset.impact * (asset.held.abs() + self.gross).sqrt();
        let steepest = largest(&self.each(|asset| asset.slope))
            + largest(&self.each(|asset| asset.charge))
            + largest(&self.each(of_others));
        let linear = self.constant.abs() + self.ticket * self.assets.len() as f64 + self.gross * steepest;
        let risk = active_sum_squared * largest(self.variances) + self.least_variance;
        Extremes {
            active_sum_squared,
            active_square: self.gross.powi(2) + benchmark_length.powi(2) + crossing,
            ceiling: 2.0 * (linear + risk) + f64::MIN_POSITIVE.max(1e-12),
        }
    }

    fn each(&self, value: impl Fn(&Asset) -> f64) -> Vec<f64> {
        self.assets.iter().map(value).collect()
    }

    pub fn typical(&self) -> Typical {
        /// A fund that may borrow without limit seldom holds more than this, and one that may hold nothing still needs a
        /// unit.
        const GROSS: (f64, f64) = (0.01, 3.0);
        let candidates = [quantile(self.variances, 0.5), mean(self.variances)];
        let gross = self.gross.clamp(GROSS.0, GROSS.1);
        let weight = gross / self.names;
        let per_unit =
            |asset: &Asset| asset.charge + asset.borrow_fee + asset.impact * weight.sqrt() + self.ticket / weight;
        Typical {
            gross,
            weight,
            price: deviation(&self.each(|asset| asset.slope)).max(0.0) + 0.5 * mean(&self.each(per_unit)),
            variance: candidates.into_iter().find(|variance| *variance > 0.0).unwrap_or(1.0),
        }
    }
}

impl Typical {
    /// About how many assets a portfolio holds.
    pub fn names(&self) -> f64 {
        self.gross / self.weight
    }

    /// The price per unit of weight that matters when variance has the weight `theta`.
    pub fn price_unit(&self, theta: f64) -> f64 {
        self.price + theta * self.variance * self.weight
    }

    /// The weight on variance at which it matters as much as alpha and costs.
    pub fn balance(&self) -> f64 {
        self.price / (self.variance * self.weight)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::random::Rng;

    #[test]
    fn no_portfolio_passes_the_extremes_and_a_single_name_nearly_reaches_them() {
        let mut rng = Rng::new(1);
        for (gross, is_long_only) in [(1.0, true), (1.6, false), (0.5, true)] {
            let benchmark = [0.9, 0.1, 0.0, 0.0];

            let sizes = Sizes {
                gross,
                is_long_only,
                benchmark: &benchmark,
                variances: &[0.1; 4],
                assets: &[],
                constant: 0.0,
                ticket: 0.0,
                least_variance: 0.0,
                names: 2.0,
            };
            let (extremes, mut largest) = (sizes.extremes(), 0.0_f64);
            for _ in 0..5000 {
                let sizes = [0; 4]
                    .map(|_| rng.uniform().powi(9) * if is_long_only || rng.uniform() < 0.5 { 1.0 } else { -1.0 });
                let total: f64 = sizes.iter().map(|size| size.abs()).sum();
                let active = || sizes.iter().zip(benchmark).map(|(size, b)| gross * size / total - b);
                assert!(active().map(f64::abs).sum::<f64>().powi(2) <= extremes.active_sum_squared + 1e-12);
                largest = largest.max(active().map(|d| d * d).sum());
            }
            assert!((0.98..=1.0 + 1e-12).contains(&(largest / extremes.active_square)), "{largest} {extremes:?}");
        }
    }
}
