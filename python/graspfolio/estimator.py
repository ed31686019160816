"""An estimator. It needs scikit-learn, and is one of skfolio's own where that is installed."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils.validation import check_is_fitted, validate_data

from . import _native
from ._bridge import call, plan, said, warn
from ._columns import Column, column, distinct, labels, library_of, moments, named_columns, unmasked
from ._tables import Axis, assets_table, numbered
from .errors import DataError, SolverError
from .hints import Estimator, PerAsset, Table
from .mandates import MandateLike
from .problem import Problem

# The frequency of rows that have no dates, unless one is given.
DAILY = 252
# Risk takes so many rows.
FEWEST_ROWS = 3
SECONDS_A_DAY = 86_400
ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")

HAS_SKFOLIO = find_spec("skfolio") is not None
if TYPE_CHECKING:
    Base = Any
elif HAS_SKFOLIO:
    from skfolio.optimization import BaseOptimization as Base
else:
    from sklearn.base import BaseEstimator as Base


class MandateOptimizer(Base):  # type: ignore[misc]
    """The best portfolio under a mandate, fitted to past returns with a row per period and a column per asset.

    It minimises the annual variance less `risk_tolerance` times the annual alpha, plus the mandate's charges. NaN is a
    gap, and an asset whose returns have ended gets no weight. Numbers that cannot be returns draw a `Note`.

    Args:
        mandate: As for `Problem`. The next four arguments override it where they are given.
        risk_tolerance: The mandate's `lambda`; 0 is the least variance.
        max_names: The most assets held.
        min_weight: A weight is 0 or at least this.
        max_active_weight: Without a benchmark, the most weight of one asset.
        alpha: A function from the returns to each asset's annual alpha. By default it is the mean return.
        risk: `ledoit_wolf`, `pca`, `sample` or `ewma`, over all rows.
        assets: A pandas table by asset of further columns, such as `sector` or `benchmark_weight`.
        returns_per_year: The frequency of the rows. By default it is that of their dates, or 252 without any.
        effort: The most rounds of search.
        previous_weights: The book before trading, by asset or in the order of the columns.
        portfolio_params: For skfolio's portfolio, which `predict` gives.
        fallback: For skfolio: what to use where no portfolio is found.
        raise_on_failure: For skfolio: whether that is an error.

    Attributes:
        weights_: The weights, in the order of the columns.
        solution_: The whole answer, with its bound and shadow prices.
    """

    def __init__(
        self,
        mandate: MandateLike = "plain",
        *,
        risk_tolerance: float | None = None,
        max_names: int | None = None,
        min_weight: float | None = None,
        max_active_weight: float | None = None,
        alpha: Callable[[Any], PerAsset] | None = None,
        risk: Estimator = "ledoit_wolf",
        assets: Table | None = None,
        returns_per_year: float | None = None,
        effort: int = 8,
        previous_weights: PerAsset | None = None,
        portfolio_params: dict[str, object] | None = None,
        fallback: object = None,
        raise_on_failure: bool = True,
    ) -> None:
        self.mandate = mandate
        self.risk_tolerance = risk_tolerance
        self.max_names = max_names
        self.min_weight = min_weight
        self.max_active_weight = max_active_weight
        self.alpha = alpha
        self.risk = risk
        self.assets = assets
        self.returns_per_year = returns_per_year
        self.effort = effort
        self.previous_weights = previous_weights
        self.portfolio_params = portfolio_params
        self.fallback = fallback
        self.raise_on_failure = raise_on_failure

    def _layers(self) -> list[object]:
        own = {
            "lambda": self.risk_tolerance,
            "max_names": self.max_names,
            "min_weight": self.min_weight,
            "max_active_weight": self.max_active_weight,
        }
        given = list(self.mandate) if isinstance(self.mandate, (list, tuple)) else [self.mandate or {}]
        return [*given, {key: value for key, value in own.items() if value is not None}]

    def _columns(self, names: list[str]) -> dict[str, object]:
        assets: Any = self.assets
        if assets is None:
            return {}
        places = {name: place for place, name in enumerate(distinct("assets", assets.index))}
        for name in names:
            if name not in places:
                raise DataError(f"assets: asset `{name}` is missing; add its row")
        return dict(assets.iloc[[places[name] for name in names]].items())

    def __sklearn_tags__(self) -> object:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    @property
    def needs_previous_weights(self) -> bool:
        """Whether skfolio has to pass each fold's weights on to the next, as limits and costs on trades need."""
        is_needed_by_skfolio = HAS_SKFOLIO and super().needs_previous_weights
        return bool(is_needed_by_skfolio or _native.depends_on_the_book(plan(self._layers())))

    def _numbers(self, table: Table, **checks: object) -> NDArray[np.float64]:
        """scikit-learn's checks, with errors of the package's own class."""
        try:
            return np.asarray(validate_data(self, table, dtype=np.float64, ensure_all_finite="allow-nan", **checks))
        except ValueError as cause:
            raise DataError(str(cause)) from None

    def _book(self, names: list[str]) -> PerAsset | None:
        held: Any = self.previous_weights
        if held is None or np.isscalar(held):
            return dict.fromkeys(names, held) if held else None
        return held if np.any(list(held.values()) if isinstance(held, Mapping) else held) else None

    def fit(self, X: Table, y: object = None) -> MandateOptimizer:
        """Finds the weights. `y` is not used."""
        table, dates = without_dates(X)
        returns = self._numbers(table, ensure_min_samples=FEWEST_ROWS)
        names = distinct("X: columns", headers(table)) if hasattr(table, "columns") else numbered(returns.shape[1])
        is_quoted = np.asarray(~np.isnan(returns).all(axis=0))
        quoted = [name for name, has_returns in zip(names, is_quoted, strict=True) if has_returns]
        assets, _ = assets_table({**self._columns(quoted), "asset": quoted, "alpha": np.zeros(len(quoted))})
        history = [*dates, *(Column(name, "numbers", returns[:, k].tobytes()) for k, name in enumerate(names))]
        stated = self.returns_per_year or (None if dates else DAILY)
        reading = said(returns_per_year=stated, takes_any_numbers=True)
        data = _native.Data.of_one_date([("assets", assets), ("returns", history)], None, reading)

        problem = Problem.__new__(Problem)
        problem._open(data, Axis(names), "numpy", None, self._layers(), self._book(names))
        warn([note for note in problem.notes if note.kind != "default"])
        means = np.nansum(returns, axis=0) / np.maximum(np.sum(~np.isnan(returns), axis=0), 1)
        alpha = (stated or data.history()[1] or DAILY) * means if self.alpha is None else self.alpha(table)
        problem = problem.with_alpha(alpha).with_risk(self.risk, periods=len(returns))
        solution = problem.optimize(effort=self.effort, progress=False)
        if solution.weights is None:
            raise SolverError(repr(solution))
        self.solution_ = solution
        self.weights_ = solution.weights
        return self

    def predict(self, X: Table) -> Any:
        """With skfolio its `Portfolio` of these weights on `X`, and otherwise the portfolio's return in each row."""
        check_is_fitted(self, "weights_")
        table, _ = without_dates(X)
        if HAS_SKFOLIO:
            return super().predict(table)
        fitted = self.solution_.assets
        if hasattr(table, "columns") and fitted != numbered(len(fitted)) and distinct("X", headers(table)) != fitted:
            raise DataError("X has other columns than it had in `fit`; give the same, in the same order")
        # A gap earns nothing, as in skfolio.
        return np.nan_to_num(self._numbers(table, reset=False)) @ self.weights_

    def score(self, X: Table, y: object = None) -> float:
        """The Sharpe ratio per period on `X`."""
        if HAS_SKFOLIO:
            return float(super().score(X, y))
        return float(call("kpis", self.predict(X), 1)["sharpe_ratio"])


def headers(table: Any) -> list[object]:
    return list(getattr(table, "column_names", table.columns))


def without_dates(table: Any) -> tuple[Any, list[Column]]:
    """The columns of the assets, and the dates as a column if the rows have any, each once."""
    library = library_of(table)
    if library == "numpy" or not hasattr(table, "columns"):
        return unmasked(table), []
    dates = table.index if library == "pandas" and table.index.dtype.kind not in "iuf" else None
    for header, (name, values) in zip(headers(table), named_columns("X", table), strict=True):
        if name.lower() == "date" or moments(name, values) is not None:
            dates = values
            table = table.drop(columns=header) if library == "pandas" else table.drop([header])
    if dates is None:
        return table, []
    given = column("X", "date", dates)
    if given.kind == "moments":
        days: list[object] = (np.frombuffer(given.cells, np.int64) // SECONDS_A_DAY).tolist()
    else:
        days = [name[:10] for name in labels(dates) if name and ISO_DATE.match(name)]
    # Rows that were drawn again, as a bootstrap draws them, have no calendar.
    return table, [given] if len(set(days)) == len(dates) else []
