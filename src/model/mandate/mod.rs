//! The objective's weights and the limits that a portfolio must keep.

#[cfg(feature = "cli")]
pub(crate) mod catalogue;
mod contradictions;
mod loosening;
pub(crate) mod settings;
mod soft;
mod taxes;

use std::collections::BTreeMap;

use super::curve::cost::Cost;
use super::custom::Limit;
use super::range::Range;
use super::tax::rules::LotOrder;
use crate::error::{ErrorKind, Result, bail, unknown};

/// No setting is larger than this, so that its square and its products stay far from overflow.
const LARGEST_SETTING: f64 = 1e12;

/// In a total violation, one name too many or too few counts as this much weight or tracking error.
pub(crate) const NAME_VIOLATION: f64 = 0.01;

/// Which way a limit is loosened.
#[derive(Clone, Copy, PartialEq)]
enum Sense {
    Floor,
    Cap,
}

/// What a key accepts.
#[derive(Clone, Copy, PartialEq)]
enum Kind {
    /// A weight in the objective or a cost: `none` means 0.
    Rate,
    /// A limit that is not negative.
    Size,
    /// A limit between 0 and 1.
    Fraction,
    /// A limit that is a whole number.
    Count,
    /// A limit on the sum of the weights, which may be negative.
    Net,
    /// An amount of money above 0. It is no limit.
    Money,
    /// An annual rate of interest, which may be negative. It is no limit.
    Interest,
    /// An amount of money of 0 or more. It is no limit.
    Allowance,
    /// Money that comes in, or if negative goes out. It is no limit.
    Flow,
}

/// The settings that name a column of the data.
pub(crate) const COLUMN_KEYS: [&str; 4] =
    ["cost_column", "min_weight_column", "max_weight_column", "borrow_fee_column"];
/// Scripts and files from before these keys existed may have given their names to a parameter or a limit, which then
/// keeps the name.
pub(crate) const YIELDING_KEYS: [&str; 27] = [
    "short_term_tax",
    "long_term_tax",
    "dividend_tax",
    "tax_weight",
    "lot_order",
    "max_gain",
    "wash_days",
    "loss_deduction",
    "deposit",
    "risk_weight",
    "max_short",
    "min_invested",
    "max_invested",
    "cash_rate",
    "borrow_fee",
    "portfolio_value",
    "impact",
    "ticket_cost",
    "max_participation",
    "min_weight_column",
    "max_weight_column",
    "borrow_fee_column",
    "use_benchmark",
    "risk_free_rate",
    "costs",
    "soft",
    "least_breach",
];
/// The keys that shape the fund, with their values for one that is long only and fully invested.
const PLAIN_FUND: [(&str, f64); 3] = [("max_short", 0.0), ("min_invested", 1.0), ("max_invested", 1.0)];

/// Declares each key once: its field, its name in files and scripts, its meaning, what it accepts and its default.
macro_rules! mandate {
    (rates { $(#[doc = $rate_doc:literal] $rate:ident in $rate_topic:ident = $rate_default:expr,)* }
     limits { $(#[doc = $limit_doc:literal] $limit:ident in $limit_topic:ident: $kind:ident $sense:ident = $limit_default:expr,)* }) => {
        /// The objective's weights and the limits. With `d = w − b` for the benchmark `b`, and trades `x`, the objective is
        /// `risk_weight·d'Ωd − lambda·α'd + turnover_penalty·turnover`. A limit of `None` is off.
        #[derive(Debug, Clone, PartialEq)]
        #[non_exhaustive]
        pub struct Mandate {
            $(#[doc = $rate_doc] pub $rate: f64,)*
            $(#[doc = $limit_doc] pub $limit: Option<f64>,)*
            /// A column of each asset's cost per unit traded. It replaces `trading_cost` in the accounts, and
            /// enters the objective times `cost_weight`.
            pub cost_column: Option<String>,
            /// Columns of each asset's least and most `|w|`, if it is held.
            pub min_weight_column: Option<String>,
            /// See `min_weight_column`.
            pub max_weight_column: Option<String>,
            /// A column of each asset's annual borrow fee, which replaces `borrow_fee`.
            pub borrow_fee_column: Option<String>,
            /// False takes the benchmark to be zero, whatever the data has, as a market-neutral fund does.
            pub use_benchmark: bool,
            /// What turns annual fees and rates into those of a period. A back-test fills it in from its dates.
            pub periods_per_year: Option<f64>,
            /// On a date for which no portfolio is found, trade to the one that breaks the limits least, and keep those
            /// that are named here. `None` keeps the book.
            pub least_breach: Option<Vec<String>>,
            /// Which lots a taxable account sells first.
            pub lot_order: LotOrder,
            /// The `deposit` that a problem has taken into its book and its value.
            pub(crate) deposited: f64,
            pub(crate) limits: BTreeMap<String, Limit>,
            pub(crate) costs: BTreeMap<String, Cost>,
            /// The price of each limit that may be exceeded.
            pub(crate) soft: BTreeMap<String, f64>,
            /// An explanation has loosened it, and it must stay solvable even if nothing bounds the weights any more.
            pub(crate) is_loosened: bool,
        }

        impl Default for Mandate {
            /// The paper's mandate.
            fn default() -> Self {
                Self {
                    $($rate: $rate_default,)*
                    $($limit: $limit_default,)*
                    cost_column: None,
                    min_weight_column: None,
                    max_weight_column: None,
                    borrow_fee_column: None,
                    use_benchmark: true,
                    periods_per_year: None,
                    least_breach: None,
                    lot_order: LotOrder::default(),
                    deposited: 0.0,
                    limits: BTreeMap::new(),
                    costs: BTreeMap::new(),
                    soft: BTreeMap::new(),
                    is_loosened: false,
                }
            }
        }

        impl Mandate {
            const KEYS: &[(&str, Kind)] =
                &[$((stringify!($rate), Kind::Rate),)* $((stringify!($limit), Kind::$kind),)*];
            /// In the order of `KEYS`.
            #[cfg(feature = "cli")]
            const MEANINGS: &[(super::keys::Topic, &str)] =
                &[$((super::keys::Topic::$rate_topic, $rate_doc),)* $((super::keys::Topic::$limit_topic, $limit_doc),)*];
            const SENSES: &[(&str, Sense)] = &[$((stringify!($limit), Sense::$sense),)*];

            /// Every key with its value.
            pub fn entries(&self) -> Vec<(&'static str, Option<f64>)> {
                vec![$((stringify!($rate), Some(self.$rate)),)* $((stringify!($limit), self.$limit),)*]
            }

            /// A mandate with the default objective and no limit but to be long only and fully invested.
            pub fn unlimited() -> Self {
                let mut mandate = Self { $($limit: None,)* ..Self::default() };
                PLAIN_FUND.into_iter().for_each(|(key, value)| mandate.store(key, Some(value)));
                mandate.wash_days = Self::default().wash_days;
                mandate
            }

            fn store(&mut self, key: &str, value: Option<f64>) {
                match key {
                    $(stringify!($rate) => self.$rate = value.unwrap_or(0.0),)*
                    $(stringify!($limit) => self.$limit = value,)*
                    _ => {}
                }
            }
        }
    };
}

mandate! {
    rates {
        /// The weight on expected active return, `α'd`.
        lambda in Objective = 1.0,
        /// The weight on turnover.
        turnover_penalty in Objective = 0.0,
        /// What a back-test pays per unit of turnover. It is no part of the objective.
        trading_cost in Trading = 0.005,
        /// The weight on `cost_column`, borrow fees, impact, ticket costs and costs of your own.
        cost_weight in Objective = 1.0,
        /// The annual return on cash, which is `1 − Σw`.
        cash_rate in Fund = 0.0,
        /// The annual cost per unit short.
        borrow_fee in Fund = 0.0,
        /// Market impact: a trade `x` costs `impact·√(Ω_ii/252)·√(portfolio_value/volume)·abs(x)^1.5`.
        impact in Trading = 0.0,
        /// A fixed cost in money for each asset traded, forced sales included.
        ticket_cost in Trading = 0.0,
        /// The weight on variance, `d'Ωd`. It may be 0.
        risk_weight in Objective = 1.0,
        /// The rate on gains from tax lots held for a year or less. It makes the account taxable.
        short_term_tax in Taxes = 0.0,
        /// The rate on gains from older tax lots. It makes the account taxable.
        long_term_tax in Taxes = 0.0,
        /// The rate on a taxable account's dividends. It is no part of the objective.
        dividend_tax in Taxes = 0.0,
        /// The objective's weight on the date's tax. It trades against variance, so a tracker wants about 0.005.
        tax_weight in Taxes = 1.0,
    }
    limits {
        /// The largest bet on one asset, held or not: `abs(d_i) ≤ limit`.
        max_active_weight in Holdings: Size Cap = Some(0.05),
        /// The largest bet on one `sector`: `abs(Σ d_i) ≤ limit`.
        sector_band in Holdings: Size Cap = Some(0.10),
        /// The largest bet on one `size_quintile`: `abs(Σ d_i) ≤ limit`.
        size_band in Holdings: Size Cap = Some(0.10),
        /// The largest active `beta`: `abs(Σ β_i·d_i) ≤ limit`.
        beta_band in Holdings: Size Cap = Some(0.10),
        /// The fewest weights that are not 0.
        min_names in Holdings: Count Floor = Some(50.0),
        /// The most weights that are not 0: the cardinality limit.
        max_names in Holdings: Count Cap = Some(70.0),
        /// The buy-in threshold: a position is 0 or at least this large.
        min_weight in Holdings: Fraction Floor = Some(0.001),
        /// The least active share: `1 − Σ min(w_i, b_i) ≥ limit`.
        min_active_share in Holdings: Fraction Floor = Some(0.6),
        /// The floor on annual tracking error, ex ante: `√(d'Ωd) ≥ limit`.
        min_tracking_error in Holdings: Size Floor = Some(0.05),
        /// The cap on it: `√(d'Ωd) ≤ limit`.
        max_tracking_error in Holdings: Size Cap = Some(0.10),
        /// The most purchases plus sales: `Σ abs(x_i) ≤ limit`. Not applied from cash.
        max_turnover in Trading: Size Cap = None,
        /// A trade is 0, at least this large, or the sale of a whole position. Not applied from cash.
        min_trade in Trading: Fraction Floor = None,
        /// The most assets traded, forced sales included. Not applied from cash.
        max_trades in Trading: Count Cap = None,
        /// The most that may be short: `Σ max(−w_i, 0) ≤ limit`. A 130/30 fund has 0.3.
        max_short in Fund: Size Cap = Some(0.0),
        /// The least that is invested: `Σw ≥ limit`. The rest is cash, which has no alpha and no risk.
        min_invested in Fund: Net Floor = Some(1.0),
        /// The most that is invested: `Σw ≤ limit`.
        max_invested in Fund: Net Cap = Some(1.0),
        /// The largest share of a day's trading: `abs(x_i)·portfolio_value ≤ limit·volume`. Not applied from cash.
        max_participation in Trading: Size Cap = None,
        /// The fund's value in money. In a back-test it is that of the first date, and then compounds.
        portfolio_value in Fund: Money Cap = None,
        /// The annual return that the Sharpe ratio is measured over; without one, `cash_rate`.
        risk_free_rate in Fund: Interest Cap = None,
        /// The most net gain to realise on a date, as a share of the portfolio. It may be negative.
        max_gain in Taxes: Net Cap = None,
        /// The days on each side of a sale at a loss in which a purchase washes it.
        wash_days in Taxes: Size Floor = Some(30.0),
        /// Has a back-test carry net losses forward, and deduct this much money a year. Without it they are a credit at once.
        loss_deduction in Taxes: Allowance Cap = None,
        /// Money that is added before each date's trades, or if negative taken out.
        deposit in Fund: Flow Cap = None,
    }
}

impl Mandate {
    pub(crate) fn keys() -> impl Iterator<Item = &'static str> {
        Self::KEYS.iter().map(|&(key, _)| key)
    }

    fn kind(key: &str) -> Result<Kind> {
        let found = Self::KEYS.iter().find(|(known, _)| *known == key);
        found.map(|&(_, kind)| kind).ok_or_else(|| unknown("mandate key", key, Self::keys()))
    }

    /// Whether a limit is on a number of names or trades.
    pub(crate) fn is_count(&self, key: &str) -> bool {
        Self::KEYS.contains(&(key, Kind::Count)) || self.limits.get(key).is_some_and(|limit| limit.count)
    }

    /// The mandate under which any book can be read: with shorts, cash or leverage.
    pub(crate) fn of_any_fund() -> Self {
        Self { max_short: None, min_invested: None, max_invested: None, ..Self::default() }
    }

    /// Whether the best portfolio depends on what is held before trading.
    pub(crate) fn depends_on_the_book(&self) -> bool {
        let has_costs = self.turnover_penalty + self.impact + self.ticket_cost > 0.0 || self.cost_column.is_some();
        let limits = [self.max_turnover, self.min_trade, self.max_trades, self.max_participation];
        let has_own_costs = self.costs.values().any(|cost| cost.curve.of.is_a_trade());
        self.is_taxable()
            || has_costs
            || has_own_costs
            || limits.iter().any(Option::is_some)
            || self.limits.values().any(Limit::is_on_trades)
    }

    pub(crate) fn risk_free(&self) -> f64 {
        self.risk_free_rate.unwrap_or(self.cash_rate)
    }

    /// Words for each limit on large positions, where shorts are allowed and it does not count them.
    pub(crate) fn limits_blind_to_shorts(&self) -> Vec<String> {
        let blind = self.limits.iter().filter(|(_, limit)| limit.above.is_some() && self.may_short());
        blind
            .map(|(name, _)| {
                format!(
                    "limit `{name}` sums large long positions only; a short does not count in it, whatever its size"
                )
            })
            .collect()
    }

    pub(crate) fn may_short(&self) -> bool {
        self.max_short != Some(0.0) || self.is_soft("max_short")
    }

    pub(crate) fn is_fully_invested(&self) -> bool {
        self.hard_budget() == Range { lower: 1.0, upper: 1.0 }
    }

    /// The range that `Σw` cannot leave.
    pub(crate) fn hard_budget(&self) -> Range {
        Range::new(self.if_hard("min_invested", self.min_invested), self.if_hard("max_invested", self.max_invested))
    }

    /// Whether the fund is long only and fully invested.
    pub(crate) fn is_plain_fund(&self) -> bool {
        self.is_fully_invested() && !self.may_short()
    }

    /// The settings of `COLUMN_KEYS`.
    fn columns(&self) -> [(&'static str, &Option<String>); 4] {
        let columns = [&self.cost_column, &self.min_weight_column, &self.max_weight_column, &self.borrow_fee_column];
        std::array::from_fn(|k| (COLUMN_KEYS[k], columns[k]))
    }

    fn column_mut(&mut self, key: &str) -> Option<&mut Option<String>> {
        let columns = [
            &mut self.cost_column,
            &mut self.min_weight_column,
            &mut self.max_weight_column,
            &mut self.borrow_fee_column,
        ];
        COLUMN_KEYS.into_iter().zip(columns).find(|(own, _)| *own == key).map(|(_, column)| column)
    }

    /// The number that a limit has; none if it is off, is a column, or is the user's own.
    pub(crate) fn number_of(&self, key: &str) -> Option<f64> {
        self.value_of(key).filter(|_| !self.limits.contains_key(key))
    }

    fn value_of(&self, key: &str) -> Option<f64> {
        self.entries().into_iter().find(|&(known, _)| known == key).and_then(|(_, value)| value)
    }

    /// A copy without the limits and costs that are not convex.
    pub(crate) fn convex(&self) -> Self {
        let mut mandate = Self { ticket_cost: 0.0, min_weight_column: None, ..self.clone() };
        let keys = [
            "min_names",
            "max_names",
            "min_weight",
            "min_active_share",
            "min_tracking_error",
            "min_trade",
            "max_trades",
        ];
        keys.into_iter().for_each(|key| mandate.store(key, None));
        mandate.limits.retain(|_, limit| limit.is_convex());
        mandate.costs.retain(|_, cost| cost.curve.is_convex());
        mandate.soft.retain(|key, _| self.limits.get(key).is_none_or(Limit::is_convex));
        mandate
    }

    /// A copy in which alpha, every cost and every soft limit weigh `factor` times as much against variance.
    pub(crate) fn with_appetite(&self, factor: f64) -> Self {
        let [lambda, turnover_penalty, cost_weight, tax_weight] =
            [self.lambda, self.turnover_penalty, self.cost_weight, self.tax_weight].map(|rate| factor * rate);
        let soft = self.soft.iter().map(|(key, price)| (key.clone(), factor * price)).collect();
        Self { lambda, turnover_penalty, cost_weight, tax_weight, soft, ..self.clone() }
    }

    /// The value of a key; `None` where the limit is off.
    pub fn get(&self, key: &str) -> Result<Option<f64>> {
        Self::kind(key)?;
        Ok(self.value_of(key))
    }

    /// Sets a key by name; `None` turns a limit off.
    pub fn set(&mut self, key: &str, value: Option<f64>) -> Result<()> {
        check_value(key, Self::kind(key)?, value).map_err(|error| error.of_kind(ErrorKind::Mandate))?;
        self.store(key, value);
        Ok(())
    }

    /// Adds or replaces a limit of your own; `None` takes it away.
    pub fn set_limit(&mut self, name: &str, limit: Option<Limit>) -> Result<()> {
        require_a_free_name(name, "limit", self.costs.contains_key(name))?;
        let Some(limit) = limit else {
            self.remove_limit(name);
            return Ok(());
        };
        limit.validate().map_err(|error| error.at(format_args!("limit `{name}`")).of_kind(ErrorKind::Mandate))?;
        self.limits.insert(name.to_owned(), limit);
        Ok(())
    }

    /// Takes its price with it. False if there is no such limit of the user's.
    fn remove_limit(&mut self, name: &str) -> bool {
        let was_there = self.limits.remove(name).is_some();
        if was_there {
            self.soft.remove(name);
            self.least_breach.iter_mut().for_each(|kept| kept.retain(|key| key != name));
        }
        was_there
    }

    /// Adds or replaces a cost of your own; `None` takes it away.
    pub fn set_cost(&mut self, name: &str, cost: Option<Cost>) -> Result<()> {
        require_a_free_name(
            name,
            "cost",
            self.limits.contains_key(name) || self.settings_of_all().any(|key| key == name),
        )?;
        let Some(cost) = cost else {
            self.costs.remove(name);
            return Ok(());
        };
        cost.validate().map_err(|error| error.at(format_args!("cost `{name}`")).of_kind(ErrorKind::Mandate))?;
        self.costs.insert(name.to_owned(), cost);
        Ok(())
    }
}

fn require_a_free_name(name: &str, what: &str, is_taken: bool) -> Result<()> {
    let keys = Mandate::keys().filter(|key| !YIELDING_KEYS.contains(key));
    let mut reserved = keys.chain(["cost_column", "limits", "budget", "long_only", "universe", "seed"]);
    let plain = |c: char| c.is_alphanumeric() || "_- ".contains(c);
    if name.is_empty() || !name.chars().all(plain) || is_taken || reserved.any(|key| key == name) {
        bail!("`{name}` cannot name a {what}; use letters, digits, _ and -, and no key or other name of the mandate");
    }
    Ok(())
}

/// A limit without the digits that rounding has added to it.
pub(crate) fn readable(value: f64) -> String {
    format!("{value:.11e}").parse::<f64>().unwrap_or(value).to_string()
}

fn check_value(key: &str, kind: Kind, value: Option<f64>) -> Result<()> {
    let is_interest = key == "cash_rate" || kind == Kind::Interest;
    match value {
        Some(value) if is_interest && !(-1.0..1.0).contains(&value) => {
            bail!("{key} is {value}; give an annual fraction between -1 and 1, such as 0.02")
        }
        Some(value) if (is_interest || [Kind::Net, Kind::Flow].contains(&kind)) && value.abs() <= LARGEST_SETTING => {
            Ok(())
        }
        Some(value) if kind == Kind::Money => match value > 0.0 && value <= super::LARGEST_INPUT {
            true => Ok(()),
            false => bail!("{key} is {value}; give an amount of money above 0, or none"),
        },
        Some(value) if !(0.0..=LARGEST_SETTING).contains(&value) => {
            bail!("{key} is {value}; give a number from 0 to 1e12, or none")
        }
        Some(value) if (kind == Kind::Fraction || key.ends_with("_tax")) && value > 1.0 => {
            bail!("{key} is {value}; give a fraction from 0 to 1, not per cent")
        }
        Some(value) if key == "trading_cost" && value >= 1.0 => {
            bail!(
                "{key} is {value}, which would take the whole trade; give a fraction, such as 0.0005 for 5 basis points"
            )
        }
        Some(value) if kind == Kind::Count && value.fract() != 0.0 => bail!("{key} is {value}; give a whole number"),
        _ => Ok(()),
    }
}
