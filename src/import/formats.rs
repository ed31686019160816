//! How one table writes its numbers and dates, decided from all that it shows.

use super::shape::{Shape, Shaped};
use crate::error::Result;
use crate::model::Date;
use crate::tabular::dates::{self, DateOrder};
use crate::tabular::numbers::{self, Decimal};
use crate::tabular::roles::Role;
use crate::tabular::{Cell, Dialect, Row};

/// The evidence of a table's cells.
pub(super) struct Survey {
    pub columns: Vec<numbers::Evidence>,
    pub dates: dates::Evidence,
    /// The columns that hold identifiers or dates, whose cells say nothing about numbers.
    keys: Vec<usize>,
}

impl Survey {
    /// A covariance can be huge, so it is read only until its style is settled.
    pub fn new(shaped: &Shaped, dialect: &Dialect) -> Result<Self> {
        let table = &shaped.table;
        let mut keys: Vec<usize> = match shaped.shape {
            Shape::Triples { value, .. } => (0..table.header.len()).filter(|&column| column != value).collect(),
            Shape::Square { labels: key } | Shape::Transposed { asset: key, .. } => vec![key],
            Shape::Long { asset } => asset.into_iter().chain(table.column(Role::Name)).collect(),
            Shape::Wide { .. } => Vec::new(),
        };
        keys.extend(shaped.date_column);
        let mut survey =
            Self { columns: vec![Default::default(); table.header.len()], dates: Default::default(), keys };
        if matches!(shaped.shape, Shape::Transposed { .. }) {
            table.header.iter().for_each(|name| survey.dates.see(Cell::Text(name)));
        }
        let values: Vec<usize> = (0..table.header.len()).filter(|column| !survey.keys.contains(column)).collect();
        table.scan(|row| {
            values.iter().for_each(|&column| survey.columns[column].see(dialect.screened(row.cell(column))));
            let date = shaped.date_column.map_or(Cell::Empty, |column| row.cell(column));
            survey.dates.see(date);
            let year_first =
                !matches!(date, Cell::Text(text) if text.bytes().take_while(u8::is_ascii_digit).count() < 4);
            let typed = || values.iter().any(|&column| matches!(row.cell(column), Cell::Number(_)));
            let settled = || {
                (year_first || survey.dates.order.is_some())
                    && (typed() || survey.columns.iter().any(|seen| seen.is_settled()))
            };
            Ok(!(shaped.is_covariance() && settled()))
        })?;
        Ok(survey)
    }
}

/// Reads a table's cells in its style.
pub(super) struct Reader<'a> {
    shaped: &'a Shaped,
    dialect: &'a Dialect,
    pub decimal: Decimal,
    pub order: DateOrder,
    last_date: Option<(String, Date)>,
}

impl<'a> Reader<'a> {
    /// `elsewhere` is the order of day and month that other files prove.
    pub fn new(
        shaped: &'a Shaped,
        survey: &Survey,
        dialect: &'a Dialect,
        elsewhere: Option<DateOrder>,
    ) -> Result<Self> {
        let numeric = survey.columns.iter().filter(|seen| seen.numbers >= seen.words);
        let decimal = numbers::Evidence::decide(numeric, dialect.decimal, shaped.table.delimiter());
        let order = dialect.date_order.map_or_else(|| survey.dates.decide(elsewhere), Ok);
        let blame = |error: crate::error::Error| error.at(&shaped.table.label);
        survey.dates.require_sense().map_err(blame)?;
        Ok(Self { shaped, dialect, decimal: decimal.map_err(blame)?, order: order.map_err(blame)?, last_date: None })
    }

    /// The row's date, or the one in the file's name.
    #[inline(always)]
    pub fn date(&mut self, row: Row) -> Result<Option<Date>> {
        let Some(column) = self.shaped.date_column else { return Ok(self.shaped.named_date) };
        match (row.cell(column), &self.last_date) {
            (Cell::Date(date), _) => Ok(Some(date)),
            (Cell::Text(text), Some((last, date))) if text == last => Ok(Some(*date)),
            (cell, _) => {
                let date = dates::read(cell, self.order, self.shaped.table.day_counts)
                    .map_err(|error| self.shaped.table.blame(row.line, Some(column), error))?;
                Ok(Some(self.last_date.insert((cell.text().into_owned(), date)).1))
            }
        }
    }

    #[inline(always)]
    pub fn number(&self, row: Row, column: usize) -> Result<f64> {
        numbers::read(self.dialect.screened(row.cell(column)), self.decimal)
            .map_err(|error| self.shaped.table.blame(row.line, Some(column), error))
    }

    #[inline(always)]
    pub fn identifier<'r>(&self, row: Row<'r>, column: usize) -> Result<std::borrow::Cow<'r, str>> {
        match row.cell(column) {
            Cell::Empty => Err(self.shaped.table.blame(
                row.line,
                Some(column),
                crate::error::Error::new("the identifier is missing; fill it in"),
            )),
            cell => Ok(cell.text()),
        }
    }
}
