//! Races settings of one script on some dates, and then benches the winner against the defaults on the others.

use super::contest::{Contest, Contestant, Crew};
use super::plan::PlannedJob;
use crate::bench::attempt::{Attempt, Yardstick};
use crate::bench::board::Board;
use crate::bench::race::{Domain, Mark, Race};
use crate::error::{Error, Result};
use crate::model::Date;
use crate::numeric::random::Rng;
use crate::numeric::stats::ascending;
use crate::terminal;

/// In the race a run counts as at most this far behind, so that one bad date does not outweigh all the others. A run
/// without a feasible portfolio counts twice that.
const FURTHEST: f64 = 1.0;
/// A script is stopped this many times later than it is scored, so that it never loses a portfolio to the clock's lag.
const GRACE: f64 = 1.2;

pub(crate) struct Tuning<'a> {
    /// The script with its fixed settings.
    pub subject: &'a Contestant,
    pub keys: Vec<String>,
    pub domains: Vec<Domain>,
    /// The time at which runs are scored.
    pub seconds: f64,
    pub seeds: Vec<u64>,
    pub crew: &'a Crew,
}

/// Every third date is held back from the search.
pub(crate) fn split(dates: &[Date]) -> (Vec<Date>, Vec<Date>) {
    let part = |is_held_back: bool| {
        dates.iter().enumerate().filter(|(place, _)| (place % 3 == 1) == is_held_back).map(|(_, &date)| date).collect()
    };
    (part(false), part(true))
}

impl Tuning<'_> {
    fn contestant(&self, values: &[String], seed: u64) -> Contestant {
        let (job, mandate) = (&self.subject.job, self.subject.mandate.clone());
        let swept = self.keys.iter().cloned().zip(values.iter().cloned()).chain([("seed".into(), seed.to_string())]);
        let job = PlannedJob {
            name: job.name.clone(),
            script: job.script.clone(),
            swept: swept.collect(),
            fixed: job.fixed.clone(),
        };
        Contestant { job, mandate }
    }

    fn mark(&self, yardstick: &Yardstick, attempt: &Attempt) -> Mark {
        let behind = yardstick.behind_at(attempt, self.seconds);
        let seconds = attempt.seconds.unwrap_or(f64::INFINITY).min(self.seconds);
        (if behind.is_finite() { behind.min(FURTHEST) } else { 2.0 * FURTHEST }, seconds)
    }

    /// Races about `settings` settings. The dates come in a random order, each once before any comes again. Also gives
    /// the error of each run that failed.
    pub fn race(&self, contest: &Contest, settings: usize) -> Result<(Race, Vec<String>)> {
        let (yardsticks, mut rng) = (contest.yardsticks(&self.subject.mandate)?, Rng::keyed(&self.seeds));
        let order = ascending(&contest.dates.iter().map(|_| rng.uniform()).collect::<Vec<_>>());
        let problems = order.len() * self.seeds.len();
        let bar = terminal::progress(2 * problems, "problems");
        let mut has_scored = false;
        let mut failures = Vec::new();
        let mut judge = |problem: usize, settings: &[&[String]]| {
            let (place, seed) = (order[problem % order.len()], self.seeds[problem / order.len()]);
            let attempts = self.crew.map(settings, |values, worker| {
                self.contestant(values, seed).attempt(contest.dates[place], Some(GRACE * self.seconds), worker)
            })?;
            let marks: Vec<Mark> = attempts.iter().map(|attempt| self.mark(&yardsticks[place], attempt)).collect();
            has_scored |= marks.iter().any(|mark| mark.0 <= FURTHEST);
            for (values, attempt) in settings.iter().zip(&attempts) {
                let setting: String =
                    self.keys.iter().zip(*values).map(|(key, value)| format!("{key}={value} ")).collect();
                failures.extend(
                    attempt.error.as_ref().map(|error| format!("{setting}on {}: {error}", contest.dates[place])),
                );
            }
            bar.inc(1);
            bar.set_message(format!("({} settings running)", settings.len()));
            Ok(marks)
        };
        let race = Race::run(&self.domains, settings, problems, &mut rng, &mut judge)?;
        if !has_scored {
            let cause = failures.first().map(|error| format!("\nThe first error was: {error}")).unwrap_or_default();
            return Err(Error::new(format!(
                "no setting had a feasible portfolio on any date within {} s; raise --seconds, or have the script \
                 `report` its portfolios{cause}",
                self.seconds
            )));
        }
        Ok((race, failures))
    }

    /// The defaults and the winner, stopped as they were in the race.
    pub fn confirm(&self, contest: &Contest, winner: &[String], target: f64) -> Result<Board> {
        let settings = if winner.is_empty() { vec![winner] } else { vec![&[], winner] };
        let contestants: Vec<Contestant> =
            settings.iter().flat_map(|values| self.seeds.iter().map(|&seed| self.contestant(values, seed))).collect();
        let attempts = self.crew.map(&contestants, |contestant, worker| {
            contest
                .dates
                .iter()
                .map(|&date| contestant.attempt(date, Some(GRACE * self.seconds), worker))
                .collect::<Result<Vec<_>>>()
        })?;
        let results: Vec<_> = contestants.iter().zip(attempts).collect();
        contest.board(&results, target, |mandate| contest.yardsticks(mandate))
    }
}
