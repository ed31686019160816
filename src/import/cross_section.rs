//! One rebalance date's universe and columns, from the values known by that date.

use std::collections::{BTreeMap, BTreeSet};

use ndarray::{Array2, ArrayView1};

use super::benchmark::{Index, Weigher};
use super::findings::Findings;
use super::latest::Latest;
use super::options::ImportOptions;
use super::panel::{EXPOSURE, Panel};
use super::schedule::Schedule;
use super::screening::require_fractions;
use super::series::{Basis, Series};
use crate::error::{Result, bail};
use crate::model::Date;
use crate::model::calendar::periods_per_year;
use crate::model::market::{BENCHMARK_ONLY, Column, HALTED, check_column};
use crate::numeric::kernels::dot;
use crate::numeric::stats::{mean, ranks};

pub(super) struct CrossSection {
    pub date: Date,
    /// Sorted identifiers, and each one's number in the panel.
    pub assets: Vec<String>,
    pub numbers: Vec<u32>,
    pub columns: BTreeMap<String, Column>,
}

impl CrossSection {
    pub fn numbers_of(&self, name: &str) -> Option<&[f64]> {
        match self.columns.get(name)? {
            Column::Numbers(values) => Some(values),
            Column::Text(_) => None,
        }
    }

    fn set(&mut self, name: &str, values: impl IntoIterator<Item = f64>) {
        self.columns.insert(name.into(), Column::Numbers(values.into_iter().collect()));
    }
}

/// Builds the dates in order.
pub(super) struct Sections<'a> {
    panel: &'a Panel,
    series: Option<&'a Series>,
    schedule: &'a Schedule,
    index: Index,
    /// Whether beta and size are derived where the files lack them.
    deriving: bool,
    options: &'a ImportOptions,
    latest: Latest<'a>,
    /// The series, if a date without a quote in it means a halt rather than an asset that the tables do not list.
    halts: Option<&'a Series>,
    /// Whether any asset is halted on any date, so that all dates need the column.
    has_halts: bool,
    previous: Vec<u32>,
}

impl<'a> Sections<'a> {
    pub fn new(
        panel: &'a Panel,
        series: Option<&'a Series>,
        schedule: &'a Schedule,
        index: Index,
        deriving: bool,
        options: &'a ImportOptions,
    ) -> Result<Self> {
        let is_finer = |series: &Series| series.per_year > 1.5 * periods_per_year(&schedule.dates).unwrap_or(0.0);
        let halts = series.filter(|series| schedule.from_history || series.basis == Basis::Prices || is_finer(series));
        let halts_somebody = |series: &Series| {
            let assets = 1..panel.assets.names.len() as u32;
            let may_be_listed =
                |asset, date| !schedule.from_history || series.is_live(asset, date) || series.is_in_a_gap(asset, date);
            let is_halted = |asset, date| series.is_halted(asset, date) && may_be_listed(asset, date);
            schedule.dates.iter().any(|&date| assets.clone().any(|asset| is_halted(asset, date)))
        };
        let (latest, has_halts) = (Latest::new(panel)?, halts.is_some_and(halts_somebody));
        Ok(Self { panel, series, schedule, index, deriving, options, latest, halts, has_halts, previous: Vec::new() })
    }

    fn example(&self, asset: u32, date: Date) -> String {
        format!("{} on {date}", &self.panel.assets.names[asset as usize])
    }

    fn universe(&self, date: Date, findings: &mut Findings) -> Vec<u32> {
        let panel = self.panel;
        let mut members: BTreeSet<u32> = match self.series.filter(|_| self.schedule.from_history) {
            Some(series) => self.quoted_members(series, date, findings),
            None => self.latest.listed_on(date).into_iter().collect(),
        };
        if members.is_empty() && !self.schedule.from_history {
            members = (0..panel.fields.len()).flat_map(|field| self.latest.listed(field).into_keys()).collect();
        }
        members.retain(|&asset| {
            let is_member = panel.spells.is_member(&panel.assets.names[asset as usize], date);
            if !is_member && self.index != Index::Series(asset) {
                findings.count("asset-date(s) lie outside the spells of membership, and are left out", || {
                    self.example(asset, date)
                });
            }
            is_member
        });
        // Whoever holds a halted asset cannot sell it, so it stays until it reopens.
        if let Some(series) = self.halts {
            members.extend(self.previous.iter().filter(|&&asset| series.is_in_a_gap(asset, date)));
            let has_ended = |&&asset: &&u32| !members.contains(&asset) && series.next_quote(asset, date).is_none();
            for &asset in self.previous.iter().filter(has_ended).filter(|&&asset| series.is_halted(asset, date)) {
                let event = "asset(s) are never quoted again, and are sold at their last price, which understates the \
                             loss on a failed firm";
                findings.count(event, || self.example(asset, date));
            }
        }
        if let Index::Series(asset) = self.index {
            members.insert(asset);
        }
        let mut members: Vec<u32> = members.into_iter().collect();
        members.sort_by_key(|&asset| &panel.assets.names[asset as usize]);
        members
    }

    /// The assets that have quotes around `date`, and a row in the index if there is one.
    fn quoted_members(&self, series: &Series, date: Date, findings: &mut Findings) -> BTreeSet<u32> {
        let assets = 1..self.panel.assets.names.len() as u32;
        let mut members: BTreeSet<u32> =
            assets.filter(|&asset| series.is_live(asset, date) || series.is_in_a_gap(asset, date)).collect();
        // A price file often has the index's later members too, and holding them early would look ahead.
        if let Index::Weights(field) = self.index {
            let listed = self.latest.listed(field);
            let was_away =
                |asset: u32| self.previous.contains(&asset) && series.is_halted(asset, self.latest.since(field));
            members.retain(|&asset| {
                let stays = listed.is_empty() || listed.contains_key(&asset) || was_away(asset);
                if !stays && series.is_live(asset, date) {
                    let event =
                        "asset-date(s) have a price but no row in the index, and are left out; a weight of 0 keeps one";
                    findings.count(event, || self.example(asset, date));
                }
                stays
            });
        }
        members
    }

    pub fn build(&mut self, place: usize, findings: &mut Findings) -> Result<CrossSection> {
        let (panel, date) = (self.panel, self.schedule.dates[place]);
        self.latest.advance(date)?;
        let numbers = self.universe(date, findings);
        if numbers.is_empty() {
            bail!("{date}: no asset has data on this date; check that the files' dates match");
        }
        self.previous.clone_from(&numbers);
        let assets = numbers.iter().map(|&asset| panel.assets.names[asset as usize].to_owned()).collect();
        let mut section = CrossSection { date, assets, numbers, columns: BTreeMap::new() };
        self.add_fields(&mut section);
        let weigher = Weigher { panel, latest: &self.latest, series: self.series, date, members: &section.numbers };
        if let Some(weights) = weigher.weights(self.index, self.options, findings)? {
            section.set("benchmark_weight", weights);
        }
        let halted = self.add_flags(&mut section, findings);
        self.add_forward_returns(&mut section, self.schedule.dates.get(place + 1).copied(), findings)?;
        self.fill_gaps(&mut section, &halted, findings);
        if let Some(series) = self.series.filter(|_| self.deriving) {
            self.derive(&mut section, series);
        }
        for (name, column) in section.columns.iter().filter(|(name, _)| !name.starts_with(EXPOSURE)) {
            let source = panel.field(name).map_or("", |field| &panel.fields[field].source);
            check_column(&section.assets, name, column).map_err(|error| error.at(format_args!("{source}: {date}")))?;
        }
        Ok(section)
    }

    fn add_fields(&self, section: &mut CrossSection) {
        let is_plain =
            |name: &str| !["return", "forward_return", "benchmark_weight", super::volume::SHARE_VOLUME].contains(&name);
        for (field, known) in self.panel.fields.iter().enumerate().filter(|(_, known)| is_plain(&known.name)) {
            let values = section.numbers.iter().map(|&asset| self.latest.value(field, asset));
            let label = |value: f64| self.panel.labels.names[value as usize].to_owned();
            let column =
                if known.text { Column::Text(values.map(label).collect()) } else { Column::Numbers(values.collect()) };
            section.columns.insert(known.name.clone(), column);
        }
        // Orders are priced at the plain close where there is one.
        if let Some(Column::Numbers(adjusted)) = section.columns.remove("adjusted_price") {
            let plain = section.numbers_of("price").map_or(adjusted.clone(), <[f64]>::to_vec);
            section.set(
                "price",
                plain.iter().zip(adjusted).map(|(&plain, other)| if plain.is_nan() { other } else { plain }),
            );
        }
    }

    /// Marks what cannot be traded, and gives those marks.
    fn add_flags(&self, section: &mut CrossSection, findings: &mut Findings) -> Vec<bool> {
        let (date, numbers) = (section.date, section.numbers.clone());
        let is_series = |asset: u32| self.index == Index::Series(asset);
        if let Index::Series(_) = self.index {
            section.set(BENCHMARK_ONLY, numbers.iter().map(|&asset| f64::from(is_series(asset))));
        }
        let is_halted =
            |asset: u32| !is_series(asset) && self.halts.is_some_and(|series| series.is_halted(asset, date));
        if self.has_halts {
            section.set(HALTED, numbers.iter().map(|&asset| f64::from(is_halted(asset))));
            for &asset in numbers.iter().filter(|&&asset| is_halted(asset)) {
                let event = "asset-date(s) have no quote, so the asset cannot be traded and its holder gets the move \
                             across the gap";
                findings.count(event, || self.example(asset, date));
            }
        }
        numbers.iter().map(|&asset| is_series(asset) || is_halted(asset)).collect()
    }

    fn add_forward_returns(
        &self,
        section: &mut CrossSection,
        next: Option<Date>,
        findings: &mut Findings,
    ) -> Result<()> {
        let date = section.date;
        let given = self.panel.field("forward_return").filter(|_| !self.schedule.from_history);
        let from_series = |asset: u32| {
            let (series, next) = self.series.zip(next)?;
            // Nothing is realised while an asset stays halted.
            series.between(asset, date, next).or(series.is_in_a_gap(asset, next).then_some(0.0))
        };
        let forward_return = |&asset: &u32| match given {
            Some(field) if self.latest.since(field) == date => self.latest.value(field, asset),
            Some(_) => f64::NAN,
            None => from_series(asset).unwrap_or(f64::NAN),
        };
        if given.is_none() && self.series.is_none() {
            return Ok(());
        }
        let mut returns: Vec<f64> = section.numbers.iter().map(forward_return).collect();
        let source = given.map_or("the history", |field| &self.panel.fields[field].source);
        if let Some(field) = given {
            // One date's returns share the market's move, so only a very large typical size says anything.
            require_fractions(&self.panel.fields[field], &returns, 1.0)?;
        }
        if let Some(i) = returns.iter().position(|&r| r < -1.0) {
            bail!(
                "{source}: {date}: asset {} has a forward return of {}, a loss of more than everything; correct it",
                section.assets[i],
                returns[i]
            );
        }
        match (returns.iter().all(|r| r.is_nan()), next) {
            (true, None) => {}
            (true, Some(next)) => {
                bail!(
                    "{source}: no asset has a return from {date} to {next}; add the returns, or take the later dates out"
                )
            }
            (false, _) => {
                for (r, &asset) in returns.iter_mut().zip(&section.numbers).filter(|(r, _)| r.is_nan()) {
                    *r = 0.0;
                    findings.count("asset-date(s) have no return to the next date, and get 0", || {
                        self.example(asset, date)
                    });
                }
            }
        }
        section.set("forward_return", returns);
        Ok(())
    }

    /// What an asset that is `frozen` lacks changes no decision, so it draws no warning.
    fn fill_gaps(&self, section: &mut CrossSection, frozen: &[bool], findings: &mut Findings) {
        let (date, numbers) = (section.date, &section.numbers);
        section.columns.entry("alpha".into()).or_insert_with(|| Column::Numbers(vec![0.0; numbers.len()]));
        for (name, column) in section.columns.iter_mut().filter(|(name, _)| *name != "forward_return") {
            for (i, &asset) in numbers.iter().enumerate() {
                let is_series = self.index == Index::Series(asset);
                let event = match column {
                    Column::Numbers(values) if values[i].is_nan() && (name == "alpha" || is_series) => {
                        values[i] = if name == "beta" { 1.0 } else { 0.0 };
                        "asset-date(s) have no alpha, and get 0"
                    }
                    Column::Text(labels) if labels[i].is_empty() && (name == "sector" || is_series) => {
                        labels[i] = if is_series { "(benchmark)" } else { "Unknown" }.into();
                        "asset-date(s) have no sector, and get `Unknown`"
                    }
                    _ => continue,
                };
                if !frozen[i] {
                    findings.count(event, || self.example(asset, date));
                }
            }
        }
    }

    /// Beta against the benchmark, and size from market caps or else from the index's weights.
    fn derive(&self, section: &mut CrossSection, series: &Series) {
        let weights = section.numbers_of("benchmark_weight").map(<[f64]>::to_vec);
        let by_weight = weights.as_deref().filter(|_| self.index.field().is_some());
        if let Some(quintiles) = section.numbers_of("market_cap").or(by_weight).map(size_quintiles) {
            section.columns.entry("size_quintile".into()).or_insert(Column::Numbers(quintiles));
        }
        if let Some(weights) = weights {
            let rows = self.options.estimate.unwrap_or_default().rows(&series.dates[..series.rows_until(section.date)]);
            let returns = series.window(&section.numbers, section.date, rows).1;
            section.columns.entry("beta".into()).or_insert_with(|| Column::Numbers(betas(&returns, &weights)));
        }
    }
}

/// Each column's slope on the return of `weights`; 1 where an asset has too few returns.
fn betas(returns: &Array2<f64>, weights: &[f64]) -> Vec<f64> {
    let index_return = |row: ArrayView1<f64>| {
        let known = row.iter().zip(weights).filter(|(r, _)| !r.is_nan());
        known.clone().map(|(r, w)| r * w).sum::<f64>() / known.map(|(_, w)| w).sum::<f64>()
    };
    let index: Vec<f64> = returns.rows().into_iter().map(index_return).collect();
    let fewest = (returns.nrows() / 2).clamp(3, 20);
    let beta = |column: ArrayView1<f64>| {
        let (own, index): (Vec<f64>, Vec<f64>) =
            column.iter().zip(&index).filter(|(r, m)| !r.is_nan() && !m.is_nan()).unzip();
        let centre = mean(&index);
        let index: Vec<f64> = index.iter().map(|m| m - centre).collect();
        let slope = dot(&own, &index) / dot(&index, &index);
        if slope.is_finite() && own.len() >= fewest { slope } else { 1.0 }
    };
    returns.columns().into_iter().map(beta).collect()
}

/// 1 for the largest fifth, 5 for the smallest.
fn size_quintiles(sizes: &[f64]) -> Vec<f64> {
    let descending: Vec<f64> = sizes.iter().map(|size| if size.is_nan() { 0.0 } else { -size }).collect();
    ranks(&descending).iter().map(|rank| 1.0 + (5.0 * (rank - 1.0) / sizes.len() as f64).floor()).collect()
}
