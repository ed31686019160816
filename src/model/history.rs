//! Past returns, cut off at a market's date.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use ndarray::Array2;

use super::Date;
use super::universe::Universe;
use crate::error::Result;

/// The most cells (dates × assets) of a table of returns, which is held in memory.
pub(crate) const MOST_RETURNS: usize = 250_000_000;

/// Turns one asset's prices into its returns since the last quote. Gaps stay NaN, and so does the first price. An error
/// is the row of a price that is not above 0.
pub(crate) fn price_changes(mut prices: ndarray::ArrayViewMut1<f64>) -> Result<(), usize> {
    let mut last = f64::NAN;
    for (row, value) in prices.iter_mut().enumerate().filter(|(_, value)| !value.is_nan()) {
        if *value <= 0.0 {
            return Err(row);
        }
        *value = *value / std::mem::replace(&mut last, *value) - 1.0;
    }
    Ok(())
}

/// Every return of a data set: a row per date, a column per asset, NaN in the gaps.
#[derive(Debug)]
pub(crate) struct ReturnTable {
    pub dates: Vec<Date>,
    pub columns: HashMap<String, usize>,
    pub values: Array2<f64>,
}

/// Supplies the table on first use, because most strategies never ask for it.
pub(crate) trait ReturnSource: Send + Sync {
    fn table(&self) -> Result<&ReturnTable>;
}

/// The returns of one date's universe up to that date's close.
#[derive(Clone)]
pub struct History {
    source: Arc<dyn ReturnSource>,
    universe: Arc<Universe>,
}

impl fmt::Debug for History {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "History(to {})", self.universe.date)
    }
}

impl History {
    pub(crate) fn new(source: Arc<dyn ReturnSource>, universe: Arc<Universe>) -> Self {
        Self { source, universe }
    }

    /// The last `periods` rows, or as many as there are: oldest first, a column per asset, NaN in the gaps.
    pub fn window(&self, periods: usize) -> Result<Array2<f64>> {
        Ok(self.dated_window(periods)?.1)
    }

    /// The same with the date of each row.
    pub(crate) fn dated_window(&self, periods: usize) -> Result<(&[Date], Array2<f64>)> {
        Ok(self.source.table()?.window(self.universe.date, &self.universe.assets, periods))
    }

    /// The dates of all rows, oldest first.
    pub fn dates(&self) -> Result<&[Date]> {
        let dates = &self.source.table()?.dates;
        Ok(&dates[..dates.partition_point(|&date| date <= self.universe.date)])
    }

    pub(crate) fn assets(&self) -> &[String] {
        &self.universe.assets
    }

    /// Each asset's compounded return over `periods` rows that end `skip` rows before the date.
    /// Gaps count as 0; an asset with no return in the window gets NaN.
    pub fn compounded(&self, periods: usize, skip: usize) -> Result<Vec<f64>> {
        let window = self.window(periods.saturating_add(skip))?;
        let rows = window.nrows().saturating_sub(skip);
        let compound = |column: ndarray::ArrayView1<f64>| {
            let growth = column.iter().take(rows).filter(|r| !r.is_nan()).map(|r| 1.0 + r);
            growth.reduce(|wealth, growth| wealth * growth).map_or(f64::NAN, |wealth| wealth - 1.0)
        };
        Ok(window.columns().into_iter().map(compound).collect())
    }
}

impl ReturnTable {
    /// The dates and returns of the last `periods` rows up to `until`.
    pub fn window(&self, until: Date, assets: &[String], periods: usize) -> (&[Date], Array2<f64>) {
        let end = self.dates.partition_point(|&date| date <= until);
        let start = end.saturating_sub(periods);
        // The importer trims the labels of a history, and a program's own may be padded.
        let column = |asset: &String| self.columns.get(asset).or_else(|| self.columns.get(asset.trim()));
        let columns: Vec<_> = assets.iter().map(column).collect();
        let value = |(row, i): (usize, usize)| columns[i].map_or(f64::NAN, |&j| self.values[[start + row, j]]);
        (&self.dates[start..end], Array2::from_shape_fn((end - start, assets.len()), value))
    }
}
