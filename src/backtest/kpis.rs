//! Key performance indicators of a series of returns.

use serde_json::Value;

use crate::numeric::stats::{deviation, mean};

/// With T periods, P a year, `active = net − benchmark` and sample standard deviations. NaN where undefined.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Kpis {
    /// `Π(1 + net) − 1`
    pub cumulative_return: f64,
    /// `(1 + cumulative)^(P/T) − 1`
    pub annual_return: f64,
    /// `annual_return` minus the benchmark's.
    pub excess_annual_return: f64,
    /// `sd(active)·√P`, ex post.
    pub tracking_error: f64,
    /// `mean(net − risk_free_rate/P)/sd(net)·√P`
    pub sharpe_ratio: f64,
    /// `mean(active)/sd(active)·√P`
    pub information_ratio: f64,
    /// `cumulative/sd(net)`, the scale of the paper's Table 1.
    pub paper_sharpe_ratio: f64,
    /// `(cumulative − benchmark's)/sd(active)`, the scale of the paper's Table 1.
    pub paper_information_ratio: f64,
    /// The largest fall from a peak of wealth that starts at 1, as a positive share.
    pub max_drawdown: f64,
    /// The mean turnover of the periods.
    pub mean_turnover: f64,
}

/// Each KPI's key, its name for people, and whether it is shown in per cent.
pub(crate) const KPI_LABELS: [(&str, &str, bool); 10] = [
    ("cumulative_return", "Cumulative return", true),
    ("annual_return", "Annual return", true),
    ("excess_annual_return", "Excess annual return", true),
    ("tracking_error", "Tracking error (ex post)", true),
    ("sharpe_ratio", "Sharpe ratio", false),
    ("information_ratio", "Information ratio", false),
    ("paper_sharpe_ratio", "Sharpe ratio (paper's scale)", false),
    ("paper_information_ratio", "Information ratio (paper's scale)", false),
    ("max_drawdown", "Maximum drawdown", true),
    ("mean_turnover", "Mean turnover", true),
];

/// Wealth after each period, from 1.
pub(crate) fn wealth(returns: &[f64]) -> Vec<f64> {
    let mut wealth = 1.0;
    returns
        .iter()
        .map(|r| {
            wealth *= 1.0 + r;
            wealth
        })
        .collect()
}

/// The fall from the highest wealth so far, after each period.
pub(crate) fn drawdowns(returns: &[f64]) -> Vec<f64> {
    let mut peak = 1.0_f64;
    wealth(returns)
        .into_iter()
        .map(|wealth| {
            peak = peak.max(wealth);
            1.0 - wealth / peak
        })
        .collect()
}

impl Kpis {
    /// The KPIs of `net` against `benchmark`, which has the same length, at a risk-free rate of 0. `turnover` may be empty.
    pub fn new(net: &[f64], benchmark: &[f64], turnover: &[f64], periods_per_year: f64) -> Self {
        Self::over(0.0, net, benchmark, turnover, periods_per_year)
    }

    /// The same with the Sharpe ratio over an annual `risk_free_rate`.
    pub fn over(risk_free_rate: f64, net: &[f64], benchmark: &[f64], turnover: &[f64], periods_per_year: f64) -> Self {
        assert_eq!(net.len(), benchmark.len(), "a return series and its benchmark have the same length");
        let growth = |returns: &[f64]| wealth(returns).last().copied().unwrap_or(f64::NAN);
        let exponent = periods_per_year / net.len() as f64;
        // 1 to the power of NaN is 1, which would give an annual return where the calendar is unknown.
        let annual = |returns: &[f64]| if exponent.is_nan() { f64::NAN } else { growth(returns).powf(exponent) - 1.0 };
        let per_risk =
            |gain: f64, series: &[f64]| Some(gain / deviation(series)).filter(|x| x.is_finite()).unwrap_or(f64::NAN);
        let active: Vec<f64> = net.iter().zip(benchmark).map(|(net, benchmark)| net - benchmark).collect();
        let root = periods_per_year.sqrt();
        Self {
            cumulative_return: growth(net) - 1.0,
            annual_return: annual(net),
            excess_annual_return: annual(net) - annual(benchmark),
            tracking_error: deviation(&active) * root,
            sharpe_ratio: per_risk(mean(net) - risk_free_rate / periods_per_year, net) * root,
            information_ratio: per_risk(mean(&active), &active) * root,
            paper_sharpe_ratio: per_risk(growth(net) - 1.0, net),
            paper_information_ratio: per_risk(growth(net) - growth(benchmark), &active),
            max_drawdown: drawdowns(net).into_iter().reduce(f64::max).unwrap_or(f64::NAN),
            mean_turnover: mean(turnover),
        }
    }

    /// Every KPI by its key.
    pub fn entries(&self) -> Vec<(&'static str, f64)> {
        let values = [
            self.cumulative_return,
            self.annual_return,
            self.excess_annual_return,
            self.tracking_error,
            self.sharpe_ratio,
            self.information_ratio,
            self.paper_sharpe_ratio,
            self.paper_information_ratio,
            self.max_drawdown,
            self.mean_turnover,
        ];
        KPI_LABELS.iter().map(|label| label.0).zip(values).collect()
    }

    pub(crate) fn to_json(self) -> Value {
        self.entries().into_iter().collect()
    }
}
