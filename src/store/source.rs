//! Where a table comes from: a Parquet file, a folder of parts, or bytes or arrays in memory.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::Read;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::{ArrayRef, StringArray};
use bytes::Bytes;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use parquet::file::reader::ChunkReader;
use sha2::{Digest, Sha256};

use super::annotations::Annotations;
use crate::error::{Error, Result};

const BATCH_ROWS: usize = 16_384;

/// Folders of parts nest no deeper than this, which also ends a loop of links.
const DEEPEST: usize = 6;

/// The name of the folder of a partition whose value is null.
const NULL_PARTITION: &str = "__HIVE_DEFAULT_PARTITION__";
/// How pandas names the column that it stores for an unnamed index.
pub(crate) const PANDAS_INDEX: &str = "__index_level_";

/// Some rows of a table, as named columns.
pub(crate) type Batch = Vec<(String, ArrayRef)>;

#[derive(Debug, Clone)]
pub(crate) struct Source {
    pub path: PathBuf,
    /// The bytes of a Parquet file that is not on disk.
    content: Option<Bytes>,
    arrays: Option<Batch>,
}

impl Source {
    pub fn file(path: impl Into<PathBuf>) -> Self {
        Self { path: path.into(), content: None, arrays: None }
    }

    pub fn of_bytes(name: &str, bytes: impl Into<Bytes>) -> Self {
        Self { path: name.into(), content: Some(bytes.into()), arrays: None }
    }

    pub fn in_memory(name: &str, arrays: Batch) -> Self {
        Self { path: name.into(), content: None, arrays: Some(arrays) }
    }

    fn parts(&self) -> Result<Vec<PathBuf>> {
        let mut parts = Vec::new();
        collect_parts(&self.path, 0, &mut parts)?;
        if parts.is_empty() {
            return Err(Error::file(&self.path, "the folder holds no part files; write the table again"));
        }
        Ok(parts)
    }

    /// Streams the table. `visit` is also given the file that the rows are in, and how many of its rows came before.
    pub fn read(&self, mut visit: impl FnMut(&Path, usize, Batch) -> Result<()>) -> Result<()> {
        if let Some(arrays) = &self.arrays {
            let rows = arrays.first().map_or(0, |(_, array)| array.len());
            let part = |from: usize| {
                arrays
                    .iter()
                    .map(|(name, array)| (name.clone(), array.slice(from, BATCH_ROWS.min(rows - from))))
                    .collect()
            };
            return (0..rows).step_by(BATCH_ROWS).try_for_each(|from| visit(&self.path, from, part(from)));
        }
        if let Some(bytes) = &self.content {
            return read_part(&self.path, bytes.clone(), &[], &mut visit);
        }
        let mut first: Option<(PathBuf, BTreeSet<String>)> = None;
        let mut visit = |part: &Path, passed: usize, batch: Batch| {
            if passed == 0 {
                let names = batch.iter().map(|(name, _)| name).filter(|name| !name.starts_with(PANDAS_INDEX));
                let names: BTreeSet<String> = names.cloned().collect();
                let (other, known) = first.get_or_insert_with(|| (part.to_owned(), names.clone()));
                if let Some(odd) = names.symmetric_difference(known).next() {
                    let fault = format!("its columns differ from those of {}, by `{odd}`", other.display());
                    return Err(Error::file(part, format_args!("{fault}; write all parts with one schema")));
                }
            }
            visit(part, passed, batch)
        };
        for part in self.parts()? {
            // Spark and DuckDB keep a partition's value in its folder's name, as `date=2020-01-31`.
            let folders = part.strip_prefix(&self.path).ok().and_then(Path::parent).into_iter().flatten();
            let partitions: Vec<_> = folders.filter_map(|folder| folder.to_str()?.split_once('=')).collect();
            let file = File::open(&part).map_err(|cause| Error::unreadable(&part, cause))?;
            read_part(&part, file, &partitions, &mut visit)?;
        }
        Ok(())
    }

    pub fn hash_into(&self, hash: &mut Sha256) -> Result<()> {
        if let Some(arrays) = &self.arrays {
            for (name, array) in arrays {
                hash.update(format!("{name} {}", array.data_type()));
                let data = array.to_data();
                let own = data.buffers().iter().chain(data.nulls().map(|nulls| nulls.buffer()));
                own.chain(data.child_data().iter().flat_map(|child| child.buffers()))
                    .for_each(|bytes| hash.update(bytes.as_slice()));
            }
            return Ok(());
        }
        if let Some(bytes) = &self.content {
            hash.update(bytes);
            return Ok(());
        }
        let mut buffer = vec![0; 1 << 16];
        for part in self.parts()? {
            hash.update(part.strip_prefix(&self.path).unwrap_or(&part).to_string_lossy().as_bytes());
            let mut file = File::open(&part).map_err(|cause| Error::unreadable(&part, cause))?;
            while let count @ 1.. = file.read(&mut buffer).map_err(|cause| Error::unreadable(&part, cause))? {
                hash.update(&buffer[..count]);
            }
        }
        Ok(())
    }
}

fn collect_parts(path: &Path, depth: usize, parts: &mut Vec<PathBuf>) -> Result<()> {
    if !path.is_dir() {
        if path.exists() && !path.is_file() {
            return Err(Error::file(path, "is not a regular file; save the table to a file first"));
        }
        parts.push(path.to_owned());
        return Ok(());
    }
    if depth == DEEPEST {
        return Err(Error::file(path, "folders nest too deeply for a table; check for a loop of links"));
    }
    let entries = super::files::list(path)?;
    let hidden =
        |entry: &&PathBuf| entry.file_name().is_some_and(|name| name.to_string_lossy().starts_with(['.', '_']));
    entries.iter().filter(|entry| !hidden(entry)).try_for_each(|entry| collect_parts(entry, depth + 1, parts))
}

fn read_part(
    path: &Path,
    content: impl ChunkReader + 'static,
    partitions: &[(&str, &str)],
    visit: &mut impl FnMut(&Path, usize, Batch) -> Result<()>,
) -> Result<()> {
    let builder = guarded(path, || ParquetRecordBatchReaderBuilder::try_new(content))?;
    let annotations = guarded(path, || Ok::<_, Error>(Annotations::of(builder.metadata().file_metadata())))?;
    let mut reader = guarded(path, || builder.with_batch_size(BATCH_ROWS).build())?;
    let mut passed = 0;
    while let Some(rows) = guarded(path, || reader.next().transpose())? {
        let mut batch = Batch::new();
        for (field, array) in rows.schema_ref().fields().iter().zip(rows.columns()) {
            let blame = |error: Error| Error::file(path, error.at(format_args!("column `{}`", field.name())));
            batch.push((field.name().clone(), annotations.restore(field.name(), array.clone()).map_err(blame)?));
        }
        for (name, value) in partitions {
            let unescaped = |text| percent_encoding::percent_decode_str(text).decode_utf8_lossy();
            let (name, value) = (unescaped(name), (*value != NULL_PARTITION).then(|| unescaped(value)));
            if rows.column_by_name(&name).is_none() {
                let cells = StringArray::from(vec![value.as_deref(); rows.num_rows()]);
                batch.push((name.into_owned(), Arc::new(cells)));
            }
        }
        visit(path, passed, batch)?;
        passed += rows.num_rows();
    }
    Ok(())
}

thread_local! {
    /// True while a panic would be caught and reported as a damaged file, so that a panic hook can keep quiet.
    pub(crate) static DECODING: std::cell::Cell<bool> = const { std::cell::Cell::new(false) };
}

/// Runs a file decoder, which may panic on damaged bytes.
pub(crate) fn guarded<T, E: std::fmt::Display>(path: &Path, decode: impl FnOnce() -> Result<T, E>) -> Result<T> {
    DECODING.set(true);
    let outcome = catch_unwind(AssertUnwindSafe(decode));
    DECODING.set(false);
    let cause = match outcome {
        Ok(Ok(value)) => return Ok(value),
        Ok(Err(cause)) => cause.to_string(),
        Err(_) => "its content is damaged".into(),
    };
    Err(Error::file(
        path,
        format_args!("cannot be decoded ({cause}); it may be cut short or of another format, so save it again"),
    ))
}

pub(crate) fn hex(hash: Sha256) -> String {
    hash.finalize().iter().map(|byte| format!("{byte:02x}")).collect()
}
