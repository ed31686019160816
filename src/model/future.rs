//! Columns that hold the future, told by their names or by their values.

use crate::numeric::stats::{known, mean, rank_correlation};

/// No real signal ranks the next returns this well on average.
const CLAIRVOYANCE: f64 = 0.9;
/// With fewer asset-dates than this, luck could rank them so.
const FEWEST_OBSERVATIONS: usize = 30;

/// The column of the part of `forward_return` that is paid in cash.
pub(crate) const FORWARD_DIVIDEND: &str = "forward_dividend";

/// Whether no strategy may read a column of this name.
pub(crate) fn lies_in_the_future(name: &str) -> bool {
    name == FORWARD_DIVIDEND || names_a_forward_return(name)
}

/// Whether a name says "the return after this date", such as `next_return`, `ret_fwd_1m` or `FutureReturn`.
pub(crate) fn names_a_forward_return(name: &str) -> bool {
    let name = name.to_lowercase();
    let words: Vec<&str> = name.split(|c: char| !c.is_alphabetic()).filter(|word| !word.is_empty()).collect();
    let joined = words.concat();
    // A forecast of the next return is known today.
    let is_forecast = ["expect", "forecast", "predict", "estimat", "implied"].iter().any(|word| joined.contains(word))
        || words.iter().any(|word| ["exp", "pred", "est", "on"].contains(word));
    let is_later = |later: &&str| {
        let is_return = |word: &&str| ["ret", "rets", "return", "returns"].contains(word);
        let run_together = joined.strip_prefix(*later).is_some_and(|rest| is_return(&rest));
        run_together || (words.contains(later) && words.iter().any(is_return))
    };
    !is_forecast && ["forward", "fwd", "next", "future", "lead", "ahead"].iter().any(is_later)
}

/// How well one column ranks the forward returns, date by date.
#[derive(Debug, Clone, Default)]
pub(crate) struct Foresight {
    correlations: Vec<f64>,
    observations: usize,
}

impl Foresight {
    pub fn see(&mut self, values: &[f64], forward_returns: &[f64]) {
        let correlation = rank_correlation(values.iter().copied().zip(forward_returns.iter().copied()));
        if !correlation.is_nan() {
            self.correlations.push(correlation);
            self.observations += known(values).len();
        }
    }

    /// The mean rank correlation, if only knowing the future explains it.
    pub fn beyond_belief(&self) -> Option<f64> {
        let correlation = mean(&self.correlations);
        (self.observations >= FEWEST_OBSERVATIONS && correlation.abs() > CLAIRVOYANCE).then_some(correlation)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn realised_returns_are_told_from_forecasts_and_forward_multiples() {
        for name in ["forward_return", "next_return", "ret_fwd_1m", "FutureReturn", "fwdret3", "next_month_ret"] {
            assert!(names_a_forward_return(name), "{name}");
        }
        for name in ["forward_pe", "expected_next_return", "return", "fwd_return_on_equity", "leader"] {
            assert!(!names_a_forward_return(name), "{name}");
        }
    }
}
