//! Where a table begins among title rows, and where footers follow it.

use super::dates::is_date;
use super::numbers::is_number;
use super::roles::Role;
use super::rows::{Cell, OwnedRow, Row};
use super::stacked::{self, Flattened, Further};

const FOOTER_WORDS: [&str; 12] = [
    "end",
    "eof",
    "source",
    "sources",
    "note",
    "notes",
    "disclaimer",
    "generated",
    "exported",
    "copyright",
    "printed",
    "page",
];

pub(super) struct Header {
    pub names: Vec<String>,
    /// The line after which the data begins.
    pub line: usize,
    /// The number of title rows above it.
    pub titles: usize,
    /// For a download with a column per field and ticker: the field that was kept. Other columns have no name.
    pub quote_field: Option<String>,
    pub further: Vec<Further>,
}

fn texts(row: Row) -> Vec<String> {
    row.cells().map(|cell| cell.text().into_owned()).collect()
}

/// The header of typed columns, whose names are never data.
pub(super) fn of_typed(names: &OwnedRow, mapped: &[(Role, String)]) -> Header {
    let found = find(std::slice::from_ref(names), mapped).filter(|found| found.line == names.line);
    found.unwrap_or_else(|| of_names(names))
}

fn of_names(row: &OwnedRow) -> Header {
    let names = texts(row.row());
    let Flattened { names, field, further } = stacked::joined(&names).unwrap_or(Flattened::plain(names));
    Header { names, line: row.line, titles: 0, quote_field: field, further }
}

/// Finds the header among the first rows, none of which is blank.
pub(super) fn find(rows: &[OwnedRow], mapped: &[(Role, String)]) -> Option<Header> {
    if let Some((Flattened { names, field, further }, first, last)) = stacked::rows(rows) {
        return Some(Header { names, line: rows[last].line, titles: first, quote_field: field, further });
    }
    let role = |cell: Cell| Role::of(&cell.text(), mapped).map(|(role, _)| role);
    let mut counts: Vec<usize> = rows.iter().map(|row| row.row().filled().count()).collect();
    counts.sort_unstable();
    let usual = *counts.get(counts.len() * 2 / 3)?;
    let wide = |row: Row| {
        // The corner of a matrix is often empty.
        let least = if usual == 2 && row.cell(0) == Cell::Empty { 1 } else { usual.saturating_sub(1).max(2) };
        row.filled().count() >= least
    };
    let recognised = |row: Row| {
        let keyed = matches!(role(row.cell(0)), Some(Role::Date | Role::Asset));
        let has_values = row.filled().any(|cell| is_number(cell) || is_date(cell));
        let known = row.filled().take(200).filter(|&cell| role(cell).is_some()).count();
        if (known > 1 || wide(row)) && (!has_values || (keyed && row.filled().count() > 2)) { known } else { 0 }
    };
    let first_values =
        rows.iter().position(|row| wide(row.row()) && row.row().filled().any(is_number)).unwrap_or(rows.len() - 1);
    let named =
        (0..=first_values).rev().map(|place| (recognised(rows[place].row()), place)).max_by_key(|&(known, _)| known);
    let place = match named.filter(|&(known, _)| known > 0) {
        Some((_, place)) => place,
        None => rows.iter().position(|row| wide(row.row()))?,
    };
    let row = rows[place].row();
    let triples: &[&str] = match texts(row).len() {
        3 if !is_date(row.cell(0)) => &["row", "column", "value"],
        4 if is_date(row.cell(0))
            && is_number(row.cell(1)) == is_number(row.cell(2))
            && !row.cell(1).text().contains('.') =>
        {
            &["date", "row", "column", "value"]
        }
        _ => &[],
    };
    if !triples.is_empty()
        && recognised(row) == 0
        && row.filled().count() == triples.len()
        && is_number(row.cell(triples.len() - 1))
    {
        let names = triples.iter().map(|name| name.to_string()).collect();
        return Some(Header {
            names,
            line: row.line.saturating_sub(1),
            titles: place,
            quote_field: None,
            further: Vec::new(),
        });
    }
    Some(Header { titles: place, ..of_names(&rows[place]) })
}

fn is_total(text: &str) -> bool {
    text.starts_with(['t', 'T', 's', 'S', 'g', 'G'])
        && ["total", "totals", "sum", "grand total", "total:"].iter().any(|word| text.eq_ignore_ascii_case(word))
}

/// A quick test that most rows of a large table pass: full width, ending in a digit, and neither header nor total.
#[inline(always)]
pub(super) fn is_plainly_data(row: Row, header: &[String]) -> bool {
    let last = header.len() - 1;
    let (Cell::Text(start), Cell::Text(end)) = (row.cell(0), row.cell(last)) else { return false };
    last > 1
        && row.width() == header.len()
        && end.as_bytes()[end.len() - 1].is_ascii_digit()
        && end != header[last]
        && !is_total(start)
}

/// Whether a row, if no data follows it, is a footer. `apart` says that a blank row or a footer comes before it.
pub(crate) fn is_footer(row: Row, width: usize, apart: bool) -> bool {
    let Some(Cell::Text(first)) = row.filled().next() else { return false };
    if row.filled().take(3).any(is_date) && !first.contains([' ', ':']) || is_date(Cell::Text(first)) {
        return false;
    }
    let has_number = row.filled().skip(1).any(is_number);
    let opening = first.split(|c: char| !c.is_alphabetic()).next().unwrap_or_default().to_lowercase();
    let worded = FOOTER_WORDS.contains(&opening.as_str()) && (first.contains([' ', ':']) || row.filled().count() == 1);
    let prose = first.contains(": ")
        || first.ends_with(':')
        || first.starts_with(['#', '*', '(', '©', '\u{1a}'])
        || first.starts_with("--")
        || first.starts_with("```");
    let sparse = row.filled().count() < width.min(3);
    is_total(first)
        || worded
        || prose
        || (!has_number
            && first.contains(char::is_alphabetic)
            && sparse
            && (apart || first.split(' ').count() > 3 || (width > 2 && first.contains(' '))))
}
