//! The separable form on the floor of variance, as a linear programme.
//!
//! The variance is `|y|² + Σ s·w·(w − 2a) + base`, with `y` the factor exposures. Each square is convex, so over an
//! interval it lies under its chord, and a mix of the interval's ends has just that chord as its value. "The chords reach
//! the floor" therefore holds for every feasible portfolio. It is the programme's first row, in units of `floor²`.
//!
//! Impact is convex too, but it is a cost, and so is replaced by tangents, which lie under it. A soft row's slack goes on
//! beyond its bound, at its price.
//!
//! With a cut in the first row instead, and no factors, the programme is one step of a climb.

use ndarray::Array2;

use super::programme::{Corner, FOUR, OwnEntries, Programme};
use super::simplex::Solution;
use crate::model::measure::plane::Plane;
use crate::model::range::Range;
use crate::numeric::kernels::{dot, padded};
use crate::numeric::matrix;
use crate::optimize::dual::Cut;
use crate::optimize::risk::RiskView;
use crate::optimize::settings::{simplex, spatial};
use crate::separable::piece::Pieces;
use crate::separable::row::{TURNOVER, VARIANCE};
use crate::separable::{Separable, TOKEN_WEIGHT};

/// A side that is open ends this far beyond anything that its row can reach.
const OPEN: f64 = 1.0;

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
    /// Each row's range, and its soft prices.
    sides: Vec<(Range, Range)>,
}

/// A programme, with the piece of each of its assets' points.
pub(in crate::optimize) struct Relaxed<'a> {
    pub programme: Programme<'a>,
    pub pieces: Vec<u8>,
}

impl<'a> Floor<'a> {
    /// For climbs, which need no factors. None where the dual climbs better: tangents blunt impact and the limits on
    /// risk, and a soft floor's price changes with each step.
    pub fn for_cuts(form: &'a Separable, risk: &'a RiskView) -> Option<Self> {
        if form.has_impact || form.has_a_soft_floor() || !form.risks.is_empty() {
            return None;
        }
        Self::with_axes(form, risk, &Array2::zeros((risk.model.factors, 0)), &[])
    }

    /// The factors are rotated to the principal axes of the centred loadings, so that trades move only the first few much.
    /// Each limit on risk becomes its tangent `near` these weights.
    pub fn with_chords(form: &'a Separable, risk: &'a RiskView, near: &[f64]) -> Option<Self> {
        let mut loadings = Array2::from_shape_fn((form.size(), risk.model.factors), |(i, k)| risk.model.row(i)[k]);
        loadings -= &loadings.mean_axis(ndarray::Axis(0))?;
        Self::with_axes(form, risk, &matrix::eigen(matrix::gram(loadings.view()).view()).ok()?.1, near)
    }

    fn with_axes(form: &'a Separable, risk: &'a RiskView, axes: &Array2<f64>, near: &[f64]) -> Option<Self> {
        let first = form.rows.len();
        let factors = axes.ncols();
        let rows = first + factors;
        let width = padded(first + factors);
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
        let mut sides: Vec<(Range, Range)> = form.rows.iter().map(|row| (row.range, row.soft_prices())).collect();
        for (own, view) in form.risks.iter().zip(risk.measures.iter()) {
            // Like every row, it gets coefficients of at most 1.
            let Plane { constant, slopes } = view.whole_tangent(near)?;
            let scale = slopes.iter().fold(own.slope, |largest, slope| largest.max(slope.abs()));
            directions.chunks_exact_mut(width).zip(slopes).for_each(|(line, slope)| line[own.row] = slope / scale);
            sides[own.row] = (
                Range::new(None, Some((form.rows[own.row].range.upper - constant) / scale)),
                Range { upper: sides[own.row].1.upper * scale, ..sides[own.row].1 },
            );
        }

        (rows <= simplex::MOST_ROWS).then_some(Self { form, risk, factors, rows, directions, target, sides })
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
        let form = self.form;
        let everything = Range::new(None, None);
        let choices =
            |asset: usize| Choices { asset: asset as u32, allowed: form.all_pieces(asset), range: everything };
        let most = most_variance.min(form.rows[VARIANCE].hard_range().upper) + self.risk.slack;
        Region {
            assets: (0..form.size()).map(choices).collect(),
            exposures: vec![Range::within(most.sqrt() / form.floor()); self.factors],
        }
    }

    /// The weight of an asset's square in the first row.
    pub fn curvature(&self, asset: usize) -> f64 {
        self.risk.model.specific[asset] / self.form.floor().powi(2)
    }

    /// What an asset truly costs at a weight in one of its pieces.
    pub fn cost(&self, asset: usize, piece: usize, weight: f64) -> f64 {
        let own = &self.form.assets[asset];
        let traded = (weight - own.held).abs();
        let held = own.held.abs();
        let of_impact = if own.impact > 0.0 { own.impact * (traded * traded.sqrt() - held * held.sqrt()) } else { 0.0 };
        self.form.pieces(asset)[piece].cost.at(weight) + own.charge * (traded - held) + of_impact
    }

    /// Its `(row, entry)` there, for the rows that are not linear in the weight.
    #[inline]
    pub fn own_entries(&self, asset: usize, piece: usize, weight: f64) -> impl Iterator<Item = (usize, f64)> {
        let held = self.form.assets[asset].held;
        let square = self.curvature(asset) * weight * (weight - 2.0 * self.risk.anchor[asset]);
        let parts = self.form.parts_by_row(asset, piece).map(move |(row, part)| (row, part.at(weight)));
        [(VARIANCE, square), (TURNOVER, (weight - held).abs() - held.abs())].into_iter().chain(parts)
    }

    /// The points of an interval, from the lowest: its ends, the drifted weight, and where tangents to impact meet.
    fn corners(&self, asset: usize, piece: usize, Range { lower, upper }: Range, corners: &mut Vec<Corner>) {
        let own = &self.form.assets[asset];
        let is_kinked = own.charge > 0.0 || own.impact > 0.0 || self.form.rows[TURNOVER].cap.is_some();
        let kink = (is_kinked && lower < own.held && own.held < upper).then_some(own.held);
        let exact = |at: f64| Corner { at, cost: self.cost(asset, piece, at) };
        corners.push(exact(lower));
        let mut from = lower;
        for to in kink.into_iter().chain((lower < upper).then_some(upper)) {
            if own.impact > 0.0 {
                let side = if to > own.held { 1.0 } else { -1.0 };
                for (size, shortfall) in meetings_of_tangents((from - own.held).abs(), (to - own.held).abs()) {
                    let corner = exact((own.held + side * size).clamp(from, to));
                    corners.push(Corner { cost: corner.cost - own.impact * shortfall, ..corner });
                }
            }
            corners.push(exact(to));
            from = to;
        }
    }

    /// The points of a row's slack, whose position is the row's sum. The chords sum to at most `chords` in size.
    fn slack(&self, row: usize, chords: f64) -> Vec<Corner> {
        let form = self.form;
        let floor = form.floor().powi(2);
        let (range, prices, reach) = match row {
            // No portfolio falls short of the floor by more than all of it. Variance itself is part of the objective, so
            // only the rest of the floor's price is charged here.
            VARIANCE => {
                let reached = 1.0 - (self.risk.base + self.risk.slack) / floor;
                (Range::new(Some(reached), None), Range::within((form.floor_price() - form.risk_weight) * floor), 2.0)
            }
            _ => (self.sides[row].0, self.sides[row].1, form.extremes.activity),
        };
        let beyond = |bound: f64, direction: f64, price: f64| {
            let distance = bound.abs() + reach;
            (bound.is_finite() && price.is_finite())
                .then_some(Corner { at: bound + direction * distance, cost: price * distance })
        };
        let far = OPEN + if row == VARIANCE { chords } else { reach };
        let ends = [range.lower.max(-far), range.upper.min(far)].map(|at| Corner { at, cost: 0.0 });
        let below = beyond(range.lower, -1.0, -prices.lower);
        below.into_iter().chain(ends).chain(beyond(range.upper, 1.0, prices.upper)).collect()
    }

    /// The variables are the region's assets, its exposures, and each row's slack. None if an asset has no weight left.
    pub fn relax(&self, region: &Region) -> Option<Relaxed<'_>> {
        let form = self.form;
        let unit = (form.typical.price * form.typical.weight).max(f64::EPSILON * form.floor().powi(2));
        let margin = TOKEN_WEIGHT * form.size() as f64 * form.price_unit();
        let points = 5 * region.assets.len() + 2 * self.rows;
        let own = || OwnEntries { rows: Vec::with_capacity(points / 2), entries: Vec::with_capacity(points) };
        let programme = Programme {
            constant: form.constant + form.risk_weight * form.floor().powi(2) - margin,
            target: &self.target,
            rows: self.rows,
            directions: &self.directions,
            variables: Vec::with_capacity(region.assets.len() + self.rows),
            corners: Vec::with_capacity(points),
            own: std::iter::repeat_with(own).take((2 + form.families()).div_ceil(FOUR)).collect(),
            assets: region.assets.len(),
            unit,
        };
        let mut relaxed = Relaxed { programme, pieces: Vec::with_capacity(points) };
        let mut corners = Vec::new();
        for choices in &region.assets {
            self.add_asset(choices, &mut corners, &mut relaxed)?;
        }
        let programme = &mut relaxed.programme;
        for (row, range) in (form.rows.len()..).zip(&region.exposures) {
            for at in [range.lower, range.upper] {
                programme.add_corner(Corner { at, cost: 0.0 }, [at * at].into_iter());
            }
            programme.add_variable(form.size() + row, [VARIANCE].into_iter());
        }
        let chords = programme.own[0].entries.iter().map(|own| own[0].abs()).sum();
        for row in 0..form.rows.len() {
            self.slack(row, chords).into_iter().for_each(|corner| programme.add_corner(corner, std::iter::empty()));
            programme.add_variable(form.size() + row, std::iter::empty());
        }
        Some(relaxed)
    }

    /// `corners` is a buffer.
    fn add_asset(&self, choices: &Choices, corners: &mut Vec<Corner>, relaxed: &mut Relaxed) -> Option<()> {
        let asset = choices.asset as usize;
        let Relaxed { programme, pieces } = relaxed;
        let first = programme.corners.len();
        for piece in choices.allowed.iter() {
            let own = self.form.pieces(asset)[piece].range;
            let range = Range { lower: own.lower.max(choices.range.lower), upper: own.upper.min(choices.range.upper) };
            if range.lower <= range.upper {
                self.corners(asset, piece, range, corners);
            }
            for corner in corners.drain(..) {
                let entries = || self.own_entries(asset, piece, corner.at).map(|(_, entry)| entry);
                // Two pieces that meet share their point.
                let is_shared = (first..programme.corners.len()).last().is_some_and(|last| {
                    programme.corners[last] == corner
                        && entries().zip(0..).all(|(own, k)| own == programme.own_entry(last, k))
                });
                if !is_shared {
                    programme.add_corner(corner, entries());
                    pieces.push(piece as u8);
                }
            }
        }
        let rows = [VARIANCE, TURNOVER].into_iter().chain(self.form.family_rows(asset).iter().copied());
        (programme.corners.len() > first).then(|| programme.add_variable(asset, rows))
    }
}

/// Where neighbouring tangents to `x^1.5` meet between two sizes, and how far under the curve they are there.
///
/// The tangent at `a²` is `1.5·a·x − 0.5·a³`, so those at `a²` and `b²` meet at `(a² + ab + b²)/3`.
fn meetings_of_tangents(from: f64, to: f64) -> impl Iterator<Item = (f64, f64)> {
    let step = (to.sqrt() - from.sqrt()) / spatial::STRETCHES_OF_IMPACT as f64;
    (0..spatial::STRETCHES_OF_IMPACT).map(move |stretch| {
        let a = from.sqrt() + stretch as f64 * step;
        let b = a + step;
        let x = (a * a + a * b + b * b) / 3.0;
        (x, x * x.sqrt() - (1.5 * a * x - 0.5 * a.powi(3)))
    })
}

impl Relaxed<'_> {
    /// Puts a cut in the first row of a programme that has every asset and no factors.
    pub fn impose(&mut self, cut: &Cut) {
        let Programme { variables, corners, own, assets, .. } = &mut self.programme;
        for (variable, coefficient) in variables.iter().zip(&cut.coefficients) {
            variable.corners.clone().for_each(|corner| own[0].entries[corner][0] = coefficient * corners[corner].at);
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
