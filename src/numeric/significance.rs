//! Wilcoxon's signed-rank test, and Holm's correction for making several tests.

use super::stats::{ascending, ranks};

/// Beyond this many pairs the exact distribution is slow to count, and the normal one is as good.
const MOST_EXACT: usize = 300;

/// The chance of differences this far above 0, or further, if each were as likely to have the other sign.
///
/// The statistic is the sum of the ranks of the positive differences among all that are not 0. Its distribution is counted
/// exactly, ties included, on doubled ranks, which are whole numbers.
pub(crate) fn chance_of_being_above(differences: &[f64]) -> f64 {
    let signed: Vec<f64> = differences.iter().copied().filter(|&difference| difference != 0.0).collect();
    let ranks = ranks(&signed.iter().map(|difference| difference.abs()).collect::<Vec<_>>());
    let observed: f64 =
        ranks.iter().zip(&signed).filter(|(_, difference)| **difference > 0.0).map(|(rank, _)| rank).sum();
    if signed.len() > MOST_EXACT {
        let deviation = (ranks.iter().map(|rank| rank * rank).sum::<f64>() / 4.0).sqrt();
        return normal_tail((observed - ranks.iter().sum::<f64>() / 2.0) / deviation);
    }
    let mut chances = vec![1.0];
    for step in ranks.iter().map(|rank| (2.0 * rank) as usize) {
        chances.resize(chances.len() + step, 0.0);
        for sum in (0..chances.len()).rev() {
            chances[sum] = 0.5 * (chances[sum] + sum.checked_sub(step).map_or(0.0, |rest| chances[rest]));
        }
    }
    chances[(2.0 * observed) as usize..].iter().sum::<f64>().min(1.0)
}

/// `P(Z > z)`, by Simpson's rule over the next ten deviations.
fn normal_tail(z: f64) -> f64 {
    const STEPS: usize = 1000;
    if z < 0.0 {
        return 1.0 - normal_tail(-z);
    }
    let width = 10.0 / STEPS as f64;
    let density = |x: f64| (-0.5 * x * x).exp() / std::f64::consts::TAU.sqrt();
    let strip = |left: f64| density(left) + 4.0 * density(left + width / 2.0) + density(left + width);
    (0..STEPS).map(|step| strip(z + step as f64 * width)).sum::<f64>() * width / 6.0
}

/// The two-sided p-value, and whether the differences lean above 0.
pub(crate) fn signed_rank_test(differences: &[f64]) -> (f64, bool) {
    let above = chance_of_being_above(differences);
    let below = chance_of_being_above(&differences.iter().map(|difference| -difference).collect::<Vec<_>>());
    ((2.0 * above.min(below)).min(1.0), above < below)
}

/// The k-th smallest of m p-values, counted from 0, is multiplied by `m − k`, and none stays below an earlier one.
pub(crate) fn holm(p_values: &[f64]) -> Vec<f64> {
    let (mut corrected, mut highest) = (p_values.to_vec(), 0.0_f64);
    for (k, place) in ascending(p_values).into_iter().enumerate() {
        highest = highest.max((p_values.len() - k) as f64 * p_values[place]);
        corrected[place] = highest.min(1.0);
    }
    corrected
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::random::Rng;

    #[test]
    fn the_exact_chance_is_that_of_trying_every_choice_of_signs() {
        let mut rng = Rng::new(1);
        for _ in 0..50 {
            let differences: Vec<f64> = (0..9).map(|_| rng.below(9) as f64 - 3.0).filter(|&x| x != 0.0).collect();
            let ranks = ranks(&differences.iter().map(|x| x.abs()).collect::<Vec<_>>());
            let sum =
                |is_in: &dyn Fn(usize) -> bool| (0..ranks.len()).filter(|&k| is_in(k)).map(|k| ranks[k]).sum::<f64>();
            let (observed, choices) = (sum(&|k| differences[k] > 0.0), 1 << ranks.len());
            let as_far = (0..choices).filter(|signs| sum(&|k| signs >> k & 1 == 1) >= observed).count();
            assert!((chance_of_being_above(&differences) - as_far as f64 / choices as f64).abs() < 1e-12);
        }
    }

    #[test]
    fn published_values_are_met() {
        // Darwin's maize, in eighths of an inch, for which Wilcoxon's test is known to give 0.04126.
        let maize = [49.0, -67.0, 8.0, 16.0, 6.0, 23.0, 28.0, 41.0, 14.0, 29.0, 56.0, 24.0, 75.0, 60.0, -48.0];
        let (p, is_above) = signed_rank_test(&maize);
        assert!((p - 0.04126).abs() < 1e-5 && is_above);
        assert!((normal_tail(1.959964) - 0.025).abs() < 1e-7);
        assert_eq!(signed_rank_test(&[0.0; 5]).0, 1.0);
        assert_eq!(holm(&[0.25, 0.0625, 0.125, 0.875]), [0.5, 0.25, 0.375, 0.875]);
    }
}
