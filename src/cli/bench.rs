//! `graspfolio bench` and `graspfolio tune`.

use std::path::PathBuf;

use clap::Args;
use serde_json::{Value, json};

use super::arguments::Backtesting;
use super::batch::Jobs;
use super::outcome::{Verdict, quoted, tell, tell_notes};
use super::values::{pair, positive};
use crate::batch::contest::{Contest, Contestant, Crew, MANDATES_DIFFER};
use crate::batch::folder::BatchFolder;
use crate::batch::job::{Declared, Request};
use crate::batch::plan::{self, Sweeps};
use crate::batch::tuning::{Tuning, split};
use crate::batch::worker::{self, Action, Worker};
use crate::batch::workshop::Inputs;
use crate::bench::board::Board;
use crate::bench::race::{Domain, Race};
use crate::bench::{MOST_REPEATS, spread};
use crate::error::{Error, Result, unknown};
use crate::model::Date;
use crate::report::bench as report;
use crate::report::table::{TextTable, duration};
use crate::store::files;
use crate::store::outputs::Output;
use crate::terminal::{self, note, print};

fn count() -> clap::builder::RangedU64ValueParser<usize> {
    clap::builder::RangedU64ValueParser::new().range(1..=MOST_REPEATS)
}

/// The contestants of these scripts, once the data has been found to suit their mandates.
fn contestants(
    scripts: &[PathBuf],
    sweeps: &Sweeps,
    shared: &Backtesting,
    request: &Request,
    crew: &Crew,
    contest: &Contest,
) -> Result<Vec<Contestant>> {
    let jobs = plan::plan(&plan::open_scripts(scripts)?, request, sweeps, &mut Worker::new(1))?;
    let (contestants, differ) = Contestant::all(jobs, request, crew, contest.data)?;
    let (data, holdings, mandate) = (contest.data, contest.holdings, &contestants[0].mandate);
    shared.require_fitting_book(data, contestants.iter().map(|contestant| &contestant.mandate))?;
    contest.problem(mandate, contest.dates[0])?;
    tell_notes(data.notes(mandate)?);
    tell(differ.then(|| MANDATES_DIFFER.into()));
    let needs_a_book =
        mandate.turnover_penalty > 0.0 || mandate.is_taxable() || mandate.max_turnover.or(mandate.max_trades).is_some();
    tell(
        (needs_a_book && holdings.is_none())
            .then(|| "every date starts from cash, where turnover decides nothing; give a book with --holdings".into()),
    );
    Ok(contestants)
}

fn show(board: &Board) {
    let (words, league) = report::league(board);
    print(&format!("{}\n\n{league}\n{words}\n", board.setting));
    if let Some((words, duels)) = report::duels(board) {
        print(&format!("{duels}\n{words}\n"));
    }
    report::failures(board).iter().for_each(|(label, error)| print(&format!("Failed: {label}: {error}")));
}

fn verdict(board: &Board, is_strict: bool) -> Verdict {
    let fails_strict = is_strict && board.entrants.iter().any(|entrant| !entrant.behind(1.0).is_finite());
    if fails_strict {
        note("error: --strict, and not every run is feasible");
    }
    Verdict::failed_if(fails_strict || !report::failures(board).is_empty())
}

#[derive(Args)]
pub(super) struct Bench {
    /// The dates to score on, spread over the range
    #[arg(long = "dates", id = "count", value_name = "N", default_value_t = 12, value_parser = count())]
    count: usize,
    /// The seeds for each date, counted from --seed [default: 3]
    #[arg(long, value_name = "N", value_parser = count())]
    seeds: Option<usize>,
    /// The distance behind the best that counts as having reached it
    #[arg(long, value_name = "SHARE", default_value_t = 0.01, value_parser = positive)]
    target: f64,
    /// The folder for bench.parquet and the report
    #[arg(long, value_name = "DIR", default_value = "bench")]
    out: PathBuf,
    #[command(flatten)]
    jobs: Jobs,
}

impl Bench {
    pub fn execute(mut self) -> Result<Verdict> {
        self.jobs.prepare()?;
        let Jobs { scripts, sweeps, shard: (index, shards), shared } = &self.jobs;
        if let Some(threads) = worker::own_threads() {
            return super::batch::serve(&shared.request()?, threads, &self.out, false, &|| shared.load());
        }
        let (request, inputs, crew) = (shared.request()?, shared.load()?, Crew::new(shared.scripting.threads()));
        let contest = Contest::new(&inputs, spread(inputs.0.dates(), self.count));
        let contestants =
            contestants(scripts, &self.with_seeds(sweeps.clone(), &request)?, shared, &request, &crew, &contest)?;
        Output::Bench.claim(&self.out)?;
        let (folder, locks) = (self.out.join("attempts"), BatchFolder(&self.out));
        files::prepare(&folder)?;

        let share: Vec<&Contestant> = contestants.iter().skip(index - 1).step_by(*shards).collect();
        let bar = terminal::progress(share.len() * contest.dates.len(), "runs");
        let ran = crew.map(&share, |contestant, worker| {
            let _lock = locks.lock(&contestant.job.name)?;
            contest.run(&folder, contestant, worker, &|| bar.inc(1))
        })?;
        drop((bar, crew));

        let _lock = locks.lock(".results")?;
        let mut results = Vec::new();
        for contestant in &contestants {
            results.extend(contest.kept(&folder, contestant)?.map(|attempts| (contestant, attempts)));
        }
        let board = shared
            .scripting
            .install(|| contest.board(&results, self.target, |mandate| contest.kept_yardsticks(&folder, mandate)))?;
        let csv = shared.formats.wants_csv(&self.out.join("bench"));
        files::write_all(&self.out, &report::files(&board, report::page("Bench", &board, &[]), csv)?)?;

        show(&board);
        let (fresh, waiting) = (ran.iter().filter(|&&ran| ran).count(), contestants.len() - results.len());
        let left = if waiting > 0 { format!(", {waiting} left to other shards") } else { String::new() };
        print(&format!("{fresh} run, {} kept from before{left}", ran.len() - fresh));
        print(&format!("Report: {}", self.out.join("report.html").display()));
        shared.formats.finish(|| json!({ "runs": report::rows(&board).to_json(), "tests": report::tests(&board) }));
        Ok(verdict(&board, shared.strict))
    }

    fn with_seeds(&self, mut sweeps: Sweeps, request: &Request) -> Result<Sweeps> {
        match (sweeps.iter().any(|(key, _)| key == "seed"), self.seeds) {
            (true, Some(_)) => return Err(Error::new("--seeds and --sweep seed= both choose seeds; give one").usage()),
            (true, None) => {}
            (false, count) => {
                let seeds = seeds(request, count.unwrap_or(3))?;
                sweeps.push(("seed".into(), seeds.iter().map(u64::to_string).collect()));
            }
        }
        Ok(sweeps)
    }
}

fn seeds(request: &Request, count: usize) -> Result<Vec<u64>> {
    let first = request.script_options()?.seed;
    Ok((0..count as u64).map(|k| first.wrapping_add(k)).collect())
}

#[derive(Args)]
pub(super) struct Tune {
    /// A path, or the name of a bundled script
    script: PathBuf,
    /// The values to search for one of the script's parameters
    #[arg(long = "range", required = true, value_name = "KEY=LOW..HIGH or KEY=V1,V2,...", value_parser = pair)]
    ranges: Vec<(String, String)>,
    /// The time at which a run is scored
    #[arg(long, default_value_t = 0.3, value_parser = positive)]
    seconds: f64,
    /// The settings to try
    #[arg(long = "settings", id = "tried", value_name = "N", default_value_t = 24, value_parser = count())]
    tried: usize,
    /// The dates to use, spread over the range; every third is held back from the search
    #[arg(long = "dates", id = "count", value_name = "N", default_value_t = 24, value_parser = count())]
    count: usize,
    /// The seeds for each date, counted from --seed
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = count())]
    seeds: usize,
    /// Dates to leave out altogether
    #[arg(long, value_name = "DATE,...", value_delimiter = ',', value_parser = super::values::date)]
    skip: Vec<Date>,
    /// The folder for tune.json and the report
    #[arg(long, value_name = "DIR", default_value = "tune")]
    out: PathBuf,
    #[command(flatten)]
    shared: Backtesting,
}

/// A range is of whole numbers if its ends are, and the parameter's default is not a fraction.
fn domain(text: &str, default: &Value) -> Result<Domain> {
    let Some((low, high)) = text.split_once("..") else {
        return Ok(Domain::Choices(text.split(',').map(|choice| choice.trim().into()).collect()));
    };
    let number = |end: &str| end.trim().parse::<f64>().ok().filter(|end| end.is_finite());
    match number(low).zip(number(high)).filter(|(low, high)| low < high) {
        Some((low, high)) => {
            Ok(Domain::Interval { low, high, is_whole: !default.is_f64() && low.fract() == 0.0 && high.fract() == 0.0 })
        }
        None => Err(Error::new(format!("`{text}` is no range; write it as 1..50, with the lower end first"))),
    }
}

impl Tune {
    pub fn execute(self) -> Result<Verdict> {
        let shared = &self.shared;
        shared.formats.begin();
        if let Some(threads) = worker::own_threads() {
            return super::batch::serve(&shared.request()?, threads, &self.out, false, &|| shared.load());
        }
        let (request, inputs, crew) = (shared.request()?, shared.load()?, Crew::new(shared.scripting.threads()));
        let [searched, held_back] = self.contests(&inputs)?;
        let subject = match &contestants(
            std::slice::from_ref(&self.script),
            &Vec::new(),
            shared,
            &request,
            &crew,
            &searched,
        )?[..]
        {
            [only] => only.clone(),
            _ => return Err(Error::file(&self.script, "holds several scripts; tune one at a time").usage()),
        };
        let tuning = Tuning {
            domains: self.domains(&subject)?,
            keys: self.ranges.iter().map(|(key, _)| key.clone()).collect(),
            seeds: seeds(&request, self.seeds)?,
            seconds: self.seconds,
            subject: &subject,
            crew: &crew,
        };
        Output::Tuning.claim(&self.out)?;
        let (race, failures, whole_runs) = shared.scripting.install(|| {
            let (race, failures) = tuning.race(&searched, self.tried)?;
            let board = tuning.confirm(&held_back, &race.runners[race.survivors[0]].values, 0.01)?;
            Ok((race, failures, board))
        })?;
        let mut board = whole_runs.at(self.seconds);
        board.setting +=
            &format!(" The search never saw these dates. Runs are scored as they stood after {} s.", self.seconds);
        self.publish(&tuning.keys, &race, &failures, &board, [&searched.dates, &held_back.dates])?;
        let verdict = verdict(&board, shared.strict);
        Ok(if failures.is_empty() { verdict } else { Verdict::Failed })
    }

    /// The dates of the search, and those that are held back.
    fn contests<'a>(&self, inputs: &'a Inputs) -> Result<[Contest<'a>; 2]> {
        let allowed: Vec<Date> = inputs.0.dates().iter().copied().filter(|date| !self.skip.contains(date)).collect();
        let (searched, held_back) = split(&spread(&allowed, self.count));
        if held_back.is_empty() {
            return Err(
                Error::new("tuning needs at least two dates, to hold one back; widen --dates or the range").usage()
            );
        }
        Ok([searched, held_back].map(|dates| Contest::new(inputs, dates)))
    }

    /// Also has the script read each end and choice, so that a bad one is found before the race.
    fn domains(&self, subject: &Contestant) -> Result<Vec<Domain>> {
        let mut worker = Worker::new(1);
        let (own_mandate, defaults): Declared = worker.ask(&subject.job.order(Action::Declare), &mut || {})?;
        let mut domain_of = |place: usize| {
            let (key, text) = &self.ranges[place];
            if self.ranges[..place].iter().chain(&subject.job.fixed).any(|(other, _)| other == key) {
                return Err(Error::new("it is also given by another --range or by --set; give it once"));
            }
            let default =
                defaults.get(key).ok_or_else(|| unknown("parameter", key, defaults.keys().map(String::as_str)))?;
            let domain = domain(text, default)?;
            for value in domain.extremes() {
                let mut order = subject.job.order(Action::Declare);
                order.settings.push((key.clone(), value));
                if worker.ask::<Declared>(&order, &mut || {})?.0 != own_mandate {
                    return Err(Error::new(
                        "it changes the script's mandate, and so the problem; sweep it with `batch`",
                    ));
                }
            }
            Ok(domain)
        };
        let blamed = |place: usize| {
            domain_of(place).map_err(|error| error.at(format_args!("--range {}", self.ranges[place].0)).usage())
        };
        (0..self.ranges.len()).map(blamed).collect()
    }

    fn publish(
        &self,
        keys: &[String],
        race: &Race,
        failures: &[String],
        board: &Board,
        [searched, held_back]: [&[Date]; 2],
    ) -> Result<()> {
        let pairs = |values: &[String]| {
            keys.iter().zip(values).map(|(key, value)| format!("{key}={value}")).collect::<Vec<_>>()
        };
        let row = |place: usize| {
            let (runner, problems) = (&race.runners[place], race.runners[place].marks.len());
            let (behind, seconds) = runner.standing(problems);
            let setting = if place == 0 { "the defaults".into() } else { pairs(&runner.values).join(" ") };
            vec![setting, problems.to_string(), report::distance(behind), duration(seconds)]
        };
        let header = ["Setting", "Problems met", "Mean behind", "Mean time"];
        let standings = TextTable::new(1, header).with(race.order().into_iter().map(row));
        let runs: usize = race.runners.iter().map(|runner| runner.marks.len()).sum();
        let (settings, problems) = (race.runners.len(), searched.len() * self.seeds);
        let words = format!(
            "{settings} settings raced on {} dates, in {runs} runs of a possible {}. A setting that dropped out met fewer \
             problems, so its mean is of other ones. These figures flatter the winner, which was chosen by them.",
            searched.len(),
            settings * problems
        );
        let failed = failures.first().map(|first| {
            format!("{} runs of the race failed, and count as 200% behind. The first: {first}", failures.len())
        });
        let winner = &race.runners[race.survivors[0]].values;
        let summary = json!({
            "format_version": 1,
            "winner": keys.iter().zip(winner).map(|(key, value)| (key, json!(value))).collect::<Value>(),
            "seconds": self.seconds,
            "searched_dates": searched,
            "held_back_dates": held_back,
            "runs": runs,
            "failed_runs": failures.len(),
            "first_error": failures.first(),
            "tests": report::tests(board),
        });
        let page = report::page(
            "Tuning",
            board,
            &[("The race", format!("{words} {}", failed.as_deref().unwrap_or_default()), standings)],
        );
        let mut contents = report::files(board, page, self.shared.formats.wants_csv(&self.out.join("bench")))?;
        contents.push(("tune.json".into(), format!("{summary:#}\n").into_bytes()));
        files::write_all(&self.out, &contents)?;

        print(&format!("{}\n", words.split(". ").next().unwrap_or_default()));
        failed.iter().for_each(|failed| print(&format!("{failed}\n")));
        show(board);
        let flags: Vec<String> = pairs(winner)
            .iter()
            .map(|pair| {
                pair.split_once('=').map_or(String::new(), |(key, value)| format!("--set {key}={}", quoted(value)))
            })
            .collect();
        print(&if winner.is_empty() {
            "The defaults won the race.".into()
        } else {
            format!("Winner: {}", flags.join(" "))
        });
        print(&format!("Report: {}", self.out.join("report.html").display()));
        self.shared.formats.finish(|| summary);
        Ok(())
    }
}
