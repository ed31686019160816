// Searches on every core until the portfolio is proved to be within `gap` of the best, or the time is up.

const GAP = param("gap", 0.0001, "stop once the proven gap is this small");
const SECONDS = param("seconds", 10.0, "stop after this long on a date; beyond 30, raise --max-seconds too");

fn rebalance(problem) {
    problem.optimize(#{ effort: 1_000_000_000, gap: global::GAP, seconds: global::SECONDS })
}
