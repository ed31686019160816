//! The smoothed best response of eight assets at once. This is the optimiser's innermost loop.
//!
//! Smoothing adds `½·pull·(w − w₀)²` within each piece and `½·softness·|z − z₀|²` on the shares `z`, both centred on
//! the last solution. The shares are then the projection of `z₀ − cost/softness` on the simplex.

use super::point::Mix;
use super::term::{Curved, Priced, Term};
use crate::numeric::kernels::LANES;
use crate::numeric::lanes::{Lanes, Real};
use crate::separable::Separable;
use crate::separable::piece::Linear;

/// The cost of a piece that an asset does not have.
const BARRED: f64 = 1e100;
/// A share within rounding of 0 or 1 becomes exactly that, so that "decided" can be tested by equality.
const SHARE_ROUNDING: f64 = 1e-14;

/// Each asset's k-th allowed piece, not counting out.
#[derive(Clone, Copy, Default)]
struct Layer {
    /// The piece at the start of the step, and how its price changes over a whole step.
    piece: Priced<Lanes>,
    step: Linear<Lanes>,
    barred: Lanes,
    old_share: Lanes,
    old_weight: Lanes,
    share: Lanes,
    weight: Lanes,
    cost: Lanes,
}

#[derive(Clone, Default)]
pub(super) struct Block {
    term: Term<Lanes>,
    /// The mean weights, and the means of their squares.
    pub weight: Lanes,
    pub square: Lanes,
    /// How the price of the square changes over a whole step.
    square_step: Lanes,
    pub pull: Lanes,
    /// Being out: its cost, which is 0 or barred, its last share and its share.
    out_cost: Lanes,
    old_out_share: Lanes,
    out_share: Lanes,
    layers: Vec<Layer>,
    depth: usize,
    /// Whether any asset here has more than one piece.
    has_choice: bool,
    /// For each family of rows: each asset's row, and each layer's part in it.
    families: Vec<([usize; LANES], Vec<Linear<Lanes>>)>,
}

/// Sums over blocks.
#[derive(Default)]
pub(super) struct Totals {
    pub cost: Lanes,
    /// The cost's slope along the step, apart from the curved rows.
    pub slope: Lanes,
    pub curved: Curved<Lanes>,
}

impl Block {
    /// Loads up to eight mixes at these prices. `pull` tops each one's curvature up to `curvature`.
    #[inline(always)]
    pub fn pack<'a>(&mut self, form: &Separable, mixes: impl Iterator<Item = &'a Mix>, prices: &[f64], curvature: f64) {
        let zero = Lanes::of(0.0);
        (self.term, self.out_cost, self.old_out_share) = (Term::default(), zero, Lanes::of(1.0));
        (self.depth, self.has_choice) = (0, false);
        self.layers.resize(self.layers.len().max(form.most_pieces), Layer::default());
        // A lane that stays empty keeps stale numbers, which a share of 0 hides.
        for layer in self.layers.iter_mut().take(form.most_pieces) {
            (layer.barred, layer.old_share, layer.step) = (Lanes::of(BARRED), zero, Linear::default());
        }
        self.families.resize_with(form.families(), Default::default);
        for (rows, parts) in &mut self.families {
            *rows = [0; LANES];
            parts.resize(self.layers.len(), Linear::default());
        }
        for (lane, mix) in (0..LANES).zip(mixes) {
            self.load(lane, form, mix, prices);
        }
        self.square_step = zero;
        let own_curvature = self.term.curvature(Curved::prices(prices));
        self.pull = (Lanes::of(curvature) - own_curvature).at_least(zero);
    }

    #[inline(always)]
    fn load(&mut self, lane: usize, form: &Separable, mix: &Mix, prices: &[f64]) {
        let ways_in = form.ways_in(mix.asset, mix.allowed);
        let out_share = mix.out_share(form);
        self.term.set(lane, &mix.term);
        self.out_cost.0[lane] = if out_share.is_some() { 0.0 } else { BARRED };
        self.old_out_share.0[lane] = out_share.unwrap_or(0.0);
        for (depth, piece) in ways_in.iter().enumerate() {
            let layer = &mut self.layers[depth];
            layer.piece.set(lane, &mix.priced(form, piece, prices));
            layer.barred.0[lane] = 0.0;
            layer.old_share.0[lane] = mix.shares[piece];
            layer.old_weight.0[lane] = mix.weights[piece];
            for ((rows, parts), (row, part)) in self.families.iter_mut().zip(form.parts_by_row(mix.asset, piece)) {
                rows[lane] = row;
                parts[depth].constant.0[lane] = part.constant;
                parts[depth].slope.0[lane] = part.slope;
            }
        }
        self.depth = self.depth.max(ways_in.count());
        self.has_choice |= !mix.allowed.is_single();
    }

    #[inline(always)]
    pub fn unpack(&self, lane: usize, form: &Separable, mix: &mut Mix) {
        let lane = lane % LANES;
        mix.weight = self.weight.0[lane];
        mix.term.square = self.term.square.0[lane];
        mix.shares.clear();
        mix.shares[0] = self.out_share.0[lane];
        for (layer, piece) in self.layers.iter().zip(form.ways_in(mix.asset, mix.allowed).iter()) {
            mix.shares[piece] = layer.share.0[lane];
            mix.weights[piece] = layer.weight.0[lane];
        }
    }

    /// Sets the step, from the change of each row's price and of each asset's prices of its weight and its square.
    #[inline(always)]
    pub fn aim(&mut self, row_steps: &[f64], linear_steps: Lanes, square_steps: Lanes) {
        self.square_step = square_steps;
        let layers = &mut self.layers[..self.depth];
        layers.iter_mut().for_each(|layer| layer.step = Linear { constant: Lanes::of(0.0), slope: linear_steps });
        for (rows, parts) in &self.families {
            let step = Lanes(rows.map(|row| row_steps[row]));
            for (layer, part) in layers.iter_mut().zip(parts) {
                layer.step.constant = layer.step.constant + step * part.constant;
                layer.step.slope = layer.step.slope + step * part.slope;
            }
        }
    }

    /// Makes the point at `at` along the step the start of the next.
    #[inline(always)]
    pub fn advance(&mut self, at: f64) {
        self.term = self.term_at(at);
        self.layers[..self.depth].iter_mut().for_each(|layer| layer.piece = layer.piece_at(at));
    }

    #[inline(always)]
    fn term_at(&self, at: f64) -> Term<Lanes> {
        Term { square: self.term.square + Lanes::of(at) * self.square_step, ..self.term }
    }

    /// Adds the assets' parts in the rows that depend on the piece.
    #[inline(always)]
    pub fn add_parts(&self, activity: &mut [f64]) {
        for (rows, parts) in &self.families {
            let mut sum = Lanes::of(0.0);
            for (layer, part) in self.layers[..self.depth].iter().zip(parts) {
                sum = sum + layer.share * (part.constant + part.slope * layer.weight);
            }
            if *rows == [rows[0]; LANES] {
                activity[rows[0]] += sum.sum();
            } else {
                rows.iter().zip(sum.0).for_each(|(&row, part)| activity[row] += part);
            }
        }
    }

    /// False where a small change of prices surely changes nothing.
    #[inline(always)]
    pub fn responds(&self, lane: usize) -> bool {
        let lane = lane % LANES;
        let moves = |layer: &Layer| {
            let share = layer.share.0[lane];
            let weight = layer.weight.0[lane];
            let is_on_kink = weight == self.term.held.0[lane] && self.term.charge.0[lane] > 0.0;
            let is_inside = weight > layer.piece.lower.0[lane] && weight < layer.piece.upper.0[lane];
            share > 0.0 && (share < 1.0 || (is_inside && !is_on_kink))
        };
        self.out_share.0[lane] < 1.0 && self.layers[..self.depth].iter().any(moves)
    }

    /// Responds to the prices at `at` along the step.
    #[inline(always)]
    pub fn respond(&mut self, at: f64, prices: Curved<Lanes>, softness: f64, totals: &mut Totals) {
        let zero = Lanes::of(0.0);
        let half = Lanes::of(0.5);
        let term = self.term_at(at);
        for layer in &mut self.layers[..self.depth] {
            let piece = layer.piece_at(at);
            layer.weight = term.best_weight(&piece, zero - self.pull * layer.old_weight, self.pull, prices);
            let moved = layer.weight - layer.old_weight;
            layer.cost = term.cost(&piece, layer.weight, prices) + half * self.pull * moved * moved + layer.barred;
        }
        if self.has_choice {
            totals.cost = totals.cost + Lanes::of(0.5 * softness) * self.share_out(softness);
        } else {
            self.out_share = Lanes::of(1.0).exceeds(self.out_cost);
            self.layers[..self.depth].iter_mut().for_each(|layer| layer.share = Lanes::of(1.0).exceeds(layer.barred));
        }
        self.weight = zero;
        self.square = zero;
        for layer in &self.layers[..self.depth] {
            let share = layer.share;
            let own = term.activity(layer.weight);
            self.weight = self.weight + share * layer.weight;
            self.square = self.square + share * layer.weight * layer.weight;
            totals.cost = totals.cost + share * layer.cost;
            totals.slope = totals.slope + share * (layer.step.constant + layer.step.slope * layer.weight);
            totals.curved.variance = totals.curved.variance + share * own.variance;
            totals.curved.turnover = totals.curved.turnover + share * own.turnover;
        }
        totals.slope = totals.slope + self.square_step * self.square;
    }

    /// Projects `z₀ − cost/softness` on the simplex, and gives the squared distance of the new shares from the old.
    #[inline(always)]
    fn share_out(&mut self, softness: f64) -> Lanes {
        let one = Lanes::of(1.0);
        let hardness = Lanes::of(1.0 / softness);
        let layers = &mut self.layers[..self.depth];
        // Costs are taken from the least, which keeps the best piece's share free of their rounding.
        let least = layers.iter().fold(self.out_cost, |least, layer| least.at_most(layer.cost));
        let out = self.old_out_share - (self.out_cost - least) * hardness;
        let mut level = out;
        for layer in layers.iter_mut() {
            layer.share = layer.old_share - (layer.cost - least) * hardness;
            level = level.at_least(layer.share);
        }
        // Michelot's algorithm: each round lifts the level to where the shares above it sum to 1.
        level = level - one;
        for _ in 0..layers.len() {
            let mut count = out.exceeds(level);
            let mut sum = count * out;
            for layer in layers.iter() {
                let is_above = layer.share.exceeds(level);
                count = count + is_above;
                sum = sum + is_above * layer.share;
            }
            level = level.at_least((sum - one) / count);
        }
        self.out_share = snapped(out - level);
        let mut distance = (self.out_share - self.old_out_share) * (self.out_share - self.old_out_share);
        for layer in layers {
            layer.share = snapped(layer.share - level);
            distance = distance + (layer.share - layer.old_share) * (layer.share - layer.old_share);
        }
        distance
    }
}

impl Layer {
    #[inline(always)]
    fn piece_at(&self, at: f64) -> Priced<Lanes> {
        let at = Lanes::of(at);
        Priced {
            fixed: self.piece.fixed + at * self.step.constant,
            slope: self.piece.slope + at * self.step.slope,
            ..self.piece
        }
    }
}

#[inline(always)]
fn snapped(share: Lanes) -> Lanes {
    share.with(share, |share, _| match share {
        _ if share > 1.0 - SHARE_ROUNDING => 1.0,
        _ if share > SHARE_ROUNDING => share,
        _ => 0.0,
    })
}
