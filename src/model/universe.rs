//! The assets of one date.

use std::collections::HashMap;

use super::Date;
use crate::error::{Result, bail, unknown};

/// The assets that can be held on one date. Every per-asset vector is in this order.
#[derive(Debug)]
pub(crate) struct Universe {
    pub date: Date,
    pub assets: Vec<String>,
    places: HashMap<String, usize>,
}

impl Universe {
    pub fn new(date: Date, assets: Vec<String>) -> Result<Self> {
        let mut places = HashMap::with_capacity(assets.len());
        for (place, asset) in assets.iter().enumerate() {
            if places.insert(asset.clone(), place).is_some() {
                bail!("asset {asset} appears twice; keep one row per date and asset");
            }
        }
        Ok(Self { date, assets, places })
    }

    pub fn place(&self, asset: &str) -> Option<usize> {
        self.places.get(asset).copied()
    }

    pub fn find(&self, asset: &str) -> Result<usize> {
        self.place(asset).ok_or_else(|| unknown("asset", asset, self.assets.iter().map(String::as_str)))
    }
}
