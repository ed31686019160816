//! The feasibility check. It is written for clarity, and judges every fast path.

use std::fmt;

use super::TOLERANCE;
use super::problem::{Problem, Terms};
use super::range::Range;

/// In a total violation, one name too many or too few counts as this much weight or tracking error.
pub(crate) const NAME_VIOLATION: f64 = 0.01;

/// One limit, measured on one portfolio.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Reading {
    /// The mandate key, or `budget` for weights that sum to 1 and `long_only` for none below 0.
    pub key: String,
    /// The group of a band, or the asset closest to (or furthest beyond) a per-asset limit.
    pub subject: Option<String>,
    /// What the portfolio has.
    pub value: f64,
    /// The least allowed; minus infinity if open.
    pub lower: f64,
    /// The most allowed; infinity if open.
    pub upper: f64,
    /// The distance to the nearer bound; negative when beyond it.
    pub slack: f64,
    is_count: bool,
}

impl Reading {
    /// Whether the limit is met within [`TOLERANCE`].
    pub fn holds(&self) -> bool {
        self.slack >= -TOLERANCE
    }

    /// Whether the value is a number of names or trades rather than a fraction.
    pub(crate) fn is_count(&self) -> bool {
        self.is_count
    }

    /// The key, with the subject if there is one.
    fn label(&self) -> String {
        self.subject.as_ref().map_or(self.key.clone(), |subject| format!("{} ({subject})", self.key))
    }
}

/// Every limit that applies, measured on one portfolio.
#[derive(Debug, Clone, PartialEq)]
pub struct Check {
    readings: Vec<Reading>,
}

impl Check {
    /// Whether every limit holds.
    pub fn feasible(&self) -> bool {
        self.readings.iter().all(Reading::holds)
    }

    /// A reading per limit, and per group for the bands.
    pub fn readings(&self) -> &[Reading] {
        &self.readings
    }

    /// The keys of the limits that do not hold.
    pub fn violations(&self) -> Vec<&str> {
        let mut keys: Vec<&str> = self.broken().map(|reading| reading.key.as_str()).collect();
        keys.dedup();
        keys
    }

    /// The sum of the distances beyond the limits, with a name counted as 0.01; 0 if feasible.
    pub fn violation(&self) -> f64 {
        self.broken().fold(0.0, |sum, r| sum - r.slack * if r.is_count() { NAME_VIOLATION } else { 1.0 })
    }

    /// The reading of this key that has the least slack.
    pub fn tightest(&self, key: &str) -> Option<&Reading> {
        self.readings.iter().filter(|reading| reading.key == key).min_by(|a, b| a.slack.total_cmp(&b.slack))
    }

    fn broken(&self) -> impl Iterator<Item = &Reading> {
        self.readings.iter().filter(|reading| !reading.holds())
    }
}

impl fmt::Display for Reading {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let digits = if self.is_count() { 0 } else { 5 };
        let number = |x: f64| {
            if x.is_infinite() { "-".into() } else { format!("{:.digits$}", if x.abs() < 1e-9 { 0.0 } else { x }) }
        };
        let [value, lower, upper, slack] = [self.value, self.lower, self.upper, self.slack].map(number);
        let verdict = if self.holds() { "" } else { "  BREACH" };
        write!(f, "{:<44} {value:>11} {lower:>11} {upper:>11} {slack:>11}{verdict}", self.label())
    }
}

impl fmt::Display for Check {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:<44} {:>11} {:>11} {:>11} {:>11}", "limit", "value", "lower", "upper", "slack")?;
        self.readings.iter().try_for_each(|reading| write!(f, "\n{reading}"))
    }
}

/// The readings of one check as they are collected.
struct Readings<'a> {
    problem: &'a Problem,
    all: Vec<Reading>,
}

impl Readings<'_> {
    fn add(&mut self, key: &str, subject: Option<&String>, value: f64, range: Range) {
        let slack = if value.is_nan() { f64::NEG_INFINITY } else { range.slack(value) };
        let Range { lower, upper } = range;
        let is_count = self.problem.mandate().is_count(key);
        self.all.push(Reading { key: key.into(), subject: subject.cloned(), value, lower, upper, slack, is_count });
    }

    /// Of a limit on each asset, keeps the `(asset, value, range)` with the least slack.
    fn add_tightest(&mut self, key: &str, assets: impl Iterator<Item = (usize, f64, Range)>) {
        if let Some((i, value, range)) = assets.min_by(|a, b| a.2.slack(a.1).total_cmp(&b.2.slack(b.1))) {
            self.add(key, Some(&self.problem.market().assets()[i]), value, range);
        }
    }

    fn add_floor(&mut self, key: &str, value: f64, floor: Option<f64>) {
        floor.iter().for_each(|_| self.add(key, None, value, Range::new(floor, None)));
    }

    fn add_cap(&mut self, key: &str, value: f64, cap: Option<f64>) {
        cap.iter().for_each(|_| self.add(key, None, value, Range::new(None, cap)));
    }
}

impl Problem {
    /// Measures `weights` against the budget, every limit of the mandate, and the user's own.
    pub fn check(&self, weights: &[f64]) -> Check {
        self.check_assets(weights, |_| true)
    }

    /// Whether every limit holds that an order could mend. A halted asset may have drifted past its own bounds.
    pub(crate) fn is_attainable(&self, weights: &[f64]) -> bool {
        let stays = |(terms, &weight): (&Terms, &f64)| !terms.frozen || terms.range.excess(weight) <= TOLERANCE;
        self.terms().iter().zip(weights).all(stays) && self.check_of_free_assets(weights).feasible()
    }

    /// The check, without the own bounds of assets that cannot be traded.
    pub(crate) fn check_of_free_assets(&self, weights: &[f64]) -> Check {
        self.check_assets(weights, |asset| !self.terms()[asset].frozen)
    }

    /// The check, with the limits on single assets read only for those that are `judged`.
    fn check_assets(&self, weights: &[f64], judged: impl Fn(usize) -> bool) -> Check {
        let (mandate, limits) = (self.mandate(), self.limits());
        let tracking_error = self.tracking_error(weights);
        let held = || weights.iter().copied().enumerate().filter(|&(_, weight)| weight != 0.0);
        let (mut readings, invested) = (Readings { problem: self, all: Vec::new() }, weights.iter().sum());
        if mandate.is_fully_invested() {
            readings.add("budget", None, invested, Range { lower: 1.0, upper: 1.0 });
        } else {
            readings.add_floor("min_invested", invested, mandate.min_invested);
            readings.add_cap("max_invested", invested, mandate.max_invested);
        }
        if mandate.may_short() {
            readings.add_cap(
                "max_short",
                held().fold(0.0, |sum, (_, weight)| sum - weight.min(0.0)),
                mandate.max_short,
            );
        } else {
            readings.add_tightest("long_only", held().map(|(i, weight)| (i, weight, Range::new(Some(0.0), None))));
        }
        for limit in &limits.asset_limits {
            let bounds = limit.bounds.iter().filter(|bound| judged(bound.asset));
            readings.add_tightest(&limit.key, bounds.map(|b| (b.asset, weights[b.asset] - b.centre, b.range)));
        }
        for (band, level) in limits.bands.iter().zip(limits.band_levels(weights)) {
            readings.add(&band.key, band.group.as_ref(), level, band.range);
        }
        for limit in &limits.group_counts {
            for ((group, range), count) in limit.groups.iter().zip(limit.counts(weights)) {
                readings.add(&limit.key, Some(group), count, *range);
            }
        }
        for limit in &limits.large_sums {
            readings.add_cap(&limit.key, limit.sum(weights), Some(limit.most));
        }
        readings.add_floor("min_names", held().count() as f64, mandate.min_names);
        readings.add_cap("max_names", held().count() as f64, mandate.max_names);
        let sizes = || held().filter(|&(i, _)| judged(i)).map(|(i, weight)| (i, weight.abs()));
        if mandate.min_weight.is_some() {
            readings
                .add_tightest("min_weight", sizes().map(|(i, size)| (i, size, Range::new(mandate.min_weight, None))));
        }
        if let Some(least) = &limits.least_weights {
            readings.add_tightest(
                "min_weight_column",
                sizes().map(|(i, size)| (i, size, Range::new(Some(least[i]), None))),
            );
        }
        readings.add_floor("min_active_share", self.active_share(weights), mandate.min_active_share);
        readings.add_floor("min_tracking_error", tracking_error, mandate.min_tracking_error);
        readings.add_cap("max_tracking_error", tracking_error, mandate.max_tracking_error);
        readings.add_cap("max_turnover", self.turnover(weights), self.max_turnover());
        let (min_trade, max_trades) = self.trade_limits();
        if min_trade.is_some() {
            let partial = held().filter(|&(i, weight)| self.terms()[i].trades(weight));
            let sizes =
                partial.map(|(i, weight)| (i, (weight - self.terms()[i].held).abs(), Range::new(min_trade, None)));
            readings.add_tightest("min_trade", sizes);
        }
        readings.add_cap("max_trades", self.trades(weights) as f64, max_trades);
        Check { readings: readings.all }
    }
}
