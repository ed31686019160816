//! A portfolio's explanation and a trade list, in the terminal and as a page.

use super::charts::{PALETTE, Series, bars};
use super::html::{Page, table};
use super::table::{TextTable, fixed, percent, scientific};
use crate::desk::{Book, Explanation, RiskPart, Trade, TradePlan};
use crate::error::Result;
use crate::model::mandate::Mandate;
use crate::model::market::Market;
use crate::store::files::Contents;
use crate::store::frame::{Cells, Frame};

pub(crate) type Section = (String, TextTable);

/// The columns of trades, some of which need the fund's value or a taxable account.
pub(crate) fn trade_columns(trades: &[Trade], value: Option<f64>, is_taxable: bool) -> Frame {
    let numbers = |value: &dyn Fn(&Trade) -> f64| Cells::numbers(trades.iter().map(value));
    let mut frame = Frame::default()
        .with("asset", Cells::text(trades.iter().map(|trade| &trade.asset)))
        .with("side", Cells::text(trades.iter().map(|trade| trade.side())))
        .with("weight_before", numbers(&|trade| trade.weight_before))
        .with("weight_after", numbers(&|trade| trade.weight_after))
        .with("estimated_cost", numbers(&|trade| trade.estimated_cost));
    if is_taxable {
        frame = frame
            .with("gain", numbers(&|trade| trade.realised.gain()))
            .with("tax", numbers(&|trade| trade.realised.tax));
    }
    let Some(value) = value else { return frame };
    frame = frame
        .with("shares", numbers(&|trade| trade.shares()))
        .with("shares_before", numbers(&|trade| trade.shares_before))
        .with("shares_after", numbers(&|trade| trade.shares_after))
        .with("price", numbers(&|trade| trade.price))
        .with("trade_value", numbers(&|trade| trade.change().abs() * value))
        .with("cost_value", numbers(&|trade| trade.estimated_cost * value));
    if is_taxable {
        frame = frame
            .with("gain_value", numbers(&|trade| trade.realised.gain() * value))
            .with("tax_value", numbers(&|trade| trade.realised.tax * value));
    }
    frame
}

/// The trades as they are stored.
pub(crate) fn trade_table(plan: &TradePlan) -> Frame {
    trade_columns(&plan.trades, plan.value, plan.ledger.is_some())
}

/// The portfolio after trading, in a form that `--holdings` reads back. The cash is in the column `cash_column`.
pub(crate) fn position_table(plan: &TradePlan, market: &Market, cash_column: &str) -> Frame {
    let held: Vec<usize> =
        (0..plan.weights.len()).filter(|&i| plan.weights[i] != 0.0 || plan.target[i] != 0.0).collect();
    let column = |values: &[f64]| Cells::numbers(held.iter().map(|&i| values[i]));
    let frame = Frame::default()
        .with("date", Cells::dates(held.iter().map(|_| market.date())))
        .with("asset", Cells::text(held.iter().map(|&i| &market.assets()[i])))
        .with("weight", column(&plan.weights));
    let Some((shares, cash)) = plan.shares.as_ref().zip(plan.cash) else { return frame };
    frame
        .with("target_weight", column(&plan.target))
        .with("shares", column(shares))
        .with(cash_column, Cells::numbers(held.iter().map(|_| cash)))
}

/// What is stored of a plan besides its tables.
pub(crate) fn summary(
    plan: &TradePlan,
    book: &Book,
    origin: serde_json::Value,
    mandate: &Mandate,
) -> serde_json::Value {
    serde_json::json!({
        "format_version": 1,
        "origin": origin,
        "mandate": mandate.to_json(),
        "estimated_cost": plan.trades.iter().fold(0.0, |sum, trade| sum + trade.estimated_cost),
        "value": plan.value,
        "cash_before": plan.value.map(|value| (value - plan.deposit) * book.cash()),
        "deposit": plan.deposit,
        "taxes": plan.ledger.as_ref().map(|_| plan.realised),
        "cash": plan.cash,
        "broken_by_rounding": plan.value.map(|_| &plan.broken_by_rounding),
        "notes": book.notes.iter().chain(&plan.notes).collect::<Vec<_>>(),
        "trades": trade_table(plan).to_json(),
        "portfolio": plan.explanation,
    })
}

/// The files of a trade list's folder. `lines` head its page.
pub(crate) fn files(
    plan: &TradePlan,
    book: &Book,
    market: &Market,
    held: &Frame,
    lines: &[String],
    summary: &serde_json::Value,
) -> Result<Contents> {
    let list = trade_table(plan);
    let sections: Vec<Section> = [trades(&list)].into_iter().chain(super::lots::section(plan)).collect();
    let of_any_fund = vec![
        ("weights.parquet".into(), held.to_parquet()?),
        ("weights.csv".into(), held.to_csv()?),
        ("trades.parquet".into(), list.to_parquet()?),
        ("trades.csv".into(), list.to_csv()?),
        ("reading.csv".into(), super::reading::frame(&book.rows).to_csv()?),
        ("report.html".into(), page("Rebalance", lines, &plan.explanation, &sections).into_bytes()),
        ("rebalance.json".into(), format!("{summary:#}\n").into_bytes()),
    ];
    Ok([super::lots::files(plan, book, market)?, of_any_fund].concat())
}

/// What the trades were sized on, which is the first thing to check before sending them.
pub(crate) fn fund_line(plan: &TradePlan, book: &Book) -> String {
    let worth = match plan.value.map(|value| value - plan.deposit).or(book.value) {
        Some(value) => worth_line(book, value),
        None => format!(
            "The fund's value is not given (--value), so trades are in weights; {} of it is cash.",
            percent(book.cash(), 2)
        ),
    };
    match plan.deposit {
        0.0 => worth,
        0.0.. => format!("{worth} A deposit of {} comes on top.", fixed(plan.deposit, 2)),
        _ => format!("{worth} A withdrawal of {} is raised from that.", fixed(-plan.deposit, 2)),
    }
}

/// The same of a book by itself.
pub(crate) fn book_line(book: &Book) -> String {
    let in_weights = || format!("The book is in weights, and {} of it is cash.", percent(book.cash(), 2));
    book.value.map_or_else(in_weights, |value| worth_line(book, value))
}

fn worth_line(book: &Book, value: f64) -> String {
    let cash = book.cash();
    format!(
        "The fund is worth {}, of which {} ({}) is cash.",
        fixed(value, 2),
        fixed(cash * value, 2),
        percent(cash, 2)
    )
}

/// The trades in sum, and what rounding did.
pub(crate) fn outcome_lines(plan: &TradePlan) -> Vec<String> {
    let cost = plan.trades.iter().fold(0.0, |sum, trade| sum + trade.estimated_cost);
    let (count, turnover) = (plan.trades.len(), percent(plan.turnover, 2));
    let mut lines = vec![format!("{count} trades, turnover {turnover}, estimated cost {}.", percent(cost, 4))];
    if let Some((value, cash)) = plan.value.zip(plan.cash) {
        let furthest =
            plan.weights.iter().zip(&plan.target).map(|(weight, target)| (weight - target).abs()).fold(0.0, f64::max);
        lines.push(format!(
            "Of {}, {} stays in cash ({}) after costs; the limits are checked on {}, where no weight is more than {} \
             from its target.",
            fixed(value, 2),
            fixed(cash, 2),
            percent(cash / value, 3),
            if plan.is_fully_invested { "the invested part" } else { "the whole fund" },
            percent(furthest, 3)
        ));
    }
    lines.extend(super::lots::tax_line(plan));
    if !plan.broken_by_rounding.is_empty() {
        let outcome =
            if plan.explanation.feasible { "was repaired" } else { "could not be repaired; trade smaller lots" };
        lines.push(format!("Rounding broke {}, which {outcome}.", plan.broken_by_rounding.join(", ")));
    }
    lines
}

pub(crate) fn verdict_line(explanation: &Explanation) -> String {
    let passed = || explanation.limits.iter().filter(|line| !line.holds);
    let mut broken: Vec<&str> = passed().filter(|line| line.price.is_none()).map(|line| line.key.as_str()).collect();
    broken.dedup();
    let soft: Vec<_> = passed().filter(|line| line.price.is_some()).collect();
    let exceeded = soft.chunk_by(|a, b| a.key == b.key).map(|lines| {
        let excess = fixed(lines.iter().map(|line| line.excess).sum(), 5);
        let cost = scientific(lines.iter().map(|line| line.cost).sum());
        format!(" Soft limit {} is exceeded by {excess}, at a cost to the objective of {cost}.", lines[0].key)
    });
    let hard = match (broken.is_empty(), soft.is_empty()) {
        (true, true) => "Every limit holds.".into(),
        (true, false) => "Every hard limit holds.".into(),
        (false, _) => format!("BREACH of {}.", broken.join(", ")),
    };
    [hard].into_iter().chain(exceeded).collect()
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
        let verdict = match line.price {
            _ if line.holds => String::new(),
            Some(_) => format!("soft, costs {}", scientific(line.cost)),
            None => "BREACH".into(),
        };
        vec![
            line.key.clone(),
            line.subject.clone().unwrap_or_default(),
            number(line.value),
            number(line.lower),
            number(line.upper),
            slack,
            verdict,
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
    let model = match &explanation.scripts_own[..] {
        [] => "the data's alpha".into(),
        parts => format!("the script's own {}", parts.join(" and ")),
    };
    let mut sections = vec![
        ("Limits".into(), TextTable::new(2, ["Limit", "Of", "Value", "Lower", "Upper", "Slack", ""]).with(limits)),
        (
            format!(
                "What the binding limits cost (with {model} the objective is {:.4e}; {optimum})",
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

pub(crate) fn page(title: &str, lines: &[String], explanation: &Explanation, trades: &[Section]) -> String {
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
    for (title, content) in trades.iter().chain(&sections(explanation)) {
        page.heading(title).add(table(content));
    }
    page.finish()
}
