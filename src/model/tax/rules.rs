//! The rates, the order in which lots are sold, and the calendar's part in both.

use chrono::{Datelike, Days};
use serde_json::Value;

use crate::error::{Result, unknown};
use crate::model::Date;

/// The key of the wash-sale rule, under which it appears among the limits.
pub(crate) const WASH: &str = "wash_days";

/// Which of an asset's lots are sold first.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum LotOrder {
    /// By rising tax per unit sold, and the older first among equals.
    #[default]
    LeastTax,
    /// By date, and then by tax.
    Fifo,
    /// By falling cost per share, and the older first among equals.
    HighestCost,
    /// By date, with every share at the position's mean cost.
    AverageCost,
}

impl LotOrder {
    const NAMES: [(&str, Self); 4] = [
        ("least_tax", Self::LeastTax),
        ("fifo", Self::Fifo),
        ("highest_cost", Self::HighestCost),
        ("average_cost", Self::AverageCost),
    ];

    pub(crate) fn name(self) -> &'static str {
        Self::NAMES[self as usize].0
    }

    pub(crate) fn parse(value: &Value) -> Result<Self> {
        let text =
            value.as_str().map_or_else(|| value.to_string(), |text| text.to_lowercase().replace([' ', '-'], "_"));
        let found = Self::NAMES.iter().find(|(name, _)| *name == text);
        found.map(|&(_, order)| order).ok_or_else(|| unknown("lot_order", &text, Self::NAMES.map(|(name, _)| name)))
    }
}

/// What a mandate says about the tax on sales.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Rules {
    pub short_term: f64,
    pub long_term: f64,
    pub order: LotOrder,
    pub wash_days: Option<f64>,
}

impl Rules {
    pub fn rate(&self, is_long_term: bool) -> f64 {
        if is_long_term { self.long_term } else { self.short_term }
    }

    /// Whether a sale on one date and a purchase on the other are near enough to wash. The last day is inside.
    pub fn within_the_window(&self, one: Date, other: Date) -> bool {
        self.wash_days.is_some_and(|days| (one - other).num_days().abs() as f64 <= days)
    }
}

/// Held for more than a year: from the anniversary of the day after the purchase. That of 29 February is 1 March.
pub(crate) fn is_long_term(held_since: Date, sold: Date) -> bool {
    let first_day = held_since + Days::new(1);
    (first_day.year() + 1, first_day.month(), first_day.day()) <= (sold.year(), sold.month(), sold.day())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lot_turns_long_term_on_the_day_that_the_regulations_say() {
        for (bought, turns) in
            [("2015-02-28", "2016-03-01"), ("2016-01-15", "2017-01-16"), ("2016-02-29", "2017-03-01")]
        {
            let [bought, turns] = [bought, turns].map(|text| text.parse::<Date>().unwrap());
            assert!(is_long_term(bought, turns) && !is_long_term(bought, turns - Days::new(1)), "{bought}");
        }
    }
}
