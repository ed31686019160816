//! A date's risk model, from `covariance.parquet` or the two factor tables.

use std::collections::BTreeMap;

use ndarray::Array2;

use super::dated::{DatedTable, Layout};
use super::exposures::ExposureTable;
use crate::error::{Error, Result, bail};
use crate::model::Date;
use crate::model::market::Column;
use crate::model::risk::{MOST_DENSE_ASSETS, NamedFactors, Risk, Triangles};
use crate::model::universe::Universe;

pub(super) const TRIPLES: Layout = Layout { text: &["row", "column"], numbers: &["value"], others: false };

pub(super) fn dense(table: &DatedTable, date: Date, assets: &[String]) -> Result<Risk> {
    let matrix = symmetric(table, date, assets, "asset", false);
    matrix.and_then(|matrix| Risk::dense(matrix, assets)).map_err(table.blame(date))
}

pub(super) fn factor(
    (assets, table, covariance): (&DatedTable, &ExposureTable, &DatedTable),
    universe: &Universe,
    columns: &BTreeMap<String, Column>,
) -> Result<Risk> {
    let date = universe.date;
    let specific = specific_variances(&universe.assets, columns).map_err(assets.blame(date))?;
    let exposures = table.on(date, &universe.assets).map_err(|error| Error::file(&table.path, error.at(date)))?;
    let named = |covariance| NamedFactors { names: table.factors.clone(), exposures: exposures.into(), covariance };
    let matrix = symmetric(covariance, date, &table.factors, "factor", true);
    matrix.and_then(|matrix| Risk::of_factors(named(matrix), specific)).map_err(covariance.blame(date))
}

fn specific_variances(assets: &[String], columns: &BTreeMap<String, Column>) -> Result<Vec<f64>> {
    let Some(Column::Numbers(variances)) = columns.get("specific_variance") else {
        bail!("a factor model needs a numeric column `specific_variance`; add it");
    };
    match variances.iter().position(|variance| !(0.0..f64::INFINITY).contains(variance)) {
        Some(i) => {
            bail!("asset {}: `specific_variance` is {}; give a finite number of 0 or more", assets[i], variances[i])
        }
        None => Ok(variances.clone()),
    }
}

/// The matrix over `labels`. With `closed`, an entry for any other label is an error rather than passed over.
fn symmetric(table: &DatedTable, date: Date, labels: &[String], noun: &str, closed: bool) -> Result<Array2<f64>> {
    let (rows, places) = (table.rows(date)?, table.labels.places(labels));
    if rows.is_empty() {
        bail!(
            "there are no rows for this date, so no {noun} (such as {}) has risk; add them, or leave the date out",
            labels.first().map_or("", |l| l)
        );
    }
    if labels.len() > MOST_DENSE_ASSETS {
        bail!(
            "a full covariance of {} rows is above the limit of {MOST_DENSE_ASSETS}; use a factor model",
            labels.len()
        );
    }
    let mut matrix = Triangles::new(labels);
    for record in rows.iter() {
        let [row, column] = [0, 1].map(|k| record.label(&table.fields[k]));
        match (places[row], places[column]) {
            (Some(i), Some(j)) => matrix.set(i, j, record.number(&table.fields[2]))?,
            (known, _) if closed => {
                let stranger = table.name(if known.is_some() { column } else { row });
                bail!("{noun} `{stranger}` has no column in exposures.parquet; add it there or drop it here")
            }
            _ => {}
        }
    }
    if let Some(i) = matrix.without_variance().first() {
        bail!("{noun} {} has no variance, so it has no risk; add its rows or drop it", labels[*i]);
    }
    Ok(matrix.finish()?.0)
}
