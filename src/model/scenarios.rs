//! Uncertain alpha: equally likely scenarios, and the worst case in a box.

use ndarray::{Array1, Array2, ArrayView1, Axis};

use super::problem::Problem;
use crate::error::{Result, bail};
use crate::numeric::random::Rng;
use crate::numeric::stats::ascending;

/// The most values (scenarios × assets) that are drawn.
const MOST_VALUES: usize = 20_000_000;

/// Equally likely alphas: a row per scenario and a column per asset.
#[derive(Debug, Clone, PartialEq)]
pub struct Scenarios(Array2<f64>);

/// A blend of mean and tail: `(1 − weight)·mean + weight·(mean of the worst 1 − level of the scenarios)`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct MeanCvar {
    /// The confidence level, from 0 to under 1.
    pub level: f64,
    /// The weight on the tail, from 0 to 1.
    pub weight: f64,
}

impl MeanCvar {
    pub(crate) fn validate(self) -> Result<Self> {
        if !(0.0..1.0).contains(&self.level) || !(0.0..=1.0).contains(&self.weight) {
            bail!(
                "CVaR needs a `level` from 0 to under 1 and a `weight` from 0 to 1, not {} and {}",
                self.level,
                self.weight
            );
        }
        Ok(self)
    }
}

pub(crate) fn require_sizes(problem: &Problem, what: &str, sizes: &[f64]) -> Result<()> {
    problem.require_finite(what, sizes)?;
    match sizes.iter().position(|&size| size < 0.0) {
        Some(i) => bail!("{what} is negative for asset {}; give 0 or more", problem.market().assets()[i]),
        None => Ok(()),
    }
}

impl Scenarios {
    /// The caller's own scenarios.
    pub fn new(alphas: Array2<f64>) -> Result<Self> {
        if alphas.is_empty() || alphas.iter().any(|alpha| !alpha.is_finite()) {
            bail!("scenarios must be at least one row of finite numbers; fill any gaps");
        }
        Ok(Self(alphas))
    }

    /// Draws noise, and centres it so that the scenarios' mean is exactly the problem's alpha.
    fn around_alpha(problem: &Problem, count: usize, mut draw: impl FnMut(&mut [f64])) -> Result<Self> {
        if count < 2 || count.saturating_mul(problem.size()) > MOST_VALUES {
            bail!("give from 2 to {} scenarios, not {count}", MOST_VALUES / problem.size());
        }
        let mut noise = Array2::zeros((count, problem.size()));
        noise.rows_mut().into_iter().filter_map(|row| row.into_slice()).for_each(&mut draw);
        let shift = &ArrayView1::from(problem.market().alpha()) - noise.sum_axis(Axis(0)) / count as f64;
        Self::new(noise + shift)
    }

    /// Alpha plus independent normal errors with these standard deviations.
    pub fn from_errors(problem: &Problem, errors: &[f64], count: usize, rng: &mut Rng) -> Result<Self> {
        require_sizes(problem, "the standard error", errors)?;
        Self::around_alpha(problem, count, |row| {
            row.iter_mut().zip(errors).for_each(|(noise, error)| *noise = error * rng.normal())
        })
    }

    /// Alpha plus the sum of `horizon` rows drawn from the last `periods` rows of past returns. A gap counts as the
    /// mean of its row.
    pub fn bootstrap(problem: &Problem, periods: usize, horizon: usize, count: usize, rng: &mut Rng) -> Result<Self> {
        let mut returns = problem.market().history()?.window(periods)?;
        if returns.nrows() < 2 || !(1..=1000).contains(&horizon) {
            bail!(
                "a bootstrap needs at least 2 past returns and a `horizon` from 1 to 1000, not {} and {horizon}",
                returns.nrows()
            );
        }
        for mut row in returns.rows_mut() {
            let known = crate::numeric::stats::known(&row.to_vec());
            let mean = known.iter().sum::<f64>() / known.len().max(1) as f64;
            row.mapv_inplace(|r| if r.is_nan() { mean } else { r });
        }
        Self::around_alpha(problem, count, |row| {
            (0..horizon).for_each(|_| {
                row.iter_mut().zip(returns.row(rng.below(returns.nrows()))).for_each(|(sum, r)| *sum += r)
            });
        })
    }

    /// The alphas.
    pub fn alphas(&self) -> &Array2<f64> {
        &self.0
    }

    /// `α_s'd` for each scenario.
    pub fn outcomes(&self, active: &[f64]) -> Vec<f64> {
        self.0.dot(&ArrayView1::from(active)).to_vec()
    }

    /// The alpha whose product with `active` is the blend: the scenarios' mean, tilted to those worst for it.
    pub fn blended_alpha(&self, active: &[f64], blend: MeanCvar) -> Result<Vec<f64>> {
        let (MeanCvar { level, weight }, count) = (blend.validate()?, self.0.nrows() as f64);
        let (mut chances, tail) = (Array1::from_elem(self.0.nrows(), (1.0 - weight) / count), (1.0 - level) * count);
        for (rank, scenario) in ascending(&self.outcomes(active)).into_iter().enumerate() {
            chances[scenario] += weight * (tail - rank as f64).clamp(0.0, 1.0) / tail;
        }
        Ok(chances.dot(&self.0).to_vec())
    }
}

/// The alpha within `α ± widths` that is worst for `weights`: `α − widths·sign(d)`.
pub fn worst_case_alpha(problem: &Problem, weights: &[f64], widths: &[f64]) -> Result<Vec<f64>> {
    require_sizes(problem, "the width of the box", widths)?;
    let against = |((alpha, width), active): ((&f64, &f64), f64)| {
        if active == 0.0 { *alpha } else { alpha - width.copysign(active) }
    };
    Ok(problem.market().alpha().iter().zip(widths).zip(problem.active_weights(weights)).map(against).collect())
}
