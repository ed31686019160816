//! A line search on a concave function that is smooth in stretches, with sharp bends between them.

use crate::optimize::settings::newton;

/// The function at one point of the line, and its slope there.
#[derive(Debug, Clone, Copy)]
pub(super) struct Probe {
    pub at: f64,
    pub value: f64,
    pub slope: f64,
}

/// A point in `(0, 1]` near the maximum, which is the last one probed. Values within `noise` count as equal.
#[inline(always)]
pub(super) fn line_search(start: Probe, noise: f64, mut probe: impl FnMut(f64) -> Probe) -> Probe {
    let has_gained = |found: &Probe| {
        found.slope >= 0.0 || found.value - start.value >= newton::SUFFICIENT_GAIN * found.at * start.slope - noise
    };
    let (mut low, mut high) = (start, probe(1.0));
    if has_gained(&high) && high.slope >= -start.slope {
        return high;
    }
    for attempt in 0..newton::MOST_PROBES {
        let width = high.at - low.at;
        // Where the tangents meet suits a sharp bend, and the secant of the slopes a smooth stretch.
        let trusts_values = attempt % 2 == 0 && width * start.slope > newton::ABOVE_NOISE * noise;
        let rise = if trusts_values { (high.value - low.value) / width - high.slope } else { low.slope };
        let share = rise / (low.slope - high.slope);
        let share =
            if share.is_nan() { 0.5 } else { share.clamp(newton::BRACKET_MARGIN, 1.0 - newton::BRACKET_MARGIN) };
        let found = probe(low.at + width * share);
        if has_gained(&found) && found.slope.abs() <= newton::SLOPE_LEFT * start.slope {
            return found;
        }
        if found.slope > 0.0 { low = found } else { high = found }
    }
    probe(low.at)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_steep_bend_near_the_start_is_found_in_a_few_probes() {
        let mut probes = 0;
        let function = |at: f64| {
            probes += 1;
            let beyond = (at - 1e-3).max(0.0);
            Probe { at, value: at - 5e4 * beyond * beyond, slope: 1.0 - 1e5 * beyond }
        };
        let found = line_search(Probe { at: 0.0, value: 0.0, slope: 1.0 }, 1e-14, function);
        assert!(found.value > 0.9e-3 && probes < 20, "{found:?} after {probes}");
    }
}
