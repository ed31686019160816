//! What each limit costs at the margin.

use super::dual::{State, Task};
use super::program::{CUT, FIRST_BAND, NAMES, OVERLAP, TRADES, TURNOVER, VARIANCE};
use super::slot::Slot;
use super::support::{Incumbent, Search};

/// A weight this near a bound is on it.
const ON_BOUND: f64 = 1e-9;

/// How much the objective would fall per unit that a limit is loosened, while the same names are held.
/// The counts of names and trades cannot move a little, so their prices are the relaxation's.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct ShadowPrice {
    /// The mandate key, or the name of the user's limit.
    pub key: String,
    /// The group of a band.
    pub subject: Option<String>,
    /// 0 where the limit does not bind.
    pub price: f64,
}

pub(super) fn shadow_prices(search: &Search, best: &Incumbent, root: &State) -> Vec<ShadowPrice> {
    let (program, state) = (search.program, &best.state);
    let (problem, prices) = (program.problem, &state.prices);
    let held: Vec<usize> = state.slots.iter().map(|slot| slot.asset).collect();
    let others: Vec<usize> = (0..problem.size()).filter(|asset| held.binary_search(asset).is_err()).collect();
    let risk = search.risk.exact_on(&held, &others);
    let task = Task { risk: &risk, cut: best.cut.as_ref().map(|(cut, weight)| (cut, *weight)), ..search.task() };
    // The gain per unit from letting a weight go on past its bound, upwards (+1) or downwards (−1).
    let pressure = |asset: usize, side: f64| {
        let (terms, weight) = (&problem.terms()[asset], best.weights[asset]);
        let mut slot = Slot::new(program, asset, 1, weight);
        slot.load_risk(&risk);
        let beyond = weight + side * ON_BOUND;
        let slopes = slot.own.slopes(
            &super::program::Piece { under: f64::from(beyond < terms.benchmark), ..Default::default() },
            beyond,
        );
        let own = prices[VARIANCE] * slopes[VARIANCE]
            + prices[OVERLAP] * slopes[OVERLAP]
            + (terms.penalty + prices[TURNOVER]) * slopes[TURNOVER];
        if beyond < 0.0 {
            0.0
        } else {
            (-side * (own + task.linear_price(asset, prices, &state.factor_prices) - terms.reward)).max(0.0)
        }
    };
    let on = |asset: usize, bound: f64, side: f64| {
        if (best.weights[asset] - bound).abs() <= ON_BOUND { pressure(asset, side) } else { 0.0 }
    };
    let (mandate, cut_force) = (problem.mandate(), -prices[CUT] / program.typical_variance.sqrt());
    let price = |key: &str, subject: &Option<String>| match key {
        "min_names" => -root.prices[NAMES],
        "max_names" => root.prices[NAMES],
        "max_trades" => root.prices[TRADES],
        "min_active_share" => prices[OVERLAP],
        "max_turnover" => prices[TURNOVER],
        "min_tracking_error"
            if program.balance() == 0.0 && problem.tracking_error(&best.weights) < program.floor + 1e-7 =>
        {
            2.0 * program.floor
        }
        "min_tracking_error" => 2.0 * program.floor * (1.0 - state.theta()) + cut_force,
        "max_tracking_error" => 2.0 * mandate.max_tracking_error.unwrap_or(0.0) * (state.theta() - 1.0),
        "min_weight" => held.iter().map(|&i| on(i, mandate.min_weight.unwrap_or(0.0), -1.0)).sum(),
        "min_trade" => {
            let size = mandate.min_trade.unwrap_or(0.0);
            held.iter()
                .map(|&i| on(i, problem.terms()[i].held + size, -1.0) + on(i, problem.terms()[i].held - size, 1.0))
                .sum()
        }
        _ => {
            let limits = problem.limits();
            let bounds = limits.asset_limits.iter().filter(|limit| limit.key == key).flat_map(|limit| &limit.bounds);
            let on_assets: f64 = bounds
                .map(|b| on(b.asset, b.centre + b.range.upper, 1.0) + on(b.asset, b.centre + b.range.lower, -1.0))
                .sum();
            let band = limits.bands.iter().position(|band| band.key == key && band.group == *subject);
            band.map_or(on_assets, |band| prices[FIRST_BAND + band].abs() / program.band_scales[band])
        }
    };
    let check = problem.check(&best.weights);
    let limits = check.readings().iter().filter(|reading| !["budget", "long_only"].contains(&reading.key.as_str()));
    limits
        .map(|reading| {
            let subject =
                reading.subject.clone().filter(|_| problem.limits().bands.iter().any(|band| band.key == reading.key));
            ShadowPrice { price: price(&reading.key, &subject).max(0.0) + 0.0, key: reading.key.clone(), subject }
        })
        .collect()
}
