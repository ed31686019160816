//! Why a mandate cannot be met, and how far its limits must move. A key is only a name here: the mandate itself knows
//! how to loosen it.

use std::cell::Cell;
use std::sync::atomic::AtomicIsize;

use crate::error::Result;
use crate::model::mandate::Mandate;
use crate::model::problem::Problem;
use crate::numeric::deadline::Interrupt;
use crate::optimize::answer::{OptimizeOptions, Optimum, Remedy, Stop};
use crate::optimize::goal::Goal;
use crate::optimize::settings::explain;
use crate::optimize::solve::{solve, solve_until};

/// Looks for any portfolio under changed mandates.
struct Prober<'a> {
    problem: &'a Problem,
    options: OptimizeOptions,
    /// The work that is left. Once it is spent, remedies are no longer refined.
    allowance: Cell<isize>,
}

fn without(mandate: &Mandate, keys: &[String]) -> Mandate {
    keys.iter().fold(mandate.clone(), |mandate, key| mandate.loosened(key, f64::INFINITY))
}

/// Three digits keep advice readable, and rounding up keeps it true.
fn rounded_up(distance: f64, is_count: bool) -> f64 {
    let unit = if is_count { 1.0 } else { 10_f64.powf(distance.log10().floor() - 2.0) };
    if distance > 0.0 { (distance / unit).ceil() * unit } else { 0.0 }
}

impl<'a> Prober<'a> {
    fn new(problem: &'a Problem, options: &OptimizeOptions) -> Self {
        Self {
            problem,
            allowance: explain::ALLOWANCE.into(),
            options: OptimizeOptions {
                effort: explain::EFFORT,
                deadline: options.deadline,
                cancel: options.cancel.clone(),
                ..OptimizeOptions::default()
            },
        }
    }

    fn probe(&self, mandate: &Mandate) -> Result<Optimum> {
        self.probe_from(mandate, None)
    }

    fn probe_from(&self, mandate: &Mandate, start: Option<Vec<f64>>) -> Result<Optimum> {
        let options = OptimizeOptions { start, ..self.options.clone() };
        let times = self.problem.size().div_ceil(explain::USUAL_ASSETS) as isize;
        let left = AtomicIsize::new(times * explain::ALLOWANCE_OF_A_PROBE);
        let interrupt = Interrupt { allowance: Some(&left), ..self.options.interrupt() };
        let found = solve_until(&self.problem.with_mandate(mandate.clone())?, &options, Goal::Any, interrupt);
        self.allowance.set(self.allowance.get() - (explain::ALLOWANCE_OF_A_PROBE - left.into_inner() / times));
        Ok(found)
    }

    /// A loosening of `key` that lets `witness` pass, which keeps every other limit. Infinite if only dropping it does.
    fn enough(&self, mandate: &Mandate, key: &str, witness: &[f64]) -> Result<f64> {
        let check = self.problem.with_mandate(mandate.clone())?.check(witness);
        let shortfall = check.tightest(key).filter(|reading| !reading.holds()).map_or(0.0, |reading| -reading.slack);
        let mut distance = rounded_up(shortfall, mandate.is_count(key));
        for _ in 0..=explain::MOST_DOUBLINGS {
            if self.problem.with_mandate(mandate.loosened(key, distance))?.is_attainable(witness) {
                return Ok(distance);
            }
            distance = rounded_up(2.0 * distance, mandate.is_count(key));
        }
        Ok(f64::INFINITY)
    }

    /// The least loosening of `key` at which a portfolio is found, by bisection, and that portfolio.
    fn least_move(&self, mandate: &Mandate, key: &str, mut witness: Vec<f64>) -> Result<(Remedy, Vec<f64>)> {
        let mut low = 0.0;
        let mut high = self.enough(mandate, key, &witness)?;
        let before = self.allowance.get();
        for step in 0..explain::MOST_BISECTIONS {
            let middle = if step == 0 { 0.0 } else { rounded_up((low + high) / 2.0, mandate.is_count(key)) };
            let is_close = middle >= high || high.is_infinite() || high - low <= explain::CLOSE_ENOUGH * high;
            let has_had_its_share = self.allowance.get() < (before - explain::ALLOWANCE_OF_A_REMEDY).max(0);
            if is_close || has_had_its_share || self.options.interrupt().is_due() {
                break;
            }
            let found = self.probe(&mandate.loosened(key, middle))?;
            match found.weights {
                Some(weights) => (high, witness) = (middle, weights),
                None => low = middle,
            }
        }
        let moved = mandate.loosened(key, high);
        let value = |mandate: &Mandate| mandate.number_of(key);
        let remedy = Remedy {
            key: key.into(),
            current: value(mandate),
            distance: high,
            needed: value(&moved),
            flags: moved.flags_for(key),
        };
        Ok((remedy, witness))
    }

    /// Loosens each of `keys` as little as is needed while all before it are off, from the last to the first. `witness`
    /// keeps every other limit. Gives the mandate, the moves and a portfolio.
    fn give_way(&self, keys: &[String], mut witness: Vec<f64>) -> Result<(Mandate, Vec<Remedy>, Vec<f64>)> {
        let mut mandate = self.problem.mandate().clone();
        let mut moves = Vec::new();
        for (place, key) in keys.iter().enumerate().rev() {
            let (remedy, weights) = self.least_move(&without(&mandate, &keys[..place]), key, witness)?;
            (mandate, witness) = (mandate.loosened(key, remedy.distance), weights);
            if remedy.distance > 0.0 {
                moves.insert(0, remedy);
            }
        }
        Ok((mandate, moves, witness))
    }

    /// A deletion filter: a limit without which the rest is still impossible is no part of the conflict.
    fn conflict(&self) -> Result<Vec<String>> {
        let mut rest = self.problem.mandate().clone();
        let mut needed = Vec::new();
        for key in self.problem.mandate().hard_limits() {
            let looser = rest.loosened(&key, f64::INFINITY);
            if self.probe(&looser)?.stop == Stop::Impossible { rest = looser } else { needed.push(key) }
        }
        Ok(needed)
    }

    /// Moves of several limits. With all off, each is put back if a portfolio is still found, and the others give way.
    fn joint_remedy(&self) -> Result<Vec<Remedy>> {
        let mandate = self.problem.mandate();
        let mut dropped = mandate.hard_limits();
        let Some(mut witness) = self.probe(&without(mandate, &dropped))?.weights else { return Ok(Vec::new()) };
        for key in mandate.hard_limits() {
            let others: Vec<String> = dropped.iter().filter(|other| **other != key).cloned().collect();
            if let Some(weights) = self.probe(&without(mandate, &others))?.weights {
                (dropped, witness) = (others, weights);
            }
        }
        Ok(self.give_way(&dropped, witness)?.1)
    }
}

/// Fills in the conflict and the remedies of a problem that gave no portfolio. A remedy's portfolio is nearly one of the
/// problem itself. If one can be repaired, that is given, and nothing needs explaining.
pub(in crate::optimize) fn explain(
    problem: &Problem,
    options: &OptimizeOptions,
    failure: &mut Optimum,
) -> Result<Option<Vec<f64>>> {
    let prober = Prober::new(problem, options);
    let mandate = problem.mandate();
    let is_proved = failure.stop == Stop::Impossible;
    let suspects = if is_proved { prober.conflict()? } else { mandate.hard_limits() };
    for key in &suspects {
        if let Some(witness) = prober.probe(&mandate.loosened(key, f64::INFINITY))?.weights {
            let (remedy, witness) = prober.least_move(mandate, key, witness)?;
            if !is_proved && let Some(repaired) = prober.probe_from(mandate, Some(witness))?.weights {
                return Ok(Some(repaired));
            }
            failure.remedies.push(remedy);
        }
    }
    failure.remedies.retain(|remedy| remedy.distance > 0.0);
    if failure.remedies.is_empty() {
        failure.joint_remedy = prober.joint_remedy()?;
    }
    failure.conflict =
        if is_proved { suspects } else { failure.remedies.iter().map(|remedy| remedy.key.clone()).collect() };
    failure.circumstances = circumstances(problem, &failure.conflict);
    Ok(None)
}

/// Such as " (min_names = 50; the date has 10 assets)".
fn circumstances(problem: &Problem, keys: &[String]) -> String {
    let values: String =
        keys.iter().filter_map(|key| problem.mandate().describe(key)).map(|value| value + "; ").collect();
    let frozen = problem.terms().iter().filter(|terms| terms.frozen).count();
    let untradable = if frozen > 0 { format!(", of which {frozen} cannot be traded") } else { String::new() };
    format!(" ({values}the date has {} assets{untradable})", problem.size())
}

/// The numbers of limits that another solver found in conflict, and the flags that mend it.
pub(crate) fn advice_on(problem: &Problem, keys: &[String]) -> String {
    let mandate = problem.mandate();
    let options = OptimizeOptions::default();
    let (blamed, others): (Vec<String>, Vec<String>) =
        mandate.hard_limits().into_iter().partition(|key| keys.contains(key));
    let explained = problem.with_mandate(without(mandate, &others)).ok().and_then(|narrowed| {
        let mut failure = solve(&narrowed, &options, Goal::Any);
        (failure.stop == Stop::Impossible && explain(&narrowed, &options, &mut failure).is_ok())
            .then(|| failure.advice())
    });
    // The conflict may need the other solver's own options, such as a list of names.
    explained.unwrap_or_else(|| {
        format!("{}; allow more names, or turn a limit off with --set KEY=none", circumstances(problem, &blamed))
    })
}

/// Gives way on the limits in `options.relax`, in order: a later one moves only if dropping all earlier ones is not
/// enough.
pub(in crate::optimize) fn relax(problem: &Problem, options: &OptimizeOptions) -> Result<Option<Optimum>> {
    let prober = Prober::new(problem, options);
    for keys in (1..=options.relax.len()).map(|count| &options.relax[..count]) {
        if let Some(witness) = prober.probe(&without(problem.mandate(), keys))?.weights {
            let (mandate, relaxed, witness) = prober.give_way(keys, witness)?;
            let options = OptimizeOptions { start: Some(witness), ..options.clone() };
            return Ok(Some(Optimum { relaxed, ..solve(&problem.with_mandate(mandate)?, &options, Goal::Best) }));
        }
    }
    Ok(None)
}
