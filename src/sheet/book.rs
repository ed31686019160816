//! A file of holdings: weights, values or shares, perhaps with cash and with assets outside the universe.

use std::collections::BTreeMap;
use std::path::Path;

use super::numbers::{self, Evidence, hundredth};
use super::roles::Role;
use super::table::Table;
use super::{Cell, Dialect};
use crate::error::{Error, Result, bail};
use crate::model::holdings::Holdings;
use crate::model::market::{Market, WEIGHT_ROUNDING};

/// Rows with these names are cash, unless the universe has an asset of that name.
const CASH: [&str; 9] = ["cash", "$cash", "$", "usd", "eur", "gbp", "jpy", "chf", "usd cash"];

/// A file's positions, valued on one market.
#[derive(Debug, Clone, Default)]
pub(crate) struct Book {
    /// None if everything is cash.
    pub holdings: Option<Holdings>,
    /// The whole book in money, cash included, where the file tells it.
    pub value: Option<f64>,
    /// The shares and prices that the file gives.
    pub shares: BTreeMap<String, f64>,
    pub prices: BTreeMap<String, f64>,
    pub notes: Vec<String>,
}

struct Position {
    line: usize,
    /// Weight, value, shares and price; NaN where not given.
    numbers: [f64; 4],
}

impl Book {
    pub fn read(path: &Path, dialect: &Dialect, market: &Market) -> Result<Self> {
        let [table] = &Table::open(path, dialect)?[..] else {
            return Err(Error::file(path, "has several sheets; keep only the one with the holdings"));
        };
        let mut book = Self { notes: table.notes.clone(), ..Self::default() };
        let positions = read_positions(table, dialect, &mut book.notes)?;
        if positions.is_empty() {
            bail!("{}: the table has a header but no rows; to start from cash, leave --holdings out", table.label);
        }
        let is_cash =
            |asset: &str| CASH.contains(&asset.to_lowercase().as_str()) && market.universe.place(asset).is_none();
        let listed = |asset: &str| {
            Some(market.numbers("price").ok()?[market.universe.place(asset)?]).filter(|price| *price > 0.0)
        };
        let has = |k: usize| positions.values().any(|position| !position.numbers[k].is_nan());
        let (by_weight, by_shares) = (has(0) && !has(1) && (!has(2) || market.numbers("price").is_err()), has(2));
        let mut amounts = BTreeMap::new();
        for (asset, Position { line, numbers: [weight, value, shares, price] }) in &positions {
            let price = listed(asset).or(Some(*price).filter(|price| *price > 0.0)).or(is_cash(asset).then_some(1.0));
            let priced = price.map(|price| price * shares).filter(|value| !value.is_nan());
            let amount = if by_weight { *weight } else { priced.unwrap_or(if *shares == 0.0 { 0.0 } else { *value }) };
            if amount.is_nan() || (amount < 0.0 && !is_cash(asset)) {
                let fault = match amount.is_nan() {
                    true if by_shares && !shares.is_nan() => {
                        "has shares but no price in the data; add a `price` or `value` column"
                    }
                    true => "has no amount; fill it in",
                    false => "is short; portfolios are long only",
                };
                return Err(table.blame(*line, None, Error::new(format!("asset {asset} {fault}"))));
            }
            book.shares.extend(priced.filter(|_| !is_cash(asset)).map(|_| (asset.clone(), *shares)));
            book.prices.extend(price.map(|price| (asset.clone(), price)));
            amounts.insert(asset.clone(), amount);
        }
        let total: f64 = amounts.values().sum();
        let in_per_cent = by_weight && (total / 100.0 - 1.0).abs() <= WEIGHT_ROUNDING;
        if !(total > 0.0 && total.is_finite()) || (by_weight && !in_per_cent && (total - 1.0).abs() > WEIGHT_ROUNDING) {
            bail!(
                "{}: the holdings sum to {total:.6}, where weights sum to 1 or 100; add a row named CASH for what is \
                 not invested",
                table.label
            );
        }
        book.notes.extend(
            in_per_cent.then(|| format!("{}: the weights sum to 100, so they are read as per cent", table.label)),
        );
        book.value = (!by_weight).then_some(total);
        amounts.retain(|asset, amount| !is_cash(asset) && *amount != 0.0);
        let outside: Vec<&str> =
            amounts.keys().map(String::as_str).filter(|asset| market.universe.place(asset).is_none()).collect();
        if !outside.is_empty() {
            let (count, shown) = (outside.len(), outside[..outside.len().min(5)].join(", "));
            book.notes.push(format!(
                "{}: {count} of {} assets are outside the universe of {} and must be sold: {shown}",
                table.label,
                amounts.len(),
                market.date()
            ));
        }
        let weight = |amount: f64| {
            if in_per_cent {
                hundredth(amount)
            } else if by_weight {
                amount
            } else {
                amount / total
            }
        };
        book.holdings = (!amounts.is_empty())
            .then(|| Holdings::new(amounts.into_iter().map(|(asset, amount)| (asset, weight(amount)))))
            .transpose()?;
        Ok(book)
    }
}

fn read_positions(table: &Table, dialect: &Dialect, notes: &mut Vec<String>) -> Result<BTreeMap<String, Position>> {
    table.require_distinct_names(false)?;
    let columns = [Role::Benchmark, Role::Value, Role::Shares, Role::Price].map(|role| table.column(role, dialect));
    let (Some(asset), true) = (table.column(Role::Asset, dialect), columns[..3].iter().any(Option::is_some)) else {
        bail!(
            "{}: holdings need a column `asset` and one of `weight`, `value` or `shares`, but the header is {}; \
             rename them",
            table.label,
            table.header.join(", ")
        );
    };
    let mut evidence: [Evidence; 4] = Default::default();
    table.scan(|row| {
        columns
            .iter()
            .zip(&mut evidence)
            .for_each(|(column, seen)| seen.see(column.map_or(Cell::Empty, |column| row.cell(column))));
        Ok(true)
    })?;
    let decimal = Evidence::decide(evidence.iter(), dialect.decimal, table.delimiter())
        .map_err(|error| error.at(&table.label))?;
    let mut positions = BTreeMap::new();
    notes.extend(table.scan(|row| {
        let mut numbers = [f64::NAN; 4];
        for (number, column) in numbers.iter_mut().zip(columns).filter_map(|(number, column)| Some((number, column?))) {
            *number =
                numbers::read(row.cell(column), decimal).map_err(|error| table.blame(row.line, Some(column), error))?;
        }
        let name = row.cell(asset).text();
        let fault = match positions.insert(name.to_string(), Position { line: row.line, numbers }) {
            _ if name.is_empty() => "the asset is missing; fill it in".into(),
            Some(earlier) => format!("asset {name} is also on line {}; keep one row per asset", earlier.line),
            None => return Ok(true),
        };
        Err(table.blame(row.line, None, Error::new(fault)))
    })?);
    Ok(positions)
}
