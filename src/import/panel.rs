//! Every value about an asset, from long and wide tables alike, gathered by date.

use std::collections::{BTreeMap, BTreeSet};

use super::findings::Findings;
use super::formats::Reader;
use super::options::ReturnUnit;
use super::shape::{Shape, Shaped};
use super::spells::Spells;
use crate::error::{Result, bail};
use crate::model::Date;
use crate::store::dated::Buckets;
use crate::store::labels::Labels;
use crate::tabular::numbers::{hundredth, is_all_nines};
use crate::tabular::quotes::ticker_in;
use crate::tabular::roles::Role;
use crate::tabular::table::Table;
use crate::tabular::{Cell, Row, dates};

/// The key of values that hold on every date.
pub(super) const UNDATED: Date = Date::MIN;

const MOST_ASSETS: usize = 200_000;

/// Exposures are kept apart from other columns, because a factor may be named `beta` or `price`.
pub(super) const EXPOSURE: &str = "exposure:";

#[derive(Debug)]
pub(super) struct Field {
    pub name: String,
    pub text: bool,
    pub dates: BTreeSet<Date>,
    /// The numbers of the labels that it uses, if it is text.
    pub labels: BTreeSet<u32>,
    /// The first table that gave it.
    pub source: String,
    /// Whether the table settles that its values are fractions.
    pub unit_known: bool,
    /// Whether its cells were log returns.
    pub holds_logs: bool,
}

impl Field {
    /// Its dates, without the key of undated values.
    pub fn calendar(&self) -> impl DoubleEndedIterator<Item = Date> {
        self.dates.iter().copied().filter(|&date| date != UNDATED)
    }
}

/// One date's values: for each field, by the number of the asset. Text is the number of its label.
pub(super) type Slice = Vec<BTreeMap<u32, f64>>;

#[derive(Debug, Default)]
pub(super) struct Panel {
    pub assets: Labels,
    pub labels: Labels,
    pub fields: Vec<Field>,
    pub spells: Spells,
    field_numbers: BTreeMap<String, usize>,
    tables: Vec<String>,
    /// Records of 24 bytes: asset, field, table, line and value.
    cells: Buckets,
}

/// One value, with the table and the line that it came from.
pub(super) struct Entry {
    pub asset: u32,
    pub field: u32,
    table: u32,
    line: u32,
    pub value: f64,
}

/// A column of a table and where its cells go.
#[derive(Debug, Clone, Copy)]
pub(super) struct Feed {
    pub column: usize,
    pub field: usize,
    pub role: Option<Role>,
    /// `Fraction` for whatever is taken as it is written.
    pub unit: ReturnUnit,
}

impl Feed {
    /// Whether a number as it is written is a vendor's code for a gap.
    fn is_code(&self, written: f64) -> bool {
        match self.role {
            // A table that was divided by 100 has its codes divided too.
            Some(Role::Return | Role::Forward) => {
                is_all_nines(written, if written < 0.0 { 2 } else { 3 }) || written == -0.9999
            }
            Some(_) => written < 0.0 && is_all_nines(written, 2),
            None => written < 0.0 && is_all_nines(written, 2) && written != -99.0 && written != -99.9,
        }
    }

    fn converted(&self, written: f64) -> f64 {
        match self.unit {
            ReturnUnit::Fraction => written,
            ReturnUnit::Percent => hundredth(written),
            ReturnUnit::Log => written.exp_m1(),
            ReturnUnit::LogPercent => hundredth(written).exp_m1(),
            ReturnUnit::Gross => written - 1.0,
        }
    }
}

impl Panel {
    pub fn field(&self, name: &str) -> Option<usize> {
        self.field_numbers.get(name).copied()
    }

    pub fn add_field(&mut self, name: &str, text: bool, source: &str) -> Result<usize> {
        let Some(known) = self.field(name) else {
            self.fields.push(Field {
                name: name.into(),
                text,
                dates: BTreeSet::new(),
                labels: BTreeSet::new(),
                source: source.into(),
                unit_known: false,
                holds_logs: false,
            });
            self.field_numbers.insert(name.into(), self.fields.len() - 1);
            return Ok(self.fields.len() - 1);
        };
        if self.fields[known].text != text {
            bail!(
                "{source}: `{name}` holds numbers in one table and text in another ({}); make them agree",
                self.fields[known].source
            );
        }
        Ok(known)
    }

    pub fn begin_table(&mut self, label: &str) {
        self.tables.push(label.into());
    }

    pub fn push(&mut self, date: Date, asset: &str, field: usize, line: usize, value: f64) -> Result<()> {
        let words = [self.assets.number(asset), field as u32, self.tables.len() as u32 - 1, line as u32];
        if self.assets.names.len() > MOST_ASSETS {
            bail!(
                "{}: more than {MOST_ASSETS} different assets; check which column is the identifier",
                self.tables[self.tables.len() - 1]
            );
        }
        let mut record = [0; 24];
        record.as_chunks_mut::<4>().0.iter_mut().zip(words).for_each(|(slot, word)| *slot = word.to_le_bytes());
        record[16..].copy_from_slice(&value.to_le_bytes());
        self.fields[field].dates.insert(date);
        self.cells.push(date, &record)
    }

    /// Visits one date's values as they were pushed.
    pub fn visit(&self, date: Date, mut visit: impl FnMut(Entry) -> Result<()>) -> Result<()> {
        for record in self.cells.get(date)?.as_chunks::<24>().0 {
            let [asset, field, table, line] = std::array::from_fn(|k| u32::from_le_bytes(record.as_chunks::<4>().0[k]));
            visit(Entry { asset, field, table, line, value: f64::from_le_bytes(record.as_chunks::<8>().0[2]) })?;
        }
        Ok(())
    }

    /// The flag that tells two rows of one asset apart, by a column of text in which they differ.
    fn telling_apart(&self, date: Date, rows: [(u32, u32); 2]) -> Result<String> {
        let mut labels: BTreeMap<u32, [Option<&str>; 2]> = BTreeMap::new();
        self.visit(date, |entry| {
            let place = rows.iter().position(|&row| row == (entry.table, entry.line));
            if let Some(place) = place.filter(|_| self.fields[entry.field as usize].text && !entry.value.is_nan()) {
                labels.entry(entry.field).or_default()[place] = Some(&self.labels.names[entry.value as usize]);
            }
            Ok(())
        })?;
        let flag = |(&field, pair): (&u32, &[Option<&str>; 2])| {
            let (first, second) = pair[0].zip(pair[1]).filter(|(first, second)| first != second)?;
            let name = &self.fields[field as usize].name;
            Some(format!("their `{name}` is {first} and {second}, so choose with --keep '{name}={first}'"))
        };
        Ok(labels
            .iter()
            .find_map(flag)
            .unwrap_or_else(|| "keep one, as with --keep HEADER=VALUE or --skip line=N".into()))
    }

    /// The values of one date. A value that is given twice is an error, unless two tables agree on it.
    pub fn slice(&self, date: Date) -> Result<Slice> {
        let mut given: Vec<BTreeMap<u32, (f64, u32, u32)>> = vec![BTreeMap::new(); self.fields.len()];
        self.visit(date, |Entry { asset, field, table, line, value }| {
            let Some((earlier, first_table, first_line)) = given[field as usize].insert(asset, (value, table, line))
            else {
                return Ok(());
            };
            if first_table == table || (earlier - value).abs() > 0.0 {
                let (asset, field) = (&self.assets.names[asset as usize], &self.fields[field as usize].name);
                let on = if date == UNDATED { String::new() } else { format!(" on {date}") };
                let [here, there] = [table, first_table].map(|table| &self.tables[table as usize]);
                bail!(
                    "{here}, line {line}: asset {asset} has a duplicate `{field}`{on}, also at {there}, line \
                     {first_line}; {}",
                    self.telling_apart(date, [(first_table, first_line), (table, line)])?
                );
            }
            if value.is_nan() {
                given[field as usize].insert(asset, (earlier, first_table, first_line));
            }
            Ok(())
        })?;
        Ok(given
            .into_iter()
            .map(|values| values.into_iter().map(|(asset, (value, ..))| (asset, value)).collect())
            .collect())
    }

    /// Reads the cells of one table's `feeds`.
    pub fn read(&mut self, shaped: &Shaped, feeds: &[Feed], mut reader: Reader, findings: &mut Findings) -> Result<()> {
        let table = &shaped.table;
        self.begin_table(&table.label);
        let header_date =
            |feed: &Feed| dates::read(Cell::Text(&table.header[feed.column]), reader.order, table.day_counts);
        let header_dates: Vec<Date> = match shaped.shape {
            Shape::Transposed { .. } => {
                feeds.iter().map(header_date).collect::<Result<_>>().map_err(|error| error.at(&table.label))?
            }
            _ => Vec::new(),
        };
        let mut names: Vec<&str> = table.header.iter().map(String::as_str).collect();
        table.further.iter().for_each(|further| names[further.column] = &further.ticker);
        let stem_ticker = ticker_in(&table.stem);
        let passed_over = table.scan(|row| {
            let place = || format!("{}, line {}", table.label, row.line);
            let key = match shaped.shape {
                Shape::Long { asset: Some(key) } | Shape::Transposed { asset: key, .. } => row.cell(key),
                _ => Cell::Text(stem_ticker),
            };
            if key == Cell::Empty {
                findings.count("row(s) have no identifier, as cash and totals often do, and are left out", place);
                return Ok(true);
            }
            let (asset, date) = (key.text(), reader.date(row)?.unwrap_or(UNDATED));
            let is_long = matches!(shaped.shape, Shape::Long { .. });
            if is_long && table.delimiter().is_some() && feeds.iter().any(|feed| feed.column >= row.width()) {
                findings.count("row(s) have fewer cells than the header, and the rest count as missing", place);
            }
            if let Some((factor, exposure)) = pivot_columns(table).filter(|_| is_long) {
                let name = format!("{EXPOSURE}{}", reader.identifier(row, factor)?);
                let field = self.add_field(&name, false, &table.label)?;
                self.push(date, &asset, field, row.line, reader.number(row, exposure)?)?;
            }
            for (k, feed) in
                feeds.iter().enumerate().filter(|(_, feed)| is_long || row.cell(feed.column) != Cell::Empty)
            {
                let (date, asset) = match shaped.shape {
                    Shape::Wide { .. } => (date, names[feed.column]),
                    Shape::Transposed { .. } => (header_dates[k], &*asset),
                    _ => (date, &*asset),
                };
                let value = self.value(&reader, row, feed, findings, place)?;
                self.push(date, asset, feed.field, row.line, value)?;
            }
            Ok(true)
        })?;
        findings.notes.extend(passed_over);
        Ok(())
    }

    /// A cell as a number in the field's unit, or as the number of its label.
    fn value(
        &mut self,
        reader: &Reader,
        row: Row,
        feed: &Feed,
        findings: &mut Findings,
        place: impl Fn() -> String,
    ) -> Result<f64> {
        let field = &mut self.fields[feed.field];
        match (field.text, row.cell(feed.column)) {
            (true, Cell::Empty) => Ok(f64::NAN),
            (true, cell) => {
                let label = self.labels.number(&crate::text::composed(&cell.text()));
                field.labels.insert(label);
                Ok(label.into())
            }
            (false, cell) => {
                let written = reader.number(row, feed.column)?;
                if !feed.is_code(written) {
                    return Ok(feed.converted(written));
                }
                let example = || format!("{cell} at {}", place());
                findings.count("cell(s) hold a vendor's code for a gap, and count as missing", example);
                Ok(f64::NAN)
            }
        }
    }
}

/// The columns of a table with a row per asset and factor.
pub(super) fn pivot_columns(table: &Table) -> Option<(usize, usize)> {
    table.column(Role::Factor).zip(table.column(Role::Exposure).or(table.column(Role::Value)))
}
