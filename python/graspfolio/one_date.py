"""One date in one call."""

from __future__ import annotations

from collections.abc import Sequence

from .hints import Day, ImportFlags, PerAsset, Table
from .holdings import Book
from .mandates import MandateLike
from .problem import Problem
from .results import Check, Frontier, Solution


def optimize(
    assets: Table | None = None,
    *,
    covariance: Table | None = None,
    exposures: Table | None = None,
    factor_covariance: Table | None = None,
    returns: Table | None = None,
    prices: Table | None = None,
    mandate: MandateLike = None,
    holdings: Book | None = None,
    date: Day | None = None,
    returns_per_year: float | None = None,
    read_as: ImportFlags | None = None,
    effort: int | None = None,
    gap: float | None = None,
    seconds: float | None = None,
    start: PerAsset | Solution | None = None,
    relax: Sequence[str] | None = None,
    log: bool = False,
    progress: bool | None = None,
) -> Solution:
    """The best portfolio under the whole mandate, with a proven bound.

    Tables are joined by label. Where there is no portfolio, `weights` is None and `conflict` says why.

    Args:
        assets: Alphas, or a table by asset with `alpha` and any of `benchmark_weight`, `sector` and other columns.
        covariance: The risk as an annual covariance.
        exposures: Or as a factor model: a row per asset and a column per factor. `assets` needs `specific_variance`.
        factor_covariance: That model's annual covariance of the factors.
        returns: Or past returns to estimate it from: a row per date and a column per asset.
        prices: Or adjusted closes.
        mandate: A dict of keys, the name of a bundled mandate, a TOML file, or a list of those of which the later win.
        holdings: The drifted weights by asset, or a broker's table or file. Without them the fund starts from cash.
        date: By default that of `assets`, or else the last of the returns.
        returns_per_year: The frequency of returns or prices that have no dates.
        read_as: Flags of `graspfolio import` for the returns or prices, such as `{"return_unit": "percent"}`.
        effort: The most rounds of search, 8 by default. More is never worse.
        gap: Stop once the proven gap is this small, 0.00005 by default.
        seconds: A wall-clock limit. Results then vary between runs.
        start: A portfolio to beat.
        relax: Limits that may give way if the mandate cannot be met, the most willing first.
        log: Print the bound, the best objective and the gap after each round, on standard error.
        progress: Whether a long solve shows its time. By default it does in a terminal or a notebook.
    """
    problem = Problem(
        assets,
        covariance=covariance,
        exposures=exposures,
        factor_covariance=factor_covariance,
        returns=returns,
        prices=prices,
        mandate=mandate,
        holdings=holdings,
        date=date,
        returns_per_year=returns_per_year,
        read_as=read_as,
    )
    return problem.optimize(
        effort=effort, gap=gap, seconds=seconds, start=start, relax=relax, log=log, progress=progress
    )


def check(
    weights: PerAsset | Solution,
    assets: Table | None = None,
    *,
    covariance: Table | None = None,
    exposures: Table | None = None,
    factor_covariance: Table | None = None,
    returns: Table | None = None,
    prices: Table | None = None,
    mandate: MandateLike = None,
    holdings: Book | None = None,
    date: Day | None = None,
    returns_per_year: float | None = None,
    read_as: ImportFlags | None = None,
) -> Check:
    """Measures `weights` against every limit. The other arguments are those of `optimize`."""
    problem = Problem(
        assets,
        covariance=covariance,
        exposures=exposures,
        factor_covariance=factor_covariance,
        returns=returns,
        prices=prices,
        mandate=mandate,
        holdings=holdings,
        date=date,
        returns_per_year=returns_per_year,
        read_as=read_as,
    )
    return problem.check(weights)


def frontier(
    assets: Table | None = None,
    *,
    covariance: Table | None = None,
    exposures: Table | None = None,
    factor_covariance: Table | None = None,
    returns: Table | None = None,
    prices: Table | None = None,
    mandate: MandateLike = None,
    holdings: Book | None = None,
    date: Day | None = None,
    returns_per_year: float | None = None,
    read_as: ImportFlags | None = None,
    points: int = 12,
    risk: str | None = None,
    effort: int = 8,
    progress: bool | None = None,
) -> Frontier:
    """Expected return against risk under the whole mandate. The arguments that are not listed are those of `optimize`.

    Args:
        points: How many portfolios, from the least risk to the most return.
        risk: The name of a limit on risk to run along. By default the risk is the tracking error.
    """
    problem = Problem(
        assets,
        covariance=covariance,
        exposures=exposures,
        factor_covariance=factor_covariance,
        returns=returns,
        prices=prices,
        mandate=mandate,
        holdings=holdings,
        date=date,
        returns_per_year=returns_per_year,
        read_as=read_as,
    )
    return problem.frontier(points, risk=risk, effort=effort, progress=progress)
