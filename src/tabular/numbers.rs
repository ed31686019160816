//! Numbers with decimal commas, thousands separators, per-cent and currency signs.

use super::rows::Cell;
use crate::error::{Result, bail};

/// The mark between the whole part of a number and its fraction.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Decimal {
    /// 1,234.5
    Point,
    /// 1.234,5
    Comma,
}

const MISSING: [&str; 16] =
    ["", "na", "n/a", "n.a.", "nd", "nan", "-nan", "null", "none", "#na", "<na>", ".", "-", "--", "–", "—"];

pub(crate) fn is_missing(text: &str) -> bool {
    // Terminals add the reason, as in `#N/A Field Not Applicable`.
    let is_not_available = text.get(..4).is_some_and(|start| start.eq_ignore_ascii_case("#n/a"));
    is_not_available || MISSING.iter().any(|word| text.eq_ignore_ascii_case(word))
}

/// Whether a number is all nines, as −99.99 and −999 are, with at least `digits` before the point. Older data bases
/// write those for a gap.
pub(crate) fn is_all_nines(value: f64, digits: usize) -> bool {
    let is_candidate = value.abs() >= 99.0 && value.abs().trunc() % 100.0 == 99.0;
    is_candidate && {
        let text = value.abs().to_string();
        text.bytes().all(|byte| byte == b'9' || byte == b'.') && text.find('.').unwrap_or(text.len()) >= digits
    }
}

/// The number in either style of decimal mark, for a first look at a table.
pub(crate) fn parse_either(text: &str) -> Option<f64> {
    parse(text, Decimal::Point).or_else(|| parse(text, Decimal::Comma)).map(|(value, _)| value)
}

pub(crate) fn is_number(cell: Cell) -> bool {
    match cell {
        Cell::Number(_) => true,
        Cell::Text(text) => parse_either(text).is_some(),
        _ => false,
    }
}

/// The value as a fraction, and whether it had a per-cent sign; none if `text` is no number in this style.
#[inline]
pub(crate) fn parse(text: &str, decimal: Decimal) -> Option<(f64, bool)> {
    match fast_float2::parse::<f64, _>(text) {
        Ok(value) if decimal == Decimal::Point => value.is_finite().then_some((value, false)),
        _ => parse_decorated(text, decimal),
    }
}

fn parse_decorated(text: &str, decimal: Decimal) -> Option<(f64, bool)> {
    let padding = |c: char| c.is_whitespace() || "$€£¥".contains(c);
    let text = text.trim_matches(padding);
    let (text, bracketed) =
        text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')')).map_or((text, false), |inner| (inner, true));
    let (text, percent) = text.strip_suffix('%').map_or((text, false), |rest| (rest, true));
    let (text, signed) =
        text.strip_prefix(['-', '−', '–']).map_or((text.trim_start_matches('+'), false), |rest| (rest, true));
    let (mantissa, exponent) = match text.trim_matches(padding).split_once(['e', 'E']) {
        Some((mantissa, exponent)) => (mantissa, exponent.parse::<i16>().ok()?),
        None => (text.trim_matches(padding), 0),
    };
    let (mark, grouping) = if decimal == Decimal::Point { ('.', ',') } else { (',', '.') };
    let (whole, fraction) = mantissa.split_once(mark).unwrap_or((mantissa, ""));
    let groups: Vec<&str> = whole.split([grouping, ' ', '\u{a0}', '\u{202f}', '\'', '’', '_']).collect();
    let digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let grouped = (1..=3).contains(&groups[0].len())
        && !whole.starts_with('0')
        && groups[1..].iter().all(|group| group.len() == 3);
    if !(groups.len() == 1 || grouped)
        || !groups.iter().all(|group| digits(group))
        || !digits(fraction)
        || (bracketed && signed)
    {
        return None;
    }
    // Shifting the exponent, rather than dividing, gives the very float that the fraction would have.
    let plain = format!("0{}.{fraction}e{}", groups.concat(), i32::from(exponent) - if percent { 2 } else { 0 });
    let value = plain.parse::<f64>().ok().filter(|value| value.is_finite() && whole.len() + fraction.len() > 0)?;
    Some((if bracketed || signed { -value } else { value }, percent))
}

/// `value / 100`, as if the decimal point had been moved in the file.
pub(crate) fn hundredth(value: f64) -> f64 {
    parse_decorated(&format!("{value:e}%"), Decimal::Point).map_or(value, |(value, _)| value)
}

/// A numeric cell; NaN if it is missing.
#[inline(always)]
pub(crate) fn read(cell: Cell, decimal: Decimal) -> Result<f64> {
    match cell {
        Cell::Number(value) if !value.is_infinite() => Ok(value),
        Cell::Empty => Ok(f64::NAN),
        Cell::Text(text) => match parse(text, decimal) {
            Some((value, _)) => Ok(value),
            None if is_missing(text) => Ok(f64::NAN),
            None => bail!(
                "`{cell}` is not a finite number with a decimal {}, which the other cells have; correct it, or if it \
                 stands for a gap pass --missing {cell}",
                format!("{decimal:?}").to_lowercase()
            ),
        },
        _ => bail!("`{cell}` is not a finite number; correct it"),
    }
}

/// What the cells of a column show about how it is written.
#[derive(Debug, Clone, Default)]
pub(crate) struct Evidence {
    pub numbers: usize,
    /// Cells that are neither numbers nor missing, and the first of them.
    pub words: usize,
    pub first_word: Option<String>,
    /// Numbers with a per-cent sign, and numbers other than 0 without one.
    pub percents: usize,
    pub bare: usize,
    /// Whole numbers with a leading zero, which are codes.
    pub codes: usize,
    only: Option<Decimal>,
    /// A cell that has another value in each style, such as 1,234.
    ambiguous: Option<String>,
}

impl Evidence {
    pub fn see(&mut self, cell: Cell) {
        let text = match cell {
            Cell::Empty => return,
            Cell::Text(text) if is_missing(text) => return,
            Cell::Text(text) => text,
            Cell::Number(_) => return self.numbers += 1,
            Cell::Date(_) => return self.words += 1,
        };
        let read = match self.only.and_then(|style| parse(text, style)) {
            Some(read) => Some(read),
            None => {
                let (point, comma) = (parse(text, Decimal::Point), parse(text, Decimal::Comma));
                match (point, comma) {
                    (Some(_), None) => self.only = self.only.or(Some(Decimal::Point)),
                    (None, Some(_)) => self.only = self.only.or(Some(Decimal::Comma)),
                    _ if point != comma && self.ambiguous.is_none() => self.ambiguous = Some(text.into()),
                    _ => {}
                }
                point.or(comma)
            }
        };
        let Some((value, percent)) = read else {
            self.words += 1;
            self.first_word.get_or_insert_with(|| text.chars().take(40).collect());
            return;
        };
        self.numbers += 1;
        self.percents += usize::from(percent);
        self.bare += usize::from(!percent && value != 0.0);
        self.codes +=
            usize::from(text.len() > 1 && text.starts_with('0') && text.bytes().all(|byte| byte.is_ascii_digit()));
    }

    pub fn is_settled(&self) -> bool {
        self.only.is_some()
    }

    /// The style of a table's numeric columns. Where the cells do not prove it, the user's word settles it, or else
    /// the custom that goes with `delimiter`.
    pub fn decide<'a>(
        columns: impl Iterator<Item = &'a Self> + Clone,
        given: Option<Decimal>,
        delimiter: Option<u8>,
    ) -> Result<Decimal> {
        let votes = |style| columns.clone().filter(|column| column.only == Some(style)).count();
        if votes(Decimal::Point) + votes(Decimal::Comma) > 0 {
            return Ok(if votes(Decimal::Comma) > votes(Decimal::Point) { Decimal::Comma } else { Decimal::Point });
        }
        if let Some(style) = given {
            return Ok(style);
        }
        match (columns.clone().find_map(|column| column.ambiguous.as_ref()), delimiter) {
            (None, _) | (_, Some(b',')) => Ok(Decimal::Point),
            (Some(cell), Some(b';')) if cell.contains(',') => Ok(Decimal::Comma),
            (Some(cell), other) if !cell.contains(',') && other != Some(b';') => Ok(Decimal::Point),
            (Some(cell), _) => bail!(
                "`{cell}` may have a decimal mark or a thousands separator; pass --decimal point or --decimal comma"
            ),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::random::Rng;

    #[test]
    fn every_spelling_of_a_number_reads_as_the_same_float() {
        let mut rng = Rng::new(3);
        for _ in 0..5000 {
            let (millions, thousands, units, cents) =
                (1 + rng.below(999), rng.below(1000), rng.below(1000), rng.below(10_000));
            let truth: f64 = format!("-{millions}{thousands:03}{units:03}.{cents:04}").parse().unwrap();
            for (group, mark, style) in [
                (",", ".", Decimal::Point),
                (".", ",", Decimal::Comma),
                ("\u{a0}", ",", Decimal::Comma),
                ("'", ".", Decimal::Point),
            ] {
                let body = format!("{millions}{group}{thousands:03}{group}{units:03}{mark}{cents:04}");
                for spelt in [format!("-{body}"), format!("({body})"), format!("−{body} €"), format!("-${body}")] {
                    assert_eq!(parse(&spelt, style), Some((truth, false)), "{spelt}");
                }
            }
            let fraction: f64 = format!("0.{:02}{cents:04}", units % 100).parse().unwrap();
            assert_eq!(parse(&format!("{},{cents:04} %", units % 100), Decimal::Comma), Some((fraction, true)));
            assert_eq!(hundredth(format!("{}.{cents:04}", units % 100).parse().unwrap()), fraction);
        }
    }

    #[test]
    fn near_numbers_are_refused() {
        for text in ["1,23", "0,123", "1,2345.6", "1.2.3", "inf", "1e999", "--1", "(-1)", "%", ".", "12a", "1 2"] {
            assert_eq!(parse(text, Decimal::Point), None, "{text}");
        }
    }
}
