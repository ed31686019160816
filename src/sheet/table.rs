//! A file or sheet with its header found, read row by row.

use std::io::Read;
use std::path::Path;

use super::delimited::Delimited;
use super::roles::{Role, normal};
use super::rows::{self, Cell, Origin, OwnedRow, Row};
use super::{Dialect, dates, header};
use crate::error::{Error, Result, bail};

/// The header lies within this many rows that are not blank.
const HEAD_ROWS: usize = 40;

/// At most this many rows at the end can be footers.
const MOST_FOOTERS: usize = 30;

#[derive(Debug, Clone)]
pub(crate) struct Table {
    /// The file, and the sheet if there are several.
    pub label: String,
    /// The name of the sheet or file, which may tell what it holds.
    pub stem: String,
    /// Empty for a column without a name.
    pub header: Vec<String>,
    pub quote_field: Option<String>,
    /// What was passed over or assumed in finding the header.
    pub notes: Vec<String>,
    header_line: usize,
    origin: Origin,
}

impl Table {
    /// The tables of a file: one, or one for each sheet of a workbook that holds a table.
    pub fn open(path: &Path, dialect: &Dialect) -> Result<Vec<Self>> {
        let stem = path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        let single = |origin| Ok(vec![Self::new(path.display().to_string(), stem.clone(), origin, dialect)?]);
        if path.is_dir() {
            return single(Origin::Parquet(path.to_owned()));
        }
        if path.exists() && !path.is_file() {
            return Err(Error::file(path, "is not a regular file; save it to a file first"));
        }
        let mut magic = Vec::new();
        std::fs::File::open(path)
            .and_then(|file| file.take(4).read_to_end(&mut magic))
            .map_err(|cause| Error::unreadable(path, cause))?;
        match &magic[..] {
            [] => Err(Error::file(path, "is empty; save it again")),
            b"PAR1" => single(Origin::Parquet(path.to_owned())),
            [0xd0, 0xcf, 0x11, 0xe0] => {
                Err(Error::file(path, "is an old or encrypted Excel file; save it as xlsx or CSV"))
            }
            [0x1f, 0x8b, ..] => Err(Error::file(path, "is compressed; unpack it first")),
            b"PK\x03\x04" => {
                let mut sheets = rows::workbook(path)?;
                if sheets.len() < 2 {
                    let Some((name, origin)) = sheets.pop() else {
                        return Err(Error::file(path, "has no cells; save it again"));
                    };
                    let stem = if name.to_lowercase().starts_with("sheet") { stem } else { format!("{stem} {name}") };
                    return Ok(vec![Self::new(path.display().to_string(), stem, origin, dialect)?]);
                }
                let table = |(name, origin): (String, _)| {
                    Self::new(format!("{} (sheet {name})", path.display()), name, origin, dialect)
                };
                let (tables, others): (Vec<_>, Vec<_>) = sheets.into_iter().map(table).partition(Result::is_ok);
                let mut tables: Vec<Self> = tables.into_iter().flatten().collect();
                let Some(first) = tables.first_mut() else { return others.into_iter().collect() };
                first
                    .notes
                    .extend(others.into_iter().filter_map(Result::err).map(|error| format!("passed over {error}")));
                Ok(tables)
            }
            _ => single(Origin::Delimited(Delimited::open(path, dialect.encoding)?)),
        }
    }

    fn new(label: String, stem: String, origin: Origin, dialect: &Dialect) -> Result<Self> {
        let mut head: Vec<OwnedRow> = Vec::new();
        let wanted = if matches!(origin, Origin::Parquet(_)) { 1 } else { HEAD_ROWS };
        origin.scan(&mut |row| {
            head.extend(row.filled().next().map(|_| row.to_owned()));
            Ok(head.len() < wanted)
        })?;
        let Some(mut found) = header::find(&head, &dialect.columns) else {
            bail!("{label}: found no table; it needs a header row and at least two columns");
        };
        let mut notes = Vec::new();
        if found.titles > 0 {
            notes.push(format!("{label}: passed over {} title row(s) above the table", found.titles));
        }
        if let Origin::Delimited(Delimited { encoding, .. }) = origin
            && dialect.encoding.is_none()
            && encoding == encoding_rs::WINDOWS_1252
        {
            notes.push(format!("{label}: not UTF-8, so read as Windows-1252; pass --encoding for another code page"));
        }
        // R writes no header for its row names.
        let below: Vec<_> = head.iter().filter(|row| row.line > found.line).take(3).collect();
        let one_more = |row: &&OwnedRow| {
            row.cells.len() == found.names.len() + 1 && row.row().cell(found.names.len()) != Cell::Empty
        };
        if below.len() > 1 && below.iter().all(one_more) && Role::of(&found.names[0], &dialect.columns).is_none() {
            found.names.insert(0, String::new());
        }
        Ok(Self {
            label,
            stem,
            header: found.names,
            quote_field: found.quote_field,
            notes,
            header_line: found.line,
            origin,
        })
    }

    pub fn delimiter(&self) -> Option<u8> {
        match &self.origin {
            Origin::Delimited(file) => Some(file.delimiter),
            _ => None,
        }
    }

    pub fn is_workbook(&self) -> bool {
        matches!(self.origin, Origin::Sheet(_))
    }

    /// The column with this role. Of several, the one with the most telling header.
    pub fn column(&self, role: Role, dialect: &Dialect) -> Option<usize> {
        let ranked =
            self.header.iter().enumerate().filter_map(|(place, name)| Some((Role::of(name, &dialect.columns)?, place)));
        ranked.filter(|((known, _), _)| *known == role).min().map(|(_, place)| place)
    }

    /// Rejects two columns that have one name.
    pub fn require_distinct_names(&self, exactly: bool) -> Result<()> {
        let key = |name: &String| if exactly || normal(name).is_empty() { name.clone() } else { name.to_lowercase() };
        let mut names: Vec<String> = self.header.iter().filter(|name| !name.is_empty()).map(key).collect();
        names.sort();
        match names.windows(2).find(|pair| pair[0] == pair[1]) {
            Some(pair) => bail!("{}: two columns are named `{}`; keep one", self.label, pair[0]),
            None => Ok(()),
        }
    }

    /// Words an error with the file, the line and the column.
    pub fn blame(&self, line: usize, column: Option<usize>, error: Error) -> Error {
        let name = column.and_then(|column| self.header.get(column)).filter(|name| !name.is_empty());
        let unit = if self.delimiter().is_some() { "line" } else { "row" };
        error.at(format_args!(
            "{}, {unit} {line}{}",
            self.label,
            name.map(|name| format!(", column `{name}`")).unwrap_or_default()
        ))
    }

    /// The first rows, as text.
    pub fn sample(&self, count: usize) -> Result<Vec<Vec<String>>> {
        let mut rows = Vec::new();
        self.scan(|row| {
            rows.push((0..self.header.len()).map(|column| row.cell(column).text().into_owned()).collect());
            Ok(rows.len() < count)
        })?;
        Ok(rows)
    }

    /// Visits the rows of data until `visit` gives false. Gives a note for each row that was passed over.
    pub fn scan(&self, mut visit: impl FnMut(Row) -> Result<bool>) -> Result<Vec<String>> {
        let (width, typed) = (self.header.len(), matches!(self.origin, Origin::Parquet(_)));
        let (mut waiting, mut notes, mut previous) = (Vec::<OwnedRow>::new(), Vec::new(), self.header_line);
        let mut deliver = |row: Row| {
            if row.width() > width && (width..row.width()).any(|column| row.cell(column) != Cell::Empty) {
                let fault = format!(
                    "{} cells where the header has {width}; quote any cell that holds the delimiter",
                    row.width()
                );
                return Err(self.blame(row.line, None, Error::new(fault)));
            }
            visit(row)
        };
        self.origin.scan(&mut |row| {
            if row.line == previous + 1
                && row.line > self.header_line + 1
                && waiting.is_empty()
                && header::is_plainly_data(row, &self.header)
            {
                previous += 1;
                return deliver(row);
            }
            if row.line <= self.header_line || row.filled().next().is_none() {
                return Ok(true);
            }
            let apart = row.line > std::mem::replace(&mut previous, row.line) + 1 || !waiting.is_empty();
            if !typed && (0..width).all(|column| row.cell(column).text() == self.header[column]) {
                notes.push(format!("{}: passed over a repeated header at line {}", self.label, row.line));
                return Ok(true);
            }
            if !typed && waiting.len() < MOST_FOOTERS && header::is_footer(row, width, apart) {
                waiting.push(row.to_owned());
                return Ok(true);
            }
            // Data follows, so those rows were data too.
            while !waiting.is_empty() {
                if !deliver(waiting.remove(0).row())? {
                    waiting.clear();
                    return Ok(false);
                }
            }
            deliver(row)
        })?;
        let footer = |row: &OwnedRow| {
            format!(
                "{}: passed over line {} as a footer: {}",
                self.label,
                row.line,
                row.row().filled().next().unwrap_or(Cell::Empty)
            )
        };
        notes.extend(waiting.iter().map(footer));
        Ok(notes)
    }

    /// The column of dates: the one named so, or else an unnamed or first column that holds dates.
    pub fn date_column(&self, dialect: &Dialect, sample: &[Vec<String>]) -> Option<usize> {
        let holds_dates = |column: usize| sample.first().is_some_and(|row| dates::is_date(Cell::Text(&row[column])));
        let anonymous = |column: usize| {
            self.header[column].is_empty() || (column == 0 && Role::of(&self.header[0], &dialect.columns).is_none())
        };
        let named = self.column(Role::Date, dialect);
        named.or_else(|| (0..self.header.len()).find(|&column| anonymous(column) && holds_dates(column)))
    }
}
