"""Many rows as one value. Spark shuffles these, so it has no cost per row and alters no number."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...connectors.batch import Batch, Labels
from .. import archive

# Columns that travel with the rows. Names with spaces are not the user's.
ORDER = "its order"  # in the stream, or among rows of the same time
OWN = "is own"  # whether the shard answers for the row, or only has to know of it
BEAT = "is beat"  # a recorded row that moves the time on and has no values
FIRST = "first order"  # of the key, on a row that the clock added; NOT_ADDED on any other
NOT_ADDED = np.iinfo(np.int64).max


def pack(batch: Batch, **about: Any) -> bytes:
    columns: list[list[Any]] = []
    for name, column in batch.columns.items():
        if isinstance(column, Labels):
            is_used = np.bincount(column.codes, minlength=len(column.names)) > 0
            names = [column.names[code] for code in np.flatnonzero(is_used).tolist()]
            codes = (is_used.cumsum() - 1).astype(np.min_scalar_type(len(names)))
            columns.append([name, _narrow(codes.take(column.codes), 0), names])
        elif name == ORDER and len(column) and 0 <= int(column.max()) - int(column.min()) < 2**32:
            least = int(column.min())
            columns.append([name, _narrow((column - least).astype(np.uint32), least), None])
        else:
            columns.append([name, column, None])
    present = list(batch.present.items())
    return archive.encode({"columns": columns, "present": present, "about": about})


def unpack(block: bytes) -> tuple[Batch, dict[str, Any]]:
    with archive.decoding(block, "a block of rows") as tree:
        columns = {
            name: _widened(values) if names is None else Labels(names, _widened(values))
            for name, values, names in tree["columns"]
        }
        return Batch(columns, dict(tree["present"])), tree["about"]


def _narrow(offsets: NDArray[Any], least: int) -> list[Any]:
    """Small whole numbers as plain bytes, since Spark copies every byte several times."""
    return [offsets.view(bool), offsets.dtype.str, least]


def _widened(values: Any) -> NDArray[Any]:
    """A packed column as an array.

    It is always a copy, since compiled steps need aligned memory.
    """
    if not isinstance(values, list):
        return np.array(values)
    offsets, kind, least = values
    return np.asarray(offsets.view(kind).astype(np.int64) + least)
