// The long portfolio with the least total variance.

import "lib/baseline" as baseline;

mandate(baseline::no_limits());

fn rebalance(problem) {
    let plain = problem.unlimited().with_mandate(#{ lambda: 0, use_benchmark: false }).optimize();
    baseline::within_mandate(problem, plain.weights)
}
