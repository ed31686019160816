//! Each asset's loss in each scenario.

use ndarray::ArrayView2;

use crate::numeric::kernels::{add_scaled, vectorised};

/// A portfolio holds few of the assets and a tail few of the scenarios, so the table is kept both ways.
#[derive(Debug)]
pub(crate) struct Losses {
    pub scenarios: usize,
    assets: usize,
    by_scenario: Vec<f64>,
    by_asset: Vec<f64>,
    /// The largest size of a loss.
    pub largest: f64,
    /// How many of each asset's returns are missing, and count as 0.
    pub gaps: Vec<usize>,
}

vectorised!(
    /// `Σ x_k·line_k`
    fn combine(lines: &[f64], length: usize, x: &[f64]) -> Vec<f64> {
        /// So much of the sum stays in the first cache while the lines stream past.
        const STRETCH: usize = 2048;
        let mut sum = vec![0.0; length];
        for (start, stretch) in (0..).step_by(STRETCH).zip(sum.chunks_mut(STRETCH)) {
            for (line, &x) in lines.chunks_exact(length).zip(x).filter(|(_, x)| **x != 0.0) {
                add_scaled(stretch, x, &line[start..]);
            }
        }
        sum
    }
);

impl Losses {
    /// From a row of returns for each scenario, with NaN in the gaps.
    pub fn of_returns(returns: ArrayView2<f64>) -> Self {
        /// The table is turned so many scenarios at a time, which keeps both sides in the cache.
        const BLOCK: usize = 32;

        let (scenarios, assets) = returns.dim();
        let mut gaps = vec![0; assets];
        let mut largest = 0.0_f64;
        let mut by_scenario = Vec::with_capacity(returns.len());
        for row in returns.rows() {
            by_scenario.extend(row.iter().zip(&mut gaps).map(|(&value, gaps)| {
                *gaps += usize::from(value.is_nan());
                largest = largest.max(value.abs());
                if value.is_nan() { 0.0 } else { -value }
            }));
        }
        let mut by_asset = vec![0.0; returns.len()];
        for (first, block) in (0..).step_by(BLOCK).zip(by_scenario.chunks(BLOCK * assets)) {
            for (asset, line) in by_asset.chunks_exact_mut(scenarios).enumerate() {
                line[first..].iter_mut().zip(block.chunks_exact(assets)).for_each(|(loss, row)| *loss = row[asset]);
            }
        }
        Self { scenarios, assets, by_scenario, by_asset, largest, gaps }
    }

    /// The assets' losses in one scenario.
    #[inline(always)]
    pub fn in_scenario(&self, scenario: usize) -> &[f64] {
        &self.by_scenario[scenario * self.assets..][..self.assets]
    }

    /// A portfolio's loss in each scenario.
    pub fn of_portfolio(&self, weights: &[f64]) -> Vec<f64> {
        combine(&self.by_asset, self.scenarios, weights)
    }

    /// Each asset's sum of its losses, times the scenarios' shares.
    pub fn weighted(&self, shares: &[f64]) -> Vec<f64> {
        combine(&self.by_scenario, self.assets, shares)
    }
}
