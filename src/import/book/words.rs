//! Columns of a few repeated words, which can change what a row means: a side, a level of detail, a kind of transaction.
//!
//! Such a column is understood, or it stops the reading by its name. It is never passed over.

use std::collections::BTreeMap;

use super::part::{AMOUNTS, Part};
use crate::error::{Error, Result};
use crate::import::wide::words;
use crate::tabular::Row;
use crate::tabular::layout::Marker;
use crate::tabular::numbers::{is_missing, parse_either};
use crate::tabular::roles::{Role, normal};

/// A column with more different cells than this holds names or codes.
const FEW: usize = 12;

const LONG: [&str; 7] = ["long", "l", "lng", "long position", "1", "+1", "+"];
const SHORT: [&str; 10] = ["short", "s", "sh", "sht", "ss", "short position", "short sale", "sold short", "-1", "-"];
/// Headers of a column of flags for shorts, and the cells that raise one.
const SHORT_FLAGS: [&str; 5] = ["short", "isshort", "shortflag", "shorted", "shortindicator"];
const YES: [&str; 5] = ["y", "yes", "true", "1", "x"];
const NO: [&str; 4] = ["n", "no", "false", "0"];

const SUMMARIES: [&str; 6] = ["summary", "position", "positions", "holding", "aggregate", "security"];
const LOTS: [&str; 6] = ["lot", "lots", "tax lot", "taxlot", "tax_lot", "detail"];
const TOTALS: [&str; 2] = ["total", "subtotal"];

const TRADES: [&str; 14] = [
    "buy", "sell", "bought", "sold", "cover", "purchase", "sale", "bot", "sld", "bto", "stc", "kauf", "verkauf",
    "achat",
];
const OTHER_TRANSACTIONS: [&str; 10] =
    ["dividend", "reinvestment", "reinvest", "deposit", "withdrawal", "transfer", "fee", "interest", "split", "vente"];
const TRANSACTION_HEADERS: &str = "side action buysell transactiontype transaction transtype transcode activity \
    activitytype tradetype ordertype operation type direction";
/// Columns that only a list of trades has.
const TRADE_HEADERS: &str = "proceeds tprice orderid tradeid transactionid datesold netamount principalamount";
const ENDED: [&str; 6] = ["closed", "sold", "cancelled", "canceled", "expired", "liquidated"];

/// Parts of the headers under which "short" and "buy" say nothing of the position: a lot's term, a rating, a name.
const HARMLESS_HEADERS: [&str; 13] = [
    "term",
    "period",
    "gain",
    "tax",
    "duration",
    "maturity",
    "rating",
    "recommend",
    "analyst",
    "consensus",
    "opinion",
    "signal",
    "horizon",
];

/// The different cells of a column in lower case, each with the first row that has it.
type Values<'a> = BTreeMap<String, Row<'a>>;

fn values(part: &Part, column: usize) -> Values<'_> {
    let mut values = Values::new();
    for row in part.holdings() {
        let text = row.cell(column).text().to_lowercase();
        if !is_missing(&text) {
            values.entry(text).or_insert(row);
        }
    }
    values
}

/// The columns that may hold such words. One that the user drops or marks rows by is settled.
fn open_columns(part: &Part) -> impl Iterator<Item = usize> {
    let marked = part.layout.mark.values().flat_map(|marked| &marked.0).flat_map(|marked| part.selectors(marked));
    let settled: Vec<usize> = marked.filter_map(|selector| selector.column).chain(part.dropped.clone()).collect();
    let may_be_words = [Role::Side, Role::Detail, Role::Class];
    let has_other_role =
        move |column: usize| part.roles.iter().any(|(role, own)| *own == column && !may_be_words.contains(role));
    let is_harmless = |column: usize| {
        let header = normal(&part.table.header[column]);
        HARMLESS_HEADERS.iter().any(|word| header.contains(word)) && part.column(Role::Side) != Some(column)
    };
    (0..part.table.header.len())
        .filter(move |&column| !settled.contains(&column) && !has_other_role(column) && !is_harmless(column))
}

/// A column's header as a flag takes it.
pub(super) fn flag_name(part: &Part, column: usize) -> String {
    let header = &part.table.header[column];
    if header.is_empty() { format!("#{}", column + 1) } else { header.clone() }
}

fn doubt(part: &Part, column: usize, row: Row, fault: &str) -> Error {
    let asset = part.text(row, Role::Asset);
    let fault = format!("{asset} has `{}`, {fault}", row.cell(column));
    part.table.blame(row.line, Some(column), Error::new(fault.trim_start()))
}

/// Rejects a list of trades.
pub(super) fn require_no_trades(part: &Part) -> Result<()> {
    for column in open_columns(part) {
        let (name, header) = (flag_name(part, column), normal(&part.table.header[column]));
        let values = values(part, column);
        let is_trade = |value: &String| words(value).iter().take(2).any(|word| TRADES.contains(&word.as_str()));
        let is_transaction = |value: &String| is_trade(value) || OTHER_TRANSACTIONS.contains(&value.as_str());
        let is_short_phrase = |value: &String| words(value).len() <= 3;
        let is_of_transactions = TRANSACTION_HEADERS.split_ascii_whitespace().any(|known| known == header)
            || values.keys().all(|value| is_transaction(value) && is_short_phrase(value));
        let is_in_letters = values.keys().eq(["b", "s"]);
        let proves_trades = TRADE_HEADERS.split_ascii_whitespace().any(|known| known == header);
        let witness =
            values.iter().find(|(value, _)| proves_trades || is_in_letters || (is_of_transactions && is_trade(value)));
        if let Some((_, &row)) = witness {
            let fault = format!(
                "so this is a list of trades; give the positions, such as weights.csv of `rebalance`. If these are \
                 positions, pass --drop '{name}', or --mark 'short={name}:VALUE' where that column is their side"
            );
            return Err(doubt(part, column, row, &fault));
        }
    }
    Ok(())
}

/// The marker that each word of a column stands for.
pub(super) struct Vocabulary {
    pub column: usize,
    markers: BTreeMap<String, Marker>,
}

impl Vocabulary {
    pub fn marker(&self, row: Row) -> Option<Marker> {
        self.markers.get(&row.cell(self.column).text().to_lowercase()).copied()
    }
}

/// The columns that give rows a side or a level of detail.
pub(super) fn understand(part: &Part) -> Result<Vec<Vocabulary>> {
    require_no_trades(part)?;
    let mut vocabularies = Vec::new();
    for column in open_columns(part) {
        let values = values(part, column);
        let has_role = [Role::Side, Role::Detail].iter().any(|&role| part.column(role) == Some(column));
        if values.len() > FEW && !has_role {
            continue;
        }
        let markers = match sides(part, column, &values)? {
            Some(markers) => Some(markers),
            None => levels(part, column, &values)?,
        };
        vocabularies.extend(markers.map(|markers| Vocabulary { column, markers }));
        if let Some((_, &row)) = values.iter().find(|(value, _)| ENDED.contains(&value.as_str())) {
            let name = flag_name(part, column);
            let fault =
                format!("so it may no longer be held; pass --skip '{name}={}' or --drop '{name}'", row.cell(column));
            return Err(doubt(part, column, row, &fault));
        }
    }
    Ok(vocabularies)
}

type Markers = BTreeMap<String, Marker>;

/// The marker of every value, or else the first row whose value is in no list.
fn translated<'a>(values: &Values<'a>, lists: &[(&[&str], Marker)]) -> Result<Markers, Row<'a>> {
    let translate = |(value, &row): (&String, &Row<'a>)| {
        let list = lists.iter().find(|(words, _)| words.contains(&value.as_str())).ok_or(row)?;
        Ok((value.clone(), list.1))
    };
    values.iter().map(translate).collect()
}

fn sides(part: &Part, column: usize, values: &Values) -> Result<Option<Markers>> {
    let name = flag_name(part, column);
    let undecided = |row: Row| {
        let value = row.cell(column);
        let fault = format!(
            "which may make it a short; pass --mark 'short={name}:{value}' if it does, or mark the value that does, or \
             pass --drop '{name}'"
        );
        doubt(part, column, row, &fault)
    };
    let header = normal(&name);
    if SHORT_FLAGS.contains(&header.as_str()) {
        return translated(values, &[(&YES, Marker::Short), (&NO, Marker::Long)]).map(Some).map_err(undecided);
    }
    let markers = translated(values, &[(&LONG, Marker::Long), (&SHORT, Marker::Short)]);
    if part.column(Role::Side) == Some(column) {
        return markers.map(Some).map_err(undecided);
    }
    let says_short = |value: &str| SHORT.contains(&value) && value.starts_with("s") && value.len() > 2;
    let is_spelt_out = values.keys().any(|value| says_short(value));
    if is_spelt_out && markers.is_ok() && header.contains("position") {
        return Ok(markers.ok());
    }
    // Under any other header, a short that has its sign needs no word, and one that has not is in doubt.
    let is_in_letters = values.keys().eq(["l", "s"]);
    let is_unsigned_short = |row: &Row| {
        let value = row.cell(column).text().to_lowercase();
        let is_negative = |&role: &Role| parse_either(&part.cell(*row, role).text()).is_some_and(|amount| amount < 0.0);
        let has_word = says_short(&value) || (is_in_letters && value == "s") || is_short_class(part, column, &value);
        has_word && !AMOUNTS.iter().any(is_negative)
    };
    part.holdings().find(is_unsigned_short).map_or(Ok(None), |row| Err(undecided(row)))
}

/// A class such as "Equity short", but not "Short-term bonds".
fn is_short_class(part: &Part, column: usize, value: &str) -> bool {
    let words = words(value);
    let has = |wanted: &[&str]| words.iter().any(|word| wanted.contains(&word.as_str()));
    let is_of_positions = part.column(Role::Class) == Some(column) || words.len() == 2;
    is_of_positions && has(&["short", "shorts"]) && has(&["equity", "equities", "stock", "stocks", "sell"])
}

fn levels(part: &Part, column: usize, values: &Values) -> Result<Option<Markers>> {
    let markers = translated(values, &[(&SUMMARIES, Marker::Position), (&LOTS, Marker::Lot), (&TOTALS, Marker::Total)]);
    let has_lots = values.keys().any(|value| LOTS.contains(&value.as_str()));
    if part.column(Role::Detail) != Some(column) && !(has_lots && values.len() > 1) {
        return Ok(None);
    }
    markers.map(Some).map_err(|row| {
        let name = flag_name(part, column);
        let value = row.cell(column);
        let fault = format!(
            "so it may repeat other rows; pass --keep '{name}=VALUE' for the rows that count, --skip '{name}={value}' \
             or --mark 'lot={name}:VALUE', or else --drop '{name}'"
        );
        doubt(part, column, row, &fault)
    })
}
