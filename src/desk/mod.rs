//! Today's work at a desk: trade lists, whole lots, and why a portfolio is what it is.

pub(crate) mod explain;
pub(crate) mod lots;
pub(crate) mod trades;
