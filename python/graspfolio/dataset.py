"""Markets over many dates, on disk or in memory."""

import csv
import os
import pathlib
import subprocess
import tempfile
from typing import Any

import numpy as np

from . import _native, _tables
from .__main__ import LAUNCHER
from ._bridge import MandateLike, Path, plan, warn
from ._columns import Column, day, library_of, usual_library
from .errors import DataError
from .problem import Problem, book_of

Tables = list[tuple[str, list[Column]]]


class Dataset:
    """The tables of a data set, each in pandas, Polars, Arrow or a dict of arrays. They are copied, and never changed.

    Args:
        assets: `date, asset, alpha`, and any of `benchmark_weight`, `forward_return`, `sector` and others.
        covariance: `date, row, column, value`.
        exposures: `date, asset`, and a column per factor.
        factor_covariance: `date, row, column, value`.
        returns: `date, asset, return`, or a row per date and a column per asset.
    """

    def __init__(
        self,
        assets: Any,
        *,
        covariance: Any = None,
        exposures: Any = None,
        factor_covariance: Any = None,
        returns: Any = None,
    ) -> None:
        given = {
            "assets": assets,
            "covariance": covariance,
            "exposures": exposures,
            "factor_covariance": factor_covariance,
        }
        tables = [(name, _tables.long_table(name, table)) for name, table in given.items() if table is not None]
        if returns is not None:
            tables.append(("returns", _tables.returns_table("returns", returns, None, None)[0]))
        self.__setstate__((tables, library_of(assets)))

    def __getstate__(self) -> tuple[Any, str]:
        return self._origin, self._library

    def __setstate__(self, state: tuple[Any, str]) -> None:
        """The origin is tables, a folder, the files of a folder, or None for the sample."""
        self._origin, self._library = state
        if isinstance(self._origin, list):
            self._data = _native.Data.of_tables(self._origin, None)
        elif isinstance(self._origin, dict):
            self._scratch = tempfile.TemporaryDirectory(prefix="graspfolio-")
            folder = pathlib.Path(self._scratch.name, "imported")
            folder.mkdir()
            for name, content in self._origin.items():
                (folder / name).write_bytes(content)
            self._data = _native.Data.open(folder)
        else:
            self._data = _native.Data.open(self._origin)

    @classmethod
    def _of(cls, origin: Any, library: str) -> "Dataset":
        dataset = cls.__new__(cls)
        dataset.__setstate__((origin, library))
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
        """What `graspfolio import` makes of adjusted closes, with a row per date and a column per asset.

        Args:
            prices: NaN is a day without a quote.
            benchmark: `equal`, `none`, or the column of an index.
            flags: Further flags of `import`, such as `rebalance="weekly"` or `risk="ledoit_wolf"`.
        """
        dates, names, values = _tables.wide_history("prices", prices, None, None)
        days = np.frombuffer(dates.cells, dtype="datetime64[s]")
        with tempfile.TemporaryDirectory(prefix="graspfolio-") as scratch:
            with open(pathlib.Path(scratch, "prices.csv"), "w", newline="", encoding="utf-8") as file:
                writer = csv.writer(file)
                writer.writerow(["date", *names])
                for moment, row in zip(days, values.tolist(), strict=True):
                    stamp = _native.latest_date(("prices", [dates._replace(cells=moment.tobytes())]))
                    writer.writerow([stamp, *("" if price != price else price for price in row)])
            options = {"benchmark": benchmark, "wide": "price=prices", "decimal": "point", "out": "data", **flags}
            words = [f"--{flag.replace('_', '-')}={value}" for flag, value in options.items()]
            done = subprocess.run(
                [*LAUNCHER, "import", "prices.csv", *words], cwd=scratch, capture_output=True, text=True
            )
            if done.returncode:
                raise DataError(done.stderr.strip().removeprefix("error: "))
            warn([line.removeprefix("warning: ") for line in done.stderr.splitlines() if line.startswith("warning: ")])
            files = {path.name: path.read_bytes() for path in pathlib.Path(scratch, "data").glob("*.parquet")}
        return cls._of(files, library_of(prices))

    @property
    def dates(self) -> list[str]:
        """The rebalance dates, oldest first."""
        return self._data.dates()

    def problem(self, date: Any = None, *, mandate: MandateLike = None, holdings: Any = None) -> Problem:
        """One date's problem, by default the last one's."""
        handle, notes = self._data.problem(day(date), plan(mandate, book_of(holdings, None)))
        problem = Problem._of(handle, self._library)
        problem.notes = notes
        warn(notes)
        return problem

    def __repr__(self) -> str:
        dates = self.dates
        return f"Dataset of {len(dates)} dates, {dates[0]} to {dates[-1]}"
