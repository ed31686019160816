//! What each limit costs, and why a mandate cannot be met.

pub(super) mod conflict;
pub(super) mod shadow;
