//! The search for when the floor on variance asks for more risk than the objective wants.
//!
//! The feasible set then has a hole in its middle, and each direction out of the hole has its own local optimum.
//! A *climb* picks a direction, solves the relaxation under that direction's cut, and repeats from the result.
//! Climbs start afresh from an asset's direction, or from a kept optimum with one bet traded for another.

use std::sync::Arc;

use super::incumbent::Search;
use super::rounding::{dive, round, undecided};
use crate::numeric::kernels::add_scaled;
use crate::numeric::random::Rng;
use crate::numeric::stats::ascending;
use crate::optimize::dual::term::Curved;
use crate::optimize::dual::{Dual, Point};
use crate::optimize::linear::floor::{Floor, Relaxed};
use crate::optimize::linear::simplex;
use crate::optimize::settings::{Precision, floor};
use crate::separable::Separable;
use crate::separable::row::{BUDGET, CUT};

/// Where a climb starts or ends.
#[derive(Clone)]
struct Summit {
    /// Shared, since most climbs end without needing one of their own.
    point: Arc<Point>,
    /// The prices of the linear programme; empty before the first.
    prices: Vec<f64>,
    weights: Vec<f64>,
    merit: f64,
}

/// An asset going to one end of its pieces.
pub(in crate::optimize) struct Bet {
    pub asset: usize,
    pub weight: f64,
    cost_per_unit: f64,
}

pub(in crate::optimize) struct FloorSearch {
    /// The relaxation's solution inside the hole.
    origin: Summit,
    /// The assets whose purchase would add most risk, first.
    riskiest: Vec<usize>,
    /// The best local optima, the best first.
    elite: Vec<Summit>,
    climbs: usize,
    rng: Rng,
}

impl FloorSearch {
    pub fn new(search: &Search, root: &Point) -> Self {
        let form = search.form;
        let mut point = root.clone();
        let weights = root.weights(form.size());
        let pull = search.risk.marginal_risk(&weights);
        // Moving the whole book into asset i adds ‖e_i − w‖² of variance, which is this up to a constant.
        let calmness = |i: usize| {
            if form.assets[i].hull.upper > weights[i] { 2.0 * pull[i] - form.variances[i] } else { f64::INFINITY }
        };
        let riskiest = ascending(&(0..form.size()).map(calmness).collect::<Vec<_>>());
        search.price_for_a_cut(&mut point, search.risk, &weights);
        let origin = Summit { point: point.into(), prices: Vec::new(), weights, merit: f64::INFINITY };
        Self { origin, riskiest, elite: Vec::new(), climbs: 0, rng: Rng::new(2) }
    }

    /// Climbs once from the direction of `weights`.
    pub fn climb_from(&mut self, search: &mut Search, weights: Vec<f64>) {
        self.climb(search, None, Summit { weights, ..self.origin.clone() });
    }

    /// Whether rounding cost the best portfolio a noticeable amount against the best relaxed optimum.
    pub fn rounds_badly(&self, search: &Search) -> bool {
        let (Some(best), Some(summit)) = (&search.best, self.elite.first()) else { return false };
        best.objective - summit.merit > floor::BAD_ROUNDING * best.scale
    }

    pub fn explore(&mut self, search: &mut Search, climbs: usize) {
        let floor = Floor::for_cuts(search.form, search.risk).filter(|_| search.form.typical.price > 0.0);
        let mut linear = floor.as_ref().and_then(|floor| floor.relax(&floor.whole(f64::INFINITY)));
        if let Some(floor) = floor.as_ref().filter(|_| self.origin.prices.is_empty()) {
            self.origin.prices = floor.no_prices();
            self.origin.prices[BUDGET..search.form.rows.len()].copy_from_slice(&self.origin.point.prices[BUDGET..]);
        }
        for _ in 0..climbs {
            if search.interrupt.is_due() {
                return;
            }
            let is_fresh = self.climbs < floor::FRESH_CLIMBS || self.climbs.is_multiple_of(floor::FRESH_EVERY);
            let start = if is_fresh || self.elite.is_empty() { self.fresh_start() } else { self.kick(search.form) };
            self.climbs += 1;
            self.climb(search, linear.as_mut(), start);
        }
    }

    /// The origin, which the first climb takes as it is, with a bet on one risky asset.
    fn fresh_start(&mut self) -> Summit {
        let mut start = self.origin.clone();
        let place = self.rng.early(start.weights.len(), floor::FIRST_REACH + floor::REACH_GROWTH * self.climbs as f64);
        let bet = if self.climbs == 0 { 0.0 } else { floor::BETS[self.rng.below(floor::BETS.len())] };
        // Funding the bet from the whole book leaves the market out of its direction.
        start.weights.iter_mut().for_each(|weight| *weight *= 1.0 - bet);
        start.weights[self.riskiest[place]] += bet;
        start
    }

    /// A kept optimum with a promising trade added, and perhaps one of its own trades undone.
    fn kick(&mut self, form: &Separable) -> Summit {
        let place = self.rng.early(self.elite.len(), floor::ELITE_REACH);
        let mut start = self.elite[place].clone();
        let bets = promising_bets(form, &start.point);
        let squares: Vec<f64> =
            start.weights.iter().zip(&self.origin.weights).map(|(own, origin)| (own - origin).powi(2)).collect();
        let undone = self.rng.weighted(squares.into_iter());
        let (undoes, added) = floor::KICKS[self.rng.below(floor::KICKS.len())];
        if let Some(asset) = undone.filter(|_| undoes) {
            self.shift(&mut start.weights, asset, self.origin.weights[asset]);
        }
        for _ in 0..added.min(bets.len()) {
            let bet = &bets[self.rng.early(bets.len(), floor::TRADE_REACH)];
            self.shift(&mut start.weights, bet.asset, bet.weight);
        }
        start
    }

    /// Sets one weight, and funds the change from the whole of the origin.
    fn shift(&self, weights: &mut [f64], asset: usize, to: f64) {
        let change = to - weights[asset];
        weights[asset] = to;
        add_scaled(weights, -change, &self.origin.weights);
    }

    /// Steps are taken in the `linear` programme where there is one, and it has a solution under the cut.
    fn climb(&mut self, search: &mut Search, mut linear: Option<&mut Relaxed>, start: Summit) {
        let form = search.form;
        let dual = search.dual().elastic().at(Precision::CLIMB);
        let first_scale = floor::FIRST_SCALE * form.typical.price_unit(search.cut_theta());
        let scale = search.best.as_ref().map_or(first_scale, |best| best.scale);
        let last_kept = self.elite.get(floor::ELITE - 1).map_or(f64::INFINITY, |summit| summit.merit);
        let to_beat = last_kept.max(search.best_objective());
        let least_gain = floor::LEAST_GAIN * scale;
        let mut top = Summit { merit: f64::INFINITY, ..start };
        for _ in 0..floor::MOST_CLIMB_STEPS {
            let cut = search.cut_at(&top.weights);
            let solved = linear.as_mut().filter(|_| !top.prices.is_empty()).and_then(|relaxed| {
                relaxed.impose(&cut);
                let solution = simplex::solve(&relaxed.programme, &top.prices, form.extremes.ceiling);
                (solution.bound <= form.extremes.ceiling)
                    .then(|| (relaxed.weights(&solution, form.size()), solution.prices))
            });
            match solved {
                Some(solved) => (top.weights, top.prices) = solved,
                None => {
                    Dual { cut: Some(&cut), ..dual }.maximise(Arc::make_mut(&mut top.point));
                    top.weights = top.point.weights(form.size());
                }
            }
            let merit = search.floor_merit(&top.weights);
            let gain = std::mem::replace(&mut top.merit, merit) - merit;
            // Gains shrink from step to step, so two more like the last is about all that is left.
            if gain < least_gain || merit - 2.0 * gain > to_beat {
                break;
            }
        }
        if top.merit >= to_beat || self.elite.iter().any(|summit| (summit.merit - top.merit).abs() < least_gain) {
            return;
        }
        if linear.is_some() {
            Dual { cut: Some(&search.cut_at(&top.weights)), ..dual }.maximise(Arc::make_mut(&mut top.point));
        }
        if search.would_improve(top.merit - floor::WORTH_ROUNDING * scale) {
            let mut decided = Point::clone(&top.point);
            if !undecided(form, &decided).is_empty() {
                dive(&Dual { cut: Some(&search.cut_at(&top.weights)), ..dual }, &mut decided);
            }
            search.attempt(&round(form, &decided), &decided, Some(&decided.weights(form.size())));
        }
        self.elite.insert(self.elite.partition_point(|summit| summit.merit <= top.merit), top);
        self.elite.truncate(floor::ELITE);
    }
}

/// Every large trade from a point under a cut, the cheapest per unit first.
///
/// A cut sees only first-order gains in risk. A whole position `Δ` also adds `Ω_ii·Δ²`, which is credited here at the
/// cut's price.
pub(in crate::optimize) fn promising_bets(form: &Separable, point: &Point) -> Vec<Bet> {
    let worth_of_variance = -point.prices[CUT] / (2.0 * form.floor() * form.typical.variance.sqrt());
    let mut bets = Vec::new();
    for mix in &point.mixes {
        let pieces = form.pieces(mix.asset);
        let prices = &point.prices;
        let now = mix.allowed.iter().map(|piece| mix.least_cost(form, piece, prices)).fold(f64::INFINITY, f64::min);
        let lowest = pieces.iter().position(|piece| piece.range.lower < 0.0 && !piece.is_a_point()).unwrap_or(0);
        for (piece, weight) in
            [(lowest, pieces[lowest].range.lower), (pieces.len() - 1, pieces[pieces.len() - 1].range.upper)]
        {
            let size = (weight - mix.weight).abs();
            if size > floor::LEAST_KICK * form.typical.weight {
                let cost = mix.term.cost(&mix.priced(form, piece, prices), weight, Curved::prices(prices)) - now;
                let credit = worth_of_variance * floor::NEW_RISK * form.variances[mix.asset] * size * size;
                bets.push(Bet { asset: mix.asset, weight, cost_per_unit: (cost - credit) / size });
            }
        }
    }
    bets.sort_by(|a, b| a.cost_per_unit.total_cmp(&b.cost_per_unit));
    bets
}
