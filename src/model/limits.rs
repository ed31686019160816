//! A mandate spelt out on one market.
//!
//! Every limit on positions takes one of two shapes: a bound on each asset's weight, or a band on a weighted
//! sum over groups of assets. The check and every solver read only these shapes, so a new kind of limit is
//! added here alone.

use std::collections::BTreeSet;

use super::custom::{Basis, Bounds, Limit, Selection, Subject};
use super::mandate::Mandate;
use super::market::{BENCHMARK_ONLY, HALTED, Market};
use crate::error::{Result, bail};

/// `lower ≤ value ≤ upper`; an open side is infinite.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Range {
    pub lower: f64,
    pub upper: f64,
}

impl Range {
    pub fn new(lower: Option<f64>, upper: Option<f64>) -> Self {
        Self { lower: lower.unwrap_or(f64::NEG_INFINITY), upper: upper.unwrap_or(f64::INFINITY) }
    }

    pub fn within(width: f64) -> Self {
        Self { lower: -width, upper: width }
    }

    /// The distance to the nearer side; negative outside.
    #[inline(always)]
    pub fn slack(self, value: f64) -> f64 {
        (value - self.lower).min(self.upper - value)
    }

    /// The distance outside; 0 inside.
    #[inline(always)]
    pub fn excess(self, value: f64) -> f64 {
        let (below, above) = (self.lower - value, value - self.upper);
        let worst = if below > above { below } else { above };
        if worst > 0.0 { worst } else { 0.0 }
    }
}

/// `w_asset − centre` must lie in `range`.
#[derive(Debug, Clone)]
pub(crate) struct AssetBound {
    pub asset: usize,
    pub centre: f64,
    pub range: Range,
}

/// The bounds that one mandate key puts on single assets.
#[derive(Debug, Clone)]
pub(crate) struct AssetLimit {
    pub key: String,
    pub bounds: Vec<AssetBound>,
}

/// `Σ coefficient_i·w_i − centre` over one group must lie in `range`.
#[derive(Debug, Clone)]
pub(crate) struct Band {
    pub key: String,
    /// The sector or other group; none for a band over all assets.
    pub group: Option<String>,
    pub centre: f64,
    pub range: Range,
}

/// An asset's part in one band.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Entry {
    pub band: usize,
    pub coefficient: f64,
}

/// The limits on positions.
#[derive(Debug, Clone, Default)]
pub(crate) struct Limits {
    pub asset_limits: Vec<AssetLimit>,
    pub bands: Vec<Band>,
    /// The assets whose weight no order can change: the halted, and a benchmark that is only a series.
    pub frozen: Vec<bool>,
    /// The asset limits that say so, which come last and overrule the mandate's.
    frozen_limits: usize,
    /// Bands come in families, such as the sectors. Each asset has one entry in each family.
    families: usize,
    entries: Vec<Entry>,
}

/// Without a minimum weight, an asset that must be held has at least this, which is well above the tolerance.
const SMALLEST_REQUIRED_WEIGHT: f64 = 1e-5;

/// The paper's bands, each with the column that it needs.
pub(crate) const BAND_COLUMNS: [(&str, &str); 3] =
    [("sector_band", "sector"), ("size_band", "size_quintile"), ("beta_band", "beta")];

impl Limits {
    /// `held` is the drifted book; none from cash.
    pub fn new(market: &Market, mandate: &Mandate, held: Option<&[f64]>) -> Result<Self> {
        let mut builder = Builder { market, limits: Self::default(), families: Vec::new() };
        let is_series = market.flags(BENCHMARK_ONLY);
        if let Some(width) = mandate.max_active_weight {
            let around = |(asset, &centre)| AssetBound { asset, centre, range: Range::within(width) };
            let bounds = market.benchmark().iter().enumerate().map(around);
            let bounds = bounds.filter(|bound| !is_series[bound.asset]).collect();
            builder.limits.asset_limits.push(AssetLimit { key: "max_active_weight".into(), bounds });
        }
        for (key, column) in BAND_COLUMNS {
            // A series has a beta, but its sectors and sizes are unknown.
            let applies = market.columns.contains_key(column) && (column == "beta" || !market.tracks_a_series());
            match mandate.get(key)?.filter(|_| applies).map(Range::within) {
                Some(range) if column == "beta" => builder.sum_band(key, market.numbers(column)?, Basis::Active, range),
                Some(range) => builder.group_bands(key, column, Basis::Active, &[], |_| range)?,
                None => {}
            }
        }
        let smallest = mandate.min_weight.unwrap_or(0.0).max(SMALLEST_REQUIRED_WEIGHT);
        for (name, limit) in &mandate.limits {
            builder.custom(name, limit, smallest, held).map_err(|error| error.at(format_args!("limit `{name}`")))?;
        }
        builder.limits.frozen = vec![false; is_series.len()];
        builder.freeze(HALTED, |i| held.map_or(0.0, |held| held[i]));
        builder.freeze(BENCHMARK_ONLY, |_| 0.0);
        Ok(builder.finish())
    }

    /// The bands that `asset` counts in.
    #[inline(always)]
    pub fn entries(&self, asset: usize) -> &[Entry] {
        &self.entries[asset * self.families..][..self.families]
    }

    /// Each band's `Σ coefficient_i·w_i − centre`.
    pub fn band_levels(&self, weights: &[f64]) -> Vec<f64> {
        let mut levels: Vec<f64> = self.bands.iter().map(|band| -band.centre).collect();
        for (asset, weight) in weights.iter().enumerate().filter(|(_, weight)| **weight != 0.0) {
            self.entries(asset).iter().for_each(|entry| levels[entry.band] += entry.coefficient * weight);
        }
        levels
    }

    /// The range that all asset limits together, and being long only, leave for each weight.
    pub fn weight_ranges(&self, assets: usize) -> Vec<Range> {
        let mut ranges = vec![Range { lower: 0.0, upper: 1.0 }; assets];
        for bound in self.asset_limits.iter().flat_map(|limit| &limit.bounds) {
            let range = &mut ranges[bound.asset];
            range.lower = range.lower.max(bound.centre + bound.range.lower);
            range.upper = range.upper.min(bound.centre + bound.range.upper);
        }
        for bound in self.asset_limits.iter().rev().take(self.frozen_limits).rev().flat_map(|limit| &limit.bounds) {
            ranges[bound.asset] = Range { lower: bound.centre, upper: bound.centre };
        }
        ranges
    }
}

struct Builder<'a> {
    market: &'a Market,
    limits: Limits,
    families: Vec<Vec<Entry>>,
}

impl Builder<'_> {
    fn custom(&mut self, name: &str, limit: &Limit, smallest: f64, held: Option<&[f64]>) -> Result<()> {
        let market = self.market;
        let range = |Bounds { min, max }| Range::new(min, max);
        if limit.basis != Basis::Absolute && !market.columns.contains_key("benchmark_weight") {
            bail!("it is relative to the benchmark, but the data has none; use basis = \"absolute\"");
        }
        let needs_members = !matches!(limit.subject, Subject::Factor(_)) && limit.basis != Basis::Absolute;
        if needs_members && market.tracks_a_series() {
            bail!("it is relative to the benchmark, which is only a price series here; use basis = \"absolute\"");
        }
        match &limit.subject {
            Subject::Column(column) => {
                self.sum_band(name, market.complete_numbers(column)?, limit.basis, range(limit.bounds))
            }
            Subject::Factor(factor) => self.sum_band(name, &market.exposure(factor)?, limit.basis, range(limit.bounds)),
            Subject::Groups(column) => {
                // A floor on a group holds, or fails, also on a date when the group has no member.
                let has_floor = |group: &&String| limit.bounds_of(group).min.is_some_and(|min| min > 0.0);
                let required: Vec<&String> = limit.overrides.keys().filter(has_floor).collect();
                self.group_bands(name, column, limit.basis, &required, |group| range(limit.bounds_of(group)))?
            }
            Subject::Assets(chosen) => self.asset_bounds(name, chosen, |i| {
                limit.basis.place(market.benchmark()[i], range(limit.bounds_of(&market.assets()[i])))
            })?,
            Subject::DoNotHold(chosen) => self.asset_bounds(name, chosen, |_| (0.0, Range::new(None, Some(0.0))))?,
            Subject::MustHold(chosen) => {
                self.asset_bounds(name, chosen, |_| (0.0, Range::new(Some(smallest), None)))?
            }
            Subject::DoNotTrade(chosen) => {
                self.asset_bounds(name, chosen, |i| (held.map_or(0.0, |held| held[i]), Range::within(0.0)))?
            }
        }
        Ok(())
    }

    /// A bound on each chosen asset, given as its centre and range.
    fn asset_bounds(&mut self, key: &str, chosen: &Selection, bound: impl Fn(usize) -> (f64, Range)) -> Result<()> {
        let bound = |asset| {
            let (centre, range) = bound(asset);
            AssetBound { asset, centre, range }
        };
        let bounds = chosen.assets(self.market)?.into_iter().map(bound).filter(|b| b.range != Range::new(None, None));
        self.limits.asset_limits.push(AssetLimit { key: key.into(), bounds: bounds.collect() });
        Ok(())
    }

    /// Fixes the weight of each asset that `column` flags.
    fn freeze(&mut self, column: &str, weight: impl Fn(usize) -> f64) {
        let flagged = self.market.flags(column).into_iter().enumerate().filter(|&(_, flag)| flag);
        let fixed = |(asset, _)| AssetBound { asset, centre: weight(asset), range: Range::within(0.0) };
        let bounds: Vec<AssetBound> = flagged.map(fixed).collect();
        if !bounds.is_empty() {
            bounds.iter().for_each(|bound| self.limits.frozen[bound.asset] = true);
            self.limits.asset_limits.push(AssetLimit { key: column.into(), bounds });
            self.limits.frozen_limits += 1;
        }
    }

    /// One band on `Σ coefficient_i·w_i`.
    fn sum_band(&mut self, key: &str, coefficients: &[f64], basis: Basis, range: Range) {
        let band = self.limits.bands.len();
        self.limits.bands.push(Band { key: key.into(), group: None, centre: 0.0, range });
        self.add_family(band, coefficients.iter().map(|&coefficient| Entry { band, coefficient }).collect(), basis);
    }

    /// A band on the weight of each group of `column`, and of the `required` groups even if they are empty.
    fn group_bands(
        &mut self,
        key: &str,
        column: &str,
        basis: Basis,
        required: &[&String],
        range: impl Fn(&str) -> Range,
    ) -> Result<()> {
        let values = self.market.column(column)?;
        if let Some(i) = values.first_missing() {
            bail!("asset {} has no `{column}`, which {key} needs; fill it in", self.market.assets()[i]);
        }
        let labels = values.labels();
        let is_series = self.market.flags(BENCHMARK_ONLY);
        let investable = labels.iter().zip(&is_series).filter(|(_, is_series)| !**is_series).map(|(label, _)| label);
        let groups = Vec::from_iter(investable.chain(required.iter().copied()).collect::<BTreeSet<&String>>());
        let first = self.limits.bands.len();
        let band =
            |&group: &&String| Band { key: key.into(), group: Some(group.clone()), centre: 0.0, range: range(group) };
        self.limits.bands.extend(groups.iter().map(band));
        let entry = |label| match groups.binary_search(&label) {
            Ok(place) => Entry { band: first + place, coefficient: 1.0 },
            Err(_) => Entry { band: first, coefficient: 0.0 },
        };
        self.add_family(first, labels.iter().map(entry).collect(), basis);
        Ok(())
    }

    /// Completes the bands from `first` on with the benchmark's levels.
    fn add_family(&mut self, first: usize, entries: Vec<Entry>, basis: Basis) {
        for (entry, weight) in entries.iter().zip(self.market.benchmark()) {
            self.limits.bands[entry.band].centre += entry.coefficient * weight;
        }
        for band in &mut self.limits.bands[first..] {
            (band.centre, band.range) = basis.place(band.centre, band.range);
        }
        self.families.push(entries);
    }

    fn finish(self) -> Limits {
        let by_asset = (0..self.market.assets().len()).flat_map(|i| self.families.iter().map(move |family| family[i]));
        Limits { families: self.families.len(), entries: by_asset.collect(), ..self.limits }
    }
}

impl Basis {
    /// The centre and range of a limit, where the benchmark's level is `benchmark`.
    fn place(self, benchmark: f64, range: Range) -> (f64, Range) {
        let times = |bound: f64| if bound.is_finite() { bound * benchmark } else { bound * benchmark.signum() };
        let (a, b) = (times(range.lower), times(range.upper));
        match self {
            Self::Absolute => (0.0, range),
            Self::Active => (benchmark, range),
            Self::Ratio => (0.0, Range { lower: a.min(b), upper: a.max(b) }),
        }
    }
}

impl Selection {
    pub(crate) fn assets(&self, market: &Market) -> Result<Vec<usize>> {
        Ok(match self {
            Self::All(all) => (0..market.assets().len()).filter(|_| *all).collect(),
            Self::Listed(assets) => assets.iter().filter_map(|asset| market.universe.place(asset)).collect(),
            Self::Matching { column, values } => {
                let wanted: Vec<String> = values.iter().map(super::custom::label).collect();
                let labels = market.column(column)?.labels();
                (0..labels.len()).filter(|&i| wanted.contains(&labels[i])).collect()
            }
        })
    }
}
