"""Beats: rows with a time and no values, by which the clock moves on while a feed is quiet.

They are recorded like any row, so a recording closes its bars just as the live run did.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from ...connectors.batch import Batch
from ...connectors.parsing.names import ENGINE
from .stage import Beat


def are_beats(batch: Batch, besides: Iterable[str] = ()) -> NDArray[np.bool_]:
    """Which rows of a batch are beats. The columns named `besides` are not values."""
    if not batch.present or batch.columns.keys() - {*ENGINE, *besides, *batch.present}:
        return np.zeros(len(batch), bool)
    is_beat: NDArray[np.bool_] = ~np.logical_or.reduce(list(batch.present.values()))
    return is_beat


def apart(batch: Batch) -> Iterator[Batch]:
    """Each beat of a recording by itself, and the rows between without masks that hide nothing."""
    if not batch.present or not (places := np.flatnonzero(are_beats(batch)).tolist()):
        yield batch
        return
    for start, stop in zip([-1, *places], [*places, len(batch)], strict=True):
        if rows := batch[start + 1 : stop]:
            yield Batch(rows.columns, {n: m for n, m in rows.present.items() if not m.all()})
        if beat := batch[stop : stop + 1]:
            yield Beat(beat.columns, beat.present)
