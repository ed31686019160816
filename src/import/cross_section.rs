//! One rebalance date's universe and columns, from the values known by that date.

use std::collections::{BTreeMap, BTreeSet};

use super::panel::{EXPOSURE, Panel, Slice, UNDATED};
use super::schedule::Schedule;
use super::series::{Series, betas, require_fractions, size_quintiles};
use super::{Benchmark, Findings, ImportOptions};
use crate::error::{Result, bail};
use crate::model::Date;
use crate::model::market::{Column, check_column};
use crate::sheet::numbers::hundredth;

/// Weights whose sum is this near to 1, or to 100, are rescaled with a warning; further off is an error.
const COVERAGE: f64 = 0.1;

pub(super) struct CrossSection {
    pub date: Date,
    /// Sorted identifiers, and each one's number in the panel.
    pub assets: Vec<String>,
    pub numbers: Vec<u32>,
    pub columns: BTreeMap<String, Column>,
}

/// Walks the dates in order, keeping the latest values of each field.
pub(super) struct Sections<'a> {
    panel: &'a Panel,
    series: Option<&'a Series>,
    schedule: &'a Schedule,
    /// Whether beta and size are derived where the files lack them.
    deriving: bool,
    options: &'a ImportOptions,
    /// For each field, the date of its latest values.
    since: Vec<Date>,
    latest: Slice,
    undated: Slice,
}

impl<'a> Sections<'a> {
    pub fn new(
        panel: &'a Panel,
        series: Option<&'a Series>,
        schedule: &'a Schedule,
        deriving: bool,
        options: &'a ImportOptions,
        findings: &mut Findings,
    ) -> Result<Self> {
        let sized = panel.field("benchmark_weight").or(panel.field("market_cap")).map(|field| &panel.fields[field]);
        match (sized, options.benchmark) {
            (None, None) if deriving => bail!(
                "{}: there are no index weights or market caps; add them, or choose --benchmark equal or --benchmark \
                 none",
                panel.fields[0].source
            ),
            (None, None) => {
                findings.note("there are no benchmark weights, so there is no benchmark (--benchmark equal gives one)")
            }
            (Some(field), None) if field.dates.contains(&UNDATED) && schedule.dates.len() > 1 => {
                findings.warn(format!(
                    "{}: `{}` has no dates, so it serves every date unchanged; if it is today's, the back-test looks \
                     ahead",
                    field.source, field.name
                ))
            }
            _ => {}
        }
        if panel.field("alpha").is_none() {
            findings.note(
                "there is no alpha, so it is stored as 0; a script can compute one, as examples/momentum.rhai does",
            );
        }
        let (since, latest) = (vec![UNDATED; panel.fields.len()], vec![BTreeMap::new(); panel.fields.len()]);
        Ok(Self { panel, series, schedule, deriving, options, since, latest, undated: panel.slice(UNDATED)? })
    }

    /// Brings each field to its last date up to `date`. Labels and prices persist; other values are replaced together.
    fn advance(&mut self, date: Date) -> Result<()> {
        let mut needed: BTreeMap<Date, Vec<usize>> = BTreeMap::new();
        for (field, known) in self.panel.fields.iter().enumerate().filter(|(_, known)| known.name != "return") {
            let fresh = known.dates.range(..=date).rev().take_while(|&&other| other > self.since[field]);
            fresh
                .take(if known.name == "price" { 6 } else { 1 })
                .for_each(|&other| needed.entry(other).or_default().push(field));
        }
        for (other, fields) in needed {
            let mut slice = self.panel.slice(other)?;
            for field in fields {
                let values = std::mem::take(&mut slice[field]);
                match self.panel.fields[field].text || self.panel.fields[field].name == "price" {
                    true => self.latest[field].extend(values.into_iter().filter(|(_, value)| !value.is_nan())),
                    false => self.latest[field] = values,
                }
                self.since[field] = other;
            }
        }
        Ok(())
    }

    fn value(&self, field: usize, asset: u32) -> f64 {
        let known = |slice: &Slice| slice[field].get(&asset).copied().filter(|value| !value.is_nan());
        known(&self.latest).or(known(&self.undated)).unwrap_or(f64::NAN)
    }

    fn universe(&self, date: Date, findings: &mut Findings) -> Vec<u32> {
        let panel = self.panel;
        let listing = ["alpha", "benchmark_weight", "forward_return"].into_iter().filter_map(|name| panel.field(name));
        let mut members: BTreeSet<u32> = match self.series.filter(|_| self.schedule.from_history) {
            Some(series) => (1..panel.assets.names.len() as u32).filter(|&asset| series.is_live(asset, date)).collect(),
            None => listing
                .filter(|&field| self.since[field] == date)
                .flat_map(|field| self.latest[field].keys().copied())
                .collect(),
        };
        if members.is_empty() {
            let all = self.latest.iter().chain(&self.undated).filter(|_| !self.schedule.from_history);
            members = all.flat_map(|values| values.keys().copied()).collect();
        }
        // A price file often has the index's later members too, and holding them early would look ahead.
        let index =
            panel.field("benchmark_weight").filter(|_| self.schedule.from_history && self.options.benchmark.is_none());
        if let Some(listed) =
            index.map(|field| if self.since[field] == UNDATED { &self.undated[field] } else { &self.latest[field] })
        {
            for asset in members.clone().into_iter().filter(|asset| !listed.is_empty() && !listed.contains_key(asset)) {
                members.remove(&asset);
                let example = || format!("{} on {date}", panel.assets.names[asset as usize]);
                findings.count(
                    "asset-date(s) have a price but no row in the index, and are left out; a weight of 0 keeps one",
                    example,
                );
            }
        }
        let mut members: Vec<u32> = members.into_iter().collect();
        members.sort_by_key(|&asset| &panel.assets.names[asset as usize]);
        members
    }

    pub fn build(&mut self, index: usize, findings: &mut Findings) -> Result<CrossSection> {
        let (panel, date) = (self.panel, self.schedule.dates[index]);
        self.advance(date)?;
        let numbers = self.universe(date, findings);
        if numbers.is_empty() {
            bail!("{date}: no asset has data on this date; check that the files' dates match");
        }
        let assets = numbers.iter().map(|&asset| panel.assets.names[asset as usize].clone()).collect();
        let mut section = CrossSection { date, assets, numbers, columns: BTreeMap::new() };
        for (field, known) in panel
            .fields
            .iter()
            .enumerate()
            .filter(|(_, known)| !["return", "forward_return"].contains(&known.name.as_str()))
        {
            let values = section.numbers.iter().map(|&asset| self.value(field, asset));
            let label = |value: f64| panel.labels.names[value as usize].clone();
            section.columns.insert(
                known.name.clone(),
                if known.text { Column::Text(values.map(label).collect()) } else { Column::Numbers(values.collect()) },
            );
        }
        self.add_benchmark(&mut section, findings)?;
        self.add_forward_returns(&mut section, self.schedule.dates.get(index + 1).copied(), findings)?;
        self.fill_gaps(&mut section, findings);
        if let Some(series) = self.series.filter(|_| self.deriving) {
            self.derive(&mut section, series);
        }
        for (name, column) in section.columns.iter().filter(|(name, _)| !name.starts_with(EXPOSURE)) {
            let source = panel.field(name).map_or("", |field| &panel.fields[field].source);
            check_column(&section.assets, name, column).map_err(|error| error.at(format_args!("{source}: {date}")))?;
        }
        Ok(section)
    }

    fn add_benchmark(&self, section: &mut CrossSection, findings: &mut Findings) -> Result<()> {
        let (panel, date, count) = (self.panel, section.date, section.assets.len());
        section.columns.remove("benchmark_weight");
        let field = match (self.options.benchmark, panel.field("benchmark_weight").or(panel.field("market_cap"))) {
            (Some(Benchmark::Equal), _) => {
                section.columns.insert("benchmark_weight".into(), Column::Numbers(vec![1.0 / count as f64; count]));
                return Ok(());
            }
            (None, Some(field)) => field,
            _ => return Ok(()),
        };
        let (source, is_weight, since) =
            (&panel.fields[field].source, panel.fields[field].name == "benchmark_weight", self.since[field]);
        let given = if since == UNDATED { &self.undated[field] } else { &self.latest[field] };
        let listed: f64 = given.values().filter(|value| !value.is_nan()).sum();
        let in_per_cent = is_weight && (listed / 100.0 - 1.0).abs() <= COVERAGE;
        let sum = if in_per_cent { listed / 100.0 } else { listed };
        if sum <= 0.0 || (is_weight && (sum - 1.0).abs() > COVERAGE && !self.options.rescale_weights) {
            let remedy = if sum <= 0.0 {
                "give weights from the first date on, or a later start with --warm-up"
            } else {
                "add the missing assets, or pass --rescale-weights"
            };
            bail!("{source}: {date}: the benchmark's weights sum to {listed:.6}, neither 1 nor 100; {remedy}");
        }
        if is_weight && (sum - 1.0).abs() > 1e-6 {
            findings.count("date(s) have benchmark weights that do not sum to 1, and are rescaled", || {
                format!("{sum:.6} on {date}")
            });
        }
        let members: BTreeSet<u32> = section.numbers.iter().copied().collect();
        for (&asset, _) in given.iter().filter(|(asset, weight)| **weight > 0.0 && !members.contains(asset)) {
            let example = || format!("{} on {date}", panel.assets.names[asset as usize]);
            findings
                .count("member-date(s) of the benchmark have no price or return, so the rest are rescaled", example);
        }
        let mut weights = Vec::new();
        for (&asset, name) in section.numbers.iter().zip(&section.assets) {
            if given.get(&asset).is_some_and(|weight| weight.is_nan()) {
                findings.count("benchmark weight(s) or market cap(s) are empty, and count as 0", || {
                    format!("{name} on {date}")
                });
            }
            let weight = given.get(&asset).copied().filter(|weight| !weight.is_nan()).unwrap_or(0.0);
            let drift = self
                .series
                .filter(|_| since != UNDATED)
                .and_then(|series| series.between(asset, since, date))
                .unwrap_or(0.0);
            weights.push(if in_per_cent { hundredth(weight) } else { weight } * (1.0 + drift));
        }
        let total: f64 = weights.iter().sum();
        if total <= 0.0 {
            bail!(
                "{source}: {date}: no asset of the benchmark is in the other files; check that they use the same \
                 identifiers"
            );
        }
        if (total - 1.0).abs() > 1e-6 {
            weights.iter_mut().for_each(|weight| *weight /= total);
        }
        section.columns.insert("benchmark_weight".into(), Column::Numbers(weights));
        Ok(())
    }

    fn add_forward_returns(
        &self,
        section: &mut CrossSection,
        next: Option<Date>,
        findings: &mut Findings,
    ) -> Result<()> {
        let date = section.date;
        let given = self.panel.field("forward_return").filter(|_| !self.schedule.from_history);
        let mut returns: Vec<f64> = match (given, self.series) {
            (Some(field), _) => section
                .numbers
                .iter()
                .map(|&asset| if self.since[field] == date { self.value(field, asset) } else { f64::NAN })
                .collect(),
            (None, Some(series)) => section
                .numbers
                .iter()
                .map(|&asset| next.and_then(|next| series.between(asset, date, next)).unwrap_or(f64::NAN))
                .collect(),
            (None, None) => return Ok(()),
        };
        let source = given.map_or("the history", |field| &self.panel.fields[field].source);
        given.map_or(Ok(()), |field| require_fractions(self.panel, field, &returns))?;
        if let Some(i) = returns.iter().position(|&r| r < -1.0) {
            bail!(
                "{source}: {date}: asset {} has a forward return of {}, a loss of more than everything; correct it",
                section.assets[i],
                returns[i]
            );
        }
        match (returns.iter().all(|r| r.is_nan()), next) {
            (true, None) => {}
            (true, Some(next)) => bail!(
                "{source}: no asset has a return from {date} to {next}; add the returns, or take the later dates out"
            ),
            (false, _) => {
                for (r, asset) in returns.iter_mut().zip(&section.assets).filter(|(r, _)| r.is_nan()) {
                    *r = 0.0;
                    findings.count("asset-date(s) have no return to the next date, and get 0", || {
                        format!("{asset} on {date}")
                    });
                }
            }
        }
        section.columns.insert("forward_return".into(), Column::Numbers(returns));
        Ok(())
    }

    fn fill_gaps(&self, section: &mut CrossSection, findings: &mut Findings) {
        let (date, assets) = (section.date, &section.assets);
        if let Column::Numbers(alphas) =
            section.columns.entry("alpha".into()).or_insert_with(|| Column::Numbers(vec![0.0; assets.len()]))
        {
            for (alpha, asset) in alphas.iter_mut().zip(assets).filter(|(alpha, _)| alpha.is_nan()) {
                *alpha = 0.0;
                findings.count("asset-date(s) have no alpha, and get 0", || format!("{asset} on {date}"));
            }
        }
        if let Some(Column::Text(sectors)) = section.columns.get_mut("sector") {
            for (sector, asset) in sectors.iter_mut().zip(assets).filter(|(sector, _)| sector.is_empty()) {
                *sector = "Unknown".into();
                findings.count("asset-date(s) have no sector, and get `Unknown`", || format!("{asset} on {date}"));
            }
        }
    }

    /// Beta against the benchmark, and size from market caps or else from the benchmark's weights.
    fn derive(&self, section: &mut CrossSection, series: &Series) {
        let numbers = |name: &str| match section.columns.get(name) {
            Some(Column::Numbers(values)) => Some(values.clone()),
            _ => None,
        };
        let weights = numbers("benchmark_weight");
        if let Some(sizes) = numbers("market_cap").or(weights.clone().filter(|_| self.options.benchmark.is_none())) {
            section.columns.entry("size_quintile".into()).or_insert_with(|| Column::Numbers(size_quintiles(&sizes)));
        }
        if let Some(weights) = weights {
            let rows = self.options.estimate.unwrap_or_default().rows(&series.dates[..series.rows_until(section.date)]);
            let returns = series.window(&section.numbers, section.date, rows).1;
            section.columns.entry("beta".into()).or_insert_with(|| Column::Numbers(betas(&returns, &weights)));
        }
    }
}
