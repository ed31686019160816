module static;



fn backtest(data: Data, rebalance: Fn) -> map;

/// Back-tests a function from a problem to a portfolio, under the run's mandate with `settings` applied. Gives a
/// map: `kpis`, `benchmark_kpis`, `taxed_returns`, `dates`, `net_returns`, `benchmark_returns`, `objectives`, and the counts
/// `feasible`, `violated` and `held`.
///
/// ```rhai
/// fn experiment() {
///     let data = load_data();
///     data.between(data.dates[0], data.dates[2]).backtest(|problem| problem.solve_qp(), #{ lambda: 5 }).kpis
/// }
/// ```
fn backtest(data: Data, rebalance: Fn, settings: map) -> map;

/// The dates from `first` to `last`, both inclusive.
///
/// ```rhai
/// fn experiment() { let data = load_data(); data.between(data.dates[0], data.dates[1]).dates }
/// ```
fn between(data: Data, first: string, last: string) -> Data;

/// The rebalance dates, oldest first.
fn get dates(data: Data) -> array;

/// The data set of `--data`, or the synthetic sample without it. Given a name, it loads `"sample"` or any one of
/// several `--data` folders; a script can open nothing else.
///
/// ```rhai
/// fn experiment() { load_data().dates.len() }
/// ```
fn load_data() -> Data;

fn load_data(name: string) -> Data;

/// Each element's absolute value.
fn abs(vector: Vector) -> Vector;

/// Whether the mask holds everywhere.
fn all(mask: Mask) -> bool;

/// Whether the mask holds anywhere.
fn any(mask: Mask) -> bool;

/// The place of the largest element.
fn arg_max(vector: Vector) -> int;

/// The place of the smallest element.
fn arg_min(vector: Vector) -> int;

/// `yes` where the mask holds and `no` elsewhere; each is a number or a vector.
///
/// ```rhai
/// let chance = (w > 0).choose(1, 0.2);
/// ```
fn choose(mask: Mask, yes: ?, no: ?) -> Vector;

/// Each element brought between `low` and `high`.
///
/// ```rhai
/// let winsorised = problem.alpha.z_scores().clip(-3, 3);
/// ```
fn clip(vector: Vector, low: ?, high: ?) -> Vector;

/// The number of elements where the mask holds.
fn count(mask: Mask) -> int;

/// `Σ a_i·b_i`
fn dot(a: Vector, b: ?) -> float;

/// `e` to the power of each element.
fn exp(vector: Vector) -> Vector;

/// The vector with NaN replaced by a number, or by the elements of another vector.
fn fill_missing(vector: Vector, value: ?) -> Vector;

/// The number of elements.
fn get len(vector: Vector) -> int;

/// The number of elements that are not 0.
fn get names(vector: Vector) -> int;

fn index$get$(mask: Mask, index: ?) -> bool;

fn index$get$(vector: Vector, index: ?) -> float;

fn index$set$(vector: Vector, index: ?, value: ?) -> ();

/// The places where the mask holds.
///
/// ```rhai
/// for i in (w > 0.04).indices() { print(problem.assets[i]); }
/// ```
fn indices(mask: Mask) -> array;

/// The number of elements.
fn len(vector: Vector) -> int;

/// Each element's natural logarithm.
fn ln(vector: Vector) -> Vector;

/// A function applied to each element.
///
/// ```rhai
/// let squashed = problem.alpha.map(|x| x.tanh());
/// ```
fn map(vector: Vector, function: Fn) -> Vector;

/// The largest element; or, given a number or a vector too, the larger of each pair.
///
/// ```rhai
/// let overweights = (w - problem.benchmark).max(0);
/// ```
fn max(vector: Vector) -> float;

fn max(vector: Vector, other: ?) -> Vector;

/// The mean of the elements that are not NaN.
fn mean(vector: Vector) -> float;

/// The smallest element; or, given a number or a vector too, the smaller of each pair.
fn min(vector: Vector) -> float;

fn min(vector: Vector, other: ?) -> Vector;

/// The mask of the elements that are NaN.
fn missing(vector: Vector) -> Mask;

/// The vector divided by its sum.
///
/// ```rhai
/// let inverse_variance = (1 / problem.variances).normalized();
/// ```
fn normalized(vector: Vector) -> Vector;

/// The quantile at `level`, from 0 to 1, of the elements that are not NaN.
///
/// ```rhai
/// let top_fifth = problem.alpha >= problem.alpha.quantile(0.8);
/// ```
fn quantile(vector: Vector, level: float) -> float;

/// Ranks from 1 for the smallest. Ties share their mean rank, and NaN stays NaN.
fn ranks(vector: Vector) -> Vector;

/// Each element's square root.
fn sqrt(vector: Vector) -> Vector;

/// The sample standard deviation of the elements that are not NaN.
fn std(vector: Vector) -> float;

/// The sum; NaN if any element is.
fn sum(vector: Vector) -> float;

/// The elements as an array.
///
/// ```rhai
/// let heavy = w.to_array().filter(|x| x > 0.02);
/// ```
fn to_array(vector: Vector) -> array;

fn to_debug(mask: Mask) -> string;

fn to_debug(vector: Vector) -> string;

/// The elements that are not 0, by identifier.
///
/// ```rhai
/// let held = w.to_map().keys();
/// ```
fn to_map(vector: Vector) -> map;

fn to_string(mask: Mask) -> string;

fn to_string(vector: Vector) -> string;

/// A vector from an array of numbers.
///
/// ```rhai
/// let spread = [0.01, -0.02, 0.04].to_vector().std();
/// ```
fn to_vector(numbers: array) -> Vector;

/// The mask of the `count` largest elements.
///
/// ```rhai
/// let equal = (1 * problem.alpha.top(60)).normalized();
/// ```
fn top(vector: Vector, count: ?) -> Mask;

/// `(x − mean)/std`. NaN stays NaN, and a vector without spread gives zeros.
fn z_scores(vector: Vector) -> Vector;

/// Makes a move that was proposed on the present weights.
///
/// ```rhai
/// let state = problem.exchange(w);
/// let m = state.propose(rng);
/// if m.keeps_bands { state.apply(m); }
/// ```
fn apply(exchange: Exchange, change: Proposal) -> ();

/// Every limit after a move, before the sweep. It costs as much as any check.
///
/// ```rhai
/// let state = problem.exchange(w);
/// let slack = state.check_after(state.propose(rng)).limit("beta_band").slack;
/// ```
fn check_after(exchange: Exchange, change: Proposal) -> Check >;

/// An independent copy of the state.
///
/// ```rhai
/// let saved = problem.exchange(w).copy();
/// ```
fn copy(exchange: Exchange) -> Exchange;

fn dual_exchange(problem: Problem, start: ?, rng: Rng) -> Vector;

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
fn dual_exchange(problem: Problem, start: ?, rng: Rng, options: map) -> Vector;

fn exchange(problem: Problem, start: ?) -> Exchange;

/// The step-wise state of an exchange, for loops written in Rhai. It takes the options of `dual_exchange` from
/// `desired` to `swap`. Every variable that holds it refers to the same state.
///
/// ```rhai
/// let state = problem.exchange(w, #{ dust_free: true });
/// ```
fn exchange(problem: Problem, start: ?, options: map) -> Exchange;

/// The active share now.
fn get active_share(exchange: Exchange) -> float;

/// The active share after the move.
fn get active_share(proposal: Proposal) -> float;

/// The weight moved.
fn get amount(proposal: Proposal) -> float;

/// The number of the asset that loses weight.
fn get giver(proposal: Proposal) -> int;

/// Whether the move keeps the bounds and bands, the user's own too, or goes no further beyond them.
fn get keeps_bands(proposal: Proposal) -> bool;

/// The weights that would survive the sweep now.
fn get names(exchange: Exchange) -> int;

/// The number of names after the move.
fn get names(proposal: Proposal) -> int;

/// The objective with turnover, now.
fn get objective(exchange: Exchange) -> float;

/// The objective with turnover, after the move.
fn get objective(proposal: Proposal) -> float;

/// What the move adds to the objective.
fn get objective_change(proposal: Proposal) -> float;

/// The number of the asset that gains it.
fn get receiver(proposal: Proposal) -> int;

/// The weights with the dust swept.
fn get swept(exchange: Exchange) -> Vector;

/// The tracking error now.
fn get tracking_error(exchange: Exchange) -> float;

/// The tracking error after the move.
fn get tracking_error(proposal: Proposal) -> float;

/// The turnover now.
fn get turnover(exchange: Exchange) -> float;

/// The turnover after the move.
fn get turnover(proposal: Proposal) -> float;

/// The distance beyond the limits now; 0 within them.
fn get violation(exchange: Exchange) -> float;

/// The distance beyond the limits after the move.
fn get violation(proposal: Proposal) -> float;

/// What the move adds to the violation.
fn get violation_change(proposal: Proposal) -> float;

/// The weights, dust included.
fn get weights(exchange: Exchange) -> Vector;

/// Judges a move and changes nothing: a random one (`()` if none can be made), or a chosen one.
///
/// ```rhai
/// let m = problem.exchange(w).propose(w.arg_max(), w.arg_min(), 0.001);
/// print(m.objective_change);
/// ```
fn propose(exchange: Exchange, rng: Rng) -> ?;

fn propose(exchange: Exchange, giver: ?, receiver: ?, amount: float) -> Proposal;

fn sweep_dust(weights: Vector) -> Vector;

/// Sets weights below `threshold` (the paper's 0.001) to 0, and shares their sum equally among the rest.
///
/// ```rhai
/// let clean = problem.benchmark.sweep_dust(0.002);
/// ```
fn sweep_dust(weights: Vector, threshold: float) -> Vector;

fn to_debug(exchange: Exchange) -> string;

fn to_debug(proposal: Proposal) -> string;

fn to_string(exchange: Exchange) -> string;

fn to_string(proposal: Proposal) -> string;

fn desirability(problem: Problem) -> Vector;

/// The paper's score of each asset, `(1 + s·Σ_j Ω_ij/n) / (1 + (1 − s)·α_i)` with `s = lambda/10`; lower is better.
/// There `lambda` weighs risk. With `consistent: true` it weighs return, as in the objective.
///
/// ```rhai
/// let f = problem.desirability(#{ consistent: true });
/// ```
fn desirability(problem: Problem, options: map) -> Vector;

/// The assets' numbers from the lowest score to the highest, with NaN last.
///
/// ```rhai
/// let best_alpha_first = (-problem.alpha).ranking();
/// ```
fn ranking(scores: Vector) -> array;

fn sample_rcl(ranking: array, rng: Rng) -> array;

/// Draws `picks` assets (200), each from the best `size` (250) of the ranking that are not drawn yet. Draws are
/// uniform, or in proportion to the vector `weights`.
///
/// ```rhai
/// let desired = problem.desirability().ranking().sample_rcl(rng, #{ size: 100, picks: 80 });
/// ```
fn sample_rcl(ranking: array, rng: Rng, options: map) -> array;

/// `count` (200) scenarios of alpha plus the sum of `horizon` (1) rows drawn from the last `periods` (500) rows of
/// past returns. Their mean is exactly alpha, which should be a return over that horizon.
///
/// ```rhai
/// let scenarios = problem.bootstrap_scenarios(rng, #{ count: 50, horizon: 4 });
/// ```
fn bootstrap_scenarios(problem: Problem, rng: Rng, options: map) -> Scenarios;

/// The portfolio's active alpha `α_s'd` in each scenario.
///
/// ```rhai
/// let bad_day = problem.sample_scenarios(rng, #{}).outcomes(w).quantile(0.05);
/// ```
fn outcomes(scenarios: Scenarios, weights: ?) -> Vector;

/// `count` (200) scenarios of alpha plus independent normal errors, with the vector `errors` (the column
/// `alpha_error`) as their standard deviations. Their mean is exactly alpha.
///
/// ```rhai
/// let scenarios = problem.sample_scenarios(rng, #{ count: 50, errors: 0.01 * problem.variances.sqrt() });
/// ```
fn sample_scenarios(problem: Problem, rng: Rng, options: map) -> Scenarios;

/// Scenarios from an array of the script's own alpha vectors.
///
/// ```rhai
/// let views = problem.scenarios([problem.alpha, -problem.alpha, 2 * problem.alpha]);
/// ```
fn scenarios(problem: Problem, alphas: array) -> Scenarios;

/// The scenarios' mean alpha, tilted by `weight` (1) towards the `1 − level` (0.9) of them that are worst for this
/// portfolio. With it as alpha, the portfolio's objective is its mean-CVaR objective.
///
/// ```rhai
/// let cautious = problem.sample_scenarios(rng, #{}).tail_alpha(w, #{ level: 0.95, weight: 0.5 });
/// let mean_cvar = problem.with_alpha(cautious).objective(w);
/// ```
fn tail_alpha(scenarios: Scenarios, weights: ?, options: map) -> Vector;

fn to_debug(scenarios: Scenarios) -> string;

fn to_string(scenarios: Scenarios) -> string;

/// The alpha within `alpha ± widths` that is worst for this portfolio.
///
/// ```rhai
/// let worst = problem.with_alpha(problem.worst_case_alpha(w, problem.column("alpha_error"))).objective(w);
/// ```
fn worst_case_alpha(problem: Problem, weights: ?, widths: ?) -> Vector;

/// The annual alpha that Black and Litterman's model makes of views: the blended returns, less those that the benchmark
/// implies at `risk_aversion` (2.5). A lone view moves its return by the share `confidence` (0.5).
///
/// `views` is a vector of annual returns with NaN where there is none, and `confidence` may then be a vector too. Or it is
/// an array of maps, each with the weights of its `assets`, their `expected` return and perhaps its own `confidence`.
///
/// ```rhai
/// let spread = #{ assets: #{ SYN00003: 1, SYN00004: -1 }, expected: 0.02, confidence: 0.7 };
/// let alpha = problem.black_litterman([spread], #{ risk_aversion: 3 });
/// ```
fn black_litterman(problem: Problem, views: ?, options: map) -> Vector;

/// The assets of a mask or an array, in the order of their tree under single linkage of the correlations.
///
/// ```rhai
/// let neighbours = problem.cluster_order(w > 0).extract(0, 2);
/// ```
fn cluster_order(problem: Problem, assets: ?) -> array;

/// A copy whose optimum keeps the hard limits with the least tracking error to `target`. Costs and soft limits do not
/// steer it.
///
/// ```rhai
/// let nearly_equal = problem.for_nearest(problem.vector(1 / problem.size)).optimize();
/// ```
fn for_nearest(problem: Problem, target: ?) -> Problem;

/// The mask of the assets that can be held: all but a benchmark that is only a series, and halted ones outside the book.
fn get investable(problem: Problem) -> Mask;

/// The mask of an array of assets.
///
/// ```rhai
/// let weight = (w * problem.mask([0, 1, 2])).sum();
/// ```
fn mask(problem: Problem, assets: array) -> Mask;

/// The long weights whose shares of total variance are in proportion to `budgets`. An asset with a budget of 0 is out.
///
/// ```rhai
/// let equal_risk = problem.risk_budgets(problem.investable);
/// ```
fn risk_budgets(problem: Problem, budgets: ?) -> Vector;

/// Each asset's share of a portfolio's total variance. Give it active weights for shares of the tracking variance.
///
/// ```rhai
/// let largest = problem.risk_contributions(w).max();
/// ```
fn risk_contributions(problem: Problem, weights: ?) -> Vector;

/// A copy that is long only and fully invested, with no other limit and no cost in the objective.
///
/// ```rhai
/// let cost_of_the_mandate = problem.objective(w) - problem.unlimited().optimize().objective;
/// ```
fn unlimited(problem: Problem) -> Problem;

/// The estimated change of merit from adding each asset; NaN where it is held, or may not be.
///
/// ```rhai
/// let most_wanted = problem.fit(w > 0).add_values().ranking()[0];
/// ```
fn add_values(portfolio: Portfolio) -> Vector;

/// Offers a portfolio, and gives whether it got in. It must beat every member that is too near, and replaces them. In a
/// full pool it replaces the nearest member that it beats.
///
/// ```rhai
/// let is_in = elite_pool(#{}).admit(problem.fit(w > 0));
/// ```
fn admit(pool: Pool, portfolio: Portfolio) -> bool;

/// The portfolio after a swap, with its weights solved again. A swap of an earlier portfolio still applies unless one
/// of its assets has moved since, and then nothing changes.
///
/// ```rhai
/// let start = problem.construct(-problem.alpha, rng);
/// let next = start.after(start.swaps()[0]);
/// ```
fn after(portfolio: Portfolio, swap: Swap) -> Portfolio;

/// Whether its merit is lower than the other's by more than the error of a solve.
///
/// ```rhai
/// let portfolio = problem.fit(w > 0);
/// let is_better = portfolio.perturb(rng, 1).beats(portfolio);
/// ```
fn beats(portfolio: Portfolio, other: Portfolio) -> bool;

fn construct(problem: Problem, scores: ?, rng: Rng) -> Portfolio;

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
fn construct(problem: Problem, scores: ?, rng: Rng, options: map) -> Portfolio;

/// The fewest adds, drops and swaps that turn one set of names into the other. For weights there is `turnover`.
///
/// ```rhai
/// let steps = problem.fit(w > 0).distance(problem.construct(-problem.alpha, rng));
/// ```
fn distance(portfolio: Portfolio, other: Portfolio) -> int;

/// The estimated change of merit from dropping each name; NaN where it is not held, or must be.
///
/// ```rhai
/// let least_needed = problem.fit(w > 0).drop_values().ranking()[0];
/// ```
fn drop_values(portfolio: Portfolio) -> Vector;

/// An empty pool of at most `size` (8) portfolios, any two of them at least `distance` (2) apart.
///
/// ```rhai
/// let pool = elite_pool(#{ size: 5, distance: 3 });
/// ```
fn elite_pool(options: map) -> Pool;

fn fit(problem: Problem, names: ?) -> Portfolio;

/// The best weights for these names, an array or a mask, under the whole mandate. Assets that must be held are added.
/// A portfolio to `start` from makes it faster. Under the floor it is the local optimum in the start's direction.
///
/// ```rhai
/// let portfolio = problem.fit(w > 0);
/// let smaller = problem.fit(portfolio.weights > 0.002, portfolio);
/// ```
fn fit(problem: Problem, names: ?, start: Portfolio) -> Portfolio;

/// The asset that comes in, or `()`.
fn get added(swap: Swap) -> ?;

/// The one or two assets that move. One that is neither added nor dropped is resized across a jump, as from
/// untraded to traded.
fn get assets(swap: Swap) -> array;

/// The best that was reported; an error before the first.
fn get best(search: Search) -> ?;

/// The asset that goes out, or `()`.
fn get dropped(swap: Swap) -> ?;

/// Whether it keeps the mandate. If its names cannot, its weights break the limits little.
fn get feasible(portfolio: Portfolio) -> bool;

/// The members, the best first.
fn get members(pool: Pool) -> array;

/// What a search lowers: the objective, plus a steep charge for broken limits.
fn get merit(portfolio: Portfolio) -> float;

/// The numbers of its assets.
fn get names(portfolio: Portfolio) -> array;

/// The objective with turnover.
fn get objective(portfolio: Portfolio) -> float;

/// Whether the tracking-error floor makes it take more risk than it would choose.
fn get on_floor(portfolio: Portfolio) -> bool;

/// The steps begun so far.
fn get steps(search: Search) -> int;

/// The rule that ends it: `"steps"`, `"patience"`, `"gap"` or `"seconds"`; `()` while none does.
fn get stop(search: Search) -> ?;

/// The estimated change of merit once all other weights have adjusted. Negative is a gain.
fn get value(swap: Swap) -> float;

/// Its weights. A portfolio can also stand wherever weights do.
fn get weights(portfolio: Portfolio) -> Vector;

/// Whether to take another step, which it counts.
///
/// ```rhai
/// let search = problem.search(#{ steps: 3 });
/// while search.goes_on() { print(search.steps); }
/// ```
fn goes_on(search: Search) -> bool;

/// The portfolios between this one and `guide`. Each step takes the best add, drop or swap that leads there.
///
/// ```rhai
/// let between = problem.construct(-problem.alpha, rng).path_to(problem.fit(w > 0)).min_by(|step| step.merit);
/// ```
fn path_to(portfolio: Portfolio, guide: Portfolio) -> array;

/// Swaps `strength` names, drawn at random, for as many outsiders.
///
/// ```rhai
/// let shaken = problem.fit(w > 0).perturb(rng, 5);
/// ```
fn perturb(portfolio: Portfolio, rng: Rng, strength: ?) -> Portfolio;

/// A member drawn in proportion to its distance from `portfolio`; `()` if none has other names.
///
/// ```rhai
/// let guide = elite_pool(#{}).pick(problem.fit(w > 0), rng);
/// ```
fn pick(pool: Pool, portfolio: Portfolio, rng: Rng) -> ?;

fn report(problem: Problem, portfolio: ?) -> ();

/// Shows a portfolio, or any weights, to a search, and gives whether it is the best so far: the least violation, and
/// then the lowest objective. `bench` and `tune` check and time each new best, for a trace of quality against time.
/// Without a search, `problem.report(weights)` gives them the same, also from inside trials.
///
/// ```rhai
/// let is_best = problem.search(#{ steps: 1 }).report(w);
/// problem.report(w);
/// ```
fn report(search: Search, portfolio: ?) -> bool;

/// Reaches the floor by other bets: takes so many large trades that buy risk cheaply, and may undo an earlier one.
/// Swaps cannot find these, since their values see only the first risk that a trade adds. Off the floor nothing changes.
///
/// ```rhai
/// let portfolio = problem.with_mandate(#{ lambda: 0 }).fit(w > 0);
/// if portfolio.on_floor { portfolio = portfolio.riskier(rng, 1); }
/// ```
fn riskier(portfolio: Portfolio, rng: Rng, bets: ?) -> Portfolio;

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
fn search(problem: Problem, options: map) -> Search;

/// The estimated change of merit from dropping this name and adding each asset in its place.
///
/// ```rhai
/// let portfolio = problem.fit(w > 0);
/// let best_substitute = portfolio.swap_values(portfolio.names[0]).ranking()[0];
/// ```
fn swap_values(portfolio: Portfolio, name: ?) -> Vector;

fn swaps(portfolio: Portfolio) -> array;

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
fn swaps(portfolio: Portfolio, options: map) -> array;

fn to_debug(portfolio: Portfolio) -> string;

fn to_debug(swap: Swap) -> string;

fn to_string(portfolio: Portfolio) -> string;

fn to_string(swap: Swap) -> string;

/// A copy whose optimum has the most return, net of the objective's charges, at a tracking error of at most `risk`.
/// With `()` the mandate's own cap holds.
///
/// ```rhai
/// let boldest = problem.for_most_return(0.06).optimize();
/// ```
fn for_most_return(problem: Problem, risk: ?) -> Problem;

/// The limits that are functions of the script's own. The bound holds only if they are convex.
fn get assumed_convex(solution: Solution) -> array;

/// Without weights: the limits that conflict.
fn get conflict(solution: Solution) -> array;

/// False if the relaxation proves the mandate impossible.
fn get feasible(relaxation: Relaxation) -> bool;

/// Whether there are weights. They keep what the solver was asked to keep, which for a QP is not the whole mandate.
fn get feasible(solution: Solution) -> bool;

/// `(objective − lower_bound)/scale`
fn get gap(solution: Solution) -> float;

/// The steps of Newton's method.
fn get iterations(solution: Solution) -> int;

/// Whether `solve_qp` could not move from the portfolio of `around`, and handed it back. The run then says so too.
fn get kept_start(solution: Solution) -> bool;

/// Its optimal value.
fn get lower_bound(relaxation: Relaxation) -> float;

/// The proven bound.
fn get lower_bound(solution: Solution) -> float;

/// The nodes of branch and bound that were opened.
fn get nodes(solution: Solution) -> int;

/// The objective with turnover; NaN if there are no weights.
fn get objective(solution: Solution) -> float;

/// What holding each asset adds to the bound, against leaving it out. Lower is better, as with desirability.
fn get reduced_costs(relaxation: Relaxation) -> Vector;

/// The same maps for the limits that gave way under `relax`.
fn get relaxed(solution: Solution) -> array;

/// Without weights: a map (`key`, `current`, `needed`, `distance`) for each limit whose move alone would do.
fn get remedies(solution: Solution) -> array;

/// The wall time of the search.
fn get seconds(solution: Solution) -> float;

/// A map for each hard limit and group: `key`, `subject`, and `price`, the fall of the objective per unit of loosening.
fn get shadow_prices(solution: Solution) -> array;

/// Why it stopped: `"gap_reached"`, `"effort_spent"`, `"out_of_time"`, `"impossible"` (proved) or `"none_found"`.
fn get stop(solution: Solution) -> string;

/// Its weights, which may break the limits that are not convex.
fn get weights(relaxation: Relaxation) -> Vector;

/// The weights; an error if there are none.
fn get weights(solution: Solution) -> Vector;

/// The weights that break the hard limits least, and keep those named in `keep`; `()` if even those cannot be met.
/// The mandate's key `least_breach` does this on every impossible date.
///
/// ```rhai
/// let best = problem.optimize();
/// let weights = if best.feasible { best.weights } else { problem.least_breach(["max_turnover"]) };
/// ```
fn least_breach(problem: Problem, keep: ?) -> ?;

/// No feasible portfolio has a lower objective; infinity if none exists. Calling it scores any script, because the
/// bound goes into `periods.parquet`.
///
/// ```rhai
/// let distance = problem.objective(w) - problem.lower_bound();
/// ```
fn lower_bound(problem: Problem) -> float;

fn optimize(problem: Problem) -> Solution;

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
fn optimize(problem: Problem, options: map) -> Solution;

fn polish(problem: Problem, weights: ?) -> Solution;

/// Improves a portfolio to the nearest local optimum, or repairs an infeasible one. A feasible one never gets
/// worse. It takes the options of `optimize` but `start`.
///
/// ```rhai
/// let repaired = problem.polish(problem.solve_qp());
/// ```
fn polish(problem: Problem, weights: ?, options: map) -> Solution;

/// The convex relaxation, in which an asset may be partly held.
///
/// ```rhai
/// let most_desirable_first = problem.relaxation().reduced_costs.ranking();
/// ```
fn relaxation(problem: Problem) -> Relaxation;

fn solve_qp(problem: Problem) -> Solution;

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
fn solve_qp(problem: Problem, options: map) -> Solution;

fn to_debug(relaxation: Relaxation) -> string;

fn to_debug(solution: Solution) -> string;

fn to_string(relaxation: Relaxation) -> string;

fn to_string(solution: Solution) -> string;

/// A copy in which alpha and every cost weigh `factor` times as much against variance.
///
/// ```rhai
/// let bolder = problem.with_appetite(3).optimize();
/// ```
fn with_appetite(problem: Problem, factor: ?) -> Problem;

/// `1 − Σ min(w_i, b_i)`
///
/// ```rhai
/// let share = problem.active_share(w);
/// ```
fn active_share(problem: Problem, weights: ?) -> float;

/// Measures a portfolio against every limit.
///
/// ```rhai
/// let check = problem.check(problem.benchmark);
/// if !check.feasible { print(check.violations); }
/// ```
fn check(problem: Problem, weights: ?) -> Check;

/// The weights after a period with these returns.
///
/// ```rhai
/// let later = w.drift(problem.past_return(4).fill_missing(0));
/// ```
fn drift(weights: Vector, returns: ?) -> Vector;

/// The keys of the soft limits that are exceeded.
fn get exceeded(check: Check) -> array;

/// Whether every hard limit holds within 1e-7.
fn get feasible(check: Check) -> bool;

/// A map for each limit, and each group of a band: `key`, `subject` (the group or asset), `value`, `lower`,
/// `upper`, `slack`, `holds` and `excess`, and for a soft limit its `price` and the `cost` of that excess.
fn get limits(check: Check) -> array;

/// The sum of the distances beyond the hard limits, with a name counted as 0.01.
fn get violation(check: Check) -> float;

/// The keys of the hard limits that do not hold.
fn get violations(check: Check) -> array;

fn kpis(returns: ?, periods_per_year: ?) -> map;

/// The KPIs of a series of returns, as a map. Without a benchmark series the benchmark is 0.
///
/// ```rhai
/// let sharpe = kpis([0.02, -0.01, 0.03], [0.01, 0.0, 0.01], 13).sharpe_ratio;
/// ```
fn kpis(returns: ?, benchmark: ?, periods_per_year: ?) -> map;

/// The map of `limits` for this key that has the least slack.
///
/// ```rhai
/// let tightest = problem.check(w).limit("sector_band");
/// print(`${tightest.subject} has ${tightest.slack} to spare`);
/// ```
fn limit(check: Check, key: string) -> map;

/// The objective without turnover: `risk_weight·d'Ωd − lambda·α'd`.
///
/// ```rhai
/// let value = problem.mean_variance(w);
/// ```
fn mean_variance(problem: Problem, weights: ?) -> float;

/// The objective with turnover: `risk_weight·d'Ωd − lambda·α'd + turnover_penalty·turnover`, with `d = w − benchmark`.
///
/// ```rhai
/// let value = problem.objective(w);
/// ```
fn objective(problem: Problem, weights: ?) -> float;

/// What trading to a portfolio realises in a [taxable account](taxes.md), as shares of it: a map of `short_term_gain`,
/// `long_term_gain`, `disallowed_loss` and `tax`. In any other account all are 0.
///
/// ```rhai
/// let tax = problem.realised(w).tax;
/// ```
fn realised(problem: Problem, weights: ?) -> map;

/// A taxable account's lots of the universe, each asset's in the order of their sale: maps of `asset`, `weight`,
/// `cost_basis`, `acquired` and `is_long_term`.
///
/// ```rhai
/// let at_a_loss = problem.tax_lots().filter(|lot| lot.cost_basis > lot.weight);
/// ```
fn tax_lots(problem: Problem) -> array;

fn to_debug(check: Check) -> string;

fn to_string(check: Check) -> string;

/// `√(d'Ωd)`, ex ante.
///
/// ```rhai
/// let risk = problem.tracking_error(w);
/// ```
fn tracking_error(problem: Problem, weights: ?) -> float;

fn turnover(before: Vector, after: Vector) -> float;

/// `Σ|w − drifted|`, with departed assets sold in full; 1 from cash. Given two vectors, the distance between them.
///
/// ```rhai
/// let traded = problem.turnover(w);
/// ```
fn turnover(problem: Problem, weights: ?) -> float;

/// A vector of another date, matched to this universe by identifier. New assets get 0.
///
/// ```rhai
/// let smooth = 0.5 * problem.alpha + 0.5 * problem.align(recall("alpha", problem.alpha));
/// ```
fn align(problem: Problem, vector: Vector) -> Vector;

/// A column of the data: a vector for numbers, with NaN in the gaps, or an array for text.
///
/// ```rhai
/// let beta = problem.column("beta").dot(w);
/// ```
fn column(problem: Problem, name: string) -> ?;

/// `Ωx`: the covariance times a vector.
///
/// ```rhai
/// let marginal_risk = problem.covariance_times(w - problem.benchmark);
/// ```
fn covariance_times(problem: Problem, x: ?) -> Vector;

/// Has this date judged, bounded and explained by the alpha and risk of this copy of its problem, and gives the copy
/// back. The results say so. The mandate stays the run's, but gains the copy's further limits on risk.
///
/// ```rhai
/// let own = problem.with_alpha(2 * problem.alpha).with_risk(#{ method: "ewma" }).declare_model();
/// let best = own.optimize(#{ effort: 1 });
/// ```
fn declare_model(problem: Problem) -> Problem;

/// Each asset's exposure to a factor of the risk model.
///
/// ```rhai
/// let tilt = problem.exposure(problem.factors[0]).dot(w - problem.benchmark);
/// ```
fn exposure(problem: Problem, factor: string) -> Vector;

/// Each asset's alpha.
fn get alpha(problem: Problem) -> Vector;

/// The identifiers of the universe, sorted. An asset's number is its place here.
fn get assets(problem: Problem) -> array;

/// The benchmark's weights; zeros without one.
fn get benchmark(problem: Problem) -> Vector;

/// The names of the data's columns.
fn get columns(problem: Problem) -> array;

/// The date, such as `"2020-01-31"`.
fn get date(problem: Problem) -> string;

/// The names of the risk model's factors; none for a full covariance.
fn get factors(problem: Problem) -> array;

/// Whether there is no book yet.
fn get from_cash(problem: Problem) -> bool;

/// The drifted weights of the assets still in the universe; zeros from cash.
fn get holdings(problem: Problem) -> Vector;

/// Every key of the mandate; `()` where a limit is off.
fn get mandate(problem: Problem) -> map;

/// How many periods a year has; `()` where the data has one date and no setting says so.
fn get periods_per_year(problem: Problem) -> ?;

/// The rows a year of `returns.parquet`, such as 252 or 52.
fn get returns_per_year(problem: Problem) -> float;

/// The number of assets.
fn get size(problem: Problem) -> int;

/// The weights if nothing is decided: the book with departed assets spread pro rata, or with no book the benchmark.
fn get unchanged(problem: Problem) -> Vector;

/// Each asset's annual variance.
fn get variances(problem: Problem) -> Vector;

/// The mask of the assets whose `column` has one of `values`.
///
/// ```rhai
/// let weight = (w * problem.having("sector", ["Energy", "Utilities"])).sum();
/// ```
fn having(problem: Problem, column: string, values: array) -> Mask;

fn past_return(problem: Problem, periods: ?) -> Vector;

/// Each asset's compounded return over `periods` rows of `returns.parquet` that end `skip` rows before the date.
/// Gaps count as 0; an asset with no return in the window gets NaN.
///
/// ```rhai
/// let momentum = problem.past_return(48, 4).fill_missing(0);
/// ```
fn past_return(problem: Problem, periods: ?, skip: ?) -> Vector;

/// The last `periods` rows of returns, oldest first, each a vector with NaN in the gaps.
///
/// ```rhai
/// let series = problem.past_returns(52).map(|r| r.fill_missing(0).dot(w));
/// ```
fn past_returns(problem: Problem, periods: ?) -> array;

/// Each asset's standard deviation per row over the last `periods` rows; NaN with fewer than two returns.
///
/// ```rhai
/// let calm = problem.past_volatility(52) < 0.04;
/// ```
fn past_volatility(problem: Problem, periods: ?) -> Vector;

fn to_debug(problem: Problem) -> string;

fn to_string(problem: Problem) -> string;

/// A vector with a value per asset, from one number for all, an array, or a map by identifier.
///
/// ```rhai
/// let equal = problem.vector(1 / problem.size);
/// ```
fn vector(problem: Problem, values: ?) -> Vector;

/// A copy with other alphas.
///
/// ```rhai
/// let scored = problem.with_alpha(0.004 * problem.alpha.z_scores());
/// ```
fn with_alpha(problem: Problem, alpha: ?) -> Problem;

/// A copy with a column of numbers added or replaced, for a curve or a limit to read. The run is still judged by the
/// data's columns.
///
/// ```rhai
/// let wary = problem.with_column("doubt", problem.variances)
///     .with_mandate(#{ costs: #{ caution: #{ of: "abs_active_weight", times: "doubt", rate: 0.01 } } });
/// ```
fn with_column(problem: Problem, name: string, values: ?) -> Problem;

/// A copy with some keys of the mandate changed. The run's status is still judged by the run's own mandate.
///
/// Here a [limit on risk](risk.md) may have a function as its `risk`, an array of vectors as its `scenarios`, or another
/// problem as its `model`.
///
/// ```rhai
/// let looser = problem.with_mandate(#{ min_tracking_error: 0.04, beta_band: () });
/// ```
fn with_mandate(problem: Problem, settings: map) -> Problem;

/// A copy with risk estimated from past returns. Options: `method` (`"pca"`, `"sample"`, `"ewma"` or
/// `"ledoit_wolf"`), `periods`, `half_life` and `factors`.
///
/// ```rhai
/// let shrunk = problem.with_risk(#{ method: "ledoit_wolf", periods: 104 });
/// ```
fn with_risk(problem: Problem, options: map) -> Problem;

/// A whole number from 0 to `count − 1`.
///
/// ```rhai
/// let asset = rng.below(problem.size);
/// ```
fn below(rng: Rng, count: int) -> int;

/// Division that rounds down. `/` never rounds: `1/2` is 0.5.
///
/// ```rhai
/// let half = problem.size.div(2);
/// ```
fn div(a: int, b: int) -> int;

/// Sets the script's own mandate defaults, which `--mandate` and `--set` override. `()` turns a limit off.
/// Only at the top level.
///
/// ```rhai
/// mandate(#{ max_names: 60, min_tracking_error: (), limits: #{ carbon: #{ column: "carbon", max: 150 } } });
/// fn rebalance(problem) { problem.solve_qp() }
/// ```
fn mandate(settings: map) -> ();

/// The item with the highest score; `()` if there is none.
///
/// ```rhai
/// let boldest = [w, problem.benchmark].max_by(|w| problem.active_share(w));
/// ```
fn max_by(items: array, score: Fn) -> ?;

/// The item with the lowest score; `()` if there is none. The first wins a tie.
///
/// ```rhai
/// let best = [w, problem.benchmark].min_by(|w| problem.objective(w));
/// ```
fn min_by(items: array, score: Fn) -> ?;

/// A new Mersenne Twister stream. Without a seed it follows from `--seed` and the date; with one it is Matlab's
/// `rng(seed, 'twister')`.
///
/// ```rhai
/// let first = new_rng(0).uniform();   // 0.8147236863931789
/// ```
fn new_rng() -> Rng;

fn new_rng(seed: int) -> Rng;

/// A standard normal draw.
///
/// ```rhai
/// let noisy = problem.alpha.map(|alpha| alpha + 0.001 * rng.normal());
/// ```
fn normal(rng: Rng) -> float;

/// Tells the user something about this date, among the run's notes.
///
/// ```rhai
/// if problem.alpha.max() <= 0 { note("no asset has a positive alpha"); }
/// ```
fn note(text: string) -> ();

/// Declares a parameter and gives its value: the default, or what `--set` or `--sweep` says. Only at the top level.
/// A default of `()` declares a number that may be left out.
///
/// ```rhai
/// const TILT = param("tilt", 0.5, "weight on momentum");
/// fn rebalance(problem) { problem.with_alpha(problem.alpha * global::TILT).solve_qp() }
/// ```
fn param(name: string, default: ?, help: string) -> ?;

/// What was remembered under `name`, or `default`.
///
/// ```rhai
/// remember("dates seen", recall("dates seen", 0) + 1);
/// ```
fn recall(name: string, default: ?) -> ?;

/// Records a number or text for this date, as a column of `periods.parquet`. True and false become 1 and 0.
///
/// ```rhai
/// record("largest_weight", w.max());
/// ```
fn record(name: string, value: ?) -> ();

/// Keeps a value for later dates.
///
/// ```rhai
/// remember("last alpha", problem.alpha);
/// ```
fn remember(name: string, value: ?) -> ();

fn trials(values: ?, trial: Fn) -> array;

/// Calls `trial(value, rng)` `repeats` times for each value of a range or array, on all cores, and gives the
/// results in order. Each trial has its own stream and its own copy of what it captures, so threads never
/// change a result.
///
/// ```rhai
/// let draws = trials(50..=52, 2, |names, rng| names + rng.uniform());
/// ```
fn trials(values: ?, repeats: ?, trial: Fn) -> array;

/// A draw from 0 up to 1, as Matlab's `rand`.
///
/// ```rhai
/// let amount = 0.002 * rng.uniform();
/// ```
fn uniform(rng: Rng) -> float;
