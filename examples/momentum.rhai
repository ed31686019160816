// Twelve-month momentum that skips the last month, for a data set made from prices alone.

const STRENGTH = param("strength", 0.004, "alpha per standard deviation of momentum");

// Price files are often small, so the mandate asks for little: at most 30 names, none far from the benchmark.
mandate(#{
    min_names: (), max_names: 30, max_active_weight: 0.10,
    min_active_share: (), min_tracking_error: (), max_tracking_error: (),
    turnover_penalty: 0.002,
});

fn rebalance(problem) {
    let year = problem.returns_per_year.round();
    let month = (year / 12).round();
    let momentum = problem.past_return(year - month, month).z_scores().clip(-3, 3).fill_missing(0);
    problem.with_alpha(global::STRENGTH * momentum).optimize()
}
