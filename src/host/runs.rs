//! Back-tests and benches of scripts, and of functions in the other language.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use rhai::{Dynamic, Engine, EvalAltResult};

use super::data::{Data, Table};
use super::outcome::Outcome;
use super::plan::Plan;
use super::waiting::{Poll, Steps, deadline, interrupted, on_pool, with_threads};
use crate::batch::contest::{Contest, Contestant, MANDATES_DIFFER};
use crate::batch::job::{Job, Request, Settings, declared};
use crate::batch::plan::{MOST_JOBS, PlannedJob};
use crate::bench::attempt::Attempt;
use crate::bench::trace::Trace;
use crate::bench::{MOST_REPEATS, spread};
use crate::error::{Error, ErrorKind, Result, unknown};
use crate::model::problem::Problem;
use crate::note::NoteKind;
use crate::report::bench as report;
use crate::script::guard::ScriptLimits;
use crate::script::strategy::Script;

/// Gives what a script's `rebalance` would, or words for its failure.
pub type Function = Arc<dyn Fn(Dynamic) -> Result<Dynamic, String> + Send + Sync>;

/// A strategy with its settings.
#[derive(Clone)]
pub struct Contender {
    pub(super) script: Script,
    pub(super) function: Option<Function>,
    pub(super) settings: Settings,
}

impl Contender {
    pub fn script(path_or_name: &Path, settings: Settings) -> Result<Self> {
        Ok(Self {
            script: Script::open(path_or_name).map_err(|error| error.of_kind(ErrorKind::Script))?,
            function: None,
            settings,
        })
    }

    pub fn text(name: &str, text: &str, settings: Settings) -> Self {
        Self { script: Script::from_text(name, text), function: None, settings }
    }

    /// The function runs as the body of a script, and so has a script's state, streams and records. Its `source` goes
    /// into that script as a comment, for the report and the hash.
    pub fn function(name: &str, source: &str, function: Function, settings: Settings) -> Self {
        let comment: String = source.lines().map(|line| format!("// {line}\n")).collect();
        let script = Script::from_text(name, &format!("{comment}fn rebalance(problem) {{ host_function(problem) }}\n"));
        Self { script, function: Some(function), settings }
    }

    fn job(&self, request: &Request) -> Result<Job> {
        let Some(function) = self.function.clone() else { return Job::new(&self.script, request) };
        let register = |engine: &mut Engine| {
            let call = move |problem: Problem| function(Dynamic::from(problem)).map_err(Box::<EvalAltResult>::from);
            engine.register_fn("host_function", call);
        };
        Job::extended(&self.script, &Request { limits: ScriptLimits::NONE, ..request.clone() }, register)
    }

    /// A function must be called on the caller's thread, where it can be interrupted and debugged as usual.
    fn run<T: Send>(
        &self,
        steps: &Steps,
        poll: Poll,
        work: impl FnOnce(&mut dyn FnMut()) -> Result<T> + Send,
    ) -> Result<T> {
        let count = || steps.done.fetch_add(1, Ordering::Relaxed) + 1;
        if self.function.is_none() {
            return on_pool(steps, poll, || work(&mut || _ = count()));
        }
        let mut goes_on = true;
        let outcome = work(&mut || goes_on &= poll(count(), steps.total));
        if goes_on { outcome } else { Err(interrupted()) }
    }
}

pub fn backtest(
    data: &Data,
    contender: &Contender,
    plan: &Plan,
    holdings: Option<Table>,
    poll: Poll,
) -> Result<Outcome> {
    let (request, dates) = (plan.request(contender.settings.clone())?, plan.dates(data.dates())?);
    let steps = Steps { total: dates.len(), ..Steps::default() };
    let work = |on_date: &mut dyn FnMut()| {
        let mut job = contender.job(&request)?;
        let mut notes = data.dataset().notes(&job.backtest.mandate)?;
        job.backtest.holdings =
            plan.book(holdings, &*data.dataset().market(dates[0])?, &job.backtest.mandate, &mut notes)?.holdings;
        let (run, results) = job.run(data.dataset(), &mut |_| on_date())?;
        let of_dates =
            run.periods.iter().flat_map(|period| period.notes.iter().map(|note| format!("{}: {note}", period.date)));
        notes.extend(NoteKind::Run.notes(of_dates));
        Ok(Outcome {
            files: job.files(&results, data.dataset(), false)?,
            text: crate::report::run::text(&results, &*data.dataset().market(dates[dates.len() - 1])?),
            tables: vec![
                ("weights", results.weights.0),
                ("periods", results.periods.0),
                ("limits", results.limits.0),
                ("groups", results.groups.0),
                ("attribution", results.attribution.0),
                ("taxes", results.taxes.0),
            ],
            summary: results.summary,
            notes,
        })
    };
    with_threads(plan.threads, || contender.run(&steps, poll, work))
}

/// The contestants, each with the place of its contender. A contender passes over the settings that it does not take, and
/// one that then repeats another is left out. Also gives whether the scripts' own mandates were passed over.
fn contestants(data: &Data, contenders: &[Contender], plan: &Plan) -> Result<(Vec<(usize, Contestant)>, bool)> {
    let request = plan.request(Vec::new())?;
    let (mut places, mut jobs, mut declarations, mut taken) =
        (Vec::new(), Vec::<PlannedJob>::new(), Vec::new(), Vec::new());
    let mut seen = BTreeSet::new();
    for (place, contender) in contenders.iter().enumerate() {
        let job = contender.job(&request)?;
        let own = declared(&job.strategy);
        let keys: Vec<String> = own.1.keys().cloned().chain(job.backtest.mandate.settings()).collect();
        for seed in (0..plan.seeds).map(|k| plan.seed.wrapping_add(k)) {
            let settings = contender.settings.iter().filter(|(key, _)| keys.contains(key)).cloned();
            let swept: Settings = settings.chain([("seed".into(), seed.to_string())]).collect();
            if seen.insert((&contender.script.name, swept.clone())) {
                jobs.push(PlannedJob {
                    name: String::new(),
                    script: contender.script.clone(),
                    swept,
                    fixed: request.settings.clone(),
                });
                places.push(place);
                declarations.push(Some(own.clone()));
            }
        }
        taken.extend(keys);
    }
    if let Some((key, _)) =
        contenders.iter().flat_map(|contender| &contender.settings).find(|(key, _)| !taken.contains(key))
    {
        return Err(unknown("key", key, taken.iter().map(String::as_str)).at("no strategy declares it").usage());
    }
    let (contestants, differ) = Contestant::of_declared(jobs, &declarations, &request, data.dataset())?;
    Ok((places.into_iter().zip(contestants).collect(), differ))
}

/// The runs take turns on one thread. `has_failed` says whether a function has failed, which ends the bench.
pub fn bench(
    data: &Data,
    contenders: &[Contender],
    plan: &Plan,
    holdings: Option<Table>,
    has_failed: &dyn Fn() -> bool,
    poll: Poll,
) -> Result<Outcome> {
    if plan.dates == 0 || plan.seeds == 0 || contenders.is_empty() || plan.target.is_nan() || plan.target <= 0.0 {
        return Err(Error::new("a bench needs a strategy, a date, a seed and a target above 0").usage());
    }
    if plan.seeds > MOST_REPEATS || (contenders.len() as u64).saturating_mul(plan.seeds) > MOST_JOBS as u64 {
        let fault =
            format!("a bench has at most {MOST_REPEATS} seeds, and {MOST_JOBS} with all its settings; ask for fewer");
        return Err(Error::new(fault).usage());
    }
    let (dates, (contestants, differ)) =
        (spread(&plan.dates(data.dates())?, plan.dates), contestants(data, contenders, plan)?);
    let mandate = &contestants[0].1.mandate;
    let mut notes = data.dataset().notes(mandate)?;
    notes.extend(differ.then(|| NoteKind::Mandate.note(MANDATES_DIFFER)));
    let holdings = plan.book(holdings, &*data.dataset().market(dates[0])?, mandate, &mut notes)?.holdings;
    let contest = Contest { data: data.dataset(), holdings: holdings.as_ref(), dates, deadline: deadline() };

    let (steps, mut results) =
        (Steps { total: contestants.len() * contest.dates.len(), ..Steps::default() }, Vec::new());
    for (place, contestant) in &contestants {
        let (contender, mut attempts) = (&contenders[*place], Vec::new());
        let request = plan.request(contestant.job.swept.clone())?;
        for &date in &contest.dates {
            let attempt = |on_date: &mut dyn FnMut()| {
                let trace = Arc::new(Trace::new(&contest.problem(&contestant.mandate, date)?));
                let attempt = Attempt::run(&trace, &mut contender.job(&request)?.strategy.traced(&trace), None);
                on_date();
                Ok(attempt)
            };
            attempts.push(with_threads(1, || contender.run(&steps, poll, attempt))?);
            if has_failed() || !poll(steps.done.load(Ordering::Relaxed), steps.total) {
                return Err(interrupted());
            }
        }
        results.push((contestant, attempts));
    }
    let score = || contest.board(&results, plan.target, |mandate| contest.yardsticks(mandate));
    let board = with_threads(plan.threads, || on_pool(&steps, poll, score))?;
    notes.extend(
        report::failures(&board).iter().map(|(label, error)| NoteKind::Run.note(format!("{label} failed: {error}"))),
    );
    let duels = report::duels(&board).map(|(words, table)| format!("\n\n{table}\n{words}")).unwrap_or_default();
    let (words, league) = report::league(&board);
    Ok(Outcome {
        summary: report::tests(&board),
        tables: vec![("bench", report::rows(&board).0), ("traces", report::traces(&board).0)],
        files: report::files(&board, report::page("Bench", &board, &[]), false)?,
        text: format!("{league}\n{words}{duels}"),
        notes,
    })
}
