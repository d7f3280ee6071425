"""Merging runs of rows by time. Each keeps its own order, and ties go to the earlier run."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .spool import Rows, Run, Spool
from .turns import LOOK_AHEAD, turns

_HELD_ROWS = 2**17  # for all runs together
_LEAST_ROWS = 32  # for each


class _Cursor:
    """The next rows of a run, with their clocks."""

    def __init__(self, spool: Spool, run: Run, number: int) -> None:
        self.run, self.number, self._spool, self._read = run, number, spool, 0
        self.rows = spool.read(run, 0, 0)
        self.clocks = spool.times(self.rows)
        self._last = -np.inf if self.clocks.dtype.kind == "f" else np.iinfo(np.int64).min
        self._laps = 0
        self.fill(_LEAST_ROWS)

    @property
    def has_more(self) -> bool:
        """Whether some rows are yet to be fetched."""
        return self._read < len(self.run)

    def fill(self, size: int) -> None:
        if self.has_more and 2 * len(self.rows) < size:
            count = size - len(self.rows)
            rows = self._spool.read(self.run, self._read, count + LOOK_AHEAD)
            clocks, laps = turns(self._spool.times(rows), self._last, self._laps)
            clocks, self._laps = clocks[:count], int(laps[:count][-1])
            self.rows = np.concatenate([self.rows, rows[:count]])
            self.clocks = np.concatenate([self.clocks, clocks])
            self._read, self._last = self._read + len(clocks), clocks[-1]

    def take(self, horizon: tuple[Any, int] | None) -> tuple[Rows, Any]:
        """Remove the rows that come no later than a clock of the run with some number."""
        count = len(self.rows)
        if horizon is not None:
            side: Any = "right" if self.number <= horizon[1] else "left"
            count = int(self.clocks.searchsorted(horizon[0], side))
        taken = self.rows[:count], self.clocks[:count]
        self.rows, self.clocks = self.rows[count:], self.clocks[count:]
        return taken


def merged(spool: Spool, runs: list[Run]) -> Iterator[Rows]:
    """All the rows of the runs, a block at a time."""
    if len(runs := list(filter(len, runs))) == 1:
        for done in range(0, len(runs[0]), _HELD_ROWS):
            yield spool.read(runs[0], done, _HELD_ROWS)
        return
    waiting = [_Cursor(spool, run, number) for number, run in enumerate(runs)]
    waiting.sort(key=lambda cursor: (cursor.clocks[0], cursor.number), reverse=True)
    active: list[_Cursor] = []
    while active or waiting:
        total = sum(len(cursor.run) for cursor in active)
        for cursor in active:
            cursor.fill(max(_HELD_ROWS * len(cursor.run) // total, _LEAST_ROWS))
        # Beyond the last fetched row of a run that has more, its next row could come first.
        horizon = min(((c.clocks[-1], c.number) for c in active if c.has_more), default=None)
        while waiting and (
            horizon is None or (waiting[-1].clocks[0], waiting[-1].number) < horizon
        ):
            active.append(cursor := waiting.pop())
            if cursor.has_more:
                end = cursor.clocks[-1], cursor.number
                horizon = end if horizon is None else min(horizon, end)
        active.sort(key=lambda cursor: cursor.number)
        rows, clocks = zip(*(cursor.take(horizon) for cursor in active), strict=True)
        active = [cursor for cursor in active if len(cursor.rows) or cursor.has_more]
        yield np.concatenate(rows)[np.concatenate(clocks).argsort(kind="stable")]


def repeated_rows(spool: Spool, earlier: Run, later: Run) -> int:
    """How many of a run's first rows repeat rows that follow one another in an earlier run."""
    first = spool.compared(spool.read(later, 0, 1))[0]
    best = 0
    for done in range(0, len(earlier), _HELD_ROWS):
        rows = spool.compared(spool.read(earlier, done, _HELD_ROWS))
        for at in np.flatnonzero((rows == first).all(axis=1))[:_LEAST_ROWS].tolist():
            best = max(best, _common_start(spool, earlier.without_first(done + at), later))
    if best and spool.read(later, best - 1, 1)[0, 0] == first[0]:
        # Equal rows at one instant prove nothing where rows share instants, as trades do.
        ending = spool.read(earlier, max(len(earlier) - 1000, 0), 1000)
        instants = ending[:, 0]
        if "key" in spool.kinds:
            instants = np.column_stack([instants, spool.field(ending, "key")])
        if len(np.unique(instants, axis=0)) < len(ending):
            return 0
    return best


def _common_start(spool: Spool, one: Run, other: Run) -> int:
    done, shorter = 0, min(len(one), len(other))
    while done < shorter:
        count = min(shorter - done, max(done, _LEAST_ROWS), _HELD_ROWS)
        first, second = (spool.compared(spool.read(run, done, count)) for run in (one, other))
        if (differs := (first != second).any(axis=1)).any():
            return done + int(differs.argmax())
        done += count
    return done
