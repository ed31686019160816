//! Back-tests driven by a script's `fn experiment()`.

use std::path::Path;
use std::sync::Arc;

use rhai::plugin::*;
use rhai::{Array, FnPtr, Map};

use super::measures::kpi_map;
use crate::backtest::Backtest;
use crate::backtest::period::{Period, Status};
use crate::data::calendar::Span;
use crate::data::dataset::Dataset;
use crate::error::{Error, Result, bail};
use crate::model::Date;
use crate::model::problem::Problem;
use crate::script::session::{Journey, Laboratory, Phase, ScriptOptions, place};
use crate::script::vector::Vector;
use crate::script::{Outcome, convert, guard};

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
    Ok(Data { dataset: Arc::new(Dataset::load(folder, laboratory.span)?.shared()), span: laboratory.span })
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
    /// map: `kpis`, `benchmark_kpis`, `dates`, `net_returns`, `benchmark_returns`, `objectives`, and the counts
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
        let (journey, mut failure) = (Arc::new(Journey::default()), None);
        let run = backtest.run(&data.dataset, &mut |problem: &Problem| {
            guard::timed(|_| Ok(()))?;
            let decision = journey
                .decide(&options, problem, || rebalance.call_raw(&context, None, [Dynamic::from(problem.clone())]));
            decision.map_err(|error| Error::new(failure.insert((problem.market().date(), error)).1.to_string()))
        });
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
        Ok(convert::map([
            ("kpis", kpi_map(run.kpis).into()),
            ("benchmark_kpis", kpi_map(run.benchmark_kpis).into()),
            ("dates", convert::texts(run.periods.iter().map(|period| period.date.to_string())).into()),
            ("net_returns", series(|period| period.net_return)),
            ("benchmark_returns", series(|period| period.benchmark_return)),
            ("objectives", series(|period| period.objective)),
            ("feasible", count(Status::Feasible)),
            ("violated", count(Status::Violated)),
            ("held", count(Status::Held)),
        ]))
    }

    #[rhai_fn(name = "backtest", return_raw, volatile)]
    pub fn plain_backtest(context: NativeCallContext, data: Data, rebalance: FnPtr) -> Outcome<Map> {
        backtest(context, data, rebalance, Map::new())
    }
}
