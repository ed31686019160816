//! What is kept on disk: data sets and results as Parquet, and the synthetic sample.

mod annotations;
pub(crate) mod arrays;
mod assets;
pub(crate) mod dataset;
pub(crate) mod dated;
mod exposures;
pub(crate) mod files;
pub(crate) mod frame;
pub(crate) mod inspect;
pub(crate) mod labels;
mod models;
mod notes;
pub(crate) mod outputs;
pub(crate) mod packed;
pub(crate) mod results;
mod returns;
mod risk_tables;
pub(crate) mod source;
pub(crate) mod suspicions;
pub(crate) mod synthetic;
