"""Markets over many dates, on disk or in memory."""

import os
from collections.abc import Mapping
from typing import Any

from . import _limits, _native, _tables
from ._bridge import MandateLike, Path, plan, remarks, said, warn
from ._columns import day, library_of, own_labels, usual_library
from .holdings import given_book
from .problem import Problem, universe_of


class Dataset:
    """The tables of a data set, each in pandas, Polars, Arrow or a dict of arrays. They are copied, and never changed.

    Args:
        assets: `date, asset, alpha`, and any of `benchmark_weight`, `forward_return`, `sector` and others.
        covariance: `date, row, column, value`.
        exposures: `date, asset`, and a column per factor.
        factor_covariance: `date, row, column, value`.
        returns: `date, asset, return`, or a row per date and a column per asset.
        read_as: Flags of `graspfolio import` for returns of another shape, such as `{"return_unit": "percent"}`.

    Attributes:
        notes: What reading the tables found. Each is text with a `kind`.
    """

    def __init__(
        self,
        assets: Any,
        *,
        covariance: Any = None,
        exposures: Any = None,
        factor_covariance: Any = None,
        returns: Any = None,
        read_as: Mapping[str, object] | None = None,
    ) -> None:
        given = {
            "assets": assets,
            "covariance": covariance,
            "exposures": exposures,
            "factor_covariance": factor_covariance,
        }
        tables = [(name, _tables.long_table(name, table)) for name, table in given.items() if table is not None]
        if returns is not None:
            tables.append(("returns", _tables.history_table("returns", returns, None)))
        labels = own_labels(_tables.history_labels("assets", assets))
        self.__setstate__(((tables, said(read_as)), library_of(assets), labels))
        warn(self.notes)

    def __getstate__(self) -> tuple[Any, str, Mapping[str, Any]]:
        return self._origin, self._library, self._labels

    def __setstate__(self, state: tuple[Any, str, Mapping[str, Any]]) -> None:
        """The origin is tables with what is said of them, the files of an import, a folder, or None for the sample."""
        self._origin, self._library, self._labels = state
        if isinstance(self._origin, tuple):
            self._data = _native.Data.of_tables(*self._origin)
        elif isinstance(self._origin, list):
            self._data = _native.Data.of_files(self._origin)
        else:
            self._data = _native.Data.open(self._origin)
        self.notes = remarks(self._data.notes())

    @classmethod
    def _of(cls, origin: Any, library: str, labels: Mapping[str, Any] | None = None) -> "Dataset":
        dataset = cls.__new__(cls)
        dataset.__setstate__((origin, library, labels or {}))
        return dataset

    @classmethod
    def open(cls, folder: Path) -> "Dataset":
        """A folder of Parquet tables. It pickles as its path."""
        return cls._of(os.path.abspath(folder), usual_library())

    @classmethod
    def sample(cls) -> "Dataset":
        """The built-in synthetic sample."""
        return cls._of(None, usual_library())

    @classmethod
    def from_prices(cls, prices: Any, *, benchmark: str = "equal", **flags: object) -> "Dataset":
        """What `graspfolio import` makes of adjusted closes.

        Args:
            prices: A row per date and a column per asset, a long table, or a download of quotes. NaN is no quote.
            benchmark: `equal`, `none`, or the column of an index.
            flags: Further flags of `import`, such as `rebalance="weekly"`, `risk="ledoit_wolf"` or `latest=True`.
        """
        table = ("prices", _tables.history_table("prices", prices, None))
        files, warnings = _native.import_prices(table, said({"benchmark": benchmark, **flags}))
        dataset = cls._of(files, library_of(prices), own_labels(_tables.history_labels("prices", prices)))
        dataset.notes = remarks(warnings)
        warn(dataset.notes)
        return dataset

    @property
    def dates(self) -> list[str]:
        """The rebalance dates, oldest first."""
        return self._data.dates()

    def problem(self, date: Any = None, *, mandate: MandateLike = None, holdings: Any = None) -> Problem:
        """One date's problem, by default the last one's."""
        book = given_book(holdings, None)
        mandate, further = _limits.split(mandate)
        handle, read, notes = self._data.problem(day(date), plan(mandate, book.plan), book.table)
        problem = Problem._of(handle, universe_of(handle, self._library, self._labels), read)
        problem._add_limits(further)
        problem.notes = remarks(notes)
        warn(problem.notes)
        return problem

    def __repr__(self) -> str:
        dates = self.dates
        return f"Dataset of {len(dates)} dates, {dates[0]} to {dates[-1]}"
