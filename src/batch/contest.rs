//! The jobs of a bench: every script meets the same problems in a worker, and what it did is kept for a later resume.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::job::{Declared, Request};
use super::plan::PlannedJob;
use super::worker::{Action, Worker};
use super::workshop::Inputs;
use crate::bench::attempt::{Attempt, Yardstick};
use crate::bench::board::{Board, Entrant, Scored};
use crate::error::{ErrorKind, Result};
use crate::model::Date;
use crate::model::holdings::Holdings;
use crate::model::mandate::Mandate;
use crate::model::problem::Problem;
use crate::numeric::deadline::Deadline;
use crate::script::strategy::hash;
use crate::store::dataset::Dataset;
use crate::store::files;
use crate::terminal;

pub(crate) const MANDATES_DIFFER: &str =
    "the scripts' own mandates differ, so all get the default one with the given settings";

/// Workers of one thread each, so that every run is timed alike.
pub(crate) struct Crew(Vec<Mutex<Worker>>);

impl Crew {
    pub fn new(size: usize) -> Self {
        Self((0..size).map(|_| Mutex::new(Worker::new(1))).collect())
    }

    /// Gives the results in order. The first error stops the work.
    pub fn map<T: Sync, R: Send>(
        &self,
        items: &[T],
        work: impl Fn(&T, &mut Worker) -> Result<R> + Sync,
    ) -> Result<Vec<R>> {
        let (next, results) = (AtomicUsize::new(0), Mutex::new(BTreeMap::new()));
        std::thread::scope(|scope| {
            for worker in self.0.iter().take(items.len()) {
                scope.spawn(|| {
                    let mut worker = worker.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
                    let places = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
                    for place in places.take_while(|&place| place < items.len()) {
                        let result = work(&items[place], &mut worker)
                            .inspect_err(|_| next.store(items.len(), Ordering::Relaxed));
                        results.lock().unwrap_or_else(|poisoned| poisoned.into_inner()).insert(place, result);
                    }
                });
            }
        });
        results.into_inner().unwrap_or_else(|poisoned| poisoned.into_inner()).into_values().collect()
    }
}

/// A job with the mandate that it is scored under.
#[derive(Clone)]
pub(crate) struct Contestant {
    pub job: PlannedJob,
    pub mandate: Mandate,
}

impl Contestant {
    /// The scripts' own mandate defaults count only if all have the same, or else they would meet different problems.
    /// Also gives whether they were passed over for that.
    pub fn all(jobs: Vec<PlannedJob>, request: &Request, crew: &Crew, data: &Dataset) -> Result<(Vec<Self>, bool)> {
        let declared =
            crew.map(&jobs, |job, worker| match worker.ask::<Declared>(&job.order(Action::Declare), &mut || {}) {
                Err(error) if error.kind() == ErrorKind::Io => Err(error),
                answer => Ok(answer.ok()),
            })?;
        Self::of_declared(jobs, &declared, request, data)
    }

    /// The same, given what each job's script declares; none for one that cannot start.
    pub fn of_declared(
        jobs: Vec<PlannedJob>,
        declared: &[Option<Declared>],
        request: &Request,
        data: &Dataset,
    ) -> Result<(Vec<Self>, bool)> {
        let mut own = declared.iter().flatten().map(|(mandate, _)| mandate);
        let first = own.next();
        let agree = own.all(|other| Some(other) == first);
        let base = first.filter(|_| agree).map_or(Ok(Mandate::default()), Mandate::from_record)?;
        let known = request.file_mandate(base.clone())?.settings();
        let contestant = |(job, declared): (PlannedJob, &Option<Declared>)| {
            let is_a_parameter =
                |key: &String| declared.as_ref().is_some_and(|(_, parameters)| parameters.contains_key(key));
            let mut settings = [&job.fixed[..], &job.swept].concat();
            settings.retain(|(key, _)| (known.contains(key) && !is_a_parameter(key)) || key == "periods_per_year");
            let mandate = Request { settings, ..request.clone() }.backtest(base.clone(), &[])?.mandate_on(data);
            Ok(Self { job, mandate })
        };
        Ok((jobs.into_iter().zip(declared).map(contestant).collect::<Result<_>>()?, !agree))
    }

    pub fn seed(&self) -> u64 {
        let seed = self.job.fixed.iter().chain(&self.job.swept).rfind(|(key, _)| key == "seed");
        seed.and_then(|(_, seed)| seed.parse().ok()).unwrap_or_default()
    }

    /// A script's error only fails this attempt. An error here is the machine's.
    pub fn attempt(&self, date: Date, cut_off: Option<f64>, worker: &mut Worker) -> Result<Attempt> {
        let order = self.job.order(Action::Attempt { date, mandate: self.mandate.to_record(), cut_off });
        match worker.ask(&order, &mut || {}) {
            Err(error) if error.kind() != ErrorKind::Io => Ok(Attempt::failed(&error)),
            answer => answer,
        }
    }
}

/// The problems of a bench.
pub(crate) struct Contest<'a> {
    pub data: &'a Dataset,
    pub holdings: Option<&'a Holdings>,
    pub dates: Vec<Date>,
    pub deadline: Deadline,
}

impl<'a> Contest<'a> {
    pub fn new((data, holdings): &'a Inputs, dates: Vec<Date>) -> Self {
        Self { data, holdings: holdings.as_ref(), dates, deadline: Deadline::default() }
    }

    pub fn problem(&self, mandate: &Mandate, date: Date) -> Result<Problem> {
        let (data, holdings) = (self.data, self.holdings);
        Problem::new(data.market(date)?, mandate.clone(), holdings).map_err(|error| error.at(date))
    }

    pub fn yardsticks(&self, mandate: &Mandate) -> Result<Vec<Yardstick>> {
        let bar = terminal::progress(self.dates.len(), "best portfolios");
        let solve =
            |&date: &Date| Ok(Yardstick::solve(&self.problem(mandate, date)?, self.deadline)).inspect(|_| bar.inc(1));
        self.dates.par_iter().with_max_len(1).map(solve).collect()
    }

    /// What the problems under a mandate are made from.
    fn fingerprint(&self, mandate: &Mandate) -> Result<String> {
        let (data, holdings) = (self.data, self.holdings);
        let book = holdings.map(|book| book.iter().collect::<Vec<_>>());
        Ok(hash(&json!([env!("CARGO_PKG_VERSION"), data.hash()?, book, self.dates, mandate.to_record()]).to_string()))
    }

    /// The same for a contestant's attempts.
    fn fingerprint_of(&self, Contestant { job, mandate }: &Contestant) -> Result<String> {
        Ok(hash(&json!([self.fingerprint(mandate)?, &*job.script.text, job.fixed, job.swept]).to_string()))
    }

    /// The attempts that `folder` holds of exactly this contestant.
    pub fn kept(&self, folder: &Path, contestant: &Contestant) -> Result<Option<Vec<Attempt>>> {
        let is_unchanged =
            |(import, hash): (&String, &String)| contestant.job.script.import_hash(import).as_ref() == Some(hash);
        let attempts: Option<Vec<Attempt>> = recall(folder, &contestant.job.name, &self.fingerprint_of(contestant)?);
        Ok(attempts.filter(|attempts| attempts.iter().flat_map(|attempt| &attempt.imports).all(is_unchanged)))
    }

    /// Runs a contestant on every date into `folder`, unless that is done and no date failed. Gives whether it ran.
    pub fn run(&self, folder: &Path, contestant: &Contestant, worker: &mut Worker, on_date: &dyn Fn()) -> Result<bool> {
        if self.kept(folder, contestant)?.is_some_and(|attempts| attempts.iter().all(|attempt| attempt.error.is_none()))
        {
            self.dates.iter().for_each(|_| on_date());
            return Ok(false);
        }
        let attempt = |&date: &Date| contestant.attempt(date, None, worker).inspect(|_| on_date());
        let attempts = self.dates.iter().map(attempt).collect::<Result<Vec<_>>>()?;
        keep(folder, &contestant.job.name, &self.fingerprint_of(contestant)?, &attempts).map(|()| true)
    }

    /// The yardsticks of a mandate, which are solved once for a folder.
    pub fn kept_yardsticks(&self, folder: &Path, mandate: &Mandate) -> Result<Vec<Yardstick>> {
        let fingerprint = self.fingerprint(mandate)?;
        let name = format!("best {fingerprint:.12}");
        if let Some(yardsticks) = recall(folder, &name, &fingerprint) {
            return Ok(yardsticks);
        }
        let yardsticks = self.yardsticks(mandate)?;
        keep(folder, &name, &fingerprint, &yardsticks).map(|()| yardsticks)
    }

    /// Scores each contestant's attempts, one for each date, against the best that anyone found under its mandate.
    pub fn board(
        &self,
        results: &[(&Contestant, Vec<Attempt>)],
        target: f64,
        yardsticks_of: impl Fn(&Mandate) -> Result<Vec<Yardstick>>,
    ) -> Result<Board> {
        let mut by_mandate: BTreeMap<String, Vec<Yardstick>> = BTreeMap::new();
        for (Contestant { mandate, .. }, _) in results {
            if let std::collections::btree_map::Entry::Vacant(entry) = by_mandate.entry(mandate.to_record().to_string())
            {
                let mut yardsticks = yardsticks_of(mandate)?;
                for (place, yardstick) in yardsticks.iter_mut().enumerate() {
                    let problem = self.problem(mandate, self.dates[place])?;
                    let rivals = results.iter().filter(|(other, _)| other.mandate == *mandate);
                    rivals.for_each(|(_, attempts)| yardstick.learn(&problem, &attempts[place]));
                }
                entry.insert(yardsticks);
            }
        }

        let paths: BTreeSet<(&str, &str)> =
            results.iter().map(|(own, _)| (own.job.script.name(), &*own.job.script.name)).collect();
        let mut entrants: Vec<Entrant> = Vec::new();
        let mut places = BTreeMap::new();
        for (contestant, attempts) in results {
            let (job, yardsticks) = (&contestant.job, &by_mandate[&contestant.mandate.to_record().to_string()]);
            let has_namesake = paths.iter().filter(|(name, _)| *name == job.script.name()).count() > 1;
            let script = if has_namesake { &job.script.name } else { job.script.name() };
            let settings = job.swept.iter().filter(|(key, _)| key != "seed");
            let label = settings.fold(script.to_owned(), |label, (key, value)| format!("{label} {key}={value}"));
            let place = *places.entry(label.clone()).or_insert(entrants.len());
            if place == entrants.len() {
                let swept = job.typed_sweep().into_iter().filter(|(key, _)| key != "seed").collect();
                entrants.push(Entrant { label, script: script.into(), swept, runs: Vec::new() });
            }
            for ((&date, attempt), &yardstick) in self.dates.iter().zip(attempts).zip(yardsticks) {
                entrants[place].runs.push(Scored {
                    date,
                    seed: contestant.seed(),
                    attempt: attempt.clone(),
                    yardstick,
                });
            }
        }
        let (data, holdings) = (self.data, self.holdings);
        let setting = Board::describe(&self.dates, &data.title(), holdings.is_some());
        Ok(Board { entrants, dates: self.dates.clone(), target, setting, is_synthetic: data.is_synthetic() })
    }
}

fn keep(folder: &Path, name: &str, fingerprint: &str, content: &impl Serialize) -> Result<()> {
    let record = json!({ "format_version": 1, "fingerprint": fingerprint, "content": content });
    files::write_all(&folder.join(name), &vec![("record.json".into(), record.to_string().into_bytes())])
}

/// None if the record is missing, damaged or of something else.
fn recall<T: DeserializeOwned>(folder: &Path, name: &str, fingerprint: &str) -> Option<T> {
    let mut record: Value = serde_json::from_slice(&std::fs::read(folder.join(name).join("record.json")).ok()?).ok()?;
    (record["fingerprint"] == fingerprint).then(|| serde_json::from_value(record["content"].take()).ok())?
}
