//! The risk of a series of equally likely losses.
//!
//! Each statistic is the largest `shares'losses` over some set of shares. So the shares that are worst for one portfolio give
//! its value there, and for every other portfolio a linear function that lies under its value.

use crate::numeric::kernels::dot;
use crate::numeric::stats::mean;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Statistic {
    /// The mean of the worst `1 − level` of the losses, where the last of them may count in part.
    Cvar { level: f64 },
    /// The largest loss.
    WorstLoss,
    /// `√(Σ max(loss − mean loss, 0)² / (S − 1))`
    Semideviation,
    /// The CVaR of the drawdowns. A drawdown is the fall of the summed returns from their peak so far, which starts at 0.
    Drawdown { level: f64 },
}

/// The most that one of so many scenarios weighs in a tail: `1/((1 − level)·S)`, and at most all of it.
pub(crate) fn largest_share(level: f64, scenarios: usize) -> f64 {
    ((1.0 - level) * scenarios as f64).max(1.0).recip()
}

/// Shares that sum to 1, and give `cap` to each of the largest losses. Among equals the earlier comes first.
pub(crate) fn tail_shares(losses: &[f64], cap: f64) -> Vec<f64> {
    let whole = (cap.recip() as usize).min(losses.len() - 1);
    let mut order: Vec<usize> = (0..losses.len()).collect();
    let (worst, &mut last, _) =
        order.select_nth_unstable_by(whole, |&a, &b| losses[b].total_cmp(&losses[a]).then(a.cmp(&b)));
    let mut shares = vec![0.0; losses.len()];
    worst.iter().for_each(|&scenario| shares[scenario] = cap);
    shares[last] = (1.0 - whole as f64 * cap).clamp(0.0, cap);
    shares
}

/// With `y` the losses above their mean, the value is `y'(losses − mean)/(‖y‖·√(S − 1))`.
fn downside_shares(losses: &[f64]) -> Vec<f64> {
    let centre = mean(losses);
    let above: Vec<f64> = losses.iter().map(|loss| (loss - centre).max(0.0)).collect();
    let length = (dot(&above, &above) * (losses.len() - 1) as f64).sqrt().max(f64::MIN_POSITIVE);
    let of_the_mean = mean(&above);
    above.iter().map(|own| (own - of_the_mean) / length).collect()
}

/// A drawdown is the sum of the losses since its peak, so each loss has the shares of all drawdowns that it is part of.
fn drawdown_shares(losses: &[f64], level: f64) -> Vec<f64> {
    let deepen = |drawdown: &mut f64, loss: &f64| {
        *drawdown = (*drawdown + loss).max(0.0);
        Some(*drawdown)
    };
    let drawdowns: Vec<f64> = losses.iter().scan(0.0, deepen).collect();
    let mut shares = tail_shares(&drawdowns, largest_share(level, losses.len()));
    let mut of_later = 0.0;
    for (share, &drawdown) in shares.iter_mut().zip(&drawdowns).rev() {
        of_later = if drawdown > 0.0 { of_later + *share } else { 0.0 };
        *share = of_later;
    }
    shares
}

impl Statistic {
    /// For the mean of a tail: the most that one scenario weighs in it.
    pub fn tail_cap(self, scenarios: usize) -> Option<f64> {
        match self {
            Self::Cvar { level } => Some(largest_share(level, scenarios)),
            Self::WorstLoss => Some(1.0),
            Self::Semideviation | Self::Drawdown { .. } => None,
        }
    }

    /// The shares that are worst for these losses.
    pub fn shares(self, losses: &[f64]) -> Vec<f64> {
        match self {
            Self::Cvar { level } => tail_shares(losses, largest_share(level, losses.len())),
            Self::WorstLoss => tail_shares(losses, 1.0),
            Self::Semideviation => downside_shares(losses),
            Self::Drawdown { level } => drawdown_shares(losses, level),
        }
    }

    pub fn value(self, losses: &[f64]) -> f64 {
        dot(&self.shares(losses), losses)
    }

    /// Its most, in multiples of the largest size of a loss.
    pub fn reach(self, scenarios: usize) -> f64 {
        match self {
            Self::Cvar { .. } | Self::WorstLoss => 1.0,
            Self::Semideviation => 2.0,
            Self::Drawdown { .. } => scenarios as f64,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::random::Rng;

    const ALL: [Statistic; 4] = [
        Statistic::Cvar { level: 0.7 },
        Statistic::WorstLoss,
        Statistic::Semideviation,
        Statistic::Drawdown { level: 0.7 },
    ];

    #[test]
    fn each_statistic_has_its_value_on_a_worked_series() {
        // The tail is one and a half of five. The mean loss is 1, and the drawdowns are 2, 0, 4, 5 and 6.
        let losses = [2.0, -3.0, 4.0, 1.0, 1.0];
        let truths = [(4.0 + 0.5 * 2.0) / 1.5, 4.0, (10.0_f64 / 4.0).sqrt(), (6.0 + 0.5 * 5.0) / 1.5];
        for (statistic, truth) in ALL.into_iter().zip(truths) {
            assert!((statistic.value(&losses) - truth).abs() < 1e-14, "{statistic:?}");
        }
        assert!((Statistic::Cvar { level: 0.0 }.value(&losses) - 1.0).abs() < 1e-14);
        assert_eq!(Statistic::Cvar { level: 0.99 }.value(&losses), 4.0);
    }

    #[test]
    fn the_shares_of_one_series_never_overstate_another() {
        let rng = &mut Rng::new(1);
        for _ in 0..200 {
            let [own, other] = [(); 2].map(|()| Vec::from_iter((0..12).map(|_| rng.normal())));
            for statistic in ALL {
                assert!(dot(&statistic.shares(&own), &other) <= statistic.value(&other) + 1e-14, "{statistic:?}");
            }
        }
    }
}
