//! Curves of one number against another, on linear or logarithmic axes.

use plotters::coord::Shift;
use plotters::coord::combinators::{BindKeyPoints, WithKeyPoints};
use plotters::coord::types::RangedCoordi32;
use plotters::prelude::*;

use super::charts::{GRID, NEUTRAL, PALETTE, WIDTH, figure, font};
use super::html::Html;

/// Two of these stand side by side.
const HALF_PAGE: (u32, u32) = (WIDTH, 300);
pub(super) const WHOLE_PAGE: (u32, u32) = (2 * WIDTH, 440);
/// Positions along an axis are whole numbers up to this.
const PLACES: i32 = 10_000;
/// After the palette's colours come these, which are further from each other than from those.
const MORE_COLOURS: [RGBColor; 6] = [
    RGBColor(30, 30, 30),
    RGBColor(200, 30, 45),
    RGBColor(150, 150, 150),
    RGBColor(120, 210, 90),
    RGBColor(130, 80, 40),
    RGBColor(170, 60, 230),
];
pub(super) const MOST_CURVES: usize = PALETTE.len() + MORE_COLOURS.len();

/// An axis. Values beyond its ends are drawn at them.
pub(super) struct Scale {
    title: String,
    ticks: Vec<f64>,
    is_logarithmic: bool,
    label: fn(f64) -> String,
}

impl Scale {
    /// Whole powers of ten around `low` and `high`, which are above 0.
    pub fn logarithmic(title: &str, low: f64, high: f64, label: fn(f64) -> String) -> Self {
        let first = low.log10().floor().clamp(-12.0, 12.0) as i32;
        let last = (high.log10().ceil().clamp(-12.0, 12.0) as i32).max(first + 1);
        let ticks = (first..=last).map(|power| 10_f64.powi(power)).collect();
        Self { title: title.into(), ticks, is_logarithmic: true, label }
    }

    /// About five round steps around `low` and `high`, which are finite.
    pub fn linear(title: &str, low: f64, high: f64, label: fn(f64) -> String) -> Self {
        let least_step = ((high - low) / 6.0).max(1e-4 * high.abs()).max(1e-12);
        let power = 10_f64.powf(least_step.log10().floor());
        let step = [1.0, 2.0, 5.0].map(|times| times * power).into_iter().find(|&step| step >= least_step);
        let step = step.unwrap_or(10.0 * power);
        let first = (low / step).floor() as i64;
        let ticks = (first..=((high / step).ceil() as i64).max(first + 1)).map(|k| k as f64 * step).collect();
        Self { title: title.into(), ticks, is_logarithmic: false, label }
    }

    pub fn ends(&self) -> (f64, f64) {
        (self.ticks[0], self.ticks[self.ticks.len() - 1])
    }

    fn place(&self, value: f64) -> i32 {
        let ((low, high), measure) = (self.ends(), |x: f64| if self.is_logarithmic { x.ln() } else { x });
        let share = (measure(value.clamp(low, high)) - measure(low)) / (measure(high) - measure(low));
        (share * f64::from(PLACES)).round() as i32
    }

    fn name(&self, place: i32) -> String {
        self.ticks.iter().find(|&&tick| self.place(tick) == place).map(|&tick| (self.label)(tick)).unwrap_or_default()
    }
}

pub(super) struct Curve {
    pub name: String,
    /// From left to right.
    pub points: Vec<(f64, f64)>,
    pub has_markers: bool,
}

impl Curve {
    /// A line that keeps each height until the next point, and the last until `end`.
    pub fn steps(name: &str, corners: &[(f64, f64)], end: f64) -> Self {
        let nexts = corners.iter().skip(1).map(|corner| corner.0).chain([end]);
        let points = corners.iter().zip(nexts).flat_map(|(&(x, y), next)| [(x, y), (next.max(x), y)]).collect();
        Self { name: name.into(), points, has_markers: false }
    }

    /// The share of `values` at or under each point of the axis.
    pub fn shares(name: &str, mut values: Vec<f64>, axis: &Scale) -> Self {
        let ((start, end), count) = (axis.ends(), values.len() as f64);
        values.retain(|&value| value <= end);
        values.sort_by(f64::total_cmp);
        let at_the_start = values.partition_point(|&value| value <= start);
        let rises = values.iter().enumerate().skip(at_the_start).map(|(k, &value)| (value, (k + 1) as f64 / count));
        Self::steps(name, &Vec::from_iter([(start, at_the_start as f64 / count)].into_iter().chain(rises)), end)
    }
}

/// A line's height at `x`, if it is there.
fn height(line: &[(i32, i32)], x: i32) -> Option<i32> {
    let pair = line.windows(2).find(|pair| pair[0].0 <= x && x < pair[1].0)?;
    Some(pair[0].1 + (x - pair[0].0) * (pair[1].1 - pair[0].1) / (pair[1].0 - pair[0].0))
}

/// Where lines run together they take turns on top, so that the stretch is striped in their colours. Gives the number
/// of each stripe's line, and its ends.
fn stripes(lines: &[Vec<(i32, i32)>]) -> Vec<(usize, [(i32, i32); 2])> {
    /// About eight pixels long, and one apart.
    const LENGTH: i32 = 200;
    const TOGETHER: i32 = 45;
    let mut stripes = Vec::new();
    for (turn, left) in (0..PLACES).step_by(LENGTH as usize).enumerate() {
        let stretch = |line: &Vec<(i32, i32)>| {
            let [from, middle, to] = [left, left + LENGTH / 2, left + LENGTH - 1].map(|x| height(line, x));
            let is_straight = (from? + to? - 2 * middle?).abs() <= TOGETHER / 4;
            is_straight.then_some([(left, from?), (left + LENGTH, to?)])
        };
        let stretches: Vec<_> = lines.iter().enumerate().filter_map(|(k, line)| Some((k, stretch(line)?))).collect();
        for &(own, ends) in &stretches {
            let is_beside = |other: &[(i32, i32); 2]| (0..2).all(|end| (other[end].1 - ends[end].1).abs() <= TOGETHER);
            let bundle: Vec<usize> = stretches.iter().filter(|(_, other)| is_beside(other)).map(|&(k, _)| k).collect();
            if bundle.len() > 1 && bundle[turn % bundle.len()] == own {
                stripes.push((own, ends));
            }
        }
    }
    stripes
}

type Axes<'a, 'b> =
    ChartContext<'a, SVGBackend<'b>, Cartesian2d<WithKeyPoints<RangedCoordi32>, WithKeyPoints<RangedCoordi32>>>;

/// The axes and their grid, on which a point is given by its places.
fn axes<'a, 'b>(
    area: &'a DrawingArea<SVGBackend<'b>, Shift>,
    across: &Scale,
    up: &Scale,
) -> Result<Axes<'a, 'b>, Box<dyn std::error::Error>> {
    /// Room for a line along an edge.
    const MARGIN: i32 = PLACES / 40;
    let axis = |scale: &Scale| {
        (-MARGIN..PLACES + MARGIN).with_key_points(scale.ticks.iter().map(|&tick| scale.place(tick)).collect())
    };
    let mut builder = ChartBuilder::on(area);
    builder.margin(8).margin_right(24).x_label_area_size(42).y_label_area_size(76);
    let mut chart = builder.build_cartesian_2d(axis(across), axis(up))?;
    let mut mesh = chart.configure_mesh();
    mesh.max_light_lines(0).bold_line_style(GRID).light_line_style(TRANSPARENT).axis_style(NEUTRAL);
    mesh.label_style(font()).axis_desc_style(font()).x_desc(&across.title).y_desc(&up.title);
    mesh.x_label_formatter(&|&place| across.name(place)).y_label_formatter(&|&place| up.name(place)).draw()?;
    Ok(chart)
}

fn colours() -> impl Iterator<Item = RGBColor> {
    PALETTE.into_iter().chain(MORE_COLOURS)
}

pub(super) fn plot(title: &str, across: &Scale, up: &Scale, curves: &[Curve]) -> Option<Html> {
    plot_of_size(HALF_PAGE, title, across, up, curves)
}

pub(super) fn plot_of_size(
    size: (u32, u32),
    title: &str,
    across: &Scale,
    up: &Scale,
    curves: &[Curve],
) -> Option<Html> {
    let keys: Vec<_> =
        curves.iter().zip(colours()).map(|(curve, colour)| (curve.name.as_str(), colour.to_rgba())).collect();
    let placed = |curve: &Curve| curve.points.iter().map(|&(x, y)| (across.place(x), up.place(y))).collect::<Vec<_>>();
    let lines: Vec<Vec<(i32, i32)>> = curves.iter().map(placed).collect();
    let colours: Vec<RGBColor> = colours().take(curves.len()).collect();
    figure(title, &keys, size, |area| {
        let mut chart = axes(area, across, up)?;
        for (place, colour) in colours.iter().enumerate().rev() {
            let mut line = lines[place].clone();
            line.dedup();
            chart.draw_series(LineSeries::new(line, colour.stroke_width(2)))?;
            let marked = lines[place].iter().filter(|_| curves[place].has_markers);
            chart.draw_series(marked.map(|&point| Circle::new(point, 3, colour.filled())))?;
        }
        let stripe = |(place, ends): (usize, [(i32, i32); 2])| PathElement::new(ends, colours[place].stroke_width(3));
        chart.draw_series(stripes(&lines[..colours.len()]).into_iter().map(stripe))?;
        Ok(())
    })
}

/// A band of a stacked chart: what it holds long and what short at each place, both as sizes.
pub(super) struct Layer {
    pub name: String,
    pub sizes: Vec<[f64; 2]>,
}

/// Weights stacked at each of `places`, the longs above zero and the shorts below. Layers beyond the colours are pale.
pub(super) fn stacked(title: &str, across: &Scale, places: &[f64], layers: &[Layer], coloured: usize) -> Option<Html> {
    const PALE: RGBColor = RGBColor(215, 220, 226);
    const SIGNS: [f64; 2] = [1.0, -1.0];
    let total = |side: usize, place: usize| layers.iter().map(|layer| layer.sizes[place][side]).sum::<f64>();
    // Rounding must not add a tick above a full investment.
    let reach = |side| (0..places.len()).map(|place| total(side, place) - 1e-6).fold(0.0, f64::max);
    let up = Scale::linear("weight", -reach(1), reach(0), per_cent_label);
    let colours = || colours().take(coloured).chain(std::iter::repeat(PALE));
    let keys: Vec<_> =
        layers.iter().zip(colours()).map(|(layer, colour)| (layer.name.as_str(), colour.to_rgba())).collect();
    figure(title, &keys, (WHOLE_PAGE.0, HALF_PAGE.1), |area| {
        let mut chart = axes(area, across, &up)?;
        let edge = |heights: &[f64]| {
            places.iter().zip(heights).map(|(&x, &y)| (across.place(x), up.place(y))).collect::<Vec<_>>()
        };
        for (side, sign) in SIGNS.into_iter().enumerate() {
            let mut heights = vec![0.0; places.len()];
            for (layer, colour) in layers.iter().zip(colours()) {
                let mut outline = edge(&heights);
                heights.iter_mut().zip(&layer.sizes).for_each(|(height, sizes)| *height += sign * sizes[side]);
                outline.extend(edge(&heights).into_iter().rev());
                chart.draw_series([Polygon::new(outline, colour.filled())])?;
            }
        }
        Ok(())
    })
}

/// A share in per cent, with the digits that it has.
pub(super) fn per_cent_label(share: f64) -> String {
    format!("{}%", crate::model::mandate::readable(100.0 * share))
}
