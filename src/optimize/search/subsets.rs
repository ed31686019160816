//! Tabu search for the case that is best-subset regression: a dense covariance, no charge for trading, and only linear
//! rows that bind. A step here is about a hundred times cheaper than one that solves its support by the dual.
//!
//! The binding rows become steep quadratic penalties, which leaves `w'Hw − 2q'w` over the sets `S` of one size. With
//! `A = H_SS⁻¹` and `Z = A·H_S`, each outsider `j` has the residuals `r = q_j − Z_j'q_S` and `c = H_jj − H_jS·Z_j`. Dropping
//! `i` costs `w_i²/A_ii`, and turns them into `r + Z_ij·w_i/A_ii` and `c + Z_ij²/A_ii`. Adding `j` then gains `r²/c`, at the
//! weight `r/c`. Either change is a rank-one update. The bounds on weights are only watched, so the best set found is
//! solved again under the whole mandate.

use super::incumbent::{Incumbent, Search};
use crate::model::risk::{Dense, Form};
use crate::numeric::kernels::{LANES, add_scaled, dot, padded, vectorised};
use crate::numeric::lanes::{Lanes, Real};
use crate::numeric::random::Rng;
use crate::optimize::settings::subsets;
use crate::separable::Separable;
use crate::separable::row::{CUT, Sum};

/// `w'Hw − 2q'w`, with `H = Ω + Σ penalty·penalty'`.
struct Regression<'a> {
    dense: &'a Dense,
    penalties: Vec<Vec<f64>>,
    q: Vec<f64>,
}

/// One asset of the set, with its weight and its rows of `A` and `Z`.
struct Member {
    asset: usize,
    weight: f64,
    inverse: Vec<f64>,
    fits: Vec<f64>,
}

/// The regression on one set.
struct Fit {
    members: Vec<Member>,
    /// `r` and `c` of every asset.
    residuals: Vec<f64>,
    curvatures: Vec<f64>,
    value: f64,
}

/// Whether the best portfolio is held back only by what a regression can state.
pub(in crate::optimize) fn applies(search: &Search) -> bool {
    let (form, Some(best)) = (search.form, &search.best) else { return false };
    let is_slack =
        |row: usize| best.point.prices[row] == 0.0 || matches!(form.rows[row].sum, Sum::Linear | Sum::Variance);
    let is_free_to_trade = !form.has_impact && form.costs.is_empty() && form.assets.iter().all(|own| own.charge == 0.0);
    !search.risk.is_exact()
        && best.point.theta() == 1.0
        && best.cut.is_none()
        && is_free_to_trade
        && !form.has_shorts
        && !form.has_own_sizes
        && (0..form.rows.len()).all(is_slack)
}

/// Walks from the best portfolio, after a few random swaps, and offers the best set that it meets.
pub(in crate::optimize) fn walk(search: &mut Search, seed: usize) {
    let (Some(best), Form::Dense(dense)) = (search.best.clone(), &search.form.risk().form) else { return };
    let regression = Regression::new(search.form, dense, &best);
    let held = Vec::from_iter(best.point.mixes.iter().map(|mix| mix.asset));
    if let Some(weights) = best_set(search.form, &regression, &held, &mut Rng::new(seed as u32)) {
        search.attempt(&search.support_of(&weights), &best.point, None);
    }
}

impl<'a> Regression<'a> {
    fn new(form: &Separable, dense: &'a Dense, best: &Incumbent) -> Self {
        let mut q = dense.times(form.benchmark());
        q.iter_mut().zip(&form.assets).for_each(|(q, asset)| *q -= 0.5 * asset.slope);
        q.resize(padded(form.size()), 0.0);
        let binds = |&row: &usize| {
            form.rows[row].sum == Sum::Linear
                && (best.point.prices[row] != 0.0 || form.rows[row].range.lower == form.rows[row].range.upper)
        };
        let steepness = (subsets::STEEPNESS * form.typical.variance).sqrt();
        let mut penalties = Vec::new();
        for row in (CUT + 1..form.rows.len()).filter(binds) {
            let entry = |asset: usize| {
                form.entries(asset).iter().find(|(own, _)| *own == row).map_or(0.0, |(_, entry)| steepness * entry)
            };
            let mut penalty: Vec<f64> = (0..form.size()).map(entry).collect();
            let level = dot(&best.weights, &penalty);
            penalty.resize(q.len(), 0.0);
            add_scaled(&mut q, level, &penalty);
            penalties.push(penalty);
        }
        Self { dense, penalties, q }
    }

    #[inline(always)]
    fn row(&self, asset: usize) -> Vec<f64> {
        let mut row = self.dense.row(asset)[..self.q.len()].to_vec();
        self.penalties.iter().for_each(|penalty| add_scaled(&mut row, penalty[asset], penalty));
        row
    }
}

impl Fit {
    fn empty(form: &Separable, regression: &Regression) -> Self {
        let penalised = |i: usize| regression.penalties.iter().map(|penalty| penalty[i].powi(2)).sum::<f64>();
        let curvatures = (0..regression.q.len())
            .map(|i| form.variances.get(i).map_or(1.0, |variance| variance + penalised(i)))
            .collect();
        Self { members: Vec::new(), residuals: regression.q.clone(), curvatures, value: 0.0 }
    }

    #[inline(always)]
    fn add(&mut self, regression: &Regression, asset: usize) {
        let mut fits = regression.row(asset);
        let curvature = self.curvatures[asset];
        let covariances: Vec<f64> = self.members.iter().map(|member| fits[member.asset]).collect();
        for (member, covariance) in self.members.iter().zip(covariances) {
            add_scaled(&mut fits, -covariance, &member.fits);
        }
        let weight = self.residuals[asset] / curvature;
        self.value -= weight * self.residuals[asset];
        add_scaled(&mut self.residuals, -weight, &fits);
        for (left, fit) in self.curvatures.iter_mut().zip(&mut fits) {
            *left -= *fit * *fit / curvature;
            *fit /= curvature;
        }
        let inverse: Vec<f64> =
            self.members.iter().map(|member| -member.fits[asset] / curvature).chain([1.0 / curvature]).collect();
        for member in &mut self.members {
            let fit = member.fits[asset];
            member.weight -= fit * weight;
            member.inverse.push(0.0);
            add_scaled(&mut member.inverse, -fit, &inverse);
            add_scaled(&mut member.fits, -fit, &fits);
        }
        self.members.push(Member { asset, weight, inverse, fits });
    }

    #[inline(always)]
    fn remove(&mut self, place: usize) {
        let leaving = self.members.swap_remove(place);
        let pivot = leaving.inverse[place];
        self.value += leaving.weight * leaving.weight / pivot;
        add_scaled(&mut self.residuals, leaving.weight / pivot, &leaving.fits);
        for (left, fit) in self.curvatures.iter_mut().zip(&leaving.fits) {
            *left += fit * fit / pivot;
        }
        for member in &mut self.members {
            let share = member.inverse[place] / pivot;
            member.weight -= share * leaving.weight;
            add_scaled(&mut member.inverse, -share, &leaving.inverse);
            member.inverse.swap_remove(place);
            add_scaled(&mut member.fits, -share, &leaving.fits);
        }
    }

    /// The cost of swapping the member at `place` for the best asset whose entry in `is_open` is 1, and that asset.
    #[inline(always)]
    fn best_swap(&self, place: usize, is_open: &[f64], least_curvature: f64) -> (f64, usize) {
        let member = &self.members[place];
        let shift = Lanes::of(member.weight / member.inverse[place]);
        let leverage = Lanes::of(1.0 / member.inverse[place]);
        let lanes = |values: &[f64], block: usize| Lanes(values.as_chunks::<LANES>().0[block]);
        let mut gains = Lanes::of(0.0);
        let mut blocks = Lanes::of(0.0);
        for block in 0..is_open.len() / LANES {
            let fit = lanes(&member.fits, block);
            let residual =
                (lanes(&self.residuals, block) + fit * shift).at_least(Lanes::of(0.0)) * lanes(is_open, block);
            let gain = residual * residual
                / (lanes(&self.curvatures, block) + fit * fit * leverage).at_least(Lanes::of(least_curvature));
            blocks = blocks.at_least(gain.exceeds(gains) * Lanes::of(block as f64));
            gains = gains.at_least(gain);
        }
        let lane = (0..LANES).max_by(|&a, &b| gains.0[a].total_cmp(&gains.0[b])).unwrap_or(0);
        let cost = if gains.0[lane] > 0.0 { member.weight * shift.0[0] - gains.0[lane] } else { f64::INFINITY };
        (cost, blocks.0[lane] as usize * LANES + lane)
    }
}

vectorised!(
    /// The weights of the best set met, if that beats `held`.
    fn best_set(form: &Separable, regression: &Regression, held: &[usize], rng: &mut Rng) -> Option<Vec<f64>> {
        let mut fit = Fit::empty(form, regression);
        let least_curvature = subsets::LEAST_CURVATURE * form.typical.variance;
        for &asset in held {
            (fit.curvatures[asset] > least_curvature).then(|| fit.add(regression, asset))?;
        }
        let excess = |member: &Member| {
            form.pieces(member.asset)
                .iter()
                .filter(|piece| !piece.is_out())
                .map(|piece| piece.range.excess(member.weight))
                .fold(f64::INFINITY, f64::min)
        };
        // Pushing a weight back into its bounds costs its distance squared over its own flexibility.
        let merit = |fit: &Fit| {
            fit.value
                + fit
                    .members
                    .iter()
                    .enumerate()
                    .map(|(k, member)| excess(member).powi(2) / member.inverse[k])
                    .sum::<f64>()
        };
        let mut least = merit(&fit);
        let mut best = None;
        let may_enter = |asset: usize| {
            asset < form.size() && form.ways_in(asset, form.all_pieces(asset)).count() > 0 && !held.contains(&asset)
        };
        let mut frozen_until: Vec<usize> =
            (0..regression.q.len()).map(|asset| if may_enter(asset) { 0 } else { usize::MAX }).collect();
        let (mut stays_until, kicks) = (vec![0; form.size()], rng.below(1 + held.len() / subsets::NAMES_PER_KICK));
        for step in 0..subsets::STEPS {
            let is_open: Vec<f64> = frozen_until.iter().map(|&until| f64::from(until <= step)).collect();
            let kicked = (step < kicks).then(|| rng.below(held.len()));
            let may_leave = |&place: &usize| {
                let member = &fit.members[place];
                form.may_be_out(member.asset)
                    && kicked.map_or(stays_until[member.asset] <= step || member.weight < 0.0, |own| own == place)
            };
            let mut choice = (f64::INFINITY, 0, 0);
            for place in (0..held.len()).filter(may_leave) {
                let (cost, asset) = fit.best_swap(place, &is_open, least_curvature);
                // A short position must go first.
                let cost = if fit.members[place].weight < 0.0 { cost - form.extremes.ceiling } else { cost };
                choice = if cost < choice.0 { (cost, place, asset) } else { choice };
            }
            let (true, (_, place, asset)) = (choice.0.is_finite(), choice) else { continue };
            let tenure = (held.len() as f64).sqrt() as usize;
            frozen_until[fit.members[place].asset] =
                step + subsets::TENURE_OUT * tenure + rng.below(subsets::TENURE_OUT * tenure);
            (frozen_until[asset], stays_until[asset]) = (usize::MAX, step + 2 + rng.below(tenure));
            fit.remove(place);
            if fit.curvatures[asset] <= least_curvature {
                break;
            }
            fit.add(regression, asset);
            if fit.value < least && merit(&fit) < least {
                let mut weights = vec![0.0; form.size()];
                fit.members.iter().for_each(|member| weights[member.asset] = member.weight.max(form.typical.weight));
                (least, best) = (merit(&fit), Some(weights));
            }
        }
        best
    }
);

#[cfg(test)]
mod tests {
    use super::*;
    use crate::optimize::tests::cases::few_names;

    #[test]
    fn a_swap_costs_what_was_predicted_and_leaves_the_fit_of_a_fresh_start() {
        let problem = few_names(4).problem;
        let (form, Form::Dense(dense)) = (Separable::compile(&problem), &problem.market().risk().form) else {
            panic!()
        };
        let mut q = dense.times(form.benchmark());
        q.resize(padded(form.size()), 0.0);
        let regression = Regression { dense, penalties: Vec::new(), q };
        let fit_of = |assets: &[usize]| {
            let mut fit = Fit::empty(&form, &regression);
            assets.iter().for_each(|&asset| fit.add(&regression, asset));
            fit
        };
        let is_open: Vec<f64> =
            (0..regression.q.len()).map(|asset| f64::from((9..form.size()).contains(&asset))).collect();
        let mut fit = fit_of(&[0, 2, 4, 6, 8]);
        let before = fit.value;
        let (cost, asset) = fit.best_swap(1, &is_open, 0.0);
        fit.remove(1);
        fit.add(&regression, asset);
        assert!((fit.value - before - cost).abs() < 1e-12);
        assert!((9..form.size()).all(|other| fit_of(&[0, other, 4, 6, 8]).value >= fit.value - 1e-12));
        let mut weights = vec![0.0; form.size()];
        fit.members.iter().for_each(|member| weights[member.asset] = member.weight);
        assert!((problem.variance(&weights) - problem.variance(&vec![0.0; form.size()]) - fit.value).abs() < 1e-12);
    }
}
