// A broker's schedule: half a cent a share, but at least 1 and at most 20 an order.

mandate(#{
    portfolio_value: 500_000,
    trading_cost: 0,
    costs: #{
        commission: #{
            of: "abs_trade",
            unit: "shares",
            points: [[0, 0], [0, 1], [200, 1], [4000, 20], [5000, 20]],
        },
    },
});

fn rebalance(problem) {
    problem.optimize()
}
