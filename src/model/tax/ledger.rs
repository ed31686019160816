//! What a taxable account remembers from one date to the next. Amounts are shares of the portfolio.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::model::Date;

/// A smaller share of the portfolio is rounding, and no lot.
pub(crate) const DUST: f64 = 1e-12;

/// Shares of one asset that were bought together.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TaxLot {
    /// Its value today, as a share of the portfolio.
    pub weight: f64,
    /// Its whole cost, in the same unit.
    pub cost_basis: f64,
    /// The day of its purchase.
    pub acquired: Date,
    /// The start of its holding period, which a wash sale moves back.
    pub held_since: Date,
    /// It has taken over a disallowed loss, and so cannot wash another.
    pub is_replacement: bool,
}

impl TaxLot {
    /// A lot that no wash sale has touched.
    pub fn new(weight: f64, cost_basis: f64, acquired: Date) -> Self {
        Self { weight, cost_basis, acquired, held_since: acquired, is_replacement: false }
    }

    /// Its value less its cost.
    pub fn gain(&self) -> f64 {
        self.weight - self.cost_basis
    }

    /// So much of it, with its part of the cost.
    pub(crate) fn part(&self, weight: f64) -> Self {
        Self { weight, cost_basis: self.cost_basis * (weight / self.weight), ..*self }
    }

    /// The same lot as a share of another portfolio.
    pub(crate) fn scaled(&self, factor: f64) -> Self {
        Self { weight: factor * self.weight, cost_basis: factor * self.cost_basis, ..*self }
    }
}

/// A trade that the wash-sale rule may match with one of today's.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RecentTrade {
    /// The day of the trade.
    pub date: Date,
    /// What those of its shares that are not matched yet would be worth today, as a share of the portfolio.
    pub weight: f64,
    /// Of a sale: the loss on those shares, in the same unit. `None` for a purchase.
    pub loss: Option<f64>,
    /// Of a sale: the start of the holding period of what was sold.
    pub held_since: Date,
}

impl RecentTrade {
    /// A sale at a loss, which is given as a positive amount.
    pub fn loss(date: Date, weight: f64, loss: f64, held_since: Date) -> Self {
        Self { date, weight, loss: Some(loss), held_since }
    }

    /// A purchase in a related account. The account's own are among its lots.
    pub fn purchase(date: Date, weight: f64) -> Self {
        Self { date, weight, loss: None, held_since: date }
    }
}

/// The record of one asset.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Page {
    pub lots: Vec<TaxLot>,
    pub recent: Vec<RecentTrade>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Ledger {
    pub pages: BTreeMap<String, Page>,
    /// Why the lots of a file cannot be used. It stops a taxable account, and no other.
    pub fault: Option<String>,
}

impl Ledger {
    pub fn is_empty(&self) -> bool {
        self.pages.is_empty() && self.fault.is_none()
    }

    pub fn page(&mut self, asset: &str) -> &mut Page {
        self.pages.entry(asset.into()).or_default()
    }

    /// Multiplies each asset's price by its `growth`, and then every amount by `factor`.
    pub fn moved(mut self, growth: impl Fn(&str) -> f64, factor: f64) -> Self {
        for (asset, page) in &mut self.pages {
            let growth = growth(asset);
            for lot in &mut page.lots {
                lot.weight *= growth * factor;
                lot.cost_basis *= factor;
            }
            for trade in &mut page.recent {
                trade.weight *= growth * factor;
                trade.loss = trade.loss.map(|loss| factor * loss);
            }
        }
        self
    }

    /// The same as shares of another portfolio.
    pub fn scaled(self, factor: f64) -> Self {
        self.moved(|_| 1.0, factor)
    }
}
