// The classical model: the convex QP under the bounds and bands, with a limit on turnover.
//
// It cannot state the limits on names, active share and tracking error, so it is judged without them.

mandate(#{
    max_turnover: 0.9,
    min_names: (), max_names: (), min_weight: (),
    min_active_share: (), min_tracking_error: (), max_tracking_error: (),
});

fn rebalance(problem) {
    problem.solve_qp(#{ turnover_limit: true, turnover_penalty: true, tracking_error_cap: true })
}
