//! The paper's heuristic in parts: desirability, the restricted candidate list, the dual exchange and the sweep.

pub(crate) mod exchange;
mod pool;
pub(crate) mod selection;
pub(crate) mod sweep;
pub(crate) mod walk;
