//! What a wide table holds. Its numbers outrank the words in its name, which only choose among what the numbers allow.

use super::options::ImportOptions;
use crate::error::{Result, bail};
use crate::numeric::stats::quantile;
use crate::tabular::quotes::QuoteField;
use crate::tabular::roles::Role;
use crate::tabular::table::Table;

/// Beginnings of words in a name, with what they say the table holds. Earlier ones win.
const NAME_HINTS: [(&str, Role); 20] = [
    ("forward", Role::Forward),
    ("fwd", Role::Forward),
    ("next", Role::Forward),
    ("alpha", Role::Alpha),
    ("signal", Role::Alpha),
    ("return", Role::Return),
    ("rets", Role::Return),
    ("logret", Role::Return),
    ("weight", Role::Benchmark),
    ("adj", Role::Adjusted),
    ("price", Role::Price),
    ("close", Role::Price),
    ("cap", Role::MarketCap),
    ("beta", Role::Beta),
    ("specific", Role::Specific),
    ("volatilit", Role::Volatility),
    ("sector", Role::Sector),
    ("quintile", Role::Size),
    ("benchmark", Role::Benchmark),
    ("unadj", Role::Price),
];
/// These make `cap` a kind of stock rather than a number.
const SIZES: [&str; 5] = ["large", "mid", "small", "micro", "mega"];
/// Few shares cost more than this, and few firms are worth less.
const HIGHEST_PRICE: f64 = 1e7;

/// The first numbers of a wide table: a row per date, a column per asset, NaN in the gaps.
pub(super) struct Glimpse(pub Vec<Vec<f64>>);

impl Glimpse {
    fn values(&self) -> Vec<f64> {
        self.0.iter().flatten().copied().filter(|value| !value.is_nan()).collect()
    }

    /// Both signs are common, as in returns and alphas.
    fn has_losses(&self) -> bool {
        let values = self.values();
        10 * values.iter().filter(|value| **value < 0.0).count() > values.len()
    }

    /// Positive, and each near the one before, as prices and market caps are.
    fn is_levels(&self) -> bool {
        const USUAL_STEP: f64 = 0.2;
        let steps = self.0.windows(2).flat_map(|two| two[0].iter().zip(&two[1]).map(|(a, b)| (b / a).ln().abs()));
        let step = quantile(&steps.collect::<Vec<_>>(), 0.5);
        self.values().iter().all(|&value| value > 0.0) && step > 0.0 && step < USUAL_STEP
    }

    /// Levels that are too large to be returns, betas or usual scores.
    fn is_prices(&self) -> bool {
        const LEAST_TYPICAL_PRICE: f64 = 5.0;
        self.is_levels() && (LEAST_TYPICAL_PRICE..HIGHEST_PRICE).contains(&quantile(&self.values(), 0.5))
    }

    /// Whether each date's values sum to 1 or 100, within this share.
    fn sums_to_a_whole(&self, within: f64) -> bool {
        let sums_to = |total: f64| {
            let sum = |row: &Vec<f64>| row.iter().filter(|value| !value.is_nan()).sum::<f64>();
            self.0.iter().all(|row| (sum(row) / total - 1.0).abs() < within)
        };
        !self.has_losses() && (sums_to(1.0) || sums_to(100.0))
    }

    fn allows(&self, role: Role) -> bool {
        match role {
            Role::Forward | Role::Return | Role::Alpha | Role::Beta => !self.is_prices(),
            Role::Benchmark => self.sums_to_a_whole(0.1) || !(self.is_prices() || self.has_losses()),
            Role::Price | Role::Adjusted | Role::MarketCap => !self.has_losses(),
            _ => true,
        }
    }

    fn role(&self) -> Option<Role> {
        let values = self.values();
        let is_priced = values.iter().any(|&value| value > 1.0)
            && values.iter().all(|&value| value < HIGHEST_PRICE && (value >= 0.0 || value <= -99.0));
        match () {
            () if self.sums_to_a_whole(0.005) => Some(Role::Benchmark),
            () if is_priced => Some(Role::Price),
            () if self.has_losses() => Some(Role::Return),
            () => None,
        }
    }
}

/// The words of a name, in lower case: `largeCap_prices2020` has `large`, `cap` and `prices`.
pub(super) fn words(name: &str) -> Vec<String> {
    let mut words = vec![String::new()];
    let mut after_lower_case = false;
    for letter in name.chars() {
        if !letter.is_alphabetic() || (letter.is_uppercase() && after_lower_case) {
            words.push(String::new());
        }
        after_lower_case = letter.is_lowercase();
        let last = words.len() - 1;
        words[last].extend(letter.to_lowercase().filter(|letter| letter.is_alphabetic()));
    }
    words.retain(|word| !word.is_empty());
    words
}

/// The roles that a name hints at, the strongest first.
fn hints(stem: &str) -> Vec<Role> {
    let name = words(stem).concat();
    let is_hinted = |hint: &str| match hint {
        "cap" => name.contains("cap") && !SIZES.iter().any(|size| name.contains(&format!("{size}cap"))),
        "adj" => name.contains("adj") && !name.contains("unadj"),
        "next" => name.contains("next") && name.contains("ret"),
        _ => name.contains(hint),
    };
    let says_risk = ["risk", "vol"].iter().any(|word| name.contains(word));
    let meant = |role| if role == Role::Specific && says_risk { Role::SpecificVolatility } else { role };
    NAME_HINTS.iter().filter(|(hint, _)| is_hinted(hint)).map(|&(_, role)| meant(role)).collect()
}

/// The role that the user gave this table with `--wide`.
pub(super) fn given_role(table: &Table, options: &ImportOptions) -> Option<Role> {
    let label = table.label.to_lowercase();
    options.wide.iter().find(|(_, part)| label.contains(&part.to_lowercase())).map(|&(role, _)| role)
}

/// The role of a wide table. A note says so where it rests on the name alone, or overrules the name.
pub(super) fn role(table: &mut Table, glimpse: &Glimpse, options: &ImportOptions) -> Result<Role> {
    let quoted = table.quote_field.as_deref().map(|field| match QuoteField::of(field) {
        Some(QuoteField::Adjusted) => Role::Adjusted,
        _ => Role::Price,
    });
    // A download's own header says which kind of price it is.
    let given = given_role(table, options).filter(|&role| role != Role::Price || quoted.is_none());
    if let Some(role) = given.or(quoted) {
        return Ok(role);
    }
    let (hints, stem) = (hints(&table.stem), &table.stem);
    let Some(role) = hints.iter().copied().find(|&role| glimpse.allows(role)).or(glimpse.role()) else {
        bail!("{}: cannot tell what this wide table holds; say so, as in --wide price={stem}", table.label);
    };
    if let Some(hinted) = hints.first().filter(|&&hinted| hinted != role) {
        let (label, hinted, role) = (&table.label, hinted.name(), role.name());
        table.notes.push(format!(
            "{label}: its name says `{hinted}` but its numbers say `{role}`; --wide {hinted}={stem} overrules that"
        ));
    } else if role == Role::MarketCap && glimpse.is_prices() {
        let label = &table.label;
        table
            .notes
            .push(format!("{label}: only its name says `market_cap`; if it holds prices, pass --wide price={stem}"));
    }
    Ok(role)
}
