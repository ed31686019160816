// What the scripts on the engine's parts share: a greedy score, and local search.

/// What a first small position in each asset adds to the objective, leaving out how assets move together.
fn greedy_scores(problem) {
    let mandate = problem.mandate;
    let saved_trade = 2 * mandate.turnover_penalty * (problem.holdings > 0);
    -mandate.lambda * problem.alpha - 2 * problem.variances * problem.benchmark - saved_trade
}

/// Takes improving swaps until none of the `breadth` most promising ones is left.
fn descend(portfolio, breadth) {
    loop {
        let before = portfolio;
        for swap in portfolio.swaps(#{ count: breadth }) {
            if swap.value >= 0 { break; }
            let next = portfolio.after(swap);
            if next.beats(portfolio) { portfolio = next; }
        }
        if !portfolio.beats(before) { return portfolio; }
    }
}

/// Local search. On the floor it also tries other bets, until `tries` in a row have failed.
fn improve(portfolio, rng, breadth, tries) {
    portfolio = descend(portfolio, breadth);
    let failures = 0;
    while portfolio.on_floor && failures < tries {
        let next = descend(portfolio.riskier(rng, 1 + rng.below(2)), breadth);
        if next.beats(portfolio) { portfolio = next; failures = 0; } else { failures += 1; }
    }
    portfolio
}
