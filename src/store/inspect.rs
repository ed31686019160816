//! A description of a data set, and what looks suspicious in it.

use std::collections::BTreeMap;

use serde::Serialize;

use super::dataset::Dataset;
use crate::error::Result;
use crate::estimate::RiskEstimate;
use crate::model::future::Foresight;
use crate::model::market::Column;
use crate::model::risk::{Form, Risk};
use crate::numeric::stats::{deviation, quantile};

#[derive(Debug, Default, Serialize)]
pub(crate) struct Inspection {
    pub dates: usize,
    pub first_date: String,
    pub last_date: String,
    pub periods_per_year: Option<f64>,
    pub fewest_assets: usize,
    pub most_assets: usize,
    pub columns: Vec<String>,
    pub risk: String,
    pub past_returns: usize,
    /// Medians over the dates.
    pub median_volatility: f64,
    pub alpha_deviation: f64,
    pub synthetic: bool,
    pub warnings: Vec<String>,
}

/// Reads every date, so it also finds whatever would stop a run. `on_date` is called after each.
pub(crate) fn inspect(data: &Dataset, mut on_date: impl FnMut()) -> Result<Inspection> {
    let mut seen = Inspection { fewest_assets: usize::MAX, ..Inspection::default() };
    let (mut volatilities, mut alphas, mut moves, mut wild) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    let mut is_borne_out = false;
    let mut foresight: BTreeMap<String, Foresight> = BTreeMap::new();
    for &date in data.dates() {
        let day = data.day(date)?;
        let market = &day.market;
        seen.fewest_assets = seen.fewest_assets.min(market.assets().len());
        seen.most_assets = seen.most_assets.max(market.assets().len());
        volatilities.push(quantile(&market.risk().asset_variances(), 0.5).sqrt());
        alphas.push(deviation(market.alpha()));
        if let Some(returns) = &day.forward_returns {
            for (name, column) in &market.columns {
                if let Column::Numbers(values) = column {
                    foresight.entry(name.clone()).or_default().see(values, returns);
                }
            }
            moves.push(quantile(&returns.iter().map(|r| r.abs()).collect::<Vec<_>>(), 0.5));
            wild.extend(
                returns
                    .iter()
                    .zip(market.assets())
                    .filter(|(r, _)| **r > 4.0)
                    .map(|(r, asset)| format!("{asset} on {date}: {r:.2}")),
            );
        }
        if Some(&date) == data.dates().last() {
            seen.columns = market.columns.keys().cloned().collect();
            seen.columns.extend(data.has_column("forward_return").then(|| "forward_return".into()));
            seen.past_returns = market.history.as_ref().map_or(Ok(0), |history| history.dates().map(<[_]>::len))?;
            let realised =
                market.history.as_ref().and_then(|history| RiskEstimate::default().from_history(history).ok());
            // Risk that the past returns bear out is in the right unit, however calm or wild.
            let ratio =
                |risk: Risk| quantile(&risk.asset_variances(), 0.5) / quantile(&market.risk().asset_variances(), 0.5);
            is_borne_out = realised.map(ratio).is_some_and(|ratio| (0.3..3.0).contains(&ratio));
            seen.risk = match &market.risk().form {
                Form::Dense(_) => "a full covariance".into(),
                Form::Factor { named, .. } if data.estimates_risk() => {
                    format!("estimated from returns ({} principal components)", named.names.len())
                }
                Form::Factor { named, .. } => format!("a factor model with {} factors", named.names.len()),
            };
            seen.last_date = date.to_string();
        }
        on_date();
    }
    (seen.dates, seen.first_date) = (data.dates().len(), data.dates()[0].to_string());
    (seen.periods_per_year, seen.synthetic) = (data.periods_per_year(), data.is_synthetic());
    (seen.median_volatility, seen.alpha_deviation) = (quantile(&volatilities, 0.5), quantile(&alphas, 0.5));
    seen.warnings = Vec::from_iter(suspect_volatility(seen.median_volatility).filter(|_| !is_borne_out));
    seen.warnings.extend(suspicions(&seen, quantile(&moves, 0.5)));
    for (name, correlation) in foresight.iter().filter_map(|(name, seen)| Some((name, seen.beyond_belief()?))) {
        seen.warnings.push(format!(
            "`{name}` has a rank correlation of {correlation:.2} with the forward returns, so it holds the future; \
             drop it"
        ));
    }
    if let Some(first) = wild.first() {
        seen.warnings.push(format!(
            "{} forward returns are above 400%, such as {first}; check for splits or per cent",
            wild.len()
        ));
    }
    Ok(seen)
}

/// A warning if a typical volatility cannot be an annual one, as a fraction.
pub(crate) fn suspect_volatility(volatility: f64) -> Option<String> {
    let (period, count) = if volatility < 0.035 { ("daily", 252.0_f64) } else { ("weekly", 52.0) };
    match volatility {
        ..0.08 => Some(format!(
            "the median volatility is {:.2}%, which looks daily or weekly rather than annual; if it is {period} \
             ({:.0}% a year), import with --risk-period {period}",
            100.0 * volatility,
            100.0 * volatility * count.sqrt()
        )),
        2.0.. => Some(format!(
            "the median volatility is {volatility:.1}, which looks like per cent; import with --risk-unit percent"
        )),
        _ => None,
    }
}

fn suspicions(seen: &Inspection, typical_move: f64) -> Vec<String> {
    let (volatility, alpha) = (seen.median_volatility, seen.alpha_deviation);
    let mut warnings = Vec::new();
    // Moving 1% of weight between typical assets changes the variance by about 0.01·volatility² per unit.
    let balance = 0.01 * volatility.powi(2) / alpha;
    if alpha == 0.0 {
        warnings.push(
            "alpha is the same for every asset, so lambda has no effect unless a script computes an alpha".into(),
        );
    } else if balance.is_finite() && !(0.002..=20.0).contains(&balance) {
        let winner = if balance > 1.0 { "risk swamps alpha" } else { "alpha swamps risk" };
        warnings.push(format!(
            "alpha has a standard deviation of {alpha:.2e}, so at lambda = 1 {winner}; they balance near lambda = \
             {balance:.1e}"
        ));
    }
    if typical_move > 0.5 {
        warnings.push(format!(
            "the typical forward return is {typical_move:.2}, which looks like per cent; import with --return-unit \
             percent"
        ));
    }
    if seen.fewest_assets < 50 {
        warnings.push(format!(
            "a date has only {} assets, fewer than the default min_names = 50; pass --mandate plain",
            seen.fewest_assets
        ));
    }
    warnings
}
