//! Signs that an import would show strategies the future.

use std::collections::BTreeMap;

use super::cross_section::CrossSection;
use super::findings::Findings;
use super::panel::{EXPOSURE, Panel, UNDATED};
use crate::error::{Result, bail};
use crate::model::future::FORWARD_DIVIDEND;
use crate::model::future::Foresight;
use crate::model::market::Column;
use crate::numeric::stats::{known, mean, rank_correlation};

/// Columns that say nothing about how an asset fared.
const TIMELESS: [&str; 2] = ["name", "lot_size"];

/// Names each table without dates whose values would serve many dates. Labels change seldom, so they get only a note.
pub(super) fn warn_of_undated(panel: &Panel, findings: &mut Findings) {
    let mut by_source: BTreeMap<&str, (Vec<&str>, bool)> = BTreeMap::new();
    for field in panel.fields.iter().filter(|field| field.dates.contains(&UNDATED)) {
        let name = if field.name.starts_with(EXPOSURE) { "exposures" } else { &field.name };
        let (names, has_numbers) = by_source.entry(&field.source).or_default();
        if !TIMELESS.contains(&name) && !names.contains(&name) {
            names.push(name);
            *has_numbers |= !field.text;
        }
    }
    for (source, (names, has_numbers)) in by_source.into_iter().filter(|(_, (names, _))| !names.is_empty()) {
        let text = format!(
            "{source}: `{}` has no dates, so it serves every date unchanged; if it is today's, the back-test looks ahead",
            names.join("`, `")
        );
        if has_numbers { findings.warn(text) } else { findings.note(text) }
    }
}

/// Compares each date's forward returns with what is said to be known on it.
#[derive(Default)]
pub(super) struct LookAhead {
    /// The previous date's assets with their weights and forward returns.
    previous: Vec<(String, f64, f64)>,
    with_next: Vec<f64>,
    with_previous: Vec<f64>,
    columns: BTreeMap<String, Foresight>,
}

impl LookAhead {
    pub fn see(&mut self, section: &CrossSection) {
        let Some(returns) = section.numbers_of("forward_return") else { return };
        for (name, column) in
            section.columns.iter().filter(|(name, _)| !["forward_return", FORWARD_DIVIDEND].contains(&name.as_str()))
        {
            if let (Column::Numbers(values), false) = (column, name.starts_with(EXPOSURE)) {
                self.columns.entry(name.clone()).or_default().see(values, returns);
            }
        }
        // Index weights drift with returns, so a true forward return tracks their next change, not their previous one.
        let Some(weights) = section.numbers_of("benchmark_weight") else { return };
        let both = || {
            self.previous.iter().filter_map(|(asset, weight, r)| {
                section.assets.binary_search(asset).ok().map(|i| (weights[i] / weight, *r, returns[i]))
            })
        };
        self.with_next.push(rank_correlation(both().map(|(change, earlier, _)| (change, earlier))));
        self.with_previous.push(rank_correlation(both().map(|(change, _, later)| (change, later))));
        self.previous = (0..weights.len()).map(|i| (section.assets[i].clone(), weights[i], returns[i])).collect();
    }

    pub fn report(&self, panel: &Panel, findings: &mut Findings) -> Result<()> {
        let (next, previous) = (mean(&known(&self.with_next)), mean(&known(&self.with_previous)));
        if previous > 0.3 && previous > next + 0.2 {
            findings.warn(format!(
                "the forward returns track the benchmark weights' previous changes (rank correlation {previous:.2}) \
                 rather than their next ({next:.2}), so they seem to end on their row's date and would flatter any \
                 back-test; pass --return-timing trailing"
            ));
        }
        for (name, correlation) in self.columns.iter().filter_map(|(name, seen)| Some((name, seen.beyond_belief()?))) {
            let Some(field) = panel.field(name).map(|field| &panel.fields[field]) else { continue };
            let fault = format!(
                "{}: `{name}` has a rank correlation of {correlation:.2} with the returns that follow, so it holds the future",
                field.source
            );
            // Perfect foresight is a test that researchers run on purpose, and prices are the returns' own source.
            match crate::tabular::roles::Role::of_field(name).is_some() {
                true => findings.warn(format!("{fault}, and a back-test on it is no evidence")),
                false => bail!("{fault}; leave it out with --drop {name}"),
            }
        }
        Ok(())
    }
}
