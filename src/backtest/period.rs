//! One date of a back-test: what the strategy decided, and how the engine judged and accounted for it.

use std::collections::BTreeMap;
use std::fmt;

use serde_json::Value;

use super::attribution::{GroupRow, group_rows};
use super::factors::{FactorRow, factor_rows};
use super::taxes::PeriodTax;
use crate::error::Result;
use crate::model::Date;
use crate::model::check::Reading;
use crate::model::problem::Problem;
use crate::numeric::kernels::dot;
use crate::optimize::{ShadowPrice, is_impossible, least_breach};

/// The engine's columns in `periods.parquet`, which a script may not record under.
pub(crate) const PERIOD_COLUMNS: [&str; 15] = [
    "date",
    "status",
    "violations",
    "objective",
    "lower_bound",
    "tracking_error",
    "active_share",
    "names",
    "turnover",
    "gross_return",
    "net_return",
    "benchmark_return",
    "seconds",
    "proven_gap",
    "trading_costs",
];

/// Those that a taxable account adds.
pub(crate) const TAX_COLUMNS: [&str; 6] =
    ["short_term_gain", "long_term_gain", "disallowed_loss", "tax", "after_tax_return", "benchmark_after_tax_return"];

/// A strategy's answer for one date. The default keeps the book.
#[derive(Debug, Clone, Default)]
pub struct Decision {
    pub(crate) weights: Option<Vec<f64>>,
    pub(crate) lower_bound: Option<f64>,
    pub(crate) records: BTreeMap<String, Value>,
    /// Words for the user, such as why no portfolio was found.
    pub(crate) notes: Vec<String>,
    /// The problem whose alpha and risk the date is judged by, if they are not the data's.
    pub(crate) model: Option<Problem>,
    /// The problem that the weights solve, with their proven gap there. It may differ from the one that judges them.
    pub(crate) solved: Option<(Problem, f64)>,
    pub(crate) shadow_prices: Vec<ShadowPrice>,
}

// The problems in it never change, so a panic cannot leave them half changed.
impl std::panic::UnwindSafe for Decision {}
impl std::panic::RefUnwindSafe for Decision {}

impl Decision {
    /// Has the date judged, bounded and explained by the alpha and risk of `model`, a changed copy of its problem.
    /// The mandate stays the run's, but gains the copy's further limits on risk.
    pub fn judged_by(self, model: &Problem) -> Self {
        Self { model: Some(model.clone()), ..self }
    }

    /// The run's problem under the model that was declared, if any.
    pub(crate) fn judge(&self, problem: &Problem) -> Result<Problem> {
        self.model.as_ref().map_or_else(|| Ok(problem.clone()), |model| problem.with_model_of(model))
    }

    /// Where the strategy gave no portfolio and none exists, takes the one that breaks the limits least, if the fund
    /// has asked for that.
    pub(crate) fn or_least_breach(mut self, problem: &Problem) -> Result<Self> {
        let Some(keep) = problem.mandate().least_breach.as_ref().filter(|_| self.weights.is_none()) else {
            return Ok(self);
        };
        let judge = self.judge(problem)?;
        if is_impossible(&judge) {
            self.weights = least_breach(&judge, keep, &Default::default())?;
            let words = match self.weights {
                Some(_) => "no portfolio keeps the mandate, so the fund trades to the one that breaks it least",
                None => "no portfolio keeps even the limits that least_breach names; name fewer",
            };
            self.notes.insert(0, words.into());
        }
        Ok(self)
    }

    /// The weights that are really held after this decision. Orders that cannot be filled leave a note.
    pub(crate) fn execute(&mut self, problem: &Problem) -> Result<Vec<f64>> {
        let Some(wanted) = self.weights.clone() else { return Ok(problem.unchanged()) };
        problem.require_finite("the returned portfolio", &wanted)?;
        let (weights, refusal) = problem.executed(wanted);
        if refusal.is_some() {
            self.solved = None;
        }
        self.notes.extend(refusal);
        Ok(weights)
    }

    /// Trade to these weights, one per asset.
    pub fn weights(weights: Vec<f64>) -> Self {
        Self { weights: Some(weights), ..Self::default() }
    }

    /// Adds a proven lower bound on the objective of any feasible portfolio.
    pub fn with_lower_bound(self, bound: f64) -> Self {
        Self { lower_bound: Some(bound), ..self }
    }

    /// Adds the shadow prices that came with the weights, for the results.
    pub fn with_shadow_prices(self, shadow_prices: Vec<ShadowPrice>) -> Self {
        Self { shadow_prices, ..self }
    }
}

/// The engine's verdict on a date.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Status {
    /// The weights keep the mandate.
    Feasible,
    /// They break it.
    Violated,
    /// The strategy returned nothing, and the drifted book stays.
    Held,
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Feasible => "feasible",
            Self::Violated => "violated",
            Self::Held => "held",
        })
    }
}

/// The record of one date. Returns are NaN on a last date without `forward_return`.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Period {
    /// The date.
    pub date: Date,
    /// The verdict.
    pub status: Status,
    /// The keys of the hard limits that the weights break.
    pub violations: Vec<String>,
    /// The keys of the soft limits that they exceed.
    pub exceeded: Vec<String>,
    /// Those of the hard limits, where the strategy gave them.
    pub shadow_prices: Vec<ShadowPrice>,
    /// The assets held, with their weights.
    pub weights: Vec<(String, f64)>,
    /// The objective with turnover.
    pub objective: f64,
    /// A proven bound on the objective of any feasible portfolio.
    pub lower_bound: Option<f64>,
    /// `(objective − lower_bound)/scale` for a feasible portfolio; see [`Problem::scale`]. Without a bound, it is the
    /// gap that the script's solver proved on the script's own problem.
    pub proven_gap: Option<f64>,
    /// Ex ante.
    pub tracking_error: f64,
    /// `1 − Σ min(w_i, b_i)`
    pub active_share: f64,
    /// `Σ|w − drifted|`
    pub turnover: f64,
    /// What trading and borrowing cost, as a share of wealth.
    pub trading_costs: f64,
    /// `Σ w·r`, and the interest on cash.
    pub gross_return: f64,
    /// `gross_return − trading_costs`
    pub net_return: f64,
    /// `Σ b·r`
    pub benchmark_return: f64,
    /// The fund's value before trading, if the mandate has one.
    pub portfolio_value: Option<f64>,
    /// Those of a taxable account.
    pub taxes: Option<PeriodTax>,
    /// The strategy's wall time.
    pub seconds: f64,
    pub(crate) records: BTreeMap<String, Value>,
    pub(crate) notes: Vec<String>,
    pub(crate) gap_is_the_scripts: bool,
    /// Which of `alpha`, `risk` and `limits` are the strategy's own in every figure here.
    pub(crate) declared: Vec<&'static str>,
    pub(crate) readings: Vec<Reading>,
    pub(crate) groups: Vec<GroupRow>,
    pub(crate) factors: Vec<FactorRow>,
}

impl Period {
    /// NaN where there is none. A limit on single assets has one price, whichever asset its reading shows.
    #[cfg(feature = "store")]
    pub(crate) fn shadow_price_of_each_reading(&self) -> impl Iterator<Item = f64> {
        self.readings.iter().map(|reading| {
            let mut of_its_limit = self.shadow_prices.iter().filter(|own| own.key == reading.key);
            let own = of_its_limit.find(|own| own.subject.is_none() || own.subject == reading.subject);
            own.map_or(f64::NAN, |own| own.price)
        })
    }

    /// Judges a decision and accounts for it. Also gives the weights in the market's order.
    pub(crate) fn settle(
        original: &Problem,
        mut decision: Decision,
        returns: Option<&[f64]>,
        seconds: f64,
    ) -> Result<(Self, Vec<f64>)> {
        let held = decision.weights.is_none();
        let problem = &decision.judge(original)?;
        let weights = decision.execute(problem)?;
        let (market, check) = (problem.market(), problem.verdict(&weights));
        problem.require_working_functions()?;
        if problem.realised(&weights).disallowed_loss > 0.0 {
            // A bound may be on the portfolios without a wash sale, and this one does not refute it.
            decision.lower_bound.take_if(|bound| *bound > problem.objective(&weights));
        }
        if let Some(bound) =
            decision.lower_bound.filter(|_| check.feasible() || problem.limits().refuted_convexity().is_some())
        {
            decision.lower_bound = problem.confirm_bound(problem.standing(&weights), bound);
            if decision.lower_bound.is_none() {
                decision.notes.push(problem.refutation(bound, problem.objective(&weights)));
            }
        }
        let gap = decision.lower_bound.filter(|_| check.feasible()).map(|bound| problem.gap(&weights, bound));
        let scripts_gap = decision.solved.as_ref().filter(|(solved, _)| gap.is_none() && !solved.is_same(problem));
        let misjudged = |(solved, _): &&(Problem, f64)| solved.market().changes_from(market).contains(&"risk");
        if !check.feasible() && decision.solved.as_ref().filter(misjudged).is_some() {
            decision.notes.push(
                "the portfolio was solved with the script's risk but is judged by the data's; to be judged by your \
                 own, call `problem.with_risk(…).declare_model()`"
                    .into(),
            );
        }
        decision.notes.extend(market.riskless_warning(|asset| weights[asset] != 0.0));
        decision
            .notes
            .extend(problem.limits().risks.iter().filter_map(|limit| limit.gap_warning(market.assets(), &weights)));
        let bounded = decision.lower_bound.map(|_| problem).or(scripts_gap.map(|(solved, _)| solved));
        decision.notes.extend(bounded.and_then(Problem::convexity_caveat));
        let mut declared = market.changes_from(original.market());
        declared.extend((problem.mandate() != original.mandate()).then_some("limits"));

        let realised = |weights: &[f64]| returns.map_or(f64::NAN, |returns| dot(weights, returns));
        let (objective, trading_costs) = (problem.objective(&weights), problem.trading_costs(&weights));
        let gross_return = realised(&weights) + problem.interest(&weights);
        let period = Self {
            date: market.date(),
            status: match (held, check.feasible()) {
                (true, _) => Status::Held,
                (_, true) => Status::Feasible,
                (_, false) => Status::Violated,
            },
            violations: check.violations().into_iter().map(String::from).collect(),
            exceeded: check.exceeded().into_iter().map(String::from).collect(),
            shadow_prices: decision.shadow_prices,
            weights: market
                .assets()
                .iter()
                .zip(&weights)
                .filter(|(_, w)| **w != 0.0)
                .map(|(asset, &w)| (asset.clone(), w))
                .collect(),
            objective,
            lower_bound: decision.lower_bound,
            proven_gap: gap.or(scripts_gap.map(|(_, gap)| *gap)),
            gap_is_the_scripts: scripts_gap.is_some(),
            declared,
            tracking_error: problem.tracking_error(&weights),
            active_share: problem.active_share(&weights),
            turnover: problem.turnover(&weights),
            trading_costs,
            gross_return,
            net_return: gross_return - trading_costs,
            portfolio_value: problem.mandate().portfolio_value,
            benchmark_return: realised(market.benchmark()),
            taxes: None,
            seconds,
            records: decision.records,
            notes: decision.notes,
            readings: check.readings().to_vec(),
            groups: group_rows(problem, &weights, returns),
            factors: factor_rows(problem, &weights, returns)?,
        };
        Ok((period, weights))
    }
}
