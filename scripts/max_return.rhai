// The most expected return, net of the objective's costs, at a given risk and under the whole mandate.

const RISK = param("risk", (), "the most tracking error, or volatility without a benchmark; by default the mandate's cap");

fn rebalance(problem) {
    problem.for_most_return(global::RISK).optimize()
}
