//! Where a second risk model comes from.

use std::fmt;

use crate::error::Result;
use crate::model::risk::Risk;
use crate::model::universe::Universe;

/// The further risk models of a data set, which are read when a limit names them.
pub(crate) trait ModelSource: fmt::Debug + Send + Sync {
    /// The model of this name for these assets, as it was known on their date.
    fn risk(&self, name: &str, universe: &Universe) -> Result<Risk>;
}
