//! What is known of each asset on a date: the values dated up to it, carried forward.

use std::collections::BTreeMap;

use super::panel::{Panel, Slice, UNDATED};
use crate::error::Result;
use crate::model::Date;
use crate::model::future::FORWARD_DIVIDEND;
use crate::tabular::roles::Role;

/// Fields that list a date's assets, so that one date's values replace the last one's together.
const LISTINGS: [&str; 3] = ["alpha", "benchmark_weight", "forward_return"];

/// Walks the dates in order.
pub(super) struct Latest<'a> {
    panel: &'a Panel,
    /// For each field and asset, the last value and its date.
    values: Vec<BTreeMap<u32, (f64, Date)>>,
    /// For each field, the last date on which it has any value.
    since: Vec<Date>,
    undated: Slice,
}

impl<'a> Latest<'a> {
    pub fn new(panel: &'a Panel) -> Result<Self> {
        let fields = panel.fields.len();
        Ok(Self {
            panel,
            values: vec![BTreeMap::new(); fields],
            since: vec![UNDATED; fields],
            undated: panel.slice(UNDATED)?,
        })
    }

    /// Takes in everything up to `date`.
    pub fn advance(&mut self, date: Date) -> Result<()> {
        let mut needed: BTreeMap<Date, Vec<usize>> = BTreeMap::new();
        for (field, known) in self.panel.fields.iter().enumerate().filter(|(_, known)| known.name != "return") {
            let fresh = known.dates.range(..=date).rev().take_while(|&&other| other > self.since[field]);
            fresh.for_each(|&other| needed.entry(other).or_default().push(field));
        }
        for (other, fields) in needed {
            let slice = self.panel.slice(other)?;
            for field in fields {
                let known = &self.panel.fields[field];
                // An empty cell keeps the last price, cap or sector. In a column of the user's own it may mean "none".
                let is_slow = known.text
                    || known.name == "lot_size"
                    || known.name.parse::<Role>().is_ok_and(|role| role <= Role::Shares);
                let skips_blanks = is_slow && !LISTINGS.contains(&known.name.as_str());
                let given = slice[field].iter().filter(|(_, value)| !(skips_blanks && value.is_nan()));
                self.values[field].extend(given.map(|(&asset, &value)| (asset, (value, other))));
                self.since[field] = other;
            }
        }
        Ok(())
    }

    /// The last date on which the field has any value; `UNDATED` before its first.
    pub fn since(&self, field: usize) -> Date {
        self.since[field]
    }

    /// An asset's last value with its date, however old.
    pub fn dated(&self, field: usize, asset: u32) -> Option<(f64, Date)> {
        let undated = || self.undated[field].get(&asset).map(|&value| (value, UNDATED));
        self.values[field].get(&asset).copied().filter(|(value, _)| !value.is_nan()).or_else(undated)
    }

    /// The value that holds for an asset now; NaN if there is none.
    pub fn value(&self, field: usize, asset: u32) -> f64 {
        let name = self.panel.fields[field].name.as_str();
        let is_listing = LISTINGS.contains(&name) || name == FORWARD_DIVIDEND;
        match self.dated(field, asset) {
            Some((value, date)) if !is_listing || date == self.since[field] => value,
            _ => self.undated[field].get(&asset).copied().unwrap_or(f64::NAN),
        }
    }

    /// The assets that have a row on the field's last date, with their values.
    pub fn listed(&self, field: usize) -> BTreeMap<u32, f64> {
        if self.since[field] == UNDATED {
            return self.undated[field].clone();
        }
        let current = self.values[field].iter().filter(|(_, (_, date))| *date == self.since[field]);
        current.map(|(&asset, &(value, _))| (asset, value)).collect()
    }

    /// The assets that the alphas, weights or forward returns of exactly this date list.
    pub fn listed_on(&self, date: Date) -> Vec<u32> {
        let fields = LISTINGS.iter().filter_map(|name| self.panel.field(name));
        fields.filter(|&field| self.since[field] == date).flat_map(|field| self.listed(field).into_keys()).collect()
    }
}
