//! How a command reports.

use crate::note::{Note, NoteKind};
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

pub(super) fn tell(texts: impl IntoIterator<Item = String>) {
    tell_notes(NoteKind::Reading.notes(texts));
}

pub(super) fn tell_notes(notes: Vec<Note>) {
    // A worker reads the same inputs as its batch, which has said all this already.
    if crate::batch::worker::own_threads().is_some() {
        return;
    }
    for Note { kind, text } in notes {
        terminal::note(&format!("{}: {text}", if kind == NoteKind::Suspect { "warning" } else { "note" }));
    }
}

/// Text as one word of a shell's command line.
pub(super) fn quoted(text: &str) -> String {
    let text: String = text.chars().filter(|c| !c.is_control()).collect();
    let is_plain = text.chars().all(|c| c.is_alphanumeric() || "._-/".contains(c));
    if is_plain { text } else { format!("'{}'", text.replace('\'', "'\\''")) }
}
