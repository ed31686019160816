// Tabu search: always take the best swap, uphill too, but leave an asset alone for a while once it has moved.

import "lib/local" as local;

const STEPS = param("steps", 400, "most swaps");
const PATIENCE = param("patience", 80, "stop after this many in a row without a new best");
const TENURE = param("tenure", 6, "steps for which a moved asset stays, at least; at most twice as many");
const BREADTH = param("breadth", 3, "swaps solved exactly in each step");

fn rebalance(problem) {
    let rng = new_rng();
    let search = problem.search(#{ steps: global::STEPS, patience: global::PATIENCE });
    let current = local::descend(problem.construct(local::greedy_scores(problem), rng), 30);
    let frozen_until = problem.vector(0);
    search.report(current);

    while search.goes_on() {
        let next = ();
        let moved = [];
        for swap in current.swaps(#{ count: global::BREADTH, frozen: frozen_until > search.steps }) {
            let neighbour = current.after(swap);
            if next == () || neighbour.beats(next) { next = neighbour; moved = swap.assets; }
        }
        // Aspiration: a tabu swap is allowed if it sets a record.
        for swap in current.swaps(#{ count: 1, candidates: frozen_until > search.steps }) {
            if current.merit + swap.value >= search.best.merit { continue; }
            let neighbour = current.after(swap);
            if neighbour.beats(search.best) && (next == () || neighbour.beats(next)) { next = neighbour; moved = swap.assets; }
        }
        if next == () { continue; }

        for asset in moved { frozen_until[asset] = search.steps + global::TENURE + rng.below(global::TENURE + 1); }
        current = next;
        search.report(current);
    }
    search.best
}
