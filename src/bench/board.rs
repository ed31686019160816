//! Every run of a bench, and the figures that are drawn from them.

use std::collections::BTreeMap;

use serde_json::Value;

use super::attempt::{Attempt, Yardstick};
use crate::model::Date;
use crate::numeric::significance::{holm, signed_rank_test};
use crate::numeric::stats::{mean, quantile};

/// In a test, a run without a feasible portfolio counts as this far behind: further than any with one.
pub(crate) const LOST: f64 = 1e9;
/// Distances behind that differ by less than this are the error of a solve, and count as equal.
const TIE: f64 = 1e-6;
/// The chance of calling any difference real where none is.
pub(crate) const LEVEL: f64 = 0.05;

#[derive(Debug, Clone)]
pub(crate) struct Scored {
    pub date: Date,
    pub seed: u64,
    pub attempt: Attempt,
    pub yardstick: Yardstick,
}

impl Scored {
    /// How far the returned portfolio is behind; infinite unless it is feasible.
    pub fn behind(&self) -> f64 {
        self.attempt.feasible().map_or(f64::INFINITY, |standing| self.yardstick.behind(standing.objective))
    }

    /// When the run first had a portfolio within `target` of the best; infinite if never.
    pub fn time_to(&self, target: f64) -> f64 {
        let first = self.attempt.trace.iter().find(|&&(_, objective)| self.yardstick.behind(objective) <= target);
        first.map_or(f64::INFINITY, |&(seconds, _)| seconds)
    }
}

/// A script with one setting.
#[derive(Debug, Clone)]
pub(crate) struct Entrant {
    pub label: String,
    pub script: String,
    pub swept: Vec<(String, Value)>,
    pub runs: Vec<Scored>,
}

impl Entrant {
    /// A quantile over all runs, in which those without a feasible portfolio are the furthest behind.
    pub fn behind(&self, level: f64) -> f64 {
        self.quantile(level, Scored::behind)
    }

    pub fn quantile(&self, level: f64, figure: impl Fn(&Scored) -> f64) -> f64 {
        quantile(&self.runs.iter().map(figure).collect::<Vec<_>>(), level)
    }

    pub fn count(&self, holds: impl Fn(&Scored) -> bool) -> usize {
        self.runs.iter().filter(|run| holds(run)).count()
    }

    /// For each date with a run, the mean over the seeds.
    fn behind_by_date(&self) -> BTreeMap<Date, f64> {
        let mut runs: BTreeMap<Date, Vec<f64>> = BTreeMap::new();
        self.runs.iter().for_each(|run| runs.entry(run.date).or_default().push(run.behind().min(LOST)));
        runs.into_iter().map(|(date, behind)| (date, mean(&behind))).collect()
    }
}

/// One entrant against the first.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Duel {
    /// The dates on which it ends nearer to the best, as near, and further.
    pub wins: usize,
    pub ties: usize,
    pub losses: usize,
    pub p_value: f64,
    pub leans_ahead: bool,
}

impl Duel {
    /// From the first's distances behind, less this entrant's.
    pub fn new(leads: impl Iterator<Item = f64>) -> Self {
        let leads: Vec<f64> = leads.filter(|lead| !lead.is_nan()).map(beyond_a_tie).collect();
        let count = |holds: fn(f64) -> bool| leads.iter().filter(|&&lead| holds(lead)).count();
        let (p_value, leans_ahead) = signed_rank_test(&leads);
        Self { wins: count(|x| x > 0.0), ties: count(|x| x == 0.0), losses: count(|x| x < 0.0), p_value, leans_ahead }
    }

    pub fn verdict(&self) -> &'static str {
        match (self.p_value <= LEVEL, self.leans_ahead) {
            _ if self.wins + self.losses == 0 => "the same",
            (true, true) => "better",
            (true, false) => "worse",
            (false, _) => "could be luck",
        }
    }
}

pub(super) fn beyond_a_tie(difference: f64) -> f64 {
    if difference.abs() > TIE { difference } else { 0.0 }
}

#[derive(Debug, Clone)]
pub(crate) struct Board {
    /// The first is the baseline.
    pub entrants: Vec<Entrant>,
    pub dates: Vec<Date>,
    /// The distance behind that counts as having reached the best.
    pub target: f64,
    /// Words for the data and the book.
    pub setting: String,
    pub is_synthetic: bool,
}

impl Board {
    /// Words for the problems of a bench on these dates, of which there is at least one.
    pub fn describe(dates: &[Date], data: &str, has_book: bool) -> String {
        let (first, last, start) = (dates[0], dates[dates.len() - 1], if has_book { "the same book" } else { "cash" });
        format!(
            "{} date(s) from {first} to {last} of {data}, each from {start}. Every run has one thread.",
            dates.len()
        )
    }

    /// Each later entrant against the first, with p-values corrected for their number. Seeds share their problem, so a
    /// date counts once.
    pub fn duels(&self) -> Vec<Duel> {
        let Some((first, others)) = self.entrants.split_first() else { return Vec::new() };
        let baseline = first.behind_by_date();
        let duel = |other: &Entrant| {
            let own = other.behind_by_date();
            Duel::new(self.dates.iter().filter_map(|date| Some(baseline.get(date)? - own.get(date)?)))
        };
        let duels: Vec<Duel> = others.iter().map(duel).collect();
        let corrected = holm(&duels.iter().map(|duel| duel.p_value).collect::<Vec<_>>());
        duels.into_iter().zip(corrected).map(|(duel, p_value)| Duel { p_value, ..duel }).collect()
    }

    /// The runs as they stood after this many seconds.
    pub fn at(&self, seconds: f64) -> Self {
        let mut board = self.clone();
        for attempt in board.entrants.iter_mut().flat_map(|entrant| &mut entrant.runs).map(|run| &mut run.attempt) {
            *attempt = attempt.at(seconds);
        }
        board
    }

    /// Dolan and Moré's ratios, for each entrant: each run's time to the target over that of the fastest entrant on its date
    /// and seed.
    pub fn time_ratios(&self) -> Vec<Vec<f64>> {
        let mut fastest: BTreeMap<(Date, u64), f64> = BTreeMap::new();
        for run in self.entrants.iter().flat_map(|entrant| &entrant.runs) {
            let least = fastest.entry((run.date, run.seed)).or_insert(f64::INFINITY);
            *least = least.min(run.time_to(self.target));
        }
        let ratio = |run: &Scored| match fastest[&(run.date, run.seed)] {
            f64::INFINITY => f64::INFINITY,
            least => run.time_to(self.target) / least,
        };
        self.entrants.iter().map(|entrant| entrant.runs.iter().map(ratio).collect()).collect()
    }
}
