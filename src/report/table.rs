//! Tables of text, and the way numbers are shown in them.

use std::fmt;

/// The first row is the header. The first `labels` columns are aligned left, the rest right.
#[derive(Debug, Clone)]
pub(crate) struct TextTable {
    pub rows: Vec<Vec<String>>,
    pub labels: usize,
}

impl TextTable {
    pub fn new<T: Into<String>>(labels: usize, header: impl IntoIterator<Item = T>) -> Self {
        Self { rows: vec![header.into_iter().map(Into::into).collect()], labels }
    }

    pub fn add(&mut self, row: impl IntoIterator<Item = String>) {
        self.rows.push(row.into_iter().collect());
    }

    pub fn with(mut self, rows: impl IntoIterator<Item = Vec<String>>) -> Self {
        self.rows.extend(rows);
        self
    }
}

impl fmt::Display for TextTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width = |column: usize| {
            self.rows
                .iter()
                .filter_map(|row| row.get(column))
                .map(|cell| cell.chars().count())
                .max()
                .unwrap_or(0)
                .min(200)
        };
        let widths: Vec<usize> = (0..self.rows[0].len()).map(width).collect();
        let line = |row: &Vec<String>| {
            let pad = |(column, (cell, &width))| {
                if column < self.labels { format!("{cell:<width$}") } else { format!("{cell:>width$}") }
            };
            row.iter().zip(&widths).enumerate().map(pad).collect::<Vec<_>>().join("  ").trim_end().replace('\n', " ")
        };
        f.write_str(&self.rows.iter().map(line).collect::<Vec<_>>().join("\n"))
    }
}

/// A dash where undefined, and never a minus before zero.
pub(crate) fn fixed(value: f64, digits: usize) -> String {
    let text = format!("{value:.digits$}");
    match text.strip_prefix('-') {
        _ if !value.is_finite() => "–".into(),
        Some(size) if size.chars().all(|c| "0.".contains(c)) => size.into(),
        _ => text,
    }
}

pub(crate) fn percent(value: f64, digits: usize) -> String {
    if value.is_finite() { format!("{}%", fixed(100.0 * value, digits)) } else { fixed(value, 0) }
}

/// A gap is rounded up, so that it never looks smaller than it is.
pub(crate) fn gap(value: f64) -> String {
    percent((value * 1e6 - 1e-3).ceil() / 1e6, 4)
}

pub(crate) fn kpi(value: f64, in_per_cent: bool) -> String {
    if in_per_cent { percent(value, 2) } else { fixed(value, 2) }
}

pub(crate) fn duration(seconds: f64) -> String {
    if seconds < 1.0 { format!("{} ms", fixed(1e3 * seconds, 1)) } else { format!("{} s", fixed(seconds, 2)) }
}

pub(crate) fn number(value: &serde_json::Value) -> f64 {
    value.as_f64().unwrap_or(f64::NAN)
}

/// A setting as `--set` would spell it.
pub(crate) fn setting(value: &serde_json::Value) -> String {
    match value {
        serde_json::Value::Null => "none".into(),
        serde_json::Value::String(text) => text.clone(),
        other => other.as_f64().map_or_else(|| other.to_string(), |number| number.to_string()),
    }
}

pub(super) fn scientific(value: f64) -> String {
    if value.is_finite() && value != 0.0 { format!("{value:.2e}") } else { fixed(value, 0) }
}
