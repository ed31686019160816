// Every asset has the same share of the total variance, or the share that a column of budgets gives it.

import "lib/baseline" as baseline;

mandate(baseline::no_limits());

const BUDGETS = param("budgets", "equal", "equal, or the column of each asset's risk budget");

fn rebalance(problem) {
    let budgets = if global::BUDGETS == "equal" { 1 } else { problem.column(global::BUDGETS) };
    baseline::within_mandate(problem, problem.risk_budgets(problem.investable.choose(budgets, 0)))
}
