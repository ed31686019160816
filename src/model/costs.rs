//! What trading and borrowing cost. The objective and the accounts use this one definition, each with its own rates.

use super::mandate::Mandate;
use super::market::Market;
use crate::error::{Error, Result, bail};

/// Impact follows a day's volatility.
const TRADING_DAYS: f64 = 252.0;
/// A smaller change of weight is rounding, and pays no ticket.
const SMALLEST_TRADE: f64 = 1e-12;

/// Costs as shares of the portfolio. A trade `x` costs `rate·|x| + impact·|x|^1.5 + ticket`, and a short position costs
/// its borrow fee for the period.
#[derive(Debug, Clone)]
pub(crate) struct Tariff {
    /// The rate of every trade. An asset that has left the universe has no row, and pays only this and the ticket.
    pub flat: f64,
    /// The rate of each asset of the universe instead, if that differs.
    own: Option<Vec<f64>>,
    pub ticket: f64,
    impacts: Option<Vec<f64>>,
    borrow_fees: Option<Vec<f64>>,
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
    pub fn both(market: &Market, mandate: &Mandate) -> Result<(Self, Self)> {
        let column = mandate.cost_column.as_ref().map(|column| market.complete_numbers(column)).transpose();
        let column = column.map_err(|error| error.at("cost_column"))?;
        if let Some(i) = column.and_then(|costs| costs.iter().position(|cost| !(0.0..1.0).contains(cost))) {
            let asset = &market.assets()[i];
            bail!("cost_column: asset {asset} needs a cost from 0 to under 1, as a fraction of the amount traded");
        }
        let has_tickets = mandate.ticket_cost > 0.0;
        let accounts = Self {
            flat: mandate.trading_cost,
            own: column.map(<[f64]>::to_vec),
            ticket: if has_tickets { mandate.ticket_cost / portfolio_value("ticket_cost", mandate)? } else { 0.0 },
            impacts: (mandate.impact > 0.0).then(|| impacts(market, mandate)).transpose()?,
            borrow_fees: borrow_fees(market, mandate)?,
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
        self.ticket == 0.0 && self.impacts.is_none() && self.borrow_fees.is_none()
    }

    /// The cost of changing an asset's weight by this much.
    pub fn of_trade(&self, asset: usize, change: f64) -> f64 {
        let size = change.abs();
        size * (self.rate(asset) + self.impact(asset) * size.sqrt()) + self.ticket * f64::from(size > SMALLEST_TRADE)
    }

    /// The cost of closing a position in an asset that has left the universe.
    pub fn of_departure(&self, weight: f64) -> f64 {
        self.flat * weight.abs() + self.ticket * f64::from(weight.abs() > SMALLEST_TRADE)
    }

    /// The cost of going from `held` to `weight`, and of holding that for a period.
    pub fn of_asset(&self, asset: usize, held: f64, weight: f64) -> f64 {
        self.of_trade(asset, weight - held) + self.borrow_fee(asset) * (-weight).max(0.0)
    }

    /// The same for each asset's `(held, weight)`, and for closing the `departed` positions.
    pub fn total(&self, moves: impl Iterator<Item = (f64, f64)>, departed: impl Iterator<Item = f64>) -> f64 {
        if self.is_linear() && self.own.is_none() {
            let departed = departed.fold(0.0, |sum, weight| sum + weight.abs());
            return self.flat * (departed + moves.map(|(held, weight)| (weight - held).abs()).sum::<f64>());
        }
        let inside: f64 = moves.enumerate().map(|(asset, (held, weight))| self.of_asset(asset, held, weight)).sum();
        departed.fold(inside, |sum, weight| sum + self.of_departure(weight))
    }
}
