//! A curve as a mandate file, a script or a program states it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::knots::is_convex;
use super::shape::{Fold, Shape};
use crate::error::{Error, Result, bail};
use crate::model::selection::Selection;

/// What a [`Curve`] is a function of. A trade is the weight less the drifted weight.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Argument {
    /// `w`
    Weight,
    /// `|w|`
    AbsWeight,
    /// `max(w, 0)`
    Long,
    /// `max(−w, 0)`
    Short,
    /// `w − benchmark`
    ActiveWeight,
    /// `|w − benchmark|`
    AbsActiveWeight,
    /// `w − drifted`
    Trade,
    /// `|w − drifted|`
    AbsTrade,
    /// `max(w − drifted, 0)`
    Purchase,
    /// `max(drifted − w, 0)`
    Sale,
}

impl Argument {
    pub(super) fn fold(self) -> Fold {
        match self {
            Self::Weight | Self::ActiveWeight | Self::Trade => Fold::Signed,
            Self::AbsWeight | Self::AbsActiveWeight | Self::AbsTrade => Fold::Absolute,
            Self::Long | Self::Purchase => Fold::Upward,
            Self::Short | Self::Sale => Fold::Downward,
        }
    }

    pub(crate) fn is_a_trade(self) -> bool {
        matches!(self, Self::Trade | Self::AbsTrade | Self::Purchase | Self::Sale)
    }

    pub(super) fn is_active(self) -> bool {
        matches!(self, Self::ActiveWeight | Self::AbsActiveWeight)
    }
}

/// What a [`Curve`]'s argument is measured in.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Unit {
    /// Shares of the fund.
    #[default]
    Weight,
    /// Money, which needs `portfolio_value`. The value of a cost is then money too.
    Money,
    /// Numbers of shares, which also need the column `price`. The value of a cost is then money.
    Shares,
}

/// A number, or the column that has it for each asset.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Coordinate {
    /// The same for all assets.
    Number(f64),
    /// The name of a column.
    Column(String),
}

impl From<f64> for Coordinate {
    fn from(number: f64) -> Self {
        Self::Number(number)
    }
}

impl From<&str> for Coordinate {
    fn from(column: &str) -> Self {
        Self::Column(column.into())
    }
}

pub(super) type Pairs = Vec<[Coordinate; 2]>;

fn pairs<C: Into<Coordinate>>(pairs: impl IntoIterator<Item = [C; 2]>) -> Pairs {
    pairs.into_iter().map(|pair| pair.map(Into::into)).collect()
}

/// A piecewise-linear function of each asset's weight or trade, for a [`Cost`](crate::Cost) or a
/// [`Limit`](crate::Limit).
///
/// ```
/// use graspfolio::{Argument, Cost, Curve, Limit, Mandate, Unit};
///
/// // Half a cent a share, but at least 1 and at most 20 an order.
/// let schedule = [[0.0, 0.0], [0.0, 1.0], [200.0, 1.0], [4000.0, 20.0], [5000.0, 20.0]];
/// let commission = Curve::of(Argument::AbsTrade).unit(Unit::Shares).points(schedule);
/// let mut mandate = Mandate::default();
/// mandate.set_cost("commission", Some(Cost::new(commission)))?;
/// mandate.set_limit("gross", Some(Limit::curve(Curve::of(Argument::AbsWeight)).max(1.6)))?;
/// # Ok::<(), graspfolio::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Curve {
    pub(crate) of: Argument,
    pub(super) unit: Unit,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) points: Option<Pairs>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) by_asset: BTreeMap<String, Pairs>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) ruled_out: Pairs,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) times: Option<String>,
    pub(crate) assets: Selection,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) groups: Option<String>,
}

/// The value of an optional key of a table, which is `wanted`.
pub(crate) fn field<T: serde::de::DeserializeOwned>(
    table: &Map<String, Value>,
    key: &str,
    wanted: &str,
) -> Result<Option<T>> {
    let Some(value) = table.get(key).filter(|value| !value.is_null()) else { return Ok(None) };
    let parsed = serde_json::from_value(value.clone());
    parsed.map(Some).map_err(|_| Error::new(format!("`{key}` is {value}; give {wanted}")))
}

impl Curve {
    /// The argument itself, for every asset.
    pub fn of(argument: Argument) -> Self {
        Self {
            of: argument,
            unit: Unit::default(),
            points: None,
            by_asset: BTreeMap::new(),
            ruled_out: Vec::new(),
            times: None,
            assets: Selection::All(true),
            groups: None,
        }
    }

    /// The line through these `[x, y]`, which goes on straight beyond the ends. Points with the same `x` are a jump, at
    /// which the least `y` counts.
    pub fn points<C: Into<Coordinate>>(self, points: impl IntoIterator<Item = [C; 2]>) -> Self {
        Self { points: Some(pairs(points)), ..self }
    }

    /// Other points for one asset.
    pub fn except<C: Into<Coordinate>>(mut self, asset: &str, points: impl IntoIterator<Item = [C; 2]>) -> Self {
        self.by_asset.insert(asset.into(), pairs(points));
        self
    }

    /// Forbids arguments strictly between the ends of each range.
    pub fn ruled_out<C: Into<Coordinate>>(self, ranges: impl IntoIterator<Item = [C; 2]>) -> Self {
        Self { ruled_out: pairs(ranges), ..self }
    }

    /// Measures the argument in this unit.
    pub fn unit(self, unit: Unit) -> Self {
        Self { unit, ..self }
    }

    /// Multiplies each asset's value by its number in this column.
    pub fn times(self, column: &str) -> Self {
        Self { times: Some(column.into()), ..self }
    }

    /// Leaves all other assets out.
    pub fn assets(self, chosen: Selection) -> Self {
        Self { assets: chosen, ..self }
    }

    /// Sums over each group of this column, rather than over all assets.
    pub fn groups(self, column: &str) -> Self {
        Self { groups: Some(column.into()), ..self }
    }

    /// Reads its own keys of a table.
    pub(crate) fn parse(table: &Map<String, Value>) -> Result<Self> {
        const ARGUMENTS: &str = "one of weight, abs_weight, long, short, active_weight, abs_active_weight, trade, \
                                 abs_trade, purchase and sale";
        const PAIRS: &str = "a list of pairs of numbers or columns, such as [[0, 0], [0.01, 0.002]]";
        const COLUMN: &str = "the name of a column";
        let Some(of) = field(table, "of", ARGUMENTS)? else { bail!("a curve needs `of`, {ARGUMENTS}") };
        Ok(Self {
            of,
            unit: field(table, "unit", "weight, money or shares")?.unwrap_or_default(),
            points: field(table, "points", PAIRS)?,
            by_asset: field(table, "by_asset", "a table with the points of each asset")?.unwrap_or_default(),
            ruled_out: field(table, "ruled_out", PAIRS)?.unwrap_or_default(),
            times: field(table, "times", COLUMN)?,
            assets: field(table, "assets", Selection::WANTED)?.unwrap_or(Selection::All(true)),
            groups: field(table, "groups", COLUMN)?,
        })
    }

    /// The shape from the points of one asset, or from the common ones. `number` reads a column.
    pub(super) fn shape(&self, points: Option<&Pairs>, number: impl Fn(&str) -> Result<f64>) -> Result<Shape> {
        let read = |coordinate: &Coordinate| match coordinate {
            Coordinate::Number(number) => Ok(*number),
            Coordinate::Column(column) => number(column),
        };
        let read_all = |pairs: &Pairs| pairs.iter().map(|[x, y]| Ok([read(x)?, read(y)?])).collect::<Result<Vec<_>>>();
        let points = points.map_or_else(|| Ok(vec![[0.0, 0.0], [1.0, 1.0]]), read_all)?;
        Shape::new(&points, &read_all(&self.ruled_out)?, self.of.fold())
    }

    fn reads_columns(&self, points: Option<&Pairs>) -> bool {
        let mut coordinates = points.into_iter().flatten().chain(&self.ruled_out).flatten();
        coordinates.any(|coordinate| matches!(coordinate, Coordinate::Column(_)))
    }

    /// The same; none if it needs an asset's columns.
    pub(super) fn plain_shape(&self, points: Option<&Pairs>) -> Result<Option<Shape>> {
        (!self.reads_columns(points)).then(|| self.shape(points, |_| Ok(f64::NAN))).transpose()
    }

    pub(crate) fn validate(&self) -> Result<()> {
        self.plain_shape(self.points.as_ref())?;
        for (asset, points) in &self.by_asset {
            self.plain_shape(Some(points)).map_err(|error| error.at(format_args!("asset {asset}")))?;
        }
        Ok(())
    }

    pub(crate) fn rules_out_anything(&self) -> bool {
        !self.ruled_out.is_empty()
    }

    /// False also where that depends on the data.
    pub(crate) fn is_convex(&self) -> bool {
        let is_so = |points| self.plain_shape(points).is_ok_and(|shape| shape.is_some_and(|own| is_convex(&own.knots)));
        !self.rules_out_anything() && is_so(self.points.as_ref()) && self.by_asset.values().map(Some).all(is_so)
    }

    /// The identifiers and labels that it spells out, with the column that should hold them.
    pub(crate) fn mentions(&self) -> Vec<(&str, String)> {
        self.by_asset.keys().map(|asset| ("asset", asset.clone())).chain(self.assets.mentions()).collect()
    }
}
