//! The date and the cost of each lot. Only a taxable account needs them, so a fault here is kept until one asks.

use std::collections::BTreeMap;

use super::options::BookOptions;
use super::part::Part;
use super::statement::{Line, Statement};
use crate::desk::book::{Book, RowRole};
use crate::error::{Error, Result};
use crate::model::Date;
use crate::model::tax::ledger::{Ledger, TaxLot};
use crate::tabular::dates::{self, DateOrder};
use crate::tabular::layout::AssumedBasis;
use crate::tabular::numbers::{self, Decimal, is_missing};
use crate::tabular::roles::Role;
use crate::tabular::{Cell, Row};

pub(super) fn ledger(statement: &mut Statement, book: &Book, options: &BookOptions) -> Ledger {
    let speaks_of_lots = |part: &Part| {
        let has_a_column =
            [Role::Acquired, Role::Basis, Role::UnitCost].into_iter().any(|role| part.column(role).is_some());
        has_a_column || part.layout.assume_acquired.is_some() || part.layout.assume_basis.is_some()
    };
    if !statement.parts.iter().any(speaks_of_lots) {
        return Ledger::default();
    }
    let mut assumed = [0; 2];
    let outcome = Reader::new(statement, book, options).and_then(|reader| reader.ledger(&mut assumed));
    for (count, words) in assumed
        .into_iter()
        .zip(["no date, and get that of --assume-acquired", "no cost, and get that of --assume-basis"])
    {
        if count > 0 {
            statement.note(format!("{count} lot(s) have {words}"));
        }
    }
    outcome.unwrap_or_else(|error| Ledger { fault: Some(error.to_string()), ..Ledger::default() })
}

/// Some brokers put the time of day after a semicolon.
fn day_in(cell: Cell) -> Cell {
    match cell {
        Cell::Text(text) if is_missing(text) || text.eq_ignore_ascii_case("various") => Cell::Empty,
        Cell::Text(text) => Cell::Text(text.split(';').next().unwrap_or(text)),
        other => other,
    }
}

fn row_of<'a>(statement: &'a Statement, line: &Line) -> Option<Row<'a>> {
    statement.parts[line.part].row(line.number)
}

/// The cell of a lot's date, which under its position may stand in place of the identifier.
fn date_cell<'a>(statement: &'a Statement, line: &Line) -> Cell<'a> {
    let cell =
        |role: Role| row_of(statement, line).map_or(Cell::Empty, |row| statement.parts[line.part].cell(row, role));
    match day_in(cell(Role::Acquired)) {
        Cell::Empty
            if line.role == RowRole::Lot
                && cell(Role::Asset).text() != line.asset
                && dates::is_date(cell(Role::Asset)) =>
        {
            cell(Role::Asset)
        }
        own => own,
    }
}

struct Reader<'a> {
    statement: &'a Statement<'a>,
    book: &'a Book,
    options: &'a BookOptions,
    /// The rows that are each asset's lots.
    lots: BTreeMap<&'a str, Vec<&'a Line>>,
    order: DateOrder,
}

impl<'a> Reader<'a> {
    fn new(statement: &'a Statement<'a>, book: &'a Book, options: &'a BookOptions) -> Result<Self> {
        let mut listed_again: BTreeMap<(&str, &str), Vec<&Line>> = BTreeMap::new();
        for line in statement.apart.iter().filter(|line| line.role == RowRole::Lot) {
            listed_again.entry((&line.asset, &line.account)).or_default().push(line);
        }
        let mut lots: BTreeMap<&str, Vec<&Line>> = BTreeMap::new();
        for line in statement.lines.iter().filter(|line| line.is_holding()) {
            let own = lots.entry(&line.asset).or_default();
            match listed_again.get_mut(&(&line.asset[..], &line.account[..])) {
                Some(rows) => own.append(rows),
                None => own.push(line),
            }
        }
        let told = lots.values().flatten().find_map(|line| statement.parts[line.part].layout.date_order);
        let order = options.dialect.date_order.or(told).map_or_else(
            || {
                let mut evidence = dates::Evidence::default();
                let is_year_first =
                    |cell: &Cell| matches!(cell, Cell::Text(text) if text.as_bytes().get(4) == Some(&b'-'));
                let cells = lots.values().flatten().map(|line| date_cell(statement, line));
                cells.filter(|cell| !is_year_first(cell)).for_each(|cell| evidence.see(cell));
                evidence.decide(None).map_err(|error| error.at(statement.label()))
            },
            Ok,
        )?;
        Ok(Self { statement, book, options, lots, order })
    }

    /// `assumed` counts the dates and the costs that the user's flags filled in.
    fn ledger(&self, assumed: &mut [usize; 2]) -> Result<Ledger> {
        let mut ledger = Ledger::default();
        for (asset, held) in self.book.holdings.iter().flat_map(|holdings| holdings.iter()) {
            let lines = self.lots.get(asset).map_or(&[][..], Vec::as_slice);
            let amounts: [fn(&Line) -> f64; 3] = [|line| line.shares, |line| line.value, |line| line.weight];
            let mut totals =
                amounts.into_iter().map(|amount| (amount, lines.iter().map(|line| amount(line)).sum::<f64>()));
            let Some((amount, total)) = totals.find(|(_, total)| total.is_normal()) else { continue };
            let lot = |line: &&Line| self.lot(line, held * (amount(line) / total), assumed);
            ledger.page(asset).lots =
                lines.iter().filter(|line| amount(line) != 0.0).map(lot).collect::<Result<_>>()?;
        }
        Ok(ledger)
    }

    fn lot(&self, line: &Line, weight: f64, assumed: &mut [usize; 2]) -> Result<TaxLot> {
        let part = &self.statement.parts[line.part];
        part.require_distinct_names(|role| role >= Role::Basis)?;
        let lacks = |what: &str, remedy: &str| {
            let fault = format!(
                "this lot of {} has no {what}, which a taxable account needs; fill it in, {remedy}",
                line.asset
            );
            self.statement.blame(line, fault)
        };
        let date = self.date(line, date_cell(self.statement, line))?;
        let acquired = date.or(part.layout.assume_acquired).ok_or_else(|| {
            lacks("date of purchase", "name its column with --column acquired=HEADER, or pass --assume-acquired DATE")
        })?;
        let own_basis = self.cost_basis(line, weight)?;
        let of_the_flag = part.layout.assume_basis.map(|basis| if basis == AssumedBasis::Zero { 0.0 } else { weight });
        let cost_basis = own_basis.or(of_the_flag).ok_or_else(|| {
            lacks(
                "cost",
                "name its column with --column cost_basis=HEADER or cost_per_share=HEADER, or pass --assume-basis zero",
            )
        })?;
        assumed[0] += usize::from(date.is_none());
        assumed[1] += usize::from(own_basis.is_none());
        if weight < 0.0 || cost_basis < 0.0 {
            let fault = format!(
                "this lot of {} has a negative amount or cost, and a taxable account is long only; correct it",
                line.asset
            );
            return Err(self.statement.blame(line, fault));
        }
        let held_since = self.date(line, day_in(self.cell(line, Role::HeldSince)))?.unwrap_or(acquired);
        let flag = self.cell(line, Role::Replacement).text();
        let is_replacement = ["1", "true", "yes"].iter().any(|word| flag.eq_ignore_ascii_case(word));
        Ok(TaxLot { weight, cost_basis, acquired, held_since, is_replacement })
    }

    fn cell(&self, line: &Line, role: Role) -> Cell<'a> {
        let cell = row_of(self.statement, line).map(|row| self.statement.parts[line.part].cell(row, role));
        self.options.dialect.screened(cell.unwrap_or(Cell::Empty))
    }

    fn date(&self, line: &Line, cell: Cell) -> Result<Option<Date>> {
        let date = (cell != Cell::Empty)
            .then(|| dates::read(cell, self.order, self.statement.parts[line.part].table.day_counts));
        date.transpose().map_err(|error| self.statement.blame(line, error))
    }

    fn number(&self, line: &Line, role: Role) -> Result<Option<f64>> {
        let part = &self.statement.parts[line.part];
        let decimal = self.statement.decimals.get(&line.part).copied().unwrap_or(Decimal::Point);
        let number = numbers::read(self.cell(line, role), decimal)
            .map_err(|error| part.table.blame(line.number, part.column(role), error))?;
        Ok(Some(number).filter(|number| !number.is_nan()))
    }

    /// As a share of the fund, for a lot of this `weight`.
    fn cost_basis(&self, line: &Line, weight: f64) -> Result<Option<f64>> {
        let basis = match (self.number(line, Role::Basis)?, self.number(line, Role::UnitCost)?) {
            (None, None) => return Ok(None),
            (Some(whole), _) => self.book.value.map_or(whole * (weight / line.weight), |value| whole / value),
            (None, Some(per_share)) => {
                let price = self.book.prices.get(&line.asset).copied().or(self.statement.listing.price(&line.asset));
                weight * per_share / price.unwrap_or(line.price)
            }
        };
        let currency = self.cell(line, Role::Currency).text();
        let is_foreign = (line.rate > 0.0 && line.rate != 1.0)
            || self.options.rates.keys().any(|known| known.eq_ignore_ascii_case(&currency));
        let fault = match () {
            () if is_foreign => {
                "its cost is in a foreign currency, and today's rate is not that of its purchase; give lots in the fund's currency"
            }
            () if !basis.is_finite() => {
                "it has a cost but no price or value to set against it; give `cost_basis` in the unit of its value or weight"
            }
            () => return Ok(Some(basis)),
        };
        Err(self.statement.blame(line, Error::new(fault).at(format_args!("this lot of {}", line.asset))))
    }
}
