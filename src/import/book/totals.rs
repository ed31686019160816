//! Finds the rows of a book that are totals of other rows, by their amounts first and their words second.

use super::statement::{Line, Statement, is_whole, looks_like_an_identifier, rounding_of};
use crate::desk::book::RowRole;
use crate::error::Result;
use crate::import::wide::words;
use crate::tabular::layout::Marker;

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
    let has_label = || [&line.name, &line.account, &line.class].into_iter().any(|text| has_word(text));
    match line.marker {
        Some(Marker::Total) => true,
        Some(Marker::Position | Marker::Cash) => false,
        _ => has_word(&line.asset) || (!looks_like_an_identifier(&line.asset) && has_label()),
    }
}

fn is_priced(line: &Line) -> bool {
    /// A spreadsheet's total may sum the prices too, which then miss its value by far more than this share.
    const ASTRAY: f64 = 0.05;
    let sums_prices = says_total(line) && (line.shares * line.price / line.value - 1.0).abs() > ASTRAY;
    line.shares != 0.0 && !line.shares.is_nan() && line.price > 0.0 && !sums_prices
}

/// Takes the totals and subtotals out. One that says it is a total and is not, or may be a position, is an error.
pub(super) fn remove(statement: &mut Statement) -> Result<()> {
    let lines = &statement.lines;
    let weights_are_whole = is_whole(lines.iter().map(|line| line.weight).sum());
    let may_be_total = |line: &Line| match line.marker {
        Some(Marker::Total) => true,
        Some(Marker::Position | Marker::Cash) => false,
        _ => !(line.is_known || is_priced(line) || weights_are_whole || (line.is_cash() && !says_total(line))),
    };
    let candidates: Vec<usize> = (0..lines.len()).filter(|&place| may_be_total(&lines[place])).collect();
    if candidates.is_empty() {
        return Ok(());
    }
    let runs = summed_runs(statement, &candidates);
    let mut reasons = Vec::new();
    for &place in &candidates {
        reasons.extend(reason(statement, place, &runs)?.map(|reason| (place, reason)));
    }
    let counted = lines.len() - reasons.len();
    statement.has_total = candidates.iter().any(|&place| runs[place] == Some(counted) && !lines[place].value.is_nan());
    for (place, reason) in reasons {
        let line = &mut statement.lines[place];
        line.take_as(RowRole::Total, &reason);
        let is_expected = line.marker == Some(Marker::Total);
        let note = format!("passed over line {} as a total: {}", line.number, line.label());
        if !is_expected {
            statement.note(note);
        }
    }
    statement.set_apart(|line| line.role == RowRole::Total);
    Ok(())
}

/// For each line, the number of other rows that it is the sum of, if it is one of the `candidates` and is a sum.
fn summed_runs(statement: &Statement, candidates: &[usize]) -> Vec<Option<usize>> {
    let mut search = TotalSearch::new(statement);
    let mut runs = vec![None; statement.lines.len()];
    // Totals under their rows are found from the top, and those over their rows from the bottom.
    let under = candidates.iter().map(|&place| (place, Side::Above));
    let over = candidates.iter().rev().map(|&place| (place, Side::Below));
    let round = under.chain(over).chain(candidates.iter().map(|&place| (place, Side::Anywhere)));
    // A section of one row is told from a twin only once the first round has shown that the file has sections.
    for (place, side) in round.clone().chain(round) {
        if !search.is_total[place] {
            runs[place] = search.summed_rows(place, side);
            search.is_total[place] = runs[place].is_some();
        }
    }
    runs
}

/// Why a candidate is a total; none if it is no total.
fn reason(statement: &Statement, place: usize, runs: &[Option<usize>]) -> Result<Option<String>> {
    let lines = &statement.lines;
    let line = &lines[place];
    let (label, handle) = (line.label(), line.handle());
    if let Some(run) = runs[place] {
        if looks_like_an_identifier(&line.asset) && !says_total(line) && run < BEYOND_CHANCE {
            let fault = format!(
                "`{label}` equals the sum of {run} other rows; pass --mark total={handle} if it is a total, or else --mark \
                 position={handle}"
            );
            return Err(statement.blame(line, fault));
        }
        return Ok(Some(format!("the sum of {run} row(s)")));
    }
    if line.marker == Some(Marker::Total) {
        return Ok(Some("marked as a total".into()));
    }
    if !says_total(line) || line.is_cash() {
        return Ok(None);
    }
    if statement.is_excerpt {
        return Ok(Some("a total that may count rows which were left out".into()));
    }
    let (amount, _) = measure(line);
    let is_beside = |other: &usize| {
        let is_of_its_section = lines[*other].part == line.part || amount(line) != 0.0;
        *other != place && runs[*other].is_none() && is_of_its_section
    };
    let others = (0..lines.len()).filter(is_beside).map(|other| amount(&lines[other]));
    let sum: f64 = others.filter(|amount| !amount.is_nan()).sum();
    // A total in money over rows that have only shares can be neither checked nor a position.
    if sum == 0.0 && !line.value.is_nan() {
        return Ok(Some("a total of rows that have no value".into()));
    }
    let fault = format!(
        "`{label}` is {}, but the other rows sum to {}; add what is missing, or pass --mark total=line:{} if the rows are \
         right",
        amount(line),
        (sum * 1e6).round() / 1e6,
        line.number
    );
    Err(statement.blame(line, fault))
}

/// The amount in which a row could be a total, and its place among value, weight and shares.
fn measure(line: &Line) -> (fn(&Line) -> f64, usize) {
    match () {
        () if !line.value.is_nan() => (Line::own_value, 0),
        () if !line.weight.is_nan() => (|line| line.weight, 1),
        () => (|line| line.shares, 2),
    }
}

#[derive(Clone, Copy)]
enum Side {
    Above,
    Below,
    Anywhere,
}

struct TotalSearch<'a> {
    lines: &'a [Line],
    is_total: Vec<bool>,
    /// The rows that say they are totals and may be, which no sum counts.
    is_called_total: Vec<bool>,
    /// How far values, weights and shares may have been rounded.
    roundings: [f64; 3],
}

impl<'a> TotalSearch<'a> {
    fn new(statement: &'a Statement) -> Self {
        let is_stranger = |line: &Line| !line.is_known && !line.is_cash() && !is_priced(line);
        let is_called_total =
            |line: &Line| line.marker == Some(Marker::Total) || (says_total(line) && is_stranger(line));
        let amounts: [fn(&Line) -> f64; 3] = [|line| line.value, |line| line.weight, |line| line.shares];
        Self {
            lines: &statement.lines,
            is_total: vec![false; statement.lines.len()],
            is_called_total: statement.lines.iter().map(is_called_total).collect(),
            roundings: amounts.map(|amount| statement.rounding(amount)),
        }
    }

    /// The number of rows on one side that the row at `place` is the sum of, if it is.
    fn summed_rows(&self, place: usize, side: Side) -> Option<usize> {
        let lines = self.lines;
        let line = &lines[place];
        let (amount, kind) = measure(line);
        let rounding = self.roundings[kind];
        // A total may be printed with fewer digits than its rows.
        let own_rounding = if says_total(line) { rounding_of(amount(line)) } else { rounding };
        let is_caption = says_total(line) || !looks_like_an_identifier(&line.asset);
        let matches = |rows: &[usize]| {
            let sum =
                |part: fn(&Line) -> f64| rows.iter().map(|&row| part(&lines[row])).filter(|x| !x.is_nan()).sum::<f64>();
            let tolerance = (rounding * rows.len() as f64 + own_rounding).min(LOOSEST * amount(line).abs())
                + 1e-12 * amount(line).abs();
            // A position has shares of its own, where a total has none or the others' sum.
            let shares_agree =
                says_total(line) || line.shares.is_nan() || (sum(|line| line.shares) - line.shares).abs() < 1e-6;
            amount(line) != 0.0 && (sum(amount) - amount(line)).abs() <= tolerance && shares_agree
        };
        let is_row = |other: &usize| *other != place && !self.is_total[*other] && !self.is_called_total[*other];
        let rows: Vec<usize> = match side {
            Side::Above => (0..place).rev().filter(is_row).collect(),
            Side::Below => (place + 1..lines.len()).filter(is_row).collect(),
            Side::Anywhere => (0..lines.len()).filter(is_row).collect(),
        };
        let invested: Vec<usize> = rows.iter().copied().filter(|&row| !lines[row].is_cash()).collect();
        let cash: Vec<usize> = rows.iter().copied().filter(|&row| lines[row].is_cash()).collect();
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

    /// Whether a total, or a row that is no asset of the universe, comes between a run's `last` row and the `next`.
    fn ends_a_section(&self, next: usize, last: usize) -> bool {
        next.abs_diff(last) > 1 || !self.lines[next].is_known
    }
}
