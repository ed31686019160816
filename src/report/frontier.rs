//! An efficient frontier, as stored tables, in the terminal and as a page.

use std::collections::BTreeMap;

use super::html::{Page, table};
use super::plots::{Curve, Layer, MOST_CURVES, Scale, WHOLE_PAGE, per_cent_label, plot_of_size, stacked};
use super::run::SYNTHETIC;
use super::table::{TextTable, gap, percent};
use crate::error::Result;
use crate::model::market::{Column, Market};
use crate::optimize::FrontierPoint;
use crate::store::files::Contents;
use crate::store::frame::{Cells, Frame, with_page};

/// The assets that get a row in the table of holdings along the frontier.
const LISTED_ASSETS: usize = 30;
/// The points that get a column in it, which is as many as a printed page has room for.
const LISTED_POINTS: usize = 12;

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
        "Risk is {risk}, and returns are less the benchmark's, for the period that alpha forecasts. Net is less the objective's charges. The gap \
         is how much more net return is not ruled out at that risk. Convex is the net return without the limits on names, least \
         sizes, active share, large positions and the floor on risk, and without ticket costs."
    )
}

pub(crate) fn overview(points: &[FrontierPoint]) -> TextTable {
    // Four figures of the largest return, whatever alpha's scale.
    let largest = points.iter().map(|point| 100.0 * point.expected_return.abs()).fold(0.0, f64::max);
    let digits = (3.0 - largest.log10().floor()).clamp(0.0, 10.0) as usize;
    let row = |(number, point): (usize, &FrontierPoint)| {
        let returns = [point.expected_return, point.net_return, point.convex_return].map(|own| percent(own, digits));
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

/// The points' weights summed by each asset's label, from the largest over all points. Labels that are never held are left out.
fn layers(labels: &[String], points: &[FrontierPoint]) -> Vec<Layer> {
    let mut sums: BTreeMap<&str, Vec<[f64; 2]>> = BTreeMap::new();
    for (place, point) in points.iter().enumerate() {
        for (label, &weight) in labels.iter().zip(&point.weights).filter(|(_, weight)| **weight != 0.0) {
            let sizes = sums.entry(label).or_insert_with(|| vec![[0.0; 2]; points.len()]);
            sizes[place][usize::from(weight < 0.0)] += weight.abs();
        }
    }
    let size = |layer: &Layer| layer.sizes.iter().flatten().sum::<f64>();
    let mut layers: Vec<Layer> = sums.into_iter().map(|(name, sizes)| Layer { name: name.into(), sizes }).collect();
    layers.sort_by(|a, b| size(b).total_cmp(&size(a)));
    layers
}

/// The first `count` layers, and all others as one.
fn largest(mut layers: Vec<Layer>, count: usize) -> Vec<Layer> {
    if layers.len() > count {
        let rest = layers.split_off(count);
        let sum = |place: usize| [0, 1].map(|side| rest.iter().map(|layer| layer.sizes[place][side]).sum());
        layers.push(Layer { name: format!("{} more", rest.len()), sizes: (0..rest[0].sizes.len()).map(sum).collect() });
    }
    layers
}

/// A row for each of the largest holdings, and a column for each of some evenly spread points.
fn holdings(assets: &[String], points: &[FrontierPoint]) -> TextTable {
    let count = points.len().min(LISTED_POINTS);
    let places: Vec<usize> = (0..count).map(|k| k * (points.len() - 1) / (count - 1).max(1)).collect();
    let cell = |[long, short]: [f64; 2]| if long + short == 0.0 { String::new() } else { percent(long - short, 1) };
    let row = |layer: Layer| {
        let cells = places.iter().map(|&place| cell(layer.sizes[place]));
        [layer.name.clone()].into_iter().chain(cells).collect()
    };
    let header = ["At a risk of".into()].into_iter().chain(places.iter().map(|&place| percent(points[place].risk, 1)));
    TextTable::new(1, header).with(largest(layers(assets, points), LISTED_ASSETS).into_iter().map(row))
}

pub(crate) fn page(
    setting: &str,
    limit: Option<&str>,
    is_synthetic: bool,
    points: &[FrontierPoint],
    market: &Market,
) -> String {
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
    let scale = |title: &str, part: fn(&(f64, f64)) -> f64| {
        let values = || curves.iter().flat_map(|curve| &curve.points).map(part);
        Some(Scale::linear(title, values().reduce(f64::min)?, values().reduce(f64::max)?, per_cent_label))
    };
    let across = scale(limit.unwrap_or("tracking error"), |point| point.0);
    if let Some((across, up)) = across.zip(scale("net expected return", |point| point.1)) {
        let risks: Vec<f64> = points.iter().map(|point| point.risk).collect();
        let along = |title, labels: &[String]| {
            stacked(title, &across, &risks, &largest(layers(labels, points), MOST_CURVES), MOST_CURVES)
        };
        let sectors = market.columns.get("sector").map(Column::labels);
        let charts = [
            plot_of_size(WHOLE_PAGE, "Expected return against risk", &across, &up, &curves),
            along("The largest holdings along it", market.assets()),
            sectors.and_then(|sectors| along("Sectors along it", &sectors)),
        ];
        for chart in charts.into_iter().flatten() {
            page.add(chart);
        }
    }
    page.heading("The points").text(&legend(limit)).add(table(&overview(points)));
    page.heading("The holdings").add(table(&holdings(market.assets(), points)));
    page.finish()
}
