//! Why a mandate cannot be met, and how far its limits must move.

use std::fmt;

use super::solve::{Goal, solve};
use super::{OptimizeOptions, Optimum, Stop};
use crate::error::Result;
use crate::model::mandate::Mandate;
use crate::model::problem::Problem;

/// A limit, and a looser value at which a portfolio was found.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Remedy {
    /// The mandate key, or the name of the user's limit.
    pub key: String,
    /// The key's value now; none for a limit of the user's own.
    pub current: Option<f64>,
    /// A move that is enough, and within about 1% of the least where the search is easy; infinite if it must go
    /// altogether.
    pub distance: f64,
}

impl Remedy {
    /// The key's value after the move.
    pub fn needed(&self) -> Option<f64> {
        let sign = if self.key.starts_with("min_") { -1.0 } else { 1.0 };
        self.current.map(|current| (current + sign * self.distance).max(0.0)).filter(|_| self.distance.is_finite())
    }
}

impl fmt::Display for Remedy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let short = |value: f64| format!("{value:.9e}").parse().unwrap_or(value);
        match (self.current, self.needed()) {
            (Some(current), Some(needed)) => write!(f, "{} from {current} to {}", self.key, short(needed)),
            _ if self.distance.is_finite() => write!(f, "{} wider by {}", self.key, short(self.distance)),
            _ => write!(f, "{} off", self.key),
        }
    }
}

/// Looks for any portfolio under changed mandates.
struct Prober<'a> {
    problem: &'a Problem,
    options: OptimizeOptions,
    /// Searches that find nothing and prove nothing are slow, so refining stops after this many.
    patience: std::cell::Cell<usize>,
}

impl<'a> Prober<'a> {
    fn new(problem: &'a Problem, options: &OptimizeOptions) -> Self {
        Self {
            problem,
            patience: (4 + options.effort.min(100)).into(),
            options: OptimizeOptions { effort: 1, deadline: options.deadline, ..OptimizeOptions::default() },
        }
    }

    fn probe(&self, mandate: &Mandate) -> Result<Optimum> {
        Ok(solve(&self.problem.with_mandate(mandate.clone())?, &self.options, Goal::Any))
    }

    /// The least loosening of `key` in `mandate` at which a portfolio is found, and that portfolio. `witness` keeps
    /// every other limit.
    fn least_move(&self, mandate: &Mandate, key: &str, mut witness: Vec<f64>) -> Result<(Remedy, Vec<f64>)> {
        let reading = self.problem.with_mandate(mandate.clone())?.check(&witness).tightest(key).cloned();
        let (is_count, shortfall) =
            reading.map_or((false, 0.0), |r| (r.is_count(), if r.holds() { 0.0 } else { -r.slack }));
        // Three digits keep the advice readable, and rounding up keeps it true.
        let rounded_up = |distance: f64| {
            let unit = if is_count { 1.0 } else { 10_f64.powf(distance.log10().floor() - 2.0) };
            if distance > 0.0 { (distance / unit).ceil() * unit } else { 0.0 }
        };
        let (mut low, mut high) = (0.0, rounded_up(shortfall));
        for doubling in 0..=30 {
            if self.problem.with_mandate(mandate.loosened(key, high))?.check(&witness).feasible() {
                break;
            }
            high = if doubling == 30 { f64::INFINITY } else { rounded_up(2.0 * high) };
        }
        for step in 0..20 {
            let middle = if step == 0 { 0.0 } else { rounded_up((low + high) / 2.0) };
            if middle >= high || high.is_infinite() || high - low <= 0.01 * high || self.options.deadline.passed() {
                break;
            }
            let found = self.probe(&mandate.loosened(key, middle))?;
            match found.weights {
                Some(weights) => (high, witness) = (middle, weights),
                None => low = middle,
            }
            if found.stop == Stop::NoneFound && self.patience.replace(self.patience.get().saturating_sub(1)) == 0 {
                break;
            }
        }
        Ok((Remedy { key: key.into(), current: mandate.get(key).ok().flatten(), distance: high }, witness))
    }
}

/// Fills in the conflict and the remedies of a problem that gave no portfolio.
pub(super) fn explain(problem: &Problem, options: &OptimizeOptions, failure: &mut Optimum) -> Result<()> {
    let (prober, mandate) = (Prober::new(problem, options), problem.mandate());
    let mut suspects = mandate.limits_in_force();
    if failure.stop == Stop::Impossible {
        // A deletion filter: a limit without which the rest is still impossible is no part of the conflict.
        let mut rest = mandate.clone();
        for key in std::mem::take(&mut suspects) {
            let without = rest.loosened(&key, f64::INFINITY);
            if prober.probe(&without)?.stop == Stop::Impossible { rest = without } else { suspects.push(key) }
        }
    }
    for key in &suspects {
        if let Some(witness) = prober.probe(&mandate.loosened(key, f64::INFINITY))?.weights {
            failure.remedies.push(prober.least_move(mandate, key, witness)?.0);
        }
    }
    failure.remedies.retain(|remedy| remedy.distance > 0.0);
    failure.conflict = if failure.stop == Stop::Impossible {
        suspects
    } else {
        failure.remedies.iter().map(|remedy| remedy.key.clone()).collect()
    };
    Ok(())
}

/// Gives way on the limits in `options.relax`, in order: a later one moves only if dropping all earlier ones is not
/// enough.
pub(super) fn relax(problem: &Problem, options: &OptimizeOptions) -> Result<Option<Optimum>> {
    let (prober, mut moved) = (Prober::new(problem, options), Vec::<Remedy>::new());
    let without = |mandate: &Mandate, keys: &[String]| {
        keys.iter().fold(mandate.clone(), |mandate, key| mandate.loosened(key, f64::INFINITY))
    };
    for count in 1..=options.relax.len() {
        let Some(mut witness) = prober.probe(&without(problem.mandate(), &options.relax[..count]))?.weights else {
            continue;
        };
        let mut mandate = problem.mandate().clone();
        for (place, key) in options.relax[..count].iter().enumerate().rev() {
            let (remedy, weights) = prober.least_move(&without(&mandate, &options.relax[..place]), key, witness)?;
            (mandate, witness) = (mandate.loosened(key, remedy.distance), weights);
            moved.splice(..0, Some(remedy).filter(|remedy| remedy.distance > 0.0));
        }
        let found = solve(
            &problem.with_mandate(mandate)?,
            &OptimizeOptions { start: Some(witness), ..options.clone() },
            Goal::Best,
        );
        return Ok(Some(Optimum { relaxed: moved, ..found }));
    }
    Ok(None)
}
