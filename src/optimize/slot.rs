//! One asset's best response to prices: a weight in each of its pieces, and a mix of the pieces.

use super::program::{MOST_PIECES, NAMES, OVERLAP, PIECE_ROWS, Piece, Program, TRADES, TURNOVER, VARIANCE};
use super::risk_view::RiskView;

/// Prices of the rows that depend on the piece.
pub(super) type PiecePrices = [f64; PIECE_ROWS];

/// A set of an asset's pieces, one bit each.
pub(super) type Pieces = u8;

#[inline(always)]
pub(super) fn each(mut pieces: Pieces) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let piece = pieces.trailing_zeros() as usize;
        pieces &= pieces.wrapping_sub(1);
        (piece < MOST_PIECES).then_some(piece)
    })
}

#[inline(always)]
fn clamp(value: f64, lower: f64, upper: f64) -> f64 {
    let value = if value > lower { value } else { lower };
    if value < upper { value } else { upper }
}

#[derive(Debug, Clone, Default)]
pub(super) struct Slot {
    pub asset: usize,
    pub allowed: Pieces,
    /// The share of each piece in the mix, and the weight within it.
    pub shares: [f64; MOST_PIECES],
    pub weights: [f64; MOST_PIECES],
    /// The mix's mean weight.
    pub weight: f64,
    /// The linear cost per unit of weight: the rows' prices minus the reward.
    pub price: f64,
    pub price_step: f64,
    pub specific: f64,
    anchor: f64,
    held: f64,
    penalty: f64,
    /// The last solution, which the smoothing pulls towards, and the curvature that it adds.
    old_shares: [f64; MOST_PIECES],
    old_weights: [f64; MOST_PIECES],
    pull: f64,
}

impl Slot {
    /// Starts at `weight`, in the allowed piece that is nearest to it.
    pub fn new(program: &Program, asset: usize, allowed: Pieces, weight: f64) -> Self {
        let (terms, pieces) = (&program.problem.terms()[asset], program.pieces(asset));
        let mut slot = Self { asset, allowed, weight, held: terms.held, penalty: terms.penalty, ..Self::default() };
        pieces.iter().zip(&mut slot.weights).for_each(|(piece, own)| *own = clamp(weight, piece.lower, piece.upper));
        slot.shares[slot.nearest(pieces)] = 1.0;
        slot
    }

    /// The allowed piece nearest to the mean weight; of two, the one with fewer trades.
    pub fn nearest(&self, pieces: &[Piece]) -> usize {
        let distance = |&piece: &usize| pieces[piece].distance(self.weight) + 1e-9 * pieces[piece].trades;
        each(self.allowed).min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap_or(0)
    }

    /// The piece with the largest share among `among`.
    pub fn likeliest(&self, among: Pieces) -> usize {
        each(among).max_by(|&a, &b| self.shares[a].total_cmp(&self.shares[b])).unwrap_or(0)
    }

    /// How far the mix is from any single piece, in units of weight.
    pub fn indecision(&self, program: &Program) -> f64 {
        let (pieces, main) = (program.pieces(self.asset), self.likeliest(self.allowed));
        let apart = |p: usize| {
            let counts = (pieces[p].names - pieces[main].names).abs() + (pieces[p].trades - pieces[main].trades).abs();
            (self.weights[p] - self.weights[main]).abs() + 0.1 * program.typical_weight * counts
        };
        each(self.allowed).map(|p| self.shares[p] * apart(p)).sum()
    }

    #[inline(always)]
    pub fn load_risk(&mut self, risk: &RiskView) {
        (self.specific, self.anchor) = (risk.model.specific[self.asset], risk.anchor[self.asset]);
    }

    /// Centres the smoothing on the present solution, and tops the curvature up to `curvature`.
    #[inline(always)]
    pub fn recentre(&mut self, theta: f64, curvature: f64) {
        (self.old_shares, self.old_weights) = (self.shares, self.weights);
        self.pull = (curvature - 2.0 * theta * self.specific).max(0.0);
    }

    #[inline(always)]
    pub fn curvature(&self, theta: f64) -> f64 {
        2.0 * theta * self.specific + self.pull
    }

    /// The piece's part in each row that depends on the piece.
    #[inline(always)]
    pub fn activity(&self, piece: &Piece, weight: f64) -> [f64; PIECE_ROWS] {
        let traded = (weight - self.held).abs() - self.held.abs();
        [
            self.specific * weight * (weight - 2.0 * self.anchor),
            piece.overlap + piece.under * weight,
            traded,
            piece.names,
            piece.trades,
        ]
    }

    /// The derivative of `activity`.
    #[inline(always)]
    pub fn slopes(&self, piece: &Piece, weight: f64) -> [f64; PIECE_ROWS] {
        [
            2.0 * self.specific * (weight - self.anchor),
            piece.under,
            if weight < self.held { -1.0 } else { 1.0 },
            0.0,
            0.0,
        ]
    }

    /// Whether the weight would move if its price did.
    #[inline(always)]
    pub fn is_free(&self, piece: &Piece, weight: f64, prices: &PiecePrices) -> bool {
        weight > piece.lower && weight < piece.upper && (weight != self.held || self.penalty + prices[TURNOVER] == 0.0)
    }

    /// The asset's term in the Lagrangian: `θ·s·w(w − 2a) + price·w + (penalty + η)(|w − h| − h)`, plus the prices of
    /// the piece's overlap, name and trade.
    #[inline(always)]
    pub fn cost(&self, piece: &Piece, weight: f64, price: f64, prices: &PiecePrices) -> f64 {
        let own = self.activity(piece, weight);
        let counts = prices[OVERLAP] * own[OVERLAP] + prices[NAMES] * own[NAMES] + prices[TRADES] * own[TRADES];
        price * weight + prices[VARIANCE] * own[VARIANCE] + (self.penalty + prices[TURNOVER]) * own[TURNOVER] + counts
    }

    /// The weight that minimises `cost + ½·curvature·w²` in a piece, in closed form.
    #[inline(always)]
    pub fn best_weight(&self, piece: &Piece, price: f64, curvature: f64, prices: &PiecePrices) -> f64 {
        let own = 2.0 * prices[VARIANCE] * self.specific;
        let (gain, charge) =
            (own * self.anchor - price - prices[OVERLAP] * piece.under, self.penalty + prices[TURNOVER]);
        // Without curvature the quotients overflow to the right end of the piece.
        let reach = 1.0 / (own + curvature + 1e-200);
        clamp(clamp(self.held, (gain - charge) * reach, (gain + charge) * reach), piece.lower, piece.upper)
    }

    /// The least cost of one piece, without smoothing.
    #[inline(always)]
    pub fn least_cost(&self, piece: &Piece, prices: &PiecePrices) -> f64 {
        if piece.is_out() {
            0.0
        } else {
            self.cost(piece, self.best_weight(piece, self.price, 0.0, prices), self.price, prices)
        }
    }

    /// Responds to `price` with the smoothing on, and gives the smoothed cost. The shares are the projection of
    /// `old_shares − cost/softness` on the simplex.
    #[inline(always)]
    pub fn respond(&mut self, pieces: &[Piece], price: f64, prices: &PiecePrices, softness: f64) -> f64 {
        let (mut costs, mut least) = ([0.0; MOST_PIECES], f64::INFINITY);
        for p in each(self.allowed) {
            if !pieces[p].is_out() {
                let weight = self.best_weight(&pieces[p], price - self.pull * self.old_weights[p], self.pull, prices);
                costs[p] = self.cost(&pieces[p], weight, price, prices)
                    + 0.5 * self.pull * (weight - self.old_weights[p]).powi(2);
                self.weights[p] = weight;
            }
            least = if costs[p] < least { costs[p] } else { least };
        }
        self.shares = [0.0; MOST_PIECES];
        if self.allowed.is_power_of_two() {
            let only = self.allowed.trailing_zeros() as usize;
            (self.shares[only], self.weight) = (1.0, self.weights[only]);
            return least;
        }
        let (hardness, mut mixed) = (1.0 / softness, self.allowed);
        let appeal: [f64; MOST_PIECES] = std::array::from_fn(|p| self.old_shares[p] - (costs[p] - least) * hardness);
        each(self.allowed).for_each(|p| mixed ^= u8::from(appeal[p] <= -1.0) << p);
        let level = loop {
            let level = (each(mixed).map(|p| appeal[p]).sum::<f64>() - 1.0) / f64::from(mixed.count_ones());
            let kept = each(mixed).fold(0, |kept, p| kept | u8::from(appeal[p] > level) << p);
            if kept == mixed || kept == 0 {
                break level;
            }
            mixed = kept;
        };
        let mut cost = 0.0;
        self.weight = 0.0;
        for p in each(mixed) {
            self.shares[p] = if mixed.is_power_of_two() { 1.0 } else { appeal[p] - level };
            self.weight += self.shares[p] * self.weights[p];
            cost += self.shares[p] * costs[p];
        }
        cost + 0.5
            * softness
            * self.shares.iter().zip(&self.old_shares).map(|(new, old)| (new - old).powi(2)).sum::<f64>()
    }

    /// The pieces with a share.
    #[inline(always)]
    pub fn mixed(&self) -> Pieces {
        each(self.allowed).fold(0, |mixed, p| mixed | u8::from(self.shares[p] > 0.0) << p)
    }

    /// How the asset's activities answer a change of prices: index 0 is its weight, the rest the rows of `activity`.
    /// None if they do not.
    #[inline(always)]
    pub fn sensitivity(
        &self,
        pieces: &[Piece],
        prices: &PiecePrices,
        softness: f64,
    ) -> Option<[[f64; PIECE_ROWS + 1]; PIECE_ROWS + 1]> {
        let mixed = self.mixed();
        if mixed.is_power_of_two() && each(mixed).all(|p| !self.is_free(&pieces[p], self.weights[p], prices)) {
            return None;
        }
        let mut matrix = [[0.0; PIECE_ROWS + 1]; PIECE_ROWS + 1];
        let joined = |first: f64, rest: [f64; PIECE_ROWS]| [first, rest[0], rest[1], rest[2], rest[3], rest[4]];
        let mut add = |scale: f64, vector: [f64; PIECE_ROWS + 1]| {
            for (row, a) in matrix.iter_mut().zip(vector) {
                row.iter_mut().zip(vector).for_each(|(entry, b)| *entry += scale * a * b);
            }
        };
        let point = |p: usize| joined(self.weights[p], self.activity(&pieces[p], self.weights[p]));
        let count = f64::from(mixed.count_ones());
        let middle = each(mixed)
            .map(point)
            .fold([0.0; PIECE_ROWS + 1], |sum, point| std::array::from_fn(|r| sum[r] + point[r] / count));
        for p in each(mixed) {
            if self.is_free(&pieces[p], self.weights[p], prices) {
                add(
                    self.shares[p] / self.curvature(prices[VARIANCE]),
                    joined(1.0, self.slopes(&pieces[p], self.weights[p])),
                );
            }
            if count > 1.0 {
                let point = point(p);
                add(1.0 / softness, std::array::from_fn(|r| point[r] - middle[r]));
            }
        }
        Some(matrix)
    }
}
