//! Where to divide a region on the floor.

use crate::model::range::Range;
use crate::optimize::linear::floor::{Choices, Floor, Region, Relaxed};
use crate::optimize::linear::simplex::Solution;
use crate::optimize::settings::spatial;
use crate::separable::Separable;
use crate::separable::piece::Pieces;
use crate::separable::row::VARIANCE;

#[derive(Debug, Clone, Copy)]
pub(super) enum Division {
    Exposure {
        factor: usize,
        at: f64,
    },
    Weight {
        asset: u32,
        at: f64,
    },
    /// The first so many pieces, or the others.
    Pieces {
        asset: u32,
        first: usize,
    },
}

impl Division {
    /// Divides the variable whose mix gains most over its true value at the same position. None if no mix gains.
    ///
    /// A chord's error is the variance of the position over the mix, times the weight of its square and the floor's price.
    pub fn of_the_worst_error(
        form: &Separable,
        floor: &Floor,
        region: &Region,
        relaxed: &Relaxed,
        solution: &Solution,
    ) -> Option<Self> {
        let programme = &relaxed.programme;
        let corners = &relaxed.programme.corners;
        // While the chords are so loose that the floor is free, they still tell which to divide.
        let price = (-solution.prices[VARIANCE]).max(programme.unit);
        let mut errors = Vec::new();
        for &(basic, _) in solution.shares.iter().filter(|(basic, _)| basic.variable < programme.assets + floor.factors)
        {
            let variable = basic.variable;
            let key = solution.keys[basic.variable];
            let position = solution.mean(variable, |corner| corners[corner].at);
            let spread = solution.mean(variable, |corner| corners[corner].at.powi(2)) - position * position;
            let one = corners[basic.corner].at;
            let other = corners[key].at;
            let margin = spatial::MARGIN * (one - other).abs();
            let at = position.max(one.min(other) + margin).min(one.max(other) - margin);
            let Some(choices) = region.assets.get(variable) else {
                errors.push((price * spread, Self::Exposure { factor: variable - programme.assets, at }));
                continue;
            };
            let asset = choices.asset as usize;
            errors.push((price * floor.curvature(asset) * spread, Self::Weight { asset: choices.asset, at }));
            if relaxed.pieces[basic.corner] != relaxed.pieces[key] {
                let nearest = form.nearest_piece(asset, choices.allowed, position);
                let mispriced = |(place, (row, truth)): (usize, (usize, f64))| {
                    let mean = solution.mean(variable, |corner| programme.own_entry(corner, place));
                    (solution.prices[row] * (truth - mean)).abs()
                };
                let of_rows: f64 = floor.own_entries(asset, nearest, position).enumerate().skip(1).map(mispriced).sum();
                let of_curves = if form.costs.is_empty() {
                    0.0
                } else {
                    (floor.cost(asset, nearest, position) - solution.mean(variable, |corner| corners[corner].cost))
                        .max(0.0)
                };
                let between = form.pieces(asset)[nearest].range.excess(position) / form.typical.weight;
                let error = of_rows + of_curves + spatial::BETWEEN_PIECES * between * programme.unit;
                let first = usize::from(relaxed.pieces[basic.corner].min(relaxed.pieces[key])) + 1;
                errors.push((error, Self::Pieces { asset: choices.asset, first }));
            }
        }
        if form.has_impact {
            errors.extend(Self::of_impact(form, floor, region, relaxed, solution));
        }
        let worst = errors.into_iter().max_by(|a, b| a.0.total_cmp(&b.0));
        worst.filter(|(error, _)| *error > spatial::LEAST_ERROR * programme.unit).map(|(_, division)| division)
    }

    /// An asset that rests where two tangents meet pays less than its impact. Dividing there makes it pay in full.
    fn of_impact(
        form: &Separable,
        floor: &Floor,
        region: &Region,
        relaxed: &Relaxed,
        solution: &Solution,
    ) -> Vec<(f64, Self)> {
        let corners = &relaxed.programme.corners;
        let error = |(variable, choices): (usize, &Choices)| {
            let asset = choices.asset as usize;
            let at = solution.mean(variable, |corner| corners[corner].at);
            let truth = floor.cost(asset, form.nearest_piece(asset, choices.allowed, at), at);
            let unpaid = truth - solution.mean(variable, |corner| corners[corner].cost);
            (choices.range.slack(at) > 0.0).then_some((unpaid, Self::Weight { asset: choices.asset, at }))
        };
        let is_in_one_piece = |(variable, _): &(usize, &Choices)| {
            let key = relaxed.pieces[solution.keys[*variable]];
            solution.shares.iter().all(|(basic, _)| basic.variable != *variable || relaxed.pieces[basic.corner] == key)
        };
        region.assets.iter().enumerate().filter(is_in_one_piece).filter_map(error).collect()
    }

    /// The sides of a region, which may have shrunk since the division was chosen.
    pub fn sides(self, region: Region) -> impl Iterator<Item = Region> {
        let place = match self {
            Self::Weight { asset, .. } | Self::Pieces { asset, .. } => {
                region.assets.iter().position(|own| own.asset == asset)
            }
            Self::Exposure { .. } => None,
        };
        let half = |range: Range, at: f64, side: usize| {
            [Range { upper: range.upper.min(at), ..range }, Range { lower: range.lower.max(at), ..range }][side]
        };
        let side = move |side: usize| {
            let mut region = region.clone();
            match (self, place.map(|place| &mut region.assets[place])) {
                (Self::Exposure { factor, at }, _) => {
                    region.exposures[factor] = half(region.exposures[factor], at, side)
                }
                (Self::Weight { at, .. }, Some(choices)) => choices.range = half(choices.range, at, side),
                (Self::Pieces { first, .. }, Some(choices)) => {
                    choices.allowed =
                        [choices.allowed.and(Pieces::first(first)), choices.allowed.without(Pieces::first(first))]
                            [side];
                }
                // Shrinking has put the asset out, so there is only one side.
                (_, None) => return (side == 0).then_some(region),
            }
            (!region.is_empty()).then_some(region)
        };
        (0..2).filter_map(side)
    }
}
