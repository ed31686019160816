//! Weights by sector and size, and active return by sector (Brinson and Fachler).

use std::collections::BTreeMap;

use crate::model::market::Column;
use crate::model::problem::Problem;
use crate::numeric::kernels::dot;

/// The group that bears the cost of selling assets that left the universe.
const DEPARTED: &str = "(left the universe)";
/// The group that earns the interest on cash.
const CASH: &str = "(cash)";

/// One group on one date. Over a column's groups, `allocation + selection + costs` sums to `net − benchmark`.
#[derive(Debug, Clone, Default)]
pub(crate) struct GroupRow {
    pub column: &'static str,
    pub group: String,
    pub weight: f64,
    pub benchmark_weight: f64,
    /// `(W − B)·(r_B − R)`, with `r_B` the benchmark's return in the group and `R` its whole return.
    pub allocation: f64,
    /// `W·(r_P − r_B)`, with `r_P` the portfolio's return in the group.
    pub selection: f64,
    /// Minus the cost of the group's trades.
    pub costs: f64,
}

/// Without a `sector` column all assets form one sector, so that the attribution still adds up.
pub(super) fn group_rows(problem: &Problem, weights: &[f64], returns: Option<&[f64]>) -> Vec<GroupRow> {
    let columns = &problem.market().columns;
    let sectors = columns.get("sector").map_or_else(|| vec!["(all)".into(); weights.len()], Column::labels);
    let mut rows = rows_of("sector", &sectors, problem, weights, returns);
    if let Some(sizes) = columns.get("size_quintile") {
        rows.extend(rows_of("size_quintile", &sizes.labels(), problem, weights, returns));
    }
    rows
}

fn rows_of(
    column: &'static str,
    labels: &[String],
    problem: &Problem,
    weights: &[f64],
    returns: Option<&[f64]>,
) -> Vec<GroupRow> {
    let mut groups: BTreeMap<&str, [f64; 5]> = BTreeMap::new();
    for (i, terms) in problem.terms().iter().enumerate() {
        let (w, b, r) = (weights[i], terms.benchmark, returns.map_or(f64::NAN, |returns| returns[i]));
        let sums = groups.entry(&labels[i]).or_default();
        sums.iter_mut()
            .zip([w, b, w * r, b * r, problem.costs().of_asset(i, terms.held, w)])
            .for_each(|(sum, part)| *sum += part);
    }
    let rest = problem.trading_costs(weights) - groups.values().map(|sums| sums[4]).sum::<f64>();
    if rest.abs() > 1e-14 {
        groups.entry(DEPARTED).or_default()[4] += rest;
    }
    if problem.mandate().cash_rate != 0.0 {
        groups.entry(CASH).or_default()[2] += problem.interest(weights);
    }
    let whole = returns.map_or(f64::NAN, |returns| dot(problem.market().benchmark(), returns));
    // Weights that do not sum to the benchmark's leave a part in cash, which the groups share by their weight.
    let (invested, indexed) = groups.values().fold((0.0, 0.0), |(w, b), sums| (w + sums[0], b + sums[1]));
    let row = |(group, [weight, benchmark_weight, gain, benchmark_gain, cost]): (&str, [f64; 5])| {
        let level = if benchmark_weight > 0.0 { benchmark_gain / benchmark_weight } else { whole };
        let cash = if indexed > 0.0 { (invested - indexed) * benchmark_weight / indexed } else { 0.0 };
        GroupRow {
            column,
            group: group.to_owned(),
            weight,
            benchmark_weight,
            allocation: (weight - benchmark_weight) * (level - whole) + cash * whole,
            selection: gain - weight * level,
            costs: -cost + 0.0 * whole,
        }
    };
    groups.into_iter().map(row).collect()
}
