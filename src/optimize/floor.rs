//! The search for when the tracking-error floor asks for more risk than the objective wants.
//!
//! The feasible set then has a hole in its middle, and each direction out of the hole has its own local optimum.
//! A *climb* picks a direction, solves the relaxation under that direction's cut, and repeats from the result.
//! Climbs start afresh from an asset's direction, or from the current portfolio with one bet traded for another.

use super::dual::{State, Task};
use super::program::{CUT, VARIANCE};
use super::rounding::{dive, round, undecided};
use super::slot::each;
use super::support::Search;
use crate::numeric::random::Rng;
use crate::numeric::stats::ascending;

/// The local optima that are kept to go on from.
const ELITE: usize = 4;

#[derive(Clone)]
struct Summit {
    state: State,
    weights: Vec<f64>,
    merit: f64,
}

pub(super) struct FloorSearch {
    /// The relaxation's solution inside the hole.
    origin: Summit,
    /// The assets whose purchase would add most risk, first.
    riskiest: Vec<usize>,
    elite: Vec<Summit>,
    climbs: usize,
    rng: Rng,
}

impl FloorSearch {
    pub fn new(search: &Search, root: &State) -> Self {
        let (program, weights) = (search.program, root.weights(search.size()));
        let (problem, mut state) = (program.problem, root.clone());
        let pull = search.risk.marginal_risk(problem, &weights);
        let calmness = |i: usize| {
            if problem.terms()[i].range.upper > weights[i] {
                2.0 * pull[i] - program.asset_variances[i]
            } else {
                f64::INFINITY
            }
        };
        let riskiest = ascending(&(0..weights.len()).map(calmness).collect::<Vec<_>>());
        (state.prices[VARIANCE], state.prices[CUT]) = (search.cut_weight(), -program.price_unit(search.cut_weight()));
        state.reprice_factors(search.risk, &weights);
        Self {
            origin: Summit { state, weights, merit: f64::INFINITY },
            riskiest,
            elite: Vec::new(),
            climbs: 0,
            rng: Rng::new(2),
        }
    }

    /// Climbs once from the direction of `weights`.
    pub fn climb_from(&mut self, search: &mut Search, weights: &[f64]) {
        self.climb(search, self.origin.state.clone(), weights.to_vec());
    }

    /// Whether rounding cost the best portfolio a noticeable amount against the best relaxed optimum.
    pub fn rounds_badly(&self, search: &Search) -> bool {
        search
            .best
            .as_ref()
            .zip(self.elite.first())
            .is_some_and(|(best, summit)| best.objective - summit.merit > 2e-3 * best.scale)
    }

    pub fn explore(&mut self, search: &mut Search, climbs: usize) {
        for _ in 0..climbs {
            if search.deadline.passed() {
                return;
            }
            let afresh = self.climbs < 12 || self.climbs.is_multiple_of(4) || self.elite.is_empty();
            let (state, direction) =
                if afresh { (self.origin.state.clone(), self.fresh_direction()) } else { self.kick(search) };
            self.climbs += 1;
            self.climb(search, state, direction);
        }
    }

    /// An index below `count` that is most often among the first few.
    fn early(&mut self, count: usize, reach: f64) -> usize {
        (-reach * self.rng.coarse().ln()) as usize % count
    }

    fn fresh_direction(&mut self) -> Vec<f64> {
        let mut weights = self.origin.weights.clone();
        let place = self.early(weights.len(), 2.0 + 1.5 * self.climbs as f64);
        let bet = [0.0, 0.1, 0.3, 0.1, -0.2, 0.05][if self.climbs == 0 { 0 } else { 1 + self.rng.below(5) }];
        // Funding the bet from the whole book leaves the market out of its direction.
        weights.iter_mut().for_each(|weight| *weight *= 1.0 - bet);
        weights[self.riskiest[place]] += bet;
        weights
    }

    /// A kept optimum with a promising trade added, and perhaps one of its own trades undone.
    ///
    /// A cut sees only first-order gains in risk. A whole position `Δ` also adds `Ω_ii·Δ²`, which ranks the trades
    /// here.
    fn kick(&mut self, search: &Search) -> (State, Vec<f64>) {
        let place = self.early(self.elite.len(), 1.2);
        let Summit { state, mut weights, .. } = self.elite[place].clone();
        let (program, prices) = (search.program, state.piece_prices());
        let worth = -state.prices[CUT] / (2.0 * program.floor * program.typical_variance.sqrt());
        let mut trades: Vec<(f64, usize, f64)> = Vec::new();
        for slot in &state.slots {
            let pieces = program.pieces(slot.asset);
            let now =
                each(slot.allowed).map(|p| slot.own.least_cost(&pieces[p], &prices)).fold(f64::INFINITY, f64::min);
            let (Some(first), Some(last)) = (pieces.first(), pieces.last()) else { continue };
            for (piece, end) in [(first, first.lower), (last, last.upper)]
                .into_iter()
                .filter(|(_, end)| (end - slot.weight).abs() > 0.3 * program.typical_weight)
            {
                let gain = worth * 0.7 * program.asset_variances[slot.asset] * (end - slot.weight).powi(2);
                trades.push((
                    (slot.own.cost(piece, end, &prices) - now - gain) / (end - slot.weight).abs(),
                    slot.asset,
                    end,
                ));
            }
        }
        trades.sort_by(|a, b| a.0.total_cmp(&b.0));
        let distance = |i: usize| (weights[i] - self.origin.weights[i]).abs();
        let undone = self.rng.weighted((0..weights.len()).map(|i| distance(i).powi(2)).collect::<Vec<_>>().into_iter());
        let kind = self.rng.below(5);
        if let Some(asset) = undone.filter(|_| kind > 0) {
            shift(&mut weights, &self.origin.weights, asset, self.origin.weights[asset]);
        }
        for _ in 0..[1, 0, 1, 1, 2][kind].min(trades.len()) {
            let (_, asset, end) = trades[self.early(trades.len(), 6.0)];
            shift(&mut weights, &self.origin.weights, asset, end);
        }
        (state, weights)
    }

    fn climb(&mut self, search: &mut Search, mut state: State, mut weights: Vec<f64>) {
        let (program, weight, mut merit) = (search.program, search.cut_weight(), f64::INFINITY);
        let scale = search.best.as_ref().map_or(0.1 * program.price_unit(weight), |best| best.scale);
        let to_beat =
            self.elite.get(ELITE - 1).map_or(f64::INFINITY, |summit| summit.merit).max(search.best_objective());
        let base = Task { smoothing: 0.1, accuracy: 3e-4, ..search.task().elastic() };
        for _ in 0..12 {
            Task { cut: Some((&search.cut_at(&weights), weight)), ..base }.solve(&mut state);
            weights = state.weights(search.size());
            let gain = std::mem::replace(&mut merit, search.floor_merit(&weights)) - merit;
            if gain < 3e-4 * scale || merit - 2.0 * gain > to_beat {
                break;
            }
        }
        if merit >= to_beat || self.elite.iter().any(|summit| (summit.merit - merit).abs() < 3e-4 * scale) {
            return;
        }
        if search.would_improve(merit - 1e-3 * scale) {
            let mut decided = state.clone();
            if !undecided(program, &decided).is_empty() {
                dive(&Task { cut: Some((&search.cut_at(&weights), weight)), ..base }, &mut decided);
            }
            let candidate = search.settle(&round(program, &decided), &decided, true);
            search.offer(&candidate, Some(&decided.weights(search.size())));
        }
        self.elite.insert(self.elite.partition_point(|summit| summit.merit <= merit), Summit { state, weights, merit });
        self.elite.truncate(ELITE);
    }
}

/// Sets one weight, and funds the change from the whole of `book`.
fn shift(weights: &mut [f64], book: &[f64], asset: usize, to: f64) {
    let change = to - weights[asset];
    weights[asset] = to;
    crate::numeric::kernels::add_scaled(weights, -change, book);
}
