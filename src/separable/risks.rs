//! The rows of the limits on risk. Each is convex in the weights, but no sum over single assets.

use super::row::{Row, Sum};
use crate::model::measure::placed::RiskLimit;
use crate::model::measure::plane::Plane;
use crate::model::problem::Problem;
use crate::numeric::stats::{deviation, mean};

/// A soft limit counts as a term of the objective if a portfolio of arbitrary names has this many times the risk allowed.
const FAR_BEYOND: f64 = 2.0;
/// Such a portfolio has at most about this many times the volatility of a good one, however small a soft limit is.
const EXCESS_VOLATILITY: f64 = 4.0;

/// The row is in the limit's own unit, and for a volatility in that of its variance.
pub(crate) struct RiskRow<'a> {
    pub row: usize,
    pub limit: &'a RiskLimit,
    /// A portfolio of arbitrary names, at which a solve takes its first tangent.
    pub first_guess: Vec<f64>,
    /// By about how much the row's slopes in the weights differ.
    pub slope: f64,
    /// If it is soft: the most that the row can be, and whether its price is always paid.
    pub largest: f64,
    pub is_a_term: bool,
}

/// Appends the rows.
pub(super) fn add_risks<'a>(problem: &'a Problem, names: f64, rows: &mut Vec<Row<'a>>) -> Vec<RiskRow<'a>> {
    let mandate = problem.mandate();
    let add = |limit: &'a RiskLimit| {
        let row = Row::open(Sum::Risk).at_most(Some(limit.most), &limit.key, mandate);
        let is_soft = row.is_soft();
        let first_guess = evenly_spread(problem.size(), names);
        let tangent = limit.tangent(&first_guess).unwrap_or_default();
        let value = tangent.at(&first_guess);
        let mut slope = typical_slope(&tangent);
        let mut largest = if is_soft { limit.largest(problem.gross(), mandate.may_short()) } else { 0.0 };
        if limit.is_a_volatility() {
            slope *= 2.0 * limit.most.max(value / EXCESS_VOLATILITY);
            largest *= largest;
        }
        rows.push(if limit.is_a_volatility() { row.squared() } else { row });
        let is_a_term = is_soft && value > FAR_BEYOND * limit.most;
        RiskRow { row: rows.len() - 1, limit, first_guess, slope, largest, is_a_term }
    };
    problem.limits().risks.iter().map(add).collect()
}

/// Equal weights in about so many names, but in at most every second, so that they are no benchmark.
fn evenly_spread(assets: usize, names: f64) -> Vec<f64> {
    let step = (assets / (names as usize).max(1)).max(2);
    let weight = 1.0 / assets.div_ceil(step) as f64;
    (0..assets).map(|asset| if asset.is_multiple_of(step) { weight } else { 0.0 }).collect()
}

fn typical_slope(tangent: &Plane) -> f64 {
    /// Slopes that hardly differ still move the row where the sum of the weights can change.
    const SHARE_OF_THE_MEAN: f64 = 0.1;
    let slope = deviation(&tangent.slopes).max(SHARE_OF_THE_MEAN * mean(&tangent.slopes).abs());
    if slope > 0.0 { slope } else { 1.0 }
}
