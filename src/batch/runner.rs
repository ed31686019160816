//! Hands the jobs of a batch to its workers.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicUsize, Ordering};

use serde_json::Value;

use super::folder::{BatchFolder, FAILURE_FILE};
use super::gather::Entry;
use super::plan::PlannedJob;
use super::worker::{Action, Worker};
use crate::error::{ErrorKind, Result};

use crate::store::files::prepare;
use crate::terminal;

pub(crate) struct Batch<'a> {
    pub jobs: &'a [PlannedJob],
    pub folder: BatchFolder<'a>,
    /// The dates of each job.
    pub dates: usize,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Fate {
    Kept,
    Ran,
    Failed,
}

impl Batch<'_> {
    /// Runs every `count`-th job from `index`, counted from 1. The workers' threads add up to `threads`.
    pub fn run(&self, (index, count): (usize, usize), threads: usize) -> Result<Vec<(&PlannedJob, Fate)>> {
        prepare(&self.folder.0.join("runs"))?;
        let share: Vec<&PlannedJob> = self.jobs.iter().skip(index - 1).step_by(count).collect();
        let bar = terminal::progress(share.len() * self.dates, "dates");
        let (next, finished, workers) = (AtomicUsize::new(0), AtomicUsize::new(0), threads.min(share.len()));
        let work = |number: usize| {
            let (mut worker, mut fates) = (Worker::new((threads + number) / workers), Vec::new());
            while let Some(&planned) = share.get(next.fetch_add(1, Ordering::Relaxed)) {
                let mut done = 0;
                let fate = self.settle(planned, &mut worker, &mut || {
                    done += 1;
                    bar.inc(1);
                });
                fates.push((planned, fate.inspect_err(|_| next.store(share.len(), Ordering::Relaxed))?));
                bar.inc(self.dates as u64 - done);
                bar.set_message(format!(
                    "({} of {} jobs done)",
                    finished.fetch_add(1, Ordering::Relaxed) + 1,
                    share.len()
                ));
            }
            Ok(fates)
        };
        let fates: Result<Vec<_>> = std::thread::scope(|scope| {
            let handles: Vec<_> = (0..workers).map(|number| scope.spawn(move || work(number))).collect();
            handles
                .into_iter()
                .map(|handle| handle.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
                .collect()
        });
        Ok(fates?.concat())
    }

    /// An error here is the machine's and stops the batch. A script's error only fails its job.
    fn settle(&self, planned: &PlannedJob, worker: &mut Worker, on_date: &mut dyn FnMut()) -> Result<Fate> {
        let _lock = self.folder.lock(&planned.name)?;
        let swept: Value = planned.typed_sweep().into_iter().collect();
        let order = planned.order(Action::Run { name: planned.name.clone(), swept: swept.clone() });
        match worker.ask(&order, on_date) {
            Ok(true) => Ok(Fate::Ran),
            Ok(false) => {
                self.folder.forget_failure(&planned.name);
                Ok(Fate::Kept)
            }
            Err(error) if error.kind() == ErrorKind::Io => Err(error),
            Err(error) => {
                terminal::note(&format!("job {} failed: {error}", planned.name));
                self.folder.record_failure(&planned.name, planned.script.name(), &swept, &error)?;
                Ok(Fate::Failed)
            }
        }
    }

    /// The jobs of this batch that are done, whichever shard did them. `own` are known to be current.
    pub fn entries(&self, own: &[(&PlannedJob, Fate)]) -> Result<Vec<Entry>> {
        let own: BTreeSet<&str> = own.iter().map(|(planned, _)| planned.name.as_str()).collect();
        let mut worker = Worker::new(1);
        let is_done = |planned: &&PlannedJob| {
            let (folder, name) = (self.folder.job(&planned.name), planned.name.clone());
            own.contains(planned.name.as_str())
                || folder.join(FAILURE_FILE).is_file()
                || (folder.is_dir() && worker.ask(&planned.order(Action::Verify { name }), &mut || {}) == Ok(true))
        };
        self.jobs.iter().filter(is_done).map(|planned| Entry::read(&self.folder.job(&planned.name))).collect()
    }
}
