// A portfolio that doubts its alphas, feasible under the whole mandate: mean-CVaR over scenarios, or the worst case
// in a box.

const DOUBT = param("doubt", "errors", "errors or bootstrap for mean-CVaR, box for the worst case");
const SIZE = param("size", 1.0, "multiplies the errors: alpha_error, or else alpha's spread scaled by volatility");
const SCENARIOS = param("scenarios", 200, "scenarios drawn");
const LEVEL = param("level", 0.9, "confidence level of the CVaR");
const WEIGHT = param("weight", 0.5, "weight on the tail, against the mean");
const ROUNDS = param("rounds", 3, "sets of names tried");

fn errors(problem) {
    if "alpha_error" in problem.columns { return global::SIZE * problem.column("alpha_error"); }
    let volatility = problem.variances.sqrt();
    global::SIZE * problem.alpha.std() * volatility / volatility.mean()
}

/// The options that give the QP its robust objective.
fn robust_objective(problem) {
    let count = global::SCENARIOS;
    let scenarios = switch global::DOUBT {
        "box" => { return #{ alpha_box: errors(problem) }; }
        "errors" => problem.sample_scenarios(new_rng(), #{ count: count, errors: errors(problem) }),
        "bootstrap" => {
            let four_weeks = (problem.returns_per_year / 13).ceiling();
            problem.bootstrap_scenarios(new_rng(), #{ count: count, horizon: four_weeks })
        }
        _ => { throw `doubt is "${global::DOUBT}"; give errors, bootstrap or box`; }
    };
    #{ scenarios: scenarios, level: global::LEVEL, weight: global::WEIGHT }
}

/// The alpha under which the objective of `w` is its robust objective.
fn feared_alpha(problem, doubts, w) {
    if "alpha_box" in doubts { return problem.worst_case_alpha(w, doubts.alpha_box); }
    doubts.scenarios.tail_alpha(w, #{ level: doubts.level, weight: doubts.weight })
}

fn rebalance(problem) {
    let doubts = robust_objective(problem);
    let alpha = problem.alpha;
    let found = [];
    for round in 1..=global::ROUNDS {
        // The optimiser picks the names, and the QP finds their robust weights without leaving the mandate.
        let names = problem.with_alpha(alpha).optimize(#{ effort: 2 });
        if !names.feasible { return problem.optimize(); }
        let refined = problem.solve_qp(doubts + #{ around: names });
        let w = if refined.feasible { refined.weights } else { names.weights };
        found.push(w);
        alpha += (feared_alpha(problem, doubts, w) - alpha) / (round + 1);
    }
    found.min_by(|w| problem.with_alpha(feared_alpha(problem, doubts, w)).objective(w))
}
