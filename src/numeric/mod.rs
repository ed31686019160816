//! Numerical tools that know nothing of portfolios.

pub(crate) mod bootstrap;
pub(crate) mod conjugate;
pub(crate) mod deadline;
pub(crate) mod kernels;
pub(crate) mod lanes;
pub(crate) mod matrix;
pub(crate) mod meter;
pub(crate) mod random;
pub(crate) mod significance;
pub(crate) mod stats;
pub(crate) mod tableau;
pub(crate) mod triangle;
