//! What a fund holds before it trades.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::error::Result;
use crate::model::holdings::Holdings;
use crate::model::mandate::Mandate;
use crate::model::market::Market;
use crate::model::problem::Problem;

/// What a row of a holdings file is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum RowRole {
    /// An asset that is held.
    Position,
    /// A part of a position.
    Lot,
    /// Money.
    Cash,
    /// The sum of other rows.
    Total,
    /// A title, a header, a footer, another table, or a row that the user left out.
    PassedOver,
}

impl RowRole {
    /// Its name in a stored reading.
    pub fn name(self) -> &'static str {
        match self {
            Self::Position => "position",
            Self::Lot => "lot",
            Self::Cash => "cash",
            Self::Total => "total",
            Self::PassedOver => "passed over",
        }
    }
}

/// How one row of a holdings file was read. Numbers are NaN where the row has none.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct BookRow {
    /// The file, with the sheet if there are several.
    pub file: String,
    /// The line or row, from 1.
    pub line: usize,
    /// What it was taken for.
    pub role: RowRole,
    /// Its identifier, or else its first words.
    pub asset: String,
    /// The quantity, which is negative for a short.
    pub shares: f64,
    /// The file's own price.
    pub price: f64,
    /// The file's own value, after any rate of exchange.
    pub value: f64,
    /// The file's own weight.
    pub weight: f64,
    /// Why it has that role.
    pub reason: String,
}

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
    /// Every row of the file that it was read from.
    pub rows: Vec<BookRow>,
    /// Its cash is only what whole lots left over, in a file that `rebalance` wrote.
    pub(crate) cash_is_left_over: bool,
}

impl Book {
    /// The share of the fund that is cash.
    pub fn cash(&self) -> f64 {
        1.0 - self.holdings.iter().flat_map(Holdings::iter).map(|(_, weight)| weight).sum::<f64>()
    }

    /// What an asset is traded at.
    pub(crate) fn price(&self, market: &Market, asset: &str) -> Option<f64> {
        let listed = || Some(market.numbers("price").ok()?[market.universe.place(asset)?]);
        self.prices.get(asset).copied().or_else(listed).filter(|price| price.is_normal() && *price > 0.0)
    }

    /// Today's problem, with any note on it. Costs and limits follow the fund's real value where that is known, from
    /// `value` or from the book, and not the mandate's `portfolio_value`.
    pub(crate) fn problem(
        &self,
        market: Arc<Market>,
        mandate: Mandate,
        value: Option<f64>,
    ) -> Result<(Problem, Option<String>)> {
        let (mandate, note) = at_value(mandate, value.or(self.value));
        Ok((Problem::new(market, mandate, self.holdings.as_ref())?, note))
    }

    /// The share of cash that an audit sets aside. `rebalance` judged its own file on the invested part, whatever whole
    /// lots left over.
    pub(crate) fn allowed_cash(&self, mandate: &Mandate, usual: f64) -> f64 {
        if self.cash_is_left_over && mandate.is_fully_invested() { 1.0 } else { usual }
    }
}

/// The mandate at the fund's real value, which is given without a deposit, and a note if it stated another.
pub(super) fn at_value(mandate: Mandate, real: Option<f64>) -> (Mandate, Option<String>) {
    let real = real.map(|value| value + mandate.deposited);
    let differing = mandate.portfolio_value.zip(real).filter(|(stated, real)| stated != real);
    let note = differing
        .map(|(stated, real)| format!("the fund's value of {real:.2} counts, and not portfolio_value = {stated}"));
    (Mandate { portfolio_value: real.or(mandate.portfolio_value), ..mandate }, note)
}
