//! A mandate read from, and written as, the settings of files, flags and scripts.

use serde_json::{Value, json};

use super::{Kind, Mandate};
use crate::error::{Result, bail, unknown};
use crate::model::curve::cost::Cost;
use crate::model::custom::Limit;
use crate::model::keys::SETTINGS;
use crate::model::measure::statement::Attachments;
use crate::model::tax::rules::LotOrder;

impl Mandate {
    /// Applies settings written in TOML, as in a mandate file: keys, and the tables `[limits.NAME]`, `[costs.NAME]`
    /// and `[soft]`.
    pub fn apply_toml(&mut self, text: &str) -> Result<()> {
        let table: toml::Table = text.parse().map_err(|cause| crate::error::Error::new(format!("{cause}")))?;
        table.iter().try_for_each(|(key, value)| self.apply(key, &from_toml(key, value)?))
    }

    /// The names that `apply` takes of any mandate.
    pub(super) fn settings_of_all(&self) -> impl Iterator<Item = &'static str> {
        Self::keys().chain(SETTINGS.iter().map(|(_, key)| key.name))
    }

    /// Every name that `apply` takes.
    pub(crate) fn settings(&self) -> Vec<String> {
        let of_limits =
            self.limits.keys().flat_map(|name| [name.clone(), format!("{name}.min"), format!("{name}.max")]);
        let of_costs = self.costs.keys().flat_map(|name| [name.clone(), format!("{name}.rate")]);
        let prices = self.limit_names().map(|name| format!("soft.{name}"));
        self.settings_of_all().map(String::from).chain(of_limits).chain(of_costs).chain(prices).collect()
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
        let is_a_limit =
            self.limits.contains_key(key) && !(["costs", "soft"].contains(&key) && is_of_tables(key, value));
        if is_a_limit {
            return self.name_limit(key, (!off(value)).then_some(value));
        }
        if self.costs.contains_key(key) {
            return self.name_cost(key, (!off(value)).then_some(value));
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
            ("costs", Value::Object(costs)) => {
                for (name, table) in costs {
                    self.name_cost(name, (!off(table)).then_some(table))?;
                }
            }
            ("costs", _) => bail!("`costs` holds a table for each named cost, such as [costs.duty]"),
            ("soft", Value::Object(prices)) => {
                prices.iter().try_for_each(|(limit, price)| self.apply(&format!("soft.{limit}"), price))?
            }
            ("soft", _) if off(value) => self.soft.clear(),
            ("soft", _) => bail!("`soft` holds a penalty for each limit, as in --set soft.max_turnover=0.003"),
            ("lot_order", _) => self.lot_order = LotOrder::parse(value)?,
            ("least_breach", _) => self.apply_least_breach(value)?,
            _ if Self::kind(key).is_ok() => self.set(key, number()?)?,
            _ if name == "soft" && !["min", "max"].contains(&side) => self.set_soft(side, number()?)?,
            _ if side == "rate" && self.costs.contains_key(name) => {
                let cost = self.costs[name].clone().rate(number()?.unwrap_or(0.0));
                self.set_cost(name, Some(cost))?
            }
            _ => match (self.limits.get_mut(name), side) {
                (Some(limit), "min") => limit.bounds.min = number()?,
                (Some(limit), "max") => limit.bounds.max = number()?,
                _ => return Err(unknown("mandate key", key, self.settings().iter().map(String::as_str))),
            },
        }
        Ok(())
    }

    fn name_limit(&mut self, name: &str, table: Option<&Value>) -> Result<()> {
        self.name_limit_with(name, table, Attachments::default())
    }

    /// The same with what no table can hold.
    pub(crate) fn name_limit_with(&mut self, name: &str, table: Option<&Value>, attached: Attachments) -> Result<()> {
        let limit = table
            .map(|table| Limit::parse(table, attached))
            .transpose()
            .map_err(|error| error.at(format_args!("limit `{name}`")))?;
        self.set_limit(name, limit)
    }

    fn name_cost(&mut self, name: &str, table: Option<&Value>) -> Result<()> {
        let cost = table.map(Cost::parse).transpose().map_err(|error| error.at(format_args!("cost `{name}`")))?;
        self.set_cost(name, cost)
    }

    /// Every setting, in a form that `apply` reads back.
    pub(crate) fn to_json(&self) -> Value {
        let number = |key, value: Option<f64>| match Self::kind(key) {
            Ok(Kind::Count) => json!(value.map(|count| count as u64)),
            _ => json!(value),
        };
        let keys = self.entries().into_iter().map(|(key, value)| (key.to_owned(), number(key, value)));
        let columns = self.columns().map(|(key, column)| (key.to_owned(), json!(column)));
        let rest = [
            ("use_benchmark", json!(self.use_benchmark)),
            ("least_breach", json!(self.least_breach)),
            ("lot_order", json!(self.lot_order.name())),
            ("costs", json!(self.costs)),
            ("soft", json!(self.soft)),
            ("limits", json!(self.limits)),
        ];
        let rest = rest.map(|(key, value)| (key.to_owned(), value));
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

/// Whether the value of `costs` or `soft` is that table, rather than a limit that has kept the name from before.
fn is_of_tables(key: &str, value: &Value) -> bool {
    let fits = |entry: &Value| if key == "costs" { entry.is_object() } else { entry.is_number() };
    value.as_object().is_some_and(|table| table.values().all(fits))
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
