"""pandas, polars and Arrow data as NumPy arrays and back. None of them is imported unasked."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .checks import Floats, as_floats
from .warning import warn

_LIBRARIES = ("pandas", "polars", "pyarrow")
_TIME_NAME = re.compile(
    r"(?i)(.*[\W_])?(time|(time_?)?stamp|ts|date(time)?|epoch)([\W_].*)?|.*times?"
)
_FIRST_EPOCH_COUNT = 631_152_000  # 1990, in seconds


def library(data: object) -> str | None:
    """The data frame library that an object comes from, if any."""
    kind: type = type(data)
    return _library_of(kind)


@cache
def _library_of(kind: type) -> str | None:
    roots = (base.__module__.partition(".")[0] for base in kind.__mro__)
    return next((root for root in roots if root in _LIBRARIES), None)


class Frame(Mapping[Any, Any]):
    """A table's columns, each converted when it is asked for; `key` stays as its library has it.

    A lone column counts as a table of one. Without a `time` column, an index of times stands in.
    """

    def __init__(self, data: Any) -> None:
        import narwhals as nw

        self._kind, self._library = type(data), library(data)
        if self._library == "pyarrow" and hasattr(data, "schema") and hasattr(data, "num_rows"):
            import pyarrow as pa

            data = pa.table(data)
        wrapped = nw.from_native(_as_series(data), allow_series=True, pass_through=True)
        if not isinstance(wrapped, nw.DataFrame | nw.Series):
            advice = "; collect() it first" if hasattr(data, "collect") else ""
            raise ValueError(f"a {self._kind.__name__} is not a table held in memory{advice}")
        self.is_series = isinstance(wrapped, nw.Series)
        self._columns: dict[Any, Any]
        if isinstance(wrapped, nw.Series):
            self._columns = {"x": wrapped.to_native()}
        else:
            self._columns = {series.name: series.to_native() for series in wrapped.iter_columns()}
        self._index: Any = nw.maybe_get_index(wrapped)
        if self._index is not None and self._index.dtype.kind in "Mm":
            self._columns.setdefault("time", self._index)

    def __getitem__(self, name: Any) -> Any:
        return self._columns[name] if name == "key" else to_numpy(self._columns[name])

    def __contains__(self, name: object) -> bool:
        return name in self._columns

    def __iter__(self) -> Iterator[Any]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    @property
    def index(self) -> Any:
        """The index of pandas data, or None."""
        return self._index

    def natives(self) -> dict[Any, Any]:
        """The columns as their library has them, with a record's fields and any named index."""
        found = dict(_fields(self._columns))
        if self._index is not None and found.get("time") is not self._index:
            for level, name in enumerate(self._index.names):
                if name is not None:
                    found.setdefault(name, self._index.get_level_values(level))
        return found

    @property
    def value_names(self) -> list[Any]:
        """The columns that a lone kernel reads."""
        if "key" in self:
            raise ValueError("a kernel follows one key; give a table with a key column to a Graph")
        if not (names := [name for name in self if name not in ("time", self._dates)]):
            raise ValueError("x has no column of values")
        for name in names if len(names) > 1 else ():
            if _TIME_NAME.fullmatch(str(name)) and _are_epoch_counts(self._columns[name]):
                warn(
                    f"the column {name!r} looks like times, but a kernel takes it as values. "
                    "Make it datetimes or the index, or give the table to a Graph"
                )
        return names

    @cached_property
    def _dates(self) -> Any:
        """The name of the one column of timestamps, which stands in if there is no `time`."""
        if "time" in self or self.is_series:
            return "time"
        dated = [name for name, column in self._columns.items() if _holds_dates(column)]
        return dated[0] if len(dated) == 1 else "time"

    def stacked(self, names: Sequence[Any]) -> Floats:
        """Rows by these columns, or the vector that a lone column is."""
        columns = [as_floats(self[name], f"column {name!r}") for name in names]
        return columns[0] if self.is_series else np.column_stack(columns)

    def times(self, given: Any) -> Any:
        """The times that are given, else the table's own, else None."""
        if given is None:
            return self.get(self._dates)
        return to_numpy(given) if library(given) else given

    def answer(self, columns: Mapping[str, Floats]) -> Any:
        """A table of the same library, with the same index."""
        import narwhals as nw

        if self._index is not None:
            return nw.Implementation.PANDAS.to_native_namespace().DataFrame(columns, self._index)
        if self._kind.__name__ == "RecordBatch":
            return self._kind.from_pydict(columns)
        backend: Any = self._library
        return nw.from_dict(columns, backend=backend).to_native()


def to_numpy(column: Any) -> NDArray[Any]:
    """One column, with NaN or NaT for nulls, and times in UTC."""
    import narwhals as nw

    series = nw.from_native(_as_series(column), series_only=True)
    if series.implementation.is_pandas():
        native = series.to_native()
        if native.dtype.kind in "biuf" and native.hasnans:
            return np.asarray(native.to_numpy(np.float64, na_value=np.nan))
        if native.dtype.kind == "O":
            return np.asarray(native.to_numpy(object, na_value=np.nan))
    return np.asarray(series.to_numpy())


def is_zoned(column: Any) -> bool:
    """Whether a column holds timestamps that have a zone."""
    import narwhals as nw

    series = nw.from_native(_as_series(column), series_only=True)
    return getattr(series.dtype, "time_zone", None) is not None


def encode(column: Any) -> tuple[list[Any], NDArray[Any]]:
    """The values that occur in a column, None for null, and the place of each row among them."""
    if library(column) == "pandas":
        codes, values = column.factorize()
        names = [*values.tolist(), None]
        codes = np.where(codes < 0, len(values), codes)
    else:
        import narwhals as nw
        import pyarrow as pa

        array = nw.from_native(_as_series(column), series_only=True).to_arrow()
        array = array if pa.types.is_dictionary(array.type) else array.dictionary_encode()
        names = [*array.dictionary.to_pylist(), None]
        codes = array.indices.cast(pa.int64()).fill_null(len(names) - 1).to_numpy()
    # A dictionary may hold a value twice, or values that no row has.
    used = np.flatnonzero(np.bincount(codes, minlength=len(names))).tolist()
    index: dict[Any, int] = {}
    places = np.zeros(len(names), np.int64)
    places[used] = [index.setdefault(names[code], len(index)) for code in used]
    return list(index), places[codes]


def in_order(names: list[Any], known: Sequence[Any], has_channels: bool) -> Sequence[Any]:
    """The order in which a kernel takes some columns: by the names it knows, else by position."""
    if not known:
        return names
    if set(known) == set(names) or (not has_channels and set(known) < set(names)):
        return known
    if has_channels or any(n in known and known.index(n) != i for i, n in enumerate(names)):
        wanted, given = (", ".join(map(str, some)) for some in (known, names))
        raise ValueError(f"this kernel takes the columns {wanted}, but x has {given}")
    return names


def _holds_dates(column: Any) -> bool:
    import narwhals as nw

    if library(column) == "pandas":
        return bool(column.dtype.kind == "M")
    return nw.from_native(_as_series(column), series_only=True).dtype in (nw.Datetime, nw.Date)


def _are_epoch_counts(column: Any) -> bool:
    first = to_numpy(getattr(column, "iloc", column)[:1])
    return first.dtype.kind in "fiu" and bool((first >= _FIRST_EPOCH_COUNT).any())


def _fields(columns: Mapping[Any, Any]) -> Iterator[tuple[Any, Any]]:
    """Each column, or in place of one of records, their fields by paths such as "data.p"."""
    for name, column in columns.items():
        if library(column) == "polars" and hasattr(column.dtype, "fields"):
            yield from _fields({f"{name}.{one.name}": one for one in column.struct.unnest()})
        elif library(column) == "pyarrow" and str(column.type).startswith("struct"):
            paths = (f"{name}.{field.name}" for field in column.type)
            yield from _fields(dict(zip(paths, column.flatten(), strict=True)))
        else:
            yield name, column


def _as_series(data: Any) -> Any:
    """narwhals knows neither an index, a pandas array, nor an Arrow array in one piece."""
    source = library(data)
    if source == "pandas" and not hasattr(data, "iloc"):
        import pandas as pd

        return pd.Series(data)
    if source == "pyarrow":
        import pyarrow as pa

        return pa.chunked_array([data]) if isinstance(data, pa.Array) else data
    return data
