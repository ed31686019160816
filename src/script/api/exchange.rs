//! The dual exchange: the native loop, and the step-wise state.

use rhai::plugin::*;
use rhai::{FnPtr, Map};

use super::control::Stream;
use crate::error::{Error, Result, bail, unknown};
use crate::grasp::exchange::{Exchange, Measures, Move};
use crate::grasp::sweep;
use crate::grasp::walk::{Acceptance, Steering, Walk};
use crate::model::problem::Problem;
use crate::numeric::deadline::Deadline;
use crate::numeric::random::Rng;
use crate::script::convert::{self, Options};
use crate::script::session::Owned;
use crate::script::vector::Vector;
use crate::script::{Outcome, guard};

pub(super) const WALK_OPTIONS: &[&str] = &[
    "desired",
    "names",
    "step",
    "give",
    "receive",
    "dust_free",
    "swap",
    "budget",
    "seconds",
    "accept",
    "temperature",
    "penalty",
];
pub(super) const STEERING_OPTIONS: &[&str] = WALK_OPTIONS.split_at(7).0;

const DEFAULT_BUDGET: u64 = 100_000;

type Stepper = Owned<Walk>;

/// A judged move, with the standing that it starts from.
#[derive(Debug, Clone)]
pub(super) struct Proposal {
    change: Move,
    before: Measures,
    violations: (f64, f64),
}

impl Proposal {
    fn new(state: &Exchange, change: Move) -> Self {
        let before = *state.measures();
        Self { change, before, violations: (state.violation(&before), state.violation(&change.after)) }
    }
}

fn start(problem: &Problem, weights: &Dynamic, options: &Options) -> Result<Walk> {
    let steering = Steering {
        desired: options.read("desired", |what, assets| convert::assets(problem, what, assets))?,
        names: options.count("names")?,
        step: options.number("step")?,
        give: options.per_asset("give", problem)?,
        receive: options.per_asset("receive", problem)?,
        dust_free: options.flag("dust_free")?,
        swap: options.number("swap")?.unwrap_or(0.0),
    };
    if let Some(note) = crate::grasp::exchange::Exchange::blind_spots(problem) {
        crate::script::session::with_today(|today| today.note_once(note));
    }
    Walk::new(problem, convert::weights(problem, weights)?.values(), steering)
}

fn read<T>(exchange: &Stepper, value: impl FnOnce(&Exchange) -> T) -> Outcome<T> {
    Ok(value(exchange.get()?.state()))
}

#[export_module]
pub(super) mod api {
    #[allow(dead_code)] // The aliases give the types their names in scripts.
    pub type Exchange = Stepper;
    #[allow(dead_code)]
    pub type Move = Proposal;

    /// Walks from `start` by moving small amounts between pairs of assets, and gives the portfolio with its dust swept.
    ///
    /// | Option | Default | Meaning |
    /// |---|---|---|
    /// | `desired` | all | the assets that may receive: an array or a mask |
    /// | `names` | any allowed | the number of names to walk to |
    /// | `step` | 2 × `min_weight` | the largest amount of one exchange |
    /// | `give`, `receive` | equal | vectors of each asset's relative chance |
    /// | `dust_free` | false | close and open positions whole, leaving no dust |
    /// | `swap` | 0 | the chance that a giver hands over everything |
    /// | `budget` | 100000 | the most proposals |
    /// | `seconds` | none | a wall-clock limit; results then vary between runs |
    /// | `accept` | `"bands"` | `"bands"`, `"anneal"`, or a function from a move to true or false |
    /// | `temperature`, `penalty` | 0, 1 | for `"anneal"` |
    ///
    /// `"bands"` is the paper's rule: make any move that keeps the bounds and bands, and stop at the first feasible portfolio.
    /// `"anneal"` is Metropolis on `objective + penalty·violation`, cooling to 0. It and a function give the best
    /// feasible portfolio seen. Where none is seen, the last one is given, so check it.
    ///
    /// ```rhai
    /// let downhill = |m| m.violation == 0 && m.objective_change < 0;
    /// let better = problem.dual_exchange(w, rng, #{ budget: 2000, accept: downhill });
    /// ```
    #[rhai_fn(return_raw, volatile)]
    pub fn dual_exchange(
        context: NativeCallContext,
        problem: Problem,
        start: Dynamic,
        rng: Stream,
        options: Map,
    ) -> Outcome<Vector> {
        let options = Options::new(options, WALK_OPTIONS)?;
        let mut walk = super::start(&problem, &start, &options)?;
        let (seconds, rule) = (options.number("seconds")?, options.read("accept", |_, rule| Ok(rule.clone()))?);
        let budget = options
            .count("budget")?
            .map_or(if seconds.is_some() { u64::MAX } else { DEFAULT_BUDGET }, |count| count as u64);
        let (temperature, penalty) = (options.number("temperature")?, options.number("penalty")?);
        let function = rule.clone().and_then(|rule| rule.try_cast::<FnPtr>());
        let mut failure = None;
        let mut ask = |state: &super::Exchange, change: &super::Move| {
            let Some(function) = &function else { return Ok(false) };
            let verdict = function.call_raw(&context, None, [Dynamic::from(Proposal::new(state, *change))]);
            let verdict = verdict.map_err(|error| failure.insert(error).to_string()).map_err(Error::new)?;
            verdict.as_bool().map_err(|_| {
                Error::new(format!("`accept` must give true or false, not {}", convert::describe(&verdict)))
            })
        };
        let acceptance = match rule
            .filter(|_| function.is_none())
            .map(|rule| convert::text("`accept`", &rule))
            .transpose()?
            .as_deref()
        {
            Some("anneal") => {
                Acceptance::Anneal { temperature: temperature.unwrap_or(0.0), penalty: penalty.unwrap_or(1.0) }
            }
            _ if temperature.or(penalty).is_some() => {
                bail!("`temperature` and `penalty` need `accept: \"anneal\"`; add it")
            }
            None if function.is_some() => Acceptance::Rule(&mut ask),
            None | Some("bands") => Acceptance::KeepBands,
            Some(other) => return Err(unknown("acceptance rule", other, ["bands", "anneal"]).into()),
        };
        // A rule may draw from `rng` itself, so the walk gets a stream of its own.
        let own = if function.is_some() { Stream::new(Rng::keyed(&[rng.get()?.uniform().to_bits()])) } else { rng };
        let limit = seconds.map(Deadline::after).unwrap_or_default();
        let result = guard::timed(|deadline| walk.run(acceptance, budget, deadline.earliest(limit), &mut *own.get()?));
        failure.map_or_else(|| Ok(Vector::on(&problem, result?.weights)), Err)
    }

    #[rhai_fn(name = "dual_exchange", return_raw, volatile)]
    pub fn plain_dual_exchange(
        context: NativeCallContext,
        problem: Problem,
        start: Dynamic,
        rng: Stream,
    ) -> Outcome<Vector> {
        dual_exchange(context, problem, start, rng, Map::new())
    }

    /// Sets weights below `threshold` (the paper's 0.001) to 0, and shares their sum equally among the rest.
    ///
    /// ```rhai
    /// let clean = problem.benchmark.sweep_dust(0.002);
    /// ```
    pub fn sweep_dust(weights: Vector, threshold: f64) -> Vector {
        let mut swept = weights.values().to_vec();
        sweep::sweep_dust(&mut swept, threshold);
        weights.with(swept)
    }

    #[rhai_fn(name = "sweep_dust")]
    pub fn sweep_paper_dust(weights: Vector) -> Vector {
        sweep_dust(weights, 0.001)
    }

    /// The step-wise state of an exchange, for loops written in Rhai. It takes the options of `dual_exchange` from
    /// `desired` to `swap`. Every variable that holds it refers to the same state.
    ///
    /// ```rhai
    /// let state = problem.exchange(w, #{ dust_free: true });
    /// ```
    #[rhai_fn(return_raw)]
    pub fn exchange(problem: Problem, start: Dynamic, options: Map) -> Outcome<Stepper> {
        Ok(Stepper::new(super::start(&problem, &start, &Options::new(options, STEERING_OPTIONS)?)?))
    }

    #[rhai_fn(name = "exchange", return_raw)]
    pub fn plain_exchange(problem: Problem, start: Dynamic) -> Outcome<Stepper> {
        exchange(problem, start, Map::new())
    }

    /// Judges a move and changes nothing: a random one (`()` if none can be made), or a chosen one.
    ///
    /// ```rhai
    /// let m = problem.exchange(w).propose(w.arg_max(), w.arg_min(), 0.001);
    /// print(m.objective_change);
    /// ```
    #[rhai_fn(return_raw, volatile)]
    pub fn propose(exchange: Stepper, rng: Stream) -> Outcome<Dynamic> {
        let walk = exchange.get()?;
        Ok(walk
            .propose(&mut *rng.get()?)
            .map_or(Dynamic::UNIT, |change| Dynamic::from(Proposal::new(walk.state(), change))))
    }

    #[rhai_fn(name = "propose", return_raw, volatile)]
    pub fn propose_chosen(exchange: Stepper, giver: Dynamic, receiver: Dynamic, amount: f64) -> Outcome<Proposal> {
        read(&exchange, |state| {
            let asset = |asset| convert::asset(Some(&state.problem().market().universe), state.problem().size(), asset);
            Ok(Proposal::new(state, state.preview(asset(&giver)?, asset(&receiver)?, amount)?))
        })?
    }

    /// Makes a move that was proposed on the present weights.
    ///
    /// ```rhai
    /// let state = problem.exchange(w);
    /// let m = state.propose(rng);
    /// if m.keeps_bands { state.apply(m); }
    /// ```
    #[rhai_fn(return_raw, volatile)]
    pub fn apply(exchange: Stepper, change: Proposal) -> Outcome<()> {
        Ok(exchange.get()?.apply(&change.change)?)
    }

    /// Every limit after a move, before the sweep. It costs as much as any check.
    ///
    /// ```rhai
    /// let state = problem.exchange(w);
    /// let slack = state.check_after(state.propose(rng)).limit("beta_band").slack;
    /// ```
    #[rhai_fn(return_raw, volatile)]
    pub fn check_after(exchange: Stepper, change: Proposal) -> Outcome<crate::model::check::Check> {
        let mut state = read(&exchange, super::Exchange::clone)?;
        state.apply(&change.change)?;
        Ok(state.problem().check(state.weights()))
    }

    /// An independent copy of the state.
    ///
    /// ```rhai
    /// let saved = problem.exchange(w).copy();
    /// ```
    #[rhai_fn(return_raw, volatile)]
    pub fn copy(exchange: Stepper) -> Outcome<Stepper> {
        Ok(Stepper::new(exchange.get()?.clone()))
    }

    /// The weights, dust included.
    #[rhai_fn(get = "weights", pure, return_raw)]
    pub fn weights(exchange: &mut Stepper) -> Outcome<Vector> {
        read(exchange, |state| Vector::on(state.problem(), state.weights()))
    }

    /// The weights with the dust swept.
    #[rhai_fn(get = "swept", pure, return_raw)]
    pub fn swept(exchange: &mut Stepper) -> Outcome<Vector> {
        read(exchange, |state| Vector::on(state.problem(), state.swept()))
    }

    /// The objective with turnover, now.
    #[rhai_fn(get = "objective", pure, return_raw)]
    pub fn objective(exchange: &mut Stepper) -> Outcome<f64> {
        read(exchange, |state| state.measures().objective)
    }

    /// The distance beyond the limits now; 0 within them.
    #[rhai_fn(get = "violation", pure, return_raw)]
    pub fn violation(exchange: &mut Stepper) -> Outcome<f64> {
        read(exchange, |state| state.violation(state.measures()))
    }

    /// The tracking error now.
    #[rhai_fn(get = "tracking_error", pure, return_raw)]
    pub fn tracking_error(exchange: &mut Stepper) -> Outcome<f64> {
        read(exchange, |state| state.measures().tracking_error())
    }

    /// The active share now.
    #[rhai_fn(get = "active_share", pure, return_raw)]
    pub fn active_share(exchange: &mut Stepper) -> Outcome<f64> {
        read(exchange, |state| state.measures().active_share)
    }

    /// The turnover now.
    #[rhai_fn(get = "turnover", pure, return_raw)]
    pub fn turnover(exchange: &mut Stepper) -> Outcome<f64> {
        read(exchange, |state| state.measures().turnover)
    }

    /// The weights that would survive the sweep now.
    #[rhai_fn(get = "names", pure, return_raw)]
    pub fn names(exchange: &mut Stepper) -> Outcome<i64> {
        read(exchange, |state| state.measures().names as i64)
    }

    /// The number of the asset that loses weight.
    #[rhai_fn(get = "giver", pure)]
    pub fn giver(proposal: &mut Proposal) -> i64 {
        proposal.change.giver as i64
    }

    /// The number of the asset that gains it.
    #[rhai_fn(get = "receiver", pure)]
    pub fn receiver(proposal: &mut Proposal) -> i64 {
        proposal.change.receiver as i64
    }

    /// The weight moved.
    #[rhai_fn(get = "amount", pure)]
    pub fn amount(proposal: &mut Proposal) -> f64 {
        proposal.change.amount
    }

    /// Whether the move keeps the bounds and bands, the user's own too, or goes no further beyond them.
    #[rhai_fn(get = "keeps_bands", pure)]
    pub fn keeps_bands(proposal: &mut Proposal) -> bool {
        proposal.change.keeps_bands
    }

    /// The objective with turnover, after the move.
    #[rhai_fn(get = "objective", pure)]
    pub fn objective_after(proposal: &mut Proposal) -> f64 {
        proposal.change.after.objective
    }

    /// What the move adds to the objective.
    #[rhai_fn(get = "objective_change", pure)]
    pub fn objective_change(proposal: &mut Proposal) -> f64 {
        proposal.change.after.objective - proposal.before.objective
    }

    /// The distance beyond the limits after the move.
    #[rhai_fn(get = "violation", pure)]
    pub fn violation_after(proposal: &mut Proposal) -> f64 {
        proposal.violations.1
    }

    /// What the move adds to the violation.
    #[rhai_fn(get = "violation_change", pure)]
    pub fn violation_change(proposal: &mut Proposal) -> f64 {
        proposal.violations.1 - proposal.violations.0
    }

    /// The tracking error after the move.
    #[rhai_fn(get = "tracking_error", pure)]
    pub fn tracking_error_after(proposal: &mut Proposal) -> f64 {
        proposal.change.after.tracking_error()
    }

    /// The active share after the move.
    #[rhai_fn(get = "active_share", pure)]
    pub fn active_share_after(proposal: &mut Proposal) -> f64 {
        proposal.change.after.active_share
    }

    /// The turnover after the move.
    #[rhai_fn(get = "turnover", pure)]
    pub fn turnover_after(proposal: &mut Proposal) -> f64 {
        proposal.change.after.turnover
    }

    /// The number of names after the move.
    #[rhai_fn(get = "names", pure)]
    pub fn names_after(proposal: &mut Proposal) -> i64 {
        proposal.change.after.names as i64
    }

    #[rhai_fn(name = "to_string", name = "to_debug", pure)]
    pub fn show_move(proposal: &mut Proposal) -> String {
        let super::Move { giver, receiver, amount, .. } = proposal.change;
        format!("move {amount:.6} from asset {giver} to {receiver}: objective {:+.3e}", objective_change(proposal))
    }

    #[rhai_fn(name = "to_string", name = "to_debug", pure, return_raw)]
    pub fn show_state(exchange: &mut Stepper) -> Outcome<String> {
        read(exchange, |state| {
            let now = state.measures();
            format!(
                "exchange: {} names, objective {:.6e}, violation {:.3e}",
                now.names,
                now.objective,
                state.violation(now)
            )
        })
    }
}
