//! A small concave quadratic programme in a box, by principal pivots.
//!
//! Maximise `g'x − ½·x'Hx` from `x = 0`, with each unknown in its room and some stretches of them summing to 0. An unknown is
//! *basic* while its slope is kept at 0 by moving it. The tableau `M` is `H` with the basic ones swept out: moving another
//! unknown `k` by 1 moves each basic `j` by `−M_jk`, and lowers each other slope by `M_jk`. Every step gains, so it may stop
//! at any time.
//!
//! One unknown of each sum is its *key*, which is basic and takes up what the others move.

use std::ops::Range;

use super::kernels::{add_scaled, padded, vectorised};
use super::lanes::{Lanes, Real};
use super::triangle::Triangle;

/// It ends once no step gains this share of what has been gained, or after so many steps for each unknown.
const LEAST_GAIN: f64 = 1e-14;
const STEPS_PER_UNKNOWN: usize = 6;
/// A pivot keeps this share of its unknown's own curvature, under which it would be rounding.
const LEAST_PIVOT: f64 = 1e-10;

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Variable {
    pub slope: f64,
    /// Added to its diagonal; above 0.
    pub damping: f64,
    /// Its room, which contains 0.
    pub lower: f64,
    pub upper: f64,
}

/// Every vector has a padded entry for each unknown.
#[derive(Default)]
pub(crate) struct Tableau {
    size: usize,
    stride: usize,
    values: Vec<f64>,
    /// A basic unknown's is 0.
    slopes: Vec<f64>,
    lower: Vec<f64>,
    upper: Vec<f64>,
    /// The diagonal of `M`, but at least `least_pivots`.
    diagonal: Vec<f64>,
    least_pivots: Vec<f64>,
    /// 1 for a basic unknown, and otherwise 0.
    basic: Vec<f64>,
    line: Vec<f64>,
    scores: Vec<f64>,
    x: Vec<f64>,
    /// How many the last solve took.
    pub pivots: usize,
}

/// The first place of the largest score, with that score.
#[inline(always)]
fn highest(scores: &[f64]) -> (usize, f64) {
    let blocks = scores.as_chunks().0.iter();
    let most =
        blocks.fold(Lanes::of(0.0), |most, &block| most.at_least(Lanes(block))).0.into_iter().fold(0.0, f64::at_least);
    (scores.iter().position(|&score| score == most).unwrap_or(0), most)
}

impl Tableau {
    /// The first unknown of each of `sums` starts as its key. One that has met an end of its room is exactly there.
    pub fn solve(
        &mut self,
        curvature: &Triangle,
        variables: impl Iterator<Item = Variable>,
        sums: &[Range<usize>],
    ) -> &[f64] {
        let size = curvature.size;
        let stride = padded(size.max(1));
        (self.size, self.stride, self.pivots) = (size, stride, 0);
        let Self { slopes, lower, upper, diagonal, least_pivots, basic, line, scores, x, .. } = self;
        for vector in [slopes, lower, upper, diagonal, least_pivots, basic, line, scores, x] {
            vector.clear();
            vector.resize(stride, 0.0);
        }
        self.diagonal.fill(1.0);
        self.values.clear();
        self.values.resize(size * stride, 0.0);
        for (k, variable) in variables.enumerate() {
            (k + 1..size).for_each(|j| self.set(k, j, curvature.get(k, j)));
            let own = curvature.get(k, k).max(0.0);
            self.least_pivots[k] = variable.damping + LEAST_PIVOT * own;
            self.set(k, k, own + self.least_pivots[k]);
            (self.slopes[k], self.lower[k], self.upper[k]) = (variable.slope, variable.lower, variable.upper);
        }
        climb(self, sums);
        &self.x[..size]
    }

    #[inline(always)]
    fn set(&mut self, i: usize, j: usize, value: f64) {
        self.values[i * self.stride + j] = value;
        self.values[j * self.stride + i] = value;
    }

    #[inline(always)]
    fn is_basic(&self, k: usize) -> bool {
        self.basic[k] == 1.0
    }

    #[inline(always)]
    fn copy_row(&mut self, k: usize) {
        self.line.copy_from_slice(&self.values[k * self.stride..][..self.stride]);
    }

    #[inline(always)]
    fn read_diagonal(&mut self) {
        let entries = self.values.iter().step_by(self.stride + 1).zip(&self.least_pivots);
        self.diagonal.iter_mut().zip(entries).for_each(|(own, (entry, &least))| *own = entry.at_least(least));
    }

    /// Makes an unknown basic, or the reverse.
    #[inline(always)]
    fn sweep(&mut self, k: usize) {
        self.pivots += 1;
        self.copy_row(k);
        let pivot = if self.is_basic(k) { self.line[k].min(-f64::MIN_POSITIVE) } else { self.diagonal[k] };
        let reciprocal = pivot.recip();
        for (row, &entry) in self.values.chunks_exact_mut(self.stride).zip(&self.line) {
            add_scaled(row, -entry * reciprocal, &self.line);
            row[k] = entry * reciprocal.abs();
        }
        let row = &mut self.values[k * self.stride..][..self.stride];
        row.iter_mut().zip(&self.line).for_each(|(own, entry)| *own = entry * reciprocal.abs());
        row[k] = -reciprocal;
        self.basic[k] = 1.0 - self.basic[k];
        self.slopes[k] = 0.0;
        self.read_diagonal();
    }

    /// Makes `key` the key of a sum in which nothing is basic: each other member now moves against it.
    #[inline(always)]
    fn choose_key(&mut self, sum: &Range<usize>, key: usize) {
        for row in self.values.chunks_exact_mut(self.stride) {
            let of_key = row[key];
            row[sum.clone()].iter_mut().for_each(|entry| *entry -= of_key);
        }
        self.copy_row(key);
        let of_key = self.slopes[key];
        for member in sum.clone() {
            add_scaled(&mut self.values[member * self.stride..][..self.stride], -1.0, &self.line);
            self.slopes[member] -= of_key;
        }
        sum.clone().filter(|&member| member != key).for_each(|member| self.set(member, key, 1.0));
        self.basic[key] = 1.0;
        self.read_diagonal();
    }

    /// The unknown that would gain most by itself, with that gain.
    #[inline(always)]
    fn entering(&mut self) -> (usize, f64) {
        let length = self.stride;
        let [slopes, diagonal, lower, upper, x] =
            [&self.slopes, &self.diagonal, &self.lower, &self.upper, &self.x].map(|own| &own[..length]);
        for (k, gain) in self.scores[..length].iter_mut().enumerate() {
            let step = (slopes[k] / diagonal[k]).at_least(lower[k] - x[k]).at_most(upper[k] - x[k]);
            *gain = step * (slopes[k] - 0.5 * diagonal[k] * step);
        }
        highest(&self.scores)
    }

    /// Moves `k` until its slope is 0, or until an unknown meets the end of its room. Gives that unknown, and the gain.
    #[inline(always)]
    fn advance(&mut self, k: usize) -> (Option<usize>, f64) {
        let length = self.stride;
        let slope = self.slopes[k];
        let whole = slope / self.diagonal[k];
        let row = &self.values[k * length..][..length];
        let [basic, lower, upper] = [&self.basic, &self.lower, &self.upper].map(|own| &own[..length]);
        let moves = &mut self.line[..length];
        let x = &mut self.x[..length];
        (0..length).for_each(|j| moves[j] = -whole * basic[j] * row[j]);
        moves[k] = whole;

        // How many times its room each unknown would cross.
        let end = |j: usize| if moves[j] > 0.0 { upper[j] } else { lower[j] };
        for (j, crossings) in self.scores[..length].iter_mut().enumerate() {
            *crossings = moves[j].abs() / (end(j) - x[j]).abs().at_least(f64::MIN_POSITIVE);
        }
        let (blocker, crossings) = highest(&self.scores);
        let part = crossings.max(1.0).recip();
        for (j, slope) in self.slopes[..length].iter_mut().enumerate() {
            x[j] = (x[j] + part * moves[j]).at_least(lower[j]).at_most(upper[j]);
            *slope -= part * whole * (1.0 - basic[j]) * row[j];
        }
        self.slopes[k] = (1.0 - part) * slope;
        let blocker = (part < 1.0).then_some(blocker);
        blocker.into_iter().for_each(|j| x[j] = end(j));
        (blocker, part * (1.0 - 0.5 * part) * whole * slope)
    }

    /// Takes `leaving` out of the basis, as `entering` moves.
    #[inline(always)]
    fn release(&mut self, leaving: usize, entering: usize, sums: &[Range<usize>]) {
        let is_alone = |sum: &&Range<usize>| (*sum).clone().all(|member| member == leaving || !self.is_basic(member));
        match sums.iter().find(|sum| sum.contains(&leaving)).filter(is_alone) {
            Some(sum) if sum.contains(&entering) => {
                (0..self.size).for_each(|other| self.set(leaving, other, 0.0));
                self.basic[leaving] = 0.0;
                self.choose_key(sum, entering);
            }
            // Only rounding can have moved it.
            Some(_) => self.set(leaving, entering, 0.0),
            None => self.sweep(leaving),
        }
    }
}

vectorised!(
    fn climb(tableau: &mut Tableau, sums: &[Range<usize>]) {
        tableau.read_diagonal();
        for sum in sums {
            tableau.choose_key(sum, sum.start);
        }
        let mut gained = 0.0;
        let mut steps_left = STEPS_PER_UNKNOWN * tableau.size;
        while steps_left > 0 {
            let (k, promise) = tableau.entering();
            if promise <= LEAST_GAIN * gained || tableau.is_basic(k) {
                break;
            }
            while !tableau.is_basic(k) && steps_left > 0 {
                steps_left -= 1;
                let (blocker, gain) = tableau.advance(k);
                gained += gain;
                match blocker {
                    None => tableau.sweep(k),
                    Some(own) if own == k => break,
                    Some(leaving) => tableau.release(leaving, k, sums),
                }
            }
        }
    }
);

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::random::Rng;

    /// A concave programme is solved if no single unknown, and no pair within a sum, can move and gain.
    #[test]
    fn the_answer_meets_the_conditions_of_optimality_also_where_the_curvature_is_singular() {
        const SIZE: usize = 14;
        let sums = [3..8, 8..14];
        let mut tableau = Tableau::default();
        for seed in 0..300 {
            let rng = &mut Rng::new(seed);
            let mut curvature = Triangle::default();
            curvature.reset(SIZE);
            for _ in 0..rng.below(20) {
                curvature.add_products(1.0, &Vec::from_iter((0..padded(SIZE)).map(|_| rng.normal())));
            }
            let mut end = || if rng.below(3) == 0 { 0.0 } else { rng.uniform() };
            let variable = |_| Variable { slope: 9.0 * (end() - end()), damping: 1e-4, lower: -end(), upper: end() };
            let variables: Vec<Variable> = (0..SIZE).map(variable).collect();
            let x = tableau.solve(&curvature, variables.iter().copied(), &sums);
            let slope = |k: usize| {
                variables[k].slope - 1e-4 * x[k] - (0..SIZE).map(|j| curvature.get(k, j) * x[j]).sum::<f64>()
            };
            let rising = |k: usize| if x[k] < variables[k].upper { slope(k) } else { f64::NEG_INFINITY };
            let falling = |k: usize| if x[k] > variables[k].lower { -slope(k) } else { f64::NEG_INFINITY };
            assert!((0..3).all(|k| rising(k).max(falling(k)) < 1e-5), "seed {seed}");
            for sum in sums.clone() {
                assert!(x[sum.clone()].iter().sum::<f64>().abs() < 1e-9, "seed {seed}");
                assert!(sum.clone().all(|k| sum.clone().all(|j| rising(k) + falling(j) < 1e-5)), "seed {seed}");
            }
        }
    }
}
