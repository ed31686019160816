//! Runs the jobs of a batch so that the same command can resume it, and several shards can share its folder.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};

use serde_json::{Value, json};

use super::gather::{Entry, FAILURE_FILE};
use super::job::{Job, Request};
use super::plan::PlannedJob;
use crate::backtest::results::Results;
use crate::data::dataset::Dataset;
use crate::data::files::{DraftFolder, prepare, write_all};
use crate::error::{Error, Result};
use crate::model::holdings::Holdings;
use crate::script::guard::STACK_BYTES;
use crate::sheet::mandate_file::loose_value;
use crate::terminal;

pub(crate) struct Batch<'a> {
    pub jobs: &'a [PlannedJob],
    pub request: &'a Request,
    pub data: &'a Dataset,
    pub holdings: Option<&'a Holdings>,
    pub out: &'a Path,
    pub csv: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Fate {
    Kept,
    Ran,
    Failed,
}

/// A pool whose threads have room for deep scripts.
pub(crate) fn pool(threads: usize) -> Result<rayon::ThreadPool> {
    let builder = || rayon::ThreadPoolBuilder::new().num_threads(threads);
    let built = builder().stack_size(STACK_BYTES).build().or_else(|_| builder().stack_size(STACK_BYTES / 16).build());
    built.map_err(|cause| Error::new(format!("cannot start {threads} threads: {cause}; lower --threads")))
}

/// Holds a lock until it is dropped. On a file system without locks, the renames alone keep results whole.
pub(crate) fn lock(out: &Path, name: &str) -> Result<File> {
    let path = out.join(".work").join(format!("{name}.lock"));
    let file = fs::create_dir_all(out.join(".work"))
        .and_then(|()| File::create(&path))
        .map_err(|cause| Error::unwritable(&path, cause))?;
    let _ = file.lock();
    Ok(file)
}

impl Batch<'_> {
    fn folder(&self, planned: &PlannedJob) -> PathBuf {
        self.out.join("runs").join(&planned.name)
    }

    pub fn job(&self, planned: &PlannedJob) -> Result<Job> {
        let request = Request { settings: [&planned.fixed[..], &planned.swept].concat(), ..self.request.clone() };
        let mut job = Job::new(&planned.script, &request)?;
        job.backtest.holdings = self.holdings.cloned();
        Ok(job)
    }

    /// Runs every `count`-th job from `index`, counted from 1.
    pub fn run(&self, (index, count): (usize, usize), threads: usize) -> Result<Vec<(&PlannedJob, Fate)>> {
        prepare(&self.out.join("runs"))?;
        let share: Vec<&PlannedJob> = self.jobs.iter().skip(index - 1).step_by(count).collect();
        let bar = terminal::progress(share.len() * self.data.dates().len(), "dates");
        let (next, finished, workers) = (AtomicUsize::new(0), AtomicUsize::new(0), threads.min(share.len()));
        // Each worker has its own pool, so that a job waiting for its trials never starts another on its clock.
        // It has twice its share of threads, so that the last jobs can use the cores that others have left.
        let work = |worker: usize| {
            let (pool, mut fates) = (pool(threads.min(2 * ((threads + worker) / workers)))?, Vec::new());
            while let Some(&planned) = share.get(next.fetch_add(1, Ordering::Relaxed)) {
                let mut done = 0;
                let mut tick = || {
                    done += 1;
                    bar.inc(1);
                };
                let fate = pool.install(|| self.settle(planned, &mut tick));
                fates.push((planned, fate.inspect_err(|_| next.store(share.len(), Ordering::Relaxed))?));
                bar.inc(self.data.dates().len() as u64 - done);
                bar.set_message(format!(
                    "({} of {} jobs done)",
                    finished.fetch_add(1, Ordering::Relaxed) + 1,
                    share.len()
                ));
            }
            Ok(fates)
        };
        let fates: Result<Vec<_>> = std::thread::scope(|scope| {
            let handles: Vec<_> = (0..workers).map(|worker| scope.spawn(move || work(worker))).collect();
            handles
                .into_iter()
                .map(|handle| handle.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
                .collect()
        });
        Ok(fates?.concat())
    }

    /// An error here is the disk's and stops the batch. A script's error only fails its job.
    fn settle(&self, planned: &PlannedJob, tick: &mut (dyn FnMut() + Send)) -> Result<Fate> {
        let (folder, scratch) = (self.folder(planned), self.out.join(".work").join(&planned.name));
        let _lock = lock(self.out, &planned.name)?;
        let _ = fs::remove_dir_all(&scratch);
        let typed = |text: &str| text.parse::<i64>().map_or_else(|_| loose_value(text), Value::from);
        let swept: Value = planned.swept.iter().map(|(key, text)| (key, typed(text))).collect();
        let files = self.job(planned).and_then(|mut job| {
            if self.is_finished(planned, &job) {
                return Ok(None);
            }
            let (_, mut results) = job.run(self.data, &mut |_| tick())?;
            results.summary["swept"] = swept.clone();
            job.files(&results, self.data, self.csv).map(Some)
        });
        match files {
            Ok(None) => {
                [FAILURE_FILE, "error.txt"].iter().for_each(|name| drop(fs::remove_file(folder.join(name))));
                Ok(Fate::Kept)
            }
            Ok(Some(files)) => {
                let draft = DraftFolder::within(&scratch, &folder)?;
                write_all(draft.path(), &files)?;
                draft.replace_all()?;
                let _ = fs::remove_dir(&scratch);
                Ok(Fate::Ran)
            }
            Err(error) => {
                terminal::note(&format!("job {} failed: {error}", planned.name));
                let (script, error) = (planned.script.name(), error.to_string());
                let failure = json!({ "format_version": 1, "script": script, "swept": swept, "error": error });
                write_all(
                    &folder,
                    &[
                        (FAILURE_FILE.into(), format!("{failure:#}\n").into()),
                        ("error.txt".into(), format!("{error}\n").into()),
                    ],
                )?;
                Ok(Fate::Failed)
            }
        }
    }

    /// Whether the folder holds the whole result of exactly this job.
    fn is_finished(&self, planned: &PlannedJob, job: &Job) -> bool {
        let folder = self.folder(planned);
        let (Ok(Results { summary, .. }), Ok(origin)) = (Results::read(&folder), job.origin(self.data)) else {
            return false;
        };
        let mut imports = summary["imports"].as_object().into_iter().flatten();
        summary["fingerprint"] == origin["fingerprint"]
            && summary["engine_version"] == env!("CARGO_PKG_VERSION")
            && imports.all(|(import, hash)| planned.script.import_hash(import).as_deref() == hash.as_str())
            && fs::read(folder.join("report.html")).is_ok_and(|page| page.ends_with(b"</html>\n"))
            && (!self.csv || folder.join("periods.csv").is_file())
    }

    /// The jobs of this batch that are done, whichever shard did them. `own` are known to be current.
    pub fn entries(&self, own: &[(&PlannedJob, Fate)]) -> Result<Vec<Entry>> {
        let own: std::collections::BTreeSet<&str> = own.iter().map(|(planned, _)| planned.name.as_str()).collect();
        let done = |planned: &&PlannedJob| {
            let folder = self.folder(planned);
            own.contains(planned.name.as_str())
                || folder.join(FAILURE_FILE).is_file()
                || (folder.is_dir() && self.job(planned).is_ok_and(|job| self.is_finished(planned, &job)))
        };
        self.jobs.iter().filter(done).map(|planned| Entry::read(&self.folder(planned))).collect()
    }
}
