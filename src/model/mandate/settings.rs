//! A mandate read from, and written as, the settings of files, flags and scripts.

use serde_json::{Value, json};

use super::{COLUMN_KEYS, Kind, Mandate};
use crate::error::{Result, bail, unknown};
use crate::model::custom::Limit;

impl Mandate {
    /// Applies settings written in TOML, as in a mandate file: keys, `cost_column` and `[limits.NAME]` tables.
    pub fn apply_toml(&mut self, text: &str) -> Result<()> {
        let table: toml::Table = text.parse().map_err(|cause| crate::error::Error::new(format!("{cause}")))?;
        table.iter().try_for_each(|(key, value)| self.apply(key, &from_toml(key, value)?))
    }

    /// Every name that `apply` takes.
    pub(crate) fn settings(&self) -> Vec<String> {
        let own = self.limits.keys().flat_map(|name| [name.clone(), format!("{name}.min"), format!("{name}.max")]);
        Self::keys().chain(COLUMN_KEYS).chain(["use_benchmark", "limits"]).map(String::from).chain(own).collect()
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
        if self.limits.contains_key(key) {
            return self.name_limit(key, (!off(value)).then_some(value));
        }
        if let Some(column) = self.column_mut(key) {
            *column = match value {
                _ if off(value) => None,
                Value::String(name) => Some(name.clone()),
                _ => bail!("{key} is {value}; give the name of a column, or none"),
            };
            return Ok(());
        }
        match (key, value) {
            ("use_benchmark", _) => {
                match value.as_bool().or(value.as_str().and_then(|text| text.to_lowercase().parse().ok())) {
                    Some(flag) => self.use_benchmark = flag,
                    None => bail!("use_benchmark is {value}; give true or false"),
                }
            }
            ("limits", Value::Object(limits)) => {
                for (name, table) in limits {
                    self.name_limit(name, (!off(table)).then_some(table))?;
                }
            }
            ("limits", _) => bail!("`limits` holds a table for each named limit, such as [limits.carbon]"),
            _ if Self::kind(key).is_ok() => self.set(key, number()?)?,
            _ => match (self.limits.get_mut(name), side) {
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

    /// Every setting, in a form that `apply` reads back.
    pub(crate) fn to_json(&self) -> Value {
        let number = |key, value: Option<f64>| match Self::kind(key) {
            Ok(Kind::Count) => json!(value.map(|count| count as u64)),
            _ => json!(value),
        };
        let keys = self.entries().into_iter().map(|(key, value)| (key.to_owned(), number(key, value)));
        let columns = self.columns().map(|(key, column)| (key.to_owned(), json!(column)));
        let rest = [("use_benchmark".into(), json!(self.use_benchmark)), ("limits".into(), json!(self.limits))];
        Value::Object(keys.chain(columns).chain(rest).collect())
    }

    /// The settings with the length of a period, for another process.
    pub(crate) fn to_record(&self) -> Value {
        json!([self.to_json(), self.periods_per_year])
    }

    pub(crate) fn from_record(record: &Value) -> Result<Self> {
        let mut mandate = Self { periods_per_year: record[1].as_f64(), ..Self::default() };
        record[0].as_object().into_iter().flatten().try_for_each(|(key, value)| mandate.apply(key, value))?;
        Ok(mandate)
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
