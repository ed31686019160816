"""Equity portfolio construction under a real mandate, with a proven bound.

`optimize` solves one date, `backtest` walks the dates of a `Dataset`, and `bench` scores heuristics.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from ._native import VERSION
from .errors import (
    DataError,
    FileError,
    GraspfolioError,
    MandateError,
    Note,
    ScriptError,
    SolverError,
    UsageError,
)

__version__ = VERSION
__all__ = [
    "Accounts",
    "Bench",
    "Check",
    "Cost",
    "DataError",
    "Dataset",
    "ElitePool",
    "FileError",
    "Frontier",
    "GraspfolioError",
    "Holdings",
    "Limit",
    "Mandate",
    "MandateError",
    "Note",
    "Portfolio",
    "Problem",
    "Relaxation",
    "Rng",
    "Run",
    "ScriptError",
    "Search",
    "Solution",
    "SolverError",
    "Swap",
    "Trades",
    "UsageError",
    "backtest",
    "bench",
    "check",
    "frontier",
    "optimize",
    "rebalance",
]

if TYPE_CHECKING:
    from .accounts import Accounts, rebalance
    from .dataset import Dataset
    from .holdings import Holdings
    from .mandates import Cost, Limit, Mandate
    from .one_date import check, frontier, optimize
    from .parts import ElitePool, Portfolio, Rng, Search, Swap
    from .problem import Problem
    from .results import Bench, Check, Frontier, Relaxation, Run, Solution, Trades
    from .strategies import backtest, bench
else:
    _HOMES = ("mandates", "results", "parts", "holdings", "problem", "dataset", "one_date", "strategies", "accounts")

    def __getattr__(name: str) -> object:
        """Imports the rest on first use, so that the program and its workers start without NumPy."""
        if name in __all__:
            for home in _HOMES:
                found = vars(import_module(f".{home}", __name__)).get(name)
                if found is not None:
                    return globals().setdefault(name, found)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
