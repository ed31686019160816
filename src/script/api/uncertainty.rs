//! Scenarios of alpha, and its worst case in a box.

use std::sync::Arc;

use rhai::plugin::*;
use rhai::{Array, Map};

use super::control::Stream;
use crate::error::{Error, Result};
use crate::model::problem::Problem;
use crate::model::scenarios::{self, MeanCvar};
use crate::script::convert::{self, Options};
use crate::script::vector::Vector;
use crate::script::{Outcome, guard};

pub(super) const SAMPLE_OPTIONS: &[&str] = &["count", "errors"];
pub(super) const BOOTSTRAP_OPTIONS: &[&str] = &["count", "periods", "horizon"];
pub(super) const BLEND_OPTIONS: &[&str] = &["level", "weight"];

/// Scenarios, with the problem that they were drawn for.
#[derive(Debug, Clone)]
pub(super) struct Scenarios {
    drawn: Arc<scenarios::Scenarios>,
    pub problem: Problem,
}

impl Scenarios {
    /// The option `scenarios`, which must be of this problem's assets.
    pub fn read(problem: &Problem, what: &str, value: &Dynamic) -> Result<Arc<scenarios::Scenarios>> {
        let own = value
            .clone()
            .try_cast::<Self>()
            .ok_or_else(|| Error::new(format!("{what} must be scenarios, not {}", convert::describe(value))))?;
        Vector::on(&own.problem, own.problem.market().alpha())
            .require_fit(Some(&problem.market().universe), problem.size())?;
        Ok(own.drawn)
    }

    fn active(&self, weights: &Dynamic) -> Result<Vec<f64>> {
        Ok(self.problem.active_weights(convert::weights(&self.problem, weights)?.values()))
    }
}

pub(super) fn blend(options: &Options) -> Result<MeanCvar> {
    Ok(MeanCvar { level: options.number("level")?.unwrap_or(0.9), weight: options.number("weight")?.unwrap_or(1.0) })
}

#[export_module]
pub(super) mod api {
    pub type Scenarios = super::Scenarios;

    /// `count` (200) scenarios of alpha plus independent normal errors, with the vector `errors` (the column
    /// `alpha_error`) as their standard deviations. Their mean is exactly alpha.
    ///
    /// ```rhai
    /// let scenarios = problem.sample_scenarios(rng, #{ count: 50, errors: 0.01 * problem.variances.sqrt() });
    /// ```
    #[rhai_fn(return_raw, volatile)]
    pub fn sample_scenarios(problem: Problem, rng: Stream, options: Map) -> Outcome<Scenarios> {
        let options = Options::new(options, SAMPLE_OPTIONS)?;
        let errors = options
            .per_asset("errors", &problem)?
            .map_or_else(|| problem.market().numbers("alpha_error").map(<[f64]>::to_vec), Ok)?;
        let drawn = scenarios::Scenarios::from_errors(
            &problem,
            &errors,
            options.count("count")?.unwrap_or(200),
            &mut *rng.get()?,
        )?;
        Ok(Scenarios { drawn: drawn.into(), problem })
    }

    /// `count` (200) scenarios of alpha plus the sum of `horizon` (1) rows drawn from the last `periods` (500) rows of
    /// past returns. Their mean is exactly alpha, which should be a return over that horizon.
    ///
    /// ```rhai
    /// let scenarios = problem.bootstrap_scenarios(rng, #{ count: 50, horizon: 4 });
    /// ```
    #[rhai_fn(return_raw, volatile)]
    pub fn bootstrap_scenarios(problem: Problem, rng: Stream, options: Map) -> Outcome<Scenarios> {
        let options = Options::new(options, BOOTSTRAP_OPTIONS)?;
        let (periods, horizon, count) = (options.count("periods")?, options.count("horizon")?, options.count("count")?);
        let draw = |_| {
            scenarios::Scenarios::bootstrap(
                &problem,
                periods.unwrap_or(500),
                horizon.unwrap_or(1),
                count.unwrap_or(200),
                &mut *rng.get()?,
            )
        };
        Ok(Scenarios { drawn: guard::timed(draw)?.into(), problem })
    }

    /// Scenarios from an array of the script's own alpha vectors.
    ///
    /// ```rhai
    /// let views = problem.scenarios([problem.alpha, -problem.alpha, 2 * problem.alpha]);
    /// ```
    #[rhai_fn(return_raw)]
    pub fn scenarios(problem: Problem, alphas: Array) -> Outcome<Scenarios> {
        guard::reserve(8 * alphas.len() * problem.size())?;
        let rows =
            alphas.iter().map(|alpha| convert::per_asset(&problem, "a scenario", alpha)).collect::<Result<Vec<_>>>()?;
        let drawn =
            scenarios::Scenarios::new(ndarray::Array2::from_shape_fn((rows.len(), problem.size()), |(s, i)| {
                rows[s].values()[i]
            }))?;
        Ok(Scenarios { drawn: drawn.into(), problem })
    }

    /// The portfolio's active alpha `α_s'd` in each scenario.
    ///
    /// ```rhai
    /// let bad_day = problem.sample_scenarios(rng, #{}).outcomes(w).quantile(0.05);
    /// ```
    #[rhai_fn(return_raw)]
    pub fn outcomes(scenarios: Scenarios, weights: Dynamic) -> Outcome<Vector> {
        Ok(Vector::series(scenarios.drawn.outcomes(&scenarios.active(&weights)?)))
    }

    /// The scenarios' mean alpha, tilted by `weight` (1) towards the `1 − level` (0.9) of them that are worst for this
    /// portfolio. With it as alpha, the portfolio's objective is its mean-CVaR objective.
    ///
    /// ```rhai
    /// let cautious = problem.sample_scenarios(rng, #{}).tail_alpha(w, #{ level: 0.95, weight: 0.5 });
    /// let mean_cvar = problem.with_alpha(cautious).objective(w);
    /// ```
    #[rhai_fn(return_raw)]
    pub fn tail_alpha(scenarios: Scenarios, weights: Dynamic, options: Map) -> Outcome<Vector> {
        let alpha = scenarios
            .drawn
            .blended_alpha(&scenarios.active(&weights)?, blend(&Options::new(options, BLEND_OPTIONS)?)?)?;
        Ok(Vector::on(&scenarios.problem, alpha))
    }

    /// The alpha within `alpha ± widths` that is worst for this portfolio.
    ///
    /// ```rhai
    /// let worst = problem.with_alpha(problem.worst_case_alpha(w, problem.column("alpha_error"))).objective(w);
    /// ```
    #[rhai_fn(return_raw)]
    pub fn worst_case_alpha(problem: Problem, weights: Dynamic, widths: Dynamic) -> Outcome<Vector> {
        let (weights, widths) =
            (convert::weights(&problem, &weights)?, convert::per_asset(&problem, "the widths", &widths)?);
        Ok(Vector::on(&problem, scenarios::worst_case_alpha(&problem, weights.values(), widths.values())?))
    }

    #[rhai_fn(name = "to_string", name = "to_debug", pure)]
    pub fn show(scenarios: &mut Scenarios) -> String {
        format!("{} scenarios of {} assets", scenarios.drawn.alphas().nrows(), scenarios.problem.size())
    }
}
