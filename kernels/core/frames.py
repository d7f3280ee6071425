"""pandas, polars and Arrow data as NumPy arrays and back. None of them is imported unasked."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .checks import Floats

if TYPE_CHECKING:
    from .kernel import Kernel

_LIBRARIES = ("pandas", "polars", "pyarrow")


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
            advice = "; collect() it first" * hasattr(data, "collect")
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


def update_many(kernel: "Kernel", x: Any, time: Any, outputs: Sequence[str] | None) -> Any:
    """`Kernel.update_many` for a table or a column. Channels come back as `output.column`."""
    from .kernel import as_floats

    frame = Frame(x)
    if "key" in frame:
        raise ValueError("a kernel follows one key; give a table with a key column to a Graph")
    if not kernel._step.timed:
        time = None
    elif time is None:
        time = frame.get("time")
    elif library(time):
        time = to_numpy(time)
    columns = {name: as_floats(frame[name], f"column {name!r}") for name in frame if name != "time"}
    if not columns:
        raise ValueError("x has no column of values")
    values = columns["x"] if frame.is_series else np.column_stack(list(columns.values()))
    results = kernel.update_many(values, time, outputs)
    if frame.is_series or kernel._step.inputs > 1:
        return frame.answer(results)
    return frame.answer(
        {f"{name}.{c}": out[:, i] for name, out in results.items() for i, c in enumerate(columns)}
    )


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
