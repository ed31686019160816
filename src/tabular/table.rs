//! A file or sheet with its header found, read row by row.

use std::collections::BTreeMap;

use super::archive::Located;
use super::dates::DayCounts;
use super::delimited::Delimited;
use super::dialect::Dialect;
use super::origin::Origin;
use super::roles::Role;
use super::rows::{Cell, OwnedRow, Row};
use super::selector::{RowFilter, column_number, find_column};
use super::stacked::Further;
use super::{dates, header, numbers};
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
    /// The name of its section, or of its sheet among several; empty without one.
    pub name: String,
    /// The rows above the header.
    pub titles: Vec<OwnedRow>,
    /// Empty for a column without a name.
    pub header: Vec<String>,
    pub quote_field: Option<String>,
    /// In a download with a column per field and ticker: the volumes and plain closes, which have no name.
    pub further: Vec<Further>,
    /// What was passed over or assumed in finding the header.
    pub notes: Vec<String>,
    pub day_counts: DayCounts,
    /// Those of the notes that are about the whole file.
    pub(super) file_notes: Vec<String>,
    /// For each role, the column with the most telling header.
    pub(super) columns: BTreeMap<Role, usize>,
    pub(super) dropped: Vec<usize>,
    pub filter: RowFilter,
    pub header_line: usize,
    /// Its first row is data, and its columns go by their numbers.
    pub(super) is_headerless: bool,
    pub(super) delimiter: Option<u8>,
    pub(super) origin: Origin,
    /// An unpacked file lasts as long as its tables.
    pub(super) _file: Located,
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
        let wanted = if origin.is_typed() { 1 } else { HEAD_ROWS };
        origin.scan(&mut |row| {
            head.extend(row.filled().next().map(|_| row.to_owned()));
            Ok(head.len() < wanted)
        })?;
        let found = if origin.is_typed() {
            head.first().map(|names| header::of_typed(names, &dialect.columns))
        } else {
            header::find(&head, &dialect.columns)
        };
        let Some(mut found) = found else {
            bail!("{label}: found no table; it needs a header row and at least two columns");
        };
        let mut file_notes = Vec::new();
        if let Origin::Delimited(Delimited { encoding, .. }) = origin
            && dialect.encoding.is_none()
            && encoding == encoding_rs::WINDOWS_1252
        {
            file_notes
                .push(format!("{label}: not UTF-8, so read as Windows-1252; pass --encoding for another code page"));
        }
        // R writes no header for its row names.
        let below: Vec<_> = head.iter().filter(|row| row.line > found.line).take(3).collect();
        let one_more = |row: &&OwnedRow| {
            row.cells.len() == found.names.len() + 1 && row.row().cell(found.names.len()) != Cell::Empty
        };
        if below.len() > 1 && below.iter().all(one_more) && Role::of(&found.names[0], &dialect.columns).is_none() {
            found.names.insert(0, String::new());
        }
        let numbered = dialect.columns.iter().filter_map(|(_, name)| found.names.get(column_number(name)?));
        let is_headerless = !origin.is_typed() && { numbered }.any(|name| numbers::is_number(Cell::Text(name)));
        if is_headerless {
            found.names = (1..=found.names.len()).map(|number| format!("#{number}")).collect();
            found.line -= 1;
        }
        head.truncate(found.titles);
        let title_note = format!("{label}: passed over {} title row(s) above the table", head.len());
        let mut table = Self {
            notes: (!head.is_empty()).then_some(title_note).into_iter().chain(file_notes.clone()).collect(),
            delimiter: match &origin {
                Origin::Delimited(file) => Some(file.delimiter),
                _ => None,
            },
            name: String::new(),
            titles: head,
            header: found.names,
            quote_field: found.quote_field,
            further: found.further,
            header_line: found.line,
            columns: BTreeMap::new(),
            dropped: Vec::new(),
            filter: RowFilter::default(),
            _file: file.clone(),
            label,
            stem,
            day_counts,
            file_notes,
            is_headerless,
            origin,
        };
        table.apply(dialect);
        Ok(table)
    }

    /// Gives the columns their roles, and finds those that the user drops or chooses rows by.
    pub(super) fn apply(&mut self, dialect: &Dialect) {
        for (_, name) in &dialect.columns {
            if let Some(header) = column_number(name).and_then(|column| self.header.get_mut(column)) {
                header.clone_from(name);
            }
        }
        self.dropped = dialect.layout.drop.0.iter().filter_map(|name| find_column(&self.header, name)).collect();
        self.filter = RowFilter::new(&self.header, &dialect.layout);
        let kept = self.header.iter().enumerate().filter(|&(column, _)| !self.is_dropped(column));
        let mut ranked: Vec<_> =
            kept.filter_map(|(column, name)| Some((Role::of(name, &dialect.columns)?, column))).collect();
        ranked.sort_unstable();
        self.columns = ranked.into_iter().rev().map(|((role, _), column)| (role, column)).collect();
    }

    pub fn is_dropped(&self, column: usize) -> bool {
        self.dropped.contains(&column)
    }

    pub fn delimiter(&self) -> Option<u8> {
        self.delimiter
    }

    pub fn is_workbook(&self) -> bool {
        matches!(self.origin, Origin::Sheet(_)) && self.delimiter.is_none()
    }

    /// The column with this role. Of several, the one with the most telling header.
    pub fn column(&self, role: Role) -> Option<usize> {
        self.columns.get(&role).copied()
    }

    /// Rejects two columns that have one name, which `key` may spell in its own way.
    pub fn require_distinct_names(&self, key: impl Fn(&str) -> String) -> Result<()> {
        let used =
            self.header.iter().enumerate().filter(|&(column, name)| !name.is_empty() && !self.is_dropped(column));
        let mut names: Vec<(String, usize)> = used.map(|(column, name)| (key(name), column)).collect();
        names.sort();
        match names.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            Some([_, (name, column)]) => {
                bail!("{}: two columns are named `{name}`; keep one, as with --drop '#{}'", self.label, column + 1)
            }
            _ => Ok(()),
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

    /// Every row under the header that is not blank, footers too, whatever the user keeps.
    pub fn all_rows(&self) -> Result<Vec<OwnedRow>> {
        let mut rows = Vec::new();
        self.origin.scan(&mut |row| {
            rows.extend(row.filled().next().filter(|_| row.line > self.header_line).map(|_| row.to_owned()));
            Ok(true)
        })?;
        Ok(rows)
    }

    /// Rejects a row with more cells than the header has.
    #[inline(always)]
    pub fn require_fit(&self, row: Row) -> Result<()> {
        let width = self.header.len();
        if row.width() <= width || (width..row.width()).all(|column| row.cell(column) == Cell::Empty) {
            return Ok(());
        }
        let fault = format!(
            "{} cells where the header has {width}; quote any cell that holds the delimiter, or leave the row out with \
             --skip line={}, or if another table begins here choose one with --table",
            row.width(),
            row.line
        );
        Err(self.blame(row.line, None, Error::new(fault)))
    }

    /// Visits the rows of data until `visit` gives false. Gives a note for each row that was passed over.
    pub fn scan(&self, mut visit: impl FnMut(Row) -> Result<bool>) -> Result<Vec<String>> {
        let (mut first_date, mut after_header) = (None, false);
        let width = self.header.len();
        let typed = self.origin.is_typed();
        let mut left_out = 0;
        let (mut waiting, mut notes, mut previous) = (Vec::<OwnedRow>::new(), Vec::new(), self.header_line);
        let mut deliver = |row: Row| {
            if self.filter.rejects(row).is_some() {
                left_out += 1;
                return Ok(true);
            }
            self.require_fit(row)?;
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
                notes.push(format!(
                    "{}: only the first table is read; --table 2 begins at line {}",
                    self.label, row.line
                ));
                waiting.clear();
                return Ok(false);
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
        notes.extend((left_out > 0).then(|| format!("{}: --keep or --skip leaves out {left_out} row(s)", self.label)));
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
