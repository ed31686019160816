// What the usual baselines share.

/// The limits of the default mandate, turned off. A baseline has none until it is given some.
fn no_limits() {
    #{
        max_active_weight: (), sector_band: (), size_band: (), beta_band: (), min_names: (), max_names: (), min_weight: (),
        min_active_share: (), min_tracking_error: (), max_tracking_error: (),
    }
}

/// The plain weights if they keep the mandate, and otherwise the portfolio that does with the least tracking error to them.
fn within_mandate(problem, plain) {
    let check = problem.check(plain);
    record("distance", 0.0);
    if check.feasible { return plain; }

    let nearest = problem.for_nearest(plain).optimize();
    if nearest.feasible {
        let apart = nearest.weights - plain;
        record("distance", sqrt(max(apart.dot(problem.covariance_times(apart)), 0.0)));
        note("the plain weights break the mandate, so this is the nearest portfolio that keeps it; `distance` is its tracking error to them");
    }
    nearest
}
