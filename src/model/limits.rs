//! A mandate spelt out on one market.
//!
//! Most limits on positions take one of three shapes: a bound on each asset's weight, a band on a weighted sum over
//! groups of assets, or a band on the sum of a curve. The check and every solver read only these shapes, so a new limit
//! of any of them is added here alone.

use super::measure::placed::RiskLimit;
use super::tax::Lean;
use super::tax::rules::WASH;
use super::tax::today::Taxes;
use std::sync::Arc;

use super::concentration::{Counting, GroupCounts, LargeSum};
use super::curve::placing::{Placed, RuledOut};
use super::curve::statement::Curve;
use super::custom::{Basis, Bounds, Limit, Subject};
use super::holdings::Book;
use super::mandate::Mandate;
use super::market::{BENCHMARK_ONLY, HALTED, Market};
use super::range::Range;
use super::selection::{Selection, groups_of};
use crate::error::{Result, bail};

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
    /// It says which part of a problem this is, and so is hard even where its key is soft.
    pub is_a_verdict: bool,
}

impl Band {
    fn new(key: &str, group: Option<String>, range: Range) -> Self {
        Self { key: key.into(), group, centre: 0.0, range, is_a_verdict: false }
    }
}

/// `Σ curve − centre` over each group must lie in that group's band.
#[derive(Debug, Clone)]
pub(crate) struct CurveSum {
    pub placed: Placed,
    pub bands: Vec<Band>,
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
    pub group_counts: Vec<GroupCounts>,
    pub large_sums: Vec<LargeSum>,
    pub curve_sums: Vec<CurveSum>,
    pub ruled_out: Vec<RuledOut>,
    pub risks: Vec<RiskLimit>,
    /// The lots of a taxable account, and the side on which the curve of its gains may err.
    pub taxes: Option<Arc<Taxes>>,
    pub lean: Lean,
    /// Each asset's own least `|w|`, if it is held.
    pub least_weights: Option<Vec<f64>>,
    /// The assets whose weight no order can change: the halted, and a benchmark that is only a series.
    pub frozen: Vec<bool>,
    /// The asset limits that say so, which come last and overrule the mandate's.
    frozen_limits: usize,
    /// Bands come in families, such as the sectors. This is the first band of each, and each asset has one entry in each.
    first_bands: Vec<usize>,
    entries: Vec<Entry>,
}

/// Without a minimum weight, an asset that must be held has at least this, which is well above the tolerance.
const SMALLEST_REQUIRED_WEIGHT: f64 = 1e-5;

/// A weight's range reaches this many times what the fund's shape allows, so that the limit that binds is the mandate's
/// own and gets the price.
const BEYOND_THE_FUND: f64 = 1.01;
/// No weight is larger than this in a mandate that an explanation has loosened.
const LARGEST_LOOSENED_WEIGHT: f64 = 10.0;

/// The paper's bands, each with the column that it needs.
pub(crate) const BAND_COLUMNS: [(&str, &str); 3] =
    [("sector_band", "sector"), ("size_band", "size_quintile"), ("beta_band", "beta")];

impl Limits {
    /// There is no `book` from cash. `known` are limits on risk that were spelt out on the same universe.
    pub fn new(market: &Arc<Market>, mandate: &Mandate, book: Option<&Book>, known: &[RiskLimit]) -> Result<Self> {
        let held = book.map(|book| &book.weights[..]);
        let mut builder = Builder { market, mandate, book, limits: Self::default(), families: Vec::new() };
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
        builder.sizes_by_column(mandate)?;
        builder.participation(mandate, held)?;
        let smallest = mandate.min_weight.unwrap_or(0.0).max(SMALLEST_REQUIRED_WEIGHT);
        for (name, limit) in &mandate.limits {
            let added = match limit.measure() {
                Some(measure) => {
                    RiskLimit::new(market, name, limit, measure, known).map(|risk| builder.limits.risks.push(risk))
                }
                None => builder.custom(name, limit, smallest, held),
            };
            added.map_err(|error| error.at(format_args!("limit `{name}`")))?;
        }
        for (name, cost) in mandate.costs.iter().filter(|(_, cost)| cost.curve.rules_out_anything()) {
            builder.place(name, &cost.curve, &[]).map_err(|error| error.at(format_args!("cost `{name}`")))?;
        }
        if let Some(rules) = mandate.tax_rules() {
            builder.taxes(Taxes::new(market, rules, book)?);
        }
        builder.limits.frozen = vec![false; is_series.len()];
        builder.freeze(HALTED, &untradable(market, mandate)?, |i| held.map_or(0.0, |held| held[i]));
        builder.freeze(BENCHMARK_ONLY, &is_series, |_| 0.0);
        Ok(builder.finish())
    }

    /// Why a user's own function cannot be convex with the slopes that it gives, once its answers have shown that.
    pub fn refuted_convexity(&self) -> Option<String> {
        self.risks.iter().find_map(|limit| {
            let cause = limit.watched()?.refutation()?;
            Some(format!("the function of `{}` is not convex, or its slopes are wrong: {cause}", limit.key))
        })
    }

    pub fn leaning(&self, lean: Lean) -> Self {
        Self { lean, ..self.clone() }
    }

    /// Whether the wash-sale rule forbids any trade.
    pub fn fears_a_wash(&self) -> bool {
        let mut keys =
            self.asset_limits.iter().map(|limit| &limit.key).chain(self.ruled_out.iter().map(|ranges| &ranges.key));
        self.taxes.is_some() && keys.any(|key| key == WASH)
    }

    /// The bands that `asset` counts in.
    #[inline(always)]
    pub fn entries(&self, asset: usize) -> &[Entry] {
        &self.entries[asset * self.first_bands.len()..][..self.first_bands.len()]
    }

    /// The numbers of each family's bands.
    pub fn families(&self) -> impl Iterator<Item = std::ops::Range<usize>> {
        let ends = self.first_bands.iter().copied().skip(1).chain([self.bands.len()]);
        self.first_bands.iter().zip(ends).map(|(&first, end)| first..end)
    }

    /// Each `(key, group)` with a range of its own. The subject of any other reading is a limit's tightest asset.
    pub fn groups(&self) -> impl Iterator<Item = (&str, &str)> {
        let bands = self.bands.iter().chain(self.curve_sums.iter().flat_map(|sum| &sum.bands));
        let banded = bands.filter_map(|band| Some((band.key.as_str(), band.group.as_deref()?)));
        let limits = self.group_counts.iter();
        banded
            .chain(limits.flat_map(|limit| limit.groups.iter().map(|(group, _)| (limit.key.as_str(), group.as_str()))))
    }

    /// Each band's `Σ coefficient_i·w_i − centre`.
    pub fn band_levels(&self, weights: &[f64]) -> Vec<f64> {
        let mut levels: Vec<f64> = self.bands.iter().map(|band| -band.centre).collect();
        for (asset, weight) in weights.iter().enumerate().filter(|(_, weight)| **weight != 0.0) {
            self.entries(asset).iter().for_each(|entry| levels[entry.band] += entry.coefficient * weight);
        }
        levels
    }

    /// The range that all hard limits on single assets and the fund's shape leave for each weight, and the most that `Σ|w|`
    /// can be.
    pub fn weight_ranges(&self, mandate: &Mandate) -> Result<(Vec<Range>, f64)> {
        let largest = if mandate.is_loosened { LARGEST_LOOSENED_WEIGHT } else { f64::INFINITY };
        let mut ranges = vec![Range::within(largest); self.frozen.len()];
        let hard = self.asset_limits.iter().filter(|limit| !mandate.is_soft(&limit.key));
        for bound in hard.flat_map(|limit| &limit.bounds) {
            let range = &mut ranges[bound.asset];
            range.lower = range.lower.max(bound.centre + bound.range.lower);
            range.upper = range.upper.min(bound.centre + bound.range.upper);
        }
        let (short, long) = most_short_and_long(&ranges, mandate)?;
        let beyond = if mandate.is_plain_fund() { 1.0 } else { BEYOND_THE_FUND };
        for range in &mut ranges {
            *range = Range { lower: range.lower.max(0.0 - beyond * short), upper: range.upper.min(beyond * long) };
        }
        for bound in self.asset_limits.iter().rev().take(self.frozen_limits).rev().flat_map(|limit| &limit.bounds) {
            ranges[bound.asset] = Range { lower: bound.centre, upper: bound.centre };
        }
        Ok((ranges, short + long))
    }

    /// The same limits once it is said of groups, in the order of the sums and of their groups, whether they are large.
    /// A large group counts in full and a small one is capped. Of an open one only what is sure counts, so with any
    /// open these limits allow more than the mandate does, and with none they allow no more.
    pub fn with_verdicts(&self, verdicts: &[Option<bool>], may_short: bool) -> Self {
        let mut limits = self.clone();
        let mut verdicts = verdicts.iter();
        let mut families = Vec::new();
        for sum in &mut limits.large_sums {
            let mut entries = vec![Entry { band: limits.bands.len(), coefficient: 0.0 }; sum.counting.len()];
            let first = limits.bands.len();
            for ((group, members), verdict) in std::mem::take(&mut sum.groups).into_iter().zip(&mut verdicts) {
                let (how, range) = match verdict {
                    None => (LargeSum::at_least(Counting::WithGroup, may_short), None),
                    Some(false) => (Counting::Never, Some(Range::new(None, Some(sum.above)))),
                    // Or else a short group would make room for the others.
                    Some(true) => (Counting::Always, may_short.then(|| Range::new(Some(0.0), None))),
                };
                members.iter().for_each(|&i| sum.counting[i] = how);
                if let Some(range) = range {
                    members.iter().for_each(|&i| entries[i] = Entry { band: limits.bands.len(), coefficient: 1.0 });
                    limits.bands.push(Band { is_a_verdict: true, ..Band::new(&sum.key, Some(group), range) });
                }
            }
            if limits.bands.len() > first {
                families.push(entries);
                limits.first_bands.push(first);
            }
        }
        let of_asset = |i: usize| self.entries(i).iter().copied().chain(families.iter().map(move |family| family[i]));
        let entries = (0..self.frozen.len()).flat_map(of_asset).collect();
        Self { entries, ..limits }
    }
}

/// The assets that are halted, and under `impact` those without volume, in which any trade would cost without end.
fn untradable(market: &Market, mandate: &Mandate) -> Result<Vec<bool>> {
    let mut flags = market.flags(HALTED);
    if mandate.impact > 0.0 {
        let volumes = super::costs::volumes("impact", market, mandate)?;
        let is_series = market.flags(BENCHMARK_ONLY);
        (0..flags.len()).for_each(|i| flags[i] |= volumes[i] == 0.0 && !is_series[i]);
    }
    Ok(flags)
}

/// The most that the shorts can sum to, and the longs, given each asset's own range.
fn most_short_and_long(ranges: &[Range], mandate: &Mandate) -> Result<(f64, f64)> {
    if mandate.is_plain_fund() {
        return Ok((0.0, 1.0));
    }
    let net = mandate.hard_budget();
    let all_short: f64 = ranges.iter().map(|range| (-range.lower).max(0.0)).sum();
    let all_long: f64 = ranges.iter().map(|range| range.upper.max(0.0)).sum();
    let most_short = mandate.if_hard("max_short", mandate.max_short).unwrap_or(f64::INFINITY);
    let short = most_short.min(all_short).min(all_long - net.lower).max(0.0);
    let long = all_long.min(net.upper + short).max(0.0);
    if !(short + long).is_finite() {
        let key = if short.is_finite() { "max_invested" } else { "max_short" };
        bail!(
            "the mandate is unbounded: nothing limits the size of the positions; set {key} or max_active_weight, as a hard limit"
        );
    }
    Ok((short, long))
}

/// A floor on a group holds, or fails, also on a date when the group has no member.
fn groups_with_a_floor(limit: &Limit) -> Vec<&String> {
    limit.overrides.keys().filter(|group| limit.bounds_of(group).min.is_some_and(|min| min > 0.0)).collect()
}

struct Builder<'a> {
    market: &'a Market,
    mandate: &'a Mandate,
    book: Option<&'a Book>,
    limits: Limits,
    families: Vec<Vec<Entry>>,
}

impl Builder<'_> {
    fn sizes_by_column(&mut self, mandate: &Mandate) -> Result<()> {
        let market = self.market;
        let sizes = |key: &str, column: &Option<String>| {
            column.as_ref().map(|column| market.fractions(column).map_err(|error| error.at(key))).transpose()
        };
        self.limits.least_weights = sizes("min_weight_column", &mandate.min_weight_column)?;
        if let Some(most) = sizes("max_weight_column", &mandate.max_weight_column)? {
            self.asset_bounds("max_weight_column", &Selection::All(true), |i| (0.0, Range::within(most[i])))?;
        }
        Ok(())
    }

    fn participation(&mut self, mandate: &Mandate, held: Option<&[f64]>) -> Result<()> {
        let Some(share) = mandate.max_participation else { return Ok(()) };
        let volumes = super::costs::volumes("max_participation", self.market, mandate)?;
        let Some(held) = held else { return Ok(()) };
        self.asset_bounds("max_participation", &Selection::All(true), |i| (held[i], Range::within(share * volumes[i])))
    }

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
        if let Some(above) = limit.above {
            self.limits.large_sums.push(LargeSum::new(market, name, limit, above)?);
            return Ok(());
        }
        let drifted = |i: usize| held.map_or(0.0, |held| held[i]);
        match &limit.subject {
            Subject::Column(column) => {
                self.sum_band(name, market.complete_numbers(column)?, limit.basis, range(limit.bounds))
            }
            Subject::Factor(factor) => self.sum_band(name, &market.exposure(factor)?, limit.basis, range(limit.bounds)),
            Subject::Groups(column) => {
                let required = groups_with_a_floor(limit);
                let range_of = |group: &str| range(limit.bounds_of(group));
                match limit.count {
                    true => self.group_counts(name, column, &required, range_of)?,
                    false => self.group_bands(name, column, limit.basis, &required, range_of)?,
                }
            }
            Subject::Assets(chosen) => self.asset_bounds(name, chosen, |i| {
                limit.basis.place(market.benchmark()[i], range(limit.bounds_of(&market.assets()[i])))
            })?,
            // Like the mandate's own limits on trades.
            Subject::Curve(curve) if curve.of.is_a_trade() && held.is_none() => {}
            Subject::Curve(curve) => self.curve_sum(name, limit, curve)?,
            // No sum over assets states it.
            Subject::Risk(_) => {}
            Subject::DoNotHold(chosen) => {
                let nothing = Range::new(self.mandate.may_short().then_some(0.0), Some(0.0));
                self.asset_bounds(name, chosen, |_| (0.0, nothing))?
            }
            Subject::DoNotShort(chosen) => self.asset_bounds(name, chosen, |_| (0.0, Range::new(Some(0.0), None)))?,
            Subject::DoNotSell(chosen) => {
                self.asset_bounds(name, chosen, |i| (drifted(i), Range::new(Some(0.0), None)))?
            }
            Subject::DoNotBuy(chosen) => {
                self.asset_bounds(name, chosen, |i| (drifted(i), Range::new(None, Some(0.0))))?
            }
            Subject::MustHold(chosen) => {
                self.asset_bounds(name, chosen, |_| (0.0, Range::new(Some(smallest), None)))?
            }
            Subject::DoNotTrade(chosen) => self.asset_bounds(name, chosen, |i| (drifted(i), Range::within(0.0)))?,
        }
        Ok(())
    }

    /// The wash-sale rule bounds some weights and rules out ranges of others.
    fn taxes(&mut self, taxes: Taxes) {
        let bounds: Vec<AssetBound> =
            taxes.wash_bounds().map(|(asset, range)| AssetBound { asset, centre: 0.0, range }).collect();
        let gaps = taxes.wash_gaps();
        self.limits.asset_limits.extend((!bounds.is_empty()).then(|| AssetLimit { key: WASH.into(), bounds }));
        self.limits
            .ruled_out
            .extend((!gaps.all().is_empty()).then(|| RuledOut { key: WASH.into(), gaps: gaps.into() }));
        self.limits.taxes = Some(taxes.into());
    }

    /// Also keeps what the curve rules out.
    fn place(&mut self, key: &str, curve: &Curve, required: &[&String]) -> Result<Placed> {
        let (placed, gaps) = curve.place(self.market, self.mandate, self.book, required)?;
        if curve.rules_out_anything() {
            self.limits.ruled_out.push(RuledOut { key: key.into(), gaps: gaps.into() });
        }
        Ok(placed)
    }

    fn curve_sum(&mut self, key: &str, limit: &Limit, curve: &Curve) -> Result<()> {
        let placed = self.place(key, curve, &groups_with_a_floor(limit))?;
        let band = |(group, level): (&Option<String>, f64)| {
            let Bounds { min, max } = group.as_ref().map_or(limit.bounds, |group| limit.bounds_of(group));
            let (centre, range) = limit.basis.place(level, Range::new(min, max));
            Band { centre, ..Band::new(key, group.clone(), range) }
        };
        let bands: Vec<Band> = placed.groups.iter().zip(placed.sums(self.market.benchmark(), &[])).map(band).collect();
        if bands.iter().any(|band| band.range != Range::new(None, None)) {
            self.limits.curve_sums.push(CurveSum { placed, bands });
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

    /// Fixes the weight of each flagged asset.
    fn freeze(&mut self, key: &str, flags: &[bool], weight: impl Fn(usize) -> f64) {
        let flagged = flags.iter().enumerate().filter(|&(_, &flag)| flag);
        let fixed = |(asset, _)| AssetBound { asset, centre: weight(asset), range: Range::within(0.0) };
        let bounds: Vec<AssetBound> = flagged.map(fixed).collect();
        if !bounds.is_empty() {
            bounds.iter().for_each(|bound| self.limits.frozen[bound.asset] = true);
            self.limits.asset_limits.push(AssetLimit { key: key.into(), bounds });
            self.limits.frozen_limits += 1;
        }
    }

    /// One band on `Σ coefficient_i·w_i`.
    fn sum_band(&mut self, key: &str, coefficients: &[f64], basis: Basis, range: Range) {
        let band = self.limits.bands.len();
        self.limits.bands.push(Band::new(key, None, range));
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
        let (groups, places) = groups_of(self.market, key, column, required)?;
        let first = self.limits.bands.len();
        let band = |group: String| Band::new(key, Some(group.clone()), range(&group));
        self.limits.bands.extend(groups.into_iter().map(band));
        let entry =
            |place: Option<usize>| Entry { band: first + place.unwrap_or(0), coefficient: f64::from(place.is_some()) };
        self.add_family(first, places.into_iter().map(entry).collect(), basis);
        Ok(())
    }

    /// The same for the number of names.
    fn group_counts(
        &mut self,
        key: &str,
        column: &str,
        required: &[&String],
        range: impl Fn(&str) -> Range,
    ) -> Result<()> {
        let (groups, places) = groups_of(self.market, key, column, required)?;
        let groups = groups.iter().map(|group| (group.clone(), range(group))).collect();
        let group_of = places.into_iter().map(Option::unwrap_or_default).collect();
        self.limits.group_counts.push(GroupCounts { key: key.into(), groups, group_of });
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
        self.limits.first_bands.push(first);
    }

    fn finish(self) -> Limits {
        let by_asset = (0..self.market.assets().len()).flat_map(|i| self.families.iter().map(move |family| family[i]));
        Limits { entries: by_asset.collect(), ..self.limits }
    }
}

impl Basis {
    /// The centre and range of a limit, where the benchmark's level is `benchmark`.
    fn place(self, benchmark: f64, range: Range) -> (f64, Range) {
        let times = |bound: f64| if bound.is_finite() { bound * benchmark } else { bound * benchmark.signum() };
        let a = times(range.lower);
        let b = times(range.upper);
        match self {
            Self::Absolute => (0.0, range),
            Self::Active => (benchmark, range),
            Self::Ratio => (0.0, Range { lower: a.min(b), upper: a.max(b) }),
        }
    }
}
