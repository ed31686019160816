//! The parts of heuristics: fits, moves, constructions, pools and stopping rules.

use rhai::plugin::*;
use rhai::{Array, Map};

use super::control::Stream;
use crate::error::{Error, Result, bail};
use crate::model::Date;
use crate::model::problem::Problem;
use crate::optimize::parts::{CandidateList, ElitePool, Portfolio, Stopping, StoppingRules, Swap, Workbench};
use crate::script::convert::{self, Options};
use crate::script::session::{Owned, with_today};
use crate::script::vector::Vector;
use crate::script::{Outcome, guard};

pub(super) const CONSTRUCTION_OPTIONS: &[&str] = &["length", "within", "names"];
pub(super) const SWAP_OPTIONS: &[&str] = &["count", "frozen", "candidates"];
pub(super) const POOL_OPTIONS: &[&str] = &["size", "distance"];
pub(super) const STOPPING_OPTIONS: &[&str] = &["steps", "patience", "gap", "seconds"];

#[derive(Clone)]
pub(super) struct Pool(Owned<ElitePool>);

/// The stopping rules of a search, with the best portfolio that it was shown.
#[derive(Clone)]
pub(super) struct Search(Owned<(Stopping, Dynamic)>);

impl Pool {
    /// The date of its members.
    pub fn date(&self) -> Option<Date> {
        Some(self.0.get().ok()?.members().first()?.problem().market().date())
    }
}

impl Search {
    pub fn date(&self) -> Option<Date> {
        Some(self.0.get().ok()?.0.problem().market().date())
    }
}

fn workbench(problem: &Problem) -> Result<Workbench> {
    let mut kept = None;
    with_today(|today| kept = Some(today.workbench(problem)));
    guard::solving(|_| Ok(kept.unwrap_or_else(|| Workbench::new(problem))))
}

fn asset_or_nothing(asset: Option<usize>) -> Dynamic {
    asset.map_or(Dynamic::UNIT, |asset| Dynamic::from_int(asset as i64))
}

fn array<T: Clone + Send + Sync + 'static>(items: impl IntoIterator<Item = T>) -> Array {
    items.into_iter().map(Dynamic::from).collect()
}

#[export_module]
pub(super) mod api {
    pub type Portfolio = super::Portfolio;
    pub type Swap = super::Swap;
    pub type Pool = super::Pool;
    pub type Search = super::Search;

    /// The best weights for these names, an array or a mask, under the whole mandate. Assets that must be held are added.
    /// A portfolio to `start` from makes it faster. Under the floor it is the local optimum in the start's direction.
    ///
    /// ```rhai
    /// let portfolio = problem.fit(w > 0);
    /// let smaller = problem.fit(portfolio.weights > 0.002, portfolio);
    /// ```
    #[rhai_fn(return_raw)]
    pub fn fit(problem: Problem, names: Dynamic, start: Portfolio) -> Outcome<Portfolio> {
        Ok(workbench(&problem)?.fit(&convert::assets(&problem, "the names", &names)?, Some(&start))?)
    }

    #[rhai_fn(name = "fit", return_raw)]
    pub fn fit_afresh(problem: Problem, names: Dynamic) -> Outcome<Portfolio> {
        Ok(workbench(&problem)?.fit(&convert::assets(&problem, "the names", &names)?, None)?)
    }

    /// Greedy randomised construction: draws each name from the candidates with the lowest `scores`, and fits them.
    ///
    /// | Option | Default | Meaning |
    /// |---|---|---|
    /// | `length` | 10 | the candidates are the best so many that are left |
    /// | `within` | none | or those within this share of the range of scores: 0 is greedy, and 1 is blind |
    /// | `names` | the middle of the mandate's range | how many to pick |
    ///
    /// ```rhai
    /// let start = problem.construct(-problem.alpha, rng, #{ within: 0.2, names: 55 });
    /// ```
    #[rhai_fn(return_raw, volatile)]
    pub fn construct(problem: Problem, scores: Dynamic, rng: Stream, options: Map) -> Outcome<Portfolio> {
        let (scores, options) =
            (convert::per_asset(&problem, "the scores", &scores)?, Options::new(options, CONSTRUCTION_OPTIONS)?);
        let list = match (options.count("length")?, options.number("within")?) {
            (Some(_), Some(_)) => bail!("a candidate list goes by `length` or by `within`; give one of them"),
            (None, Some(share)) => CandidateList::Within(share),
            (length, None) => CandidateList::Length(length.unwrap_or(10)),
        };
        Ok(workbench(&problem)?.construct(scores.values(), list, options.count("names")?, &mut *rng.get()?)?)
    }

    #[rhai_fn(name = "construct", return_raw, volatile)]
    pub fn plain_construct(problem: Problem, scores: Dynamic, rng: Stream) -> Outcome<Portfolio> {
        construct(problem, scores, rng, Map::new())
    }

    /// Its weights. A portfolio can also stand wherever weights do.
    #[rhai_fn(get = "weights", pure)]
    pub fn weights(portfolio: &mut Portfolio) -> Vector {
        Vector::on(portfolio.problem(), portfolio.weights())
    }

    /// The numbers of its assets.
    #[rhai_fn(get = "names", pure)]
    pub fn names(portfolio: &mut Portfolio) -> Array {
        convert::indices(portfolio.names())
    }

    /// The objective with turnover.
    #[rhai_fn(get = "objective", pure)]
    pub fn objective(portfolio: &mut Portfolio) -> f64 {
        portfolio.objective()
    }

    /// Whether it keeps the mandate. If its names cannot, its weights break the limits little.
    #[rhai_fn(get = "feasible", pure)]
    pub fn feasible(portfolio: &mut Portfolio) -> bool {
        portfolio.feasible()
    }

    /// What a search lowers: the objective, plus a steep charge for broken limits.
    #[rhai_fn(get = "merit", pure)]
    pub fn merit(portfolio: &mut Portfolio) -> f64 {
        portfolio.merit()
    }

    /// Whether the tracking-error floor makes it take more risk than it would choose.
    #[rhai_fn(get = "on_floor", pure)]
    pub fn on_floor(portfolio: &mut Portfolio) -> bool {
        portfolio.is_on_floor()
    }

    /// Whether its merit is lower than the other's by more than the error of a solve.
    ///
    /// ```rhai
    /// let portfolio = problem.fit(w > 0);
    /// let is_better = portfolio.perturb(rng, 1).beats(portfolio);
    /// ```
    pub fn beats(portfolio: Portfolio, other: Portfolio) -> bool {
        portfolio.beats(&other)
    }

    /// The adds, drops and swaps of the lowest estimated value, the best first.
    ///
    /// | Option | Default | Meaning |
    /// |---|---|---|
    /// | `count` | 10 | how many |
    /// | `frozen` | none | assets that may not move, as in a tabu list: an array or a mask |
    /// | `candidates` | all | the only assets that may come in; fewer are faster |
    ///
    /// ```rhai
    /// for swap in problem.fit(w > 0).swaps(#{ count: 3 }) { print(swap); }
    /// ```
    #[rhai_fn(return_raw)]
    pub fn swaps(portfolio: Portfolio, options: Map) -> Outcome<Array> {
        /// Keeping a longer list in order would take longer than estimating every move.
        const MOST: usize = 10_000;
        let options = Options::new(options, SWAP_OPTIONS)?;
        let assets = |key| options.read(key, |what, value| convert::assets(portfolio.problem(), what, value));
        let count = options.count("count")?.unwrap_or(10);
        if count > MOST {
            bail!("a list has at most {MOST} moves; for all of them use `add_values`, `drop_values` and `swap_values`");
        }
        let (frozen, candidates) = (assets("frozen")?.unwrap_or_default(), assets("candidates")?);
        Ok(array(guard::solving(|_| portfolio.swaps(count, &frozen, candidates.as_deref()))?))
    }

    #[rhai_fn(name = "swaps", return_raw)]
    pub fn plain_swaps(portfolio: Portfolio) -> Outcome<Array> {
        swaps(portfolio, Map::new())
    }

    /// The estimated change of merit from adding each asset; NaN where it is held, or may not be.
    ///
    /// ```rhai
    /// let most_wanted = problem.fit(w > 0).add_values().ranking()[0];
    /// ```
    pub fn add_values(portfolio: Portfolio) -> Vector {
        Vector::on(portfolio.problem(), portfolio.add_values())
    }

    /// The estimated change of merit from dropping each name; NaN where it is not held, or must be.
    ///
    /// ```rhai
    /// let least_needed = problem.fit(w > 0).drop_values().ranking()[0];
    /// ```
    pub fn drop_values(portfolio: Portfolio) -> Vector {
        Vector::on(portfolio.problem(), portfolio.drop_values())
    }

    /// The estimated change of merit from dropping this name and adding each asset in its place.
    ///
    /// ```rhai
    /// let portfolio = problem.fit(w > 0);
    /// let best_substitute = portfolio.swap_values(portfolio.names[0]).ranking()[0];
    /// ```
    #[rhai_fn(return_raw)]
    pub fn swap_values(portfolio: Portfolio, name: Dynamic) -> Outcome<Vector> {
        let problem = portfolio.problem();
        let name = convert::asset(Some(&problem.market().universe), problem.size(), &name)?;
        Ok(Vector::on(problem, portfolio.swap_values(name)?))
    }

    /// The estimated change of merit once all other weights have adjusted. Negative is a gain.
    #[rhai_fn(get = "value", pure)]
    pub fn value(swap: &mut Swap) -> f64 {
        swap.value()
    }

    /// The one or two assets that move. One that is neither added nor dropped is resized across a jump, as from
    /// untraded to traded.
    #[rhai_fn(get = "assets", pure)]
    pub fn assets(swap: &mut Swap) -> Array {
        convert::indices(swap.assets())
    }

    /// The asset that comes in, or `()`.
    #[rhai_fn(get = "added", pure)]
    pub fn added(swap: &mut Swap) -> Dynamic {
        asset_or_nothing(swap.added())
    }

    /// The asset that goes out, or `()`.
    #[rhai_fn(get = "dropped", pure)]
    pub fn dropped(swap: &mut Swap) -> Dynamic {
        asset_or_nothing(swap.dropped())
    }

    /// The portfolio after a swap, with its weights solved again. A swap of an earlier portfolio still applies unless one
    /// of its assets has moved since, and then nothing changes.
    ///
    /// ```rhai
    /// let start = problem.construct(-problem.alpha, rng);
    /// let next = start.after(start.swaps()[0]);
    /// ```
    #[rhai_fn(return_raw)]
    pub fn after(portfolio: Portfolio, swap: Swap) -> Outcome<Portfolio> {
        Ok(guard::solving(|_| portfolio.apply(&swap))?)
    }

    /// Swaps `strength` names, drawn at random, for as many outsiders.
    ///
    /// ```rhai
    /// let shaken = problem.fit(w > 0).perturb(rng, 5);
    /// ```
    #[rhai_fn(return_raw, volatile)]
    pub fn perturb(portfolio: Portfolio, rng: Stream, strength: Dynamic) -> Outcome<Portfolio> {
        let strength = convert::count("the strength", &strength)?;
        Ok(guard::solving(|_| Ok(portfolio.perturb(strength, &mut *rng.get()?)))?)
    }

    /// Reaches the floor by other bets: takes so many large trades that buy risk cheaply, and may undo an earlier one.
    /// Swaps cannot find these, since their values see only the first risk that a trade adds. Off the floor nothing changes.
    ///
    /// ```rhai
    /// let portfolio = problem.with_mandate(#{ lambda: 0 }).fit(w > 0);
    /// if portfolio.on_floor { portfolio = portfolio.riskier(rng, 1); }
    /// ```
    #[rhai_fn(return_raw, volatile)]
    pub fn riskier(portfolio: Portfolio, rng: Stream, bets: Dynamic) -> Outcome<Portfolio> {
        let bets = convert::count("the number of bets", &bets)?;
        Ok(guard::solving(|_| Ok(portfolio.riskier(bets, &mut *rng.get()?)))?)
    }

    /// The fewest adds, drops and swaps that turn one set of names into the other. For weights there is `turnover`.
    ///
    /// ```rhai
    /// let steps = problem.fit(w > 0).distance(problem.construct(-problem.alpha, rng));
    /// ```
    #[rhai_fn(return_raw)]
    pub fn distance(portfolio: Portfolio, other: Portfolio) -> Outcome<i64> {
        Ok(portfolio.distance(&other)? as i64)
    }

    /// The portfolios between this one and `guide`. Each step takes the best add, drop or swap that leads there.
    ///
    /// ```rhai
    /// let between = problem.construct(-problem.alpha, rng).path_to(problem.fit(w > 0)).min_by(|step| step.merit);
    /// ```
    #[rhai_fn(return_raw)]
    pub fn path_to(portfolio: Portfolio, guide: Portfolio) -> Outcome<Array> {
        Ok(array(guard::solving(|_| portfolio.path_to(&guide))?))
    }

    /// An empty pool of at most `size` (8) portfolios, any two of them at least `distance` (2) apart.
    ///
    /// ```rhai
    /// let pool = elite_pool(#{ size: 5, distance: 3 });
    /// ```
    #[rhai_fn(return_raw, volatile)]
    pub fn elite_pool(options: Map) -> Outcome<Pool> {
        let options = Options::new(options, POOL_OPTIONS)?;
        let pool = ElitePool::new(options.count("size")?.unwrap_or(8), options.count("distance")?.unwrap_or(2))?;
        Ok(super::Pool(Owned::new(pool)))
    }

    /// Offers a portfolio, and gives whether it got in. It must beat every member that is too near, and replaces them. In a
    /// full pool it replaces the nearest member that it beats.
    ///
    /// ```rhai
    /// let is_in = elite_pool(#{}).admit(problem.fit(w > 0));
    /// ```
    #[rhai_fn(return_raw, volatile)]
    pub fn admit(pool: Pool, portfolio: Portfolio) -> Outcome<bool> {
        Ok(pool.0.get()?.admit(&portfolio)?)
    }

    /// A member drawn in proportion to its distance from `portfolio`; `()` if none has other names.
    ///
    /// ```rhai
    /// let guide = elite_pool(#{}).pick(problem.fit(w > 0), rng);
    /// ```
    #[rhai_fn(return_raw, volatile)]
    pub fn pick(pool: Pool, portfolio: Portfolio, rng: Stream) -> Outcome<Dynamic> {
        Ok(pool.0.get()?.pick(&portfolio, &mut *rng.get()?)?.map(Dynamic::from).unwrap_or_default())
    }

    /// The members, the best first.
    #[rhai_fn(get = "members", pure, return_raw)]
    pub fn members(pool: &mut Pool) -> Outcome<Array> {
        Ok(array(pool.0.get()?.members().to_vec()))
    }

    /// Begins a search that ends as soon as any of its rules says so. A rule of `()` is off.
    ///
    /// | Option | Ends the search |
    /// |---|---|
    /// | `steps` | after so many steps |
    /// | `patience` | after so many steps in a row without a new best |
    /// | `gap` | once the best is proved this near the optimum; it computes `lower_bound` for that |
    /// | `seconds` | after this long; results then vary between runs |
    ///
    /// ```rhai
    /// let search = problem.search(#{ steps: 20, patience: 5, gap: 0.05 });
    /// while search.goes_on() { search.report(problem.construct(-problem.alpha, rng)); }
    /// print(`${search.stop} after ${search.steps} steps: ${search.best.objective}`);
    /// ```
    #[rhai_fn(return_raw, volatile)]
    pub fn search(problem: Problem, options: Map) -> Outcome<Search> {
        let options = Options::new(options, STOPPING_OPTIONS)?;
        let with_bound =
            |gap| crate::script::api::solution::api::lower_bound(problem.clone()).map(|bound| (gap, bound));
        let rules = StoppingRules {
            steps: options.count("steps")?,
            patience: options.count("patience")?,
            gap: options.number("gap")?.map(with_bound).transpose()?,
            seconds: options.number("seconds")?,
        };
        Ok(super::Search(Owned::new((Stopping::new(&problem, rules)?, Dynamic::UNIT))))
    }

    /// Whether to take another step, which it counts.
    ///
    /// ```rhai
    /// let search = problem.search(#{ steps: 3 });
    /// while search.goes_on() { print(search.steps); }
    /// ```
    #[rhai_fn(return_raw, volatile)]
    pub fn goes_on(search: Search) -> Outcome<bool> {
        Ok(search.0.get()?.0.goes_on())
    }

    /// Shows a portfolio, or any weights, to a search, and gives whether it is the best so far: the least violation, and
    /// then the lowest objective. `bench` and `tune` check and time each new best, for a trace of quality against time.
    /// Without a search, `problem.report(weights)` gives them the same, also from inside trials.
    ///
    /// ```rhai
    /// let is_best = problem.search(#{ steps: 1 }).report(w);
    /// problem.report(w);
    /// ```
    #[rhai_fn(return_raw, volatile)]
    pub fn report(search: Search, portfolio: Dynamic) -> Outcome<bool> {
        let (stopping, best) = &mut *search.0.get()?;
        let is_best = stopping.report(convert::weights(stopping.problem(), &portfolio)?.values())?;
        if is_best {
            report_to_the_run(stopping.problem().clone(), portfolio.clone())?;
            *best = portfolio.flatten();
        }
        Ok(is_best)
    }

    #[rhai_fn(name = "report", return_raw, volatile)]
    pub fn report_to_the_run(problem: Problem, portfolio: Dynamic) -> Outcome<()> {
        let weights = convert::weights(&problem, &portfolio)?;
        with_today(|today| today.journey.trace.get().into_iter().for_each(|trace| trace.report(weights.values())));
        Ok(())
    }

    /// The best that was reported; an error before the first.
    #[rhai_fn(get = "best", pure, return_raw)]
    pub fn best(search: &mut Search) -> Outcome<Dynamic> {
        let best = Some(search.0.get()?.1.clone()).filter(|best| !best.is_unit());
        Ok(best.ok_or_else(|| Error::new("the search has no portfolio yet; `report` one, and allow it a step"))?)
    }

    /// The steps begun so far.
    #[rhai_fn(get = "steps", pure, return_raw)]
    pub fn steps(search: &mut Search) -> Outcome<i64> {
        Ok(search.0.get()?.0.steps() as i64)
    }

    /// The rule that ends it: `"steps"`, `"patience"`, `"gap"` or `"seconds"`; `()` while none does.
    #[rhai_fn(get = "stop", pure, return_raw)]
    pub fn stop(search: &mut Search) -> Outcome<Dynamic> {
        Ok(search.0.get()?.0.reason().map(Dynamic::from).unwrap_or_default())
    }

    #[rhai_fn(name = "to_string", name = "to_debug", pure)]
    pub fn show(portfolio: &mut Portfolio) -> String {
        let verdict = if portfolio.feasible() { "feasible" } else { "not feasible" };
        format!("{verdict}, objective {:.6e}\n{}", portfolio.objective(), weights(portfolio))
    }

    #[rhai_fn(name = "to_string", name = "to_debug", pure)]
    pub fn show_swap(swap: &mut Swap) -> String {
        let verb = |asset| match Some(asset) {
            own if own == swap.added() => format!("add {asset}"),
            own if own == swap.dropped() => format!("drop {asset}"),
            _ => format!("resize {asset}"),
        };
        format!("{}: {:.3e}", swap.assets().into_iter().map(verb).collect::<Vec<_>>().join(", "), swap.value())
    }
}
