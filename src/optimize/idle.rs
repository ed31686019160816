//! Leaves out the limits that do not bind, so that they change neither the answer nor the proof.
//!
//! Even a slack limit would cut pieces, add rows and offer branches, and so send the search another way. Without it the
//! problem allows more, so its bound holds. The search ends as soon as one of its portfolios passes such a limit, and
//! starts again with that limit back.

use std::collections::{HashMap, HashSet};

use super::answer::{OptimizeOptions, Optimum};
use super::dual::Point;
use super::task::{Task, Watch};
use crate::model::problem::Problem;
use crate::separable::Separable;
use crate::separable::row::Sum;

/// The user's own sums, and the count of trades, that have no price at any of these points. In a large universe
/// the bands stay: they cut no pieces, and a second root would double the time.
pub(super) fn idle_limits(form: &Separable, points: &[&Point]) -> Vec<String> {
    #[cfg(test)]
    if super::tests::is_listening() {
        return Vec::new();
    }
    let problem = form.judge();
    let mut idle: HashMap<&str, bool> = HashMap::new();
    for (number, row) in form.rows.iter().enumerate() {
        let is_worth_it = row.sum != Sum::Linear || !form.is_large();
        for (side, sign) in [(row.floor, -1.0), (row.cap, 1.0)] {
            let Some(side) = side else { continue };
            let has_no_price = points.iter().all(|point| sign * point.prices[number] <= 0.0);
            *idle.entry(side.key).or_insert(true) &= is_worth_it && has_no_price;
        }
    }
    problem.limits().ruled_out.iter().for_each(|ranges| _ = idle.remove(ranges.key.as_str()));
    let is_idle = |key: &&str| idle.get(key) == Some(&true);
    let candidates = problem.mandate().limits.keys().map(String::as_str).chain(["max_trades"]);
    candidates.filter(is_idle).map(String::from).collect()
}

/// What the searches without idle limits leave, if each of those limits turned out to bind.
pub(super) struct Remains {
    pub bound: f64,
    /// It keeps the whole mandate.
    pub best: Option<Vec<f64>>,
}

pub(super) fn solve_without(
    whole: &Problem,
    mut idle: Vec<String>,
    task: Task,
    solve: impl Fn(&Problem, Task) -> Optimum,
) -> Result<Optimum, Remains> {
    let mut remains = Remains { bound: f64::NEG_INFINITY, best: None };
    while !idle.is_empty() {
        let Ok(reduced) = whole.with_mandate(whole.mandate().without(&idle)) else { break };
        task.log(|| format!("left out, since they do not bind: {}", idle.join(", ")));
        let watch = Watch { whole, left_out: &idle, last_good: None.into() };
        let start = remains.best.clone().or(task.options.start.clone());
        let options = OptimizeOptions { start, ..task.options.clone() };
        let found = solve(&reduced, Task { options: &options, watch: Some(&watch), ..task });
        let passed = found.weights.as_deref().map_or(Vec::new(), |weights| watch.passed_by(weights));
        if passed.is_empty() {
            return Ok(found.with_a_bound_of_at_least(remains.bound, whole, task.options));
        }
        task.log(|| format!("starting again with {}, which did bind", passed.join(", ")));
        remains.bound = remains.bound.max(found.lower_bound);
        remains.best = watch.last_good.into_inner().ok().flatten().or(remains.best);
        let passed: HashSet<String> = passed.into_iter().collect();
        idle.retain(|key| !passed.contains(key));
    }
    Err(remains)
}
