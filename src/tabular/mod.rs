//! Tables as people save them: CSV in any dialect, xlsx and Parquet, with titles, blank rows and footers.

mod archive;
pub(crate) mod dates;
mod delimited;
mod dialect;
pub(crate) mod groups;
mod header;
pub(crate) mod layout;
pub(crate) mod numbers;
mod open;
mod origin;
pub(crate) mod quotes;
pub(crate) mod roles;
mod rows;
pub(crate) mod sections;
pub(crate) mod selector;
mod stacked;
pub(crate) mod table;
mod workbook;

pub(crate) use archive::MOST_FILES;
pub use dialect::Dialect;
pub(crate) use header::is_footer;
pub(crate) use open::is_table_name;
pub(crate) use rows::{Cell, OwnedRow, Row};
