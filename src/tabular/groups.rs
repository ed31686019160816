//! A long table divided by the labels of one column, with each part kept small until it is read as a table of its own.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::header::is_footer;
use super::origin::Origin;
use super::rows::{Cell, OwnedCell, OwnedRow, Row};
use super::table::Table;
use crate::error::{Error, Result};
use crate::store::packed::{Item, Items, Packed};

/// The rows of one label.
#[derive(Debug, Default)]
pub(crate) struct Group {
    lines: Vec<u32>,
    /// Each row's width and cells, with the label left empty.
    pub cells: Packed,
}

impl Group {
    fn push(&mut self, row: Row, label_column: usize) {
        self.lines.push(row.line as u32);
        self.cells.push(Item::Count(row.width() as u64));
        for (column, cell) in row.cells().enumerate() {
            self.cells.push(match cell {
                _ if column == label_column => Item::Empty,
                Cell::Empty => Item::Empty,
                Cell::Text(text) => Item::Text(text),
                Cell::Number(number) => Item::Number(number),
                Cell::Date(date) => Item::Date(date),
            });
        }
    }

    fn shrink(&mut self) {
        self.lines.shrink_to_fit();
        self.cells.0.shrink_to_fit();
    }
}

impl Table {
    /// A malformed row stays with its label, and fails only that part.
    pub fn groups(&self, column: usize) -> Result<BTreeMap<String, Group>> {
        let mut groups: BTreeMap<String, Group> = BTreeMap::new();
        let mut open: Option<(String, Group)> = None;
        let mut is_new = true;
        self.origin.scan(&mut |row| {
            let label = row.cell(column).text();
            let is_a_header = || {
                label == self.header[column] && row.cells().zip(&self.header).all(|(cell, name)| cell.text() == *name)
            };
            if row.line <= self.header_line
                || row.filled().next().is_none()
                || is_a_header()
                || self.filter.rejects(row).is_some()
            {
                return Ok(true);
            }
            if !self.origin.is_typed() && row.filled().nth(1).is_none() && is_footer(row, self.header.len(), true) {
                return Ok(true);
            }
            if label.is_empty() {
                let fault =
                    format!("this row is of no account; fill it in, or leave it out with --skip line={}", row.line);
                return Err(self.blame(row.line, Some(column), Error::new(fault)));
            }
            if let Some((label, mut group)) = open.take_if(|(own, _)| *own != label) {
                // Labels mostly come in runs. One that comes again grows as any list does.
                if is_new {
                    group.shrink();
                }
                groups.insert(label, group);
            }
            let (_, group) = open.get_or_insert_with(|| {
                let known = groups.remove_entry(&*label);
                is_new = known.is_none();
                known.unwrap_or_else(|| (label.into_owned(), Group::default()))
            });
            group.push(row, column);
            Ok(true)
        })?;
        groups.extend(open);
        Ok(groups)
    }

    /// This table with only the rows of one label of `column`.
    pub fn of_group(&self, column: usize, label: &str, group: &Group) -> Self {
        let mut items = Items(&group.cells.0);
        let cell = |(place, item): (usize, Item)| match item {
            _ if place == column => OwnedCell::Text(label.into()),
            Item::Text(text) => OwnedCell::Text(text.into()),
            Item::Number(number) => OwnedCell::Number(number),
            Item::Date(date) => OwnedCell::Date(date),
            Item::Empty | Item::Count(_) => OwnedCell::Text(String::new()),
        };
        let row = |&line: &u32| {
            let width = items.next_count().unwrap_or(0);
            OwnedRow { line: line as usize, cells: items.by_ref().take(width).enumerate().map(cell).collect() }
        };
        Self { origin: Origin::Sheet(Arc::new(group.lines.iter().map(row).collect())), ..self.clone() }
    }
}
