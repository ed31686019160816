//! `graspfolio run`.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;

use super::arguments::Backtesting;
use super::outcome::{Verdict, tell, tell_notes};
use super::values::date;
use crate::backtest::period::{Period, Status};
use crate::batch::job::Job;
use crate::error::Result;
use crate::model::Date;
use crate::report::run as report;
use crate::script::session::Laboratory;
use crate::script::strategy::Script;
use crate::store::dataset::Dataset;
use crate::store::files;
use crate::store::outputs::Output;
use crate::terminal::{self, print};

/// The dates whose notes are shown; the rest are counted.
const NOTES_SHOWN: usize = 3;

#[derive(Args)]
pub(super) struct Run {
    /// A path, or the name of a bundled script
    script: PathBuf,
    /// The folder for the weights, periods, summary and report
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Run again whenever the script, its imports, the mandate or the holdings are saved
    #[arg(long)]
    watch: bool,
    /// Save this date's problem as problem-DATE.json in the results' folder, for `solve`
    #[arg(long, value_name = "DATE", value_parser = date, requires = "out")]
    save_problem: Option<Date>,
    #[command(flatten)]
    shared: Backtesting,
}

impl Run {
    pub fn execute(self) -> Result<Verdict> {
        self.shared.formats.begin();
        self.shared.scripting.install(|| if self.watch { self.watch() } else { self.once(&mut None) })
    }

    fn once(&self, loaded: &mut Option<Dataset>) -> Result<Verdict> {
        let request = self.shared.request()?;
        let mut job = Job::new(&Script::open(&self.script)?, &request)?;
        if job.strategy.is_experiment() {
            return self.experiment(job);
        }
        let data = match loaded {
            Some(data) => data,
            None => loaded.insert(self.shared.inputs.dataset(request.span)?),
        };
        job.backtest.holdings = self.shared.inputs.book(data, data.dates()[0], &job.backtest.mandate)?.holdings;
        tell_notes(data.notes(&job.backtest.mandate)?);
        self.out.iter().try_for_each(|out| Output::Run.claim(out))?;
        if let Some((date, out)) = self.save_problem.zip(self.out.as_ref()) {
            data.market(date).map_err(|error| error.at("--save-problem"))?;
            job.saves = Some((date, out.join(format!("problem-{date}.json"))));
        }
        let bar = terminal::progress(data.dates().len(), "dates");
        let (run, results) = job.run(data, &mut |_| bar.inc(1))?;
        drop(bar);
        if let Some(out) = &self.out {
            files::write_all(out, &job.files(&results, data, self.shared.formats.wants_csv(&out.join("periods")))?)?;
        }
        tell_of_dates(&run.periods);
        let (first, last) = (data.dates()[0], data.dates()[data.dates().len() - 1]);
        let span = if first == last { first.to_string() } else { format!("{first} to {last}") };
        print(&format!("{} on {}, {span}\n", job.strategy.script.name(), data.title()));
        print(&report::text(&results, &*data.market(last)?));
        if let Some(out) = &self.out {
            print(&format!("Report: {}", out.join("report.html").display()));
        }
        self.shared.formats.finish(|| results.summary.clone());
        let failed = self.shared.strict && run.periods.iter().any(|period| period.status != Status::Feasible);
        if failed {
            terminal::note("error: --strict, and not every date is feasible");
        }
        Ok(Verdict::failed_if(failed))
    }

    fn experiment(&self, mut job: Job) -> Result<Verdict> {
        let (folders, span) = (self.shared.inputs.data.clone(), self.shared.dates.span());
        if folders.is_empty() {
            tell(["the experiment runs on the built-in synthetic sample".into()]);
        }
        if self.shared.inputs.holdings.is_some() {
            let data = self.shared.inputs.dataset(span)?;
            job.backtest.holdings = self.shared.inputs.book(&data, data.dates()[0], &job.backtest.mandate)?.holdings;
        }
        self.out.iter().try_for_each(|out| Output::Experiment.claim(out))?;
        let laboratory = Laboratory { folders, span, backtest: job.backtest, ..Laboratory::default() };
        let text = format!("{:#}", job.strategy.experiment(laboratory)?);
        if let Some(out) = &self.out {
            files::write_all(out, &vec![("experiment.json".into(), format!("{text}\n").into_bytes())])?;
        }
        terminal::print_data(&text);
        Ok(Verdict::Done)
    }

    /// The content of everything that a run reads, apart from the data.
    fn watched(&self) -> Vec<Option<Vec<u8>>> {
        let mut paths: Vec<PathBuf> =
            [Some(self.script.clone()), self.shared.inputs.mandate.clone(), self.shared.inputs.holdings.clone()]
                .into_iter()
                .flatten()
                .collect();
        paths.extend(Script::open(&self.script).iter().flat_map(Script::imported_paths));
        paths.iter().map(|path| path.is_file().then(|| std::fs::read(path).ok()).flatten()).collect()
    }

    fn watch(&self) -> Result<Verdict> {
        Script::open(&self.script)?;
        let mut data = None;
        loop {
            let seen = self.watched();
            if let Err(error) = self.once(&mut data) {
                terminal::note(&format!("error: {error}"));
            }
            terminal::note(&format!("Watching {}; Ctrl-C stops.", self.script.display()));
            while self.watched() == seen {
                std::thread::sleep(Duration::from_millis(200));
            }
            // An editor may still be writing.
            std::thread::sleep(Duration::from_millis(100));
        }
    }
}

fn tell_of_dates(periods: &[Period]) {
    let notes: Vec<String> =
        periods.iter().flat_map(|period| period.notes.iter().map(|note| format!("{}: {note}", period.date))).collect();
    let more = (notes.len() > NOTES_SHOWN).then(|| format!("and {} more such notes", notes.len() - NOTES_SHOWN));
    tell(notes.into_iter().take(NOTES_SHOWN).chain(more));
}
