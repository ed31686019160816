"""The types of arguments and of results' parts. Those of mandates are in `graspfolio.mandates`."""

import datetime
import os
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, NoReturn, TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    import pandas
    import polars
    import pyarrow

    _Series: TypeAlias = pandas.Series[float]
    _Frames: TypeAlias = pandas.DataFrame | polars.DataFrame | pyarrow.Table
    _Lazy: TypeAlias = polars.LazyFrame
else:
    # These libraries are optional and slow to import, so only a type checker sees their classes.
    _Series = _Frames = _Lazy = object

Path: TypeAlias = str | os.PathLike[str]
"""A file or a folder."""

Day: TypeAlias = str | datetime.date | np.datetime64
"""A date, such as `"2020-01-31"` or a timestamp."""

Texts: TypeAlias = str | Sequence[str]
"""One text, or several."""

Label: TypeAlias = Hashable
"""An asset, as you named it."""

Table: TypeAlias = _Frames | _Lazy | Mapping[Any, object] | ArrayLike
"""What a table may be given as: a frame of pandas, Polars or Arrow, a dict of columns, or an array."""

PerAsset: TypeAlias = Table
"""A number for each asset: a Series or a dict by label, a table of `asset` and `weight`, or an array in their order."""

Chosen: TypeAlias = Sequence[Label] | ArrayLike
"""Some of the assets: their labels, or a mask."""

Vector: TypeAlias = _Series | NDArray[np.float64]
"""A result with a number for each asset: a Series if the data came in pandas, and otherwise an array."""

Frame: TypeAlias = _Frames | dict[str, NDArray[np.generic]]
"""A result's table, in the library that the data came in, or a dict of arrays without one."""

Setting: TypeAlias = float | str | bool | np.generic | None
"""The value of a script's parameter, or of a key in a sweep."""

Unknown: TypeAlias = NoReturn
"""A keyword that is none of those named. A type checker refuses it, and the engine's error says which was meant."""

Estimator: TypeAlias = Literal["pca", "sample", "ewma", "ledoit_wolf"]
"""A way to estimate risk from returns."""

Calendar: TypeAlias = Literal["all", "daily", "weekly", "four-weekly", "monthly", "quarterly"]
"""The dates on which to rebalance."""

Stop: TypeAlias = Literal["gap_reached", "effort_spent", "out_of_time", "impossible", "none_found"]
"""Why the optimiser ended."""


class ImportFlags(TypedDict, total=False):
    """Flags of `graspfolio import`, for returns or prices."""

    benchmark: str
    rescale_weights: bool
    return_unit: Literal["fraction", "percent", "log", "log-percent", "gross"]
    return_timing: Literal["forward", "trailing"]
    date: Day
    risk_period: str | float
    risk_unit: Literal["fraction", "percent"]
    require_risk: bool
    repair: bool
    rebalance: Calendar
    latest: bool
    warm_up: int
    risk: Estimator | Literal["none"]
    window: int
    half_life: float
    factors: int
    wide: Mapping[str, str]
    decimal: Literal["point", "comma"]
    date_order: Literal["dmy", "mdy"]
    encoding: str
    column: Mapping[str, str]
    missing: Texts
    table: Texts
    keep: Mapping[str, object]
    skip: Mapping[str, object]
    drop: Texts
    layout: Path
    save_layout: Path


class View(TypedDict, total=False):
    """A view for Black-Litterman: the portfolio `assets` is `expected` to return so much a year."""

    assets: PerAsset
    expected: float
    confidence: float


class Kpis(TypedDict):
    """A back-test's figures after costs; NaN where undefined."""

    cumulative_return: float
    annual_return: float
    excess_annual_return: float
    tracking_error: float
    sharpe_ratio: float
    information_ratio: float
    paper_sharpe_ratio: float
    paper_information_ratio: float
    max_drawdown: float
    mean_turnover: float


class Reading(TypedDict):
    """A limit, or one group of it, as a portfolio meets it. A soft one has a penalty, `price`, and a `cost`."""

    key: str
    subject: str | None
    value: float
    lower: float
    upper: float
    slack: float
    holds: bool
    excess: float
    price: float | None
    cost: float


class ShadowPrice(TypedDict):
    """The fall of the objective per unit that a limit is loosened."""

    key: str
    subject: str | None
    price: float


class Remedy(TypedDict):
    """The value that a limit would need for a portfolio to exist."""

    key: str
    current: float | None
    needed: float | None
    distance: float


class Realised(TypedDict):
    """What a taxable account's sales realise, as shares of it."""

    short_term_gain: float
    long_term_gain: float
    disallowed_loss: float
    tax: float


class TaxLot(TypedDict):
    """One purchase that is still held."""

    asset: str
    weight: float
    cost_basis: float
    acquired: str
    is_long_term: bool


class Verdict(TypedDict):
    """A strategy of a bench, tested against the first."""

    script: str
    p_value: float | None
    verdict: str
