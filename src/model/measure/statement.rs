//! A measure of risk as a mandate file, a script or a program states it.

use std::fmt;
use std::sync::Arc;

use ndarray::Array2;
use serde::{Deserialize, Serialize, Serializer};
use serde_json::{Map, Value, json};

use super::function::Function;
use super::statistic::Statistic;
use crate::error::{Result, bail, unknown};
use crate::estimate::RiskEstimate;
use crate::model::curve::statement::field;
use crate::model::keys;
use crate::model::market::Market;
use crate::model::risk::Risk;

const USUAL_LEVEL: f64 = 0.95;
/// About a year of daily returns.
const USUAL_WINDOW: usize = 250;
/// Stands in the settings for what only a program can give.
const GIVEN: &str = "(given by the program)";

/// Something that a program gave. It equals only its own copies.
pub(crate) struct Given<T: ?Sized>(pub Arc<T>);

impl<T: ?Sized> Clone for Given<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T: ?Sized> PartialEq for Given<T> {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl<T: ?Sized> fmt::Debug for Given<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(GIVEN)
    }
}

// A mandate never changes it, so a panic cannot leave a mandate half changed.
impl<T: ?Sized> std::panic::UnwindSafe for Given<T> {}
impl<T: ?Sized> std::panic::RefUnwindSafe for Given<T> {}

/// The risk model of a volatility.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Model {
    /// The market's.
    Own,
    Estimated(RiskEstimate),
    /// One of the data set's further models.
    Stored(String),
    /// With its assets.
    Given(Given<(Risk, Vec<String>)>),
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Returns {
    /// So many of the last rows of the history.
    Window(usize),
    /// A row for each scenario, and the assets of the columns.
    Given(Given<(Array2<f64>, Vec<String>)>),
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Kind {
    Volatility(Model),
    OfScenarios(Statistic, Returns),
    Function(Given<Function>),
}

/// What a program gives beside the table of a limit.
#[derive(Default)]
pub(crate) struct Attachments {
    pub function: Option<Arc<Function>>,
    pub scenarios: Option<Given<(Array2<f64>, Vec<String>)>>,
    pub model: Option<(Risk, Vec<String>)>,
}

/// A convex measure of a portfolio's risk, for [`Limit::risk`](crate::Limit::risk).
///
/// Those on scenarios take the last 250 rows of past returns unless told otherwise, and are not annualised.
///
/// ```
/// use graspfolio::{Basis, Limit, Mandate, RiskMeasure};
///
/// let mut mandate = Mandate::default();
/// mandate.set_limit("total", Some(Limit::risk(RiskMeasure::volatility()).max(0.14)))?;
/// let tail = RiskMeasure::cvar(0.95).window(500)?;
/// mandate.set_limit("tail", Some(Limit::risk(tail).basis(Basis::Active).max(0.01)))?;
/// # Ok::<(), graspfolio::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct RiskMeasure {
    pub(crate) kind: Kind,
    /// The column that takes the benchmark's place.
    pub(crate) benchmark: Option<String>,
}

/// An estimator's settings in a table.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Estimation {
    method: String,
    periods: Option<usize>,
    half_life: Option<f64>,
    factors: Option<usize>,
}

impl Model {
    fn parse(value: &Value) -> Result<Self> {
        if let Value::String(name) = value {
            let estimated = |method| Self::Estimated(RiskEstimate { method, ..RiskEstimate::default() });
            return Ok(name.parse().map_or_else(|_| Self::Stored(name.clone()), estimated));
        }
        let Ok(Estimation { method, periods, half_life, factors }) = serde_json::from_value(value.clone()) else {
            bail!(
                "`model` is {value}; give the name of an estimator or of a folder under `models`, or a table of `method`, \
                 `periods`, `half_life` and `factors`"
            );
        };
        Ok(Self::Estimated(RiskEstimate { method: method.parse()?, periods, half_life, factors }))
    }
}

impl RiskMeasure {
    fn of(kind: Kind) -> Self {
        Self { kind, benchmark: None }
    }

    fn of_history(statistic: Statistic) -> Self {
        Self::of(Kind::OfScenarios(statistic, Returns::Window(USUAL_WINDOW)))
    }

    /// `√(w'Ωw)`, annual, under the market's risk model.
    pub fn volatility() -> Self {
        Self::of(Kind::Volatility(Model::Own))
    }

    /// The same under a model that is estimated from past returns.
    pub fn estimated_volatility(estimate: RiskEstimate) -> Self {
        Self::of(Kind::Volatility(Model::Estimated(estimate)))
    }

    /// The same under the model in the data set's folder `models/NAME`.
    pub fn stored_volatility(name: &str) -> Self {
        Self::of(Kind::Volatility(Model::Stored(name.into())))
    }

    /// The same under a model of these assets, which must cover the universe.
    pub fn volatility_under(risk: Risk, assets: Vec<String>) -> Self {
        Self::of(Kind::Volatility(Model::Given(Given(Arc::new((risk, assets))))))
    }

    /// The mean of the worst `1 − level` of the losses, where the last of them may count in part.
    pub fn cvar(level: f64) -> Self {
        Self::of_history(Statistic::Cvar { level })
    }

    /// The largest loss.
    pub fn worst_loss() -> Self {
        Self::of_history(Statistic::WorstLoss)
    }

    /// `√(Σ min(return − mean return, 0)² / (S − 1))`
    pub fn semideviation() -> Self {
        Self::of_history(Statistic::Semideviation)
    }

    /// The mean of the worst `1 − level` of the drawdowns of the summed returns. A level of 1 gives the largest.
    pub fn drawdown(level: f64) -> Self {
        Self::of_history(Statistic::Drawdown { level })
    }

    /// A convex function that gives its value at some weights, and its slope in each. Bounds rest on that convexity.
    pub fn function(function: impl Fn(&Market, &[f64]) -> Result<(f64, Vec<f64>)> + Send + Sync + 'static) -> Self {
        Self::of(Kind::Function(Given(Arc::new(function))))
    }

    /// Takes so many of the last rows of past returns.
    pub fn window(self, rows: usize) -> Result<Self> {
        self.on(Returns::Window(rows), "window")
    }

    /// Takes these returns, with a row for each equally likely scenario and a column for each of `assets`.
    pub fn scenarios(self, returns: Array2<f64>, assets: Vec<String>) -> Result<Self> {
        self.on(Returns::Given(Given(Arc::new((returns, assets)))), "scenarios")
    }

    fn on(self, returns: Returns, key: &str) -> Result<Self> {
        let Kind::OfScenarios(statistic, _) = self.kind else {
            bail!("`{key}` goes with cvar, worst_loss, semideviation and drawdown; leave it out");
        };
        Ok(Self { kind: Kind::OfScenarios(statistic, returns), ..self })
    }

    /// Measures an active or a relative risk against the weights in this column.
    pub fn benchmark(self, column: &str) -> Self {
        Self { benchmark: Some(column.into()), ..self }
    }

    /// Reads its own keys of a table.
    pub(crate) fn parse(table: &Map<String, Value>, attached: Attachments) -> Result<Self> {
        if let Some(key) = keys::names(keys::RISK).find(|key| table.get(*key).is_some_and(|value| value == GIVEN)) {
            bail!("its `{key}` came from a program, and is not in the settings; give it again with `with_mandate`");
        }
        let level: Option<f64> = field(table, "level", "a fraction such as 0.95")?;
        let name: Option<String> = field(table, "risk", "the name of a measure, such as \"cvar\"")?;
        let mut measure = match (attached.function, name.as_deref().unwrap_or_default()) {
            (Some(function), _) => Self::of(Kind::Function(Given(function))),
            (_, "volatility") => Self::volatility(),
            (_, "cvar") => Self::cvar(level.unwrap_or(USUAL_LEVEL)),
            (_, "worst_loss") => Self::worst_loss(),
            (_, "semideviation") => Self::semideviation(),
            (_, "drawdown") => Self::drawdown(level.unwrap_or(USUAL_LEVEL)),
            (_, other) => return Err(unknown("risk", other, keys::RISKS.iter().copied())),
        };
        if level.is_some() && measure.level().is_none() {
            bail!("`level` goes with cvar and drawdown; leave it out");
        }
        if table.get("scenarios").is_some_and(|value| !value.is_null()) {
            bail!("`scenarios` come from a script or a program, with `with_mandate`; for past returns give `window`");
        }
        measure = match (field::<f64>(table, "window", "a number of rows")?, attached.scenarios) {
            (Some(_), Some(_)) => bail!("it has both `window` and `scenarios`; keep one"),
            (Some(rows), None) if rows.fract() != 0.0 => bail!("`window` is {rows}; give a whole number of rows"),
            (Some(rows), None) => measure.window(rows as usize)?,
            (None, Some(given)) => measure.on(Returns::Given(given), "scenarios")?,
            (None, None) => measure,
        };
        let named = table.get("model").filter(|value| !value.is_null()).map(Model::parse).transpose()?;
        match (attached.model.map(|model| Model::Given(Given(model.into()))).or(named), &mut measure.kind) {
            (Some(model), Kind::Volatility(own)) => *own = model,
            (Some(_), _) => bail!("`model` goes with volatility; leave it out"),
            (None, _) => {}
        }
        Ok(Self { benchmark: field(table, "benchmark", "the name of a column")?, ..measure })
    }

    fn level(&self) -> Option<f64> {
        match self.kind {
            Kind::OfScenarios(Statistic::Cvar { level } | Statistic::Drawdown { level }, _) => Some(level),
            _ => None,
        }
    }

    pub(crate) fn is_a_volatility(&self) -> bool {
        matches!(self.kind, Kind::Volatility(_))
    }

    pub(crate) fn validate(&self) -> Result<()> {
        if let Some(level) = self.level().filter(|level| !(0.0..=1.0).contains(level)) {
            bail!("`level` is {level}; give a fraction such as 0.95, not per cent");
        }
        match &self.kind {
            Kind::OfScenarios(_, Returns::Window(..2)) => bail!("its `window` is too short; give at least 2 rows"),
            Kind::OfScenarios(statistic, Returns::Given(Given(given))) => {
                let (returns, assets) = &**given;
                let fewest = if *statistic == Statistic::Semideviation { 2 } else { 1 };
                if returns.nrows() < fewest || returns.ncols() != assets.len() {
                    bail!("give at least {fewest} scenario(s), each with a return for every asset");
                }
                Ok(())
            }
            Kind::Volatility(Model::Given(Given(given))) if given.0.assets() != given.1.len() => {
                bail!("its model covers {} assets, but {} are named", given.0.assets(), given.1.len())
            }
            _ => Ok(()),
        }
    }

    /// Its own keys of a table.
    fn to_json(&self) -> Value {
        let mut table = match &self.kind {
            Kind::Function(_) => json!({ "risk": GIVEN }),
            Kind::Volatility(model) => {
                let model = match model {
                    Model::Own => Value::Null,
                    Model::Estimated(RiskEstimate { method, periods, half_life, factors }) => {
                        json!({ "method": method.name(), "periods": periods, "half_life": half_life, "factors": factors })
                    }
                    Model::Stored(name) => json!(name),
                    Model::Given(_) => json!(GIVEN),
                };
                json!({ "risk": "volatility", "model": model })
            }
            Kind::OfScenarios(statistic, returns) => {
                let name = match statistic {
                    Statistic::Cvar { .. } => "cvar",
                    Statistic::WorstLoss => "worst_loss",
                    Statistic::Semideviation => "semideviation",
                    Statistic::Drawdown { .. } => "drawdown",
                };
                match returns {
                    Returns::Window(rows) => json!({ "risk": name, "level": self.level(), "window": rows }),
                    Returns::Given(_) => json!({ "risk": name, "level": self.level(), "scenarios": GIVEN }),
                }
            }
        };
        table["benchmark"] = json!(self.benchmark);
        table.as_object_mut().into_iter().for_each(|table| table.retain(|_, value| !value.is_null()));
        table
    }
}

impl Serialize for RiskMeasure {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.to_json().serialize(serializer)
    }
}
