//! Results for people: terminal tables and self-contained pages.

#[cfg(feature = "cli")]
pub(crate) mod accounts;
pub(crate) mod bench;
mod charts;
pub(crate) mod comparison;
pub(crate) mod desk;
mod factors;
pub(crate) mod frontier;
mod html;
mod limits;
pub(crate) mod lots;
mod paper;
mod plots;
mod portfolio;
mod prices;
pub(crate) mod reading;
pub(crate) mod run;
pub(crate) mod table;
mod taxes;
