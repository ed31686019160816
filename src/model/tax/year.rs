//! The tax of a year in which net losses are carried forward. Amounts are money.

use super::rules::Rules;

/// Net gains by term, which include the losses that were carried into the year.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct NetGains {
    pub short_term: f64,
    pub long_term: f64,
}

impl NetGains {
    /// The tax if the year ended now, and the losses that it would carry forward.
    ///
    /// A loss of one term offsets a gain of the other. Up to `deduction` of what is left offsets income at the short-term
    /// rate, and short-term losses go first.
    pub fn close(self, rules: &Rules, deduction: f64) -> (f64, Self) {
        let Self { mut short_term, mut long_term } = self;
        if short_term * long_term < 0.0 {
            let net = short_term + long_term;
            (short_term, long_term) = if net * short_term > 0.0 { (net, 0.0) } else { (0.0, net) };
        }
        let on_gains = rules.short_term * short_term.max(0.0) + rules.long_term * long_term.max(0.0);
        let of_short = (-short_term).clamp(0.0, deduction);
        let of_long = (-long_term).clamp(0.0, deduction - of_short);
        let carried = Self { short_term: short_term.min(0.0) + of_short, long_term: long_term.min(0.0) + of_long };
        (on_gains - rules.short_term * (of_short + of_long), carried)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_net_loss_is_deducted_in_part_and_carried_in_its_own_term() {
        let rules = Rules { short_term: 0.5, long_term: 0.25, order: Default::default(), wash_days: None };
        let gains = |short_term, long_term| NetGains { short_term, long_term };
        assert_eq!(gains(-15_500.0, 7_100.0).close(&rules, 3_000.0), (-1_500.0, gains(-5_400.0, 0.0)));
        assert_eq!(gains(-1_000.0, -4_000.0).close(&rules, 3_000.0), (-1_500.0, gains(0.0, -2_000.0)));
        assert_eq!(gains(-1_000.0, 5_000.0).close(&rules, 3_000.0), (1_000.0, gains(0.0, 0.0)));
        assert_eq!(gains(2_000.0, 4_000.0).close(&rules, 3_000.0), (2_000.0, gains(0.0, 0.0)));
    }
}
