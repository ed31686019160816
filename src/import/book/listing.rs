//! What the data says of the assets that a book names.

use crate::model::market::Market;

/// A date's market; none where a file is read by itself.
#[derive(Clone, Copy)]
pub(super) struct Listing<'a>(pub Option<&'a Market>);

impl<'a> Listing<'a> {
    /// The universe's own spelling of an identifier. Cells are trimmed, and a program's labels may not be.
    pub fn identifier(self, text: &str) -> Option<&'a str> {
        let market = self.0?;
        let padded = || market.assets().iter().position(|asset| asset.len() > text.len() && asset.trim() == text);
        market.universe.place(text).or_else(padded).map(|place| market.assets()[place].as_str())
    }

    pub fn price(self, asset: &str) -> Option<f64> {
        let market = self.0?;
        Some(market.numbers("price").ok()?[market.universe.place(asset)?]).filter(|price| *price > 0.0)
    }

    pub fn has_prices(self) -> bool {
        self.0.is_some_and(|market| market.numbers("price").is_ok())
    }
}
