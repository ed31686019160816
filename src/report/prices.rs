//! What the limits cost over a back-test: the shadow prices of the hard ones, and the excesses of the soft ones.

use std::collections::BTreeMap;

use super::html::{Page, table};
use super::table::{TextTable, fixed, scientific};
use crate::model::{Date, TOLERANCE};
use crate::numeric::stats::{mean, quantile};
use crate::store::frame::Frame;

/// For each limit, a column's values on the dates that have any, with those of its groups combined.
fn by_limit(limits: &Frame, column: &str, combine: fn(f64, f64) -> f64) -> BTreeMap<String, Vec<f64>> {
    let mut values: BTreeMap<String, BTreeMap<Date, f64>> = BTreeMap::new();
    for ((date, key), value) in limits.dates().into_iter().zip(limits.text("limit")).zip(limits.numbers(column)) {
        if !value.is_nan() {
            let known = values.entry(key).or_default().entry(date).or_default();
            *known = combine(*known, value);
        }
    }
    values.into_iter().map(|(key, by_date)| (key, by_date.into_values().collect())).collect()
}

/// One soft limit over all dates.
struct Excesses {
    key: String,
    price: f64,
    /// On the dates when it was exceeded.
    excesses: Vec<f64>,
    cost: f64,
}

fn excesses(limits: &Frame) -> Vec<Excesses> {
    let sum = |a, b| a + b;
    let mut all = by_limit(limits, "excess", sum);
    let costs = by_limit(limits, "cost", sum);
    let of_limit = |(key, prices): (String, Vec<f64>)| Excesses {
        price: prices[0],
        excesses: all.remove(&key).into_iter().flatten().filter(|&excess| excess > TOLERANCE).collect(),
        cost: costs.get(&key).into_iter().flatten().sum(),
        key,
    };
    by_limit(limits, "price", f64::max).into_iter().map(of_limit).collect()
}

/// A line for each soft limit that was ever exceeded.
pub(super) fn excess_lines(limits: &Frame) -> Vec<String> {
    let line = |own: Excesses| {
        format!(
            "Soft limit {} exceeded on {} dates, by {} on average, at a cost to the objective of {} in all",
            own.key,
            own.excesses.len(),
            fixed(mean(&own.excesses), 5),
            scientific(own.cost)
        )
    };
    excesses(limits).into_iter().filter(|own| !own.excesses.is_empty()).map(line).collect()
}

pub(super) fn add_to(page: &mut Page, limits: &Frame) {
    let soft = excesses(limits);
    if !soft.is_empty() {
        let row = |own: Excesses| {
            let sizes = [mean(&own.excesses), quantile(&own.excesses, 1.0)].map(|excess| fixed(excess, 5));
            let start = [own.key, scientific(own.price), own.excesses.len().to_string()];
            start.into_iter().chain(sizes).chain([scientific(own.cost)]).collect()
        };
        let header = ["Limit", "Penalty", "Dates exceeded", "Mean excess", "Largest", "Cost in all"];
        page.heading("Soft limits").add(table(&TextTable::new(1, header).with(soft.into_iter().map(row))));
        page.text("These costs are part of the objective. The accounts do not pay them.");
    }

    page.heading("Shadow prices");
    let shadow_prices = by_limit(limits, "shadow_price", f64::max);
    if shadow_prices.is_empty() {
        page.text(
            "There are none to show: they come with a portfolio of `optimize` or `polish` under the run's mandate.",
        );
        return;
    }
    let row = |(key, prices): (String, Vec<f64>)| {
        let binding: Vec<f64> = prices.iter().copied().filter(|&price| price > 0.0).collect();
        let quantiles = [0.5, 0.9, 1.0].map(|share| scientific(quantile(&binding, share)));
        [key, format!("{} of {}", binding.len(), prices.len())].into_iter().chain(quantiles).collect()
    };
    let header = ["Limit", "Dates binding", "Median", "90th percentile", "Highest"];
    page.add(table(&TextTable::new(1, header).with(shadow_prices.into_iter().map(row))));
    page.text(
        "A shadow price is what the objective would gain per unit that a hard limit is loosened, on the dates when it \
         binds. A band shows its dearest group, and a limit on single assets the sum over all of them. Made soft, a \
         limit gives way where its shadow price is above the penalty that you set.",
    );
}
