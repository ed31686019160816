//! The further risk models of a data set. Each is a data set of its own, in `models/NAME`.

use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use crate::backtest::source::MarketSource;
use crate::error::{Error, Result, bail, unknown};
use crate::model::measure::models::ModelSource;
use crate::model::risk::Risk;
use crate::model::universe::Universe;

pub(super) type Markets = Box<dyn MarketSource + Send + Sync>;

/// Each is opened when a limit first names it.
pub(super) struct StoredModels {
    folder: PathBuf,
    opened: BTreeMap<String, OnceLock<Result<Markets>>>,
    open: fn(&Path) -> Result<Markets>,
}

impl fmt::Debug for StoredModels {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "StoredModels({})", self.folder.display())
    }
}

impl StoredModels {
    /// None if the data set in this folder has none.
    pub fn find(data: &Path, open: fn(&Path) -> Result<Markets>) -> Option<Self> {
        let folder = data.join("models");
        let entries = std::fs::read_dir(&folder).ok()?.flatten();
        let names = entries
            .filter(|entry| entry.path().join("assets.parquet").exists())
            .flat_map(|entry| entry.file_name().into_string());
        let opened: BTreeMap<_, _> = names.map(|name| (name, OnceLock::new())).collect();
        (!opened.is_empty()).then_some(Self { folder, opened, open })
    }

    /// Each one's name and folder.
    pub fn folders(&self) -> impl Iterator<Item = (&str, PathBuf)> {
        self.opened.keys().map(|name| (name.as_str(), self.folder.join(name)))
    }
}

impl ModelSource for StoredModels {
    fn risk(&self, name: &str, universe: &Universe) -> Result<Risk> {
        let Some(slot) = self.opened.get(name) else {
            return Err(Error::file(&self.folder, unknown("model", name, self.opened.keys().map(String::as_str))));
        };
        let open = || crate::numeric::meter::chore(|| (self.open)(&self.folder.join(name)));
        let markets = slot.get_or_init(open).as_ref().map_err(Error::clone)?;
        let Some(&date) = markets.dates().iter().rfind(|&&date| date <= universe.date) else {
            bail!(
                "{}: the model begins on {}; start then with --from, or give it earlier dates",
                markets.label(),
                markets.dates()[0]
            );
        };
        let market = markets.day(date)?.market;
        let places = universe.places_among(market.assets(), &format!("the model of {date} in {}", markets.label()))?;
        market.risk().of_assets(&places, &universe.assets)
    }
}
