//! The integration tests, in one binary because each one is slow to link.

mod accounting;
mod bad_data;
mod batch;
mod common;
mod desk;
mod docs;
mod enumeration;
mod estimators;
mod exchange;
mod import;
mod optimizer;
mod qp;
mod real_data;
mod scripting;
mod spelling;
