//! Tabu search over supports: always take the best move that does not undo a recent one.

use super::dual::{Cut, State, Task};
use super::moves::{Estimate, cheapest};
use super::program::{NAMES, OVERLAP, TRADES};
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
    /// The relaxation's price of overlap, and the charge now for exceeding its limit.
    overlap_price: f64,
    overlap_charge: f64,
    /// Under a cut, merits are those of the convex problem with that cut.
    cut: Option<(Cut, f64)>,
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
    pub fn new(start: Candidate, ranking: Vec<usize>, root: &State, assets: usize, seed: usize) -> Self {
        let overlap_price = if root.prices[OVERLAP] > 0.0 { root.prices[OVERLAP] } else { f64::INFINITY };
        Self {
            cut: None,
            overlap_price,
            overlap_charge: 2.0 * overlap_price,
            best: start.clone(),
            current: start,
            ranking,
            frozen_until: vec![0; assets],
            step: 0,
            improved_at: 0,
            rng: Rng::new(1 + seed as u32),
        }
    }

    /// Starts afresh from the best portfolio, under the cut that holds it on the floor.
    pub fn restart_on_floor(&mut self, search: &Search) {
        let Some(best) = &search.best else { return };
        self.cut = Some((search.cut_at(&best.weights), search.cut_weight()));
        let start = search.settle_as(
            Task { overlap_charge: f64::INFINITY, ..self.task(search) },
            &search.support_of(&best.weights),
            &best.state,
        );
        (self.best, self.current, self.improved_at) = (start.clone(), start, self.step);
    }

    /// Moves to a support found by other means, if it is the best yet.
    pub fn adopt(&mut self, candidate: Candidate) {
        if candidate.merit < self.best.merit {
            (self.best, self.current, self.improved_at) = (candidate.clone(), candidate, self.step);
        }
    }

    pub fn best_candidate(&self) -> Candidate {
        self.best.clone()
    }

    pub fn best_merit(&self) -> f64 {
        self.best.merit
    }

    /// Takes `steps` steps; with `descent`, stops at the first that would not improve.
    pub fn walk(&mut self, search: &mut Search, steps: usize, descent: bool) {
        for _ in 0..steps {
            let Some(next) = self.next(search).filter(|_| !search.deadline.passed()) else { return };
            let margin = 1e-9 * search.program.price_unit(next.state.theta());
            let overlaps = next.state.prices[OVERLAP] >= self.overlap_charge;
            let overlaps_mildly = overlaps && self.overlap_charge < self.overlap_price * 1e3;
            if next.merit < self.best.merit - margin && !overlaps_mildly {
                match self.cut {
                    Some(_) => search.offer(
                        &search.settle(&next.support(), &next.state, true),
                        Some(&next.state.weights(search.size())),
                    ),
                    None => search.offer(&next, None),
                };
                self.adopt(next);
            } else if descent && next.merit >= self.best.merit - margin {
                return;
            } else if self.step >= self.improved_at + PATIENCE {
                self.shake(next);
            } else {
                self.current = next;
            }
            // Active share makes a knapsack of the names. Swinging across its limit finds better fillings than
            // staying inside it.
            let charge = (self.overlap_charge * if overlaps { 1.5 } else { 0.7 })
                .clamp(1.05 * self.overlap_price, 1e3 * self.overlap_price);
            let stale = self.current.state.prices[OVERLAP] >= charge.min(self.overlap_charge);
            self.overlap_charge = charge;
            if stale {
                self.current = search.settle_as(self.task(search), &self.current.support(), &self.current.state);
            }
        }
    }

    /// Leaves a stale region: for a few steps only a random few assets may move, half the time from the best support.
    fn shake(&mut self, next: Candidate) {
        self.current = if self.rng.coarse() < 0.5 { self.best.clone() } else { next };
        self.improved_at = self.step;
        let until = self.step + 3 + self.rng.below(8);
        for frozen_until in &mut self.frozen_until {
            *frozen_until = if self.rng.coarse() < 0.7 { until } else { 0 };
        }
    }

    fn task<'a>(&'a self, search: &Search<'a>) -> Task<'a> {
        Task {
            overlap_charge: self.overlap_charge,
            cut: self.cut.as_ref().map(|(cut, weight)| (cut, *weight)),
            ..search.task().elastic()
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
        let task = Task { risk: &risk, ..self.task(search) };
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
            let cutoff = chosen.as_ref().map_or(f64::INFINITY, |(best, _)| best.merit);
            let candidate = search.settle_as(
                Task { cutoff, accuracy: 1e-7, ..self.task(search) },
                &moved(&support, &estimate, search),
                &state,
            );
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
