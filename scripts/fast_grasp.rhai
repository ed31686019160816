// The paper's Fast GRASP: 50 to 60 names, 5 random walks each, and the best by the objective.

import "lib/grasp" as grasp;

const TRIALS = param("trials", 5, "walks for each number of names");
const EXTRA_NAMES = param("extra_names", 10, "how far above min_names to try");
const RCL_SIZE = param("rcl_size", 250, "length of the restricted candidate list");
const PICKS = param("picks", 200, "desired assets drawn from it");
const BUDGET = param("budget", 40000, "proposals in one walk");
const SECONDS = param("seconds", (), "wall-clock limit of one walk; results then vary between runs");
const FALLBACK_FLOOR = param("fallback_floor", 0.04, "tracking-error floor to try when no walk is feasible");

fn search(problem, start) {
    let ranking = problem.desirability().ranking();
    trials(grasp::cardinalities(problem, global::EXTRA_NAMES), global::TRIALS, |names, rng| {
        let desired = ranking.sample_rcl(rng, #{ size: global::RCL_SIZE, picks: global::PICKS });
        problem.dual_exchange(start, rng, #{
            desired: desired, names: names, budget: global::BUDGET, seconds: global::SECONDS,
        })
    })
}

fn rebalance(problem) {
    let start = problem.solve_qp();
    if !start.feasible { return start; }
    grasp::best_with_fallback(problem, global::FALLBACK_FLOOR, |p| search(p, start), |w| problem.mean_variance(w))
}
