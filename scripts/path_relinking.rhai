// GRASP with path relinking: each local optimum walks towards an elite one, and the best on the way is improved.

import "lib/local" as local;

const STEPS = param("steps", 30, "most constructions");
const PATIENCE = param("patience", 8, "stop after this many in a row without a new best");
const SECONDS = param("seconds", (), "stop after this long; results then vary between runs");
const LENGTH = param("length", 10, "length of the candidate list");
const BREADTH = param("breadth", 10, "swaps tried from each list");
const TRIES = param("tries", 4, "failed bets after which a search on the floor ends");
const POOL = param("pool", 2, "size of the elite pool");
const DISTANCE = param("distance", 6, "least distance between its members, in names");

fn rebalance(problem) {
    let rng = new_rng();
    let scores = local::greedy_scores(problem);
    let pool = elite_pool(#{ size: global::POOL, distance: global::DISTANCE });
    let search = problem.search(#{ steps: global::STEPS, patience: global::PATIENCE, seconds: global::SECONDS });

    while search.goes_on() {
        let start = problem.construct(scores, rng, #{ length: global::LENGTH });
        let optimum = local::improve(start, rng, global::BREADTH, global::TRIES);
        search.report(optimum);

        let guide = pool.pick(optimum, rng);
        pool.admit(optimum);
        if guide == () { continue; }

        let between = guide.path_to(optimum).min_by(|step| step.merit);
        if between == () { continue; }

        let relinked = local::improve(between, rng, global::BREADTH, global::TRIES);
        search.report(relinked);
        pool.admit(relinked);
    }
    search.best
}
