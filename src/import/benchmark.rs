//! Each date's benchmark: from index weights, from market caps, equal, or one price series.

use std::collections::BTreeMap;

use super::findings::Findings;
use super::latest::Latest;
use super::options::{Benchmark, ImportOptions};
use super::panel::{Panel, UNDATED};
use super::series::Series;
use crate::error::{Result, bail, unknown};
use crate::model::Date;
use crate::tabular::numbers::hundredth;

/// Weights whose sum is this near to 1, or to 100, are rescaled with a warning; further off is an error.
const COVERAGE: f64 = 0.1;
/// A sum this near to 1 is left as it is.
const ROUNDING: f64 = 1e-6;

/// Where the benchmark comes from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Index {
    None,
    Equal,
    /// The number of the asset that is the benchmark.
    Series(u32),
    /// The number of the field of weights, or of market caps.
    Weights(usize),
    Caps(usize),
}

impl Index {
    pub fn choose(panel: &Panel, series: Option<&Series>, options: &ImportOptions) -> Result<Self> {
        let names = &panel.assets.names;
        Ok(match &options.benchmark {
            Some(Benchmark::Equal) => Self::Equal,
            Some(Benchmark::None) => Self::None,
            Some(Benchmark::Series(name)) => match names.iter().position(|known| known == name) {
                Some(_) if names.len() < 3 => {
                    bail!("--benchmark {name}: there is no other asset to hold; add their prices")
                }
                Some(asset) if series.is_none_or(|series| series.next_quote(asset as u32, UNDATED).is_some()) => {
                    Self::Series(asset as u32)
                }
                Some(_) => bail!("--benchmark {name}: it has no prices or returns; add them"),
                None => {
                    let known = ["equal", "none"].into_iter().chain(names.iter().skip(1));
                    return Err(unknown("benchmark", name, known).at("--benchmark").usage());
                }
            },
            None => {
                let caps = panel.field("market_cap").map(Self::Caps);
                panel.field("benchmark_weight").map(Self::Weights).or(caps).unwrap_or(Self::None)
            }
        })
    }

    /// The field that it is read from.
    pub fn field(self) -> Option<usize> {
        match self {
            Self::Weights(field) | Self::Caps(field) => Some(field),
            _ => None,
        }
    }
}

/// The benchmark of one date's universe.
pub(super) struct Weigher<'a> {
    pub panel: &'a Panel,
    pub latest: &'a Latest<'a>,
    pub series: Option<&'a Series>,
    pub date: Date,
    pub members: &'a [u32],
}

impl Weigher<'_> {
    pub fn weights(&self, index: Index, options: &ImportOptions, findings: &mut Findings) -> Result<Option<Vec<f64>>> {
        let count = self.members.len();
        let field = match index {
            Index::None => return Ok(None),
            Index::Equal => return Ok(Some(vec![1.0 / count as f64; count])),
            Index::Series(asset) => return Ok(Some(self.members.iter().map(|&own| f64::from(own == asset)).collect())),
            Index::Weights(field) | Index::Caps(field) => field,
        };
        let (listed, date, source) = (self.latest.listed(field), self.date, &self.panel.fields[field].source);
        let sizes = match index {
            Index::Weights(_) => self.given_weights(field, &listed, options, findings)?,
            _ => self.members.iter().map(|&asset| self.latest.dated(field, asset)).collect(),
        };
        let mut sorted = self.members.to_vec();
        sorted.sort_unstable();
        for (&asset, _) in listed.iter().filter(|(asset, size)| **size > 0.0 && sorted.binary_search(asset).is_err()) {
            let event = "member-date(s) of the benchmark have no price or return, so the rest are rescaled";
            findings.count(event, || self.example(asset));
        }
        let mut weights = Vec::new();
        for (&asset, size) in self.members.iter().zip(sizes) {
            if size.is_none() && (listed.contains_key(&asset) || matches!(index, Index::Caps(_))) {
                findings
                    .count("benchmark weight(s) or market cap(s) are empty, and count as 0", || self.example(asset));
            }
            weights.push(
                size.filter(|(size, _)| !size.is_nan()).map_or(0.0, |(size, since)| self.drifted(asset, size, since)),
            );
        }
        let total: f64 = weights.iter().sum();
        if total <= 0.0 {
            bail!(
                "{source}: {date}: no asset of the benchmark is in the other files; check that they use the same identifiers"
            );
        }
        if (total - 1.0).abs() > ROUNDING {
            weights.iter_mut().for_each(|weight| *weight /= total);
        }
        Ok(Some(weights))
    }

    /// Each member's weight as a fraction, with its date.
    fn given_weights(
        &self,
        field: usize,
        listed: &BTreeMap<u32, f64>,
        options: &ImportOptions,
        findings: &mut Findings,
    ) -> Result<Vec<Option<(f64, Date)>>> {
        let (since, date) = (self.latest.since(field), self.date);
        let current = |asset: &u32| listed.get(asset).filter(|weight| !weight.is_nan()).map(|&weight| (weight, since));
        let mut weights: Vec<Option<(f64, Date)>> = self.members.iter().map(current).collect();
        let mut total: f64 = listed.values().filter(|weight| !weight.is_nan()).sum();
        let whole = if total > 10.0 { 100.0 } else { 1.0 };
        // A member that was on holiday has no row in a daily table. Its last weight stands where the others leave room.
        let was_halted = |asset: u32| self.series.is_some_and(|series| series.is_halted(asset, since));
        for (&asset, weight) in self.members.iter().zip(&mut weights).filter(|(_, weight)| weight.is_none()) {
            let last = self.latest.dated(field, asset).filter(|_| was_halted(asset));
            if let Some(last) = last.filter(|last| (total + last.0 - whole).abs() < (total - whole).abs()) {
                total += last.0;
                *weight = Some(last);
            }
        }
        let in_per_cent = (total / 100.0 - 1.0).abs() <= COVERAGE;
        let sum = if in_per_cent { total / 100.0 } else { total };
        if sum <= 0.0 || ((sum - 1.0).abs() > COVERAGE && !options.rescale_weights) {
            bail!(
                "{}: {date}: the benchmark's weights sum to {:.6}, neither 1 nor 100; add the missing assets, or pass \
                 --rescale-weights if these are the whole benchmark",
                self.panel.fields[field].source,
                total + 0.0
            );
        }
        if (sum - 1.0).abs() > ROUNDING {
            let example = || format!("{sum:.6} on {date}");
            findings.count("date(s) have benchmark weights that do not sum to 1, and are rescaled", example);
        }
        let fraction = |(weight, since): (f64, Date)| (if in_per_cent { hundredth(weight) } else { weight }, since);
        Ok(weights.into_iter().map(|weight| weight.map(fraction)).collect())
    }

    fn drifted(&self, asset: u32, size: f64, since: Date) -> f64 {
        let series = self.series.filter(|_| since != UNDATED);
        size * (1.0 + series.and_then(|series| series.between(asset, since, self.date)).unwrap_or(0.0))
    }

    fn example(&self, asset: u32) -> String {
        format!("{} on {}", &self.panel.assets.names[asset as usize], self.date)
    }
}
