//! The integration tests, in one binary because each one is slow to link.

mod accounting;
mod bad_data;
mod batch;
mod bench;
mod books;
mod common;
mod containment;
mod desk;
mod docs;
mod estimators;
mod exchange;
mod folders;
mod funds;
mod halts;
mod import;
mod optimizer;
mod own_model;
mod parts;
mod proofs;
mod qp;
mod real_data;
mod released;
mod scripting;
mod spelling;
mod vendors;
