//! Small problems with limits on risk, and their optima by a search that reads nothing but the check.

use ndarray::Array2;

use super::cases::{Case, Traits, covariance, maybe, random_book};
use super::oracle::Portfolio;
use crate::model::check::Reading;
use crate::model::custom::{Basis, Limit};
use crate::model::mandate::Mandate;
use crate::model::market::Market;
use crate::model::measure::statement::RiskMeasure;
use crate::model::problem::Problem;
use crate::model::risk::Risk;
use crate::numeric::random::Rng;

/// Each step of a golden section keeps this share of the interval, so that all of them leave 1e-8 of it.
const GOLDEN: f64 = 0.618_033_988_749_895;
const STEPS: usize = 38;
/// Above any limit's shadow price, so that the least merit keeps the limits where that can be done.
const PRICE_OF_A_BREACH: f64 = 100.0;

fn random_measure(rng: &mut Rng, market: &Market) -> RiskMeasure {
    let assets = market.assets().to_vec();
    let shocks: Vec<f64> = (0..5 + rng.below(40)).map(|_| rng.normal()).collect();
    let returns =
        Array2::from_shape_fn((shocks.len(), assets.len()), |(row, _)| 0.02 * shocks[row] + 0.03 * rng.normal());
    let level = [0.0, 0.5, 0.75, 0.83, 0.99][rng.below(5)];
    let second = Traits::plain(assets.len()).market(rng).risk().clone();
    let on_returns = |measure: RiskMeasure| measure.scenarios(returns.clone(), assets.clone()).unwrap();
    match rng.below(9) {
        0 => RiskMeasure::volatility(),
        1 => RiskMeasure::volatility_under(second, assets),
        2 => RiskMeasure::volatility_under(Risk::dense(covariance(&second), &assets).unwrap(), assets),
        3 | 4 => on_returns(RiskMeasure::cvar(level)),
        5 => on_returns(RiskMeasure::worst_loss()),
        6 => on_returns(RiskMeasure::semideviation()),
        7 => on_returns(RiskMeasure::drawdown(level)),
        // The entropic risk, `ln(mean of exp(30·loss))/30`.
        _ => RiskMeasure::function(move |_, weights| {
            let tilts = returns.dot(&ndarray::aview1(weights)).mapv(|gain| (-30.0 * gain).exp());
            let slopes = -tilts.dot(&returns) / tilts.sum();
            Ok(((tilts.sum() / tilts.len() as f64).ln() / 30.0, slopes.to_vec()))
        }),
    }
}

/// Four to six assets of which up to three are held, under one or two limits on risk that are hard or soft.
fn case(seed: u32) -> Case {
    let rng = &mut Rng::new(seed);
    let size = 4 + rng.below(3);
    let market = Traits::plain(size).market(rng);
    let mut mandate = Mandate::unlimited();
    mandate.max_names = Some((2 + rng.below(2)) as f64);
    mandate.min_weight = Some(0.02 + 0.2 * rng.uniform());
    mandate.lambda = maybe(rng, 0.8, 0.0, 2.0).unwrap_or(0.0);
    mandate.risk_weight = [0.0, 0.0, 0.3, 1.0, 1.0, 4.0][rng.below(6)];
    mandate.turnover_penalty = maybe(rng, 0.3, 0.0, 0.02).unwrap_or(0.0);
    mandate.sector_band = maybe(rng, 0.2, 0.1, 0.4);
    mandate.min_tracking_error = maybe(rng, 0.15, 0.08, 0.16);
    mandate.max_tracking_error = maybe(rng, 0.25, 0.16, 0.22);
    let book = (rng.below(2) == 0).then(|| random_book(rng, size, 8));
    for name in &["first", "second"][..1 + rng.below(2)] {
        let limit = Limit::risk(random_measure(rng, &market)).basis([Basis::Absolute, Basis::Active][rng.below(2)]);
        mandate.set_limit(name, Some(limit.clone().max(1.0))).unwrap();
        let mut pair = vec![0.0; size];
        pair[rng.below(size - 1)..][..2].fill(0.5);
        let usual =
            Problem::new(market.clone(), mandate.clone(), None).unwrap().check(&pair).tightest(name).unwrap().value;
        let price = maybe(rng, 0.4, 0.0, 2.0);
        let share = if price.is_some() && rng.below(2) == 0 { 0.05 } else { 0.7 + 0.4 * rng.uniform() };
        mandate.set_limit(name, Some(limit.max(share * usual))).unwrap();
        mandate.set_soft(name, price).unwrap();
    }
    Case::new(market, mandate, book)
}

/// The lowest value of a convex function between two ends, with what it gives beside that.
fn golden_section<T>(mut low: f64, mut high: f64, function: impl Fn(f64) -> (f64, T)) -> (f64, T) {
    let mut left = function(high - GOLDEN * (high - low));
    let mut right = function(low + GOLDEN * (high - low));
    for _ in 0..STEPS {
        if left.0 <= right.0 {
            high = low + GOLDEN * (high - low);
            right = std::mem::replace(&mut left, function(high - GOLDEN * (high - low)));
        } else {
            low = high - GOLDEN * (high - low);
            left = std::mem::replace(&mut right, function(low + GOLDEN * (high - low)));
        }
    }
    if left.0 <= right.0 { left } else { right }
}

/// The least merit once `left` is shared among `names`, and its weights. Under a floor it is only a local optimum.
fn best_weights(problem: &Problem, weights: &[f64], names: &[usize], left: f64) -> (f64, Vec<f64>) {
    let least = problem.mandate().min_weight.unwrap();
    let with = |weight: f64| {
        let mut weights = weights.to_vec();
        weights[names[0]] = weight;
        weights
    };
    if names.len() > 1 {
        let most = left - least * (names.len() - 1) as f64;
        return golden_section(least, most, |weight| best_weights(problem, &with(weight), &names[1..], left - weight));
    }
    let weights = with(left);
    (problem.objective(&weights) + PRICE_OF_A_BREACH * breach(problem, &weights), weights)
}

/// It aims a little inside the limits that may bind, since the search only comes near to its aim.
fn breach(problem: &Problem, weights: &[f64]) -> f64 {
    const MARGIN: f64 = 1e-8;
    let check = problem.check(weights);
    let may_bind = |reading: &&Reading| {
        reading.price.is_none() && !["budget", "max_names", "min_weight"].contains(&reading.key.as_str())
    };
    check.readings().iter().filter(may_bind).map(|reading| (MARGIN - reading.slack).max(0.0)).sum()
}

pub(super) fn enumerated(seed: u32) -> (Case, Vec<Portfolio>) {
    let case = case(seed);
    let problem = &case.problem;
    let sets =
        (1_u32..1 << problem.size()).filter(|set| f64::from(set.count_ones()) <= problem.mandate().max_names.unwrap());
    let solve = |set: u32| {
        let names: Vec<usize> = (0..problem.size()).filter(|asset| set >> asset & 1 == 1).collect();
        let (_, weights) = best_weights(problem, &vec![0.0; problem.size()], &names, 1.0);
        let keeps_all =
            problem.check(&weights).readings().iter().all(|reading| reading.price.is_some() || reading.slack >= -1e-12);
        keeps_all.then(|| Portfolio { objective: problem.objective(&weights), weights })
    };
    let mut found: Vec<Portfolio> = sets.filter_map(solve).collect();
    found.sort_by(|a, b| a.objective.total_cmp(&b.objective));
    (case, found)
}
