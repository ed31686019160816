//! The rows of a holdings file while their roles are being settled.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;

use super::listing::Listing;
use super::part::Part;
use crate::desk::book::{BookRow, RowRole};
use crate::error::{Error, Result, bail};
use crate::model::Date;
use crate::model::market::WEIGHT_ROUNDING;
use crate::tabular::layout::Marker;
use crate::tabular::numbers::Decimal;
use crate::tabular::roles::Role;

/// One row. Numbers are NaN, and text is empty, where the file has none.
#[derive(Debug, Clone)]
pub(super) struct Line {
    /// The place of its table among the statement's parts.
    pub part: usize,
    pub number: usize,
    pub asset: String,
    pub name: String,
    pub class: String,
    pub currency: String,
    pub account: String,
    pub weight: f64,
    pub value: f64,
    pub shares: f64,
    pub price: f64,
    /// What one unit of the row's currency is worth in the fund's.
    pub rate: f64,
    /// The day of the whole book.
    pub date: Option<Date>,
    pub has_purchase_date: bool,
    /// Whether the universe has an asset of this identifier.
    pub is_known: bool,
    /// What the user, a layout or a column says that it is.
    pub marker: Option<Marker>,
    pub role: RowRole,
    pub reason: String,
}

impl Line {
    /// A row with nothing in it yet.
    pub fn blank(part: usize, number: usize) -> Self {
        Self {
            part,
            number,
            asset: String::new(),
            name: String::new(),
            class: String::new(),
            currency: String::new(),
            account: String::new(),
            weight: f64::NAN,
            value: f64::NAN,
            shares: f64::NAN,
            price: f64::NAN,
            rate: f64::NAN,
            date: None,
            has_purchase_date: false,
            is_known: false,
            marker: None,
            role: RowRole::Position,
            reason: String::new(),
        }
    }

    pub fn take_as(&mut self, role: RowRole, reason: impl Into<String>) {
        self.role = role;
        self.reason = reason.into();
    }

    pub fn is_cash(&self) -> bool {
        self.role == RowRole::Cash
    }

    /// Whether it is a position or one of its lots.
    pub fn is_holding(&self) -> bool {
        matches!(self.role, RowRole::Position | RowRole::Lot)
    }

    /// The money in this row by the file's own figures. Cash without a value is its quantity, whatever its quote.
    pub fn own_value(&self) -> f64 {
        match () {
            () if !self.value.is_nan() => self.value,
            () if self.is_cash() && (self.price.is_nan() || self.price == 100.0) => self.shares,
            () => self.shares * self.price,
        }
    }

    /// What the row is called in a message.
    pub fn label(&self) -> &str {
        let texts = [&self.asset, &self.name, &self.class];
        texts.into_iter().find(|text| !text.is_empty()).map_or("(no name)", |text| text)
    }

    /// The row as `--mark` and `--set-aside` take it.
    pub fn handle(&self) -> String {
        let is_plain = !self.asset.is_empty() && self.asset.chars().all(|c| c.is_alphanumeric() || "._-".contains(c));
        if is_plain && !self.asset.starts_with('-') { self.asset.clone() } else { format!("line:{}", self.number) }
    }
}

pub(super) struct Statement<'a> {
    pub parts: Vec<Part>,
    pub listing: Listing<'a>,
    /// The rows that the file's own totals and weights count. That includes what the user sets aside.
    pub lines: Vec<Line>,
    /// All other rows.
    pub apart: Vec<Line>,
    pub notes: Vec<String>,
    /// The decimal mark of each part that is read.
    pub decimals: BTreeMap<usize, Decimal>,
    /// Whether a program wrote it, so that an identifier means exactly what it says.
    pub is_exact: bool,
    /// Whether the user left out rows that the file's totals and weights may count.
    pub is_excerpt: bool,
    /// Whether a total of the file is the sum of all its rows, which proves them to be in one currency, and no repeats.
    pub has_total: bool,
}

impl Statement<'_> {
    /// Moves the lines for which `is_apart` holds out of those that count.
    pub fn set_apart(&mut self, mut is_apart: impl FnMut(&Line) -> bool) {
        self.apart.extend(self.lines.extract_if(.., |line| is_apart(line)));
    }

    /// A file may hold the book of several dates, which must not be summed as if they were lots.
    pub fn keep_one_date(&mut self) -> Result<()> {
        let mut weights: BTreeMap<Date, f64> = BTreeMap::new();
        for line in &self.lines {
            line.date.into_iter().for_each(|date| *weights.entry(date).or_default() += line.weight);
        }
        if weights.len() < 2 {
            return Ok(());
        }
        if !self.is_exact && !weights.values().all(|&sum| is_whole(sum)) {
            return self.require_each_asset_on_one_date();
        }
        let today = self.listing.0.map_or(Date::MAX, |market| market.date());
        let Some((&date, _)) = weights.range(..=today).next_back() else {
            bail!(
                "{}: every one of its {} books is dated after {today}; choose one with --keep '{}=DATE'",
                self.label(),
                weights.len(),
                self.parts[self.lines[0].part].header_of(Role::Date)
            );
        };
        for line in self.lines.iter_mut().filter(|line| line.date != Some(date)) {
            line.take_as(RowRole::PassedOver, format!("it is not of {date}"));
        }
        self.set_apart(|line| line.date != Some(date));
        self.note(format!("it holds the books of {} dates, and that of {date} is taken as it stands", weights.len()));
        Ok(())
    }

    fn require_each_asset_on_one_date(&self) -> Result<()> {
        let mut dated: Vec<&Line> = self.lines.iter().collect();
        dated.sort_by_key(|line| (line.date, &line.asset));
        dated.dedup_by_key(|line| (line.date, &line.asset));
        let mut seen = BTreeSet::new();
        let Some(line) = dated.into_iter().find(|line| !seen.insert(&line.asset)) else { return Ok(()) };
        let header = self.parts[line.part].header_of(Role::Date);
        let fault = format!(
            "asset {} is also on another date; keep one date's book with --keep '{header}=DATE', or pass --column \
             'acquired={header}' if the rows are lots",
            line.asset
        );
        Err(self.blame(line, fault))
    }

    /// The file of its positions.
    pub fn label(&self) -> &str {
        &self.parts[self.lines.first().map_or(0, |line| line.part)].table.label
    }

    pub fn blame(&self, line: &Line, fault: impl Display) -> Error {
        self.parts[line.part].table.blame(line.number, None, Error::new(fault.to_string()))
    }

    pub fn note(&mut self, text: impl Display) {
        self.notes.push(format!("{}: {text}", self.label()));
    }

    /// Half a unit in the last decimal place that a column uses: how far each of its numbers may have been rounded.
    pub fn rounding(&self, number: impl Fn(&Line) -> f64) -> f64 {
        let roundings = self.lines.iter().map(number).filter(|value| !value.is_nan()).map(rounding_of);
        roundings.reduce(f64::min).unwrap_or(FINEST_ROUNDING)
    }

    /// Every row of the file in its order, with its role.
    pub fn rows(&self) -> Vec<BookRow> {
        let mut lines: Vec<&Line> = self.lines.iter().chain(&self.apart).collect();
        lines.sort_by_key(|line| (line.part, line.number));
        let row = |line: &Line| BookRow {
            file: self.parts[line.part].table.label.clone(),
            line: line.number,
            role: line.role,
            asset: if line.asset.is_empty() { line.name.clone() } else { line.asset.clone() },
            shares: line.shares,
            price: line.price,
            value: line.own_value(),
            weight: line.weight,
            reason: line.reason.clone(),
        };
        lines.into_iter().map(row).collect()
    }
}

/// Whether weights sum to 1 or to 100.
pub(super) fn is_whole(sum: f64) -> bool {
    [1.0, 100.0].iter().any(|whole| (sum / whole - 1.0).abs() <= WEIGHT_ROUNDING)
}

/// Numbers are taken to have at most twelve decimals.
const FINEST_ROUNDING: f64 = 0.5e-12;

/// Half a unit in the last decimal place of a number.
pub(super) fn rounding_of(value: f64) -> f64 {
    let has_no_more = |scale: &f64| (value * scale - (value * scale).round()).abs() <= 1e-12 * (value * scale).abs();
    (0..12).map(|places| 10_f64.powi(places)).find(has_no_more).map_or(FINEST_ROUNDING, |scale| 0.5 / scale)
}

/// A ticker or a code, rather than a name or a caption.
pub(super) fn looks_like_an_identifier(text: &str) -> bool {
    let is_short = text.len() <= 6 || !text.chars().all(char::is_alphabetic);
    !text.is_empty() && is_short && !text.contains(|c: char| c.is_lowercase() || c == ' ')
}
