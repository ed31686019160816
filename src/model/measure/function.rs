//! A user's own convex function, and the watch that is kept on its convexity.

use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard};

use super::plane::Plane;
use crate::error::{Error, Result, bail};
use crate::model::LARGEST_INPUT;
use crate::model::market::{Column, Market};

/// Gives the value at some weights, and its slope in each of them.
pub(crate) type Function = dyn Fn(&Market, &[f64]) -> Result<(f64, Vec<f64>)> + Send + Sync;

/// Each new point is compared with so many of the latest, and as many that are spread over all calls.
const KEPT: usize = 16;
/// A tangent may lie above the function by this share of the sizes involved, which covers rounding in the user's code.
const ROUNDING: f64 = 1e-8;

/// One call and its answer.
struct Sample {
    point: Vec<f64>,
    value: f64,
    tangent: Plane,
}

impl Sample {
    /// Words for it, if this tangent lies above the function at the other point.
    fn refuted_by(&self, other: &Self) -> Option<String> {
        let claim = self.tangent.at(&other.point);
        let size = self.value.abs() + other.value.abs() + self.tangent.constant.abs() + claim.abs();
        (claim > other.value + ROUNDING * size).then(|| {
            format!(
                "the value and slopes at one portfolio promise at least {claim:.8e} at another, where it gives {:.8e}",
                other.value
            )
        })
    }
}

#[derive(Default)]
struct Record {
    calls: usize,
    latest: Vec<Arc<Sample>>,
    /// Of every `2^thinnings`-th call.
    spread: Vec<Arc<Sample>>,
    thinnings: u32,
    refutation: Option<String>,
    failure: Option<Error>,
}

impl Record {
    fn add(&mut self, sample: Arc<Sample>) {
        if self.refutation.is_none() {
            let mut earlier = self.latest.iter().chain(&self.spread);
            self.refutation = earlier.find_map(|other| other.refuted_by(&sample).or_else(|| sample.refuted_by(other)));
        }
        if self.spread.len() == KEPT {
            self.spread = self.spread.iter().step_by(2).cloned().collect();
            self.thinnings += 1;
        }
        self.spread.extend(self.calls.is_multiple_of(1 << self.thinnings).then(|| sample.clone()));
        self.latest.push(sample);
        self.latest.drain(..self.latest.len().saturating_sub(KEPT));
        self.calls += 1;
    }
}

/// The function on one market. Solvers cannot pass on an error, so it is kept here, and the function is not called again.
pub(crate) struct Watched {
    function: Arc<Function>,
    market: Arc<Market>,
    record: Mutex<Record>,
}

impl fmt::Debug for Watched {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Watched")
    }
}

impl Watched {
    pub fn new(function: Arc<Function>, market: Arc<Market>) -> Self {
        Self { function, market, record: Mutex::default() }
    }

    /// Whether the function would see the same on another market of its universe.
    pub fn is_on(&self, market: &Market) -> bool {
        let is_same =
            |(own, other): ((&String, &Column), (&String, &Column))| own.0 == other.0 && own.1.is_same(other.1);
        let columns = &self.market.columns;
        let has_its_columns = columns.len() == market.columns.len() && columns.iter().zip(&market.columns).all(is_same);
        std::ptr::eq(self.market.risk(), market.risk()) && has_its_columns
    }

    fn record(&self) -> MutexGuard<'_, Record> {
        self.record.lock().unwrap_or_else(|poisoned| poisoned.into_inner())
    }

    fn sample(&self, point: Vec<f64>) -> Result<Sample> {
        let (value, slopes) = (self.function)(&self.market, &point)?;
        if slopes.len() != point.len() {
            bail!("its function gave {} slopes for {} assets; give one for each", slopes.len(), point.len());
        }
        if let Some(number) =
            slopes.iter().chain([&value]).find(|number| number.is_nan() || number.abs() > LARGEST_INPUT)
        {
            bail!(
                "its function gave {number}; the value and the slopes must be finite at any weights, also at weights of 0"
            );
        }
        Ok(Sample { tangent: Plane::through(&point, value, slopes), point, value })
    }

    /// The value and the slopes; none once the function has failed.
    pub fn at(&self, point: Vec<f64>) -> Option<(f64, Vec<f64>)> {
        if self.failure().is_some() || point.iter().any(|weight| !weight.is_finite()) {
            return None;
        }
        let sample = self.sample(point).map_err(|error| self.record().failure = Some(error)).ok()?;
        let answer = (sample.value, sample.tangent.slopes.clone());
        self.record().add(sample.into());
        Some(answer)
    }

    pub fn failure(&self) -> Option<Error> {
        self.record().failure.clone()
    }

    /// Why it cannot be convex with these slopes, once two of its answers have shown that.
    pub fn refutation(&self) -> Option<String> {
        self.record().refutation.clone()
    }
}
