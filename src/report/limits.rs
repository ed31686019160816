//! Each limit over time against its band.

use std::collections::BTreeMap;

use super::charts::{ALARM, Axis, CAUTION, Marks, PALETTE, Series, lines};
use super::html::Html;
use crate::model::TOLERANCE;
use crate::store::results::Results;

/// Keys that share a chart, with its title.
const PAIRS: [(&str, &str); 3] =
    [("_names", "Names"), ("_invested", "Invested"), ("_tracking_error", "Tracking error (ex ante)")];

/// On each date: the value nearest its lower bound, that bound, and the same for the upper bound.
struct Track {
    lowest: Vec<(f64, f64)>,
    highest: Vec<(f64, f64)>,
    broken: Vec<usize>,
}

pub(super) fn charts(results: &Results) -> Vec<Html> {
    let (dates, limits) = (results.periods.dates(), &results.limits);
    let [value, lower, upper, slack, price] =
        ["value", "lower", "upper", "slack", "price"].map(|column| limits.numbers(column));
    let (mut order, mut tracks) = (Vec::new(), BTreeMap::new());
    for (row, (date, key)) in limits.dates().iter().zip(limits.text("limit")).enumerate() {
        let Ok(day) = dates.binary_search(date) else { continue };
        // It reads another asset's weight on each date, which makes no line.
        if key == crate::model::tax::rules::WASH && results.taxes.rows() > 0 {
            continue;
        }
        let title = PAIRS.iter().find(|(end, _)| key.get(3..) == Some(end)).map_or(key, |(_, title)| title.to_string());
        let track = tracks.entry(title.clone()).or_insert_with(|| {
            order.push(title);
            let unknown = vec![(f64::NAN, f64::NAN); dates.len()];
            Track { lowest: unknown.clone(), highest: unknown, broken: Vec::new() }
        });
        for (side, bound, sign) in
            [(&mut track.lowest[day], lower[row], 1.0), (&mut track.highest[day], upper[row], -1.0)]
        {
            if !bound.is_nan() && (side.0.is_nan() || sign * (value[row] - bound) < sign * (side.0 - side.1)) {
                *side = (value[row], bound);
            }
        }
        if slack[row] < -TOLERANCE && price[row].is_nan() && track.broken.last() != Some(&day) {
            track.broken.push(day);
        }
    }
    let held: Vec<usize> = results
        .periods
        .text("status")
        .iter()
        .enumerate()
        .filter(|(_, status)| *status == "held")
        .map(|(day, _)| day)
        .collect();
    let chart = |title: &String| {
        let Track { lowest, highest, broken } = &tracks[title];
        if ["budget", "long_only"].contains(&title.as_str()) && broken.is_empty() {
            return None;
        }
        let split = |side: &[(f64, f64)]| -> (Vec<f64>, Vec<f64>) { side.iter().copied().unzip() };
        let ((mut low, mut floor), (mut high, cap)) = (split(lowest), split(highest));
        let grouped = low.iter().zip(&high).any(|(low, high)| (low - high).abs() > 0.0);
        // Only the largest distance of any one asset is stored, so its sign would jump about.
        if title == "max_active_weight" {
            (low, high, floor) = (Vec::new(), high.iter().map(|x| x.abs()).collect(), Vec::new());
        }
        let bound = |name, values| Series { dashed: true, ..Series::new(name, ALARM, values) };
        let named_floor = if cap.iter().any(|x| x.is_finite()) { "" } else { "limit" };
        let names = if grouped { ["highest group", "lowest group"] } else { ["", ""] };
        let largest = high.iter().chain(&low).fold(0.0, |largest: f64, x| largest.max(x.abs()));
        let series = [
            Series::new(names[0], PALETTE[0], high),
            Series::new(names[1], PALETTE[if grouped { 2 } else { 0 }], low),
            bound("limit", cap),
            bound(named_floor, floor),
        ];
        let marks: [Marks; 2] = [("violated", ALARM, broken.clone()), ("held", CAUTION, held.clone())];
        let is_share = largest <= 2.0 && !["beta_band", "Names", "max_trades"].contains(&title.as_str());
        let own = &results.summary["mandate"]["limits"][title];
        lines(
            title,
            &Axis::of_dates(&dates),
            &series,
            &marks,
            is_share && ["column", "factor", "count", "of"].iter().all(|key| own[key].is_null()),
        )
    };
    order.iter().filter_map(chart).collect()
}
