// Reactive GRASP: it learns how greedy to be, by drawing more often the candidate lists that led to good optima.

import "lib/local" as local;

const STEPS = param("steps", 40, "most constructions");
const PATIENCE = param("patience", 14, "stop after this many in a row without a new best");
const SECONDS = param("seconds", (), "stop after this long; results then vary between runs");
const WIDEST = param("widest", 0.47, "the widest candidate list, as a share of the range of scores");
const GREED = param("greed", 2.9, "how strongly a good list is preferred; 0 never learns");
const BREADTH = param("breadth", 12, "swaps tried from each list");
const TRIES = param("tries", 4, "failed bets after which a search on the floor ends");
const LISTS = 4;

fn rebalance(problem) {
    let rng = new_rng();
    let scores = local::greedy_scores(problem);
    let search = problem.search(#{ steps: global::STEPS, patience: global::PATIENCE, seconds: global::SECONDS });
    let merits = [];   // for each list, those of the optima that it led to

    while search.goes_on() {
        if merits.len() < global::LISTS { merits.push([]); }
        let list = if merits[-1].is_empty() { merits.len() - 1 } else { choose(merits, rng) };
        let start = problem.construct(scores, rng, #{ within: global::WIDEST * (list + 1) / global::LISTS });
        let optimum = local::improve(start, rng, global::BREADTH, global::TRIES);
        search.report(optimum);
        merits[list].push(optimum.merit);
    }
    search.best
}

/// Draws a list with a chance that falls with the rank of its mean merit.
fn choose(merits, rng) {
    let means = merits.map(|own| own.reduce(|sum, merit| sum + merit, 0.0) / own.len());
    let chances = [];
    for own in means { chances.push((1.0 + means.filter(|other| other < own).len()) ** -global::GREED); }
    let left = rng.uniform() * chances.reduce(|sum, chance| sum + chance, 0.0);
    for (chance, list) in chances {
        left -= chance;
        if left < 0 { return list; }
    }
    chances.len() - 1
}
