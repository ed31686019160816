//! From the rows that count to each position's share of the fund.

use std::collections::BTreeMap;

use super::options::BookOptions;
use super::reconcile;
use super::statement::{Line, Statement};
use crate::desk::book::Book;
use crate::error::{Result, bail};
use crate::model::holdings::Holdings;
use crate::model::market::WEIGHT_ROUNDING;
use crate::tabular::numbers::hundredth;

/// No fund holds this many times its value, so such weights are in per cent.
const MOST_LEVERAGE: f64 = 10.0;
/// Drift can take a fund past its `max_invested`, but not by this factor.
const MOST_DRIFT: f64 = 2.0;

/// The book in money where the rows allow that, and otherwise in weights.
pub(super) fn book(statement: &mut Statement, options: &BookOptions) -> Result<Book> {
    let has = |amount: fn(&Line) -> f64| statement.lines.iter().any(|line| !amount(line).is_nan());
    let is_priced = has(|line| line.price) || statement.listing.has_prices();
    let is_in_money = has(|line| line.value) || (has(|line| line.shares) && is_priced) || !has(|line| line.weight);
    if is_in_money { valued(statement, options) } else { weighed(statement, options) }
}

/// Sums each asset's lots, and gives the positions and the total with cash.
fn summed(statement: &mut Statement, amounts: &[f64]) -> Result<(BTreeMap<String, f64>, f64)> {
    let mut positions = BTreeMap::new();
    let mut repeated = Vec::new();
    for (line, &amount) in statement.lines.iter().zip(amounts) {
        if amount.is_nan() {
            let fault = match line.shares.is_nan() {
                true => format!("has no amount; fill it in, or leave it out with --skip line={}", line.number),
                false => format!(
                    "has shares but no price in the data; name a column with --column price=HEADER or value=HEADER, or \
                     pass --set-aside {}",
                    line.handle()
                ),
            };
            return Err(statement.blame(line, format_args!("asset {} {fault}", line.asset)));
        }
        if !line.is_cash() {
            repeated.extend(positions.contains_key(&line.asset).then(|| line.asset.clone()));
            *positions.entry(line.asset.clone()).or_default() += amount;
        }
    }
    if let Some(first) = repeated.first() {
        statement
            .note(format!("{} row(s) are further lots of an asset, such as {first}, and are summed", repeated.len()));
    }
    Ok((positions, amounts.iter().sum()))
}

fn weighed(statement: &mut Statement, options: &BookOptions) -> Result<Book> {
    let weights: Vec<f64> = statement.lines.iter().map(|line| line.weight).collect();
    let (mut positions, total) = summed(statement, &weights)?;
    let leaves_cash = options.may_hold_cash && statement.lines.iter().all(|line| !line.is_cash());
    let gross: f64 = positions.values().map(|weight| weight.abs()).sum();
    let is_in_per_cent = (total / 100.0 - 1.0).abs() <= WEIGHT_ROUNDING || (leaves_cash && gross > MOST_LEVERAGE);
    let whole = if is_in_per_cent { 100.0 } else { 1.0 };
    let is_off = (total / whole - 1.0).abs() > WEIGHT_ROUNDING;

    if is_off && statement.is_excerpt && !leaves_cash && total > 0.0 {
        statement.note(format!("the weights of the rows that are kept sum to {total:.6}, and are scaled to 1"));
        positions.values_mut().for_each(|weight| *weight /= total);
    } else if leaves_cash {
        note_cash_left(statement, total / whole, gross / whole, options)?;
    } else if is_off {
        // Weights of 0.6 may be short of cash, but weights of 1.4 must not be mended by a debt.
        let remedy = match total < 1.0 || (50.0..100.0).contains(&total) {
            true => "add any missing rows, or one named CASH for what is not invested",
            false => "leave out any totals with --skip line=N, and if these are amounts of money name them `value`",
        };
        bail!("{}: the holdings sum to {total:.6}, where weights sum to 1 or 100; {remedy}", statement.label());
    }
    if is_in_per_cent {
        statement.note(format!("the weights sum to {total:.0}, so they are read as per cent"));
        positions.values_mut().for_each(|weight| *weight = hundredth(*weight));
    }
    let priced = statement.lines.iter().filter(|line| line.price > 0.0 && !line.is_known);
    Ok(Book {
        holdings: Some(Holdings::new(positions)?),
        prices: priced.map(|line| (line.asset.clone(), line.price)).collect(),
        ..Book::default()
    })
}

/// What bare weights leave of the fund is cash, as long as they can be weights. `net` and `gross` are fractions.
fn note_cash_left(statement: &mut Statement, net: f64, gross: f64, options: &BookOptions) -> Result<()> {
    /// Less would be printed as 0.00%.
    const NOTICEABLE: f64 = 5e-5;
    let most_net = options.most_invested.map_or(MOST_LEVERAGE, |most| MOST_DRIFT * most.max(1.0));
    if net > most_net || gross > MOST_LEVERAGE.max(most_net) {
        bail!(
            "{}: as weights, the holdings would be {:.1} times the fund; give shares of the fund, or if these are amounts \
             of money name them `value`",
            statement.label(),
            if net > most_net { net } else { gross }
        );
    }
    if (1.0 - net).abs() >= NOTICEABLE {
        statement.note(format!("the weights leave {:.2}% of the fund, which is taken for cash", 100.0 * (1.0 - net)));
    }
    Ok(())
}

fn valued(statement: &mut Statement, options: &BookOptions) -> Result<Book> {
    let prices = reconcile::prices(statement, options.prices)?;
    let amount = |line: &Line| match prices.get(&line.asset) {
        _ if line.is_cash() => line.own_value(),
        _ if line.shares == 0.0 => 0.0,
        Some(price) if !line.shares.is_nan() => price * line.shares,
        _ => line.value,
    };
    let amounts: Vec<f64> = statement.lines.iter().map(amount).collect();
    let (positions, total) = summed(statement, &amounts)?;
    if !(total > 0.0 && total.is_finite()) {
        bail!("{}: the holdings are worth {total:.2} with their cash; a fund needs a value above 0", statement.label());
    }
    let mut shares: BTreeMap<String, f64> = BTreeMap::new();
    for line in statement.lines.iter().filter(|line| !line.is_cash()) {
        *shares.entry(line.asset.clone()).or_default() += line.shares;
    }
    shares.retain(|_, shares| !shares.is_nan());
    let holdings = Holdings::new(positions.into_iter().map(|(asset, amount)| (asset, amount / total)))?;
    Ok(Book { holdings: Some(holdings), value: Some(total), shares, prices, ..Book::default() })
}
