// The guided exchange that the paper proposes: weight flows from undesirable assets to desirable ones, and each
// move is judged by the objective and the limits.

import "lib/grasp" as grasp;

const TRIALS = param("trials", 4, "independent walks");
const BUDGET = param("budget", 400000, "proposals in one walk");
const GUIDANCE = param("guidance", 0.7, "from 0, where every asset is as likely, to 1, where chances follow rank");
const TEMPERATURE = param("temperature", 3e-6, "starting temperature, in units of the objective");
const PENALTY = param("penalty", 1.0, "charge per unit of violation");

fn rebalance(problem) {
    let start = problem.solve_qp(#{ turnover_limit: true, turnover_penalty: true });
    if !start.feasible { return start; }

    let rank = problem.desirability().ranks() / problem.size;   // near 0 for the most desirable
    let strength = max(1, problem.mandate.lambda);
    let found = trials(0..global::TRIALS, |trial, rng| {
        problem.dual_exchange(start, rng, #{
            give: 1 - global::GUIDANCE * (1 - rank), receive: 1 - global::GUIDANCE * rank,
            dust_free: true, swap: 0.05, step: 0.005, budget: global::BUDGET,
            accept: "anneal", temperature: strength * global::TEMPERATURE, penalty: strength * global::PENALTY,
        })
    });
    grasp::best_feasible(problem, found, |w| problem.objective(w)) ?? grasp::least_violation(problem, found)
}
