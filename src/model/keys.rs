//! What each key of a mandate takes and means. The parsers know their keys from here, and `graspfolio keys`, the manual's
//! table and Python's types are made from it. The keys that are numbers are declared with their fields, in `mandate`.

use serde::Serialize;

/// What a key takes as its value.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case", tag = "takes", content = "choices")]
pub(crate) enum Takes {
    Number,
    Count,
    Flag,
    /// The name of a column or of a factor.
    Name,
    Choice(&'static [&'static str]),
    Assets,
    /// A list of pairs, of numbers or of columns.
    Pairs,
    PairsByAsset,
    BoundsByName,
    /// The names of limits, or `true`.
    Kept,
    Limits,
    Costs,
    Prices,
    /// The name of a measure, or a program's function.
    Measure(&'static [&'static str]),
    Model,
    Scenarios,
}

#[derive(Debug, Clone, Copy, Serialize)]
pub(crate) struct Key {
    pub name: &'static str,
    #[serde(flatten)]
    pub takes: Takes,
    /// As a mandate file spells it; empty where the key is needed or says what a limit is on.
    #[serde(skip)]
    pub default: &'static str,
    pub meaning: &'static str,
}

pub(crate) const fn key(name: &'static str, takes: Takes, default: &'static str, meaning: &'static str) -> Key {
    Key { name, takes, default, meaning }
}

pub(crate) fn names(keys: &'static [Key]) -> impl Iterator<Item = &'static str> + Clone {
    keys.iter().map(|key| key.name)
}

/// The part of the list in which a key of the mandate itself stands.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Topic {
    Objective,
    Holdings,
    Trading,
    Fund,
    Taxes,
    Own,
}

pub(crate) const RISKS: &[&str] = &["volatility", "cvar", "worst_loss", "semideviation", "drawdown"];
const LOT_ORDERS: &[&str] = &["least_tax", "fifo", "highest_cost", "average_cost"];
const BASES: &[&str] = &["absolute", "active", "ratio"];
const UNITS: &[&str] = &["weight", "money", "shares"];
const ARGUMENTS: &[&str] = &[
    "weight",
    "abs_weight",
    "long",
    "short",
    "active_weight",
    "abs_active_weight",
    "trade",
    "abs_trade",
    "purchase",
    "sale",
];

/// The keys of the mandate itself that are no numbers.
#[rustfmt::skip]
pub(crate) const SETTINGS: &[(Topic, Key)] = &[
    (Topic::Trading, key("cost_column", Takes::Name, "none",
        "A column of each asset's cost per unit traded. It replaces `trading_cost`, and is part of the objective.")),
    (Topic::Holdings, key("min_weight_column", Takes::Name, "none", "A column of each asset's least size, if it is held.")),
    (Topic::Holdings, key("max_weight_column", Takes::Name, "none", "A column of each asset's largest size.")),
    (Topic::Fund, key("borrow_fee_column", Takes::Name, "none", "A column of each asset's own `borrow_fee`.")),
    (Topic::Fund, key("use_benchmark", Takes::Flag, "true", "False takes the benchmark to be zero, whatever the data has.")),
    (Topic::Own, key("limits", Takes::Limits, "none", "Limits of your own, each a table under its name.")),
    (Topic::Own, key("costs", Takes::Costs, "none", "Costs of your own, each a table under its name.")),
    (Topic::Own, key("soft", Takes::Prices, "none", "For each limit that may be exceeded, the penalty per unit of excess.")),
    (Topic::Own, key("least_breach", Takes::Kept, "none",
        "On an impossible date, trade to the least breach and keep these limits; `true` keeps only the budget.")),
    (Topic::Taxes, key("lot_order", Takes::Choice(LOT_ORDERS), "\"least_tax\"", "Which tax lots are sold first.")),
];

/// What a limit can be on, apart from a curve and a risk.
#[rustfmt::skip]
pub(crate) const SUBJECTS: &[Key] = &[
    key("column", Takes::Name, "", "Bounds `Σ x_i·w_i` for this numeric column `x`."),
    key("factor", Takes::Name, "", "Bounds the exposure to this factor of the risk model."),
    key("groups", Takes::Name, "", "Bounds the weight of each group of this column."),
    key("assets", Takes::Assets, "", "Bounds the weight of each of these assets."),
    key("do_not_hold", Takes::Assets, "", "These assets may not be held."),
    key("must_hold", Takes::Assets, "", "These assets get at least `min_weight`, or 0.00001 without one."),
    key("do_not_trade", Takes::Assets, "", "These assets keep their drifted weights; from cash they are not bought."),
    key("do_not_short", Takes::Assets, "", "These assets may not be short."),
    key("do_not_sell", Takes::Assets, "", "These assets keep at least their drifted weights."),
    key("do_not_buy", Takes::Assets, "", "These assets get at most their drifted weights."),
];

/// What any limit may have beside its subject.
#[rustfmt::skip]
pub(crate) const BOUNDS: &[Key] = &[
    key("min", Takes::Number, "none", "The least allowed."),
    key("max", Takes::Number, "none", "The most allowed."),
    key("basis", Takes::Choice(BASES), "\"absolute\"",
        "Whether the bounds are on the portfolio's own value, on that less the benchmark's, or on multiples of the benchmark's."),
    key("overrides", Takes::BoundsByName, "none", "Another `min` or `max` for single groups or assets."),
    key("above", Takes::Number, "none", "Bounds the sum of those weights, of assets or of groups, that exceed this."),
    key("count", Takes::Flag, "false", "Bounds the number of names in each group, and not its weight."),
];

#[rustfmt::skip]
pub(crate) const RISK: &[Key] = &[
    key("risk", Takes::Measure(RISKS), "", "Caps this measure of risk at `max`."),
    key("level", Takes::Number, "0.95", "The tail of `cvar` and `drawdown` is the worst `1 − level` of the scenarios."),
    key("window", Takes::Count, "250", "The scenarios are so many last rows of returns, up to the date."),
    key("scenarios", Takes::Scenarios, "none", "Scenarios of a script or a program, in place of past returns."),
    key("model", Takes::Model, "none", "For `volatility`, a second risk model: an estimator, or the name of a stored one."),
    key("benchmark", Takes::Name, "none", "A column to measure against in place of `benchmark_weight`; `basis` is then `active` by default."),
];

#[rustfmt::skip]
pub(crate) const CURVE: &[Key] = &[
    key("of", Takes::Choice(ARGUMENTS), "", "The curve's argument `x`."),
    key("unit", Takes::Choice(UNITS), "\"weight\"",
        "The unit of `x`. Money needs `portfolio_value`, and shares also a column `price`; a cost's `y` is then money."),
    key("points", Takes::Pairs, "none", "Pairs `[x, y]` from the lowest `x`, joined by straight lines. Without them `y = x`."),
    key("by_asset", Takes::PairsByAsset, "none", "Other `points` for single assets."),
    key("ruled_out", Takes::Pairs, "none", "Pairs `[from, to]` that `x` may not lie strictly between. That is a limit under the curve's name."),
    key("times", Takes::Name, "none", "A column that multiplies each asset's `y`."),
    key("assets", Takes::Assets, "true", "The assets that the curve is summed over."),
    key("groups", Takes::Name, "none", "A column, to sum over each of its groups."),
];

/// What a cost has beside its curve.
#[rustfmt::skip]
pub(crate) const COST: &[Key] = &[
    key("rate", Takes::Number, "1", "Multiplies the sum of the curve."),
    key("beyond", Takes::Number, "none", "Only the part of the sum, or of each group's sum, above this is charged."),
    key("annual", Takes::Flag, "false", "It is a cost a year, of which each period pays its share."),
    key("charged", Takes::Flag, "true", "False leaves it out of the accounts, so that it only steers."),
];
