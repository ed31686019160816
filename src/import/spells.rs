//! An index's members as spells: a row for each time that an asset joined, with the day on which it left.

use std::collections::BTreeMap;

use super::findings::Findings;
use crate::error::Result;
use crate::model::Date;
use crate::tabular::numbers::is_missing;
use crate::tabular::roles::{Role, normal};
use crate::tabular::table::Table;
use crate::tabular::{Cell, Dialect, dates};

const JOINED: &str =
    "startdate start from fromdate dateadded added joined mbrstartdt begdate indate effectivefrom validfrom";
const LEFT: &str = "enddate end ending to thru todate dateremoved removed left mbrenddt outdate effectiveto validto";
/// How a cell that stands for "still a member" begins.
const OPEN_ENDS: [&str; 4] = ["9999", "2999", "present", "current"];

/// Each member's first and last days, both inclusive.
#[derive(Debug, Default)]
pub(super) struct Spells(BTreeMap<String, Vec<(Date, Date)>>);

/// The columns of the days of joining and leaving, in a table that has both.
pub(super) fn columns(table: &Table) -> Option<[usize; 2]> {
    let named = |role: Role, names: &str| {
        let is_named = |&column: &usize| {
            !table.is_dropped(column) && names.split(' ').any(|name| name == normal(&table.header[column]))
        };
        table.column(role).or_else(|| (0..table.header.len()).find(is_named))
    };
    Some([named(Role::Joined, JOINED)?, named(Role::Left, LEFT)?])
}

impl Spells {
    /// Adds a table's spells. Gives whether some asset has several, and so several rows.
    pub fn read(
        &mut self,
        table: &Table,
        asset: usize,
        ends: [usize; 2],
        dialect: &Dialect,
        findings: &mut Findings,
    ) -> Result<bool> {
        let mut seen = dates::Evidence::default();
        table.scan(|row| {
            ends.iter().for_each(|&column| seen.see(row.cell(column)));
            Ok(true)
        })?;
        let order = dialect.date_order.map_or_else(|| seen.decide(None), Ok).map_err(|error| error.at(&table.label))?;
        let mut has_repeats = false;
        table.scan(|row| {
            let day = |column: usize, open: Date| {
                let text = row.cell(column).text().to_lowercase();
                if is_missing(&text) || text.ends_with("9999") || OPEN_ENDS.iter().any(|end| text.starts_with(end)) {
                    return Ok(open);
                }
                let day = dates::read(row.cell(column), order, table.day_counts);
                day.map_err(|error| table.blame(row.line, Some(column), error))
            };
            if row.cell(asset) != Cell::Empty {
                let own = self.0.entry(row.cell(asset).text().into_owned()).or_default();
                own.push((day(ends[0], Date::MIN)?, day(ends[1], Date::MAX)?));
                has_repeats |= own.len() > 1;
            }
            Ok(true)
        })?;
        let [joined, left] = ends.map(|column| &table.header[column]);
        findings.note(format!(
            "{}: spells of membership: an asset is in the universe from `{joined}` to `{left}` (--drop '{left}' ignores them)",
            table.label
        ));
        Ok(has_repeats)
    }

    /// Without any spells, every asset is always a member.
    pub fn is_member(&self, asset: &str, date: Date) -> bool {
        let covers = |&(first, last): &(Date, Date)| (first..=last).contains(&date);
        self.0.is_empty() || self.0.get(asset).is_some_and(|own| own.iter().any(covers))
    }
}
