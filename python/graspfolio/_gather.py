"""The tables of one date as the user gave them, and the order of their assets."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from . import _native, _tables
from ._columns import Column, labels, library_of, own_labels
from ._tables import Axis
from ._universe import Universe
from .errors import DataError


def gather(
    assets: Any, covariance: Any, exposures: Any, factor_covariance: Any, history: tuple[str, Any]
) -> tuple[list[tuple[str, list[Column]]], Axis | None]:
    """The tables of one date, and the assets in the user's order. Those are None if only the history names them."""
    tables: dict[str, list[Column]] = {}
    axis = None
    if assets is not None:
        has_labels = library_of(assets) == "pandas"
        order = None if has_labels else _tables.order_of_risk(covariance, exposures, history[1])
        tables["assets"], axis = _tables.assets_table(assets, order)
    names = None if axis is None else axis.names
    if covariance is not None:
        tables["covariance"], covered = _tables.covariance_table("covariance", covariance, names)
        if axis is None and covered:
            tables["assets"], _ = _tables.assets_table({"asset": covered, "alpha": np.zeros(len(covered))})
            axis = Axis(
                covered, None, {} if _tables.is_bare(covariance) else own_labels(_tables.headers_of("", covariance))
            )
        elif covered and names and set(covered).isdisjoint(names):
            raise DataError(
                f"assets has labels such as `{names[0]}`, and the risk only others such as `{covered[0]}`; index "
                "assets by the same labels, or put those in a column `asset`"
            )
    if axis is None and (history[1] is None or covariance is not None or exposures is not None):
        raise DataError("give `assets`, with a covariance, a factor model, returns or prices")
    factors: list[str] = []
    is_unlabelled = _tables.is_bare(factor_covariance)
    if factor_covariance is not None and not is_unlabelled:
        tables["factor_covariance"], factors = _tables.covariance_table("factor_covariance", factor_covariance, None)
    if exposures is not None and axis is not None:
        tables["exposures"], factors = _tables.exposures_table(exposures, axis, factors)
    if is_unlabelled:
        tables["factor_covariance"], _ = _tables.covariance_table(
            "factor_covariance", factor_covariance, factors or None
        )
    if history[1] is not None:
        tables[history[0]] = _tables.history_table(*history, None if axis is None else axis.names)
    return list(tables.items()), axis


def history_axis(data: _native.Data, what: str, history: Any) -> Axis:
    """The assets that the importer found: in the order of a wide table's columns, or else sorted."""
    found = set(data.history()[0])
    given = _tables.history_labels(what, history)
    is_long = (
        not _tables.is_bare(history)
        and getattr(history, "ndim", 2) == 2
        and _tables.has_columns(what, history, "asset")
    )
    in_order = [] if is_long else [name for name in dict.fromkeys(labels(given)) if name in found]
    return Axis([*filter(None, in_order), *sorted(found.difference(in_order))], None, own_labels(given))


def universe_of(handle: _native.Handle, library: str, own: Mapping[str, Any]) -> Universe:
    """That of a problem of a data set, in the engine's order."""
    return Universe(Axis(_native.call("get$assets", [handle], None), None, own), library)
