//! Cells and rows.

use std::borrow::Cow;
use std::fmt;

use crate::model::Date;
use crate::store::arrays::Cells;
use crate::store::frame::needs_apostrophe;

pub(super) const MOST_COLUMNS: usize = 20_000;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Cell<'a> {
    Empty,
    /// Trimmed, and never empty.
    Text(&'a str),
    Number(f64),
    Date(Date),
}

impl<'a> Cell<'a> {
    #[inline(always)]
    fn of(text: &'a str) -> Self {
        let is_plain = |byte: Option<&u8>| byte.is_some_and(|byte| (b'-'..=b'z').contains(byte) && *byte != b'=');
        if is_plain(text.as_bytes().first()) && is_plain(text.as_bytes().last()) {
            Self::Text(text)
        } else {
            Self::trimmed(text)
        }
    }

    fn trimmed(text: &'a str) -> Self {
        let text = text.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
        // Exporters write ="0012" to make a spreadsheet keep the zeros.
        let text = text.strip_prefix("=\"").and_then(|rest| rest.strip_suffix('"')).unwrap_or(text);
        if text.is_empty() { Self::Empty } else { Self::Text(text) }
    }

    /// A cell of delimited text, without the apostrophe that keeps a spreadsheet from computing it or dropping zeros.
    #[inline(always)]
    fn of_record(text: &'a str) -> Self {
        let is_guarded = |rest: &&str| needs_apostrophe(rest) || rest.bytes().all(|byte| byte.is_ascii_digit());
        Self::of(text.strip_prefix('\'').filter(is_guarded).unwrap_or(text))
    }

    #[inline(always)]
    pub fn text(self) -> Cow<'a, str> {
        match self {
            Self::Empty => "".into(),
            Self::Text(text) => text.into(),
            Self::Number(number) => number.to_string().into(),
            Self::Date(date) => date.to_string().into(),
        }
    }
}

impl fmt::Display for Cell<'_> {
    /// Cut short, for messages.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.60}", self.text())
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(super) enum OwnedCell {
    Text(String),
    Number(f64),
    Date(Date),
}

#[derive(Debug, Clone)]
pub(crate) struct OwnedRow {
    pub line: usize,
    pub(super) cells: Vec<OwnedCell>,
}

#[derive(Clone, Copy)]
pub(super) enum Content<'a> {
    Record(&'a csv::StringRecord),
    Owned(&'a [OwnedCell]),
    Columns(&'a [Cells], usize),
}

#[derive(Clone, Copy)]
pub(crate) struct Row<'a> {
    /// The line of a text file, or the row of a sheet or Parquet file, from 1.
    pub line: usize,
    pub(super) content: Content<'a>,
}

impl OwnedRow {
    pub fn row(&self) -> Row<'_> {
        Row { line: self.line, content: Content::Owned(&self.cells) }
    }
}

impl<'a> Row<'a> {
    #[inline]
    pub fn width(self) -> usize {
        match self.content {
            Content::Record(record) => record.len(),
            Content::Owned(cells) => cells.len(),
            Content::Columns(columns, _) => columns.len(),
        }
    }

    /// Empty beyond the end of the row.
    #[inline(always)]
    pub fn cell(self, column: usize) -> Cell<'a> {
        match self.content {
            Content::Record(record) => record.get(column).map_or(Cell::Empty, Cell::of_record),
            _ => self.typed_cell(column),
        }
    }

    fn typed_cell(self, column: usize) -> Cell<'a> {
        let cell = match self.content {
            Content::Record(_) => None,
            Content::Owned(cells) => cells.get(column).map(|cell| match cell {
                OwnedCell::Text(text) => Cell::of(text),
                OwnedCell::Number(number) => Cell::Number(*number),
                OwnedCell::Date(date) => Cell::Date(*date),
            }),
            Content::Columns(columns, row) => columns.get(column).and_then(|cells| match cells {
                Cells::Text(cells) => cells[row].as_deref().map(Cell::of),
                Cells::Numbers(cells) => (!cells[row].is_nan()).then(|| Cell::Number(cells[row])),
                Cells::Counts(cells) => cells[row].map(|count| Cell::Number(count as f64)),
                Cells::Dates(cells) => cells[row].map(Cell::Date),
            }),
        };
        cell.unwrap_or(Cell::Empty)
    }

    pub fn cells(self) -> impl Iterator<Item = Cell<'a>> + Clone {
        (0..self.width()).map(move |column| self.cell(column))
    }

    pub fn filled(self) -> impl Iterator<Item = Cell<'a>> + Clone {
        self.cells().filter(|cell| *cell != Cell::Empty)
    }

    pub fn to_owned(self) -> OwnedRow {
        let own = |cell| match cell {
            Cell::Number(number) => OwnedCell::Number(number),
            Cell::Date(date) => OwnedCell::Date(date),
            text => OwnedCell::Text(text.text().into_owned()),
        };
        OwnedRow { line: self.line, cells: self.cells().map(own).collect() }
    }
}
