"""One date's data in the shapes that people hold it in, as the tables of a data set."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from . import _native
from ._columns import (
    Column,
    cells_of,
    coded,
    column,
    distinct,
    floats,
    labels,
    library_of,
    named_arrays,
    named_columns,
    text,
    with_index,
)
from .errors import DataError

# Where no table has a date, the one date is called this.
NO_DATE = "2000-01-03"
# Returns at least this frequent are on business days.
DAILY = 200


class Axis(NamedTuple):
    """The assets in the user's order: as the engine spells them, and as a pandas index if there was one."""

    names: list[str]
    pandas_index: Any = None


def numbered(count: int) -> list[str]:
    """Labels for things without any, which sort in their order."""
    return [str(number).zfill(len(str(count - 1))) for number in range(count)]


def is_bare(table: object) -> bool:
    """Whether it is numbers without labels."""
    return isinstance(table, (list, tuple)) or (isinstance(table, np.ndarray) and not table.dtype.names)


def matrix(what: str, values: Any, rows: int | None, columns: int | None) -> np.ndarray[Any, Any]:
    array = floats(what, values)
    if array.ndim != 2 or rows not in (None, array.shape[0]) or columns not in (None, array.shape[1]):
        wanted = " by ".join("any" if size is None else str(size) for size in (rows, columns))
        raise DataError(f"{what} has the shape {array.shape}, where {wanted} is needed")
    return array


def assets_table(assets: Any) -> tuple[list[Column], Axis]:
    """From a table, or from alphas alone."""
    library, index = library_of(assets), None
    if is_bare(assets):
        columns = [("alpha", assets)]
    elif library == "pandas" and assets.ndim == 1:
        columns, index = [("alpha", assets)], assets.index
    elif isinstance(assets, Mapping) and all(np.isscalar(alpha) for alpha in assets.values()):
        columns = [("asset", list(assets)), ("alpha", list(assets.values()))]
    elif library == "pandas":
        columns = with_index("assets", assets) if assets.index.nlevels > 1 else named_arrays(assets)
        index = assets.index
    else:
        columns = named_columns("assets", assets)
    own = dict(columns).get("asset")
    table = [column("assets", name, values) for name, values in columns if name != "asset"]
    if own is not None and library == "pandas":
        index = import_module("pandas").Index(own, name="asset")
    if own is None and index is None:
        names = numbered(len(columns[0][1]) if columns else 0)
    else:
        names = distinct("assets", index if own is None else own)
    return [Column("asset", "text", names), *table], Axis(names, index)


def labelled_rows(what: str, table: Any, keys: tuple[str, ...]) -> tuple[Any, list[str], np.ndarray[Any, Any]]:
    """The rows' labels (None without any), the columns' labels and the numbers. A column in `keys` labels the rows."""
    if library_of(table) == "pandas" and table.ndim == 2:
        header = distinct(f"{what}: columns", table.columns)
        if not any(key in header for key in keys):
            return table.index, header, floats(what, table)
    columns = named_columns(what, table)
    rows = next((values for name, values in columns if name in keys), None)
    columns = [(name, values) for name, values in columns if name not in keys]
    numbers = [floats(f"{what}: column `{name}`", values) for name, values in columns]
    if len({values.shape for values in numbers}) != 1 or numbers[0].ndim != 1:
        raise DataError(f"{what} has the wrong shape; give it columns of one length")
    return rows, distinct(f"{what}: columns", [name for name, _ in columns]), np.column_stack(numbers)


def long_table(what: str, table: Any) -> list[Column]:
    return [column(what, name, values) for name, values in with_index(what, table)]


def has_columns(what: str, table: Any, *names: str) -> bool:
    if library_of(table) == "pandas" and table.ndim == 2:
        return set(names) <= {*labels(table.columns), *table.index.names}
    return not is_bare(table) and set(names) <= {name for name, _ in named_columns(what, table)}


def covariance_table(what: str, table: Any, names: list[str] | None) -> tuple[list[Column], list[str]]:
    """From a square or from `row, column, value`. A square without labels is in the order of `names`."""
    if has_columns(what, table, "row", "column", "value"):
        return long_table(what, table), []
    if is_bare(table):
        columns = numbered(len(table)) if names is None else names
        rows, values = columns, matrix(what, table, len(columns), len(columns))
    else:
        given, columns, values = labelled_rows(what, table, ("asset", "factor"))
        rows = columns if given is None else distinct(f"{what}: rows", given)
        odd = sorted(set(rows) ^ set(columns))
        if odd:
            raise DataError(f"{what}: `{odd[0]}` labels a row or a column but not both; give a square table")
        matrix(what, values, len(columns), len(columns))
    places = np.arange(len(rows), dtype=np.int32)
    return [
        coded("row", np.repeat(places, len(rows)), rows),
        coded("column", np.tile(places, len(rows)), columns),
        Column("value", "numbers", values.tobytes()),
    ], columns


def exposures_table(table: Any, axis: Axis, factors: list[str]) -> tuple[list[Column], list[str]]:
    """Also gives the factors in the table's order. Without labels the columns are `factors`, if those are known."""
    if has_columns("exposures", table, "date", "asset"):
        columns = long_table("exposures", table)
        return columns, [name for name, *_ in columns if name not in ("date", "asset")]
    if is_bare(table):
        rows, values = None, matrix("exposures", table, len(axis.names), len(factors) or None)
        factors = factors or numbered(values.shape[1])
    else:
        rows, factors, values = labelled_rows("exposures", table, ("asset",))
    if rows is None:
        matrix("exposures", values, len(axis.names), None)
    is_the_axis = rows is None or rows is axis.pandas_index
    assets = Column("asset", "text", axis.names) if is_the_axis else text("asset", rows)
    return [assets, *(Column(name, "numbers", values[:, k].tobytes()) for k, name in enumerate(factors))], factors


def calendar(what: str, rows: int, per_year: float | None) -> np.ndarray[Any, Any]:
    """Dates for rows that have none, which end on `NO_DATE`."""
    if per_year is None or not 0 < per_year <= 366:
        raise DataError(f"{what} has no dates, so its frequency is unknown; index it by date, or give returns_per_year")
    steps = np.arange(1 - rows, 1)
    if DAILY <= per_year < 300:
        return np.busday_offset(np.array([NO_DATE], dtype="datetime64[D]"), steps)
    return np.asarray(np.datetime64(NO_DATE) + np.round(steps * 365.25 / per_year).astype(int))


def wide_history(
    what: str, table: Any, names: list[str] | None, per_year: float | None
) -> tuple[Column, list[str], Any]:
    """The dates, the assets and the numbers of a table with a row per date and a column per asset."""
    if is_bare(table):
        dates, values = None, matrix(what, table, None, None if names is None else len(names))
        names = numbered(values.shape[1]) if names is None else names
    else:
        dates, names, values = labelled_rows(what, table, ("date", "Date"))
    dated = None if dates is None else column(what, "date", dates)
    if dated is None or dated.kind == "numbers":
        dated = column(what, "date", calendar(what, len(values), per_year))
    elif dated.kind != "moments":
        try:
            dated = column(what, "date", np.array([str(cell)[:10] for cell in cells_of(dates)], dtype="datetime64[D]"))
        except ValueError as cause:
            raise DataError(f"{what}: its rows are not labelled by dates ({cause})") from None
    return dated, names, values


def returns_table(
    what: str, table: Any, names: list[str] | None, per_year: float | None
) -> tuple[list[Column], list[str]]:
    """From `date, asset, return`, or from a wide table of returns or of prices. NaN is a gap."""
    if what == "returns" and has_columns(what, table, "date", "asset"):
        columns = long_table(what, table)
        own = next(own for own in columns if own.name == "asset")
        spelt = own.more if own.kind == "coded" else labels(dict(with_index(what, table))["asset"])
        return columns, sorted({name for name in spelt if name})
    dates, names, values = wide_history(what, table, names, per_year)
    seconds = np.frombuffer(dates.cells, dtype=np.int64)
    order = np.argsort(seconds, kind="stable")
    seconds, values = seconds[order], values[order]
    repeated = seconds[1:][np.diff(seconds) == 0]
    if len(repeated):
        raise DataError(f"{what}: {repeated[0].astype('datetime64[s]')} is a duplicate date; keep one")
    if what == "prices":
        values = np.frombuffer(_native.returns_from_prices(values.tobytes(), names)).reshape(values.shape)
    rows, places = np.nonzero(~np.isnan(values))
    columns = [
        dates._replace(cells=seconds[rows].tobytes()),
        coded("asset", places, names),
        Column("return", "numbers", values[rows, places].tobytes()),
    ]
    return columns, [names[place] for place in np.unique(places)]
