//! The solvers, and what a script can read of their answers.

use std::sync::OnceLock;

use rhai::plugin::*;
use rhai::{Array, Map};

use super::uncertainty::{Scenarios, blend};
use crate::error::{Result, bail};
use crate::model::problem::Problem;
use crate::numeric::deadline::Deadline;
use crate::numeric::meter;
use crate::optimize::{self, Log, Observer, OptimizeOptions, Optimum, Remedy, Stop};
use crate::qp::{self, QpOptions};
use crate::script::convert::{self, Options};
use crate::script::session::{place, with_today};
use crate::script::solution::{KEPT_START, Solution};
use crate::script::vector::Vector;
use crate::script::{Outcome, guard};

pub(super) const QP_OPTIONS: &[&str] = &[
    "turnover_limit",
    "turnover_penalty",
    "tracking_error_cap",
    "names",
    "min_weight",
    "around",
    "scenarios",
    "level",
    "weight",
    "alpha_box",
];
pub(super) const OPTIMIZE_OPTIONS: &[&str] = &["start", "effort", "gap", "seconds", "relax", "log"];
pub(super) const POLISH_OPTIONS: &[&str] = OPTIMIZE_OPTIONS.split_at(1).1;

#[derive(Debug, Clone)]
pub(super) struct Relaxation {
    lower_bound: f64,
    /// The weights and the reduced costs; none if the mandate is impossible.
    vectors: Option<(Vector, Vector)>,
}

/// A search that would outlast `--max-seconds` leaves the script this share of the time to finish in.
const TIME_FOR_THE_REST: f64 = 0.05;
const CUT_SHORT: &str = "a search was stopped by --max-seconds and gave its best so far, which varies between runs; raise \
                         that limit, or lower `effort`";

/// Shows a search on the terminal once it has run for a while, and gives its portfolios to whoever traces the date.
fn progress_line(problem: &Problem) -> Observer {
    let mut trace = None;
    with_today(|today| trace = today.journey.trace.get().filter(|trace| trace.is_of(problem)).cloned());
    const QUIET_SECONDS: f64 = 1.0;
    let (quiet, line) = (Deadline::after(QUIET_SECONDS), OnceLock::new());
    Observer::new(move |progress| {
        trace.iter().for_each(|trace| trace.note(progress.objective));
        if quiet.passed() {
            let line = line.get_or_init(|| crate::terminal::spinner("nodes{msg}"));
            line.set_position(progress.nodes as u64);
            line.set_message(match progress.objective.is_nan() {
                true => ", no portfolio yet".into(),
                false => format!(", objective {:.6e}, proven gap {:.3}%", progress.objective, 100.0 * progress.gap),
            });
        }
    })
}

fn keys(what: &str, keys: &Dynamic) -> Result<Vec<String>> {
    match keys.as_array_ref() {
        Ok(keys) => keys.iter().map(|key| convert::text(what, key)).collect(),
        Err(_) => bail!("{what} must be an array of mandate keys, not {}", convert::describe(keys)),
    }
}

fn search(
    problem: &Problem,
    options: &Options,
    run: impl FnOnce(&OptimizeOptions) -> Result<Optimum>,
) -> Outcome<Solution> {
    let (usual, own_deadline) =
        (OptimizeOptions::default(), options.number("seconds")?.map(Deadline::after).unwrap_or_default());
    let settings = OptimizeOptions {
        effort: options.count("effort")?.unwrap_or(usual.effort),
        gap: options.number("gap")?.unwrap_or(usual.gap),
        start: options.per_asset("start", problem)?,
        relax: options.read("relax", keys)?.unwrap_or_default(),
        deadline: own_deadline.earliest(guard::deadline().leaving(TIME_FOR_THE_REST)),
        cancel: None,
        // Trials fill the threads already, and a thread that waited here would take up another trial meanwhile.
        parallel: place()?.trial == 0,
        progress: Some(progress_line(problem)),
        log: (options.flag("log")? || place()?.options.log).then(|| Log::new(crate::terminal::note)),
    };
    // The tree's nodes are made and freed on different threads, and have a limit of their own.
    let optimum = guard::solving(|_| meter::unmetered(|| run(&settings)))?;
    meter::adopt(size_of_val(optimum.weights.as_deref().unwrap_or_default()) as isize);
    if optimum.stop == Stop::OutOfTime && !own_deadline.passed() {
        with_today(|today| today.note_once(CUT_SHORT));
    }
    let solution = Solution::of_search(problem, optimum);
    with_today(|today| today.take_proof(&solution));
    Ok(solution)
}

fn remedy_maps(remedies: &[Remedy]) -> Array {
    let number = |value: Option<f64>| value.map_or(Dynamic::UNIT, Dynamic::from);
    let map = |r: &Remedy| {
        [
            ("key", r.key.clone().into()),
            ("current", number(r.current)),
            ("needed", number(r.needed())),
            ("distance", r.distance.into()),
        ]
    };
    remedies.iter().map(|remedy| convert::map(map(remedy)).into()).collect()
}

#[export_module]
pub(super) mod api {
    pub type Solution = super::Solution;
    pub type Relaxation = super::Relaxation;

    /// Solves the convex part by Clarabel: the objective without turnover under the budget, bounds and bands. Options add to it:
    ///
    /// | Option | Meaning |
    /// |---|---|
    /// | `turnover_limit`, `turnover_penalty`, `tracking_error_cap` | if true, bring in that part of the mandate; the penalty includes impact |
    /// | `names` | hold only these assets: an array or a mask |
    /// | `min_weight` | if true, hold each of `names` long, at the minimum or more |
    /// | `around` | a feasible portfolio: keep its names, and with them the whole mandate; see `kept_start` |
    /// | `scenarios`, `level`, `weight` | replace alpha by the mean-CVaR of `tail_alpha` |
    /// | `alpha_box` | a vector of widths: take the worst alpha within `alpha ± widths` |
    ///
    /// ```rhai
    /// let refitted = problem.solve_qp(#{ names: w > 0, min_weight: true });
    /// if !refitted.feasible { print(refitted.conflict); }
    /// ```
    #[rhai_fn(return_raw)]
    pub fn solve_qp(problem: Problem, options: Map) -> Outcome<Solution> {
        let options = Options::new(options, QP_OPTIONS)?;
        let options = QpOptions {
            turnover_limit: options.flag("turnover_limit")?,
            turnover_penalty: options.flag("turnover_penalty")?,
            tracking_error_cap: options.flag("tracking_error_cap")?,
            names: options.read("names", |what, names| convert::assets(&problem, what, names))?,
            min_weight: options.flag("min_weight")?,
            around: options.per_asset("around", &problem)?,
            scenarios: options
                .read("scenarios", |what, value| Ok((Scenarios::read(&problem, what, value)?, blend(&options)?)))?,
            alpha_box: options.per_asset("alpha_box", &problem)?,
            deadline: guard::deadline(),
            cancel: None,
        };
        let solve = |_| qp::answer(&problem, &options);
        let answer = if options.scenarios.is_some() { guard::timed(solve) } else { guard::solving(solve) }?;
        if answer.kept_start {
            with_today(|today| today.note_once(KEPT_START));
        }
        Ok(Solution::of_qp(&problem, answer))
    }

    #[rhai_fn(name = "solve_qp", return_raw)]
    pub fn solve_plain_qp(problem: Problem) -> Outcome<Solution> {
        solve_qp(problem, Map::new())
    }

    /// The best portfolio under the whole mandate, with a proven bound. On the problem that judges the date, the bound
    /// goes into `periods.parquet`.
    ///
    /// | Option | Default | Meaning |
    /// |---|---|---|
    /// | `effort` | 8 | the most rounds of search; more is never worse, and those after the eighth are longer |
    /// | `gap` | 0.00005 | stop once the proven gap is this small |
    /// | `start` | none | a portfolio to beat |
    /// | `relax` | none | limits that may give way if the mandate cannot be met, the most willing first |
    /// | `log` | false | print the bound, the best objective and the gap after each round, as `--log` does for every call |
    /// | `seconds` | none | a wall-clock limit, at which it gives its best portfolio and bound; results then vary between runs |
    ///
    /// ```rhai
    /// let best = problem.optimize(#{ effort: 20, relax: ["min_tracking_error", "max_names"] });
    /// print(`${best.stop}: gap ${best.gap}`);
    /// ```
    #[rhai_fn(return_raw, volatile)]
    pub fn optimize(problem: Problem, options: Map) -> Outcome<Solution> {
        search(&problem, &Options::new(options, OPTIMIZE_OPTIONS)?, |settings| optimize::optimize(&problem, settings))
    }

    #[rhai_fn(name = "optimize", return_raw, volatile)]
    pub fn plain_optimize(problem: Problem) -> Outcome<Solution> {
        optimize(problem, Map::new())
    }

    /// Improves a portfolio to the nearest local optimum, or repairs an infeasible one. A feasible one never gets
    /// worse. It takes the options of `optimize` but `start`.
    ///
    /// ```rhai
    /// let repaired = problem.polish(problem.solve_qp());
    /// ```
    #[rhai_fn(return_raw, volatile)]
    pub fn polish(problem: Problem, weights: Dynamic, options: Map) -> Outcome<Solution> {
        let weights = convert::weights(&problem, &weights)?;
        search(&problem, &Options::new(options, POLISH_OPTIONS)?, |settings| {
            optimize::polish(&problem, weights.values(), settings)
        })
    }

    #[rhai_fn(name = "polish", return_raw, volatile)]
    pub fn plain_polish(problem: Problem, weights: Dynamic) -> Outcome<Solution> {
        polish(problem, weights, Map::new())
    }

    /// The weights that break the hard limits least, and keep those named in `keep`; `()` if even those cannot be met.
    /// The mandate's key `least_breach` does this on every impossible date.
    ///
    /// ```rhai
    /// let best = problem.optimize();
    /// let weights = if best.feasible { best.weights } else { problem.least_breach(["max_turnover"]) };
    /// ```
    #[rhai_fn(return_raw, volatile)]
    pub fn least_breach(problem: Problem, keep: Dynamic) -> Outcome<Dynamic> {
        let keep = keys("the limits to keep", &keep)?;
        let found = guard::solving(|deadline| {
            optimize::least_breach(&problem, &keep, &OptimizeOptions { deadline, ..OptimizeOptions::default() })
        })?;
        Ok(found.map_or(Dynamic::UNIT, |weights| Dynamic::from(Vector::on(&problem, weights))))
    }

    /// A copy whose optimum has the most return, net of the objective's charges, at a tracking error of at most `risk`.
    /// With `()` the mandate's own cap holds.
    ///
    /// ```rhai
    /// let boldest = problem.for_most_return(0.06).optimize();
    /// ```
    #[rhai_fn(return_raw)]
    pub fn for_most_return(problem: Problem, risk: Dynamic) -> Outcome<Problem> {
        let risk = (!risk.is_unit()).then(|| convert::number("the risk", &risk)).transpose()?;
        Ok(optimize::for_most_return(&problem, risk)?)
    }

    /// A copy in which alpha and every cost weigh `factor` times as much against variance.
    ///
    /// ```rhai
    /// let bolder = problem.with_appetite(3).optimize();
    /// ```
    #[rhai_fn(return_raw)]
    pub fn with_appetite(problem: Problem, factor: Dynamic) -> Outcome<Problem> {
        Ok(problem.with_mandate(problem.mandate().with_appetite(convert::number("the factor", &factor)?))?)
    }

    /// The convex relaxation, in which an asset may be partly held.
    ///
    /// ```rhai
    /// let most_desirable_first = problem.relaxation().reduced_costs.ranking();
    /// ```
    #[rhai_fn(return_raw, volatile)]
    pub fn relaxation(problem: Problem) -> Outcome<Relaxation> {
        let relaxed = guard::solving(|deadline| Ok(optimize::relaxation(&problem, deadline)))?;
        problem.require_working_functions()?;
        let lower_bound = relaxed.as_ref().map_or(f64::INFINITY, |relaxed| relaxed.lower_bound);
        with_today(|today| today.take_bound(&problem, lower_bound));
        Ok(Relaxation {
            lower_bound,
            vectors: relaxed.map(|r| (Vector::on(&problem, r.weights), Vector::on(&problem, r.reduced_costs))),
        })
    }

    /// No feasible portfolio has a lower objective; infinity if none exists. Calling it scores any script, because the
    /// bound goes into `periods.parquet`.
    ///
    /// ```rhai
    /// let distance = problem.objective(w) - problem.lower_bound();
    /// ```
    #[rhai_fn(return_raw, volatile)]
    pub fn lower_bound(problem: Problem) -> Outcome<f64> {
        Ok(relaxation(problem)?.lower_bound)
    }

    /// Whether there are weights. They keep what the solver was asked to keep, which for a QP is not the whole mandate.
    #[rhai_fn(get = "feasible", pure)]
    pub fn feasible(solution: &mut Solution) -> bool {
        solution.weights.is_some()
    }

    /// The weights; an error if there are none.
    #[rhai_fn(get = "weights", pure, return_raw)]
    pub fn weights(solution: &mut Solution) -> Outcome<Vector> {
        Ok(solution.require_weights()?)
    }

    /// Whether `solve_qp` could not move from the portfolio of `around`, and handed it back. The run then says so too.
    #[rhai_fn(get = "kept_start", pure)]
    pub fn kept_start(solution: &mut Solution) -> bool {
        solution.kept_start
    }

    /// The objective with turnover; NaN if there are no weights.
    #[rhai_fn(get = "objective", pure)]
    pub fn objective(solution: &mut Solution) -> f64 {
        solution.objective
    }

    /// Without weights: the limits that conflict.
    #[rhai_fn(get = "conflict", pure)]
    pub fn conflict(solution: &mut Solution) -> Array {
        convert::texts(&solution.blamed)
    }

    /// The proven bound.
    #[rhai_fn(get = "lower_bound", pure, return_raw)]
    pub fn proven_bound(solution: &mut Solution) -> Outcome<f64> {
        Ok(solution.optimum()?.lower_bound)
    }

    /// `(objective − lower_bound)/scale`
    #[rhai_fn(get = "gap", pure, return_raw)]
    pub fn gap(solution: &mut Solution) -> Outcome<f64> {
        Ok(solution.optimum()?.gap)
    }

    /// Why it stopped: `"gap_reached"`, `"effort_spent"`, `"out_of_time"`, `"impossible"` (proved) or `"none_found"`.
    #[rhai_fn(get = "stop", pure, return_raw)]
    pub fn stop(solution: &mut Solution) -> Outcome<ImmutableString> {
        Ok(solution.optimum()?.stop.name().into())
    }

    /// The limits that are functions of the script's own. The bound holds only if they are convex.
    #[rhai_fn(get = "assumed_convex", pure, return_raw)]
    pub fn assumed_convex(solution: &mut Solution) -> Outcome<Array> {
        Ok(convert::texts(&solution.optimum()?.assumed_convex))
    }

    /// The nodes of branch and bound that were opened.
    #[rhai_fn(get = "nodes", pure, return_raw)]
    pub fn nodes(solution: &mut Solution) -> Outcome<i64> {
        Ok(solution.optimum()?.statistics.nodes as i64)
    }

    /// The steps of Newton's method.
    #[rhai_fn(get = "iterations", pure, return_raw)]
    pub fn iterations(solution: &mut Solution) -> Outcome<i64> {
        Ok(solution.optimum()?.statistics.iterations as i64)
    }

    /// The wall time of the search.
    #[rhai_fn(get = "seconds", pure, return_raw)]
    pub fn seconds(solution: &mut Solution) -> Outcome<f64> {
        Ok(solution.optimum()?.statistics.seconds)
    }

    /// A map for each hard limit and group: `key`, `subject`, and `price`, the fall of the objective per unit of loosening.
    #[rhai_fn(get = "shadow_prices", pure, return_raw)]
    pub fn shadow_prices(solution: &mut Solution) -> Outcome<Array> {
        let subject = |subject: &Option<String>| subject.clone().map_or(Dynamic::UNIT, Dynamic::from);
        let map = |p: &optimize::ShadowPrice| {
            convert::map([("key", p.key.clone().into()), ("subject", subject(&p.subject)), ("price", p.price.into())])
                .into()
        };
        Ok(solution.optimum()?.shadow_prices.iter().map(map).collect())
    }

    /// Without weights: a map (`key`, `current`, `needed`, `distance`) for each limit whose move alone would do.
    #[rhai_fn(get = "remedies", pure, return_raw)]
    pub fn remedies(solution: &mut Solution) -> Outcome<Array> {
        Ok(remedy_maps(&solution.optimum()?.remedies))
    }

    /// The same maps for the limits that gave way under `relax`.
    #[rhai_fn(get = "relaxed", pure, return_raw)]
    pub fn relaxed(solution: &mut Solution) -> Outcome<Array> {
        Ok(remedy_maps(&solution.optimum()?.relaxed))
    }

    /// False if the relaxation proves the mandate impossible.
    #[rhai_fn(get = "feasible", pure)]
    pub fn relaxation_feasible(relaxation: &mut Relaxation) -> bool {
        relaxation.vectors.is_some()
    }

    /// Its optimal value.
    #[rhai_fn(get = "lower_bound", pure)]
    pub fn relaxation_bound(relaxation: &mut Relaxation) -> f64 {
        relaxation.lower_bound
    }

    /// Its weights, which may break the limits that are not convex.
    #[rhai_fn(get = "weights", pure, return_raw)]
    pub fn relaxation_weights(relaxation: &mut Relaxation) -> Outcome<Vector> {
        Ok(relaxation.vectors.clone().ok_or("the mandate is proved impossible; test `.feasible` first")?.0)
    }

    /// What holding each asset adds to the bound, against leaving it out. Lower is better, as with desirability.
    #[rhai_fn(get = "reduced_costs", pure, return_raw)]
    pub fn reduced_costs(relaxation: &mut Relaxation) -> Outcome<Vector> {
        Ok(relaxation.vectors.clone().ok_or("the mandate is proved impossible; test `.feasible` first")?.1)
    }

    #[rhai_fn(name = "to_string", name = "to_debug", pure)]
    pub fn show(solution: &mut Solution) -> String {
        let proof = solution
            .optimum
            .as_ref()
            .map(|o| format!(", lower bound {:.6e}, gap {:.4}%", o.lower_bound, 100.0 * o.gap));
        let portfolio = solution
            .weights
            .as_ref()
            .map(|w| format!("objective {:.6e}{}\n{w}", solution.objective, proof.unwrap_or_default()));
        let caveat = solution
            .optimum
            .as_ref()
            .filter(|own| own.lower_bound > f64::NEG_INFINITY)
            .and_then(|_| solution.problem.convexity_caveat());
        solution.note().into_iter().chain(caveat).chain(portfolio).collect::<Vec<_>>().join("\n")
    }

    #[rhai_fn(name = "to_string", name = "to_debug", pure)]
    pub fn show_relaxation(relaxation: &mut Relaxation) -> String {
        format!("relaxation with lower bound {:.6e}", relaxation.lower_bound)
    }
}
