// The highest information ratio or Sharpe ratio, net of the objective's costs, under the whole mandate.
//
// From a portfolio with variance v and gain g, the optimum of `variance − (2v/g)·gain` has a ratio at least as high. So it
// starts from the most return and repeats that step, which ends at a peak of the ratio along the frontier.

const RATIO = param("ratio", "information", "information, against the benchmark, or sharpe, over risk_free_rate, with alpha as a period's expected return");
const STEPS = param("steps", 40, "most steps");
const TOLERANCE = param("tolerance", 1e-6, "stop once a step raises the ratio by less than this share");

fn rebalance(problem) {
    if global::RATIO !in ["information", "sharpe"] { throw "ratio is information or sharpe"; }
    if problem.mandate.lambda == 0 { problem = problem.with_mandate(#{ lambda: 1 }); }
    if problem.mandate.risk_weight != 1 { problem = problem.with_mandate(#{ risk_weight: 1 }); }
    let lambda = problem.mandate.lambda;
    // What is held beside the active weights: the benchmark's risk and return count only in the Sharpe ratio.
    let base = if global::RATIO == "sharpe" { problem.benchmark } else { problem.vector(0) };

    // The Sharpe ratio earns interest on cash and gives up the risk-free return. Without a calendar, alpha is annual.
    let hurdle = 0;
    if global::RATIO == "sharpe" {
        let periods = problem.periods_per_year ?? 1;
        let interest = problem.mandate.cash_rate / periods;
        problem = problem.with_alpha(problem.alpha - interest);
        hurdle = (problem.mandate.risk_free_rate ?? problem.mandate.cash_rate) / periods - interest;
    }

    let best = problem.for_most_return(()).optimize();
    let next = best;
    let highest = 0;
    for step in 0..global::STEPS {
        if !next.feasible { break; }
        let held = next.weights - problem.benchmark + base;
        let variance = held.dot(problem.covariance_times(held));
        let gain = problem.tracking_error(next) ** 2 - problem.objective(next) + lambda * (problem.alpha.dot(base) - hurdle);
        if step == 0 && gain <= 0 {
            note("no portfolio has a positive ratio, and a negative one rewards risk; this is the portfolio of most return");
        }
        if gain <= 0 || variance <= 0 || gain / sqrt(variance) <= highest * (1 + global::TOLERANCE) { break; }

        best = next;
        highest = gain / sqrt(variance);
        let appetite = 2 * variance / gain;
        let alpha = problem.alpha - 2 * problem.covariance_times(base) / (appetite * lambda);
        next = problem.with_alpha(alpha).with_appetite(appetite).optimize(#{ start: best });
    }
    best
}
