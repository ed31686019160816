//! The functions of scripts, for code in another language, which so gets the same options, checks and errors.

use std::sync::{Arc, LazyLock};

use rhai::{Dynamic, Engine, EvalAltResult, NativeCallContext, Position};

use super::engine;
use super::guard::ScriptLimits;
use super::imports::Sources;
use super::session::{Phase, Place, ScriptOptions, place};
use super::vector::{Mask, Vector};
use crate::error::{Error, Result};
use crate::model::problem::Problem;
use crate::numeric::deadline::Deadline;

static ENGINE: LazyLock<Arc<Engine>> = LazyLock::new(|| engine::build(ScriptLimits::NONE, &Sources::new(None), |_| {}));

/// Where a call is made from: inside a date that is being decided, or anywhere else.
pub(crate) struct Caller(Option<Arc<Place>>);

impl Caller {
    pub fn of_this_thread() -> Self {
        Self(place().ok())
    }

    /// Calls a function, or reads the property `get$NAME`, on any thread.
    pub fn call(self, name: &str, mut arguments: Vec<Dynamic>, deadline: Deadline) -> Result<Dynamic> {
        let work = || {
            let state = ENGINE.new_global_runtime_state();
            let context = NativeCallContext::new_with_all_fields(&ENGINE, name, None, &state, Position::NONE);
            context.call_native_fn_raw(name, name.starts_with("get$"), &mut arguments.iter_mut().collect::<Vec<_>>())
        };
        let (outcome, _) = match self.0 {
            Some(place) => place.resume(0, work),
            None => {
                let options =
                    Arc::new(ScriptOptions { limits: ScriptLimits::NONE, deadline, ..ScriptOptions::default() });
                Place::visit(name.into(), &options, Phase::TopLevel(Arc::default()), 0, work)
            }
        };
        outcome.map_err(|error| match error.unwrap_inner() {
            EvalAltResult::ErrorRuntime(words, _) => Error::new(words.to_string()),
            EvalAltResult::ErrorFunctionNotFound(signature, _) => {
                Error::new(format!("an argument has the wrong type: there is no {signature}")).usage()
            }
            other => Error::new(other.to_string()),
        })
    }
}

pub(crate) fn vector(values: Vec<f64>) -> Dynamic {
    Dynamic::from(Vector::series(values))
}

/// The numbers of a vector or a mask.
pub(crate) fn numbers(value: &Dynamic) -> Option<Vec<f64>> {
    let of_vector = value.read_lock::<Vector>().map(|vector| vector.values().to_vec());
    of_vector.or_else(|| value.read_lock::<Mask>().map(|mask| mask.0.values().to_vec()))
}

/// A portfolio of `problem`, from anything that a script may return as one.
pub(crate) fn weights(problem: &Problem, value: &Dynamic) -> Result<Vec<f64>> {
    Ok(super::convert::weights(problem, value)?.values().to_vec())
}
