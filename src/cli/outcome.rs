//! How a command reports.

use crate::terminal;

/// How a command that met no error ended.
#[derive(PartialEq, Eq)]
pub(super) enum Verdict {
    Done,
    /// It has already said what is wrong.
    Failed,
}

impl Verdict {
    pub fn failed_if(failed: bool) -> Self {
        if failed { Self::Failed } else { Self::Done }
    }
}

pub(super) fn tell(notes: impl IntoIterator<Item = String>) {
    // A worker reads the same inputs as its batch, which has said all this already.
    if crate::batch::worker::own_threads().is_none() {
        notes.into_iter().for_each(|note| terminal::note(&format!("note: {note}")));
    }
}

/// Text as one word of a shell's command line.
pub(super) fn quoted(text: &str) -> String {
    let text: String = text.chars().filter(|c| !c.is_control()).collect();
    let is_plain = text.chars().all(|c| c.is_alphanumeric() || "._-/".contains(c));
    if is_plain { text } else { format!("'{}'", text.replace('\'', "'\\''")) }
}
