//! `exposures.parquet`, kept by its entries that are not 0.
//!
//! A fundamental model has a column for each industry and country, and an asset is in one of each. Parquet stores such
//! columns in next to no space, and so does this table.

use std::collections::BTreeSet;
use std::path::PathBuf;

use super::arrays;
use super::dated::{Buckets, Keys, column, other_columns};
use super::labels::Labels;
use super::source::{Batch, Source};
use crate::error::{Error, Result, bail};
use crate::model::Date;
use crate::model::calendar::Span;
use crate::model::exposures::Exposures;

/// A record is an asset's label, a factor's number and the exposure.
type Record = [u8; 16];
/// In place of a factor's number, this says that the asset has a row.
const PRESENT: u32 = u32::MAX;

fn record(label: u32, factor: u32, exposure: f64) -> Record {
    (u128::from(label) | u128::from(factor) << 32 | u128::from(exposure.to_bits()) << 64).to_le_bytes()
}

#[inline]
fn fields(record: &Record) -> (usize, u32, f64) {
    let bits = u128::from_le_bytes(*record);
    (bits as u32 as usize, (bits >> 32) as u32, f64::from_bits((bits >> 64) as u64))
}

#[derive(Debug, Default)]
pub(super) struct ExposureTable {
    pub path: PathBuf,
    /// In the order of their names, so that the order of the file's columns never matters.
    pub factors: Vec<String>,
    labels: Labels,
    calendar: BTreeSet<Date>,
    buckets: Buckets,
}

impl ExposureTable {
    pub fn read(source: &Source, span: Span) -> Result<Self> {
        let mut table = Self { path: source.path.clone(), ..Self::default() };
        source.read(|path, passed, batch| table.add(&batch, passed, span).map_err(|error| Error::file(path, error)))?;
        if table.calendar.is_empty() {
            return Err(Error::file(&source.path, "the table has no rows; write it again"));
        }
        Ok(table)
    }

    fn add(&mut self, batch: &Batch, passed: usize, span: Span) -> Result<()> {
        if self.calendar.is_empty() {
            self.factors = factor_names(batch)?;
        }
        let keys = Keys::of(batch, passed, span, &mut self.calendar)?;
        if keys.runs.is_empty() {
            return Ok(());
        }
        let labels = keys.labels(batch, "asset", true, &mut self.labels)?;
        let mut runs: Vec<Vec<Record>> = Vec::with_capacity(keys.runs.len());
        for (_, rows) in &keys.runs {
            runs.push(labels[rows.clone()].iter().map(|&label| record(label, PRESENT, 0.0)).collect());
        }
        for (factor, name) in (0..).zip(&self.factors) {
            let exposures = arrays::borrowed_numbers(column(batch, name)?);
            let exposures = exposures.map_err(|error| error.at(format_args!("column `{name}`")))?;
            for (records, (_, rows)) in runs.iter_mut().zip(&keys.runs) {
                let cells = labels[rows.clone()].iter().zip(&exposures[rows.clone()]);
                let filled = cells.filter(|(_, exposure)| **exposure != 0.0);
                records.extend(filled.map(|(&label, &exposure)| record(label, factor, exposure)));
            }
        }
        keys.runs
            .iter()
            .zip(runs)
            .try_for_each(|((date, _), records)| self.buckets.take(*date, records.into_flattened()))
    }

    /// The exposures of these assets on one date.
    pub fn on(&self, date: Date, assets: &[String]) -> Result<Exposures> {
        let places = self.labels.places(assets);
        let bytes = self.buckets.get(date)?;
        let records = bytes.as_chunks().0.iter().map(fields);
        let records = records.filter_map(|(label, factor, exposure)| Some((places[label]?, factor, exposure)));
        let mut is_seen = vec![false; assets.len()];
        for (place, factor, exposure) in records.clone() {
            if factor == PRESENT && std::mem::replace(&mut is_seen[place], true) {
                bail!("asset {} has duplicate rows; keep one row per date and asset", assets[place]);
            }
            if !exposure.is_finite() {
                let name = &self.factors[factor as usize];
                bail!("asset {}: the exposure to `{name}` is missing, NaN or infinite; fill it in", assets[place]);
            }
        }
        if let Some(asset) = is_seen.iter().position(|is_seen| !is_seen).map(|place| &assets[place]) {
            bail!("asset {asset} has no exposures, so it has no risk; add its row or drop it from assets.parquet");
        }
        let entries = records.filter(|&(_, factor, _)| factor != PRESENT);
        let entries = entries.map(|(place, factor, exposure)| (place, factor as usize, exposure));
        Ok(Exposures::of_entries((assets.len(), self.factors.len()), entries))
    }
}

fn factor_names(batch: &Batch) -> Result<Vec<String>> {
    let mut columns = other_columns(batch, &["asset"])?;
    columns.sort_unstable();
    if let Some((name, _)) = columns.iter().find(|(_, is_numeric)| !is_numeric) {
        bail!("column `{name}` holds text; every column but date and asset must be a factor's exposures");
    }
    Ok(columns.into_iter().map(|(name, _)| name.to_owned()).collect())
}
