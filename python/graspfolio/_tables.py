"""One date's data in the shapes that people hold it in, as labelled columns for the engine."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from . import _native
from ._columns import (
    Column,
    coded,
    column,
    distinct,
    floats,
    labels,
    library_of,
    named_arrays,
    named_columns,
    own_labels,
    text,
    with_index,
)
from .errors import DataError


class Axis(NamedTuple):
    """The assets in the user's order: as the engine spells them, and as a pandas index if there was one.

    Without an index, `own` has the user's label for each name that was not text.
    """

    names: list[str]
    pandas_index: Any = None
    own: Mapping[str, Any] | None = None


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


def assets_table(assets: Any, order: list[str] | None = None) -> tuple[list[Column], Axis]:
    """From a table, or from alphas alone. Rows without labels are in the `order` of the risk, if that has labels."""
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
        count = len(columns[0][1]) if columns else 0
        if order is not None and len(order) != count:
            raise DataError(f"assets has no labels and {count} rows, and the risk has {len(order)} assets; label both")
        names = numbered(count) if order is None else order
    else:
        names = distinct("assets", index if own is None else own)
    return [Column("asset", "text", names), *table], Axis(names, index, None if own is None else own_labels(own))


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


def headers_of(what: str, table: Any) -> Any:
    """The labels of a table's columns, as the user gave them."""
    if library_of(table) == "pandas" and table.ndim == 2:
        return table.columns
    return list(table) if isinstance(table, Mapping) else [name for name, _ in named_columns(what, table)]


def has_columns(what: str, table: Any, *names: str) -> bool:
    if library_of(table) == "pandas" and table.ndim == 2:
        return set(names) <= {*labels(table.columns), *table.index.names}
    return not is_bare(table) and set(names) <= {name for name, _ in named_columns(what, table)}


def covariance_table(what: str, table: Any, names: list[str] | None) -> tuple[list[Column], list[str]]:
    """From a square or from `row, column, value`. A square without labels is in the order of `names`."""
    if has_columns(what, table, "row", "column", "value"):
        return long_table(what, table), []
    _native.require_room(what, len(table), 0)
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


def history_table(what: str, table: Any, names: list[str] | None) -> list[Column]:
    """Prices or returns of any shape, which the importer tells. Bare numbers have a column for each of `names`."""
    if is_bare(table):
        _native.require_room(what, len(table), np.size(table[0]) if len(table) else 0)
        values = matrix(what, table, None, None if names is None else len(names))
        names = numbered(values.shape[1]) if names is None else names
        return [Column(name, "numbers", values[:, k].tobytes()) for k, name in enumerate(names)]
    if library_of(table) != "pandas":
        columns = named_columns(what, table)
    elif table.ndim == 1:
        return history_table(what, table.unstack() if table.index.nlevels == 2 else table.to_frame(), names)
    elif table.index.nlevels > 1 or any(str(name).lower() == "date" for name in table.columns):
        columns = with_index(what, table)
    elif table.index.name == "asset" or (table.index.dtype.kind in "iu" and any(k.kind == "M" for k in table.dtypes)):
        columns = with_index(what, table)
    else:
        columns = [("date", table.index), *named_arrays(table)]
    _native.require_room(what, max((np.size(values) for _, values in columns[:1]), default=0), len(columns))
    return [column(what, name, values) for name, values in columns]


def history_labels(what: str, table: Any) -> Any:
    """The labels among which a history has those of its assets: its column or level `asset`, or else its headers."""
    if is_bare(table):
        return []
    if library_of(table) == "pandas" and table.ndim == 1:
        return table.index.get_level_values(-1)
    return dict(with_index(what, table))["asset"] if has_columns(what, table, "asset") else headers_of(what, table)


def order_of_risk(covariance: Any, exposures: Any, history: Any) -> list[str] | None:
    """The assets in the order of the first table that has a row or a column for each; None if none has labels."""
    if covariance is not None and not is_bare(covariance) and not has_columns("covariance", covariance, "row", "value"):
        return [
            name for name in distinct("covariance: columns", headers_of("covariance", covariance)) if name != "asset"
        ]
    if library_of(exposures) == "pandas" and "asset" not in exposures.columns and exposures.index.nlevels == 1:
        return distinct("exposures", exposures.index)
    if (
        history is not None
        and not is_bare(history)
        and getattr(history, "ndim", 2) != 1
        and not has_columns("returns", history, "asset")
    ):
        return [name for name in distinct("returns: columns", headers_of("returns", history)) if name.lower() != "date"]
    return None
