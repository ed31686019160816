//! What trades realise, lot by lot.

use std::collections::BTreeMap;
use std::ops::AddAssign;

use super::ledger::{Ledger, TaxLot};
use super::rules::Rules;

/// The gains of some trades and the tax on them, as shares of the portfolio. A loss is negative.
#[derive(Debug, Clone, Copy, Default, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct Realised {
    /// Net, and without disallowed losses.
    pub short_term_gain: f64,
    /// Likewise.
    pub long_term_gain: f64,
    /// The losses that wash sales have put off, as a positive amount. They may be of earlier dates.
    pub disallowed_loss: f64,
    /// The tax on the two gains, with a net loss as a credit.
    pub tax: f64,
}

impl Realised {
    /// The net gain of both terms.
    pub fn gain(&self) -> f64 {
        self.short_term_gain + self.long_term_gain
    }

    pub(crate) fn add_gain(&mut self, gain: f64, is_long_term: bool, rules: &Rules) {
        *(if is_long_term { &mut self.long_term_gain } else { &mut self.short_term_gain }) += gain;
        self.tax += gain * rules.rate(is_long_term);
    }

    pub(crate) fn scaled(self, factor: f64) -> Self {
        Self {
            short_term_gain: factor * self.short_term_gain,
            long_term_gain: factor * self.long_term_gain,
            disallowed_loss: factor * self.disallowed_loss,
            tax: factor * self.tax,
        }
    }
}

impl AddAssign for Realised {
    fn add_assign(&mut self, other: Self) {
        self.short_term_gain += other.short_term_gain;
        self.long_term_gain += other.long_term_gain;
        self.disallowed_loss += other.disallowed_loss;
        self.tax += other.tax;
    }
}

/// The sale of one lot, or of a part of it.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct LotSale {
    /// The part that is sold.
    pub lot: TaxLot,
    /// Whether it was held for more than a year.
    pub is_long_term: bool,
    /// The part of its loss that a wash sale puts off.
    pub disallowed_loss: f64,
    /// The tax on the rest.
    pub tax: f64,
}

impl LotSale {
    /// The gain that counts for tax.
    pub fn gain(&self) -> f64 {
        self.lot.gain() + self.disallowed_loss
    }
}

/// One asset's trade.
#[derive(Debug, Clone, Default)]
pub(crate) struct Disposal {
    pub sales: Vec<LotSale>,
    pub realised: Realised,
}

/// All trades of one date.
#[derive(Debug, Clone, Default)]
pub(crate) struct Settlement {
    /// Of the assets that realise anything.
    pub disposals: BTreeMap<String, Disposal>,
    /// After the trades.
    pub ledger: Ledger,
}

impl Settlement {
    pub fn realised(&self) -> Realised {
        let mut sum = Realised::default();
        self.disposals.values().for_each(|disposal| sum += disposal.realised);
        sum
    }

    /// The same as shares of another portfolio.
    pub fn scaled(mut self, factor: f64) -> Self {
        for disposal in self.disposals.values_mut() {
            disposal.realised = disposal.realised.scaled(factor);
            for sale in &mut disposal.sales {
                sale.lot = sale.lot.scaled(factor);
                sale.disallowed_loss *= factor;
                sale.tax *= factor;
            }
        }
        Self { ledger: self.ledger.scaled(factor), ..self }
    }

    /// Words for the wash sales, if there are any.
    pub fn wash_note(&self) -> Option<String> {
        let mut washed = self.disposals.iter().filter(|(_, disposal)| disposal.realised.disallowed_loss > 0.0);
        let (first, _) = washed.next()?;
        Some(format!(
            "{} asset(s) have a wash sale, such as {first}; losses of {:.4}% of the portfolio are disallowed, and join the basis of the shares that replace them",
            1 + washed.count(),
            100.0 * self.realised().disallowed_loss
        ))
    }
}
