//! Choices and groups of assets.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::market::{BENCHMARK_ONLY, Market};
use crate::error::{Result, bail};

/// Which assets a limit is about.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Selection {
    /// Identifiers. One that is outside a date's universe is passed over on that date.
    Listed(Vec<String>),
    /// The assets whose `column` has one of `values`.
    #[non_exhaustive]
    Matching {
        /// The column's name.
        column: String,
        /// Labels, numbers or flags.
        values: Vec<Value>,
    },
    /// `true` is every asset.
    All(bool),
}

impl Selection {
    /// How one is written.
    pub(super) const WANTED: &str =
        "a list of identifiers in quotes, true for all, or { column = \"…\", values = […] }";

    /// The assets whose `column` has one of these labels.
    pub fn matching(column: &str, labels: &[&str]) -> Self {
        Self::Matching { column: column.into(), values: labels.iter().map(|&label| label.into()).collect() }
    }

    pub(crate) fn assets(&self, market: &Market) -> Result<Vec<usize>> {
        Ok(match self {
            Self::All(all) => (0..market.assets().len()).filter(|_| *all).collect(),
            Self::Listed(assets) => assets.iter().filter_map(|asset| market.universe.place(asset)).collect(),
            Self::Matching { column, values } => {
                let wanted: Vec<String> = values.iter().map(label).collect();
                let labels = market.column(column)?.labels();
                (0..labels.len()).filter(|&i| wanted.contains(&labels[i])).collect()
            }
        })
    }

    /// The identifiers or labels that it spells out, with the column that should hold them.
    pub(super) fn mentions(&self) -> Vec<(&str, String)> {
        match self {
            Self::All(_) => Vec::new(),
            Self::Listed(assets) => assets.iter().map(|asset| ("asset", asset.clone())).collect(),
            Self::Matching { column, values } => values.iter().map(|value| (column.as_str(), label(value))).collect(),
        }
    }
}

/// A value as the label of a group, in the spelling of [`Column::labels`](super::market::Column::labels).
fn label(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Bool(flag) => u8::from(*flag).to_string(),
        other => other.as_f64().map_or_else(|| other.to_string(), |number| number.to_string()),
    }
}

/// The groups of a column, and the group of each asset; none for a benchmark that is only a series.
pub(super) fn groups_of(
    market: &Market,
    key: &str,
    column: &str,
    required: &[&String],
) -> Result<(Vec<String>, Vec<Option<usize>>)> {
    let values = market.column(column)?;
    if let Some(i) = values.first_missing() {
        bail!("asset {} has no `{column}`, which {key} needs; fill it in", market.assets()[i]);
    }
    let (labels, label_of) = values.distinct();
    let is_series = market.flags(BENCHMARK_ONLY);
    let mut is_investable = vec![false; labels.len()];
    label_of.iter().zip(is_series).for_each(|(&label, is_series)| is_investable[label] |= !is_series);
    let investable = labels.iter().zip(is_investable).filter_map(|(label, is_kept)| is_kept.then_some(label));
    let groups = Vec::from_iter(investable.chain(required.iter().copied()).collect::<BTreeSet<&String>>());
    let group_of: Vec<Option<usize>> = labels.iter().map(|label| groups.binary_search(&label).ok()).collect();
    Ok((groups.into_iter().cloned().collect(), label_of.into_iter().map(|label| group_of[label]).collect()))
}
