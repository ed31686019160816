//! Back-tests driven by a script's `fn experiment()`.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use rhai::plugin::*;
use rhai::{Array, FnPtr, Map};

use super::measures::kpi_map;
use crate::backtest::Backtest;
use crate::backtest::period::{Period, Status};
use crate::error::{Error, Result, bail};
use crate::model::Date;
use crate::model::calendar::Span;
use crate::model::problem::Problem;
use crate::numeric::meter;
use crate::script::session::{Journey, Laboratory, Phase, ScriptOptions, place};
use crate::script::solution::Solution;
use crate::script::vector::{Mask, Vector};
use crate::script::{Outcome, convert, guard};
use crate::store::dataset::Dataset;

/// Some of a data set's dates.
#[derive(Clone)]
pub(super) struct Data {
    dataset: Arc<Dataset>,
    span: Span,
}

impl Data {
    fn dates(&self) -> impl Iterator<Item = Date> {
        self.dataset.dates().iter().copied().filter(|&date| self.span.contains(date))
    }
}

/// A strategy must never reach these functions, because through them it could see later dates.
fn laboratory(function: &str) -> Result<(Arc<Laboratory>, Arc<ScriptOptions>)> {
    match &place()?.phase {
        Phase::Experiment(laboratory, options) => Ok((laboratory.clone(), options.clone())),
        _ => bail!(
            "`{function}` works only in `fn experiment()`, and not while a date is decided, which must not see later \
             dates"
        ),
    }
}

fn load(laboratory: &Laboratory, folder: Option<&Path>) -> Outcome<Data> {
    let dataset = meter::chore(|| {
        let (mut opened, key) = (guard::lock(&laboratory.opened), folder.map(Path::to_owned));
        if !opened.contains_key(&key) {
            opened.insert(key.clone(), Arc::new(Dataset::load(folder, laboratory.span)?.shared()));
        }
        Result::<_>::Ok(opened[&key].clone())
    })?;
    Ok(Data { dataset, span: laboratory.span })
}

/// The latest date that any problem, vector or solution inside `value` belongs to.
fn latest_date(value: &Dynamic, depth: usize) -> Option<Date> {
    // A closure can hold itself.
    const DEEPEST: usize = 16;
    let inside = |part: &Dynamic| latest_date(part, depth + 1);
    let of_problem = |problem: &Problem| Some(problem.market().date());
    let of_vector = |vector: &Vector| vector.universe.as_ref().map(|universe| universe.date);
    fn read<T: rhai::Variant + Clone>(value: &Dynamic, date: impl FnOnce(&T) -> Option<Date>) -> Option<Date> {
        date(&*value.read_lock::<T>()?)
    }
    if depth > DEEPEST {
        return None;
    }
    read(value, of_problem)
        .or_else(|| read(value, of_vector))
        .or_else(|| read(value, |mask: &Mask| of_vector(&mask.0)))
        .or_else(|| read(value, |portfolio: &crate::optimize::parts::Portfolio| of_problem(portfolio.problem())))
        .or_else(|| read(value, super::parts::Pool::date))
        .or_else(|| read(value, super::parts::Search::date))
        .or_else(|| read(value, |swap: &crate::optimize::parts::Swap| of_problem(swap.problem())))
        .or_else(|| read(value, |solution: &Solution| of_problem(&solution.problem)))
        .or_else(|| read(value, |scenarios: &super::uncertainty::Scenarios| of_problem(&scenarios.problem)))
        .or_else(|| read(value, |items: &Array| items.iter().filter_map(inside).max()))
        .or_else(|| read(value, |entries: &Map| entries.values().filter_map(inside).max()))
        .or_else(|| read(value, |function: &FnPtr| function.iter_curry().filter_map(inside).max()))
}

/// Whether a back-test from `first` on could read, through what its function captured, what lies after a date.
fn require_no_future(rebalance: &FnPtr, first: Option<Date>) -> Result<()> {
    match rebalance.iter_curry().filter_map(|captured| latest_date(captured, 0)).max().zip(first) {
        Some((latest, first)) if latest > first => bail!(
            "the function holds a problem or a vector of {latest}, which a back-test from {first} must not see; keep \
             values from one date to the next with `remember`, and collect results in a new variable for each back-test"
        ),
        _ => Ok(()),
    }
}

#[export_module]
pub(super) mod api {
    pub type Data = super::Data;

    /// The data set of `--data`, or the synthetic sample without it. Given a name, it loads `"sample"` or any one of
    /// several `--data` folders; a script can open nothing else.
    ///
    /// ```rhai
    /// fn experiment() { load_data().dates.len() }
    /// ```
    #[rhai_fn(return_raw, volatile)]
    pub fn load_data() -> Outcome<Data> {
        let (laboratory, _) = laboratory("load_data")?;
        load(&laboratory, laboratory.folders.first().map(|folder| folder.as_path()))
    }

    #[rhai_fn(name = "load_data", return_raw, volatile)]
    pub fn load_named_data(name: &str) -> Outcome<Data> {
        let (laboratory, _) = laboratory("load_data")?;
        match laboratory.folders.iter().find(|folder| !name.is_empty() && folder.ends_with(name)) {
            None if name != "sample" => {
                bail!("a script loads only the folders given on the command line; add --data {name}")
            }
            folder => load(&laboratory, folder.map(|folder| folder.as_path())),
        }
    }

    /// The rebalance dates, oldest first.
    #[rhai_fn(get = "dates", pure)]
    pub fn dates(data: &mut Data) -> Array {
        convert::texts(data.dates().map(|date| date.to_string()))
    }

    /// The dates from `first` to `last`, both inclusive.
    ///
    /// ```rhai
    /// fn experiment() { let data = load_data(); data.between(data.dates[0], data.dates[1]).dates }
    /// ```
    #[rhai_fn(return_raw)]
    pub fn between(data: Data, first: &str, last: &str) -> Outcome<Data> {
        let date = |text: &str| {
            text.parse::<Date>().map_err(|_| Error::new(format!("`{text}` is not a date; write it as 2020-01-31")))
        };
        let (first, last) = (date(first)?, date(last)?);
        Ok(Data {
            span: Span {
                from: data.span.from.max(Some(first)),
                to: Some(data.span.to.map_or(last, |to| to.min(last))),
            },
            ..data
        })
    }

    /// Back-tests a function from a problem to a portfolio, under the run's mandate with `settings` applied. Gives a
    /// map: `kpis`, `benchmark_kpis`, `taxed_returns`, `dates`, `net_returns`, `benchmark_returns`, `objectives`, and the counts
    /// `feasible`, `violated` and `held`.
    ///
    /// ```rhai
    /// fn experiment() {
    ///     let data = load_data();
    ///     data.between(data.dates[0], data.dates[2]).backtest(|problem| problem.solve_qp(), #{ lambda: 5 }).kpis
    /// }
    /// ```
    #[rhai_fn(return_raw, volatile)]
    pub fn backtest(context: NativeCallContext, data: Data, rebalance: FnPtr, settings: Map) -> Outcome<Map> {
        let (laboratory, options) = laboratory("backtest")?;
        let mut backtest = Backtest { from: data.span.from, to: data.span.to, ..laboratory.backtest.clone() };
        convert::apply_settings(&mut backtest.mandate, &settings)?;
        if data.dates().next() != data.dataset.dates().first().copied() {
            backtest.holdings = None;
        }
        require_no_future(&rebalance, data.dates().next())?;
        let (journey, mut failure, held) = (Arc::new(Journey::default()), None, guard::held());
        let script = place()?.visit.place.clone();
        journey.held_bytes.store(held, Ordering::Relaxed);
        let mut decide = |problem: &Problem| {
            guard::require_time_left()?;
            let call = || rebalance.call_raw(&context, None, [Dynamic::from(problem.clone())]);
            let decision = journey.decide(&script, &options, problem, call);
            decision.map_err(|error| Error::new(failure.insert((problem.market().date(), error)).1.to_string()))
        };
        // The markets and the accounts are the engine's memory, but whatever the dates kept is the script's.
        let run = meter::unmetered(|| backtest.run(&data.dataset, &mut decide));
        meter::adopt(journey.held_bytes.load(Ordering::Relaxed) - held);
        journey.end();
        if let Some((date, error)) = failure {
            return Err(EvalAltResult::ErrorInFunctionCall(
                format!("backtest on {date}"),
                String::new(),
                error,
                Position::NONE,
            )
            .into());
        }
        let run = run?;
        let series = |value: fn(&Period) -> f64| Dynamic::from(Vector::series(run.periods.iter().map(value).collect()));
        let count =
            |status| Dynamic::from_int(run.periods.iter().filter(|period| period.status == status).count() as i64);
        let outcome = convert::map([
            ("kpis", kpi_map(run.kpis).into()),
            ("taxed_returns", convert::from_json(&serde_json::json!(run.taxed_returns))),
            ("benchmark_kpis", kpi_map(run.benchmark_kpis).into()),
            ("dates", convert::texts(run.periods.iter().map(|period| period.date.to_string())).into()),
            ("net_returns", series(|period| period.net_return)),
            ("benchmark_returns", series(|period| period.benchmark_return)),
            ("objectives", series(|period| period.objective)),
            ("feasible", count(Status::Feasible)),
            ("violated", count(Status::Violated)),
            ("held", count(Status::Held)),
        ]);
        meter::unmetered(|| drop(run));
        Ok(outcome)
    }

    #[rhai_fn(name = "backtest", return_raw, volatile)]
    pub fn plain_backtest(context: NativeCallContext, data: Data, rebalance: FnPtr) -> Outcome<Map> {
        backtest(context, data, rebalance, Map::new())
    }
}
