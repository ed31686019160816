//! What a table holds, told from its header, its first rows and its name.

use std::collections::BTreeSet;

use super::options::ImportOptions;
use super::wide::{self, Glimpse};
use crate::error::{Result, bail};
use crate::model::Date;
use crate::tabular::numbers::{is_all_nines, is_missing, parse_either as number};
use crate::tabular::quotes::QuoteField;
use crate::tabular::roles::Role;
use crate::tabular::table::Table;
use crate::tabular::{Cell, dates};

/// The rows that a table's shape is told from.
pub(super) const SAMPLE_ROWS: usize = 20;

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Shape {
    /// A covariance, one entry a row.
    Triples { row: usize, column: usize, value: usize },
    /// A covariance with its labels down one column and across the header.
    Square { labels: usize },
    /// A row per asset, and per date if there is a date column. Without an asset column, the file is named after its
    /// asset.
    Long { asset: Option<usize> },
    /// A row per date and a column per asset.
    Wide { role: Role },
    /// A row per asset and a column per date.
    Transposed { asset: usize, role: Role },
}

#[derive(Debug, Clone)]
pub(super) struct Shaped {
    pub table: Table,
    pub shape: Shape,
    pub date_column: Option<usize>,
    /// The date in the name of the file or sheet.
    pub named_date: Option<Date>,
    /// For a covariance, some of its labels.
    pub labels: BTreeSet<String>,
}

impl Shaped {
    pub fn new(mut table: Table, options: &ImportOptions) -> Result<Self> {
        let sample = table.sample(SAMPLE_ROWS)?;
        if sample.is_empty() {
            bail!(
                "{}: the table has a header but no rows, or none that is kept; check --keep, or save it again",
                table.label
            );
        }
        let date_column = table.date_column(&options.dialect, &sample);
        let shape = classify(&mut table, &sample, date_column, options)?;
        if let Shape::Square { labels } = shape
            && !sample.iter().all(|row| table.header.contains(&row[labels]))
        {
            respell_header(&mut table, labels)?;
        }
        // Tickers may differ by their case alone, and the names of fields may not.
        let names_fields = matches!(shape, Shape::Long { .. } | Shape::Triples { .. });
        table.require_distinct_names(|name| if names_fields { name.to_lowercase() } else { name.into() })?;
        let labels = match shape {
            Shape::Triples { row, column, .. } => {
                sample.iter().flat_map(|cells| [cells[row].clone(), cells[column].clone()]).collect()
            }
            Shape::Square { labels } => sample.iter().map(|cells| cells[labels].clone()).collect(),
            _ => BTreeSet::new(),
        };
        Ok(Self { named_date: dates::in_name(&table.stem), table, shape, date_column, labels })
    }

    /// The columns of the days on which each asset joined and left an index, if the table is a list of such spells.
    pub fn spell_columns(&self) -> Option<[usize; 2]> {
        let is_a_list = matches!(self.shape, Shape::Long { asset: Some(_) }) && self.date_column.is_none();
        is_a_list.then(|| super::spells::columns(&self.table)).flatten()
    }

    pub fn is_covariance(&self) -> bool {
        matches!(self.shape, Shape::Triples { .. } | Shape::Square { .. })
    }
}

fn classify(table: &mut Table, sample: &[Vec<String>], date: Option<usize>, options: &ImportOptions) -> Result<Shape> {
    let is_told_wide = wide::given_role(table, options).is_some();
    if let Some(shape) = as_covariance(table, sample, date).filter(|_| !is_told_wide) {
        return Ok(shape);
    }
    let is_dated = |name: &String| dates::is_date(Cell::Text(name));
    let dated_headers = table.header.iter().filter(|name| is_dated(name)).count();
    if dated_headers + 1 == table.header.len() && dated_headers > 1 && date.is_none() {
        let asset = table.header.iter().position(|name| !is_dated(name)).unwrap_or(0);
        let by_asset = glimpse(table, sample, asset).0;
        let by_date = (0..dated_headers).map(|k| by_asset.iter().map(|row| row[k]).collect()).collect();
        return Ok(Shape::Transposed { asset, role: wide::role(table, &Glimpse(by_date), options)? });
    }
    if let Some(asset) = table.column(Role::Asset).filter(|&column| date.is_none() || holds_identifiers(sample, column))
    {
        return Ok(Shape::Long { asset: Some(asset) });
    }
    if table.quote_field.is_none() && date.is_some_and(|date| is_one_asset(table, date)) {
        return Ok(Shape::Long { asset: None });
    }
    if let Some(date) = date.filter(|&date| is_told_wide || is_numeric_grid(table, sample, date)) {
        require_one_calendar(table, sample, date)?;
        return Ok(Shape::Wide { role: wide::role(table, &glimpse(table, sample, date), options)? });
    }
    if let Some(asset) = table.header.iter().position(String::is_empty).filter(|&k| !is_row_number(sample, k, table)) {
        return Ok(Shape::Long { asset: Some(asset) });
    }
    bail!(
        "{}: no column names the asset among {}; say which with --column asset=HEADER (or row=, column= and value= \
         for a covariance), or choose another table of the file with --table",
        table.label,
        table.header[..table.header.len().min(12)].join(", ")
    )
}

fn as_covariance(table: &Table, sample: &[Vec<String>], date: Option<usize>) -> Option<Shape> {
    if let [Some(row), Some(column), Some(value)] = [Role::Row, Role::Column, Role::Value].map(|role| table.column(role))
        // Tickers such as I, J and VAL head columns of prices.
        && !holds_decimals(sample, row)
        && !holds_decimals(sample, column)
    {
        return Some(Shape::Triples { row, column, value });
    }
    let names: BTreeSet<String> =
        table.header.iter().filter(|name| !name.is_empty()).map(|name| name.to_lowercase()).collect();
    let is_key =
        |&column: &usize| column < 2 || table.header[column].is_empty() || Some(column) == table.column(Role::Asset);
    let repeats_header = |&column: &usize| {
        let labelled = sample.iter().filter(|row| names.contains(&row[column].to_lowercase())).count();
        Some(column) != date && 2 * labelled > sample.len() && !is_row_number(sample, column, table)
    };
    (0..table.header.len()).filter(is_key).find(repeats_header).map(|labels| Shape::Square { labels })
}

/// The sample's numbers, without the column `key` and the codes for gaps.
fn glimpse(table: &Table, sample: &[Vec<String>], key: usize) -> Glimpse {
    let numbers = |row: &Vec<String>| {
        let cells = row.iter().enumerate().filter(|&(column, _)| column != key && !table.header[column].is_empty());
        let is_value = |value: &f64| *value > 0.0 || !is_all_nines(*value, 2);
        cells.map(|(_, cell)| number(cell).filter(is_value).unwrap_or(f64::NAN)).collect()
    };
    Glimpse(sample.iter().map(numbers).collect())
}

/// Terminals can give each ticker a column of dates of its own. Reading all by the first would shift the others.
fn require_one_calendar(table: &Table, sample: &[Vec<String>], date: usize) -> Result<()> {
    let is_spelt_date = |cell: &String| number(cell).is_none() && dates::is_date(Cell::Text(cell));
    match (0..table.header.len()).find(|&column| column != date && is_spelt_date(&sample[0][column])) {
        Some(column) if column > date + 1 && column + 1 < table.header.len() => bail!(
            "{}: column {} holds dates too, so the tickers may have calendars of their own; export them on one \
             column of dates",
            table.label,
            column + 1
        ),
        _ => Ok(()),
    }
}

/// Gives a matrix's header the letter case of the labels in its rows.
fn respell_header(table: &mut Table, labels: usize) -> Result<()> {
    let mut spellings = std::collections::BTreeMap::new();
    table.scan(|row| {
        let label = row.cell(labels).text();
        spellings.insert(label.to_lowercase(), label.into_owned());
        Ok(true)
    })?;
    for name in &mut table.header {
        *name = spellings.get(&name.to_lowercase()).unwrap_or(name).clone();
    }
    Ok(())
}

/// A column that pandas or R wrote for the rows' numbers, in a table that is not a numbered matrix.
pub(super) fn is_row_number(sample: &[Vec<String>], column: usize, table: &Table) -> bool {
    let whole = |text: &String| text.parse::<u32>().is_ok_and(|number| number.to_string() == *text);
    let is_numbered_matrix = || table.header.iter().filter(|name| whole(name)).count() + 1 >= table.header.len();
    table.header[column].is_empty() && sample.iter().all(|row| whole(&row[column])) && !is_numbered_matrix()
}

/// A ticker such as ID or CODE heads a column of prices, not of identifiers.
fn holds_decimals(sample: &[Vec<String>], column: usize) -> bool {
    sample.iter().any(|row| number(&row[column]).is_some_and(|value| value.fract() != 0.0))
}

fn holds_identifiers(sample: &[Vec<String>], column: usize) -> bool {
    !holds_decimals(sample, column) && sample.iter().any(|row| !row[column].is_empty())
}

/// A download of one ticker, such as Date, Open, High, Low, Close: a close, and mostly other fields of a quote.
fn is_one_asset(table: &Table, date: usize) -> bool {
    let others = table.header.iter().enumerate().filter(|&(column, name)| column != date && !name.is_empty());
    let fields: Vec<Option<QuoteField>> = others.map(|(_, name)| QuoteField::of(name)).collect();
    let has_close = fields.iter().flatten().any(|&field| field != QuoteField::Other);
    let known = fields.iter().flatten().count();
    has_close && (2 * known >= fields.len() || known > 3)
}

fn is_numeric_grid(table: &Table, sample: &[Vec<String>], date: usize) -> bool {
    let cells = || {
        sample.iter().flat_map(|row| row.iter().enumerate().filter(|&(column, _)| column != date).map(|(_, cell)| cell))
    };
    let is_word = |cell: &&String| number(cell).is_none() && !is_missing(cell);
    let repeats_dates = sample.windows(2).filter(|two| two[0][date] == two[1][date]).count() > 1;
    table.quote_field.is_some() || (4 * cells().filter(is_word).count() <= cells().count() && !repeats_dates)
}
