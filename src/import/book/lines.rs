//! The rows of a holdings file, as they are written.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;
use std::path::Path;

use crate::error::{Error, Result, bail};
use crate::model::Date;
use crate::model::market::{Market, WEIGHT_ROUNDING};
use crate::tabular::dates::{self, DateOrder};
use crate::tabular::numbers::{self, Decimal, Evidence, is_missing, is_number};
use crate::tabular::roles::{Role, normal, says_percent};
use crate::tabular::table::Table;
use crate::tabular::{Cell, Dialect, Row, is_footer};

/// The column in which `rebalance` repeats the fund's cash on each row of its weights.
pub(crate) const FUND_CASH: &str = "fund_cash";

const WEIGHTS: &str = "portfolioweight holdingweight weighting allocation ofaccount ofacct percentofaccount ofportfolio \
    percentofportfolio ofnetassets percentofnetassets ofassets offund offunds percentoffund ofnav percentofnav";
const VALUES: &str = "currentvalue positionvalue totalvalue mktval mktvalue marketval endingvalue holdingvalue";
const SHARES: &str = "sharesheld numberofshares sharecount position nominal sharesparvalue";
const PRICES: &str = "shareprice marketprice currentprice markprice unitprice";
const NAMES: &str = "description securitydescription holdingname investmentname holding holdings";
const CLASSES: &str = "assetclass securitytype assettype instrumenttype assetcategory type";
const CURRENCIES: &str = "currency ccy currencyprimary currencycode";
const RATES: &str = "fxratetobase ratetobase";
const ACCOUNTS: &str = "account accountnumber accountname accountid portfolio";
const SIDES: &str = "side action buysell longshort";
/// A date of this name is a lot's, and not the whole book's.
const LOT_DATES: [&str; 2] = ["tradedate", "purchasedate"];

/// One row. Numbers are NaN, and text is empty, where the file has none.
#[derive(Debug, Clone, Default)]
pub(super) struct Line {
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
    /// Whether the universe has an asset of this identifier.
    pub is_known: bool,
    pub is_cash: bool,
    date: Option<Date>,
}

impl Line {
    /// The money in this row by the file's own figures. Cash without a value is its quantity, whatever its quote.
    pub fn own_value(&self) -> f64 {
        match () {
            () if !self.value.is_nan() => self.value,
            () if self.is_cash && (self.price.is_nan() || self.price == 100.0) => self.shares,
            () => self.shares * self.price,
        }
    }

    /// What the row is called in a message.
    pub fn label(&self) -> &str {
        [&self.asset, &self.name, &self.class]
            .into_iter()
            .find(|text| !text.is_empty())
            .map_or("(no name)", |text| text)
    }
}

pub(super) struct Statement {
    table: Table,
    pub lines: Vec<Line>,
    pub notes: Vec<String>,
    /// Whether this program wrote the file.
    pub is_ours: bool,
    /// Whether a total of the file proves its values to be in one currency.
    pub has_total: bool,
}

/// Where a table has each thing.
struct Columns {
    asset: usize,
    /// Weight, value, shares, price, rate and the fund's cash.
    numbers: [Option<usize>; 6],
    /// Name, class, currency, account and side.
    texts: [Option<usize>; 5],
}

impl Columns {
    fn find(table: &Table) -> Option<Self> {
        let headers: Vec<String> = table.header.iter().map(|header| normal(header)).collect();
        let named = |names: &str| names.split(' ').find_map(|name| headers.iter().position(|header| header == name));
        let either = |role, names| table.column(role).or_else(|| named(names));
        // pandas writes a series under an empty header, and calls a nameless one 0.
        let asset = table.column(Role::Asset).or(table.header[0].is_empty().then_some(0))?;
        let is_series =
            table.header.len() == 2 && (["", "0"].contains(&table.header[1].as_str()) || table.header[1] == "%");
        let weight = either(Role::Benchmark, WEIGHTS).or(is_series.then_some(1));
        // Some brokers head a quantity `Position`, and others a word.
        let numbers = [
            weight,
            either(Role::Value, VALUES),
            either(Role::Shares, SHARES),
            either(Role::Price, PRICES),
            named(RATES),
            named("fundcash"),
        ];
        let texts = [either(Role::Name, NAMES), named(CLASSES), named(CURRENCIES), named(ACCOUNTS), named(SIDES)];
        numbers[..3].iter().any(Option::is_some).then_some(Self { asset, numbers, texts })
    }

    fn has_amount(&self, row: Row) -> bool {
        self.numbers[..3].iter().flatten().any(|&column| is_number(row.cell(column)))
    }
}

impl Statement {
    pub fn read(path: &Path, market: &Market, dialect: &Dialect) -> Result<Self> {
        let (table, columns) = open(path, dialect)?;
        table.require_distinct_names(false)?;
        let is_ours = table.header.starts_with(&["date", "asset", "weight"].map(String::from));
        let mut statement = Self { notes: table.notes.clone(), table, lines: Vec::new(), is_ours, has_total: false };
        statement.read_lines(&columns, market, dialect)?;
        statement.keep_one_date(market.date())?;
        if statement.lines.is_empty() {
            bail!(
                "{}: the table has a header but no rows; to start from cash, leave --holdings out",
                statement.label()
            );
        }
        Ok(statement)
    }

    fn read_lines(&mut self, columns: &Columns, market: &Market, dialect: &Dialect) -> Result<()> {
        let table = &self.table;
        // A total is data here, since it has to agree with the rows.
        let is_remark = |row: Row, apart| !columns.has_amount(row) && is_footer(row, table.header.len(), apart);
        let (decimal, order) = self.spelling(columns, dialect, is_remark)?;
        let (mut lines, mut fund_cash, mut captions) = (Vec::new(), f64::NAN, Vec::new());
        let passed_over = table.scan_with(is_remark, |row| {
            let text =
                |column: Option<usize>| column.map_or(Cell::Empty, |column| row.cell(column)).text().into_owned();
            let [name, class, currency, account, side] =
                columns.texts.map(text).map(|text| if is_missing(&text) { String::new() } else { text });
            let asset = text(Some(columns.asset));
            let is_known = market.universe.place(&asset).is_some();
            let asset = if is_known || !is_missing(&asset) { asset } else { String::new() };
            if !columns.has_amount(row) && !is_known && (asset.is_empty() || row.filled().count() == 1) {
                captions.push(format!("{}: passed over line {}, which has no amount", table.label, row.line));
                return Ok(true);
            }
            let mut numbers = [f64::NAN; 6];
            for (number, column) in
                numbers.iter_mut().zip(columns.numbers).filter_map(|(number, column)| Some((number, column?)))
            {
                let cell = dialect.screened(row.cell(column));
                *number = numbers::read(cell, decimal).map_err(|error| table.blame(row.line, Some(column), error))?;
            }
            let [mut weight, mut value, mut shares, price, rate, cash] = numbers;
            fund_cash = cash;
            let refuse = |fault: &str| Err(table.blame(row.line, None, Error::new(fault)));
            match side.to_lowercase().as_str() {
                "buy" | "sell" | "cover" => {
                    return refuse("this is a list of trades; give the positions, such as weights.csv of `rebalance`");
                }
                // Some brokers give a short's amounts without their sign.
                "short" => [weight, value, shares] = [weight, value, shares].map(|amount| -amount.abs()),
                _ => {}
            }
            let date =
                table.column(Role::Date).and_then(|column| dates::read(row.cell(column), order, table.day_counts).ok());
            let (number, currency, is_cash) = (row.line, currency.to_uppercase(), false);
            lines.push(Line {
                number,
                asset,
                name,
                class,
                currency,
                account,
                weight,
                value,
                shares,
                price,
                rate,
                is_known,
                is_cash,
                date,
            });
            Ok(true)
        })?;
        if let (false, Some(last)) = (fund_cash.is_nan(), lines.last()) {
            let (weight, value, price, rate) = (f64::NAN, f64::NAN, f64::NAN, f64::NAN);
            let cash = Line {
                asset: FUND_CASH.into(),
                shares: fund_cash,
                weight,
                value,
                price,
                rate,
                is_cash: true,
                ..Line::default()
            };
            lines.push(Line { number: last.number, date: last.date, ..cash });
        }
        self.lines = lines;
        self.notes.extend(captions.into_iter().chain(passed_over));
        Ok(())
    }

    /// How the numbers and the dates are written.
    fn spelling(
        &self,
        columns: &Columns,
        dialect: &Dialect,
        is_remark: impl Fn(Row, bool) -> bool,
    ) -> Result<(Decimal, DateOrder)> {
        let (table, mut evidence, mut days) = (&self.table, <[Evidence; 6]>::default(), dates::Evidence::default());
        table.scan_with(is_remark, |row| {
            let cell = |column: Option<usize>| column.map_or(Cell::Empty, |column| row.cell(column));
            columns
                .numbers
                .iter()
                .zip(&mut evidence)
                .for_each(|(&column, seen)| seen.see(dialect.screened(cell(column))));
            days.see(cell(table.column(Role::Date)));
            Ok(true)
        })?;
        if evidence[0].percents > 0 && evidence[0].bare > 0 {
            let header = columns.numbers[0].map_or("", |column| &table.header[column]);
            let hint = if says_percent(header) { "" } else { ", since 0.5 could be a half or half a per cent" };
            bail!("{}: some weights have a per-cent sign and others do not; write them all alike{hint}", table.label);
        }
        let decimal = Evidence::decide(evidence.iter(), dialect.decimal, table.delimiter());
        Ok((
            decimal.map_err(|error| error.at(&table.label))?,
            dialect.date_order.or(days.order).unwrap_or(DateOrder::Dmy),
        ))
    }

    /// A file may hold the book of several dates, which must not be summed as if they were lots.
    fn keep_one_date(&mut self, today: Date) -> Result<()> {
        let mut weights: BTreeMap<Date, f64> = BTreeMap::new();
        for line in &self.lines {
            line.date.into_iter().for_each(|date| *weights.entry(date).or_default() += line.weight);
        }
        let header = self.table.column(Role::Date).map(|column| normal(&self.table.header[column]));
        if weights.len() < 2 || header.is_some_and(|header| LOT_DATES.contains(&header.as_str())) {
            return Ok(());
        }
        let is_whole = |sum: &f64| [1.0, 100.0].iter().any(|whole| (sum / whole - 1.0).abs() <= WEIGHT_ROUNDING);
        if self.is_ours || weights.values().all(is_whole) {
            let Some((&date, _)) = weights.range(..=today).next_back() else {
                bail!(
                    "{}: every one of its {} books is dated after {today}; keep the one that is meant",
                    self.label(),
                    weights.len()
                );
            };
            self.lines.retain(|line| line.date == Some(date));
            self.note(format!(
                "it holds the books of {} dates, and that of {date} is taken as it stands",
                weights.len()
            ));
            return Ok(());
        }
        let mut seen = BTreeSet::new();
        let mut dated: Vec<&Line> = self.lines.iter().collect();
        dated.sort_by_key(|line| line.date);
        dated.dedup_by_key(|line| (line.date, &line.asset));
        match dated.into_iter().find(|line| !seen.insert(&line.asset)) {
            Some(line) => Err(self.blame(
                line,
                format_args!("asset {} is also on another date; keep one date's book, or name that column `trade_date` if the rows are lots", line.asset),
            )),
            None => Ok(()),
        }
    }

    pub fn label(&self) -> &str {
        &self.table.label
    }

    pub fn blame(&self, line: &Line, fault: impl Display) -> Error {
        self.table.blame(line.number, None, Error::new(fault.to_string()))
    }

    pub fn note(&mut self, text: impl Display) {
        self.notes.push(format!("{}: {text}", self.table.label));
    }

    /// Half a unit in the last decimal place that a column uses: how far each of its numbers may have been rounded.
    pub fn rounding(&self, number: impl Fn(&Line) -> f64) -> f64 {
        let decimals = |value: f64| {
            let is_whole = |places: &i32| {
                let scaled = value * 10_f64.powi(*places);
                (scaled - scaled.round()).abs() <= 1e-12 * scaled.abs()
            };
            (0..12).find(is_whole).unwrap_or(12)
        };
        let finest = self.lines.iter().map(number).filter(|value| !value.is_nan()).map(decimals).max();
        0.5 * 10_f64.powi(-finest.unwrap_or(12))
    }
}

/// The one table of a file that has holdings.
fn open(path: &Path, dialect: &Dialect) -> Result<(Table, Columns)> {
    let tables = Table::open(path, dialect)?;
    let mut found = tables.iter().filter_map(|table| Some((table.clone(), Columns::find(table)?)));
    match (found.next(), found.next()) {
        (Some(only), None) => Ok(only),
        (Some(_), Some(_)) => Err(Error::file(path, "has several tables of holdings; keep only the one that is meant")),
        (None, _) => bail!(
            "{}: holdings need a column `asset` and one of `weight`, `value` or `shares`, but the header is {}; name \
             them with --column, as in --column shares=HEADER",
            tables[0].label,
            tables[0].header.join(", ")
        ),
    }
}
