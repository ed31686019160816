//! Every value about an asset, from long and wide tables alike, gathered by date.

use std::collections::{BTreeMap, BTreeSet};

use super::formats::{Reader, Survey};
use super::shape::{Shape, Shaped, is_row_number};
use super::{Findings, ImportOptions, Timing, Unit};
use crate::data::dated::{Buckets, Labels};
use crate::error::{Error, Result, bail};
use crate::model::Date;
use crate::sheet::numbers::{Evidence, hundredth};
use crate::sheet::roles::{Role, normal, says_percent};
use crate::sheet::{Cell, Row, dates};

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
}

/// One date's values: for each field, by the number of the asset. Text is the number of its label.
pub(super) type Slice = Vec<BTreeMap<u32, f64>>;

#[derive(Debug, Default)]
pub(super) struct Panel {
    pub assets: Labels,
    pub labels: Labels,
    pub fields: Vec<Field>,
    tables: Vec<String>,
    /// Records of 24 bytes: asset, field, table, line and value.
    cells: Buckets,
}

/// A column of a table and where its cells go.
struct Feed {
    column: usize,
    field: usize,
    in_per_cent: bool,
}

impl Panel {
    pub fn field(&self, name: &str) -> Option<usize> {
        self.fields.iter().position(|field| field.name == name)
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
            });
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

    /// The values of one date. A value that is given twice is an error, unless two tables agree on it.
    pub fn slice(&self, date: Date) -> Result<Slice> {
        let mut given: Vec<BTreeMap<u32, (f64, u32, u32)>> = vec![BTreeMap::new(); self.fields.len()];
        for record in self.cells.get(date)?.as_chunks::<24>().0 {
            let [asset, field, table, line] = std::array::from_fn(|k| u32::from_le_bytes(record.as_chunks::<4>().0[k]));
            let value = f64::from_le_bytes(record.as_chunks::<8>().0[2]);
            let Some((earlier, first_table, first_line)) = given[field as usize].insert(asset, (value, table, line))
            else {
                continue;
            };
            if first_table == table || (earlier - value).abs() > 0.0 {
                let (asset, field) = (&self.assets.names[asset as usize], &self.fields[field as usize].name);
                let on = if date == UNDATED { String::new() } else { format!(" on {date}") };
                let [here, there] = [table, first_table].map(|table| &self.tables[table as usize]);
                bail!(
                    "{here}, line {line}: asset {asset} has a duplicate `{field}`{on}, also at {there}, line \
                     {first_line}; keep one"
                );
            }
            if value.is_nan() {
                given[field as usize].insert(asset, (earlier, first_table, first_line));
            }
        }
        Ok(given
            .into_iter()
            .map(|values| values.into_iter().map(|(asset, (value, ..))| (asset, value)).collect())
            .collect())
    }

    /// Reads one table. `factors` are the labels of the factor covariance, if there is one.
    pub fn read(
        &mut self,
        shaped: &Shaped,
        survey: &Survey,
        mut reader: Reader,
        factors: &BTreeSet<String>,
        options: &ImportOptions,
        findings: &mut Findings,
    ) -> Result<()> {
        let table = &shaped.table;
        self.begin_table(&table.label);
        let others = |key: Option<usize>| {
            (0..table.header.len()).filter(move |&column| Some(column) != key && !table.header[column].is_empty())
        };
        let dated = |date: Option<Date>| date.unwrap_or(UNDATED);
        let passed_over = match shaped.shape {
            Shape::Long { asset } => {
                let feeds = self.long_feeds(shaped, survey, asset, factors, options, findings)?;
                let pivot = pivot_columns(shaped, options);
                table.scan(|row| {
                    let (date, name) = (
                        dated(reader.date(row)?),
                        asset.map_or(Ok(table.stem.as_str().into()), |column| reader.identifier(row, column))?,
                    );
                    if row.width() < table.header.len()
                        && table.delimiter().is_some()
                        && feeds.iter().any(|feed| feed.column >= row.width())
                    {
                        findings
                            .count("row(s) have fewer cells than the header, and the rest count as missing", || {
                                format!("{}, line {}", table.label, row.line)
                            });
                    }
                    if let Some((factor, exposure)) = pivot {
                        let field = self.add_field(
                            &format!("{EXPOSURE}{}", reader.identifier(row, factor)?),
                            false,
                            &table.label,
                        )?;
                        self.push(date, &name, field, row.line, reader.number(row, exposure)?)?;
                    }
                    feeds.iter().try_for_each(|feed| self.take(&reader, row, feed, date, &name)).map(|()| true)
                })?
            }
            Shape::Wide { role } => {
                let feeds =
                    self.wide_feeds(shaped, survey, role, others(shaped.date_column).collect(), options, findings)?;
                table.scan(|row| {
                    let date = dated(reader.date(row)?);
                    let mut filled = feeds.iter().filter(|feed| row.cell(feed.column) != Cell::Empty);
                    filled
                        .try_for_each(|feed| self.take(&reader, row, feed, date, &table.header[feed.column]))
                        .map(|()| true)
                })?
            }
            Shape::Transposed { asset, role } => {
                let feeds = self.wide_feeds(shaped, survey, role, others(Some(asset)).collect(), options, findings)?;
                let date = |feed: &Feed| {
                    dates::read(Cell::Text(&table.header[feed.column]), reader.order)
                        .map_err(|error| error.at(&table.label))
                };
                let dates = feeds.iter().map(date).collect::<Result<Vec<_>>>()?;
                table.scan(|row| {
                    let name = reader.identifier(row, asset)?;
                    let mut filled = feeds.iter().zip(&dates).filter(|(feed, _)| row.cell(feed.column) != Cell::Empty);
                    filled.try_for_each(|(feed, &date)| self.take(&reader, row, feed, date, &name)).map(|()| true)
                })?
            }
            Shape::Triples { .. } | Shape::Square { .. } => Vec::new(),
        };
        findings.notes.extend(passed_over);
        Ok(())
    }

    fn take(&mut self, reader: &Reader, row: Row, feed: &Feed, date: Date, asset: &str) -> Result<()> {
        let value = match (self.fields[feed.field].text, row.cell(feed.column)) {
            (true, Cell::Empty) => f64::NAN,
            (true, cell) => {
                let label = self.labels.number(&crate::text::composed(&cell.text()));
                self.fields[feed.field].labels.insert(label);
                label.into()
            }
            (false, _) if feed.in_per_cent => hundredth(reader.number(row, feed.column)?),
            (false, _) => reader.number(row, feed.column)?,
        };
        self.push(date, asset, feed.field, row.line, value)
    }

    fn wide_feeds(
        &mut self,
        shaped: &Shaped,
        survey: &Survey,
        role: Role,
        columns: Vec<usize>,
        options: &ImportOptions,
        findings: &mut Findings,
    ) -> Result<Vec<Feed>> {
        let (table, role) = (&shaped.table, timed(role, options));
        let is_remark = |&column: &usize| {
            role != Role::Sector && survey.columns[column].numbers == 0 && survey.columns[column].words > 0
        };
        let (remarks, columns): (Vec<usize>, Vec<usize>) = columns.into_iter().partition(is_remark);
        for column in remarks {
            findings.warn(format!("{}: `{}` holds no numbers, and is not used", table.label, table.header[column]));
        }
        let from = table.quote_field.as_ref().map(|field| format!(", from `{field}`")).unwrap_or_default();
        findings.note(format!("{}: a wide table of `{}` in {} columns{from}", table.label, role.name(), columns.len()));
        let mut seen = Evidence::default();
        for &column in &columns {
            (seen.percents, seen.bare) =
                (seen.percents + survey.columns[column].percents, seen.bare + survey.columns[column].bare);
        }
        let field = self.add_field(role.name(), role == Role::Sector, &table.label)?;
        let in_per_cent =
            self.settle_unit(field, Some(role), &seen, false, options).map_err(|error| error.at(&table.label))?;
        Ok(columns.into_iter().map(|column| Feed { column, field, in_per_cent }).collect())
    }

    fn long_feeds(
        &mut self,
        shaped: &Shaped,
        survey: &Survey,
        asset: Option<usize>,
        factors: &BTreeSet<String>,
        options: &ImportOptions,
        findings: &mut Findings,
    ) -> Result<Vec<Feed>> {
        let (table, dialect) = (&shaped.table, &options.dialect);
        let (sample, pivot) = (table.sample(20)?, pivot_columns(shaped, options));
        // The competition's template: its WEIGHTS are the entrant's answer, not the benchmark.
        let is_template = table.header.iter().any(|name| normal(name) == "fourweeklyreturn");
        let holds_exposures = !factors.is_empty() && factors.iter().all(|factor| table.header.contains(factor));
        let (mut feeds, mut told) = (Vec::new(), Vec::new());
        for (column, header) in table.header.iter().enumerate() {
            let seen = &survey.columns[column];
            let is_key = [asset, shaped.date_column, pivot.map(|p| p.0), pivot.map(|p| p.1)].contains(&Some(column));
            let role = Role::of(header, &dialect.columns).map(|(role, _)| role);
            let role = role.filter(|&role| {
                table.column(role, dialect) == Some(column) && (Role::Alpha..=Role::Specific).contains(&role)
            });
            let unused = (is_template && normal(header) == "weights") || (asset.is_none() && role != Some(Role::Price));
            if is_key || unused || header.is_empty() {
                let holds_data = !is_key && seen.numbers + seen.words > 0 && !is_row_number(&sample, column, table);
                told.extend(holds_data.then(|| format!("`{header}` (column {}) is not used", column + 1)));
                continue;
            }
            let (name, text) = match role.map(|role| timed(role, options)) {
                _ if holds_exposures && factors.contains(header) => (format!("{EXPOSURE}{header}"), false),
                Some(role) => (
                    role.name().into(),
                    matches!(role, Role::Name | Role::Sector) || (role == Role::Size && seen.words > 0),
                ),
                None => (
                    column_name(header),
                    seen.words + seen.codes > 0 || Role::of(header, &[]).is_some_and(|(role, _)| role == Role::Asset),
                ),
            };
            if let Some(word) = seen.first_word.as_ref().filter(|_| role.is_none() && seen.numbers > 10 * seen.words) {
                findings.warn(format!("{}: `{header}` is kept as text, because `{word}` is not a number", table.label));
            }
            if role.is_none() && name.parse::<Role>().is_ok_and(|role| role.name() == name && role <= Role::Specific) {
                told.push(format!("`{header}` is not used"));
                continue;
            }
            let field = self.add_field(&name, text, &table.label)?;
            let role = role.filter(|_| !name.starts_with(EXPOSURE));
            // A workbook stores 5% as 0.05, whatever its header says.
            let in_per_cent =
                self.settle_unit(field, role, seen, says_percent(header) && !table.is_workbook(), options);
            feeds.push(Feed {
                column,
                field,
                in_per_cent: in_per_cent
                    .map_err(|error| error.at(format_args!("{}, column `{header}`", table.label)))?,
            });
            told.extend(
                (!name.starts_with(EXPOSURE))
                    .then(|| if *header == name { name.clone() } else { format!("{header} as {name}") }),
            );
        }
        told.extend((holds_exposures || pivot.is_some()).then(|| "factor exposures".into()));
        let key = asset.map_or("its name".into(), |column| format!("`{}`", table.header[column]));
        let dates =
            if shaped.date_column.or(shaped.named_date.map(|_| 0)).is_some() { "by date" } else { "without dates" };
        findings.note(format!("{}: assets by {key}, {dates}: {}", table.label, told.join(", ")));
        Ok(feeds)
    }

    /// Whether bare numbers of a return column are in per cent.
    fn settle_unit(
        &mut self,
        field: usize,
        role: Option<Role>,
        seen: &Evidence,
        header_says: bool,
        options: &ImportOptions,
    ) -> Result<bool> {
        if seen.percents > 0 && seen.bare > 0 && !self.fields[field].text {
            return Err(Error::new("some cells have a per-cent sign and others do not; write them all alike"));
        }
        if !matches!(role, Some(Role::Return | Role::Forward)) {
            return Ok(false);
        }
        self.fields[field].unit_known = seen.percents > 0 || header_says || options.return_unit.is_some();
        Ok(seen.percents == 0 && options.return_unit.map_or(header_says, |unit| unit == Unit::Percent))
    }
}

/// The role of a return column once the user's word on its timing is applied.
fn timed(role: Role, options: &ImportOptions) -> Role {
    match (role, options.return_timing) {
        (Role::Return, Some(Timing::Forward)) => Role::Forward,
        (Role::Forward, Some(Timing::Trailing)) => Role::Return,
        _ => role,
    }
}

/// The columns of a table with a row per asset and factor.
pub(super) fn pivot_columns(shaped: &Shaped, options: &ImportOptions) -> Option<(usize, usize)> {
    let column = |role| shaped.table.column(role, &options.dialect);
    column(Role::Factor).zip(column(Role::Exposure).or(column(Role::Value)))
}

/// `ESG Score` becomes `esg_score`, so that the spelling of a header never changes the data set.
fn column_name(header: &str) -> String {
    let words: Vec<String> =
        header.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).map(str::to_lowercase).collect();
    if words.is_empty() { header.into() } else { words.join("_") }
}
