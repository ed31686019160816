//! The objective's weights and the limits that a portfolio must keep.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::custom::Limit;
use crate::error::{ErrorKind, Result, bail, unknown};

/// No setting is larger than this, so that its square and its products stay far from overflow.
const LARGEST_SETTING: f64 = 1e12;

/// Which way a limit is loosened.
#[derive(Clone, Copy, PartialEq)]
enum Sense {
    Floor,
    Cap,
}

/// What a key accepts.
#[derive(Clone, Copy, PartialEq)]
enum Kind {
    /// A weight in the objective or a cost: `none` means 0.
    Rate,
    /// A limit that is not negative.
    Size,
    /// A limit between 0 and 1.
    Fraction,
    /// A limit that is a whole number.
    Count,
}

/// Declares each key once: its field, its name in files and scripts, what it accepts and its default.
macro_rules! mandate {
    (rates { $($(#[$rate_doc:meta])* $rate:ident = $rate_default:expr,)* }
     limits { $($(#[$limit_doc:meta])* $limit:ident: $kind:ident $sense:ident = $limit_default:expr,)* }) => {
        /// The objective's weights and the limits. With `d = w − benchmark`, the objective is
        /// `d'Ωd − lambda·α'd + turnover_penalty·turnover`. A limit of `None` is off.
        #[derive(Debug, Clone, PartialEq)]
        #[non_exhaustive]
        pub struct Mandate {
            $($(#[$rate_doc])* pub $rate: f64,)*
            $($(#[$limit_doc])* pub $limit: Option<f64>,)*
            /// A column of each asset's cost per unit traded. It replaces `trading_cost` in the accounts, and
            /// enters the objective times `cost_weight`.
            pub cost_column: Option<String>,
            pub(crate) limits: BTreeMap<String, Limit>,
        }

        impl Default for Mandate {
            /// The paper's mandate.
            fn default() -> Self {
                Self { $($rate: $rate_default,)* $($limit: $limit_default,)* cost_column: None, limits: BTreeMap::new() }
            }
        }

        impl Mandate {
            const KEYS: &[(&str, Kind)] =
                &[$((stringify!($rate), Kind::Rate),)* $((stringify!($limit), Kind::$kind),)*];
            const SENSES: &[(&str, Sense)] = &[$((stringify!($limit), Sense::$sense),)*];

            /// Every key with its value.
            pub fn entries(&self) -> Vec<(&'static str, Option<f64>)> {
                vec![$((stringify!($rate), Some(self.$rate)),)* $((stringify!($limit), self.$limit),)*]
            }

            /// A mandate with the default objective and every limit off.
            pub fn unlimited() -> Self {
                Self { $($limit: None,)* ..Self::default() }
            }

            fn store(&mut self, key: &str, value: Option<f64>) {
                match key {
                    $(stringify!($rate) => self.$rate = value.unwrap_or(0.0),)*
                    $(stringify!($limit) => self.$limit = value,)*
                    _ => {}
                }
            }
        }
    };
}

mandate! {
    rates {
        /// The objective's weight on expected return.
        lambda = 1.0,
        /// The objective's weight on turnover.
        turnover_penalty = 0.0,
        /// Charged in the back-test per unit of turnover; no part of the objective.
        trading_cost = 0.005,
        /// The weight in the objective on the costs of `cost_column`.
        cost_weight = 1.0,
    }
    limits {
        /// `|d_i| ≤ limit`, also for assets that are not held.
        max_active_weight: Size Cap = Some(0.05),
        /// `|Σ d_i| ≤ limit` over each sector.
        sector_band: Size Cap = Some(0.10),
        /// `|Σ d_i| ≤ limit` over each size quintile.
        size_band: Size Cap = Some(0.10),
        /// `|Σ β_i·d_i| ≤ limit`.
        beta_band: Size Cap = Some(0.10),
        /// The fewest weights that are not 0.
        min_names: Count Floor = Some(50.0),
        /// The most weights that are not 0.
        max_names: Count Cap = Some(70.0),
        /// A weight is 0 or at least this.
        min_weight: Fraction Floor = Some(0.001),
        /// `1 − Σ min(w_i, b_i) ≥ limit`.
        min_active_share: Fraction Floor = Some(0.6),
        /// `√(d'Ωd) ≥ limit`.
        min_tracking_error: Size Floor = Some(0.05),
        /// `√(d'Ωd) ≤ limit`.
        max_tracking_error: Size Cap = Some(0.10),
        /// `Σ|w − drifted| ≤ limit`; not applied when starting from cash.
        max_turnover: Size Cap = None,
        /// A trade is 0, at least this, or the sale of a whole position; not applied when starting from cash.
        min_trade: Fraction Floor = None,
        /// The most assets traded, forced sales included; not applied when starting from cash.
        max_trades: Count Cap = None,
    }
}

impl Mandate {
    pub(crate) fn keys() -> impl Iterator<Item = &'static str> {
        Self::KEYS.iter().map(|&(key, _)| key)
    }

    fn kind(key: &str) -> Result<Kind> {
        let found = Self::KEYS.iter().find(|(known, _)| *known == key);
        found.map(|&(_, kind)| kind).ok_or_else(|| unknown("mandate key", key, Self::keys()))
    }

    /// Whether a key limits a number of names or trades.
    pub(crate) fn is_count(key: &str) -> bool {
        Self::KEYS.contains(&(key, Kind::Count))
    }

    /// The value of a key; `None` where the limit is off.
    pub fn get(&self, key: &str) -> Result<Option<f64>> {
        Self::kind(key)?;
        Ok(self.entries().into_iter().find(|&(known, _)| known == key).and_then(|(_, value)| value))
    }

    /// Sets a key by name; `None` turns a limit off.
    pub fn set(&mut self, key: &str, value: Option<f64>) -> Result<()> {
        check_value(key, Self::kind(key)?, value).map_err(|error| error.of_kind(ErrorKind::Mandate))?;
        self.store(key, value);
        Ok(())
    }

    /// Applies settings written in TOML, as in a mandate file: keys, `cost_column` and `[limits.NAME]` tables.
    pub fn apply_toml(&mut self, text: &str) -> Result<()> {
        let table: toml::Table = text.parse().map_err(|cause| crate::error::Error::new(format!("{cause}")))?;
        table.iter().try_for_each(|(key, value)| self.apply(key, &from_toml(key, value)?))
    }

    /// Every name that `apply` takes.
    pub(crate) fn settings(&self) -> Vec<String> {
        let own = self.limits.keys().flat_map(|name| [name.clone(), format!("{name}.min"), format!("{name}.max")]);
        Self::keys().chain(["cost_column", "limits"]).map(String::from).chain(own).collect()
    }

    /// Applies one setting, wherever it was written. Null, or the text `none`, turns a limit off.
    pub(crate) fn apply(&mut self, key: &str, value: &Value) -> Result<()> {
        let off =
            |value: &Value| value.is_null() || value.as_str().is_some_and(|text| text.eq_ignore_ascii_case("none"));
        let number = || match value.as_f64() {
            None if !off(value) => bail!("{key} is {value}; give a number, or none"),
            number => Result::<_>::Ok(number),
        };
        let (name, side) = key.rsplit_once('.').unwrap_or((key, ""));
        match (key, value) {
            ("cost_column", _) if off(value) => self.cost_column = None,
            ("cost_column", Value::String(column)) => self.cost_column = Some(column.clone()),
            ("cost_column", _) => bail!("cost_column is {value}; give the name of a column, or none"),
            ("limits", Value::Object(limits)) => {
                for (name, table) in limits {
                    self.name_limit(name, (!off(table)).then_some(table))?;
                }
            }
            ("limits", _) => bail!("`limits` holds a table for each named limit, such as [limits.carbon]"),
            _ if Self::kind(key).is_ok() => self.set(key, number()?)?,
            _ => match (self.limits.get_mut(name), side) {
                (Some(_), "") => self.name_limit(name, (!off(value)).then_some(value))?,
                (Some(limit), "min") => limit.bounds.min = number()?,
                (Some(limit), "max") => limit.bounds.max = number()?,
                _ => return Err(unknown("mandate key", key, self.settings().iter().map(String::as_str))),
            },
        }
        Ok(())
    }

    fn name_limit(&mut self, name: &str, table: Option<&Value>) -> Result<()> {
        let limit = table.map(Limit::parse).transpose().map_err(|error| error.at(format_args!("limit `{name}`")))?;
        self.set_limit(name, limit)
    }

    /// Adds or replaces a limit of your own; `None` takes it away.
    pub fn set_limit(&mut self, name: &str, limit: Option<Limit>) -> Result<()> {
        let reserved = Self::keys().chain(["cost_column", "limits", "budget", "long_only", "universe", "seed"]);
        let plain = |c: char| c.is_alphanumeric() || "_- ".contains(c);
        if name.is_empty() || !name.chars().all(plain) || { reserved }.any(|key| key == name) {
            bail!("`{name}` cannot name a limit; use letters, digits, _ and -, and no key of the mandate");
        }
        match limit {
            Some(limit) => {
                limit
                    .validate()
                    .map_err(|error| error.at(format_args!("limit `{name}`")).of_kind(ErrorKind::Mandate))?;
                self.limits.insert(name.to_owned(), limit)
            }
            None => self.limits.remove(name),
        };
        Ok(())
    }

    /// A key with its value, such as "min_names = 50".
    pub(crate) fn describe(&self, key: &str) -> Option<String> {
        Some(format!("{key} = {}", self.get(key).ok()??))
    }

    /// The flags of the command line that set a limit as it is here.
    pub(crate) fn flags_for(&self, key: &str) -> String {
        let flag = |key: &str, value: String| match key.contains(' ') {
            true => format!("--set '{key}={value}'"),
            false => format!("--set {key}={value}"),
        };
        match (self.get(key), self.limits.get(key)) {
            (Ok(Some(value)), _) => flag(key, readable(value)),
            (_, Some(limit)) if limit.overrides.is_empty() => {
                let sides = [("min", limit.bounds.min), ("max", limit.bounds.max)].into_iter();
                let flags = sides.filter_map(|(side, bound)| Some(flag(&format!("{key}.{side}"), readable(bound?))));
                flags.collect::<Vec<_>>().join(" ")
            }
            // No flag reaches an override.
            _ => flag(key, "none".into()),
        }
    }

    /// The keys and names of the limits that are on.
    pub(crate) fn limits_in_force(&self) -> Vec<String> {
        self.limit_names().filter(|key| self.get(key) != Ok(None)).map(String::from).collect()
    }

    /// The keys and names of all limits, on or off.
    pub(crate) fn limit_names(&self) -> impl Iterator<Item = &str> {
        let keys = Self::KEYS.iter().filter(|(_, kind)| *kind != Kind::Rate).map(|&(key, _)| key);
        keys.chain(self.limits.keys().map(String::as_str))
    }

    /// A copy with one limit moved outwards by `distance`. An infinite distance turns it off.
    pub(crate) fn loosened(&self, key: &str, distance: f64) -> Self {
        let mut mandate = self.clone();
        if let Ok(Some(value)) = self.get(key) {
            let moved = match Self::SENSES.contains(&(key, Sense::Floor)) {
                true => (value - distance).max(0.0),
                false => (value + distance).min(LARGEST_SETTING),
            };
            mandate.store(key, distance.is_finite().then_some(moved));
        } else if distance.is_infinite() {
            mandate.limits.remove(key);
        } else if let Some(limit) = mandate.limits.get_mut(key) {
            for bounds in limit.overrides.values_mut().chain([&mut limit.bounds]) {
                (bounds.min, bounds.max) = (bounds.min.map(|min| min - distance), bounds.max.map(|max| max + distance));
            }
        }
        mandate
    }

    /// Every setting, in a form that `apply` reads back.
    pub(crate) fn to_json(&self) -> Value {
        let number = |key, value: Option<f64>| match Self::kind(key) {
            Ok(Kind::Count) => json!(value.map(|count| count as u64)),
            _ => json!(value),
        };
        let keys = self.entries().into_iter().map(|(key, value)| (key.to_owned(), number(key, value)));
        let rest = [("cost_column".into(), json!(self.cost_column)), ("limits".into(), json!(self.limits))];
        Value::Object(keys.chain(rest).collect())
    }

    /// Reads what `to_json` wrote.
    pub(crate) fn from_json(settings: &Value) -> Result<Self> {
        let mut mandate = Self::default();
        settings.as_object().into_iter().flatten().try_for_each(|(key, value)| mandate.apply(key, value))?;
        Ok(mandate)
    }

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
        for (low, high) in [("min_names", "max_names"), ("min_tracking_error", "max_tracking_error")] {
            if let (Some(floor), Some(cap)) = (self.get(low)?, self.get(high)?)
                && floor > cap
            {
                bail!(
                    "contradictory limits: {low} = {floor} is above {high} = {cap}; mend it with --set {low}={cap}, \
                     --set {low}=none or --set {high}={floor}"
                );
            }
        }
        if let (Some(names), Some(weight)) = (self.min_names, self.min_weight)
            && names * weight > 1.0 + super::TOLERANCE
        {
            bail!(
                "contradictory limits: min_names = {names} at min_weight = {weight} each exceeds the budget; mend it \
                 with --set min_names={}, or a lower min_weight",
                (1.0 / weight).floor()
            );
        }
        if self.max_names == Some(0.0) {
            bail!("contradictory limits: max_names = 0 leaves nothing to invest in; mend it with --set max_names=none");
        }
        Ok(())
    }
}

/// A limit without the digits that rounding has added to it.
pub(crate) fn readable(value: f64) -> String {
    format!("{value:.11e}").parse::<f64>().unwrap_or(value).to_string()
}

fn check_value(key: &str, kind: Kind, value: Option<f64>) -> Result<()> {
    match value {
        Some(value) if !(0.0..=LARGEST_SETTING).contains(&value) => {
            bail!("{key} is {value}; give a number from 0 to 1e12, or none")
        }
        Some(value) if kind == Kind::Fraction && value > 1.0 => {
            bail!("{key} is {value}; give a fraction from 0 to 1, not per cent")
        }
        Some(value) if key == "trading_cost" && value >= 1.0 => {
            bail!(
                "{key} is {value}, which would take the whole trade; give a fraction, such as 0.0005 for 5 basis points"
            )
        }
        Some(value) if kind == Kind::Count && value.fract() != 0.0 => bail!("{key} is {value}; give a whole number"),
        _ => Ok(()),
    }
}

/// A TOML value as JSON. NaN and infinity are refused, because JSON would turn them into "off".
pub(crate) fn from_toml(key: &str, value: &toml::Value) -> Result<Value> {
    Ok(match value {
        toml::Value::Float(number) if !number.is_finite() => {
            bail!("{key} is {number}; give a finite number, or \"none\"")
        }
        toml::Value::Datetime(date) => json!(date.to_string()),
        toml::Value::Array(items) => items.iter().map(|item| from_toml(key, item)).collect::<Result<_>>()?,
        toml::Value::Table(table) => Value::Object(
            table.iter().map(|(key, item)| Ok((key.clone(), from_toml(key, item)?))).collect::<Result<_>>()?,
        ),
        plain => json!(plain),
    })
}
