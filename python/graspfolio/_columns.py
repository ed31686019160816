"""pandas, Polars, Arrow and NumPy tables as the engine's columns, and back. Only NumPy is ever required."""

import datetime
import numbers
from collections.abc import Iterable, Mapping
from functools import lru_cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from .errors import DataError

# Columns of identifiers are text whatever their type, so that 7 in one table is the "7" of another.
KEYS = ("asset", "row", "column")
# From this many rows on, text is cheaper to hand over as numbers and a list of labels.
WORTH_CODING = 5000


class Column(NamedTuple):
    """A column as the native module takes it: `numbers`, `text`, `packed`, `coded` or `moments`."""

    name: str
    kind: str
    cells: Any
    more: Any = None


def library_of(table: object) -> str:
    """`pandas`, `polars`, `pyarrow`, or `numpy` for anything else."""
    kind: type = type(table)
    return home_of(kind)


@lru_cache
def home_of(kind: type) -> str:
    homes = (base.__module__.partition(".")[0] for base in kind.__mro__)
    return next((home for home in homes if home in ("pandas", "polars", "pyarrow")), "numpy")


def usual_library() -> str:
    return "pandas" if find_spec("pandas") else "numpy"


def is_missing(value: object) -> bool:
    if value is None or type(value).__name__ in ("NAType", "NaTType", "MaskedConstant"):
        return True
    return isinstance(value, (float, np.floating)) and bool(value != value)


def label(value: object) -> str | None:
    """A label as the engine spells it."""
    if isinstance(value, str):
        return str(value)
    if is_missing(value):
        return None
    if isinstance(value, (float, np.floating)) and float(value).is_integer():
        return str(int(value))
    return value.decode() if isinstance(value, bytes) else str(value)


def arrow_of(values: Any) -> Any:
    """The Arrow array behind a column or index of pandas, which is far quicker to read; None without one."""
    if getattr(getattr(values, "dtype", None), "storage", None) != "pyarrow":
        return None
    return getattr(values, "array", values).__arrow_array__()


def cells_of(values: Any) -> list[Any]:
    """Any sequence as a list of plain values."""
    chunks = arrow_of(values)
    if chunks is not None:
        return list(chunks.to_pylist())
    for method in ("to_list", "to_pylist", "tolist"):
        if hasattr(values, method):
            return list(getattr(values, method)())
    return list(values)


def labels(values: Any) -> list[str | None]:
    cells = cells_of(values)
    return cells if set(map(type, cells)) <= {str} else [label(cell) for cell in cells]


def own_labels(values: Any) -> dict[str, Any]:
    """The caller's labels by the engine's spelling, where they are not text already."""
    if arrow_of(values) is not None or str(getattr(values, "dtype", "")).lower() in ("str", "string"):
        return {}
    cells = dict.fromkeys(cells_of(values))
    return {label(cell) or "": cell for cell in cells if not isinstance(cell, str) and not is_missing(cell)}


def distinct(what: str, values: Any) -> list[str]:
    """Labels that are all there, and all different."""
    spelt = labels(values)
    unique = set(spelt)
    if None in unique:
        raise DataError(f"{what}: label {spelt.index(None) + 1} is missing; fill it in")
    if len(unique) < len(spelt):
        seen: set[str | None] = set()
        for name in spelt:
            if name in seen:
                raise DataError(f"{what}: `{name}` is a duplicate label; keep one")
            seen.add(name)
    return spelt  # type: ignore[return-value]


def unmasked(values: Any) -> Any:
    """NumPy's masked cells as gaps, where `numpy.asarray` would show what lies under them."""
    if not isinstance(values, np.ma.MaskedArray) or values.dtype.names:
        return values
    if values.dtype.kind in "fiub":
        return np.ma.filled(values.astype(np.float64), np.nan)
    return values.filled(np.datetime64("NaT")) if values.dtype.kind == "M" else values.tolist()


def floats(what: str, values: Any) -> np.ndarray[Any, Any]:
    """NaN where missing."""
    values = unmasked(values)
    try:
        is_pandas = library_of(values) == "pandas"
        array = values.to_numpy() if is_pandas else np.asarray(values)
        if is_pandas and array.dtype == object:
            array = values.to_numpy(na_value=np.nan)
        if array.dtype.kind in "cmM":
            raise TypeError(f"it holds {array.dtype}")
        return np.asarray(array, dtype=np.float64)
    except (TypeError, ValueError) as cause:
        raise DataError(f"{what}: {cause}; give numbers") from None


def day(value: object) -> str | None:
    """A date in ISO form, from text or any kind of date."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, np.datetime64):
        return str(value.astype("datetime64[D]"))
    if isinstance(value, datetime.date):
        return value.strftime("%Y-%m-%d")
    raise DataError(f"{value!r} is not a date; write it as '2020-01-31'")


def moments(name: str, values: Any) -> Column | None:
    """A column of dates or times as seconds, with the zone in which the engine takes their days."""
    kind = getattr(values, "dtype", getattr(values, "type", None))
    zone = getattr(getattr(kind, "pyarrow_dtype", kind), "tz", None) or getattr(kind, "time_zone", None)
    library = library_of(values)
    if library == "pandas" and str(kind).startswith("period"):
        values = getattr(values, "dt", values).to_timestamp(how="end").astype("datetime64[s]")
        values = np.asarray(values).astype("datetime64[D]")
    elif library == "pandas" and hasattr(kind, "pyarrow_dtype") and str(kind).startswith(("date", "timestamp")):
        values = getattr(values, "array", values).__arrow_array__()
    elif library == "pandas" and zone is not None:
        # pandas knows zones that have no name, so it gives the local time itself.
        values, zone = getattr(values, "dt", values).tz_localize(None), None
    if not str(getattr(values, "dtype", kind)).lower().startswith(("date", "timestamp")):
        return None
    seconds = np.asarray(values).astype("datetime64[s]")
    return Column(name, "moments", seconds.view(np.int64).tobytes(), None if zone is None else str(zone))


def coded(name: str, places: Any, names: Iterable[str | None]) -> Column:
    return Column(name, "coded", np.asarray(places, dtype=np.int32).tobytes(), [name or "" for name in names])


def packed(name: str, values: Any) -> Column | None:
    """Text that pandas keeps in Arrow, as its own buffers, which spares making a string of every cell."""
    chunks = arrow_of(values)
    if not chunks or chunks.num_chunks != 1 or chunks.null_count or str(chunks.type) != "large_string":
        return None
    cells = chunks.chunk(0)
    _, offsets, data = cells.buffers()
    starts = memoryview(offsets).cast("B")[8 * cells.offset : 8 * (cells.offset + len(cells) + 1)].cast("q")
    return Column(name, "packed", memoryview(data)[starts[0] : starts[-1]].tobytes(), starts.tobytes())


def text(name: str, values: Any) -> Column:
    is_pandas = library_of(values) == "pandas"
    if is_pandas and len(values) >= WORTH_CODING:
        places, names = values.factorize()
        return coded(name, places, labels(names))
    return (packed(name, values) if is_pandas else None) or Column(name, "text", labels(values))


def column(table: str, name: str, values: Any) -> Column:
    if isinstance(values, (str, bytes)) or not hasattr(values, "__len__") or getattr(values, "ndim", 1) != 1:
        raise DataError(f"{table}: column `{name}` has the wrong shape; give it one value for each row")
    values = unmasked(values)
    kind = getattr(values, "dtype", getattr(values, "type", None))
    is_float = library_of(values) in ("polars", "pyarrow") and str(kind).lower().startswith(("float", "double"))
    if (is_float or (isinstance(kind, np.dtype) and kind.kind in "fiub")) and name not in KEYS:
        return Column(name, "numbers", np.asarray(values, dtype=np.float64).tobytes())
    if name in KEYS or getattr(kind, "name", "") in ("str", "string"):
        return text(name, values)
    dated = moments(name, values)
    if dated is not None:
        return dated
    cells = cells_of(values)
    kinds = {type(cell) for cell in cells if not is_missing(cell)}
    if all(issubclass(kind, (numbers.Number, np.bool_)) for kind in kinds):
        known = [np.nan if is_missing(cell) else cell for cell in cells]
        return Column(name, "numbers", floats(f"{table}: column `{name}`", known).tobytes())
    return Column(name, "text", labels(cells))


def named_columns(what: str, table: Any) -> list[tuple[str, Any]]:
    """The columns of any table, without the index that pandas has."""
    library = library_of(table)
    if library == "polars" and hasattr(table, "collect"):
        table = table.collect()
    if library == "pandas" and table.ndim == 2:
        return [(label(name) or "", values) for name, values in table.items()]
    if library == "polars" and hasattr(table, "get_columns"):
        return [(values.name, values) for values in table.get_columns()]
    if library == "pyarrow" and hasattr(table, "column_names"):
        return list(zip(table.column_names, table.columns, strict=True))
    if isinstance(table, np.ndarray) and table.dtype.names:
        return [(name, table[name]) for name in table.dtype.names]
    if isinstance(table, Mapping):
        return [(label(name) or "", values) for name, values in table.items()]
    raise DataError(f"{what} is a {type(table).__name__}; give a pandas, Polars or Arrow table, or a dict of columns")


def named_arrays(table: Any) -> list[tuple[str, Any]]:
    """The same of a pandas frame. Making a Series of each column would take as long as a solve."""
    arrays = table._iter_column_arrays() if hasattr(table, "_iter_column_arrays") else (own for _, own in table.items())
    return [(name or "", values) for name, values in zip(labels(table.columns), arrays, strict=True)]


def with_index(what: str, table: Any) -> list[tuple[str, Any]]:
    """The same, with the named levels of an index in front."""
    columns = named_columns(what, table)
    if library_of(table) != "pandas":
        return columns
    present = [name for name, _ in columns]
    levels = [name for name in table.index.names if name is not None and name not in present]
    return [(str(name), table.index.get_level_values(name)) for name in levels] + columns


def frame(columns: Iterable[tuple[str, tuple[str, Any]]], library: str, own: Mapping[str, Any] | None = None) -> Any:
    """A table of the engine's as a frame of this library, or as a dict of arrays. `own` are the caller's labels."""
    arrays: dict[str, Any] = {}
    for name, (kind, cells) in columns:
        if kind == "text":
            if name == "asset" and own and (library in ("pandas", "numpy") or set(cells) <= set(own)):
                cells = [own.get(cell, cell) for cell in cells]
            arrays[name] = np.array(cells, dtype=object) if library == "numpy" else cells
            continue
        values = np.frombuffer(cells).copy()
        if kind != "numbers" and not np.isnan(values).any():
            values = values.astype(np.int64)
        arrays[name] = values.astype("datetime64[D]") if kind == "days" else values
    if library == "pyarrow":
        return import_module(library).table(arrays)
    return arrays if library == "numpy" else import_module(library).DataFrame(arrays)


def again(columns: Iterable[tuple[str, tuple[str, Any]]]) -> list[Column]:
    """A table of the engine's, as it takes one."""
    arrays = frame(columns, "numpy")
    return [
        Column(name, "text", values.tolist()) if values.dtype == object else column("", name, values)
        for name, values in arrays.items()
    ]
