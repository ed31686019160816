"""Calls into the engine, with progress on long ones."""

import json
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from . import _native
from ._columns import cells_of, distinct, floats, library_of, named_columns
from .errors import DataError, MandateError, Note, UsageError

# Progress shows after this many seconds, and is then redrawn this often.
QUIET_SECONDS = 1.0
REDRAW_SECONDS = 0.25
# A result keeps the notes of all its dates, and warns of so many.
NOTES_SHOWN = 3


class Native:
    """A value that lives in the engine."""

    _handle: _native.Handle

    def _call(self, name: str, *arguments: Any) -> Any:
        return call(name, self._handle, *arguments)

    def _get(self, name: str) -> Any:
        return _native.call(f"get${name}", [self._handle], None)


def plain(value: Any) -> Any:
    """An argument in the types that the native module takes. An array of floats is a vector."""
    if isinstance(value, Native):
        return value._handle
    if isinstance(value, np.ndarray):
        return value.astype(np.float64).tobytes() if value.dtype.kind == "f" and value.ndim == 1 else value.tolist()
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple, set, range)):
        return [plain(item) for item in value]
    return value


def call(name: str, *arguments: Any) -> Any:
    return _native.call(name, [plain(argument) for argument in arguments], None)


@contextmanager
def ticking(doing: str, wanted: bool | None = None) -> Iterator[Callable[[int, int], None] | None]:
    """A line of progress on standard error. By default it shows in a terminal or a notebook."""
    if wanted is None:
        wanted = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    began, width = time.monotonic(), 0
    due = began + QUIET_SECONDS

    def tick(done: int, total: int) -> None:
        nonlocal due, width
        now = time.monotonic()
        if now >= due:
            line = f"{doing}{f': {done} of {total}' if total else ''}, {now - began:.0f} s"
            due, width = now + REDRAW_SECONDS, max(width, len(line))
            print(f"\r{line}", end="", file=sys.stderr, flush=True)

    try:
        yield tick if wanted else None
    finally:
        if width:
            print(f"\r{' ' * width}\r", end="", file=sys.stderr, flush=True)


class Remark(str):
    """The words of a note, as a result keeps them, with its `kind`."""

    kind: str


def remarks(notes: Iterable[tuple[str, str]]) -> list[Remark]:
    kept = []
    for kind, text in notes:
        kept.append(Remark(text))
        kept[-1].kind = kind
    return kept


def warn(notes: Sequence[Remark]) -> None:
    """Warns of every note, but for those of a run's later dates."""
    of_dates = [note for note in notes if note.kind == "run"]
    for note in [*(note for note in notes if note.kind != "run"), *of_dates[:NOTES_SHOWN]]:
        warnings.warn(Note(str(note), note.kind), stacklevel=3)
    if len(of_dates) > NOTES_SHOWN:
        warnings.warn(Note(f"and {len(of_dates) - NOTES_SHOWN} more, in `notes`", "run"), stacklevel=3)


def said(flags: Mapping[str, object] | None = None, **options: object) -> str:
    """What is said about tables, as JSON. `flags` are those of `import`: True is a bare one, a list repeats."""
    words = []
    for name, given in (flags or {}).items():
        flag = f"--{name.replace('_', '-')}"
        pairs = given.items() if isinstance(given, Mapping) else [(None, given)]
        for key, values in pairs:
            for value in values if isinstance(values, (list, tuple)) else [values]:
                if value is not None and value is not False:
                    words.append(
                        flag if value is True else f"{flag}={value}" if key is None else f"{flag}={key}={value}"
                    )
    return json.dumps({"flags": words, **options}, default=spelt)


def by_label(what: str, values: Any, column: str = "weight") -> dict[str, float] | None:
    """A Series, a dict, or a table of `asset` and `column`, by label. None for numbers without labels."""
    library = library_of(values)
    if library == "pandas" and values.ndim == 1:
        names, numbers = values.index, values
    elif isinstance(values, Mapping) and "asset" not in values:
        names, numbers = list(values), list(values.values())
    elif isinstance(values, Mapping) or hasattr(values, "columns"):
        columns = dict(named_columns(what, values))
        names, numbers = columns.get("asset", getattr(values, "index", None)), columns.get(column)
        if names is None or numbers is None:
            raise DataError(f"{what} needs the columns `asset` and `{column}`")
    else:
        return None
    return dict(zip(distinct(what, names), cells_of(floats(what, numbers)), strict=True))


def spelt(value: object) -> Any:
    """What JSON cannot write by itself."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, Iterable) or isinstance(value, np.generic):
        return value.item() if isinstance(value, np.generic) else cells_of(value)
    if callable(value):
        raise TypeError("a function belongs to one date; give it to `with_mandate`, and then call `declare_model`")
    raise TypeError(f"it cannot hold a {type(value).__name__}")


def plan(mandate: object, holdings: Mapping[str, object] | None = None, **options: Any) -> str:
    """What the flags of the command line would say, as JSON."""
    layers = [] if mandate is None else list(mandate) if isinstance(mandate, (list, tuple)) else [mandate]
    try:
        if not all(isinstance(layer, (str, os.PathLike, Mapping)) for layer in layers):
            raise TypeError("it is a dict, a name, a path or a list of those")
        layers = json.loads(json.dumps(layers, default=spelt, allow_nan=False))
    except (TypeError, ValueError) as cause:
        raise MandateError(f"mandate: {cause}; None turns a limit off") from None
    given = {key: value for key, value in options.items() if value is not None}
    try:
        return json.dumps({"mandate": layers, "holdings": holdings or {}, **given}, default=spelt, allow_nan=False)
    except (TypeError, ValueError) as cause:
        raise UsageError(f"an option cannot be read: {cause}") from None
