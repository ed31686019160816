//! Several rows of one asset: lots that add up to its position, or a position that is listed again as its lots.

use std::collections::BTreeMap;

use super::statement::{Line, Statement};
use crate::desk::book::RowRole;
use crate::error::Result;
use crate::tabular::layout::{Marker, Repeats};

/// Lots agree with their position within this share, which printed fractions of shares and cents stay inside.
const AGREEMENT: f64 = 2e-4;

/// The places of each asset's rows, for the assets that have several. An account's rows are apart from another's.
fn repeated(statement: &Statement) -> Vec<Vec<usize>> {
    let mut groups: BTreeMap<(&str, &str), Vec<usize>> = BTreeMap::new();
    for (place, line) in statement.lines.iter().enumerate() {
        if !line.asset.is_empty() && line.is_holding() && line.marker != Some(Marker::Total) {
            groups.entry((&line.asset, &line.account)).or_default().push(place);
        }
    }
    groups.into_values().filter(|rows| rows.len() > 1).collect()
}

/// The sums of two sets of rows, in the first amount that all of them have.
fn sums(lines: &[Line], first: &[usize], second: &[usize]) -> (f64, f64) {
    let amounts: [fn(&Line) -> f64; 3] = [|line| line.shares, |line| line.value, |line| line.weight];
    let sum = |rows: &[usize], amount: fn(&Line) -> f64| rows.iter().map(|&row| amount(&lines[row])).sum::<f64>();
    let mut both = amounts.into_iter().map(|amount| (sum(first, amount), sum(second, amount)));
    both.find(|(first, second)| !(first + second).is_nan()).unwrap_or((f64::NAN, f64::NAN))
}

fn agree(lines: &[Line], positions: &[usize], lots: &[usize]) -> bool {
    let (stated, summed) = sums(lines, positions, lots);
    (stated - summed).abs() <= AGREEMENT * stated.abs()
}

/// Takes out the lots of each position that has its own row, once they are found to add up to it.
pub(super) fn settle(statement: &mut Statement, repeats: Option<Repeats>) -> Result<()> {
    let groups = repeated(statement);
    let lines = &statement.lines;
    let split = |rows: &[usize], is_lot: &dyn Fn(usize) -> bool| -> (Vec<usize>, Vec<usize>) {
        rows.iter().partition(|&&row| is_lot(row))
    };
    // A lot whose date is missing looks like a summary too, but hardly for every asset at once.
    let is_summary_and_lots = |rows: &Vec<usize>| {
        let (lots, positions) = split(rows, &|row| lines[row].has_purchase_date);
        positions.len() == 1 && agree(lines, &positions, &lots)
    };
    let dates_mark_lots = repeats.is_none() && groups.iter().all(is_summary_and_lots);

    let mut listed_again = Vec::new();
    for rows in groups.iter().filter(|_| repeats != Some(Repeats::Sum)) {
        let (lots, positions) = match repeats {
            Some(Repeats::Lots) => first_or_last_as_position(lines, rows),
            _ => split(rows, &|row| {
                lines[row].marker == Some(Marker::Lot) || (dates_mark_lots && lines[row].has_purchase_date)
            }),
        };
        if lots.is_empty() || positions.is_empty() {
            continue;
        }
        if !agree(lines, &positions, &lots) {
            let (stated, summed) = sums(lines, &positions, &lots);
            let line = &lines[positions[0]];
            let fault = format!(
                "asset {} has {stated}, but its lots sum to {summed}; leave the wrong rows out with --skip line=N, or \
                 pass --repeats sum if all rows add up",
                line.asset
            );
            return Err(statement.blame(line, fault));
        }
        listed_again.extend(lots.into_iter().map(|lot| (lot, lines[positions[0]].number)));
    }
    for &(lot, position) in &listed_again {
        statement.lines[lot].take_as(RowRole::Lot, format!("part of the position on line {position}"));
    }
    statement.set_apart(|line| line.role == RowRole::Lot);
    if !listed_again.is_empty() {
        statement.note(format!(
            "{} row(s) are lots of positions that have their own rows, and count once",
            listed_again.len()
        ));
    }
    Ok(())
}

/// The lots and the position, where the position stands before its lots or after them.
fn first_or_last_as_position(lines: &[Line], rows: &[usize]) -> (Vec<usize>, Vec<usize>) {
    let (others, last) = rows.split_at(rows.len() - 1);
    let (first, rest) = rows.split_at(1);
    let is_last = !agree(lines, first, rest) && agree(lines, last, others);
    if is_last { (others.to_vec(), last.to_vec()) } else { (rest.to_vec(), first.to_vec()) }
}

/// Calls the rows that are summed lots. Stops where they look like positions listed twice, or like trades.
pub(super) fn require_true_lots(statement: &mut Statement, repeats: Option<Repeats>) -> Result<()> {
    let groups = repeated(statement);
    let lines = &statement.lines;
    let is_doubled = |rows: &&Vec<usize>| {
        let (lots, position) = first_or_last_as_position(lines, rows);
        let is_called_a_lot = |row: usize| lines[row].has_purchase_date || lines[row].marker == Some(Marker::Lot);
        agree(lines, &position, &lots) && !is_called_a_lot(position[0])
    };
    let doubled: Vec<&Vec<usize>> = groups.iter().filter(is_doubled).collect();
    let holdings = lines.iter().filter(|line| line.is_holding()).count();
    // One asset's lots may well add up so by chance.
    let is_beyond_chance = match doubled[..] {
        [] => false,
        [only] => only.len() > 2 && only.len() == holdings,
        _ => 2 * doubled.len() > groups.len() + 1,
    };
    let is_proved = statement.has_total || super::statement::is_whole(lines.iter().map(|line| line.weight).sum());
    if repeats.is_none() && is_beyond_chance && !is_proved {
        let line = &lines[doubled[0][0]];
        let fault = format!(
            "one row of {} is the sum of its others, as in {} asset(s), so positions may be listed again as their \
             lots; pass --repeats lots if so, or --repeats sum if all rows add up",
            line.asset,
            doubled.len()
        );
        return Err(statement.blame(line, fault));
    }
    let has_both_signs = |rows: &&Vec<usize>| {
        let dated = || rows.iter().map(|&row| &lines[row]).filter(|line| line.has_purchase_date || line.date.is_some());
        dated().any(|line| line.shares > 0.0) && dated().any(|line| line.shares < 0.0)
    };
    if let Some(rows) = groups.iter().find(has_both_signs).filter(|_| repeats.is_none()) {
        let line = &lines[rows[0]];
        let fault = format!(
            "asset {} has dated rows of both signs, so this may be a list of trades; give the positions, or pass \
             --repeats sum to net the rows",
            line.asset
        );
        return Err(statement.blame(line, fault));
    }
    for &row in groups.iter().flatten() {
        statement.lines[row].take_as(RowRole::Lot, "summed with the asset's other rows");
    }
    Ok(())
}
