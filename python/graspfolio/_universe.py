"""A problem's assets, between the user's order and labels and the engine's."""

from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np

from ._bridge import Native, by_label
from ._columns import cells_of, distinct, floats, label
from ._tables import Axis
from .errors import DataError
from .hints import Vector

# The vectors in which an asset outside the universe has 0, and not a gap.
WEIGHTS = ("weight", "weights", "benchmark_weight")


class Universe:
    """The engine sorts assets by name. Whatever the user sees is in the order of `axis`.

    The engine has none of the `absent` assets, which are no longer quoted. They keep their places, with no weight.
    """

    def __init__(self, axis: Axis, library: str, absent: frozenset[str] = frozenset()) -> None:
        self.axis = axis
        self.library = library
        self.absent = absent

    @cached_property
    def sorted_names(self) -> list[str]:
        return sorted(set(self.axis.names) - self.absent if self.absent else self.axis.names)

    @cached_property
    def places(self) -> dict[str, int]:
        """Each name's number in the engine."""
        return dict(zip(self.sorted_names, range(len(self.sorted_names)), strict=True))

    @cached_property
    def order(self) -> np.ndarray[Any, Any]:
        """The engine's number of each of the user's assets. An absent one has the number after the last."""
        if self.sorted_names == self.axis.names:
            return np.arange(len(self.axis.names))
        return np.array([self.places.get(name, len(self.places)) for name in self.axis.names])

    @cached_property
    def own_labels(self) -> list[Any]:
        """As the user gave them, in the user's order."""
        if self.axis.pandas_index is not None:
            return cells_of(self.axis.pandas_index)
        return [self.axis.own.get(name, name) for name in self.axis.names] if self.axis.own else self.axis.names

    @cached_property
    def by_name(self) -> dict[str, Any]:
        return dict(zip(self.axis.names, self.own_labels, strict=True))

    @cached_property
    def index(self) -> Any:
        own = self.axis.pandas_index
        return import_module("pandas").Index(self.own_labels, name="asset") if own is None else own

    @cached_property
    def labels(self) -> list[Any]:
        """As the user gave them, by the engine's numbers."""
        return [self.by_name[name] for name in self.sorted_names]

    def ordered(self, values: np.ndarray[Any, Any], gap: object = np.nan) -> np.ndarray[Any, Any]:
        """The engine's values in the user's order, with `gap` for an absent asset."""
        padded = np.append(values, np.array([gap], values.dtype)) if self.absent else values
        return np.asarray(padded[self.order])

    def shown(self, cells: bytearray | list[str], name: str | None = None) -> Vector:
        """A value per asset from the engine: a Series for pandas, and otherwise an array."""
        if isinstance(cells, list):
            values = self.ordered(np.array(cells, dtype=object), "")
        else:
            values = self.ordered(np.frombuffer(cells), 0.0 if name in WEIGHTS else np.nan)
        if self.library != "pandas":
            return values
        return import_module("pandas").Series(values, index=self.index, name=name, copy=False)

    def number(self, what: str, asset: object) -> int:
        place = self.places.get(label(asset) or "")
        if place is None:
            raise DataError(f"{what}: asset `{asset}` is not in the universe; leave it out")
        return place

    def numbers(self, what: str, assets: Any) -> list[int] | None:
        """From labels, or from a mask of True and False."""
        if assets is None:
            return None
        if np.asarray(assets).dtype == bool:
            return [int(place) for place in np.flatnonzero(self.vector(what, assets))]
        return [self.number(what, asset) for asset in distinct(what, assets)]

    def vector(self, what: str, values: Any, complete: bool = False) -> Any:
        """A value per asset for the engine. A label that is left out counts as 0, unless they must be `complete`."""
        if values is None or (isinstance(values, Native) and hasattr(values, "_handle")):
            return values
        if isinstance(values, Native):
            values = by_label(what, dict(zip(values.assets, cells_of(values.weights), strict=True)))  # type: ignore[attr-defined]
        labelled = by_label(what, values)
        if labelled is None:
            bare = floats(what, values)
            if bare.shape != self.order.shape:
                raise DataError(f"{what} has the shape {bare.shape}, but the universe has {len(self.order)} assets")
            if not self.absent:
                return bare[np.argsort(self.order)]
            labelled = dict(zip(self.axis.names, bare.tolist(), strict=True))
        vector = np.zeros(len(self.places))
        missing = [name for name in self.sorted_names if name not in labelled] if complete else []
        if missing:
            raise DataError(f"{what}: asset `{missing[0]}` is missing; add it")
        for name, value in labelled.items():
            if name in self.places or (value != 0 and not complete):
                vector[self.number(what, name)] = value
        return vector
