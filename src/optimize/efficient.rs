//! The efficient frontier under a whole mandate.
//!
//! Each point is the most return under a cap on risk. A sweep of `lambda` would skip the stretches where the frontier is
//! not concave, which counts of names make.

use super::answer::{OptimizeOptions, Optimum};
use super::explain::conflict;
use super::goal::Goal;
use super::settings::frontier;
use super::solve::solve;
use crate::error::{Error, ErrorKind, Result, bail};
use crate::model::TOLERANCE;
use crate::model::measure::placed::RiskLimit;
use crate::model::problem::Problem;
use crate::model::range::Range;
use crate::numeric::stats::{deviation, mean};

/// The best portfolio under one cap on risk.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct FrontierPoint {
    /// The cap on the risk: the tracking error, or that of the chosen limit.
    pub risk_cap: f64,
    /// The portfolio's own such risk.
    pub risk: f64,
    /// The portfolio.
    pub weights: Vec<f64>,
    /// Its tracking error.
    pub tracking_error: f64,
    /// `α'd`, in alpha's own unit.
    pub expected_return: f64,
    /// That less the objective's charges, over `lambda`. It is what the point makes largest.
    pub net_return: f64,
    /// How much more net return any portfolio under the cap can have, as a share of `|α'd|` plus the charges.
    pub gap: f64,
    /// The most net return under the cap and the mandate's convex limits alone; NaN if none was found.
    pub convex_return: f64,
}

/// A copy whose optimum has the most return, net of the objective's charges, at a tracking error of at most `risk`.
/// Without `risk` the mandate's own cap holds.
pub fn for_most_return(problem: &Problem, risk: Option<f64>) -> Result<Problem> {
    let market = problem.market();
    let mut mandate = problem.mandate().clone();
    let spread = deviation(market.alpha());
    if spread.is_nan() || spread == 0.0 {
        bail!("every asset has the same alpha, so there is no return to trade for risk; give the data an alpha");
    }
    mandate.lambda = if mandate.lambda > 0.0 { mandate.lambda } else { 1.0 };
    mandate.risk_weight = 1.0;
    if risk.is_some() {
        mandate.max_tracking_error = risk;
        mandate.set_soft("max_tracking_error", None)?;
    }
    let factor = frontier::GREED * mean(&market.risk().asset_variances()) / (mandate.lambda * spread);
    problem.with_mandate(mandate.with_appetite(factor.max(1.0)))
}

/// The risk that a frontier runs along.
#[derive(Clone, Copy)]
enum Axis<'a> {
    TrackingError,
    /// That of this limit.
    Limit(&'a str),
}

impl Axis<'_> {
    fn risk(self, problem: &Problem, weights: &[f64]) -> f64 {
        match self {
            Self::TrackingError => problem.tracking_error(weights),
            Self::Limit(name) => placed(problem, name).map_or(f64::NAN, |limit| limit.value(weights)),
        }
    }

    /// What the mandate itself allows.
    fn range(self, problem: &Problem) -> Range {
        let mandate = problem.mandate();
        match self {
            Self::TrackingError => Range::new(mandate.min_tracking_error.or(Some(0.0)), mandate.max_tracking_error),
            Self::Limit(name) => Range::new(None, mandate.if_hard(name, placed(problem, name).map(|limit| limit.most))),
        }
    }

    /// The problem of the most return under a hard cap, or else under the mandate's own.
    fn boldest(self, problem: &Problem, cap: Option<f64>) -> Result<Problem> {
        let Self::Limit(name) = self else { return for_most_return(problem, cap) };
        let mut mandate = for_most_return(problem, None)?.mandate().clone();
        mandate.risk_weight = 0.0;
        match cap {
            Some(cap) => mandate.move_risk_limit(name, cap, None),
            None if mandate.is_soft(name) => mandate.set_soft(name, Some(0.0))?,
            None => {}
        }
        problem.with_mandate(mandate)
    }

    /// The problem of the least risk, given that some portfolio has `known`.
    fn calmest(self, problem: &Problem, known: f64) -> Result<Problem> {
        let mut mandate = problem.mandate().with_appetite(0.0);
        match self {
            Self::TrackingError => (mandate.risk_weight, mandate.min_tracking_error) = (1.0, None),
            Self::Limit(name) => {
                let is_a_volatility = placed(problem, name).is_some_and(RiskLimit::is_a_volatility);
                let out_of_reach = if is_a_volatility {
                    (frontier::SMALL_VOLATILITY * known).max(TOLERANCE)
                } else {
                    known - 2.0 * known.abs()
                };
                mandate.risk_weight = 0.0;
                mandate.move_risk_limit(name, out_of_reach, Some(1.0));
            }
        }
        problem.with_mandate(mandate)
    }
}

fn placed<'a>(problem: &'a Problem, name: &str) -> Option<&'a RiskLimit> {
    problem.limits().risks.iter().find(|limit| limit.key == name)
}

/// `points` portfolios, at caps evenly spaced from the least tracking error that the mandate allows to that of its most
/// return. There are fewer if those are the same, or the search is stopped. A mandate that cannot be met is an error.
pub fn frontier(problem: &Problem, points: usize, options: &OptimizeOptions) -> Result<Vec<FrontierPoint>> {
    frontier_along(problem, None, points, options)
}

/// The same along the risk of the limit of this name, if one is given. A hard limit also ends the frontier.
pub fn frontier_along(
    problem: &Problem,
    limit: Option<&str>,
    points: usize,
    options: &OptimizeOptions,
) -> Result<Vec<FrontierPoint>> {
    if let Some(name) = limit.filter(|name| placed(problem, name).is_none()) {
        let known: Vec<&str> = problem.limits().risks.iter().map(|limit| limit.key.as_str()).collect();
        let fault = format!(
            "`{name}` is no limit on risk of the mandate, which has {known:?}; add [limits.{name}] with `risk` and `max`"
        );
        return Err(Error::new(fault).of_kind(ErrorKind::Mandate));
    }
    let found = trace(problem, limit.map_or(Axis::TrackingError, Axis::Limit), points, options);
    problem.require_working_functions()?;
    found
}

fn trace(problem: &Problem, axis: Axis, points: usize, options: &OptimizeOptions) -> Result<Vec<FrontierPoint>> {
    let mut top = solve(&axis.boldest(problem, None)?, options, Goal::Best);
    let Some(top_weights) = top.weights.clone() else {
        if !options.interrupt().is_due() {
            conflict::explain(problem, options, &mut top)?;
        }
        return Err(Error::new(top.trouble().unwrap_or_default()).of_kind(ErrorKind::Mandate));
    };
    let top_risk = axis.risk(problem, &top_weights);
    let calmest = solve(
        &axis.calmest(problem, top_risk)?,
        &OptimizeOptions { start: top.weights, ..options.clone() },
        Goal::Best,
    );
    let mut start = calmest.weights.unwrap_or(top_weights.clone());

    let Range { lower: floor, upper: ceiling } = axis.range(problem);
    let highest = top_risk.min(ceiling);
    let least_risk = axis.risk(problem, &start);
    let lowest = (least_risk * (1.0 + frontier::ROOM.copysign(least_risk))).min(highest).max(floor);
    let points = if highest > lowest { points } else { points.min(1) };
    let mut found: Vec<FrontierPoint> = Vec::new();
    for step in (0..points).take_while(|_| !options.interrupt().is_due()) {
        let is_last = step + 1 == points;
        let cap =
            if is_last { highest.max(floor) } else { lowest + (highest - lowest) * step as f64 / (points - 1) as f64 };
        let capped = axis.boldest(problem, Some(cap))?;
        // The last point's portfolio keeps this cap too, so the frontier never falls.
        let first =
            if is_last && capped.objective(&top_weights) < capped.objective(&start) { &top_weights } else { &start };
        let best = solve(&capped, &OptimizeOptions { start: Some(first.clone()), ..options.clone() }, Goal::Best);
        found.extend(FrontierPoint::new(&capped, axis, cap, &best, options)?);
        start = best.weights.unwrap_or(start);
    }
    Ok(found)
}

/// `α'd` less the charges, in alpha's unit.
fn net_return(capped: &Problem, weights: &[f64]) -> f64 {
    -capped.objective_without_risk(weights) / capped.mandate().lambda
}

impl FrontierPoint {
    /// Any portfolio under the cap has `variance − lambda·net ≥ bound`, so `net ≤ (cap² − bound)/lambda`. Along a
    /// limit, variance has no weight.
    fn new(capped: &Problem, axis: Axis, cap: f64, best: &Optimum, options: &OptimizeOptions) -> Result<Option<Self>> {
        let Some(weights) = best.weights.clone() else { return Ok(None) };
        let lambda = capped.mandate().lambda;
        let expected_return = capped.reward(&weights) / lambda;
        let net = net_return(capped, &weights);
        let room = (capped.mandate().risk_weight * cap * cap - best.lower_bound) / lambda - net;
        let convex = capped.with_mandate(capped.mandate().convex())?;
        let relaxed = solve(&convex, &OptimizeOptions { start: best.weights.clone(), ..options.clone() }, Goal::Best);
        Ok(Some(Self {
            risk_cap: cap,
            risk: axis.risk(capped, &weights),
            tracking_error: capped.tracking_error(&weights),
            gap: if room > 0.0 { room / (expected_return.abs() + expected_return - net) } else { 0.0 },
            convex_return: relaxed.weights.map_or(f64::NAN, |weights| net_return(&convex, &weights)),
            net_return: net,
            expected_return,
            weights,
        }))
    }
}
