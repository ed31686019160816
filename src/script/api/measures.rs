//! Objectives, the feasibility check, drift and KPIs.

use rhai::plugin::*;
use rhai::{Array, Map};

use crate::backtest::kpis::Kpis;
use crate::error::{bail, unknown};
use crate::model::check::{Check, Reading};
use crate::model::holdings;
use crate::model::problem::Problem;
use crate::script::vector::Vector;
use crate::script::{Outcome, convert};

fn measure<T>(problem: &Problem, weights: &Dynamic, measure: fn(&Problem, &[f64]) -> T) -> Outcome<T> {
    let value = measure(problem, convert::weights(problem, weights)?.values());
    problem.require_working_functions()?;
    Ok(value)
}

fn reading_map(reading: &Reading) -> Map {
    convert::map([
        ("key", reading.key.as_str().into()),
        ("subject", reading.subject.clone().map_or(Dynamic::UNIT, Dynamic::from)),
        ("value", reading.value.into()),
        ("lower", reading.lower.into()),
        ("upper", reading.upper.into()),
        ("slack", reading.slack.into()),
        ("holds", reading.holds().into()),
        ("excess", reading.excess.into()),
        ("price", reading.price.map_or(Dynamic::UNIT, Dynamic::from)),
        ("cost", reading.cost().into()),
    ])
}

pub(super) fn kpi_map(kpis: Kpis) -> Map {
    convert::map(kpis.entries().into_iter().map(|(key, value)| (key, value.into())))
}

#[export_module]
pub(super) mod api {
    pub type Check = super::Check;

    /// The objective with turnover: `risk_weight·d'Ωd − lambda·α'd + turnover_penalty·turnover`, with `d = w − benchmark`.
    ///
    /// ```rhai
    /// let value = problem.objective(w);
    /// ```
    #[rhai_fn(return_raw)]
    pub fn objective(problem: Problem, weights: Dynamic) -> Outcome<f64> {
        measure(&problem, &weights, Problem::objective)
    }

    /// The objective without turnover: `risk_weight·d'Ωd − lambda·α'd`.
    ///
    /// ```rhai
    /// let value = problem.mean_variance(w);
    /// ```
    #[rhai_fn(return_raw)]
    pub fn mean_variance(problem: Problem, weights: Dynamic) -> Outcome<f64> {
        measure(&problem, &weights, Problem::mean_variance)
    }

    /// `√(d'Ωd)`, ex ante.
    ///
    /// ```rhai
    /// let risk = problem.tracking_error(w);
    /// ```
    #[rhai_fn(return_raw)]
    pub fn tracking_error(problem: Problem, weights: Dynamic) -> Outcome<f64> {
        measure(&problem, &weights, Problem::tracking_error)
    }

    /// `1 − Σ min(w_i, b_i)`
    ///
    /// ```rhai
    /// let share = problem.active_share(w);
    /// ```
    #[rhai_fn(return_raw)]
    pub fn active_share(problem: Problem, weights: Dynamic) -> Outcome<f64> {
        measure(&problem, &weights, Problem::active_share)
    }

    /// `Σ|w − drifted|`, with departed assets sold in full; 1 from cash. Given two vectors, the distance between them.
    ///
    /// ```rhai
    /// let traded = problem.turnover(w);
    /// ```
    #[rhai_fn(return_raw)]
    pub fn turnover(problem: Problem, weights: Dynamic) -> Outcome<f64> {
        measure(&problem, &weights, Problem::turnover)
    }

    #[rhai_fn(name = "turnover", return_raw)]
    pub fn turnover_between(before: Vector, after: Vector) -> Outcome<f64> {
        before.require_fit(after.universe.as_ref(), after.values().len())?;
        Ok(holdings::turnover(before.values(), after.values()))
    }

    /// What trading to a portfolio realises in a [taxable account](taxes.md), as shares of it: a map of `short_term_gain`,
    /// `long_term_gain`, `disallowed_loss` and `tax`. In any other account all are 0.
    ///
    /// ```rhai
    /// let tax = problem.realised(w).tax;
    /// ```
    #[rhai_fn(return_raw)]
    pub fn realised(problem: Problem, weights: Dynamic) -> Outcome<Map> {
        let realised = measure(&problem, &weights, Problem::realised)?;
        Ok(convert::from_json(&serde_json::json!(realised)).cast())
    }

    /// A taxable account's lots of the universe, each asset's in the order of their sale: maps of `asset`, `weight`,
    /// `cost_basis`, `acquired` and `is_long_term`.
    ///
    /// ```rhai
    /// let at_a_loss = problem.tax_lots().filter(|lot| lot.cost_basis > lot.weight);
    /// ```
    pub fn tax_lots(problem: Problem) -> Array {
        let assets = problem.market().assets();
        let of_asset = |asset: usize| {
            problem.taxes().into_iter().flat_map(move |taxes| taxes.lots(asset)).map(move |lot| (asset, lot))
        };
        let lots = (0..assets.len()).flat_map(of_asset).map(|(asset, (lot, is_long_term))| {
            convert::map([
                ("asset", assets[asset].as_str().into()),
                ("weight", lot.weight.into()),
                ("cost_basis", lot.cost_basis.into()),
                ("acquired", lot.acquired.to_string().into()),
                ("is_long_term", is_long_term.into()),
            ])
        });
        lots.map(Dynamic::from).collect()
    }

    /// The weights after a period with these returns.
    ///
    /// ```rhai
    /// let later = w.drift(problem.past_return(4).fill_missing(0));
    /// ```
    #[rhai_fn(return_raw)]
    pub fn drift(weights: Vector, returns: Dynamic) -> Outcome<Vector> {
        let returns = convert::vector("the returns", &returns)?;
        weights.require_fit(returns.universe.as_ref(), returns.values().len())?;
        match holdings::drift(weights.values(), returns.values()) {
            Some(drifted) => Ok(weights.with(drifted)),
            None => bail!("these returns leave no wealth, or hold NaN; fill the gaps with `fill_missing`"),
        }
    }

    /// Measures a portfolio against every limit.
    ///
    /// ```rhai
    /// let check = problem.check(problem.benchmark);
    /// if !check.feasible { print(check.violations); }
    /// ```
    #[rhai_fn(return_raw)]
    pub fn check(problem: Problem, weights: Dynamic) -> Outcome<Check> {
        measure(&problem, &weights, Problem::check)
    }

    /// Whether every hard limit holds within 1e-7.
    #[rhai_fn(get = "feasible", pure)]
    pub fn feasible(check: &mut Check) -> bool {
        check.feasible()
    }

    /// The keys of the hard limits that do not hold.
    #[rhai_fn(get = "violations", pure)]
    pub fn violations(check: &mut Check) -> Array {
        convert::texts(check.violations())
    }

    /// The keys of the soft limits that are exceeded.
    #[rhai_fn(get = "exceeded", pure)]
    pub fn exceeded(check: &mut Check) -> Array {
        convert::texts(check.exceeded())
    }

    /// The sum of the distances beyond the hard limits, with a name counted as 0.01.
    #[rhai_fn(get = "violation", pure)]
    pub fn violation(check: &mut Check) -> f64 {
        check.violation()
    }

    /// A map for each limit, and each group of a band: `key`, `subject` (the group or asset), `value`, `lower`,
    /// `upper`, `slack`, `holds` and `excess`, and for a soft limit its `price` and the `cost` of that excess.
    #[rhai_fn(get = "limits", pure)]
    pub fn limits(check: &mut Check) -> Array {
        check.readings().iter().map(|reading| reading_map(reading).into()).collect()
    }

    /// The map of `limits` for this key that has the least slack.
    ///
    /// ```rhai
    /// let tightest = problem.check(w).limit("sector_band");
    /// print(`${tightest.subject} has ${tightest.slack} to spare`);
    /// ```
    #[rhai_fn(return_raw)]
    pub fn limit(check: Check, key: &str) -> Outcome<Map> {
        let keys: std::collections::BTreeSet<&str> =
            check.readings().iter().map(|reading| reading.key.as_str()).collect();
        Ok(reading_map(check.tightest(key).ok_or_else(|| unknown("limit in force", key, keys))?))
    }

    /// The KPIs of a series of returns, as a map. Without a benchmark series the benchmark is 0.
    ///
    /// ```rhai
    /// let sharpe = kpis([0.02, -0.01, 0.03], [0.01, 0.0, 0.01], 13).sharpe_ratio;
    /// ```
    #[rhai_fn(return_raw)]
    pub fn kpis(returns: Dynamic, benchmark: Dynamic, periods_per_year: Dynamic) -> Outcome<Map> {
        let (net, benchmark) =
            (convert::vector("the returns", &returns)?, convert::vector("the benchmark's returns", &benchmark)?);
        net.require_fit(None, benchmark.values().len())?;
        Ok(kpi_map(Kpis::new(
            net.values(),
            benchmark.values(),
            &[],
            convert::number("`periods_per_year`", &periods_per_year)?,
        )))
    }

    #[rhai_fn(name = "kpis", return_raw)]
    pub fn absolute_kpis(returns: Dynamic, periods_per_year: Dynamic) -> Outcome<Map> {
        let zeros = convert::vector("the returns", &returns)?.map(|_| 0.0);
        kpis(returns, Dynamic::from(zeros), periods_per_year)
    }

    #[rhai_fn(name = "to_string", name = "to_debug", pure)]
    pub fn show(check: &mut Check) -> String {
        check.to_string()
    }
}
