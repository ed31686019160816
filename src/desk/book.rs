//! What a fund holds before it trades.

use std::collections::BTreeMap;

use crate::model::holdings::Holdings;

/// A fund's positions, valued on one date. The default is a fund that has not started.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Book {
    /// Each position's share of the fund. What they leave of 1 is cash.
    pub holdings: Option<Holdings>,
    /// The whole fund in money, cash included, if that is known.
    pub value: Option<f64>,
    /// The shares held, where they are known.
    pub shares: BTreeMap<String, f64>,
    /// The prices that the positions were valued at. Orders use these before the data's.
    pub prices: BTreeMap<String, f64>,
    /// What was assumed in reading it.
    pub notes: Vec<String>,
    /// Its cash is only what whole lots left over, in a file that `rebalance` wrote.
    pub(crate) cash_is_left_over: bool,
}

impl Book {
    /// The share of the fund that is cash.
    pub fn cash(&self) -> f64 {
        1.0 - self.holdings.iter().flat_map(Holdings::iter).map(|(_, weight)| weight).sum::<f64>()
    }
}
