//! What is known on one date. Nothing here lies in the future, so no strategy can look ahead.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Date;
use super::history::History;
use super::measure::models::ModelSource;
use super::risk::Risk;
use super::universe::Universe;
use crate::error::{Result, bail, unknown};

/// How far the sum of a book's or a benchmark's weights may lie from 1 and still count as rounding.
pub(crate) const WEIGHT_ROUNDING: f64 = 0.005;

/// A column that is 1 for an asset without a quote on the date, which therefore cannot be traded.
pub(crate) const HALTED: &str = "halted";
/// A column that is 1 for the row of a benchmark that is only a price series. It is tracked, and never held.
pub(crate) const BENCHMARK_ONLY: &str = "benchmark_only";

/// A value for each asset.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Column {
    /// Numbers; NaN where missing.
    Numbers(Vec<f64>),
    /// Text; empty where missing.
    Text(Vec<String>),
}

impl Column {
    fn len(&self) -> usize {
        match self {
            Self::Numbers(values) => values.len(),
            Self::Text(values) => values.len(),
        }
    }

    /// Equality, in which a gap equals a gap.
    pub(super) fn is_same(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Numbers(own), Self::Numbers(others)) => {
                own.iter().map(|x| x.to_bits()).eq(others.iter().map(|x| x.to_bits()))
            }
            _ => self == other,
        }
    }

    /// The group that each asset falls in; empty where missing.
    pub(crate) fn labels(&self) -> Vec<String> {
        match self {
            Self::Text(labels) => labels.clone(),
            Self::Numbers(values) => {
                values.iter().map(|v| if v.is_nan() { String::new() } else { v.to_string() }).collect()
            }
        }
    }

    /// The labels without repeats, and each asset's place among them. No value may be missing.
    pub(super) fn distinct(&self) -> (Vec<String>, Vec<usize>) {
        fn numbered<T: Ord + Copy>(
            keys: impl Iterator<Item = T>,
            spell: impl Fn(T) -> String,
        ) -> (Vec<String>, Vec<usize>) {
            let mut known = BTreeMap::new();
            let mut labels = Vec::new();
            let place_of = |key| {
                *known.entry(key).or_insert_with(|| {
                    labels.push(spell(key));
                    labels.len() - 1
                })
            };
            let places = keys.map(place_of).collect();
            (labels, places)
        }
        match self {
            Self::Text(labels) => numbered(labels.iter(), String::clone),
            Self::Numbers(values) => {
                numbered(values.iter().map(|v| v.to_bits()), |bits| f64::from_bits(bits).to_string())
            }
        }
    }

    pub(crate) fn first_missing(&self) -> Option<usize> {
        match self {
            Self::Numbers(values) => values.iter().position(|value| !value.is_finite()),
            Self::Text(values) => values.iter().position(String::is_empty),
        }
    }
}

/// One date's universe, with its alphas, benchmark, descriptive columns and risk.
#[derive(Debug, Clone)]
pub struct Market {
    pub(crate) universe: Arc<Universe>,
    pub(crate) columns: BTreeMap<String, Column>,
    pub(crate) history: Option<History>,
    pub(crate) models: Option<Arc<dyn ModelSource>>,
    risk: Arc<Risk>,
    zeros: Vec<f64>,
}

impl Market {
    /// A market with no alpha, no benchmark and no other column yet.
    pub fn new(date: Date, assets: Vec<String>, risk: Risk) -> Result<Self> {
        if assets.is_empty() || assets.len() != risk.assets() {
            bail!("{} assets do not fit a risk model of {}; give both the same assets", assets.len(), risk.assets());
        }
        Ok(Self::of(Arc::new(Universe::new(date, assets)?), risk))
    }

    pub(crate) fn of(universe: Arc<Universe>, risk: Risk) -> Self {
        let zeros = vec![0.0; universe.assets.len()];
        Self { zeros, universe, columns: BTreeMap::new(), history: None, models: None, risk: Arc::new(risk) }
    }

    /// Adds a column. `alpha`, `benchmark_weight`, `sector`, `size_quintile` and `beta` feed the model and
    /// may have no gaps.
    pub fn with_column(mut self, name: &str, column: Column) -> Result<Self> {
        check_column(self.assets(), name, &column)?;
        self.columns.insert(name.to_owned(), column);
        Ok(self)
    }

    pub(crate) fn with_risk(&self, risk: Risk) -> Self {
        Self { risk: Arc::new(risk), ..self.clone() }
    }

    /// The date.
    pub fn date(&self) -> Date {
        self.universe.date
    }

    /// The identifiers of the universe, in the order of every per-asset vector.
    pub fn assets(&self) -> &[String] {
        &self.universe.assets
    }

    /// The risk model.
    pub fn risk(&self) -> &Risk {
        &self.risk
    }

    pub(crate) fn shared_risk(&self) -> Arc<Risk> {
        self.risk.clone()
    }

    /// One of the data set's further risk models.
    pub(crate) fn stored_model(&self, name: &str) -> Result<Risk> {
        match &self.models {
            Some(models) => models.risk(name, &self.universe),
            None => bail!(
                "`{name}` is none of the estimators sample, ewma, ledoit_wolf and pca, and the data set has no folder `models`; add the model with `graspfolio import FILE --out DATA/models/{name}`"
            ),
        }
    }

    /// The data's alphas; zero without that column.
    pub fn alpha(&self) -> &[f64] {
        self.numbers("alpha").unwrap_or(&self.zeros)
    }

    /// The benchmark's weights; zero without a benchmark.
    pub fn benchmark(&self) -> &[f64] {
        match self.columns.get("benchmark_weight") {
            Some(Column::Numbers(weights)) => weights,
            _ => &self.zeros,
        }
    }

    /// Any column by name.
    pub fn column(&self, name: &str) -> Result<&Column> {
        if super::future::lies_in_the_future(name) {
            bail!("`{name}` lies in the future, so no strategy can read it; use past returns instead");
        }
        self.columns.get(name).ok_or_else(|| unknown("column", name, self.columns.keys().map(String::as_str)))
    }

    /// A numeric column by name.
    pub fn numbers(&self, name: &str) -> Result<&[f64]> {
        match self.column(name)? {
            Column::Numbers(values) => Ok(values),
            Column::Text(_) => bail!("column `{name}` holds text, not numbers"),
        }
    }

    /// For each asset, whether a column of flags is 1. Without the column it is for none.
    pub(crate) fn flags(&self, name: &str) -> Vec<bool> {
        match self.columns.get(name) {
            Some(Column::Numbers(values)) => values.iter().map(|&value| value == 1.0).collect(),
            _ => vec![false; self.assets().len()],
        }
    }

    /// A warning if any asset that `matters` has next to no risk, as one has whose last price was filled forward.
    pub(crate) fn riskless_warning(&self, matters: impl Fn(usize) -> bool) -> Option<String> {
        /// A thousandth of the typical volatility. Even a fund of bills has more.
        const RISKLESS_SHARE: f64 = 1e-6;
        let variances = self.risk.asset_variances();
        let least = RISKLESS_SHARE * crate::numeric::stats::quantile(&variances, 0.5);
        let riskless: Vec<usize> = (0..variances.len()).filter(|&i| variances[i] < least && matters(i)).collect();
        Some(format!(
            "{} asset(s) have no risk on {}, such as {}, as when a price never moves; unless it is cash, take it out of the data",
            riskless.len(),
            self.date(),
            self.assets()[*riskless.first()?]
        ))
    }

    /// Whether the benchmark is a price series, whose members are unknown.
    pub(crate) fn tracks_a_series(&self) -> bool {
        self.columns.contains_key("benchmark_weight") && self.flags(BENCHMARK_ONLY).contains(&true)
    }

    /// This market as a fund sees it, which may have no use for the benchmark.
    pub(crate) fn with_benchmark_if(self: &Arc<Self>, is_used: bool) -> Arc<Self> {
        if is_used || !self.columns.contains_key("benchmark_weight") {
            return self.clone();
        }
        let mut market = Self::clone(self);
        market.columns.remove("benchmark_weight");
        Arc::new(market)
    }

    /// A column of finite numbers of 0 or more. What an asset that cannot be traded lacks is 0.
    pub(crate) fn amounts(&self, name: &str) -> Result<Vec<f64>> {
        let halted = self.flags(HALTED);
        let is_series = self.flags(BENCHMARK_ONLY);
        let amount = |(i, &value): (usize, &f64)| match value {
            _ if (0.0..f64::INFINITY).contains(&value) => Ok(value),
            _ if value.is_nan() && (halted[i] || is_series[i]) => Ok(0.0),
            _ => bail!("asset {} has a `{name}` of {value}; give a finite number of 0 or more", self.assets()[i]),
        };
        self.numbers(name)?.iter().enumerate().map(amount).collect()
    }

    /// The same, of at most 1.
    pub(crate) fn fractions(&self, name: &str) -> Result<Vec<f64>> {
        let values = self.amounts(name)?;
        match values.iter().position(|&value| value > 1.0) {
            Some(i) => {
                bail!("asset {} has a `{name}` of {}; give a fraction, not per cent", self.assets()[i], values[i])
            }
            None => Ok(values),
        }
    }

    /// Which of `alpha` and `risk` differ from those of `original`, of which this is a copy.
    pub(crate) fn changes_from(&self, original: &Self) -> Vec<&'static str> {
        let alpha = (self.alpha() != original.alpha()).then_some("alpha");
        let risk = (!Arc::ptr_eq(&self.risk, &original.risk)).then_some("risk");
        alpha.into_iter().chain(risk).collect()
    }

    /// A numeric column that may have no gaps.
    pub(crate) fn complete_numbers(&self, name: &str) -> Result<&[f64]> {
        let values = self.numbers(name)?;
        match values.iter().position(|value| !value.is_finite()) {
            Some(i) => bail!("asset {} has no finite `{name}`; fill it in", self.assets()[i]),
            None => Ok(values),
        }
    }

    /// Each asset's exposure to a factor of the risk model.
    pub fn exposure(&self, factor: &str) -> Result<Vec<f64>> {
        let Some(named) = self.risk.named_factors() else {
            bail!("the risk model is a full covariance and has no factor `{factor}`; use a column instead");
        };
        match named.names.iter().position(|name| name == factor) {
            Some(k) => Ok(named.exposures.column(k)),
            None => Err(unknown("factor", factor, named.names.iter().map(String::as_str))),
        }
    }

    /// Returns up to this date's close.
    pub fn history(&self) -> Result<&History> {
        match &self.history {
            Some(history) => Ok(history),
            None => bail!("the data set has no past returns; add returns.parquet with date, asset and return"),
        }
    }
}

/// Rejects a column of the wrong length, and gaps or nonsense in one that feeds the model.
pub(crate) fn check_column(assets: &[String], name: &str, column: &Column) -> Result<()> {
    if column.len() != assets.len() {
        bail!("column `{name}` has {} values for {} assets", column.len(), assets.len());
    }
    let numeric = ["alpha", "benchmark_weight", "beta"].contains(&name);
    if numeric && matches!(column, Column::Text(_)) {
        bail!("column `{name}` holds text; store it as numbers");
    }
    if let Some(i) = column.first_missing().filter(|_| numeric || ["sector", "size_quintile"].contains(&name)) {
        bail!("asset {}: `{name}` is missing, NaN or infinite; fill it in or drop the row", assets[i]);
    }
    if let (true, Column::Numbers(values)) = (numeric, column)
        && let Some(i) = values.iter().position(|value| value.abs() > super::LARGEST_INPUT)
    {
        bail!("asset {}: `{name}` is {:e}, which is absurdly large; correct it", assets[i], values[i]);
    }
    if let ("benchmark_weight", Column::Numbers(weights)) = (name, column) {
        if let Some(i) = weights.iter().position(|&weight| weight < 0.0) {
            bail!("asset {}: `benchmark_weight` is {}; a benchmark holds no short positions", assets[i], weights[i]);
        }
        let total: f64 = weights.iter().sum();
        if (total - 1.0).abs() > WEIGHT_ROUNDING {
            bail!(
                "`benchmark_weight` sums to {total:.6}, not 1; give fractions (not per cent) that cover the whole \
                 index"
            );
        }
    }
    Ok(())
}
