//! The objective's weights and the limits that a portfolio must keep.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::custom::Limit;
use crate::error::{ErrorKind, Result, bail, unknown};

/// No setting is larger than this, so that its square and its products stay far from overflow.
const LARGEST_SETTING: f64 = 1e12;

/// Each threshold cuts every asset's weights once more, and the optimiser has room for so many.
const MOST_LARGE_SUMS: usize = 2;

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
    /// A limit on the sum of the weights, which may be negative.
    Net,
    /// An amount of money above 0. It is no limit.
    Money,
}

/// The settings that name a column of the data.
pub(crate) const COLUMN_KEYS: [&str; 4] =
    ["cost_column", "min_weight_column", "max_weight_column", "borrow_fee_column"];
/// Scripts and files from before these keys existed may have given their names to a parameter or a limit, which then
/// keeps the name.
pub(crate) const YIELDING_KEYS: [&str; 13] = [
    "max_short",
    "min_invested",
    "max_invested",
    "cash_rate",
    "borrow_fee",
    "portfolio_value",
    "impact",
    "ticket_cost",
    "max_participation",
    "min_weight_column",
    "max_weight_column",
    "borrow_fee_column",
    "use_benchmark",
];
/// The keys that shape the fund, with their values for one that is long only and fully invested.
const PLAIN_FUND: [(&str, f64); 3] = [("max_short", 0.0), ("min_invested", 1.0), ("max_invested", 1.0)];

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
            /// Columns of each asset's least and most `|w|`, if it is held.
            pub min_weight_column: Option<String>,
            /// See `min_weight_column`.
            pub max_weight_column: Option<String>,
            /// A column of each asset's annual borrow fee, which replaces `borrow_fee`.
            pub borrow_fee_column: Option<String>,
            /// False takes the benchmark to be zero, whatever the data has, as a market-neutral fund does.
            pub use_benchmark: bool,
            /// What turns annual fees and rates into those of a period. A back-test fills it in from its dates.
            pub periods_per_year: Option<f64>,
            pub(crate) limits: BTreeMap<String, Limit>,
            /// An explanation has loosened it, and it must stay solvable even if nothing bounds the weights any more.
            pub(crate) is_loosened: bool,
        }

        impl Default for Mandate {
            /// The paper's mandate.
            fn default() -> Self {
                Self {
                    $($rate: $rate_default,)*
                    $($limit: $limit_default,)*
                    cost_column: None,
                    min_weight_column: None,
                    max_weight_column: None,
                    borrow_fee_column: None,
                    use_benchmark: true,
                    periods_per_year: None,
                    limits: BTreeMap::new(),
                    is_loosened: false,
                }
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

            /// A mandate with the default objective and no limit but to be long only and fully invested.
            pub fn unlimited() -> Self {
                let mut mandate = Self { $($limit: None,)* ..Self::default() };
                PLAIN_FUND.into_iter().for_each(|(key, value)| mandate.store(key, Some(value)));
                mandate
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
        /// The weight in the objective on the costs of `cost_column`, borrow fees, impact and tickets.
        cost_weight = 1.0,
        /// The annual return on `1 − Σw`.
        cash_rate = 0.0,
        /// The annual cost per unit short.
        borrow_fee = 0.0,
        /// A trade `x` costs `impact·√(Ω_ii/252)·√(portfolio_value/volume)·|x|^1.5`.
        impact = 0.0,
        /// Money for each asset traded, forced sales included.
        ticket_cost = 0.0,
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
        /// `Σ max(−w_i, 0) ≤ limit`.
        max_short: Size Cap = Some(0.0),
        /// `Σw ≥ limit`; the rest is cash.
        min_invested: Net Floor = Some(1.0),
        /// `Σw ≤ limit`.
        max_invested: Net Cap = Some(1.0),
        /// `|x|·portfolio_value ≤ limit·volume` for each trade `x`; not applied when starting from cash.
        max_participation: Size Cap = None,
        /// The fund's value in money. In a back-test it is that of the first date, and then compounds.
        portfolio_value: Money Cap = None,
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

    /// Whether a limit is on a number of names or trades.
    pub(crate) fn is_count(&self, key: &str) -> bool {
        Self::KEYS.contains(&(key, Kind::Count)) || self.limits.get(key).is_some_and(|limit| limit.count)
    }

    pub(crate) fn may_short(&self) -> bool {
        self.max_short != Some(0.0)
    }

    pub(crate) fn is_fully_invested(&self) -> bool {
        (self.min_invested, self.max_invested) == (Some(1.0), Some(1.0))
    }

    /// Whether the fund is long only and fully invested.
    pub(crate) fn is_plain_fund(&self) -> bool {
        self.is_fully_invested() && !self.may_short()
    }

    /// The settings of `COLUMN_KEYS`.
    fn columns(&self) -> [(&'static str, &Option<String>); 4] {
        let columns = [&self.cost_column, &self.min_weight_column, &self.max_weight_column, &self.borrow_fee_column];
        std::array::from_fn(|k| (COLUMN_KEYS[k], columns[k]))
    }

    fn column_mut(&mut self, key: &str) -> Option<&mut Option<String>> {
        let columns = [
            &mut self.cost_column,
            &mut self.min_weight_column,
            &mut self.max_weight_column,
            &mut self.borrow_fee_column,
        ];
        COLUMN_KEYS.into_iter().zip(columns).find(|(own, _)| *own == key).map(|(_, column)| column)
    }

    /// The number that a limit has; none if it is off, is a column, or is the user's own.
    pub(crate) fn number_of(&self, key: &str) -> Option<f64> {
        self.value_of(key).filter(|_| !self.limits.contains_key(key))
    }

    fn value_of(&self, key: &str) -> Option<f64> {
        self.entries().into_iter().find(|&(known, _)| known == key).and_then(|(_, value)| value)
    }

    /// A copy without the limits and costs that are not convex.
    pub(crate) fn convex(&self) -> Self {
        let mut mandate = Self { ticket_cost: 0.0, min_weight_column: None, ..self.clone() };
        let keys = [
            "min_names",
            "max_names",
            "min_weight",
            "min_active_share",
            "min_tracking_error",
            "min_trade",
            "max_trades",
        ];
        keys.into_iter().for_each(|key| mandate.store(key, None));
        mandate.limits.retain(|_, limit| !limit.count && limit.above.is_none());
        mandate
    }

    /// A copy in which alpha and every cost weigh `factor` times as much against variance.
    pub(crate) fn with_appetite(&self, factor: f64) -> Self {
        let [lambda, turnover_penalty, cost_weight] =
            [self.lambda, self.turnover_penalty, self.cost_weight].map(|rate| factor * rate);
        Self { lambda, turnover_penalty, cost_weight, ..self.clone() }
    }

    /// The value of a key; `None` where the limit is off.
    pub fn get(&self, key: &str) -> Result<Option<f64>> {
        Self::kind(key)?;
        Ok(self.value_of(key))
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

    /// Adds or replaces a limit of your own; `None` takes it away.
    pub fn set_limit(&mut self, name: &str, limit: Option<Limit>) -> Result<()> {
        let keys = Self::keys().filter(|key| !YIELDING_KEYS.contains(key));
        let reserved = keys.chain(["cost_column", "limits", "budget", "long_only", "universe", "seed"]);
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
        Some(format!("{key} = {}", self.number_of(key)?))
    }

    /// The flags of the command line that set a limit as it is here.
    pub(crate) fn flags_for(&self, key: &str) -> String {
        let flag = |key: &str, value: String| match key.contains(' ') {
            true => format!("--set '{key}={value}'"),
            false => format!("--set {key}={value}"),
        };
        match (self.number_of(key), self.limits.get(key)) {
            (Some(value), _) => flag(key, readable(value)),
            (_, Some(limit)) if limit.overrides.is_empty() => {
                let sides = [("min", limit.bounds.min), ("max", limit.bounds.max)].into_iter();
                let flags = sides.filter_map(|(side, bound)| Some(flag(&format!("{key}.{side}"), readable(bound?))));
                flags.collect::<Vec<_>>().join(" ")
            }
            // No flag reaches an override.
            _ => flag(key, "none".into()),
        }
    }

    /// The keys and names of the limits that are on. Being long only or fully invested is the fund's nature, and no limit
    /// to price or to blame.
    pub(crate) fn limits_in_force(&self) -> Vec<String> {
        let is_on = |key: &&str| match *key {
            _ if self.limits.contains_key(*key) => true,
            "max_short" if !self.may_short() => false,
            "min_invested" | "max_invested" if self.is_fully_invested() => false,
            _ => {
                self.number_of(key).is_some()
                    || self.columns().iter().any(|(own, column)| own == key && column.is_some())
            }
        };
        self.limit_names().filter(is_on).map(String::from).collect()
    }

    /// The keys and names of all limits, on or off.
    pub(crate) fn limit_names(&self) -> impl Iterator<Item = &str> {
        let keys = Self::KEYS.iter().filter(|(_, kind)| ![Kind::Rate, Kind::Money].contains(kind)).map(|&(key, _)| key);
        let keys = keys.chain(["min_weight_column", "max_weight_column"]).filter(|key| !self.limits.contains_key(*key));
        keys.chain(self.limits.keys().map(String::as_str))
    }

    /// A copy with one limit moved outwards by `distance`. An infinite distance turns it off.
    pub(crate) fn loosened(&self, key: &str, distance: f64) -> Self {
        let mut mandate = Self { is_loosened: true, ..self.clone() };
        if let Some(value) = self.number_of(key) {
            let moved = match Self::SENSES.contains(&(key, Sense::Floor)) {
                true if Self::kind(key) == Ok(Kind::Net) => (value - distance).max(-LARGEST_SETTING),
                true => (value - distance).max(0.0),
                false => (value + distance).min(LARGEST_SETTING),
            };
            mandate.store(key, distance.is_finite().then_some(moved));
        } else if distance.is_infinite() {
            if mandate.limits.remove(key).is_none() {
                mandate.column_mut(key).map(Option::take);
            }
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
        if self.limits.values().filter(|limit| limit.above.is_some()).count() > MOST_LARGE_SUMS {
            bail!("at most {MOST_LARGE_SUMS} limits can have `above`; take one out");
        }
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
        let gross = self.max_invested.zip(self.max_short).map_or(f64::INFINITY, |(net, short)| net + 2.0 * short);
        if let (Some(names), Some(weight)) = (self.min_names, self.min_weight)
            && names * weight > gross + super::TOLERANCE
        {
            bail!(
                "contradictory limits: min_names = {names} at min_weight = {weight} each exceeds the budget; mend it \
                 with --set min_names={}, or a lower min_weight",
                (gross / weight).floor().max(0.0)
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
        Some(value) if key == "cash_rate" && !(-1.0..1.0).contains(&value) => {
            bail!("{key} is {value}; give an annual fraction between -1 and 1, such as 0.02")
        }
        Some(value) if (key == "cash_rate" || kind == Kind::Net) && value.abs() <= LARGEST_SETTING => Ok(()),
        Some(value) if kind == Kind::Money => match value > 0.0 && value <= super::LARGEST_INPUT {
            true => Ok(()),
            false => bail!("{key} is {value}; give an amount of money above 0, or none"),
        },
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
