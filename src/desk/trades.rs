//! The trade list.

use super::lots::Orders;
use crate::model::problem::Problem;

/// One trade. Weights and the cost are shares of the fund before trading.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Trade {
    /// The identifier.
    pub asset: String,
    /// The weight before.
    pub weight_before: f64,
    /// The weight after.
    pub weight_after: f64,
    /// What the trade is expected to cost.
    pub estimated_cost: f64,
    /// The shares before; NaN without a price or the fund's value.
    pub shares_before: f64,
    /// The shares after; likewise.
    pub shares_after: f64,
    /// The price of a share; likewise.
    pub price: f64,
}

impl Trade {
    fn new(asset: &str, [weight_before, weight_after]: [f64; 2], unit_cost: f64, shares: [f64; 2], price: f64) -> Self {
        let estimated_cost = unit_cost * (weight_after - weight_before).abs();
        let [shares_before, shares_after] = shares;
        Self { asset: asset.into(), weight_before, weight_after, estimated_cost, shares_before, shares_after, price }
    }

    /// The change of weight, which is positive for a purchase.
    pub fn change(&self) -> f64 {
        self.weight_after - self.weight_before
    }

    /// The shares that change hands.
    pub fn shares(&self) -> f64 {
        let shares = (self.shares_after - self.shares_before).abs();
        // The difference of two fractions has digits that neither has.
        if shares.fract() == 0.0 { shares } else { (shares * 1e9).round() / 1e9 }
    }
}

/// Sales first, then purchases, each from the largest.
pub(super) fn trade_list(problem: &Problem, target: &[f64], orders: Option<&Orders>) -> Vec<Trade> {
    let (assets, costs, unknown) = (problem.market().assets(), problem.unit_costs(), f64::NAN);
    let inside = |i: usize| match orders {
        Some(orders) => {
            let (shares, price) = ([orders.before[i], orders.after[i]], orders.prices[i]);
            let weights = shares.map(|shares| shares * price / orders.value);
            (shares[0] != shares[1]).then(|| Trade::new(&assets[i], weights, costs[i], shares, price))
        }
        None => {
            let terms = &problem.terms()[i];
            terms
                .trades(target[i])
                .then(|| Trade::new(&assets[i], [terms.held, target[i]], costs[i], [unknown; 2], unknown))
        }
    };
    let departed = problem.departed().iter().enumerate().map(|(k, (asset, weight))| {
        let (shares, price) = orders.map_or((unknown, unknown), |orders| orders.departed[k]);
        Trade::new(asset, [*weight, 0.0], problem.mandate().trading_cost, [shares, 0.0 * shares], price)
    });
    let mut trades: Vec<Trade> = (0..assets.len()).filter_map(inside).chain(departed).collect();
    trades.sort_by(|a, b| {
        (a.change() > 0.0).cmp(&(b.change() > 0.0)).then(b.change().abs().total_cmp(&a.change().abs()))
    });
    trades
}
