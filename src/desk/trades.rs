//! The trade list.

use super::lots::Orders;
use crate::data::frame::{Cells, Frame};
use crate::model::problem::Problem;

/// One trade. Weights and the cost are shares of the portfolio before trading; the rest is NaN without prices.
struct Trade {
    asset: String,
    before: f64,
    after: f64,
    unit_cost: f64,
    shares: [f64; 2],
    price: f64,
}

/// Sales first, then purchases, each from the largest.
pub(crate) fn trade_list(problem: &Problem, target: &[f64], orders: Option<&Orders>) -> Frame {
    let (assets, costs) = (problem.market().assets(), problem.unit_costs());
    let inside = (0..assets.len()).map(|i| {
        let trade = Trade {
            asset: assets[i].clone(),
            before: problem.terms()[i].held,
            after: target[i],
            unit_cost: costs[i],
            shares: [f64::NAN; 2],
            price: f64::NAN,
        };
        let Some(orders) = orders else { return trade };
        let (shares, price) = ([orders.before[i], orders.after[i]], orders.prices[i]);
        Trade {
            before: shares[0] * price / orders.value,
            after: shares[1] * price / orders.value,
            shares,
            price,
            ..trade
        }
    });
    let departed = problem.departed().iter().enumerate().map(|(k, (asset, weight))| {
        let (shares, price) = orders.map_or((f64::NAN, f64::NAN), |orders| orders.departed[k]);
        Trade {
            asset: asset.clone(),
            before: *weight,
            after: 0.0,
            unit_cost: problem.mandate().trading_cost,
            shares: [shares, 0.0 * shares],
            price,
        }
    });
    let is_trade = |(i, trade): &(usize, Trade)| {
        if orders.is_some() { trade.after != trade.before } else { problem.terms()[*i].trades(trade.after) }
    };
    let mut trades: Vec<Trade> = inside.enumerate().filter(is_trade).map(|(_, trade)| trade).chain(departed).collect();
    let change = |trade: &Trade| trade.after - trade.before;
    trades.sort_by(|a, b| (change(a) > 0.0).cmp(&(change(b) > 0.0)).then(change(b).abs().total_cmp(&change(a).abs())));
    let numbers = |value: &dyn Fn(&Trade) -> f64| Cells::numbers(trades.iter().map(value));
    let frame = Frame::default()
        .with("asset", Cells::text(trades.iter().map(|trade| &trade.asset)))
        .with("side", Cells::text(trades.iter().map(|trade| if change(trade) > 0.0 { "buy" } else { "sell" })))
        .with("weight_before", numbers(&|trade| trade.before))
        .with("weight_after", numbers(&|trade| trade.after))
        .with("estimated_cost", numbers(&|trade| trade.unit_cost * change(trade).abs()));
    let Some(Orders { value, .. }) = orders else { return frame };
    frame
        .with("shares", numbers(&|trade| (trade.shares[1] - trade.shares[0]).abs()))
        .with("shares_before", numbers(&|trade| trade.shares[0]))
        .with("shares_after", numbers(&|trade| trade.shares[1]))
        .with("price", numbers(&|trade| trade.price))
        .with("trade_value", numbers(&|trade| change(trade).abs() * value))
        .with("cost_value", numbers(&|trade| trade.unit_cost * change(trade).abs() * value))
}
