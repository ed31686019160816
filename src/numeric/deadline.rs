//! A wall-clock limit and a request to stop, which long native loops poll.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicIsize, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

/// The moment after which a search stops. The default never passes.
#[derive(Debug, Clone, Copy, Default)]
pub struct Deadline {
    end: Option<Instant>,
    /// While this is raised the deadline has passed, whatever the clock says.
    alarm: Option<&'static AtomicBool>,
}

impl Deadline {
    /// A deadline this many seconds from now.
    pub fn after(seconds: f64) -> Self {
        let span = Duration::try_from_secs_f64(seconds.max(0.0)).ok();
        Self { end: span.and_then(|span| Instant::now().checked_add(span)), alarm: None }
    }

    pub(crate) fn with_alarm(self, alarm: Option<&'static AtomicBool>) -> Self {
        Self { alarm, ..self }
    }

    pub(crate) fn is_alarmed(self) -> bool {
        self.alarm.is_some_and(|alarm| alarm.load(Ordering::Relaxed))
    }

    /// Whether the moment has come.
    pub fn passed(self) -> bool {
        self.is_alarmed() || self.end.is_some_and(|end| Instant::now() >= end)
    }

    pub(crate) fn later_by(self, delay: Duration) -> Self {
        Self { end: self.end.and_then(|end| end.checked_add(delay)), ..self }
    }

    /// Earlier by this share of the time that is left.
    pub(crate) fn leaving(self, share: f64) -> Self {
        let earlier = |end: Instant| end.checked_sub(end.saturating_duration_since(Instant::now()).mul_f64(share));
        Self { end: self.end.and_then(earlier), ..self }
    }

    pub(crate) fn earliest(self, other: Self) -> Self {
        Self { end: self.end.into_iter().chain(other.end).min(), alarm: self.alarm.or(other.alarm) }
    }

    pub(crate) fn seconds_left(self) -> f64 {
        self.end.map_or(f64::INFINITY, |end| end.saturating_duration_since(Instant::now()).as_secs_f64())
    }
}

/// A request to stop that another thread can make. Its clones are one request.
#[derive(Debug, Clone, Default)]
pub struct Cancel(Arc<AtomicBool>);

impl Cancel {
    /// Stops every solve that was given this or a clone of it.
    pub fn cancel(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Whether [`cancel`](Self::cancel) has been called.
    pub fn is_cancelled(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

/// The work that a solve has done, on all its threads.
#[derive(Debug, Default)]
pub(crate) struct Tally {
    nodes: AtomicUsize,
    iterations: AtomicUsize,
    /// In assets times Newton steps. Twenty million take about a second.
    work: AtomicUsize,
    is_abandoned: AtomicBool,
}

/// The reasons to stop early, and the count of work that goes wherever they go.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Interrupt<'a> {
    pub deadline: Deadline,
    pub cancel: Option<&'a Cancel>,
    /// The work that is left, for a search on one thread. Unlike a deadline, it ends every run at the same step.
    pub allowance: Option<&'a AtomicIsize>,
    pub tally: Option<&'a Tally>,
}

impl Interrupt<'_> {
    pub fn is_cancelled(self) -> bool {
        self.cancel.is_some_and(Cancel::is_cancelled)
    }

    pub fn is_due(self) -> bool {
        self.is_cancelled()
            || self.tally.is_some_and(|tally| tally.is_abandoned.load(Ordering::Relaxed))
            || self.deadline.passed()
            || self.allowance.is_some_and(|left| left.load(Ordering::Relaxed) < 0)
    }

    /// Ends a solve that cannot give an answer any more.
    pub fn abandon(self) {
        self.tally.inspect(|tally| tally.is_abandoned.store(true, Ordering::Relaxed));
    }

    pub fn count_nodes(self, nodes: usize) {
        self.tally.inspect(|tally| _ = tally.nodes.fetch_add(nodes, Ordering::Relaxed));
    }

    pub fn nodes(self) -> usize {
        self.tally.map_or(0, |tally| tally.nodes.load(Ordering::Relaxed))
    }

    pub fn iterations(self) -> usize {
        self.tally.map_or(0, |tally| tally.iterations.load(Ordering::Relaxed))
    }

    pub fn work(self) -> usize {
        self.tally.map_or(0, |tally| tally.work.load(Ordering::Relaxed))
    }

    pub fn spend(self, iterations: usize, work: usize) {
        self.tally.inspect(|tally| _ = tally.iterations.fetch_add(iterations, Ordering::Relaxed));
        self.tally.inspect(|tally| _ = tally.work.fetch_add(work, Ordering::Relaxed));
        self.allowance.inspect(|left| _ = left.fetch_sub(work as isize, Ordering::Relaxed));
    }
}
