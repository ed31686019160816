//! What looks wrong in data that can be read. `inspect` and every command that uses a data set warn alike.

use std::collections::BTreeMap;

use crate::estimate::RiskEstimate;
use crate::model::Date;
use crate::model::future::Foresight;
use crate::model::market::{Column, Market};
use crate::numeric::stats::quantile;

/// The diagonal of a correlation matrix is 1 to within this, also in single precision.
const UNIT_ROUNDING: f64 = 1e-6;
/// Risk within this factor of what past returns give is in the right unit, however calm or wild.
const BORNE_OUT: f64 = 3.0;
/// A larger gain is more likely a split or a wrong unit.
const WILDEST_RETURN: f64 = 4.0;
/// A typical return above this is in per cent.
const WILDEST_TYPICAL_RETURN: f64 = 0.5;
/// An asset without a return in this many rows of the history has stopped trading.
const SILENT_ROWS: usize = 20;

/// A warning if a typical volatility cannot be an annual one, as a fraction.
pub(crate) fn of_volatility(volatility: f64) -> Option<String> {
    let (period, count) = if volatility < 0.035 { ("daily", 252.0_f64) } else { ("weekly", 52.0) };
    match volatility {
        ..0.08 => Some(format!(
            "the median volatility is {:.2}%, which looks daily or weekly rather than annual; if it is {period} \
             ({:.0}% a year), multiply the variances by {count}, or import with --risk-period {period}",
            100.0 * volatility,
            100.0 * volatility * count.sqrt()
        )),
        2.0.. => Some(format!(
            "the median volatility is {volatility:.1}, which looks like per cent; divide the variances by 10,000, or \
             import with --risk-unit percent"
        )),
        _ => None,
    }
}

/// Warnings about the unit of a risk model that the data gives.
pub(super) fn of_given_risk(market: &Market) -> Option<String> {
    let variances = market.risk().asset_variances();
    if variances.iter().all(|variance| (variance - 1.0).abs() < UNIT_ROUNDING) {
        return Some("every variance is 1; if these are correlations, multiply them by both volatilities".into());
    }
    let typical = quantile(&variances, 0.5);
    let is_borne_out = || {
        let realised = market.history.as_ref().and_then(|history| RiskEstimate::default().from_history(history).ok());
        realised.is_some_and(|risk| (quantile(&risk.asset_variances(), 0.5) / typical).ln().abs() < BORNE_OUT.ln())
    };
    of_volatility(typical.sqrt()).filter(|_| !is_borne_out())
}

/// A warning about assets whose risk is estimated from returns that have ended.
pub(super) fn of_estimated_risk(market: &Market) -> Option<String> {
    let recent = market.history.as_ref()?.window(SILENT_ROWS).ok()?;
    let halted = market.flags(crate::model::market::HALTED);
    let is_silent = |&asset: &usize| !halted[asset] && recent.column(asset).iter().all(|r| r.is_nan());
    let silent: Vec<usize> = (0..recent.ncols()).filter(is_silent).collect();
    Some(format!(
        "{} asset(s) have no return in the last {} rows up to {}, such as {}; if it is delisted, take it out of `assets`",
        silent.len(),
        recent.nrows(),
        market.date(),
        market.assets()[*silent.first()?]
    ))
}

/// Looks at the forward returns of some dates, and at how well other columns rank them.
#[derive(Default)]
pub(super) struct ForwardWatch {
    foresight: BTreeMap<String, Foresight>,
    typical_moves: Vec<f64>,
    wild: Vec<String>,
}

impl ForwardWatch {
    pub fn see(&mut self, date: Date, assets: &[String], columns: &BTreeMap<String, Column>, returns: &[f64]) {
        for (name, column) in columns {
            if let Column::Numbers(values) = column {
                self.foresight.entry(name.clone()).or_default().see(values, returns);
            }
        }
        self.typical_moves.push(quantile(&returns.iter().map(|r| r.abs()).collect::<Vec<_>>(), 0.5));
        let wild = returns.iter().zip(assets).filter(|(r, _)| **r > WILDEST_RETURN);
        self.wild.extend(wild.map(|(r, asset)| format!("{asset} on {date}: {r:.2}")));
    }

    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        let typical_move = quantile(&self.typical_moves, 0.5);
        if typical_move > WILDEST_TYPICAL_RETURN {
            warnings.push(format!(
                "the typical forward return is {typical_move:.2}, which looks like per cent; import with --return-unit percent"
            ));
        }
        for (name, correlation) in self.foresight.iter().filter_map(|(name, seen)| Some((name, seen.beyond_belief()?)))
        {
            warnings.push(format!(
                "`{name}` has a rank correlation of {correlation:.2} with the forward returns, so it holds the future; drop it"
            ));
        }
        if let Some(first) = self.wild.first() {
            let count = self.wild.len();
            warnings
                .push(format!("{count} forward returns are above 400%, such as {first}; check for splits or per cent"));
        }
        warnings
    }
}
