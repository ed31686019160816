//! What an explanation needs: which limits are in force, how each is loosened, and how to say so.

use super::{Kind, LARGEST_SETTING, Mandate, Sense, readable};
use crate::model::custom::{Basis, Limit, Subject};

impl Mandate {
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
            (_, Some(limit)) if limit.overrides.is_empty() && limit.bounds != Default::default() => {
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
            _ if self.limits.contains_key(*key) || self.costs.contains_key(*key) => true,
            "max_gain" | "wash_days" if !self.is_taxable() => false,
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
        let keys = Self::KEYS
            .iter()
            .filter(|(_, kind)| ![Kind::Rate, Kind::Money, Kind::Interest, Kind::Allowance, Kind::Flow].contains(kind))
            .map(|&(key, _)| key);
        let keys = keys.chain(["min_weight_column", "max_weight_column"]).filter(|key| !self.limits.contains_key(*key));
        let ruling_costs = self.costs.iter().filter(|(_, cost)| cost.curve.rules_out_anything()).map(|(name, _)| name);
        keys.chain(self.limits.keys().chain(ruling_costs).map(String::as_str))
    }

    /// A copy without these limits, none of which bounds the size of a position.
    pub(crate) fn without(&self, keys: &[String]) -> Self {
        let mut mandate = self.clone();
        keys.iter().for_each(|key| mandate.loosen(key, f64::INFINITY));
        mandate
    }

    pub(crate) fn without_limits_on_trades(&self) -> Self {
        let is_of_trades = |limit: &Limit| matches!(&limit.subject, Subject::Curve(curve) if curve.of.is_a_trade());
        let own = self.limits.iter().filter(|(_, limit)| is_of_trades(limit)).map(|(name, _)| name.clone());
        let mandate = self.without(&own.collect::<Vec<_>>());
        Self {
            max_turnover: None,
            min_trade: None,
            max_trades: None,
            max_participation: None,
            max_gain: None,
            ..mandate
        }
    }

    /// A copy with those limits on risk of `other` whose names are free here, each with its price.
    pub(crate) fn with_risk_limits_of(&self, other: &Self) -> Self {
        let mut mandate = self.clone();
        let is_free = |name: &String| !self.limits.contains_key(name) && !self.costs.contains_key(name);
        for (name, limit) in other.limits.iter().filter(|(name, limit)| limit.measure().is_some() && is_free(name)) {
            mandate.limits.insert(name.clone(), limit.clone());
            mandate.soft.extend(other.soft_price(name).map(|price| (name.clone(), price)));
        }
        mandate
    }

    /// Moves a limit on risk to `most`, in the risk's own unit, and makes it hard or gives it a price.
    pub(crate) fn move_risk_limit(&mut self, name: &str, most: f64, price: Option<f64>) {
        let Some(limit) = self.limits.get_mut(name) else { return };
        limit.bounds.max = Some(most);
        if let (Basis::Ratio, Subject::Risk(measure)) = (limit.basis, &mut limit.subject) {
            (limit.basis, measure.benchmark) = (Basis::Absolute, None);
        }
        self.soft.remove(name);
        self.soft.extend(price.map(|price| (name.into(), price)));
    }

    /// A copy with one limit moved outwards by `distance`. An infinite distance turns it off.
    pub(crate) fn loosened(&self, key: &str, distance: f64) -> Self {
        let mut mandate = Self { is_loosened: true, ..self.clone() };
        mandate.loosen(key, distance);
        mandate
    }

    fn loosen(&mut self, key: &str, distance: f64) {
        if let Some(value) = self.number_of(key) {
            let moved = match Self::SENSES.contains(&(key, Sense::Floor)) {
                true if Self::kind(key) == Ok(Kind::Net) => (value - distance).max(-LARGEST_SETTING),
                true => (value - distance).max(0.0),
                false => (value + distance).min(LARGEST_SETTING),
            };
            self.store(key, distance.is_finite().then_some(moved));
        } else if distance.is_infinite() {
            self.soft.remove(key);
            self.least_breach = None;
            if !self.remove_limit(key) && self.costs.remove(key).is_none() {
                self.column_mut(key).map(Option::take);
            }
        } else if let Some(limit) = self.limits.get_mut(key) {
            for bounds in limit.overrides.values_mut().chain([&mut limit.bounds]) {
                (bounds.min, bounds.max) = (bounds.min.map(|min| min - distance), bounds.max.map(|max| max + distance));
            }
        }
    }
}
