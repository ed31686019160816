// A starter strategy: tilt the alpha away from volatile stocks, then optimise under the whole mandate.
//
// Try it:    graspfolio run NAME --out out
// Vary it:   graspfolio batch NAME --sweep caution=0,0.001,0.002
// Check it:  graspfolio lint NAME

// A parameter can be changed with --set or --sweep. Inside a function it is global::CAUTION.
const CAUTION = param("caution", 0.001, "alpha given up per standard deviation of variance");

// The script's own mandate defaults. --mandate and --set override them, and () turns a limit off.
mandate(#{ turnover_penalty: 0.005 });

// Called once for each date. `problem` holds what is known on that date, and nothing later.
fn rebalance(problem) {
    // Vectors have a value per asset, and arithmetic works on all of them at once.
    let alpha = problem.alpha - global::CAUTION * problem.variances.z_scores();

    // Declaring the changed problem has the date judged, bounded and explained by this alpha.
    let best = problem.with_alpha(alpha).declare_model().optimize();

    // A recorded value becomes a column of periods.parquet.
    if best.feasible { record("largest_weight", best.weights.max()); }

    // Return a solution or a vector of weights; return () to keep the book.
    best
}
