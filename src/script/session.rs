//! What a running script shares with the engine, and where in a run the current thread is.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::atomic::{AtomicIsize, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};

use chrono::Datelike;
use rhai::Dynamic;
use serde_json::Value;

use super::Outcome;
use super::convert;
use super::guard::{Guard, ScriptLimits};
use crate::backtest::period::Decision;
use crate::data::calendar::Span;
use crate::error::{Error, Result, bail};
use crate::model::mandate::Mandate;
use crate::model::problem::Problem;
use crate::numeric::deadline::Deadline;
use crate::numeric::random::Rng;

/// How a script is started.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ScriptOptions {
    /// Keys every random stream.
    pub seed: u64,
    /// Values for declared parameters, spelt as on the command line.
    pub parameters: BTreeMap<String, String>,
    /// What a date may use.
    pub limits: ScriptLimits,
}

/// A parameter that a script declared.
#[derive(Debug, Clone)]
pub(crate) struct Parameter {
    pub name: String,
    pub default: Value,
    pub value: Value,
    pub help: String,
}

/// What the top level of a script declares.
#[derive(Debug, Default)]
pub(super) struct Declarations {
    pub parameters: Vec<Parameter>,
    pub mandate: Mandate,
    /// Set where a given value, rather than the script, is at fault.
    pub misuse: Option<Error>,
}

/// The data and mandate that the command line gives an experiment.
#[derive(Debug, Clone, Default)]
pub(crate) struct Laboratory {
    pub folders: Vec<PathBuf>,
    pub span: Span,
    pub backtest: crate::backtest::Backtest,
}

/// One walk over the dates.
#[derive(Default)]
pub(super) struct Journey {
    pub memory: Mutex<rhai::Map>,
    held_bytes: AtomicIsize,
}

/// One date of a journey.
pub(super) struct Today {
    pub problem: Problem,
    pub journey: Arc<Journey>,
    pub decision: Mutex<Decision>,
}

#[derive(Clone)]
pub(super) enum Phase {
    TopLevel(Arc<Mutex<Declarations>>),
    Date(Arc<Today>),
    /// With the options for the dates of its back-tests.
    Experiment(Arc<Laboratory>, Arc<ScriptOptions>),
}

/// Where the script is: the phase, and within it the trial.
pub(super) struct Place {
    pub options: Arc<ScriptOptions>,
    pub phase: Phase,
    /// Distinct for each trial; 0 outside trials.
    pub trial: u64,
    /// Keys the random streams: the seed, the date, and the path of trials that led here.
    key: Vec<u64>,
    streams: AtomicU64,
}

thread_local! {
    static PLACE: RefCell<Option<Arc<Place>>> = const { RefCell::new(None) };
}

/// A poisoned lock only means that another trial panicked, which ends the run anyway.
pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(|poisoned| poisoned.into_inner())
}

pub(super) fn place() -> Result<Arc<Place>> {
    PLACE.with_borrow(Clone::clone).ok_or_else(|| Error::new("this function works only while a script is run"))
}

impl Place {
    pub fn new(options: &Arc<ScriptOptions>, phase: Phase) -> Self {
        let day = match &phase {
            Phase::Date(today) => today.problem.market().date().num_days_from_ce() as u64,
            Phase::TopLevel(_) => 0,
            Phase::Experiment(..) => 1,
        };
        Self { options: options.clone(), phase, trial: 0, key: vec![options.seed, day], streams: AtomicU64::new(0) }
    }

    /// A key that no other call at this place gets. It does not depend on which thread runs what.
    pub fn next_key(&self) -> Vec<u64> {
        [&self.key[..], &[self.streams.fetch_add(1, Ordering::Relaxed)]].concat()
    }

    pub fn stream(&self) -> Rng {
        Rng::keyed(&self.next_key())
    }

    pub fn trial(&self, key: &[u64], number: usize) -> Self {
        static TRIALS: AtomicU64 = AtomicU64::new(1);
        let (trial, key) = (TRIALS.fetch_add(1, Ordering::Relaxed), [key, &[number as u64]].concat());
        Self { options: self.options.clone(), phase: self.phase.clone(), trial, key, streams: AtomicU64::new(0) }
    }

    /// The date being decided, for a function that trials may not call because their order is not fixed.
    pub fn today(&self, function: &str) -> Result<&Today> {
        match &self.phase {
            Phase::Date(today) if self.trial == 0 => Ok(today),
            Phase::Date(_) => {
                bail!("`{function}` cannot be used inside a trial; return the value from the trial instead")
            }
            _ => bail!("`{function}` works only while a date is decided; move it into `fn rebalance(problem)`"),
        }
    }

    /// Runs `work` here, under the limits. Also gives the memory that it kept.
    pub fn enter<T>(self, deadline: Deadline, held: isize, work: impl FnOnce() -> Outcome<T>) -> (Outcome<T>, isize) {
        let guard = Guard::new(self.options.limits, deadline, held);
        let outer = PLACE.replace(Some(Arc::new(self)));
        let (outcome, kept, breach) = guard.watch(work);
        PLACE.set(outer);
        // A script that catches the error of a limit has still passed it.
        (outcome.and_then(|value| breach.map_or(Ok(value), |error| Err(error.into()))), kept)
    }
}

impl Journey {
    /// Decides a date with `rebalance`, which calls into the script.
    pub fn decide(
        self: &Arc<Self>,
        options: &Arc<ScriptOptions>,
        problem: &Problem,
        rebalance: impl FnOnce() -> Outcome<Dynamic>,
    ) -> Outcome<Decision> {
        let today = Arc::new(Today { problem: problem.clone(), journey: self.clone(), decision: Mutex::default() });
        let (deadline, held) = (Deadline::after(options.limits.seconds), self.held_bytes.load(Ordering::Relaxed));
        let (answer, kept) = Place::new(options, Phase::Date(today.clone())).enter(deadline, held, || {
            let answer = rebalance()?;
            let mut decision = std::mem::take(&mut *lock(&today.decision));
            convert::answer(problem, answer, &mut decision)
                .map_err(|error| error.at("the value that `rebalance` returned"))?;
            Ok(decision)
        });
        self.held_bytes.fetch_add(kept, Ordering::Relaxed);
        answer
    }
}

/// A value that changes in place, such as a random stream. Only the trial that made it may use it, because
/// sharing it between trials would make results depend on their order.
pub(super) struct Owned<T> {
    value: Arc<Mutex<T>>,
    trial: u64,
}

impl<T> Clone for Owned<T> {
    fn clone(&self) -> Self {
        Self { value: self.value.clone(), trial: self.trial }
    }
}

fn current_trial() -> u64 {
    PLACE.with_borrow(|place| place.as_ref().map_or(0, |place| place.trial))
}

impl<T> Owned<T> {
    pub fn new(value: T) -> Self {
        Self { value: Arc::new(Mutex::new(value)), trial: current_trial() }
    }

    pub fn get(&self) -> Result<MutexGuard<'_, T>> {
        if ![0, self.trial].contains(&current_trial()) {
            bail!(
                "a random stream or exchange made outside a trial cannot be used inside it; use the trial's own `rng`"
            );
        }
        self.value
            .try_lock()
            .map_err(|_| Error::new("this random stream or exchange is already in use by the running call"))
    }
}
