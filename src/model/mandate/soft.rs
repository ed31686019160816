//! Limits that may be exceeded at a price, and what a fund does on a date when its mandate cannot be met.

use serde_json::Value;

use super::{LARGEST_SETTING, Mandate, NAME_VIOLATION};
use crate::error::{ErrorKind, Result, bail, unknown};

impl Mandate {
    /// Lets a limit, by its key or name, be exceeded. The objective then gains `price` times the excess, summed over the
    /// limit's groups or assets. `None` makes it hard again.
    pub fn set_soft(&mut self, limit: &str, price: Option<f64>) -> Result<()> {
        let Some(price) = price else {
            self.soft.remove(limit);
            return Ok(());
        };
        if !(0.0..=LARGEST_SETTING).contains(&price) {
            let fault = format!("soft.{limit} is {price}; give a penalty from 0 to 1e12, or none");
            return Err(crate::error::Error::new(fault).of_kind(ErrorKind::Mandate));
        }
        self.soft.insert(limit.into(), price);
        Ok(())
    }

    /// The price of a soft limit; `None` for a hard one.
    pub fn soft_price(&self, limit: &str) -> Option<f64> {
        self.soft.get(limit).copied()
    }

    pub(crate) fn is_soft(&self, key: &str) -> bool {
        self.soft.contains_key(key)
    }

    pub(crate) fn has_soft_limits(&self) -> bool {
        !self.soft.is_empty()
    }

    /// A key's value, unless it may be exceeded.
    pub(crate) fn if_hard(&self, key: &str, value: Option<f64>) -> Option<f64> {
        value.filter(|_| !self.is_soft(key))
    }

    /// The limits that are on and may not be exceeded.
    pub(crate) fn hard_limits(&self) -> Vec<String> {
        self.limits_in_force().into_iter().filter(|key| !self.is_soft(key)).collect()
    }

    /// A copy in which each hard limit but the budget and those to `keep` has this price for a unit of weight.
    pub(crate) fn softened(&self, keep: &[String], price: f64) -> Self {
        let mut mandate = Self { is_loosened: true, least_breach: None, ..self.clone() };
        let has_no_price = |key: &str| key == "max_tracking_error" && self.max_tracking_error == Some(0.0);
        for key in self.hard_limits() {
            if !keep.contains(&key) && !["min_invested", "max_invested"].contains(&key.as_str()) && !has_no_price(&key)
            {
                let unit = if self.is_count(&key) { NAME_VIOLATION } else { 1.0 };
                mandate.soft.insert(key, unit * price);
            }
        }
        mandate
    }

    /// Reads `least_breach`: a flag, or the limits to keep.
    pub(super) fn apply_least_breach(&mut self, value: &Value) -> Result<()> {
        let names = |text: &str| text.split(',').map(|name| name.trim().to_owned()).collect();
        self.least_breach = match value {
            Value::Null | Value::Bool(false) => None,
            Value::Bool(true) => Some(Vec::new()),
            Value::String(text) => match text.to_lowercase().as_str() {
                "none" | "false" => None,
                "true" => Some(Vec::new()),
                _ => Some(names(text)),
            },
            _ => match serde_json::from_value(value.clone()) {
                Ok(kept) => Some(kept),
                Err(_) => {
                    bail!("least_breach is {value}; give true, or the limits to keep, such as [\"max_turnover\"]")
                }
            },
        };
        Ok(())
    }

    pub(super) fn validate_softness(&self) -> Result<()> {
        let require_a_limit = |what: &str, key: &str| match self.limit_names().any(|known| known == key) {
            true => Ok(()),
            false => Err(unknown(what, key, self.limit_names())),
        };
        self.soft.keys().try_for_each(|key| require_a_limit("limit under `soft`", key))?;
        self.least_breach
            .iter()
            .flatten()
            .try_for_each(|key| require_a_limit("limit for least_breach to keep", key))?;
        if self.is_soft("max_tracking_error") && self.max_tracking_error == Some(0.0) {
            bail!("a soft max_tracking_error must be above 0, since its excess is (risk² − limit²)/(2·limit)");
        }
        Ok(())
    }
}
