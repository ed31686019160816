//! The taxes of a run, in the terminal and on its page.

use serde_json::Value;

use super::charts::{NEUTRAL, PALETTE, Series, lines};
use super::html::{Page, table};
use super::table::{TextTable, fixed, number, percent};
use crate::backtest::kpis::wealth;
use crate::numeric::stats::known;
use crate::store::results::Results;

/// The keys of `taxed_returns` that KPIs lack, with their names for people.
pub(super) const LABELS: [(&str, &str); 2] =
    [("after_tax", "Annual return after tax"), ("after_sale", "The same, after selling everything")];

/// Rows for the table of KPIs; none unless the account is taxable.
pub(super) fn kpi_rows(summary: &Value) -> impl Iterator<Item = Vec<String>> {
    LABELS.into_iter().filter(|_| summary["taxed_returns"].is_object()).map(|(key, label)| {
        let cell = |side: &str| percent(number(&summary[side][key]), 2);
        vec![label.into(), cell("taxed_returns"), cell("benchmark_taxed_returns")]
    })
}

fn years(results: &Results, is_in_money: bool) -> TextTable {
    let columns = [
        ("short_term_gains", "Short-term gains"),
        ("short_term_losses", "Short-term losses"),
        ("long_term_gains", "Long-term gains"),
        ("long_term_losses", "Long-term losses"),
        ("disallowed_losses", "Disallowed"),
        ("dividends", "Dividends"),
        ("tax", "Tax"),
        ("carried_forward", "Carried forward"),
    ];
    let values = columns.map(|(name, _)| results.taxes.numbers(name));
    let amount = |value: f64| if is_in_money { fixed(value, 0) } else { percent(value, 2) };
    let row = |(place, year): (usize, String)| {
        [year].into_iter().chain(values.iter().map(|column| amount(column[place]))).collect()
    };
    let header = ["Year"].into_iter().chain(columns.map(|(_, label)| label));
    TextTable::new(1, header).with(results.taxes.text("year").into_iter().enumerate().map(row))
}

/// `axis` is that of wealth, which has a date more than there are returns.
pub(super) fn add_to(page: &mut Page, results: &Results, axis: &super::charts::Axis) {
    if results.taxes.rows() == 0 {
        return;
    }
    let curve = |name, colour, column| {
        Series::new(name, colour, [1.0].into_iter().chain(wealth(&known(&results.periods.numbers(column)))).collect())
    };
    let curves = [
        curve("before tax", PALETTE[1], "net_return"),
        curve("after tax", PALETTE[0], "after_tax_return"),
        curve("index after tax", NEUTRAL, "benchmark_after_tax_return"),
    ];
    let is_in_money = results.summary["mandate"]["portfolio_value"].is_number();
    let unit = if is_in_money { "money" } else { "shares of the first date's value" };
    let losses = match results.summary["mandate"]["loss_deduction"].is_null() {
        true => "A net loss is a credit at once, which needs gains elsewhere to offset.",
        false => "Net losses are carried forward.",
    };
    page.heading("Taxes").text(&format!(
        "{losses} The index is bought on the first date and taxed in the same way, and trades at no cost. Amounts are {unit}."
    ));
    page.grid(lines("Growth of 1, before and after tax", axis, &curves, &[], false))
        .add(table(&years(results, is_in_money)));
}
