//! What a running script shares with the engine, and where in a run the current thread is.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::atomic::{AtomicIsize, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, Weak};

use chrono::Datelike;
use rhai::Dynamic;
use serde_json::Value;

use super::Outcome;
use super::convert;
use super::guard::{self, ScriptLimits, Visit, lock};
use super::solution::Solution;
use crate::backtest::period::Decision;
use crate::bench::trace::Trace;
use crate::error::{Error, Result, bail};
use crate::model::calendar::Span;
use crate::model::mandate::Mandate;
use crate::model::problem::Problem;
use crate::numeric::meter;
use crate::numeric::random::Rng;
use crate::optimize::ShadowPrice;
use crate::optimize::parts::Workbench;
use crate::store::dataset::Dataset;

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
    /// Has each `optimize` and `polish` write its log to standard error.
    pub log: bool,
    /// Ends every date when it passes, as the time limit does.
    pub(crate) deadline: crate::numeric::deadline::Deadline,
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
#[derive(Default)]
pub(crate) struct Laboratory {
    pub folders: Vec<PathBuf>,
    pub span: Span,
    pub backtest: crate::backtest::Backtest,
    /// The data sets that were opened, which are the engine's and not the script's to pay for.
    pub opened: Mutex<BTreeMap<Option<PathBuf>, Arc<Dataset>>>,
}

/// One walk over the dates.
#[derive(Default)]
pub(super) struct Journey {
    pub memory: Mutex<rhai::Map>,
    pub held_bytes: AtomicIsize,
    /// Where a walk of a single date reports its portfolios, if it is being scored.
    pub trace: OnceLock<Arc<Trace>>,
    last: Mutex<Option<(Decision, Problem)>>,
}

/// One date of a journey.
pub(super) struct Today {
    pub problem: Problem,
    pub journey: Arc<Journey>,
    pub decision: Mutex<Decision>,
    /// What is proved of each portfolio that a solver gave and the script still has.
    proofs: Mutex<Vec<Proof>>,
    /// The problem that parts were last made for, compiled.
    workbench: Mutex<Option<Workbench>>,
}

struct Proof {
    weights: Weak<Vec<f64>>,
    problem: Problem,
    /// None where limits gave way, since the bound is then about another mandate.
    lower_bound: Option<f64>,
    gap: f64,
    shadow_prices: Vec<ShadowPrice>,
}

impl Today {
    /// A bound goes into the results only if it is about the problem that judges the date, so none can be made up.
    pub fn take_bound(&self, problem: &Problem, bound: f64) {
        let mut decision = lock(&self.decision);
        if decision.model.as_ref().unwrap_or(&self.problem).is_same(problem) && bound.is_finite() {
            decision.lower_bound = Some(decision.lower_bound.map_or(bound, |known| known.max(bound)));
        }
    }

    pub fn take_proof(&self, solution: &Solution) {
        let Some(optimum) = &solution.optimum else { return };
        let lower_bound = optimum.relaxed.is_empty().then_some(optimum.lower_bound);
        lower_bound.into_iter().for_each(|bound| self.take_bound(&solution.problem, bound));
        let mut proofs = lock(&self.proofs);
        proofs.retain(|proof| proof.weights.strong_count() > 0);
        proofs.extend(solution.weights.iter().filter(|_| optimum.gap.is_finite()).map(|weights| Proof {
            weights: Arc::downgrade(&weights.values),
            problem: solution.problem.clone(),
            lower_bound,
            gap: optimum.gap,
            shadow_prices: optimum.shadow_prices.clone(),
        }));
    }

    /// From now on the date is judged by the alpha and risk of `model`.
    pub fn declare(&self, model: &Problem) -> Result<()> {
        let judge = self.problem.with_model_of(model)?;
        let mut decision = lock(&self.decision);
        if !decision.model.as_ref().unwrap_or(&self.problem).is_same(&judge) {
            decision.lower_bound = None;
        }
        decision.model = Some(judge);
        Ok(())
    }

    pub fn workbench(&self, problem: &Problem) -> Workbench {
        let mut kept = lock(&self.workbench);
        kept.take_if(|workbench| !workbench.problem().is_same(problem));
        meter::with_ceiling(isize::MAX, || kept.get_or_insert_with(|| Workbench::new(problem)).clone())
    }

    pub fn note_once(&self, note: &str) {
        let notes = &mut lock(&self.decision).notes;
        if notes.iter().all(|known| known != note) {
            notes.push(note.into());
        }
    }

    /// The date's decision, given what `rebalance` returned.
    fn conclude(&self, answer: Dynamic) -> Result<Decision> {
        // It is the script's memory, and must be given back while that is still metered.
        *lock(&self.workbench) = None;
        let solution = answer.read_lock::<Solution>().map(|solution| solution.clone());
        let is_empty = answer.is_unit() || solution.as_ref().is_some_and(|solution| solution.weights.is_none());
        let weights = (!is_empty).then(|| convert::weights(&self.problem, &answer)).transpose()?;
        let proofs = std::mem::take(&mut *lock(&self.proofs));
        let is_returned =
            |proof: &Proof| weights.as_ref().is_some_and(|w| proof.weights.as_ptr() == Arc::as_ptr(&w.values));
        let proof = proofs.into_iter().find(is_returned);
        if let Some(Proof { problem, lower_bound: Some(bound), .. }) = &proof {
            self.take_bound(problem, *bound);
        }
        let mut decision = std::mem::take(&mut *lock(&self.decision));
        decision.notes.extend(solution.and_then(|solution| solution.note()));
        decision.weights = weights.map(|weights| weights.values().to_vec());
        let judge = decision.model.clone().unwrap_or_else(|| self.problem.clone());
        // The engine will call the script's functions at these weights, where no limit on a script holds any more.
        if let Some(weights) = decision.weights.as_ref().filter(|_| !judge.own_functions().is_empty()) {
            judge.check(weights);
            judge.require_working_functions()?;
        }
        if let Some(proof) = proof {
            // Another alpha leaves the prices of the same limits worth knowing.
            if proof.lower_bound.is_some() && proof.problem.mandate() == judge.mandate() {
                decision.shadow_prices = proof.shadow_prices;
            }
            decision.solved = Some((proof.problem, proof.gap));
        }
        Ok(decision)
    }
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
    pub visit: Arc<Visit>,
    /// Distinct for each trial; 0 outside trials.
    pub trial: u64,
    /// Keys the random streams: the seed, the date, and the path of trials that led here.
    key: Vec<u64>,
    streams: AtomicU64,
}

thread_local! {
    static PLACE: RefCell<Option<Arc<Place>>> = const { RefCell::new(None) };
}

/// Runs `work` if a date is being decided, in a trial or not.
pub(super) fn with_today(work: impl FnOnce(&Today)) {
    if let Ok(Phase::Date(today)) = place().as_ref().map(|place| &place.phase) {
        work(today);
    }
}

pub(super) fn place() -> Result<Arc<Place>> {
    PLACE.with_borrow(Clone::clone).ok_or_else(|| Error::new("this function works only while a script is run"))
}

impl Place {
    /// Enters a script that errors call `label`, which already has `held` bytes. Also gives the memory that it kept.
    pub fn visit<T>(
        label: String,
        options: &Arc<ScriptOptions>,
        phase: Phase,
        held: isize,
        work: impl FnOnce() -> Outcome<T>,
    ) -> (Outcome<T>, isize) {
        Visit::pay(label, options.limits, options.deadline, |visit| Self::new(options, phase, visit).enter(held, work))
    }

    fn new(options: &Arc<ScriptOptions>, phase: Phase, visit: &Arc<Visit>) -> Self {
        let day = match &phase {
            Phase::Date(today) => today.problem.market().date().num_days_from_ce() as u64,
            Phase::TopLevel(_) => 0,
            Phase::Experiment(..) => 1,
        };
        let (options, visit) = (options.clone(), visit.clone());
        Self { key: vec![options.seed, day], options, phase, visit, trial: 0, streams: AtomicU64::new(0) }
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
        let (options, phase, visit) = (self.options.clone(), self.phase.clone(), self.visit.clone());
        Self { options, phase, visit, trial, key, streams: AtomicU64::new(0) }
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
    pub fn enter<T>(self, held: isize, work: impl FnOnce() -> Outcome<T>) -> (Outcome<T>, isize) {
        Arc::new(self).resume(held, work)
    }

    /// The same at a place that is already entered, perhaps by another thread.
    pub fn resume<T>(self: Arc<Self>, held: isize, work: impl FnOnce() -> Outcome<T>) -> (Outcome<T>, isize) {
        let visit = self.visit.clone();
        let outer = PLACE.replace(Some(self));
        let (outcome, kept, breach) = guard::watch(&visit, held, work);
        PLACE.set(outer);
        // A script that catches the error of a limit has still passed it.
        (outcome.and_then(|value| breach.map_or(Ok(value), |error| Err(error.into()))), kept)
    }
}

impl Journey {
    /// Drops the last date's decision, which is the script's memory until then. Its problem is the engine's.
    pub fn end(&self) {
        if let Some((decision, problem)) = lock(&self.last).take() {
            drop(decision);
            meter::unmetered(|| drop(problem));
        }
    }

    /// Decides a date with `rebalance`, which calls into the script.
    pub fn decide(
        self: &Arc<Self>,
        script: &str,
        options: &Arc<ScriptOptions>,
        problem: &Problem,
        rebalance: impl FnOnce() -> Outcome<Dynamic>,
    ) -> Outcome<Decision> {
        let (decision, proofs, workbench) = Default::default();
        let today = Arc::new(Today { problem: problem.clone(), journey: self.clone(), decision, proofs, workbench });
        let (label, held) = (format!("{}: {script}", problem.market().date()), self.held_bytes.load(Ordering::Relaxed));
        let (answer, kept) = Place::visit(label, options, Phase::Date(today.clone()), held, || {
            self.end();
            let decision =
                today.conclude(rebalance()?).map_err(|error| error.at("the value that `rebalance` returned"))?;
            let engines = meter::unmetered(|| decision.clone());
            *lock(&self.last) = Some((decision, problem.clone()));
            Ok(engines)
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
                "a random stream, exchange, pool or search made outside a trial cannot be used inside it; use the trial's \
                 own `rng`, and make the others there"
            );
        }
        self.value
            .try_lock()
            .map_err(|_| Error::new("this random stream or exchange is already in use by the running call"))
    }
}
