//! The currency of each amount, and rates between them.

use std::collections::{BTreeMap, BTreeSet};

use super::reconcile;
use super::statement::{Line, Statement};
use super::totals::says_total;
use crate::desk::book::RowRole;
use crate::error::{Result, bail};
use crate::import::wide::words;

/// ISO 4217 codes of the currencies that shares trade in.
const CURRENCIES: &str = "USD EUR GBP JPY CHF CAD AUD NZD HKD SGD CNY CNH KRW TWD INR SEK NOK DKK PLN CZK HUF TRY ILS ZAR \
    BRL MXN CLP COP ARS IDR MYR THB PHP VND AED SAR QAR KWD EGP RON RUB";

/// The currency that a label names, as `USD`, `CASH_USD` and `Cash (USD)` do.
pub(super) fn currency_in(text: &str) -> Option<String> {
    let mut codes = words(text).into_iter().map(|word| word.to_uppercase());
    codes.find(|code| CURRENCIES.split(' ').any(|known| known == code))
}

/// Whether an identifier is nothing but a currency, such as `USD`, `CUR:USD` or `$`.
pub(super) fn is_currency(asset: &str) -> bool {
    let others = words(asset).into_iter().filter(|word| !["cur", "ccy", "curncy"].contains(&word.as_str())).count();
    ["$", "€", "£", "¥"].contains(&asset)
        || (others == 1 && currency_in(asset).is_some() && !asset.contains(char::is_numeric))
}

/// Whether a row of cash has its own amount as the quantity, and another, in the fund's currency, as the value.
pub(super) fn is_converted(line: &Line) -> bool {
    (line.value - line.shares).abs() > 1.0
        || (line.value.is_nan() && line.price > 0.0 && ![1.0, 100.0].contains(&line.price))
}

/// Applies the user's rates and the file's own. A converted row no longer has a currency.
pub(super) fn convert(statement: &mut Statement, rates: &BTreeMap<String, f64>) -> Result<()> {
    for (currency, rate) in rates {
        if !(rate.is_finite() && *rate > 0.0)
            || statement.lines.iter().all(|line| !line.currency.eq_ignore_ascii_case(currency))
        {
            bail!(
                "--rate {currency}={rate}: give a rate above 0, for a currency that some amount in {} is in",
                statement.label()
            );
        }
    }
    for line in &mut statement.lines {
        let given = rates.iter().find(|(currency, _)| line.currency.eq_ignore_ascii_case(currency));
        let Some(rate) = given.map(|(_, &rate)| rate).or((line.rate > 0.0).then_some(line.rate)) else { continue };
        line.value = rate * if line.is_cash() { line.own_value() } else { line.value };
        line.price *= rate;
        line.currency.clear();
    }
    Ok(())
}

/// Amounts in two currencies cannot be added, unless the file's weights or total show that they are converted.
pub(super) fn require_one(statement: &mut Statement) -> Result<()> {
    let in_money = |line: &&Line| {
        line.role != RowRole::PassedOver && !(line.value.is_nan() && line.shares.is_nan()) && line.own_value() != 0.0
    };
    let foreign: Vec<&Line> =
        statement.lines.iter().filter(in_money).filter(|line| !line.currency.is_empty() && !says_total(line)).collect();
    let currencies: BTreeSet<&str> = foreign.iter().map(|line| line.currency.as_str()).collect();
    let is_weighted = foreign.iter().all(|line| !line.weight.is_nan() && !line.value.is_nan());
    if statement.has_total || (is_weighted && reconcile::weights_against_values(statement).is_ok()) {
        return Ok(());
    }
    if let Some(line) = foreign.iter().find(|line| line.currency != foreign[0].currency) {
        let fault = format!(
            "{} is in {}, and amounts in {} cannot be added; give each foreign currency's worth in that of the data's \
             prices, as in --rate {}=RATE",
            line.label(),
            line.currency,
            Vec::from_iter(currencies).join(" and "),
            line.currency
        );
        return Err(statement.blame(line, fault));
    }
    if let Some(currency) =
        currencies.first().filter(|_| foreign.iter().all(|line| line.is_cash())).map(|code| code.to_string())
    {
        statement.note(format!(
            "the data's prices are taken to be in {currency}, as the cash is; if not, pass --rate {currency}=RATE"
        ));
    }
    Ok(())
}
