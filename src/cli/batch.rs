//! `graspfolio batch` and `graspfolio compare`.

use std::path::{Path, PathBuf};

use clap::Args;
use serde_json::json;

use super::arguments::{Backtesting, Dates, Formats};
use super::outcome::{Verdict, tell_notes};
use super::values::pair;
use crate::batch::experiment_file::ExperimentFile;
use crate::batch::folder::BatchFolder;
use crate::batch::gather::{self, Entry};
use crate::batch::job::Request;
use crate::batch::plan::{self, PlannedJob, Sweeps};
use crate::batch::runner::{self, Fate};
use crate::batch::worker::{self, Action, Worker};
use crate::batch::workshop::{Inputs, Workshop};
use crate::error::{Error, Result};
use crate::model::mandate::Mandate;
use crate::store::files;
use crate::store::outputs::Output;
use crate::terminal::{note, print};

/// What `batch` and `bench` share.
#[derive(Args)]
pub(super) struct Jobs {
    /// Scripts by path or bundled name, folders of scripts, or one experiment file in TOML
    #[arg(required = true)]
    pub scripts: Vec<PathBuf>,
    /// Values to try for a mandate key, a parameter or `seed`; sweeps multiply
    #[arg(long = "sweep", value_name = "KEY=V1,V2,...", value_parser = sweep)]
    pub sweeps: Vec<(String, Vec<String>)>,
    /// Run only the K-th of N shares of the jobs, with K from 1
    #[arg(long, value_name = "K/N", value_parser = shard, default_value = "1/1")]
    pub shard: (usize, usize),
    #[command(flatten)]
    pub shared: Backtesting,
}

#[derive(Args)]
pub(super) struct Batch {
    /// The folder for the runs, results.parquet and the report
    #[arg(long, value_name = "DIR", default_value = "batch")]
    out: PathBuf,
    #[command(flatten)]
    jobs: Jobs,
}

fn sweep(text: &str) -> Result<(String, Vec<String>), String> {
    let (key, values) = pair(text)?;
    let values: Vec<String> = values.split(',').map(|value| value.trim().into()).collect();
    if values.contains(&String::new()) {
        Err("a value is empty; write it as KEY=V1,V2".into())
    } else {
        Ok((key, values))
    }
}

pub(super) fn shard(text: &str) -> Result<(usize, usize), String> {
    let numbers = text.split_once('/').and_then(|(index, count)| index.parse().ok().zip(count.parse().ok()));
    numbers.filter(|(index, count)| (1..=*count).contains(index)).ok_or("write it as K/N, with K from 1 to N".into())
}

impl Jobs {
    /// Reads the experiment file, if that is what was given. Call before anything is printed.
    pub fn prepare(&mut self) -> Result<()> {
        self.shared.formats.begin();
        if let Some(path) =
            self.scripts.iter().find(|path| path.extension().is_some_and(|extension| extension == "toml"))
        {
            if self.scripts.len() > 1 {
                return Err(Error::file(path, "an experiment file names its own scripts; give it alone").usage());
            }
            self.absorb(ExperimentFile::read(path)?);
        }
        Ok(())
    }

    /// Takes from an experiment file whatever the command line does not say.
    fn absorb(&mut self, file: ExperimentFile) {
        let inputs = &mut self.shared.inputs;
        self.scripts = file.scripts;
        inputs.data.extend(file.data.filter(|_| inputs.data.is_empty()));
        (inputs.holdings, inputs.mandate) =
            (inputs.holdings.take().or(file.holdings), inputs.mandate.take().or(file.mandate));
        self.shared.dates = Dates { from: self.shared.dates.from.or(file.from), to: self.shared.dates.to.or(file.to) };
        self.shared.scripting.seed = self.shared.scripting.seed.or(file.seed);
        let given = |key: &String| {
            self.sweeps.iter().any(|own| own.0 == *key) || inputs.settings.iter().any(|own| own.0 == *key)
        };
        let kept: Sweeps = file.sweeps.into_iter().filter(|(key, _)| !given(key)).collect();
        self.sweeps.splice(..0, kept);
        inputs.settings.splice(..0, file.settings);
    }
}

/// This process as a worker of the command that started it.
pub(super) fn serve(
    request: &Request,
    threads: usize,
    out: &Path,
    csv: bool,
    load: &(dyn Fn() -> Result<Inputs> + Sync),
) -> Result<Verdict> {
    let pool = super::last_resort::pool(threads)?;
    let mut workshop = Workshop { request, folder: BatchFolder(out), csv, load, inputs: None };
    worker::serve(|order, on_date| pool.install(|| workshop.carry_out(order, on_date)))
}

impl Batch {
    pub fn execute(mut self) -> Result<Verdict> {
        self.jobs.prepare()?;
        let Jobs { scripts, sweeps, shard, shared } = &self.jobs;
        // The comparison shows every strategy's distance from its bound.
        let request = Request { bound: true, ..shared.request()? };
        if let Some(threads) = worker::own_threads() {
            let load = || shared.load().map(|(data, holdings)| (data.shared(), holdings));
            return serve(&request, threads, &self.out, shared.formats.wants_csv(&self.out.join("results")), &load);
        }
        let mut planner = Worker::new(1);
        let jobs = plan::plan(&plan::open_scripts(scripts)?, &request, sweeps, &mut planner)?;
        let (data, holdings) = shared.load()?;
        if holdings.is_some() {
            let mandate_of = |job: &PlannedJob| {
                Mandate::from_record(&planner.ask(&job.order(Action::Mandate), &mut || {}).ok()?).ok()
            };
            let mandates: Vec<Mandate> = jobs.iter().filter_map(mandate_of).collect();
            shared.require_fitting_book(&data, mandates.iter())?;
        }
        let dates = data.dates().len();
        let label = data.label().to_owned();
        drop(data);
        Output::Batch.claim(&self.out)?;
        tell_notes(planner.ask(&jobs[0].order(Action::Notes), &mut || {}).unwrap_or_default());
        drop(planner);
        let batch = runner::Batch { jobs: &jobs, folder: BatchFolder(&self.out), dates };
        let fates = batch.run(*shard, shared.scripting.threads())?;
        let _lock = batch.folder.lock(".results")?;
        let entries = batch.entries(&fates)?;
        let fails_strict = shared.strict && {
            let table = gather::results_table(&entries);
            ["violated_dates", "held_dates"].iter().any(|column| table.numbers(column).iter().any(|&count| count > 0.0))
        };
        let waiting = jobs.len() - entries.len();
        print(&format!("{} jobs on {}\n", jobs.len(), label));
        publish(entries, None, &self.out, shared.formats)?;
        let [ran, kept, failed] =
            [Fate::Ran, Fate::Kept, Fate::Failed].map(|fate| fates.iter().filter(|(_, own)| *own == fate).count());
        print(&format!(
            "{ran} run, {kept} kept from before, {failed} failed{}",
            if waiting > 0 { format!(", {waiting} left to other shards") } else { String::new() }
        ));
        if fails_strict {
            note("error: --strict, and not every date is feasible");
        }
        Ok(Verdict::failed_if(failed > 0 || fails_strict))
    }
}

/// Writes and prints the comparison of `entries`.
fn publish(entries: Vec<Entry>, baseline: Option<&str>, out: &Path, formats: Formats) -> Result<()> {
    let table = gather::results_table(&entries);
    let comparison = gather::compare(entries, baseline)?;
    let mut contents = vec![("report.html".into(), comparison.page().into_bytes())];
    if formats.wants_csv(&out.join("results")) {
        contents.push(("results.csv".into(), table.to_csv()?));
    }
    contents.push(("results.parquet".into(), table.to_parquet()?));
    files::write_all(out, &contents)?;
    print(&format!("{}\n", comparison.overview()));
    if let Some((words, differences)) = comparison.differences() {
        print(&format!("{words}\n{differences}\n"));
    }
    comparison
        .failures
        .iter()
        .for_each(|(name, error)| print(&format!("Failed: {name}: {}", error.lines().next().unwrap_or_default())));
    if comparison.variants.iter().any(|variant| variant.runs[0].summary["synthetic"] == true) {
        print("The data is synthetic.");
    }
    print(&format!("Report: {}", out.join("report.html").display()));
    formats.finish(|| {
        let difference = |(label, interval): &(String, _)| json!({ "strategy": label, "interval": interval });
        let differences: Vec<_> = comparison.intervals.iter().map(difference).collect();
        let baseline = comparison.variants.first().map(|variant| &variant.label);
        json!({ "runs": table.to_json(), "baseline": baseline, "differences": differences })
    });
    Ok(())
}

#[derive(Args)]
pub(super) struct Compare {
    /// Folders written by `run` or `batch`
    #[arg(required = true)]
    folders: Vec<PathBuf>,
    /// The strategy that the others are measured against, by its label [default: the first]
    #[arg(long, value_name = "LABEL")]
    baseline: Option<String>,
    /// The folder for results.parquet and the report [default: a lone batch's own folder, else `comparison`]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    #[command(flatten)]
    formats: Formats,
}

impl Compare {
    pub fn execute(self) -> Result<Verdict> {
        self.formats.begin();
        let out = match (self.out, &self.folders[..]) {
            (Some(out), _) => out,
            (None, [batch]) if batch.join("runs").is_dir() => batch.clone(),
            (None, _) => "comparison".into(),
        };
        let entries = gather::find(&self.folders)?;
        let is_own_batch = matches!(&self.folders[..], [only] if only.canonicalize().ok() == out.canonicalize().ok());
        if is_own_batch && out.join("runs").is_dir() { Output::Batch } else { Output::Comparison }.claim(&out)?;
        publish(entries, self.baseline.as_deref(), &out, self.formats).map(|()| Verdict::Done)
    }
}
