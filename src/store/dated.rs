//! A table grouped by date, whatever the order of its rows.
//!
//! Rows become compact records. Beyond a small budget they move to a temporary file, so a table of any size is
//! read once and then handed out a date at a time.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::{Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};

use arrow_array::ArrayRef;

use super::arrays::{self, Kind};
use super::labels::Labels;
use super::source::{Batch, PANDAS_INDEX, Source};
use crate::error::{Error, Result, bail, nearest};
use crate::model::Date;
use crate::model::calendar::Span;

const MEMORY_BUDGET: usize = 12 << 20;

/// Records of bytes, kept by date in memory or, beyond the budget, on disk.
#[derive(Debug, Default)]
pub(crate) struct Buckets {
    buckets: BTreeMap<Date, Bucket>,
    in_memory: usize,
    spill: Option<File>,
}

#[derive(Debug, Default)]
struct Bucket {
    /// Offsets and lengths in the temporary file.
    spilled: Vec<(u64, usize)>,
    bytes: Vec<u8>,
}

/// Reads without the file's own position, which threads and forked processes share.
#[cfg(unix)]
fn read_at(file: &File, offset: u64, bytes: &mut [u8]) -> std::io::Result<()> {
    std::os::unix::fs::FileExt::read_exact_at(file, bytes, offset)
}

#[cfg(not(unix))]
fn read_at(mut file: &File, offset: u64, bytes: &mut [u8]) -> std::io::Result<()> {
    static POSITION: std::sync::Mutex<()> = std::sync::Mutex::new(());
    let _turn = POSITION.lock();
    file.seek(SeekFrom::Start(offset))?;
    std::io::Read::read_exact(&mut file, bytes)
}

fn spill_failed(cause: std::io::Error) -> Error {
    Error::file(&std::env::temp_dir(), format_args!("no room for a temporary file ({cause}); free some, or set TMPDIR"))
}

impl Buckets {
    pub fn push(&mut self, date: Date, records: &[u8]) -> Result<()> {
        self.buckets.entry(date).or_default().bytes.extend_from_slice(records);
        self.in_memory += records.len();
        if self.in_memory > MEMORY_BUDGET { self.spill().map_err(spill_failed) } else { Ok(()) }
    }

    /// The same without a copy, if they are the date's first.
    pub fn take(&mut self, date: Date, records: Vec<u8>) -> Result<()> {
        if self.buckets.contains_key(&date) {
            return self.push(date, &records);
        }
        self.in_memory += records.len();
        self.buckets.insert(date, Bucket { spilled: Vec::new(), bytes: records });
        self.push(date, &[])
    }

    fn spill(&mut self) -> std::io::Result<()> {
        let file = match &mut self.spill {
            Some(file) => file,
            unopened => unopened.insert(tempfile::tempfile()?),
        };
        let mut offset = file.seek(SeekFrom::End(0))?;
        for bucket in self.buckets.values_mut().filter(|bucket| !bucket.bytes.is_empty()) {
            let bytes = std::mem::take(&mut bucket.bytes);
            file.write_all(&bytes)?;
            bucket.spilled.push((offset, bytes.len()));
            offset += bytes.len() as u64;
        }
        self.in_memory = 0;
        Ok(())
    }

    pub fn dates(&self) -> impl Iterator<Item = Date> {
        self.buckets.keys().copied()
    }

    /// The records of one date in the order that they were pushed; empty if there are none.
    pub fn get(&self, date: Date) -> Result<Cow<'_, [u8]>> {
        let Some(bucket) = self.buckets.get(&date) else { return Ok(Cow::default()) };
        let Some(file) = self.spill.as_ref().filter(|_| !bucket.spilled.is_empty()) else {
            return Ok(Cow::from(&bucket.bytes));
        };
        let mut bytes =
            Vec::with_capacity(bucket.bytes.len() + bucket.spilled.iter().map(|chunk| chunk.1).sum::<usize>());
        for &(offset, length) in &bucket.spilled {
            let start = bytes.len();
            bytes.resize(start + length, 0);
            read_at(file, offset, &mut bytes[start..]).map_err(spill_failed)?;
        }
        bytes.extend_from_slice(&bucket.bytes);
        Ok(bytes.into())
    }
}

/// A column, and where it lies in a record.
#[derive(Debug, Clone)]
pub(super) struct Field {
    pub name: String,
    pub numeric: bool,
    offset: usize,
}

/// The columns that a table must have besides `date`, and whether any others are kept.
#[derive(Clone, Copy)]
pub(super) struct Layout {
    pub text: &'static [&'static str],
    pub numbers: &'static [&'static str],
    pub others: bool,
}

#[derive(Debug)]
pub(super) struct DatedTable {
    pub path: PathBuf,
    /// The layout's text columns, its numeric ones, and then the others.
    pub fields: Vec<Field>,
    pub labels: Labels,
    /// Every date of the table, also those outside the span that was kept.
    pub calendar: BTreeSet<Date>,
    width: usize,
    buckets: Buckets,
}

impl DatedTable {
    pub fn read(source: &Source, layout: Layout, span: Span) -> Result<Self> {
        let (labels, calendar, buckets) = Default::default();
        let mut table = Self { path: source.path.clone(), fields: Vec::new(), labels, calendar, width: 0, buckets };
        source.read(|path, passed, batch| {
            table.add(&batch, passed, layout, span).map_err(|error| Error::file(path, error))
        })?;
        if table.calendar.is_empty() {
            return Err(Error::file(&source.path, "the table has no rows; write it again"));
        }
        Ok(table)
    }

    fn lay_out(&mut self, batch: &Batch, layout: Layout) -> Result<()> {
        let required =
            layout.text.iter().map(|&name| (name, false)).chain(layout.numbers.iter().map(|&name| (name, true)));
        let mut columns: Vec<(&str, bool)> = required.collect();
        let known: Vec<&str> = columns.iter().map(|(name, _)| *name).collect();
        columns.extend(other_columns(batch, &known)?.into_iter().filter(|_| layout.others));
        for (name, numeric) in columns {
            self.fields.push(Field { name: name.to_owned(), numeric, offset: self.width });
            self.width += if numeric { 8 } else { 4 };
        }
        Ok(())
    }

    fn add(&mut self, batch: &Batch, passed: usize, layout: Layout, span: Span) -> Result<()> {
        if self.fields.is_empty() {
            self.lay_out(batch, layout)?;
        }
        let keys = Keys::of(batch, passed, span, &mut self.calendar)?;
        if keys.runs.is_empty() {
            return Ok(());
        }
        let mut records = vec![0; keys.dates.len() * self.width];
        for Field { name, numeric, offset } in &self.fields {
            let slots = records.chunks_exact_mut(self.width).map(|record| &mut record[*offset..]);
            if *numeric {
                let numbers = arrays::borrowed_numbers(column(batch, name)?);
                let numbers = numbers.map_err(|error| error.at(format_args!("column `{name}`")))?;
                slots.zip(&*numbers).for_each(|(slot, number)| slot[..8].copy_from_slice(&number.to_le_bytes()));
            } else {
                let labels = keys.labels(batch, name, layout.text.contains(&name.as_str()), &mut self.labels)?;
                slots.zip(labels).for_each(|(slot, label)| slot[..4].copy_from_slice(&label.to_le_bytes()));
            }
        }
        let own = |rows: Range<usize>| &records[rows.start * self.width..rows.end * self.width];
        keys.runs.into_iter().try_for_each(|(date, rows)| self.buckets.push(date, own(rows)))
    }

    /// The dates that were kept.
    pub fn dates(&self) -> Vec<Date> {
        self.buckets.dates().collect()
    }

    pub fn field(&self, name: &str) -> Option<&Field> {
        self.fields.iter().find(|field| field.name == name)
    }

    pub fn rows(&self, date: Date) -> Result<Rows<'_>> {
        Ok(Rows { bytes: self.buckets.get(date)?, width: self.width })
    }

    pub fn name(&self, label: usize) -> &str {
        &self.labels.names[label]
    }

    /// Words an error with this table's file and the date.
    pub fn blame(&self, date: Date) -> impl Fn(Error) -> Error {
        let path: &Path = &self.path;
        move |error| Error::file(path, error.at(date))
    }
}

/// The dates of a batch's rows.
pub(super) struct Keys {
    dates: Vec<Option<Date>>,
    /// How many rows of the file came before.
    passed: usize,
    /// The stretches of rows that share a date which is kept.
    pub runs: Vec<(Date, Range<usize>)>,
}

impl Keys {
    /// Adds every date to the `calendar`, and keeps those in `span`.
    pub fn of(batch: &Batch, passed: usize, span: Span, calendar: &mut BTreeSet<Date>) -> Result<Self> {
        let dates = arrays::dates(column(batch, "date")?).map_err(|error| error.at("column `date`"))?;
        if let Some(row) = dates.iter().position(Option::is_none) {
            bail!("row {} has no `date`; fill it in or drop the row", passed + row + 1);
        }
        let mut runs = Vec::new();
        let mut start = 0;
        for run in dates.chunk_by(|a, b| a == b) {
            calendar.extend(run[0]);
            runs.extend(run[0].filter(|&date| span.contains(date)).map(|date| (date, start..start + run.len())));
            start += run.len();
        }
        Ok(Self { dates, passed, runs })
    }

    /// The number of each row's label in a column of text.
    pub fn labels(&self, batch: &Batch, name: &str, is_required: bool, labels: &mut Labels) -> Result<Vec<u32>> {
        let cells = arrays::text(column(batch, name)?).map_err(|error| error.at(format_args!("column `{name}`")))?;
        let numbers: Vec<u32> = cells.iter().map(|cell| labels.number(cell.unwrap_or_default())).collect();
        if let Some(row) = numbers.iter().position(|&number| number == 0).filter(|_| is_required) {
            let date = self.dates[row].unwrap_or_default();
            bail!("{date}: row {} has no `{name}`; fill it in or drop the row", self.passed + row + 1);
        }
        Ok(numbers)
    }
}

/// The usable columns besides `date` and the `known` ones, each with whether it holds numbers.
pub(super) fn other_columns<'a>(batch: &'a Batch, known: &[&str]) -> Result<Vec<(&'a str, bool)>> {
    let mut names = BTreeSet::new();
    let mut others = Vec::new();
    for (name, array) in batch {
        if !names.insert(name) {
            bail!("there are two columns named `{name}`; keep one");
        }
        if name != "date" && !name.starts_with(PANDAS_INDEX) && !known.contains(&name.as_str()) {
            others.extend(Kind::of(array.data_type()).map(|kind| (name.as_str(), kind == Kind::Number)));
        }
    }
    Ok(others)
}

pub(super) fn column<'a>(batch: &'a Batch, name: &str) -> Result<&'a ArrayRef> {
    if let Some((_, array)) = batch.iter().find(|(known, _)| known == name) {
        return Ok(array);
    }
    let names: Vec<&str> = batch.iter().map(|(name, _)| name.as_str()).collect();
    match nearest(name, &names) {
        Some(other) => bail!("there is no column `{name}`; if `{other}` is meant, rename it"),
        None => bail!("there is no column `{name}` among {}; add it", names.join(", ")),
    }
}

/// The records of one date.
pub(super) struct Rows<'a> {
    bytes: Cow<'a, [u8]>,
    width: usize,
}

impl Rows<'_> {
    pub fn iter(&self) -> impl Iterator<Item = Record<'_>> {
        self.bytes.chunks_exact(self.width).map(Record)
    }

    pub fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }
}

#[derive(Clone, Copy)]
pub(super) struct Record<'a>(&'a [u8]);

impl Record<'_> {
    #[inline]
    pub fn number(self, field: &Field) -> f64 {
        f64::from_le_bytes(*self.0[field.offset..].first_chunk().expect("inside the record"))
    }

    #[inline]
    pub fn label(self, field: &Field) -> usize {
        u32::from_le_bytes(*self.0[field.offset..].first_chunk().expect("inside the record")) as usize
    }
}
