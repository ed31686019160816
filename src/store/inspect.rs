//! A description of a data set, and what looks suspicious in it.

use serde::Serialize;

use super::dataset::Dataset;
use super::suspicions::ForwardWatch;
use crate::error::Result;
use crate::model::risk::Form;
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
    let mut volatilities = Vec::new();
    let mut alphas = Vec::new();
    let mut watch = ForwardWatch::default();
    for &date in data.dates() {
        let day = data.day(date)?;
        let market = &day.market;
        seen.fewest_assets = seen.fewest_assets.min(market.assets().len());
        seen.most_assets = seen.most_assets.max(market.assets().len());
        volatilities.push(quantile(&market.risk().asset_variances(), 0.5).sqrt());
        alphas.push(deviation(market.alpha()));
        if let Some(returns) = &day.forward_returns {
            watch.see(date, market.assets(), &market.columns, returns);
        }
        if Some(&date) == data.dates().last() {
            seen.columns = market.columns.keys().cloned().collect();
            seen.columns.extend(data.has_column("forward_return").then(|| "forward_return".into()));
            seen.past_returns = market.history.as_ref().map_or(Ok(0), |history| history.dates().map(<[_]>::len))?;
            seen.warnings = data.risk_warnings(market);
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
    seen.warnings.extend(watch.warnings());
    seen.warnings.extend(advice(&seen));
    Ok(seen)
}

/// How the default mandate would fare on the data.
fn advice(seen: &Inspection) -> Vec<String> {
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
    if seen.fewest_assets < 50 {
        warnings.push(format!(
            "a date has only {} assets, fewer than the default min_names = 50; pass --mandate plain",
            seen.fewest_assets
        ));
    }
    warnings
}
