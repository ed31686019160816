//! What the user says about a file of holdings.

use std::collections::BTreeMap;

use super::reconcile::PriceSource;
use crate::model::mandate::Mandate;
use crate::tabular::Dialect;

/// What the user says about a file of holdings.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct BookOptions {
    /// How the file is written.
    pub dialect: Dialect,
    /// The worth of one unit of each foreign currency, in the currency of the data's prices.
    pub rates: BTreeMap<String, f64>,
    /// By default the data's prices count, and one that is far from the book's is an error.
    pub prices: Option<PriceSource>,
    /// Sell an asset outside the universe even where it looks like a misspelt one inside.
    pub sell_unknown: bool,
    /// Negative amounts are short positions, rather than mistakes.
    pub may_short: bool,
    /// What bare weights leave of 1 is cash, rather than missing rows.
    pub may_hold_cash: bool,
    /// A file of recent sales, and of purchases in related accounts, for the wash-sale rule.
    pub recent: Option<std::path::PathBuf>,
    /// The mandate's `max_invested`, far beyond which amounts cannot be weights.
    pub(crate) most_invested: Option<f64>,
    /// The rows are a program's weights by label, so none is a total and each label means what it says.
    pub(crate) has_exact_labels: bool,
}

impl BookOptions {
    /// The options for the book of a fund with this mandate.
    pub fn for_mandate(mandate: &Mandate) -> Self {
        Self::default().fitted_to(mandate)
    }

    /// These choices, for a fund with this mandate.
    pub(crate) fn fitted_to(&self, mandate: &Mandate) -> Self {
        Self {
            may_short: mandate.may_short(),
            may_hold_cash: !mandate.is_fully_invested(),
            most_invested: mandate.max_invested,
            ..self.clone()
        }
    }
}
