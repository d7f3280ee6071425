"""Which record of state belongs to which key, and when each key was last seen."""

from collections.abc import Callable, Sequence
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...connectors.batch import Labels
from ...kernels.core.step import Fields
from ...kernels.native.program import compiled

Integers = NDArray[np.int64]
NEVER = np.iinfo(np.int64).min
UNKNOWN = -1
NO_ROWS = np.empty(0, np.int64)
_NOTHING_FOUND: tuple[object, Integers, bool] = None, NO_ROWS, True


class KeyTable:
    """Keys in order of first sight. Rows without keys all belong to the key None."""

    def __init__(self) -> None:
        self.slots: dict[Any, int] = {}
        self.latest = np.full(1, NEVER)  # by slot: the greatest time of the key's rows
        self.period = np.full(1, NEVER)  # by slot: the idle period in which it last had a row
        self.clock = NEVER  # the greatest time of all rows
        self._clock = np.empty(1, np.int64)
        self._free: list[int] = []
        self._found = _NOTHING_FOUND  # the last names looked up, their slots, and if all had one

    @property
    def capacity(self) -> int:
        return len(self.latest)

    @property
    def are_named(self) -> bool:
        return bool(self.slots) and None not in self.slots

    def find(self, keys: Labels) -> tuple[Integers, bool]:
        """The slot of each row, or UNKNOWN, and whether all are known."""
        if keys.names is not self._found[0] or type(keys.names) is not tuple:
            known = list(map(self.slots.get, keys.names, repeat(UNKNOWN)))
            self._found = keys.names, np.array(known, np.int64), UNKNOWN not in known
        _, table, are_known = self._found
        slots: Integers = table.take(keys.codes, mode="clip")  # which spares a check
        return slots, are_known or slots.min(initial=0) != UNKNOWN

    def admit(self, keys: Sequence[Any], most: int) -> Integers:
        """Give slots to new keys. The capacity doubles as needed, up to `most`."""
        self._found = _NOTHING_FOUND
        for key in keys:
            self.slots[key] = self._free.pop() if self._free else len(self.slots)
        if len(self.slots) > self.capacity:
            more = max(min(2 * self.capacity, most), len(self.slots)) - self.capacity
            self.latest, self.period = (np.pad(a, (0, more)) for a in (self.latest, self.period))
        slots = np.array([self.slots[key] for key in keys], np.int64)
        self.latest[slots] = self.period[slots] = NEVER
        return slots

    def evict(self, before: int) -> int:
        """Forget the keys that have had no row in period `before` or since, and count them."""
        self._found = _NOTHING_FOUND
        is_idle = (self.period < before).tolist()
        idle = [key for key, slot in self.slots.items() if is_idle[slot] and key is not None]
        self._free += [self.slots.pop(key) for key in idle]
        return len(idle)

    def stamp(self, slots: Integers | None, time: Integers, marks: Integers = NO_ROWS) -> int:
        """Note the times of rows, and count those that are earlier than their key's latest.

        Given `marks`, it sets them to 1 for those rows.
        """
        self._clock[0] = self.clock
        given = NO_ROWS if slots is None else slots
        late = stamper()(np.ascontiguousarray(time), given, self.latest, self._clock, marks)
        self.clock = self._clock.item()
        return late


def stamper() -> Callable[..., int]:
    return compiled(_stamp, "i1", "i1", "i1", "i1", "i1")


def _stamp(time: Fields, slots: Fields, latest: Fields, clock: Fields, marks: Fields) -> int:
    late, now = 0, clock[0]
    for row in range(len(time)):
        slot = slots[row] if len(slots) else 0
        if time[row] < latest[slot]:
            late += 1
            if len(marks):
                marks[row] = 1
        else:
            latest[slot] = time[row]
        now = max(now, time[row])
    clock[0] = now
    return late
