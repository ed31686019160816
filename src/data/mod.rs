//! Data sets: Parquet in and out, validation, risk estimation and the synthetic sample.

mod arrays;
mod assets;
pub(crate) mod calendar;
pub(crate) mod dataset;
pub(crate) mod dated;
pub(crate) mod estimate;
pub(crate) mod files;
pub(crate) mod frame;
pub(crate) mod inspect;
mod returns;
mod risk_tables;
pub(crate) mod source;
pub(crate) mod synthetic;
