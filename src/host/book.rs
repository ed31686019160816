//! A book from the other language: a file, a table, or weights by label. All go through the reader of files.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::Deserialize;
use serde_json::{Map, Value};

use super::data::{Table, batch};
use crate::desk::Book;
use crate::error::{Error, Result, bail};
use crate::import::book::recent::RecentTrades;
use crate::import::{BookOptions, PriceSource, book};
use crate::model::mandate::Mandate;
use crate::model::market::Market;
use crate::store::frame::{Cells, Frame};
use crate::tabular::Dialect;
use crate::tabular::layout::Layout;
use crate::tabular::table::Table as TextTable;

/// A small table that comes with the options: a file, or its columns.
#[derive(Debug, Deserialize)]
#[serde(untagged)]
pub(super) enum Given {
    File(PathBuf),
    Columns(Map<String, Value>),
}

impl Given {
    /// None for columns without rows.
    pub fn open(&self, name: &str, dialect: &Dialect) -> Result<Option<TextTable>> {
        let dialect = &dialect.of_another_file();
        let columns = match self {
            Self::File(path) => return TextTable::open_one(path, dialect).map(Some),
            Self::Columns(columns) => columns,
        };
        let cells = |values: &Value| Cells::from_json(values.as_array().map_or(&[], Vec::as_slice));
        let frame = Frame(columns.iter().map(|(name, values)| (name.clone(), cells(values))).collect());
        if frame.0.iter().any(|(_, cells)| cells.len() != frame.rows()) {
            bail!("{name}: its columns differ in length; give each a value per row");
        }
        (frame.rows() > 0).then(|| TextTable::in_memory(name, frame.into_columns(), dialect)).transpose()
    }
}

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
    recent: Option<Given>,
}

impl BookPlan {
    pub fn options(&self, mandate: &Mandate) -> Result<BookOptions> {
        let mut options = BookOptions {
            rates: self.rate.clone(),
            prices: self.prices,
            sell_unknown: self.sell_unknown,
            has_exact_labels: self.has_exact_labels,
            ..BookOptions::for_mandate(mandate)
        };
        let saved = self.layout.as_deref().map(Layout::read).transpose()?.unwrap_or_default();
        options.dialect.apply(self.choices.clone().over(&saved)).map_err(Error::usage)?;
        Ok(options)
    }

    pub fn recent(&self, dialect: &Dialect) -> Result<Option<RecentTrades>> {
        match &self.recent {
            Some(Given::File(path)) => RecentTrades::open(path, dialect),
            Some(columns) => columns.open("recent", dialect)?.map(|table| RecentTrades::of(table, dialect)).transpose(),
            None => Ok(None),
        }
    }

    /// The one table of many accounts.
    pub fn table(&self, table: Option<Table>, dialect: &Dialect) -> Result<TextTable> {
        match (&self.file, table.map(batch).transpose()?) {
            (Some(path), _) => TextTable::open_one(path, dialect),
            (None, Some((_, columns))) => TextTable::in_memory("accounts", columns, dialect),
            (None, None) => Err(Error::new("give `accounts` as a file or a table").usage()),
        }
    }

    /// Without a file or a table, the fund has not started.
    pub fn read(&self, table: Option<Table>, market: &Market, mandate: &Mandate) -> Result<Book> {
        let options = self.options(mandate)?;
        let read = |tables| book::read_tables(tables, market, &options);
        let mut book = match (&self.file, table.map(batch).transpose()?) {
            (Some(path), _) => read(book::open(path, &options.dialect)?)?,
            (None, Some((_, columns)))
                if options.may_hold_cash && columns.iter().all(|(_, cells)| cells.is_empty()) =>
            {
                Book { holdings: Some(Default::default()), ..Book::default() }
            }
            (None, Some((name, columns))) => read(vec![TextTable::in_memory(&name, columns, &options.dialect)?])?,
            (None, None) => Book::default(),
        };
        self.recent(&options.dialect)?.iter().try_for_each(|recent| recent.add_to(&mut book, market, None))?;
        Ok(book)
    }
}
