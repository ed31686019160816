//! Mersenne Twister streams that match Matlab's.

use rand_distr::{Distribution, StandardNormal};
use rand_mt::Mt;

/// A reproducible stream of random numbers (MT19937).
#[derive(Debug, Clone)]
pub struct Rng(Mt);

impl Rng {
    /// The stream of Matlab's `rng(seed, 'twister')`, which reads seed 0 as 5489.
    pub fn new(seed: u32) -> Self {
        Self(Mt::new(if seed == 0 { 5489 } else { seed }))
    }

    /// An independent stream for each distinct key, such as (seed, date, trial).
    pub fn keyed(key: &[u64]) -> Self {
        Self(Mt::new_with_key(key.iter().flat_map(|&word| [word as u32, (word >> 32) as u32]).collect::<Vec<_>>()))
    }

    /// Matlab's `rand`: 53 random bits in `[0, 1)`.
    #[inline]
    pub fn uniform(&mut self) -> f64 {
        let (high, low) = (self.0.next_u32() >> 5, self.0.next_u32() >> 6);
        (f64::from(high) * 67_108_864.0 + f64::from(low)) / 9_007_199_254_740_992.0
    }

    /// A whole number in `0..count`. The bias is at most `count / 2³²`.
    #[inline]
    pub fn below(&mut self, count: usize) -> usize {
        ((u128::from(self.0.next_u32()) * count as u128) >> 32) as usize
    }

    /// A standard normal draw. Unlike `uniform`, it does not match Matlab's.
    pub fn normal(&mut self) -> f64 {
        StandardNormal.sample(&mut self.0)
    }

    /// 32 random bits in `(0, 1)`: half the cost of `uniform`, for the hot loops.
    #[inline]
    pub(crate) fn coarse(&mut self) -> f64 {
        (f64::from(self.0.next_u32()) + 0.5) / 4_294_967_296.0
    }

    /// An index below `count` that is about `reach` on average, and most often among the first few.
    pub(crate) fn early(&mut self, count: usize, reach: f64) -> usize {
        (-reach * self.coarse().ln()) as usize % count
    }

    /// An index drawn in proportion to `weights`; none if they are all zero.
    pub(crate) fn weighted(&mut self, weights: impl Iterator<Item = f64> + Clone) -> Option<usize> {
        let mut left = self.uniform() * weights.clone().sum::<f64>();
        let mut chosen = None;
        for (index, weight) in weights.enumerate().filter(|&(_, weight)| weight > 0.0) {
            chosen = Some(index);
            left -= weight;
            if left < 0.0 {
                break;
            }
        }
        chosen
    }
}

impl rand::TryRng for Rng {
    type Error = std::convert::Infallible;

    fn try_next_u32(&mut self) -> Result<u32, Self::Error> {
        Ok(self.0.next_u32())
    }

    fn try_next_u64(&mut self) -> Result<u64, Self::Error> {
        Ok(self.0.next_u64())
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Self::Error> {
        self.0.fill_bytes(bytes);
        Ok(())
    }
}
