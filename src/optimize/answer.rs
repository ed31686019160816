//! What the optimiser is asked, and what it answers.

use std::fmt;
use std::sync::Arc;

use super::settings::rounds;
use crate::model::problem::Problem;
use crate::numeric::deadline::{Cancel, Deadline, Interrupt};

/// When to stop, and what to do if the mandate cannot be met.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct OptimizeOptions {
    /// The most rounds of search. Rounds after the eighth are longer. More rounds repeat the earlier ones, so they never
    /// give a worse answer or bound.
    pub effort: usize,
    /// Stop once the proven gap, as a share of [`Problem::scale`](crate::Problem::scale), is this small.
    pub gap: f64,
    /// A portfolio to beat, such as the last date's.
    pub start: Option<Vec<f64>>,
    /// Limits that may give way, the most willing first.
    pub relax: Vec<String>,
    /// Stop once this has passed. Results then vary between runs.
    pub deadline: Deadline,
    /// Stop once another thread has cancelled this, with the best portfolio and bound so far.
    pub cancel: Option<Cancel>,
    /// Share the search among the threads of the current rayon pool. The result is the same either way.
    pub parallel: bool,
    /// Where a long search says how far it has come.
    pub progress: Option<Observer>,
    /// Where it writes the bound, the best objective and the gap after each round, and says which methods it skips.
    pub log: Option<Log>,
}

impl Default for OptimizeOptions {
    fn default() -> Self {
        Self {
            effort: 8,
            gap: 5e-5,
            start: None,
            relax: Vec::new(),
            deadline: Deadline::default(),
            cancel: None,
            parallel: true,
            progress: None,
            log: None,
        }
    }
}

impl OptimizeOptions {
    pub(super) fn interrupt(&self) -> Interrupt<'_> {
        Interrupt { deadline: self.deadline, cancel: self.cancel.as_ref(), ..Interrupt::default() }
    }
}

/// The state of a search that is under way.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Progress {
    /// The best portfolio's objective; NaN without one.
    pub objective: f64,
    /// The bound so far.
    pub lower_bound: f64,
    /// The proven gap; NaN without a portfolio.
    pub gap: f64,
    /// The nodes of branch and bound that have been opened.
    pub nodes: usize,
}

/// A function that is shown the [`Progress`] after each round.
#[derive(Clone)]
pub struct Observer(pub(super) Arc<dyn Fn(&Progress) + Send + Sync>);

impl Observer {
    /// The search waits while it runs.
    pub fn new(observe: impl Fn(&Progress) + Send + Sync + 'static) -> Self {
        Self(Arc::new(observe))
    }
}

// It is only shown values, so a panic cannot leave the options half changed.
impl std::panic::UnwindSafe for Observer {}
impl std::panic::RefUnwindSafe for Observer {}

impl fmt::Debug for Observer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Observer")
    }
}

/// A function that is given each line of a search's log.
#[derive(Clone)]
pub struct Log(pub(super) Arc<dyn Fn(&str) + Send + Sync>);

impl Log {
    /// Lines come without their ends.
    pub fn new(write: impl Fn(&str) + Send + Sync + 'static) -> Self {
        Self(Arc::new(write))
    }
}

// As for an observer.
impl std::panic::UnwindSafe for Log {}
impl std::panic::RefUnwindSafe for Log {}

impl fmt::Debug for Log {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Log")
    }
}

/// The work of a search. Two are equal whatever their seconds, so that equal searches have equal answers.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Statistics {
    /// The nodes of branch and bound that were opened.
    pub nodes: usize,
    /// The steps of Newton's method on the dual.
    pub iterations: usize,
    /// Wall time.
    pub seconds: f64,
}

impl PartialEq for Statistics {
    fn eq(&self, other: &Self) -> bool {
        self.nodes == other.nodes && self.iterations == other.iterations
    }
}

/// Why a search ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stop {
    /// The portfolio is proved to be within the gap that was asked for.
    GapReached,
    /// The effort ran out first.
    EffortSpent,
    /// The deadline passed first.
    OutOfTime,
    /// It is proved that no portfolio keeps the mandate.
    Impossible,
    /// No portfolio was found, though one may exist.
    NoneFound,
    /// The caller cancelled it first.
    Cancelled,
}

impl Stop {
    /// Its name in scripts and in Python.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::GapReached => "gap_reached",
            Self::EffortSpent => "effort_spent",
            Self::OutOfTime => "out_of_time",
            Self::Impossible => "impossible",
            Self::NoneFound => "none_found",
            Self::Cancelled => "cancelled",
        }
    }
}

/// How much the objective would fall per unit that a limit is loosened, while the same names are held.
/// The counts of names and trades cannot move a little, so their prices are the relaxation's.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct ShadowPrice {
    /// The mandate key, or the name of the user's limit.
    pub key: String,
    /// The group of a band.
    pub subject: Option<String>,
    /// 0 where the limit does not bind.
    pub price: f64,
}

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
    pub(super) needed: Option<f64>,
    /// The move as flags of the command line.
    pub(super) flags: String,
}

impl Remedy {
    /// The key's value after the move.
    pub fn needed(&self) -> Option<f64> {
        self.needed
    }
}

impl fmt::Display for Remedy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        use crate::model::mandate::readable;
        match (self.current, self.needed) {
            (Some(current), Some(needed)) => write!(f, "{} from {current} to {}", self.key, readable(needed)),
            _ if self.distance.is_finite() => write!(f, "{} wider by {}", self.key, readable(self.distance)),
            _ => write!(f, "{} off", self.key),
        }
    }
}

/// What a search found.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Optimum {
    /// A portfolio that passes the check, if one was found. Only a halted asset may lie beyond its own bounds.
    pub weights: Option<Vec<f64>>,
    /// Its objective; NaN without one.
    pub objective: f64,
    /// No feasible portfolio has a lower objective. It is minus infinity if the bound that was computed has been
    /// refuted, which [`trouble`](Self::trouble) then says.
    pub lower_bound: f64,
    /// `(objective − lower_bound)/scale`; NaN without a portfolio or a bound.
    pub gap: f64,
    /// Why the search ended.
    pub stop: Stop,
    /// A price for each hard limit in force, and each group of a band.
    pub shadow_prices: Vec<ShadowPrice>,
    /// Without a portfolio: limits that cannot hold together, or, if that is not proved, that each stand in the way.
    pub conflict: Vec<String>,
    /// Without a portfolio: moves of a single limit, any one of which lets one be found.
    pub remedies: Vec<Remedy>,
    /// Without such a remedy: moves of several limits that together let one be found.
    pub joint_remedy: Vec<Remedy>,
    /// The limits that gave way. If there are any, everything else here is about the mandate with these moves.
    pub relaxed: Vec<Remedy>,
    /// The limits that are functions of the user's own. The bound, and any proof that the mandate is impossible, hold only
    /// if those are convex.
    pub assumed_convex: Vec<String>,
    /// The work of the search, without that of explaining a failure.
    pub statistics: Statistics,
    /// The values of the limits in conflict, and the size of the universe.
    pub(super) circumstances: String,
    /// Why the bound was withdrawn.
    pub(super) refutation: Option<String>,
}

impl Optimum {
    pub(super) fn without_portfolio(stop: Stop, lower_bound: f64) -> Self {
        Self {
            weights: None,
            objective: f64::NAN,
            lower_bound,
            gap: f64::NAN,
            stop,
            shadow_prices: Vec::new(),
            conflict: Vec::new(),
            remedies: Vec::new(),
            joint_remedy: Vec::new(),
            relaxed: Vec::new(),
            statistics: Statistics::default(),
            circumstances: String::new(),
            refutation: None,
            assumed_convex: Vec::new(),
        }
    }

    /// Holds its portfolio against a bound on `problem`.
    pub(super) fn bounded_by(self, bound: f64, problem: &Problem, options: &OptimizeOptions) -> Self {
        let Some(weights) = &self.weights else { return Self { lower_bound: bound, ..self } };
        let standing = problem.standing(weights);
        let confirmed = problem.confirm_bound(standing, bound);
        let gap = problem.gap_of(standing, bound);
        Self {
            lower_bound: confirmed.unwrap_or(f64::NEG_INFINITY),
            refutation: confirmed.is_none().then(|| problem.refutation(bound, standing.objective)),
            stop: if gap <= options.gap.max(rounds::SMALLEST_GAP) { Stop::GapReached } else { self.stop },
            gap,
            ..self
        }
    }

    pub(super) fn with_a_bound_of_at_least(self, bound: f64, problem: &Problem, options: &OptimizeOptions) -> Self {
        let is_better = bound > self.lower_bound && self.refutation.is_none();
        if is_better { self.bounded_by(bound, problem, options) } else { self }
    }

    /// Says what its proof rests on, and withdraws that if it has been refuted.
    pub(super) fn resting_on(self, problem: &Problem) -> Self {
        let found = Self { assumed_convex: problem.own_functions(), ..self };
        if problem.limits().refuted_convexity().is_none() {
            return found;
        }
        let stop = match found.stop {
            Stop::Impossible => Stop::NoneFound,
            Stop::GapReached => Stop::EffortSpent,
            other => other,
        };
        let refutation = Some(problem.refutation(found.lower_bound, found.objective));
        Self { lower_bound: f64::NEG_INFINITY, gap: f64::NAN, stop, refutation, ..found }
    }

    /// In words: why there is no portfolio or no bound, or what gave way. None if all is well.
    pub fn trouble(&self) -> Option<String> {
        if self.refutation.is_some() {
            return self.refutation.clone();
        }
        let relaxed: Vec<String> = self.relaxed.iter().map(Remedy::to_string).collect();
        match self.stop {
            _ if self.weights.is_some() => {
                (!relaxed.is_empty()).then(|| format!("the mandate was relaxed: {}", relaxed.join(", ")))
            }
            Stop::Impossible if self.conflict.is_empty() => {
                Some(format!("no portfolio exists under any mandate{}", self.circumstances))
            }
            Stop::Impossible => {
                Some(format!("the mandate is proved impossible, by {}{}", self.conflict.join(" with "), self.advice()))
            }
            Stop::OutOfTime => Some("time ran out before a portfolio was found".into()),
            Stop::Cancelled => Some("the search was cancelled before a portfolio was found".into()),
            _ => Some(format!("no portfolio was found, though none is proved impossible{}", self.advice())),
        }
    }

    /// The numbers of a conflict, and the flags that mend it.
    pub(super) fn advice(&self) -> String {
        let single: Vec<String> = self.remedies.iter().map(|remedy| format!("{remedy} ({})", remedy.flags)).collect();
        let joint: Vec<&str> = self.joint_remedy.iter().map(|remedy| remedy.flags.as_str()).collect();
        let remedy = match (single.is_empty(), joint.is_empty()) {
            (false, _) => format!("a portfolio exists with {}", single.join(", or ")),
            (true, false) => {
                format!("no single limit makes the difference, but a portfolio exists with {}", joint.join(" "))
            }
            (true, true) => "no single limit makes the difference".into(),
        };
        format!("{}; {remedy}", self.circumstances)
    }
}

/// The convex relaxation of a problem, in which an asset may be partly held.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Relaxation {
    /// No feasible portfolio has a lower objective.
    pub lower_bound: f64,
    /// Its weights, which may break the limits that are not convex.
    pub weights: Vec<f64>,
    /// What holding each asset adds to the bound, against leaving it out: negative for an asset worth holding,
    /// minus infinity for one that must be held, and infinity for one that may not.
    pub reduced_costs: Vec<f64>,
}
