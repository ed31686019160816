//! From the files that people have to a data set, a book or a mandate.
//!
//! Each table is classified (`shape`), its cells are gathered by date (`panel`, `covariance`), and each rebalance
//! date is then assembled and written, so that memory does not grow with the number of dates.

pub(crate) mod accounts;
mod assemble;
mod benchmark;
pub(crate) mod book;
mod covariance;
mod cross_section;
mod date_risk;
mod dividends;
mod feeds;
mod findings;
mod formats;
mod latest;
mod look_ahead;
pub(crate) mod mandate_file;
pub(crate) mod memory;
mod misspelling;
pub(crate) mod options;
mod orlib;
mod panel;
mod schedule;
mod screening;
mod series;
mod shape;
mod sources;
mod spells;
mod splits;
mod volume;
mod wide;

use std::path::{Path, PathBuf};

use serde_json::json;

pub use self::book::{BookOptions, PriceSource, read_book};
pub use self::findings::Findings;
pub use self::options::{Benchmark, ImportOptions, Rebalance, ReturnTiming, ReturnUnit};
use crate::error::{Error, Result, bail};
use crate::store::dataset;
pub use crate::tabular::Dialect;
pub use crate::tabular::dates::DateOrder;
pub use crate::tabular::numbers::Decimal;
use crate::tabular::table::Table;

/// Reads files, or folders of them, and writes a data set to `out`, whole or not at all.
pub fn import(paths: &[PathBuf], out: &Path, options: &ImportOptions) -> Result<Findings> {
    if paths.is_empty() {
        bail!("there is nothing to import; name a file or a folder");
    }
    import_with(paths, Vec::new(), out, options)
}

/// The same with further `tables` that are open already.
pub(crate) fn import_with(
    paths: &[PathBuf],
    tables: Vec<Table>,
    out: &Path,
    options: &ImportOptions,
) -> Result<Findings> {
    let mut options = options.clone();
    options.dialect.layout.drop.0.append(&mut options.drop);
    let options = &options;
    let draft = dataset::draft(out, options.overwrite)?;
    let mut findings = Findings::default();
    let files = sources::list(paths, out, &mut findings)?;
    let (panel, risk) = sources::read(&files, tables, options, &mut findings)?;
    assemble::write(&panel, &risk, draft.path(), options, &mut findings)?;
    findings.close();
    let record = json!({ "format_version": 1, "notes": findings.notes, "warnings": findings.warnings });
    std::fs::write(draft.path().join("import.json"), format!("{record:#}\n"))
        .map_err(|cause| Error::unwritable(out, cause))?;
    draft.replace(&dataset::own_files())?;
    Ok(findings)
}
