//! A date's risk model, from `covariance.parquet` or the two factor tables.

use std::collections::BTreeMap;

use ndarray::Array2;

use super::dated::{DatedTable, Layout};
use crate::error::{Result, bail};
use crate::model::Date;
use crate::model::market::Column;
use crate::model::risk::{MOST_DENSE_ASSETS, Risk, Triangles};
use crate::model::universe::Universe;

pub(super) const TRIPLES: Layout = Layout { text: &["row", "column"], numbers: &["value"], others: false };
pub(super) const EXPOSURES: Layout = Layout { text: &["asset"], numbers: &[], others: true };

pub(super) fn dense(table: &DatedTable, date: Date, assets: &[String]) -> Result<Risk> {
    let matrix = symmetric(table, date, assets, "asset", false);
    matrix.and_then(|matrix| Risk::dense(matrix, assets)).map_err(table.blame(date))
}

pub(super) fn factor(
    tables: [&DatedTable; 3],
    universe: &Universe,
    columns: &BTreeMap<String, Column>,
) -> Result<Risk> {
    let ([assets, exposures, covariance], date) = (tables, universe.date);
    let specific = specific_variances(&universe.assets, columns).map_err(assets.blame(date))?;
    let (names, loadings) = loadings(exposures, date, &universe.assets).map_err(exposures.blame(date))?;
    let matrix = symmetric(covariance, date, &names, "factor", true);
    matrix.and_then(|matrix| Risk::factor(names, loadings, matrix, specific)).map_err(covariance.blame(date))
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

/// The factors in the order of their names, so that the order of the file's columns never matters.
fn loadings(table: &DatedTable, date: Date, assets: &[String]) -> Result<(Vec<String>, Array2<f64>)> {
    let mut factors: Vec<_> = table.fields[1..].iter().collect();
    factors.sort_by_key(|field| &field.name);
    if let Some(field) = factors.iter().find(|field| !field.numeric) {
        bail!("column `{}` holds text; every column but date and asset must be a factor's exposures", field.name);
    }
    let places = table.labels.places(assets);
    let (mut loadings, mut seen) = (Array2::zeros((assets.len(), factors.len())), vec![false; assets.len()]);
    for record in table.rows(date)?.iter() {
        let Some(i) = places[record.label(&table.fields[0])] else { continue };
        if std::mem::replace(&mut seen[i], true) {
            bail!("asset {} has duplicate rows; keep one row per date and asset", assets[i]);
        }
        for (k, factor) in factors.iter().enumerate() {
            loadings[[i, k]] = record.number(factor);
            if !record.number(factor).is_finite() {
                bail!("asset {}: the exposure to `{}` is missing, NaN or infinite; fill it in", assets[i], factor.name);
            }
        }
    }
    if let Some(i) = seen.iter().position(|seen| !seen) {
        bail!("asset {} has no exposures, so it has no risk; add its row or drop it from assets.parquet", assets[i]);
    }
    Ok((factors.iter().map(|field| field.name.clone()).collect(), loadings))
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
