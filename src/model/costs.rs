//! What trading and borrowing cost. The objective and the accounts use this one definition, each with its own rates.

use super::curve::cost::Cost;
use super::curve::placing::{ON_A_JUMP, Placed};
use super::holdings::Book;
use super::mandate::Mandate;
use super::market::Market;
use crate::error::{Error, Result, bail};

/// Impact follows a day's volatility.
const TRADING_DAYS: f64 = 252.0;

/// A cost of the user's own on one date: `rate·Σ curve`, or with an allowance `rate·Σ_groups max(Σ curve − allowance, 0)`.
#[derive(Debug, Clone)]
pub(crate) struct OwnCost {
    pub name: String,
    pub placed: Placed,
    pub rate: f64,
    pub allowance: Option<f64>,
}

impl OwnCost {
    fn new(name: &str, cost: &Cost, market: &Market, mandate: &Mandate, book: Option<&Book>) -> Result<Self> {
        let (placed, _) = cost.curve.place(market, mandate, book, &[])?;
        let period = if cost.annual { period("its rate", mandate)? } else { 1.0 };
        let rate = cost.rate * period * cost.curve.weight_of_money(mandate)?;
        Ok(Self { name: name.into(), placed, rate, allowance: cost.beyond })
    }

    fn total(&self, weights: &[f64], departed: &[(String, f64)]) -> f64 {
        let charged = |sum: f64| self.allowance.map_or(sum, |allowance| (sum - allowance).max(0.0));
        self.rate * self.placed.sums(weights, departed).into_iter().map(charged).sum::<f64>()
    }
}

/// Costs as shares of the portfolio. A trade `x` costs `rate·|x| + impact·|x|^1.5 + ticket`, and a short position costs
/// its borrow fee for the period. The user's own costs come on top.
#[derive(Debug, Clone)]
pub(crate) struct Tariff {
    /// The rate of every trade. An asset that has left the universe has no row, and pays only this and the ticket.
    pub flat: f64,
    /// The rate of each asset of the universe instead, if that differs.
    own: Option<Vec<f64>>,
    pub ticket: f64,
    impacts: Option<Vec<f64>>,
    borrow_fees: Option<Vec<f64>>,
    pub own_costs: Vec<OwnCost>,
}

fn portfolio_value(key: &str, mandate: &Mandate) -> Result<f64> {
    let missing =
        || Error::new(format!("{key} needs the fund's value in money; give it, as in --set portfolio_value=1e8"));
    mandate.portfolio_value.ok_or_else(missing)
}

/// The share of a year that a period is, which `key` needs.
pub(super) fn period(key: &str, mandate: &Mandate) -> Result<f64> {
    match mandate.periods_per_year {
        Some(periods) => Ok(1.0 / periods),
        None => bail!("{key} is annual, and one date does not tell how long a period is; give periods_per_year"),
    }
}

/// Each asset's value traded a day, as a share of the portfolio, which `key` needs.
pub(super) fn volumes(key: &str, market: &Market, mandate: &Mandate) -> Result<Vec<f64>> {
    let value = portfolio_value(key, mandate)?;
    if !market.columns.contains_key("volume") {
        bail!("{key} needs a column `volume` of the value traded a day; add it to the data, or turn {key} off");
    }
    Ok(market.amounts("volume").map_err(|error| error.at(key))?.into_iter().map(|volume| volume / value).collect())
}

/// `impact·√(Ω_ii/252)/√volume_i`
fn impacts(market: &Market, mandate: &Mandate) -> Result<Vec<f64>> {
    let volumes = volumes("impact", market, mandate)?;
    let variances = market.risk().asset_variances();
    // An asset without volume is frozen, and so never pays.
    let impact = |(volume, variance): (&f64, f64)| {
        if *volume > 0.0 { mandate.impact * (variance / TRADING_DAYS / volume).sqrt() } else { 0.0 }
    };
    Ok(volumes.iter().zip(variances).map(impact).collect())
}

fn borrow_fees(market: &Market, mandate: &Mandate) -> Result<Option<Vec<f64>>> {
    let annual = match &mandate.borrow_fee_column {
        Some(column) => market.amounts(column).map_err(|error| error.at("borrow_fee_column"))?,
        None if mandate.borrow_fee > 0.0 => vec![mandate.borrow_fee; market.assets().len()],
        None => return Ok(None),
    };
    let period = period("borrow_fee", mandate)?;
    Ok(Some(annual.into_iter().map(|fee| fee * period).collect()))
}

impl Tariff {
    /// The objective's and the accounts'.
    pub fn both(market: &Market, mandate: &Mandate, book: Option<&Book>) -> Result<(Self, Self)> {
        let column = mandate.cost_column.as_ref().map(|column| market.complete_numbers(column)).transpose();
        let column = column.map_err(|error| error.at("cost_column"))?;
        if let Some(i) = column.and_then(|costs| costs.iter().position(|cost| !(0.0..1.0).contains(cost))) {
            let asset = &market.assets()[i];
            bail!("cost_column: asset {asset} needs a cost from 0 to under 1, as a fraction of the amount traded");
        }
        let mut charged = Vec::new();
        let mut steering = Vec::new();
        for (name, cost) in &mandate.costs {
            let own = OwnCost::new(name, cost, market, mandate, book);
            let own = own.map_err(|error| error.at(format_args!("cost `{name}`")))?;
            steering.push(OwnCost { rate: mandate.cost_weight * own.rate, ..own.clone() });
            charged.extend(cost.charged.then_some(own));
        }
        steering.retain(|cost| cost.rate > 0.0);
        let has_tickets = mandate.ticket_cost > 0.0;
        let accounts = Self {
            flat: mandate.trading_cost,
            own: column.map(<[f64]>::to_vec),
            ticket: if has_tickets { mandate.ticket_cost / portfolio_value("ticket_cost", mandate)? } else { 0.0 },
            impacts: (mandate.impact > 0.0).then(|| impacts(market, mandate)).transpose()?,
            borrow_fees: borrow_fees(market, mandate)?,
            own_costs: charged,
        };
        let weighed = |costs: &Option<Vec<f64>>, base: f64| {
            costs.as_ref().map(|costs| costs.iter().map(|cost| base + mandate.cost_weight * cost).collect())
        };
        let objective = Self {
            flat: mandate.turnover_penalty,
            own: weighed(&accounts.own, mandate.turnover_penalty),
            ticket: mandate.cost_weight * accounts.ticket,
            impacts: weighed(&accounts.impacts, 0.0),
            borrow_fees: weighed(&accounts.borrow_fees, 0.0),
            own_costs: steering,
        };
        Ok((objective, accounts))
    }

    #[inline]
    pub fn rate(&self, asset: usize) -> f64 {
        self.own.as_ref().map_or(self.flat, |own| own[asset])
    }

    #[inline]
    pub fn impact(&self, asset: usize) -> f64 {
        self.impacts.as_ref().map_or(0.0, |impacts| impacts[asset])
    }

    #[inline]
    pub fn borrow_fee(&self, asset: usize) -> f64 {
        self.borrow_fees.as_ref().map_or(0.0, |fees| fees[asset])
    }

    /// Whether a rate per unit traded is all that there is.
    pub fn is_linear(&self) -> bool {
        self.ticket == 0.0 && self.impacts.is_none() && self.borrow_fees.is_none() && self.own_costs.is_empty()
    }

    pub fn has_borrow_fees(&self) -> bool {
        self.borrow_fees.is_some()
    }

    /// The user's costs that each asset pays by itself.
    pub fn of_single_assets(&self) -> impl Iterator<Item = &OwnCost> {
        self.own_costs.iter().filter(|cost| cost.allowance.is_none())
    }

    /// The cost of the order that takes an asset from its drifted weight `held` to `held + change`.
    pub fn of_trade(&self, asset: usize, held: f64, change: f64) -> f64 {
        let size = change.abs();
        let of_orders = self.of_single_assets().filter(|cost| cost.placed.is_of_trades);
        let own: f64 = of_orders.map(|cost| cost.rate * cost.placed.curves.value(asset, held + change)).sum();
        size * (self.rate(asset) + self.impact(asset) * size.sqrt()) + self.ticket * f64::from(size > ON_A_JUMP) + own
    }

    /// The cost of closing a position in an asset that has left the universe.
    pub fn of_departure(&self, weight: f64) -> f64 {
        let own: f64 = self.of_single_assets().map(|cost| cost.rate * cost.placed.of_departure(weight)).sum();
        self.flat * weight.abs() + self.ticket * f64::from(weight.abs() > ON_A_JUMP) + own
    }

    /// The cost of going from `held` to `weight`, and of holding that for a period.
    pub fn of_asset(&self, asset: usize, held: f64, weight: f64) -> f64 {
        let of_positions = self.of_single_assets().filter(|cost| !cost.placed.is_of_trades);
        let own: f64 = of_positions.map(|cost| cost.rate * cost.placed.curves.value(asset, weight)).sum();
        self.of_trade(asset, held, weight - held) + self.borrow_fee(asset) * (-weight).max(0.0) + own
    }

    /// The same for all assets, with the costs of sums, and of closing the `departed` positions.
    pub fn total(&self, held: impl Iterator<Item = f64>, weights: &[f64], departed: &[(String, f64)]) -> f64 {
        let moves = held.zip(weights);
        if self.is_linear() && self.own.is_none() {
            let departed = departed.iter().fold(0.0, |sum, (_, weight)| sum + weight.abs());
            return self.flat * (departed + moves.map(|(held, weight)| (weight - held).abs()).sum::<f64>());
        }
        let inside: f64 = moves.enumerate().map(|(asset, (held, &weight))| self.of_asset(asset, held, weight)).sum();
        let pooled = self.own_costs.iter().filter(|cost| cost.allowance.is_some());
        let of_sums: f64 = pooled.map(|cost| cost.total(weights, departed)).sum();
        departed.iter().fold(inside + of_sums, |sum, &(_, weight)| sum + self.of_departure(weight))
    }
}
