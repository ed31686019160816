//! Words for the user that are no error, each with a kind that a program can act on.

/// What a [`Note`] is about.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum NoteKind {
    /// How a table or a book was read.
    Reading,
    /// A documented default that stands in for what the data lacks.
    Default,
    /// A part of the mandate that does not do what it may seem to.
    Mandate,
    /// Something in the data that may make a result wrong. The program prints it as a warning.
    Suspect,
    /// What happened while a strategy ran.
    Run,
}

/// Something that the user should hear.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Note {
    /// What it is about.
    pub kind: NoteKind,
    /// The words.
    pub text: String,
}

impl NoteKind {
    /// Its name in Python.
    pub fn name(self) -> &'static str {
        match self {
            Self::Reading => "reading",
            Self::Default => "default",
            Self::Mandate => "mandate",
            Self::Suspect => "suspect",
            Self::Run => "run",
        }
    }

    pub(crate) fn note(self, text: impl Into<String>) -> Note {
        Note { kind: self, text: text.into() }
    }

    pub(crate) fn notes(self, texts: impl IntoIterator<Item = String>) -> Vec<Note> {
        texts.into_iter().map(|text| self.note(text)).collect()
    }
}
