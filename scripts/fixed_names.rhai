// The optimum with an exact number of names, to study how results depend on it.

const NAMES = param("names", 60, "the number of names");

mandate(#{ min_names: NAMES, max_names: NAMES });

fn rebalance(problem) {
    problem.optimize(#{ effort: 3 })
}
