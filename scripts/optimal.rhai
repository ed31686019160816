// The best portfolio under the whole mandate, with a proven lower bound.

const EFFORT = param("effort", 8, "most rounds of search; more is never worse");
const GAP = param("gap", 0.00005, "stop once the proven gap is this small");

fn rebalance(problem) {
    problem.optimize(#{ effort: global::EFFORT, gap: global::GAP })
}
