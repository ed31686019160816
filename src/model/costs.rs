//! What trading costs. The objective and the accounts use this one definition, each with its own rates.

use super::mandate::Mandate;
use super::market::Market;
use crate::error::{Result, bail};

/// A cost per unit traded, as a share of the portfolio.
#[derive(Debug, Clone)]
pub(crate) struct Tariff {
    /// What every trade pays. It is all that an asset that has left the universe pays, since that has no row.
    pub flat: f64,
    /// What a trade in each asset of the universe pays instead, if that differs.
    own: Option<Vec<f64>>,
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
        let penalised =
            |costs: &[f64]| costs.iter().map(|cost| mandate.turnover_penalty + mandate.cost_weight * cost).collect();
        let objective = Self { flat: mandate.turnover_penalty, own: column.map(penalised) };
        Ok((objective, Self { flat: mandate.trading_cost, own: column.map(<[f64]>::to_vec) }))
    }

    #[inline]
    pub fn rate(&self, asset: usize) -> f64 {
        self.own.as_ref().map_or(self.flat, |own| own[asset])
    }

    /// The cost of trading each asset of the universe by `amounts`, and of selling `departed` in all.
    pub fn total(&self, amounts: impl Iterator<Item = f64>, departed: f64) -> f64 {
        match &self.own {
            None => self.flat * (departed + amounts.sum::<f64>()),
            Some(own) => self.flat * departed + amounts.zip(own).map(|(amount, rate)| amount * rate).sum::<f64>(),
        }
    }
}
