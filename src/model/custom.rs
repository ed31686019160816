//! Limits of the user's own, as a mandate file, a script or a program states them.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::curve::statement::Curve;
use super::keys::{BOUNDS, CURVE, RISK, SUBJECTS, Takes, names};
use super::measure::statement::{Attachments, RiskMeasure};
use super::selection::Selection;
use crate::error::{Error, Result, bail, unknown};

/// What a limit's `min` and `max` are measured against.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Basis {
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
    DoNotShort(Selection),
    DoNotSell(Selection),
    DoNotBuy(Selection),
    /// The sum of a curve, over all assets or over each of its groups.
    #[serde(untagged, skip_deserializing)]
    Curve(Curve),
    /// A convex measure of risk.
    #[serde(untagged, skip_deserializing)]
    Risk(RiskMeasure),
}

impl Subject {
    fn parse(table: &serde_json::Map<String, Value>) -> Result<Self> {
        let subjects: Vec<_> = table.iter().filter(|(key, _)| names(SUBJECTS).any(|own| own == *key)).collect();
        let (kind, target) = match subjects[..] {
            [(kind, target)] => (kind.as_str(), target),
            [] if table.contains_key("above") => ("assets", &Value::Bool(true)),
            _ => {
                let subjects = Vec::from_iter(names(SUBJECTS)).join(", ");
                bail!("a limit needs exactly one of {subjects}, `of` for a curve, or `risk`")
            }
        };
        serde_json::from_value(serde_json::json!({ kind: target })).map_err(|_| {
            let wanted = if SUBJECTS.iter().any(|own| own.name == kind && own.takes == Takes::Name) {
                "a name in quotes"
            } else {
                Selection::WANTED
            };
            Error::new(format!("`{kind}` is {target}; give {wanted}"))
        })
    }

    /// The assets of a list, which takes no bounds.
    fn list(&self) -> Option<&Selection> {
        match self {
            Self::Column(_) | Self::Factor(_) | Self::Groups(_) | Self::Assets(_) | Self::Curve(_) | Self::Risk(_) => {
                None
            }
            Self::DoNotHold(chosen) | Self::MustHold(chosen) | Self::DoNotTrade(chosen) => Some(chosen),
            Self::DoNotShort(chosen) | Self::DoNotSell(chosen) | Self::DoNotBuy(chosen) => Some(chosen),
        }
    }
}

/// A limit of your own, for [`Mandate::set_limit`](crate::Mandate::set_limit).
///
/// ```
/// use graspfolio::{Basis, Limit, Mandate};
///
/// let mut mandate = Mandate::default();
/// mandate.set_limit("carbon", Some(Limit::column("carbon").basis(Basis::Ratio).max(0.5)))?;
/// mandate.set_limit("countries", Some(Limit::groups("country").max(0.2).except("US", None, Some(0.7))))?;
/// # Ok::<(), graspfolio::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Limit {
    #[serde(flatten)]
    pub(crate) subject: Subject,
    pub(crate) basis: Basis,
    #[serde(flatten)]
    pub(crate) bounds: Bounds,
    /// Bounds for single groups or assets. A side that is not given keeps the common bound.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) overrides: BTreeMap<String, Bounds>,
    /// The bounds are on the sum of those weights, of assets or of groups, that exceed this.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) above: Option<f64>,
    /// The bounds are on the number of names in each group.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub(crate) count: bool,
}

impl Limit {
    fn on(subject: Subject) -> Self {
        Self {
            subject,
            basis: Basis::default(),
            bounds: Bounds::default(),
            overrides: BTreeMap::new(),
            above: None,
            count: false,
        }
    }

    /// On `Σ x_i·w_i` for a numeric column.
    pub fn column(name: &str) -> Self {
        Self::on(Subject::Column(name.into()))
    }

    /// On the exposure to a factor of the risk model.
    pub fn factor(name: &str) -> Self {
        Self::on(Subject::Factor(name.into()))
    }

    /// On the weight of each group of a column.
    pub fn groups(column: &str) -> Self {
        Self::on(Subject::Groups(column.into()))
    }

    /// On the weight of each of these assets.
    pub fn assets(chosen: Selection) -> Self {
        Self::on(Subject::Assets(chosen))
    }

    /// On the sum of a curve, over all assets or over each of its groups.
    pub fn curve(curve: Curve) -> Self {
        Self::on(Subject::Curve(curve))
    }

    /// On a measure of risk, which takes only a `max`.
    pub fn risk(measure: RiskMeasure) -> Self {
        Self::on(Subject::Risk(measure))
    }

    /// These assets may not be held.
    pub fn do_not_hold(chosen: Selection) -> Self {
        Self::on(Subject::DoNotHold(chosen))
    }

    /// These assets must be held.
    pub fn must_hold(chosen: Selection) -> Self {
        Self::on(Subject::MustHold(chosen))
    }

    /// These assets keep their drifted weights.
    pub fn do_not_trade(chosen: Selection) -> Self {
        Self::on(Subject::DoNotTrade(chosen))
    }

    /// These assets may not be short.
    pub fn do_not_short(chosen: Selection) -> Self {
        Self::on(Subject::DoNotShort(chosen))
    }

    /// These assets keep at least their drifted weights.
    pub fn do_not_sell(chosen: Selection) -> Self {
        Self::on(Subject::DoNotSell(chosen))
    }

    /// These assets get at most their drifted weights.
    pub fn do_not_buy(chosen: Selection) -> Self {
        Self::on(Subject::DoNotBuy(chosen))
    }

    /// Makes a limit on assets or groups cap the sum of those of their weights that exceed `threshold`.
    pub fn above(self, threshold: f64) -> Self {
        Self { above: Some(threshold), ..self }
    }

    /// Makes a limit on groups bound their numbers of names.
    pub fn count(self) -> Self {
        Self { count: true, ..self }
    }

    /// Measures the bounds against the benchmark.
    pub fn basis(self, basis: Basis) -> Self {
        Self { basis, ..self }
    }

    /// The least allowed.
    pub fn min(mut self, min: f64) -> Self {
        self.bounds.min = Some(min);
        self
    }

    /// The most allowed.
    pub fn max(mut self, max: f64) -> Self {
        self.bounds.max = Some(max);
        self
    }

    /// Other bounds for one group or asset. A side of `None` keeps the common bound.
    pub fn except(mut self, name: &str, min: Option<f64>, max: Option<f64>) -> Self {
        self.overrides.insert(name.into(), Bounds { min, max });
        self
    }

    pub(crate) fn parse(table: &Value, attached: Attachments) -> Result<Self> {
        let Some(table) = table.as_object() else {
            bail!("a limit is a table such as {{ column = \"carbon\", max = 100 }}, not {table}");
        };
        let is_a_curve = table.contains_key("of");
        let is_a_risk = !is_a_curve && (table.contains_key("risk") || attached.function.is_some());
        let own_keys = match (is_a_curve, is_a_risk) {
            (true, _) => CURVE,
            (_, true) => RISK,
            _ => SUBJECTS,
        };
        let known = || names(own_keys).chain(["of", "risk"]).chain(names(BOUNDS));
        if let Some(key) = table.keys().find(|key| known().all(|other| other != *key)) {
            if !is_a_risk && names(CURVE).any(|own| own == key) {
                bail!("`{key}` belongs to a curve, which also needs `of`, as in of = \"weight\"");
            }
            return Err(unknown("key", key, known()));
        }
        let subject = match (is_a_curve, is_a_risk) {
            (true, _) if table.contains_key("risk") => bail!("it has both `of` and `risk`; make it two limits"),
            (true, _) => Subject::Curve(Curve::parse(table)?),
            (_, true) => Subject::Risk(RiskMeasure::parse(table, attached)?),
            _ => Subject::parse(table)?,
        };
        fn field<T: serde::de::DeserializeOwned + Default>(key: &str, value: Option<&Value>) -> Result<T> {
            let parsed = value.map(|value| serde_json::from_value(value.clone())).transpose();
            Ok(parsed.map_err(|cause| Error::new(format!("`{key}`: {cause}")))?.unwrap_or_default())
        }
        let has_own_benchmark = matches!(&subject, Subject::Risk(measure) if measure.benchmark.is_some());
        let limit = Self {
            subject,
            basis: if has_own_benchmark && !table.contains_key("basis") {
                Basis::Active
            } else {
                field("basis", table.get("basis"))?
            },
            bounds: Bounds { min: field("min", table.get("min"))?, max: field("max", table.get("max"))? },
            overrides: field("overrides", table.get("overrides"))?,
            above: field("above", table.get("above"))?,
            count: field("count", table.get("count"))?,
        };
        limit.validate()?;
        Ok(limit)
    }

    pub(crate) fn measure(&self) -> Option<&RiskMeasure> {
        match &self.subject {
            Subject::Risk(measure) => Some(measure),
            _ => None,
        }
    }

    pub(crate) fn is_on_trades(&self) -> bool {
        match &self.subject {
            Subject::Curve(curve) => curve.of.is_a_trade(),
            subject => matches!(subject, Subject::DoNotTrade(_) | Subject::DoNotSell(_) | Subject::DoNotBuy(_)),
        }
    }

    /// Whether the portfolios that keep it are surely a convex set.
    pub(crate) fn is_convex(&self) -> bool {
        let has_floor = self.overrides.values().chain([&self.bounds]).any(|bounds| bounds.min.is_some());
        match &self.subject {
            Subject::Curve(curve) => curve.is_convex() && !has_floor,
            _ => !self.count && self.above.is_none(),
        }
    }

    /// The bounds of one group or asset.
    pub(crate) fn bounds_of(&self, name: &str) -> Bounds {
        let own = self.overrides.get(name).copied().unwrap_or_default();
        Bounds { min: own.min.or(self.bounds.min), max: own.max.or(self.bounds.max) }
    }

    pub(crate) fn validate(&self) -> Result<()> {
        let bounded = self.bounds != Bounds::default() || !self.overrides.is_empty();
        match &self.subject {
            subject if subject.list().is_some() && bounded => {
                bail!("a list takes no bounds; to bound weights use `assets` with `min` and `max`")
            }
            Subject::Risk(measure) => self.validate_risk(measure)?,
            Subject::Column(_) | Subject::Factor(_) if !self.overrides.is_empty() => {
                bail!("`overrides` goes with `groups` or `assets` only")
            }
            Subject::Curve(curve) if curve.groups.is_none() && !self.overrides.is_empty() => {
                bail!("`overrides` goes with `groups`; for the points of single assets use `by_asset`")
            }
            Subject::Curve(curve) if bounded || curve.rules_out_anything() => curve.validate()?,
            subject if subject.list().is_none() && !bounded => {
                bail!("the limit bounds nothing; give `min`, `max` or both")
            }
            _ => {}
        }
        self.validate_form()?;
        for Bounds { min, max } in self.overrides.keys().map(|name| self.bounds_of(name)).chain([self.bounds]) {
            if let Some(bound) = min.into_iter().chain(max).find(|bound| !bound.is_finite()) {
                bail!("a bound is {bound}; give a finite number, or leave that side out");
            }
            if let (Some(min), Some(max)) = (min, max)
                && min > max
            {
                bail!("contradictory limits: min = {min} is above max = {max}; change one");
            }
        }
        Ok(())
    }

    fn validate_risk(&self, measure: &RiskMeasure) -> Result<()> {
        match self.bounds {
            Bounds { min: Some(_), .. } => {
                bail!("a floor on a risk is not convex; give only `max`, or use min_tracking_error")
            }
            Bounds { max: None, .. } => {
                bail!("the limit bounds nothing; give `max`, which is 0 for a soft limit that prices all of the risk")
            }
            Bounds { max: Some(max), .. } if max <= 0.0 && measure.is_a_volatility() => bail!(
                "a volatility's `max` must be above 0; to price all of it, make a small one soft, which charges price/(2·max) for each unit of variance"
            ),
            _ if !self.overrides.is_empty() => bail!("`overrides` goes with `groups` or `assets` only"),
            _ if measure.benchmark.is_some() && self.basis == Basis::Absolute => {
                bail!("an absolute risk has no `benchmark`; make its basis active or ratio")
            }
            _ => measure.validate(),
        }
    }

    /// What goes with `above` and with `count`.
    fn validate_form(&self) -> Result<()> {
        let is_of_groups = matches!(self.subject, Subject::Groups(_));
        if (self.count || self.above.is_some()) && self.basis != Basis::Absolute {
            bail!("`count` and `above` are not measured against the benchmark; leave `basis` out");
        }
        if self.count {
            let all = self.overrides.values().chain([&self.bounds]);
            if !is_of_groups || self.above.is_some() {
                bail!("`count` goes with `groups`, and not with `above`");
            }
            if let Some(bound) =
                all.flat_map(|own| own.min.into_iter().chain(own.max)).find(|bound| bound.fract() != 0.0)
            {
                bail!("a number of names is {bound}; give a whole number");
            }
        }
        match self.above {
            Some(above) if !(above > 0.0 && above <= 1.0) => bail!("`above` is {above}; give a fraction such as 0.05"),
            Some(_) if !is_of_groups && !matches!(self.subject, Subject::Assets(_)) => {
                bail!("`above` stands alone, or goes with `groups` or `assets`")
            }
            Some(_) if self.bounds.min.is_some() || !self.overrides.is_empty() => {
                bail!("`above` caps one sum; give it `max`, and neither `min` nor `overrides`")
            }
            _ => Ok(()),
        }
    }

    /// The identifiers or group labels that the limit spells out, with the column that should hold them.
    pub(crate) fn mentions(&self) -> Vec<(&str, String)> {
        let overridden = |column| self.overrides.keys().map(move |name| (column, name.clone()));
        match (&self.subject, self.subject.list()) {
            (Subject::Groups(column), _) => overridden(column.as_str()).collect(),
            (Subject::Assets(chosen), _) | (_, Some(chosen)) => overridden("asset").chain(chosen.mentions()).collect(),
            (Subject::Curve(curve), _) => {
                curve.groups.iter().flat_map(|column| overridden(column)).chain(curve.mentions()).collect()
            }
            _ => Vec::new(),
        }
    }
}
