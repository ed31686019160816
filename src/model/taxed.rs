//! What a problem says about taxes.

use super::problem::Problem;
use super::tax::Lean;
use super::tax::settlement::Settlement;

use crate::error::Result;

impl Problem {
    /// What trading to `weights` realises lot by lot, with the ledger afterwards.
    pub(crate) fn settlement(&self, weights: &[f64]) -> Result<Option<Settlement>> {
        self.taxes().map(|taxes| taxes.settle(self.market().assets(), weights)).transpose()
    }

    /// By how much the curves that a solver sees fall short of the objective here. No bound can close that.
    pub(crate) fn understatement(&self, weights: &[f64]) -> f64 {
        self.taxes().map_or(0.0, |taxes| self.mandate().tax_weight * taxes.missed_by_the_curves(weights))
    }

    /// A copy whose form lets no portfolio past a hard `max_gain`, if this one's could. Its bounds prove nothing here.
    pub(crate) fn cautious_of_gains(&self) -> Option<Self> {
        let is_capped = self.mandate().if_hard("max_gain", self.mandate().max_gain).is_some();
        let could_pass = is_capped && self.limits().lean == Lean::Under && self.taxes()?.is_thinned();
        could_pass.then(|| self.with_limits(self.limits().leaning(Lean::Over)))
    }
}
