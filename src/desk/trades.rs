//! The trade list.

use super::lots::Orders;
use crate::model::problem::Problem;
use crate::model::tax::settlement::{LotSale, Realised};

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
    /// Its gains and their tax, in a taxable account.
    pub realised: Realised,
    /// The lots that it sells there.
    pub lots: Vec<LotSale>,
}

impl Trade {
    fn new(
        asset: &str,
        [weight_before, weight_after]: [f64; 2],
        estimated_cost: f64,
        shares: [f64; 2],
        price: f64,
    ) -> Self {
        let [shares_before, shares_after] = shares;
        Self {
            asset: asset.into(),
            weight_before,
            weight_after,
            estimated_cost,
            shares_before,
            shares_after,
            price,
            realised: Realised::default(),
            lots: Vec::new(),
        }
    }

    /// `buy` or `sell` for a long position, and `short` or `cover` for a short one.
    pub fn side(&self) -> &'static str {
        match (self.weight_before.min(self.weight_after) < 0.0, self.change() > 0.0) {
            (false, true) => "buy",
            (false, false) => "sell",
            (true, true) => "cover",
            (true, false) => "short",
        }
    }

    /// A trade through 0 is two orders, which share its cost by their sizes.
    fn orders(self) -> Vec<Self> {
        if self.weight_before * self.weight_after >= 0.0 {
            return vec![self];
        }
        let (share, no_shares) = ((self.weight_before / self.change()).abs(), 0.0 * self.shares_before.abs());
        let closing = Self {
            weight_after: 0.0,
            shares_after: no_shares,
            estimated_cost: share * self.estimated_cost,
            ..self.clone()
        };
        let opening = Self {
            weight_before: 0.0,
            shares_before: no_shares,
            estimated_cost: (1.0 - share) * self.estimated_cost,
            ..self
        };
        vec![closing, opening]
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

/// Sales, shorts, covers and then purchases, each from the largest, so that an asset's closing order comes first.
pub(super) fn trade_list(problem: &Problem, target: &[f64], orders: Option<&Orders>) -> Vec<Trade> {
    let (assets, costs, unknown) = (problem.market().assets(), problem.costs(), f64::NAN);
    let inside = |i: usize| match orders {
        Some(orders) => {
            let (shares, price) = ([orders.before[i], orders.after[i]], orders.prices[i]);
            let weights = shares.map(|shares| shares * price / orders.value);
            (shares[0] != shares[1]).then(|| {
                Trade::new(
                    &assets[i],
                    weights,
                    costs.of_trade(i, problem.terms()[i].held, weights[1] - weights[0]),
                    shares,
                    price,
                )
            })
        }
        None => {
            let terms = &problem.terms()[i];
            terms.trades(target[i]).then(|| {
                Trade::new(
                    &assets[i],
                    [terms.held, target[i]],
                    costs.of_trade(i, terms.held, target[i] - terms.held),
                    [unknown; 2],
                    unknown,
                )
            })
        }
    };
    let departed = problem.departed().iter().enumerate().map(|(k, (asset, weight))| {
        let (shares, price) = orders.map_or((unknown, unknown), |orders| orders.departed[k]);
        Trade::new(asset, [*weight, 0.0], costs.of_departure(*weight), [shares, 0.0 * shares.abs()], price)
    });
    let mut trades: Vec<Trade> = (0..assets.len()).filter_map(inside).flat_map(Trade::orders).chain(departed).collect();
    let turn = |trade: &Trade| ["sell", "short", "cover", "buy"].iter().position(|&side| side == trade.side());
    trades.sort_by(|a, b| turn(a).cmp(&turn(b)).then(b.change().abs().total_cmp(&a.change().abs())));
    trades
}
