//! Standard output and error, shared between progress bars and whatever scripts print.

use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{LazyLock, OnceLock};

use indicatif::{MultiProgress, ProgressBar, ProgressStyle};

static BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);
static OUTPUT_IS_DATA: AtomicBool = AtomicBool::new(false);

/// The first reason why standard output could not be written.
static OUTPUT_FAILURE: OnceLock<String> = OnceLock::new();
/// Where a worker process sends what it would print, and whether that is meant for standard error.
pub(crate) static RELAY: OnceLock<fn(&str, bool)> = OnceLock::new();

/// Control characters in a user's text could move the cursor or change the terminal's state.
fn inert(text: &str) -> String {
    text.chars().map(|c| if c.is_control() && !"\n\t".contains(c) { '\u{fffd}' } else { c }).collect()
}

/// Keeps standard output for `print_data`, and sends everything else to standard error.
pub(crate) fn reserve_output() {
    OUTPUT_IS_DATA.store(true, Ordering::Relaxed);
}

/// A closed pipe is no failure: the reader has what it wanted.
pub(crate) fn print_data(text: &str) {
    if let Some(relay) = RELAY.get() {
        return relay(text, false);
    }
    let written = BARS.suspend(|| writeln!(std::io::stdout(), "{}", inert(text)));
    if let Some(cause) = written.err().filter(|cause| cause.kind() != std::io::ErrorKind::BrokenPipe) {
        let _ = OUTPUT_FAILURE.set(cause.to_string());
    }
}

/// Why some output was lost, if any was.
pub(crate) fn output_failure() -> Option<&'static str> {
    OUTPUT_FAILURE.get().map(String::as_str)
}

pub(crate) fn print(text: &str) {
    if OUTPUT_IS_DATA.load(Ordering::Relaxed) { note(text) } else { print_data(text) }
}

pub(crate) fn note(text: &str) {
    match RELAY.get() {
        Some(relay) => relay(text, true),
        None => BARS.suspend(|| drop(writeln!(std::io::stderr(), "{}", inert(text)))),
    }
}

/// A bar with the time left. It shows only on a terminal, and goes when it is dropped.
pub(crate) fn progress(length: usize, unit: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(&format!("{{bar:32}} {{pos}}/{{len}} {unit}, {{eta}} left {{msg}}"));
    let bar = ProgressBar::new(length as u64).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
    BARS.add(bar.with_finish(indicatif::ProgressFinish::AndClear))
}

/// A count with no known end.
pub(crate) fn spinner(unit: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(&format!("{{spinner}} {{pos}} {unit}"))
        .unwrap_or_else(|_| ProgressStyle::default_spinner());
    BARS.add(ProgressBar::no_length().with_style(style).with_finish(indicatif::ProgressFinish::AndClear))
}
