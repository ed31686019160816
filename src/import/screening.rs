//! Looks over a history of returns for what cannot be returns: another unit, codes for gaps, and splits.

use ndarray::{ArrayView1, ArrayViewMut1};

use super::panel::Field;
use crate::error::{Result, bail};
use crate::numeric::stats::{known, quantile};

/// The median size of a normal return, in standard deviations.
const MEDIAN_SIZE: f64 = 0.6745;
/// No typical asset has an annual volatility above this, nor a typical return of any period above the second.
const WILDEST_VOLATILITY: f64 = 1.5;
const WILDEST_RETURN: f64 = 0.25;
/// The usual ratios of a split, or of a reverse split.
const SPLITS: [f64; 16] = [1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0, 10.0, 12.0, 15.0, 20.0, 25.0, 30.0, 50.0];
/// A move of this many of the asset's own standard deviations is a jump.
const JUMP: f64 = 5.0;

/// Stops where the returns may be in another unit than fractions and nothing says so. The advice names the unit that
/// fits the numbers, since any other would be accepted too, and give a wrong result.
pub(super) fn require_fractions(field: &Field, values: &[f64], periods_per_year: f64) -> Result<()> {
    let sizes: Vec<f64> = values.iter().filter(|value| **value != 0.0).map(|value| value.abs()).collect();
    let (typical, lowest) = (quantile(&sizes, 0.5), quantile(values, 0.0));
    let (source, name) = (&field.source, &field.name);
    let is_wild = typical > WILDEST_RETURN.min(MEDIAN_SIZE * WILDEST_VOLATILITY / periods_per_year.sqrt());
    if field.unit_known {
        return Ok(());
    }
    if lowest >= 0.0 && (typical - 1.0).abs() < 0.1 {
        bail!(
            "{source}: `{name}` is never negative and typically {typical:.3}, as 1 + return is; pass --return-unit gross"
        );
    }
    if is_wild {
        let [percent, fraction] = if field.holds_logs { ["log-percent", "log"] } else { ["percent", "fraction"] };
        bail!(
            "{source}: `{name}` has a typical size of {typical:.3} and a lowest value of {lowest}, so it may be in per \
             cent; pass --return-unit {percent} or --return-unit {fraction}"
        );
    }
    if lowest < -1.0 {
        bail!(
            "{source}: `{name}` has a typical size of {typical:.3}, but one is {lowest}, a loss of more than \
             everything; pass --missing {lowest} if that stands for a gap, --return-unit log for log returns, or \
             --return-unit percent if {typical:.3}% is a typical move"
        );
    }
    Ok(())
}

/// Blanks a loss of half or more that recurs exactly on neighbouring dates, which no market does, and gives it.
pub(super) fn blank_repeated_loss(mut returns: ArrayViewMut1<f64>) -> Option<f64> {
    let repeats = |three: &ArrayView1<f64>| three[0] <= -0.5 && three[0] == three[1] && three[1] == three[2];
    let code = returns.windows(3).into_iter().find(repeats)?[0];
    returns.mapv_inplace(|r| if r == code { f64::NAN } else { r });
    Some(code)
}

/// The rows on which one asset jumps by about the ratio of a split.
pub(super) fn likely_splits(returns: ArrayView1<f64>) -> Vec<usize> {
    let smallest = SPLITS[0].ln() - 0.1;
    let candidates: Vec<usize> = (0..returns.len()).filter(|&row| returns[row].ln_1p().abs() > smallest).collect();
    if candidates.is_empty() {
        return candidates;
    }
    let sizes: Vec<f64> = known(&returns.to_vec()).iter().map(|r| r.ln_1p().abs()).collect();
    let deviation = quantile(&sizes, 0.5) / MEDIAN_SIZE;
    let is_split = |&row: &usize| {
        let jump = returns[row].ln_1p().abs();
        jump > JUMP * deviation && SPLITS.iter().any(|ratio| (jump - ratio.ln()).abs() < 0.01 + 3.0 * deviation)
    };
    candidates.into_iter().filter(is_split).collect()
}
