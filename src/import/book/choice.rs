//! Which of a file's tables are the book.

use std::collections::BTreeSet;
use std::path::Path;

use super::part::Part;
use super::words;
use crate::error::{Error, Result, bail, unknown};
use crate::store::files;
use crate::tabular::selector::{Selector, find_column};
use crate::tabular::table::Table;
use crate::tabular::{Cell, Dialect, dates, is_table_name, sections};

/// The tables of a file, or of the files of a folder.
pub(super) fn open(path: &Path, dialect: &Dialect) -> Result<Vec<Table>> {
    let is_text_or_sheet =
        |file: &std::path::PathBuf| is_table_name(file) && file.extension().is_some_and(|kind| kind != "parquet");
    let mut files = if path.is_dir() { files::list(path)? } else { Vec::new() };
    files.retain(is_text_or_sheet);
    if files.is_empty() {
        files.push(path.to_owned());
    }
    let tables = files.iter().map(|file| Table::open_sections(file, dialect));
    Ok(tables.collect::<Result<Vec<_>>>()?.concat())
}

/// The places of the parts that make the book.
pub(super) fn choose(parts: &[Part], dialect: &Dialect) -> Result<Vec<usize>> {
    require_named_columns(parts, dialect)?;
    let choices = &dialect.layout.table.0;
    let asked: BTreeSet<usize> = match choices.is_empty() {
        true => (0..parts.len()).collect(),
        false => sections::chosen(&Vec::from_iter(parts.iter().map(|part| part.table.clone())), choices)?,
    };
    let mut books: Vec<usize> = asked.iter().copied().filter(|&place| parts[place].could_be_a_book()).collect();
    if books.is_empty() {
        let widest = asked.iter().map(|&place| &parts[place]).max_by_key(|part| (part.roles.len(), part.rows.len()));
        return Err(no_columns(parts, widest.unwrap_or(&parts[0])));
    }
    let narrow = |books: &mut Vec<usize>, is_better: &dyn Fn(&Part) -> bool| {
        if books.iter().any(|&place| is_better(&parts[place])) {
            books.retain(|&place| is_better(&parts[place]));
        }
    };
    narrow(&mut books, &|part| words::require_no_trades(part).is_ok());
    if !choices.is_empty() {
        return Ok(books);
    }

    let is_supplement = |part: &Part| part.bundled.is_some_and(|bundled| bundled.supplement);
    let supplements: Vec<usize> = books.extract_if(.., |place| is_supplement(&parts[*place])).collect();
    narrow(&mut books, &|part| part.holdings().next().is_some());
    // A broker's statement has other tables about assets. Beside another file or sheet, that is no reason to leave it out.
    let is_of_one_file = books.windows(2).all(|two| parts[two[0]].table.label == parts[two[1]].table.label);
    if is_of_one_file {
        narrow(&mut books, &|part| part.bundled.is_some());
    }
    let needs_positions = !supplements.is_empty() && books.iter().all(|&place| parts[place].bundled.is_none());
    if needs_positions || !is_one_book(&Vec::from_iter(books.iter().map(|&place| &parts[place]))) {
        let captions = books.iter().chain(&supplements).map(|&place| parts[place].table.caption(place));
        let fault = if needs_positions { "has no table of open positions" } else { "has several tables of holdings" };
        bail!(
            "{}: it {fault}; choose with --table from {}, or add them up with --table all",
            parts[0].table.label,
            captions.collect::<Vec<_>>().join(", ")
        );
    }
    books.extend(supplements);
    books.sort_unstable();
    Ok(books)
}

/// Whether tables go together: pages or accounts of one day under one header, and the lots of single assets.
fn is_one_book(parts: &[&Part]) -> bool {
    let positions: Vec<&Table> =
        parts.iter().filter(|part| part.title_asset.is_none()).map(|part| &part.table).collect();
    let is_alike = |two: &[&Table]| two[0].label == two[1].label && two[0].header == two[1].header;
    let is_tagged = |table: &&Table| table.header.first() == Some(&table.name) && table.name == positions[0].name;
    let days: BTreeSet<String> = positions.iter().filter_map(|table| date_in(&table.name)).collect();
    let is_one_section = positions.iter().all(|table| is_tagged(table) && table.label == positions[0].label);
    (positions.windows(2).all(is_alike) || is_one_section) && days.len() <= 1
}

/// The words of a title that spell a date.
fn date_in(title: &str) -> Option<String> {
    let words: Vec<&str> = title.split_whitespace().collect();
    let phrases = (1..=3).rev().flat_map(|length| words.windows(length)).map(|phrase| phrase.join(" "));
    phrases.filter(|phrase| phrase.parse::<u64>().is_err()).find(|phrase| dates::is_date(Cell::Text(phrase)))
}

/// A choice that names no column would do nothing, and say nothing.
fn require_named_columns(parts: &[Part], dialect: &Dialect) -> Result<()> {
    let headers = || parts.iter().flat_map(|part| &part.table.header).map(String::as_str);
    let missing = |flag: &str, name: &str| unknown("column", name, headers()).at(flag).at(&parts[0].table.label);
    for (_, name) in &dialect.columns {
        if parts.iter().all(|part| find_column(&part.table.header, name).is_none()) {
            return Err(missing("--column", name));
        }
    }
    for (flag, choices) in [("--keep", &dialect.layout.keep), ("--skip", &dialect.layout.skip)] {
        let is_unknown =
            |name: &&String| parts.iter().all(|part| Selector::new(&part.table.header, name, &[]).is_none());
        if let Some(name) = choices.keys().find(is_unknown) {
            return Err(missing(flag, name));
        }
    }
    Ok(())
}

fn no_columns(parts: &[Part], likeliest: &Part) -> Error {
    let captions: Vec<String> = parts.iter().enumerate().map(|(place, part)| part.table.caption(place)).collect();
    let others =
        if parts.len() > 1 { format!(". --table chooses from {}", captions.join(", ")) } else { String::new() };
    Error::new(format!(
        "{}: holdings need a column `asset` and one of `weight`, `value` or `shares`, but the header is {}; name them \
         with --column, as in --column shares=HEADER or --column 'asset=#1'{others}",
        likeliest.table.label,
        likeliest.table.header.join(", ")
    ))
}
