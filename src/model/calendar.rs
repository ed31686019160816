//! Dates: their spacing, and spans of them.

use chrono::{Datelike, Weekday};

use super::Date;
use crate::error::{Result, bail};
use crate::numeric::stats::{mean, quantile};

pub(crate) const DAYS_A_YEAR: f64 = 365.25;
/// Dates that come more often than this are daily.
pub(crate) const DAILY: f64 = 100.0;
/// In weekly or monthly data, exchanges close the same period up to this many days apart.
pub(crate) const STAMP_DAYS: i64 = 4;
/// The usual calendars: the least and most mean gap in days that holidays can give each, and its periods a year.
const USUAL_CALENDARS: [(f64, f64, f64); 8] = [
    (6.0, 8.0, 52.0),
    (13.0, 14.5, 26.0),
    (14.5, 16.0, 24.0),
    (27.0, 28.5, 13.0),
    (28.5, 33.0, 12.0),
    (88.0, 94.0, 4.0),
    (179.0, 186.0, 2.0),
    (362.0, 368.0, 1.0),
];
/// A gap of this many typical ones, or the same part of one, is a hole or a stub rather than a period.
const IRREGULAR_GAP: f64 = 1.6;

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
/// The usual calendars are recognised in spite of holidays and a few holes: 365 or 252 for daily dates, then 52, 26,
/// 24, 13, 12, 4, 2 and 1. It takes the mean gap, because a monthly calendar on one weekday has a median of 28 days.
pub(crate) fn periods_per_year(dates: &[Date]) -> Option<f64> {
    let gaps: Vec<f64> = dates.windows(2).map(|pair| (pair[1] - pair[0]).num_days() as f64).collect();
    if gaps.is_empty() {
        return None;
    }
    let typical = quantile(&gaps, 0.5);
    if typical == 1.0 {
        return Some(days_a_year(dates, &gaps));
    }
    let is_regular = |gap: &f64| (typical / IRREGULAR_GAP..=typical * IRREGULAR_GAP).contains(gap);
    let regular: Vec<f64> = gaps.iter().copied().filter(is_regular).collect();
    let few_holes = 5 * regular.len() >= 4 * gaps.len();
    let gap = mean(if few_holes { &regular } else { &gaps });
    let ends_month = |date: &Date| date.succ_opt().is_some_and(|next| next.day() == 1);
    Some(match USUAL_CALENDARS.iter().find(|(low, high, _)| (*low..=*high).contains(&gap)) {
        // February alone has four weeks.
        Some((_, _, 13.0)) if dates.iter().all(ends_month) || dates.iter().all(|date| date.day() == 1) => 12.0,
        Some(&(_, _, periods)) => periods,
        None => DAYS_A_YEAR / gap,
    })
}

/// The sessions a year of a daily calendar, from how many days of the week it uses.
fn days_a_year(dates: &[Date], gaps: &[f64]) -> f64 {
    // Holidays take a few per cent of the days. Where far more are missing, and not in a hole, the count is what it is.
    const THIN: f64 = 0.85;
    const FEWEST_GAPS: usize = 60;
    let usual_gaps: Vec<f64> = gaps.iter().copied().filter(|&gap| gap <= 14.0).collect();
    let counted = DAYS_A_YEAR / mean(&usual_gaps);
    let mut counts = [0_usize; 7];
    for date in dates {
        counts[date.weekday().num_days_from_monday() as usize] += 1;
    }
    let busiest = counts.into_iter().max().unwrap_or(0);
    let nominal = match counts.iter().filter(|&&count| 3 * count > busiest).count() {
        7 => 365.0,
        6 => 302.0,
        _ => 252.0,
    };
    if usual_gaps.len() >= FEWEST_GAPS && counted < THIN * nominal { counted } else { nominal }
}

pub(crate) fn is_weekend(date: Date) -> bool {
    matches!(date.weekday(), Weekday::Sat | Weekday::Sun)
}

/// Which dates are sessions of the market as a whole, given how many assets are quoted on each.
///
/// A weekday is one if it has over half the quotes of the busiest day of the week that it ends. A weekend needs nearly
/// all, so that assets that trade seven days a week do not impose their calendar on the rest.
pub(crate) fn sessions(dates: &[Date], quotes: &[usize]) -> Vec<bool> {
    const WEEKEND_SHARE: f64 = 0.95;
    let is_session = |row: usize| {
        let week = (0..=row).rev().take_while(|&earlier| (dates[row] - dates[earlier]).num_days() < 7);
        let busiest = week.map(|earlier| quotes[earlier]).max().unwrap_or(0);
        match is_weekend(dates[row]) {
            true => quotes[row] as f64 >= WEEKEND_SHARE * busiest as f64,
            false => 2 * quotes[row] > busiest,
        }
    };
    (0..dates.len()).map(is_session).collect()
}

/// Notices midnights of Asia or Europe that were converted to UTC. Each then falls on the day before its own, which
/// would show a strategy tomorrow's returns.
#[derive(Debug, Clone, Default)]
pub(crate) struct MidnightWatch {
    /// A bit for each day of the week, from Monday.
    weekdays: u8,
    days: usize,
    last: Option<Date>,
    cleared: bool,
}

impl MidnightWatch {
    /// Takes a moment in UTC.
    pub fn see(&mut self, date: Date, second_of_day: u32) {
        const HALF_HOUR: u32 = 1800;
        const MIDNIGHT_IN_AUCKLAND: u32 = 11 * 3600;
        self.cleared |= second_of_day < MIDNIGHT_IN_AUCKLAND || !second_of_day.is_multiple_of(HALF_HOUR);
        self.weekdays |= 1 << date.weekday().num_days_from_monday();
        self.days += usize::from(self.last.replace(date) != Some(date));
    }

    pub fn verdict(&self) -> Result<()> {
        const SUNDAY_TO_THURSDAY: u8 = 0b100_1111;
        if !self.cleared && self.days >= 5 && self.weekdays == SUNDAY_TO_THURSDAY {
            bail!(
                "its times in UTC run from Sunday to Thursday, so they look like local midnights that each fell back a \
                 day; write plain dates, or keep the exchange's time zone"
            );
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use chrono::{Days, Months};

    use super::*;

    fn start() -> Date {
        Date::from_ymd_opt(2015, 1, 1).unwrap()
    }

    fn every(days: u64, count: u64) -> Vec<Date> {
        (0..count).map(|k| start() + Days::new(k * days)).collect()
    }

    #[test]
    fn twelve_periods_a_year_are_not_thirteen() {
        let third_friday = |k: u32| {
            let month = start() + Months::new(k);
            Date::from_weekday_of_month_opt(month.year(), month.month(), Weekday::Fri, 3).unwrap()
        };
        let monthly: Vec<Date> = (0..40).map(third_friday).collect();
        assert_eq!(periods_per_year(&monthly), Some(12.0));
        assert_eq!(periods_per_year(&every(28, 40)), Some(13.0));
        let february = ["2021-01-31", "2021-02-28"].map(|text| text.parse().unwrap());
        assert_eq!(periods_per_year(&february), Some(12.0));
    }

    #[test]
    fn a_hole_or_a_holiday_leaves_the_calendar_recognised() {
        let mut weekly = every(7, 60);
        weekly.drain(20..30);
        assert_eq!(periods_per_year(&weekly), Some(52.0));
        let mut daily = every(1, 400);
        assert_eq!(periods_per_year(&daily), Some(365.0));
        daily.retain(|&date| !is_weekend(date));
        assert_eq!(periods_per_year(&daily), Some(252.0));
    }

    #[test]
    fn weekends_of_a_few_assets_are_no_sessions() {
        let dates = every(1, 30);
        let quotes: Vec<usize> = dates.iter().map(|&date| if is_weekend(date) { 7 } else { 10 }).collect();
        let expected: Vec<bool> = dates.iter().map(|&date| !is_weekend(date)).collect();
        assert_eq!(sessions(&dates, &quotes), expected);
    }
}
