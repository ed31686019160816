//! Black and Litterman's blend of views with the returns that the benchmark implies.

use crate::error::{Result, bail};
use crate::model::problem::Problem;
use crate::numeric::conjugate;

/// A belief about the annual return of an asset, or of a portfolio such as one asset less another.
#[derive(Debug, Clone, PartialEq)]
pub struct View {
    weights: Vec<(usize, f64)>,
    expected: f64,
    confidence: f64,
}

impl View {
    /// These assets at these weights will return `expected`. The `confidence` runs from 0, which changes nothing, to 1.
    pub fn new(weights: Vec<(usize, f64)>, expected: f64, confidence: f64) -> Result<Self> {
        if !(0.0..=1.0).contains(&confidence) {
            bail!("a view's confidence is {confidence}; give a fraction from 0 to 1");
        }
        if !expected.is_finite() || weights.iter().any(|(_, weight)| !weight.is_finite()) {
            bail!("a view's return and weights must be finite numbers");
        }
        Ok(Self { weights, expected, confidence })
    }

    fn of(&self, values: &[f64]) -> f64 {
        self.weights.iter().map(|&(asset, weight)| weight * values[asset]).sum()
    }

    fn add_to(&self, sum: &mut [f64], amount: f64) {
        self.weights.iter().for_each(|&(asset, weight)| sum[asset] += amount * weight);
    }
}

/// The annual alpha that these views make: the blended returns less the implied ones, `π = risk_aversion·Ω·benchmark`.
///
/// With the views' portfolios `P` and returns `q` that is `ΩP'(PΩP' + U)⁻¹(q − Pπ)`. As in Idzorek (2005), a view's
/// uncertainty in `U` is `(1 − confidence)/confidence` times its portfolio's variance, so a lone view moves its return by the
/// share `confidence`.
pub fn black_litterman(problem: &Problem, views: &[View], risk_aversion: f64) -> Result<Vec<f64>> {
    let market = problem.market();
    if !market.columns.contains_key("benchmark_weight") {
        bail!(
            "Black-Litterman starts from the returns that a benchmark implies, and there is none; add `benchmark_weight`"
        );
    }
    if !(risk_aversion > 0.0 && risk_aversion.is_finite()) {
        bail!("the risk aversion is {risk_aversion}; give a number above 0, such as 2.5");
    }
    if let Some((asset, _)) = views.iter().flat_map(|view| &view.weights).find(|(asset, _)| *asset >= problem.size()) {
        bail!("asset number {asset} is outside the universe of {}", problem.size());
    }
    let views: Vec<&View> = views.iter().filter(|view| view.confidence > 0.0).collect();
    let risk = market.risk();
    let variances = risk.asset_variances();
    let variance = |view: &View| match view.weights[..] {
        [(asset, weight)] => weight * weight * variances[asset],
        _ => {
            let mut portfolio = vec![0.0; problem.size()];
            view.add_to(&mut portfolio, 1.0);
            risk.variance(&portfolio)
        }
    };
    let diagonal: Vec<f64> = views.iter().map(|view| variance(view) / view.confidence).collect();
    let alpha_of = |amounts: &[f64]| {
        let mut portfolio = vec![0.0; problem.size()];
        views.iter().zip(amounts).for_each(|(view, &amount)| view.add_to(&mut portfolio, amount));
        risk.times(&portfolio)
    };
    let times = |amounts: &[f64]| {
        let alpha = alpha_of(amounts);
        let entry = |(k, view): (usize, &&View)| view.of(&alpha) + (1.0 - view.confidence) * diagonal[k] * amounts[k];
        views.iter().enumerate().map(entry).collect()
    };
    let pull = risk.times(market.benchmark());
    let surprises: Vec<f64> = views.iter().map(|view| view.expected - risk_aversion * view.of(&pull)).collect();
    match conjugate::solve(times, &diagonal, &surprises).filter(|_| diagonal.iter().all(|&own| own > 0.0)) {
        Some(amounts) => Ok(alpha_of(&amounts)),
        None => bail!("a view has no risk, or certain views contradict each other; drop it, or lower their confidence"),
    }
}
