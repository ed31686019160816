"""A book in any form, for the reader of holdings files."""

from __future__ import annotations

import datetime
import os
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from ._columns import Column, cells_of, column, day, distinct, floats, is_missing, library_of, named_columns, with_index
from .errors import DataError
from .hints import Day, Path, PerAsset, Table, Texts, Unknown


class Holdings:
    """A book with the choices that get it read. Each keyword is the flag of the same name of `graspfolio holdings`.

    Args:
        source: A file or a folder, a table, or weights by asset.
        layout: A layout file, which the other choices add to.
        table: The sheets or sections that are the book.
        keep: By header, the values of the rows to keep.
        skip: The same of the rows to leave out.
        drop: Columns to leave out.
        column: By role, the header of its column, as in `{"shares": "Nominal"}`.
        mark: By role, its rows: an identifier, `HEADER:VALUE` or `line:N`.
        set_aside: `options`, `derivatives`, `bonds`, `outside`, or rows.
        repeats: Whether several rows of one asset `sum`, or are a position and its `lots`.
        rename: The data's identifier for each of the book's that is spelt another way.
        rate: One unit of each foreign currency, in that of the data's prices.
        prices: Whose prices count where the `book`'s and the `data`'s are far apart.
        sell_unknown: Sell an asset outside the universe even if it looks like a misspelt one inside.
        recent: A file or a table of recent sales, and of purchases in related accounts, for the wash-sale rule.
        assume_acquired: The date of purchase of any tax lot that has none.
        assume_basis: The cost of any tax lot that has none: `zero`, or its `value` today.
        decimal: The decimal mark, where the numbers do not show it.
        date_order: Whether 01/02/2020 has the day or the month first.
        encoding: The code page of text that is not Unicode.
        missing: Cells that stand for a missing number, besides the usual ones.
    """

    def __init__(
        self,
        source: Path | Table | PerAsset,
        *,
        layout: Path | None = None,
        table: Texts = (),
        keep: Mapping[str, object] | None = None,
        skip: Mapping[str, object] | None = None,
        drop: Texts = (),
        column: Mapping[str, str] | None = None,
        mark: Mapping[str, Texts] | None = None,
        set_aside: Texts = (),
        repeats: Literal["sum", "lots"] | None = None,
        rename: Mapping[str, str] | None = None,
        rate: Mapping[str, float] | None = None,
        prices: Literal["book", "data"] | None = None,
        sell_unknown: bool = False,
        recent: Path | Table | None = None,
        assume_acquired: Day | None = None,
        assume_basis: Literal["zero", "value"] | None = None,
        decimal: Literal["point", "comma"] | None = None,
        date_order: Literal["dmy", "mdy"] | None = None,
        encoding: str | None = None,
        missing: Texts = (),
        **unknown: Unknown,
    ) -> None:
        by_key = {"keep": keep, "skip": skip, "column": column, "mark": mark, "rename": rename}
        choices = {"table": table, "drop": drop, "set_aside": set_aside, "repeats": repeats, **unknown}
        choices |= {"decimal": decimal, "date_order": date_order, "encoding": encoding, "missing": missing}
        choices |= {"assume_acquired": day(assume_acquired), "assume_basis": assume_basis}
        self._source = source
        self._plan = {
            "layout": layout,
            "choices": choices | {key: given for key, given in by_key.items() if given},
            "rate": rate or {},
            "prices": prices,
            "sell_unknown": sell_unknown,
            "recent": small_table("recent", recent),
        }


Book: TypeAlias = Path | Table | Holdings
"""Holdings: weights by asset, a broker's table or file, or those with the choices that get them read."""


def small_table(what: str, table: object) -> object:
    """A file as it is, or a table as lists that JSON can write."""

    def cell(value: object) -> object:
        if is_missing(value):
            return None
        if isinstance(value, (list, tuple, set, np.ndarray)):
            return ";".join(map(str, value))
        if isinstance(value, (datetime.date, np.datetime64)):
            return day(value)
        return value.item() if isinstance(value, np.generic) else value

    if table is None or isinstance(table, (str, os.PathLike)):
        return table
    columns = with_index(what, table) if library_of(table) == "pandas" else named_columns(what, table)
    return {name: [cell(value) for value in cells_of(values)] for name, values in columns}


class GivenBook(NamedTuple):
    """A book as the native module takes it."""

    plan: dict[str, object]
    table: tuple[str, list[Column]] | None


def given_book(holdings: Any, names: list[str] | None) -> GivenBook:
    """Weights without labels are in the order of `names`."""
    plan: dict[str, object] = {}
    if isinstance(holdings, Holdings):
        plan, holdings = dict(holdings._plan), holdings._source
    if holdings is None:
        return GivenBook(plan, None)
    if isinstance(holdings, (str, os.PathLike)):
        return GivenBook({**plan, "file": holdings}, None)
    if is_table(holdings):
        return GivenBook(plan, ("holdings", [column("holdings", *named) for named in table_columns(holdings)]))
    if isinstance(holdings, Mapping):
        names, holdings = distinct("holdings", list(holdings)), list(holdings.values())
    elif library_of(holdings) == "pandas":
        names = distinct("holdings", holdings.index)
    weights = floats("holdings", holdings)
    if names is None or weights.shape != (len(names),):
        raise DataError(f"holdings has no labels and the shape {weights.shape}; give a Series or a dict by asset")
    # A row of 0 says nothing, and most rows of a solution's weights are such.
    held = np.flatnonzero(weights) if weights.any() else np.arange(len(names))
    columns = [Column("asset", "text", [names[place] for place in held]), column("holdings", "weight", weights[held])]
    return GivenBook({**plan, "has_exact_labels": True}, ("holdings", columns))


def is_table(holdings: Any) -> bool:
    if isinstance(holdings, Mapping):
        return any(np.ndim(values) > 0 for values in holdings.values())
    is_lazy = library_of(holdings) == "polars" and hasattr(holdings, "collect")
    return is_lazy or hasattr(holdings, "columns") or bool(getattr(getattr(holdings, "dtype", None), "names", None))


def table_columns(table: Any) -> list[tuple[str, Any]]:
    """With an index of pandas in front. One without a name is the assets if no column is, as in a file."""
    if library_of(table) != "pandas":
        return named_columns("holdings", table)
    is_unnamed = table.index.names == [None] and type(table.index).__name__ != "RangeIndex"
    return [*([("", table.index)] if is_unnamed else []), *with_index("holdings", table)]
