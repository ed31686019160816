//! A linear programme in which each variable is a mix of a few points.
//!
//! Minimise `constant + Σ share·cost` subject to `Σ share·column = target`, where each variable's shares sum to 1. A
//! row's slack is a variable too, with the row's two bounds as its points. So nothing limits the prices `π`, and
//!
//! `D(π) = constant − π'target + Σ_variables min over points of (cost + π'column)`
//!
//! is a lower bound at any of them.

use crate::numeric::kernels::{add_scaled, dot, padded};

/// The most rows in which a point's entry is not proportional to its position.
pub(in crate::optimize) const BENT_ROWS: usize = 6;
/// The error of `D`, as a share of the sum of its terms' sizes. The rotation of the factors is within it too.
const ROUNDING: f64 = 1e-12;

/// Its column is `at` times its variable's direction, plus `bent` in its variable's bent rows.
#[derive(Debug, Clone, Copy, Default)]
pub(in crate::optimize) struct Corner {
    pub at: f64,
    pub cost: f64,
    pub bent: [f64; BENT_ROWS],
}

#[derive(Debug, Clone)]
pub(in crate::optimize) struct Variable {
    /// Its points, in the order of their positions.
    pub corners: std::ops::Range<usize>,
    /// Its line in the table of directions.
    pub direction: usize,
    pub bent_rows: [u16; BENT_ROWS],
}

#[derive(Clone)]
pub(in crate::optimize) struct Programme<'a> {
    pub constant: f64,
    /// Padded, like every vector over the rows.
    pub target: &'a [f64],
    pub rows: usize,
    pub directions: &'a [f64],
    pub variables: Vec<Variable>,
    pub corners: Vec<Corner>,
    /// The variables before this one are assets, of which most are far from moving.
    pub assets: usize,
    /// A typical cost.
    pub unit: f64,
}

impl Programme<'_> {
    #[inline(always)]
    fn direction(&self, variable: &Variable) -> &[f64] {
        &self.directions[variable.direction * padded(self.rows)..][..padded(self.rows)]
    }

    /// `prices'column` for each point of a variable.
    #[inline(always)]
    pub fn price(&self, variable: &Variable, prices: &[f64], values: &mut [f64]) {
        let (along, bent) =
            (dot(self.direction(variable), prices), variable.bent_rows.map(|row| prices[usize::from(row)]));
        for (value, corner) in values[variable.corners.clone()].iter_mut().zip(&self.corners[variable.corners.clone()])
        {
            let pairs: [f64; 3] = std::array::from_fn(|k| bent[k] * corner.bent[k] + bent[k + 3] * corner.bent[k + 3]);
            *value = (along * corner.at + pairs[0]) + (pairs[1] + pairs[2]);
        }
    }

    /// `sum += scale·column`
    #[inline(always)]
    pub fn add_column(&self, sum: &mut [f64], scale: f64, variable: usize, corner: usize) {
        let (variable, corner) = (&self.variables[variable], &self.corners[corner]);
        add_scaled(sum, scale * corner.at, self.direction(variable));
        variable.bent_rows.iter().zip(corner.bent).for_each(|(&row, entry)| sum[usize::from(row)] += scale * entry);
    }

    /// `D` less its margin for rounding. Also gives every point's priced cost, and each variable's cheapest point.
    #[inline(always)]
    pub fn evaluate(&self, prices: &[f64], costs: &mut [f64], cheapest: &mut [usize]) -> f64 {
        let mut value = self.constant - dot(prices, self.target);
        let mut size = value.abs() + self.unit;
        for (variable, best) in self.variables.iter().zip(cheapest) {
            self.price(variable, prices, costs);
            *best = variable.corners.start;
            for corner in variable.corners.clone() {
                costs[corner] += self.corners[corner].cost;
                *best = if costs[corner] < costs[*best] { corner } else { *best };
            }
            value += costs[*best];
            size += costs[*best].abs();
        }
        #[cfg(test)]
        let value = value + crate::optimize::dual::bound::PLANTED_FAULT.get() * self.unit;
        value - ROUNDING * size
    }
}
