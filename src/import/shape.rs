//! What a table holds, told from its header, its first rows and its name.

use std::collections::BTreeSet;

use super::ImportOptions;
use crate::error::{Result, bail};
use crate::model::Date;
use crate::sheet::numbers::{Decimal, parse};
use crate::sheet::roles::{Role, normal};
use crate::sheet::table::Table;
use crate::sheet::{Cell, dates};

/// Words in the name of a wide table, with what they say it holds. Earlier words win.
const NAME_HINTS: [(&str, Role); 15] = [
    ("forward", Role::Forward),
    ("fwd", Role::Forward),
    ("alpha", Role::Alpha),
    ("signal", Role::Alpha),
    ("return", Role::Return),
    ("rets", Role::Return),
    ("weight", Role::Benchmark),
    ("price", Role::Price),
    ("close", Role::Price),
    ("cap", Role::MarketCap),
    ("beta", Role::Beta),
    ("specific", Role::Specific),
    ("sector", Role::Sector),
    ("quintile", Role::Size),
    ("benchmark", Role::Benchmark),
];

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
        let (dialect, sample) = (&options.dialect, table.sample(20)?);
        if sample.is_empty() {
            bail!("{}: the table has a header but no rows; save it again", table.label);
        }
        let date_column = table.date_column(dialect, &sample);
        let role = |role| table.column(role, dialect);
        let names: BTreeSet<String> =
            table.header.iter().filter(|name| !name.is_empty()).map(|name| name.to_lowercase()).collect();
        let labelled = |column: usize| sample.iter().filter(|row| names.contains(&row[column].to_lowercase())).count();
        let labels_in = |column: usize| Some(column) != date_column && 2 * labelled(column) > sample.len();
        let is_key =
            |column: &usize| *column < 2 || table.header[*column].is_empty() || Some(*column) == role(Role::Asset);
        let dated_headers = table.header.iter().filter(|name| dates::is_date(Cell::Text(name))).count();
        let shape =
            if let (Some(row), Some(column), Some(value)) = (role(Role::Row), role(Role::Column), role(Role::Value)) {
                Shape::Triples { row, column, value }
            } else if let Some(labels) = (0..table.header.len())
                .filter(is_key)
                .find(|&column| labels_in(column) && !is_row_number(&sample, column, &table))
            {
                Shape::Square { labels }
            } else if dated_headers + 1 == table.header.len() && dated_headers > 1 {
                let asset = table.header.iter().position(|name| !dates::is_date(Cell::Text(name))).unwrap_or(0);
                Shape::Transposed { asset, role: wide_role(&table, &sample, asset, options)? }
            } else if let Some(asset) =
                role(Role::Asset).filter(|&column| date_column.is_none() || !holds_decimals(&sample, column))
            {
                Shape::Long { asset: Some(asset) }
            } else if table.quote_field.is_none() && date_column.is_some() && is_one_asset(&table) {
                Shape::Long { asset: None }
            } else if let Some(date) =
                date_column.filter(|&date| options.wide.len() + usize::from(is_numeric_grid(&table, &sample, date)) > 0)
            {
                Shape::Wide { role: wide_role(&table, &sample, date, options)? }
            } else if let Some(asset) =
                table.header.iter().position(String::is_empty).filter(|&column| !is_row_number(&sample, column, &table))
            {
                Shape::Long { asset: Some(asset) }
            } else {
                let shown = table.header[..table.header.len().min(12)].join(", ");
                bail!(
                    "{}: no column names the asset among {shown}; say which with --column asset=HEADER (or row=, \
                     column= and value= for a covariance)",
                    table.label
                );
            };
        if let Shape::Square { labels } = shape
            && !sample.iter().all(|row| table.header.contains(&row[labels]))
        {
            respell_header(&mut table, labels)?;
        }
        table.require_distinct_names(!matches!(shape, Shape::Long { .. } | Shape::Triples { .. }))?;
        let labels = match shape {
            Shape::Triples { row, column, .. } => {
                sample.iter().flat_map(|cells| [cells[row].clone(), cells[column].clone()]).collect()
            }
            Shape::Square { labels } => sample.iter().map(|cells| cells[labels].clone()).collect(),
            _ => BTreeSet::new(),
        };
        Ok(Self { named_date: dates::in_name(&table.stem), table, shape, date_column, labels })
    }

    pub fn is_covariance(&self) -> bool {
        matches!(self.shape, Shape::Triples { .. } | Shape::Square { .. })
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
    let numbered_matrix = table.header.iter().filter(|name| whole(name)).count() + 1 >= table.header.len();
    table.header[column].is_empty() && sample.iter().all(|row| whole(&row[column])) && !numbered_matrix
}

fn number(text: &str) -> Option<f64> {
    parse(text, Decimal::Point).or_else(|| parse(text, Decimal::Comma)).map(|(value, _)| value)
}

/// A ticker such as ID or CODE heads a column of prices, not of identifiers.
fn holds_decimals(sample: &[Vec<String>], column: usize) -> bool {
    sample.iter().any(|row| number(&row[column]).is_some_and(|value| value.fract() != 0.0))
}

/// A download of one ticker: Date, Open, High, Low, Close.
fn is_one_asset(table: &Table) -> bool {
    let has = |name: &str| table.header.iter().any(|header| normal(header) == name);
    (has("close") || has("adjclose")) && (table.header.len() <= 3 || (has("high") && has("volume")) || has("open"))
}

fn is_numeric_grid(table: &Table, sample: &[Vec<String>], date: usize) -> bool {
    let cells = || {
        sample.iter().flat_map(|row| row.iter().enumerate().filter(|&(column, _)| column != date).map(|(_, cell)| cell))
    };
    let is_word = |cell: &&String| number(cell).is_none() && !crate::sheet::numbers::is_missing(cell);
    let repeats_dates = sample.windows(2).filter(|two| two[0][date] == two[1][date]).count() > 1;
    table.quote_field.is_some() || (4 * cells().filter(is_word).count() <= cells().count() && !repeats_dates)
}

fn wide_role(table: &Table, sample: &[Vec<String>], key: usize, options: &ImportOptions) -> Result<Role> {
    let name = table.stem.to_lowercase();
    let given = options
        .wide
        .iter()
        .find(|(_, part)| table.label.to_lowercase().contains(&part.to_lowercase()))
        .map(|&(role, _)| role);
    let hinted = NAME_HINTS.iter().find(|(word, _)| name.contains(word)).map(|&(_, role)| role);
    if let Some(role) = given.or(table.quote_field.as_ref().map(|_| Role::Price)).or(hinted) {
        return Ok(role);
    }
    let values = |row: &Vec<String>| -> Vec<f64> {
        row.iter().enumerate().filter(|&(column, _)| column != key).filter_map(|(_, cell)| number(cell)).collect()
    };
    let (rows, all): (Vec<Vec<f64>>, Vec<f64>) =
        (sample.iter().map(values).collect(), sample.iter().flat_map(values).collect());
    let sums_to = |total: f64| rows.iter().all(|row| (row.iter().sum::<f64>() / total - 1.0).abs() < 0.005);
    let losses = all.iter().filter(|value| **value < 0.0).count();
    match losses {
        0 if sums_to(1.0) || sums_to(100.0) => Ok(Role::Benchmark),
        0 if all.iter().any(|&value| value > 1.0) && all.iter().all(|&value| value < 1e7) => Ok(Role::Price),
        _ if 10 * losses > all.len() => Ok(Role::Return),
        _ => {
            bail!("{}: cannot tell what this wide table holds; say so, as in --wide price={}", table.label, table.stem)
        }
    }
}
