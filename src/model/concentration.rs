//! Limits that look at which positions there are: the sum of the large ones, and the names of each group.

use super::TOLERANCE;
use super::custom::{Limit, Subject};
use super::market::Market;
use super::range::Range;
use super::selection::groups_of;
use crate::error::Result;

/// The number of names in each group must lie in its range.
#[derive(Debug, Clone)]
pub(crate) struct GroupCounts {
    pub key: String,
    pub groups: Vec<(String, Range)>,
    pub group_of: Vec<usize>,
}

impl GroupCounts {
    pub fn counts(&self, weights: &[f64]) -> Vec<f64> {
        let mut counts = vec![0.0; self.groups.len()];
        self.group_of.iter().zip(weights).for_each(|(&group, &weight)| counts[group] += f64::from(weight != 0.0));
        counts
    }
}

/// How an asset's weight enters a sum of large positions.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Counting {
    IfLarge,
    /// If its group, which has other members too, is large.
    WithGroup,
    Always,
    Never,
}

/// `Σ x·[x > above] ≤ most`, over the weights `x` of assets or of groups.
#[derive(Debug, Clone)]
pub(crate) struct LargeSum {
    pub key: String,
    pub above: f64,
    pub most: f64,
    pub counting: Vec<Counting>,
    /// The groups that have several members, with those members.
    pub groups: Vec<(String, Vec<usize>)>,
}

impl LargeSum {
    pub(super) fn new(market: &Market, key: &str, limit: &Limit, above: f64) -> Result<Self> {
        let (mut counting, mut groups) = (vec![Counting::Never; market.assets().len()], Vec::new());
        match &limit.subject {
            Subject::Assets(chosen) => chosen.assets(market)?.into_iter().for_each(|i| counting[i] = Counting::IfLarge),
            Subject::Groups(column) => {
                let (labels, places) = groups_of(market, key, column, &[])?;
                groups = labels.into_iter().map(|label| (label, Vec::new())).collect();
                places
                    .iter()
                    .enumerate()
                    .for_each(|(i, place)| place.iter().for_each(|&place| groups[place].1.push(i)));
                for (_, members) in &groups {
                    let how = if members.len() == 1 { Counting::IfLarge } else { Counting::WithGroup };
                    members.iter().for_each(|&i| counting[i] = how);
                }
                groups.retain(|(_, members)| members.len() > 1);
            }
            _ => {}
        }
        Ok(Self { key: key.into(), above, most: limit.bounds.max.unwrap_or(f64::INFINITY), counting, groups })
    }

    pub fn is_large(&self, weight: f64) -> bool {
        weight > self.above + TOLERANCE
    }

    pub fn group_weights(&self, weights: &[f64]) -> Vec<f64> {
        self.groups.iter().map(|(_, members)| members.iter().map(|&i| weights[i]).sum()).collect()
    }

    pub fn sum(&self, weights: &[f64]) -> f64 {
        let counts = |(how, weight): &(&Counting, &f64)| {
            **how == Counting::Always || (**how == Counting::IfLarge && self.is_large(**weight))
        };
        let of_assets = self.counting.iter().zip(weights).filter(counts).fold(0.0, |sum, (_, weight)| sum + weight);
        of_assets + self.group_weights(weights).into_iter().filter(|&weight| self.is_large(weight)).sum::<f64>()
    }

    /// What a member of a group is sure to add while it is open whether the group is large. Without shorts a large
    /// member makes its group large; with them it may be offset.
    pub fn at_least(how: Counting, may_short: bool) -> Counting {
        match how {
            Counting::WithGroup if may_short => Counting::Never,
            Counting::WithGroup => Counting::IfLarge,
            other => other,
        }
    }

    /// Which groups are to be large, for a portfolio near these weights that keeps the limit: the largest, while there
    /// is room for them beside the single assets that are larger.
    pub fn verdicts_near(&self, weights: &[f64]) -> Vec<Option<bool>> {
        let of_groups = self.group_weights(weights);
        let alone = self.counting.iter().zip(weights).filter(|(how, _)| **how == Counting::IfLarge);
        let sizes: Vec<f64> = of_groups.iter().copied().chain(alone.map(|(_, &weight)| weight)).collect();
        let (mut verdicts, mut taken) = (vec![Some(false); of_groups.len()], 0.0);
        for place in crate::numeric::stats::ascending(&sizes).into_iter().rev() {
            if !self.is_large(sizes[place]) || taken + self.above > self.most {
                break;
            }
            taken += sizes[place];
            verdicts.get_mut(place).into_iter().for_each(|verdict| *verdict = Some(true));
        }
        verdicts
    }
}
