//! A file that holds several tables, one under another, as brokers' statements do.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::dates::is_date;
use super::dialect::Dialect;
use super::numbers::{is_missing, is_number};
use super::origin::Origin;
use super::roles::Role;
use super::rows::{Cell, OwnedRow, Row};
use super::table::Table;
use crate::error::{Error, Result};

/// Chooses every table.
const ALL: &str = "all";

/// What the search for headers keeps of a row that is not blank.
struct Sketch {
    line: usize,
    width: usize,
    filled: usize,
    has_number: bool,
    /// A blank row or a title comes before it.
    is_apart: bool,
    likeness: Likeness,
}

/// How much a row looks like a header.
#[derive(Clone, Copy, PartialEq)]
enum Likeness {
    None,
    /// Three or more words, and nothing else.
    Words,
    /// Some of those words name columns.
    Names,
    /// A cell says that it is one.
    Tagged,
}

/// The column that names a row's section, where the row is tagged as a header. Interactive Brokers writes both forms.
fn tagged_name(row: Row) -> Option<usize> {
    match (row.cell(0), row.cell(1)) {
        (_, Cell::Text("Header")) => Some(0),
        (Cell::Text("HEADER"), _) => Some(1),
        _ => None,
    }
}

fn likeness(row: Row, dialect: &Dialect) -> Likeness {
    if tagged_name(row).is_some() {
        return Likeness::Tagged;
    }
    if row.filled().any(|cell| is_number(cell) || is_date(cell) || is_missing(&cell.text())) {
        return Likeness::None;
    }
    let roles = row.filled().filter_map(|cell| Role::in_a_book(&cell.text(), &dialect.columns));
    let roles: BTreeSet<Role> = roles.map(|(role, _)| role).collect();
    let has_key = [Role::Asset, Role::Date, Role::Acquired].iter().any(|role| roles.contains(role));
    let has_amount = [Role::Shares, Role::Value, Role::Benchmark, Role::Price].iter().any(|role| roles.contains(role));
    match row.filled().count() {
        _ if has_key && has_amount => Likeness::Names,
        3.. => Likeness::Words,
        _ => Likeness::None,
    }
}

impl Table {
    fn sketches(&self, dialect: &Dialect) -> Result<Vec<Sketch>> {
        let mut sketches: Vec<Sketch> = Vec::new();
        self.origin.scan(&mut |row| {
            let filled = row.filled().count();
            if filled > 0 {
                sketches.push(Sketch {
                    line: row.line,
                    width: row.width(),
                    filled,
                    has_number: row.filled().any(is_number),
                    is_apart: sketches.last().is_none_or(|last| last.line + 1 < row.line || last.filled == 1),
                    likeness: likeness(row, dialect),
                });
            }
            Ok(true)
        })?;
        Ok(sketches)
    }

    /// The places of the rows at which a table begins.
    fn header_places(&self, sketches: &[Sketch]) -> Vec<usize> {
        let places = || 0..sketches.len();
        if sketches.iter().filter(|sketch| sketch.likeness == Likeness::Tagged).count() > 1 {
            return places().filter(|&place| sketches[place].likeness == Likeness::Tagged).collect();
        }
        let is_candidate = |&place: &usize| {
            let sketch = &sketches[place];
            let leads_numbers = sketches.get(place + 1).is_some_and(|next| next.has_number && !next.is_apart);
            match sketch.likeness {
                _ if sketch.line == self.header_line => true,
                Likeness::Names | Likeness::Tagged => true,
                Likeness::Words => sketch.is_apart && leads_numbers,
                Likeness::None => false,
            }
        };
        let candidates: Vec<usize> = places().filter(is_candidate).collect();
        // One without numbers under it is a title of the next.
        let heads_a_table = |&(turn, &place): &(usize, &usize)| match candidates.get(turn + 1) {
            Some(&next) => sketches[place + 1..next].iter().any(|sketch| sketch.has_number),
            None => true,
        };
        candidates.iter().enumerate().filter(heads_a_table).map(|(_, &place)| place).collect()
    }

    /// The tables within this one's file or sheet, each with the rows above its header as its titles.
    pub fn sections(self, dialect: &Dialect) -> Result<Vec<Self>> {
        if self.origin.is_typed() || self.is_headerless {
            return Ok(vec![self]);
        }
        let sketches = self.sketches(dialect)?;
        let headers = self.header_places(&sketches);
        if headers.iter().all(|&place| sketches[place].line == self.header_line) {
            return Ok(vec![self]);
        }
        let mut rows: Vec<OwnedRow> = Vec::new();
        self.origin.scan(&mut |row| {
            rows.extend(row.filled().next().map(|_| row.to_owned()));
            Ok(true)
        })?;

        let mut sections = Vec::new();
        for (turn, &header) in headers.iter().enumerate().rev() {
            let start = turn.checked_sub(1).map_or(0, |earlier| first_title(&sketches, headers[earlier], header));
            let body = rows.split_off(header);
            let titles = rows.split_off(start);
            sections.push(self.section(titles, body, dialect));
        }
        sections.reverse();
        sections[0].notes.clone_from(&self.file_notes);
        Ok(sections)
    }

    /// `body` begins with its header.
    fn section(&self, titles: Vec<OwnedRow>, body: Vec<OwnedRow>, dialect: &Dialect) -> Self {
        let header = body[0].row();
        let tag = tagged_name(header).map(|column| header.cell(column));
        let title = titles.iter().rfind(|title| title.row().filled().count() == 1);
        let name = tag.or(title.and_then(|title| title.row().filled().next()));
        let mut section = Self {
            name: name.map_or(self.name.clone(), |name| name.text().into_owned()),
            header: header.cells().map(|cell| cell.text().into_owned()).collect(),
            header_line: header.line,
            notes: Vec::new(),
            quote_field: None,
            further: Vec::new(),
            titles,
            ..self.clone()
        };
        section.origin = Origin::Sheet(Arc::new(body));
        section.apply(dialect);
        section
    }

    /// Whether `--table` names it. `place` counts the file's tables from 0.
    fn is_named(&self, choice: &str, place: usize) -> bool {
        let names = [&self.name, &self.stem];
        choice == ALL || choice == (place + 1).to_string() || names.iter().any(|name| name.eq_ignore_ascii_case(choice))
    }

    /// Its number and its name or first headers, for a user who has to choose.
    pub fn caption(&self, place: usize) -> String {
        let first_headers = self.header.iter().take(4).map(String::as_str).collect::<Vec<_>>().join(", ");
        format!("{} ({:.60})", place + 1, if self.name.is_empty() { &first_headers } else { &self.name })
    }
}

/// Where the titles of the table at `header` begin. Whatever could be a row of the table at `earlier` stays in that.
fn first_title(sketches: &[Sketch], earlier: usize, header: usize) -> usize {
    let is_narrow = |sketch: &Sketch| sketch.width + 1 < sketches[earlier].width;
    let is_title = |&place: &usize| !sketches[place].has_number || is_narrow(&sketches[place]);
    let possible = (earlier + 1..header).rev().take_while(is_title);
    possible.filter(|&place| sketches[place].is_apart || sketches[place].filled == 1).last().unwrap_or(header)
}

/// The places of the tables that `choices` name, by number, by name or by a part of the name.
pub(crate) fn chosen(tables: &[Table], choices: &[String]) -> Result<BTreeSet<usize>> {
    let mut places = BTreeSet::new();
    for choice in choices {
        let has_part = |&place: &usize| tables[place].name.to_lowercase().contains(&choice.to_lowercase());
        let mut found: Vec<usize> = (0..tables.len()).filter(|&place| tables[place].is_named(choice, place)).collect();
        if found.is_empty() {
            found.extend((0..tables.len()).filter(has_part));
        }
        if found.is_empty() {
            let captions: Vec<String> = tables.iter().enumerate().map(|(place, table)| table.caption(place)).collect();
            let fault = format!("--table {choice}: there is no such table; choose from {}", captions.join(", "));
            return Err(Error::new(fault).at(&tables[0].label));
        }
        places.extend(found);
    }
    Ok(places)
}
