//! What every stage of one solve shares: its options, its reasons to stop, and those who watch it.

use std::collections::HashSet;
use std::sync::Mutex;
use std::time::Instant;

use super::answer::{OptimizeOptions, Progress};
use super::goal::{Goal, Target};
use crate::model::problem::Problem;
use crate::numeric::deadline::Interrupt;

#[derive(Clone, Copy)]
pub(super) struct Task<'a> {
    pub options: &'a OptimizeOptions,
    pub goal: Goal,
    pub interrupt: Interrupt<'a>,
    pub started: Instant,
    /// False for one of many parts of a problem.
    pub may_work_overtime: bool,
    /// Set while some limits are left out.
    pub watch: Option<&'a Watch<'a>>,
}

/// Looks after limits that a search has left out.
pub(super) struct Watch<'a> {
    pub whole: &'a Problem,
    pub left_out: &'a [String],
    /// The last of the search's portfolios that kept them.
    pub last_good: Mutex<Option<Vec<f64>>>,
}

impl Watch<'_> {
    /// Those of the limits that these weights break or exceed.
    pub fn passed_by(&self, weights: &[f64]) -> Vec<String> {
        let check = self.whole.check(weights);
        let passed = check.readings().iter().filter(|reading| reading.is_breached() || reading.cost() > 0.0);
        let keys: HashSet<&String> = passed.map(|reading| &reading.key).collect();
        self.left_out.iter().filter(|key| keys.contains(key)).cloned().collect()
    }
}

const HEADING: &str = "     nodes  iterations      lower bound   best objective        gap    seconds";

impl Task<'_> {
    pub fn target(&self) -> Target {
        Target { goal: self.goal, gap: self.options.gap }
    }

    /// Adds a line to the log, if there is one.
    pub fn log(&self, line: impl FnOnce() -> String) {
        self.options.log.iter().zip([line]).for_each(|(log, line)| (log.0)(&line()));
    }

    pub fn log_heading(&self) {
        self.log(|| HEADING.into());
    }

    pub fn log_progress(&self, objective: f64, lower_bound: f64, gap: f64) {
        self.log(|| {
            let or_dash = |value: f64, text: String| if value.is_nan() { "-".into() } else { text };
            format!(
                "{:>10} {:>11} {lower_bound:>16.8e} {:>16} {:>10} {:>10.4}",
                self.interrupt.nodes(),
                self.interrupt.iterations(),
                or_dash(objective, format!("{objective:.8e}")),
                or_dash(gap, format!("{:.4}%", 100.0 * gap)),
                self.started.elapsed().as_secs_f64()
            )
        });
    }

    /// Shows how far a search has come. False if it must end, since its portfolio passes a limit that was left out.
    pub fn report(&self, weights: Option<&[f64]>, objective: f64, lower_bound: f64, gap: f64) -> bool {
        if let Some((watch, weights)) = self.watch.zip(weights) {
            if !watch.passed_by(weights).is_empty() {
                return false;
            }
            watch.last_good.lock().into_iter().for_each(|mut last| *last = Some(weights.to_vec()));
        }
        self.log_progress(objective, lower_bound, gap);
        let progress = Progress { objective, lower_bound, gap, nodes: self.interrupt.nodes() };
        self.options.progress.iter().for_each(|observer| (observer.0)(&progress));
        true
    }
}
