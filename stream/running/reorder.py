"""A bounded buffer that puts slightly late rows back in order of time."""

import heapq
from collections.abc import Iterable
from typing import Any

import numpy as np

from ...connectors.batch import Batch
from ..engine.conductor import NEVER
from .stage import Beat, Saved, Stage


class Reorder(Stage):
    """A row leaves once one arrives that is `delay` later, or when `most` rows are waiting."""

    def __init__(self, delay: int, most: int) -> None:
        self.delay, self._most = delay, most
        self.held = Batch()  # in order of time, and of arrival among equals
        self.clock = NEVER

    def take(self, batch: Batch) -> Iterable[Batch]:
        if isinstance(batch, Beat):
            return *self.finish(False), batch
        return (self._sorted(batch) if self.delay and len(batch) else batch,)

    def _sorted(self, batch: Batch) -> Batch:
        waiting, rows = len(self.held), Batch.join([self.held, batch])
        assert rows.clock is not None
        entries = list(zip(rows.clock.tolist(), range(len(rows)), strict=True))
        heap, released = entries[:waiting], []
        for entry in entries[waiting:]:  # row by row, so that batching changes nothing
            heapq.heappush(heap, entry)
            self.clock = max(self.clock, entry[0])
            while heap and (heap[0][0] <= self.clock - self.delay or len(heap) > self._most):
                released.append(heapq.heappop(heap)[1])
        self.held = rows[np.array([row for _, row in sorted(heap)], np.int64)]
        return rows[np.array(released, np.int64)]

    def finish(self, is_complete: bool) -> Iterable[Batch]:
        rows, self.held = self.held, Batch()
        return (rows,)

    def snapshot(self) -> dict[str, Any]:
        return {"order": {"held": self.held.snapshot(), "clock": self.clock}}

    def restore(self, saved: Saved) -> None:
        self.held, self.clock = Batch.restore(saved["order"]["held"]), saved["order"]["clock"]
