//! The smoothed best response of eight assets at once. This is the optimiser's innermost loop.
//!
//! Smoothing adds `½·pull·(w − w₀)²` within each piece and `½·softness·|z − z₀|²` on the shares `z`, both centred on
//! the last solution. The shares are then the projection of `z₀ − cost/softness` on the simplex.

use super::program::{MOST_PIECES, Piece, Program};
use super::slot::{Asset, PerRow, Slot, each};
use crate::numeric::kernels::LANES;
use crate::numeric::lanes::{Lanes, Real};

/// The cost of a piece that an asset does not have.
const BARRED: f64 = 1e100;

/// Each asset's k-th allowed piece, not counting out.
#[derive(Clone, Copy, Default)]
struct Layer {
    piece: Piece<Lanes>,
    barred: Lanes,
    old_share: Lanes,
    old_weight: Lanes,
    share: Lanes,
    weight: Lanes,
}

#[derive(Clone, Default)]
pub(super) struct Block {
    pub own: Asset<Lanes>,
    pub price_step: Lanes,
    pub weight: Lanes,
    pub pull: Lanes,
    /// Being out: its cost, which is 0 or barred, its last share and its share.
    out_cost: Lanes,
    old_out_share: Lanes,
    out_share: Lanes,
    layers: [Layer; MOST_PIECES - 1],
    depth: usize,
    /// Whether any asset here has more than one piece.
    has_choice: bool,
}

/// Sums over blocks.
#[derive(Default)]
pub(super) struct Totals {
    pub cost: Lanes,
    pub slope: Lanes,
    pub activity: PerRow<Lanes>,
}

impl Block {
    /// Loads up to eight slots. `pull` tops each one's curvature up to `curvature`.
    #[inline(always)]
    pub fn pack<'a>(&mut self, program: &Program, slots: impl Iterator<Item = &'a Slot>, theta: f64, curvature: f64) {
        (self.own, self.price_step, self.out_cost, self.old_out_share) =
            (Asset::default(), Lanes::of(0.0), Lanes::of(0.0), Lanes::of(1.0));
        (self.depth, self.has_choice) = (0, false);
        self.layers.iter_mut().for_each(|layer| (layer.barred, layer.old_share) = (Lanes::of(BARRED), Lanes::of(0.0)));
        for (lane, slot) in (0..LANES).zip(slots) {
            let (pieces, ways_in) = (program.pieces(slot.asset), program.ways_in(slot.asset, slot.allowed));
            self.own.set(lane, &slot.own);
            (self.out_cost.0[lane], self.old_out_share.0[lane]) =
                if ways_in == slot.allowed { (BARRED, 0.0) } else { (0.0, slot.shares[0]) };
            for (layer, p) in self.layers.iter_mut().zip(each(ways_in)) {
                layer.piece.set(lane, &pieces[p]);
                (layer.barred.0[lane], layer.old_share.0[lane], layer.old_weight.0[lane]) =
                    (0.0, slot.shares[p], slot.weights[p]);
            }
            self.depth = self.depth.max(ways_in.count_ones() as usize);
            self.has_choice |= !slot.allowed.is_power_of_two();
        }
        self.pull = (Lanes::of(curvature) - Lanes::of(2.0 * theta) * self.own.specific).at_least(Lanes::of(0.0));
    }

    #[inline(always)]
    pub fn unpack(&self, lane: usize, program: &Program, slot: &mut Slot) {
        let lane = lane % LANES;
        (slot.shares, slot.weight) = ([0.0; MOST_PIECES], self.weight.0[lane]);
        slot.shares[0] = self.out_share.0[lane];
        for (layer, p) in self.layers.iter().zip(each(program.ways_in(slot.asset, slot.allowed))) {
            (slot.shares[p], slot.weights[p]) = (layer.share.0[lane], layer.weight.0[lane]);
        }
    }

    /// False where a small change of prices surely changes nothing.
    #[inline(always)]
    pub fn responds(&self, lane: usize) -> bool {
        let lane = lane % LANES;
        let moves = |Layer { share, weight, piece, .. }: &Layer| {
            let (share, weight) = (share.0[lane], weight.0[lane]);
            let on_kink = weight == self.own.held.0[lane] && self.own.penalty.0[lane] > 0.0;
            share > 0.0 && (share < 1.0 || (weight > piece.lower.0[lane] && weight < piece.upper.0[lane] && !on_kink))
        };
        self.out_share.0[lane] < 1.0 && self.layers[..self.depth].iter().any(moves)
    }

    /// Responds to the prices at `at` along the step.
    #[inline(always)]
    pub fn respond(&mut self, at: f64, prices: &PerRow<Lanes>, softness: f64, totals: &mut Totals) {
        let (zero, one, half) = (Lanes::of(0.0), Lanes::of(1.0), Lanes::of(0.5));
        let own = Asset { price: self.own.price + Lanes::of(at) * self.price_step, ..self.own };
        let (layers, mut least) = (&mut self.layers[..self.depth], self.out_cost);
        let mut costs = [zero; MOST_PIECES - 1];
        for (layer, cost) in layers.iter_mut().zip(&mut costs) {
            layer.weight = own.best_weight(&layer.piece, zero - self.pull * layer.old_weight, self.pull, prices);
            let moved = layer.weight - layer.old_weight;
            *cost = own.cost(&layer.piece, layer.weight, prices) + half * self.pull * moved * moved + layer.barred;
            least = least.at_most(*cost);
        }
        if self.has_choice {
            let hardness = Lanes::of(1.0 / softness);
            let out = self.old_out_share - (self.out_cost - least) * hardness;
            let mut level = out;
            for (layer, &cost) in layers.iter_mut().zip(&costs) {
                layer.share = layer.old_share - (cost - least) * hardness;
                level = level.at_least(layer.share);
            }
            // Michelot's algorithm: each round lifts the level to where the shares above it sum to 1.
            level = level - one;
            for _ in 0..layers.len() {
                let mut count = out.exceeds(level);
                let mut sum = count * out;
                for layer in layers.iter() {
                    let above = layer.share.exceeds(level);
                    (count, sum) = (count + above, sum + above * layer.share);
                }
                level = level.at_least((sum - one) / count);
            }
            // Rounding must not leave a lone share short of 1, so that "decided" can be tested exactly.
            let snap = |share: Lanes| {
                (share - level).with(zero, |share, _| {
                    if share > 1.0 - 1e-14 {
                        1.0
                    } else if share > 1e-14 {
                        share
                    } else {
                        0.0
                    }
                })
            };
            self.out_share = snap(out);
            let mut distance = (self.out_share - self.old_out_share) * (self.out_share - self.old_out_share);
            for layer in layers.iter_mut() {
                layer.share = snap(layer.share);
                distance = distance + (layer.share - layer.old_share) * (layer.share - layer.old_share);
            }
            totals.cost = totals.cost + Lanes::of(0.5 * softness) * distance;
        } else {
            self.out_share = one.exceeds(self.out_cost);
            layers.iter_mut().for_each(|layer| layer.share = one.exceeds(layer.barred));
        }
        self.weight = zero;
        for (layer, &cost) in layers.iter().zip(&costs) {
            self.weight = self.weight + layer.share * layer.weight;
            totals.cost = totals.cost + layer.share * cost;
            for (sum, part) in totals.activity.iter_mut().zip(own.activity(&layer.piece, layer.weight)) {
                *sum = *sum + layer.share * part;
            }
        }
        totals.slope = totals.slope + self.weight * self.price_step;
    }
}
