//! Where a back-test gets its markets: from a data set on disk, from memory, or from the caller's own store.

use std::ops::Deref;
use std::sync::Arc;

use crate::error::{Result, bail};
use crate::model::Date;
use crate::model::calendar::periods_per_year;
use crate::model::market::Market;

/// One date as the back-test sees it. Only the market reaches a strategy.
#[derive(Debug, Clone)]
pub struct Day {
    pub(crate) market: Arc<Market>,
    pub(crate) forward_returns: Option<Arc<[f64]>>,
    pub(crate) forward_dividends: Option<Arc<[f64]>>,
}

impl Day {
    /// A market with each asset's return from its date to the next. Without returns the date is left out of the KPIs.
    pub fn new(market: impl Into<Arc<Market>>, forward_returns: Option<Vec<f64>>) -> Result<Self> {
        let market = market.into();
        if let Some(returns) = &forward_returns {
            let (date, assets) = (market.date(), market.assets());
            if returns.len() != assets.len() {
                bail!("{date}: {} forward returns do not fit {} assets; give one each", returns.len(), assets.len());
            }
            if let Some(i) = returns.iter().position(|r| !(-1.0..f64::INFINITY).contains(r)) {
                bail!(
                    "{date}: asset {}: the forward return is {}; give a fraction of -1 or more",
                    assets[i],
                    returns[i]
                );
            }
        }
        Ok(Self { market, forward_returns: forward_returns.map(Arc::from), forward_dividends: None })
    }

    /// Says which part of each forward return is paid in cash, which a taxable account needs to know.
    pub fn with_dividends(self, dividends: Vec<f64>) -> Result<Self> {
        let assets = self.market.assets().len();
        if dividends.len() != assets {
            bail!("{} dividends do not fit {assets} assets; give one each", dividends.len());
        }
        Ok(Self { forward_dividends: Some(dividends.into()), ..self })
    }

    /// Each asset's dividend, and what its price is multiplied by, up to the next date. Without returns nothing moves.
    pub(super) fn dividends_and_growth(&self) -> Result<(Vec<f64>, Vec<f64>)> {
        let assets = self.market.assets();
        let zeros = vec![0.0; assets.len()];
        let returns = self.forward_returns.as_deref();
        let dividends = returns.and(self.forward_dividends.as_deref()).unwrap_or(&zeros);
        let returns = returns.unwrap_or(&zeros);
        if let Some(i) = (0..assets.len()).find(|&i| !(0.0..=1.0 + returns[i]).contains(&dividends[i])) {
            bail!(
                "asset {}: `forward_dividend` is {}; give the part of `forward_return` that is paid in cash, as a fraction, or 0",
                assets[i],
                dividends[i]
            );
        }
        Ok((
            dividends.to_vec(),
            returns.iter().zip(dividends).map(|(total, dividend)| 1.0 + total - dividend).collect(),
        ))
    }
}

/// A series of markets.
pub trait MarketSource {
    /// The rebalance dates, oldest first.
    fn dates(&self) -> &[Date];

    /// One of those dates.
    fn day(&self, date: Date) -> Result<Day>;

    /// Periods a year; by default from the spacing of the dates, and none if there is only one.
    fn periods_per_year(&self) -> Option<f64> {
        periods_per_year(self.dates())
    }

    /// What errors call the source.
    fn label(&self) -> &str {
        "the markets"
    }
}

/// A reference to a source, or a pointer that owns one, is a source too.
impl<P: Deref<Target: MarketSource>> MarketSource for P {
    fn dates(&self) -> &[Date] {
        (**self).dates()
    }

    fn day(&self, date: Date) -> Result<Day> {
        (**self).day(date)
    }

    fn periods_per_year(&self) -> Option<f64> {
        (**self).periods_per_year()
    }

    fn label(&self) -> &str {
        (**self).label()
    }
}

/// Markets that are held in memory.
#[derive(Debug, Clone)]
pub struct Markets {
    dates: Vec<Date>,
    days: Vec<Day>,
}

impl Markets {
    /// Takes the days in any order.
    pub fn new(mut days: Vec<Day>) -> Result<Self> {
        days.sort_by_key(|day| day.market.date());
        let dates: Vec<Date> = days.iter().map(|day| day.market.date()).collect();
        if let Some(pair) = dates.windows(2).find(|pair| pair[0] == pair[1]) {
            bail!("there are two markets for {}; keep one", pair[0]);
        }
        Ok(Self { dates, days })
    }
}

impl MarketSource for Markets {
    fn dates(&self) -> &[Date] {
        &self.dates
    }

    fn day(&self, date: Date) -> Result<Day> {
        match self.dates.binary_search(&date) {
            Ok(place) => Ok(self.days[place].clone()),
            Err(_) => bail!("there is no market for {date}"),
        }
    }
}
