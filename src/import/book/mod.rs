//! A file of holdings, as a broker or a fund's site writes it.
//!
//! Such a file says many things twice: shares and price beside value, weights beside values, totals under their rows.
//! Each of those is held against the other, and a book that does not reconcile is refused by its row.

mod cash;
mod identifiers;
mod lines;
mod reconcile;
mod totals;

use std::collections::BTreeMap;
use std::path::Path;

pub(crate) use self::lines::FUND_CASH;
use self::lines::{Line, Statement};
pub use self::reconcile::PriceSource;
use crate::desk::book::Book;
use crate::error::{Result, bail};
use crate::model::holdings::Holdings;
use crate::model::mandate::Mandate;
use crate::model::market::{Market, WEIGHT_ROUNDING};
use crate::tabular::Dialect;
use crate::tabular::numbers::hundredth;

/// What the user says about a file of holdings.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct BookOptions {
    /// How the file is written.
    pub dialect: Dialect,
    /// The worth of one unit of each foreign currency, in the currency of the data's prices.
    pub rates: BTreeMap<String, f64>,
    /// By default the data's prices count, and one that is far from the book's is an error.
    pub prices: Option<PriceSource>,
    /// Sell an asset outside the universe even where it looks like a misspelt one inside.
    pub sell_unknown: bool,
    /// Negative amounts are short positions, rather than mistakes.
    pub may_short: bool,
    /// What bare weights leave of 1 is cash, rather than missing rows.
    pub may_hold_cash: bool,
}

impl BookOptions {
    /// The options for the book of a fund with this mandate.
    pub fn for_mandate(mandate: &Mandate) -> Self {
        Self { may_short: mandate.may_short(), may_hold_cash: !mandate.is_fully_invested(), ..Self::default() }
    }
}

/// Reads a file of weights, values or shares, and values it on `market`.
pub fn read_book(path: &Path, market: &Market, options: &BookOptions) -> Result<Book> {
    let mut statement = Statement::read(path, market, &options.dialect)?;
    cash::identify(&mut statement, market)?;
    cash::convert_currencies(&mut statement, &options.rates)?;
    totals::remove(&mut statement, market)?;
    cash::require_one_currency(&mut statement)?;
    reconcile::shares_against_values(&mut statement, market)?;
    if !(statement.is_ours && options.may_hold_cash) {
        reconcile::weights_against_values(&statement)?;
    }
    let is_short =
        |line: &&Line| !line.is_cash && [line.weight, line.value, line.shares].iter().any(|&amount| amount < 0.0);
    if let Some(line) = statement.lines.iter().find(is_short).filter(|_| !options.may_short) {
        return Err(statement.blame(line, unwanted_short(&line.asset)));
    }
    if !options.sell_unknown {
        identifiers::require_no_near_miss(&statement, market)?;
    }
    let has = |amount: fn(&Line) -> f64| statement.lines.iter().any(|line| !amount(line).is_nan());
    let is_priced = has(|line| line.price) || market.numbers("price").is_ok();
    let in_money = has(|line| line.value) || (has(|line| line.shares) && is_priced) || !has(|line| line.weight);
    let mut book = if in_money { valued(&mut statement, market, options)? } else { weighed(&mut statement, options)? };

    book.holdings.iter().filter_map(|holdings| departures(holdings, market)).for_each(|note| statement.note(note));
    (book.notes, book.cash_is_left_over) = (statement.notes, statement.is_ours);
    Ok(book)
}

/// Words for the positions that lie outside the universe, if any do.
fn departures(holdings: &Holdings, market: &Market) -> Option<String> {
    let outside: Vec<&str> =
        holdings.iter().map(|(asset, _)| asset).filter(|asset| market.universe.place(asset).is_none()).collect();
    let (date, shown, all) = (market.date(), outside[..outside.len().min(5)].join(", "), holdings.iter().count());
    (!outside.is_empty()).then(|| {
        format!("{} of {all} assets are outside the universe of {date} and must be sold: {shown}", outside.len())
    })
}

/// A book of weights that a program holds, under the rules for a file of them. Its cash is named `CASH`.
pub(crate) fn weights_as_book(weights: &[(String, f64)], market: &Market, mandate: &Mandate) -> Result<Book> {
    let (options, mut notes) = (BookOptions::for_mandate(mandate), Vec::new());
    let is_cash = |asset: &str| asset.eq_ignore_ascii_case("cash") && market.universe.place(asset).is_none();
    let read = |notes: &mut Vec<String>| {
        Holdings::new(weights.iter().cloned())?;
        let positions: BTreeMap<String, f64> = weights.iter().filter(|(asset, _)| !is_cash(asset)).cloned().collect();
        if let Some((asset, _)) = positions.iter().find(|(_, weight)| **weight < 0.0 && !options.may_short) {
            bail!("{}", unwanted_short(asset));
        }
        let held = positions.iter().filter(|(_, weight)| **weight != 0.0).map(|(asset, _)| asset.as_str());
        let unknown = Vec::from_iter(held.clone().filter(|asset| market.universe.place(asset).is_none()));
        if let Some((place, near)) = identifiers::near_miss(&unknown, &held.collect(), market) {
            bail!(
                "asset {} is not in the universe; did you mean `{near}`? Write it so, or give it a label unlike that if it \
                 is another asset",
                unknown[place]
            );
        }
        let leaves_cash = options.may_hold_cash && positions.len() == weights.len();
        as_fractions(positions, weights.iter().map(|(_, weight)| weight).sum(), leaves_cash, notes)
    };
    let holdings = read(&mut notes).map_err(|error| error.at("holdings"))?;
    notes.extend(departures(&holdings, market));
    Ok(Book { holdings: Some(holdings), notes, ..Book::default() })
}

fn unwanted_short(asset: &str) -> String {
    format!("asset {asset} is short, and the mandate is long only; correct the row, or set max_short")
}

/// Sums each asset's lots, and gives the positions and the total with cash.
fn summed(statement: &mut Statement, amounts: &[f64]) -> Result<(BTreeMap<String, f64>, f64)> {
    let (mut positions, mut repeated) = (BTreeMap::new(), Vec::new());
    for (line, &amount) in statement.lines.iter().zip(amounts) {
        if amount.is_nan() {
            let has_shares = !line.shares.is_nan();
            let fault = if has_shares {
                "has shares but no price in the data; add a `price` or `value` column"
            } else {
                "has no amount; fill it in"
            };
            return Err(statement.blame(line, format_args!("asset {} {fault}", line.asset)));
        }
        if !line.is_cash {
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

/// Weights that sum to `total` with their cash, in fractions or in per cent. If the book `leaves_cash` out, any total does.
fn as_fractions(
    positions: BTreeMap<String, f64>,
    total: f64,
    leaves_cash: bool,
    notes: &mut Vec<String>,
) -> Result<Holdings> {
    /// No fund holds this many times its value, so such weights are in per cent.
    const MOST_LEVERAGE: f64 = 10.0;
    let is_levered = positions.values().map(|weight| weight.abs()).sum::<f64>() > MOST_LEVERAGE;
    let in_per_cent = (total / 100.0 - 1.0).abs() <= WEIGHT_ROUNDING || (leaves_cash && is_levered);
    if leaves_cash {
        let cash = if in_per_cent { 100.0 - total } else { 100.0 * (1.0 - total) };
        /// Less would be printed as 0.00%.
        const NOTICEABLE: f64 = 0.005;
        if cash.abs() >= NOTICEABLE {
            notes.push(format!("the weights leave {cash:.2}% of the fund, which is taken for cash"));
        }
    } else if !in_per_cent && (total - 1.0).abs() > WEIGHT_ROUNDING {
        // Weights of 0.6 may be short of cash, but weights of 1.4 must not be mended by a debt.
        let remedy = match total < 1.0 || (50.0..100.0).contains(&total) {
            true => "add any missing rows, or one named CASH for what is not invested",
            false => "take out any totals, and check that these are weights",
        };
        bail!("the holdings sum to {total:.6}, where weights sum to 1 or 100; {remedy}");
    }
    if in_per_cent {
        notes.push(format!("the weights sum to {total:.0}, so they are read as per cent"));
    }
    Holdings::new(
        positions.into_iter().map(|(asset, weight)| (asset, if in_per_cent { hundredth(weight) } else { weight })),
    )
}

fn weighed(statement: &mut Statement, options: &BookOptions) -> Result<Book> {
    let weights: Vec<f64> = statement.lines.iter().map(|line| line.weight).collect();
    let ((positions, total), mut notes) = (summed(statement, &weights)?, Vec::new());
    let leaves_cash = options.may_hold_cash && statement.lines.iter().all(|line| !line.is_cash);
    let holdings =
        as_fractions(positions, total, leaves_cash, &mut notes).map_err(|error| error.at(statement.label()))?;
    notes.into_iter().for_each(|note| statement.note(note));
    let priced = statement.lines.iter().filter(|line| line.price > 0.0 && !line.is_known);
    Ok(Book {
        holdings: Some(holdings),
        prices: priced.map(|line| (line.asset.clone(), line.price)).collect(),
        ..Book::default()
    })
}

fn valued(statement: &mut Statement, market: &Market, options: &BookOptions) -> Result<Book> {
    let prices = reconcile::prices(statement, market, options.prices)?;
    let amount = |line: &Line| match prices.get(&line.asset) {
        _ if line.is_cash => line.own_value(),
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
    for line in statement.lines.iter().filter(|line| !line.is_cash) {
        *shares.entry(line.asset.clone()).or_default() += line.shares;
    }
    shares.retain(|_, shares| !shares.is_nan());
    let holdings = Holdings::new(positions.into_iter().map(|(asset, amount)| (asset, amount / total)))?;
    Ok(Book { holdings: Some(holdings), value: Some(total), shares, prices, ..Book::default() })
}
