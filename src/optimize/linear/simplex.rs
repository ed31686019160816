//! The dual simplex method for variables that are mixes of points, from any prices.
//!
//! Each variable rests on its cheapest point, its *key*. The basis holds one more point for each row, tied in cost with
//! its variable's key, and its column is the difference of the two. A row that has no such point yet has a unit column
//! whose share must be 0. With `r` the residual of the keys, the basic shares are `x = −B⁻¹r`.
//!
//! If some `x_b` is negative, row `b` of `B⁻¹` is a direction for the prices that breaks only that tie, and raises the
//! bound at the rate `−x_b`. The prices go along it, past every point that merely replaces its variable's key, until the
//! rate would turn negative. The point met there enters the basis.
//!
//! The bound is always evaluated afresh at the final prices, so no tolerance here can make it invalid.

use super::programme::Programme;
use crate::numeric::kernels::{add_scaled, dot, padded, vectorised};
use crate::optimize::settings::simplex::{
    FEASIBLE, LEAST_FIRST_PIVOT, LEAST_PIVOT, MOST_PIVOTS, MOST_SWEEPS, NEAREST, PAST_THE_CUTOFF, SPENT, TIED,
};

/// A point in the basis.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::optimize) struct Basic {
    pub variable: usize,
    pub corner: usize,
}

#[derive(Default, Clone)]
pub(in crate::optimize) struct Solution {
    pub bound: f64,
    pub prices: Vec<f64>,
    /// Every point's cost at those prices.
    pub costs: Vec<f64>,
    pub keys: Vec<usize>,
    /// The other points that have a share, with that share.
    pub shares: Vec<(Basic, f64)>,
}

impl Solution {
    /// The mean of some quantity over a variable's points.
    pub fn mean(&self, variable: usize, of: impl Fn(usize) -> f64) -> f64 {
        let key = of(self.keys[variable]);
        let own = self.shares.iter().filter(|(basic, _)| basic.variable == variable);
        key + own.map(|(basic, share)| share * (of(basic.corner) - key)).sum::<f64>()
    }
}

struct Simplex<'a> {
    programme: &'a Programme<'a>,
    solution: Solution,
    width: usize,
    basis: Vec<Option<Basic>>,
    /// `B⁻¹`, row by row.
    inverse: Vec<f64>,
    /// How many basic points each variable has.
    ties: Vec<u8>,
    residual: Vec<f64>,
    shares: Vec<f64>,
    /// The variables that the pivots look at.
    live: Vec<usize>,
    is_live: Vec<bool>,
    /// The direction of the prices, and the rate at which it changes each point's cost.
    ray: Vec<f64>,
    rates: Vec<f64>,
    /// For some live variables: how far the prices go until another point is as cheap as the key, and that point.
    breaks: Vec<(f64, Basic)>,
    column: Vec<f64>,
    entering: Vec<f64>,
}

vectorised!(
    /// Maximises the bound, starting at `prices`, or stops once it is above `cutoff`.
    pub(in crate::optimize) fn solve(programme: &Programme, prices: &[f64], cutoff: f64) -> Solution {
        let mut simplex = Simplex::new(programme, prices);
        let mut cheapest = simplex.solution.keys.clone();
        for sweep in 0..=MOST_SWEEPS {
            let solution = &mut simplex.solution;
            solution.bound = programme.evaluate(&solution.prices, &mut solution.costs, &mut cheapest);
            if solution.bound > cutoff || sweep == MOST_SWEEPS {
                break;
            }
            if sweep == 0 {
                simplex.begin(&cheapest);
            } else if !simplex.take_in(&cheapest) {
                break;
            }
            simplex.widen();
            let mut room = cutoff + PAST_THE_CUTOFF * programme.unit - simplex.solution.bound;
            for _ in 0..MOST_PIVOTS {
                let Some((row, rate)) = simplex.choose_row() else { break };
                if !simplex.step(row, rate, &mut room) {
                    break;
                }
            }
        }
        simplex.finish()
    }
);

impl<'a> Simplex<'a> {
    #[inline(always)]
    fn new(programme: &'a Programme, prices: &[f64]) -> Self {
        let rows = programme.rows;
        let width = padded(programme.rows);
        let variables = programme.variables.len();
        let corners = programme.corners.len();
        let keys = programme.variables.iter().map(|variable| variable.corners.start).collect();
        let mut inverse = vec![0.0; rows * width];
        (0..rows).for_each(|row| inverse[row * width + row] = 1.0);
        Self {
            programme,
            solution: Solution { prices: prices.to_vec(), costs: vec![0.0; corners], keys, ..Solution::default() },
            width,
            basis: vec![None; rows],
            inverse,
            ties: vec![0; variables],
            residual: programme.target.iter().map(|target| -target).collect(),
            shares: vec![0.0; rows],
            live: Vec::new(),
            is_live: vec![false; variables],
            ray: vec![0.0; width],
            rates: vec![0.0; corners],
            breaks: Vec::new(),
            column: vec![0.0; width],
            entering: vec![0.0; rows],
        }
    }

    /// Takes the keys, and puts every tie that the prices already have into the basis.
    #[inline(always)]
    fn begin(&mut self, cheapest: &[usize]) {
        let programme = self.programme;
        self.solution.keys.copy_from_slice(cheapest);
        // Slacks come first, since their unit columns cost nothing in accuracy.
        for (variable, &key) in cheapest.iter().enumerate().rev() {
            if !programme.has_no_column(key) {
                programme.add_column(&mut self.residual, 1.0, variable, key);
            }
            for corner in programme.variables[variable].corners.clone() {
                if corner != key
                    && self.solution.costs[corner] - self.solution.costs[key] <= TIED * programme.unit
                    && self.basis.contains(&None)
                {
                    self.transform(Basic { variable, corner });
                    let open = (0..programme.rows).filter(|&row| self.basis[row].is_none());
                    let row =
                        open.max_by(|&a, &b| self.entering[a].abs().total_cmp(&self.entering[b].abs())).unwrap_or(0);
                    if self.entering[row].abs() > LEAST_FIRST_PIVOT {
                        self.pivot(row, Basic { variable, corner });
                    }
                }
            }
        }
    }

    /// Gives the variables that were not looked at their cheapest points. False if the solution is optimal as it is.
    #[inline(always)]
    fn take_in(&mut self, cheapest: &[usize]) -> bool {
        for (variable, &corner) in cheapest.iter().enumerate() {
            let saving = self.solution.costs[self.solution.keys[variable]] - self.solution.costs[corner];
            if self.ties[variable] == 0 && saving > TIED * self.programme.unit {
                self.rekey(Basic { variable, corner });
                self.admit(variable);
            }
        }
        self.choose_row().is_some()
    }

    #[inline(always)]
    fn admit(&mut self, variable: usize) {
        if !std::mem::replace(&mut self.is_live[variable], true) {
            self.live.push(variable);
        }
    }

    /// Adds the assets that the least change of price would move.
    #[inline(always)]
    fn widen(&mut self) {
        let programme = self.programme;
        let mut waiting = Vec::with_capacity(self.programme.assets);
        for (variable, own) in programme.variables.iter().enumerate() {
            if self.is_live[variable] || own.corners.len() == 1 {
                continue;
            }
            if variable >= programme.assets || self.ties[variable] > 0 {
                self.admit(variable);
                continue;
            }
            let key = self.solution.keys[variable];
            let costs = &self.solution.costs;
            let per_unit = |corner: usize| {
                (costs[corner] - costs[key])
                    / ((programme.corners[corner].at - programme.corners[key].at).abs() + LEAST_PIVOT)
            };
            let nearest =
                own.corners.clone().filter(|&corner| corner != key).map(per_unit).fold(f64::INFINITY, f64::min);
            waiting.push((nearest, variable));
        }
        if NEAREST < waiting.len() {
            waiting.select_nth_unstable_by(NEAREST, |a, b| a.0.total_cmp(&b.0));
            waiting.truncate(NEAREST);
        }
        waiting.into_iter().for_each(|(_, variable)| self.admit(variable));
    }

    #[inline(always)]
    fn rekey(&mut self, Basic { variable, corner }: Basic) {
        self.programme.add_column(&mut self.residual, -1.0, variable, self.solution.keys[variable]);
        self.programme.add_column(&mut self.residual, 1.0, variable, corner);
        self.solution.keys[variable] = corner;
    }

    #[inline(always)]
    fn line(&self, row: usize) -> &[f64] {
        &self.inverse[row * self.width..][..self.width]
    }

    /// `entering = B⁻¹·column`
    #[inline(always)]
    fn transform(&mut self, Basic { variable, corner }: Basic) {
        self.column.fill(0.0);
        self.programme.add_column(&mut self.column, 1.0, variable, corner);
        self.programme.add_column(&mut self.column, -1.0, variable, self.solution.keys[variable]);
        for (entry, line) in self.entering.iter_mut().zip(self.inverse.chunks_exact(self.width)) {
            *entry = dot(line, &self.column);
        }
    }

    /// Puts the point that was last transformed in the place of `row`.
    #[inline(always)]
    fn pivot(&mut self, row: usize, basic: Basic) {
        let scale = 1.0 / self.entering[row];
        for (entry, own) in self.column.iter_mut().zip(&self.inverse[row * self.width..]) {
            *entry = scale * own;
        }
        for (line, &entry) in
            self.inverse.chunks_exact_mut(self.width).zip(&self.entering).filter(|(_, entry)| **entry != 0.0)
        {
            add_scaled(line, -entry, &self.column);
        }
        self.inverse[row * self.width..][..self.width].copy_from_slice(&self.column);
        self.basis[row] = Some(basic);
        self.ties[basic.variable] += 1;
    }

    /// How far a share may be below 0. The ends of an open row's slack are far apart, and a tiny share of that distance
    /// would break the row.
    #[inline(always)]
    fn tolerance(&self, basic: Option<Basic>) -> f64 {
        let at = |corner: usize| self.programme.corners[corner].at;
        let distance = basic.map_or(0.0, |basic| at(basic.corner) - at(self.solution.keys[basic.variable]));
        FEASIBLE / distance.abs().max(1.0)
    }

    /// Computes the shares. Where a key's own is negative, it changes places with a basic point of its variable.
    #[inline(always)]
    fn share_out(&mut self) {
        for (share, line) in self.shares.iter_mut().zip(self.inverse.chunks_exact(self.width)) {
            *share = -dot(line, &self.residual);
        }
        for row in 0..self.basis.len() {
            let Some(basic) = self.basis[row] else { continue };
            let is_sibling =
                |other: &usize| *other != row && self.basis[*other].is_some_and(|own| own.variable == basic.variable);
            let siblings: Vec<usize> = if self.ties[basic.variable] > 1 {
                (0..self.basis.len()).filter(is_sibling).collect()
            } else {
                Vec::new()
            };
            let left = 1.0 - self.shares[row] - siblings.iter().map(|&other| self.shares[other]).sum::<f64>();
            if left < -self.tolerance(Some(basic)) && self.shares[row] > 0.0 {
                self.column.fill(0.0);
                for other in siblings.into_iter().chain([row]) {
                    add_scaled(&mut self.column, -1.0, &self.inverse[other * self.width..]);
                }
                self.inverse[row * self.width..][..self.width].copy_from_slice(&self.column);
                self.basis[row] = Some(Basic { corner: self.solution.keys[basic.variable], ..basic });
                self.shares[row] = left;
                self.rekey(basic);
            }
        }
    }

    /// The row whose direction raises the bound most steeply, and its share. None at the optimum.
    #[inline(always)]
    fn choose_row(&mut self) -> Option<(usize, f64)> {
        self.share_out();
        let mut best = None;
        let mut steepest = 0.0;
        for (row, &share) in self.shares.iter().enumerate() {
            if (share < 0.0 || self.basis[row].is_none()) && share.abs() > self.tolerance(self.basis[row]) {
                let steepness = share * share / dot(self.line(row), self.line(row));
                if steepness > steepest {
                    (best, steepest) = (Some((row, share)), steepness);
                }
            }
        }
        best
    }

    /// Where along the ray another point of the variable becomes as cheap as its key.
    #[inline(always)]
    fn next_break(&self, variable: usize) -> Option<(f64, Basic)> {
        let key = self.solution.keys[variable];
        let costs = &self.solution.costs;
        let mut best = key;
        let mut gap = 1.0;
        let mut fall = 0.0;
        for corner in self.programme.variables[variable].corners.clone() {
            let own_gap = (costs[corner] - costs[key]).max(0.0);
            let own_fall = self.rates[key] - self.rates[corner];
            if own_fall > LEAST_PIVOT && own_gap * fall < gap * own_fall {
                (best, gap, fall) = (corner, own_gap, own_fall);
            }
        }
        (best != key).then(|| (gap / fall, Basic { variable, corner: best }))
    }

    /// One pivot. False if the bound has instead risen by `room`, which is all that is of interest.
    #[inline(always)]
    fn step(&mut self, row: usize, share: f64, room: &mut f64) -> bool {
        let programme = self.programme;
        let length = dot(self.line(row), self.line(row)).sqrt();
        let scale = -share.signum() / length;
        self.ray.iter_mut().zip(&self.inverse[row * self.width..]).for_each(|(ray, entry)| *ray = scale * entry);
        self.breaks.clear();
        for place in 0..self.live.len() {
            programme.price(self.live[place], &self.ray, &mut self.rates);
            self.breaks.extend(self.next_break(self.live[place]));
        }
        let leaving = self.basis[row];
        leaving.iter().for_each(|basic| self.ties[basic.variable] -= 1);

        let mut rate = share.abs() / length;
        let spent = SPENT * rate;
        let mut distance = 0.0;
        let entering = loop {
            let nearest = (0..self.breaks.len()).min_by(|&a, &b| self.breaks[a].0.total_cmp(&self.breaks[b].0));
            let Some((at, point)) =
                nearest.map(|place| self.breaks.swap_remove(place)).filter(|(at, _)| (at - distance) * rate < *room)
            else {
                distance += *room / rate;
                break None;
            };
            *room -= (at - distance).max(0.0) * rate;
            distance = at.max(distance);
            rate -= self.rates[self.solution.keys[point.variable]] - self.rates[point.corner];
            if rate <= spent || self.ties[point.variable] > 0 {
                break Some(point);
            }
            self.rekey(point);
            self.breaks.extend(self.next_break(point.variable));
        };
        add_scaled(&mut self.solution.prices, distance, &self.ray);
        let Some(entering) = entering else {
            // The tie is broken, so its column stays only as one whose share must be 0.
            self.basis[row] = None;
            return false;
        };
        for &variable in &self.live {
            programme.variables[variable]
                .corners
                .clone()
                .for_each(|corner| self.solution.costs[corner] += distance * self.rates[corner]);
        }
        self.transform(entering);
        self.pivot(row, entering);
        true
    }

    #[inline(always)]
    fn finish(self) -> Solution {
        let shares =
            self.basis.iter().zip(self.shares).filter_map(|(basic, share)| Some(((*basic)?, share.clamp(0.0, 1.0))));
        Solution { shares: shares.filter(|(_, share)| *share > FEASIBLE).collect(), ..self.solution }
    }
}

#[cfg(test)]
mod tests {
    use super::super::programme::{Corner, OwnEntries, Variable};
    use super::*;
    use crate::numeric::random::Rng;

    #[test]
    fn a_row_is_kept_however_far_its_open_side_lies() {
        // The most `x` from 0 to 1 that equals a slack of at most 0.999.
        let width = padded(1);
        let mut directions = vec![0.0; 2 * width];
        directions[0] = 1.0;
        directions[width] = -1.0;
        let zeros = vec![0.0; width];
        let mut programme = Programme {
            constant: 0.0,
            target: &zeros,
            rows: 1,
            directions: &directions,
            variables: Vec::new(),
            corners: Vec::new(),
            own: vec![OwnEntries::default()],
            assets: 1,
            unit: 1.0,
        };
        for (direction, ends) in [[(0.0, 0.0), (1.0, -1.0)], [(-1e6, 0.0), (0.999, 0.0)]].into_iter().enumerate() {
            ends.into_iter().for_each(|(at, cost)| programme.add_corner(Corner { at, cost }, std::iter::empty()));
            programme.add_variable(direction, std::iter::empty());
        }
        assert!((solve(&programme, &zeros, 1.0).bound + 0.999).abs() < 1e-9);
    }

    /// Shares that keep every row and cost what the bound says are optimal, by duality.
    #[test]
    fn random_programmes_end_with_a_feasible_mix_that_meets_its_bound() {
        const ROWS: usize = 11;
        for seed in 0..200 {
            let mut rng = Rng::new(seed);
            let width = padded(ROWS);
            let count = 30 + seed as usize;
            let directions: Vec<f64> =
                (0..count * width).map(|k| if k % width < ROWS { rng.normal() } else { 0.0 }).collect();
            let variable = |j: usize| Variable { corners: 3 * j..3 * j + 3, direction: j };
            let mut own = |rows| {
                let entries = (0..3 * count).map(|_| [rng.normal(), rng.normal(), 0.0, 0.0]).collect();
                OwnEntries { rows: vec![rows; count], entries }
            };
            let own = vec![own([0, 1, 0, 0]), own([5, 2, 0, 0])];
            let mut corner = |k: usize| Corner { at: (1 + k % 3) as f64, cost: rng.normal() };
            let variables = (0..count).map(variable).collect();
            let corners = (0..3 * count).map(&mut corner).collect();
            let (zeros, mut target) = (vec![0.0; width], vec![0.0; width]);
            let programme = Programme {
                constant: 0.0,
                target: &zeros,
                rows: ROWS,
                directions: &directions,
                variables,
                corners,
                own,
                assets: count,
                unit: 1.0,
            };
            (0..3 * count).for_each(|corner| programme.add_column(&mut target, 1.0 / 3.0, corner / 3, corner));
            let programme = Programme { target: &target, ..programme };

            let solution = solve(&programme, &zeros, 1e4);
            let mut residual = target.clone();
            let mut cost = 0.0;
            for corner in 0..3 * count {
                let share = solution.mean(corner / 3, |other| f64::from(other == corner));
                assert!(share > -1e-7, "seed {seed}");
                programme.add_column(&mut residual, -share, corner / 3, corner);
                cost += share * programme.corners[corner].cost;
            }
            assert!(dot(&residual, &residual) < 1e-10 && (cost - solution.bound).abs() < 1e-6, "seed {seed}");
        }
    }
}
