"""Markets over many dates, on disk or in memory."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Literal

from . import _limits, _native, _tables
from ._bridge import plan, remarks, said, warn
from ._columns import Column, day, library_of, own_labels, usual_library
from ._gather import universe_of
from .hints import Calendar, Day, Estimator, ImportFlags, Label, Path, Table, Texts, Unknown
from .holdings import Book, given_book
from .mandates import MandateLike
from .problem import Problem

# Tables with what is said of them, the files of an import, a folder, or None for the sample.
_Origin = tuple[list[tuple[str, list[Column]]], str] | list[tuple[str, bytes]] | str | None
_State = tuple[_Origin, str, Mapping[str, Label]]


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
        assets: Table,
        *,
        covariance: Table | None = None,
        exposures: Table | None = None,
        factor_covariance: Table | None = None,
        returns: Table | None = None,
        read_as: ImportFlags | None = None,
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

    def __getstate__(self) -> _State:
        return self._origin, self._library, self._labels

    def __setstate__(self, state: _State) -> None:
        self._origin, self._library, self._labels = state
        if isinstance(self._origin, tuple):
            self._data = _native.Data.of_tables(*self._origin)
        elif isinstance(self._origin, list):
            self._data = _native.Data.of_files(self._origin)
        else:
            self._data = _native.Data.open(self._origin)
        self.notes = remarks(self._data.notes())

    @classmethod
    def _of(cls, origin: _Origin, library: str, labels: Mapping[str, Label] | None = None) -> Dataset:
        dataset = cls.__new__(cls)
        dataset.__setstate__((origin, library, labels or {}))
        return dataset

    @classmethod
    def open(cls, folder: Path) -> Dataset:
        """A folder of Parquet tables. It pickles as its path."""
        return cls._of(os.path.abspath(folder), usual_library())

    @classmethod
    def sample(cls) -> Dataset:
        """The built-in synthetic sample."""
        return cls._of(None, usual_library())

    @classmethod
    def from_prices(
        cls,
        prices: Table,
        *,
        benchmark: str = "equal",
        rebalance: Calendar | None = None,
        latest: bool | None = None,
        warm_up: int | None = None,
        risk: Estimator | Literal["none"] | None = None,
        window: int | None = None,
        half_life: float | None = None,
        factors: int | None = None,
        wide: Mapping[str, str] | None = None,
        decimal: Literal["point", "comma"] | None = None,
        date_order: Literal["dmy", "mdy"] | None = None,
        column: Mapping[str, str] | None = None,
        missing: Texts | None = None,
        keep: Mapping[str, object] | None = None,
        skip: Mapping[str, object] | None = None,
        drop: Texts | None = None,
        rescale_weights: bool | None = None,
        return_unit: Literal["fraction", "percent", "log", "log-percent", "gross"] | None = None,
        return_timing: Literal["forward", "trailing"] | None = None,
        **unknown: Unknown,
    ) -> Dataset:
        """What `graspfolio import` makes of adjusted closes. Each keyword is its flag of the same name.

        Args:
            prices: A row per date and a column per asset, a long table, or a download of quotes. NaN is no quote.
            benchmark: `equal`, `none`, or the column of an index.
            rebalance: By default monthly for daily prices, and four-weekly for weekly ones.
            latest: Add the last date even if it ends no period.
            warm_up: The returns that are needed before the first date, by default a year's.
            risk: The estimator, by default `pca`.
            window: The rows of history behind each estimate, by default two years'.
            half_life: For `ewma`, in rows.
            factors: For `pca`, the number of components.
        """
        flags = {
            "benchmark": benchmark,
            "rebalance": rebalance,
            "latest": latest,
            "warm_up": warm_up,
            "risk": risk,
            "window": window,
            "half_life": half_life,
            "factors": factors,
            "wide": wide,
            "decimal": decimal,
            "date_order": date_order,
            "column": column,
            "missing": missing,
            "keep": keep,
            "skip": skip,
            "drop": drop,
            "rescale_weights": rescale_weights,
            "return_unit": return_unit,
            "return_timing": return_timing,
            **unknown,
        }
        table = ("prices", _tables.history_table("prices", prices, None))
        files, warnings = _native.import_prices(table, said(flags))
        dataset = cls._of(files, library_of(prices), own_labels(_tables.history_labels("prices", prices)))
        dataset.notes = remarks(warnings)
        warn(dataset.notes)
        return dataset

    @property
    def dates(self) -> list[str]:
        """The rebalance dates, oldest first."""
        return self._data.dates()

    def problem(self, date: Day | None = None, *, mandate: MandateLike = None, holdings: Book | None = None) -> Problem:
        """One date's problem, by default the last one's."""
        book = given_book(holdings, None)
        settings, further = _limits.split(mandate)
        handle, read, notes = self._data.problem(day(date), plan(settings, book.plan), book.table)
        problem = Problem._of(handle, universe_of(handle, self._library, self._labels), read)
        problem._add_limits(further)
        problem.notes = remarks(notes)
        warn(problem.notes)
        return problem

    def __repr__(self) -> str:
        dates = self.dates
        return f"Dataset of {len(dates)} dates, {dates[0]} to {dates[-1]}"
