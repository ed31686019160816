//! Active return by factor of the risk model.
//!
//! The factors' returns `f` are those of a regression of the assets' returns on their exposures `B`, weighted by the
//! reciprocals of the specific variances. The active weights `d` then earn `(B'd)_k·f_k` from factor `k`, and `d'(r − Bf)` is
//! specific.

use ndarray::{Array1, Array2};

use crate::error::Result;
use crate::model::problem::Problem;
use crate::model::risk::{Form, NamedFactors};
use crate::numeric::kernels::dot;
use crate::numeric::matrix::eigen;
use crate::numeric::stats::mean;

/// The parts that are no factor.
pub(crate) const SPECIFIC: &str = "(specific)";
const CASH: &str = "(cash)";
pub(crate) const COSTS: &str = "(costs)";
/// In the regression an asset has at least this share of the mean specific variance, so that none decides it alone.
const LEAST_SPECIFIC: f64 = 0.01;
/// A direction of the factors with less than this share of the largest is one that the exposures cannot tell apart.
const COLLINEAR: f64 = 1e-11;

/// One part of one date. The contributions of a date sum to `net − benchmark`.
#[derive(Debug, Clone)]
pub(crate) struct FactorRow {
    pub factor: String,
    /// Active. It and the return are NaN for a part that is no factor.
    pub exposure: f64,
    pub factor_return: f64,
    pub contribution: f64,
}

/// Where exposures are collinear, as industries are with the market, this gives the returns that are smallest in the
/// factors' own volatilities.
fn factor_returns(named: &NamedFactors, specific: &[f64], returns: &[f64]) -> Result<Vec<f64>> {
    let factors = named.exposures.factors();
    let volatilities = named.covariance.diag().mapv(f64::sqrt);
    let least = LEAST_SPECIFIC * mean(specific);
    let mut products = Array2::zeros((factors.len(), factors.len()));
    let mut moments = Array1::zeros(factors.len());
    let mut row = Vec::new();
    for (asset, (&variance, &realised)) in specific.iter().zip(returns).enumerate() {
        let weight = if least > 0.0 { variance.max(least).recip() } else { 1.0 };
        row.clear();
        row.extend(
            named
                .exposures
                .of(asset)
                .map(|(place, exposure)| (factors[place], exposure * volatilities[factors[place]])),
        );
        for &(factor, exposure) in &row {
            moments[factor] += weight * exposure * realised;
            row.iter().for_each(|&(other, own)| products[[factor, other]] += weight * exposure * own);
        }
    }
    let (sizes, directions) = eigen(products.view())?;
    let mut along: Array1<f64> = directions.t().dot(&moments);
    along
        .iter_mut()
        .zip(&sizes)
        .for_each(|(own, &size)| *own = if size > COLLINEAR * sizes[0] { *own / size } else { 0.0 });
    Ok((directions.dot(&along) * volatilities).to_vec())
}

/// None without a factor model, or without returns.
pub(super) fn factor_rows(problem: &Problem, weights: &[f64], returns: Option<&[f64]>) -> Result<Vec<FactorRow>> {
    let (Form::Factor { named, model }, Some(returns)) = (&problem.market().risk().form, returns) else {
        return Ok(Vec::new());
    };
    let active = problem.active_weights(weights);
    let exposures = named.exposures.sum_by_factor(&active);
    let of_factors = factor_returns(named, &model.specific, returns)?;
    let of_factor = |(k, name): (usize, &String)| FactorRow {
        factor: name.clone(),
        exposure: exposures[k],
        factor_return: of_factors[k],
        contribution: exposures[k] * of_factors[k],
    };
    let others = [
        Some((SPECIFIC, dot(&active, returns) - dot(&exposures, &of_factors))),
        (problem.mandate().cash_rate != 0.0).then(|| (CASH, problem.interest(weights))),
        Some((COSTS, -problem.trading_costs(weights))),
    ];
    let other = |(name, contribution): (&str, f64)| FactorRow {
        factor: name.into(),
        exposure: f64::NAN,
        factor_return: f64::NAN,
        contribution,
    };
    Ok(named.names.iter().enumerate().map(of_factor).chain(others.into_iter().flatten().map(other)).collect())
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;
    use crate::model::exposures::Exposures;

    #[test]
    fn known_factor_returns_are_found_and_collinear_ones_still_explain_every_return() {
        let fit = |exposures: &Array2<f64>, returns: &[f64]| {
            let count = exposures.ncols();
            let covariance = Array2::from_diag(&Array1::from_iter((1..=count).map(|k| 0.01 * k as f64)));
            let named = NamedFactors {
                names: vec![String::new(); count],
                exposures: Exposures::of_matrix(exposures.view()).into(),
                covariance,
            };
            Array1::from(factor_returns(&named, &[0.1, 0.2, 0.1, 0.4], returns).unwrap())
        };
        // Each industry's return is its members' mean, weighted by 1/variance.
        let industries = array![[1.0, 0.0], [1.0, 0.0], [0.0, 1.0], [0.0, 1.0]];
        let returns = [0.03, 0.06, -0.01, 0.04];
        let truth = array![0.04, 0.0];
        assert!((fit(&industries, &returns) - &truth).iter().all(|error| error.abs() < 1e-14));

        let with_the_market = array![[1.0, 0.0, 1.0], [1.0, 0.0, 1.0], [0.0, 1.0, 1.0], [0.0, 1.0, 1.0]];
        let explained = with_the_market.dot(&fit(&with_the_market, &returns));
        assert!((explained - industries.dot(&truth)).iter().all(|error| error.abs() < 1e-14));
    }
}
