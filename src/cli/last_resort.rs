//! Ends the process with a plain error where one operation of a script cannot be stopped from inside: it outlasts the
//! clock, asks for memory far beyond the limit, or overflows the stack on a deeply nested value.
//!
//! Results are written whole or not at all, so nothing is lost. A batch runs its jobs in worker processes, so only the
//! one job fails.

use std::cell::Cell;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use crate::error::{Error, Result};
use crate::numeric::meter::OUT_OF_MEMORY;
use crate::script::guard::{self, Breach, STACK_BYTES};

/// A script that can stop itself does so well within this time after its limit, and names its line.
const GRACE: Duration = Duration::from_millis(400);
const LOOK_EVERY: Duration = Duration::from_millis(40);

/// Says the last words. It must take no lock that a script's thread may be holding.
static REPORT: OnceLock<fn(&str)> = OnceLock::new();
static STACK_OVERFLOWED: AtomicBool = AtomicBool::new(false);

thread_local! {
    /// An address near the start of the stack of a thread that runs scripts.
    static STACK_TOP: Cell<usize> = const { Cell::new(0) };
}

/// Sets all of it up for this process.
pub(super) fn arm(report: fn(&str)) {
    let _ = REPORT.set(report);
    let _ = OUT_OF_MEMORY.set(out_of_memory);
    catch_stack_overflow();
    std::thread::spawn(|| {
        loop {
            std::thread::sleep(LOOK_EVERY);
            if STACK_OVERFLOWED.load(Ordering::SeqCst) {
                let place = guard::running().map_or("a script".into(), |visit| visit.place.clone());
                give_up(&format!(
                    "{place}: out of memory on the stack, whatever --max-memory is; look for a value that keeps \
                     wrapping itself"
                ));
            }
            if let Some(visit) = guard::overdue(GRACE) {
                give_up(&format!("{}: {}", visit.place, Breach::Time.error(visit.limits)));
            }
        }
    });
}

/// A pool whose threads have room for deep scripts.
pub(super) fn pool(threads: usize) -> Result<rayon::ThreadPool> {
    let note_the_stack = |_| {
        STACK_TOP.set(std::ptr::from_ref(&std::hint::black_box(0_u8)).addr());
        ensure_spare_stack();
    };
    let builder = || rayon::ThreadPoolBuilder::new().num_threads(threads).start_handler(note_the_stack);
    let built = builder().stack_size(STACK_BYTES).build().or_else(|_| builder().stack_size(STACK_BYTES / 16).build());
    built.map_err(|cause| Error::new(format!("cannot start {threads} threads: {cause}; lower --threads")))
}

fn out_of_memory() -> ! {
    give_up(&match guard::running() {
        Some(visit) => format!("{}: {}", visit.place, Breach::Memory.error(visit.limits)),
        None => "the system has no more memory; use fewer dates or assets, or fewer --threads".into(),
    })
}

fn give_up(message: &str) -> ! {
    static ENDING: AtomicBool = AtomicBool::new(false);
    if ENDING.swap(true, Ordering::SeqCst) {
        wait_for_the_end();
    }
    REPORT.get().inspect(|report| report(message));
    std::process::exit(1)
}

fn wait_for_the_end() -> ! {
    loop {
        std::thread::sleep(LOOK_EVERY);
    }
}

#[cfg(unix)]
fn catch_stack_overflow() {
    /// The guard page lies a little beyond the stack's nominal end.
    const BEYOND: usize = 1 << 20;

    extern "C" fn on_fault(signal: libc::c_int, details: *mut libc::siginfo_t, _: *mut libc::c_void) {
        // SAFETY: with SA_SIGINFO the kernel passes valid details.
        let address = unsafe { (*details).si_addr() }.addr();
        if STACK_TOP.get().checked_sub(address).is_some_and(|depth| depth < STACK_BYTES + BEYOND) {
            // Little may be done in a handler, so the watching thread does the rest.
            STACK_OVERFLOWED.store(true, Ordering::SeqCst);
            wait_for_the_end();
        }
        // SAFETY: this restores the default, so that any other fault recurs and ends the process as it would have.
        unsafe { libc::signal(signal, libc::SIG_DFL) };
    }

    for signal in [libc::SIGSEGV, libc::SIGBUS] {
        // SAFETY: all zeros is a valid `sigaction`, and the handler runs on each thread's spare stack.
        unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            action.sa_sigaction = on_fault as *const () as usize;
            action.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;
            libc::sigaction(signal, &action, std::ptr::null_mut());
        }
    }
}

#[cfg(not(unix))]
fn catch_stack_overflow() {}

/// A handler of a stack overflow needs a stack of its own. Rust gives each thread one only in a program of its own, and not
/// inside Python.
#[cfg(unix)]
fn ensure_spare_stack() {
    const SPARE_BYTES: usize = 64 << 10;
    // SAFETY: all zeros is a valid `stack_t`, and the new stack is never freed.
    unsafe {
        let mut stack: libc::stack_t = std::mem::zeroed();
        if libc::sigaltstack(std::ptr::null(), &mut stack) == 0 && stack.ss_flags & libc::SS_DISABLE != 0 {
            stack.ss_sp = vec![0_u8; SPARE_BYTES].leak().as_mut_ptr().cast();
            stack.ss_size = SPARE_BYTES;
            stack.ss_flags = 0;
            libc::sigaltstack(&stack, std::ptr::null_mut());
        }
    }
}

#[cfg(not(unix))]
fn ensure_spare_stack() {}
