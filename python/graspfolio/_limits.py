"""What a limit on risk may hold beside plain settings: a function, a table of scenarios, or a second risk model."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from . import _native, _tables
from ._bridge import Native
from ._columns import library_of
from ._universe import Universe


def is_a_model(value: object) -> bool:
    """Whether it is a problem or a covariance, and not the name or the settings of one."""
    return not (value is None or isinstance(value, str) or (isinstance(value, Mapping) and "method" in value))


def has_attachments(limit: object) -> bool:
    if not isinstance(limit, Mapping):
        return False
    return callable(limit.get("risk")) or limit.get("scenarios") is not None or is_a_model(limit.get("model"))


def split(mandate: object) -> tuple[object, dict[str, Any]]:
    """The mandate without those limits, and the settings that add them, with their prices, to a problem."""
    layers: list[Any] = list(mandate) if isinstance(mandate, (list, tuple)) else [mandate]
    limits: dict[str, Any] = {}
    prices: dict[str, Any] = {}
    for place, layer in enumerate(layers):
        if not isinstance(layer, Mapping):
            continue
        rest = layers[place] = dict(layer)
        if isinstance(layer.get("limits"), Mapping):
            limits = {name: limit for name, limit in limits.items() if name not in layer["limits"]}
            limits |= {name: limit for name, limit in layer["limits"].items() if has_attachments(limit)}
            rest["limits"] = {name: limit for name, limit in layer["limits"].items() if name not in limits}
        if isinstance(layer.get("soft"), Mapping):
            prices |= {name: price for name, price in layer["soft"].items() if name in limits}
            rest["soft"] = {name: price for name, price in layer["soft"].items() if name not in limits}
    if not limits:
        return mandate, {}
    return [layer for layer in layers if layer is not None], {"limits": limits, "soft": prices}


def risk_function(function: Callable[[Any], tuple[float, Any]], universe: Universe) -> _native.Handle:
    def call(weights: bytearray) -> tuple[float, bytes]:
        value, slopes = function(universe.shown(weights, "weight"))
        # It is called thousands of times, and matching labels one by one would take most of that.
        if library_of(slopes) == "pandas" and slopes.index is universe.index:
            slopes = slopes.to_numpy()
        if isinstance(slopes, np.ndarray) and slopes.shape == universe.order.shape:
            slopes = slopes[np.argsort(universe.order)[: len(universe.places)]]
        else:
            slopes = universe.vector("its slopes", slopes, complete=True)
        return float(value), np.asarray(slopes, dtype=np.float64).tobytes()

    return _native.risk_function(call)


def scenarios(table: Any, universe: Universe) -> _native.Handle:
    if _tables.is_bare(table):
        names, values = universe.axis.names, _tables.matrix("scenarios", table, None, len(universe.axis.names))
    else:
        _, names, values = _tables.labelled_rows("scenarios", table, ("date", "scenario"))
    return _native.scenarios(values.tobytes(), names)


def attached(
    settings: Mapping[str, Any], universe: Universe, of_covariance: Callable[[Any], Native]
) -> Mapping[str, Any]:
    """The settings with each such part as a value of the engine."""

    def of_limit(limit: Any) -> Any:
        if not has_attachments(limit):
            return limit
        limit = dict(limit)
        if callable(limit.get("risk")):
            limit["risk"] = risk_function(limit["risk"], universe)
        if limit.get("scenarios") is not None:
            limit["scenarios"] = scenarios(limit["scenarios"], universe)
        if is_a_model(limit.get("model")) and not isinstance(limit["model"], Native):
            limit["model"] = of_covariance(limit["model"])
        return limit

    limits = settings.get("limits")
    if not isinstance(limits, Mapping):
        return settings
    return {**settings, "limits": {name: of_limit(limit) for name, limit in limits.items()}}
