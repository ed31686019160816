//! Where a run's active return came from, and whether its risk was what the model forecast.

use std::collections::BTreeMap;

use super::charts::{Axis, NEUTRAL, PALETTE, Series, bars, lines};
use super::html::{Page, table};
use super::table::{TextTable, fixed, percent};
use crate::backtest::factors::{COSTS, SPECIFIC};
use crate::model::Date;
use crate::store::results::Results;

/// Of more factors, the smallest are shown as one.
const MOST_FACTORS: usize = 20;

/// One part of the return, over all dates.
#[derive(Default)]
struct Part {
    name: String,
    /// NaN where it is no single factor.
    mean_exposure: f64,
    contribution: f64,
}

/// The factors by size, and then the other parts.
fn parts(results: &Results, dates: usize) -> Vec<Part> {
    let rows = &results.attribution;
    let mut sums: BTreeMap<(bool, String), Part> = BTreeMap::new();
    for ((name, exposure), contribution) in
        rows.text("factor").into_iter().zip(rows.numbers("exposure")).zip(rows.numbers("contribution"))
    {
        let part = sums.entry((exposure.is_nan(), name.clone())).or_insert(Part { name, ..Part::default() });
        part.mean_exposure += exposure / dates as f64;
        part.contribution += contribution;
    }
    let (others, mut factors): (Vec<Part>, Vec<Part>) =
        sums.into_values().partition(|part| part.mean_exposure.is_nan());
    factors.sort_by(|a, b| b.contribution.abs().total_cmp(&a.contribution.abs()));
    if factors.len() > MOST_FACTORS {
        let rest = factors.split_off(MOST_FACTORS - 1);
        let contribution = rest.iter().map(|part| part.contribution).sum();
        factors.push(Part { name: format!("({} other factors)", rest.len()), mean_exposure: f64::NAN, contribution });
    }
    factors.into_iter().chain(others.into_iter().rev()).collect()
}

/// The running sums of all factors together, of the specific part and of the costs, on each of `dates`.
fn running_sums(results: &Results, dates: &[Date]) -> [Vec<f64>; 3] {
    let rows = &results.attribution;
    let names = rows.text("factor");
    let exposures = rows.numbers("exposure");
    let mut sums = [(); 3].map(|()| vec![0.0; dates.len()]);
    for (row, (date, contribution)) in rows.dates().iter().zip(rows.numbers("contribution")).enumerate() {
        let kinds = [!exposures[row].is_nan(), names[row] == SPECIFIC, names[row] == COSTS];
        if let (Some(kind), Ok(day)) = (kinds.iter().position(|&is_it| is_it), dates.binary_search(date)) {
            sums[kind][day] += contribution;
        }
    }
    for sum in &mut sums {
        (1..sum.len()).for_each(|day| sum[day] += sum[day - 1]);
    }
    sums
}

pub(super) fn add_attribution(page: &mut Page, results: &Results) {
    let mut dates = results.attribution.dates();
    dates.dedup();
    if dates.is_empty() {
        return;
    }
    let parts = parts(results, dates.len());
    let total = Part {
        name: "Total".into(),
        mean_exposure: f64::NAN,
        contribution: parts.iter().map(|part| part.contribution).sum(),
    };
    let row = |part: &Part| {
        let exposure = if part.mean_exposure.is_nan() { String::new() } else { fixed(part.mean_exposure, 3) };
        vec![part.name.clone(), exposure, percent(part.contribution, 2)]
    };
    let overview =
        TextTable::new(1, ["Part", "Mean active exposure", "Return"]).with(parts.iter().chain([&total]).map(row));
    let labels: Vec<String> = parts.iter().map(|part| part.name.clone()).collect();
    let by_part = bars(
        "Active return by part",
        &labels,
        &[Series::new("", PALETTE[0], parts.iter().map(|part| part.contribution).collect())],
    );
    let named = ["factors", "specific", "costs"].into_iter().zip(PALETTE).zip(running_sums(results, &dates));
    let series: Vec<Series> = named.map(|((name, colour), sums)| Series::new(name, colour, sums)).collect();
    let over_time = lines("Summed over time", &Axis::of_dates(&dates), &series, &[], true);

    page.heading("Active return by factor").text(&format!(
        "Summed without compounding over the {} periods with a factor model, so the total is their sum of net minus benchmark \
         returns. A factor's return is that of a regression on the model's exposures.",
        dates.len()
    ));
    page.grid([table(&overview)].into_iter().chain(by_part).chain(over_time));
}

pub(super) fn add_forecast(page: &mut Page, results: &Results) {
    let Some(forecasts) = results.forecasts() else { return };
    let bias = forecasts.bias();
    let margin = forecasts.margin();
    let words = format!(
        "Realised active risk was {bias:.2} times the forecast, over {} periods. True forecasts would give {:.2} to {:.2} about 19 \
         times in 20.",
        forecasts.places.len(),
        1.0 - margin,
        1.0 + margin
    );
    page.heading("Forecast and realised risk");
    match bias > 1.0 + margin {
        true => page.alert(&format!("The model understates this strategy's risk. {words}")),
        false => page.text(&words),
    };
    let all_dates = results.periods.dates();
    let dates: Vec<Date> = forecasts.places.iter().map(|&place| all_dates[place]).collect();
    let [forecast, realised] = forecasts.trailing();
    let ratios = realised.iter().zip(&forecast).map(|(realised, forecast)| realised / forecast).collect();
    let axis = Axis::of_dates(&dates);
    let title = format!("Tracking error over the last {} periods", forecasts.window);
    let both = [Series::new("realised", PALETTE[0], realised), Series::new("forecast", PALETTE[1], forecast)];
    let ratio = [
        Series::new("", PALETTE[0], ratios),
        Series { dashed: true, ..Series::new("", NEUTRAL, vec![1.0; dates.len()]) },
    ];
    page.grid(
        [lines(&title, &axis, &both, &[], true), lines("Realised over forecast", &axis, &ratio, &[], false)]
            .into_iter()
            .flatten(),
    );
}
