//! Minus the Hessian of the smoothed dual, as a sum of outer products: one for each way that an asset can respond.
//!
//! The dual's gradient is the activity: the factor exposures and the rows' sums. Let `a(p, w)` be an asset's activity in
//! piece `p`, so that its cost is `prices·a` plus its own. Prices change by `δ`.
//!
//! - A weight that is free inside its piece has `2θs + pull`, and that of impact, as its curvature `c`, so it moves by `−a′·δ/c`, and the
//!   activity by `−share·a′a′ᵀδ/c`. That is one outer product, of the slope `a′`.
//! - The shares of the `m` pieces of a mix move by `−(a_p − ā)·δ/softness`, with `ā` their plain mean, so the activity
//!   moves by `−Σ_p (a_p − ā)(a_p − ā)ᵀδ/softness`. That scatter is the sum of `m − 1` outer products, of each piece's
//!   contrast with the mean of those before it, times `k/(k + 1)` for `k` before it.
//! - The term `−|u|²/4θ` adds `I/2θ` on the factors, `−u/2θ²` between them and `θ`, and `|u|²/2θ³` on `θ`.
//!
//! With sparse exposures the factors' part is in their own basis, `z = Lu`. Each vector then has few entries, and that
//! term adds `(LL')⁻¹/2θ` on the factors and `−L⁻ᵀu/2θ²` between them and `θ`.

use super::lagrangian::Dual;
use super::point::{Mix, Point};
use super::term::Curved;
use crate::model::sparse_factors::SparseFactors;
use crate::numeric::kernels::{LANES, add_scaled, dot, padded, vectorised};
use crate::numeric::lanes::{Lanes, Real};
use crate::numeric::matrix::Triangle;
use crate::separable::row::{CUT, TURNOVER, VARIANCE};

/// The place of a row that is not in the Hessian.
pub(in crate::optimize) const NOWHERE: usize = usize::MAX;

/// The factors come first, and then each row that has a place.
#[derive(Default)]
pub(in crate::optimize) struct Hessian {
    pub matrix: Triangle,
    pub places: Vec<usize>,
    /// The vectors whose outer products are summed, each padded.
    vectors: Vec<f64>,
    size: usize,
    /// Whether the factors are in the basis of their sparse exposures. Each vector is then added as soon as it is whole.
    pub is_sparse: bool,
    /// The entries of one vector that are not 0.
    entries: Vec<(usize, f64)>,
}

/// Adds multiples of one asset's activity to a vector in the Hessian's order.
pub(in crate::optimize) struct Spread<'a> {
    pub dual: &'a Dual<'a>,
    pub mix: &'a Mix,
    pub places: &'a [usize],
    pub vector: &'a mut [f64],
    pub sparse: Option<&'a SparseFactors>,
}

impl Spread<'_> {
    #[inline(always)]
    fn add(&mut self, row: usize, value: f64) {
        if let Some(entry) = self.vector.get_mut(self.places[row]) {
            *entry += value;
        }
    }

    /// The factors and the linear rows, for this much weight.
    #[inline(always)]
    fn add_weight(&mut self, weight: f64) {
        let (dual, asset) = (self.dual, self.mix.asset);
        let model = &*dual.risk.model;
        match self.sparse {
            Some(sparse) => sparse.add_exposures(self.vector, weight, asset),
            None => add_scaled(&mut self.vector[..padded(model.factors)], weight, model.row(asset)),
        }
        dual.form.entries(asset).iter().for_each(|&(row, coefficient)| self.add(row, weight * coefficient));
        if let Some(cut) = dual.cut {
            self.add(CUT, weight * cut.coefficients[asset]);
        }
    }

    #[inline(always)]
    fn add_curved(&mut self, scale: f64, curved: Curved) {
        self.add(VARIANCE, scale * curved.variance);
        self.add(TURNOVER, scale * curved.turnover);
    }

    /// The slope of the whole activity, at a weight in a piece.
    #[inline(always)]
    pub fn add_slope(&mut self, scale: f64, piece: usize, weight: f64) {
        let (form, mix) = (self.dual.form, self.mix);
        self.add_weight(scale);
        self.add_curved(scale, mix.term.slopes(weight));
        form.parts_by_row(mix.asset, piece).for_each(|(row, part)| self.add(row, scale * part.slope));
    }

    /// A piece's activity at its weight in the mix, without what `add_weight` adds.
    #[inline(always)]
    fn add_own(&mut self, scale: f64, piece: usize) {
        let (form, mix) = (self.dual.form, self.mix);
        self.add_curved(scale, mix.term.activity(mix.weights[piece]));
        form.parts_by_row(mix.asset, piece).for_each(|(row, part)| self.add(row, scale * part.at(mix.weights[piece])));
    }
}

impl Hessian {
    #[inline(always)]
    pub fn begin(&mut self, size: usize) {
        self.size = size;
        self.vectors.clear();
        self.is_sparse = false;
    }

    #[inline(always)]
    pub fn begin_sparse(&mut self, size: usize) {
        self.begin(size);
        self.is_sparse = true;
        self.matrix.reset(size);
    }

    /// Adds the outer product of the one vector that is waiting, if there is one.
    #[inline(always)]
    fn add_sparse_product(&mut self) {
        self.entries.resize(self.vectors.len() + 1, (0, 0.0));
        let mut count = 0;
        // Without a branch, which could not be predicted.
        for (place, entry) in self.vectors.drain(..).enumerate() {
            self.entries[count] = (place, entry);
            count += usize::from(entry != 0.0);
        }
        for (number, &(row, down)) in self.entries[..count].iter().enumerate() {
            let line = self.matrix.row_mut(row);
            self.entries[..=number].iter().for_each(|&(column, across)| line[column] += down * across);
        }
    }

    #[inline(always)]
    pub fn vectors(&self) -> std::slice::ChunksExact<'_, f64> {
        self.vectors.chunks_exact(padded(self.size).max(1))
    }

    #[inline(always)]
    fn new_vector<'a>(&'a mut self, dual: &'a Dual, mix: &'a Mix) -> Spread<'a> {
        let sparse = dual.risk.model.sparse.as_ref().filter(|_| self.is_sparse);
        if self.is_sparse {
            self.add_sparse_product();
        }
        let start = self.vectors.len();
        self.vectors.resize(start + padded(self.size), 0.0);
        Spread { dual, mix, places: &self.places, vector: &mut self.vectors[start..], sparse }
    }

    /// A free weight moves with its price, and a mix moves between its pieces.
    #[inline(always)]
    pub fn add(&mut self, dual: &Dual, mix: &Mix, prices: Curved, pull: f64, softness: f64) {
        let (pieces, mixed) = (dual.form.pieces(mix.asset), mix.mixed());
        for (before, piece) in mixed.iter().enumerate() {
            let (range, weight) = (pieces[piece].range, mix.weights[piece]);
            if mix.term.is_free(range.lower, range.upper, weight, prices) {
                let curvature = 2.0 * prices.variance * mix.term.specific + pull + mix.term.impact_curvature(weight);
                self.new_vector(dual, mix).add_slope((mix.shares[piece] / curvature).sqrt(), piece, weight);
            }
            if before > 0 {
                let count = before as f64;
                let scale = (count / ((count + 1.0) * softness)).sqrt();
                let (mut contrast, mut mean_weight) = (self.new_vector(dual, mix), 0.0);
                for earlier in mixed.iter().take(before) {
                    contrast.add_own(-scale / count, earlier);
                    mean_weight += mix.weights[earlier] / count;
                }
                contrast.add_own(scale, piece);
                contrast.add_weight(scale * (weight - mean_weight));
            }
        }
    }

    /// Sums the outer products, and adds the curvature of the term `−|u|²/4θ`.
    #[inline(always)]
    pub fn finish(&mut self, dual: &Dual, point: &Point) {
        if let Some(sparse) = dual.risk.model.sparse.as_ref().filter(|_| self.is_sparse) {
            return self.finish_sparse(sparse, point);
        }
        self.matrix.reset(self.size);
        sum_outer_products(&mut self.matrix, &self.vectors);
        let (theta, place) = (point.theta(), self.places[VARIANCE]);
        for (k, &price) in point.factor_prices[..dual.risk.model.factors].iter().enumerate() {
            self.matrix.add(k, k, 0.5 / theta);
            if place != NOWHERE {
                self.matrix.add(place, k, -0.5 * price / (theta * theta));
                self.matrix.add(place, place, 0.5 * (price / theta).powi(2) / theta);
            }
        }
    }

    #[inline(always)]
    fn finish_sparse(&mut self, sparse: &SparseFactors, point: &Point) {
        self.add_sparse_product();
        let theta = point.theta();
        for (k, line) in sparse.precision.rows().into_iter().enumerate() {
            self.matrix.row_mut(k)[..=k].iter_mut().zip(line).for_each(|(entry, own)| *entry += 0.5 / theta * own);
        }
        let place = self.places[VARIANCE];
        if place != NOWHERE {
            let prices = &point.factor_prices;
            let beside_factors = &mut self.matrix.row_mut(place)[..sparse.precision.nrows()];
            add_scaled(beside_factors, -0.5 / (theta * theta), &sparse.own_exposures(prices));
            self.matrix.add(place, place, 0.5 * dot(prices, prices) / theta.powi(3));
        }
    }
}

vectorised!(
    /// Four rows by eight columns at a time, which stay in registers while a batch of vectors streams past.
    fn sum_outer_products(matrix: &mut Triangle, vectors: &[f64]) {
        const ROWS: usize = 4;
        /// A batch is read once for each tile, so it must stay in the first cache: this is 24 KB.
        const NUMBERS_IN_A_BATCH: usize = 3072;
        let width = padded(matrix.size).max(1);
        for batch in vectors.chunks(width * (NUMBERS_IN_A_BATCH / width).max(LANES)) {
            for top in (0..matrix.size).step_by(ROWS) {
                for left in (0..=top).step_by(LANES) {
                    let mut sums = [Lanes::of(0.0); ROWS];
                    for (row, sum) in (top..matrix.size).zip(&mut sums) {
                        sum.0.copy_from_slice(&matrix.row(row)[left..][..LANES]);
                    }
                    for vector in batch.chunks_exact(width) {
                        let (Some(&across), Some(down)) =
                            (vector[left..].first_chunk(), vector[top..].first_chunk::<ROWS>())
                        else {
                            continue;
                        };
                        for (sum, &entry) in sums.iter_mut().zip(down) {
                            *sum = *sum + Lanes::of(entry) * Lanes(across);
                        }
                    }
                    for (row, sum) in (top..matrix.size).zip(sums) {
                        matrix.row_mut(row)[left..][..LANES].copy_from_slice(&sum.0);
                    }
                }
            }
        }
    }
);
