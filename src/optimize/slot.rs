//! One asset's term in the Lagrangian, and its part in a solution: a weight in each piece, and a mix of the pieces.

use super::program::{MOST_PIECES, NAMES, OVERLAP, PIECE_ROWS, Piece, Program, TRADES, TURNOVER, VARIANCE};
use super::risk_view::RiskView;
use crate::numeric::kernels::LANES;
use crate::numeric::lanes::{Lanes, Real};

/// A value for each row that depends on the piece.
pub(super) type PerRow<T = f64> = [T; PIECE_ROWS];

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

/// What an asset's term needs besides the prices.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Asset<T = f64> {
    pub specific: T,
    pub anchor: T,
    pub held: T,
    pub penalty: T,
    /// The linear cost per unit of weight: the rows' prices minus the reward.
    pub price: T,
}

impl<T: Real> Asset<T> {
    /// The piece's part in each row that depends on the piece.
    #[inline(always)]
    pub fn activity(&self, piece: &Piece<T>, weight: T) -> PerRow<T> {
        let variance = self.specific * weight * (weight - self.anchor - self.anchor);
        [
            variance,
            piece.overlap + piece.under * weight,
            (weight - self.held).size() - self.held.size(),
            piece.names,
            piece.trades,
        ]
    }

    /// The term: `θ·s·w(w − 2a) + price·w + (penalty + η)(|w − h| − h)`, plus the prices of the piece's overlap, name
    /// and trade.
    #[inline(always)]
    pub fn cost(&self, piece: &Piece<T>, weight: T, prices: &PerRow<T>) -> T {
        let own = self.activity(piece, weight);
        let counts = prices[OVERLAP] * own[OVERLAP] + prices[NAMES] * own[NAMES] + prices[TRADES] * own[TRADES];
        self.price * weight
            + prices[VARIANCE] * own[VARIANCE]
            + (self.penalty + prices[TURNOVER]) * own[TURNOVER]
            + counts
    }

    /// The weight in a piece that minimises `cost + tilt·w + ½·curvature·w²`, in closed form.
    #[inline(always)]
    pub fn best_weight(&self, piece: &Piece<T>, tilt: T, curvature: T, prices: &PerRow<T>) -> T {
        let own = T::of(2.0) * prices[VARIANCE] * self.specific;
        let (gain, charge) =
            (own * self.anchor - self.price - tilt - prices[OVERLAP] * piece.under, self.penalty + prices[TURNOVER]);
        // Without curvature the products are huge, and land on the right end of the piece.
        let reach = T::of(1.0) / (own + curvature + T::of(1e-200));
        self.held
            .at_least((gain - charge) * reach)
            .at_most((gain + charge) * reach)
            .at_least(piece.lower)
            .at_most(piece.upper)
    }
}

impl Asset {
    /// The derivative of `activity`.
    #[inline(always)]
    pub fn slopes(&self, piece: &Piece, weight: f64) -> PerRow {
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
    pub fn is_free(&self, piece: &Piece, weight: f64, prices: &PerRow) -> bool {
        weight > piece.lower && weight < piece.upper && (weight != self.held || self.penalty + prices[TURNOVER] == 0.0)
    }

    /// The least cost of one piece.
    #[inline(always)]
    pub fn least_cost(&self, piece: &Piece, prices: &PerRow) -> f64 {
        if piece.is_out() { 0.0 } else { self.cost(piece, self.best_weight(piece, 0.0, 0.0, prices), prices) }
    }
}

impl Asset<Lanes> {
    #[inline(always)]
    pub fn set(&mut self, lane: usize, asset: &Asset) {
        let lane = lane % LANES;
        (self.specific.0[lane], self.anchor.0[lane], self.held.0[lane]) = (asset.specific, asset.anchor, asset.held);
        (self.penalty.0[lane], self.price.0[lane]) = (asset.penalty, asset.price);
    }
}

impl Piece<Lanes> {
    #[inline(always)]
    pub fn set(&mut self, lane: usize, piece: &Piece) {
        let lane = lane % LANES;
        (self.lower.0[lane], self.upper.0[lane], self.under.0[lane]) = (piece.lower, piece.upper, piece.under);
        (self.overlap.0[lane], self.names.0[lane], self.trades.0[lane]) = (piece.overlap, piece.names, piece.trades);
    }
}

#[derive(Debug, Clone, Default)]
pub(super) struct Slot {
    pub asset: usize,
    pub own: Asset,
    pub allowed: Pieces,
    /// The share of each piece in the mix, and the weight within it.
    pub shares: [f64; MOST_PIECES],
    pub weights: [f64; MOST_PIECES],
    /// The mix's mean weight.
    pub weight: f64,
}

impl Slot {
    /// Starts at `weight`, in the allowed piece that is nearest to it.
    pub fn new(program: &Program, asset: usize, allowed: Pieces, weight: f64) -> Self {
        let (terms, pieces) = (&program.problem.terms()[asset], program.pieces(asset));
        let own = Asset { held: terms.held, penalty: terms.penalty, ..Asset::default() };
        let mut slot = Self { asset, allowed, weight, own, ..Self::default() };
        pieces
            .iter()
            .zip(&mut slot.weights)
            .for_each(|(piece, own)| *own = weight.at_least(piece.lower).at_most(piece.upper));
        let nearest = slot.nearest(pieces);
        (slot.shares[nearest], slot.weight) = (1.0, slot.weights[nearest]);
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
        (self.own.specific, self.own.anchor) = (risk.model.specific[self.asset], risk.anchor[self.asset]);
    }

    /// The pieces with a share.
    #[inline(always)]
    pub fn mixed(&self) -> Pieces {
        self.allowed & (0..MOST_PIECES).fold(0, |mixed, p| mixed | u8::from(self.shares[p] > 0.0) << p)
    }
}
