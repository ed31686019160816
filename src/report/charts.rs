//! Line, bar and box charts as inline SVG, drawn with Plotters.

use std::ops::Range;

use chrono::Datelike;
use plotters::coord::Shift;
use plotters::coord::combinators::BindKeyPoints;
use plotters::prelude::*;

use super::html::{Html, escape};
use super::table::{fixed, percent};
use crate::model::Date;
use crate::numeric::stats::quantile;

/// Half the page's, in pixels. A figure is scaled to the room that it gets, and its text with it.
pub(super) const WIDTH: u32 = 520;
const HEIGHT: u32 = 250;

/// Okabe and Ito's colours, which colour-blind readers can tell apart.
pub(super) const PALETTE: [RGBColor; 8] = [
    RGBColor(0, 114, 178),
    RGBColor(230, 159, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(86, 180, 233),
    RGBColor(213, 94, 0),
    RGBColor(70, 50, 130),
    RGBColor(140, 130, 20),
];
pub(super) const NEUTRAL: RGBColor = RGBColor(135, 143, 153);
pub(super) const ALARM: RGBColor = RGBColor(200, 30, 45);
pub(super) const CAUTION: RGBColor = RGBColor(235, 175, 40);
pub(super) const GRID: RGBColor = RGBColor(232, 235, 239);

type Drawn = Result<(), Box<dyn std::error::Error>>;

#[derive(Clone)]
pub(super) struct Series {
    pub name: String,
    pub colour: RGBColor,
    pub values: Vec<f64>,
    pub dashed: bool,
}

impl Series {
    pub fn new(name: &str, colour: RGBColor, values: Vec<f64>) -> Self {
        Self { name: name.into(), colour, values, dashed: false }
    }
}

/// The width of a line that is drawn under `above`, each given by its heights at the same places. It is wider for each
/// one that hides a good part of it, and so shows on both sides.
fn width_under(own: &[f64], above: &[&[f64]], span: f64) -> u32 {
    const HIDDEN_SHARE: f64 = 0.5;
    const WIDEST: u32 = 11;
    let is_hidden_by = |other: &&&[f64]| {
        let hidden = own.iter().zip(**other).filter(|(own, other)| (*own - *other).abs() < span / f64::from(HEIGHT));
        hidden.count() as f64 > HIDDEN_SHARE * own.iter().filter(|height| height.is_finite()).count() as f64
    };
    (2 + 3 * above.iter().filter(is_hidden_by).count() as u32).min(WIDEST)
}

pub(super) fn font() -> TextStyle<'static> {
    ("sans-serif", 15).into_font().color(&RGBColor(70, 80, 92))
}

/// A range with a margin around the finite values; none if there are none.
fn extent(values: impl Iterator<Item = f64>) -> Option<Range<f64>> {
    let (low, high) = values
        .filter(|x| x.abs() < 1e15)
        .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), x| (low.min(x), high.max(x)));
    let margin = (0.06 * (high - low)).max(1e-3 * high.abs()).max(2e-6);
    (low <= high).then_some(low - margin..high + margin)
}

/// Labels with just enough digits to tell the ticks of `range` apart.
fn tick_labels(range: &Range<f64>, in_per_cent: bool) -> impl Fn(&f64) -> String + use<> {
    let step = (range.end - range.start) / 7.0 * if in_per_cent { 100.0 } else { 1.0 };
    let digits = (-(2.0 * step).log10()).ceil().clamp(0.0, 6.0) as usize;
    move |&value| if in_per_cent { percent(value, digits) } else { fixed(value, digits) }
}

pub(super) fn figure(
    title: &str,
    legend: &[(&str, RGBAColor)],
    size: (u32, u32),
    draw: impl FnOnce(&DrawingArea<SVGBackend, Shift>) -> Drawn,
) -> Option<Html> {
    let mut svg = String::new();
    draw(&SVGBackend::with_string(&mut svg, size).into_drawing_area()).ok()?;
    let key = |(name, RGBAColor(r, g, b, a)): &(&str, RGBAColor)| {
        format!("<span><i style=\"background:rgba({r},{g},{b},{a})\"></i>{}</span>", escape(name))
    };
    let legend: String = legend.iter().filter(|(name, _)| !name.is_empty()).map(key).collect();
    let svg = svg
        .replace(" xmlns=\"http://www.w3.org/2000/svg\"", &format!(" role=\"img\" aria-label=\"{}\"", escape(title)));
    Some(Html(format!(
        "<figure><figcaption>{}</figcaption><div class=\"legend\">{legend}</div>{svg}</figure>\n",
        escape(title)
    )))
}

fn legend(series: &[Series]) -> Vec<(&str, RGBAColor)> {
    series
        .iter()
        .filter(|series| series.values.iter().any(|x| x.is_finite()))
        .map(|series| (series.name.as_str(), series.colour.to_rgba()))
        .collect()
}

/// Whole-number positions along the bottom of a line chart, with the ticks' labels.
#[derive(Clone)]
pub(super) struct Axis {
    places: Vec<i32>,
    ticks: Vec<(i32, String)>,
}

impl Axis {
    /// Ticks on years where there are enough, or else on some of the dates.
    pub fn of_dates(dates: &[Date]) -> Self {
        let years = dates.first().zip(dates.last()).map_or(0..0, |(first, last)| first.year() + 1..last.year() + 1);
        let ticks = match years.len() {
            0..3 => dates
                .iter()
                .step_by(dates.len().div_ceil(4).max(1))
                .map(|date| (date.to_epoch_days(), date.to_string()))
                .collect(),
            count => (years.step_by(count.div_ceil(9)))
                .filter_map(|year| Some((Date::from_ymd_opt(year, 1, 1)?.to_epoch_days(), year.to_string())))
                .collect(),
        };
        Self { places: dates.iter().map(|date| date.to_epoch_days()).collect(), ticks }
    }

    /// Evenly spaced labels.
    pub fn of_labels(labels: &[String]) -> Self {
        let places: Vec<i32> = (0..labels.len() as i32).map(|place| 100 * place).collect();
        Self {
            ticks: places
                .iter()
                .copied()
                .zip(labels.iter().cloned())
                .step_by(labels.len().div_ceil(10).max(1))
                .collect(),
            places,
        }
    }
}

/// Places to shade, with their name and colour.
pub(super) type Marks = (&'static str, RGBColor, Vec<usize>);

pub(super) fn lines(title: &str, axis: &Axis, series: &[Series], marks: &[Marks], in_per_cent: bool) -> Option<Html> {
    let range = extent(series.iter().flat_map(|series| series.values.iter().copied()))?;
    let (first, last) = (*axis.places.first()?, *axis.places.last()?);
    let reach = ((last - first) / (2 * axis.places.len() as i32)).max(1);
    let mut keys = legend(series);
    keys.extend(
        marks.iter().filter(|(.., places)| !places.is_empty()).map(|(name, colour, _)| (*name, colour.mix(0.3))),
    );
    figure(title, &keys, (WIDTH, HEIGHT), |area| {
        let across = (first - reach..last + reach).with_key_points(axis.ticks.iter().map(|tick| tick.0).collect());
        let mut chart = ChartBuilder::on(area)
            .margin(8)
            .margin_right(24)
            .x_label_area_size(24)
            .y_label_area_size(60)
            .build_cartesian_2d(across, range.clone())?;
        let name = |place: &i32| {
            axis.ticks.iter().find(|tick| tick.0 == *place).map(|tick| tick.1.clone()).unwrap_or_default()
        };
        let mut mesh = chart.configure_mesh();
        mesh.max_light_lines(0)
            .y_labels(7)
            .bold_line_style(GRID)
            .light_line_style(TRANSPARENT)
            .axis_style(NEUTRAL)
            .label_style(font());
        mesh.x_label_formatter(&name).y_label_formatter(&tick_labels(&range, in_per_cent)).draw()?;
        for (_, colour, places) in marks {
            let strip = |&i: &usize| [(axis.places[i] - reach, range.start), (axis.places[i] + reach, range.end)];
            chart.draw_series(places.iter().map(|i| Rectangle::new(strip(i), colour.mix(0.22).filled())))?;
        }
        let heights: Vec<&[f64]> = series.iter().map(|series| &series.values[..]).collect();
        for (place, series) in series.iter().enumerate().rev() {
            let width = width_under(&series.values, &heights[..place], range.end - range.start);
            let points: Vec<(i32, f64)> = axis.places.iter().copied().zip(series.values.iter().copied()).collect();
            for run in points.split(|point| !range.contains(&point.1)).filter(|run| !run.is_empty()) {
                match series.dashed {
                    true => {
                        chart.draw_series(DashedLineSeries::new(run.to_vec(), 5, 4, series.colour.stroke_width(1)))?
                    }
                    false => chart.draw_series(LineSeries::new(run.to_vec(), series.colour.stroke_width(width)))?,
                };
                if run.len() == 1 || (points.len() < 16 && !series.dashed) {
                    chart.draw_series(
                        run.iter().map(|&point| Circle::new(point, 2 + width / 2, series.colour.filled())),
                    )?;
                }
            }
        }
        Ok(())
    })
}

/// A chart with a row per label. `shapes` gives each row's rectangles as `(from, to, top, bottom, style)`, where a row
/// spans -50 to 50.
fn rows(
    title: &str,
    keys: &[(&str, RGBAColor)],
    labels: &[String],
    row_height: u32,
    range: Range<f64>,
    shapes: impl Fn(usize) -> Vec<(f64, f64, i32, i32, ShapeStyle)>,
) -> Option<Html> {
    let short = |label: &String| {
        if label.chars().count() > 30 {
            format!("{}…", label.chars().take(29).collect::<String>())
        } else {
            label.clone()
        }
    };
    let labels: Vec<String> = labels.iter().map(short).collect();
    let (count, widest) = (labels.len() as i32, labels.iter().map(|label| label.chars().count()).max()? as u32);
    figure(title, keys, (WIDTH, 44 + row_height * count as u32), |area| {
        let down = (50 - 100 * count..50).with_key_points((0..count).map(|row| -100 * row).collect());
        let mut builder = ChartBuilder::on(area);
        builder.margin(8).margin_right(24).x_label_area_size(24).y_label_area_size(20 + 7 * widest);
        let mut chart = builder.build_cartesian_2d(range.clone(), down)?;
        let name = |place: &i32| labels.get((-place / 100) as usize).cloned().unwrap_or_default();
        let mut mesh = chart.configure_mesh();
        mesh.disable_y_mesh()
            .max_light_lines(0)
            .x_labels(7)
            .y_labels(labels.len())
            .bold_line_style(GRID)
            .light_line_style(TRANSPARENT)
            .axis_style(NEUTRAL);
        mesh.label_style(font()).y_label_formatter(&name).x_label_formatter(&tick_labels(&range, true)).draw()?;
        for row in 0..count {
            let visible = shapes(row as usize).into_iter().filter(|shape| shape.0.is_finite() && shape.1.is_finite());
            chart.draw_series(visible.map(|(from, to, top, bottom, style)| {
                let (top, bottom) = (-100 * row - top, -100 * row - bottom);
                let outline = vec![(from, top), (to, top), (to, bottom), (from, bottom), (from, top)];
                if style.filled {
                    Polygon::new(outline, style).into_dyn()
                } else {
                    PathElement::new(outline, style).into_dyn()
                }
            }))?;
        }
        Ok(())
    })
}

/// A bar for each series in each labelled row, in per cent.
pub(super) fn bars(title: &str, labels: &[String], series: &[Series]) -> Option<Html> {
    let mut range = extent(series.iter().flat_map(|series| series.values.iter().copied()).chain([0.0]))?;
    if series.iter().flat_map(|series| &series.values).all(|value| value.is_nan() || *value >= 0.0) {
        range.start = 0.0;
    }
    let thickness = 76 / series.len().max(1) as i32;
    let bar = |row: usize, (k, series): (i32, &Series)| {
        (0.0, series.values[row], -38 + k * thickness, -38 + (k + 1) * thickness, series.colour.filled())
    };
    rows(title, &legend(series), labels, 10 + 8 * series.len() as u32, range, |row| {
        (0..).zip(series).map(|series| bar(row, series)).collect()
    })
}

/// For each series its quartiles, with whiskers to its extremes, in per cent; `limits` are drawn across.
pub(super) fn boxes(title: &str, series: &[Series], limits: &[f64]) -> Option<Html> {
    let range = extent(series.iter().flat_map(|series| &series.values).chain(limits).copied())?;
    let labels: Vec<String> = series.iter().map(|series| series.name.clone()).collect();
    let keys = [
        ("quartiles, with whiskers to the extremes", NEUTRAL.mix(0.4)),
        (if limits.is_empty() { "" } else { "limit" }, ALARM.to_rgba()),
    ];
    rows(title, &keys, &labels, if series.len() == 1 { 90 } else { 40 }, range, |row| {
        let [low, first, median, third, high] =
            [0.0, 0.25, 0.5, 0.75, 1.0].map(|level| quantile(&series[row].values, level));
        let (colour, line) = (series[row].colour, series[row].colour.stroke_width(2));
        let mut shapes: Vec<_> = limits.iter().map(|&limit| (limit, limit, -50, 50, ALARM.stroke_width(1))).collect();
        shapes.extend([
            (first, third, -25, 25, colour.mix(0.25).filled()),
            (first, third, -25, 25, line),
            (median, median, -25, 25, line),
        ]);
        shapes.extend([
            (low, first, 0, 0, line),
            (third, high, 0, 0, line),
            (low, low, -12, 12, line),
            (high, high, -12, 12, line),
        ]);
        shapes
    })
}
