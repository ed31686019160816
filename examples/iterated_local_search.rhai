// Iterated local search: kick the current optimum, descend again, and go on from the result unless it is much worse.

import "lib/local" as local;

const STEPS = param("steps", 150, "most kicks");
const PATIENCE = param("patience", 40, "stop after this many in a row without a new best");
const STRENGTH = param("strength", 4, "names that a kick swaps");
const TOLERANCE = param("tolerance", 0.002, "how much worse than the best a result may be, as a share of its objective");
const BREADTH = param("breadth", 20, "swaps tried from each list");

fn rebalance(problem) {
    let rng = new_rng();
    let search = problem.search(#{ steps: global::STEPS, patience: global::PATIENCE });
    let current = local::descend(problem.construct(local::greedy_scores(problem), rng), global::BREADTH);
    search.report(current);

    while search.goes_on() {
        let changes_bets = current.on_floor && rng.uniform() < 0.8;
        let kicked = if changes_bets { current.riskier(rng, 1 + rng.below(3)) } else { current.perturb(rng, global::STRENGTH) };
        let optimum = local::descend(kicked, global::BREADTH);
        search.report(optimum);

        let best = search.best.merit;
        if optimum.merit <= best + global::TOLERANCE * best.abs() { current = optimum; }
    }
    search.best
}
