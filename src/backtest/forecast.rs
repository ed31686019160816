//! The forecast of active risk against what followed.

use crate::numeric::stats::{deviation, mean};

/// A trailing window is a year, but at least so many periods, of which fewer tell nothing.
const FEWEST_PERIODS: usize = 12;

/// The periods that have a return and a forecast of some risk.
pub(crate) struct Forecasts {
    /// Their places among all periods.
    pub places: Vec<usize>,
    /// Annual.
    forecasts: Vec<f64>,
    /// Active returns before costs, times `√P`.
    outcomes: Vec<f64>,
    pub window: usize,
}

impl Forecasts {
    /// None for too few periods.
    pub fn new(tracking_errors: &[f64], gross: &[f64], benchmark: &[f64], periods_per_year: f64) -> Option<Self> {
        /// A portfolio with less forecast risk is the benchmark.
        const LEAST_RISK: f64 = 1e-6;

        let outcome = |place: usize| (gross[place] - benchmark[place]) * periods_per_year.sqrt();
        let places: Vec<usize> = (0..gross.len())
            .filter(|&place| outcome(place).is_finite() && tracking_errors[place] > LEAST_RISK)
            .collect();
        (places.len() >= FEWEST_PERIODS).then(|| Self {
            forecasts: places.iter().map(|&place| tracking_errors[place]).collect(),
            outcomes: places.iter().map(|&place| outcome(place)).collect(),
            window: (periods_per_year.round() as usize).clamp(FEWEST_PERIODS, places.len()),
            places,
        })
    }

    /// The standard deviation of outcome over forecast. Above 1 the model understates risk.
    pub fn bias(&self) -> f64 {
        deviation(&Vec::from_iter(
            self.outcomes.iter().zip(&self.forecasts).map(|(outcome, forecast)| outcome / forecast),
        ))
    }

    /// With true forecasts and normal returns, the bias lies this near to 1 about 19 times in 20: `√(2/T)`.
    pub fn margin(&self) -> f64 {
        (2.0 / self.places.len() as f64).sqrt()
    }

    /// The root mean square of the forecasts, and the realised risk, over the window that ends with each period. Both are NaN
    /// until it is full.
    pub fn trailing(&self) -> [Vec<f64>; 2] {
        let over_windows = |values: &[f64], figure: fn(&[f64]) -> f64| {
            std::iter::repeat_n(f64::NAN, self.window - 1).chain(values.windows(self.window).map(figure)).collect()
        };
        let root_mean_square = |values: &[f64]| mean(&Vec::from_iter(values.iter().map(|value| value * value))).sqrt();
        [over_windows(&self.forecasts, root_mean_square), over_windows(&self.outcomes, deviation)]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::random::Rng;

    #[test]
    fn a_model_that_forecasts_two_thirds_of_the_risk_has_a_bias_of_one_and_a_half() {
        let rng = &mut Rng::new(1);
        let forecasts: Vec<f64> = (0..5000).map(|period| if period < 2500 { 0.02 } else { 0.08 }).collect();
        let gross: Vec<f64> =
            forecasts.iter().map(|forecast| 0.01 + 1.5 * forecast / 50.0_f64.sqrt() * rng.normal()).collect();
        let found = Forecasts::new(&forecasts, &gross, &[0.01; 5000], 50.0).unwrap();
        assert!((found.bias() / 1.5 - 1.0).abs() < found.margin());
        let [forecast, realised] = found.trailing();
        assert!(
            forecast[48].is_nan()
                && (forecast[49] - 0.02).abs() < 1e-15
                && (mean(&realised[2600..]) - 0.12).abs() < 0.005
        );
    }
}
