//! Tabu search over supports: always take the best move that does not undo a recent one.

use super::incumbent::{Candidate, Search};
use super::swaps::{Estimate, cheapest};
use crate::numeric::random::Rng;
use crate::optimize::dual::{Cut, Dual, Point};
use crate::optimize::settings::{Precision, tabu};
use crate::separable::Separable;

/// The swinging charge for passing the cap of the form's knapsack row.
struct Knapsack {
    row: Option<usize>,
    /// The relaxation's price of the row; infinite where it does not bind, which leaves the row as hard as the others.
    price: f64,
    charge: f64,
}

impl Knapsack {
    fn new(form: &Separable, root: &Point) -> Self {
        let row = form.knapsack_row().filter(|&row| !form.rows[row].is_soft());
        let price = row.map(|row| root.prices[row]).filter(|&price| price > 0.0).unwrap_or(f64::INFINITY);
        Self { row, price, charge: tabu::FIRST_CHARGE * price }
    }

    /// Whether a support would rather pay `charge` than keep the cap.
    fn is_passed(&self, candidate: &Candidate, charge: f64) -> bool {
        self.row.is_some_and(|row| candidate.point.prices[row] >= charge)
    }

    /// Whether the charge is so low that paying it is no sign of a good support.
    fn is_mild(&self) -> bool {
        self.charge < tabu::CHARGES.1 * self.price
    }

    fn adjust(&mut self, was_passed: bool) {
        let factor = if was_passed { tabu::CHARGE_INCREASE } else { tabu::CHARGE_DECREASE };
        self.charge = (self.charge * factor).clamp(tabu::CHARGES.0 * self.price, tabu::CHARGES.1 * self.price);
    }
}

pub(in crate::optimize) struct Tabu {
    current: Candidate,
    best: Candidate,
    /// The assets that may be out, the most promising first.
    ranking: Vec<usize>,
    /// The step until which each asset may not change again.
    frozen_until: Vec<usize>,
    step: usize,
    improved_at: usize,
    rng: Rng,
    knapsack: Knapsack,
    /// Under a cut, merits are those of the convex problem with that cut.
    cut: Option<Cut>,
}

impl Tabu {
    /// The assets come in by their reduced costs at `root`.
    pub fn new(form: &Separable, start: Candidate, root: &Point, seed: usize) -> Self {
        let costs = root.reduced_costs(form);
        let mut ranking = crate::numeric::stats::ascending(&costs);
        ranking.retain(|&asset| form.may_be_out(asset) && costs[asset] < f64::INFINITY);
        Self {
            best: start.clone(),
            current: start,
            ranking,
            frozen_until: vec![0; form.size()],
            step: 0,
            improved_at: 0,
            rng: Rng::new(1 + seed as u32),
            knapsack: Knapsack::new(form, root),
            cut: None,
        }
    }

    /// Without swinging across the knapsack's cap.
    pub fn keeping_every_row(self) -> Self {
        Self { knapsack: Knapsack { price: f64::INFINITY, charge: f64::INFINITY, ..self.knapsack }, ..self }
    }

    pub fn best(&self) -> &Candidate {
        &self.best
    }

    /// Starts afresh from the best portfolio, under the cut that holds it on the floor.
    pub fn restart_on_floor(&mut self, search: &Search) {
        let Some(best) = &search.best else { return };
        self.cut = Some(search.cut_at(&best.weights));
        let dual = Dual { knapsack_charge: f64::INFINITY, ..self.dual(search) };
        self.move_to_a_new_best(search.settle(dual, &search.support_of(&best.weights), &best.point));
    }

    /// Moves to a support found by other means, if it is the best yet.
    pub fn adopt(&mut self, candidate: Candidate) {
        if candidate.merit < self.best.merit {
            self.move_to_a_new_best(candidate);
        }
    }

    fn move_to_a_new_best(&mut self, candidate: Candidate) {
        self.best = candidate.clone();
        self.current = candidate;
        self.improved_at = self.step;
    }

    /// Takes `steps` steps, uphill too.
    pub fn walk(&mut self, search: &mut Search, steps: usize) {
        (0..steps).all(|_| self.take_step(search, false));
    }

    /// Takes up to `steps` steps, and stops at the first that would not improve.
    pub fn descend(&mut self, search: &mut Search, steps: usize) {
        (0..steps).all(|_| self.take_step(search, true));
    }

    /// Gives whether it moved.
    fn take_step(&mut self, search: &mut Search, only_down: bool) -> bool {
        let Some(next) = self.best_move(search).filter(|_| !search.interrupt.is_due()) else { return false };
        let is_better = next.merit < self.best.merit - tabu::GAIN * search.form.typical.price_unit(next.point.theta());
        let passes_cap = self.knapsack.is_passed(&next, self.knapsack.charge);
        if is_better && !(passes_cap && self.knapsack.is_mild()) {
            match self.cut {
                Some(_) => {
                    drop(search.attempt(&next.support(), &next.point, Some(&next.point.weights(search.form.size()))))
                }
                None => search.offer(&next, None),
            }
            self.adopt(next);
        } else if only_down && !is_better {
            return false;
        } else if self.step >= self.improved_at + tabu::PATIENCE {
            self.shake(next);
        } else {
            self.current = next;
        }
        let old_charge = self.knapsack.charge;
        self.knapsack.adjust(passes_cap);
        // Weights that either charge held back are not the best under the new one.
        if self.knapsack.is_passed(&self.current, old_charge.min(self.knapsack.charge)) {
            self.current = search.settle(self.dual(search), &self.current.support(), &self.current.point);
        }
        true
    }

    /// Leaves a stale region: for a few steps only a random few assets may move, half the time from the best support.
    fn shake(&mut self, next: Candidate) {
        self.current = if self.rng.coarse() < 0.5 { self.best.clone() } else { next };
        self.improved_at = self.step;
        let until = self.step + self.draw(tabu::SHAKE_STEPS);
        for frozen_until in &mut self.frozen_until {
            *frozen_until = if self.rng.coarse() < tabu::SHAKEN_SHARE { until } else { 0 };
        }
    }

    fn draw(&mut self, (least, spread): (usize, usize)) -> usize {
        least + self.rng.below(spread)
    }

    fn dual<'a>(&'a self, search: &Search<'a>) -> Dual<'a> {
        Dual { knapsack_charge: self.knapsack.charge, cut: self.cut.as_ref(), ..search.dual().elastic() }
    }

    /// The most promising assets that are out, and a few others at random.
    fn outsiders(&mut self, form: &Separable, held: &[usize]) -> Vec<usize> {
        let fewest = if form.is_large() { tabu::FEWEST_OUTSIDERS_IF_LARGE } else { tabu::FEWEST_OUTSIDERS };
        let wanted = (tabu::PAIRS / held.len().max(1)).max(fewest);
        let outside = self.ranking.iter().copied().filter(|asset| held.binary_search(asset).is_err());
        let mut outsiders: Vec<usize> = outside.take(tabu::OUTSIDER_POOL * wanted).collect();
        for place in wanted * 3 / 4..wanted.min(outsiders.len()) {
            let other = place + self.rng.below(outsiders.len() - place);
            outsiders.swap(place, other);
        }
        outsiders.truncate(wanted);
        outsiders
    }

    /// The best neighbour that is not tabu, or the current support while all are. None if there is no neighbour.
    fn best_move(&mut self, search: &Search) -> Option<Candidate> {
        self.step += 1;
        let held = self.current.assets();
        let outsiders = self.outsiders(search.form, &held);
        let Some((candidate, estimate)) = self.confirm_cheapest(search, &held, &outsiders) else {
            return self.frozen_until.iter().any(|&until| until > self.step).then(|| self.current.clone());
        };
        let tenure_in = (tabu::TENURE_IN.0, tabu::TENURE_IN.1 + held.len() / tabu::NAMES_PER_STEP_OF_TENURE);
        for change in estimate.changes.iter().flatten() {
            let enters = held.binary_search(&change.asset).is_err();
            self.frozen_until[change.asset] = self.step + self.draw(if enters { tenure_in } else { tabu::TENURE_OUT });
        }
        Some(candidate)
    }

    /// Solves the cheapest estimates exactly, until one beats the estimate that comes next.
    fn confirm_cheapest(&self, search: &Search, held: &[usize], outsiders: &[usize]) -> Option<(Candidate, Estimate)> {
        let form = search.form;
        let risk = search.risk.exact_on(held, outsiders);
        let now = self.current.merit;
        let support = self.current.support();
        let mut point = self.current.point.clone();
        point.forget_prices_of_counts(form);
        // A tabu move is allowed if it sets a record.
        let record = self.best.merit - now - tabu::ASPIRATION * form.typical.price_unit(point.theta());
        let is_frozen = |estimate: &Estimate| {
            estimate.changes.iter().flatten().any(|change| self.frozen_until[change.asset] > self.step)
        };
        let admits = |estimate: &Estimate| !is_frozen(estimate) || estimate.cost < record;
        let mut chosen: Option<(Candidate, Estimate)> = None;
        for estimate in
            cheapest(&Dual { risk: &risk, ..self.dual(search) }, &point, outsiders, tabu::CONFIRMED, &admits)
        {
            let cutoff = chosen.as_ref().map_or(f64::INFINITY, |(best, _)| best.merit);
            if cutoff - now <= estimate.cost + tabu::OPTIMISM * estimate.cost.abs() {
                break;
            }
            let dual = Dual { cutoff, ..self.dual(search).at(Precision::MOVE) };
            let candidate = search.settle(dual, &estimate.applied(form, &support), &point);
            if admits(&Estimate { cost: candidate.merit - now, ..estimate }) && candidate.merit < cutoff {
                chosen = Some((candidate, estimate));
            }
        }
        chosen
    }
}
