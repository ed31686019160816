//! Data sets from arrays in memory, which pass through the same reader as Parquet does.

use std::path::Path;
use std::sync::Arc;

use arrow_array::types::Int32Type;
use arrow_array::{ArrayRef, Date32Array, DictionaryArray, Float64Array, StringArray, TimestampSecondArray};
use ndarray::ArrayViewMut2;
use rhai::Dynamic;

use super::plan::Plan;
use crate::backtest::source::MarketSource;
use crate::error::{Error, Result, bail, unknown};
use crate::model::Date;
use crate::model::history::price_changes;
use crate::model::mandate::Mandate;
use crate::model::problem::Problem;
use crate::store::dataset::{Dataset, TABLES};
use crate::store::source::{Batch, Source};

/// The diagonal of a correlation matrix is 1 to within this, also in single precision.
const UNIT_ROUNDING: f64 = 1e-6;

/// One column.
#[derive(Debug)]
pub enum Array {
    /// NaN where missing.
    Numbers(Vec<f64>),
    Text(StringArray),
    /// Places among the labels; negative where missing.
    Coded(Vec<i32>, Vec<String>),
    /// Seconds since 1970, with the least number where missing, and their time zone.
    Moments(Vec<i64>, Option<String>),
}

/// A table's name, and its named columns.
pub type Table = (String, Vec<(String, Array)>);

impl Array {
    pub fn text<'a>(cells: impl IntoIterator<Item = Option<&'a str>>) -> Self {
        Self::Text(cells.into_iter().collect())
    }

    fn into_arrow(self) -> Result<ArrayRef> {
        Ok(match self {
            Self::Numbers(values) => Arc::new(Float64Array::from(values)),
            Self::Text(cells) => Arc::new(cells),
            Self::Coded(places, labels) => {
                let keys = places.into_iter().map(|place| (place >= 0).then_some(place)).collect();
                let coded = DictionaryArray::<Int32Type>::try_new(keys, Arc::new(StringArray::from(labels)));
                Arc::new(coded.map_err(|cause| Error::new(cause.to_string()))?)
            }
            Self::Moments(seconds, zone) => {
                let known = seconds.into_iter().map(|second| (second != i64::MIN).then_some(second));
                Arc::new(known.collect::<TimestampSecondArray>().with_timezone_opt(zone))
            }
        })
    }
}

/// Prices and gross returns are an easy slip where a table is passed by a keyword, and no reader would stumble on them.
fn require_net_returns(columns: &[(String, Array)]) -> Result<()> {
    /// No market gains this much in most periods, and hardly any price is lower.
    const UNHEARD_OF: f64 = 0.5;
    let Some((_, Array::Numbers(values))) = columns.iter().find(|(name, _)| name == "return") else { return Ok(()) };
    let (high, known) = values
        .iter()
        .filter(|value| !value.is_nan())
        .fold((0, 0), |(high, known), &value| (high + usize::from(value > UNHEARD_OF), known + 1));
    if known > 1 && 2 * high > known {
        bail!(
            "returns: most are gains of over 50%, so they look like prices; give fractions, or pass them as `prices`"
        );
    }
    Ok(())
}

/// A table without dates gets `date` on every row, if that is given.
fn source((name, columns): Table, date: Option<Date>) -> Result<(&'static str, Source)> {
    let table = TABLES.into_iter().find(|table| *table == name).ok_or_else(|| unknown("table", &name, TABLES))?;
    if table == "returns" {
        require_net_returns(&columns)?;
    }
    let mut arrays =
        columns.into_iter().map(|(name, array)| Ok((name, array.into_arrow()?))).collect::<Result<Batch>>()?;
    let rows = arrays.first().map_or(0, |(_, array)| array.len());
    if let Some((column, array)) = arrays.iter().find(|(_, array)| array.len() != rows) {
        bail!(
            "{table}: column `{column}` has {} values, and `{}` has {rows}; give each one per row",
            array.len(),
            arrays[0].0
        );
    }
    if let Some(date) = date.filter(|_| arrays.iter().all(|(name, _)| name != "date")) {
        arrays.push(("date".into(), Arc::new(Date32Array::from_value(date.to_epoch_days(), rows))));
    }
    Ok((table, Source::in_memory(table, arrays)))
}

/// The latest date in a table's first column.
pub fn latest_date((name, columns): Table) -> Result<Option<Date>> {
    let Some((_, array)) = columns.into_iter().next() else { return Ok(None) };
    let dates = crate::store::arrays::dates(&array.into_arrow()?);
    Ok(dates.map_err(|error| error.at(format_args!("{name}: column `date`")))?.into_iter().flatten().max())
}

/// A data set that threads can share.
#[derive(Clone)]
pub struct Data(pub(super) Arc<Dataset>);

impl Data {
    /// No folder means the synthetic sample.
    pub fn open(folder: Option<&Path>) -> Result<Self> {
        Ok(Self(Arc::new(Dataset::load(folder, Default::default())?)))
    }

    pub fn of_tables(tables: Vec<Table>, date: Option<Date>) -> Result<Self> {
        let sources = tables.into_iter().map(|table| source(table, date)).collect::<Result<_>>()?;
        Ok(Self(Arc::new(Dataset::of_sources("data in memory".into(), false, sources, Default::default())?)))
    }

    pub fn dates(&self) -> &[Date] {
        self.0.dates()
    }

    /// One date's problem, by default the last one's, and what a user should hear about it.
    pub fn problem(&self, date: Option<Date>, plan: &Plan) -> Result<(Dynamic, Vec<String>)> {
        let data: &dyn MarketSource = &*self.0;
        let mandate = plan.request(Vec::new())?.backtest(Mandate::default(), &[])?.mandate_on(data);
        let market = self.0.market(date.unwrap_or(self.dates()[self.dates().len() - 1]))?;
        let mut notes = self.0.notes(&mandate)?;
        if market.risk().asset_variances().iter().all(|variance| (variance - 1.0).abs() < UNIT_ROUNDING) {
            notes.push("every variance is 1; if these are correlations, multiply them by both volatilities".into());
        }
        let holdings = plan.book(&market, &mandate, &mut notes)?;
        Ok((Dynamic::from(Problem::new(market, mandate, holdings.as_ref())?), notes))
    }
}

/// Turns prices, with a row per date, into returns. An error is the row and column of a price that is not above 0.
pub fn returns_from_prices(mut prices: ArrayViewMut2<f64>) -> Result<(), (usize, usize)> {
    (0..prices.ncols()).try_for_each(|column| price_changes(prices.column_mut(column)).map_err(|row| (row, column)))
}
