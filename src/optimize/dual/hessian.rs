//! Minus the Hessian of the smoothed dual, as a sum of outer products: one for each way that an asset can respond.
//!
//! The dual's gradient is the activity: the factor exposures and the rows' sums. Let `a(p, w)` be an asset's activity in
//! piece `p`, so that its cost is `prices·a` plus its own. Prices change by `δ`.
//!
//! - A weight that is free inside its piece has `2θs + pull`, and that of impact, as its curvature `c`, so it moves by
//!   `−a′·δ/c`, and the activity by `−share·a′a′ᵀδ/c`. That is one outer product, of the slope `a′`.
//! - The shares of the `m` pieces of a mix move by `−(a_p − ā)·δ/softness`, with `ā` their plain mean, so the activity
//!   moves by `−Σ_p (a_p − ā)(a_p − ā)ᵀδ/softness`. That scatter is the sum of `m − 1` outer products, of each piece's
//!   contrast with the mean of those before it, times `k/(k + 1)` for `k` before it.
//! - The term `−|u|²/4θ` adds `I/2θ` on the factors, `−u/2θ²` between them and `θ`, and `|u|²/2θ³` on `θ`. In the basis of
//!   sparse exposures, `z = Lu`, the first two are `(LL')⁻¹/2θ` and `−L⁻ᵀu/2θ²`.
//!
//! A vector has a *head*, with the factors and rows that most assets count in, and a *tail* of a few entries, such as
//! its industry and its country. So an outer product costs the same however many industries there are.

use super::lagrangian::Dual;
use super::leaves::Leaves;
use super::point::{Mix, Point};
use super::tangent::Tangent;
use super::term::Curved;
use crate::numeric::kernels::{add_scaled, dot, padded};
use crate::numeric::triangle::Triangle;
use crate::optimize::settings::newton;
use crate::separable::grouping::Span;
use crate::separable::row::{CUT, TURNOVER, VARIANCE};

/// The place of a row that is not in the Hessian.
pub(in crate::optimize) const NOWHERE: usize = usize::MAX;

/// The factors come first, then the rows in `matrix`, and then the `leaves`.
#[derive(Default)]
pub(in crate::optimize) struct Hessian {
    pub matrix: Triangle,
    pub leaves: Leaves,
    /// Each row's place.
    pub places: Vec<usize>,
    /// Where each row is in a head. For a row in the tails it is its place, plus the padded length of a head.
    slots: Vec<usize>,
    /// The place of each entry of a head, and their padded number.
    head_places: Vec<usize>,
    width: usize,
    has_tails: bool,
    /// The vectors that are not yet summed: their heads, their tails as `(place, entry)`, and where each tail starts.
    heads: Vec<f64>,
    tails: Vec<(usize, f64)>,
    starts: Vec<usize>,
    /// The products of heads with heads, and for each place those of tails with heads.
    of_heads: Triangle,
    of_tails: Vec<f64>,
    is_summing: bool,
    responses: usize,
    size: usize,
    core: usize,
}

/// A row in which each asset has its own coefficient, such as a tangent or one of its turns.
#[derive(Clone, Copy)]
pub(in crate::optimize) struct Column<'a> {
    /// A turn's number follows those of the form's rows.
    pub row: usize,
    /// The coefficients are the first less the second.
    pub slopes: &'a [f64],
    pub less: Option<&'a [f64]>,
}

impl<'a> Column<'a> {
    pub fn of_tangents(dual: &Dual, tangents: &'a [Tangent]) -> Vec<Self> {
        let rows = dual.risk.measures.iter().map(|view| view.row);
        rows.zip(tangents).map(|(row, tangent)| Self { row, slopes: &tangent.mean.slopes, less: None }).collect()
    }
}

/// Adds multiples of one asset's activity to a vector.
struct Spread<'a> {
    dual: &'a Dual<'a>,
    mix: &'a Mix,
    columns: &'a [Column<'a>],
    slots: &'a [usize],
    head: &'a mut [f64],
    /// The vector's own tail is what follows `start`.
    tails: &'a mut Vec<(usize, f64)>,
    start: usize,
}

impl Spread<'_> {
    #[inline(always)]
    fn add(&mut self, row: usize, value: f64) {
        let slot = self.slots[row];
        if let Some(entry) = self.head.get_mut(slot) {
            *entry += value;
        } else if slot != NOWHERE && value != 0.0 {
            let place = slot - self.head.len();
            match self.tails[self.start..].iter_mut().find(|(own, _)| *own == place) {
                Some((_, entry)) => *entry += value,
                None => self.tails.push((place, value)),
            }
        }
    }

    /// The factors and the linear rows, for this much weight. Each vector gets this once.
    #[inline(always)]
    fn add_weight(&mut self, weight: f64) {
        let dual = self.dual;
        let asset = self.mix.asset;
        let exposures = &dual.risk.model.exposures;
        let row = exposures.row(asset);
        add_scaled(&mut self.head[..row.len()], weight, row);
        for &(row, coefficient) in dual.form.entries(asset) {
            self.add(row, weight * coefficient);
        }
        for &(place, exposure) in exposures.entries(asset) {
            self.tails.push((place, weight * exposure));
        }
        if let Some(cut) = dual.cut {
            self.add(CUT, weight * cut.coefficients[asset]);
        }
        for column in self.columns {
            self.add(column.row, weight * (column.slopes[asset] - column.less.map_or(0.0, |less| less[asset])));
        }
    }

    /// This much of the square of its weight.
    #[inline(always)]
    fn add_square(&mut self, amount: f64) {
        for view in self.dual.risk.measures.iter().filter(|view| !view.squares.is_empty()) {
            self.add(view.row, amount * view.squares[self.mix.asset]);
        }
    }

    #[inline(always)]
    fn add_curved(&mut self, scale: f64, curved: Curved) {
        self.add(VARIANCE, scale * curved.variance);
        self.add(TURNOVER, scale * curved.turnover);
    }

    /// The slope of the whole activity, at a weight in a piece.
    #[inline(always)]
    fn add_slope(&mut self, scale: f64, piece: usize, weight: f64) {
        let mix = self.mix;
        self.add_weight(scale);
        self.add_curved(scale, mix.term.slopes(weight));
        self.add_square(2.0 * scale * weight);
        for (row, part) in self.dual.form.parts_by_row(mix.asset, piece) {
            self.add(row, scale * part.slope);
        }
    }

    /// A piece's activity at its weight in the mix, without what `add_weight` adds.
    #[inline(always)]
    fn add_own(&mut self, scale: f64, piece: usize) {
        let mix = self.mix;
        let weight = mix.weights[piece];
        self.add_curved(scale, mix.term.activity(weight));
        self.add_square(scale * weight * weight);
        for (row, part) in self.dual.form.parts_by_row(mix.asset, piece) {
            self.add(row, scale * part.at(weight));
        }
    }
}

impl Hessian {
    /// Starts a sum over the factors and these rows, of which the last `leaves` are [`Span::Finest`] and in the order of
    /// their groups. A row that is `NOWHERE` only keeps a place.
    #[inline(always)]
    pub fn begin(&mut self, dual: &Dual, rows: impl Iterator<Item = usize> + Clone, leaves: usize) {
        let model = &*dual.risk.model;
        let spans = &dual.form.spans;
        let of_a_group = |row: &usize| spans.get(*row).is_some_and(|&span| span != Span::All);
        self.size = model.places() + rows.clone().count();
        self.core = self.size - leaves;
        self.has_tails = model.basis.is_some()
            || leaves > 0
            || rows.clone().filter(of_a_group).count() > newton::MOST_GROUPS_IN_A_HEAD;
        self.head_places.clear();
        self.head_places.extend(0..model.exposures.full);
        let numbers = rows.clone().filter(|&row| row != NOWHERE).fold(spans.len(), |most, row| most.max(row + 1));
        for buffer in [&mut self.places, &mut self.slots] {
            buffer.clear();
            buffer.resize(numbers, NOWHERE);
        }
        let is_in_tails = |row: &usize| self.has_tails && of_a_group(row);
        self.width = padded((model.exposures.full + rows.clone().filter(|row| !is_in_tails(row)).count()).max(1));
        for (place, row) in (model.places()..).zip(rows.clone()) {
            let slot = if is_in_tails(&row) { self.width + place } else { self.head_places.len() };
            self.head_places.extend((!is_in_tails(&row)).then_some(place));
            if row != NOWHERE {
                self.places[row] = place;
                self.slots[row] = slot;
            }
        }
        self.leaves.reset(self.core, rows.skip(self.core - model.places()).map(|row| spans[row]));
        self.forget_vectors();
        self.is_summing = false;
        self.responses = 0;
    }

    #[inline(always)]
    fn forget_vectors(&mut self) {
        self.heads.clear();
        self.tails.clear();
        self.starts.clear();
    }

    /// Whether it has so few vectors that Newton's equations are smaller in their space. None has then been summed.
    #[inline(always)]
    pub fn is_of_low_rank(&self, dual: &Dual) -> bool {
        let model = &dual.risk.model;
        let share =
            if model.basis.is_some() { newton::RESPONSES_PER_SPARSE_FACTOR } else { newton::RESPONSES_PER_FACTOR };
        !self.is_summing && self.core == self.size && (self.starts.len() as f64) < share * model.factors as f64
    }

    /// The head and the tail of each vector that is not yet summed.
    #[inline(always)]
    pub fn vectors(&self) -> impl ExactSizeIterator<Item = (&[f64], &[(usize, f64)])> {
        (0..self.starts.len()).map(|k| {
            let end = self.starts.get(k + 1).copied().unwrap_or(self.tails.len());
            (&self.heads[k * self.width..][..self.width], &self.tails[self.starts[k]..end])
        })
    }

    /// How many vectors have been added.
    pub fn responses(&self) -> usize {
        self.responses
    }

    pub fn head_places(&self) -> &[usize] {
        &self.head_places
    }

    #[inline(always)]
    fn new_vector<'a>(&'a mut self, dual: &'a Dual, columns: &'a [Column], mix: &'a Mix) -> Spread<'a> {
        let first = self.heads.len();
        let start = self.tails.len();
        self.heads.resize(first + self.width, 0.0);
        self.starts.push(start);
        self.responses += 1;
        Spread { dual, mix, columns, slots: &self.slots, head: &mut self.heads[first..], tails: &mut self.tails, start }
    }

    /// The slope of an asset's activity at a weight in a piece, by place and padded.
    #[inline(always)]
    pub fn slope_of(&self, dual: &Dual, columns: &[Column], mix: &Mix, (piece, weight): (usize, f64)) -> Vec<f64> {
        let mut slope = vec![0.0; padded(self.size)];
        let mut tails = Vec::new();
        Spread { dual, mix, columns, slots: &self.places, head: &mut slope, tails: &mut tails, start: 0 }
            .add_slope(1.0, piece, weight);
        tails.into_iter().for_each(|(place, entry)| slope[place] += entry);
        slope
    }

    /// A free weight moves with its price, and a mix moves between its pieces.
    #[inline(always)]
    pub fn add(&mut self, dual: &Dual, columns: &[Column], mix: &Mix, prices: Curved, pull: f64, softness: f64) {
        if self.starts.len() >= newton::VECTORS_IN_A_BATCH.max(dual.risk.model.factors) {
            self.sum_vectors();
        }
        let pieces = dual.form.pieces(mix.asset);
        let mixed = mix.mixed();
        for (before, piece) in mixed.iter().enumerate() {
            let range = pieces[piece].range;
            let weight = mix.weights[piece];
            if mix.term.is_free(range.lower, range.upper, weight, prices) {
                let curvature = mix.term.curvature(prices) + pull + mix.term.impact_curvature(weight);
                self.new_vector(dual, columns, mix).add_slope((mix.shares[piece] / curvature).sqrt(), piece, weight);
            }
            if before > 0 {
                let count = before as f64;
                let scale = (count / ((count + 1.0) * softness)).sqrt();
                let mut contrast = self.new_vector(dual, columns, mix);
                let mut mean_weight = 0.0;
                for earlier in mixed.iter().take(before) {
                    contrast.add_own(-scale / count, earlier);
                    mean_weight += mix.weights[earlier] / count;
                }
                contrast.add_own(scale, piece);
                contrast.add_weight(scale * (weight - mean_weight));
            }
        }
    }

    #[inline(always)]
    fn add_entry(&mut self, first: usize, second: usize, value: f64) {
        match first.max(second) < self.core {
            true => self.matrix.add(first, second, value),
            false => self.leaves.add(first, second, value),
        }
    }

    #[inline(always)]
    fn sum_vectors(&mut self) {
        if !std::mem::replace(&mut self.is_summing, true) {
            self.matrix.reset(self.core);
            if self.has_tails {
                self.of_heads.reset(self.head_places.len());
                self.of_tails.clear();
                self.of_tails.resize(self.size * self.width, 0.0);
            }
        }
        if !self.has_tails {
            self.matrix.add_products(1.0, &self.heads);
            return self.forget_vectors();
        }
        self.of_heads.add_products(1.0, &self.heads);
        self.starts.push(self.tails.len());
        for vector in 0..self.starts.len() - 1 {
            let start = self.starts[vector];
            for k in start..self.starts[vector + 1] {
                let (place, entry) = self.tails[k];
                let line = &mut self.of_tails[place * self.width..][..self.width];
                add_scaled(line, entry, &self.heads[vector * self.width..]);
                for earlier in start..=k {
                    let (other, across) = self.tails[earlier];
                    self.add_entry(place, other, entry * across);
                }
            }
        }
        self.forget_vectors();
    }

    /// Moves the products of the heads to their places.
    #[inline(always)]
    fn gather(&mut self) {
        let head_places = std::mem::take(&mut self.head_places);
        for (slot, &place) in head_places.iter().enumerate() {
            for (other_slot, &other) in head_places.iter().enumerate().skip(slot) {
                self.matrix.add(place, other, self.of_heads.get(slot, other_slot));
            }
        }
        for place in (0..self.size).filter(|place| head_places.binary_search(place).is_err()) {
            for (slot, &other) in head_places.iter().enumerate() {
                self.add_entry(place, other, self.of_tails[place * self.width + slot]);
            }
        }
        self.head_places = head_places;
    }

    /// Sums the outer products, and adds the curvature of the term `−|u|²/4θ`.
    #[inline(always)]
    pub fn finish(&mut self, dual: &Dual, point: &Point) {
        self.sum_vectors();
        if self.has_tails {
            self.gather();
        }
        let model = &*dual.risk.model;
        let theta = point.theta();
        let factors = model.places();
        for k in 0..factors {
            match model.basis.as_ref().and_then(|basis| basis.precision.row(k).to_slice()) {
                Some(line) => add_scaled(&mut self.matrix.upper_mut(k)[..factors - k], 0.5 / theta, &line[k..]),
                None => self.matrix.add(k, k, 0.5 / theta),
            }
        }
        let place = self.places[VARIANCE];
        if place != NOWHERE {
            let prices = &point.factor_prices;
            for (k, own) in model.own_exposures(prices)[..factors].iter().enumerate() {
                self.matrix.add(place, k, -0.5 * own / (theta * theta));
            }
            self.matrix.add(place, place, 0.5 * dot(prices, prices) / theta.powi(3));
        }
    }
}
