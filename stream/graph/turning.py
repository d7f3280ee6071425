"""Tables that come newest first, which are stepped from their last row to their first."""

import numpy as np

from ...connectors.batch import Batch
from ...connectors.doubts import Doubts
from ...connectors.sources.direction import Direction, times_of
from ..engine.conductor import Integers
from ..engine.engine import Engine

_EARLY_ROWS = 200
"""Once so many have run forwards, rows that run backwards are only late."""
_DOUBT = (
    "The rows are newest first, and were taken oldest first. Each output stays in its own row. "
    'Otherwise, set source.order to "file".'
)
_DATED = 10**17  # nanoseconds, beyond which a time is no counter and no time of day


class Turner:
    """`order` is the source's option of that name."""

    def __init__(self, order: str, doubts: Doubts) -> None:
        self.oldest: float | None = None
        """The earliest time in the last table that was turned."""
        self._order, self._doubts = order, doubts

    def turns(self, batch: Batch, engine: Engine, rows_before: int) -> bool:
        """Whether a table is to be turned round. One that belongs before the last is refused."""
        if self._order == "file" or "time" not in batch.columns or not len(batch):
            return self._order == "reversed" and len(batch) > 0
        if self.oldest is not None:
            self._require_later(batch, engine)
        if self._order == "auto":
            is_late = self.oldest is None and rows_before >= _EARLY_ROWS
            if is_late or not _is_backward(batch):
                return False
            self._doubts.add("newest_first", _DOUBT)
        self.oldest = times_of(batch).min().item()
        return True

    def _require_later(self, batch: Batch, engine: Engine) -> None:
        keys = batch.columns["key"].tolist() if "key" in batch.columns else [None]
        if times_of(batch).max() <= self.oldest and not engine.keys.slots.keys().isdisjoint(keys):
            raise ValueError(
                "the rows come newest first, so these belong before those of the last call. "
                "reset() the graph, and give it all of them in one call, or else sort them by time"
            )


def _is_backward(batch: Batch) -> bool:
    times = times_of(batch)
    if not (times[1:] < times[:-1]).any():
        return False
    direction = Direction()
    direction.add(batch)
    return direction.is_backward


def oldest_first(batch: Batch) -> Integers:
    """The order in which to take rows. One that starts again at each key or page is merged."""
    order = np.arange(len(batch))[::-1]
    times = times_of(batch)
    starts = np.append(0, np.flatnonzero(times[1:] > times[:-1]) + 1)
    if len(starts) > 1 and (_is_grouped(batch) or _are_pages(times, starts)):
        return order[np.argsort(times[order], kind="stable")]
    return order


def _is_grouped(batch: Batch) -> bool:
    if "key" not in batch.columns:
        return False
    codes = batch.columns["key"].codes
    return bool(1 < np.count_nonzero(codes[1:] != codes[:-1]) + 1 == len(np.unique(codes)))


def _are_pages(times: Integers, starts: Integers) -> bool:
    """Whether each stretch is later than the one before, as downloads that were joined are."""
    ends = np.append(starts[1:], len(times)) - 1
    return bool((ends > starts).all() and (times[ends] >= [_DATED, *times[starts[:-1]]]).all())
