//! An efficient frontier, as stored tables, in the terminal and as a page.

use super::html::{Page, table};
use super::plots::{Curve, Scale, per_cent_label, plot};
use super::run::SYNTHETIC;
use super::table::{TextTable, gap, percent};
use crate::error::Result;
use crate::model::mandate::readable;
use crate::model::market::Market;
use crate::optimize::FrontierPoint;
use crate::store::files::Contents;
use crate::store::frame::{Cells, Frame, with_page};

fn names(point: &FrontierPoint) -> usize {
    point.weights.iter().filter(|&&weight| weight != 0.0).count()
}

/// A row for each point.
pub(crate) fn rows(points: &[FrontierPoint]) -> Frame {
    let numbers = |figure: fn(&FrontierPoint) -> f64| Cells::numbers(points.iter().map(figure));
    Frame::default()
        .with("point", Cells::Counts((1..=points.len() as i64).map(Some).collect()))
        .with("risk_cap", numbers(|point| point.risk_cap))
        .with("risk", numbers(|point| point.risk))
        .with("tracking_error", numbers(|point| point.tracking_error))
        .with("expected_return", numbers(|point| point.expected_return))
        .with("net_return", numbers(|point| point.net_return))
        .with("gap", numbers(|point| point.gap))
        .with("convex_return", numbers(|point| point.convex_return))
        .with("names", Cells::Counts(points.iter().map(|point| Some(names(point) as i64)).collect()))
}

/// A row for each position of each point.
pub(crate) fn weights(points: &[FrontierPoint], market: &Market) -> Frame {
    let held = |(number, point): (i64, &FrontierPoint)| {
        let positions = market.assets().iter().zip(point.weights.clone()).filter(|(_, weight)| *weight != 0.0);
        positions.map(|(asset, weight)| (number, asset.clone(), weight)).collect::<Vec<_>>()
    };
    let positions: Vec<_> = (1..).zip(points).flat_map(held).collect();
    Frame::default()
        .with("point", Cells::Counts(positions.iter().map(|position| Some(position.0)).collect()))
        .with("asset", Cells::text(positions.iter().map(|position| &position.1)))
        .with("weight", Cells::numbers(positions.iter().map(|position| position.2)))
}

/// `limit` is the one whose risk the frontier runs along, if any.
pub(crate) fn legend(limit: Option<&str>) -> String {
    let risk = limit.map_or("the tracking error".into(), |name| format!("that of the limit `{name}`"));
    format!(
        "Risk is {risk}, and returns are over the benchmark's, in alpha's own unit. Net is less the objective's charges. The gap \
         is how much more net return is not ruled out at that risk. Convex is the net return without the limits on names, least \
         sizes, active share, large positions and the floor on risk, and without tickets."
    )
}

pub(crate) fn overview(points: &[FrontierPoint]) -> TextTable {
    let row = |(number, point): (usize, &FrontierPoint)| {
        let returns =
            [point.expected_return, point.net_return, point.convex_return].map(|figure| format!("{figure:.4e}"));
        let start = [number.to_string(), percent(point.risk, 3)];
        start.into_iter().chain(returns).chain([names(point).to_string(), gap(point.gap)]).collect()
    };
    TextTable::new(0, ["Point", "Risk", "Expected return", "Net", "Convex", "Names", "Gap"])
        .with((1..).zip(points).map(row))
}

/// The files of a frontier's folder, with `frontier.parquet` last.
pub(crate) fn files(page: String, points: &[FrontierPoint], market: &Market, csv: bool) -> Result<Contents> {
    with_page(page, [("weights", weights(points, market)), ("frontier", rows(points))], csv)
}

pub(crate) fn page(setting: &str, limit: Option<&str>, is_synthetic: bool, points: &[FrontierPoint]) -> String {
    let mut page = Page::new("Frontier");
    page.text(setting);
    if is_synthetic {
        page.alert(SYNTHETIC);
    }
    let own = points.iter().map(|point| (point.risk, point.net_return)).collect();
    let convex = points.iter().map(|point| (point.risk_cap, point.convex_return)).filter(|point| point.1.is_finite());
    let curves = [
        Curve { name: "whole mandate".into(), points: own, has_markers: true },
        Curve { name: "convex limits only".into(), points: convex.collect(), has_markers: false },
    ];
    let scale = |title: &str, part: fn(&(f64, f64)) -> f64, label| {
        let values = || curves.iter().flat_map(|curve| &curve.points).map(part);
        Some(Scale::linear(title, values().reduce(f64::min)?, values().reduce(f64::max)?, label))
    };
    let axes = scale(limit.unwrap_or("risk"), |point| point.0, per_cent_label).zip(scale(
        "net expected return",
        |point| point.1,
        readable,
    ));
    page.grid(axes.and_then(|(across, up)| plot("Expected return against risk", &across, &up, &curves)));
    page.heading("The points").text(&legend(limit)).add(table(&overview(points)));
    page.finish()
}
