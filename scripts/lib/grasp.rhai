// What the GRASP scripts share: the numbers of names to try, and the choice among trials.

/// The `extra + 1` lowest numbers of names that the mandate allows: 50 to 60 in the paper, with `extra` = 10.
fn cardinalities(problem, extra) {
    let most = min(problem.mandate.max_names ?? problem.size, problem.size);
    let fewest = problem.mandate.min_names ?? min(50, most - extra);
    fewest = max(1, min(fewest, most));
    fewest..=min(fewest + extra, most)
}

/// The feasible portfolio with the lowest score; () if none is feasible.
fn best_feasible(problem, portfolios, score) {
    portfolios.filter(|w| problem.check(w).feasible).min_by(score)
}

/// The portfolio that lies least far beyond the limits.
fn least_violation(problem, portfolios) {
    portfolios.min_by(|w| problem.check(w).violation)
}

/// The best feasible portfolio of `search(problem)`. Where there is none it searches again with the tracking-error
/// floor lowered to `floor`, as the paper did, and then settles for the least violation.
fn best_with_fallback(problem, floor, search, score) {
    let found = search.call(problem);
    let best = best_feasible(problem, found, score);
    if best == () && (problem.mandate.min_tracking_error ?? 0) > floor {
        let lowered = problem.with_mandate(#{ min_tracking_error: floor });
        found += search.call(lowered);
        best = best_feasible(lowered, found, score);
    }
    best ?? least_violation(problem, found)
}
