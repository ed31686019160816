// A cautious long-short fund that has promised a gross exposure of at least 150%. A floor on Σ|w| is not convex.

mandate(#{
    lambda: 0.1,
    max_short: 0.4,
    min_tracking_error: (),
    limits: #{ gross: #{ of: "abs_weight", min: 1.5 } },
});

fn rebalance(problem) {
    problem.optimize()
}
