"""Which record of state belongs to which key, and when each key was last seen."""

from collections.abc import Sequence
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...connectors.batch import Labels

Integers = NDArray[np.int64]
NEVER = np.iinfo(np.int64).min
UNKNOWN = -1


class KeyTable:
    """Keys in order of first sight. Rows without keys all belong to the key None."""

    def __init__(self) -> None:
        self.slots: dict[Any, int] = {}
        self.latest = np.full(1, NEVER)  # by slot: the greatest time of the key's rows
        self.period = np.full(1, NEVER)  # by slot: the idle period in which it last had a row
        self.clock = NEVER  # the greatest time of all rows
        self._free: list[int] = []

    @property
    def capacity(self) -> int:
        return len(self.latest)

    @property
    def are_named(self) -> bool:
        return bool(self.slots) and None not in self.slots

    def find(self, keys: Labels) -> Integers:
        """The slot of each row, or UNKNOWN."""
        known = np.fromiter(map(self.slots.get, keys.names, repeat(UNKNOWN)), np.int64)
        slots: Integers = known.take(keys.codes)
        return slots

    def admit(self, keys: Sequence[Any], most: int) -> Integers:
        """Give slots to new keys. The capacity doubles as needed, up to `most`."""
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
        is_idle = (self.period < before).tolist()
        idle = [key for key, slot in self.slots.items() if is_idle[slot] and key is not None]
        self._free += [self.slots.pop(key) for key in idle]
        return len(idle)

    def stamp(self, slots: Integers | None, time: Integers) -> NDArray[np.bool_] | None:
        """Note the times of rows. Returns which are earlier than their key's latest, if any."""
        late = None
        if time[0] < self.clock or (len(time) > 1 and (time[1:] < time[:-1]).any()):
            late = self._late(np.zeros(len(time), np.int64) if slots is None else slots, time)
            self.clock = max(self.clock, int(time.max()))
        elif slots is None:
            self.clock = self.latest[0] = int(time[-1])
        else:
            self.clock = int(time[-1])
            np.maximum.at(self.latest, slots, time)
        return late if late is not None and late.any() else None

    def _late(self, slots: Integers, time: Integers) -> NDArray[np.bool_]:
        late: NDArray[np.bool_] = time < self.latest[slots]
        np.maximum.at(self.latest, slots, time)
        # With rows grouped by slot, one running maximum of (slot, rank in time) serves all keys.
        grouped = np.argsort(slots, kind="stable")
        ranks = (slots * len(time) + np.unique(time, return_inverse=True)[1])[grouped]
        late[grouped] |= ranks < np.maximum.accumulate(ranks)
        return late
