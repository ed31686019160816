//! What the usual baselines are made of.

use rhai::plugin::*;
use rhai::{Array, Map};

use crate::baseline::{self, View};
use crate::error::{Result, bail};
use crate::model::problem::Problem;
use crate::script::convert::{self, Options};
use crate::script::vector::{Mask, Vector};
use crate::script::{Outcome, guard};

pub(super) const VIEW_OPTIONS: &[&str] = &["confidence", "risk_aversion"];
const USUAL_CONFIDENCE: f64 = 0.5;
/// That of He and Litterman (1999).
const USUAL_RISK_AVERSION: f64 = 2.5;

/// From a map of `assets`, `expected` and perhaps its own `confidence`.
fn view(problem: &Problem, map: Map, confidence: f64) -> Result<View> {
    let parts = Options::new(map, &["assets", "expected", "confidence"])?;
    let (Some(weights), Some(expected)) =
        (parts.per_asset("assets", problem)?, parts.read("expected", convert::number)?)
    else {
        bail!("a view needs `assets`, a map of weights, and `expected`, their annual return");
    };
    let weights = weights.into_iter().enumerate().filter(|&(_, weight)| weight != 0.0).collect();
    View::new(weights, expected, parts.number("confidence")?.unwrap_or(confidence))
}

fn views(problem: &Problem, given: &Dynamic, options: &Options) -> Result<Vec<View>> {
    let maps = given
        .as_array_ref()
        .ok()
        .and_then(|items| items.iter().map(|item| item.clone().try_cast()).collect::<Option<Vec<Map>>>());
    if let Some(maps) = maps {
        let confidence = options.number("confidence")?.unwrap_or(USUAL_CONFIDENCE);
        return maps.into_iter().map(|map| view(problem, map, confidence)).collect();
    }
    // A map would give every asset that it leaves out a view of 0.
    if given.is_map() {
        bail!("the views are an array of maps, or a vector with NaN where there is none");
    }
    let confidences = match options.number("confidence") {
        Ok(common) => vec![common.unwrap_or(USUAL_CONFIDENCE); problem.size()],
        Err(fault) => options.per_asset("confidence", problem).map_err(|_| fault)?.unwrap_or_default(),
    };
    let expected = convert::per_asset(problem, "the views", given)?;
    let held = expected.values().iter().enumerate().filter(|(_, expected)| !expected.is_nan());
    held.map(|(asset, &expected)| View::new(vec![(asset, 1.0)], expected, confidences[asset])).collect()
}

#[export_module]
pub(super) mod api {
    /// The mask of the assets that can be held: all but a benchmark that is only a series, and halted ones outside the book.
    #[rhai_fn(get = "investable", pure)]
    pub fn investable(problem: &mut Problem) -> Mask {
        let flags = problem.terms().iter().map(|terms| f64::from(!terms.frozen || terms.range.upper != 0.0));
        Mask(Vector::on(problem, flags.collect::<Vec<_>>()))
    }

    /// The mask of an array of assets.
    ///
    /// ```rhai
    /// let weight = (w * problem.mask([0, 1, 2])).sum();
    /// ```
    #[rhai_fn(return_raw)]
    pub fn mask(problem: Problem, assets: Array) -> Outcome<Mask> {
        let mut flags = vec![0.0; problem.size()];
        convert::assets(&problem, "the assets", &assets.into())?.into_iter().for_each(|asset| flags[asset] = 1.0);
        Ok(Mask(Vector::on(&problem, flags)))
    }

    /// The annual alpha that Black and Litterman's model makes of views: the blended returns, less those that the benchmark
    /// implies at `risk_aversion` (2.5). A lone view moves its return by the share `confidence` (0.5).
    ///
    /// `views` is a vector of annual returns with NaN where there is none, and `confidence` may then be a vector too. Or it is
    /// an array of maps, each with the weights of its `assets`, their `expected` return and perhaps its own `confidence`.
    ///
    /// ```rhai
    /// let spread = #{ assets: #{ SYN00003: 1, SYN00004: -1 }, expected: 0.02, confidence: 0.7 };
    /// let alpha = problem.black_litterman([spread], #{ risk_aversion: 3 });
    /// ```
    #[rhai_fn(return_raw)]
    pub fn black_litterman(problem: Problem, views: Dynamic, options: Map) -> Outcome<Vector> {
        let options = Options::new(options, VIEW_OPTIONS)?;
        let views = super::views(&problem, &views, &options)?;
        let risk_aversion = options.number("risk_aversion")?.unwrap_or(USUAL_RISK_AVERSION);
        Ok(Vector::on(&problem, guard::solving(|_| baseline::black_litterman(&problem, &views, risk_aversion))?))
    }

    /// The long weights whose shares of total variance are in proportion to `budgets`. An asset with a budget of 0 is out.
    ///
    /// ```rhai
    /// let equal_risk = problem.risk_budgets(problem.investable);
    /// ```
    #[rhai_fn(return_raw)]
    pub fn risk_budgets(problem: Problem, budgets: Dynamic) -> Outcome<Vector> {
        let budgets = convert::per_asset(&problem, "the budgets", &budgets)?;
        Ok(Vector::on(&problem, guard::solving(|_| baseline::risk_budgets(&problem, budgets.values()))?))
    }

    /// Each asset's share of a portfolio's total variance. Give it active weights for shares of the tracking variance.
    ///
    /// ```rhai
    /// let largest = problem.risk_contributions(w).max();
    /// ```
    #[rhai_fn(return_raw)]
    pub fn risk_contributions(problem: Problem, weights: Dynamic) -> Outcome<Vector> {
        Ok(Vector::on(
            &problem,
            baseline::risk_contributions(&problem, convert::weights(&problem, &weights)?.values())?,
        ))
    }

    /// The assets of a mask or an array, in the order of their tree under single linkage of the correlations.
    ///
    /// ```rhai
    /// let neighbours = problem.cluster_order(w > 0).extract(0, 2);
    /// ```
    #[rhai_fn(return_raw)]
    pub fn cluster_order(problem: Problem, assets: Dynamic) -> Outcome<Array> {
        let assets = convert::assets(&problem, "the assets", &assets)?;
        Ok(convert::indices(guard::solving(|_| baseline::cluster_order(&problem, &assets))?))
    }

    /// A copy that is long only and fully invested, with no other limit and no cost in the objective.
    ///
    /// ```rhai
    /// let cost_of_the_mandate = problem.objective(w) - problem.unlimited().optimize().objective;
    /// ```
    #[rhai_fn(return_raw)]
    pub fn unlimited(problem: Problem) -> Outcome<Problem> {
        Ok(baseline::unlimited(&problem)?)
    }

    /// A copy whose optimum keeps the hard limits with the least tracking error to `target`. Costs and soft limits do not
    /// steer it.
    ///
    /// ```rhai
    /// let nearly_equal = problem.for_nearest(problem.vector(1 / problem.size)).optimize();
    /// ```
    #[rhai_fn(return_raw)]
    pub fn for_nearest(problem: Problem, target: Dynamic) -> Outcome<Problem> {
        Ok(baseline::for_nearest(&problem, convert::weights(&problem, &target)?.values())?)
    }
}
