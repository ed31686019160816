//! A piecewise-linear function of each asset's weight, and the weights that are ruled out.

use crate::model::range::Range;

/// `constant + slope·w`
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Linear<T = f64> {
    pub constant: T,
    pub slope: T,
}

impl Linear {
    /// The line with this slope through a point.
    pub fn through(weight: f64, value: f64, slope: f64) -> Self {
        Self { constant: value - slope * weight, slope }
    }

    #[inline(always)]
    pub fn at(self, weight: f64) -> f64 {
        self.constant + self.slope * weight
    }
}

/// Where a function arrives at a knot from one side, and its slope on that side.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Flank {
    pub value: f64,
    pub slope: f64,
}

/// A weight at which a function bends or jumps.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Knot {
    pub at: f64,
    pub value: f64,
    pub below: Flank,
    pub above: Flank,
}

impl Knot {
    /// A change from one slope to the other.
    pub fn bend(at: f64, value: f64, [below, above]: [f64; 2]) -> Self {
        Self { at, value, below: Flank { value, slope: below }, above: Flank { value, slope: above } }
    }

    /// 0 at this weight, and `height` at any other.
    pub fn notch(at: f64, height: f64) -> Self {
        Self { value: 0.0, ..Self::bend(at, height, [0.0, 0.0]) }
    }

    pub fn jumps(&self) -> bool {
        self.below.value != self.value || self.above.value != self.value
    }

    fn times(self, factor: f64) -> Self {
        let times = |flank: Flank| Flank { value: factor * flank.value, slope: factor * flank.slope };
        Self { value: factor * self.value, below: times(self.below), above: times(self.above), ..self }
    }
}

/// The line that a function with these knots follows around a weight that is none of them. Without knots it is 0.
#[inline]
pub(crate) fn line_around(knots: &[Knot], weight: f64) -> Linear {
    match (knots.iter().rfind(|knot| knot.at < weight), knots.first()) {
        (Some(knot), _) => Linear::through(knot.at, knot.above.value, knot.above.slope),
        (None, Some(first)) => Linear::through(first.at, first.below.value, first.below.slope),
        (None, None) => Linear::default(),
    }
}

pub(crate) fn is_convex(knots: &[Knot]) -> bool {
    /// Points on one line give slopes that differ by this share.
    const ROUNDING: f64 = 1e-12;
    knots.iter().all(|knot| !knot.jumps() && knot.below.slope - knot.above.slope <= ROUNDING * knot.above.slope.abs())
}

/// A short list for each asset, side by side in memory.
#[derive(Debug, Clone)]
pub(crate) struct ByAsset<T> {
    items: Vec<T>,
    starts: Vec<u32>,
}

impl<T> ByAsset<T> {
    /// `fill` appends one asset's items.
    pub fn new(assets: usize, mut fill: impl FnMut(usize, &mut Vec<T>)) -> Self {
        let mut items = Vec::with_capacity(assets);
        let mut starts = Vec::with_capacity(assets + 1);
        starts.push(0);
        for asset in 0..assets {
            fill(asset, &mut items);
            starts.push(items.len() as u32);
        }
        Self { items, starts }
    }

    /// From `(asset, item)` in any order. Each asset's items are put in the order of `key`.
    pub fn grouped(assets: usize, pairs: Vec<(usize, T)>, key: impl Fn(&T) -> usize) -> Self
    where
        T: Copy + Default,
    {
        let mut starts = vec![0; assets + 1];
        pairs.iter().for_each(|(asset, _)| starts[asset + 1] += 1);
        (0..assets).for_each(|asset| starts[asset + 1] += starts[asset]);
        let mut ends = starts.clone();
        let mut items = vec![T::default(); pairs.len()];
        for (asset, item) in pairs {
            items[ends[asset] as usize] = item;
            ends[asset] += 1;
        }
        starts.windows(2).for_each(|own| items[own[0] as usize..own[1] as usize].sort_unstable_by_key(&key));
        Self { items, starts }
    }

    /// The place of an asset's first item among all.
    #[inline(always)]
    pub fn start(&self, asset: usize) -> usize {
        self.starts[asset] as usize
    }

    #[inline(always)]
    pub fn of(&self, asset: usize) -> &[T] {
        &self.items[self.starts[asset] as usize..self.starts[asset + 1] as usize]
    }

    pub fn all(&self) -> &[T] {
        &self.items
    }
}

/// For each asset, open intervals in which its weight may not lie. They are in order, and at most touch.
pub(crate) type Gaps = ByAsset<Range>;

/// A function for each asset, given by its knots in order.
#[derive(Debug, Clone)]
pub(crate) struct Curves {
    pub knots: ByAsset<Knot>,
    /// A weight this near to a jump is on it.
    pub tolerance: f64,
}

impl Curves {
    pub fn new(assets: usize, fill: impl FnMut(usize, &mut Vec<Knot>)) -> Self {
        Self { knots: ByAsset::new(assets, fill), tolerance: 0.0 }
    }

    pub fn times(&self, factor: f64) -> Self {
        let items = self.knots.items.iter().map(|knot| knot.times(factor)).collect();
        Self { knots: ByAsset { items, starts: self.knots.starts.clone() }, tolerance: self.tolerance }
    }

    #[inline]
    pub fn line_around(&self, asset: usize, weight: f64) -> Linear {
        line_around(self.knots.of(asset), weight)
    }

    #[inline]
    pub fn value(&self, asset: usize, weight: f64) -> f64 {
        value_of(self.knots.of(asset), weight, self.tolerance)
    }

    pub fn is_convex(&self) -> bool {
        is_convex(self.knots.all())
    }
}

#[inline]
pub(crate) fn value_of(knots: &[Knot], weight: f64, tolerance: f64) -> f64 {
    let is_on = |knot: &&Knot| knot.at == weight || ((knot.at - weight).abs() <= tolerance && knot.jumps());
    knots.iter().find(is_on).map_or_else(|| line_around(knots, weight).at(weight), |knot| knot.value)
}
