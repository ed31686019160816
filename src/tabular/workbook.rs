//! The sheets of an xlsx file.

use std::io::{BufReader, Read, Seek};
use std::path::Path;

use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx};

use super::dates::SPREADSHEET_EPOCH;
use super::rows::{MOST_COLUMNS, OwnedCell, OwnedRow};
use crate::error::{Error, Result};
use crate::model::Date;
use crate::store::source::guarded;

/// A workbook is held in memory.
const MOST_CELLS: usize = 20_000_000;
/// Cells can share one text in the file, and each gets a copy. Text counts as a further cell for every so many bytes.
const BYTES_A_CELL: usize = 16;
/// Workbooks from older Macs count their days from here.
const MAC_EPOCH: Date = Date::from_ymd_opt(1904, 1, 1).expect("a real day");

pub(super) struct Workbook {
    /// The visible sheets that have cells, with their names.
    pub sheets: Vec<(String, Vec<OwnedRow>)>,
    /// The sheets that the user cannot see, and so did not mean.
    pub hidden: Vec<String>,
    pub epoch: Date,
}

/// `shown` is the path that errors name.
pub(super) fn read(path: &Path, shown: &Path) -> Result<Workbook> {
    let file = std::fs::File::open(path).map_err(|cause| Error::unreadable(shown, cause))?;
    guarded(shown, || {
        let mut book = Xlsx::new(BufReader::new(file)).map_err(|cause| cause.to_string())?;
        let epoch = if book.has_1904_epoch() { MAC_EPOCH } else { SPREADSHEET_EPOCH };
        let (mut found, mut count) = (Workbook { sheets: Vec::new(), hidden: Vec::new(), epoch }, 0);
        for sheet in book.sheets_metadata().to_vec().into_iter().filter(|sheet| sheet.typ == SheetType::WorkSheet) {
            if sheet.visible != SheetVisible::Visible {
                found.hidden.push(sheet.name);
                continue;
            }
            let rows = sheet_rows(&mut book, &sheet.name, &mut count);
            let rows = rows.map_err(|cause| format!("sheet {}: {cause}", sheet.name))?;
            found.sheets.extend((!rows.is_empty()).then_some((sheet.name, rows)));
        }
        Ok::<_, String>(found)
    })
}

/// `count` is the number of cells of the workbook so far.
fn sheet_rows(book: &mut Xlsx<impl Read + Seek>, name: &str, count: &mut usize) -> Result<Vec<OwnedRow>, String> {
    let mut reader = book.worksheet_cells_reader(name).map_err(|cause| cause.to_string())?;
    let mut rows: Vec<OwnedRow> = Vec::new();
    while let Some(cell) = reader.next_cell().map_err(|cause| cause.to_string())? {
        let (line, column) = (cell.get_position().0 as usize + 1, cell.get_position().1 as usize);
        let Some(value) = sheet_cell(cell.get_value()) else { continue };
        if rows.last().is_none_or(|row| row.line != line) {
            rows.push(OwnedRow { line, cells: Vec::new() });
        }
        let Some(cells) = rows.last_mut().map(|row| &mut row.cells) else { continue };
        *count += (column + 1).saturating_sub(cells.len());
        if let OwnedCell::Text(text) = &value {
            *count += text.len() / BYTES_A_CELL;
        }
        if *count > MOST_CELLS || column >= MOST_COLUMNS {
            return Err(format!(
                "it is above the limit of {MOST_CELLS} cells, with long texts counted as several; CSV and Parquet have none"
            ));
        }
        cells.resize(cells.len().max(column + 1), OwnedCell::Text(String::new()));
        cells[column] = value;
    }
    Ok(rows)
}

fn sheet_cell(value: &DataRef) -> Option<OwnedCell> {
    Some(match value {
        DataRef::Empty => return None,
        DataRef::Int(whole) => OwnedCell::Number(*whole as f64),
        DataRef::Float(number) => OwnedCell::Number(*number),
        DataRef::SharedString(text) => OwnedCell::Text(text.to_string()),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            OwnedCell::Text(text.clone())
        }
        // A spreadsheet turns the ticker TRUE into a truth value.
        DataRef::Bool(flag) => OwnedCell::Text(flag.to_string().to_uppercase()),
        DataRef::DateTime(moment) => {
            moment.as_datetime().map_or(OwnedCell::Number(moment.as_f64()), |moment| OwnedCell::Date(moment.date()))
        }
        DataRef::Error(error) => OwnedCell::Text(error.to_string()),
    })
}
