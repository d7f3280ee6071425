"""Which record of state belongs to which key: the names for the slots that the conductor gives."""

from collections.abc import Sequence
from itertools import repeat
from typing import Any

import numpy as np

from ...connectors.batch import Labels
from ...kernels.core.checks import Floats
from .conductor import EVICTED, FIRST_KEY, NEVER, UNKNOWN, Integers, Seats
from .numbering import Numbering


class KeyTable:
    """Keys in order of first sight. Rows without keys all belong to the key None."""

    def __init__(self) -> None:
        self.slots: dict[Any, int] = {}
        self.names: dict[int, Any] = {}  # by slot; an evicted key stays until it is released
        by_slot = (np.array([first]) for first in (NEVER, NEVER, 0, 0, 0))
        self.seats = Seats(*by_slot, *map(np.array, (0, 1, NEVER, 0, 0)))
        self._looked_up: Sequence[Any] | None = None  # the last names, with their slots
        self._slot_of = np.empty(0, np.int64)
        self.numbering = Numbering()

    @property
    def clock(self) -> int:
        return self.seats.clock.item()

    @property
    def latest(self) -> Integers:
        return self.seats.latest

    @property
    def capacity(self) -> int:
        return len(self.seats.latest)

    @property
    def are_named(self) -> bool:
        return bool(self.slots) and None not in self.slots

    def slots_of(self, names: Sequence[Any]) -> tuple[Integers, int]:
        """The slot of each name or UNKNOWN, and how many are unknown, unless it has said before."""
        if names is self._looked_up and type(names) is tuple:
            return self._slot_of, 0
        known = list(map(self.slots.get, names, repeat(UNKNOWN)))
        self._looked_up, self._slot_of = names, np.array(known, np.int64)
        return self._slot_of, known.count(UNKNOWN)

    def watched_slot(self, key: str) -> int:
        """The slot of the key that a node watches.

        An empty name stands for the first key seen, and any name for rows that have no key.
        """
        if not key or None in self.slots:
            return next(iter(self.slots.values()), UNKNOWN)
        return next((self.slots[name] for name in _spellings(key) if name in self.slots), UNKNOWN)

    def watched_code(self, key: str, names: Sequence[Any]) -> int:
        """The code by which the conductor will know a watched key, should it have to seat it."""
        if not key:
            return FIRST_KEY
        slot = self.watched_slot(key)
        spellings = _spellings(key) if slot == UNKNOWN else [self.names[slot]]
        return next((names.index(name) for name in spellings if name in names), UNKNOWN)

    def grow(self, capacity: int) -> None:
        seats, more = self.seats, capacity - self.capacity
        longer = [np.pad(one, (0, more), constant_values=NEVER) for one in seats if one.ndim]
        self.seats = Seats(*longer, *(one for one in seats if not one.ndim))
        self._free(np.arange(capacity - more, capacity))

    def admit(self, keys: Sequence[Any]) -> Integers:
        """Seat some keys ahead of their rows, in a table that holds none and has room."""
        slots, seats, self._looked_up = np.arange(len(keys)), self.seats, None
        seats.order[slots] = slots
        seats.held.fill(len(keys))
        seats.spare.fill(0)
        self._free(np.arange(len(keys), self.capacity))
        self.names |= enumerate(keys)
        self.slots |= {key: slot for slot, key in enumerate(keys)}
        return slots

    def name_arrivals(self, names: Sequence[Any]) -> None:
        """Learn the names of the keys that the conductor has seated."""
        seats = self.seats
        if (unnamed := len(seats.free) - len(self.names)) > (spare := seats.spare.item()):
            arrived = seats.free[spare:unnamed][::-1]
            for slot, code in zip(arrived.tolist(), seats.code[arrived].tolist(), strict=True):
                self.slots.pop(names[code], None)  # one that returns goes to the end
                self.slots[names[code]], self.names[slot] = slot, names[code]

    def release(self) -> Integers:
        """Forget the keys that the conductor has evicted, and return the slots that this frees."""
        seats = self.seats
        slots = np.flatnonzero(seats.period == EVICTED)
        for slot in slots.tolist():
            if self.slots.get(key := self.names.pop(slot)) == slot:
                del self.slots[key]
        self._slot_of[seats.period[self._slot_of] == EVICTED] = UNKNOWN
        seats.latest[slots] = seats.period[slots] = NEVER
        self._free(slots)
        return slots

    def _free(self, slots: Integers) -> None:
        """Put slots under those that are spare already, so that low ones are used first."""
        free = np.concatenate([slots[::-1], self.seats.free[: self.seats.spare]])
        self.seats.free[: len(free)] = free
        self.seats.spare.fill(len(free))


class Roster:
    """The keys that a shared node tells apart."""

    def __init__(self, keys: Sequence[str]) -> None:
        self._places = {name: i for i, key in enumerate(keys, 1) for name in _other_cases(key)}
        self._places |= {name: i for i, key in enumerate(keys, 1) for name in _spellings(key)}
        self._sole = int(len(keys) == 1)
        self._looked_up: Sequence[Any] | None = None  # the last names, with their places
        self._by_code = np.empty(0)

    def place(self, key: Any) -> int:
        """A key's place from 1, or 0 for another. Rows with no key are those of a sole member."""
        return self._sole if key is None else self._places.get(key, 0)

    def places(self, keys: Labels | None, rows: int) -> Floats:
        if keys is None:
            return np.full(rows, self._sole, float)
        if keys.names is not self._looked_up or type(keys.names) is not tuple:
            self._looked_up = keys.names
            self._by_code = np.fromiter(map(self.place, keys.names), float)
        return self._by_code.take(keys.codes)


def _other_cases(key: str) -> list[str]:
    """As a symbol may be typed. A mixed case is meant: CpK is another share than CPK."""
    cases = [key.upper(), key.lower()]
    return cases if key in (*cases, key.capitalize()) else []


def _spellings(key: str) -> list[Any]:
    return [key, int(key)] if key.isdecimal() else [key]
