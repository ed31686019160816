//! From target weights to whole lots that the cash can pay for, costs included.

use super::book::Book;
use super::knapsack::{Position, nearest_affordable};
use crate::error::{Result, bail};
use crate::model::problem::Problem;

/// Costs come out of the traded positions and depend on them. They are small, so a few rounds settle both.
const COST_ROUNDS: usize = 8;

/// Which of an asset's own limits the rounding keeps to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Rounding {
    /// None: the nearest lots.
    Nearest,
    /// Its bounds, its least weight and its least trade, but a position nearer to 0 than to those is left out.
    WithinBounds,
    /// The same, and every name of the target is held.
    KeepingNames,
}

/// Shares before and after trading, for each asset of the universe.
#[derive(Debug, Clone)]
pub(super) struct Orders {
    /// The portfolio before trading, cash included.
    pub value: f64,
    pub prices: Vec<f64>,
    pub lots: Vec<f64>,
    pub before: Vec<f64>,
    pub after: Vec<f64>,
    /// The shares and price of each departed asset; NaN where unknown.
    pub departed: Vec<(f64, f64)>,
    unit_costs: Vec<f64>,
    /// The value, less the cost of selling the departed assets.
    available: f64,
}

impl Orders {
    /// The book in shares, with no trade yet.
    pub fn new(problem: &Problem, target: &[f64], book: &Book, value: f64, lot: Option<f64>) -> Result<Self> {
        let (market, terms) = (problem.market(), problem.terms());
        let listed = market.numbers("price").ok();
        let lot_sizes = market.numbers("lot_size").ok().filter(|_| lot.is_none());
        let (mut prices, mut lots, mut before) = (Vec::new(), Vec::new(), Vec::new());
        for (i, asset) in market.assets().iter().enumerate() {
            let is_positive = |number: &f64| number.is_normal() && *number > 0.0;
            let price = book.prices.get(asset).copied().or(listed.map(|prices| prices[i])).filter(is_positive);
            let lot = Some(lot_sizes.map_or(lot.unwrap_or(1.0), |sizes| sizes[i])).filter(is_positive);
            if (target[i] != 0.0 || terms[i].held != 0.0) && price.zip(lot).is_none() {
                let date = market.date();
                bail!(
                    "{date}: asset {asset} needs a `price` and a lot size above 0, for orders in shares; add them to the data"
                );
            }
            let (price, lot) = (price.unwrap_or(1.0), lot.unwrap_or(1.0));
            before.push(book.shares.get(asset).copied().unwrap_or(shares_worth(terms[i].held * value, price, lot)));
            prices.push(price);
            lots.push(lot);
        }
        let known = |(asset, weight): &(String, f64)| {
            let price = book.prices.get(asset).copied().unwrap_or(f64::NAN);
            (book.shares.get(asset).copied().unwrap_or(shares_worth(weight * value, price, lot.unwrap_or(1.0))), price)
        };
        let forced: f64 = problem.departed().iter().map(|(_, weight)| weight * value).sum();
        Ok(Self {
            value,
            prices,
            lots,
            after: before.clone(),
            before,
            departed: problem.departed().iter().map(known).collect(),
            unit_costs: problem.unit_costs(),
            available: value - problem.mandate().trading_cost * forced,
        })
    }

    pub fn invested(&self) -> f64 {
        self.after.iter().zip(&self.prices).map(|(shares, price)| shares * price).sum()
    }

    /// The money in one position after trading, and what its trade costs.
    fn outlay(&self, i: usize) -> f64 {
        self.prices[i] * (self.after[i] + self.unit_costs[i] * (self.after[i] - self.before[i]).abs())
    }

    /// What is left after every trade and its cost.
    pub fn cash(&self) -> f64 {
        self.available - (0..self.after.len()).map(|i| self.outlay(i)).sum::<f64>()
    }

    /// The weights of the invested part, with the problem that judges them. The book is restated as shares of the same
    /// amount, so that an untouched position is no trade.
    pub fn judged(&self, problem: &Problem) -> Result<(Problem, Vec<f64>)> {
        let invested = self.invested().max(f64::MIN_POSITIVE);
        let weights = |shares: &[f64]| -> Vec<f64> {
            shares.iter().zip(&self.prices).map(|(shares, price)| shares * price / invested).collect()
        };
        Ok((problem.with_book(weights(&self.before), self.value / invested)?, weights(&self.after)))
    }

    /// The orders whose values are nearest to `target` of the fund after costs. Only the `traded` assets change. None
    /// if those cannot pay for the trades.
    pub fn rounded(&self, problem: &Problem, traded: &[usize], target: &[f64], rounding: Rounding) -> Option<Self> {
        let mut orders = self.clone();
        let share: f64 = traded.iter().map(|&i| target[i]).sum();
        for _ in 0..COST_ROUNDS {
            let room = orders.cash() + traded.iter().map(|&i| orders.after[i] * self.prices[i]).sum::<f64>();
            for &i in traded {
                orders.after[i] = if share > 0.0 { room.max(0.0) * target[i] / share / self.prices[i] } else { 0.0 };
            }
        }
        let invested = orders.invested();
        let position = |&i: &usize| {
            let (before, lot, price) = (self.before[i], self.lots[i], self.prices[i]);
            let selling_all = (-before / lot).floor();
            let range = (selling_all, if target[i] == 0.0 { selling_all } else { f64::INFINITY });
            let free =
                Position { before, lot, price, unit_cost: self.unit_costs[i], ideal: orders.after[i] * price, range };
            let bounded = rounding != Rounding::Nearest && target[i] != 0.0;
            if bounded { within_bounds(free, problem, i, invested, rounding) } else { free }
        };
        let positions: Vec<Position> = traded.iter().map(position).collect();
        // A hair is kept back, so that another order of summing cannot overdraw the account.
        let budget = orders.cash() + traded.iter().map(|&i| orders.outlay(i)).sum::<f64>() - 1e-13 * self.value;
        let lots = nearest_affordable(&positions, budget + 2e-13 * self.value * f64::from(self.is_free_of_costs()))?;
        for ((&i, position), lots) in traded.iter().zip(&positions).zip(lots) {
            orders.after[i] = position.shares(lots);
        }
        Some(orders)
    }

    /// Without costs a target can use the cash to the last cent, and rounding in the sums must not deny it that.
    fn is_free_of_costs(&self) -> bool {
        self.unit_costs.iter().all(|&cost| cost == 0.0)
    }
}

/// The nearest whole number of shares, or of lots where those are smaller.
fn shares_worth(money: f64, price: f64, lot: f64) -> f64 {
    let parts = 1.0 / lot.min(1.0);
    (money / price * parts).round() / parts
}

/// Narrows a position to the lots that keep the asset's own limits, where some lie within a lot of its ideal.
fn within_bounds(position: Position, problem: &Problem, asset: usize, invested: f64, rounding: Rounding) -> Position {
    let (own, ideal) = (problem.terms()[asset].range, position.lots_to(position.ideal / position.price));
    let lots_at = |weight: f64| position.lots_to(weight * invested / position.price);
    let least_weight = own.lower.max(problem.mandate().min_weight.unwrap_or(0.0));
    let mut range = (lots_at(least_weight).ceil().max(position.range.0 + 1.0), lots_at(own.upper).floor());
    let least_trade = problem.trade_limits().0.unwrap_or(0.0) * invested / (position.price * position.lot);
    if least_trade > 0.0 && ideal > 0.0 {
        range.0 = range.0.max(least_trade.ceil());
    } else if least_trade > 0.0 {
        range.1 = range.1.min(-least_trade.ceil());
    }
    let is_nearer_to_nothing = 2.0 * position.ideal < position.shares(range.0) * position.price;
    if is_nearer_to_nothing && own.lower == 0.0 && rounding == Rounding::WithinBounds {
        return Position { range: (position.range.0, position.range.0), ..position };
    }
    let is_near = range.0 <= range.1 && range.0 <= ideal + 1.0 && range.1 >= ideal - 1.0;
    if is_near { Position { range, ..position } } else { position }
}
