//! The files of an import: listed, classified and read.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::covariance::Covariances;
use super::feeds::Planner;
use super::findings::Findings;
use super::formats::{Reader, Survey};
use super::misspelling::count_twins;
use super::options::ImportOptions;
use super::orlib;
use super::panel::{EXPOSURE, Panel, pivot_columns};
use super::shape::{Shape, Shaped};
use crate::error::{Error, Result, bail, unknown};
use crate::store::files;
use crate::tabular::roles::normal;
use crate::tabular::table::Table;
use crate::tabular::{MOST_FILES, is_table_name};

const DEEPEST: usize = 6;

/// The files named, and the tables inside the folders named, each once.
pub(super) fn list(paths: &[PathBuf], out: &Path, findings: &mut Findings) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for path in paths {
        path.metadata().map_err(|cause| Error::unreadable(path, cause))?;
        collect(path, 0, out.canonicalize().ok().as_deref(), &mut files, findings)?;
    }
    let mut seen = BTreeSet::new();
    files.retain(|file| seen.insert(file.canonicalize().unwrap_or(file.clone())));
    if files.is_empty() && !paths.is_empty() {
        return Err(Error::file(&paths[0], "holds no CSV, TSV, xlsx or Parquet file; check the path"));
    }
    Ok(files)
}

fn collect(
    path: &Path,
    depth: usize,
    out: Option<&Path>,
    files: &mut Vec<PathBuf>,
    findings: &mut Findings,
) -> Result<()> {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    if depth > 0 && (name.starts_with(['.', '~', '_']) || (out.is_some() && path.canonicalize().ok().as_deref() == out))
    {
        return Ok(());
    }
    if files.len() >= MOST_FILES || depth > DEEPEST {
        return Err(Error::file(
            path,
            format_args!("more than {MOST_FILES} files or {DEEPEST} levels of folders; name the files to import"),
        ));
    }
    if path.is_dir() && !name.ends_with(".parquet") && !is_partitioned(path)? {
        return files::list(path)?.iter().try_for_each(|entry| collect(entry, depth + 1, out, files, findings));
    }
    match depth == 0 || path.is_dir() || is_table_name(path) {
        true => files.push(path.to_owned()),
        false => findings.note(format!("{}: passed over, as its name is not a table's", path.display())),
    }
    Ok(())
}

/// Whether a folder is one Parquet table, with a column's values in its folders' names, such as `asset=AAA`.
fn is_partitioned(folder: &Path) -> Result<bool> {
    let is_partition =
        |path: &PathBuf| path.is_dir() && path.file_name().is_some_and(|name| name.to_string_lossy().contains('='));
    let Some(mut part) = files::list(folder)?.into_iter().find(is_partition) else { return Ok(false) };
    for _ in 0..DEEPEST {
        let entries = files::list(&part)?;
        match entries.iter().find(|path| is_partition(path)) {
            Some(deeper) => part = deeper.clone(),
            None => return Ok(entries.iter().any(|path| path.extension().is_some_and(|kind| kind == "parquet"))),
        }
    }
    Ok(false)
}

/// Reads the files, and the tables that are `open` already.
pub(super) fn read(
    files: &[PathBuf],
    open: Vec<Table>,
    options: &ImportOptions,
    findings: &mut Findings,
) -> Result<(Panel, Covariances)> {
    let mut panel = Panel::default();
    let mut risk = Covariances::default();
    let mut tables = open.into_iter().map(|table| Shaped::new(table, options)).collect::<Result<Vec<_>>>()?;
    findings.notes.extend(tables.iter().flat_map(|shaped| shaped.table.notes.clone()));
    let mut headers: BTreeSet<String> = tables.iter().flat_map(|shaped| shaped.table.header.clone()).collect();
    let mut dated_files = Vec::new();
    let bar = (!files.is_empty()).then(|| crate::terminal::progress(files.len(), "files examined"));
    let examine = |path: &PathBuf| -> Result<Vec<Shaped>> {
        bar.iter().for_each(|bar| bar.inc(1));
        Table::open_chosen(path, &options.dialect)?.into_iter().map(|table| Shaped::new(table, options)).collect()
    };
    if let Some(path) = files.iter().find(|path| orlib::recognise(path)) {
        if files.len() > 1 {
            return Err(Error::file(path, "an OR-Library file is a whole data set; import it by itself"));
        }
        orlib::read(path, &mut panel, &mut risk, findings)?;
        return Ok((panel, risk));
    }
    for (path, found) in
        files.chunks(32).flat_map(|chunk| chunk.iter().zip(chunk.par_iter().map(examine).collect::<Vec<_>>()))
    {
        let found = found?;
        let alone = found.len() == 1;
        for shaped in found {
            findings.notes.extend(shaped.table.notes.iter().cloned());
            if matches!(shaped.shape, Shape::Long { .. } | Shape::Triples { .. })
                || options.dialect.columns.iter().any(|c| shaped.table.header.contains(&c.1))
            {
                headers.extend(shaped.table.header.iter().cloned());
            }
            match shaped.named_date.filter(|_| alone && shaped.is_covariance() && shaped.date_column.is_none()) {
                // Only the first is kept open, to tell assets from factors.
                Some(date) => dated_files.push((date, path.clone(), dated_files.is_empty().then_some(shaped))),
                None => tables.push(shaped),
            }
        }
    }
    if let Some((_, header)) =
        options.dialect.columns.iter().find(|(_, header)| headers.iter().all(|known| normal(known) != normal(header)))
    {
        return Err(unknown("column", header, headers.iter().map(String::as_str)).at("--column"));
    }
    let layout = &options.dialect.layout;
    let is_idle = |name: &&String| tables.iter().all(|shaped| shaped.table.filter.names().all(|own| own != *name));
    if let Some(name) = layout.keep.keys().chain(layout.skip.keys()).find(is_idle) {
        return Err(unknown("column", name, headers.iter().map(String::as_str)).at("--keep or --skip"));
    }
    let surveys = tables.iter().map(|shaped| Survey::new(shaped, &options.dialect)).collect::<Result<Vec<_>>>()?;
    let mut orders = surveys.iter().filter_map(|survey| survey.dates.order);
    let elsewhere = orders.next().filter(|&first| orders.all(|order| order == first));
    let reader = |shaped, survey| Reader::new(shaped, survey, &options.dialect, elsewhere);

    let first =
        tables.iter().find(|shaped| shaped.is_covariance()).or(dated_files.first().and_then(|file| file.2.as_ref()));
    let mut factors = first.map(|shaped| shaped.labels.clone()).unwrap_or_default();
    let names_them = |shaped: &Shaped| {
        matches!(shaped.shape, Shape::Long { .. }) && factors.iter().all(|label| shaped.table.header.contains(label))
    };
    risk.of_factors =
        first.is_some() && tables.iter().any(|shaped| names_them(shaped) || pivot_columns(&shaped.table).is_some());
    let mut per_date = Vec::new();
    if let (Some(first), Some(last)) = (dated_files.first(), dated_files.last()) {
        findings.note(format!(
            "{} … {}: {} covariances, dated by their names",
            first.1.display(),
            last.1.display(),
            dated_files.len()
        ));
    }
    for (date, path, _) in &dated_files {
        match risk.of_factors {
            true => per_date.extend(Table::open_chosen(path, &options.dialect)?),
            false => risk.add_file(*date, path.clone())?,
        }
    }
    for table in per_date {
        let shaped = Shaped::new(table, options)?;
        risk.add_table(
            &shaped,
            Reader::new(&shaped, &Survey::new(&shaped, &options.dialect)?, &options.dialect, elsewhere)?,
            findings,
        )?;
    }
    for (shaped, survey) in tables.iter().zip(&surveys).filter(|(shaped, _)| shaped.is_covariance()) {
        findings.note(format!(
            "{}: a covariance of {}",
            shaped.table.label,
            if risk.of_factors { "factors" } else { "assets" }
        ));
        risk.add_table(shaped, reader(shaped, survey)?, findings)?;
    }
    factors = if risk.of_factors { risk.labels().into_iter().collect() } else { BTreeSet::new() };
    for (shaped, survey) in tables.iter().zip(&surveys).filter(|(shaped, _)| !shaped.is_covariance()) {
        if let (Shape::Long { asset: Some(asset) }, Some(ends)) = (&shaped.shape, shaped.spell_columns()) {
            let has_repeats = panel.spells.read(&shaped.table, *asset, ends, &options.dialect, findings)?;
            if has_repeats {
                findings.note(format!(
                    "{}: some assets have several rows, so its other columns are not used",
                    shaped.table.label
                ));
                continue;
            }
        }
        let planner = Planner { panel: &mut panel, shaped, survey, options, findings };
        let header = &shaped.table.header;
        let others =
            |key| (0..header.len()).filter(|&column| Some(column) != key && !header[column].is_empty()).collect();
        let feeds = match shaped.shape {
            Shape::Wide { role } => planner.wide(role, others(shaped.date_column))?,
            Shape::Transposed { asset, role } => planner.wide(role, others(Some(asset)))?,
            Shape::Long { asset } => planner.long(asset, &factors)?,
            Shape::Triples { .. } | Shape::Square { .. } => continue,
        };
        panel.read(shaped, &feeds, reader(shaped, survey)?, findings)?;
    }
    if let Some(factor) = factors.iter().find(|factor| panel.field(&format!("{EXPOSURE}{factor}")).is_none()) {
        bail!("factor `{factor}` is in the covariance, but no table has exposures to it; add them");
    }
    if let Some(field) = panel
        .fields
        .iter()
        .find(|field| field.name.strip_prefix(EXPOSURE).is_some_and(|factor| !factors.contains(factor)))
    {
        bail!("{}: there is no factor covariance for `{}`; add it", field.source, &field.name[EXPOSURE.len()..]);
    }
    if panel.fields.iter().all(|field| field.dates.is_empty()) {
        bail!(
            "{}: the files hold no values for assets; add a table with prices, returns, alphas or weights",
            tables.first().map_or_else(|| files[0].display().to_string(), |shaped| shaped.table.label.clone())
        );
    }
    count_twins(panel.assets.names.iter(), findings);
    if let Some(field) = panel.field("sector") {
        let sectors = panel.fields[field].labels.iter().map(|&label| &panel.labels.names[label as usize]);
        count_twins(sectors, findings);
    }
    Ok((panel, risk))
}
