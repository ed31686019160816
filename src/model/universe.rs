//! The assets of one date.

use super::Date;
use crate::error::{Result, bail, unknown};

/// The assets that can be held on one date. Every per-asset vector is in this order.
#[derive(Debug)]
pub(crate) struct Universe {
    pub date: Date,
    pub assets: Vec<String>,
    /// The places in the order of the assets' names.
    by_name: Vec<usize>,
}

impl Universe {
    pub fn new(date: Date, assets: Vec<String>) -> Result<Self> {
        let mut by_name = Vec::from_iter(0..assets.len());
        by_name.sort_by_key(|&place| &assets[place]);
        if let Some(pair) = by_name.windows(2).find(|pair| assets[pair[0]] == assets[pair[1]]) {
            bail!("asset {} appears twice; keep one row per date and asset", assets[pair[0]]);
        }
        Ok(Self { date, assets, by_name })
    }

    pub fn place(&self, asset: &str) -> Option<usize> {
        let rank = self.by_name.binary_search_by(|&place| self.assets[place].as_str().cmp(asset));
        rank.ok().map(|rank| self.by_name[rank])
    }

    pub fn find(&self, asset: &str) -> Result<usize> {
        self.place(asset).ok_or_else(|| unknown("asset", asset, self.assets.iter().map(String::as_str)))
    }

    /// Each asset's place among `labels`, which errors call `what`.
    pub fn places_among(&self, labels: &[String], what: &str) -> Result<Vec<usize>> {
        let mut places = vec![None; self.assets.len()];
        for (place, label) in labels.iter().enumerate() {
            if self.place(label).is_some_and(|asset| places[asset].replace(place).is_some()) {
                bail!("{what} has asset {label} twice; keep one");
            }
        }
        match places.iter().position(Option::is_none) {
            Some(asset) => bail!("{what} lacks asset {}; add it, or take it out of the universe", self.assets[asset]),
            None => Ok(places.into_iter().flatten().collect()),
        }
    }
}
