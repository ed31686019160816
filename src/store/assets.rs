//! One date of `assets.parquet`, validated, with the future set apart.

use std::collections::BTreeMap;

use super::dated::{DatedTable, Layout};
use crate::error::{Result, bail};
use crate::model::Date;
use crate::model::future::{FORWARD_DIVIDEND, lies_in_the_future};
use crate::model::market::{Column, check_column};

pub(super) const LAYOUT: Layout = Layout { text: &["asset"], numbers: &["alpha"], others: true };

pub(super) struct AssetRows {
    /// Sorted, so that the order of the file's rows never matters.
    pub assets: Vec<String>,
    pub columns: BTreeMap<String, Column>,
    pub forward_returns: Option<Vec<f64>>,
    pub forward_dividends: Option<Vec<f64>>,
}

impl AssetRows {
    pub fn read(table: &DatedTable, date: Date) -> Result<Self> {
        Self::validated(table, date).map_err(table.blame(date))
    }

    fn validated(table: &DatedTable, date: Date) -> Result<Self> {
        let rows = table.rows(date)?;
        let mut records: Vec<_> =
            rows.iter().map(|record| (table.name(record.label(&table.fields[0])), record)).collect();
        records.sort_unstable_by_key(|&(asset, _)| asset);
        if let Some(pair) = records.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            bail!("asset {} has duplicate rows; keep one row per date and asset", pair[0].0);
        }
        let assets: Vec<String> = records.iter().map(|(asset, _)| asset.to_string()).collect();
        let mut columns = BTreeMap::new();
        for field in &table.fields[1..] {
            let column = match field.numeric {
                true => Column::Numbers(records.iter().map(|(_, record)| record.number(field)).collect()),
                false => {
                    Column::Text(records.iter().map(|(_, record)| table.name(record.label(field)).into()).collect())
                }
            };
            check_column(&assets, &field.name, &column)?;
            columns.insert(field.name.clone(), column);
        }
        let forward_returns = match columns.remove("forward_return") {
            None => None,
            Some(Column::Text(_)) => bail!("column `forward_return` holds text; store it as numbers"),
            Some(Column::Numbers(returns)) => checked_returns(&assets, returns, table.calendar.last() == Some(&date))?,
        };
        // Only a taxable account reads them, and so only it minds a gap.
        let forward_dividends = columns.remove(FORWARD_DIVIDEND).map(|column| match column {
            Column::Numbers(dividends) => dividends,
            Column::Text(_) => vec![f64::NAN; assets.len()],
        });
        columns.retain(|name, _| !lies_in_the_future(name));
        Ok(Self { assets, columns, forward_returns, forward_dividends })
    }
}

fn checked_returns(assets: &[String], returns: Vec<f64>, last: bool) -> Result<Option<Vec<f64>>> {
    if last && returns.iter().all(|r| r.is_nan()) {
        return Ok(None);
    }
    match returns.iter().position(|r| !(-1.0..f64::INFINITY).contains(r)) {
        Some(i) if returns[i].is_nan() => {
            bail!(
                "asset {}: `forward_return` is missing; fill it in (only the last date may lack it, for every asset)",
                assets[i]
            )
        }
        Some(i) => bail!(
            "asset {}: `forward_return` is {}; give a finite fraction of -1 or more, not per cent",
            assets[i],
            returns[i]
        ),
        None => Ok(Some(returns)),
    }
}
