//! The taxes of a back-test: the ledger from date to date, the bill of each year, and returns after both.
//!
//! Tax is paid from outside the account, so it changes the return and never the book.

use chrono::{Datelike, Days};

use super::source::Day;
use crate::error::{Result, bail};
use crate::model::Date;
use crate::model::calendar::DAYS_A_YEAR;
use crate::model::holdings::Holdings;
use crate::model::mandate::Mandate;
use crate::model::problem::Problem;
use crate::model::tax::ledger::Ledger;
use crate::model::tax::rules::{Rules, is_long_term};
use crate::model::tax::settlement::{Realised, Settlement};
use crate::model::tax::year::NetGains;
use crate::numeric::kernels::dot;

/// The taxes of one date, as shares of the portfolio.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct PeriodTax {
    /// What the date's trades realised.
    pub realised: Realised,
    /// What is paid on that and on the period's dividends. A credit is negative.
    pub tax: f64,
    /// `net_return − tax`
    pub after_tax_return: f64,
    /// The same for the index, held in the same way; NaN without one.
    pub benchmark_after_tax_return: f64,
}

/// Annual returns of a taxable account; NaN where undefined.
#[derive(Debug, Clone, Copy, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct TaxedReturns {
    /// After costs.
    pub before_tax: f64,
    /// After the tax of each period too.
    pub after_tax: f64,
    /// After the tax on selling everything at the end too.
    pub after_sale: f64,
}

/// One calendar year, in money, or without that in multiples of the first date's value. Losses are positive.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Year {
    pub year: i32,
    /// Each is of the short and then of the long term.
    pub gains: [f64; 2],
    pub losses: [f64; 2],
    pub disallowed_losses: f64,
    pub dividends: f64,
    pub tax: f64,
    pub carried_forward: f64,
}

/// The tax on gains so far in one year.
#[derive(Debug, Clone, Copy, Default)]
struct Bill {
    year: i32,
    gains: NetGains,
    paid: f64,
    carried: NetGains,
}

impl Bill {
    /// What these gains add to it. Without a `deduction` a loss is a credit at once.
    fn add(&mut self, date: Date, realised: Realised, rules: &Rules, deduction: Option<f64>) -> f64 {
        let Some(deduction) = deduction else { return realised.tax };
        if date.year() != self.year {
            *self = Self { year: date.year(), gains: self.carried, ..Self::default() };
        }
        self.gains.short_term += realised.short_term_gain;
        self.gains.long_term += realised.long_term_gain;
        let earlier = self.paid;
        (self.paid, self.carried) = self.gains.close(rules, deduction);
        self.paid - earlier
    }
}

/// What selling every lot on this date would realise.
fn sale_of_all(ledger: &Ledger, date: Date, rules: &Rules) -> Realised {
    let mut realised = Realised::default();
    for lot in ledger.pages.values().flat_map(|page| &page.lots) {
        realised.add_gain(lot.gain(), is_long_term(lot.held_since, date), rules);
    }
    realised
}

#[derive(Debug, Clone)]
pub(super) struct Account {
    rules: Rules,
    bill: Bill,
    pub years: Vec<Year>,
    /// The periods that have a return, and the growth over them before and after tax.
    periods: usize,
    growth: [f64; 2],
    /// The tax on selling everything after the last of them, as a share of the portfolio.
    on_sale: f64,
}

impl Account {
    pub fn new(rules: Rules) -> Self {
        Self { rules, bill: Bill::default(), years: Vec::new(), periods: 0, growth: [1.0; 2], on_sale: 0.0 }
    }

    /// Books a date's trades and the period after them, whose `returns` are before and after costs. Gives the next book.
    pub fn settle(
        &mut self,
        problem: &Problem,
        weights: &[f64],
        settlement: Settlement,
        day: &Day,
        returns: [f64; 2],
    ) -> Result<(PeriodTax, Holdings)> {
        let mandate = problem.mandate();
        let market = problem.market();
        if mandate.portfolio_value.is_none() && mandate.loss_deduction.is_some_and(|money| money > 0.0) {
            bail!("loss_deduction needs the fund's value in money; give it, as in --set portfolio_value=1e6");
        }
        let value = mandate.portfolio_value.unwrap_or(self.growth[0]);
        let (dividends, growth) = day.dividends_and_growth()?;
        let income = dot(weights, &dividends);
        let realised = settlement.realised();
        let on_gains =
            self.bill.add(market.date(), realised.scaled(value), &self.rules, mandate.loss_deduction) / value;
        let tax = on_gains + mandate.dividend_tax * income;
        self.record(market.date(), &settlement, value, income, tax);

        let [gross, net] = returns;
        let shrinkage = if gross.is_nan() { 1.0 } else { 1.0 / (1.0 + gross) };
        let of_asset = |asset: &str| market.universe.place(asset).map_or(1.0, |place| growth[place]);
        let ledger = settlement.ledger.moved(of_asset, shrinkage);
        if !net.is_nan() {
            self.periods += 1;
            self.growth = [self.growth[0] * (1.0 + net), self.growth[1] * (1.0 + net - tax)];
            self.on_sale = self.tax_on_sale(&ledger, market.date(), mandate, value * (1.0 + net));
        }
        let drifted = weights.iter().zip(&growth).map(|(weight, growth)| weight.max(0.0) * growth * shrinkage);
        let holdings = Holdings::new(market.assets().iter().cloned().zip(drifted))?.with_ledger(ledger);
        Ok((PeriodTax { realised, tax, after_tax_return: net - tax, benchmark_after_tax_return: f64::NAN }, holdings))
    }

    /// At the end of the period that begins on `date`.
    fn tax_on_sale(&self, ledger: &Ledger, date: Date, mandate: &Mandate, value: f64) -> f64 {
        let days = mandate.periods_per_year.map_or(0.0, |periods| (DAYS_A_YEAR / periods).round());
        let end = date.checked_add_days(Days::new(days as u64)).unwrap_or(date);
        let realised = sale_of_all(ledger, end, &self.rules).scaled(value);
        let mut bill = self.bill;
        bill.add(end, realised, &self.rules, mandate.loss_deduction) / value
    }

    fn record(&mut self, date: Date, settlement: &Settlement, value: f64, income: f64, tax: f64) {
        let mut year =
            self.years.pop_if(|last| last.year == date.year()).unwrap_or(Year { year: date.year(), ..Year::default() });
        let realised = settlement.realised();
        let mut gains = [0.0; 2];
        for sale in settlement.disposals.values().flat_map(|disposal| &disposal.sales) {
            gains[usize::from(sale.is_long_term)] += sale.gain().max(0.0);
        }
        for (term, net) in [realised.short_term_gain, realised.long_term_gain].into_iter().enumerate() {
            year.gains[term] += value * gains[term];
            year.losses[term] += value * (gains[term] - net);
        }
        year.disallowed_losses += value * realised.disallowed_loss;
        year.dividends += value * income;
        year.tax += value * tax;
        year.carried_forward = 0.0 - self.bill.carried.short_term - self.bill.carried.long_term;
        self.years.push(year);
    }

    pub fn returns(&self, periods_per_year: Option<f64>) -> TaxedReturns {
        let exponent = periods_per_year.filter(|_| self.periods > 0).map(|periods| periods / self.periods as f64);
        let annual = |growth: f64| exponent.map_or(f64::NAN, |exponent| growth.powf(exponent) - 1.0);
        let [before, after] = self.growth;
        TaxedReturns {
            before_tax: annual(before),
            after_tax: annual(after),
            after_sale: annual(after * (1.0 - self.on_sale)),
        }
    }
}

/// The index in an account with the same taxes and deposits. It is bought on the first date, and trades to the index's
/// weights on each, at no cost.
pub(super) struct Index {
    pub account: Account,
    mandate: Mandate,
    book: Option<Holdings>,
}

impl Index {
    pub fn new(mandate: &Mandate, rules: Rules) -> Self {
        Self { account: Account::new(rules), mandate: mandate.of_the_index(), book: None }
    }

    /// Gives the period's return after tax. It is NaN without a benchmark, and once a withdrawal has emptied this account.
    pub fn step(&mut self, day: &Day, weights: &[f64], gross: f64) -> Result<f64> {
        let is_emptied = self
            .mandate
            .portfolio_value
            .zip(self.mandate.deposit)
            .is_some_and(|(value, deposit)| value + deposit <= 0.0);
        if is_emptied || gross <= -1.0 || weights.iter().all(|&weight| weight == 0.0) {
            self.account.growth = [f64::NAN; 2];
        }
        if self.account.growth[0].is_nan() {
            return Ok(f64::NAN);
        }
        let problem = Problem::new(day.market.clone(), self.mandate.clone(), self.book.as_ref())?;
        let settlement = problem.settlement(weights)?.unwrap_or_default();
        let (taxes, book) = self.account.settle(&problem, weights, settlement, day, [gross; 2])?;
        self.book = Some(book);
        self.mandate.portfolio_value = compounded(&problem, gross);
        Ok(taxes.after_tax_return)
    }
}

/// The fund's value after a period, which includes its deposit.
pub(super) fn compounded(problem: &Problem, net_return: f64) -> Option<f64> {
    problem.mandate().portfolio_value.map(|value| if net_return.is_nan() { value } else { value * (1.0 + net_return) })
}
