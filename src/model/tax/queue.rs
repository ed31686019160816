//! The order in which an asset's lots are sold.

use std::cmp::Ordering;

use super::ledger::TaxLot;
use super::rules::{LotOrder, Rules, is_long_term};
use crate::model::Date;

/// A lot in its queue.
#[derive(Debug, Clone, Copy)]
pub(super) struct Queued {
    pub lot: TaxLot,
    pub is_long_term: bool,
    /// Per unit of value sold.
    pub gain: f64,
    pub tax: f64,
    /// The asset's weight once this lot is sold too.
    pub left: f64,
}

impl Queued {
    pub fn new(lot: TaxLot, date: Date, rules: &Rules) -> Self {
        let is_long_term = is_long_term(lot.held_since, date);
        let gain = 1.0 - lot.cost_basis / lot.weight;
        Self { lot, is_long_term, gain, tax: gain * rules.rate(is_long_term), left: 0.0 }
    }

    pub fn compare(&self, other: &Self, order: LotOrder) -> Ordering {
        let by_age = || self.lot.acquired.cmp(&other.lot.acquired);
        // At a rate of 0 a loss has a tax of −0, which is no less than a gain's.
        let by_tax = || (self.tax + 0.0).total_cmp(&(other.tax + 0.0));
        let by_cost = || self.gain.total_cmp(&other.gain);
        let by_size = || self.lot.weight.total_cmp(&other.lot.weight);
        let first = match order {
            LotOrder::LeastTax => by_tax().then_with(by_age),
            LotOrder::Fifo => by_age().then_with(by_tax),
            LotOrder::HighestCost => by_cost().then_with(by_age),
            LotOrder::AverageCost => by_age().then_with(by_size),
        };
        first.then_with(by_cost).then_with(by_size)
    }

    /// How much of it goes if the asset's weight falls to `weight`.
    pub fn sold_at(&self, weight: f64) -> f64 {
        (self.left + self.lot.weight - weight).clamp(0.0, self.lot.weight)
    }
}
