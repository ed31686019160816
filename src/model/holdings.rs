//! The book carried from one date to the next.

use std::collections::BTreeMap;

use super::market::Market;
use crate::error::{Result, bail};

/// The drifted holdings on one date's universe.
#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
pub(crate) struct Book {
    pub weights: Vec<f64>,
    /// The positions that left the universe and are sold whatever is chosen.
    pub departed: Vec<(String, f64)>,
}

/// Weights by asset identifier. Unlike a vector of weights, it can name assets that have left the universe.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Holdings(BTreeMap<String, f64>);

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
        Ok(Self(book))
    }

    /// The positions, by identifier.
    pub fn iter(&self) -> impl Iterator<Item = (&str, f64)> {
        self.0.iter().map(|(asset, &weight)| (asset.as_str(), weight))
    }

    /// The weights in the market's order, and the positions that lie outside its universe.
    pub(crate) fn align(&self, market: &Market) -> (Vec<f64>, Vec<(String, f64)>) {
        let (mut weights, mut departed) = (vec![0.0; market.assets().len()], Vec::new());
        for (asset, weight) in self.iter() {
            match market.universe.place(asset) {
                Some(i) => weights[i] = weight,
                None => departed.push((asset.to_owned(), weight)),
            }
        }
        (weights, departed)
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
