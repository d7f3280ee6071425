"""A program's table, in the form in which a file's decoder hands its columns to the converter."""

import datetime
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from ...connectors.batch import Labels
from ...connectors.formats.base import SAMPLE_ROWS
from ...connectors.parsing import names
from ...connectors.parsing.numbers import Literal
from ...kernels.core import frames
from ...kernels.core.checks import as_floats
from ...kernels.core.timestamps import from_object
from .labelling import labels

_PLAIN = {str, int, float, type(None)}


class Columns:
    """Each is converted only when it is asked for. `wanted` are the graph's names."""

    def __init__(self, table: Mapping[Any, Any], wanted: Collection[str]) -> None:
        given = table.natives() if isinstance(table, frames.Frame) else dict(table)
        is_numbered = list(given) == list(range(len(given)))  # as without a header
        self.given = {
            str(name + 1 if is_numbered else name): _vector(given[name]) for name in given
        }
        lengths = {name: len(column) for name, column in self.given.items()}
        if len(set(lengths.values())) > 1:
            known = {name: n for name, n in lengths.items() if names.is_known(name, [*wanted])}
            if len(set(known.values())) > 1:
                listed = ", ".join(f"{name} has {length}" for name, length in known.items())
                raise ValueError(f"the columns differ in length: {listed}")
            rows = Counter((known or lengths).values()).most_common(1)[0][0]
            self.given = {name: one for name, one in self.given.items() if len(one) == rows}
        self.names = tuple(self.given)
        self.rows = len(self.given[self.names[0]]) if self.names else 0

    def cells(self, name: str, role: str) -> Any:
        """A column as a typed array, `Labels` or a list of plain values."""
        column = self.given[name]
        if role == "label" and frames.library(column):
            return Labels(*frames.encode(column))
        if role == "label" and type(column) is np.ndarray and column.dtype.kind == "U":
            return labels(column)
        cells = _cells(column, name)
        if role == "number" and isinstance(cells, np.ndarray):
            return as_floats(cells, f"column {name!r}")
        return cells

    def sample(self, name: str) -> list[Any]:
        """The first cells of a column, or none if it is no vector of numbers, times or text."""
        try:
            cells = _cells(_head(self.given[name], SAMPLE_ROWS), name)
        except (KeyError, TypeError, ValueError):
            return []
        return cells.tolist() if _kind(cells) in "biuf" else list(cells)

    def is_zoned(self, name: str) -> bool:
        """Whether a column's timestamps have a zone, so that its cells are in UTC."""
        column = self.given[name]
        if frames.library(column) and frames.is_zoned(column):
            return True
        return _kind(column) == "O" and any(getattr(c, "tzinfo", None) for c in _head(column, 20))

    def form(self, name: str, cells: Any) -> str:
        """How a column holds its times. A reader of one form cannot take another."""
        return f"{kind}{self.is_zoned(name)}" if (kind := _kind(cells)) in "Mm" else ""


def saved_sample(sample: Sequence[Any]) -> Any:
    """A sample as a checkpoint can hold it."""
    if len(sample) and isinstance(sample[0], np.datetime64 | np.timedelta64):
        times = np.array(sample)
        return {"type": times.dtype.str, "counts": times.view(np.int64)}
    return list(sample)


def restored_sample(saved: Any) -> list[Any]:
    return list(saved["counts"].view(saved["type"]) if isinstance(saved, dict) else saved)


def _kind(cells: Any) -> str:
    return str(getattr(getattr(cells, "dtype", None), "kind", "O"))


def _head(column: Any, rows: int) -> Any:
    return getattr(column, "iloc", column)[:rows]


def _vector(column: Any) -> Any:
    if type(column) is np.ndarray:
        return column if column.ndim else column[None]
    is_single = isinstance(column, str | bytes | Mapping) or not hasattr(column, "__len__")
    return [column] if is_single else column


def _cells(column: Any, name: str) -> Any:
    if type(column) is not np.ndarray:
        if frames.library(column):
            column = frames.to_numpy(column)
        elif isinstance(column, np.ma.MaskedArray):
            column = as_floats(column, f"column {name!r}")
        else:
            column = np.asarray(column, object if any(type(c) is str for c in column) else None)
    if column.ndim != 1:
        raise ValueError(f"column {name!r} must be a vector, not {column.shape}")
    if column.dtype.kind in "biufMm":
        return column
    if column.dtype.kind not in "OUST":
        raise ValueError(f"column {name!r} must hold real numbers, not {column.dtype}")
    cells = column.tolist()
    if not (types := set(map(type, cells))) <= _PLAIN:
        if any(issubclass(kind, datetime.date | np.datetime64) for kind in types):
            return np.array([from_object(c) if c == c else None for c in cells], "M8")
        cells = list(map(_plain, cells))
        types = set(map(type, cells))
    return np.array(cells, float) if float in types and types <= _PLAIN - {str} else cells


def _plain(cell: Any) -> Any:
    cell = cell.item() if isinstance(cell, np.generic) else cell
    if type(cell) in _PLAIN:
        return cell
    if isinstance(cell, Decimal):
        return Literal(cell)
    if isinstance(cell, Real):
        return float(cell)
    return cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
