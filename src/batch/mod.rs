//! One job, many jobs, and their comparison.

pub(crate) mod accounts;
pub(crate) mod contest;
pub(crate) mod experiment_file;
pub(crate) mod folder;
pub(crate) mod gather;
pub(crate) mod job;
mod journal;
pub(crate) mod plan;
pub(crate) mod runner;
pub(crate) mod tuning;
pub(crate) mod worker;
pub(crate) mod workshop;
