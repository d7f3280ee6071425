"""Telling rows that come newest first from those with a bad stamp, a wrap or a reboot."""

import math
from typing import Any

from ..batch import Batch
from ..doubts import Doubts

_ENOUGH_STEPS = 200
_MOST_ROWS = 200_000  # among which to look for that many, if stamps repeat
_LEAST_LIVE_STEPS = 10


def times_of(batch: Batch) -> Any:
    """Nanoseconds, or the numbers as they were read if their unit is unknown."""
    return batch.columns["time"] if batch.clock is None else batch.clock


class Direction:
    """Counts the first steps of each key's time. A fault of the clock is only one step back."""

    def __init__(self) -> None:
        self.forward = self.back = self._rows = self._new_lows = 0
        self._last: dict[Any, Any] = {}
        self._lowest: dict[Any, Any] = {}

    @property
    def is_settled(self) -> bool:
        return self.forward + self.back >= _ENOUGH_STEPS or self._rows >= _MOST_ROWS

    @property
    def is_backward(self) -> bool:
        if self.back >= max(4 * self.forward, 2):
            return True
        # Rows somewhat out of order still drift back, whereas a sawtooth gets nowhere.
        beyond_chance = self.back - self.forward >= 4 * math.sqrt(self.back + self.forward)
        return beyond_chance and 2 * self._new_lows > self.back

    def add(self, batch: Batch) -> None:
        """Count more rows, until it is settled."""
        while "time" in batch.columns and len(batch) and not self.is_settled:
            rows, batch = batch[:_ENOUGH_STEPS], batch[_ENOUGH_STEPS:]
            keys = rows.columns["key"].tolist() if "key" in rows.columns else [None] * len(rows)
            for key, time in zip(keys, times_of(rows).tolist(), strict=True):
                if not self.is_settled:
                    self._step(self._last.get(key, time), time)
                    self._last[key] = time
                    if time < self._lowest.setdefault(key, time):
                        self._lowest[key], self._new_lows = time, self._new_lows + 1

    def _step(self, last: float, time: float) -> None:
        self._rows += 1
        if time > last:
            self.forward += 1
        elif time < last:
            self.back += 1


class LiveDirection(Direction):
    """Raises a doubt if rows that cannot be turned round come newest first."""

    def __init__(self, name: str, doubts: Doubts) -> None:
        super().__init__()
        self._name, self._doubts = name, doubts

    def finish(self) -> None:
        if self.is_backward:
            self._doubts.add(
                "read_backwards",
                f"{self._name} gives its rows newest first. A pipe or a followed file cannot be "
                "turned round, so time runs backwards and the figures are wrong. Give it as a "
                "file, without source.follow.",
                subject=self._name,
            )

    def _step(self, last: float, time: float) -> None:
        super()._step(last, time)
        if self.back >= _LEAST_LIVE_STEPS:
            self.finish()
