//! A file or sheet with its header found, read row by row.

use std::collections::BTreeMap;

use super::archive::Located;
use super::dates::DayCounts;
use super::delimited::Delimited;
use super::dialect::Dialect;
use super::origin::Origin;
use super::roles::{Role, normal};
use super::rows::{Cell, OwnedRow, Row};
use super::{dates, header};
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
    /// In a download with a column per field and ticker: the column of each ticker's volume, which has no name.
    pub volumes: Vec<(usize, String)>,
    /// What was passed over or assumed in finding the header.
    pub notes: Vec<String>,
    pub day_counts: DayCounts,
    /// For each role, the column with the most telling header.
    columns: BTreeMap<Role, usize>,
    header_line: usize,
    origin: Origin,
    /// An unpacked file lasts as long as its tables.
    _file: Located,
}

impl Table {
    pub(super) fn new(
        label: String,
        stem: String,
        origin: Origin,
        day_counts: DayCounts,
        file: &Located,
        dialect: &Dialect,
    ) -> Result<Self> {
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
        let roles = found.names.iter().map(|name| Role::of(name, &dialect.columns));
        let mut ranked: Vec<_> = roles.enumerate().filter_map(|(column, role)| Some((role?, column))).collect();
        ranked.sort_unstable();
        Ok(Self {
            columns: ranked.into_iter().rev().map(|((role, _), column)| (role, column)).collect(),
            day_counts,
            _file: file.clone(),
            label,
            stem,
            header: found.names,
            quote_field: found.quote_field,
            volumes: found.volumes,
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
    pub fn column(&self, role: Role) -> Option<usize> {
        self.columns.get(&role).copied()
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
    pub fn scan(&self, visit: impl FnMut(Row) -> Result<bool>) -> Result<Vec<String>> {
        self.scan_with(|row, apart| header::is_footer(row, self.header.len(), apart), visit)
    }

    /// The same with another test of what is a footer if no data follows it.
    pub fn scan_with(
        &self,
        is_footer: impl Fn(Row, bool) -> bool,
        mut visit: impl FnMut(Row) -> Result<bool>,
    ) -> Result<Vec<String>> {
        let (mut first_date, mut after_header) = (None, false);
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
                && !after_header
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
                after_header = true;
                return Ok(true);
            }
            // Under a repeated header a later page goes on, but another table starts its dates again, or has years.
            let first = first_date
                .get_or_insert_with(|| Some(row.cell(0).text().into_owned()).filter(|_| dates::is_date(row.cell(0))));
            let restarts = |first: &String| {
                let own = row.cell(0).text();
                own == *first || (own.len() == 4 && own.parse::<u16>().is_ok())
            };
            if std::mem::take(&mut after_header) && !waiting.is_empty() && first.as_ref().is_some_and(restarts) {
                notes
                    .push(format!("{}: only the first table is read; another begins at line {}", self.label, row.line));
                waiting.clear();
                return Ok(false);
            }
            if !typed && waiting.len() < MOST_FOOTERS && is_footer(row, apart) {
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
        let holds_dates = |column: usize| {
            // A bare number, such as 202001, is a date only if the others are.
            let is_bare = sample.first().is_some_and(|row| row[column].parse::<u32>().is_ok());
            let mut rows = sample.iter().take(if is_bare { sample.len() } else { 1 });
            !sample.is_empty() && rows.all(|row| dates::is_date(Cell::Text(&row[column])))
        };
        let anonymous = |column: usize| {
            self.header[column].is_empty() || (column == 0 && Role::of(&self.header[0], &dialect.columns).is_none())
        };
        let named = self.column(Role::Date);
        named.or_else(|| (0..self.header.len()).find(|&column| anonymous(column) && holds_dates(column)))
    }
}
