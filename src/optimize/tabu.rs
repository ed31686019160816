//! Tabu search over supports: always take the best move that does not undo a recent one.

use super::dual::{State, Task};
use super::moves::{Estimate, cheapest};
use super::program::{NAMES, TRADES};
use super::support::{Candidate, Search, Support};
use crate::numeric::random::Rng;

/// The pairs of assets that one step looks at, roughly.
const PAIRS: usize = 5000;

/// The most estimates that one step confirms by an exact solve.
const CONFIRMED: usize = 4;

/// After this many steps without a new best, the search returns to the best.
const PATIENCE: usize = 40;

pub(super) struct Tabu {
    current: Candidate,
    best: Candidate,
    /// The assets that may be out, the most promising first.
    ranking: Vec<usize>,
    /// The step until which each asset may not change again.
    frozen_until: Vec<usize>,
    step: usize,
    improved_at: usize,
    rng: Rng,
}

fn moved(support: &Support, estimate: &Estimate, search: &Search) -> Support {
    let mut support = support.clone();
    for change in estimate.changes.iter().flatten() {
        support.retain(|&(asset, _)| asset != change.asset);
        if !search.program.pieces(change.asset)[change.piece].is_out() {
            support.insert(support.partition_point(|&(asset, _)| asset < change.asset), (change.asset, change.piece));
        }
    }
    support
}

impl Tabu {
    pub fn new(start: Candidate, ranking: Vec<usize>, assets: usize) -> Self {
        Self {
            best: start.clone(),
            current: start,
            ranking,
            frozen_until: vec![0; assets],
            step: 0,
            improved_at: 0,
            rng: Rng::new(1),
        }
    }

    /// Moves to a support found by other means, if it is the best yet.
    pub fn adopt(&mut self, candidate: Candidate) {
        if candidate.merit < self.best.merit {
            (self.best, self.current, self.improved_at) = (candidate.clone(), candidate, self.step);
        }
    }

    pub fn best_merit(&self) -> f64 {
        self.best.merit
    }

    /// Takes `steps` steps; with `descent`, stops at the first that would not improve.
    pub fn walk(&mut self, search: &mut Search, steps: usize, descent: bool) {
        for _ in 0..steps {
            let Some(next) = self.next(search).filter(|_| !search.deadline.passed()) else { return };
            let margin = 1e-9 * search.program.price_unit(next.state.theta());
            if next.merit < self.best.merit - margin {
                search.offer(&next, None);
                self.adopt(next);
            } else if descent {
                return;
            } else if self.step >= self.improved_at + PATIENCE {
                (self.current, self.improved_at) = (self.best.clone(), self.step);
            } else {
                self.current = next;
            }
        }
    }

    /// The most promising assets that are out, and a few others at random.
    fn outsiders(&mut self, held: &[usize]) -> Vec<usize> {
        let wanted = (PAIRS / held.len().max(1)).max(40);
        let mut outsiders: Vec<usize> =
            self.ranking.iter().copied().filter(|asset| held.binary_search(asset).is_err()).take(5 * wanted).collect();
        for place in wanted * 3 / 4..wanted.min(outsiders.len()) {
            let other = place + self.rng.below(outsiders.len() - place);
            outsiders.swap(place, other);
        }
        outsiders.truncate(wanted);
        outsiders
    }

    fn next(&mut self, search: &Search) -> Option<Candidate> {
        self.step += 1;
        let support = self.current.support();
        let held: Vec<usize> = support.iter().map(|&(asset, _)| asset).collect();
        let outsiders = self.outsiders(&held);
        let risk = search.risk.exact_on(&held, &outsiders);
        let mut state: State = self.current.state.clone();
        (state.prices[NAMES], state.prices[TRADES]) = (0.0, 0.0);
        let record = self.best.merit - self.current.merit - 1e-6 * search.program.price_unit(state.theta());
        let is_frozen = |estimate: &Estimate| {
            estimate.changes.iter().flatten().any(|change| self.frozen_until[change.asset] > self.step)
        };
        let task = Task { risk: &risk, elastic: true, ..search.task() };
        let estimates =
            cheapest(&task, &state, &outsiders, CONFIRMED, &|estimate| !is_frozen(estimate) || estimate.cost < record);
        let mut chosen: Option<(Candidate, Estimate)> = None;
        for estimate in estimates {
            // Estimates err on the hopeful side, so once a confirmed move beats the next estimate it is the best.
            if chosen
                .as_ref()
                .is_some_and(|(best, _)| best.merit - self.current.merit <= estimate.cost + 0.1 * estimate.cost.abs())
            {
                break;
            }
            let candidate = search.settle(&moved(&support, &estimate, search), &state, true);
            let allowed = !is_frozen(&estimate) || candidate.merit - self.current.merit < record;
            if allowed && chosen.as_ref().is_none_or(|(best, _)| candidate.merit < best.merit) {
                chosen = Some((candidate, estimate));
            }
        }
        let Some((candidate, estimate)) = chosen else {
            return self.frozen_until.iter().any(|&until| until > self.step).then(|| self.current.clone());
        };
        for change in estimate.changes.iter().flatten() {
            let enters = held.binary_search(&change.asset).is_err();
            let tenure = if enters { 2 + self.rng.below(2 + held.len() / 16) } else { 4 + self.rng.below(10) };
            self.frozen_until[change.asset] = self.step + tenure;
        }
        Some(candidate)
    }
}
