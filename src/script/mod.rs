//! Rhai: loading, limits, errors and thin bindings. No mathematics lives here.

mod api;
mod assignments;
pub(crate) mod attachments;
pub(crate) mod bridge;
pub(crate) mod bundled;
mod compile;
mod convert;
mod diagnostics;
mod engine;
pub(crate) mod guard;
mod home;
mod imports;
pub(crate) mod lint;
mod numerics;
pub(crate) mod reference;
pub(crate) mod repl;
pub(crate) mod session;
mod solution;
pub(crate) mod strategy;
pub(crate) mod vector;

/// What a function called from a script gives back.
type Outcome<T> = Result<T, Box<rhai::EvalAltResult>>;

impl From<crate::error::Error> for Box<rhai::EvalAltResult> {
    fn from(error: crate::error::Error) -> Self {
        error.to_string().into()
    }
}
