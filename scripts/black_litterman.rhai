// Black and Litterman: views, held with some confidence, tilt the portfolio away from the benchmark.
//
// The column `view` has each asset's expected annual return, and is empty where there is none. Without that column, every
// asset is expected to return its `alpha` a year more than the benchmark implies.

import "lib/baseline" as baseline;

mandate(baseline::no_limits());

const RISK_AVERSION = param("risk_aversion", 2.5, "the benchmark's expected annual return over its variance");
const CONFIDENCE = param("confidence", 0.5, "from 0 to 1, for views that have none in the column view_confidence");

fn rebalance(problem) {
    let aversion = global::RISK_AVERSION;
    let implied = aversion * problem.covariance_times(problem.benchmark);
    let views = if "view" in problem.columns { problem.column("view") } else { implied + problem.alpha };
    let confidence = problem.vector(global::CONFIDENCE);
    if "view_confidence" in problem.columns { confidence = problem.column("view_confidence").fill_missing(confidence); }

    let alpha = problem.black_litterman(views, #{ confidence: confidence, risk_aversion: aversion });
    let plain = problem.unlimited().with_alpha(alpha).with_mandate(#{ lambda: 2 / aversion }).optimize();
    baseline::within_mandate(problem, plain.weights)
}
