//! Estimates what adding, dropping or swapping assets would do, once all other weights have adjusted.

mod bends;
mod estimate;
mod geometry;

use self::bends::Bend;
pub(in crate::optimize) use self::estimate::{Change, Estimate};
use self::geometry::{Geometry, Half, Side};
use crate::numeric::kernels::{LANES, dot, vectorised};
use crate::numeric::lanes::{Lanes, Real};
use crate::optimize::dual::term::Curved;
use crate::optimize::dual::{Dual, Mix, Point};
use crate::separable::piece::Pieces;

/// The cheapest estimates so far, cheapest first.
struct Shortlist<'a> {
    best: Vec<Estimate>,
    count: usize,
    admits: &'a dyn Fn(&Estimate) -> bool,
}

impl Shortlist<'_> {
    /// Gives the cost that a newcomer must beat from now on.
    fn offer(&mut self, estimate: Estimate) -> f64 {
        if (self.admits)(&estimate) {
            self.best.insert(self.best.partition_point(|other| other.cost <= estimate.cost), estimate);
            self.best.truncate(self.count);
        }
        self.best.get(self.count - 1).map_or(f64::INFINITY, |last| last.cost)
    }
}

/// The `count` cheapest moves from a settled support that `admits` lets through, cheapest first. `count` is above 0.
pub(in crate::optimize) fn cheapest(
    dual: &Dual,
    point: &Point,
    outsiders: &[usize],
    count: usize,
    admits: &dyn Fn(&Estimate) -> bool,
) -> Vec<Estimate> {
    let mut list = Shortlist { best: Vec::new(), count, admits };
    estimate_all(dual, point, outsiders, &mut |estimate| list.offer(estimate));
    list.best
}

/// Passes on the moves that cost less than the bar.
struct Gate<'a> {
    bar: f64,
    geometry: &'a Geometry<'a>,
    held: &'a [Mix],
    visit: &'a mut dyn FnMut(Estimate) -> f64,
}

impl Gate<'_> {
    fn offer(&mut self, cost: f64, changes: [Option<Change>; 2]) {
        let is_move = changes[0].map(|change| change.asset) != changes[1].map(|change| change.asset);
        if !(cost < self.bar && is_move) {
            return;
        }
        let has_more = !self.geometry.other_counts.is_empty();
        let cost = if has_more { cost + self.geometry.charge_for_counts(self.held, changes) } else { cost };
        if cost < self.bar {
            self.bar = (self.visit)(Estimate { cost, changes });
        }
    }
}

vectorised!(
    /// Shows `visit` the moves from a settled support. It answers with the cost from which it wants to see no more.
    pub(in crate::optimize) fn estimate_all(
        dual: &Dual,
        point: &Point,
        outsiders: &[usize],
        visit: &mut dyn FnMut(Estimate) -> f64,
    ) -> () {
        let form = dual.form;
        let prices = Curved::prices(&point.prices);
        let linear_prices = dual.linear_prices(point);
        let prepared = |mut mix: Mix| {
            mix.load_risk(dual.risk);
            mix.load_prices(&linear_prices);
            mix
        };
        let held: Vec<Mix> = point.mixes.iter().cloned().map(prepared).collect();
        let bends = Bend::all(dual, point);
        let geometry = Geometry::new(dual, point, &held, &bends);
        let mut list = Gate { bar: f64::INFINITY, geometry: &geometry, held: &held, visit };
        let mut leaving = vec![Side::default()];
        let mut entering = vec![Side::default()];
        let outside = outsiders.iter().map(|&asset| prepared(Mix::new(form, asset, Pieces::only(0), 0.0)));
        for mix in held.iter().cloned().chain(outside) {
            let pieces = form.pieces(mix.asset);
            let now = mix.allowed.lowest();
            let is_free = mix.term.is_free(pieces[now].range.lower, pieces[now].range.upper, mix.weight, prices);
            for (piece, new) in pieces.iter().enumerate().filter(|&(piece, _)| piece != now) {
                if new.is_a_point() {
                    leaving.push(geometry.leaving(&mix, piece, new.range.lower, is_free));
                } else if is_free {
                    // A free asset changes piece by first leaving its old one, at the same weight.
                    let first = geometry.leaving(&mix, now, mix.weight, true);
                    let second = geometry.entering(&mix, piece);
                    let cross = dot(&first.direction, &second.direction);
                    list.offer(geometry.pair(&first, &second.half, cross), [None, second.change]);
                } else {
                    entering.push(geometry.entering(&mix, piece));
                }
            }
        }

        let mut directions = vec![Lanes::default(); geometry.hessian.matrix.size];
        for block in entering.chunks(LANES) {
            let mut halves = Half::empty();
            directions.fill(Lanes::default());
            for (lane, side) in block.iter().enumerate() {
                halves.set(lane, &side.half);
                directions.iter_mut().zip(&side.direction).for_each(|(lanes, &entry)| lanes.0[lane % LANES] = entry);
            }
            for first in &leaving {
                let products = directions.iter().zip(&first.direction);
                let cross = products.fold(Lanes::of(0.0), |sum, (&lanes, &entry)| sum + lanes * Lanes::of(entry));
                let costs = geometry.pair(first, &halves, cross);
                if Lanes::of(list.bar).exceeds(costs).sum() > 0.0 {
                    block
                        .iter()
                        .zip(costs.0)
                        .for_each(|(second, cost)| list.offer(cost, [first.change, second.change]));
                }
            }
        }
    }
);

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::deadline::Interrupt;
    use crate::numeric::stats::{quantile, rank_correlation};
    use crate::optimize::root::Root;
    use crate::optimize::search::incumbent::Search;
    use crate::optimize::search::rounding::round;
    use crate::optimize::tests::cases::index_fund;
    use crate::separable::Separable;

    /// The predicted and the real costs of the 150 cheapest moves from the rounded relaxation.
    fn predicted_and_real(seed: u32, mandate: &str) -> Vec<(f64, f64)> {
        let problem = index_fund(seed, mandate);
        let form = Separable::compile(&problem);
        let root = Root::solve(&form, Interrupt::default()).unwrap();
        let search = Search::new(&form, &root.risk, Interrupt::default());
        let dual = search.dual().elastic();
        let start = search.settle(dual, &round(&form, &root.point), &root.point);
        let outsiders: Vec<usize> = (0..form.size()).filter(|asset| !start.assets().contains(asset)).collect();
        let real = |estimate: &Estimate| {
            search.settle(dual, &estimate.applied(&form, &start.support()), &start.point).merit - start.merit
        };
        cheapest(&dual, &start.point, &outsiders, 150, &|_| true)
            .iter()
            .map(|estimate| (estimate.cost, real(estimate)))
            .collect()
    }

    const NO_BOUNDS: &str = "lambda = 0.01\nmin_weight = 'none'\nmin_names = 'none'\nmin_active_share = 'none'\nturnover_penalty = 0\n\
        min_tracking_error = 'none'\nmax_active_weight = 'none'\nsector_band = 'none'\nbeta_band = 'none'\nmax_names = 12";

    #[test]
    fn each_predicted_move_is_its_real_effect_while_no_limit_starts_to_bind() {
        for seed in 0..6 {
            let errors: Vec<f64> = predicted_and_real(seed, NO_BOUNDS)
                .iter()
                .map(|(predicted, real)| ((predicted - real) / real).abs())
                .collect();
            // Only the give that is added to the budget's row stands between them.
            assert!(errors.len() == 150 && quantile(&errors, 0.5) < 0.02, "seed {seed}: {}", quantile(&errors, 0.5));
        }
    }

    #[test]
    fn under_the_whole_mandate_the_predictions_still_rank_the_moves() {
        let correlations: Vec<f64> =
            (0..8).map(|seed| rank_correlation(predicted_and_real(seed, "").into_iter())).collect();
        assert!(quantile(&correlations, 0.5) > 0.7, "{correlations:?}");
    }
}
