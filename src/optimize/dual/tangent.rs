//! The plane that stands for a limit on risk at a point of the dual.
//!
//! It is a mean of the limit's atoms, so it lies under the risk whatever their shares are, and the bound holds. The row's price
//! times the shares are multipliers like any others, and the search for good prices moves both.

use std::sync::Arc;

use crate::model::measure::plane::Plane;
use crate::model::measure::statistic::tail_shares;
use crate::numeric::kernels::{add_scaled, dot};
use crate::optimize::risk::measure::{MeasureView, Rest};

#[derive(Debug, Clone, Default)]
pub(in crate::optimize) struct Tangent {
    /// Of each atom. They sum to 1.
    pub shares: Vec<f64>,
    /// The atoms, unless they are the scenarios of a tail.
    pub planes: Vec<Arc<Plane>>,
    pub mean: Plane,
}

impl Tangent {
    /// The one that touches the risk at these weights. None if a user's function has failed.
    pub fn at(view: &MeasureView, weights: &[f64]) -> Option<Self> {
        let mut tangent = match view.rest {
            Rest::Tail { losses, cap } => {
                Self { shares: tail_shares(&view.limit.losses_in(losses, weights), cap), ..Self::default() }
            }
            _ => Self { shares: vec![1.0], planes: vec![view.tangent(weights)?.into()], ..Self::default() },
        };
        tangent.refresh(view);
        Some(tangent)
    }

    /// Stands in once a user's function has failed. The solve is then abandoned.
    pub fn flat(assets: usize) -> Self {
        let mean = Plane { constant: 0.0, slopes: vec![0.0; assets] };
        Self { shares: vec![1.0], planes: vec![mean.clone().into()], mean }
    }

    /// Works out the mean afresh.
    pub fn refresh(&mut self, view: &MeasureView) {
        self.mean = self.sum(view, &self.shares);
    }

    /// `Σ amount·atom`
    #[inline(always)]
    pub fn sum(&self, view: &MeasureView, amounts: &[f64]) -> Plane {
        if let Rest::Tail { losses, .. } = view.rest {
            return Plane { constant: -dot(amounts, &view.limit.of_centre), slopes: losses.weighted(amounts) };
        }
        let mut sum = Plane { constant: 0.0, slopes: vec![0.0; view.limit.centre.len()] };
        for (plane, &amount) in self.planes.iter().zip(amounts).filter(|(_, amount)| **amount != 0.0) {
            sum.constant += amount * plane.constant;
            add_scaled(&mut sum.slopes, amount, &plane.slopes);
        }
        sum
    }

    #[inline(always)]
    pub fn slopes_of<'a>(&'a self, view: &'a MeasureView, atom: usize) -> &'a [f64] {
        match view.rest {
            Rest::Tail { losses, .. } => losses.in_scenario(atom),
            _ => &self.planes[atom].slopes,
        }
    }

    /// Without what `refresh` restores, and without the planes that have no share, to wait in a node.
    pub fn packed(&self) -> Self {
        let mut packed = Self { shares: self.shares.clone(), planes: self.planes.clone(), mean: Plane::default() };
        packed.retain_planes(|_, share| share > 0.0);
        packed
    }

    /// `keep` is given each plane's place and share.
    pub fn retain_planes(&mut self, keep: impl Fn(usize, f64) -> bool) {
        if !self.planes.is_empty() {
            let atoms = std::mem::take(&mut self.planes).into_iter().zip(std::mem::take(&mut self.shares));
            let kept = atoms.enumerate().filter(|(place, (_, share))| keep(*place, *share));
            (self.planes, self.shares) = kept.map(|(_, atom)| atom).unzip();
        }
    }

    /// About how much memory it takes, if it shares none.
    pub fn bytes(&self) -> usize {
        size_of_val(&self.shares[..]) + self.planes.iter().map(|plane| size_of_val(&plane.slopes[..])).sum::<usize>()
    }
}
