//! What an import tells its user.

use std::collections::BTreeMap;

/// What an import understood, and what it had to assume.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Findings {
    /// How the files were read.
    pub notes: Vec<String>,
    /// What may make a result wrong.
    pub warnings: Vec<String>,
    /// The bundled mandate that fits the data.
    pub mandate: &'static str,
    /// Whether the data has alphas.
    pub(crate) has_alpha: bool,
    /// For each repeated event, its count and first example.
    tallies: BTreeMap<&'static str, (usize, String)>,
}

impl Findings {
    pub(super) fn note(&mut self, text: impl Into<String>) {
        self.notes.push(text.into());
    }

    pub(super) fn warn(&mut self, text: impl Into<String>) {
        self.warnings.push(text.into());
    }

    /// Counts an event that becomes one warning: "3 {event} (first: {example})".
    pub(super) fn count(&mut self, event: &'static str, example: impl FnOnce() -> String) {
        self.tallies.entry(event).or_insert_with(|| (0, example())).0 += 1;
    }

    pub(super) fn absorb(&mut self, other: Self) {
        self.notes.extend(other.notes);
        self.warnings.extend(other.warnings);
        for (event, (count, example)) in other.tallies {
            self.tallies.entry(event).or_insert((0, example)).0 += count;
        }
    }

    pub(super) fn close(&mut self) {
        let tallies = std::mem::take(&mut self.tallies).into_iter();
        self.warnings.extend(tallies.map(|(event, (count, example))| format!("{count} {event} (first: {example})")));
    }
}
