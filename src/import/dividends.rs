//! The part of each forward return that is paid in cash, from a download's dividends per share.

use super::cross_section::CrossSection;
use super::findings::Findings;
use super::panel::Panel;
use super::series::{Basis, Series};
use crate::error::Result;
use crate::model::Date;
use crate::model::future::FORWARD_DIVIDEND;

/// What vendors call the cash per share on its ex-date, as the names of fields.
const FIELDS: [&str; 6] = ["dividend", "dividends", "dividend_amount", "7_dividend_amount", "divcash", "div_cash"];

/// Each asset's `(ex-date, dividend over that day's close)`, oldest first. Both are per share of that day, so splits cancel.
pub(super) struct Dividends(Vec<Vec<(Date, f64)>>);

impl Dividends {
    /// None without dividends, or if the files give `forward_dividend` themselves.
    pub fn new(panel: &Panel, series: Option<&Series>, findings: &mut Findings) -> Result<Option<Self>> {
        let field = FIELDS.iter().find_map(|name| panel.field(name)).filter(|&field| !panel.fields[field].text);
        let (Some(field), Some(series), None) = (field, series, panel.field(FORWARD_DIVIDEND)) else { return Ok(None) };
        let name = &panel.fields[field].name;
        let prices = ["price", "adjusted_price"].map(|name| panel.field(name));
        let is_total = series.basis == Basis::Returns || prices[1].is_some();
        if !is_total || prices == [None; 2] {
            findings.note(format!(
                "`{name}` gives no `{FORWARD_DIVIDEND}`, which needs a price and total returns; if the close is adjusted for dividends, pass --column adjusted_price=HEADER"
            ));
            return Ok(None);
        }
        let mut yields = vec![Vec::new(); panel.assets.names.len()];
        for date in panel.fields[field].calendar() {
            let slice = panel.slice(date)?;
            for (asset, cash) in slice[field].iter().filter(|(_, cash)| **cash > 0.0) {
                let price =
                    prices.iter().flatten().filter_map(|&field| slice[field].get(asset)).find(|price| **price > 0.0);
                yields[*asset as usize].extend(price.map(|price| (date, cash / price)));
            }
        }
        findings.note(format!("`{FORWARD_DIVIDEND}` takes `{name}` for the cash per share on each ex-date"));
        Ok(Some(Self(yields)))
    }

    /// The total return `R` is the price's with each dividend reinvested, so the cash is `(1 + R)·(1 − 1/Π(1 + yield))`.
    pub fn until(&self, next: Option<Date>, section: &CrossSection) -> Option<Vec<f64>> {
        let dividend = |(&asset, total): (&u32, &f64)| {
            let paid = self.0[asset as usize].iter().filter(|(date, _)| *date > section.date && Some(*date) <= next);
            let reinvested: f64 = paid.map(|(_, own)| 1.0 + own).product();
            (1.0 + total) * (1.0 - 1.0 / reinvested)
        };
        Some(section.numbers.iter().zip(section.numbers_of("forward_return")?).map(dividend).collect())
    }
}
