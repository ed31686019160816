//! Delimited text: its encoding, its delimiter and its line ends.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};

use super::archive::Located;
use super::rows::{Content, MOST_COLUMNS, Row};
use crate::error::{Error, Result};
use crate::text::marked_encoding;

const LONGEST_LINE: usize = 4 << 20;

/// The lines from which the delimiter is told.
const SAMPLE_LINES: usize = 60;

/// A cell with more lines than this, in a row with other cells, lies between two stray quotes.
const MOST_LINES_IN_A_CELL: usize = 20;
/// A line that is read after the file's last. It ends up inside a cell only if a quote is still open.
const END_MARK: &str = "\u{3}\n";

#[derive(Debug, Clone)]
pub(super) struct Delimited {
    file: Located,
    pub encoding: &'static Encoding,
    /// A space stands for any run of spaces.
    pub delimiter: u8,
}

/// Turns every kind of line end into `\n`, ends the last line, and refuses an endless one.
struct Lines<R> {
    inner: R,
    after_return: bool,
    open_bytes: usize,
}

impl<R: Read> Read for Lines<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let mut count = self.inner.read(buffer)?;
            if count == 0 {
                let unfinished = std::mem::take(&mut self.open_bytes) > 0;
                return if unfinished { (&b"\n"[..]).read(buffer) } else { Ok(0) };
            }
            // A fold without an early exit compiles to vector code.
            let has = |bytes: &[u8], wanted: u8| bytes.iter().fold(false, |found, &byte| found | (byte == wanted));
            if self.after_return || has(&buffer[..count], b'\r') {
                let read = std::mem::take(&mut count);
                for place in 0..read {
                    let byte = buffer[place];
                    buffer[count] = if byte == b'\r' { b'\n' } else { byte };
                    count += usize::from(!(std::mem::replace(&mut self.after_return, byte == b'\r') && byte == b'\n'));
                }
            }
            self.open_bytes =
                buffer[..count].iter().rev().position(|&byte| byte == b'\n').unwrap_or(self.open_bytes + count);
            if self.open_bytes > LONGEST_LINE || has(&buffer[..count], 0) {
                return Err(io::Error::other("it is not text, or has a line of more than 4 MB"));
            }
            if count > 0 {
                return Ok(count);
            }
        }
    }
}

/// UTF-8 if the whole file is valid as that, else the commonest Windows code page.
fn detect_encoding(path: &Path, given: Option<&'static Encoding>) -> io::Result<&'static Encoding> {
    let (mut file, mut buffer) = (File::open(path)?, Vec::new());
    (&mut file).take(1 << 16).read_to_end(&mut buffer)?;
    if let Some(encoding) = marked_encoding(&buffer).or(given) {
        return Ok(encoding);
    }
    loop {
        let valid = match std::str::from_utf8(&buffer) {
            Err(fault) if fault.error_len().is_some() => return Ok(WINDOWS_1252),
            Err(cut) => cut.valid_up_to(),
            Ok(text) if text.starts_with('\0') => return Ok(UTF_8),
            Ok(text) => text.len(),
        };
        buffer.drain(..valid);
        if (&mut file).take(1 << 16).read_to_end(&mut buffer)? == 0 {
            return Ok(if buffer.is_empty() { UTF_8 } else { WINDOWS_1252 });
        }
    }
}

fn reader<R: Read>(input: R, delimiter: u8) -> csv::Reader<R> {
    csv::ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .buffer_capacity(1 << 16)
        .from_reader(input)
}

impl Delimited {
    pub fn open(file: &Located, encoding: Option<&'static Encoding>) -> Result<Self> {
        let encoding = detect_encoding(&file.path, encoding).map_err(|cause| Error::unreadable(&file.shown, cause))?;
        let file = Self { file: file.clone(), encoding, delimiter: b' ' };
        let (mut text, mut sample) = (BufReader::new(file.text()?), Vec::new());
        for _ in 0..SAMPLE_LINES {
            text.read_until(b'\n', &mut sample).map_err(|cause| file.unreadable(cause))?;
        }
        // The delimiter that gives the most lines one same number of cells. Commas come last: they may be decimal.
        let agreement = |delimiter: &u8| {
            let mut lines: BTreeMap<usize, usize> = BTreeMap::new();
            let widths = reader(&sample[..], *delimiter).into_byte_records().flatten().map(|record| record.len());
            widths.filter(|&width| width > 1).for_each(|width| *lines.entry(width).or_default() += 1);
            // A triangle has no common width, so lines with any delimiter count too.
            lines.values().max().map(|most| most + lines.values().sum::<usize>())
        };
        let is_filled = |record: &csv::ByteRecord| !record.as_slice().trim_ascii().is_empty();
        let lines = reader(&sample[..], b',').into_byte_records().flatten().filter(is_filled).count();
        let best = b",|;\t"
            .iter()
            .filter_map(|delimiter| Some((agreement(delimiter)?, *delimiter)))
            .max_by_key(|&(score, _)| score);
        Ok(Self {
            delimiter: best.filter(|&(score, _)| 4 * score > lines).map_or(b' ', |(_, delimiter)| delimiter),
            ..file
        })
    }

    fn unreadable(&self, cause: impl std::fmt::Display) -> Error {
        Error::file(
            &self.file.shown,
            format_args!("cannot be read as a table: {cause}; save it again as CSV, xlsx or Parquet"),
        )
    }

    fn text(&self) -> Result<impl Read + use<>> {
        let file = File::open(&self.file.path).map_err(|cause| Error::unreadable(&self.file.shown, cause))?;
        let mut decoder = encoding_rs_io::DecodeReaderBytesBuilder::new();
        decoder.encoding(Some(self.encoding).filter(|&encoding| encoding != UTF_8)).utf8_passthru(true).strip_bom(true);
        Ok(Lines { inner: decoder.build(file), after_return: false, open_bytes: 0 })
    }

    pub fn scan(&self, visit: &mut dyn FnMut(Row) -> Result<bool>) -> Result<()> {
        let mut reader = reader(self.text()?.chain(END_MARK.as_bytes()), self.delimiter);
        let mut record = csv::StringRecord::new();
        let mut previous = 0;
        while reader.read_record(&mut record).map_err(|cause| self.unreadable(cause))? {
            let line = reader.position().line() - 1;
            if record.as_slice() == END_MARK.trim_end() {
                break;
            }
            let swallowed = || {
                let is_long = record.as_slice().matches('\n').count() > MOST_LINES_IN_A_CELL;
                let has_neighbours = record.iter().filter(|cell| !cell.trim().is_empty()).count() > 1;
                record.as_slice().ends_with(END_MARK) || (is_long && has_neighbours)
            };
            if line != previous + 1 && swallowed() {
                return Err(Error::file(
                    &self.file.shown,
                    format_args!("line {}: a quote opens and is not closed; close or remove it", previous + 1),
                ));
            }
            if self.delimiter == b' ' {
                record = record.iter().filter(|cell| !cell.is_empty()).collect();
            }
            if record.len() > MOST_COLUMNS {
                return Err(Error::file(
                    &self.file.shown,
                    format_args!("line {line} is above the limit of {MOST_COLUMNS} columns; use a long table"),
                ));
            }
            if !visit(Row { line: line as usize, content: Content::Record(&record) })? {
                break;
            }
            previous = line;
        }
        Ok(())
    }
}
