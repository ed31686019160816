//! A portfolio's explanation and a trade list, in the terminal and as a page.

use super::charts::{PALETTE, Series, bars};
use super::html::{Page, table};
use super::table::{TextTable, fixed, percent};
use crate::data::frame::Frame;
use crate::desk::explain::{Explanation, RiskPart};

pub(crate) type Section = (String, TextTable);

fn scientific(value: f64) -> String {
    if value.is_finite() && value != 0.0 { format!("{value:.2e}") } else { fixed(value, 0) }
}

pub(crate) fn trades(list: &Frame) -> Section {
    let in_shares = list.0.iter().any(|(name, _)| name == "shares");
    let (assets, sides) = (list.text("asset"), list.text("side"));
    let [before, after, cost, shares, price, value] =
        ["weight_before", "weight_after", "estimated_cost", "shares", "price", "trade_value"]
            .map(|name| list.numbers(name));
    let width = if in_shares { 8 } else { 5 };
    let row = |k: usize| {
        let orders =
            [fixed(shares[k], if shares[k].fract() == 0.0 { 0 } else { 4 }), fixed(price[k], 2), fixed(value[k], 2)];
        [assets[k].clone(), sides[k].clone(), percent(before[k], 3), percent(after[k], 3), percent(cost[k], 4)]
            .into_iter()
            .chain(orders)
            .take(width)
            .collect()
    };
    let header = ["Asset", "Side", "Before", "After", "Cost", "Shares", "Price", "Value"];
    ("Trades".into(), TextTable::new(2, header.into_iter().take(width)).with((0..list.rows()).map(row)))
}

pub(crate) fn sections(explanation: &Explanation) -> Vec<Section> {
    let limits = explanation.limits.iter().map(|line| {
        let number = |value: f64| fixed(value, if line.is_count { 0 } else { 5 });
        // A breach too small for five decimals must not read as 0.
        let slack = if !line.holds && line.slack > -1e-5 { scientific(line.slack) } else { number(line.slack) };
        let verdict = if line.holds { "" } else { "BREACH" };
        vec![
            line.key.clone(),
            line.subject.clone().unwrap_or_default(),
            number(line.value),
            number(line.lower),
            number(line.upper),
            slack,
            verdict.into(),
        ]
    });
    let costs = explanation.costs.iter().map(|limit| {
        let place = if limit.binds_here { "this portfolio" } else { "the optimum" };
        vec![limit.key.clone(), place.into(), scientific(limit.shadow_price), scientific(limit.cost)]
    });
    let risk = |kind: &str, parts: &[RiskPart]| {
        let active = |part: &RiskPart| if kind == "factor" { fixed(part.active, 4) } else { percent(part.active, 2) };
        let row = |part: &RiskPart| {
            vec![
                part.name.clone(),
                active(part),
                percent(part.tracking_error, 3),
                percent(part.tracking_error / explanation.tracking_error, 1),
            ]
        };
        (
            format!("Risk by {kind}"),
            TextTable::new(1, ["", "Active", "Tracking error", "Share"]).with(parts.iter().map(row)),
        )
    };
    let bets = explanation.largest_bets.iter().map(|bet| {
        let weights =
            [bet.weight, bet.benchmark_weight, bet.weight - bet.benchmark_weight].map(|weight| percent(weight, 2));
        [bet.asset.clone(), bet.name.clone()].into_iter().chain(weights).chain([scientific(bet.alpha)]).collect()
    });
    let optimum = explanation
        .optimum
        .map_or("no feasible portfolio was found".into(), |optimum| format!("the best found is {optimum:.4e}"));
    let mut sections = vec![
        ("Limits".into(), TextTable::new(2, ["Limit", "Of", "Value", "Lower", "Upper", "Slack", ""]).with(limits)),
        (
            format!(
                "What the binding limits cost (with the data's alpha the objective is {:.4e}; {optimum})",
                explanation.objective
            ),
            TextTable::new(2, ["Limit", "Binds in", "Shadow price", "Gain if dropped"]).with(costs),
        ),
        risk("factor", &explanation.risk_by_factor),
        risk("sector", &explanation.risk_by_sector),
        risk("asset", &explanation.risk_by_asset),
        (
            "Largest bets".into(),
            TextTable::new(2, ["Asset", "Name", "Weight", "Benchmark", "Active", "Alpha"]).with(bets),
        ),
    ];
    sections.retain(|(_, table)| table.rows.len() > 1);
    sections
}

pub(crate) fn page(title: &str, lines: &[String], explanation: &Explanation, trades: Option<&Section>) -> String {
    let mut page = Page::new(title);
    for line in lines {
        if explanation.feasible {
            page.text(line)
        } else {
            page.alert(line)
        };
    }
    let chart = |(title, parts): (&str, &Vec<RiskPart>)| {
        let series = Series::new("", PALETTE[0], parts.iter().take(20).map(|part| part.tracking_error).collect());
        bars(title, &parts.iter().take(20).map(|part| part.name.clone()).collect::<Vec<_>>(), &[series])
    };
    page.grid(
        [
            ("Tracking error by factor", &explanation.risk_by_factor),
            ("Tracking error by sector", &explanation.risk_by_sector),
        ]
        .into_iter()
        .filter_map(chart),
    );
    for (title, content) in trades.into_iter().chain(&sections(explanation)) {
        page.heading(title).add(table(content));
    }
    page.finish()
}
