// Idle cash earns 1% a year, and borrowed cash costs 4%.
//
// `cash_rate` applies to both, so the cost is the difference, on what the weights sum to beyond 1.

mandate(#{
    min_invested: 0.8,
    max_invested: 1.3,
    beta_band: (),
    cash_rate: 0.01,
    costs: #{ margin: #{ of: "weight", beyond: 1, rate: 0.03, annual: true } },
});

fn rebalance(problem) {
    problem.optimize()
}
