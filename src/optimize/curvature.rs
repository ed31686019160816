//! Minus the Hessian of the smoothed dual, as a sum of outer products: one for each way that an asset can respond.

use super::dual::{State, Task};
use super::program::{CUT, PIECE_ROWS, VARIANCE};
use super::slot::{PerRow, Slot, each};
use crate::numeric::kernels::{add_scaled, padded, vectorised};
use crate::numeric::lanes::{Lanes, Real};
use crate::numeric::matrix::Triangle;

/// The place of a row that is not in the Hessian.
pub(super) const NOWHERE: usize = usize::MAX;

/// The factors come first in the Hessian, and then each row that has a place.
#[derive(Default)]
pub(super) struct Curvature {
    pub matrix: Triangle,
    pub places: Vec<usize>,
    /// The vectors whose outer products are summed, each padded.
    vectors: Vec<f64>,
}

impl Curvature {
    #[inline(always)]
    pub fn begin(&mut self, size: usize) {
        self.matrix.reset(size);
        self.vectors.clear();
    }

    /// Writes how the factors and the rows change when an asset's weight changes by `weight`, and its part in the rows
    /// of the pieces by `own`.
    #[inline(always)]
    pub fn spread(places: &[usize], vector: &mut [f64], task: &Task, asset: usize, weight: f64, own: PerRow) {
        let model = &*task.risk.model;
        add_scaled(&mut vector[..padded(model.factors)], weight, model.row(asset));
        let mut set = |row: usize, value: f64| {
            if let Some(entry) = vector.get_mut(places[row]) {
                *entry = value;
            }
        };
        task.program.entries(asset).iter().for_each(|&(row, coefficient)| set(row, weight * coefficient));
        task.cut.iter().for_each(|(cut, _)| set(CUT, weight * cut.coefficients[asset]));
        (0..PIECE_ROWS).for_each(|row| set(row, own[row]));
    }

    #[inline(always)]
    fn push(&mut self, task: &Task, asset: usize, scale: f64, weight: f64, own: PerRow) {
        let (start, root) = (self.vectors.len(), scale.sqrt());
        self.vectors.resize(start + padded(self.matrix.size), 0.0);
        Self::spread(&self.places, &mut self.vectors[start..], task, asset, root * weight, own.map(|part| root * part));
    }

    /// A free weight moves with its price, and a mix moves between its pieces.
    #[inline(always)]
    pub fn add(&mut self, task: &Task, slot: &Slot, prices: &PerRow, pull: f64, softness: f64) {
        let (pieces, mixed) = (task.program.pieces(slot.asset), slot.mixed());
        let (mut mean_weight, mut mean, mut count) = (0.0, [0.0; PIECE_ROWS], 0.0);
        for p in each(mixed) {
            let (piece, weight) = (&pieces[p], slot.weights[p]);
            if slot.own.is_free(piece, weight, prices) {
                self.push(
                    task,
                    slot.asset,
                    slot.shares[p] / (2.0 * prices[VARIANCE] * slot.own.specific + pull),
                    1.0,
                    slot.own.slopes(piece, weight),
                );
            }
            if mixed.is_power_of_two() {
                return;
            }
            // The scatter of the pieces about their mean, one contrast at a time.
            let activity = slot.own.activity(piece, weight);
            let contrast: PerRow = std::array::from_fn(|row| activity[row] - mean[row]);
            if count > 0.0 {
                self.push(task, slot.asset, count / ((count + 1.0) * softness), weight - mean_weight, contrast);
            }
            count += 1.0;
            mean_weight += (weight - mean_weight) / count;
            mean.iter_mut().zip(contrast).for_each(|(mean, contrast)| *mean += contrast / count);
        }
    }

    /// Sums the outer products, and adds the curvature of the term `−|u|²/4θ`.
    #[inline(always)]
    pub fn finish(&mut self, task: &Task, state: &State) {
        sum_outer_products(&mut self.matrix, &self.vectors);
        let (theta, place) = (state.theta(), self.places[VARIANCE]);
        for (k, &price) in state.factor_prices[..task.risk.model.factors].iter().enumerate() {
            self.matrix.add(k, k, 0.5 / theta);
            if place != NOWHERE {
                self.matrix.add(place, k, -0.5 * price / (theta * theta));
                self.matrix.add(place, place, 0.5 * (price / theta).powi(2) / theta);
            }
        }
    }
}

vectorised!(
    /// Four rows by eight columns at a time, which stay in registers while the vectors stream past.
    fn sum_outer_products(matrix: &mut Triangle, vectors: &[f64]) {
        let width = padded(matrix.size).max(1);
        for top in (0..matrix.size).step_by(4) {
            for left in (0..=top).step_by(8) {
                let mut sums = [Lanes::of(0.0); 4];
                for vector in vectors.chunks_exact(width) {
                    let (Some(&across), Some(down)) = (vector[left..].first_chunk(), vector[top..].first_chunk::<4>())
                    else {
                        continue;
                    };
                    for (sum, &entry) in sums.iter_mut().zip(down) {
                        *sum = *sum + Lanes::of(entry) * Lanes(across);
                    }
                }
                (top..matrix.size)
                    .zip(sums)
                    .for_each(|(row, sum)| matrix.row_mut(row)[left..][..8].copy_from_slice(&sum.0));
            }
        }
    }
);
