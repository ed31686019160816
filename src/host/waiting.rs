//! Long work runs on other threads, while the caller's own looks for an interruption and shows progress.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::error::{Error, ErrorKind, Result};
use crate::numeric::deadline::Deadline;
use crate::script::guard::STACK_BYTES;

const LOOK_EVERY: Duration = Duration::from_millis(50);

/// Is told the steps that are done and their total, or 0 if that is unknown. Answers whether to go on.
pub type Poll<'a> = &'a mut dyn FnMut(usize, usize) -> bool;

#[derive(Default)]
pub(super) struct Steps {
    pub done: AtomicUsize,
    pub total: usize,
}

thread_local! {
    /// It is never freed, so that a deadline, which is copied freely, can point to it.
    static ALARM: &'static AtomicBool = Box::leak(Box::default());
    /// How many threads this one's work may use; 0 is all.
    static THREADS: Cell<usize> = const { Cell::new(0) };
    /// Its pools, each with its number of threads and the process that made it.
    static POOLS: RefCell<Vec<(usize, u32, Rc<ThreadPool>)>> = const { RefCell::new(Vec::new()) };
}

/// Passes once this thread's waiting is interrupted.
pub(super) fn deadline() -> Deadline {
    Deadline::default().with_alarm(Some(ALARM.with(|alarm| *alarm)))
}

pub(super) fn with_threads<T>(threads: usize, work: impl FnOnce() -> T) -> T {
    let outer = THREADS.replace(threads);
    let value = work();
    THREADS.set(outer);
    value
}

pub(super) fn new_pool(threads: usize) -> Result<ThreadPool> {
    let builder = |stack| ThreadPoolBuilder::new().num_threads(threads).stack_size(stack).build();
    let built = builder(STACK_BYTES).or_else(|_| builder(STACK_BYTES / 16));
    built.map_err(|cause| Error::new(format!("cannot start threads: {cause}; lower `threads`")))
}

fn pool() -> Result<Rc<ThreadPool>> {
    let (threads, process) = (THREADS.get(), std::process::id());
    POOLS.with_borrow_mut(|pools| {
        // A forked process has its parent's pools without their threads, and must neither use nor close them.
        pools.extract_if(.., |(_, maker, _)| *maker != process).for_each(std::mem::forget);
        if let Some((.., pool)) = pools.iter().find(|(size, ..)| *size == threads) {
            return Ok(pool.clone());
        }
        let pool = Rc::new(new_pool(threads)?);
        pools.push((threads, process, pool.clone()));
        Ok(pool)
    })
}

pub(super) fn interrupted() -> Error {
    Error::new("the work was interrupted").of_kind(ErrorKind::Solver)
}

/// Waits for `work`, which must heed [`deadline`].
pub(super) fn on_pool<T: Send>(steps: &Steps, poll: Poll, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    let (alarm, (sender, receiver)) = (ALARM.with(|alarm| *alarm), channel());
    let outcome = pool()?.in_place_scope(|scope| {
        scope.spawn(move |_| drop(sender.send(work())));
        loop {
            match receiver.recv_timeout(LOOK_EVERY) {
                Ok(outcome) => break outcome,
                // The work has panicked, which the scope passes on.
                Err(RecvTimeoutError::Disconnected) => break Err(interrupted()),
                Err(RecvTimeoutError::Timeout) if alarm.load(Ordering::Relaxed) => {}
                Err(RecvTimeoutError::Timeout) => {
                    alarm.store(!poll(steps.done.load(Ordering::Relaxed), steps.total), Ordering::Relaxed)
                }
            }
        }
    });
    if alarm.swap(false, Ordering::Relaxed) { Err(interrupted()) } else { outcome }
}
