//! Dates: their spacing, and spans of them.

use chrono::Datelike;

use crate::model::Date;
use crate::numeric::stats::quantile;

/// The dates from `from` to `to`, both inclusive; an end that is not given is open.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Span {
    pub from: Option<Date>,
    pub to: Option<Date>,
}

impl Span {
    pub fn contains(self, date: Date) -> bool {
        self.from.is_none_or(|from| from <= date) && self.to.is_none_or(|to| date <= to)
    }
}

/// Periods a year, from the spacing of ascending dates; none for fewer than two.
///
/// The usual calendars are recognised in spite of holidays: 252 for trading days, 52, 26, 13, 12, 4, 2 and 1.
pub(crate) fn periods_per_year(dates: &[Date]) -> Option<f64> {
    let gaps: Vec<f64> = dates.windows(2).map(|pair| (pair[1] - pair[0]).num_days() as f64).collect();
    if gaps.is_empty() {
        return None;
    }
    let typical = quantile(&gaps, 0.5);
    let weekends = dates.iter().filter(|date| date.weekday().number_from_monday() > 5).count();
    let usual = [(6.0, 8.0, 52.0), (13.0, 14.5, 26.0), (27.0, 28.5, 13.0), (29.0, 33.0, 12.0)];
    let longer = [(88.0, 94.0, 4.0), (179.0, 186.0, 2.0), (362.0, 368.0, 1.0)];
    Some(match usual.iter().chain(&longer).find(|(low, high, _)| (*low..=*high).contains(&typical)) {
        Some(&(_, _, periods)) => periods,
        None if typical == 1.0 && weekends * 4 > dates.len() => 365.0,
        None if typical == 1.0 => 252.0,
        None => 365.25 / typical,
    })
}
