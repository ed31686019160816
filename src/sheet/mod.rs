//! Tables as people save them: CSV in any dialect, xlsx and Parquet, with titles, blank rows and footers.

pub(crate) mod book;
pub(crate) mod dates;
mod delimited;
mod header;
pub(crate) mod mandate_file;
pub(crate) mod numbers;
pub(crate) mod roles;
mod rows;
pub(crate) mod table;

pub(crate) use rows::{Cell, Row};

/// What the user said about how files are written. Anything not given is detected.
#[derive(Debug, Clone, Default)]
pub(crate) struct Dialect {
    pub encoding: Option<&'static encoding_rs::Encoding>,
    pub decimal: Option<numbers::Decimal>,
    pub date_order: Option<dates::DateOrder>,
    /// Headers with the role that the user gave them.
    pub columns: Vec<(roles::Role, String)>,
}
