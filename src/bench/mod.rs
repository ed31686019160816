//! Scores heuristics on the same problems: how far each ends from the best portfolio known, and how soon.

pub(crate) mod attempt;
pub(crate) mod board;
pub(crate) mod race;
pub(crate) mod trace;

use crate::model::Date;

/// `count` of the dates, evenly spread: the middles of that many equal parts.
pub(crate) fn spread(dates: &[Date], count: usize) -> Vec<Date> {
    let count = count.min(dates.len());
    (0..count).map(|part| dates[(2 * part + 1) * dates.len() / (2 * count)]).collect()
}

/// The most dates, seeds or settings of one bench.
pub(crate) const MOST_REPEATS: u64 = 10_000;
