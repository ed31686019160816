//! The three kinds of source that rows come from.

use std::sync::Arc;

use super::delimited::Delimited;
use super::rows::{Content, OwnedCell, OwnedRow, Row};
use crate::error::{Error, Result};
use crate::store::arrays::{Cells, cells_of};
use crate::store::source::{PANDAS_INDEX, Source};

/// Where rows come from.
#[derive(Debug, Clone)]
pub(super) enum Origin {
    Delimited(Delimited),
    Sheet(Arc<Vec<OwnedRow>>),
    /// Parquet, or columns in memory.
    Typed(Source),
}

impl Origin {
    /// Whether its columns have names and types of their own, so that it has no titles or footers.
    pub fn is_typed(&self) -> bool {
        matches!(self, Self::Typed(_))
    }

    /// Visits rows until `visit` gives false. A Parquet file's column names come first, as row 0.
    pub fn scan(&self, visit: &mut dyn FnMut(Row) -> Result<bool>) -> Result<()> {
        match self {
            Self::Delimited(file) => file.scan(visit),
            Self::Sheet(rows) => {
                rows.iter().map(|row| visit(row.row())).find(|more| *more != Ok(true)).transpose().map(drop)
            }
            Self::Typed(source) => scan_typed(source, visit),
        }
    }
}

fn scan_typed(source: &Source, visit: &mut dyn FnMut(Row) -> Result<bool>) -> Result<()> {
    let (mut line, mut header, mut stopped) = (0, None, false);
    let outcome = source.read(|part, _, batch| {
        let (mut names, mut columns) = (Vec::new(), Vec::new());
        for (name, array) in &batch {
            if let Some(cells) =
                cells_of(array).map_err(|error| Error::file(part, error.at(format_args!("column `{name}`"))))?
            {
                names.push(OwnedCell::Text(if name.starts_with(PANDAS_INDEX) { String::new() } else { name.clone() }));
                columns.push(cells);
            }
        }
        stopped = header.is_none() && !visit(Row { line, content: Content::Owned(&names) })?;
        if *header.get_or_insert_with(|| names.clone()) != names {
            return Err(Error::file(part, "its columns differ from the other parts'; write all parts with one schema"));
        }
        for row in 0..columns.first().map_or(0, Cells::len) {
            line += 1;
            stopped = stopped || !visit(Row { line, content: Content::Columns(&columns, row) })?;
        }
        if stopped { Err(Error::new("")) } else { Ok(()) }
    });
    if stopped { Ok(()) } else { outcome }
}
