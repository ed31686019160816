//! Limits of the user's own, as a mandate file or a script states them.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::error::{Error, Result, bail, unknown};

/// What a limit's `min` and `max` are measured against.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Basis {
    /// The portfolio's own value.
    #[default]
    Absolute,
    /// The portfolio's value minus the benchmark's.
    Active,
    /// Multiples of the benchmark's value.
    Ratio,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Bounds {
    pub min: Option<f64>,
    pub max: Option<f64>,
}

/// Which assets a limit is about.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub(crate) enum Selection {
    /// Identifiers. One that is outside a date's universe is passed over on that date.
    Listed(Vec<String>),
    /// The assets whose `column` has one of `values`.
    Matching { column: String, values: Vec<Value> },
    /// `true` is every asset.
    All(bool),
}

/// What is limited.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Subject {
    /// `Σ x_i·w_i` for a numeric column.
    Column(String),
    /// The exposure to a factor of the risk model.
    Factor(String),
    /// The weight of each group of a column.
    Groups(String),
    /// The weight of each selected asset.
    Assets(Selection),
    DoNotHold(Selection),
    MustHold(Selection),
    DoNotTrade(Selection),
}

const SUBJECTS: [&str; 7] = ["column", "factor", "groups", "assets", "do_not_hold", "must_hold", "do_not_trade"];

/// One named limit.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub(crate) struct CustomLimit {
    #[serde(flatten)]
    pub subject: Subject,
    pub basis: Basis,
    #[serde(flatten)]
    pub bounds: Bounds,
    /// Bounds for single groups or assets. A side that is not given keeps the common bound.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub overrides: BTreeMap<String, Bounds>,
}

impl CustomLimit {
    pub fn parse(table: &Value) -> Result<Self> {
        let Some(table) = table.as_object() else {
            bail!("a limit is a table such as {{ column = \"carbon\", max = 100 }}, not {table}");
        };
        let known = || SUBJECTS.into_iter().chain(["basis", "min", "max", "overrides"]);
        if let Some(key) = table.keys().find(|key| known().all(|other| other != *key)) {
            return Err(unknown("key", key, known()));
        }
        let subjects: Vec<_> = table.iter().filter(|(key, _)| SUBJECTS.contains(&key.as_str())).collect();
        let [(kind, target)] = subjects[..] else {
            bail!("a limit needs exactly one of {}", SUBJECTS.join(", "));
        };
        let subject = serde_json::from_value(serde_json::json!({ kind: target })).map_err(|_| {
            let wanted = match SUBJECTS[..3].contains(&kind.as_str()) {
                true => "a name in quotes",
                false => "a list of identifiers in quotes, true for all, or { column = \"…\", values = […] }",
            };
            Error::new(format!("`{kind}` is {target}; give {wanted}"))
        })?;
        fn field<T: serde::de::DeserializeOwned + Default>(key: &str, value: Option<&Value>) -> Result<T> {
            let parsed = value.map(|value| serde_json::from_value(value.clone())).transpose();
            Ok(parsed.map_err(|cause| Error::new(format!("`{key}`: {cause}")))?.unwrap_or_default())
        }
        let limit = Self {
            subject,
            basis: field("basis", table.get("basis"))?,
            bounds: Bounds { min: field("min", table.get("min"))?, max: field("max", table.get("max"))? },
            overrides: field("overrides", table.get("overrides"))?,
        };
        limit.validate()?;
        Ok(limit)
    }

    /// The bounds of one group or asset.
    pub fn bounds_of(&self, name: &str) -> Bounds {
        let own = self.overrides.get(name).copied().unwrap_or_default();
        Bounds { min: own.min.or(self.bounds.min), max: own.max.or(self.bounds.max) }
    }

    pub fn validate(&self) -> Result<()> {
        let bounded = self.bounds != Bounds::default() || !self.overrides.is_empty();
        match &self.subject {
            Subject::DoNotHold(_) | Subject::MustHold(_) | Subject::DoNotTrade(_) if bounded => {
                bail!("a list takes no bounds; to bound weights use `assets` with `min` and `max`")
            }
            Subject::Column(_) | Subject::Factor(_) if !self.overrides.is_empty() => {
                bail!("`overrides` goes with `groups` or `assets` only")
            }
            Subject::Column(_) | Subject::Factor(_) | Subject::Groups(_) | Subject::Assets(_) if !bounded => {
                bail!("the limit bounds nothing; give `min`, `max` or both")
            }
            _ => {}
        }
        for Bounds { min, max } in self.overrides.keys().map(|name| self.bounds_of(name)).chain([self.bounds]) {
            if let (Some(min), Some(max)) = (min, max)
                && min > max
            {
                bail!("contradictory limits: min = {min} is above max = {max}; change one");
            }
        }
        Ok(())
    }
}

impl CustomLimit {
    /// The identifiers or group labels that the limit spells out, with the column that should hold them.
    pub fn mentions(&self) -> Vec<(&str, String)> {
        let overridden = |column| self.overrides.keys().map(move |name| (column, name.clone()));
        match &self.subject {
            Subject::Column(_) | Subject::Factor(_) => Vec::new(),
            Subject::Groups(column) => overridden(column.as_str()).collect(),
            Subject::Assets(chosen)
            | Subject::DoNotHold(chosen)
            | Subject::MustHold(chosen)
            | Subject::DoNotTrade(chosen) => {
                let listed = match chosen {
                    Selection::All(_) => Vec::new(),
                    Selection::Listed(assets) => assets.iter().map(|asset| ("asset", asset.clone())).collect(),
                    Selection::Matching { column, values } => {
                        values.iter().map(|v| (column.as_str(), label(v))).collect()
                    }
                };
                overridden("asset").chain(listed).collect()
            }
        }
    }
}

/// A value as the label of a group, in the spelling of [`Column::labels`](super::market::Column::labels).
pub(super) fn label(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Bool(flag) => u8::from(*flag).to_string(),
        other => other.as_f64().map_or_else(|| other.to_string(), |number| number.to_string()),
    }
}
