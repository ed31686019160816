//! Which rows of a book are cash. Words suggest it and numbers decide: cash stands at par, or has no price.

use super::currencies::{currency_in, is_converted, is_currency};
use super::statement::{Line, Statement, looks_like_an_identifier};
use crate::desk::book::RowRole;
use crate::error::Result;
use crate::import::wide::words;
use crate::tabular::layout::Marker;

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
/// Words in the name of a firm or of a fund of shares, which may have "cash" in it too.
const SECURITY_WORDS: [&str; 12] =
    ["inc", "corp", "ltd", "plc", "holdings", "group", "etf", "flow", "cows", "hedged", "equity", "index"];
/// A money fund's price floats this far from par.
const PAR_TOLERANCE: f64 = 0.005;
/// No currency that a broker would quote beside shares is worth more than this in the fund's.
const HIGHEST_USUAL_RATE: f64 = 2.0;
/// Their codes are the ticker of no share of note.
const MAJOR_CURRENCIES: [&str; 10] = ["USD", "EUR", "GBP", "JPY", "CHF", "CAD", "AUD", "NZD", "HKD", "SGD"];

fn says_cash(text: &str) -> bool {
    let words = words(text);
    words.iter().any(|word| CASH_WORDS.contains(&word.as_str()))
        || CASH_PHRASES.iter().any(|phrase| words.concat().contains(phrase))
}

/// What a row's numbers say of its price.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Quote {
    None,
    /// One unit is worth 1.
    Par,
    /// One unit is worth this much.
    At(f64),
}

fn quote(line: &Line) -> Quote {
    let implied = line.value / line.shares;
    let unit_value = match () {
        () if implied.is_normal() => implied,
        // Fund sites quote money per 100.
        () if line.price == 100.0 && line.name.is_empty() => 1.0,
        () => line.price,
    };
    match () {
        () if !unit_value.is_normal() => Quote::None,
        () if (unit_value - 1.0).abs() <= PAR_TOLERANCE => Quote::Par,
        () => Quote::At(unit_value),
    }
}

enum Verdict {
    Cash(&'static str),
    Asset,
    Doubt,
}

/// Marks the rows that are cash.
pub(super) fn identify(statement: &mut Statement) -> Result<()> {
    forget_account_types(statement);
    let has_plain_cash =
        statement.lines.iter().any(|line| !line.is_known && matches!(stranger(line), Verdict::Cash(_)));
    for place in 0..statement.lines.len() {
        let line = &statement.lines[place];
        let verdict = match line.marker {
            Some(Marker::Cash) => Verdict::Cash("marked as cash"),
            Some(Marker::Position | Marker::Total) => Verdict::Asset,
            _ if !line.is_known => stranger(line),
            _ if !says_cash(&line.asset) && !is_currency(&line.asset) => Verdict::Asset,
            _ => match namesake(statement, line) {
                Verdict::Doubt if statement.is_exact || has_plain_cash || is_currency(&line.asset) => Verdict::Asset,
                verdict => verdict,
            },
        };
        match verdict {
            Verdict::Asset => {}
            Verdict::Cash(reason) => take_as_cash(&mut statement.lines[place], reason),
            Verdict::Doubt => {
                let fault = format!(
                    "{0} may be cash or the stock {0}; pass --mark cash={1} or --mark position={1}, or write $CASH for cash",
                    line.asset,
                    line.handle()
                );
                return Err(statement.blame(line, fault));
            }
        }
    }
    let is_obvious = |line: &&Line| line.marker.is_some() || (says_cash(&line.asset) && !line.is_known);
    let taken: Vec<&str> =
        statement.lines.iter().filter(|line| line.is_cash() && !is_obvious(line)).map(Line::label).collect();
    if !taken.is_empty() {
        statement.note(format!("taken as cash: {}", taken.join(", ")));
    }
    Ok(())
}

fn take_as_cash(line: &mut Line, reason: &str) {
    line.take_as(RowRole::Cash, reason);
    if line.currency.is_empty() && !is_converted(line) {
        line.currency = currency_in(&line.asset).or(currency_in(&line.name)).unwrap_or_default();
    }
}

/// A column that says Cash or Margin beside stocks holds the kind of account, and no class of assets.
fn forget_account_types(statement: &mut Statement) {
    let is_class = |line: &Line, class: &str| line.class.eq_ignore_ascii_case(class);
    let is_stock = |line: &Line| line.is_known && !says_cash(&line.asset) && !is_currency(&line.asset);
    let lines = &mut statement.lines;
    let is_all_cash = lines.len() > 1 && lines.iter().all(|line| is_class(line, "cash"));
    if is_all_cash || lines.iter().any(|line| is_class(line, "margin") || (is_class(line, "cash") && is_stock(line))) {
        lines.iter_mut().for_each(|line| line.class.clear());
    }
}

/// For a row that is no asset of the universe.
fn stranger(line: &Line) -> Verdict {
    let is_security = looks_like_an_identifier(&line.asset)
        && words(&line.name).iter().any(|word| SECURITY_WORDS.contains(&word.as_str()));
    let is_labelled_cash = says_cash(&line.asset) || says_cash(&line.class) || says_cash(&line.name);
    let is_money = is_currency(&line.asset);
    // Fidelity stars its core fund, and the tickers of money funds end in XX.
    let is_money_fund = line.asset.ends_with("**") || (line.asset.len() == 5 && line.asset.ends_with("XX"));
    match quote(line) {
        Quote::Par if is_labelled_cash || is_money || is_money_fund => Verdict::Cash("named like cash, and at par"),
        Quote::Par if line.asset.is_empty() => Verdict::Cash("at par, and without an identifier"),
        Quote::Par => Verdict::Asset,
        Quote::None if is_security && !says_cash(&line.class) => Verdict::Asset,
        Quote::None if is_labelled_cash || is_money || line.asset.ends_with("**") => {
            Verdict::Cash("named like cash, and without a price")
        }
        Quote::None => Verdict::Asset,
        Quote::At(_) if is_labelled_cash && line.shares == 1.0 && !is_security => Verdict::Cash("one unit of cash"),
        Quote::At(price) => foreign_money(line, price),
    }
}

/// Another currency is not at par in the fund's, but its price is a rate of exchange.
fn foreign_money(line: &Line, price: f64) -> Verdict {
    let at_its_rate = Verdict::Cash("a currency, at its rate");
    let is_described = !line.name.is_empty() || !line.class.is_empty();
    let names_a_currency =
        currency_in(&line.asset).is_some() || (line.asset.is_empty() && currency_in(&line.name).is_some());
    let is_labelled_cash = says_cash(&line.asset) || says_cash(&line.class) || says_cash(&line.name);
    let is_quoted_per_hundred = (line.price / price / 100.0 - 1.0).abs() < 0.5;
    match () {
        () if names_a_currency && is_labelled_cash => at_its_rate,
        () if !is_currency(&line.asset) => Verdict::Asset,
        () if is_quoted_per_hundred => at_its_rate,
        () if is_described => Verdict::Asset,
        () => match (MAJOR_CURRENCIES.contains(&line.asset.as_str()), price <= HIGHEST_USUAL_RATE) {
            (true, true) => at_its_rate,
            (false, false) => Verdict::Asset,
            _ => Verdict::Doubt,
        },
    }
}

/// For a row that is named like cash and like a stock of the universe.
fn namesake(statement: &Statement, line: &Line) -> Verdict {
    let by_words = |text: &str| if says_cash(text) { Verdict::Cash("described as cash") } else { Verdict::Asset };
    let has_shares = || statement.lines.iter().any(|line| !line.shares.is_nan());
    let listed = statement.listing.price(&line.asset);
    match quote(line) {
        Quote::Par if listed != Some(line.price) => Verdict::Cash("named like cash, and at par"),
        Quote::At(price) if says_cash(&line.class) && listed.is_none_or(|listed| price < 0.5 * listed) => {
            foreign_money(line, price)
        }
        Quote::Par | Quote::At(_) => Verdict::Asset,
        Quote::None if !line.class.is_empty() && (says_cash(&line.class) || line.name.is_empty()) => {
            by_words(&line.class)
        }
        Quote::None if line.shares.is_nan() && has_shares() => Verdict::Cash("named like cash, and without shares"),
        Quote::None if !line.name.is_empty() => by_words(&line.name),
        Quote::None => Verdict::Doubt,
    }
}
