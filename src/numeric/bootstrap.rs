//! A confidence interval for the difference between two strategies' mean returns.

use serde::Serialize;

use super::random::Rng;
use super::stats::{mean, quantile};

/// A narrower tail takes more resamples, up to this many times as many.
const RESAMPLES: usize = 2000;
const MOST_TIMES: usize = 10;
/// Sums in another order differ by less than this share of their largest term, which must not decide a comparison.
const ROUNDING: f64 = 1e-12;

/// With fewer periods than this a bootstrap interval is far too narrow.
const FEWEST_PERIODS: usize = 12;

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub(crate) struct Interval {
    pub mean: f64,
    pub low: f64,
    pub high: f64,
}

/// The interval of `mean(a) − mean(b)`, where each side has a series per seed over the same dates. It is as wide as it
/// takes for `comparisons` such intervals all to hold with a chance of 95%, by Bonferroni's bound.
///
/// Both sides get the same resampled dates, in circular blocks of `T^⅓` to keep short runs of luck together.
/// Each side's seeds are resampled too.
pub(crate) fn paired_interval(a: &[Vec<f64>], b: &[Vec<f64>], comparisons: usize) -> Option<Interval> {
    let periods = a.first()?.len();
    if periods < FEWEST_PERIODS
        || a.iter().chain(b).any(|series| series.len() != periods || series.iter().any(|r| !r.is_finite()))
    {
        return None;
    }
    let (block, mut rng) = ((periods as f64).cbrt().round() as usize, Rng::new(1));
    let resample = |_| {
        let starts: Vec<usize> = (0..periods.div_ceil(block)).map(|_| rng.below(periods)).collect();
        let dates: Vec<usize> = starts
            .iter()
            .flat_map(|start| (0..block).map(move |step| (start + step) % periods))
            .take(periods)
            .collect();
        let mut side = |seeds: &[Vec<f64>]| {
            let drawn = seeds.iter().map(|_| &seeds[rng.below(seeds.len())]);
            drawn.map(|series| dates.iter().map(|&t| series[t]).sum::<f64>()).sum::<f64>()
                / (periods * seeds.len()) as f64
        };
        side(a) - side(b)
    };
    let draws: Vec<f64> = (0..RESAMPLES * comparisons.min(MOST_TIMES)).map(resample).collect();
    let tail = 0.025 / comparisons as f64;
    // Resampled blocks understate the variance by about block/T, and the variance is itself an estimate from
    // T/block blocks. This is the first-order correction for both.
    let (centre, stretch) = (mean(&a.concat()) - mean(&b.concat()), 1.0 + 1.5 * block as f64 / periods as f64);
    let largest = a.iter().chain(b).flatten().fold(0.0, |largest: f64, r| largest.max(r.abs()));
    let beyond_rounding = |difference: f64| if difference.abs() > ROUNDING * largest { difference } else { 0.0 };
    let end = |level| beyond_rounding(centre + stretch * (quantile(&draws, level) - centre));
    Some(Interval { mean: beyond_rounding(centre), low: end(tail), high: end(1.0 - tail) })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_strategy_is_not_ahead_of_itself_whatever_its_number_of_seeds() {
        let mut rng = Rng::new(3);
        for seeds in 2..20 {
            let series: Vec<f64> = (0..27).map(|_| rng.normal()).collect();
            let interval = paired_interval(std::slice::from_ref(&series), &vec![series.clone(); seeds], 1).unwrap();
            assert_eq!([interval.low, interval.mean, interval.high], [0.0; 3]);
        }
    }

    #[test]
    fn the_interval_covers_the_true_difference_about_nineteen_times_in_twenty() {
        let mut rng = Rng::new(9);
        let mut covers = || {
            let market: Vec<f64> = (0..60).map(|_| 5.0 * rng.normal()).collect();
            let [a, b] = [0.3, 0.0].map(|edge| vec![market.iter().map(|r| r + edge + rng.normal()).collect()]);
            let interval = paired_interval(&a, &b, 1).unwrap();
            assert!(interval.high - interval.low < 1.3, "pairing removes the market's noise");
            (interval.low..interval.high).contains(&0.3)
        };
        let hits = (0..400).filter(|_| covers()).count();
        assert!((368..=392).contains(&hits), "{hits} of 400");
    }
}
