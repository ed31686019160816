//! A cost of the user's own.

use serde::Serialize;
use serde_json::Value;

use super::statement::{Curve, field};
use crate::error::{Result, bail, unknown};
use crate::model::keys::{COST, CURVE, names};

/// A cost of your own, for [`Mandate::set_cost`](crate::Mandate::set_cost): `rate·Σ curve`, as a share of the fund. It is
/// charged in the accounts, and enters the objective times `cost_weight`.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Cost {
    #[serde(flatten)]
    pub(crate) curve: Curve,
    pub(crate) rate: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) beyond: Option<f64>,
    pub(crate) annual: bool,
    pub(crate) charged: bool,
}

impl Cost {
    /// The sum of a curve over the assets.
    pub fn new(curve: Curve) -> Self {
        Self { curve, rate: 1.0, beyond: None, annual: false, charged: true }
    }

    /// Multiplies it.
    pub fn rate(self, rate: f64) -> Self {
        Self { rate, ..self }
    }

    /// Counts only the part of the sum, or of each group's sum, that exceeds `allowance`.
    pub fn beyond(self, allowance: f64) -> Self {
        Self { beyond: Some(allowance), ..self }
    }

    /// Makes it a cost per year, of which each period pays its share.
    pub fn annual(self) -> Self {
        Self { annual: true, ..self }
    }

    /// Leaves it out of the accounts, so that it only steers the objective.
    pub fn uncharged(self) -> Self {
        Self { charged: false, ..self }
    }

    pub(crate) fn parse(table: &Value) -> Result<Self> {
        let Some(table) = table.as_object() else {
            bail!("a cost is a table such as {{ of = \"purchase\", rate = 0.005 }}, not {table}");
        };
        let known = || names(CURVE).chain(names(COST));
        if let Some(key) = table.keys().find(|key| known().all(|other| other != *key)) {
            return Err(unknown("key", key, known()));
        }
        let curve = Curve::parse(table)?;
        let rate = field(table, "rate", "a number")?;
        if rate.is_none() && curve.points.is_none() && curve.times.is_none() {
            bail!("it would cost the whole amount; give `rate`, `points` or `times`");
        }
        Ok(Self {
            curve,
            rate: rate.unwrap_or(1.0),
            beyond: field(table, "beyond", "a number")?,
            annual: field(table, "annual", "true or false")?.unwrap_or(false),
            charged: field(table, "charged", "true or false")?.unwrap_or(true),
        })
    }

    pub(crate) fn validate(&self) -> Result<()> {
        /// As for the mandate's own rates.
        const LARGEST: f64 = 1e12;
        if !(0.0..=LARGEST).contains(&self.rate) {
            bail!("`rate` is {}; give a number from 0 to 1e12", self.rate);
        }
        if self.beyond.is_some_and(|allowance| !allowance.is_finite()) {
            bail!("`beyond` must be a finite number");
        }
        if self.curve.groups.is_some() && self.beyond.is_none() {
            bail!(
                "`groups` changes a cost only with `beyond`, the allowance of each group; give that, or leave it out"
            );
        }
        self.curve.validate()
    }
}
