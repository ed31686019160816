//! Tables that a program holds. A history of prices or returns goes through the same code as a file of them.

use std::sync::Arc;

use arrow_array::{Array, Date32Array};
use chrono::Days;
use ndarray::Axis;

use super::findings::Findings;
use super::options::ImportOptions;
use super::series::Series;
use super::{screening, sources};
use crate::error::{Error, Result, bail, unknown};
use crate::model::Date;
use crate::model::calendar::{DAYS_A_YEAR, is_weekend};
use crate::model::history::{MOST_RETURNS, ReturnTable};
use crate::model::market::HALTED;
use crate::model::risk::MOST_DENSE_ASSETS;
use crate::note::{Note, NoteKind};
use crate::store::arrays::{self, Kind, cells_of};
use crate::store::dataset::{Dataset, TABLES};
use crate::store::frame::{Cells, Frame};
use crate::store::source::{Batch, Source};
use crate::tabular::table::Table;

/// Where no table has a date, the one date is this.
const NO_DATE: Date = Date::from_ymd_opt(2000, 1, 3).expect("a real day");
/// So many returns a year are on business days.
const BUSINESS_DAYS: std::ops::Range<f64> = 200.0..300.0;
/// A stated frequency may differ from that of the dates by this factor, as 260 or 365 does from 252.
const FREQUENCY_TOLERANCE: f64 = 1.5;
/// The names that a history can be given under, each of which says what a wide one holds.
const HISTORIES: [(&str, &str); 2] = [("returns", "return"), ("prices", "price")];

/// Tables by their names: those of a data set, or `prices` in place of `returns`.
pub(crate) type Tables = Vec<(String, Batch)>;

/// What the caller says about its tables.
#[derive(Debug, Clone, Default)]
pub(crate) struct Reading {
    pub options: ImportOptions,
    /// The frequency of a history without dates.
    pub returns_per_year: Option<f64>,
}

/// A data set, and what reading its tables found.
pub(crate) struct Loaded {
    pub data: Dataset,
    pub notes: Vec<Note>,
    /// The assets that the history has returns of, in its order, and its rows a year.
    pub history_assets: Vec<String>,
    pub returns_per_year: Option<f64>,
}

/// Rejects a table by its shape, before anything of that size is made.
pub(crate) fn require_room(name: &str, rows: usize, columns: usize) -> Result<()> {
    if name.ends_with("covariance") && rows > MOST_DENSE_ASSETS {
        bail!("{name}: a full covariance of {rows} rows is above the limit of {MOST_DENSE_ASSETS}; use a factor model");
    }
    if rows.saturating_mul(columns) > MOST_RETURNS {
        bail!("{name}: {rows} × {columns} cells are above the limit of {MOST_RETURNS}; keep fewer dates or assets");
    }
    Ok(())
}

fn rows_of(columns: &Batch) -> usize {
    columns.first().map_or(0, |(_, cells)| cells.len())
}

fn column<'a>(columns: &'a Batch, name: &str) -> Option<&'a dyn Array> {
    columns.iter().find(|(own, _)| own == name).map(|(_, cells)| cells.as_ref())
}

/// The dates of `rows` returns, the last of which is `end`.
fn calendar(rows: usize, per_year: f64, end: Date) -> Vec<Date> {
    let mut dates: Vec<Date> = match BUSINESS_DAYS.contains(&per_year) {
        true => end.iter_days().rev().filter(|&day| !is_weekend(day)).take(rows).collect(),
        false => (0..rows)
            .map_while(|back| end.checked_sub_days(Days::new((back as f64 * DAYS_A_YEAR / per_year).round() as u64)))
            .collect(),
    };
    dates.reverse();
    dates
}

/// A history as a table of the importer's. Rows without dates get some that end on `end`.
pub(crate) fn history_table(name: &str, mut columns: Batch, reading: &Reading, end: Option<Date>) -> Result<Table> {
    /// 200001 is a month, and a smaller number only counts rows.
    const LEAST_PACKED_DATE: f64 = 100_000.0;
    let is_date = |header: &str| header.eq_ignore_ascii_case("date");
    let has_dates = columns.iter().any(|(header, cells)| match Kind::of(cells.data_type()) {
        Some(Kind::Number) if is_date(header) && reading.returns_per_year.is_none() => {
            arrays::numbers(cells).is_ok_and(|numbers| numbers.iter().all(|&number| number >= LEAST_PACKED_DATE))
        }
        kind => {
            kind == Some(Kind::Date)
                || (kind == Some(Kind::Text) && (is_date(header) || reading.returns_per_year.is_none()))
        }
    });
    if !has_dates {
        let Some(per_year) = reading.returns_per_year.filter(|per_year| (0.1..=366.0).contains(per_year)) else {
            bail!("{name} has no dates, so its frequency is unknown; index it by date, or give returns_per_year");
        };
        let dates = calendar(rows_of(&columns), per_year, end.unwrap_or(NO_DATE));
        if dates.len() < rows_of(&columns) {
            bail!("{name} has more rows than a calendar holds at {per_year} a year; check returns_per_year");
        }
        columns.retain(|(header, _)| !is_date(header));
        let days = Date32Array::from_iter_values(dates.iter().map(|date| date.to_epoch_days()));
        columns.insert(0, ("date".into(), Arc::new(days)));
    }
    Table::in_memory(name, columns, &reading.options.dialect)
}

/// The options with which a wide table of this name is read as what the name says.
pub(crate) fn options_for(name: &str, options: &ImportOptions) -> Result<ImportOptions> {
    let mut options = options.clone();
    if let Some((_, role)) = HISTORIES.iter().find(|(known, _)| *known == name) {
        options.name_wide_table(role, name)?;
    }
    Ok(options)
}

/// A history of returns with the names of its columns.
struct Past {
    series: Series,
    names: Vec<String>,
}

impl Past {
    fn read(
        name: &str,
        columns: Batch,
        reading: &Reading,
        until: Option<Date>,
        findings: &mut Findings,
    ) -> Result<Self> {
        let options = ImportOptions { until, ..options_for(name, &reading.options)? };
        let table = history_table(name, columns, reading, until)?;
        let (panel, _) = sources::read(&[], vec![table], &options, findings)?;
        let Some(series) = Series::new(&panel, None, &options, findings)? else {
            bail!("{name}: it has no {name} on two dates or more; give a row per date and a column per asset");
        };
        let is_contradicted = |stated: &f64| (stated / series.per_year).ln().abs() > FREQUENCY_TOLERANCE.ln();
        if let Some(stated) = reading.returns_per_year.filter(is_contradicted) {
            bail!("{name}: returns_per_year is {stated}, but its dates give {:.0}; leave it out", series.per_year);
        }
        Ok(Self { series, names: panel.assets.names.iter().map(String::from).collect() })
    }

    fn last_date(&self) -> Date {
        self.series.dates[self.series.dates.len() - 1]
    }

    /// The assets that have any return.
    fn assets(&self) -> Vec<String> {
        let has_returns = |&asset: &usize| self.series.returns.column(asset).iter().any(|r| !r.is_nan());
        (1..self.names.len()).filter(has_returns).map(|asset| self.names[asset].clone()).collect()
    }

    /// As `returns.parquet` would hold it, without the dates that have no return.
    fn table(&self) -> ReturnTable {
        let returns = &self.series.returns;
        let rows: Vec<usize> =
            (0..returns.nrows()).filter(|&row| returns.row(row).iter().any(|r| !r.is_nan())).collect();
        ReturnTable {
            dates: rows.iter().map(|&row| self.series.dates[row]).collect(),
            columns: self.names.iter().cloned().zip(0..).collect(),
            values: returns.select(Axis(0), &rows),
        }
    }

    /// One date's `assets`, as an import would make them: without those whose quotes have ended, and with those marked
    /// that have none on the day. A member of the benchmark stays, since its risk counts, but cannot be traded.
    fn quoted(&self, name: &str, assets: Batch, findings: &mut Findings) -> Result<Batch> {
        let Some(labels) = column(&assets, "asset").map(arrays::text).transpose()? else { return Ok(assets) };
        let numbers: std::collections::BTreeMap<&str, u32> = self.names.iter().map(String::as_str).zip(0..).collect();
        let weights = column(&assets, "benchmark_weight").and_then(|weights| arrays::numbers(weights).ok());
        let (series, date) = (&self.series, self.last_date());
        let (mut kept, mut halted) = (Vec::new(), Vec::new());
        for (row, label) in labels.iter().map(Option::unwrap_or_default).enumerate() {
            let last = numbers.get(label.trim()).and_then(|&asset| Some((asset, series.last_quote(asset, date)?)));
            let Some((asset, last)) = last else {
                bail!("{name}: asset `{label}` has none, so it has no risk; add them or drop the asset");
            };
            let example = || format!("{label}, last quoted on {last}");
            let is_member = weights.as_ref().is_some_and(|weights| weights[row] > 0.0);
            if !series.is_live(asset, date) && series.is_halted(asset, date) && !is_member {
                findings
                    .count("asset(s) are no longer quoted, so they are left out, and sold if they are held", example);
                continue;
            }
            if series.is_halted(asset, date) {
                findings.count("asset(s) have no quote on the date, and cannot be traded", example);
            }
            kept.push(row);
            halted.push(series.is_halted(asset, date));
        }
        if kept.len() == labels.len() && !halted.contains(&true) {
            return Ok(assets);
        }
        let mut frame = Frame::default();
        for (header, cells) in &assets {
            frame.0.extend(cells_of(cells)?.map(|cells| (header.clone(), cells.rows(&kept))));
        }
        if halted.contains(&true) {
            let flags =
                frame.numbers(HALTED).into_iter().zip(halted).map(|(own, halted)| f64::from(halted || own == 1.0));
            let flags = Cells::numbers(flags);
            frame.0.retain(|(header, _)| header != HALTED);
            frame = frame.with(HALTED, flags);
        }
        Ok(frame.into_columns())
    }
}

/// Whether a history is `returns.parquet` to the letter, and so is read as that is.
fn is_stored_form(name: &str, columns: &Batch) -> bool {
    name == "returns" && ["date", "asset", "return"].iter().all(|header| column(columns, header).is_some())
}

fn take_history(tables: &mut Tables) -> Option<(String, Batch)> {
    let place = tables.iter().position(|(name, _)| HISTORIES.iter().any(|(known, _)| known == name))?;
    Some(tables.remove(place))
}

/// A data set of many dates.
pub(crate) fn dataset(mut tables: Tables, reading: &Reading) -> Result<Loaded> {
    let mut findings = Findings::default();
    let history = take_history(&mut tables);
    let past = match &history {
        Some((name, columns)) if !is_stored_form(name, columns) => {
            Some(Past::read(name, columns.clone(), reading, None, &mut findings)?)
        }
        _ => None,
    };
    assemble(tables, history, past, findings)
}

/// A data set of one date: `date`, or that of the tables, or else the last of the history.
pub(crate) fn one_date(mut tables: Tables, date: Option<Date>, reading: &Reading) -> Result<Loaded> {
    let mut findings = Findings::default();
    let history = take_history(&mut tables);
    let has_risk = tables.iter().any(|(name, _)| name != "assets");
    let date = date.map_or_else(|| latest_date(&tables), |date| Ok(Some(date)))?;
    let mut past = None;
    if let Some((name, columns)) =
        history.as_ref().filter(|(name, columns)| !has_risk || !is_stored_form(name, columns))
    {
        let own = past.insert(Past::read(name, columns.clone(), reading, date, &mut findings)?);
        if !has_risk {
            let assets = tables.pop().map_or_else(|| without_alpha(own.assets()), |(_, assets)| assets);
            require_shared_labels(&assets, &own.names)?;
            tables.push(("assets".into(), own.quoted(name, assets, &mut findings)?));
        }
    }
    let date = match (date, &past) {
        (Some(date), _) => date,
        (None, Some(past)) => past.last_date(),
        (None, None) => latest_date(history.as_slice())?.unwrap_or(NO_DATE),
    };
    for (_, columns) in tables.iter_mut().filter(|(_, columns)| column(columns, "date").is_none()) {
        columns.push(("date".into(), Arc::new(Date32Array::from_value(date.to_epoch_days(), rows_of(columns)))));
    }
    assemble(tables, history, past, findings)
}

fn without_alpha(assets: Vec<String>) -> Batch {
    let zeros = Cells::Numbers(vec![0.0; assets.len()]);
    Frame::default().with("asset", Cells::text(assets)).with("alpha", zeros).into_columns()
}

fn require_shared_labels(assets: &Batch, others: &[String]) -> Result<()> {
    let Some(labels) = column(assets, "asset").map(arrays::text).transpose()? else { return Ok(()) };
    if labels.is_empty() || labels.iter().flatten().any(|label| others.iter().any(|other| other == label.trim())) {
        return Ok(());
    }
    bail!(
        "assets has labels such as `{}`, and the risk only others such as `{}`; index assets by the same labels, or put \
         those in a column `asset`",
        labels.value(0),
        others[others.len() - 1]
    )
}

/// The latest date of the first table that has any.
fn latest_date(tables: &[(String, Batch)]) -> Result<Option<Date>> {
    let Some((name, cells)) = tables.iter().find_map(|(name, columns)| Some((name, column(columns, "date")?))) else {
        return Ok(None);
    };
    let dates = arrays::dates(cells).map_err(|error| error.at(format_args!("{name}: column `date`")))?;
    Ok(dates.into_iter().flatten().max())
}

fn assemble(
    tables: Tables,
    history: Option<(String, Batch)>,
    past: Option<Past>,
    mut findings: Findings,
) -> Result<Loaded> {
    let stored_returns = history.as_ref().filter(|_| past.is_none()).and_then(|(_, columns)| column(columns, "return"));
    if let Some(returns) = stored_returns.and_then(|returns| arrays::numbers(returns).ok()) {
        screening::require_no_prices(&returns).map_err(|error: Error| error.at("returns"))?;
    }
    let source = |(name, columns): (String, Batch)| {
        let table = TABLES.into_iter().find(|table| *table == name).ok_or_else(|| unknown("table", &name, TABLES))?;
        Ok((table, Source::in_memory(table, columns)))
    };
    let all = tables.into_iter().chain(history.map(|(_, columns)| ("returns".into(), columns)));
    let data = Dataset::of_sources(
        "data in memory".into(),
        false,
        all.map(source).collect::<Result<_>>()?,
        Default::default(),
    )?;
    findings.close();
    Ok(Loaded {
        data: match &past {
            Some(past) => data.with_returns(past.table()),
            None => data,
        },
        notes: NoteKind::Suspect.notes(findings.warnings),
        history_assets: past.as_ref().map(Past::assets).unwrap_or_default(),
        returns_per_year: past.map(|past| past.series.per_year),
    })
}
