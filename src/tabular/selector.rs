//! Rows chosen by the value in one column, or by their line.

use super::layout::Layout;
use super::rows::Row;

/// Stands for a row's number, unless a column has this name.
const LINE: &str = "line";

/// The column under `name`: exactly, whatever its case and punctuation, or by its number as `#3`.
pub(crate) fn find_column(header: &[String], name: &str) -> Option<usize> {
    let plain = crate::text::skeleton(name);
    let alike = || header.iter().position(|own| !plain.is_empty() && crate::text::skeleton(own) == plain);
    let exact = header.iter().position(|own| own == name);
    exact.or(column_number(name).filter(|&column| column < header.len())).or_else(alike)
}

/// The place of the column `#3`.
pub(super) fn column_number(name: &str) -> Option<usize> {
    name.strip_prefix('#')?.parse::<usize>().ok()?.checked_sub(1)
}

#[derive(Debug, Clone)]
pub(crate) struct Selector {
    /// None for the line.
    pub column: Option<usize>,
    values: Vec<String>,
}

impl Selector {
    /// None if the table has no such column.
    pub fn new(header: &[String], name: &str, values: &[String]) -> Option<Self> {
        let column = find_column(header, name);
        (column.is_some() || name == LINE).then(|| Self { column, values: values.to_vec() })
    }

    pub fn matches(&self, row: Row) -> bool {
        let text = self.column.map_or_else(|| row.line.to_string().into(), |column| row.cell(column).text());
        self.values.iter().any(|value| value.trim().eq_ignore_ascii_case(&text))
    }
}

/// `--keep` and `--skip`, for the columns that one table has.
#[derive(Debug, Clone, Default)]
pub(crate) struct RowFilter {
    kept: Vec<(String, Selector)>,
    skipped: Vec<(String, Selector)>,
}

impl RowFilter {
    pub fn new(header: &[String], layout: &Layout) -> Self {
        let selectors = |choices: &std::collections::BTreeMap<String, super::layout::Texts>| {
            let found = choices.iter().map(|(name, values)| (name.clone(), Selector::new(header, name, &values.0)));
            found.filter_map(|(name, selector)| Some((name, selector?))).collect()
        };
        Self { kept: selectors(&layout.keep), skipped: selectors(&layout.skip) }
    }

    /// The names that it found columns for.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.kept.iter().chain(&self.skipped).map(|(name, _)| name.as_str())
    }

    /// The name of the column for which a row is left out, if it is.
    #[inline]
    pub fn rejects(&self, row: Row) -> Option<&str> {
        let not_kept = self.kept.iter().find(|(_, selector)| !selector.matches(row));
        let reason = not_kept.or_else(|| self.skipped.iter().find(|(_, selector)| selector.matches(row)));
        reason.map(|(name, _)| name.as_str())
    }
}
