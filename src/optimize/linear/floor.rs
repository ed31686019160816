//! The separable form on the floor of variance, as a linear programme.
//!
//! The variance is `|y|² + Σ s·w·(w − 2a) + base`, with `y` the factor exposures. Each square is convex, so over an
//! interval it lies under its chord, and a mix of the interval's ends has just that chord as its value. "The chords reach
//! the floor" therefore holds for every feasible portfolio. It is the programme's first row, in units of `floor²`.
//!
//! With a cut in that row instead, and no factors, the programme is one step of a climb.

use ndarray::Array2;

use super::programme::{BENT_ROWS, Corner, Programme, Variable};
use super::simplex::Solution;
use crate::model::range::Range;
use crate::numeric::kernels::{dot, padded};
use crate::numeric::matrix;
use crate::optimize::dual::Cut;
use crate::optimize::risk::RiskView;
use crate::separable::Separable;
use crate::separable::piece::Pieces;
use crate::separable::row::{TURNOVER, VARIANCE};

/// No row's activity comes near this, so it can stand for a side that is open.
const OPEN: f64 = 1e6;

/// What is left of one asset's choices.
#[derive(Debug, Clone, Copy)]
pub(in crate::optimize) struct Choices {
    pub asset: u32,
    pub allowed: Pieces,
    pub range: Range,
}

/// A part of the problem. An asset that is not listed is out.
#[derive(Debug, Clone)]
pub(in crate::optimize) struct Region {
    pub assets: Vec<Choices>,
    /// The range of each rotated factor exposure, in floors.
    pub exposures: Vec<Range>,
}

impl Region {
    pub fn is_empty(&self) -> bool {
        self.exposures.iter().any(|range| range.lower > range.upper)
    }
}

/// What the programmes of all regions share.
pub(in crate::optimize) struct Floor<'a> {
    form: &'a Separable<'a>,
    risk: &'a RiskView<'a>,
    pub factors: usize,
    rows: usize,
    /// A direction for each asset, and then minus the unit vector of each row.
    directions: Vec<f64>,
    target: Vec<f64>,
}

/// A programme, with the piece of each of its assets' points.
pub(in crate::optimize) struct Relaxed<'a> {
    pub programme: Programme<'a>,
    pub pieces: Vec<u8>,
}

impl<'a> Floor<'a> {
    /// For climbs, which need no factors. None if more rows depend on the piece than a programme has room for.
    pub fn for_cuts(form: &'a Separable, risk: &'a RiskView) -> Option<Self> {
        Self::with_axes(form, risk, &Array2::zeros((risk.model.factors, 0)))
    }

    /// The factors are rotated to the principal axes of the centred loadings, so that trades move only the first few much.
    pub fn with_chords(form: &'a Separable, risk: &'a RiskView) -> Option<Self> {
        let mut loadings = Array2::from_shape_fn((form.size(), risk.model.factors), |(i, k)| risk.model.row(i)[k]);
        loadings -= &loadings.mean_axis(ndarray::Axis(0))?;
        Self::with_axes(form, risk, &matrix::eigen(matrix::gram(loadings.view()).view()).ok()?.1)
    }

    fn with_axes(form: &'a Separable, risk: &'a RiskView, axes: &Array2<f64>) -> Option<Self> {
        let (first, factors) = (form.rows.len(), axes.ncols());
        let (rows, width) = (first + factors, padded(first + factors));
        let axes: Vec<Vec<f64>> =
            axes.columns().into_iter().map(|axis| axis.iter().map(|entry| entry / form.floor()).collect()).collect();
        let rotate = |loadings: &[f64], line: &mut [f64]| {
            line[first..].iter_mut().zip(&axes).for_each(|(entry, axis)| *entry = dot(axis, loadings))
        };
        let (mut directions, mut target) = (vec![0.0; (form.size() + rows) * width], vec![0.0; width]);
        for (asset, line) in directions.chunks_exact_mut(width).take(form.size()).enumerate() {
            form.entries(asset).iter().for_each(|&(row, coefficient)| line[row] += coefficient);
            rotate(risk.model.row(asset), line);
        }
        (0..rows).for_each(|row| directions[(form.size() + row) * width + row] = -1.0);
        rotate(&risk.centre, &mut target);
        // The chord of a convex cost lies above it, so a mix of corners would overstate impact and prove nothing.
        let fits = !form.has_impact
            && form.families() + 2 <= BENT_ROWS
            && rows <= crate::optimize::settings::simplex::MOST_ROWS;
        fits.then_some(Self { form, risk, factors, rows, directions, target })
    }

    #[cfg(test)]
    pub fn exposures(&self, weights: &[f64]) -> Vec<f64> {
        let exposure = |row: usize| {
            let loadings = self.directions.chunks_exact(padded(self.rows)).map(|line| line[row]);
            loadings.zip(weights).map(|(loading, weight)| loading * weight).sum::<f64>() - self.target[row]
        };
        (self.form.rows.len()..self.rows).map(exposure).collect()
    }

    pub fn no_prices(&self) -> Vec<f64> {
        vec![0.0; padded(self.rows)]
    }

    /// Every portfolio whose variance is at most this.
    pub fn whole(&self, most_variance: f64) -> Region {
        let (form, everything) = (self.form, Range::new(None, None));
        let choices =
            |asset: usize| Choices { asset: asset as u32, allowed: form.all_pieces(asset), range: everything };
        let most = most_variance.min(form.rows[VARIANCE].range.upper) + self.risk.slack;
        Region {
            assets: (0..form.size()).map(choices).collect(),
            exposures: vec![Range::within(most.sqrt() / form.floor()); self.factors],
        }
    }

    /// The weight of an asset's square in the first row.
    pub fn curvature(&self, asset: usize) -> f64 {
        self.risk.model.specific[asset] / self.form.floor().powi(2)
    }

    /// An asset at a weight in one of its pieces.
    pub fn corner(&self, asset: usize, piece: usize, weight: f64) -> Corner {
        let (form, own) = (self.form, &self.form.assets[asset]);
        let (mut bent, traded) = ([0.0; BENT_ROWS], (weight - own.held).abs() - own.held.abs());
        bent[0] = self.curvature(asset) * weight * (weight - 2.0 * self.risk.anchor[asset]);
        bent[1] = traded;
        bent[2..].iter_mut().zip(form.parts(asset, piece)).for_each(|(entry, part)| *entry = part.at(weight));
        Corner { at: weight, cost: form.pieces(asset)[piece].cost.at(weight) + own.charge * traded, bent }
    }

    /// The variables are the region's assets, its exposures, and each row's slack. None if an asset has no weight left.
    pub fn relax(&self, region: &Region) -> Option<Relaxed<'_>> {
        let (form, mut variables) = (self.form, Vec::with_capacity(region.assets.len() + self.rows));
        let (mut corners, mut pieces) = (Vec::<Corner>::with_capacity(5 * region.assets.len()), Vec::new());
        for &Choices { asset, allowed, range } in &region.assets {
            let (asset, start) = (asset as usize, corners.len());
            for piece in allowed.iter() {
                let own = form.pieces(asset)[piece].range;
                let (lower, upper) = (own.lower.max(range.lower), own.upper.min(range.upper));
                let (held, charged) =
                    (form.assets[asset].held, form.assets[asset].charge > 0.0 || form.rows[TURNOVER].cap.is_some());
                let weights = [
                    Some(lower),
                    (lower < held && held < upper && charged).then_some(held),
                    (lower < upper).then_some(upper),
                ];
                for corner in weights
                    .into_iter()
                    .flatten()
                    .filter(|_| lower <= upper)
                    .map(|weight| self.corner(asset, piece, weight))
                {
                    // Two pieces that meet share their point.
                    if corners[start..]
                        .last()
                        .is_none_or(|last| (last.at, last.cost, last.bent) != (corner.at, corner.cost, corner.bent))
                    {
                        corners.push(corner);
                        pieces.push(piece as u8);
                    }
                }
            }
            let mut bent_rows = [VARIANCE as u16; BENT_ROWS];
            bent_rows[1] = TURNOVER as u16;
            bent_rows[2..].iter_mut().zip(form.family_rows(asset)).for_each(|(own, &row)| *own = row as u16);
            variables.push(Variable {
                corners: (corners.len() > start).then_some(start..corners.len())?,
                direction: asset,
                bent_rows,
            });
        }
        let reached = 1.0 - (self.risk.base + self.risk.slack) / form.floor().powi(2);
        let bounds = |row: usize| if row == VARIANCE { Range::new(Some(reached), None) } else { form.rows[row].range };
        let exposures =
            (form.rows.len()..).zip(&region.exposures).map(|(row, &range)| (row, Self::ends_of_an_exposure(range)));
        let slack = |row: usize| {
            (
                row,
                [bounds(row).lower.max(-OPEN), bounds(row).upper.min(OPEN)]
                    .map(|at| Corner { at, ..Corner::default() }),
            )
        };
        for (row, ends) in exposures.chain((0..form.rows.len()).map(slack)) {
            let bent_rows = [VARIANCE as u16; BENT_ROWS];
            variables.push(Variable {
                corners: corners.len()..corners.len() + 2,
                direction: form.size() + row,
                bent_rows,
            });
            corners.extend(ends);
        }
        let unit = (form.typical.price * form.typical.weight).max(f64::EPSILON * form.floor().powi(2));
        let constant = form.constant + form.floor().powi(2)
            - form.token_weight * form.size() as f64 * form.typical.price_unit(1.0);
        let (assets, rows) = (region.assets.len(), self.rows);
        let programme = Programme {
            constant,
            target: &self.target,
            rows,
            directions: &self.directions,
            variables,
            corners,
            assets,
            unit,
        };
        Some(Relaxed { programme, pieces })
    }

    pub fn ends_of_an_exposure(range: Range) -> [Corner; 2] {
        [range.lower, range.upper].map(|at| Corner {
            at,
            cost: 0.0,
            bent: std::array::from_fn(|k| if k == 0 { at * at } else { 0.0 }),
        })
    }
}

impl Relaxed<'_> {
    /// Puts a cut in the first row of a programme that has every asset and no factors.
    pub fn impose(&mut self, cut: &Cut) {
        let Programme { variables, corners, assets, .. } = &mut self.programme;
        for (variable, coefficient) in variables.iter().zip(&cut.coefficients) {
            corners[variable.corners.clone()].iter_mut().for_each(|corner| corner.bent[0] = coefficient * corner.at);
        }
        corners[variables[*assets + VARIANCE].corners.start].at = cut.level;
    }

    pub fn weights(&self, solution: &Solution, assets: usize) -> Vec<f64> {
        let (Programme { variables, corners, .. }, mut weights) = (&self.programme, vec![0.0; assets]);
        for (variable, &key) in variables[..self.programme.assets].iter().zip(&solution.keys) {
            weights[variable.direction] = corners[key].at;
        }
        for (basic, share) in solution.shares.iter().filter(|(basic, _)| basic.variable < self.programme.assets) {
            let moved = corners[basic.corner].at - corners[solution.keys[basic.variable]].at;
            weights[variables[basic.variable].direction] += share * moved;
        }
        weights
    }
}
