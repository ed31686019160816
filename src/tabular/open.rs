//! Tells a file's format from its first bytes, and finds the tables in it.

use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use super::archive::Located;
use super::dates::DayCounts;
use super::delimited::Delimited;
use super::dialect::Dialect;
use super::origin::Origin;
use super::sections;
use super::table::Table;
use super::workbook;
use crate::error::{Error, Result};
use crate::store::source::{Batch, Source};

const EXTENSIONS: [&str; 11] = ["csv", "tsv", "txt", "dat", "tab", "xlsx", "xlsm", "xls", "parquet", "gz", "zip"];
/// A zip file of gzip files is two deep.
const DEEPEST_ARCHIVE: usize = 2;

/// Whether a file that is met in a folder or an archive is taken for a table.
pub(crate) fn is_table_name(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let is_prose = ["readme", "licen", "notes", "synthetic.txt"].iter().any(|word| name.starts_with(word));
    let has_extension = name.rsplit_once('.').is_some_and(|(_, extension)| EXTENSIONS.contains(&extension));
    has_extension && !is_prose && !name.starts_with(['.', '~', '_'])
}

impl Table {
    /// The tables of a file: one, or one for each sheet of a workbook and each member of an archive.
    pub fn open(path: &Path, dialect: &Dialect) -> Result<Vec<Self>> {
        if path.exists() && !path.is_file() && !path.is_dir() {
            return Err(Error::file(path, "is not a regular file; save it to a file first"));
        }
        tables(&Located::plain(path), dialect, 0)
    }

    /// The same with each section as a table of its own.
    pub fn open_sections(path: &Path, dialect: &Dialect) -> Result<Vec<Self>> {
        let sections = Self::open(path, dialect)?.into_iter().map(|table| table.sections(dialect));
        Ok(sections.collect::<Result<Vec<_>>>()?.concat())
    }

    /// The tables that `--table` chooses, of a file that has several.
    pub fn open_chosen(path: &Path, dialect: &Dialect) -> Result<Vec<Self>> {
        let choices = &dialect.layout.table.0;
        if choices.is_empty() {
            return Self::open(path, dialect);
        }
        let sheets = Self::open(path, dialect)?;
        let by_sheet = sections::chosen(&sheets, choices).ok().filter(|_| sheets.len() > 1);
        let tables = if by_sheet.is_some() { sheets } else { Self::open_sections(path, dialect)? };
        if tables.len() == 1 {
            return Ok(tables);
        }
        let places = by_sheet.map_or_else(|| sections::chosen(&tables, choices), Ok)?;
        Ok(places.into_iter().map(|place| tables[place].clone()).collect())
    }

    /// The table of a file that should have only one.
    pub fn open_one(path: &Path, dialect: &Dialect) -> Result<Self> {
        let only = <[Self; 1]>::try_from(Self::open_chosen(path, dialect)?);
        only.map(|[table]| table).map_err(|all| {
            Error::file(path, format_args!("has {} tables; save the one that is meant by itself", all.len()))
        })
    }

    /// Columns that a program holds, under the name that errors show.
    pub fn in_memory(name: &str, columns: Batch, dialect: &Dialect) -> Result<Self> {
        if columns.first().is_none_or(|(_, cells)| cells.is_empty()) {
            return Err(Error::new("the table has no rows; give it some").at(name));
        }
        let origin = Origin::Typed(Source::in_memory(name, columns));
        Self::new(name.into(), name.into(), origin, DayCounts::Refused, &Located::plain(Path::new(name)), dialect)
    }
}

fn tables(file: &Located, dialect: &Dialect, depth: usize) -> Result<Vec<Table>> {
    let single = |origin, counts| {
        Ok(vec![Table::new(file.shown.display().to_string(), file.stem(), origin, counts, file, dialect)?])
    };
    let parquet = || single(Origin::Typed(Source::file(&file.path)), DayCounts::Refused);
    let refuse = |fault: &str| Err(Error::file(&file.shown, fault));
    if file.path.is_dir() {
        return parquet();
    }
    let mut magic = Vec::new();
    let read = std::fs::File::open(&file.path).and_then(|content| content.take(4).read_to_end(&mut magic));
    read.map_err(|cause| Error::unreadable(&file.shown, cause))?;
    match &magic[..] {
        [] => refuse("is empty; save it again"),
        b"PAR1" => parquet(),
        [0xd0, 0xcf, 0x11, 0xe0] => refuse("is an old or encrypted Excel file; save it as xlsx or CSV"),
        [0x28, 0xb5, 0x2f, 0xfd] | [0xfd, b'7', b'z', b'X'] | [b'7', b'z', 0xbc, 0xaf] | [b'B', b'Z', b'h', b'9'] => {
            refuse("is compressed by another method than gzip or zip; unpack it first")
        }
        [0x1f, 0x8b, ..] if depth < DEEPEST_ARCHIVE => tables(&file.gunzip()?, dialect, depth + 1),
        b"PK\x03\x04" => match file.unzip(|name| depth < DEEPEST_ARCHIVE && is_table_name(name))? {
            None => sheets(file, dialect),
            Some(members) if members.is_empty() => refuse("holds no CSV, TSV, xlsx or Parquet file; check the path"),
            Some(members) => {
                let found = members.iter().map(|member| tables(member, dialect, depth + 1));
                Ok(found.collect::<Result<Vec<_>>>()?.concat())
            }
        },
        _ => single(Origin::Delimited(Delimited::open(file, dialect.encoding)?), DayCounts::Unproven),
    }
}

/// The sheets that hold a table. One that holds something else gets a note, unless all do.
fn sheets(file: &Located, dialect: &Dialect) -> Result<Vec<Table>> {
    let (book, shown) = (workbook::read(&file.path, &file.shown)?, file.shown.display());
    let is_alone = book.sheets.len() == 1;
    let (mut found, mut failures) = (Vec::new(), Vec::new());
    for (name, rows) in book.sheets {
        let (label, stem) = match is_alone {
            true if name.to_lowercase().starts_with("sheet") => (shown.to_string(), file.stem()),
            true => (shown.to_string(), format!("{} {name}", file.stem())),
            false => (format!("{shown} (sheet {name})"), name),
        };
        match Table::new(label, stem, Origin::Sheet(Arc::new(rows)), DayCounts::Since(book.epoch), file, dialect) {
            Ok(table) if is_alone => found.push(table),
            Ok(table) => found.push(Table { name: table.stem.clone(), ..table }),
            Err(error) => failures.push(error),
        }
    }
    let Some(first) = found.first_mut() else {
        return Err(failures.pop().unwrap_or_else(|| Error::file(&file.shown, "has no visible cells; save it again")));
    };
    let unread = failures.iter().map(|error| format!("passed over {error}"));
    let hidden = book.hidden.iter().map(|name| format!("{shown}: passed over the hidden sheet {name}"));
    for note in unread.chain(hidden) {
        first.notes.push(note.clone());
        first.file_notes.push(note);
    }
    Ok(found)
}
