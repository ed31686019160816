//! A limit on risk, spelt out on one market.

use std::sync::Arc;

use ndarray::Axis;

use super::function::Watched;
use super::losses::Losses;
use super::plane::Plane;
use super::statement::{Given, Kind, Model, Returns, RiskMeasure};
use super::statistic::Statistic;
use crate::error::{Error, Result, bail};
use crate::model::LARGEST_INPUT;
use crate::model::custom::{Basis, Limit};
use crate::model::market::{Market, WEIGHT_ROUNDING};
use crate::model::risk::Risk;
use crate::numeric::kernels::dot;
use crate::numeric::meter;

/// What a risk is computed from. It is dear to make, so the copies of a problem share it.
#[derive(Debug, Clone)]
pub(crate) enum Source {
    Model(Arc<Risk>),
    Scenarios(Statistic, Arc<Losses>),
    Function(Arc<Watched>),
}

/// The risk of `w − centre` may be at most `most`.
#[derive(Debug, Clone)]
pub(crate) struct RiskLimit {
    pub key: String,
    pub most: f64,
    pub source: Source,
    pub centre: Vec<f64>,
    /// The centre's loss in each scenario, if there are any.
    pub of_centre: Vec<f64>,
    kind: Kind,
}

impl Source {
    fn new(market: &Arc<Market>, kind: &Kind) -> Result<Self> {
        let universe = &market.universe;
        Ok(match kind {
            Kind::Volatility(model) => Self::Model(match model {
                Model::Own => market.shared_risk(),
                Model::Estimated(estimate) => estimate.from_history(market.history()?)?.into(),
                Model::Stored(name) => market.stored_model(name)?.into(),
                Model::Given(Given(given)) => {
                    given.0.of_assets(&universe.places_among(&given.1, "its `model`")?, &universe.assets)?.into()
                }
            }),
            Kind::OfScenarios(statistic, returns) => Self::Scenarios(*statistic, losses_of(market, returns)?.into()),
            Kind::Function(Given(function)) => Self::Function(Watched::new(function.clone(), market.clone()).into()),
        })
    }
}

fn losses_of(market: &Market, returns: &Returns) -> Result<Losses> {
    match returns {
        Returns::Window(rows) => {
            let window = market.history()?.window(*rows)?;
            if window.nrows() < *rows {
                bail!(
                    "its `window` is {rows} rows of past returns, and there are only {} up to this date; shorten it, or \
                     start later with --from",
                    window.nrows()
                );
            }
            let losses = Losses::of_returns(window.view());
            if losses.gaps.iter().all(|gaps| gaps == rows) {
                bail!("no asset has a return in its window; check that returns.parquet uses the same identifiers");
            }
            Ok(losses)
        }
        Returns::Given(Given(given)) => {
            let (returns, assets) = &**given;
            let losses = match assets == market.assets() {
                true => Losses::of_returns(returns.view()),
                false => {
                    let places = market.universe.places_among(assets, "its `scenarios`")?;
                    Losses::of_returns(returns.select(Axis(1), &places).view())
                }
            };
            if losses.largest > LARGEST_INPUT {
                bail!("a scenario has a return of size {:e}; give finite fractions", losses.largest);
            }
            Ok(losses)
        }
    }
}

/// The weights that an active or a relative risk is measured against.
fn benchmark_of(market: &Market, measure: &RiskMeasure) -> Result<Vec<f64>> {
    let Some(column) = &measure.benchmark else {
        if !market.columns.contains_key("benchmark_weight") {
            bail!(
                "it is relative to the benchmark, but the data has none; use basis = \"absolute\", or name a column as `benchmark`"
            );
        }
        return Ok(market.benchmark().to_vec());
    };
    let weights = market.complete_numbers(column)?;
    let total: f64 = weights.iter().sum();
    if (total - 1.0).abs() > WEIGHT_ROUNDING {
        bail!(
            "its benchmark `{column}` sums to {total:.6}, not 1; give fractions (not per cent) that cover the whole index"
        );
    }
    Ok(weights.to_vec())
}

impl RiskLimit {
    /// `known` are limits on the same universe, whose sources may be used again.
    pub fn new(market: &Arc<Market>, key: &str, limit: &Limit, measure: &RiskMeasure, known: &[Self]) -> Result<Self> {
        let kind = measure.kind.clone();
        let is_current =
            |other: &&Self| other.kind == kind && other.watched().is_none_or(|function| function.is_on(market));
        let source = match known.iter().find(is_current).filter(|_| kind != Kind::Volatility(Model::Own)) {
            Some(other) => other.source.clone(),
            // Its size follows from the data, or from scenarios that a script has already paid for.
            None => meter::with_ceiling(isize::MAX, || Source::new(market, &kind))?,
        };
        let centre = match limit.basis {
            Basis::Active => benchmark_of(market, measure)?,
            _ => vec![0.0; market.assets().len()],
        };
        let of_centre = match &source {
            Source::Scenarios(_, losses) => losses.of_portfolio(&centre),
            _ => Vec::new(),
        };
        let most = limit.bounds.max.unwrap_or(f64::INFINITY);
        let mut placed = Self { key: key.into(), most, source, centre, of_centre, kind };
        if limit.basis == Basis::Ratio {
            let of_benchmark = placed.value(&benchmark_of(market, measure)?);
            placed.watched().and_then(Watched::failure).map_or(Ok(()), Err)?;
            if of_benchmark <= 0.0 {
                bail!(
                    "the benchmark's own risk is {of_benchmark}, so a ratio to it means nothing; use another `basis`"
                );
            }
            placed.most *= of_benchmark;
        }
        Ok(placed)
    }

    pub fn is_a_volatility(&self) -> bool {
        matches!(self.source, Source::Model(_))
    }

    fn relative(&self, weights: &[f64]) -> Vec<f64> {
        weights.iter().zip(&self.centre).map(|(weight, centre)| weight - centre).collect()
    }

    /// The loss of `w − centre` in each of its scenarios.
    pub fn losses_in(&self, table: &Losses, weights: &[f64]) -> Vec<f64> {
        let mut losses = table.of_portfolio(weights);
        losses.iter_mut().zip(&self.of_centre).for_each(|(loss, of_centre)| *loss -= of_centre);
        losses
    }

    /// NaN if a user's function has failed.
    pub fn value(&self, weights: &[f64]) -> f64 {
        match &self.source {
            Source::Model(risk) => risk.variance(&self.relative(weights)).clamp(0.0, f64::INFINITY).sqrt(),
            Source::Scenarios(statistic, table) => statistic.value(&self.losses_in(table, weights)),
            Source::Function(function) => function.at(self.relative(weights)).map_or(f64::NAN, |(value, _)| value),
        }
    }

    /// A plane that touches the risk at these weights, and lies under it everywhere. None if a user's function has failed.
    pub fn tangent(&self, weights: &[f64]) -> Option<Plane> {
        let (value, slopes) = match &self.source {
            Source::Model(risk) => {
                let relative = self.relative(weights);
                let pull = risk.times(&relative);
                let volatility = dot(&relative, &pull).max(f64::MIN_POSITIVE).sqrt();
                (volatility, pull.iter().map(|pull| pull / volatility).collect())
            }
            Source::Scenarios(statistic, table) => {
                let losses = self.losses_in(table, weights);
                let shares = statistic.shares(&losses);
                (dot(&shares, &losses), table.weighted(&shares))
            }
            Source::Function(function) => function.at(self.relative(weights))?,
        };
        Some(Plane::through(weights, value, slopes))
    }

    /// The most that the risk can be where `Σ|w|` is at most `gross`. A convex function is largest at a corner.
    pub fn largest(&self, gross: f64, may_short: bool) -> f64 {
        let length = gross + self.centre.iter().map(|weight| weight.abs()).sum::<f64>();
        match &self.source {
            Source::Model(risk) => length * risk.asset_variances().into_iter().fold(0.0, f64::max).sqrt(),
            Source::Scenarios(statistic, table) => length * table.largest * statistic.reach(table.scenarios),
            Source::Function(_) => {
                let ends = [gross, if may_short { -gross } else { 0.0 }];
                let corners = (0..self.centre.len()).flat_map(|asset| ends.map(|weight| (asset, weight)));
                let value = |(asset, weight): (usize, f64)| {
                    let mut weights = vec![0.0; self.centre.len()];
                    weights[asset] = weight;
                    self.value(&weights)
                };
                corners.filter(|&(asset, weight)| weight != 0.0 || asset == 0).map(value).fold(0.0, f64::max)
            }
        }
    }

    pub fn watched(&self) -> Option<&Watched> {
        match &self.source {
            Source::Function(function) => Some(function),
            _ => None,
        }
    }

    /// The error of a user's function, if it has failed.
    pub fn failure(&self) -> Option<Error> {
        Some(self.watched()?.failure()?.at(format_args!("limit `{}`", self.key)))
    }

    /// A warning if a held asset lacks most of its returns, since they count as 0 and so flatter it.
    pub fn gap_warning(&self, assets: &[String], weights: &[f64]) -> Option<String> {
        let Source::Scenarios(_, table) = &self.source else { return None };
        let sparse =
            (0..assets.len()).find(|&asset| weights[asset] != 0.0 && 2 * table.gaps[asset] > table.scenarios)?;
        Some(format!(
            "limit `{}` understates the risk of held assets that lack most of their returns, such as {}, since a missing \
             return counts as 0; shorten its window, or rule them out",
            self.key, assets[sparse]
        ))
    }
}
