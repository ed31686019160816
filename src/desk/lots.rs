//! From target weights to whole lots that the cash can pay for, costs included, and that still keep the mandate.

use crate::error::{Result, bail};
use crate::model::problem::Problem;
use crate::qp::cushioned;
use crate::sheet::book::Book;

/// The most changes that the repair makes.
const MOST_REPAIRS: usize = 60;

/// When no single change helps, this many of the best sales are paired with as many purchases.
const PAIRED: usize = 12;

/// Shares before and after trading, for each asset of the universe.
#[derive(Debug, Clone)]
pub(crate) struct Orders {
    /// The portfolio before trading, cash included.
    pub value: f64,
    pub prices: Vec<f64>,
    pub before: Vec<f64>,
    pub after: Vec<f64>,
    /// The shares and price of each departed asset; NaN where unknown.
    pub departed: Vec<(f64, f64)>,
    /// The limits that rounding broke before any repair.
    pub broken: Vec<String>,
    lots: Vec<f64>,
    unit_costs: Vec<f64>,
    /// The value, less the cost of selling the departed assets.
    available: f64,
}

impl Orders {
    pub fn new(
        problem: &Problem,
        target: &[f64],
        book: &Book,
        value: f64,
        lot: Option<f64>,
        most_cash: f64,
    ) -> Result<Self> {
        let (market, terms) = (problem.market(), problem.terms());
        let listed = market.numbers("price").ok();
        let lot_sizes = market.numbers("lot_size").ok().filter(|_| lot.is_none());
        let (mut prices, mut lots, mut before) = (Vec::new(), Vec::new(), Vec::new());
        for (i, asset) in market.assets().iter().enumerate() {
            let price = listed
                .map(|prices| prices[i])
                .filter(|price| price.is_normal() && *price > 0.0)
                .or(book.prices.get(asset).copied());
            let lot = lot_sizes.map_or(lot.unwrap_or(1.0), |sizes| sizes[i]);
            let needed = target[i] != 0.0 || terms[i].held != 0.0;
            if needed && (price.is_none() || !(lot >= 1.0 && lot.fract() == 0.0)) {
                bail!(
                    "{}: asset {asset} needs a `price` above 0 and a whole lot size, for orders in shares; add them \
                     to the data",
                    market.date()
                );
            }
            before.push(
                book.shares.get(asset).copied().unwrap_or((terms[i].held * value / price.unwrap_or(1.0)).round()),
            );
            prices.push(price.unwrap_or(1.0));
            lots.push(lot);
        }
        let known = |(asset, weight): &(String, f64)| {
            let price = book.prices.get(asset).copied().unwrap_or(f64::NAN);
            (book.shares.get(asset).copied().unwrap_or((weight * value / price).round()), price)
        };
        let forced: f64 = problem.departed().iter().map(|(_, weight)| weight * value).sum();
        let (departed, available) =
            (problem.departed().iter().map(known).collect(), value - problem.mandate().trading_cost * forced);
        let mut orders = Self {
            value,
            after: before.clone(),
            prices,
            before,
            departed,
            broken: Vec::new(),
            lots,
            unit_costs: problem.unit_costs(),
            available,
        };
        let traded: Vec<usize> = (0..target.len()).filter(|&i| terms[i].trades(target[i])).collect();
        orders.round(problem, &traded, target)?;
        let (judge, weights) = orders.judged(problem)?;
        let check = judge.check(&weights);
        if problem.check(target).feasible() && !check.feasible() {
            orders.broken = check.violations().into_iter().map(String::from).collect();
            let mut repaired = orders.rounded_inside(problem, &traded, target)?;
            if repaired.repair(problem, target, most_cash)? {
                return Ok(repaired);
            }
        }
        Ok(orders)
    }

    /// The optimum sits on its limits, so any rounding crosses some. This rounds the nearest portfolio that has room to
    /// spare instead, trying more room as needed, and gives the orders that come closest to the mandate.
    fn rounded_inside(&self, problem: &Problem, traded: &[usize], target: &[f64]) -> Result<Self> {
        let (judge, centre) = self.judged(problem)?;
        let lot_weights =
            traded.iter().filter(|&&i| target[i] != 0.0).map(|&i| (self.lots[i] * self.prices[i] / self.value).powi(2));
        let lot_weight = crate::numeric::stats::mean(&lot_weights.collect::<Vec<_>>()).sqrt().max(1e-7);
        // A name that rounding lost must come back.
        let centre: Vec<f64> = centre
            .iter()
            .zip(target)
            .map(|(&rounded, &target)| if rounded == 0.0 { target } else { rounded })
            .collect();
        let mut best = (self.violation(problem)?, self.clone());
        for room in [0.1, 0.2, 0.35, 0.5, 0.75, 1.0, 1.5, 2.5, 4.0] {
            if best.0 == 0.0 {
                break;
            }
            let Some(inside) = cushioned(&judge, &centre, room * lot_weight) else { break };
            let mut orders = self.clone();
            orders.round(problem, traded, &inside)?;
            let violation = orders.violation(problem)?;
            if violation < best.0 {
                best = (violation, orders);
            }
        }
        Ok(best.1)
    }

    fn violation(&self, problem: &Problem) -> Result<f64> {
        let (judge, weights) = self.judged(problem)?;
        Ok(judge.check(&weights).violation() + judge.position_excess(&weights))
    }

    fn invested(&self) -> f64 {
        self.after.iter().zip(&self.prices).map(|(shares, price)| shares * price).sum()
    }

    fn costs(&self) -> f64 {
        (0..self.after.len())
            .map(|i| self.unit_costs[i] * (self.after[i] - self.before[i]).abs() * self.prices[i])
            .sum()
    }

    /// What is left after every trade and its cost.
    pub fn cash(&self) -> f64 {
        self.available - self.invested() - self.costs()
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

    /// Rounds each trade to the nearest lot that keeps the asset's own bounds, and then balances the cash.
    fn round(&mut self, problem: &Problem, traded: &[usize], target: &[f64]) -> Result<()> {
        let terms = problem.terms();
        let share: f64 = traded.iter().map(|&i| target[i]).sum();
        // Costs come out of the traded positions, and depend on them.
        for _ in 0..8 {
            let room = self.cash() + traded.iter().map(|&i| self.after[i] * self.prices[i]).sum::<f64>();
            traded.iter().for_each(|&i| self.after[i] = room.max(0.0) * target[i] / share.max(1e-300) / self.prices[i]);
        }
        let (ideal, invested) = (self.after.clone(), self.invested());
        let open: Vec<usize> = traded.iter().copied().filter(|&i| target[i] != 0.0).collect();
        let min_weight = problem.mandate().min_weight.unwrap_or(0.0);
        let strays = |orders: &Self, i: usize, shares: f64| {
            let weight = shares * orders.prices[i] / invested;
            let short_trade = (shares - orders.before[i]).abs() * orders.prices[i] / invested
                < problem.trade_limits().0.unwrap_or(0.0);
            shares <= 0.0
                || short_trade
                || weight < min_weight.max(terms[i].range.lower)
                || weight > terms[i].range.upper
        };
        for &i in &open {
            let (lots, at) =
                ((ideal[i] - self.before[i]) / self.lots[i], |lots: f64| self.before[i] + lots * self.lots[i]);
            let choices = [lots.round(), lots.floor(), lots.ceil()].map(at);
            self.after[i] = choices.into_iter().find(|&shares| !strays(self, i, shares)).unwrap_or(choices[0].max(0.0));
        }
        let excess = |orders: &Self, i: usize| (orders.after[i] - ideal[i]) * orders.prices[i];
        while self.cash() < 0.0 {
            let rank = |&i: &usize| {
                excess(self, i) - if strays(self, i, self.after[i] - self.lots[i]) { self.value } else { 0.0 }
            };
            let holding = (0..target.len()).filter(|&i| self.after[i] > 0.0);
            let sold = open.iter().copied().filter(|&i| self.after[i] > 0.0).max_by(|a, b| rank(a).total_cmp(&rank(b)));
            let Some(i) = sold.or(holding.max_by(|a, b| rank(a).total_cmp(&rank(b)))) else {
                bail!("the portfolio's value cannot pay for its sales")
            };
            let lots = (-self.cash() / (self.lots[i] * self.prices[i] * open.len().max(1) as f64)).ceil();
            self.after[i] = (self.after[i] - lots * self.lots[i]).max(0.0);
        }
        let mut short = open;
        short.sort_by(|&a, &b| excess(self, a).total_cmp(&excess(self, b)));
        for i in short {
            let shares = self.after[i];
            self.after[i] += self.lots[i];
            if self.cash() < 0.0 || shares == 0.0 || shares >= ideal[i] || strays(self, i, self.after[i]) {
                self.after[i] = shares;
            }
        }
        if self.invested() == 0.0 {
            bail!("a value of {} buys no whole lot of the target; check --value and --lot", self.value);
        }
        Ok(())
    }

    /// Steepest descent on the violation, by a few lots of one name or two. Gives whether it reached 0.
    fn repair(&mut self, problem: &Problem, target: &[f64], most_cash: f64) -> Result<bool> {
        let most_cash = self.cash().max(most_cash * self.value);
        let measure = |orders: &mut Self, changes: &[(usize, f64)]| -> Result<(f64, bool)> {
            let kept = orders.after.clone();
            changes.iter().for_each(|&(i, lots)| orders.after[i] += lots * orders.lots[i]);
            let affordable =
                (0.0..=most_cash).contains(&orders.cash()) && changes.iter().all(|&(i, _)| orders.after[i] > 0.0);
            let violation = orders.violation(problem)?;
            orders.after = kept;
            Ok((violation, affordable))
        };
        let names: Vec<usize> = (0..target.len()).filter(|&i| target[i] != 0.0).collect();
        for _ in 0..MOST_REPAIRS {
            let now = self.violation(problem)?;
            if now == 0.0 {
                return Ok(true);
            }
            let mut tried = Vec::new();
            for &i in &names {
                // One lot, and the lots that a breach of this size calls for.
                let many = (now.min(1e-3) * self.value / (self.lots[i] * self.prices[i])).floor();
                for lots in [1.0, -1.0, many, -many].into_iter().take(if many > 1.0 { 4 } else { 2 }) {
                    tried.push((measure(self, &[(i, lots)])?, vec![(i, lots)]));
                }
            }
            tried.sort_by(|a, b| a.0.0.total_cmp(&b.0.0));
            let helps = |((violation, affordable), _): &&((f64, bool), _)| *affordable && *violation < now - 1e-12;
            if tried.iter().find(helps).is_none_or(|best| best.0.0 > 0.7 * now) {
                let side = |sign: f64| {
                    tried
                        .iter()
                        .map(|entry| entry.1[0])
                        .filter(|change| change.1 * sign > 0.0)
                        .take(PAIRED)
                        .collect::<Vec<_>>()
                };
                let (sales, purchases) = (side(-1.0), side(1.0));
                for (&(seller, sold), &(buyer, bought)) in
                    sales.iter().flat_map(|sale| purchases.iter().map(move |purchase| (sale, purchase)))
                {
                    let lot_value = |i: usize| self.lots[i] * self.prices[i];
                    let funding = ((bought * lot_value(buyer) * 1.02 - self.cash()) / lot_value(seller)).ceil();
                    let changes = vec![(seller, sold.min(-funding)), (buyer, bought)];
                    tried.push((measure(self, &changes)?, changes));
                }
                tried.sort_by(|a, b| a.0.0.total_cmp(&b.0.0));
            }
            let Some((_, changes)) = tried.iter().find(helps) else { break };
            changes.iter().for_each(|&(i, lots)| self.after[i] += lots * self.lots[i]);
        }
        Ok(self.violation(problem)? == 0.0)
    }
}
