//! Explains a portfolio: its limits and what they cost, where its risk comes from, and its largest bets.

use std::collections::BTreeMap;

use ndarray::Array1;
use serde::Serialize;

use crate::error::Result;
use crate::model::TOLERANCE;
use crate::model::market::Column;
use crate::model::problem::Problem;
use crate::optimize::{OptimizeOptions, best_effort};

/// The assets that are listed, for risk and for bets.
const LISTED: usize = 10;

/// A limit with less slack than this binds.
const BINDING: f64 = 1e-6;

/// One limit, measured. It is a [`Reading`](crate::Reading) as JSON gives it, or a position outside the universe.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct LimitLine {
    /// The mandate key, or the name of the user's limit.
    pub key: String,
    /// The group, or the asset nearest to the limit.
    pub subject: Option<String>,
    /// What the portfolio has.
    pub value: f64,
    /// The least allowed.
    pub lower: f64,
    /// The most allowed.
    pub upper: f64,
    /// The distance to the nearer bound; negative when beyond it.
    pub slack: f64,
    /// Whether the limit is met.
    pub holds: bool,
    /// How far it is exceeded, summed over its assets.
    pub excess: f64,
    /// What the objective charges per unit of that, if the limit is soft.
    pub price: Option<f64>,
    /// Their product; 0 for a hard limit.
    pub cost: f64,
    #[serde(skip)]
    pub(crate) is_count: bool,
}

/// What one limit costs.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct LimitCost {
    /// The mandate key, or the name of the user's limit.
    pub key: String,
    /// Whether it binds, or is broken, in the portfolio that is explained. Otherwise it binds only in the optimum.
    pub binds_here: bool,
    /// At the optimum: the fall of the objective per unit of loosening, summed over a band's groups.
    pub shadow_price: f64,
    /// The fall of the best objective found when the limit is dropped.
    pub cost: f64,
}

/// A part of the tracking error. The parts of one kind sum to all of it.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct RiskPart {
    /// The factor, sector or asset.
    pub name: String,
    /// The active weight, or the active exposure to a factor.
    pub active: f64,
    /// `d_i·(Ωd)_i` over the tracking error.
    pub tracking_error: f64,
}

/// A position that is far from the benchmark's.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Bet {
    /// The identifier.
    pub asset: String,
    /// Its name, if the data has one.
    pub name: String,
    /// Its weight in the portfolio.
    pub weight: f64,
    /// Its weight in the benchmark.
    pub benchmark_weight: f64,
    /// Its alpha.
    pub alpha: f64,
}

/// Why a portfolio is what it is.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Explanation {
    /// The date.
    pub date: String,
    /// Whether every hard limit holds.
    pub feasible: bool,
    /// The portfolio's objective.
    pub objective: f64,
    /// The best objective found under the same mandate, alpha and risk.
    pub optimum: Option<f64>,
    /// Which of `alpha` and `risk` are the script's own here, and not the data's.
    pub scripts_own: Vec<&'static str>,
    /// Ex ante.
    pub tracking_error: f64,
    /// Every limit.
    pub limits: Vec<LimitLine>,
    /// The limits that bind, the dearest first.
    pub costs: Vec<LimitCost>,
    /// Empty for a full covariance.
    pub risk_by_factor: Vec<RiskPart>,
    /// Empty without sectors.
    pub risk_by_sector: Vec<RiskPart>,
    /// The largest parts, and then all others as one.
    pub risk_by_asset: Vec<RiskPart>,
    /// Over the benchmark, and then under it.
    pub largest_bets: Vec<Bet>,
}

/// Explains the problem's own book. Cash up to the share `most_cash` is set aside first, and is given too.
pub fn audit(problem: &Problem, most_cash: f64) -> Result<(Explanation, f64)> {
    let held = problem.holdings().map_or_else(|| vec![0.0; problem.size()], <[f64]>::to_vec);
    let cash = 1.0 - held.iter().sum::<f64>() - problem.departed().iter().map(|(_, weight)| weight).sum::<f64>();
    let is_set_aside = problem.mandate().is_fully_invested() && cash.abs() > TOLERANCE && cash.abs() <= most_cash;
    let cash = if is_set_aside { cash } else { 0.0 };
    let weights: Vec<f64> = held.iter().map(|weight| weight / (1.0 - cash)).collect();
    // An audit has no trades, so the limits on them have nothing to judge.
    let mandate = super::lots::with_room_for_lots(problem, most_cash)?.mandate().without_limits_on_trades();
    let problem = problem.with_mandate(mandate)?.with_book(weights.clone(), 1.0 / (1.0 - cash))?;
    let mut explanation = explain(&problem, &weights);
    explanation.price_the_limits(&problem, &weights)?;
    for (asset, value) in problem.departed().iter().cloned() {
        let (key, subject) = ("universe".into(), Some(asset));
        explanation.limits.push(LimitLine {
            key,
            subject,
            value,
            lower: f64::NEG_INFINITY,
            upper: 0.0,
            slack: -value.abs(),
            holds: false,
            excess: value.abs(),
            price: None,
            cost: 0.0,
            is_count: false,
        });
        explanation.feasible = false;
    }
    Ok((explanation, cash))
}

/// All but what the limits cost, which takes several solves.
pub(crate) fn explain(problem: &Problem, weights: &[f64]) -> Explanation {
    let (market, check, active) = (problem.market(), problem.verdict(weights), problem.active_weights(weights));
    let tracking_error = problem.tracking_error(weights);
    let part = |name: &str, active: f64, variance: f64| RiskPart {
        name: name.into(),
        active,
        tracking_error: variance / tracking_error.max(1e-300),
    };
    let variances: Vec<f64> =
        market.risk().times(&active).iter().zip(&active).map(|(marginal, d)| marginal * d).collect();
    let labels = |column| market.columns.get(column).map(Column::labels).unwrap_or_default();

    let mut sectors: BTreeMap<String, [f64; 2]> = BTreeMap::new();
    for (i, sector) in labels("sector").into_iter().enumerate() {
        let sums = sectors.entry(sector).or_default();
        *sums = [sums[0] + active[i], sums[1] + variances[i]];
    }
    let mut risk_by_factor = Vec::new();
    if let Some(named) = market.risk().named_factors() {
        let exposures = Array1::from(named.exposures.sum_by_factor(&active));
        let common = &exposures * &named.covariance.dot(&exposures);
        risk_by_factor.extend(named.names.iter().enumerate().map(|(k, name)| part(name, exposures[k], common[k])));
        risk_by_factor.push(part("(specific)", f64::NAN, variances.iter().sum::<f64>() - common.sum()));
        risk_by_factor.sort_by(|a, b| b.tracking_error.total_cmp(&a.tracking_error));
    }
    let largest_first =
        |values: &[f64]| crate::numeric::stats::ascending(&values.iter().map(|value| -value.abs()).collect::<Vec<_>>());
    let (by_risk, names) = (largest_first(&variances), labels("name"));
    let (listed, rest) = by_risk.split_at(LISTED.min(by_risk.len()));
    let others = (!rest.is_empty())
        .then(|| part("(all others)", rest.iter().map(|&i| active[i]).sum(), rest.iter().map(|&i| variances[i]).sum()));
    let by_size = largest_first(&active);
    let side =
        |sign: f64| by_size.iter().copied().filter(|&i| sign * active[i] > 0.0).take(LISTED / 2).collect::<Vec<_>>();
    let bet = |i: usize| Bet {
        asset: market.assets()[i].clone(),
        name: names.get(i).cloned().unwrap_or_default(),
        weight: weights[i],
        benchmark_weight: market.benchmark()[i],
        alpha: market.alpha()[i],
    };
    let line = |r: &crate::model::check::Reading| LimitLine {
        key: r.key.clone(),
        subject: r.subject.clone(),
        value: r.value,
        lower: r.lower,
        upper: r.upper,
        slack: r.slack,
        holds: r.holds(),
        excess: r.excess,
        price: r.price,
        cost: r.cost(),
        is_count: r.is_count(),
    };
    Explanation {
        date: market.date().to_string(),
        feasible: check.feasible(),
        objective: problem.objective(weights),
        optimum: None,
        scripts_own: Vec::new(),
        tracking_error,
        limits: check.readings().iter().map(line).collect(),
        costs: Vec::new(),
        risk_by_factor,
        risk_by_sector: sectors.iter().map(|(sector, sums)| part(sector, sums[0], sums[1])).collect(),
        risk_by_asset: listed
            .iter()
            .map(|&i| part(&market.assets()[i], active[i], variances[i]))
            .chain(others)
            .collect(),
        largest_bets: [side(1.0), side(-1.0)].concat().into_iter().map(bet).collect(),
    }
}

impl Explanation {
    /// `target` is the portfolio before any rounding, on which limits still bind exactly.
    pub(super) fn price_the_limits(&mut self, problem: &Problem, target: &[f64]) -> Result<()> {
        (self.optimum, self.costs) = limit_costs(problem, target)?;
        Ok(())
    }
}

/// Optimises once under the mandate, and once more without each limit that binds.
fn limit_costs(problem: &Problem, weights: &[f64]) -> Result<(Option<f64>, Vec<LimitCost>)> {
    let from = |start: &[f64]| OptimizeOptions { effort: 4, start: Some(start.to_vec()), ..OptimizeOptions::default() };
    let (best, check, mut costs) = (best_effort(problem, &from(weights)), problem.check(weights), Vec::new());
    for key in problem.mandate().hard_limits() {
        let binds_here = check.tightest(&key).is_some_and(|reading| reading.slack < BINDING);
        let shadow_price =
            best.shadow_prices.iter().filter(|price| price.key == key).fold(0.0, |sum, price| sum + price.price);
        if binds_here || shadow_price > 0.0 {
            let freed = problem.with_mandate(problem.mandate().loosened(&key, f64::INFINITY))?;
            let cost = best.weights.as_deref().map_or(f64::NAN, |start| {
                let gain = best.objective - best_effort(&freed, &from(start)).objective;
                if gain > 1e-8 * problem.scale(start) { gain } else { 0.0 }
            });
            costs.push(LimitCost {
                key,
                binds_here,
                shadow_price: if best.weights.is_some() { shadow_price } else { f64::NAN },
                cost,
            });
        }
    }
    costs.sort_by(|a, b| b.cost.total_cmp(&a.cost));
    Ok((best.weights.map(|_| best.objective), costs))
}
