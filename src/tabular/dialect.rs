//! The user's word on how files are written.

use super::layout::Layout;
use super::rows::Cell;
use super::{dates, numbers, roles};
use crate::error::{Error, Result};

/// What the user said about how files are written. Anything not given is detected.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Dialect {
    /// The decimal mark of files whose numbers do not show it.
    pub decimal: Option<numbers::Decimal>,
    /// Whether 01/02/2020 has the day or the month first.
    pub date_order: Option<dates::DateOrder>,
    /// Cells that stand for a missing number, besides the usual ones.
    pub missing: Vec<String>,
    pub(crate) encoding: Option<&'static encoding_rs::Encoding>,
    /// Headers with the role that the user gave them.
    pub(crate) columns: Vec<(roles::Role, String)>,
    /// The tables, rows and columns that the user chose.
    pub(crate) layout: Layout,
}

impl Dialect {
    /// Names the code page of text that is not Unicode, such as `cp1250` or `shift_jis`.
    pub fn set_encoding(&mut self, label: &str) -> Result<()> {
        let known = encoding_rs::Encoding::for_label(label.as_bytes());
        let unknown = || Error::new(format!("`{label}` is no encoding; give one such as utf-8, cp1250 or shift_jis"));
        self.encoding = Some(known.ok_or_else(unknown)?);
        Ok(())
    }

    /// Says what the column under `header` is, such as the `asset` or the `price`.
    pub fn name_column(&mut self, role: &str, header: &str) -> Result<()> {
        self.columns.push((role.parse()?, header.into()));
        Ok(())
    }

    /// Adds the choices of a layout file, given its text: tables, rows to keep, columns to drop, roles and markers.
    pub fn apply_layout(&mut self, text: &str) -> Result<()> {
        self.apply(Layout::parse(text)?)
    }

    pub(crate) fn apply(&mut self, layout: Layout) -> Result<()> {
        self.decimal = layout.decimal.or(self.decimal);
        self.date_order = layout.date_order.or(self.date_order);
        self.missing.extend_from_slice(&layout.missing.0);
        if let Some(label) = &layout.encoding {
            self.set_encoding(label).map_err(|error| error.at("--encoding"))?;
        }
        for (role, headers) in &layout.column {
            let named = headers.0.iter().try_for_each(|header| self.name_column(role, header));
            named.map_err(|error| error.at("--column"))?;
        }
        self.layout = layout.over(&self.layout);
        Ok(())
    }

    /// What also holds for a second file of the same user: how it is spelt and what counts, but not the roles of its columns.
    pub(crate) fn of_another_file(&self) -> Self {
        let layout = Layout { keep: self.layout.keep.clone(), drop: self.layout.drop.clone(), ..Layout::default() };
        Self { columns: Vec::new(), layout, ..self.clone() }
    }

    /// The cell, or an empty one if the user said that it stands for a missing number.
    #[inline(always)]
    pub(crate) fn screened<'a>(&self, cell: Cell<'a>) -> Cell<'a> {
        let is_code = |code: &String| {
            let text = cell.text();
            *code == text || code.parse::<f64>().is_ok_and(|code| text.parse() == Ok(code))
        };
        if self.missing.iter().any(is_code) { Cell::Empty } else { cell }
    }
}
