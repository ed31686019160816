//! The book carried from one date to the next.

use std::collections::BTreeMap;

use super::market::Market;
use super::tax::ledger::{Ledger, RecentTrade, TaxLot};
use crate::error::{Result, bail};

/// The drifted holdings on one date's universe.
#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
pub(crate) struct Book {
    pub weights: Vec<f64>,
    /// The positions that left the universe and are sold whatever is chosen.
    pub departed: Vec<(String, f64)>,
    #[serde(default, skip_serializing_if = "Ledger::is_empty")]
    pub ledger: Ledger,
}

/// Weights by asset identifier. Unlike a vector of weights, it can name assets that have left the universe.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Holdings {
    weights: BTreeMap<String, f64>,
    pub(crate) ledger: Ledger,
}

impl Holdings {
    /// A book from `(asset, weight)` pairs.
    pub fn new(positions: impl IntoIterator<Item = (String, f64)>) -> Result<Self> {
        let mut book = BTreeMap::new();
        for (asset, weight) in positions {
            if !weight.is_finite() {
                bail!("asset {asset}: the weight is {weight}; give a finite number");
            }
            if book.insert(asset.clone(), weight).is_some() {
                bail!("asset {asset} appears twice; keep one row per asset");
            }
        }
        book.retain(|_, weight| *weight != 0.0);
        Ok(Self { weights: book, ledger: Ledger::default() })
    }

    /// The book of a taxable account, from `(asset, lot)` pairs.
    pub fn of_lots(lots: impl IntoIterator<Item = (String, TaxLot)>) -> Result<Self> {
        let mut ledger = Ledger::default();
        lots.into_iter().for_each(|(asset, lot)| ledger.pages.entry(asset).or_default().lots.push(lot));
        let weights =
            ledger.pages.iter().map(|(asset, page)| (asset.clone(), page.lots.iter().map(|lot| lot.weight).sum()));
        Ok(Self::new(weights)?.with_ledger(ledger))
    }

    /// Adds trades that the wash-sale rule may match with the next ones.
    pub fn with_recent(mut self, trades: impl IntoIterator<Item = (String, RecentTrade)>) -> Self {
        trades.into_iter().for_each(|(asset, trade)| self.ledger.page(&asset).recent.push(trade));
        self
    }

    pub(crate) fn with_ledger(self, ledger: Ledger) -> Self {
        Self { ledger, ..self }
    }

    /// The lots, by identifier.
    pub fn lots(&self) -> impl Iterator<Item = (&str, &TaxLot)> {
        self.ledger.pages.iter().flat_map(|(asset, page)| page.lots.iter().map(move |lot| (asset.as_str(), lot)))
    }

    /// The positions, by identifier.
    pub fn iter(&self) -> impl Iterator<Item = (&str, f64)> {
        self.weights.iter().map(|(asset, &weight)| (asset.as_str(), weight))
    }

    /// The book on a market's universe; none if there is nothing to tell it from a start in cash.
    pub(crate) fn align(&self, market: &Market) -> Option<Book> {
        if self.weights.is_empty() && self.ledger.pages.is_empty() {
            return None;
        }
        let (mut weights, mut departed) = (vec![0.0; market.assets().len()], Vec::new());
        for (asset, weight) in self.iter() {
            match market.universe.place(asset) {
                Some(i) => weights[i] = weight,
                None => departed.push((asset.to_owned(), weight)),
            }
        }
        Some(Book { weights, departed, ledger: self.ledger.clone() })
    }
}

impl Book {
    /// The same as shares of another portfolio.
    pub fn scaled(&self, factor: f64) -> Self {
        Self {
            weights: self.weights.iter().map(|weight| factor * weight).collect(),
            departed: self.departed.iter().map(|(asset, weight)| (asset.clone(), factor * weight)).collect(),
            ledger: self.ledger.clone().scaled(factor),
        }
    }
}

/// The weights after a period's returns, `w_i(1 + r_i) / (1 + Σ w·r)`.
///
/// None if the portfolio lost everything.
pub fn drift(weights: &[f64], returns: &[f64]) -> Option<Vec<f64>> {
    drift_with_interest(weights, returns, 0.0)
}

/// The same where cash adds `interest` to the portfolio's return.
pub(crate) fn drift_with_interest(weights: &[f64], returns: &[f64], interest: f64) -> Option<Vec<f64>> {
    let wealth = 1.0 + weights.iter().zip(returns).map(|(w, r)| w * r).sum::<f64>() + interest;
    (wealth > 0.0).then(|| weights.iter().zip(returns).map(|(w, r)| w * (1.0 + r) / wealth).collect())
}

/// `Σ|after − before|`: purchases plus sales.
pub fn turnover(before: &[f64], after: &[f64]) -> f64 {
    before.iter().zip(after).map(|(before, after)| (after - before).abs()).sum()
}
