"""An estimator. It needs scikit-learn, and is one of skfolio's own where that is installed."""

import warnings
from collections.abc import Callable
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np

from ._bridge import MandateLike, call
from ._columns import distinct, floats, labels
from ._tables import numbered
from .errors import DataError, Note, SolverError
from .problem import Problem

HAS_SKFOLIO = find_spec("skfolio") is not None
if TYPE_CHECKING:
    Base = Any
elif HAS_SKFOLIO:
    from skfolio.optimization import BaseOptimization as Base
else:
    from sklearn.base import BaseEstimator as Base


class MandateOptimizer(Base):  # type: ignore[misc]
    """The best portfolio under a mandate, fitted to past returns with a row per period and a column per asset.

    It minimises the annual variance less `risk_tolerance` times the annual alpha, plus the mandate's charges.

    Args:
        mandate: As for `Problem`. The next four arguments override it where they are given.
        risk_tolerance: The mandate's `lambda`; 0 is the least variance.
        max_names: The most assets held.
        min_weight: A weight is 0 or at least this.
        max_active_weight: Without a benchmark, the most weight of one asset.
        alpha: A function from the returns to each asset's annual alpha. By default it is the mean return.
        risk: `ledoit_wolf`, `pca`, `sample` or `ewma`, over all rows.
        assets: A pandas table by asset of further columns, such as `sector` or `benchmark_weight`.
        returns_per_year: The frequency of the rows.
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
        alpha: Callable[[Any], Any] | None = None,
        risk: str = "ledoit_wolf",
        assets: Any = None,
        returns_per_year: float = 252,
        effort: int = 8,
        previous_weights: Any = None,
        portfolio_params: dict[str, Any] | None = None,
        fallback: Any = None,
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

    def _layers(self) -> list[Any]:
        own = {
            "lambda": self.risk_tolerance,
            "max_names": self.max_names,
            "min_weight": self.min_weight,
            "max_active_weight": self.max_active_weight,
        }
        given = list(self.mandate) if isinstance(self.mandate, (list, tuple)) else [self.mandate or {}]
        return [*given, {key: value for key, value in own.items() if value is not None}]

    def _columns(self, names: list[str]) -> dict[str, Any]:
        if self.assets is None:
            return {}
        places = {name: place for place, name in enumerate(distinct("assets", self.assets.index))}
        for name in names:
            if name not in places:
                raise DataError(f"assets: asset `{name}` is missing; add its row")
        return dict(self.assets.iloc[[places[name] for name in names]].items())

    def fit(self, X: Any, y: Any = None) -> "MandateOptimizer":
        """Finds the weights. `y` is not used."""
        returns = floats("X", X)
        if returns.ndim != 2:
            raise DataError(f"X has the shape {returns.shape}; give a row per period and a column per asset")
        names = distinct("X: columns", X.columns) if hasattr(X, "columns") else numbered(returns.shape[1])
        held = self.previous_weights
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Note)
            problem = Problem(
                {**self._columns(names), "asset": names, "alpha": np.zeros(len(names))},
                returns=returns,
                returns_per_year=self.returns_per_year,
                mandate=self._layers(),
                holdings=None if held is None or (np.isscalar(held) and held == 0) else held,
            )
        alpha = self.returns_per_year * np.nanmean(returns, axis=0) if self.alpha is None else self.alpha(X)
        problem = problem.with_alpha(alpha).with_risk(self.risk, periods=len(returns))
        solution = problem.optimize(effort=self.effort, progress=False)
        if not solution.feasible:
            raise SolverError(repr(solution))
        self.solution_, self.weights_, self.n_features_in_ = solution, solution.weights, len(names)
        if hasattr(X, "columns"):
            self.feature_names_in_ = np.array(list(X.columns), dtype=object)
        return self

    def _returns(self, X: Any) -> np.ndarray[Any, Any]:
        fitted = getattr(self, "feature_names_in_", None)
        if fitted is not None and hasattr(X, "columns") and labels(X.columns) != labels(fitted):
            raise DataError("X has other columns than it had in `fit`; give the same, in the same order")
        return np.asarray(floats("X", X) @ self.weights_)

    def predict(self, X: Any) -> Any:
        """With skfolio its `Portfolio` of these weights on `X`, and otherwise the portfolio's return in each row."""
        return super().predict(X) if HAS_SKFOLIO else self._returns(X)

    def score(self, X: Any, y: Any = None) -> float:
        """The Sharpe ratio per period on `X`."""
        if HAS_SKFOLIO:
            return float(super().score(X, y))
        return float(call("kpis", self._returns(X), 1)["sharpe_ratio"])
