//! The tables of many accounts, and the page of those that need a look.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::desk::trade_columns;
use super::html::{Page, table};
use super::lots::{self, After};
use super::table::{TextTable, duration, fixed, percent};
use crate::desk::{Book, TradePlan};
use crate::error::{Error, Result};
use crate::model::problem::Problem;
use crate::numeric::stats::{ascending, known, quantile};
use crate::store::files::Contents;
use crate::store::frame::{Cells, Frame};

/// The tables that have many rows of an account.
pub(crate) const TABLES: [&str; 4] = ["trades", "sales", "lots", "recent"];
/// A page shows so many rows of a table. The files have them all.
const MOST_SHOWN: usize = 500;
const STATUSES: [&str; 4] = ["feasible", "violated", "held", "failed"];

/// One account's rows of `TABLES`, which have the same columns whatever the account.
pub(crate) fn tables(after: Option<After>) -> [Frame; TABLES.len()] {
    let trades = after.map_or(&[][..], |after| &after.plan.trades);
    let value = after.and_then(|after| after.plan.value).unwrap_or(f64::NAN);
    [trade_columns(trades, Some(value), true), lots::sales(trades, value), lots::lots(after), lots::recent(after)]
}

/// One account. Numbers are NaN where it has none.
pub(crate) struct Row {
    status: &'static str,
    value: f64,
    objective: f64,
    lower_bound: f64,
    turnover: f64,
    tax: f64,
    tracking_error: f64,
    seconds: f64,
    error: Option<String>,
    /// Why somebody should look at it.
    pub attention: Vec<String>,
    /// How its book was read.
    notes: Vec<String>,
}

impl Row {
    fn blank(status: &'static str) -> Self {
        let [value, objective, lower_bound, turnover, tax, tracking_error, seconds] = [f64::NAN; 7];
        Self {
            status,
            value,
            objective,
            lower_bound,
            turnover,
            tax,
            tracking_error,
            seconds,
            error: None,
            attention: Vec::new(),
            notes: Vec::new(),
        }
    }

    pub fn failed(error: &Error) -> Self {
        Self { error: Some(error.to_string()), attention: vec![error.to_string()], ..Self::blank("failed") }
    }

    /// An account that has not traded.
    pub fn new(problem: &Problem, book: &Book, seconds: f64) -> Self {
        let value = problem.mandate().portfolio_value.unwrap_or(f64::NAN);
        Self { value, turnover: 0.0, tax: 0.0, seconds, notes: book.notes.clone(), ..Self::blank("held") }
    }

    /// The objective and its bound are those of the target, and the rest is after rounding.
    pub fn after(mut self, plan: &TradePlan, judge: &Problem, bound: Option<f64>) -> Self {
        let explanation = &plan.explanation;
        let standing = judge.standing(&plan.target);
        self.attention.extend(plan.notes.iter().cloned());
        self.attention
            .extend(explanation.limits.iter().any(|line| !line.holds).then(|| super::desk::verdict_line(explanation)));
        Self {
            status: if explanation.feasible { "feasible" } else { "violated" },
            objective: standing.objective,
            lower_bound: bound.and_then(|bound| judge.confirm_bound(standing, bound)).unwrap_or(f64::NAN),
            turnover: plan.turnover,
            tax: plan.realised.tax,
            tracking_error: explanation.tracking_error,
            ..self
        }
    }
}

pub(crate) fn rows(rows: &[Row]) -> Frame {
    let numbers = |number: fn(&Row) -> f64| Cells::numbers(rows.iter().map(number));
    Frame::default()
        .with("status", Cells::text(rows.iter().map(|row| row.status)))
        .with("value", numbers(|row| row.value))
        .with("objective", numbers(|row| row.objective))
        .with("lower_bound", numbers(|row| row.lower_bound))
        .with("turnover", numbers(|row| row.turnover))
        .with("tax", numbers(|row| row.tax))
        .with("seconds", numbers(|row| row.seconds))
        .with("error", Cells::Text(rows.iter().map(|row| row.error.clone()).collect()))
        .with("tax_value", numbers(|row| row.tax * row.value))
        .with("tracking_error", numbers(|row| row.tracking_error))
        .with("attention", Cells::text(rows.iter().map(|row| row.attention.join("; "))))
        .with("notes", Cells::text(rows.iter().map(|row| row.notes.join("; "))))
}

#[derive(Debug, Clone, Copy, Default)]
struct NetOrder {
    orders: i64,
    bought: f64,
    sold: f64,
    value: f64,
}

/// The orders of all accounts by asset. An account without a value has no shares, and leaves those sums unknown.
#[derive(Debug, Default)]
pub(crate) struct Net(BTreeMap<String, NetOrder>);

impl Net {
    pub fn add(&mut self, trades: &Frame) {
        let [shares, values] = ["shares", "trade_value"].map(|name| trades.numbers(name));
        for (row, (asset, side)) in trades.text("asset").into_iter().zip(trades.text("side")).enumerate() {
            let order = self.0.entry(asset).or_default();
            let (total, sign) =
                if side == "buy" || side == "cover" { (&mut order.bought, 1.0) } else { (&mut order.sold, -1.0) };
            *total += shares[row];
            order.value += sign * values[row];
            order.orders += 1;
        }
    }

    pub fn to_frame(&self) -> Frame {
        let numbers = |number: fn(&NetOrder) -> f64| Cells::numbers(self.0.values().map(number));
        Frame::default()
            .with("asset", Cells::text(self.0.keys()))
            .with("orders", Cells::Counts(self.0.values().map(|order| Some(order.orders)).collect()))
            .with("bought", numbers(|order| order.bought))
            .with("sold", numbers(|order| order.sold))
            .with("net_shares", numbers(|order| order.bought - order.sold))
            .with("net_value", numbers(|order| order.value))
    }
}

/// The accounts by status, of `all`, of which so many were `kept` from an earlier attempt.
pub(crate) fn counts(accounts: &Frame, all: usize, kept: usize) -> Value {
    let statuses = accounts.text("status");
    let mut counts = json!({ "all": all, "kept": kept, "waiting": all - accounts.rows() });
    STATUSES
        .into_iter()
        .for_each(|status| counts[status] = json!(statuses.iter().filter(|own| *own == status).count()));
    counts
}

pub(crate) fn lines(counts: &Value, accounts: &Frame) -> Vec<String> {
    let unless_none = |key: &str, words: &str| (counts[key] != 0).then(|| format!("{} {words}", counts[key]));
    let by_status = STATUSES.map(|status| format!("{} {status}", counts[status])).join(", ");
    let seconds = known(&accounts.numbers("seconds"));
    let money = |column: &str| fixed(known(&accounts.numbers(column)).iter().sum(), 2);
    let mut lines = vec![format!("{} accounts: {by_status}.", counts["all"])];
    lines.extend(unless_none("kept", "were done already, and are kept."));
    lines.extend(unless_none("waiting", "are left to other shards, and are in no table yet."));
    lines.push(format!(
        "Of those with a value, the total is {} and the tax on their trades {}.",
        money("value"),
        money("tax_value")
    ));
    lines.push(format!(
        "Strategy time: median {} an account, {} in all.",
        duration(quantile(&seconds, 0.5)),
        duration(seconds.iter().sum())
    ));
    if counts["held"] != 0 || counts["failed"] != 0 {
        lines.push("Accounts that are held or failed have no trades, and no rows in lots.parquet or recent.parquet: keep their old ones.".into());
    }
    lines
}

/// The accounts that need a look, from the worst status.
pub(crate) fn attention(accounts: &Frame) -> TextTable {
    let [names, statuses, reasons] = ["account", "status", "attention"].map(|column| accounts.text(column));
    let [values, risks] = ["value", "tracking_error"].map(|column| accounts.numbers(column));
    let mut places: Vec<usize> = (0..accounts.rows()).filter(|&row| !reasons[row].is_empty()).collect();
    places.sort_by_key(|&row| std::cmp::Reverse(STATUSES.iter().position(|status| *status == statuses[row])));
    let row = |row: usize| {
        vec![
            names[row].clone(),
            statuses[row].clone(),
            reasons[row].clone(),
            fixed(values[row], 2),
            percent(risks[row], 2),
        ]
    };
    TextTable::new(3, ["Account", "Status", "Why", "Value", "Tracking error"]).with(places.into_iter().map(row))
}

fn netted(net: &Frame) -> TextTable {
    let assets = net.text("asset");
    let columns = ["orders", "bought", "sold", "net_shares", "net_value"].map(|column| net.numbers(column));
    let row = |row: usize| {
        [assets[row].clone()].into_iter().chain(columns.iter().map(|column| fixed(column[row], 0))).collect()
    };
    let largest_first = ascending(&Vec::from_iter(columns[4].iter().map(|value| -value.abs())));
    TextTable::new(1, ["Asset", "Orders", "Bought", "Sold", "Net shares", "Net value"])
        .with(largest_first.into_iter().map(row))
}

fn page(accounts: &Frame, net: &Frame, lines: &[String]) -> String {
    let mut page = Page::new("Accounts");
    lines.iter().for_each(|line| _ = page.text(line));
    for (title, mut rows) in
        [("Accounts that need a look", attention(accounts)), ("Orders netted by asset", netted(net))]
    {
        let count = rows.rows.len() - 1;
        rows.rows.truncate(1 + MOST_SHOWN);
        page.heading(title);
        match count {
            0 => page.text("None."),
            1..=MOST_SHOWN => page.add(table(&rows)),
            _ => page
                .text(&format!("The first {MOST_SHOWN} of {count}; the folder's tables have them all."))
                .add(table(&rows)),
        };
    }
    page.finish()
}

/// The files besides the long tables.
pub(crate) fn files(accounts: &Frame, net: &Frame, lines: &[String], summary: &Value) -> Result<Contents> {
    let tables = [("net", net.clone()), ("accounts", accounts.clone())];
    let mut contents = crate::store::frame::with_page(page(accounts, net, lines), tables, true)?;
    contents.push(("accounts.json".into(), format!("{summary:#}\n").into_bytes()));
    Ok(contents)
}
