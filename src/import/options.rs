//! What the user says about an import, beyond the files.

use crate::error::Result;
use crate::estimate::RiskEstimate;
use crate::model::Date;
use crate::tabular::Dialect;
use crate::tabular::roles::Role;

/// How a gain of five per cent is written.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ReturnUnit {
    /// 0.05
    Fraction,
    /// 5
    Percent,
    /// ln 1.05
    Log,
    /// 100·ln 1.05
    LogPercent,
    /// 1.05
    Gross,
}

/// The period that a return covers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ReturnTiming {
    /// From the row's date to the next.
    Forward,
    /// Ending on the row's date.
    Trailing,
}

/// A benchmark in place of the files' index weights or market caps.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Benchmark {
    /// The same weight for every asset.
    Equal,
    /// None, which makes the model plain mean-variance.
    None,
    /// The series of prices or returns with this identifier. It is tracked, and never held.
    Series(String),
}

/// The dates of a history that become rebalance dates.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Rebalance {
    /// Every date.
    All,
    /// The last of each week.
    Weekly,
    /// The last of every fourth week.
    FourWeekly,
    /// The last of each month.
    Monthly,
    /// The last of each quarter.
    Quarterly,
}

/// The settings of [`import`](super::import). Whatever is not given follows from the files.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ImportOptions {
    /// How the files are written.
    pub dialect: Dialect,
    /// The date of files that have none.
    pub date: Option<Date>,
    /// The unit of returns that have no per-cent sign.
    pub return_unit: Option<ReturnUnit>,
    /// What period a return covers.
    pub return_timing: Option<ReturnTiming>,
    /// Scale benchmark weights to 1, whatever they sum to.
    pub rescale_weights: bool,
    /// The files' variances and volatilities are of returns in per cent.
    pub risk_in_percent: bool,
    /// The number of the risk's periods in a year.
    pub risk_periods: Option<f64>,
    /// The benchmark.
    pub benchmark: Option<Benchmark>,
    /// The rebalance calendar.
    pub rebalance: Option<Rebalance>,
    /// The returns needed before the first date.
    pub warm_up: Option<usize>,
    /// Add the last date even if it ends no period.
    pub latest: bool,
    /// Used where the files hold no risk. None leaves the estimate to each run.
    pub estimate: Option<RiskEstimate>,
    /// Fail where an asset is missing from the covariance.
    pub require_risk: bool,
    /// Replace a covariance that is not positive semi-definite by the nearest that is.
    pub repair: bool,
    /// Headers of columns to leave out.
    pub drop: Vec<String>,
    /// Replace a data set that is already there.
    pub overwrite: bool,
    /// What wide tables hold, by a part of their names.
    pub(crate) wide: Vec<(Role, String)>,
    /// The last date of a history that is read. Nothing after it may decide how the rest is taken.
    pub(crate) until: Option<Date>,
    /// Numbers that cannot be returns draw a warning, and no error: an estimator of scikit-learn has to take any.
    pub(crate) takes_any_numbers: bool,
}

impl Default for ImportOptions {
    fn default() -> Self {
        Self {
            dialect: Dialect::default(),
            date: None,
            return_unit: None,
            return_timing: None,
            rescale_weights: false,
            risk_in_percent: false,
            risk_periods: None,
            benchmark: None,
            rebalance: None,
            warm_up: None,
            latest: false,
            estimate: Some(RiskEstimate::default()),
            require_risk: false,
            repair: false,
            drop: Vec::new(),
            overwrite: false,
            wide: Vec::new(),
            until: None,
            takes_any_numbers: false,
        }
    }
}

impl ImportOptions {
    /// Says what the wide tables hold, such as the `price`, whose names have `part` in them.
    pub fn name_wide_table(&mut self, role: &str, part: &str) -> Result<()> {
        self.wide.push((role.parse()?, part.into()));
        Ok(())
    }

    /// What turns the files' variances into annual variances of fractions.
    pub(super) fn risk_scale(&self) -> f64 {
        self.risk_periods.unwrap_or(1.0) * if self.risk_in_percent { 1e-4 } else { 1.0 }
    }
}
