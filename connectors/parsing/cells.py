"""Going through the cells of a column, in whichever form a decoder gave them."""

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..batch import Labels
from ..errors import Unreadable
from . import numbers


def as_list(cells: Any) -> list[Any]:
    """The cells as Python's own values."""
    return cells.tolist() if isinstance(cells, np.ndarray | Labels) else list(cells)


def as_decoded(sample: Sequence[Any]) -> Any:
    """The first cells of a column as a decoder would give them, with stored times in an array."""
    is_stored = len(sample) and isinstance(sample[0], np.datetime64 | np.timedelta64)
    return np.array(sample) if is_stored else sample


def each(read: Callable[[Any], Any], cells: Any, faults: dict[int, str]) -> list[Any]:
    """Read every cell. One that cannot be read gives 0, and its cause is added to `faults`."""
    cells = as_list(cells)
    try:
        return list(map(read, cells))
    except Unreadable:
        values = [0] * len(cells)
    for row, cell in enumerate(cells):
        try:
            values[row] = read(cell)
        except Unreadable as error:
            faults[row] = str(error)
    return values


def take(cells: Any, rows: Any) -> Any:
    """The cells at an array of places, in the form that they had."""
    if isinstance(cells, np.ndarray | Labels):
        return cells[rows]
    return [cells[row] for row in rows.tolist()]


def loosely(cells: Any, reader: numbers.NumberReader) -> Any:
    """A column that is only passed on: numbers where they are numbers, and text elsewhere."""

    def read(cell: Any) -> Any:
        if not isinstance(cell, str | bytes):
            return cell if isinstance(cell, int | float | None) else str(cell)
        text = cell.decode(errors="replace") if isinstance(cell, bytes) else cell
        with contextlib.suppress(Unreadable):
            plain = reader.plain(text)
            if plain is None or not plain.lstrip("-").isdigit():
                return math.nan if plain is None else float(plain)
            if len(plain) < 19 and str(int(plain)) == plain:
                return int(plain)
        return text.encode(errors="replace").decode()

    if isinstance(cells, np.ndarray) and cells.dtype.kind in "biuf":
        return cells
    return np.array([read(cell) for cell in as_list(cells)], object)
