//! Which rows of a book are cash, and in what currency.

use std::collections::{BTreeMap, BTreeSet};

use super::lines::{Line, Statement};
use super::reconcile;
use super::totals::says_total;
use crate::error::{Result, bail};
use crate::import::wide::words;
use crate::model::market::Market;

/// ISO 4217 codes of the currencies that shares trade in.
const CURRENCIES: &str = "USD EUR GBP JPY CHF CAD AUD NZD HKD SGD CNY CNH KRW TWD INR SEK NOK DKK PLN CZK HUF TRY ILS ZAR \
    BRL MXN CLP COP ARS IDR MYR THB PHP VND AED SAR QAR KWD EGP RON RUB";
/// Phrases that brokers and fund sites use for money, run together.
const CASH_PHRASES: [&str; 12] = [
    "moneymarket",
    "pendingactivity",
    "usdollar",
    "japaneseyen",
    "poundsterling",
    "britishpound",
    "swissfranc",
    "netotherassets",
    "otherassets",
    "netcurrentassets",
    "accrueddividend",
    "coreposition",
];
const CASH_WORDS: [&str; 10] =
    ["cash", "sweep", "mmf", "liquidity", "currency", "bargeld", "liquidität", "liquidités", "efectivo", "caixa"];
/// Classes of rows that are an exposure rather than an asset.
const DERIVATIVES: [&str; 6] = ["future", "futures", "forward", "forwards", "fx", "swap"];

fn says_cash(text: &str) -> bool {
    let words = words(text);
    words.iter().any(|word| CASH_WORDS.contains(&word.as_str()))
        || CASH_PHRASES.iter().any(|phrase| words.concat().contains(phrase))
}

/// The currency that a label names, as `USD`, `CASH_USD` and `Cash (USD)` do.
fn currency_in(text: &str) -> Option<String> {
    let mut codes = words(text).into_iter().map(|word| word.to_uppercase());
    codes.find(|code| CURRENCIES.split(' ').any(|known| known == code))
}

/// Whether an identifier is nothing but a currency, such as `USD`, `CUR:USD` or `$`.
fn is_currency(asset: &str) -> bool {
    let others = words(asset).into_iter().filter(|word| !["cur", "ccy", "curncy"].contains(&word.as_str())).count();
    ["$", "€", "£", "¥"].contains(&asset)
        || (others == 1 && currency_in(asset).is_some() && !asset.contains(char::is_numeric))
}

/// Marks the rows that are cash, and takes out derivatives that are worth nothing.
pub(super) fn identify(statement: &mut Statement, market: &Market) -> Result<()> {
    let is_derivative = |line: &Line| {
        !line.is_known
            && line.value == 0.0
            && words(&line.class).iter().any(|word| DERIVATIVES.contains(&word.as_str()))
    };
    let derivatives: Vec<String> =
        statement.lines.extract_if(.., |line| is_derivative(line)).map(|line| line.label().into()).collect();
    if !derivatives.is_empty() {
        statement
            .note(format!("passed over {}, worth 0; a derivative's exposure is in no figure", derivatives.join(", ")));
    }
    let has_shares = statement.lines.iter().any(|line| !line.shares.is_nan());
    let has_plain_cash = statement.lines.iter().any(|line| !line.is_known && is_cash(line));
    for place in 0..statement.lines.len() {
        let line = &statement.lines[place];
        let verdict = match line.is_known {
            _ if line.is_cash => true,
            false => is_cash(line),
            true if says_cash(&line.asset) || is_currency(&line.asset) => match evidence(line, market, has_shares) {
                Some(verdict) => verdict,
                None if statement.is_ours || has_plain_cash || is_currency(&line.asset) => false,
                None => {
                    let fault = format!(
                        "{0} may be cash or the stock {0} of the universe; write $CASH for cash, or add a column \
                         `asset_class` that says `equity`",
                        line.asset
                    );
                    return Err(statement.blame(line, fault));
                }
            },
            true => false,
        };
        let line = &mut statement.lines[place];
        line.is_cash = verdict;
        if verdict && line.currency.is_empty() && !is_converted(line) {
            line.currency = currency_in(&line.asset).or(currency_in(&line.name)).unwrap_or_default();
        }
    }
    let is_obvious = |line: &&Line| says_cash(&line.asset) && !line.is_known;
    let taken: Vec<&str> =
        statement.lines.iter().filter(|line| line.is_cash && !is_obvious(line)).map(Line::label).collect();
    if !taken.is_empty() {
        statement.note(format!("taken as cash: {}", taken.join(", ")));
    }
    Ok(())
}

/// For a row that is no asset of the universe.
fn is_cash(line: &Line) -> bool {
    let is_at_par = line.price.is_nan() || line.price == 1.0 || line.price == 100.0;
    // A firm may have "cash" in its name, but its shares are not at par.
    let is_named_so = says_cash(&line.name) && (is_at_par || line.asset.is_empty());
    let is_money = is_currency(&line.asset) && (is_at_par || (line.name.is_empty() && line.class.is_empty()));
    // Fidelity stars its core fund.
    says_cash(&line.asset) || says_cash(&line.class) || is_named_so || is_money || line.asset.ends_with("**")
}

/// What the other cells say of a row that is named like cash and like a stock of the universe.
fn evidence(line: &Line, market: &Market, has_shares: bool) -> Option<bool> {
    let price = if line.price.is_nan() { line.value / line.shares } else { line.price };
    match () {
        () if !line.class.is_empty() && (says_cash(&line.class) || line.name.is_empty()) => {
            Some(says_cash(&line.class))
        }
        () if has_shares && line.shares.is_nan() => Some(true),
        () if price.is_finite() => {
            Some(reconcile::listed_price(market, &line.asset) != Some(price) && [1.0, 100.0].contains(&price))
        }
        () if !line.name.is_empty() => Some(says_cash(&line.name)),
        () => None,
    }
}

/// Whether a row of cash has its own amount as the quantity, and another, in the fund's currency, as the value.
fn is_converted(line: &Line) -> bool {
    (line.value - line.shares).abs() > 1.0
        || (line.value.is_nan() && line.price > 0.0 && ![1.0, 100.0].contains(&line.price))
}

/// Applies the user's rates and the file's own. A converted row no longer has a currency.
pub(super) fn convert_currencies(statement: &mut Statement, rates: &BTreeMap<String, f64>) -> Result<()> {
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
        line.value = rate * if line.is_cash { line.own_value() } else { line.value };
        line.price *= rate;
        line.currency.clear();
    }
    Ok(())
}

/// Amounts in two currencies cannot be added, unless the file's weights or total show that they are converted.
pub(super) fn require_one_currency(statement: &mut Statement) -> Result<()> {
    let in_money = |line: &&Line| !(line.value.is_nan() && line.shares.is_nan()) && line.own_value() != 0.0;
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
        currencies.first().filter(|_| foreign.iter().all(|line| line.is_cash)).map(|code| code.to_string())
    {
        statement.note(format!(
            "the data's prices are taken to be in {currency}, as the cash is; if not, pass --rate {currency}=RATE"
        ));
    }
    Ok(())
}
