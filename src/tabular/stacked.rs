//! Headers of wide tables that say two things of each column, a ticker and a field: on rows of their own, as pairs, or
//! joined in one name.

use std::collections::{BTreeMap, BTreeSet};

use super::dates::is_date;
use super::numbers::{self, is_number};
use super::quotes::{QuoteField, is_volume};
use super::roles::{Role, normal};
use super::rows::{Cell, OwnedRow, Row};

/// A header that is reduced to one column for each ticker. The other columns have no name.
pub(super) struct Flattened {
    pub names: Vec<String>,
    /// The field that was kept, if the header names fields.
    pub field: Option<String>,
    pub further: Vec<Further>,
}

/// A column beside the one that was kept for its ticker: the shares traded, or the close beside an adjusted one.
#[derive(Debug, Clone)]
pub(crate) struct Further {
    pub column: usize,
    pub ticker: String,
    pub is_volume: bool,
}

impl Flattened {
    pub fn plain(names: Vec<String>) -> Self {
        Self { names, field: None, further: Vec::new() }
    }
}

/// Keeps the best field of each ticker. A column without a ticker and a field holds the dates.
fn flatten(columns: &[Option<(String, String)>]) -> Option<Flattened> {
    let mut best: BTreeMap<&str, (QuoteField, usize)> = BTreeMap::new();
    for (column, (ticker, field)) in columns.iter().enumerate().filter_map(|(k, pair)| Some((k, pair.as_ref()?))) {
        if let Some(kind) = QuoteField::of(field).filter(|&kind| kind != QuoteField::Other && !ticker.is_empty()) {
            let kept = best.entry(ticker).or_insert((kind, column));
            *kept = (*kept).min((kind, column));
        }
    }
    let field = columns[best.values().min()?.1].as_ref().map(|(_, field)| field.clone());
    let name = |(column, pair): (usize, &Option<(String, String)>)| match pair {
        None => "date".into(),
        Some((ticker, _)) if best.get(ticker.as_str()).is_some_and(|kept| kept.1 == column) => ticker.clone(),
        Some(_) => String::new(),
    };
    let further = |(column, pair): (usize, &Option<(String, String)>)| {
        let (ticker, field) = pair.as_ref()?;
        let (kept, _) = best.get(ticker.as_str())?;
        let is_plain_close = *kept == QuoteField::Adjusted && QuoteField::of(field) == Some(QuoteField::Close);
        (is_volume(field) || is_plain_close).then(|| Further {
            column,
            ticker: ticker.clone(),
            is_volume: !is_plain_close,
        })
    };
    let further = columns.iter().enumerate().filter_map(further).collect();
    Some(Flattened { names: columns.iter().enumerate().map(name).collect(), field, further })
}

/// One row of names such as `('Close', 'AAPL')`, `AAPL.Adjusted` or `Close_AAPL`, and one name for the dates.
pub(super) fn joined(names: &[String]) -> Option<Flattened> {
    let ticker_first = |name: &String| split(name, false);
    let field_first = |name: &String| split(name, true);
    let readings = [names.iter().map(ticker_first).collect::<Vec<_>>(), names.iter().map(field_first).collect()];
    let leaves_only_dates = |columns: &&Vec<Option<_>>| {
        let mut plain = names.iter().zip(columns.iter()).filter(|(_, pair)| pair.is_none());
        let is_key = |name: &String| !matches!(Role::of(name, &[]), Some((Role::Asset, _)));
        plain.next().is_some_and(|(name, _)| is_key(name)) && plain.next().is_none()
    };
    readings.iter().find(leaves_only_dates).and_then(|columns| flatten(columns))
}

/// A name as `(ticker, field)`. The field is the longest that is known, so that `AAPL_Adj_Close` is adjusted.
fn split(name: &str, field_first: bool) -> Option<(String, String)> {
    if QuoteField::of(name).is_some() && !name.starts_with("('") {
        return None;
    }
    let pair = name.strip_prefix("('").and_then(|rest| rest.strip_suffix("')")?.split_once("', '"));
    let cuts = name.match_indices(['.', '_', ' ', '-', ':']).map(|(at, _)| (&name[..at], &name[at + 1..]));
    let halves = pair.into_iter().chain(cuts.filter(|_| pair.is_none()));
    let readings = halves.map(|(first, second)| if field_first { (second, first) } else { (first, second) });
    let known = readings.filter(|(ticker, field)| !ticker.is_empty() && QuoteField::of(field).is_some());
    let (ticker, field) = known.max_by_key(|(_, field)| field.len())?;
    Some((ticker.trim().into(), field.into()))
}

/// A header of several rows above the first date, with the places of its first and last row.
pub(super) fn rows(rows: &[OwnedRow]) -> Option<(Flattened, usize, usize)> {
    let is_data = |row: &OwnedRow| is_date(row.row().cell(0)) && row.row().filled().skip(1).any(is_number);
    let data = rows.iter().position(is_data)?;
    let is_value = |cell: Cell| is_number(cell) || numbers::is_missing(&cell.text());
    if !rows[data].row().cells().skip(1).all(is_value) {
        return None;
    }
    // Rows without any quote may come first.
    let end = rows.iter().position(|row| is_date(row.row().cell(0)) && row.row().width() > 1)?.min(data);
    let block = &rows[..end];
    let (flattened, first) = tickers_and_fields(block).or_else(|| several_labels(block, rows[data].row()))?;
    Some((flattened, first, end - 1))
}

fn labels(row: Row<'_>) -> impl Iterator<Item = Cell<'_>> + Clone {
    row.cells().skip(1).filter(|cell| *cell != Cell::Empty)
}

fn corner_role(row: &OwnedRow) -> Option<Role> {
    Role::of(&row.row().cell(0).text(), &[]).map(|(role, _)| role)
}

/// yfinance's and Bloomberg's layouts: a row of fields and a row of tickers, in either order.
fn tickers_and_fields(block: &[OwnedRow]) -> Option<(Flattened, usize)> {
    let is_fields = |row: &OwnedRow| {
        labels(row.row()).next().is_some() && labels(row.row()).all(|cell| QuoteField::of(&cell.text()).is_some())
    };
    let is_tickers = |row: &OwnedRow| {
        let corner = normal(&row.row().cell(0).text());
        let says_so = ["", "symbols", "tickers"].contains(&corner.as_str()) || corner_role(row) == Some(Role::Asset);
        says_so && labels(row.row()).next().is_some() && !is_fields(row) && !labels(row.row()).any(is_date)
    };
    let fields = block.iter().rposition(is_fields)?;
    let tickers =
        (0..block.len()).filter(|&place| is_tickers(&block[place])).min_by_key(|place| place.abs_diff(fields))?;
    let (ticker_row, field_row) = (block[tickers].row(), block[fields].row());
    let (mut columns, mut pair) = (vec![None], (String::new(), String::new()));
    for column in 1..ticker_row.width().max(field_row.width()) {
        // A workbook merges the cells of the upper row, so an empty one repeats its neighbour.
        let (ticker, field) = (ticker_row.cell(column), field_row.cell(column));
        let carried = |cell: Cell, last: String| if cell == Cell::Empty { last } else { cell.text().into_owned() };
        pair = (carried(ticker, pair.0), carried(field, pair.1));
        let is_blank = ticker == Cell::Empty && field == Cell::Empty;
        columns.push(Some(if is_blank { Default::default() } else { pair.clone() }));
    }
    Some((flatten(&columns)?, tickers.min(fields)))
}

/// Rows of names, codes, currencies and the like. The one of identifiers names the columns.
fn several_labels(block: &[OwnedRow], data: Row) -> Option<(Flattened, usize)> {
    let is_label_row =
        |row: &&OwnedRow| labels(row.row()).count() + 1 >= data.width().max(3) && !labels(row.row()).any(is_number);
    let first = block.len() - block.iter().rev().take_while(is_label_row).count();
    if block.len() < first + 2 {
        return None;
    }
    let is_distinct = |row: &&OwnedRow| {
        let mut seen = BTreeSet::new();
        labels(row.row()).all(|cell| seen.insert(cell.text()))
    };
    let preference = |row: &&OwnedRow| match corner_role(row) {
        Some(Role::Asset) => 0,
        Some(Role::Date) => 1,
        _ => 2,
    };
    let chosen = block[first..].iter().filter(is_distinct).min_by_key(preference)?;
    let names = ["date".into()].into_iter().chain(chosen.row().cells().skip(1).map(|cell| cell.text().into_owned()));
    Some((Flattened::plain(names.collect()), first))
}
