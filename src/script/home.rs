//! The tag of an engine, by which a native function finds what belongs to it.

use std::sync::Weak;

use rhai::{Engine, NativeCallContext};

use super::assignments::Targets;

#[derive(Clone)]
pub(super) struct Home {
    /// For a function that a problem has kept, and calls later.
    pub engine: Weak<Engine>,
    pub targets: Targets,
}

impl Home {
    pub fn of(context: &NativeCallContext) -> Option<Self> {
        context.tag()?.clone().try_cast()
    }
}
