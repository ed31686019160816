//! Mandates that are wrong whatever the data.

use super::{Mandate, check_value};
use crate::error::{ErrorKind, Result, bail};
use crate::model::TOLERANCE;

impl Mandate {
    /// Rejects values out of range, and limits that contradict each other whatever the data.
    pub fn validate(&self) -> Result<()> {
        self.find_contradiction().map_err(|error| error.of_kind(ErrorKind::Mandate))
    }

    fn find_contradiction(&self) -> Result<()> {
        for ((key, value), &(_, kind)) in self.entries().into_iter().zip(Self::KEYS) {
            check_value(key, kind, value)?;
        }
        for (name, limit) in &self.limits {
            limit.validate().map_err(|error| error.at(format_args!("limit `{name}`")))?;
        }
        if self.periods_per_year.is_some_and(|periods| !(periods > 0.0 && periods.is_finite())) {
            bail!("periods_per_year must be a number above 0");
        }
        for (name, cost) in &self.costs {
            cost.validate().map_err(|error| error.at(format_args!("cost `{name}`")))?;
        }
        self.validate_softness()?;
        self.validate_taxes()?;
        let pairs = [
            ("min_names", "max_names"),
            ("min_tracking_error", "max_tracking_error"),
            ("min_invested", "max_invested"),
        ];
        for (low, high) in pairs {
            if let (Some(floor), Some(cap)) = (self.get(low)?, self.get(high)?)
                && floor > cap
            {
                bail!(
                    "contradictory limits: {low} = {floor} is above {high} = {cap}; mend it with --set {low}={cap}, \
                     --set {low}=none or --set {high}={floor}"
                );
            }
        }
        let most_short = self.if_hard("max_short", self.max_short).unwrap_or(f64::INFINITY);
        let gross = self.hard_budget().upper + 2.0 * most_short;
        if let Some(names) = self.if_hard("min_names", self.min_names)
            && let Some(weight) = self.if_hard("min_weight", self.min_weight)
            && names * weight > gross + TOLERANCE
        {
            bail!(
                "contradictory limits: min_names = {names} at min_weight = {weight} each exceeds the budget; mend it \
                 with --set min_names={}, or a lower min_weight",
                (gross / weight).floor().max(0.0)
            );
        }
        if self.if_hard("max_names", self.max_names) == Some(0.0) {
            bail!("contradictory limits: max_names = 0 leaves nothing to invest in; mend it with --set max_names=none");
        }
        Ok(())
    }
}
