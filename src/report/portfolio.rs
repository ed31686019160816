//! The portfolio of a run's last date, in the terminal and on its page.

use super::html::{Page, table};
use super::table::{TextTable, percent, scientific};
use crate::model::market::{Column, Market};
use crate::store::results::Results;

/// More rows than this would bury what comes after them.
const MOST_HOLDINGS: usize = 150;

/// The positions from the largest, and words for any that are left out.
fn holdings(results: &Results, market: &Market) -> (TextTable, Option<String>) {
    let weights = &results.weights;
    let rows = weights.dates().into_iter().zip(weights.text("asset").into_iter().zip(weights.numbers("weight")));
    let mut held: Vec<(String, f64)> =
        rows.filter(|(date, _)| *date == market.date()).map(|(_, position)| position).collect();
    held.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));

    let labels_of = |(header, column)| Some((header, market.columns.get(column).map(Column::labels)?));
    let labels: Vec<(&str, Vec<String>)> =
        [("Name", "name"), ("Sector", "sector")].into_iter().filter_map(labels_of).collect();
    let uses_benchmark = results.summary["mandate"]["use_benchmark"] != false;
    let has_benchmark = uses_benchmark && market.benchmark().iter().any(|&weight| weight != 0.0);
    let figures = &["Weight", "Benchmark", "Active"][..if has_benchmark { 3 } else { 1 }];
    let row = |(asset, weight): &(String, f64)| {
        let place = market.universe.place(asset)?;
        let benchmark = market.benchmark()[place];
        let mut cells = vec![asset.clone()];
        cells.extend(labels.iter().map(|(_, column)| column[place].clone()));
        cells.extend([*weight, benchmark, weight - benchmark][..figures.len()].iter().map(|&share| percent(share, 2)));
        Some(cells)
    };
    let header = ["Asset"].into_iter().chain(labels.iter().map(|label| label.0)).chain(figures.iter().copied());
    let shown = TextTable::new(1 + labels.len(), header).with(held.iter().take(MOST_HOLDINGS).filter_map(row));
    let rest = (held.len() > MOST_HOLDINGS)
        .then(|| format!("The largest {MOST_HOLDINGS} of {}; weights.parquet has them all.", held.len()));
    (shown, rest)
}

/// The holdings, and under them what the date's check measured.
pub(super) fn text(results: &Results, market: &Market) -> String {
    let (shown, rest) = holdings(results, market);
    let last = |column: &str| results.periods.numbers(column).last().copied().unwrap_or(f64::NAN);
    let in_per_cent: fn(f64) -> String = |share| percent(share, 2);
    let measures = [
        ("Names", "names", (|count| count.to_string()) as fn(f64) -> String),
        ("Tracking error (ex ante)", "tracking_error", in_per_cent),
        ("Active share", "active_share", in_per_cent),
        ("Turnover", "turnover", in_per_cent),
        ("Objective", "objective", scientific),
        ("Next period's return after costs", "net_return", in_per_cent),
        ("The benchmark's", "benchmark_return", in_per_cent),
    ];
    let known = measures.into_iter().filter(|(_, column, _)| last(column).is_finite());
    let rows = known.map(|(label, column, format)| vec![label.into(), format(last(column))]);
    let figures = TextTable::new(1, ["Portfolio on".into(), market.date().to_string()]).with(rows);
    let rest = rest.map(|words| format!("\n{words}")).unwrap_or_default();
    format!("{shown}{rest}\n\n{figures}")
}

pub(super) fn add_to(page: &mut Page, results: &Results, market: &Market) {
    let (shown, rest) = holdings(results, market);
    page.heading(&format!("Holdings on {}", market.date()));
    if let Some(words) = rest {
        page.text(&words);
    }
    page.add(table(&shown));
}
