//! From the cells of a table to lines with amounts, sides and markers.

use super::listing::Listing;
use super::part::{AMOUNTS, FUND_CASH, Part};
use super::statement::{Line, Statement, looks_like_an_identifier};
use super::words::{self, Vocabulary, flag_name};
use crate::desk::book::RowRole;
use crate::error::{Error, Result, bail};
use crate::tabular::dates::{self, DateOrder};
use crate::tabular::layout::Marker;
use crate::tabular::numbers::{self, Decimal, Evidence, is_missing};
use crate::tabular::roles::{Role, says_percent};
use crate::tabular::selector::{Selector, find_column};
use crate::tabular::{Cell, Dialect, OwnedRow, Row, is_footer};

const NUMBERS: [Role; 5] = [Role::Benchmark, Role::Value, Role::Shares, Role::Price, Role::Rate];

/// Reads the `chosen` parts into the statement, and accounts for every other row of the file.
pub(super) fn read(statement: &mut Statement, chosen: &[usize], dialect: &Dialect) -> Result<()> {
    let parts = std::mem::take(&mut statement.parts);
    let outcome = (0..parts.len()).try_for_each(|place| {
        let part = &parts[place];
        statement.notes.extend(part.table.notes.iter().cloned());
        for title in &part.table.titles {
            statement.apart.push(passed_over(place, title.row(), "a title"));
        }
        if !chosen.contains(&place) {
            pass_over_table(statement, part, place);
            return Ok(());
        }
        let mut header = Line::blank(place, part.table.header_line);
        header.take_as(RowRole::PassedOver, format!("the header: {}", part.describe()));
        statement.apart.push(header);
        let mut reader = Reader::new(part, place, statement.listing, dialect)?;
        reader.currency = part.layout.currency_after.as_ref().and_then(|label| cell_after(&parts, label));
        // Accounts in sections each have their own weights and total.
        let is_namesake = |other: &usize| *other != place && parts[*other].table.name == part.table.name;
        let is_own_account = chosen.len() > 1 && part.title_asset.is_none() && !chosen.iter().any(is_namesake);
        reader.account = is_own_account.then_some(&part.table.name);
        statement.decimals.insert(place, reader.decimal);
        reader.read_into(statement)
    });
    statement.parts = parts;
    outcome
}

fn passed_over(part: usize, row: Row, reason: &str) -> Line {
    let mut line = Line::blank(part, row.line);
    line.name = row.filled().take(3).map(|cell| cell.to_string()).collect::<Vec<_>>().join(", ");
    line.take_as(RowRole::PassedOver, reason);
    line
}

fn pass_over_table(statement: &mut Statement, part: &Part, place: usize) {
    let caption = part.table.caption(place);
    let kind = if words::require_no_trades(part).is_err() { "a list of trades" } else { "not the book" };
    let reason = format!("table {caption}, which is {kind}");
    let mut header = Line::blank(place, part.table.header_line);
    header.take_as(RowRole::PassedOver, format!("the header of {reason}"));
    statement.apart.push(header);
    statement
        .apart
        .extend(part.rows.iter().map(|row| passed_over(place, row.row(), &format!("in table {}", place + 1))));
    let names_an_asset =
        |row: &OwnedRow| row.row().filled().any(|cell| statement.listing.identifier(&cell.text()).is_some());
    if part.holdings().next().is_some() || part.rows.iter().any(names_an_asset) {
        statement.notes.push(format!("{}: passed over {reason}; --table chooses the tables", part.table.label));
    }
}

/// The cell that follows `label`, anywhere in the file.
fn cell_after(parts: &[Part], label: &str) -> Option<String> {
    let mut rows = parts.iter().flat_map(|part| part.table.titles.iter().chain(&part.rows));
    let after =
        |row: &OwnedRow| Some(row.row().filled().skip_while(|cell| cell.text() != label).nth(1)?.text().into_owned());
    rows.find_map(after)
}

struct Reader<'a> {
    part: &'a Part,
    place: usize,
    listing: Listing<'a>,
    dialect: &'a Dialect,
    decimal: Decimal,
    order: DateOrder,
    vocabularies: Vec<Vocabulary>,
    marked: Vec<(Marker, Selector)>,
    /// For the rows that have none of their own.
    currency: Option<String>,
    account: Option<&'a String>,
}

impl<'a> Reader<'a> {
    fn new(part: &'a Part, place: usize, listing: Listing<'a>, dialect: &'a Dialect) -> Result<Self> {
        part.require_distinct_names(|role| role < Role::Basis)?;
        part.require_clear_amount(&dialect.columns)?;
        let mut days = dates::Evidence::default();
        part.holdings().for_each(|row| days.see(part.cell(row, Role::Date)));
        let mut marked = Vec::new();
        for (&marker, rows) in &part.layout.mark {
            marked.extend(rows.0.iter().flat_map(|rows| part.selectors(rows)).map(|selector| (marker, selector)));
        }
        Ok(Self {
            decimal: decimal_mark(part, dialect)?,
            order: dialect.date_order.or(days.order).unwrap_or(DateOrder::Dmy),
            vocabularies: words::understand(part)?,
            currency: None,
            account: None,
            part,
            place,
            listing,
            dialect,
            marked,
        })
    }

    fn read_into(&self, statement: &mut Statement) -> Result<()> {
        let part = self.part;
        let mut above: Option<Line> = None;
        for row in part.rows.iter().map(OwnedRow::row) {
            if let Some(name) = part.filter.rejects(row) {
                let is_users =
                    self.dialect.layout.keep.contains_key(name) || self.dialect.layout.skip.contains_key(name);
                statement.is_excerpt |= is_users && part.has_amount(row);
                statement.apart.push(passed_over(self.place, row, &format!("left out by its `{name}`")));
            } else if let Some(reason) = self.remark(row) {
                part.require_no_unread_value(row)?;
                let first = row.filled().next().unwrap_or(Cell::Empty);
                statement.notes.push(format!("{}: passed over line {}, {reason}: {first}", part.table.label, row.line));
                statement.apart.push(passed_over(self.place, row, reason));
            } else {
                let line = self.line(row, above.as_ref())?;
                if line.marker != Some(Marker::Lot) {
                    above = Some(line.clone());
                }
                statement.lines.push(line);
            }
        }
        statement.lines.extend(self.fund_cash(above.as_ref())?);
        Ok(())
    }

    /// Why a row is no holding, if it cannot be one.
    fn remark(&self, row: Row) -> Option<&'static str> {
        let part = self.part;
        let asset = part.cell(row, Role::Asset).text();
        if part.has_amount(row) || self.listing.identifier(&asset).is_some() {
            return None;
        }
        if row.cells().zip(&part.table.header).all(|(cell, name)| cell.text() == *name) {
            return Some("a repeated header");
        }
        let is_blank = AMOUNTS.iter().all(|&role| part.text(row, role).is_empty());
        let is_caption =
            is_missing(&asset) || row.filled().count() == 1 || (is_blank && !looks_like_an_identifier(&asset));
        (is_caption || is_footer(row, part.table.header.len(), false)).then_some("a row without an amount")
    }

    fn number(&self, row: Row, column: Option<usize>) -> Result<f64> {
        let cell = self.dialect.screened(column.map_or(Cell::Empty, |column| row.cell(column)));
        numbers::read(cell, self.decimal).map_err(|error| self.part.table.blame(row.line, column, error))
    }

    /// `above` is the last row that is no lot.
    fn line(&self, row: Row, above: Option<&Line>) -> Result<Line> {
        let part = self.part;
        part.table.require_fit(row)?;
        let number = |role: Role| self.number(row, part.column(role));
        let or =
            |own: String, common: Option<&String>| if own.is_empty() { common.cloned().unwrap_or(own) } else { own };
        let written = part.title_asset.as_deref().map_or(part.cell(row, Role::Asset).text(), Into::into);
        let identifier = part.layout.rename.get(&*written).map_or(&*written, String::as_str);
        let known = self.listing.identifier(identifier);
        let mut line = Line {
            asset: known.unwrap_or(if is_missing(identifier) { "" } else { identifier }).into(),
            is_known: known.is_some(),
            name: part.text(row, Role::Name),
            class: part.text(row, Role::Class),
            currency: or(part.text(row, Role::Currency), self.currency.as_ref()).to_uppercase(),
            account: or(part.text(row, Role::Account), self.account),
            weight: number(Role::Benchmark)?,
            value: number(Role::Value)?,
            shares: number(Role::Shares)?,
            price: number(Role::Price)?,
            rate: number(Role::Rate)?,
            date: dates::read(part.cell(row, Role::Date), self.order, part.table.day_counts).ok(),
            has_purchase_date: !part.text(row, Role::Acquired).is_empty(),
            ..Line::blank(self.place, row.line)
        };
        if let Some(above) = above.filter(|above| is_lot_of(&line, above)) {
            line.asset.clone_from(&above.asset);
            line.is_known = above.is_known;
            line.marker = Some(Marker::Lot);
        }
        if part.title_asset.is_some() {
            line.marker = Some(Marker::Lot);
        }
        self.apply_markers(row, &mut line)?;
        Ok(line)
    }

    /// What the user marks counts over what a column says.
    fn apply_markers(&self, row: Row, line: &mut Line) -> Result<()> {
        let said = self.vocabularies.iter().filter_map(|words| Some((words.marker(row)?, Some(words.column))));
        let marked =
            self.marked.iter().filter(|(_, selector)| selector.matches(row)).map(|(marker, _)| (*marker, None));
        let mut side = None;
        for (marker, column) in said.chain(marked) {
            match marker {
                Marker::Long | Marker::Short => side = Some((marker, column)),
                // A summary may well be of cash, and is no word on that.
                Marker::Position if column.is_some() => {}
                _ => line.marker = Some(marker),
            }
        }
        let amounts = [&mut line.weight, &mut line.value, &mut line.shares];
        match side {
            // Some brokers give a short's amounts without their sign.
            Some((Marker::Short, _)) => amounts.into_iter().for_each(|amount| *amount = -amount.abs()),
            Some((_, Some(column))) if *amounts[2] < 0.0 && line.is_known => {
                let name = flag_name(self.part, column);
                let fault = format!(
                    "{} is long, but its quantity is negative; pass --drop '{name}' if the sign counts",
                    line.asset
                );
                return Err(self.part.table.blame(row.line, Some(column), Error::new(fault)));
            }
            _ => {}
        }
        Ok(())
    }

    /// The cash in a file that `rebalance` wrote, as a line of its own after the `last`.
    fn fund_cash(&self, last: Option<&Line>) -> Result<Option<Line>> {
        let column = find_column(&self.part.table.header, FUND_CASH);
        let Some((row, last)) = self.part.holdings().last().zip(last) else { return Ok(None) };
        let shares = self.number(row, column)?;
        let cash = Line {
            asset: FUND_CASH.into(),
            shares,
            date: last.date,
            marker: Some(Marker::Cash),
            ..Line::blank(self.place, last.number)
        };
        Ok((!shares.is_nan()).then_some(cash))
    }
}

/// A lot under its position has its date where the identifier would be, or beside an empty identifier.
fn is_lot_of(line: &Line, above: &Line) -> bool {
    let is_a_date = !line.is_known && line.asset.parse::<f64>().is_err() && dates::is_date(Cell::Text(&line.asset));
    let is_dated_blank =
        line.asset.is_empty() && line.has_purchase_date && [&above.name, ""].contains(&line.name.as_str());
    !above.asset.is_empty() && (is_a_date || is_dated_blank)
}

fn decimal_mark(part: &Part, dialect: &Dialect) -> Result<Decimal> {
    let mut evidence = <[Evidence; NUMBERS.len()]>::default();
    for row in part.holdings() {
        NUMBERS.iter().zip(&mut evidence).for_each(|(&role, seen)| seen.see(dialect.screened(part.cell(row, role))));
    }
    // Whole shares show no mark, and then the costs may.
    let mut of_costs = Evidence::default();
    for row in part.holdings().filter(|_| evidence.iter().all(|seen| !seen.is_settled())) {
        [Role::Basis, Role::UnitCost].into_iter().for_each(|role| of_costs.see(dialect.screened(part.cell(row, role))));
    }
    let label = &part.table.label;
    let [weights, ..] = &evidence;
    if weights.percents > 0 && weights.bare > 0 {
        let header = part.header_of(Role::Benchmark);
        let hint = if says_percent(header) { "" } else { ", since 0.5 could be a half or half a per cent" };
        bail!(
            "{label}: some weights have a per-cent sign and others do not; write them all alike{hint}, or pass --drop '{header}'"
        );
    }
    let decided = |evidence: &[Evidence]| Evidence::decide(evidence.iter(), dialect.decimal, part.table.delimiter());
    let mark = decided(&evidence).map_err(|error| error.at(label))?;
    Ok(if of_costs.is_settled() { decided(&[of_costs]).unwrap_or(mark) } else { mark })
}
