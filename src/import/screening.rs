//! Looks over a history of returns for what cannot be returns: another unit, codes for gaps, and a price filled forward.

use ndarray::{ArrayView1, ArrayViewMut1};

use super::panel::Field;
use crate::error::{Result, bail};
use crate::model::Date;
use crate::numeric::stats::quantile;

/// The median size of a normal return, in standard deviations.
pub(super) const MEDIAN_SIZE: f64 = 0.6745;
/// No typical asset has an annual volatility above this, nor a typical return of any period above the second.
const WILDEST_VOLATILITY: f64 = 1.5;
const WILDEST_RETURN: f64 = 0.25;
/// No market gains this much in most periods, and hardly any price is lower.
const UNHEARD_OF_GAIN: f64 = 0.5;
/// A price that stands still to the end for so many days, and so many quotes, is no longer a quote.
const STILL_DAYS: i64 = 30;
const STILL_QUOTES: usize = 6;

/// Prices in place of returns are an easy slip.
pub(super) fn require_no_prices(values: &[f64]) -> Result<()> {
    let known = values.iter().filter(|value| !value.is_nan()).count();
    if known > 1 && 2 * values.iter().filter(|value| **value > UNHEARD_OF_GAIN).count() > known {
        bail!("most are gains of over 50%, so they look like prices; give fractions, or pass them as prices");
    }
    Ok(())
}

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
    if lowest > 0.0 {
        require_no_prices(values).map_err(|error| error.at(source))?;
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

/// How long an asset's price stands still.
pub(super) enum Stillness {
    Always,
    /// From this row to its last quote.
    From(usize),
}

pub(super) fn stillness(returns: ArrayView1<f64>, dates: &[Date]) -> Option<Stillness> {
    let quoted = || (0..returns.len()).rev().filter(|&row| !returns[row].is_nan());
    let still: Vec<usize> = quoted().take_while(|&row| returns[row] == 0.0).collect();
    let (&last, &first) = still.first().zip(still.last())?;
    if still.len() < STILL_QUOTES || (dates[last] - dates[first]).num_days() < STILL_DAYS {
        return None;
    }
    // A thinly traded stock has stood still before.
    let earlier: Vec<f64> = quoted().skip(still.len()).map(|row| returns[row]).collect();
    let longest_pause = earlier.split(|&r| r != 0.0).map(<[f64]>::len).max().unwrap_or(0);
    match earlier.is_empty() {
        true => Some(Stillness::Always),
        false => (still.len() > 2 * longest_pause).then_some(Stillness::From(first)),
    }
}
