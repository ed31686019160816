//! What a script can read of a problem, and changed copies of it.

use rhai::plugin::*;
use rhai::{Array, Map};

use crate::estimate::RiskEstimate;
use crate::model::market::Column;
use crate::model::problem::Problem;
use crate::model::selection::Selection;
use crate::numeric::stats::{deviation, known};
use crate::script::convert::{self, Options};
use crate::script::vector::{Mask, Vector};
use crate::script::{Outcome, attachments, guard};

pub(super) const RISK_OPTIONS: &[&str] = &["method", "periods", "half_life", "factors"];

#[export_module]
pub(super) mod api {
    pub type Problem = super::Problem;

    /// The date, such as `"2020-01-31"`.
    #[rhai_fn(get = "date", pure)]
    pub fn date(problem: &mut Problem) -> String {
        problem.market().date().to_string()
    }

    /// The identifiers of the universe, sorted. An asset's number is its place here.
    #[rhai_fn(get = "assets", pure)]
    pub fn assets(problem: &mut Problem) -> Array {
        convert::texts(problem.market().assets())
    }

    /// The number of assets.
    #[rhai_fn(get = "size", pure)]
    pub fn size(problem: &mut Problem) -> i64 {
        problem.size() as i64
    }

    /// Each asset's alpha.
    #[rhai_fn(get = "alpha", pure)]
    pub fn alpha(problem: &mut Problem) -> Vector {
        Vector::on(problem, problem.market().alpha())
    }

    /// The benchmark's weights; zeros without one.
    #[rhai_fn(get = "benchmark", pure)]
    pub fn benchmark(problem: &mut Problem) -> Vector {
        Vector::on(problem, problem.market().benchmark())
    }

    /// The drifted weights of the assets still in the universe; zeros from cash.
    #[rhai_fn(get = "holdings", pure)]
    pub fn holdings(problem: &mut Problem) -> Vector {
        Vector::on(problem, problem.holdings().map_or_else(|| vec![0.0; problem.size()], <[f64]>::to_vec))
    }

    /// Whether there is no book yet.
    #[rhai_fn(get = "from_cash", pure)]
    pub fn from_cash(problem: &mut Problem) -> bool {
        problem.holdings().is_none()
    }

    /// The weights if nothing is decided: the book with departed assets spread pro rata, or with no book the benchmark.
    #[rhai_fn(get = "unchanged", pure)]
    pub fn unchanged(problem: &mut Problem) -> Vector {
        Vector::on(problem, problem.unchanged())
    }

    /// Every key of the mandate; `()` where a limit is off.
    #[rhai_fn(get = "mandate", pure)]
    pub fn mandate(problem: &mut Problem) -> Map {
        convert::from_json(&problem.mandate().to_json()).cast()
    }

    /// How many periods a year has; `()` where the data has one date and no setting says so.
    #[rhai_fn(get = "periods_per_year", pure)]
    pub fn periods_per_year(problem: &mut Problem) -> Dynamic {
        problem.mandate().periods_per_year.map_or(Dynamic::UNIT, Dynamic::from)
    }

    /// The names of the data's columns.
    #[rhai_fn(get = "columns", pure)]
    pub fn columns(problem: &mut Problem) -> Array {
        convert::texts(problem.market().columns.keys())
    }

    /// The names of the risk model's factors; none for a full covariance.
    #[rhai_fn(get = "factors", pure)]
    pub fn factors(problem: &mut Problem) -> Array {
        convert::texts(problem.market().risk().named_factors().iter().flat_map(|named| &named.names))
    }

    /// Each asset's annual variance.
    #[rhai_fn(get = "variances", pure)]
    pub fn variances(problem: &mut Problem) -> Vector {
        Vector::on(problem, problem.market().risk().asset_variances())
    }

    /// The rows a year of `returns.parquet`, such as 252 or 52.
    #[rhai_fn(get = "returns_per_year", pure, return_raw)]
    pub fn returns_per_year(problem: &mut Problem) -> Outcome<f64> {
        Ok(crate::model::calendar::periods_per_year(problem.market().history()?.dates()?).unwrap_or(f64::NAN))
    }

    /// A column of the data: a vector for numbers, with NaN in the gaps, or an array for text.
    ///
    /// ```rhai
    /// let beta = problem.column("beta").dot(w);
    /// ```
    #[rhai_fn(return_raw)]
    pub fn column(problem: Problem, name: &str) -> Outcome<Dynamic> {
        Ok(match problem.market().column(name)? {
            Column::Numbers(values) => Dynamic::from(Vector::on(&problem, &values[..])),
            Column::Text(labels) => convert::texts(labels).into(),
        })
    }

    /// The mask of the assets whose `column` has one of `values`.
    ///
    /// ```rhai
    /// let weight = (w * problem.having("sector", ["Energy", "Utilities"])).sum();
    /// ```
    #[rhai_fn(return_raw)]
    pub fn having(problem: Problem, column: &str, values: Array) -> Outcome<Mask> {
        let values = values.iter().map(|value| convert::to_json(value, false)).collect::<Result<_, _>>()?;
        let mut mask = vec![0.0; problem.size()];
        Selection::Matching { column: column.into(), values }
            .assets(problem.market())?
            .into_iter()
            .for_each(|i| mask[i] = 1.0);
        Ok(Mask(Vector::on(&problem, mask)))
    }

    /// Each asset's exposure to a factor of the risk model.
    ///
    /// ```rhai
    /// let tilt = problem.exposure(problem.factors[0]).dot(w - problem.benchmark);
    /// ```
    #[rhai_fn(return_raw)]
    pub fn exposure(problem: Problem, factor: &str) -> Outcome<Vector> {
        Ok(Vector::on(&problem, problem.market().exposure(factor)?))
    }

    /// `Ωx`: the covariance times a vector.
    ///
    /// ```rhai
    /// let marginal_risk = problem.covariance_times(w - problem.benchmark);
    /// ```
    #[rhai_fn(return_raw)]
    pub fn covariance_times(problem: Problem, x: Dynamic) -> Outcome<Vector> {
        Ok(Vector::on(
            &problem,
            problem.market().risk().times(convert::per_asset(&problem, "the vector", &x)?.values()),
        ))
    }

    /// Each asset's compounded return over `periods` rows of `returns.parquet` that end `skip` rows before the date.
    /// Gaps count as 0; an asset with no return in the window gets NaN.
    ///
    /// ```rhai
    /// let momentum = problem.past_return(48, 4).fill_missing(0);
    /// ```
    #[rhai_fn(return_raw)]
    pub fn past_return(problem: Problem, periods: Dynamic, skip: Dynamic) -> Outcome<Vector> {
        let (periods, skip) = (convert::count("`periods`", &periods)?, convert::count("`skip`", &skip)?);
        Ok(Vector::on(&problem, problem.market().history()?.compounded(periods, skip)?))
    }

    #[rhai_fn(name = "past_return", return_raw)]
    pub fn recent_return(problem: Problem, periods: Dynamic) -> Outcome<Vector> {
        past_return(problem, periods, Dynamic::ZERO)
    }

    /// The last `periods` rows of returns, oldest first, each a vector with NaN in the gaps.
    ///
    /// ```rhai
    /// let series = problem.past_returns(52).map(|r| r.fill_missing(0).dot(w));
    /// ```
    #[rhai_fn(return_raw)]
    pub fn past_returns(problem: Problem, periods: Dynamic) -> Outcome<Array> {
        let window = problem.market().history()?.window(convert::count("`periods`", &periods)?)?;
        Ok(window.rows().into_iter().map(|row| Dynamic::from(Vector::on(&problem, row.to_vec()))).collect())
    }

    /// Each asset's standard deviation per row over the last `periods` rows; NaN with fewer than two returns.
    ///
    /// ```rhai
    /// let calm = problem.past_volatility(52) < 0.04;
    /// ```
    #[rhai_fn(return_raw)]
    pub fn past_volatility(problem: Problem, periods: Dynamic) -> Outcome<Vector> {
        let window = problem.market().history()?.window(convert::count("`periods`", &periods)?)?;
        Ok(Vector::on(
            &problem,
            window.columns().into_iter().map(|column| deviation(&known(&column.to_vec()))).collect::<Vec<_>>(),
        ))
    }

    /// A vector with a value per asset, from one number for all, an array, or a map by identifier.
    ///
    /// ```rhai
    /// let equal = problem.vector(1 / problem.size);
    /// ```
    #[rhai_fn(return_raw)]
    pub fn vector(problem: Problem, values: Dynamic) -> Outcome<Vector> {
        match convert::number("", &values) {
            Ok(value) => Ok(Vector::on(&problem, vec![value; problem.size()])),
            Err(_) => Ok(convert::per_asset(&problem, "the values", &values)?),
        }
    }

    /// A vector of another date, matched to this universe by identifier. New assets get 0.
    ///
    /// ```rhai
    /// let smooth = 0.5 * problem.alpha + 0.5 * problem.align(recall("alpha", problem.alpha));
    /// ```
    #[rhai_fn(return_raw)]
    pub fn align(problem: Problem, vector: Vector) -> Outcome<Vector> {
        let Some(old) = &vector.universe else {
            return Err("this vector belongs to no assets, so it cannot be aligned".into());
        };
        let value = |asset: &String| old.place(asset).map_or(0.0, |i| vector.values()[i]);
        Ok(Vector::on(&problem, problem.market().assets().iter().map(value).collect::<Vec<_>>()))
    }

    /// A copy with some keys of the mandate changed. The run's status is still judged by the run's own mandate.
    ///
    /// Here a [limit on risk](risk.md) may have a function as its `risk`, an array of vectors as its `scenarios`, or another
    /// problem as its `model`.
    ///
    /// ```rhai
    /// let looser = problem.with_mandate(#{ min_tracking_error: 0.04, beta_band: () });
    /// ```
    #[rhai_fn(return_raw)]
    pub fn with_mandate(context: NativeCallContext, problem: Problem, settings: Map) -> Outcome<Problem> {
        Ok(problem.with_mandate(attachments::mandate_with(&context, &problem, settings)?)?)
    }

    /// A copy with a column of numbers added or replaced, for a curve or a limit to read. The run is still judged by the
    /// data's columns.
    ///
    /// ```rhai
    /// let wary = problem.with_column("doubt", problem.variances)
    ///     .with_mandate(#{ costs: #{ caution: #{ of: "abs_active_weight", times: "doubt", rate: 0.01 } } });
    /// ```
    #[rhai_fn(return_raw)]
    pub fn with_column(problem: Problem, name: &str, values: Dynamic) -> Outcome<Problem> {
        let values = convert::per_asset(&problem, "the column", &values)?;
        Ok(problem.with_column(name, Column::Numbers(values.values().to_vec()))?)
    }

    /// A copy with other alphas.
    ///
    /// ```rhai
    /// let scored = problem.with_alpha(0.004 * problem.alpha.z_scores());
    /// ```
    #[rhai_fn(return_raw)]
    pub fn with_alpha(problem: Problem, alpha: Dynamic) -> Outcome<Problem> {
        let alpha = convert::per_asset(&problem, "alpha", &alpha)?;
        problem.require_finite("alpha", alpha.values())?;
        Ok(problem.with_alpha(alpha.values().to_vec())?)
    }

    /// A copy with risk estimated from past returns. Options: `method` (`"pca"`, `"sample"`, `"ewma"` or
    /// `"ledoit_wolf"`), `periods`, `half_life` and `factors`.
    ///
    /// ```rhai
    /// let shrunk = problem.with_risk(#{ method: "ledoit_wolf", periods: 104 });
    /// ```
    #[rhai_fn(return_raw)]
    pub fn with_risk(problem: Problem, options: Map) -> Outcome<Problem> {
        let options = Options::new(options, RISK_OPTIONS)?;
        let estimate = RiskEstimate {
            method: options.text("method")?.map(|name| name.parse()).transpose()?.unwrap_or_default(),
            periods: options.count("periods")?,
            half_life: options.number("half_life")?,
            factors: options.count("factors")?,
        };
        Ok(problem.with_risk(guard::solving(|_| estimate.from_history(problem.market().history()?))?)?)
    }

    /// Has this date judged, bounded and explained by the alpha and risk of this copy of its problem, and gives the copy
    /// back. The results say so. The mandate stays the run's, but gains the copy's further limits on risk.
    ///
    /// ```rhai
    /// let own = problem.with_alpha(2 * problem.alpha).with_risk(#{ method: "ewma" }).declare_model();
    /// let best = own.optimize(#{ effort: 1 });
    /// ```
    #[rhai_fn(return_raw, volatile)]
    pub fn declare_model(problem: Problem) -> Outcome<Problem> {
        crate::script::session::place()?.today("declare_model")?.declare(&problem)?;
        Ok(problem)
    }

    #[rhai_fn(name = "to_string", name = "to_debug", pure)]
    pub fn show(problem: &mut Problem) -> String {
        let book = problem
            .holdings()
            .map_or("from cash".into(), |held| format!("{} held", held.iter().filter(|w| **w != 0.0).count()));
        format!(
            "problem of {}: {} assets, {book}; columns {:?}",
            problem.market().date(),
            problem.size(),
            columns(problem)
        )
    }
}
