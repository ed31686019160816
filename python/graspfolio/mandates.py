"""Mandates as typed dicts, whose keys an editor completes and a type checker checks.

Generated from `graspfolio keys` by `.ci/generate.py`; do not edit.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Literal, TypeAlias, TypedDict

from .hints import Estimator, Path, PerAsset, Table, Vector

if TYPE_CHECKING:
    from .problem import Problem as _Problem
else:
    # That module needs this one.
    _Problem = object

Off: TypeAlias = Literal["none"] | None
Pairs: TypeAlias = Sequence[Sequence[float | str]]
RiskFunction: TypeAlias = Callable[[Vector], tuple[float, PerAsset]]


class ByColumn(TypedDict):
    """The assets that have one of these values in a column."""

    column: str
    values: Sequence[str | float]


Selection: TypeAlias = bool | Sequence[str] | ByColumn


class Bounds(TypedDict, total=False):
    """The bounds of a single group or asset."""

    min: float
    max: float


class RiskEstimate(TypedDict, total=False):
    """A risk model from past returns, with the options of `Problem.with_risk`."""

    method: Estimator
    periods: int
    half_life: float
    factors: int


class Limit(TypedDict, total=False):
    """A limit of your own, under its name in a mandate's `limits`."""

    column: str | None
    """Bounds `Σ x_i·w_i` for this numeric column `x`."""
    factor: str | None
    """Bounds the exposure to this factor of the risk model."""
    groups: str | None
    """Bounds the weight of each group of this column. With `of`: A column, to sum over each of its groups."""
    assets: Selection
    """Bounds the weight of each of these assets. With `of`: The assets that the curve is summed over. The default is
    true."""
    do_not_hold: Selection
    """These assets may not be held."""
    must_hold: Selection
    """These assets get at least `min_weight`, or 0.00001 without one."""
    do_not_trade: Selection
    """These assets keep their drifted weights; from cash they are not bought."""
    do_not_short: Selection
    """These assets may not be short."""
    do_not_sell: Selection
    """These assets keep at least their drifted weights."""
    do_not_buy: Selection
    """These assets get at most their drifted weights."""
    min: float | Off
    """The least allowed."""
    max: float | Off
    """The most allowed."""
    basis: Literal["absolute", "active", "ratio"]
    """Whether the bounds are on the portfolio's own value, on that less the benchmark's, or on multiples of the
    benchmark's. The default is "absolute"."""
    overrides: Mapping[str, Bounds]
    """Another `min` or `max` for single groups or assets."""
    above: float | Off
    """Bounds the sum of those weights, of assets or of groups, that exceed this."""
    count: bool
    """Bounds the number of names in each group, and not its weight. The default is false."""
    risk: Literal["volatility", "cvar", "worst_loss", "semideviation", "drawdown"] | RiskFunction
    """Caps this measure of risk at `max`."""
    level: float | Off
    """The tail of `cvar` and `drawdown` is the worst `1 − level` of the scenarios. The default is 0.95."""
    window: int | Off
    """The scenarios are so many last rows of returns, up to the date. The default is 250."""
    scenarios: Table
    """Scenarios of a script or a program, in place of past returns."""
    model: str | RiskEstimate | _Problem | Table
    """For `volatility`, a second risk model: an estimator, or the name of a stored one."""
    benchmark: str | None
    """A column to measure against in place of `benchmark_weight`; `basis` is then `active` by default."""
    of: Literal[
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
    ]
    """The curve's argument `x`."""
    unit: Literal["weight", "money", "shares"]
    """The unit of `x`. Money needs `portfolio_value`, and shares also a column `price`; a cost's `y` is then money. The
    default is "weight"."""
    points: Pairs
    """Pairs `[x, y]` from the lowest `x`, joined by straight lines. Without them `y = x`."""
    by_asset: Mapping[str, Pairs]
    """Other `points` for single assets."""
    ruled_out: Pairs
    """Pairs `[from, to]` that `x` may not lie strictly between. That is a limit under the curve's name."""
    times: str | None
    """A column that multiplies each asset's `y`."""


class Cost(TypedDict, total=False):
    """A cost of your own, under its name in a mandate's `costs`."""

    of: Literal[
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
    ]
    """The curve's argument `x`."""
    unit: Literal["weight", "money", "shares"]
    """The unit of `x`. Money needs `portfolio_value`, and shares also a column `price`; a cost's `y` is then money. The
    default is "weight"."""
    points: Pairs
    """Pairs `[x, y]` from the lowest `x`, joined by straight lines. Without them `y = x`."""
    by_asset: Mapping[str, Pairs]
    """Other `points` for single assets."""
    ruled_out: Pairs
    """Pairs `[from, to]` that `x` may not lie strictly between. That is a limit under the curve's name."""
    times: str | None
    """A column that multiplies each asset's `y`."""
    assets: Selection
    """The assets that the curve is summed over. The default is true."""
    groups: str | None
    """A column, to sum over each of its groups."""
    rate: float | Off
    """Multiplies the sum of the curve. The default is 1."""
    beyond: float | Off
    """Only the part of the sum, or of each group's sum, above this is charged."""
    annual: bool
    """It is a cost a year, of which each period pays its share. The default is false."""
    charged: bool
    """False leaves it out of the accounts, so that it only steers. The default is true."""


# Python keeps this word for itself, so a class cannot have it as a field.
_Lambda = TypedDict("_Lambda", {"lambda": float | Off}, total=False)


class Mandate(_Lambda, total=False):
    """The objective's weights and the limits, as a plain dict. None turns a limit off.

    With weights `w`, the benchmark `b`, active weights `d = w - b`, trades `x` and the annual covariance `Ω`. The key
    `lambda` is the weight on expected active return.
    """

    turnover_penalty: float | Off
    """The weight on turnover. The default is 0."""
    cost_weight: float | Off
    """The weight on `cost_column`, borrow fees, impact, ticket costs and costs of your own. The default is 1."""
    risk_weight: float | Off
    """The weight on variance, `d'Ωd`. It may be 0. The default is 1."""
    max_active_weight: float | Off
    """The largest bet on one asset, held or not: `abs(d_i) ≤ limit`. The default is 0.05."""
    sector_band: float | Off
    """The largest bet on one `sector`: `abs(Σ d_i) ≤ limit`. The default is 0.1."""
    size_band: float | Off
    """The largest bet on one `size_quintile`: `abs(Σ d_i) ≤ limit`. The default is 0.1."""
    beta_band: float | Off
    """The largest active `beta`: `abs(Σ β_i·d_i) ≤ limit`. The default is 0.1."""
    min_names: int | Off
    """The fewest weights that are not 0. The default is 50."""
    max_names: int | Off
    """The most weights that are not 0: the cardinality limit. The default is 70."""
    min_weight: float | Off
    """The buy-in threshold: a position is 0 or at least this large. The default is 0.001."""
    min_active_share: float | Off
    """The least active share: `1 − Σ min(w_i, b_i) ≥ limit`. The default is 0.6."""
    min_tracking_error: float | Off
    """The floor on annual tracking error, ex ante: `√(d'Ωd) ≥ limit`. The default is 0.05."""
    max_tracking_error: float | Off
    """The cap on it: `√(d'Ωd) ≤ limit`. The default is 0.1."""
    min_weight_column: str | None
    """A column of each asset's least size, if it is held."""
    max_weight_column: str | None
    """A column of each asset's largest size."""
    trading_cost: float | Off
    """What a back-test pays per unit of turnover. It is no part of the objective. The default is 0.005."""
    impact: float | Off
    """Market impact: a trade `x` costs `impact·√(Ω_ii/252)·√(portfolio_value/volume)·abs(x)^1.5`. The default is 0."""
    ticket_cost: float | Off
    """A fixed cost in money for each asset traded, forced sales included. The default is 0."""
    max_turnover: float | Off
    """The most purchases plus sales: `Σ abs(x_i) ≤ limit`. Not applied from cash."""
    min_trade: float | Off
    """A trade is 0, at least this large, or the sale of a whole position. Not applied from cash."""
    max_trades: int | Off
    """The most assets traded, forced sales included. Not applied from cash."""
    max_participation: float | Off
    """The largest share of a day's trading: `abs(x_i)·portfolio_value ≤ limit·volume`. Not applied from cash."""
    cost_column: str | None
    """A column of each asset's cost per unit traded. It replaces `trading_cost`, and is part of the objective."""
    cash_rate: float | Off
    """The annual return on cash, which is `1 − Σw`. The default is 0."""
    borrow_fee: float | Off
    """The annual cost per unit short. The default is 0."""
    max_short: float | Off
    """The most that may be short: `Σ max(−w_i, 0) ≤ limit`. A 130/30 fund has 0.3. The default is 0."""
    min_invested: float | Off
    """The least that is invested: `Σw ≥ limit`. The rest is cash, which has no alpha and no risk. The default is 1."""
    max_invested: float | Off
    """The most that is invested: `Σw ≤ limit`. The default is 1."""
    portfolio_value: float | Off
    """The fund's value in money. In a back-test it is that of the first date, and then compounds."""
    risk_free_rate: float | Off
    """The annual return that the Sharpe ratio is measured over; without one, `cash_rate`."""
    deposit: float | Off
    """Money that is added before each date's trades, or if negative taken out."""
    borrow_fee_column: str | None
    """A column of each asset's own `borrow_fee`."""
    use_benchmark: bool
    """False takes the benchmark to be zero, whatever the data has. The default is true."""
    periods_per_year: float | Off
    """The rebalances in a year, in place of what the dates give. Only for `--set` and Python."""
    short_term_tax: float | Off
    """The rate on gains from tax lots held for a year or less. It makes the account taxable. The default is 0."""
    long_term_tax: float | Off
    """The rate on gains from older tax lots. It makes the account taxable. The default is 0."""
    dividend_tax: float | Off
    """The rate on a taxable account's dividends. It is no part of the objective. The default is 0."""
    tax_weight: float | Off
    """The objective's weight on the date's tax. It trades against variance, so a tracker wants about 0.005. The default
    is 1."""
    max_gain: float | Off
    """The most net gain to realise on a date, as a share of the portfolio. It may be negative."""
    wash_days: float | Off
    """The days on each side of a sale at a loss in which a purchase washes it. The default is 30."""
    loss_deduction: float | Off
    """Has a back-test carry net losses forward, and deduct this much money a year. Without it they are a credit at
    once."""
    lot_order: Literal["least_tax", "fifo", "highest_cost", "average_cost"]
    """Which tax lots are sold first. The default is "least_tax"."""
    limits: Mapping[str, Limit | Off]
    """Limits of your own, each a table under its name."""
    costs: Mapping[str, Cost | Off]
    """Costs of your own, each a table under its name."""
    soft: Mapping[str, float | Off] | Off
    """For each limit that may be exceeded, the penalty per unit of excess."""
    least_breach: bool | str | Sequence[str] | None
    """On an impossible date, trade to the least breach and keep these limits; `true` keeps only the budget."""


MandateLike: TypeAlias = Path | Mandate | Sequence[Path | Mandate] | None
"""A dict of keys, the name of a bundled mandate, a TOML file, or a list of those of which the later win."""
