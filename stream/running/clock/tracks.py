"""A row of integers for each key, which compiled loops read and write by named columns."""

from collections.abc import Sequence
from itertools import repeat
from typing import Any

import numpy as np

from ....connectors.batch import Labels
from ....kernels.core.step import Fields
from ...engine.conductor import NEVER, Integers

LAST = 0
"""The first column of every table: the greatest time so far."""
STREAM, BLANK, ONLY = range(3)
"""The first rows: all keys together, what a key starts from, and rows that have no key."""
NONE = np.empty(0, np.int64)
_FEW_KEYS = 1024


class Tracks:
    """A key that has been silent for `lifetime` nanoseconds starts afresh, if that is set."""

    def __init__(self, blank: Sequence[int]) -> None:
        self.table, self.lifetime = np.array([blank] * (ONLY + 1), np.int64), 0
        self._slots: dict[Any, int] = {}
        self._names: Sequence[Any] | None = None  # the last that were looked up
        self._slot_of, self._prune_at = NONE, _FEW_KEYS

    def look_up(self, keys: Labels | None) -> tuple[Integers, Integers]:
        """The code of each row, and the row of the table for each code."""
        if keys is None:
            return NONE, NONE
        if keys.names is not self._names or type(keys.names) is not tuple:
            if self.lifetime and len(self._slots) > self._prune_at:
                self._prune()
            known = list(map(self._slots.get, keys.names, repeat(BLANK)))
            if BLANK in known:
                known = self._add(keys.names)
            self._names, self._slot_of = keys.names, np.array(known, np.int64)
        return np.ascontiguousarray(keys.codes, np.int64), self._slot_of

    def snapshot(self) -> dict[str, Any]:
        return {"keys": list(self._slots), "table": self.table[: ONLY + 1 + len(self._slots)]}

    def restore(self, saved: dict[str, Any]) -> None:
        self._slots = {key: slot for slot, key in enumerate(saved["keys"], ONLY + 1)}
        shape = ONLY + 1 + len(saved["keys"]), self.table.shape[1]
        self.table = np.array(saved["table"], np.int64).reshape(shape)

    def _add(self, names: Sequence[Any]) -> list[int]:
        slots = [self._slots.setdefault(name, ONLY + 1 + len(self._slots)) for name in names]
        if (needed := ONLY + 1 + len(self._slots)) > len(self.table):
            more = max(needed - len(self.table), len(self.table))
            self.table = np.concatenate([self.table, self.table[[BLANK] * more]])
        return slots

    def _prune(self) -> None:
        """Drop the keys that would start afresh anyway, which changes no result."""
        latest, oldest = self.table[:, LAST].tolist(), int(self.table[STREAM, LAST]) - self.lifetime
        kept = {key: slot for key, slot in self._slots.items() if latest[slot] >= oldest}
        self.restore({"keys": kept, "table": self.table[[STREAM, BLANK, ONLY, *kept.values()]]})
        self._prune_at = max(2 * len(kept), _FEW_KEYS)


def slot_at(row: int, codes: Fields, slot_of: Fields, table: Fields, lifetime: int) -> int:
    """For compiled loops: the row of the table for a row of a batch."""
    if len(codes) == 0:
        return ONLY
    slot: int = slot_of[codes[row]]
    if lifetime and table[slot, LAST] != NEVER:
        if table[slot, LAST] < table[STREAM, LAST] - lifetime:
            for column in range(table.shape[1]):
                table[slot, column] = table[BLANK, column]
    return slot


def following(stamps: Integers, codes: Integers, row: int, reach: int) -> Integers:
    """The stamps of a row's own key, among so many rows after it."""
    later = stamps[row + 1 : row + 1 + reach]
    return later[codes[row + 1 : row + 1 + reach] == codes[row]] if len(codes) else later
