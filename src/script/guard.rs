//! Limits on a script's operations, time, memory and depth of calls.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use crate::error::{Error, Result};
use crate::numeric::deadline::Deadline;

/// The stack of a thread that runs scripts. Only the part that is used takes memory.
pub(crate) const STACK_BYTES: usize = 256 << 20;

/// After a limit is passed the script gets this many operations to reach a place that can name its line.
const GRACE: u64 = 200;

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

impl Default for ScriptLimits {
    fn default() -> Self {
        Self { operations: 50_000_000, seconds: 30.0, megabytes: 512, depth: 128 }
    }
}

#[derive(Debug, Clone, Copy)]
enum Breach {
    Operations,
    Time,
    Memory,
    Depth,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Guard {
    limits: ScriptLimits,
    deadline: Deadline,
    operations: u64,
    /// The meter's reading at which memory runs out.
    ceiling: isize,
    /// The limit that was passed, and at which operation.
    breach: Option<(Breach, u64)>,
}

thread_local! {
    static GUARD: Cell<Option<Guard>> = const { Cell::new(None) };
    /// Bytes allocated minus bytes freed on this thread.
    static METER: Cell<isize> = const { Cell::new(0) };
}

impl Guard {
    /// `held` is the memory that the script already has.
    pub fn new(limits: ScriptLimits, deadline: Deadline, held: isize) -> Self {
        let room = isize::try_from(limits.megabytes.saturating_mul(1 << 20)).unwrap_or(isize::MAX) - held.max(0);
        Self { limits, deadline, operations: 0, ceiling: METER.get().saturating_add(room), breach: None }
    }

    /// Runs `work` under this guard. Also gives the memory that it kept, and the limit that it passed, if any.
    pub fn watch<T>(self, work: impl FnOnce() -> T) -> (T, isize, Option<Error>) {
        let (outer, before) = (GUARD.replace(Some(self)), METER.get());
        let value = work();
        let breach = GUARD.replace(outer).and_then(|guard| guard.error());
        (value, METER.replace(before) - before, breach)
    }

    fn error(&self) -> Option<Error> {
        let ScriptLimits { operations, seconds, megabytes, depth } = self.limits;
        Some(Error::new(match self.breach?.0 {
            Breach::Operations => {
                format!("more than {operations} operations; look for an endless loop, or raise --max-operations")
            }
            Breach::Time => format!(
                "more than {seconds} seconds; look for an endless loop or a huge budget, or raise --max-seconds"
            ),
            Breach::Memory => format!(
                "more than {megabytes} MB of memory; look for a value that keeps growing, or raise --max-memory"
            ),
            Breach::Depth => {
                format!("calls nested more than {depth} deep; look for endless recursion, or raise --max-depth")
            }
        }))
    }
}

/// Notes a breach if `test` finds one, and fails if there is any.
#[inline]
fn inspect(test: impl FnOnce(&mut Guard) -> Option<Breach>) -> Result<()> {
    let Some(mut guard) = GUARD.get() else { return Ok(()) };
    let found = test(&mut guard);
    guard.breach = guard.breach.or(found.map(|breach| (breach, guard.operations)));
    GUARD.set(Some(guard));
    if guard.breach.is_none() { Ok(()) } else { guard.error().map_or(Ok(()), Err) }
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
        } else if METER.get() > guard.ceiling {
            Some(Breach::Memory)
        } else {
            // Copying large values makes single operations slow, so the clock is read often.
            (guard.operations.is_multiple_of(64) && guard.deadline.passed()).then_some(Breach::Time)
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
    inspect(|guard| (METER.get().saturating_add(bytes) > guard.ceiling).then_some(Breach::Memory))
}

/// Books memory that was taken on another thread, or under another guard, to this one.
pub(super) fn adopt(bytes: isize) {
    METER.set(METER.get().wrapping_add(bytes));
}

pub(super) fn deadline() -> Deadline {
    GUARD.get().map_or_else(Deadline::default, |guard| guard.deadline)
}

/// Runs a native call that polls the deadline, and fails if it was cut short, so that no partial result escapes.
pub(super) fn timed<T>(work: impl FnOnce(Deadline) -> Result<T>) -> Result<T> {
    let result = work(deadline());
    inspect(|guard| guard.deadline.passed().then_some(Breach::Time))?;
    result
}

/// The system allocator with a meter per thread. Rhai's own size limits walk an array on every `push`.
pub struct MeteredAllocator;

// SAFETY: every call goes to `System` unchanged. The meter is a constant-initialised cell without a destructor,
// so touching it never allocates.
unsafe impl GlobalAlloc for MeteredAllocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        adopt(layout.size() as isize);
        unsafe { System.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        adopt(layout.size() as isize);
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        adopt(-(layout.size() as isize));
        unsafe { System.dealloc(pointer, layout) }
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        adopt(size as isize - layout.size() as isize);
        unsafe { System.realloc(pointer, layout, size) }
    }
}
