//! Dates in the spellings that people use.

use std::sync::LazyLock;
use std::time::SystemTime;

use chrono::{Datelike, Days, Months};

use super::rows::Cell;
use crate::error::{Result, bail};
use crate::model::Date;

use crate::model::calendar::MidnightWatch;

/// Which of the day and the month comes first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DateOrder {
    /// 31/01/2020
    Dmy,
    /// 01/31/2020
    Mdy,
}

/// What a bare count of days can mean in a kind of file.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum DayCounts {
    /// A workbook's own, from this day.
    Since(Date),
    /// Text may come from a spreadsheet, or count from 1970 or 1960 as R, SAS and Stata do.
    Unproven,
    /// A typed file would have stored dates.
    Refused,
}

pub(super) const SPREADSHEET_EPOCH: Date = Date::from_ymd_opt(1899, 12, 30).expect("a real day");
/// Counts from 1960 and 1970 stay below this until 2042. A spreadsheet's passed it in 1982.
const LEAST_UNPROVEN_COUNT: f64 = 30_000.0;

/// Market data lies in the past, so a year of two digits is the latest such year that has begun.
static THIS_YEAR: LazyLock<i32> = LazyLock::new(|| {
    let days = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs() / 86_400;
    // The date line puts some users a day ahead.
    Date::from_epoch_days(days as i32 + 1).unwrap_or_default().year()
});

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

/// The text before a time of day, split into runs of digits and runs of letters.
fn words(text: &str) -> Option<Vec<&str>> {
    let day = match text.find(':') {
        Some(colon) => text[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).strip_suffix(['T', ' '])?,
        None => text,
    };
    if day.len() > 40 || !day.chars().all(|c| c.is_ascii_alphanumeric() || " ,./-_".contains(c)) {
        return None;
    }
    let runs = day.as_bytes().chunk_by(|a, b| {
        a.is_ascii_digit() == b.is_ascii_digit() && a.is_ascii_alphabetic() == b.is_ascii_alphabetic()
    });
    let words = runs.filter(|run| run[0].is_ascii_alphanumeric()).filter_map(|run| std::str::from_utf8(run).ok());
    Some(words.filter(|word| !["st", "nd", "rd", "th"].contains(word) && named(word, &WEEKDAYS).is_none()).collect())
}

fn named(word: &str, names: &[&str]) -> Option<u32> {
    let word = word.to_ascii_lowercase();
    names.iter().position(|name| word.len() >= 3 && name.starts_with(&word)).map(|place| place as u32 + 1)
}

fn build(year: &str, month: u32, day: Option<&str>) -> Option<Date> {
    let year = match (year.len(), year.parse::<i32>().ok()?) {
        (2, short) => *THIS_YEAR - (*THIS_YEAR - short).rem_euclid(100),
        (4, long @ 1800..=2200) => long,
        _ => return None,
    };
    match day {
        Some(day) => Date::from_ymd_opt(year, month, day.parse().ok().filter(|_| day.len() <= 2)?),
        None => Date::from_ymd_opt(year, month, 1)?.checked_add_months(Months::new(1))?.pred_opt(),
    }
}

/// A month without a day stands for its last day.
pub(crate) fn parse(text: &str, order: DateOrder) -> Option<Date> {
    let number = |word: &str| word.parse::<u32>().ok().filter(|_| word.len() <= 2);
    let month = |word| named(word, &MONTHS);
    match words(text)?[..] {
        [packed] if packed.len() == 8 && packed == text => {
            build(&packed[..4], packed[4..6].parse().ok()?, Some(&packed[6..]))
        }
        [packed] if packed.len() == 6 && packed == text => build(&packed[..4], packed[4..].parse().ok()?, None),
        [year, "Q" | "q", quarter] if year.len() == 4 => build(year, 3 * number(quarter)?, None),
        [year, "M" | "m", m] if year.len() == 4 => build(year, number(m)?, None),
        [year, m] if year.len() == 4 && month(year).is_none() && !text.contains(['.', ',']) => {
            build(year, month(m).or(number(m))?, None)
        }
        [m, year] if year.len() == 4 => build(year, month(m)?, None),
        [m, day, year] if month(m).is_some() => build(year, month(m)?, Some(day)),
        [year, m, day] if year.len() == 4 => build(year, month(m).or(number(m))?, Some(day)),
        [day, m, year] if month(m).is_some() || order == DateOrder::Dmy => {
            build(year, month(m).or(number(m))?, Some(day))
        }
        [m, day, year] => build(year, number(m)?, Some(day)),
        _ => None,
    }
}

pub(crate) fn is_date(cell: Cell) -> bool {
    match cell {
        Cell::Date(_) => true,
        Cell::Text(text) => parse(text, DateOrder::Dmy).or_else(|| parse(text, DateOrder::Mdy)).is_some(),
        _ => false,
    }
}

/// A cell of a date column. A bare number is 20200131, 202001, or a spreadsheet's count of days.
pub(crate) fn read(cell: Cell, order: DateOrder, counts: DayCounts) -> Result<Date> {
    let text = cell.text();
    let count = text.parse::<f64>().ok().filter(|days| (10_000.0..80_000.0).contains(days));
    let date = match (cell, count, counts) {
        (Cell::Date(date), ..) => Some(date),
        (Cell::Empty, ..) => bail!("the date is missing; fill it in"),
        (_, None, _) => parse(&text, order),
        (_, Some(days), DayCounts::Since(epoch)) => epoch.checked_add_days(Days::new(days as u64)),
        (_, Some(days @ LEAST_UNPROVEN_COUNT..), DayCounts::Unproven) => {
            SPREADSHEET_EPOCH.checked_add_days(Days::new(days as u64))
        }
        _ => bail!("`{cell}` may count days from 1900, 1960 or 1970; write the dates as 2020-01-31"),
    };
    let Some(date) = date else {
        bail!("`{cell}` is not a date like the others; write it as 2020-01-31, or pass --date-order")
    };
    Ok(date)
}

/// The last date spelt year first in a file's name, such as `cov_2020-01-31.csv` or `cov20200131.txt`.
pub(crate) fn in_name(name: &str) -> Option<Date> {
    let runs: Vec<&str> = name.split(|c: char| !c.is_ascii_digit()).filter(|run| !run.is_empty()).collect();
    let at = |i: usize| match runs[i..] {
        [packed, ..] if packed.len() == 8 => parse(packed, DateOrder::Dmy),
        [year, month, day, ..] if year.len() == 4 => build(year, month.parse().ok()?, Some(day)),
        _ => None,
    };
    let day_or_month_first = || match runs[..] {
        [.., a, b, year] if year.len() == 4 => {
            let [dmy, mdy] = [DateOrder::Dmy, DateOrder::Mdy].map(|order| parse(&format!("{a}/{b}/{year}"), order));
            if dmy == mdy { dmy } else { dmy.xor(mdy) }
        }
        _ => None,
    };
    (0..runs.len()).rev().find_map(at).or_else(day_or_month_first)
}

/// What a column's cells show about the order of day and month.
#[derive(Debug, Clone, Default)]
pub(crate) struct Evidence {
    pub order: Option<DateOrder>,
    ambiguous: Option<String>,
    last: String,
    /// The last year that was written in two digits, and a cell at which such years leap by nearly a century.
    short_year: Option<i32>,
    leap: Option<String>,
    midnights: MidnightWatch,
}

/// The second of the day in a time that is marked as UTC, such as `2020-01-30 15:00:00+00:00`.
fn second_in_utc(text: &str) -> Option<u32> {
    let clock = ["Z", "+00:00", "+0000", "+00", " UTC"].iter().find_map(|zone| text.strip_suffix(zone))?;
    let mut parts = clock.rsplit(['T', ' ']).next()?.split([':', '.']).map(|part| part.parse::<u32>().ok());
    let (hours, minutes) = (parts.next()??, parts.next()??);
    hours.checked_mul(3600)?.checked_add(minutes.checked_mul(60)?)?.checked_add(parts.next().flatten().unwrap_or(0))
}

impl Evidence {
    pub fn see(&mut self, cell: Cell) {
        let Cell::Text(text) = cell else { return };
        if text == self.last {
            return;
        }
        self.last = text.into();
        let readings = (parse(text, DateOrder::Dmy), parse(text, DateOrder::Mdy));
        if let Some(date) = readings.0.or(readings.1) {
            second_in_utc(text).into_iter().for_each(|second| self.midnights.see(date, second));
            let is_short = !text.contains(&date.year().to_string());
            if is_short && self.short_year.replace(date.year()).is_some_and(|last| last.abs_diff(date.year()) > 90) {
                self.leap.get_or_insert_with(|| text.into());
            }
        }
        match readings {
            _ if self.order.is_some() => {}
            (Some(_), None) => self.order = Some(DateOrder::Dmy),
            (None, Some(_)) => self.order = Some(DateOrder::Mdy),
            (a, b) if a != b => drop(self.ambiguous.get_or_insert_with(|| text.into())),
            _ => {}
        }
    }

    /// Fails where the dates as a whole cannot be what each one seems.
    pub fn require_sense(&self) -> Result<()> {
        if let Some(cell) = &self.leap {
            bail!("the century of the years around `{cell}` cannot be told; write them with four digits");
        }
        self.midnights.verdict()
    }

    /// `elsewhere` is the order that the other files prove, if they agree on one.
    pub fn decide(&self, elsewhere: Option<DateOrder>) -> Result<DateOrder> {
        match (self.order.or(elsewhere), &self.ambiguous) {
            (Some(order), _) => Ok(order),
            (None, None) => Ok(DateOrder::Dmy),
            (None, Some(cell)) => {
                bail!("`{cell}` may have the day or the month first; pass --date-order dmy or --date-order mdy")
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::random::Rng;

    #[test]
    fn every_spelling_of_a_date_reads_as_the_same_day() {
        let mut rng = Rng::new(4);
        let day_first = "%F|%Y/%m/%d|%Y%m%d|%d.%m.%Y|%-d/%-m/%y|%d-%b-%Y|%d%b%y|%B %-d, %Y|%a, %d %b \
                         %Y|%FT00:00:00Z|%F 16:00:00-05:00";
        for _ in 0..2000 {
            let date = Date::from_epoch_days(rng.below(30_000) as i32 - 10_000).unwrap();
            let spellings = day_first.split('|').map(|format| (format, DateOrder::Dmy));
            for (format, order) in spellings.chain([("%m/%d/%Y", DateOrder::Mdy), ("%-m/%-d/%Y 0:00", DateOrder::Mdy)])
            {
                let spelt =
                    chrono::format::DelayedFormat::new(Some(date), None, chrono::format::StrftimeItems::new(format))
                        .to_string();
                assert_eq!(parse(&spelt, order), Some(date), "{spelt}");
            }
            assert_eq!(in_name(&format!("cov_v2_{date}")), Some(date));
        }
    }

    #[test]
    fn numbers_and_tickers_are_not_dates() {
        for text in ["2020.05", "1.234.567", "MAR", "2020-13-01", "0.5", "12345678", "MAY3", "-2020"] {
            assert!(!is_date(Cell::Text(text)), "{text}");
        }
    }
}
