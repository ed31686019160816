//! Finds the rows of a book that are totals of other rows, by their amounts first and their words second.

use super::lines::{Line, Statement};
use crate::error::Result;
use crate::import::wide::words;
use crate::model::market::{Market, WEIGHT_ROUNDING};

const TOTAL_WORDS: [&str; 14] = [
    "total",
    "totals",
    "subtotal",
    "sum",
    "summe",
    "gesamt",
    "zwischensumme",
    "totale",
    "totaal",
    "somme",
    "suma",
    "summa",
    "合計",
    "合计",
];
/// However coarse its digits, a total is not further off than this share of itself.
const LOOSEST: f64 = 0.002;
/// Two positions may well add up to a third by chance; so many hardly do.
const BEYOND_CHANCE: usize = 3;

pub(super) fn says_total(line: &Line) -> bool {
    let has_word = |text: &str| words(text).iter().any(|word| TOTAL_WORDS.contains(&word.as_str()));
    // A fund may be named "Total Bond Market", but then it has a ticker.
    has_word(&line.asset)
        || (!looks_like_an_identifier(&line.asset)
            && (has_word(&line.name) || has_word(&line.account) || has_word(&line.class)))
}

fn looks_like_an_identifier(text: &str) -> bool {
    let is_short = text.len() <= 6 || !text.chars().all(char::is_alphabetic);
    !text.is_empty() && is_short && !text.contains(|c: char| c.is_lowercase() || c == ' ')
}

/// Takes the totals and subtotals out. One that says it is a total and is not, or may be a position, is an error.
pub(super) fn remove(statement: &mut Statement, market: &Market) -> Result<()> {
    let lines = &statement.lines;
    let weights: f64 = lines.iter().map(|line| line.weight).sum();
    let is_whole = [1.0, 100.0].iter().any(|whole| (weights / whole - 1.0).abs() <= WEIGHT_ROUNDING);
    let is_priced = |line: &Line| line.shares > 0.0 && line.price > 0.0;
    let may_be_total = |line: &Line| {
        let is_position = line.is_known || is_priced(line) || is_whole || (line.is_cash && !says_total(line));
        !is_position || (says_total(line) && !line.is_known && !is_priced(line) && !is_whole)
    };
    let mut search = Search { statement, market, is_total: vec![false; lines.len()] };
    let candidates: Vec<usize> = (0..lines.len()).filter(|&place| may_be_total(&lines[place])).collect();
    let mut runs = vec![0; lines.len()];
    // Totals under their rows are found from the top, and those over their rows from the bottom.
    let passes = candidates
        .iter()
        .map(|&place| (place, Side::Above))
        .chain(candidates.iter().rev().map(|&place| (place, Side::Below)));
    let passes = passes.chain(candidates.iter().map(|&place| (place, Side::Anywhere)));
    // A section of one row is told from a twin only once the first round has shown that the file has sections.
    for (place, side) in passes.clone().chain(passes) {
        if let Some(run) = search.summed_rows(place, side).filter(|_| !search.is_total[place]) {
            (search.is_total[place], runs[place]) = (true, run);
        }
    }
    let is_total = search.is_total;
    for place in candidates {
        let (line, label) = (&lines[place], lines[place].label());
        if says_total(line) && !is_total[place] && !line.is_cash {
            let others = (0..lines.len()).filter(|&other| other != place && !is_total[other]);
            let (amount, _) = measure(line);
            let sum: f64 = others.map(|other| amount(&lines[other])).filter(|amount| !amount.is_nan()).sum();
            if sum == 0.0 && !line.value.is_nan() {
                continue;
            }
            let fault = format!(
                "`{label}` is {}, but the other rows sum to {}; add what is missing, or delete this row",
                amount(line),
                (sum * 1e6).round() / 1e6
            );
            return Err(statement.blame(line, fault));
        }
        if is_total[place] && looks_like_an_identifier(&line.asset) && !says_total(line) && runs[place] < BEYOND_CHANCE
        {
            let fault = format!(
                "`{label}` equals the sum of {} other rows; delete it if it is a total, or give its shares and price",
                runs[place]
            );
            return Err(statement.blame(line, fault));
        }
    }
    let positions = is_total.iter().filter(|is_total| !**is_total).count();
    statement.has_total = (0..lines.len()).any(|place| runs[place] == positions && !lines[place].value.is_nan());
    for (line, is_total) in std::mem::take(&mut statement.lines).into_iter().zip(is_total) {
        // A total in money over rows that have only shares can be neither checked nor a position.
        if is_total || (says_total(&line) && !line.is_known && !line.is_cash && line.shares.is_nan() && !is_whole) {
            statement.note(format!("passed over line {} as a total: {}", line.number, line.label()));
        } else if line.asset.is_empty() && !line.is_cash {
            return Err(statement.blame(&line, "the asset is missing; fill it in, or write CASH if it is cash"));
        } else {
            statement.lines.push(line);
        }
    }
    Ok(())
}

/// The amount in which a row could be a total, and whether that is its value.
fn measure(line: &Line) -> (fn(&Line) -> f64, bool) {
    match () {
        () if !line.value.is_nan() => (Line::own_value, true),
        () if !line.weight.is_nan() => (|line| line.weight, false),
        () => (|line| line.shares, false),
    }
}

#[derive(Clone, Copy)]
enum Side {
    Above,
    Below,
    Anywhere,
}

struct Search<'a> {
    statement: &'a Statement,
    market: &'a Market,
    is_total: Vec<bool>,
}

impl Search<'_> {
    /// The number of rows on one side that the row at `place` is the sum of, if it is.
    fn summed_rows(&self, place: usize, side: Side) -> Option<usize> {
        let (lines, line) = (&self.statement.lines, &self.statement.lines[place]);
        let (amount, is_value) = measure(line);
        let rounding = self.statement.rounding(|line| if is_value { line.value } else { amount(line) });
        let is_caption = says_total(line) || !looks_like_an_identifier(&line.asset);
        let matches = |rows: &[usize]| {
            let sum =
                |part: fn(&Line) -> f64| rows.iter().map(|&row| part(&lines[row])).filter(|x| !x.is_nan()).sum::<f64>();
            let tolerance =
                (rounding * (rows.len() + 1) as f64).min(LOOSEST * amount(line).abs()) + 1e-12 * amount(line).abs();
            // A position has shares of its own, where a total has none or the others' sum.
            let shares_agree =
                says_total(line) || line.shares.is_nan() || (sum(|line| line.shares) - line.shares).abs() < 1e-6;
            amount(line) != 0.0 && (sum(amount) - amount(line)).abs() <= tolerance && shares_agree
        };
        let is_row = |other: &usize| {
            *other != place && !self.is_total[*other] && !(says_total(&lines[*other]) && self.is_stranger(*other))
        };
        let rows: Vec<usize> = match side {
            Side::Above => (0..place).rev().filter(is_row).collect(),
            Side::Below => (place + 1..lines.len()).filter(is_row).collect(),
            Side::Anywhere => (0..lines.len()).filter(is_row).collect(),
        };
        let invested: Vec<usize> = rows.iter().copied().filter(|&row| !lines[row].is_cash).collect();
        let cash: Vec<usize> = rows.iter().copied().filter(|&row| lines[row].is_cash).collect();
        // One row may be a section of its own, but two equal positions are no total.
        let has_sections = || {
            is_caption
                && lines.iter().filter(|line| line.is_known).all(|line| looks_like_an_identifier(&line.asset))
                && self.is_total.contains(&true)
        };
        let fewest = if says_total(line) || has_sections() { 1 } else { 2 };
        let mut groups: Vec<&[usize]> = vec![&rows, &invested, &cash];
        if is_caption && !matches!(side, Side::Anywhere) {
            let runs = (fewest..rows.len()).map(|length| &rows[..length]);
            let mut sum = 0.0;
            // Summing every run afresh would be cubic in a long book.
            let near = |run: &&[usize]| {
                let newest = if run.len() == fewest { *run } else { &run[run.len() - 1..] };
                sum += newest.iter().map(|&row| amount(&lines[row])).filter(|x| !x.is_nan()).sum::<f64>();
                (sum - amount(line)).abs() <= LOOSEST * amount(line).abs()
            };
            let is_section =
                |run: &&[usize]| says_total(line) || self.ends_a_section(rows[run.len()], run[run.len() - 1]);
            groups.extend(runs.filter(near).filter(is_section));
        }
        groups.into_iter().find(|group| group.len() >= fewest && matches(group)).map(<[usize]>::len)
    }

    fn is_stranger(&self, place: usize) -> bool {
        let line = &self.statement.lines[place];
        self.market.universe.place(&line.asset).is_none() && !line.is_cash && !(line.shares > 0.0 && line.price > 0.0)
    }

    /// Whether a total, or a row that is no asset of the universe, comes between a run's `last` row and the `next`.
    fn ends_a_section(&self, next: usize, last: usize) -> bool {
        next.abs_diff(last) > 1 || !self.statement.lines[next].is_known
    }
}
