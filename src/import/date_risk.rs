//! One date's risk model: from the files' covariance, correlations or factors, or estimated from returns.

use ndarray::{Array2, ArrayView1};

use super::covariance::Covariances;
use super::cross_section::CrossSection;
use super::findings::Findings;
use super::options::ImportOptions;
use super::panel::EXPOSURE;
use super::series::Series;
use crate::error::{Result, bail};
use crate::estimate::{FEW_ASSETS, RiskEstimate, component_names, fewest_returns};
use crate::model::exposures::Exposures;
use crate::model::risk::{Form, NamedFactors};
use crate::tabular::roles::normal;

/// What vendors call a standard deviation, and the words that make it the specific one.
const DEVIATIONS: [&str; 9] =
    ["volatility", "vol", "risk", "sigma", "std", "stdev", "stddev", "sd", "standarddeviation"];
const SPECIFIC: [&str; 7] = ["specific", "idiosyncratic", "residual", "spec", "idio", "resid", "s"];
const TOTAL: [&str; 6] = ["", "total", "annual", "annualised", "annualized", "ann"];

fn is_deviation(name: &str, kinds: &[&str]) -> bool {
    let name = normal(name);
    kinds.iter().filter_map(|kind| name.strip_prefix(kind)).any(|rest| DEVIATIONS.contains(&rest))
}

pub(super) fn names_a_specific_volatility(name: &str) -> bool {
    is_deviation(name, &SPECIFIC)
}

pub(super) fn names_a_volatility(name: &str) -> bool {
    is_deviation(name, &TOTAL) || names_a_specific_volatility(name)
}

pub(super) enum DateRisk {
    Dense(Array2<f64>),
    /// With each asset's specific variance.
    Factor(NamedFactors, Vec<f64>),
    LeftToRuns,
}

impl DateRisk {
    pub fn new(
        section: &CrossSection,
        given: &Covariances,
        series: Option<&Series>,
        options: &ImportOptions,
        findings: &mut Findings,
    ) -> Result<Self> {
        if given.of_factors {
            return given_factors(section, given, options, findings);
        }
        match (series.filter(|_| given.dates().is_empty()), options.estimate) {
            (Some(series), Some(estimate)) => estimated(section, series, estimate, findings),
            (Some(_), None) => Ok(Self::LeftToRuns),
            (None, _) => {
                let volatilities = deviations(section, "volatility", |name| is_deviation(name, &TOTAL));
                given.matrix(section.date, &section.assets, volatilities, options, findings).map(Self::Dense)
            }
        }
    }

    pub fn variances(&self) -> Vec<f64> {
        match self {
            Self::Dense(matrix) => matrix.diag().to_vec(),
            Self::Factor(named, specific) => {
                let total = |(row, specific): (ArrayView1<f64>, &f64)| row.dot(&named.covariance.dot(&row)) + specific;
                named.exposures.to_matrix().rows().into_iter().zip(specific).map(total).collect()
            }
            Self::LeftToRuns => Vec::new(),
        }
    }
}

/// The column of this role, or else the first with a name that means the same.
fn deviations<'a>(section: &'a CrossSection, role: &str, is_meant: impl Fn(&str) -> bool) -> Option<&'a [f64]> {
    let others = section.columns.keys().filter(|name| !name.starts_with(EXPOSURE) && is_meant(name));
    section.numbers_of(role).or(others.filter_map(|name| section.numbers_of(name)).next())
}

fn given_factors(
    section: &CrossSection,
    given: &Covariances,
    options: &ImportOptions,
    findings: &mut Findings,
) -> Result<DateRisk> {
    let (date, assets, names) = (section.date, &section.assets, given.labels());
    let require = |values: &[f64], what: &str, least: f64| match values
        .iter()
        .position(|value| !(least..f64::INFINITY).contains(value))
    {
        Some(i) => bail!("{date}: asset {} has no valid {what}; fill it in or drop the asset", assets[i]),
        None => Result::<()>::Ok(()),
    };
    let mut exposures = Array2::zeros((assets.len(), names.len()));
    for (name, mut column) in names.iter().zip(exposures.columns_mut()) {
        let values = section.numbers_of(&format!("{EXPOSURE}{name}")).unwrap_or_default();
        require(values, &format!("exposure to `{name}`"), f64::MIN)?;
        column.iter_mut().zip(values).for_each(|(exposure, value)| *exposure = *value);
    }
    let volatilities = deviations(section, "specific_volatility", names_a_specific_volatility);
    let (values, power) = match (section.numbers_of("specific_variance"), volatilities) {
        (Some(variances), _) => (variances, 1),
        (None, Some(volatilities)) => (volatilities, 2),
        (None, None) => bail!(
            "a factor model needs each asset's specific risk; name its column with --column specific_variance=HEADER \
             if it holds variances, or --column specific_volatility=HEADER if it holds standard deviations"
        ),
    };
    require(values, "specific risk", 0.0)?;
    let specific = values.iter().map(|value| value.powi(power) * options.risk_scale()).collect();
    let covariance = given.matrix(date, &names, None, options, findings)?;
    let exposures = Exposures::of_matrix(exposures.view()).into();
    Ok(DateRisk::Factor(NamedFactors { covariance, names, exposures }, specific))
}

fn estimated(
    section: &CrossSection,
    series: &Series,
    estimate: RiskEstimate,
    findings: &mut Findings,
) -> Result<DateRisk> {
    let (date, assets) = (section.date, &section.assets);
    let rows = estimate.rows(&series.dates[..series.rows_until(date)]);
    let (dates, returns) = series.window(&section.numbers, date, rows);
    for (asset, column) in assets.iter().zip(returns.columns()) {
        if column.iter().filter(|r| !r.is_nan()).count() < fewest_returns(dates.len()) {
            let event = "asset-date(s) have too short a history, and move with the average asset at the 90th percentile \
                         of variance";
            findings.count(event, || format!("{asset} on {date}"));
        }
    }
    // A table has one set of columns, so no date has more components than the whole history allows.
    let all_assets = series.returns.ncols() - 1;
    let count = estimate.components_for(series.dates.len(), all_assets);
    let factors = estimate
        .factors
        .or((all_assets > FEW_ASSETS).then(|| count.min(estimate.components_for(dates.len(), assets.len()))));
    let risk =
        RiskEstimate { factors, ..estimate }.on_dates(dates, returns.view(), assets).map_err(|error| error.at(date))?;
    let (named, specific) = match risk.form {
        Form::Dense(dense) => return Ok(DateRisk::Dense(dense.matrix().to_owned())),
        Form::Factor { named, model } => (named, model.specific),
    };
    let count =
        if all_assets > FEW_ASSETS { count } else { estimate.factors.unwrap_or(all_assets).clamp(1, all_assets) };
    let padded = |matrix: &Array2<f64>, rows: usize| {
        Array2::from_shape_fn((rows, count), |place| matrix.get(place).copied().unwrap_or(0.0))
    };
    let exposures = Exposures::of_matrix(padded(&named.exposures.to_matrix(), assets.len()).view()).into();
    let covariance = padded(&named.covariance, count);
    Ok(DateRisk::Factor(NamedFactors { names: component_names(count), exposures, covariance }, specific))
}
