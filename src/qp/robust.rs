//! Objectives for uncertain alpha.

use super::cone::Affine;
use super::formulation::{Formulation, PER_CENT};
use crate::error::{Result, bail};

use crate::model::scenarios::{MeanCvar, Scenarios, require_sizes};

impl Formulation<'_> {
    /// The reward becomes a blend of its mean and its tail over the scenarios.
    pub(super) fn add_scenarios(&mut self, scenarios: &Scenarios, blend: MeanCvar) -> Result<()> {
        let (MeanCvar { level, weight }, alphas, problem) = (blend.validate()?, scenarios.alphas(), self.form.judge());
        if alphas.ncols() != problem.size() {
            bail!("the scenarios cover {} assets, but the universe has {}", alphas.ncols(), problem.size());
        }
        // Losses are measured in typical alphas, so that their rows are as well scaled as the weights'.
        let unit = (alphas.iter().map(|alpha| alpha * alpha).sum::<f64>() / alphas.len() as f64).sqrt().max(1e-300);
        let (lambda, count) = (problem.mandate().lambda, alphas.nrows() as f64);
        for (x, &i) in self.names.iter().enumerate() {
            let mean_reward = lambda * (1.0 - weight) * alphas.column(i).sum() / count;
            self.program.add_cost(x, (-self.form.assets[i].slope - mean_reward) / PER_CENT);
        }
        let price = lambda * weight * unit / PER_CENT;
        if price == 0.0 {
            return Ok(());
        }
        let loss = |(alphas, benchmark_gain): (ndarray::ArrayView1<f64>, f64)| {
            Affine::new(
                self.names.iter().enumerate().map(|(x, &i)| (x, -alphas[i] / unit)),
                PER_CENT * benchmark_gain / unit,
            )
        };
        let losses =
            alphas.rows().into_iter().zip(scenarios.outcomes(problem.market().benchmark())).map(loss).collect();
        for (variable, share) in self.tail_mean(losses, ((1.0 - level) * count).recip()).terms {
            self.program.add_cost(variable, price * share);
        }
        Ok(())
    }

    /// The worst alpha in a box costs `lambda·Σ width_i·|d_i|`.
    pub(super) fn add_alpha_box(&mut self, widths: &[f64]) -> Result<()> {
        require_sizes(self.form.judge(), "the width of the box", widths)?;
        let lambda = self.form.judge().mandate().lambda;
        for (x, &i) in self.names.iter().enumerate().filter(|&(_, &i)| widths[i] * lambda > 0.0) {
            let size = self.program.distance(x, PER_CENT * self.form.benchmark()[i], self.form.has_shorts);
            self.program.add_cost(size, lambda * widths[i] / PER_CENT);
        }
        Ok(())
    }
}
