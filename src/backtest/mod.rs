//! Walks the dates for any strategy: drift, costs and KPIs. Only this part sees realised returns.

pub(crate) mod attribution;
pub(crate) mod factors;
pub(crate) mod forecast;
pub(crate) mod kpis;
pub(crate) mod period;
pub(crate) mod source;
pub(crate) mod taxes;

use std::time::Instant;

use self::kpis::Kpis;
use self::period::{Decision, Period, TAX_COLUMNS};
use self::source::{Day, MarketSource};
use self::taxes::{Account, Index, TaxedReturns, Year, compounded};
use crate::error::{Error, Result, bail};
use crate::model::Date;
use crate::model::calendar::Span;
use crate::model::holdings::{Holdings, drift_with_interest};
use crate::model::mandate::Mandate;
use crate::model::problem::Problem;
use crate::optimize::relaxation;

/// A way to choose each date's portfolio. Any `FnMut(&Problem) -> Result<Decision>` is one.
pub trait Strategy {
    /// Decides one date. Dates come in order.
    fn rebalance(&mut self, problem: &Problem) -> Result<Decision>;
}

impl<F: FnMut(&Problem) -> Result<Decision>> Strategy for F {
    fn rebalance(&mut self, problem: &Problem) -> Result<Decision> {
        self(problem)
    }
}

/// The settings of a back-test.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Backtest {
    /// The mandate that every portfolio is judged by.
    pub mandate: Mandate,
    /// The book just before the first date, already drifted; none starts from cash.
    pub holdings: Option<Holdings>,
    /// The first date, inclusive.
    pub from: Option<Date>,
    /// The last date, inclusive.
    pub to: Option<Date>,
    /// Overrides what the spacing of the dates gives.
    pub periods_per_year: Option<f64>,
    /// Compute a lower bound, off the strategy's clock, on dates where it gives none.
    pub bound: bool,
}

/// What a back-test found.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Run {
    /// A record per date.
    pub periods: Vec<Period>,
    /// Periods a year; none where the data has a single date.
    pub periods_per_year: Option<f64>,
    /// The portfolio's KPIs, after costs.
    pub kpis: Kpis,
    /// The benchmark's.
    pub benchmark_kpis: Kpis,
    /// The returns of a taxable account, and those of the index in the same kind of account.
    pub taxed_returns: Option<TaxedReturns>,
    /// See `taxed_returns`.
    pub benchmark_taxed_returns: Option<TaxedReturns>,
    pub(crate) tax_years: Vec<Year>,
}

impl Backtest {
    /// A back-test of every date under `mandate`, from cash.
    pub fn new(mandate: Mandate) -> Self {
        Self { mandate, ..Self::default() }
    }

    /// The mandate, knowing how long a period is.
    pub(crate) fn mandate_on(&self, data: &dyn MarketSource) -> Mandate {
        let periods_per_year = self.periods_per_year.or(self.mandate.periods_per_year).or(data.periods_per_year());
        Mandate { periods_per_year, ..self.mandate.clone() }
    }

    pub(crate) fn dates(&self, data: &dyn MarketSource) -> Vec<Date> {
        data.dates().iter().copied().filter(|&date| Span { from: self.from, to: self.to }.contains(date)).collect()
    }

    /// Walks the dates of a data set, or of any other source of markets.
    pub fn run(&self, data: &dyn MarketSource, strategy: &mut dyn Strategy) -> Result<Run> {
        self.run_observed(data, strategy, &mut |_| {})
    }

    /// Walks the dates, and shows each to `observe` as it is done.
    pub fn run_observed(
        &self,
        data: &dyn MarketSource,
        strategy: &mut dyn Strategy,
        observe: &mut dyn FnMut(&Period),
    ) -> Result<Run> {
        self.mandate.validate()?;
        let dates = self.dates(data);
        if dates.is_empty() {
            bail!("{}: no date lies between `from` and `to`; widen them", data.label());
        }
        let (mut book, mut periods) = (self.holdings.clone(), Vec::new());
        let mut mandate = self.mandate_on(data);
        let periods_per_year = mandate.periods_per_year;
        let mut accounts = mandate.tax_rules().map(|rules| (Account::new(rules), Index::new(&mandate, rules)));
        for &date in &dates {
            let day = data.day(date)?;
            let problem =
                Problem::new(day.market.clone(), mandate.clone(), book.as_ref()).map_err(|error| error.at(date))?;
            let (period, drifted) =
                self.step(&day, &problem, accounts.as_mut(), strategy).map_err(|error| error.at(date))?;
            mandate.portfolio_value = compounded(&problem, period.net_return);
            book = Some(drifted);
            observe(&period);
            periods.push(period);
        }

        let scored = |value: fn(&Period) -> f64| -> Vec<f64> {
            periods.iter().filter(|p| !p.net_return.is_nan()).map(value).collect()
        };
        let (benchmark, per_year) = (scored(|period| period.benchmark_return), periods_per_year.unwrap_or(f64::NAN));
        let kpis = Kpis::over(
            mandate.risk_free(),
            &scored(|period| period.net_return),
            &benchmark,
            &scored(|period| period.turnover),
            per_year,
        );
        Ok(Run {
            kpis,
            benchmark_kpis: Kpis::over(mandate.risk_free(), &benchmark, &benchmark, &[], per_year),
            taxed_returns: accounts.as_ref().map(|(own, _)| own.returns(periods_per_year)),
            benchmark_taxed_returns: accounts.as_ref().map(|(_, index)| index.account.returns(periods_per_year)),
            tax_years: accounts.map(|(own, _)| own.years).unwrap_or_default(),
            periods,
            periods_per_year,
        })
    }

    /// Decides and settles one date, and gives the book that the next one starts from.
    fn step(
        &self,
        day: &Day,
        problem: &Problem,
        accounts: Option<&mut (Account, Index)>,
        strategy: &mut dyn Strategy,
    ) -> Result<(Period, Holdings)> {
        let clock = Instant::now();
        let mut decision = strategy.rebalance(problem)?.or_least_breach(problem)?;
        let seconds = clock.elapsed().as_secs_f64();
        if self.bound && decision.lower_bound.is_none() {
            let relaxed = relaxation(&decision.judge(problem)?, Default::default());
            decision.lower_bound = relaxed.map(|relaxed| relaxed.lower_bound);
        }
        let returns = day.forward_returns.as_deref();
        let (mut period, weights) = Period::settle(problem, decision, returns, seconds)?;
        let ruin = || {
            Error::new(format!(
                "the portfolio lost everything, with a return of {:.4} and costs of {:.4}, so no figure after it would \
                 mean anything; check the weights, the returns and the costs",
                period.gross_return, period.trading_costs
            ))
        };
        let drifted = match returns {
            Some(returns) => drift_with_interest(&weights, returns, problem.interest(&weights))
                .filter(|_| period.net_return > -1.0)
                .ok_or_else(ruin)?,
            None => weights.clone(),
        };
        let Some(((account, index), settlement)) = accounts.zip(problem.settlement(&weights)?) else {
            return Ok((period, Holdings::new(day.market.assets().iter().cloned().zip(drifted))?));
        };
        if let Some(name) = TAX_COLUMNS.iter().find(|name| period.records.contains_key(**name)) {
            bail!("the script records `{name}`, which is a column of a taxable account's results; choose another name");
        }
        period.notes.extend(settlement.wash_note());
        let (mut taxes, book) =
            account.settle(problem, &weights, settlement, day, [period.gross_return, period.net_return])?;
        taxes.benchmark_after_tax_return = index.step(day, problem.market().benchmark(), period.benchmark_return)?;
        period.taxes = Some(taxes);
        Ok((period, book))
    }
}
