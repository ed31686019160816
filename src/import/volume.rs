//! The value traded a day, from prices and the numbers of shares traded.

use super::findings::Findings;
use super::panel::Panel;
use super::series::Series;
use crate::error::Result;
use crate::model::Date;
use crate::model::calendar::DAILY;
use crate::numeric::stats::quantile;

/// The panel's field for the shares traded on each row's date. It does not go into the data set.
pub(super) const SHARE_VOLUME: &str = "(shares traded)";
/// About a quarter, as desks measure liquidity.
const WINDOW_DAYS: i64 = 91;
const TRADING_DAYS: f64 = 252.0;

/// Each asset's `(date, price × shares)`, oldest first.
pub(super) struct Volumes {
    traded: Vec<Vec<(Date, f64)>>,
    days_in_a_row: f64,
}

impl Volumes {
    /// None without shares traded, or if the files give a `volume` of their own.
    pub fn new(panel: &Panel, series: Option<&Series>, findings: &mut Findings) -> Result<Option<Self>> {
        let (Some(shares), Some(series), None) = (panel.field(SHARE_VOLUME), series, panel.field("volume")) else {
            return Ok(None);
        };
        // An adjusted close lies under what was paid, so the plain one counts where there is one.
        let prices = ["price", "adjusted_price"].map(|name| panel.field(name));
        let mut traded = vec![Vec::new(); panel.assets.names.len()];
        for date in panel.fields[shares].calendar() {
            let slice = panel.slice(date)?;
            for (asset, count) in slice[shares].iter().filter(|(_, count)| **count >= 0.0) {
                let price =
                    prices.iter().flatten().filter_map(|&field| slice[field].get(asset)).find(|price| **price > 0.0);
                traded[*asset as usize].extend(price.map(|price| (date, price * count)));
            }
        }
        let days_in_a_row = if series.per_year > DAILY { 1.0 } else { TRADING_DAYS / series.per_year };
        let spread = if days_in_a_row > 1.0 {
            format!(", with each row spread over {days_in_a_row:.0} days")
        } else {
            String::new()
        };
        findings
            .note(format!("`volume` is the median of price × shares traded over the last {WINDOW_DAYS} days{spread}"));
        Ok(Some(Self { traded, days_in_a_row }))
    }

    /// The median up to and including `date`, which one day's rush does not move; NaN without any trade on record.
    pub fn on(&self, asset: u32, date: Date) -> f64 {
        let own = &self.traded[asset as usize];
        let known = &own[..own.partition_point(|&(day, _)| day <= date)];
        let recent = known.iter().rev().take_while(|(day, _)| (date - *day).num_days() < WINDOW_DAYS);
        let values: Vec<f64> = recent.map(|&(_, value)| value).collect();
        // A stock that trades on a minority of days still trades.
        let median = quantile(&values, 0.5);
        (if median == 0.0 { crate::numeric::stats::mean(&values) } else { median }) / self.days_in_a_row
    }
}
