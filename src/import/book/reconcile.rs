//! Holds a book's figures against each other, and its prices against the data's.

use std::collections::{BTreeMap, BTreeSet};

use super::statement::{Line, Statement};
use crate::error::{Result, bail};
use crate::model::market::WEIGHT_ROUNDING;
use crate::tabular::roles::Role;

/// Beyond its printed digits, a value may be this share off, as when a quote is a moment newer.
const SAME_MOMENT: f64 = 0.005;
/// Prices this far apart are noted, and this far apart they are no longer the same price: the smallest usual split is
/// five for four.
const NOTED_RATIO: f64 = 1.02;
const REFUSED_RATIO: f64 = 1.2;

/// Whose price counts where the book's and the data's are far apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum PriceSource {
    /// The holdings file's.
    Book,
    /// The data set's.
    Data,
}

/// Shares × price against value. Where a row has two of them, the price follows.
pub(super) fn shares_against_values(statement: &mut Statement) -> Result<()> {
    let [in_shares, in_price, in_value] =
        [|l: &Line| l.shares, |l: &Line| l.price, |l: &Line| l.value].map(|part| statement.rounding(part));
    for line in statement.lines.iter().filter(|line| line.is_holding()) {
        // Whole shares are exact, and a price is seldom rounded to less than cents.
        let rounding = in_shares.min(0.005) * line.price + in_price.min(0.005) * line.shares.abs() + in_value;
        let differs = |product: f64| (product - line.value).abs() > rounding + SAME_MOMENT * line.value.abs();
        let product = line.shares * line.price;
        // Bonds are quoted per 100 and options for 100 shares. They are sold whole, so only their value matters.
        let agrees_per_hundred = !differs(product / 100.0) || !differs(product * 100.0);
        let is_per_hundred = agrees_per_hundred && !line.is_known;
        if differs(product) && !is_per_hundred {
            let Line { asset, shares, price, value, .. } = line;
            let fault = format!(
                "asset {asset} has {shares} shares at {price}, which is {product:.2}, but its value is {value}; correct \
                 the row, or if the price is in another currency or unit pass --drop '{}'",
                statement.parts[line.part].header_of(Role::Price)
            );
            return Err(statement.blame(line, fault));
        }
    }
    for line in statement.lines.iter_mut().filter(|line| !line.is_cash() && line.shares != 0.0) {
        let implied = line.value / line.shares;
        if implied > 0.0 && !(line.price / implied - 1.0).abs().le(&0.5) {
            line.price = implied;
        }
    }
    Ok(())
}

/// Weights against their sum, and against the values beside them.
pub(super) fn weights_against_values(statement: &Statement) -> Result<()> {
    let lines = &statement.lines;
    let has_other_amounts = lines.iter().any(|line| !line.value.is_nan() || !line.shares.is_nan());
    let accounts: BTreeSet<&str> = lines.iter().map(|line| line.account.as_str()).collect();
    if !has_other_amounts
        || statement.is_excerpt
        || lines.iter().any(|line| !line.is_cash() && line.weight.is_nan() && line.own_value() != 0.0)
    {
        return Ok(());
    }
    // Brokers weigh each account by itself, and funds' sites the whole.
    let everything = agree(statement, &lines.iter().collect::<Vec<_>>());
    let of_account =
        |account: &&str| agree(statement, &lines.iter().filter(|line| line.account == *account).collect::<Vec<_>>());
    if everything.is_err() && accounts.len() > 1 && accounts.iter().all(|account| of_account(account).is_ok()) {
        return Ok(());
    }
    everything
}

fn agree(statement: &Statement, lines: &[&Line]) -> Result<()> {
    let sum = |part: &dyn Fn(&Line) -> f64| lines.iter().map(|line| part(line)).filter(|x| !x.is_nan()).sum::<f64>();
    let (weights, rounding) = (sum(&|line| line.weight), statement.rounding(|line| line.weight));
    // Weights that are all 0 say nothing: the account is empty, or the column holds something else.
    if lines.iter().all(|line| line.weight.is_nan() || line.weight == 0.0) {
        return Ok(());
    }
    let header =
        lines.iter().map(|line| statement.parts[line.part].header_of(Role::Benchmark)).max().unwrap_or_default();
    let whole = if weights > 10.0 { 100.0 } else { 1.0 };
    let (total, invested) = (sum(&Line::own_value), sum(&|line| if line.is_cash() { 0.0 } else { line.own_value() }));
    let unweighted = whole * sum(&|line| if line.weight.is_nan() { line.own_value() } else { 0.0 }) / total;
    // Rounding errors mostly cancel, but weights that are printed as 0 all err one way.
    let zeros = lines.iter().filter(|line| line.weight == 0.0).count() as f64;
    let tolerance = WEIGHT_ROUNDING * whole + rounding.min(0.005 * whole) * (zeros + (lines.len() as f64).sqrt());
    if [weights, weights + unweighted].iter().all(|sum| (sum - whole).abs() > tolerance || sum.is_nan()) {
        bail!(
            "{}: the weights sum to {weights:.4}, not {whole}, so rows are missing or counted twice; choose the rows with \
             --table or --keep, or if those are not weights in this fund pass --drop '{header}'",
            statement.label()
        );
    }
    if lines.iter().any(|line| line.own_value().is_nan()) {
        return Ok(());
    }
    let excess = |line: &Line, base: f64| {
        (line.weight - whole * line.own_value() / base).abs() - rounding - 2.0 * SAME_MOMENT * line.weight.abs()
    };
    let worst = |base: f64| {
        lines
            .iter()
            .filter(|line| excess(line, base) > 1e-4 * whole)
            .max_by(|a, b| excess(a, base).total_cmp(&excess(b, base)))
    };
    match worst(total).filter(|_| worst(invested).is_some()) {
        Some(line) => {
            let (label, implied) = (line.label(), whole * line.own_value() / total);
            let fault = format!(
                "{label} has a weight of {}, but its value of {:.2} is {implied:.4} of the book; give \
                 all values in one currency with --rate, or if the values are right pass --drop '{header}'",
                line.weight,
                line.own_value()
            );
            Err(statement.blame(line, fault))
        }
        None => Ok(()),
    }
}

/// The price at which each asset of the book is valued and traded.
pub(super) fn prices(statement: &mut Statement, source: Option<PriceSource>) -> Result<BTreeMap<String, f64>> {
    let listing = statement.listing;
    let positions = || statement.lines.iter().filter(|line| !line.is_cash());
    let own_price = |line: &Line| Some(line.price).filter(|price| *price > 0.0);
    let ratio = |line: &Line| {
        let (own, listed) = own_price(line).zip(listing.price(&line.asset)).unwrap_or((1.0, 1.0));
        (own / listed).max(listed / own)
    };
    let price = |line: &Line, source| match source {
        PriceSource::Book => own_price(line).or(listing.price(&line.asset)),
        PriceSource::Data => listing.price(&line.asset).or(own_price(line)),
    };
    let chosen = source.unwrap_or(PriceSource::Data);
    // A price that is a value over its shares has the most digits in the largest lot, which therefore comes last.
    let mut by_size: Vec<&Line> = positions().collect();
    by_size.sort_by(|a, b| a.shares.abs().total_cmp(&b.shares.abs()));
    let prices = by_size.into_iter().filter_map(|line| Some((line.asset.clone(), price(line, chosen)?))).collect();
    let Some(worst) = positions().filter(|line| ratio(line) > NOTED_RATIO).max_by(|a, b| ratio(a).total_cmp(&ratio(b)))
    else {
        return Ok(prices);
    };
    let worth = |source| {
        let value = |line: &Line| {
            price(line, source).map(|price| price * line.shares).filter(|value| !line.is_cash() && !value.is_nan())
        };
        statement.lines.iter().map(|line| value(line).unwrap_or(line.own_value())).sum::<f64>()
    };
    let disagreement = format!(
        "asset {} is at {:.2} in the book and at {:.2} in the data of {}; the fund is worth {:.2} at the book's prices and \
         {:.2} at the data's",
        worst.asset,
        worst.price,
        listing.price(&worst.asset).unwrap_or(f64::NAN),
        listing.0.map(|market| market.date()).unwrap_or_default(),
        worth(PriceSource::Book),
        worth(PriceSource::Data)
    );
    if source.is_none() && ratio(worst) > REFUSED_RATIO {
        let remedy = "After a split or a large move since that date, pass --prices book; if the book's share counts are \
                      current and only its prices old, pass --prices data";
        return Err(statement.blame(worst, format_args!("{disagreement}. {remedy}")));
    }
    statement
        .note(format!("{disagreement}. The {} count", if chosen == PriceSource::Book { "book's" } else { "data's" }));
    Ok(prices)
}
