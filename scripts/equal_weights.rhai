// The same weight in every asset.

import "lib/baseline" as baseline;

mandate(baseline::no_limits());

fn rebalance(problem) {
    baseline::within_mandate(problem, (1 * problem.investable).normalized())
}
