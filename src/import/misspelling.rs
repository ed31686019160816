//! Two spellings of one ticker or sector, which would silently split it in two.

use std::collections::BTreeMap;

use ndarray::ArrayView2;

use super::findings::Findings;
use crate::error::{Result, bail};
use crate::text::skeleton;

const STRAY: &str = "identifier(s) seem to have a stray character, and count as assets of their own";
/// A misspelling strikes at most this many rows.
const MOST_STRICKEN: usize = 3;

/// Counts the labels that differ from another only by what a person or an encoding gets wrong.
pub(super) fn count_twins<'a>(labels: impl Iterator<Item = &'a str> + Clone, findings: &mut Findings) {
    let mut seen = BTreeMap::new();
    for label in labels.clone() {
        if let Some(twin) = seen.insert(skeleton(label), label) {
            let event =
                "identifier(s) or sector(s) differ from another only by case or punctuation, and are kept apart";
            findings.count(event, || format!("`{twin}` and `{label}`"));
        }
    }
    for label in labels.filter(|label| !label.chars().all(|c| c.is_ascii_graphic() || c == ' ')) {
        let in_ascii: String = label.chars().filter(char::is_ascii).collect();
        let twin = seen.get(&skeleton(&in_ascii)).filter(|twin| twin.is_ascii() && !twin.is_empty() && **twin != label);
        match twin {
            Some(twin) => findings.count(STRAY, || format!("`{label}` beside `{twin}`")),
            None if label.contains(|c: char| c.is_control() || c == '\u{fffd}') => {
                findings.count(STRAY, || format!("`{label}`"))
            }
            None => {}
        }
    }
}

/// Counts the assets with a few quotes that fall exactly into the gaps of another, whose name is one character away.
/// `quoted` has a row per date and a column for each of `names`.
pub(super) fn count_gap_fillers(names: &[&str], quoted: ArrayView2<bool>, findings: &mut Findings) {
    let rows_of = |asset: usize| (0..quoted.nrows()).filter(move |&row| quoted[[row, asset]]);
    let counts: Vec<usize> = (0..names.len()).map(|asset| rows_of(asset).count()).collect();
    for rare in (0..names.len()).filter(|&asset| (1..=MOST_STRICKEN).contains(&counts[asset])) {
        let rows: Vec<usize> = rows_of(rare).collect();
        let is_original = |&other: &usize| {
            let has_gaps_there = counts[other] > MOST_STRICKEN && rows.iter().all(|&row| !quoted[[row, other]]);
            // `count_twins` has the names that differ by a character beyond ASCII.
            has_gaps_there
                && strsim::levenshtein(names[rare], names[other]) == 1
                && skeleton_differs(names[rare], names[other])
        };
        if let Some(original) = (0..names.len()).find(is_original) {
            findings.count(STRAY, || format!("`{}` beside `{}`", names[rare], names[original]));
        }
    }
}

fn skeleton_differs(rare: &str, original: &str) -> bool {
    skeleton(&rare.chars().filter(char::is_ascii).collect::<String>()) != skeleton(original)
}

/// Rejects a label that is none of the `known`, but is one of them in another spelling.
pub(super) fn require_no_lookalike(label: &str, known: &[String]) -> Result<()> {
    match known.iter().find(|other| skeleton(other) == skeleton(label)) {
        Some(other) => bail!("{label} is not in the data, but {other} is; spell it so"),
        None => Ok(()),
    }
}
