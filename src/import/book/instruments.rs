//! Options, bonds and other things that the engine does not model. Each is named, and can be set aside.

use super::statement::{Line, Statement};
use crate::desk::book::RowRole;
use crate::error::Result;
use crate::import::wide::words;
use crate::tabular::layout::Marker;
use crate::tabular::roles::normal;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Instrument {
    Option,
    /// A future, forward, swap or the like, whose value is not what it is worth.
    Derivative,
    Bond,
}

/// Each kind with its name for `--set-aside`, and the words of an asset class that mean it.
const KINDS: [(Instrument, &str, &[&str]); 3] = [
    (Instrument::Option, "options", &["option", "options", "opt", "fop", "call", "calls", "put", "puts"]),
    (
        Instrument::Derivative,
        "derivatives",
        &["future", "futures", "fut", "forward", "forwards", "swap", "swaps", "cfd", "cfds", "fx"],
    ),
    (Instrument::Bond, "bonds", &["bond", "bonds", "bill", "bills", "fixed"]),
];
/// Sets aside whatever is neither in the universe nor cash.
const OUTSIDE: &str = "outside";
/// Headers of columns that only an option fills.
const OPTION_HEADERS: [&str; 5] = ["putcall", "callput", "optiontype", "strike", "strikeprice"];

/// `AAPL240119C00150000`, `-AAPL240119C150`, `AAPL 01/19/2024 150.00 C` or `AAPL Jan 19 '24 $150 Call`.
fn is_option_symbol(symbol: &str) -> bool {
    let parts: Vec<&str> = symbol.split_whitespace().collect();
    let ends_in_right =
        parts.last().is_some_and(|last| ["c", "p", "call", "put"].contains(&last.to_lowercase().as_str()));
    let is_spelt_out = parts.len() > 3 && ends_in_right && symbol.contains(char::is_numeric);
    let before_strike = symbol.trim_end_matches(|c: char| c.is_ascii_digit() || c == '.');
    let before_right = before_strike.strip_suffix(['C', 'P']).filter(|_| before_strike.len() < symbol.len());
    let has_expiry = |start: &str| start.bytes().rev().take_while(u8::is_ascii_digit).count() == 6 && start.len() > 6;
    // An ISIN may have six digits and a letter before its check digit.
    let is_isin = symbol.len() == 12 && symbol.len() - before_strike.len() < 3;
    is_spelt_out || (before_right.is_some_and(has_expiry) && !is_isin)
}

impl Instrument {
    pub fn name(self) -> &'static str {
        KINDS[self as usize].1
    }

    pub fn of(statement: &Statement, line: &Line) -> Option<Self> {
        let class = words(&line.class);
        let has_word = |known: &[&str]| class.iter().any(|word| known.contains(&word.as_str()));
        let is_option = (!line.is_known && is_option_symbol(&line.asset)) || has_option_terms(statement, line);
        let by_class = KINDS.iter().find(|(.., known)| has_word(known)).map(|kind| kind.0);
        let kind = is_option.then_some(Self::Option).or(by_class).filter(|_| !line.is_cash())?;
        // A fund of bonds, or one that writes calls, is an asset like any other.
        let is_a_fund = has_word(&["fund", "funds", "etf", "etfs"]) || (line.is_known && kind == Self::Bond);
        (is_option || !is_a_fund).then_some(kind)
    }
}

fn has_option_terms(statement: &Statement, line: &Line) -> bool {
    let part = &statement.parts[line.part];
    let is_of_options = |column: &usize| {
        OPTION_HEADERS.contains(&normal(&part.table.header[*column]).as_str()) && !part.dropped.contains(column)
    };
    let is_filled = |column: usize| {
        let text = part.row(line.number).map(|row| row.cell(column).text()).unwrap_or_default();
        !crate::tabular::numbers::is_missing(&text) && crate::tabular::numbers::parse_either(&text) != Some(0.0)
    };
    part.table.header.len() > 2 && (0..part.table.header.len()).filter(is_of_options).any(is_filled)
}

/// Passes over what the user sets aside. It stays among the lines, since the file's totals count it.
pub(super) fn set_aside(statement: &mut Statement, choices: &[String]) {
    let is_chosen = |line: &Line, choice: &String| {
        let part = &statement.parts[line.part];
        let is_selected =
            || part.row(line.number).is_some_and(|row| part.selectors(choice).iter().any(|own| own.matches(row)));
        match KINDS.iter().find(|(_, name, _)| name == choice) {
            Some(&(kind, ..)) => Instrument::of(statement, line) == Some(kind),
            None if choice == OUTSIDE => !line.is_known && line.is_holding(),
            None => is_selected(),
        }
    };
    let chosen: Vec<bool> =
        statement.lines.iter().map(|line| choices.iter().any(|choice| is_chosen(line, choice))).collect();
    let mut labels = Vec::new();
    for (line, _) in statement.lines.iter_mut().zip(chosen).filter(|(_, is_chosen)| *is_chosen) {
        line.take_as(RowRole::PassedOver, "set aside: it is no part of the fund, and is not traded");
        labels.push(line.label().to_owned());
    }
    if !labels.is_empty() {
        statement.note(format!("set aside, and left out of the fund's value: {}", labels.join(", ")));
    }
}

/// Names each instrument that is left. One that would be mistaken for a stock or for money stops the reading.
pub(super) fn name_the_rest(statement: &mut Statement) -> Result<()> {
    let mut sold: Vec<(Instrument, String)> = Vec::new();
    for place in 0..statement.lines.len() {
        let line = &statement.lines[place];
        let is_open = line.is_holding() && line.marker != Some(Marker::Position);
        let Some(kind) = Instrument::of(statement, line).filter(|_| is_open) else { continue };
        let label = line.label().to_owned();
        if kind == Instrument::Derivative && line.value == 0.0 {
            statement.lines[place].take_as(RowRole::PassedOver, "a derivative that is worth 0");
            statement.note(format!("passed over {label}, worth 0; a derivative's exposure is in no figure"));
        } else if line.is_known || kind == Instrument::Derivative || (kind == Instrument::Option && line.value.is_nan())
        {
            let fault = format!(
                "{label} is one of the {0}, which are not modelled; leave them out of the fund with --set-aside {0}, or \
                 pass --mark position=line:{1} to take it for shares",
                kind.name(),
                line.number
            );
            return Err(statement.blame(line, fault));
        } else {
            statement.lines[place].reason = format!("one of the {}, which are not modelled", kind.name());
            sold.push((kind, label));
        }
    }
    for (kind, name, _) in KINDS {
        let labels: Vec<&str> = sold.iter().filter(|(own, _)| *own == kind).map(|(_, label)| label.as_str()).collect();
        if !labels.is_empty() {
            statement.note(format!(
                "{name} are not modelled, so {} would be sold whole; --set-aside {name} leaves them out of the fund",
                labels.join(", ")
            ));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn options_are_told_from_tickers_and_codes() {
        for symbol in ["KO    240621C00060000", "-KO240621P57.5", "KO 06/21/2024 60.00 C", "KO Jun 21 '24 $60 Put"] {
            assert!(is_option_symbol(symbol), "{symbol}");
        }
        for symbol in ["C", "BRK C", "005930", "US0378331005", "DE000A123456", "CA1234567P18", "CITIGROUP INC CLASS C"]
        {
            assert!(!is_option_symbol(symbol), "{symbol}");
        }
    }
}
