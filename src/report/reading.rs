//! How each row of a holdings file was read.

use super::table::{TextTable, fixed};
use crate::desk::BookRow;
use crate::store::frame::{Cells, Frame};

/// As it is stored.
pub(crate) fn frame(rows: &[BookRow]) -> Frame {
    let numbers = |value: fn(&BookRow) -> f64| Cells::numbers(rows.iter().map(value));
    Frame::default()
        .with("file", Cells::text(rows.iter().map(|row| &row.file)))
        .with("line", Cells::Counts(rows.iter().map(|row| Some(row.line as i64)).collect()))
        .with("role", Cells::text(rows.iter().map(|row| row.role.name())))
        .with("asset", Cells::text(rows.iter().map(|row| &row.asset)))
        .with("shares", numbers(|row| row.shares))
        .with("price", numbers(|row| row.price))
        .with("value", numbers(|row| row.value))
        .with("weight", numbers(|row| row.weight))
        .with("reason", Cells::text(rows.iter().map(|row| &row.reason)))
}

/// A table under the name of each file.
pub(crate) fn text(rows: &[BookRow]) -> String {
    /// Titles and footers are cut to this many characters.
    const WIDEST: usize = 32;
    let shown = |value: f64| if value.is_nan() { String::new() } else { ((value * 1e6).round() / 1e6).to_string() };
    let of_file = |rows: &[BookRow]| {
        let cells = |row: &BookRow| {
            let value = if row.value.is_nan() { String::new() } else { fixed(row.value, 2) };
            let asset = format!("{:.WIDEST$}", row.asset);
            vec![
                row.line.to_string(),
                row.role.name().into(),
                asset,
                shown(row.shares),
                shown(row.price),
                value,
                shown(row.weight),
            ]
        };
        let header = ["Line", "Role", "Asset", "Shares", "Price", "Value", "Weight"];
        let table = TextTable::new(3, header).with(rows.iter().map(cells)).to_string();
        let width = table.lines().next().map_or(0, |line| line.chars().count());
        let reasons = ["Why"].into_iter().chain(rows.iter().map(|row| row.reason.as_str()));
        let lines: Vec<String> =
            table.lines().zip(reasons).map(|(line, reason)| format!("{line:<width$}  {reason}")).collect();
        format!("{}\n{}", rows[0].file, lines.join("\n"))
    };
    rows.chunk_by(|a, b| a.file == b.file).map(of_file).collect::<Vec<_>>().join("\n\n")
}
