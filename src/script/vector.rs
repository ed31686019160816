//! The vectors and masks of scripts.

use std::fmt;
use std::sync::Arc;

use crate::error::{Result, bail};
use crate::model::problem::Problem;
use crate::model::universe::Universe;

/// A script's vector of numbers: a portfolio, an alpha, or a plain series. Cloning it is cheap.
#[derive(Debug, Clone)]
pub struct Vector {
    pub(super) values: Arc<Vec<f64>>,
    /// The assets that the values belong to, which stops vectors of different dates from being mixed by position.
    pub(super) universe: Option<Arc<Universe>>,
}

/// A yes or no for each element, held as 1 or 0.
#[derive(Debug, Clone)]
pub(super) struct Mask(pub Vector);

impl Vector {
    /// A vector with a value for each asset of `problem`.
    pub fn per_asset(problem: &Problem, values: Vec<f64>) -> Result<Self> {
        if values.len() != problem.size() {
            bail!("{} values do not fit a universe of {} assets", values.len(), problem.size());
        }
        Ok(Self::on(problem, values))
    }

    /// The numbers.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    pub(super) fn on(problem: &Problem, values: impl Into<Vec<f64>>) -> Self {
        Self { values: Arc::new(values.into()), universe: Some(problem.market().universe.clone()) }
    }

    pub(super) fn series(values: Vec<f64>) -> Self {
        Self { values: Arc::new(values), universe: None }
    }

    /// Other values for the same assets.
    pub(super) fn with(&self, values: Vec<f64>) -> Self {
        Self { values: Arc::new(values), universe: self.universe.clone() }
    }

    pub(super) fn map(&self, function: impl Fn(f64) -> f64) -> Self {
        self.with(self.values.iter().map(|&x| function(x)).collect())
    }

    pub(super) fn zip(&self, other: &Self, function: impl Fn(f64, f64) -> f64) -> Result<Self> {
        self.require_fit(other.universe.as_ref(), other.values.len())?;
        let values = self.values.iter().zip(other.values.iter()).map(|(&a, &b)| function(a, b)).collect();
        Ok(if self.universe.is_some() { self.with(values) } else { other.with(values) })
    }

    pub(super) fn require_fit(&self, universe: Option<&Arc<Universe>>, length: usize) -> Result<()> {
        if let (Some(own), Some(other)) = (&self.universe, universe)
            && !Arc::ptr_eq(own, other)
            && own.assets != other.assets
        {
            bail!(
                "vectors of {} and {} cover different assets; bring the older to today's with `problem.align(vector)`",
                own.date,
                other.date
            );
        }
        if self.values.len() != length {
            bail!("a vector of {} values does not fit one of {length}", self.values.len());
        }
        Ok(())
    }
}

impl fmt::Display for Vector {
    /// The count and range, then the largest values by asset, or the first of a series.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN: usize = 10;
        let values = self.values();
        let mut order: Vec<usize> = (0..values.len()).collect();
        let Some(universe) = &self.universe else {
            let shown: Vec<String> = values.iter().take(SHOWN).map(|x| format!("{x:.6}")).collect();
            return write!(
                f,
                "[{}{}] ({} values)",
                shown.join(", "),
                if values.len() > SHOWN { ", …" } else { "" },
                values.len()
            );
        };
        order.retain(|&i| values[i] != 0.0 && !values[i].is_nan());
        order.sort_by(|&a, &b| values[b].abs().total_cmp(&values[a].abs()));
        let sum = order.iter().fold(0.0, |sum, &i| sum + values[i]);
        write!(f, "{} assets on {}, {} not zero, sum {sum:.6}", values.len(), universe.date, order.len())?;
        if let gaps @ 1.. = values.iter().filter(|x| x.is_nan()).count() {
            write!(f, ", {gaps} missing")?;
        }
        order.iter().take(SHOWN).try_for_each(|&i| write!(f, "\n  {:<14} {:>12.6}", universe.assets[i], values[i]))?;
        if order.len() > SHOWN { write!(f, "\n  … and {} smaller", order.len() - SHOWN) } else { Ok(()) }
    }
}
