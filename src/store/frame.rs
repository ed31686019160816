//! Small tables in memory, and their Parquet and CSV forms.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::{ArrayRef, Date32Array, Float64Array, Int64Array, RecordBatch, StringArray};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use serde_json::Value;

use super::arrays::cells_of;
use super::source::Source;
use crate::error::{Error, Result, bail};
use crate::model::Date;

pub(crate) use super::arrays::Cells;

/// Whether a spreadsheet could take this text for a formula, or a reader its apostrophe for the guard against that.
pub(crate) fn needs_apostrophe(text: &str) -> bool {
    text.trim_start_matches('\'').trim_start_matches(' ').starts_with(['=', '+', '-', '@', '\t', '\r', '\n'])
}

impl Cells {
    pub(crate) fn dates(dates: impl IntoIterator<Item = Date>) -> Self {
        Self::Dates(dates.into_iter().map(Some).collect())
    }

    pub(crate) fn text<T: Into<String>>(text: impl IntoIterator<Item = T>) -> Self {
        Self::Text(text.into_iter().map(|cell| Some(cell.into())).collect())
    }

    pub(crate) fn numbers(numbers: impl IntoIterator<Item = f64>) -> Self {
        Self::Numbers(numbers.into_iter().collect())
    }

    /// Whole numbers, numbers or text, whichever holds all of `values`.
    pub(crate) fn from_json(values: &[Value]) -> Self {
        let all = |test: fn(&Value) -> bool| values.iter().all(|value| value.is_null() || test(value));
        if all(Value::is_i64) && !all(|_| false) {
            Self::Counts(values.iter().map(Value::as_i64).collect())
        } else if all(Value::is_number) {
            Self::numbers(values.iter().map(|value| value.as_f64().unwrap_or(f64::NAN)))
        } else {
            let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), String::from);
            Self::Text(values.iter().map(|value| (!value.is_null()).then(|| text(value))).collect())
        }
    }

    pub(crate) fn len(&self) -> usize {
        match self {
            Self::Dates(cells) => cells.len(),
            Self::Text(cells) => cells.len(),
            Self::Numbers(cells) => cells.len(),
            Self::Counts(cells) => cells.len(),
        }
    }

    /// Only these rows.
    pub(crate) fn rows(&self, rows: &[usize]) -> Self {
        fn taken<T: Clone>(cells: &[T], rows: &[usize]) -> Vec<T> {
            rows.iter().map(|&row| cells[row].clone()).collect()
        }
        match self {
            Self::Dates(cells) => Self::Dates(taken(cells, rows)),
            Self::Text(cells) => Self::Text(taken(cells, rows)),
            Self::Numbers(cells) => Self::Numbers(taken(cells, rows)),
            Self::Counts(cells) => Self::Counts(taken(cells, rows)),
        }
    }

    /// One cell as text; empty where null.
    pub(crate) fn show(&self, row: usize) -> String {
        match self {
            Self::Dates(cells) => cells[row].map(|date| date.to_string()),
            Self::Text(cells) => cells[row].clone(),
            Self::Numbers(cells) => Some(cells[row]).filter(|x| !x.is_nan()).map(|x| x.to_string()),
            Self::Counts(cells) => cells[row].map(|count| count.to_string()),
        }
        .unwrap_or_default()
    }

    fn to_arrow(&self) -> ArrayRef {
        match self {
            Self::Dates(cells) => {
                Arc::new(cells.iter().map(|date| date.map(|date| date.to_epoch_days())).collect::<Date32Array>())
            }
            Self::Text(cells) => Arc::new(cells.iter().map(Option::as_deref).collect::<StringArray>()),
            Self::Numbers(cells) => {
                Arc::new(cells.iter().map(|&x| (!x.is_nan()).then_some(x)).collect::<Float64Array>())
            }
            Self::Counts(cells) => Arc::new(cells.iter().collect::<Int64Array>()),
        }
    }

    fn append(&mut self, more: Self) -> Result<()> {
        match (self, more) {
            (Self::Dates(cells), Self::Dates(more)) => cells.extend(more),
            (Self::Text(cells), Self::Text(more)) => cells.extend(more),
            (Self::Numbers(cells), Self::Numbers(more)) => cells.extend(more),
            _ => bail!("a column changes its type between parts; write all parts with one schema"),
        }
        Ok(())
    }
}

/// Named columns of equal length.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Frame(pub Vec<(String, Cells)>);

impl Frame {
    pub fn with(mut self, name: &str, cells: Cells) -> Self {
        self.0.push((name.to_owned(), cells));
        self
    }

    pub fn rows(&self) -> usize {
        self.0.first().map_or(0, |(_, cells)| cells.len())
    }

    /// Adds the rows of a frame with the same columns.
    pub fn append(&mut self, more: Self) -> Result<()> {
        self.0.iter_mut().zip(more.0).try_for_each(|((_, cells), (_, more))| cells.append(more))
    }

    fn get(&self, name: &str) -> Option<&Cells> {
        self.0.iter().find(|(known, _)| known == name).map(|(_, cells)| cells)
    }

    /// A numeric column; all NaN if there is none of that name.
    pub fn numbers(&self, name: &str) -> Vec<f64> {
        match self.get(name) {
            Some(Cells::Numbers(cells)) => cells.clone(),
            Some(Cells::Counts(cells)) => {
                cells.iter().map(|count| count.map_or(f64::NAN, |count| count as f64)).collect()
            }
            _ => vec![f64::NAN; self.rows()],
        }
    }

    /// Any column as text; all empty if there is none of that name.
    pub fn text(&self, name: &str) -> Vec<String> {
        (0..self.rows()).map(|row| self.get(name).map(|cells| cells.show(row)).unwrap_or_default()).collect()
    }

    /// The `date` column.
    pub fn dates(&self) -> Vec<Date> {
        match self.get("date") {
            Some(Cells::Dates(cells)) => cells.iter().map(|date| date.unwrap_or_default()).collect(),
            _ => vec![Date::default(); self.rows()],
        }
    }

    pub fn read(path: &Path) -> Result<Self> {
        let mut frame = Self::default();
        Source::file(path).read(|path, _, batch| {
            for (name, array) in batch {
                let Some(cells) = cells_of(&array).map_err(|error| Error::file(path, error.at(&name)))? else {
                    continue;
                };
                match frame.0.iter_mut().find(|(known, _)| *known == name) {
                    Some((_, known)) => known.append(cells).map_err(|error| Error::file(path, error))?,
                    None => frame.0.push((name, cells)),
                }
            }
            Ok(())
        })?;
        Ok(frame)
    }

    pub fn into_columns(self) -> super::source::Batch {
        self.0.into_iter().map(|(name, cells)| (name, cells.to_arrow())).collect()
    }

    fn to_batch(&self) -> Result<RecordBatch> {
        let columns = self.0.iter().map(|(name, cells)| (name, cells.to_arrow(), true));
        RecordBatch::try_from_iter_with_nullable(columns).map_err(|cause| Error::new(cause.to_string()))
    }

    pub fn to_parquet(&self) -> Result<Vec<u8>> {
        let batch = self.to_batch()?;
        let written = ArrowWriter::try_new(Vec::new(), batch.schema(), Some(properties(Compression::SNAPPY))).and_then(
            |mut writer| {
                writer.write(&batch)?;
                writer.into_inner()
            },
        );
        written.map_err(|cause| Error::new(cause.to_string()))
    }

    /// An object per row.
    pub fn to_json(&self) -> Value {
        let cell = |cells: &Cells, row: usize| match cells {
            Cells::Numbers(cells) => Value::from(cells[row]),
            Cells::Counts(cells) => cells[row].into(),
            Cells::Text(cells) => cells[row].clone().into(),
            Cells::Dates(cells) => cells[row].map(|date| date.to_string()).into(),
        };
        (0..self.rows())
            .map(|row| self.0.iter().map(|(name, cells)| (name, cell(cells, row))).collect::<Value>())
            .collect()
    }

    /// CSV that is safe to open in a spreadsheet: text that could be read as a formula gets a leading apostrophe.
    pub fn to_csv(&self) -> Result<Vec<u8>> {
        let inert = |text: String| if needs_apostrophe(&text) { format!("'{text}") } else { text };
        let cell =
            |cells: &Cells, row| if matches!(cells, Cells::Text(_)) { inert(cells.show(row)) } else { cells.show(row) };
        let header: Vec<String> = self.0.iter().map(|(name, _)| inert(name.clone())).collect();
        let rows = (0..self.rows()).map(|row| self.0.iter().map(|(_, cells)| cell(cells, row)).collect());
        let mut writer = csv::Writer::from_writer(Vec::new());
        [header]
            .into_iter()
            .chain(rows)
            .try_for_each(|row| writer.write_record(row))
            .map_err(|cause| Error::new(cause.to_string()))?;
        writer.into_inner().map_err(|cause| Error::new(cause.to_string()))
    }
}

/// The files of a page and of named tables, the last of which marks the result as whole.
pub(crate) fn with_page<const N: usize>(
    page: String,
    tables: [(&str, Frame); N],
    csv: bool,
) -> Result<super::files::Contents> {
    let mut contents = vec![("report.html".into(), page.into_bytes())];
    for (name, table) in tables {
        if csv {
            contents.push((format!("{name}.csv"), table.to_csv()?));
        }
        contents.push((format!("{name}.parquet"), table.to_parquet()?));
    }
    Ok(contents)
}

fn properties(compression: Compression) -> WriterProperties {
    WriterProperties::builder().set_compression(compression).build()
}

/// A Parquet file that is written a few rows at a time. It exists once the first rows are written.
pub(crate) struct TableWriter {
    path: PathBuf,
    properties: WriterProperties,
    writer: Option<ArrowWriter<File>>,
}

impl TableWriter {
    pub fn new(folder: &Path, table: &str) -> Self {
        let properties = properties(Compression::ZSTD(Default::default()));
        Self { path: folder.join(format!("{table}.parquet")), properties, writer: None }
    }

    /// For a large table whose `column` seldom repeats, where a dictionary, compression and statistics only cost time.
    pub fn plain(self, column: &str) -> Self {
        let builder = WriterProperties::builder().set_compression(Compression::SNAPPY);
        let builder =
            builder.set_column_dictionary_enabled(column.into(), false).set_statistics_enabled(EnabledStatistics::None);
        let builder =
            builder.set_column_statistics_enabled("date".into(), EnabledStatistics::Chunk).set_write_batch_size(8192);
        Self { properties: builder.set_column_compression(column.into(), Compression::UNCOMPRESSED).build(), ..self }
    }

    pub fn write(&mut self, frame: &Frame) -> Result<()> {
        self.write_batch(&frame.to_batch()?)
    }

    pub fn write_batch(&mut self, batch: &RecordBatch) -> Result<()> {
        let path = &self.path;
        let writer = match &mut self.writer {
            Some(writer) => writer,
            unopened => {
                let file = File::create(path).map_err(|cause| Error::unwritable(path, cause))?;
                let writer = ArrowWriter::try_new(file, batch.schema(), Some(self.properties.clone()));
                unopened.insert(writer.map_err(|cause| Error::unwritable(path, cause))?)
            }
        };
        writer.write(batch).map_err(|cause| Error::unwritable(path, cause))
    }

    pub fn finish(self) -> Result<()> {
        let Some(writer) = self.writer else { return Ok(()) };
        let file = writer.into_inner().map_err(|cause| Error::unwritable(&self.path, cause))?;
        file.sync_all().map_err(|cause| Error::unwritable(&self.path, cause))
    }
}
