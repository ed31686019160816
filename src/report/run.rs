//! One run, in the terminal and as a page.

use std::collections::BTreeMap;

use serde_json::Value;

use super::charts::{ALARM, Axis, CAUTION, Marks, NEUTRAL, PALETTE, Series, bars, boxes, lines};
use super::html::{Page, table};
use super::paper::Rerun;
use super::table::{TextTable, duration, gap, kpi, number, percent, setting};
use crate::backtest::kpis::{drawdowns, wealth};
use crate::model::Date;
use crate::model::market::Market;
use crate::store::frame::Frame;
use crate::store::results::Results;

pub(super) const SYNTHETIC: &str =
    "The data is synthetic: it shows how the engine works, and says nothing about real markets.";

fn kpi_table(summary: &Value) -> TextTable {
    let row = |(key, label, in_per_cent): (&str, &str, bool)| {
        let cell = |side: &str| kpi(number(&summary[side][key]), in_per_cent);
        vec![label.into(), cell("kpis"), cell("benchmark_kpis")]
    };
    let rows = Rerun::of([summary]).kpis().map(row);
    TextTable::new(1, ["", "Portfolio", "Benchmark"]).with(rows).with(super::taxes::kpi_rows(summary))
}

/// Whether the KPIs have anything to say. Most are undefined for one date, and all without forward returns.
fn has_performance(results: &Results) -> bool {
    results.periods.rows() > 1 && results.periods.numbers("net_return").iter().any(|r| r.is_finite())
}

/// A run for the terminal: its KPIs, or without any the portfolio of its last date, whose market is `market`.
pub(crate) fn text(results: &Results, market: &Market) -> String {
    let figures = match has_performance(results) {
        true => kpi_table(&results.summary).to_string(),
        false => super::portfolio::text(results, market),
    };
    format!("{figures}\n\n{}", outcome_lines(results).join("\n"))
}

/// The dates by status, the time, and the gap to the bound.
fn outcome_lines(results: &Results) -> Vec<String> {
    let summary = &results.summary;
    let (dates, seconds, gaps) = (&summary["dates"], &summary["seconds"], &summary["proven_gap"]);
    let counted = |count: &Value| if count == 1 { "1 date".into() } else { format!("{count} dates") };
    let mut broken: BTreeMap<String, usize> = BTreeMap::new();
    for key in results.periods.text("violations").iter().flat_map(|keys| keys.split(',')).filter(|key| !key.is_empty())
    {
        *broken.entry(key.into()).or_default() += 1;
    }
    let broken: Vec<String> = broken.iter().map(|(key, count)| format!("{key} on {count}")).collect();
    let mut lines = vec![format!(
        "{}: {} feasible, {} violated, {} held",
        counted(&dates["all"]),
        dates["feasible"],
        dates["violated"],
        dates["held"]
    )];
    let is_unscored = results.periods.rows() > 1 && !has_performance(results);
    lines.extend(is_unscored.then(|| "No date has a forward return, so there is no performance to show".into()));
    lines.extend((!broken.is_empty()).then(|| format!("Limits broken: {}", broken.join(", "))));
    lines.extend(super::prices::excess_lines(&results.limits));
    lines.push(format!(
        "Strategy time: median {} a date, {} in all",
        duration(number(&seconds["median"])),
        duration(number(&seconds["total"]))
    ));
    if summary["taxed_returns"].is_object() && summary["mandate"]["loss_deduction"].is_null() {
        lines.push("After tax, a net loss is a credit at once; loss_deduction carries it forward instead".into());
    }
    let washes = results.periods.numbers("disallowed_loss").iter().filter(|&&loss| loss > 0.0).count();
    lines.extend((washes > 0 && results.taxes.rows() > 0).then(|| format!("Wash sales on {washes} dates")));
    let own = gaps["dates_on_the_scripts_problem"].as_u64().filter(|&dates| dates > 0);
    if gaps["dates"] != 0 {
        lines.push(format!(
            "Proven gap on {}: median {}, worst {}{}",
            counted(&gaps["dates"]),
            gap(number(&gaps["median"])),
            gap(number(&gaps["worst"])),
            own.map(|dates| format!(" ({dates} of them on the problem that the script solved, not the run's)"))
                .unwrap_or_default()
        ));
    }
    for part in ["alpha", "risk", "limits"] {
        if let Some(dates @ 1..) = summary["declared"][part].as_u64() {
            lines.push(format!("{dates} dates are judged and bounded by the script's own {part}"));
        }
    }
    lines
}

/// Each group of `column` with the sums of `values` over the dates.
pub(super) fn group_sums<const N: usize>(
    groups: &Frame,
    column: &str,
    values: [&str; N],
) -> BTreeMap<String, [f64; N]> {
    let (values, mut sums) = (values.map(|name| groups.numbers(name)), BTreeMap::new());
    for (row, (_, group)) in
        groups.text("column").iter().zip(groups.text("group")).enumerate().filter(|(_, (known, _))| *known == column)
    {
        let sum: &mut [f64; N] = sums.entry(group).or_insert([0.0; N]);
        sum.iter_mut()
            .zip(&values)
            .filter(|(_, values)| !values[row].is_nan())
            .for_each(|(sum, values)| *sum += values[row]);
    }
    sums
}

/// Each one's column, title and place in the paper.
pub(super) const WEIGHT_FIGURES: [(&str, &str, &str); 2] =
    [("sector", "Mean weight by sector", "Figure 2"), ("size_quintile", "Mean weight by size quintile", "Figure 3")];

/// Wealth is known at the end of a period, so the axis has one date more than the returns, which start at 1.
pub(super) fn wealth_axis(dates: &[Date], periods: usize, periods_per_year: f64) -> Axis {
    let days = if periods_per_year > 0.0 { (365.25 / periods_per_year).clamp(1.0, 3660.0) } else { 28.0 };
    let end = dates.last().and_then(|last| last.checked_add_days(chrono::Days::new(days as u64)));
    Axis::of_dates(&dates.iter().copied().chain(end).take(periods + 1).collect::<Vec<_>>())
}

pub(super) fn from_start(start: f64, values: Vec<f64>) -> Vec<f64> {
    [start].into_iter().chain(values).collect()
}

/// `market` is the last date's, for the names and sectors of the holdings.
pub(crate) fn page(results: &Results, script: &str, market: &Market) -> String {
    let (summary, periods) = (&results.summary, &results.periods);
    let mut page = Page::new(&setting(&summary["script"]));
    page.text(&format!(
        "{} to {} on {}",
        setting(&summary["first_date"]),
        setting(&summary["last_date"]),
        setting(&summary["data"])
    ));
    page.text(&format!("{}.", outcome_lines(results).join(". ")));
    if summary["synthetic"] == true {
        page.alert(SYNTHETIC);
    }
    if summary["dates"]["feasible"] != summary["dates"]["all"] {
        page.alert(
            "Some dates are violated or held. Their returns count in every figure; the charts of the limits mark them.",
        );
    }
    let rerun = Rerun::of([summary]);
    match has_performance(results) {
        true => performance(&mut page, results, rerun),
        false => super::portfolio::add_to(&mut page, results, market),
    }
    page.heading("Limits").grid(super::limits::charts(results));
    super::prices::add_to(&mut page, &results.limits);

    let count = periods.rows() as f64;
    let weights = WEIGHT_FIGURES.into_iter().filter_map(|(column, title, place)| {
        let mut sums = group_sums(&results.groups, column, ["weight", "benchmark_weight"]);
        sums.retain(|_, sums| *sums != [0.0; 2]);
        let series =
            |k: usize, name, colour| Series::new(name, colour, sums.values().map(|sums| sums[k] / count).collect());
        bars(
            &rerun.title(title, place),
            &sums.keys().cloned().collect::<Vec<_>>(),
            &[series(0, "portfolio", PALETTE[0]), series(1, "benchmark", NEUTRAL)],
        )
    });
    let risk = [Series::new("portfolio", PALETTE[0], periods.numbers("tracking_error"))];
    let limits: Vec<f64> = ["min_tracking_error", "max_tracking_error"]
        .iter()
        .filter_map(|key| summary["mandate"][key].as_f64())
        .collect();
    page.heading("Positions").grid(weights.chain(boxes(
        &rerun.title("Tracking error, ex ante", "Figure 1"),
        &risk,
        &limits,
    )));
    attribution(&mut page, results);
    super::factors::add_attribution(&mut page, results);
    super::factors::add_forecast(&mut page, results);

    let status = periods.text("status");
    let marked =
        |name, colour| -> Marks { (name, colour, (0..status.len()).filter(|&day| status[day] == name).collect()) };
    let (axis, marks) = (Axis::of_dates(&periods.dates()), [marked("violated", ALARM), marked("held", CAUTION)]);
    let chart = |(title, column): (&str, &str)| {
        lines(title, &axis, &[Series::new("", PALETTE[0], periods.numbers(column))], &marks, true)
    };
    let charts =
        [("Turnover", "turnover"), ("Costs", "trading_costs"), ("Gap to the proven lower bound", "proven_gap")];
    page.heading("Trading and optimality").grid(charts.into_iter().filter_map(chart));
    if summary["proven_gap"]["dates"] == 0 {
        page.text(
            "There is no gap to show: no feasible date has a lower bound. Run with --bound to get one for any script.",
        );
    }
    if has_performance(results) {
        super::portfolio::add_to(&mut page, results, market);
    }

    let rows = |key: &str| {
        summary[key]
            .as_object()
            .into_iter()
            .flatten()
            .map(|(key, value)| vec![key.clone(), setting(value)])
            .collect::<Vec<_>>()
    };
    const TABLES: [(&str, &str); 3] = [("limits", ""), ("costs", ""), ("soft", "soft.")];
    let entries = |(table, prefix): (&str, &'static str)| {
        let own = summary["mandate"][table].as_object().into_iter().flatten();
        own.map(move |(name, value)| vec![format!("{prefix}{name}"), value.to_string().replace(',', ", ")])
    };
    let keys = rows("mandate").into_iter().filter(|row| TABLES.iter().all(|(table, _)| row[0] != *table));
    let mandate = keys.chain(TABLES.into_iter().flat_map(entries));
    let origin = ["seed", "periods_per_year", "engine_version", "script_hash", "data_hash"]
        .map(|key| vec![key.into(), format!("{:.16}", setting(&summary[key]))]);
    let settings = [
        TextTable::new(2, ["Mandate", "Value"]).with(mandate),
        TextTable::new(2, ["Parameter", "Value"]).with(rows("parameters")).with(origin),
    ];
    page.heading("Script and parameters").grid(settings.iter().map(table)).code(script);
    page.finish()
}

fn performance(page: &mut Page, results: &Results, rerun: Rerun) {
    let scored = |column| crate::numeric::stats::known(&results.periods.numbers(column));
    let (net, benchmark) = (scored("net_return"), scored("benchmark_return"));
    page.heading(&rerun.title("Performance after costs", "Table 1"));
    let axis = wealth_axis(&results.periods.dates(), net.len(), number(&results.summary["periods_per_year"]));
    let both = |curve: &dyn Fn(&[f64]) -> Vec<f64>| {
        [Series::new("portfolio", PALETTE[0], curve(&net)), Series::new("benchmark", NEUTRAL, curve(&benchmark))]
    };
    let relative = wealth(&net).iter().zip(wealth(&benchmark)).map(|(own, index)| own / index - 1.0).collect();
    let charts = [
        lines("Growth of 1", &axis, &both(&|returns| from_start(1.0, wealth(returns))), &[], false),
        lines(
            "Active return: wealth over the benchmark's",
            &axis,
            &[Series::new("", PALETTE[0], from_start(0.0, relative))],
            &[],
            true,
        ),
        lines(
            "Drawdown",
            &axis,
            &both(&|returns| from_start(0.0, drawdowns(returns).iter().map(|fall| -fall).collect())),
            &[],
            true,
        ),
    ];
    page.grid([table(&kpi_table(&results.summary))].into_iter().chain(charts.into_iter().flatten()));
    super::taxes::add_to(page, results, &axis);
}

fn attribution(page: &mut Page, results: &Results) {
    let mut sums: Vec<_> =
        group_sums(&results.groups, "sector", ["allocation", "selection", "costs"]).into_iter().collect();
    if results.periods.numbers("net_return").iter().all(|r| r.is_nan()) {
        return;
    }
    let labels: Vec<String> = sums.iter().map(|(group, _)| group.clone()).collect();
    let series = |k: usize, name| Series::new(name, PALETTE[k], sums.iter().map(|(_, parts)| parts[k]).collect());
    let chart = bars(
        "Allocation, selection and costs",
        &labels,
        &[series(0, "allocation"), series(1, "selection"), series(2, "costs")],
    );
    sums.push(("Total".into(), std::array::from_fn(|k| sums.iter().map(|(_, parts)| parts[k]).sum())));
    let row = |(group, parts): &(String, [f64; 3])| {
        [group.clone()]
            .into_iter()
            .chain(parts.iter().copied().chain([parts.iter().sum()]).map(|part| percent(part, 2)))
            .collect()
    };
    page.heading("Active return by sector")
        .text("Summed over the periods without compounding, so the total is the sum of net minus benchmark returns.");
    page.grid(
        [table(&TextTable::new(1, ["Sector", "Allocation", "Selection", "Costs", "Total"]).with(sums.iter().map(row)))]
            .into_iter()
            .chain(chart),
    );
}
