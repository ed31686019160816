//! A linear programme in which each variable is a mix of a few points.
//!
//! Minimise `constant + Σ share·cost` subject to `Σ share·column = target`, where each variable's shares sum to 1. A
//! row's slack is a variable too, with the row's two bounds as its points. So nothing limits the prices `π`, and
//!
//! `D(π) = constant − π'target + Σ_variables min over points of (cost + π'column)`
//!
//! is a lower bound at any of them.

use crate::numeric::kernels::{add_scaled, dot, padded};

/// A point's own entries are stored in fours, which are priced at once.
pub(in crate::optimize) const FOUR: usize = 4;
/// The error of `D`, as a share of the sum of its terms' sizes. The rotation of the factors is within it too.
const ROUNDING: f64 = 1e-12;

/// Its column is `at` times its variable's direction, plus entries of its own in a few rows.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(in crate::optimize) struct Corner {
    pub at: f64,
    pub cost: f64,
}

#[derive(Debug, Clone)]
pub(in crate::optimize) struct Variable {
    /// Its points, in the order of their positions.
    pub corners: std::ops::Range<usize>,
    /// Its line in the table of directions.
    pub direction: usize,
}

/// Four rows of each variable, and each point's entries in its variable's.
#[derive(Debug, Clone, Default)]
pub(in crate::optimize) struct OwnEntries {
    pub rows: Vec<[u16; FOUR]>,
    pub entries: Vec<[f64; FOUR]>,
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
    /// The entries that are not proportional to a point's position, four rows at a time.
    pub own: Vec<OwnEntries>,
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

    /// Adds a point of the next variable. Entries that are not given are 0.
    #[inline]
    pub fn add_corner(&mut self, corner: Corner, mut entries: impl Iterator<Item = f64>) {
        self.corners.push(corner);
        self.own.iter_mut().for_each(|own| own.entries.push(std::array::from_fn(|_| entries.next().unwrap_or(0.0))));
    }

    /// Makes a variable of the points that have been added since the last, whose own entries are in these rows.
    pub fn add_variable(&mut self, direction: usize, mut rows: impl Iterator<Item = usize>) {
        let first = self.variables.last().map_or(0, |last| last.corners.end);
        self.variables.push(Variable { corners: first..self.corners.len(), direction });
        self.own.iter_mut().for_each(|own| own.rows.push(std::array::from_fn(|_| rows.next().unwrap_or(0) as u16)));
    }

    pub fn own_entry(&self, corner: usize, place: usize) -> f64 {
        self.own[place / FOUR].entries[corner][place % FOUR]
    }

    #[inline(always)]
    pub fn has_no_column(&self, corner: usize) -> bool {
        self.corners[corner].at == 0.0 && self.own.iter().all(|own| own.entries[corner] == [0.0; FOUR])
    }

    /// `prices'column` for each point of a variable.
    #[inline(always)]
    pub fn price(&self, variable: usize, prices: &[f64], values: &mut [f64]) {
        let span = self.variables[variable].corners.clone();
        let along = dot(self.direction(&self.variables[variable]), prices);
        let values = &mut values[span.clone()];
        let priced = |prices: [f64; FOUR], own: &[f64; FOUR]| {
            (prices[0] * own[0] + prices[2] * own[2]) + (prices[1] * own[1] + prices[3] * own[3])
        };
        let prices_of = |own: &OwnEntries| own.rows[variable].map(|row| prices[usize::from(row)]);
        let first = prices_of(&self.own[0]);
        let points = self.corners[span.clone()].iter().zip(&self.own[0].entries[span.clone()]);
        values
            .iter_mut()
            .zip(points)
            .for_each(|(value, (corner, own))| *value = along * corner.at + priced(first, own));
        for own in &self.own[1..] {
            let further = prices_of(own);
            values.iter_mut().zip(&own.entries[span.clone()]).for_each(|(value, own)| *value += priced(further, own));
        }
    }

    /// `sum += scale·column`
    #[inline(always)]
    pub fn add_column(&self, sum: &mut [f64], scale: f64, variable: usize, corner: usize) {
        add_scaled(sum, scale * self.corners[corner].at, self.direction(&self.variables[variable]));
        for own in &self.own {
            let entries = own.rows[variable].iter().zip(own.entries[corner]);
            entries.for_each(|(&row, entry)| sum[usize::from(row)] += scale * entry);
        }
    }

    /// `D` less its margin for rounding. Also gives every point's priced cost, and each variable's cheapest point.
    #[inline(always)]
    pub fn evaluate(&self, prices: &[f64], costs: &mut [f64], cheapest: &mut [usize]) -> f64 {
        let mut value = self.constant - dot(prices, self.target);
        let mut size = value.abs() + self.unit;
        for (number, (variable, best)) in self.variables.iter().zip(cheapest).enumerate() {
            self.price(number, prices, costs);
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
