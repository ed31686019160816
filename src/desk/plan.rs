//! From a strategy's decision to the trades that a desk sends.

use super::book::{Book, at_value};
use super::explain::{Explanation, explain};
use super::lots::{Orders, Rounding};
use super::repair::Repair;
use super::trades::{Trade, trade_list};
use crate::backtest::period::Decision;
use crate::error::{Error, Result, bail};
use crate::model::problem::Problem;
use crate::model::tax::ledger::Ledger;
use crate::model::tax::settlement::Realised;

/// Amounts of money that differ by less are the same.
const CENT: f64 = 0.01;

/// How weights become orders.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct TradeOptions {
    /// The fund's value with its cash, where the book does not tell it. Without either, trades stay in weights.
    pub value: Option<f64>,
    /// Shares in a lot, which may be a fraction. By default the data's `lot_size`, or else 1.
    pub lot: Option<f64>,
    /// The share of the fund that may be left in cash to keep a limit.
    pub max_cash: f64,
}

impl Default for TradeOptions {
    fn default() -> Self {
        Self { value: None, lot: None, max_cash: 0.005 }
    }
}

/// Today's trades, and the portfolio that they lead to. Vectors are in the order of the market's assets.
#[derive(Debug)]
#[non_exhaustive]
pub struct TradePlan {
    /// Sales first, then purchases, each from the largest.
    pub trades: Vec<Trade>,
    /// The weights that the strategy asked for.
    pub target: Vec<f64>,
    /// The weights after trading: of the invested part, unless the mandate has cash, and then of the whole fund.
    pub weights: Vec<f64>,
    /// The shares after trading, if there are orders in shares.
    pub shares: Option<Vec<f64>>,
    /// The fund's value before trading, if there are orders in shares.
    pub value: Option<f64>,
    /// The money left after every trade and its cost; likewise.
    pub cash: Option<f64>,
    /// Purchases plus sales, as a share of the invested part.
    pub turnover: f64,
    /// The limits that rounding to the nearest lots broke, before any repair.
    pub broken_by_rounding: Vec<String>,
    /// The limits, their costs and the risk of the portfolio after trading.
    pub explanation: Explanation,
    /// What the user should know.
    pub notes: Vec<String>,
    pub(crate) is_fully_invested: bool,
    /// The money that came in before trading, which `value` includes.
    pub(crate) deposit: f64,
    /// Of a taxable account: its lots and recent trades afterwards, as shares of `value`.
    pub(crate) ledger: Option<Ledger>,
    /// The gains of all trades in a taxable account, and their tax, as shares of the fund.
    pub realised: Realised,
}

/// The trades that carry out `decision` on `book`, which is the one that `problem` was made with. Tickets, impact and
/// participation follow the fund's real value, where the options or the book give it.
pub fn plan_trades(problem: &Problem, decision: Decision, book: &Book, options: &TradeOptions) -> Result<TradePlan> {
    let (mut plan, problem) = plan_unpriced(problem, decision, book, options)?;
    plan.explanation.price_the_limits(&problem, &plan.target)?;
    Ok(plan)
}

/// The same without what the limits cost. Also gives the problem that judges the target.
pub(crate) fn plan_unpriced(
    problem: &Problem,
    decision: Decision,
    book: &Book,
    options: &TradeOptions,
) -> Result<(TradePlan, Problem)> {
    let date = problem.market().date();
    let mut decision = decision.or_least_breach(problem)?;
    if decision.weights.is_none() {
        let reasons: String = decision.notes.iter().map(|note| format!(": {note}")).collect();
        bail!("{date}: the script gave no portfolio, so there are no trades{reasons}");
    }
    let value = fund_value(problem, book, options)?;
    let assumed = problem.mandate().portfolio_value.map(|funded| funded - problem.mandate().deposited);
    if problem.mandate().deposited != 0.0
        && value.zip(assumed).is_some_and(|(value, assumed)| (value - assumed).abs() >= CENT)
    {
        bail!(
            "the deposit was taken into a fund of another value; give the problem's `portfolio_value` and the trades' value alike"
        );
    }
    let original = problem.market();
    let (mandate, revalued) = at_value(problem.mandate().clone(), value.or(book.value));
    decision.notes.extend(revalued);
    let deposit = mandate.deposited;
    let value = value.map(|value| value + deposit);
    let problem = &explaining_problem(&problem.with_mandate(mandate)?, &decision)?;
    let target = problem.without_dust(&decision.execute(problem)?);
    let check = problem.check(&target);
    if let Some(key) = check.violations().iter().find(|key| value.is_some() && ["budget", "long_only"].contains(key)) {
        bail!(
            "{date}: the script's weights break `{key}`, so they cannot become orders; return weights of 0 or more that sum to 1"
        );
    }
    let (orders, broken_by_rounding) = match value {
        Some(value) => {
            whole_lots(problem, &target, Orders::new(problem, &target, book, value, options.lot, options.max_cash)?)?
        }
        None => (None, Vec::new()),
    };
    let (judge, weights) = match &orders {
        Some(orders) => orders.judged(problem)?,
        None => (problem.clone(), target.clone()),
    };
    let is_fully_invested = problem.mandate().is_fully_invested();
    let mut explanation = explain(&judge, &weights);
    explanation.scripts_own = problem.market().changes_from(original);
    let mut trades = trade_list(problem, &target, orders.as_ref());
    let of_the_fund = orders.as_ref().map_or(1.0, |orders| orders.base() / orders.value);
    let settlement = judge.settlement(&weights)?.map(|settlement| settlement.scaled(of_the_fund));
    for trade in &mut trades {
        if let Some(disposal) = settlement.as_ref().and_then(|settlement| settlement.disposals.get(&trade.asset)) {
            trade.realised = disposal.realised;
            trade.lots.clone_from(&disposal.sales);
        }
    }
    decision.notes.extend(settlement.iter().filter_map(|settlement| settlement.wash_note()));
    let plan = TradePlan {
        trades,
        deposit,
        realised: settlement.as_ref().map(|settlement| settlement.realised()).unwrap_or_default(),
        ledger: settlement.map(|settlement| settlement.ledger),
        turnover: judge.turnover(&weights),
        cash: orders.as_ref().map(|orders| if is_fully_invested { orders.cash().max(0.0) } else { orders.cash() }),
        is_fully_invested,
        shares: orders.map(|orders| orders.after),
        notes: decision.notes,
        target,
        weights,
        value,
        broken_by_rounding,
        explanation,
    };
    Ok((plan, problem.clone()))
}

fn fund_value(problem: &Problem, book: &Book, options: &TradeOptions) -> Result<Option<f64>> {
    if let Some((given, own)) = options.value.zip(book.value).filter(|(given, own)| (given - own).abs() >= CENT) {
        let fault = format!("--value is {given}, but the holdings give their own value, {own}");
        return Err(
            Error::new(format!("{fault}; drop it, and put new money in a CASH row or in --set deposit=")).usage()
        );
    }
    let value = options.value.or(book.value.filter(|_| problem.market().numbers("price").is_ok()));
    if options.lot.is_some() && value.is_none() {
        return Err(Error::new("--lot needs prices in the data and the portfolio's value; pass --value").usage());
    }
    match value.into_iter().chain(options.lot).find(|number| !(number.is_finite() && *number > 0.0)) {
        Some(number) => Err(Error::new(format!("a fund's value and a lot are above 0, and {number} is not")).usage()),
        None => Ok(value),
    }
}

/// The problem as declared, or else with the alpha that the weights were solved for. No limit depends on alpha, so
/// that changes the explanation and not the verdict.
fn explaining_problem(problem: &Problem, decision: &Decision) -> Result<Problem> {
    match (&decision.model, &decision.solved) {
        (None, Some((solved, _))) if solved.market().date() == problem.market().date() => {
            problem.with_alpha(solved.market().alpha().to_vec())
        }
        _ => decision.judge(problem),
    }
}

/// The nearest lots, or others near them that keep the mandate. Also gives the limits that the nearest break.
fn whole_lots(problem: &Problem, target: &[f64], book: Orders) -> Result<(Option<Orders>, Vec<String>)> {
    let terms = problem.terms();
    let mut traded: Vec<usize> = (0..target.len()).filter(|&i| terms[i].trades(target[i])).collect();
    let mut nearest = book.rounded(problem, &traded, target, Rounding::Nearest);
    if nearest.is_none() {
        // An overdraft or the cost of forced sales has to come out of positions that were to stay.
        traded =
            (0..target.len()).filter(|&i| !terms[i].frozen && (target[i] != 0.0 || terms[i].held != 0.0)).collect();
        nearest = book.rounded(problem, &traded, target, Rounding::Nearest);
    }
    let Some(nearest) = nearest else {
        bail!("the portfolio's value cannot pay for its sales; check the cash in the holdings")
    };
    if nearest.after.iter().all(|&shares| shares == 0.0) && target.iter().any(|&weight| weight != 0.0) {
        bail!("a value of {} buys no whole lot of the target; check --value, or pass a smaller --lot", book.value);
    }
    let (judge, weights) = nearest.judged(problem)?;
    let check = judge.check(&weights);
    if check.feasible() || !problem.check(target).feasible() {
        return Ok((Some(nearest), Vec::new()));
    }
    let broken: Vec<String> = check.violations().into_iter().map(String::from).collect();
    let names = weights.iter().filter(|&&weight| weight != 0.0).count() as f64;
    let is_short_of_names = problem.mandate().min_names.is_some_and(|least| names <= least);
    let repair = Repair { problem, target, traded: &traded };
    let repaired =
        repair.run(&nearest, if is_short_of_names { Rounding::KeepingNames } else { Rounding::WithinBounds })?;
    Ok((repaired.or(Some(nearest)), broken))
}
