//! Data sets from arrays in memory, which pass through the same readers as files do.

use std::path::Path;
use std::sync::Arc;

use arrow_array::types::Int32Type;
use arrow_array::{ArrayRef, DictionaryArray, Float64Array, StringArray, TimestampSecondArray};
use serde::Deserialize;

use super::waiting::{Poll, Steps, on_pool};
use crate::error::{Error, Result, bail};
use crate::import::memory::{self, Loaded, Reading};
use crate::import::{ImportOptions, import_with};
use crate::model::Date;
use crate::note::{Note, NoteKind};
use crate::store::dataset::{Dataset, TABLES};
use crate::store::source::{Batch, Source};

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

/// A table's columns, all of one length.
pub(super) fn batch((name, columns): Table) -> Result<(String, Batch)> {
    let arrays = columns.into_iter().map(|(name, array)| Ok((name, array.into_arrow()?))).collect::<Result<Batch>>()?;
    let rows = arrays.first().map_or(0, |(_, array)| array.len());
    if let Some((column, array)) = arrays.iter().find(|(_, array)| array.len() != rows) {
        bail!(
            "{name}: column `{column}` has {} values, and `{}` has {rows}; give each one per row",
            array.len(),
            arrays[0].0
        );
    }
    Ok((name, arrays))
}

/// Rejects a table by its shape, before the other language makes anything of that size.
pub fn require_room(name: &str, rows: usize, columns: usize) -> Result<()> {
    memory::require_room(name, rows, columns)
}

/// What the caller says about its tables, as JSON.
#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Said {
    /// Flags of `import`.
    flags: Vec<String>,
    returns_per_year: Option<f64>,
    takes_any_numbers: bool,
}

fn reading(json: &str) -> Result<Reading> {
    let said: Said =
        serde_json::from_str(json).map_err(|cause| Error::new(format!("an option cannot be read: {cause}")).usage())?;
    let options =
        ImportOptions { takes_any_numbers: said.takes_any_numbers, ..crate::cli::import_options(&said.flags)? };
    Ok(Reading { options, returns_per_year: said.returns_per_year })
}

/// The Parquet files of a data set, by the names of their tables.
pub type Files = Vec<(String, Vec<u8>)>;

/// What `import` makes of a table of prices, with its warnings.
pub fn import(prices: Table, said: &str, poll: Poll) -> Result<(Files, Vec<Note>)> {
    let reading = reading(said)?;
    let (name, columns) = batch(prices)?;
    let table = memory::history_table(&name, columns, &reading, None)?;
    let options = memory::options_for(&name, &reading.options)?;
    let scratch = tempfile::tempdir().map_err(|cause| Error::unwritable(&std::env::temp_dir(), cause))?;
    let folder = scratch.path().join("data");
    let findings = on_pool(&Steps::default(), poll, || import_with(&[], vec![table], &folder, &options))?;
    let mut files = Files::new();
    for (name, path) in TABLES.map(|name| (name, folder.join(format!("{name}.parquet")))) {
        if path.is_file() {
            files.push((name.into(), std::fs::read(&path).map_err(|cause| Error::unreadable(&path, cause))?));
        }
    }
    Ok((files, NoteKind::Suspect.notes(findings.warnings)))
}

/// A data set that threads can share.
#[derive(Clone)]
pub struct Data(pub(super) Arc<Loaded>);

impl Data {
    fn of(data: Dataset) -> Self {
        Self(Arc::new(Loaded { data, notes: Vec::new(), history_assets: Vec::new(), returns_per_year: None }))
    }

    /// No folder means the synthetic sample.
    pub fn open(folder: Option<&Path>) -> Result<Self> {
        Dataset::load(folder, Default::default()).map(Self::of)
    }

    pub fn of_files(files: Files) -> Result<Self> {
        let source = |(name, bytes): (String, Vec<u8>)| {
            let table = TABLES.into_iter().find(|table| *table == name)?;
            Some((table, Source::of_bytes(table, bytes)))
        };
        let sources = files.into_iter().filter_map(source).collect();
        Dataset::of_sources("imported prices".into(), false, sources, Default::default()).map(Self::of)
    }

    pub fn of_tables(tables: Vec<Table>, said: &str) -> Result<Self> {
        let tables = tables.into_iter().map(batch).collect::<Result<_>>()?;
        Ok(Self(Arc::new(memory::dataset(tables, &reading(said)?)?)))
    }

    /// The tables of one date, which those without dates get.
    pub fn of_one_date(tables: Vec<Table>, date: Option<Date>, said: &str) -> Result<Self> {
        let tables = tables.into_iter().map(batch).collect::<Result<_>>()?;
        Ok(Self(Arc::new(memory::one_date(tables, date, &reading(said)?)?)))
    }

    pub(super) fn dataset(&self) -> &Dataset {
        &self.0.data
    }

    pub fn dates(&self) -> &[Date] {
        self.0.data.dates()
    }

    /// What reading the tables found.
    pub fn notes(&self) -> &[Note] {
        &self.0.notes
    }

    /// The assets of a history that the importer read, and its rows a year.
    pub fn history(&self) -> (&[String], Option<f64>) {
        (&self.0.history_assets, self.0.returns_per_year)
    }
}
