//! A book from the other language: a file, a table, or weights by label. All go through the reader of files.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::Deserialize;

use super::data::{Table, batch};
use crate::desk::Book;
use crate::error::{Error, Result};
use crate::import::{BookOptions, PriceSource, book};
use crate::model::mandate::Mandate;
use crate::model::market::Market;
use crate::tabular::layout::Layout;

/// What the flags for reading holdings would say.
#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct BookPlan {
    file: Option<PathBuf>,
    layout: Option<PathBuf>,
    choices: Layout,
    rate: BTreeMap<String, f64>,
    prices: Option<PriceSource>,
    sell_unknown: bool,
    /// The table is weights by label.
    has_exact_labels: bool,
}

impl BookPlan {
    /// Without a file or a table, the fund has not started.
    pub fn read(&self, table: Option<Table>, market: &Market, mandate: &Mandate) -> Result<Book> {
        let mut options = BookOptions {
            rates: self.rate.clone(),
            prices: self.prices,
            sell_unknown: self.sell_unknown,
            has_exact_labels: self.has_exact_labels,
            ..BookOptions::for_mandate(mandate)
        };
        let saved = self.layout.as_deref().map(Layout::read).transpose()?.unwrap_or_default();
        options.dialect.apply(self.choices.clone().over(&saved)).map_err(Error::usage)?;
        let tables = match (&self.file, table.map(batch).transpose()?) {
            (Some(path), _) => book::open(path, &options.dialect)?,
            (None, Some((_, columns)))
                if options.may_hold_cash && columns.iter().all(|(_, cells)| cells.is_empty()) =>
            {
                return Ok(Book { holdings: Some(Default::default()), ..Book::default() });
            }
            (None, Some((name, columns))) => {
                vec![crate::tabular::table::Table::in_memory(&name, columns, &options.dialect)?]
            }
            (None, None) => return Ok(Book::default()),
        };
        book::read_tables(tables, market, &options)
    }
}
