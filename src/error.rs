//! The one error type, and the "did you mean" wording that every layer shares.

use std::fmt;
use std::path::Path;

/// A failure, worded for the user: the place, the cause and a remedy.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Error {
    message: String,
    kind: ErrorKind,
}

/// What an [`Error`] is about, for a caller that treats some differently.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An option or a setting is unknown, or has a value that cannot be read.
    Usage,
    /// A file or folder cannot be read or written.
    Io,
    /// The data, a book or an argument is not valid. This is the kind of [`Error::new`].
    Input,
    /// The mandate contradicts itself, or does not fit the data.
    Mandate,
    /// A script has a mistake, or passed one of its limits.
    Script,
    /// A solver failed numerically, or ran out of time.
    Solver,
}

/// The result of anything that can fail with an [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    /// An error with this message.
    pub fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), kind: ErrorKind::Input }
    }

    /// What it is about.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(crate) fn of_kind(self, kind: ErrorKind) -> Self {
        Self { kind, ..self }
    }

    pub(crate) fn file(path: &Path, cause: impl fmt::Display) -> Self {
        Self::new(format!("{}: {cause}", path.display()))
    }

    pub(crate) fn unreadable(path: &Path, cause: impl fmt::Display) -> Self {
        Self::file(path, format_args!("cannot be read: {cause}; check the path and the permissions"))
            .of_kind(ErrorKind::Io)
    }

    pub(crate) fn unwritable(path: &Path, cause: impl fmt::Display) -> Self {
        Self::file(path, format_args!("cannot be written: {cause}; check the free space and the permissions"))
            .of_kind(ErrorKind::Io)
    }

    /// Blames the command line rather than the data or the script.
    pub(crate) fn usage(self) -> Self {
        self.of_kind(ErrorKind::Usage)
    }

    pub(crate) fn is_usage(&self) -> bool {
        self.kind == ErrorKind::Usage
    }

    /// Puts the place (a file, a date) in front of the message.
    pub(crate) fn at(self, place: impl fmt::Display) -> Self {
        Self { message: format!("{place}: {}", self.message), ..self }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

/// Returns early with a formatted [`Error`].
macro_rules! bail {
    ($($text:tt)*) => {
        return Err($crate::error::Error::new(format!($($text)*)).into())
    };
}
pub(crate) use bail;

/// The known name closest to a misspelt one, if any is close.
pub(crate) fn nearest<'a>(name: &str, known: &[&'a str]) -> Option<&'a str> {
    let name = name.to_lowercase();
    let likeness = |other: &str| {
        let other = other.to_lowercase();
        let contained = name.len() > 2 && other.len() > 2 && (other.contains(&name) || name.contains(&other));
        strsim::normalized_damerau_levenshtein(&name, &other) + if contained { 0.35 } else { 0.0 }
    };
    let scored = known.iter().rev().map(|&other| (likeness(other), other));
    scored.filter(|(score, _)| *score >= 0.55).max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, other)| other)
}

/// "unknown column `bta`; did you mean `beta`?", or the choices where none is close.
pub(crate) fn unknown<'a>(what: &str, name: &str, known: impl IntoIterator<Item = &'a str>) -> Error {
    const LISTED: usize = 40;
    let known: Vec<&str> = known.into_iter().collect();
    Error::new(match nearest(name, &known) {
        Some(other) => format!("unknown {what} `{name}`; did you mean `{other}`?"),
        None if known.is_empty() => format!("unknown {what} `{name}`; there are none to choose from"),
        None if known.len() > LISTED => {
            format!("unknown {what} `{name}`; choose one such as {}", known[..5].join(", "))
        }
        None => format!("unknown {what} `{name}`; choose from {}", known.join(", ")),
    })
}
