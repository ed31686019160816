//! Limits on a script's operations, time, memory and depth of calls.
//!
//! They are read between Rhai's operations, and inside the native calls that poll them. What a single operation can do
//! beyond that is left to the program's last resort, which [`overdue`] and [`running`] serve.

use std::cell::{Cell, RefCell};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use crate::error::{Error, ErrorKind, Result};
use crate::numeric::deadline::Deadline;
use crate::numeric::meter;

/// The stack of a thread that runs scripts. Only the part that is used takes memory.
pub(crate) const STACK_BYTES: usize = 256 << 20;
/// After a limit is passed the script gets this many operations to reach a place that can name its line.
const GRACE: u64 = 200;
/// Copying large values makes single operations slow, so the clock is read this often.
const OPERATIONS_PER_LOOK: u64 = 64;
/// One operation may pass the memory limit by a quarter, and by this much, before it is stopped midway.
const MEMORY_OVERSHOOT: isize = 32 << 20;

/// What one date, or one trial, may use. Passing a limit is an error; it never changes a result.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct ScriptLimits {
    /// Rhai operations.
    pub operations: u64,
    /// Wall time for a date, native calls and trials included.
    pub seconds: f64,
    /// Memory held. Only the `graspfolio` program meters every allocation.
    pub megabytes: usize,
    /// Nested calls.
    pub depth: usize,
}

impl ScriptLimits {
    /// For code that is not a script, and answers for itself.
    pub(crate) const NONE: Self = Self { operations: u64::MAX, seconds: f64::INFINITY, megabytes: 1 << 30, depth: 128 };
}

impl Default for ScriptLimits {
    fn default() -> Self {
        Self { operations: 50_000_000, seconds: 30.0, megabytes: 512, depth: 128 }
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum Breach {
    Operations,
    Time,
    Memory,
    Depth,
}

impl Breach {
    pub fn error(self, limits: ScriptLimits) -> Error {
        let ScriptLimits { operations, seconds, megabytes, depth } = limits;
        let message = match self {
            Self::Operations => {
                format!("more than {operations} operations; look for an endless loop, or raise --max-operations")
            }
            Self::Time => format!(
                "more than {seconds} seconds; look for an endless loop or a huge budget, or raise --max-seconds"
            ),
            Self::Memory => format!(
                "more than {megabytes} MB of memory; look for a value that keeps growing, or raise --max-memory"
            ),
            Self::Depth => {
                format!("calls nested more than {depth} deep; look for endless recursion, or raise --max-depth")
            }
        };
        Error::new(message).of_kind(ErrorKind::Script)
    }
}

/// A script's time, which stands still during the engine's own chores.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Clock {
    deadline: Deadline,
    chores_before: Duration,
}

impl Clock {
    pub fn deadline(self) -> Deadline {
        self.deadline.later_by(meter::chore_time().0.saturating_sub(self.chores_before))
    }

    fn has_run_out(self, grace: Duration) -> bool {
        self.deadline.passed() && !meter::chore_time().1 && self.deadline().later_by(grace).passed()
    }
}

/// One entry into a script: its top level, a date or an experiment. Trials share their date's.
#[derive(Debug)]
pub(crate) struct Visit {
    /// The script, and the date if there is one.
    pub place: String,
    pub limits: ScriptLimits,
    pub(super) clock: Clock,
}

static VISITS: Mutex<Vec<Arc<Visit>>> = Mutex::new(Vec::new());

/// A poisoned lock only means that another trial panicked, which ends the run anyway.
pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(|poisoned| poisoned.into_inner())
}

impl Visit {
    /// Starts the clock, and runs `work` where [`overdue`] can see it.
    pub(super) fn pay<T>(
        place: String,
        limits: ScriptLimits,
        outer: Deadline,
        work: impl FnOnce(&Arc<Self>) -> T,
    ) -> T {
        struct Listed(Arc<Visit>);
        impl Drop for Listed {
            fn drop(&mut self) {
                lock(&VISITS).retain(|other| !Arc::ptr_eq(other, &self.0));
            }
        }
        let clock =
            Clock { deadline: Deadline::after(limits.seconds).earliest(outer), chores_before: meter::chore_time().0 };
        let visit = Listed(Arc::new(Self { place, limits, clock }));
        lock(&VISITS).push(visit.0.clone());
        work(&visit.0)
    }
}

/// A visit that is still running this long after its time was up.
pub(crate) fn overdue(grace: Duration) -> Option<Arc<Visit>> {
    lock(&VISITS).iter().rev().find(|visit| visit.clock.has_run_out(grace)).cloned()
}

/// The visit of this thread's script, or else the latest of any thread.
pub(crate) fn running() -> Option<Arc<Visit>> {
    let own = VISIT.try_with(|visit| visit.try_borrow().ok()?.clone()).ok().flatten();
    own.or_else(|| VISITS.try_lock().ok()?.last().cloned())
}

#[derive(Debug, Clone, Copy)]
struct Guard {
    limits: ScriptLimits,
    clock: Clock,
    operations: u64,
    /// The meter's reading at which memory runs out.
    ceiling: isize,
    /// The limit that was passed, and at which operation.
    breach: Option<(Breach, u64)>,
}

thread_local! {
    static GUARD: Cell<Option<Guard>> = const { Cell::new(None) };
    static VISIT: RefCell<Option<Arc<Visit>>> = const { RefCell::new(None) };
}

/// Runs `work` under the limits of `visit`, for a script that already has `held` bytes. Also gives the memory that it
/// kept, and the limit that it passed, if any.
pub(super) fn watch<T>(visit: &Arc<Visit>, held: isize, work: impl FnOnce() -> T) -> (T, isize, Option<Error>) {
    let (limits, before) = (visit.limits, meter::reading());
    let allowed = isize::try_from(limits.megabytes.saturating_mul(1 << 20)).unwrap_or(isize::MAX);
    let ceiling = before.saturating_add(allowed - held.max(0));
    let outer = GUARD.replace(Some(Guard { limits, clock: visit.clock, operations: 0, ceiling, breach: None }));
    let outer_visit = VISIT.replace(Some(visit.clone()));
    let value = meter::with_ceiling(ceiling.saturating_add(allowed / 4).saturating_add(MEMORY_OVERSHOOT), work);
    let kept = meter::reading() - before;
    meter::adopt(-kept);
    VISIT.set(outer_visit);
    let breach = GUARD.replace(outer).and_then(|guard| guard.breach);
    (value, kept, breach.map(|(breach, _)| breach.error(limits)))
}

/// Notes a breach if `test` finds one, and fails if there is any.
#[inline]
fn inspect(test: impl FnOnce(&mut Guard) -> Option<Breach>) -> Result<()> {
    let Some(mut guard) = GUARD.get() else { return Ok(()) };
    let found = test(&mut guard);
    guard.breach = guard.breach.or(found.map(|breach| (breach, guard.operations)));
    GUARD.set(Some(guard));
    guard.breach.map_or(Ok(()), |(breach, _)| Err(breach.error(guard.limits)))
}

/// Counts one operation. An error here ends the script at once, but Rhai drops its line.
#[inline]
pub(super) fn on_operation() -> Result<()> {
    let mut patient = false;
    let verdict = inspect(|guard| {
        guard.operations += 1;
        patient =
            guard.breach.is_none_or(|(breach, at)| !matches!(breach, Breach::Memory) && guard.operations < at + GRACE);
        if guard.operations > guard.limits.operations {
            Some(Breach::Operations)
        } else if meter::reading() > guard.ceiling {
            Some(Breach::Memory)
        } else {
            let looks = guard.operations.is_multiple_of(OPERATIONS_PER_LOOK);
            (looks && guard.clock.has_run_out(Duration::ZERO)).then_some(Breach::Time)
        }
    });
    if patient { Ok(()) } else { verdict }
}

/// Called where a variable is read, which is where an error keeps its line and call chain.
#[inline]
pub(super) fn on_variable(depth: usize) -> Result<()> {
    inspect(|guard| (depth > guard.limits.depth).then_some(Breach::Depth))
}

/// Fails unless the script may take `bytes` more.
pub(super) fn reserve(bytes: usize) -> Result<()> {
    let bytes = isize::try_from(bytes).unwrap_or(isize::MAX);
    inspect(|guard| (meter::reading().saturating_add(bytes) > guard.ceiling).then_some(Breach::Memory))
}

/// The memory that the running script holds.
pub(super) fn held() -> isize {
    let allowed = |guard: &Guard| isize::try_from(guard.limits.megabytes.saturating_mul(1 << 20)).unwrap_or(isize::MAX);
    GUARD.get().map_or(0, |guard| allowed(&guard).saturating_sub(guard.ceiling.saturating_sub(meter::reading())))
}

pub(super) fn deadline() -> Deadline {
    GUARD.get().map_or_else(Deadline::default, |guard| guard.clock.deadline())
}

pub(super) fn require_time_left() -> Result<()> {
    inspect(|guard| guard.clock.has_run_out(Duration::ZERO).then_some(Breach::Time))
}

/// Runs a native call that polls the deadline, and fails if it was cut short, so that no partial result escapes.
pub(super) fn timed<T>(work: impl FnOnce(Deadline) -> Result<T>) -> Result<T> {
    let result = work(deadline());
    require_time_left()?;
    result
}

/// The same for a solver whose working memory follows from the data, and not from anything that the script asks for.
pub(super) fn solving<T>(work: impl FnOnce(Deadline) -> Result<T>) -> Result<T> {
    meter::with_ceiling(isize::MAX, || timed(work))
}
