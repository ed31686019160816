//! From target weights to whole lots that the cash can pay for, costs included.

use super::book::Book;
use super::knapsack::{Position, nearest_affordable};
use crate::error::{Result, bail};
use crate::model::costs::Tariff;
use crate::model::problem::Problem;
use crate::model::range::Range;

/// A ticket on a tiny trade is planned at no more than this per unit, so that selling still raises cash.
const DEAREST_TRADE: f64 = 0.5;

/// Costs come out of the traded positions and depend on them. They are small, so a few rounds settle both.
const COST_ROUNDS: usize = 8;
/// Purchases can bear all costs if they are this many times as large.
const PURCHASES_PER_COST: f64 = 20.0;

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
    tariff: Tariff,
    /// The weights that the tariff's curves measure trades from.
    held: Vec<f64>,
    /// The value, less the cost of selling the departed assets.
    available: f64,
    /// The most that the positions may sum to, as a share of the fund; none if that is to be all of it.
    most_invested: Option<f64>,
    /// The share of the fund that may be left in cash beyond the mandate's.
    pub most_cash: f64,
    /// The costs come out of the purchases alone, so that a taxable sale stops at the end of the lot that it was meant to.
    purchases_pay: bool,
}

impl Orders {
    /// The book in shares, with no trade yet.
    pub fn new(
        problem: &Problem,
        target: &[f64],
        book: &Book,
        value: f64,
        lot: Option<f64>,
        most_cash: f64,
    ) -> Result<Self> {
        let (market, terms) = (problem.market(), problem.terms());

        let lot_sizes = market.numbers("lot_size").ok().filter(|_| lot.is_none());
        let (mut prices, mut lots, mut before) = (Vec::new(), Vec::new(), Vec::new());
        for (i, asset) in market.assets().iter().enumerate() {
            let is_positive = |number: &f64| number.is_normal() && *number > 0.0;
            let price = book.price(market, asset);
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
        let forced: f64 = problem.departed().iter().map(|&(_, weight)| problem.costs().of_departure(weight)).sum();
        let bought: f64 = target.iter().zip(terms).map(|(weight, terms)| (weight - terms.held).max(0.0)).sum();
        let mandate = problem.mandate();
        Ok(Self {
            value,
            prices,
            lots,
            after: before.clone(),
            before,
            departed: problem.departed().iter().map(known).collect(),
            tariff: problem.costs().clone(),
            held: terms.iter().map(|terms| terms.held).collect(),
            available: value - forced * value,
            most_invested: (!mandate.is_fully_invested()).then_some(mandate.hard_budget().upper),
            most_cash,
            purchases_pay: mandate.is_taxable()
                && mandate.is_plain_fund()
                && bought > PURCHASES_PER_COST * problem.trading_costs(target),
        })
    }

    pub fn invested(&self) -> f64 {
        self.after.iter().zip(&self.prices).map(|(shares, price)| shares * price).sum()
    }

    /// What the trade in one asset costs, in money.
    fn cost(&self, i: usize) -> f64 {
        self.value
            * self.tariff.of_trade(i, self.held[i], (self.after[i] - self.before[i]) * self.prices[i] / self.value)
    }

    /// The money in one position after trading, and what its trade costs.
    fn outlay(&self, i: usize) -> f64 {
        self.prices[i] * self.after[i] + self.cost(i)
    }

    /// What weights are shares of: the invested part of a fund that holds no cash by choice, and otherwise all of it.
    pub fn base(&self) -> f64 {
        (self.invested() + self.most_invested.map_or(0.0, |_| self.cash())).max(f64::MIN_POSITIVE)
    }

    /// The cash beyond what the mandate wants kept.
    fn spare_cash(&self) -> f64 {
        self.cash() - self.most_invested.map_or(0.0, |most| (1.0 - most) * self.base())
    }

    /// Whether a fund that holds no cash by choice is left with at most this much, and is not overdrawn. For another
    /// fund that is the check's to say.
    pub fn is_funded(&self, most_cash: f64) -> bool {
        self.most_invested.is_some() || (0.0..=most_cash).contains(&self.cash())
    }

    /// What is left after every trade and its cost.
    pub fn cash(&self) -> f64 {
        self.available - (0..self.after.len()).map(|i| self.outlay(i)).sum::<f64>()
    }

    /// The weights, with the problem that judges them. The book is restated as shares of the same amount, so that an
    /// untouched position is no trade.
    pub fn judged(&self, problem: &Problem) -> Result<(Problem, Vec<f64>)> {
        let base = self.base();
        let weights = |shares: &[f64]| -> Vec<f64> {
            shares.iter().zip(&self.prices).map(|(shares, price)| shares * price / base).collect()
        };
        let judge = with_room_for_lots(problem, self.most_cash)?.with_book(weights(&self.before), self.value / base)?;
        Ok((judge, weights(&self.after)))
    }

    /// The orders whose values are nearest to `target` of the fund after costs. Only the `traded` assets change. None
    /// if those cannot pay for the trades.
    pub fn rounded(&self, problem: &Problem, traded: &[usize], target: &[f64], rounding: Rounding) -> Option<Self> {
        let ideal = self.ideal(problem, traded, target);
        let positions: Vec<Position> =
            traded.iter().map(|&i| ideal.position(problem, i, target[i], rounding)).collect();
        // A hair is kept back, so that another order of summing cannot overdraw the account.
        let hair = if self.is_free_of_costs() { 1e-13 } else { -1e-13 } * self.value;
        let mut budget = ideal.spare_cash() + traded.iter().map(|&i| ideal.outlay(i)).sum::<f64>() + hair;
        let mut orders = ideal.clone();
        // Impact and tickets are not in proportion to a trade, so the lots can cost a little more than was planned.
        for _ in 0..COST_ROUNDS {
            for ((&i, position), lots) in traded.iter().zip(&positions).zip(nearest_affordable(&positions, budget)?) {
                orders.after[i] = position.shares(lots);
            }
            if orders.spare_cash() >= -2.0 * hair.abs() {
                return Some(orders);
            }
            let planned: f64 =
                traded.iter().zip(&positions).map(|(&i, position)| position.outlay_for(orders.after[i])).sum();
            budget = planned + orders.spare_cash();
        }
        None
    }

    /// The orders in parts of a share that give the `traded` assets their targets, with the costs paid.
    fn ideal(&self, problem: &Problem, traded: &[usize], target: &[f64]) -> Self {
        let mut orders = self.clone();
        let (exact, traded): (Vec<usize>, Vec<usize>) =
            traded.iter().partition(|&&i| target[i] < self.held[i] && self.purchases_pay);
        exact.into_iter().for_each(|i| orders.after[i] = self.before[i] * target[i] / self.held[i]);
        let share: f64 = traded.iter().map(|&i| target[i]).sum();
        for _ in 0..COST_ROUNDS {
            let room = orders.cash() + traded.iter().map(|&i| orders.after[i] * self.prices[i]).sum::<f64>();
            let fund = match problem.mandate().is_plain_fund() {
                true if share > 0.0 => room.max(0.0) / share,
                true => 0.0,
                false => (orders.cash() + orders.invested()).max(0.0),
            };
            traded.iter().for_each(|&i| orders.after[i] = fund * target[i] / self.prices[i]);
        }
        orders
    }

    /// One asset's choice of lots, where these orders are the ideal ones.
    fn position(&self, problem: &Problem, i: usize, target: f64, rounding: Rounding) -> Position {
        let (before, lot, price) = (self.before[i], self.lots[i], self.prices[i]);
        let origin = if before * target < 0.0 { 0.0 } else { before };
        let closing = -origin / lot;
        let traded = (self.after[i] - before).abs() * price;
        let (range, side) = match target {
            0.0 => ((closing.floor(), closing.floor()), (0.0, 0.0)),
            _ if target > 0.0 => ((closing.floor(), f64::INFINITY), (0.0, f64::INFINITY)),
            // A short may grow to raise cash, but never to twice its size.
            _ => ((((2.0 * self.after[i] - origin) / lot).floor(), closing.ceil()), (f64::NEG_INFINITY, 0.0)),
        };
        let unit_cost = if traded > 0.0 {
            (self.cost(i) / traded).min(DEAREST_TRADE).max(self.tariff.rate(i))
        } else {
            self.tariff.rate(i)
        };
        let free = Position { before, origin, lot, price, unit_cost, ideal: self.after[i] * price, range, side };
        let free = self.without_washes(free, problem, i, target);
        match rounding {
            _ if rounding == Rounding::Nearest || target == 0.0 => free,
            _ if target > 0.0 => within_bounds(free, problem.terms()[i].range, problem, i, self.base(), rounding),
            _ => {
                let own = problem.terms()[i].range;
                within_bounds(
                    free.mirrored(),
                    Range { lower: -own.upper, upper: -own.lower },
                    problem,
                    i,
                    self.base(),
                    rounding,
                )
                .mirrored()
            }
        }
    }

    /// Narrows a position to the lots that make no wash sale, unless its target makes one.
    fn without_washes(&self, position: Position, problem: &Problem, i: usize, target: f64) -> Position {
        /// A tax lot may end this far from a whole number of lots by rounding alone.
        const ROUNDING: f64 = 1e-7;

        let Some(clear) = problem.taxes().filter(|_| target > 0.0).map(|taxes| taxes.clear_around(i, target)) else {
            return position;
        };
        let per_weight = if self.held[i] > 0.0 { self.before[i] / self.held[i] } else { self.value / self.prices[i] };
        let least = (position.lots_to(clear.lower * per_weight) - ROUNDING).ceil().max(position.range.0);
        let most = (position.lots_to(clear.upper * per_weight) + ROUNDING).floor().min(position.range.1);
        if least <= most { Position { range: (least, most), ..position } } else { position }
    }

    /// Without costs a target can use the cash to the last cent, and rounding in the sums must not deny it that.
    fn is_free_of_costs(&self) -> bool {
        (0..self.prices.len())
            .all(|i| [-1.0, 1.0].map(|change| self.tariff.of_trade(i, self.held[i], change)) == [0.0; 2])
    }
}

/// Whole lots cannot hit one exact sum, so a fund with cash may fall `most_cash` short of its most invested, if its own
/// range is narrower than that.
pub(super) fn with_room_for_lots(problem: &Problem, most_cash: f64) -> Result<Problem> {
    let mut mandate = problem.mandate().clone();
    match mandate.min_invested.zip(mandate.max_invested) {
        Some((least, most)) if !mandate.is_fully_invested() && most - least < most_cash => {
            mandate.min_invested = Some(most - most_cash);
            problem.with_mandate(mandate)
        }
        _ => Ok(problem.clone()),
    }
}

/// The nearest whole number of shares, or of lots where those are smaller.
fn shares_worth(money: f64, price: f64, lot: f64) -> f64 {
    let parts = 1.0 / lot.min(1.0);
    (money / price * parts).round() / parts
}

/// Narrows a long position to the lots that keep the asset's `own` range and least sizes, where some lie within a lot of
/// its ideal.
fn within_bounds(
    position: Position,
    own: Range,
    problem: &Problem,
    asset: usize,
    invested: f64,
    rounding: Rounding,
) -> Position {
    let ideal = position.lots_to(position.ideal / position.price);
    let lots_at = |weight: f64| position.lots_to(weight * invested / position.price);
    let least_weight = own.lower.max(problem.least_weight(asset));
    let closing = position.lots_to(0.0).floor();
    let fewest = position.range.0.max(closing + 1.0);
    let mut range =
        (lots_at(least_weight).ceil().max(fewest), lots_at(own.upper).floor().min(position.range.1.max(fewest)));
    let least_trade = problem.mandate().if_hard("min_trade", problem.trade_limits().0).unwrap_or(0.0);
    let least_trade = least_trade * invested / (position.price * position.lot);
    let no_trade = position.lots_to(position.before);
    if least_trade > 0.0 && ideal > no_trade {
        range.0 = range.0.max((no_trade + least_trade).ceil());
    } else if least_trade > 0.0 {
        range.1 = range.1.min((no_trade - least_trade).floor());
    }
    let is_nearer_to_nothing = 2.0 * position.ideal < position.shares(range.0) * position.price;
    if is_nearer_to_nothing && own.lower <= 0.0 && position.range.0 <= closing && rounding == Rounding::WithinBounds {
        return Position { range: (position.range.0, position.range.0), ..position };
    }
    let is_near = range.0 <= range.1 && range.0 <= ideal + 1.0 && range.1 >= ideal - 1.0;
    if is_near { Position { range, ..position } } else { position }
}
