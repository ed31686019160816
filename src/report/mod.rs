//! Results for people: terminal tables and self-contained pages.

mod charts;
pub(crate) mod comparison;
pub(crate) mod desk;
mod html;
mod limits;
pub(crate) mod run;
pub(crate) mod table;
