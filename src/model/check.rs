//! The feasibility check. It is written for clarity, and judges every fast path.

use std::collections::HashSet;
use std::fmt;

use super::TOLERANCE;
use super::curve::placing::ON_A_JUMP;
use super::limits::Band;
use super::mandate::NAME_VIOLATION;
use super::problem::{Problem, Terms};
use super::range::Range;
use super::tax::rules::WASH;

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
    /// How far the limit is exceeded, summed over its assets. For a volatility it is `|risk² − limit²|/(2·limit)`.
    pub excess: f64,
    /// What the objective charges per unit of excess, if the limit is soft.
    pub price: Option<f64>,
    is_count: bool,
    /// It is of a range that is ruled out, which is not convex whatever else its limit says.
    pub(crate) is_of_a_gap: bool,
}

impl Reading {
    /// Whether the limit is met within [`TOLERANCE`].
    pub fn holds(&self) -> bool {
        self.slack >= -TOLERANCE
    }

    /// What the objective charges for exceeding it; 0 for a hard limit.
    pub fn cost(&self) -> f64 {
        self.price.map_or(0.0, |price| price * self.excess)
    }

    /// Whether it is a hard limit that does not hold.
    pub(crate) fn is_breached(&self) -> bool {
        self.price.is_none() && !self.holds()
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
    /// Whether every hard limit holds.
    pub fn feasible(&self) -> bool {
        self.broken().next().is_none()
    }

    /// The keys of the soft limits that are exceeded.
    pub fn exceeded(&self) -> Vec<&str> {
        keys_of(self.readings.iter().filter(|reading| reading.price.is_some() && !reading.holds()))
    }

    /// What the objective charges for that.
    pub fn cost(&self) -> f64 {
        self.readings.iter().fold(0.0, |sum, reading| sum + reading.cost())
    }

    /// A reading per limit, and per group for the bands.
    pub fn readings(&self) -> &[Reading] {
        &self.readings
    }

    /// The keys of the hard limits that do not hold.
    pub fn violations(&self) -> Vec<&str> {
        keys_of(self.broken())
    }

    /// The sum of the distances beyond the hard limits, with a name counted as 0.01; 0 if feasible.
    pub fn violation(&self) -> f64 {
        self.broken().fold(0.0, |sum, r| sum - r.slack * if r.is_count() { NAME_VIOLATION } else { 1.0 })
    }

    /// The reading of this key that has the least slack.
    pub fn tightest(&self, key: &str) -> Option<&Reading> {
        self.readings.iter().filter(|reading| reading.key == key).min_by(|a, b| a.slack.total_cmp(&b.slack))
    }

    fn broken(&self) -> impl Iterator<Item = &Reading> {
        self.readings.iter().filter(|reading| reading.is_breached())
    }
}

fn keys_of<'a>(readings: impl Iterator<Item = &'a Reading>) -> Vec<&'a str> {
    let mut seen = HashSet::new();
    readings.map(|reading| reading.key.as_str()).filter(|key| seen.insert(*key)).collect()
}

impl fmt::Display for Reading {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let digits = if self.is_count() { 0 } else { 5 };
        let number = |x: f64| {
            if x.is_infinite() { "-".into() } else { format!("{:.digits$}", if x.abs() < 1e-9 { 0.0 } else { x }) }
        };
        let [value, lower, upper, slack] = [self.value, self.lower, self.upper, self.slack].map(number);
        let verdict = match self.price {
            _ if self.holds() => String::new(),
            Some(_) => format!("  soft, exceeded by {} at a cost of {:.3e}", number(self.excess), self.cost()),
            None => "  BREACH".into(),
        };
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
    fn add(&mut self, key: &str, subject: Option<&String>, value: f64, range: Range) -> &mut Reading {
        let mandate = self.problem.mandate();
        self.all.push(Reading {
            key: key.into(),
            subject: subject.cloned(),
            value,
            lower: range.lower,
            upper: range.upper,
            slack: if value.is_nan() { f64::NEG_INFINITY } else { range.slack(value) },
            excess: range.excess(value),
            // Weights that are no numbers have no price.
            price: mandate.soft_price(key).filter(|_| !value.is_nan()),
            is_count: mandate.is_count(key),
            is_of_a_gap: false,
        });
        self.all.last_mut().expect("a reading was just added")
    }

    /// Of a limit on each asset, keeps the `(asset, value, range)` with the least slack.
    fn add_tightest(&mut self, key: &str, assets: impl Iterator<Item = (usize, f64, Range)>) {
        let mut excess = 0.0;
        let assets = assets.inspect(|(_, value, range)| excess += range.excess(*value));
        if let Some((i, value, range)) = assets.min_by(|a, b| a.2.slack(a.1).total_cmp(&b.2.slack(b.1))) {
            self.add(key, Some(&self.problem.market().assets()[i]), value, range).excess = excess;
        }
    }

    fn add_band(&mut self, band: &Band, level: f64) {
        let reading = self.add(&band.key, band.group.as_ref(), level, band.range);
        reading.price = reading.price.filter(|_| !band.is_a_verdict);
    }

    /// Its excess is linear in the variance, as the objective is.
    fn add_risk(&mut self, key: &str, risk: f64, range: Range) {
        let Some(limit) = [range.lower, range.upper].into_iter().find(|limit| limit.is_finite()) else { return };
        let reading = self.add(key, None, risk, range);
        if limit > 0.0 {
            reading.excess *= (risk + limit) / (2.0 * limit);
        }
    }

    fn add_floor(&mut self, key: &str, value: f64, floor: Option<f64>) {
        floor.iter().for_each(|_| _ = self.add(key, None, value, Range::new(floor, None)));
    }

    fn add_cap(&mut self, key: &str, value: f64, cap: Option<f64>) {
        cap.iter().for_each(|_| _ = self.add(key, None, value, Range::new(None, cap)));
    }
}

impl Problem {
    /// Measures `weights` against the budget, every limit of the mandate, and the user's own.
    pub fn check(&self, weights: &[f64]) -> Check {
        self.check_assets(weights, |_| true)
    }

    /// The check as the accounts read it. A wash sale puts off a loss and breaks no mandate, so there its rule is soft and free.
    pub(crate) fn verdict(&self, weights: &[f64]) -> Check {
        let mut check = self.check(weights);
        let is_a_wash =
            |reading: &&mut Reading| self.mandate().is_taxable() && reading.key == WASH && reading.is_breached();
        check.readings.iter_mut().filter(is_a_wash).for_each(|reading| reading.price = Some(0.0));
        check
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
        let mandate = self.mandate();
        let limits = self.limits();
        let tracking_error = self.tracking_error(weights);
        let held = || weights.iter().copied().enumerate().filter(|&(_, weight)| weight != 0.0);
        let mut readings = Readings { problem: self, all: Vec::new() };
        let invested = weights.iter().sum();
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
            readings.add_band(band, level);
        }
        for limit in &limits.curve_sums {
            for (band, sum) in limit.bands.iter().zip(limit.placed.sums(weights, self.departed())) {
                readings.add_band(band, sum - band.centre);
            }
        }
        for ranges in &limits.ruled_out {
            let side = |i: usize| Some((i, weights[i], ranges.nearest_side(i, weights[i])?));
            let known = readings.all.len();
            readings.add_tightest(&ranges.key, (0..weights.len()).filter(|&i| judged(i)).filter_map(side));
            readings.all[known..].iter_mut().for_each(|reading| reading.is_of_a_gap = true);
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
        readings.add_risk("min_tracking_error", tracking_error, Range::new(mandate.min_tracking_error, None));
        readings.add_risk("max_tracking_error", tracking_error, Range::new(None, mandate.max_tracking_error));
        for limit in &limits.risks {
            let value = limit.value(weights);
            match limit.is_a_volatility() {
                true => readings.add_risk(&limit.key, value, Range::new(None, Some(limit.most))),
                false => readings.add_cap(&limit.key, value, Some(limit.most)),
            }
        }
        readings.add_cap("max_turnover", self.turnover(weights), self.max_turnover());
        if mandate.max_gain.is_some() && mandate.is_taxable() {
            readings.add_cap("max_gain", self.realised(weights).gain(), mandate.max_gain);
        }
        let (min_trade, max_trades) = self.trade_limits();
        // A price is paid for any trade that pays a ticket, while a hard limit has its tolerance.
        let is_traded = |key: &str, i: usize| match mandate.is_soft(key) {
            true => (weights[i] - self.terms()[i].held).abs() > ON_A_JUMP,
            false => self.terms()[i].trades(weights[i]),
        };
        if min_trade.is_some() {
            let partial = held().filter(|&(i, _)| is_traded("min_trade", i));
            let sizes =
                partial.map(|(i, weight)| (i, (weight - self.terms()[i].held).abs(), Range::new(min_trade, None)));
            readings.add_tightest("min_trade", sizes);
        }
        if max_trades.is_some() {
            let trades = self.departed().len() + (0..weights.len()).filter(|&i| is_traded("max_trades", i)).count();
            readings.add_cap("max_trades", trades as f64, max_trades);
        }
        Check { readings: readings.all }
    }
}
