"""Beats: rows with a time and no values, by which the clock moves on while a feed is quiet.

They are recorded like any row, so a recording closes its bars just as the live run did.
"""

import time
from collections.abc import Sequence

import numpy as np

from ...connectors.batch import TIME, Batch, Labels
from ...connectors.parsing.names import ENGINE
from .reorder import Reorder


class Pacemaker:
    """`grace` is in seconds. Rows are held back by `reorder`, whose delay is waited for too."""

    def __init__(self, grace: float, reorder: Reorder) -> None:
        self._grace, self._reorder = grace, reorder
        self._heard_at = 0.0
        self._heard_clock: int | None = None  # the stream's time when it fell quiet

    def hear(self) -> None:
        self._heard_at, self._heard_clock = time.monotonic(), None

    def beat(self, columns: Batch, clock: int, periods: Sequence[int]) -> Batch:
        """A beat with these columns if the wall clock says that one is due, else no rows."""
        is_holding = bool(len(self._reorder.held))
        if not self._heard_at or not (periods or is_holding):
            return Batch()
        if self._heard_clock is None:
            self._heard_clock = max(clock, self._reorder.clock)
        ends = ((self._heard_clock // period + 1) * period for period in periods)
        due = [end for end in ends if end > clock] + [self._heard_clock] * is_holding
        silence = time.monotonic() - self._heard_at - self._grace
        if not due or min(due) - self._heard_clock + self._reorder.delay > silence * 1e9:
            return Batch()
        beat = Batch({name: np.full(1, np.nan) for name in columns.columns})
        beat.present = {name: np.zeros(1, bool) for name in columns.columns if name not in ENGINE}
        beat.columns["time"] = np.array([min(due)]).view(TIME)
        if "key" in columns.columns:
            beat.columns["key"] = Labels.repeat("clock", 1)
        return beat


def places(batch: Batch) -> list[int]:
    """Which rows of a batch are beats."""
    if not batch.present or len(batch.present) < len(batch.columns.keys() - ENGINE):
        return []
    return np.flatnonzero(~np.logical_or.reduce(list(batch.present.values()))).tolist()


def between(batch: Batch, start: int, stop: int) -> Batch:
    """Rows with no beat among them, without the masks that only beats needed."""
    rows = batch[start:stop]
    rows.present = {name: mask for name, mask in rows.present.items() if not mask.all()}
    return rows
