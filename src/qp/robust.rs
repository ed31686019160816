//! Objectives for uncertain alpha.

use super::cone::Affine;
use super::formulation::{Formulation, PER_CENT};
use crate::error::{Result, bail};
use crate::model::range::Range;
use crate::model::scenarios::{MeanCvar, Scenarios, require_sizes};

impl Formulation<'_> {
    /// Rockafellar and Uryasev: `CVaR = min over t of t + Σ max(loss_s − t, 0) / ((1 − level)·S)`.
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
        let (threshold, positive) = (self.program.variable(price), Range::new(Some(0.0), None));
        for (alphas, benchmark_gain) in alphas.rows().into_iter().zip(scenarios.outcomes(problem.market().benchmark()))
        {
            let excess = self.program.variable(price / ((1.0 - level) * count));
            let gain = self.names.iter().enumerate().map(|(x, &i)| (x, alphas[i] / unit));
            self.program.require(&[], Affine::new([(excess, 1.0)], 0.0), positive);
            self.program.require(
                &[],
                Affine::new(gain.chain([(threshold, 1.0), (excess, 1.0)]), -PER_CENT * benchmark_gain / unit),
                positive,
            );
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
