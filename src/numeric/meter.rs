//! What a thread has allocated and how long the engine has worked for itself, so that a script answers only for its
//! own memory and time.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

thread_local! {
    /// Bytes allocated minus bytes freed on this thread.
    static METER: Cell<isize> = const { Cell::new(0) };
    /// The reading at which an allocation is not even tried.
    static HARD_CEILING: Cell<isize> = const { Cell::new(isize::MAX) };
}

/// Called in place of an allocation that passes the hard ceiling or that the system refuses. It ends the process.
pub(crate) static OUT_OF_MEMORY: OnceLock<fn() -> !> = OnceLock::new();
static CHORES_UNDER_WAY: AtomicUsize = AtomicUsize::new(0);
static CHORE_NANOSECONDS: AtomicU64 = AtomicU64::new(0);

pub(crate) fn reading() -> isize {
    METER.get()
}

/// Books memory to this thread, such as what another thread took on its behalf.
pub(crate) fn adopt(bytes: isize) {
    METER.set(METER.get().wrapping_add(bytes));
}

/// Runs `work` under another hard ceiling.
pub(crate) fn with_ceiling<T>(ceiling: isize, work: impl FnOnce() -> T) -> T {
    let outer = HARD_CEILING.replace(ceiling);
    let value = work();
    HARD_CEILING.set(outer);
    value
}

/// Runs `work` without charging this thread for the memory that it takes or keeps.
pub(crate) fn unmetered<T>(work: impl FnOnce() -> T) -> T {
    let before = METER.get();
    let value = with_ceiling(isize::MAX, work);
    METER.set(before);
    value
}

/// Runs the engine's own work, such as loading a table on first use, off every script's meter and clock.
pub(crate) fn chore<T>(work: impl FnOnce() -> T) -> T {
    CHORES_UNDER_WAY.fetch_add(1, Ordering::SeqCst);
    let start = Instant::now();
    let value = unmetered(work);
    CHORE_NANOSECONDS.fetch_add(start.elapsed().as_nanos() as u64, Ordering::SeqCst);
    CHORES_UNDER_WAY.fetch_sub(1, Ordering::SeqCst);
    value
}

/// The time of all finished chores so far, and whether one is under way.
pub(crate) fn chore_time() -> (Duration, bool) {
    let busy = CHORES_UNDER_WAY.load(Ordering::SeqCst) > 0;
    (Duration::from_nanos(CHORE_NANOSECONDS.load(Ordering::SeqCst)), busy)
}

/// The system allocator with a meter per thread. Rhai's own size limits walk an array on every `push`.
pub struct MeteredAllocator;

/// Books `bytes`, and then allocates unless that passes the hard ceiling.
#[inline(always)]
fn metered(bytes: isize, allocate: impl FnOnce() -> *mut u8) -> *mut u8 {
    let give_up = || {
        // The handler allocates too.
        let ceiling = HARD_CEILING.replace(isize::MAX);
        OUT_OF_MEMORY.get().inspect(|handler| handler());
        HARD_CEILING.set(ceiling);
    };
    adopt(bytes);
    if METER.get() > HARD_CEILING.get() {
        give_up();
    }
    let pointer = allocate();
    if pointer.is_null() {
        give_up();
    }
    pointer
}

// SAFETY: every call goes to `System` unchanged. The meter is made of constant-initialised cells without destructors,
// so touching it never allocates, and the handler never returns or unwinds.
unsafe impl GlobalAlloc for MeteredAllocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        metered(layout.size() as isize, || unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        metered(layout.size() as isize, || unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        adopt(-(layout.size() as isize));
        unsafe { System.dealloc(pointer, layout) }
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        metered(size as isize - layout.size() as isize, || unsafe { System.realloc(pointer, layout, size) })
    }
}
