// Simulated annealing written in Rhai alone, on the step-wise state of the exchange.

const STEPS = param("steps", 60000, "moves proposed on each date");
const TEMPERATURE = param("temperature", 3e-6, "starting temperature, in units of the objective");
const PENALTY = param("penalty", 1.0, "charge per unit of violation");

fn rebalance(problem) {
    let start = problem.solve_qp();
    if !start.feasible { return start; }

    let rng = new_rng();
    let state = problem.exchange(start, #{ dust_free: true, step: 0.005, swap: 0.05 });
    let best = ();
    let lowest = 1 / 0.0;
    for step in 0..global::STEPS {
        let change = state.propose(rng);
        if change == () { break; }

        let rise = change.objective_change + global::PENALTY * change.violation_change;
        let temperature = global::TEMPERATURE * (1 - step / global::STEPS) ** 3;
        if rise < 0 || rng.uniform() < exp(-rise / temperature) {
            state.apply(change);
            if change.violation == 0 && change.objective < lowest {
                best = state.weights;
                lowest = change.objective;
            }
        }
    }
    best ?? state.swept
}
