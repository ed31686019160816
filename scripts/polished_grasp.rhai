// GRASP on the optimiser's parts: reduced costs rank the assets, the paper's exchange walks, and polish finishes.

const TRIALS = param("trials", 4, "independent walks");
const BUDGET = param("budget", 20000, "proposals in one walk");

fn rebalance(problem) {
    let relaxed = problem.relaxation();
    if !relaxed.feasible { return problem.optimize(); }   // which says what conflicts

    let ranking = relaxed.reduced_costs.ranking();
    let start = relaxed.weights.normalized();
    let found = trials(0..global::TRIALS, |trial, rng| {
        let desired = ranking.sample_rcl(rng, #{ size: 100, picks: 80 });
        problem.polish(problem.dual_exchange(start, rng, #{ desired: desired, budget: global::BUDGET }))
    });
    found.min_by(|solution| solution.objective) ?? found[0]
}
