"""One date in one call."""

from collections.abc import Sequence
from typing import Any

from .problem import Problem
from .results import Check, Frontier, Solution


def optimize(
    assets: Any = None,
    *,
    effort: int | None = None,
    gap: float | None = None,
    seconds: float | None = None,
    start: Any = None,
    relax: Sequence[str] | None = None,
    log: bool = False,
    progress: bool | None = None,
    **data: Any,
) -> Solution:
    """The best portfolio under the whole mandate, with a proven bound.

    `assets` and `data` are the arguments of `Problem`: the risk (`covariance`; `exposures` and `factor_covariance`;
    `returns` or `prices`), the `mandate` and the `holdings`. The other options are those of `Problem.optimize`. Where
    there is no portfolio, `weights` is None and `conflict` says why.
    """
    problem = Problem(assets, **data)
    return problem.optimize(
        effort=effort, gap=gap, seconds=seconds, start=start, relax=relax, log=log, progress=progress
    )


def check(weights: Any, assets: Any = None, **data: Any) -> Check:
    """Measures a portfolio against every limit. `assets` and `data` are the arguments of `Problem`."""
    return Problem(assets, **data).check(weights)


def frontier(
    assets: Any = None, *, points: int = 12, risk: str | None = None, effort: int = 8, **data: Any
) -> Frontier:
    """Expected return against risk under the whole mandate. `assets` and `data` are the arguments of `Problem`."""
    return Problem(assets, **data).frontier(points, risk=risk, effort=effort)
