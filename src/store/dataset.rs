//! A folder of Parquet tables, handed out one date at a time.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use sha2::{Digest, Sha256};

use super::assets::{self, AssetRows};
use super::dated::DatedTable;
use super::exposures::ExposureTable;
use super::models::StoredModels;
use super::returns::LazyReturns;
use super::risk_tables::{self, TRIPLES};
use super::source::{Source, hex};
use crate::backtest::source::{Day, MarketSource};
use crate::error::{Error, Result, bail};
use crate::estimate::RiskEstimate;
use crate::model::Date;
use crate::model::calendar::{Span, periods_per_year};
use crate::model::history::{History, ReturnTable};
use crate::model::market::Market;
use crate::model::measure::models::ModelSource;
use crate::model::risk::{Form, Risk};
use crate::model::universe::Universe;

/// A folder with this file holds synthetic data, and results say so.
pub(super) const LABEL_FILE: &str = "SYNTHETIC.txt";

/// The tables that a data set may have.
pub(crate) const TABLES: [&str; 5] = ["assets", "covariance", "exposures", "factor_covariance", "returns"];

/// The bytes of ready-made markets that are kept when several jobs walk the same dates.
const SHARED_BUDGET: usize = 128 << 20;

macro_rules! sample {
    ($($table:literal),*) => { [$(($table, &include_bytes!(concat!("../../data/sample/", $table, ".parquet"))[..])),*] };
}

enum RiskTables {
    Dense(DatedTable),
    Factor { exposures: Box<ExposureTable>, covariance: Box<DatedTable> },
    Estimated,
}

/// A data set. Threads can share it.
pub struct Dataset {
    label: String,
    synthetic: bool,
    sources: Vec<(&'static str, Source)>,
    assets: DatedTable,
    risk: RiskTables,
    returns: Option<Arc<LazyReturns>>,
    models: Option<Arc<StoredModels>>,
    dates: Vec<Date>,
    hash: OnceLock<Result<String>>,
    kept: Vec<OnceLock<Day>>,
    room: AtomicUsize,
}

impl Dataset {
    /// Opens a folder of tables.
    pub fn open(folder: impl AsRef<Path>) -> Result<Self> {
        Self::load(Some(folder.as_ref()), Span::default())
    }

    /// The built-in synthetic sample.
    pub fn sample() -> Result<Self> {
        Self::load(None, Span::default())
    }

    /// Keeps only the dates in `span`. No folder means the sample.
    pub(crate) fn load(folder: Option<&Path>, span: Span) -> Result<Self> {
        let sources: Vec<(&str, Source)> = match folder {
            Some(folder) => find_tables(folder)?,
            None => sample!("assets", "exposures", "factor_covariance", "returns")
                .map(|(table, bytes)| (table, Source::of_bytes(&format!("sample/{table}.parquet"), bytes)))
                .into(),
        };
        let label = folder.map_or("the built-in synthetic sample".into(), |folder| folder.display().to_string());
        let is_synthetic = folder.is_none_or(|folder| folder.join(LABEL_FILE).is_file());
        let models = folder.and_then(|folder| StoredModels::find(folder, |own| Ok(Box::new(Self::open(own)?))));
        Ok(Self { models: models.map(Arc::new), ..Self::of_sources(label, is_synthetic, sources, span)? })
    }

    pub(crate) fn of_sources(
        label: String,
        synthetic: bool,
        sources: Vec<(&'static str, Source)>,
        span: Span,
    ) -> Result<Self> {
        let source = |table: &str| sources.iter().find(|(name, _)| *name == table).map(|(_, source)| source);
        let Some(assets) = source("assets") else {
            bail!(
                "{label}: there is no assets.parquet; give a data set's folder, or make one with `graspfolio import`"
            );
        };
        let assets = DatedTable::read(assets, assets::LAYOUT, span)?;
        let dates = assets.dates();
        if let (true, Some(first), Some(last)) = (dates.is_empty(), assets.calendar.first(), assets.calendar.last()) {
            bail!(
                "{label}: no date lies between --from and --to; its {} dates run from {first} to {last}",
                assets.calendar.len()
            );
        }
        // A fault on a late date should stop a run before it starts. A single date is read at once anyway.
        dates.iter().filter(|_| dates.len() > 1).try_for_each(|&date| AssetRows::read(&assets, date).map(drop))?;
        let risk = match (source("covariance"), source("exposures"), source("factor_covariance")) {
            (Some(table), None, None) => RiskTables::Dense(DatedTable::read(table, TRIPLES, span)?),
            (None, Some(exposures), Some(covariance)) => RiskTables::Factor {
                exposures: ExposureTable::read(exposures, span)?.into(),
                covariance: DatedTable::read(covariance, TRIPLES, span)?.into(),
            },
            (None, None, None) if source("returns").is_some() => RiskTables::Estimated,
            (None, None, None) => bail!(
                "{label}: there is no risk; add covariance.parquet, exposures.parquet with factor_covariance.parquet, \
                 or returns.parquet"
            ),
            (None, ..) => bail!(
                "{label}: a factor model needs both exposures.parquet and factor_covariance.parquet; add the other"
            ),
            (Some(_), ..) => bail!("{label}: there is both covariance.parquet and a factor model; keep one of them"),
        };
        Ok(Self {
            returns: source("returns").map(|source| Arc::new(LazyReturns::new(source.clone(), span))),
            models: None,
            synthetic,
            kept: dates.iter().map(|_| OnceLock::new()).collect(),
            room: AtomicUsize::new(0),
            hash: OnceLock::new(),
            label,
            sources,
            assets,
            risk,
            dates,
        })
    }

    /// The same with its returns read already.
    pub(crate) fn with_returns(self, table: ReturnTable) -> Self {
        Self { returns: Some(Arc::new(LazyReturns::ready(table))), ..self }
    }

    /// From now on markets are kept, within a fixed budget, for the next job that walks the same dates.
    pub(crate) fn shared(self) -> Self {
        Self { room: AtomicUsize::new(SHARED_BUDGET), ..self }
    }

    /// The rebalance dates, oldest first.
    pub fn dates(&self) -> &[Date] {
        &self.dates
    }

    pub(crate) fn last_date(&self) -> Date {
        self.dates[self.dates.len() - 1]
    }

    pub(super) fn asset_rows(&self, date: Date) -> Result<AssetRows> {
        AssetRows::read(&self.assets, date)
    }

    /// What is known on one of the dates.
    pub fn market(&self, date: Date) -> Result<Arc<Market>> {
        Ok(self.day(date)?.market)
    }

    /// Periods a year, from the spacing of the dates; none if there is only one.
    pub fn periods_per_year(&self) -> Option<f64> {
        periods_per_year(&self.assets.calendar.iter().copied().collect::<Vec<_>>())
    }

    pub(crate) fn day(&self, date: Date) -> Result<Day> {
        let Ok(index) = self.dates.binary_search(&date) else {
            let near = self.assets.calendar.iter().min_by_key(|&&other| (other - date).abs());
            bail!("{}: there is no date {date}; the nearest is {}", self.label, near.unwrap_or(&date));
        };
        if let Some(day) = self.kept[index].get() {
            return Ok(day.clone());
        }
        let day = self.read_day(date)?;
        let (n, columns) = (day.market.assets().len(), day.market.columns.len());
        let per_asset = match &day.market.risk().form {
            Form::Dense(_) => n,
            // A sparse model is filled in only for the methods that ask, such as the QP.
            Form::Factor { named, model } => named.exposures.values().count() / n + model.width,
        };
        let bytes = 8 * n * (per_asset + 4 * columns + 16);
        if self.room.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |room| room.checked_sub(bytes)).is_ok() {
            let _ = self.kept[index].set(day.clone());
        }
        Ok(day)
    }

    fn read_day(&self, date: Date) -> Result<Day> {
        let mut rows = self.asset_rows(date)?;
        let universe = Arc::new(Universe::new(date, std::mem::take(&mut rows.assets))?);
        let history = self.returns.clone().map(|returns| History::new(returns, universe.clone()));
        let risk: Risk = match (&self.risk, &history) {
            (RiskTables::Dense(table), _) => risk_tables::dense(table, date, &universe.assets)?,
            (RiskTables::Factor { exposures, covariance }, _) => {
                risk_tables::factor((&self.assets, exposures, covariance), &universe, &rows.columns)?
            }
            (RiskTables::Estimated, Some(history)) => {
                history.dates()?;
                let estimate = RiskEstimate::default().from_history(history);
                estimate
                    .map_err(|error| Error::file(&Path::new(&self.label).join("returns.parquet"), error.at(date)))?
            }
            (RiskTables::Estimated, None) => bail!("{}: there is no risk", self.label),
        };
        let mut market = Market::of(universe, risk);
        (market.columns, market.history) = (rows.columns, history);
        market.models = self.models.clone().map(|models| models as Arc<dyn ModelSource>);
        Ok(Day {
            market: Arc::new(market),
            forward_returns: rows.forward_returns.map(Arc::from),
            forward_dividends: rows.forward_dividends.map(Arc::from),
        })
    }

    /// The folder as the user wrote it, or words for the sample.
    pub(crate) fn label(&self) -> &str {
        &self.label
    }

    pub(crate) fn is_synthetic(&self) -> bool {
        self.synthetic
    }

    pub(crate) fn estimates_risk(&self) -> bool {
        matches!(self.risk, RiskTables::Estimated)
    }

    pub(crate) fn has_column(&self, name: &str) -> bool {
        self.assets.field(name).is_some()
    }

    /// SHA-256 over the bytes of every table.
    pub(crate) fn hash(&self) -> Result<String> {
        let compute = || {
            let mut hash = Sha256::new();
            for (table, source) in &self.sources {
                hash.update(table);
                source.hash_into(&mut hash)?;
            }
            for (name, folder) in self.models.iter().flat_map(|models| models.folders()) {
                hash.update(name);
                find_tables(&folder)?.iter().try_for_each(|(_, source)| source.hash_into(&mut hash))?;
            }
            Ok(hex(hash))
        };
        self.hash.get_or_init(compute).clone()
    }

    /// The label, with a word for synthetic data that it does not already call so.
    pub(crate) fn title(&self) -> String {
        let suffix = if self.synthetic && !self.label.contains("synthetic") { " (synthetic)" } else { "" };
        format!("{}{suffix}", self.label)
    }

    /// Whether a numeric column is 0 for some asset on some date.
    pub(super) fn has_zero(&self, column: &str) -> Result<bool> {
        let Some(field) = self.assets.field(column).filter(|field| field.numeric) else { return Ok(false) };
        for &date in &self.dates {
            if self.assets.rows(date)?.iter().any(|row| row.number(field) == 0.0) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Every value that a column takes on the dates kept.
    pub(super) fn labels(&self, column: &str) -> Result<BTreeSet<String>> {
        let Some(field) = self.assets.field(column) else { return Ok(BTreeSet::new()) };
        let mut seen = BTreeSet::new();
        for &date in &self.dates {
            let rows = self.assets.rows(date)?;
            seen.extend(
                rows.iter()
                    .map(|row| if field.numeric { row.number(field).to_bits() } else { row.label(field) as u64 }),
            );
        }
        let label = |code| {
            if field.numeric { f64::from_bits(code).to_string() } else { self.assets.name(code as usize).into() }
        };
        Ok(seen.into_iter().map(label).collect())
    }
}

impl MarketSource for Dataset {
    fn dates(&self) -> &[Date] {
        &self.dates
    }

    fn day(&self, date: Date) -> Result<Day> {
        Self::day(self, date)
    }

    fn periods_per_year(&self) -> Option<f64> {
        Self::periods_per_year(self)
    }

    fn label(&self) -> &str {
        &self.label
    }
}

fn find_tables(folder: &Path) -> Result<Vec<(&'static str, Source)>> {
    if !folder.is_dir() {
        return Err(Error::file(
            folder,
            "there is no such folder; give a data set's folder, or make one with `graspfolio import`",
        ));
    }
    super::files::recover(folder)?;
    let sources = TABLES.map(|table| (table, Source::file(folder.join(format!("{table}.parquet")))));
    Ok(sources.into_iter().filter(|(_, source)| source.path.symlink_metadata().is_ok()).collect())
}

/// A draft of a new data set at `folder`. An existing data set there is replaced only with `overwrite`.
pub(crate) fn draft(folder: &Path, overwrite: bool) -> Result<super::files::Draft> {
    super::files::recover(folder)?;
    if folder.exists() && !folder.is_dir() {
        return Err(Error::file(folder, "is a file; --out takes a folder"));
    }
    if !overwrite && own_files().iter().any(|name| folder.join(name).exists()) {
        return Err(Error::file(
            folder,
            "already holds a data set; choose another --out, or pass --overwrite to replace it",
        ));
    }
    super::files::Draft::new(folder)
}

/// The files that belong to a data set, with `assets.parquet` last so that it marks a complete one.
pub(crate) fn own_files() -> Vec<String> {
    let tables = TABLES.iter().rev().map(|table| format!("{table}.parquet"));
    [LABEL_FILE.into(), "import.json".into()].into_iter().chain(tables).collect()
}
