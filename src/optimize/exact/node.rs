//! A solved node, packed small while it waits.

use super::tree::Bounded;
use crate::model::range::Range;
use crate::optimize::dual::tangent::Tangent;
use crate::optimize::dual::{Maximum, Mix, Point};
use crate::separable::Separable;
use crate::separable::piece::Pieces;

/// A node with its solution.
#[derive(Clone)]
pub(super) struct Solved {
    pub point: Point,
    pub narrowed: Vec<(usize, Range)>,
    pub maximum: Maximum,
}

/// One piece that has a share in an asset's mix. Single precision is enough, since it is only where a solve starts.
struct Share {
    asset: u32,
    allowed: Pieces,
    piece: u8,
    share: f32,
    weight: f32,
}

pub(in crate::optimize) struct Node {
    pub bound: f64,
    /// The counts that have been branched on.
    pub narrowed: Vec<(usize, Range)>,
    /// The prices of the rows, and then of the factors.
    prices: Box<[f32]>,
    tangents: Box<[Tangent]>,
    /// The assets that are wholly out but may still come in, each above the eight bits of its pieces. One with more pieces
    /// than that has a share instead.
    waiting: Box<[u32]>,
    shares: Box<[Share]>,
}

impl Bounded for Node {
    fn bound(&self) -> f64 {
        self.bound
    }

    fn bytes(&self) -> usize {
        let slices = size_of_val(&*self.prices) + size_of_val(&*self.waiting) + size_of_val(&*self.shares);
        // The heap that holds it may be half empty, and the allocator rounds each slice up.
        3 * size_of::<Self>()
            + slices
            + self.tangents.iter().map(Tangent::bytes).sum::<usize>()
            + size_of_val(&self.narrowed[..])
    }
}

impl Node {
    pub fn pack(form: &Separable, point: &Point, bound: f64, narrowed: Vec<(usize, Range)>) -> Self {
        let mut waiting = Vec::new();
        let mut shares = Vec::new();
        for mix in &point.mixes {
            let asset = mix.asset as u32;
            let allowed = mix.allowed;
            if let (Some(1.0), Ok(bits)) = (mix.out_share(form), u8::try_from(allowed.bits())) {
                waiting.push(asset << u8::BITS | u32::from(bits));
                continue;
            }
            let share = |piece: usize| Share {
                asset,
                allowed,
                piece: piece as u8,
                share: mix.shares[piece] as f32,
                weight: mix.weights[piece] as f32,
            };
            let mixed = if mix.mixed() == Pieces::NONE { Pieces::only(allowed.lowest()) } else { mix.mixed() };
            shares.extend(mixed.iter().map(share));
        }
        let prices = point.prices.iter().chain(&point.factor_prices).map(|&price| price as f32).collect();
        let tangents = point.tangents.iter().map(Tangent::packed).collect();
        Self { bound, narrowed, prices, tangents, waiting: waiting.into(), shares: shares.into() }
    }

    pub fn unpack(&self, form: &Separable) -> Point {
        let mut mixes = Vec::with_capacity(self.waiting.len() + self.shares.len());
        let waiting_mix =
            |&bits: &u32| Mix::out(form, (bits >> u8::BITS) as usize, Pieces::from_bits((bits as u8).into()));
        let mut waiting = self.waiting.iter().map(waiting_mix).peekable();
        for shares in self.shares.chunk_by(|a, b| a.asset == b.asset) {
            let asset = shares[0].asset as usize;
            mixes.extend(std::iter::from_fn(|| waiting.next_if(|mix| mix.asset < asset)));
            let mut mix = Mix::out(form, asset, shares[0].allowed);
            mix.shares[0] = 0.0;
            for share in shares {
                mix.shares[usize::from(share.piece)] = share.share.into();
                mix.weights[usize::from(share.piece)] = share.weight.into();
                mix.weight += f64::from(share.share * share.weight);
            }
            mixes.push(mix);
        }
        mixes.extend(waiting);
        let mut prices: Vec<f64> = self.prices.iter().map(|&price| price.into()).collect();
        let factor_prices = prices.split_off(form.rows.len());
        Point { prices, factor_prices, tangents: self.tangents.to_vec(), mixes }
    }
}
