"""Samples at a steady rate: what that rate is, and their rows with any rushes evened out."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from ....connectors.batch import TIME, Batch
from ....kernels.native.program import compiled, schema
from ...engine.conductor import Integers
from .mending import MOST_HELD, Note
from .rushes import ALWAYS, BLANK_TRACK, BLOCK, PAUSE, RUSH, STEP, Progress, even_out
from .tracks import LAST, ONLY, Tracks, following
from .verdicts import Verdict

_SURVEY_ROWS = 32
_BLOCK_ROWS = 256
_TICK = 10**6  # of a clock in milliseconds


class Arrivals:
    def __init__(self, note: Note) -> None:
        self.held, self.passed = Batch(), 0
        self._note, self._tracks = note, Tracks(BLANK_TRACK)
        self._progress = Progress(*map(np.array, (0, 0, 0, -1, 0, 0)))

    @property
    def unsteady(self) -> int:
        """The rows that came at another rate than their key's others."""
        return self._progress.unsteady.item()

    def set(self, lifetime: int) -> None:
        self._progress.lifetime[()] = self._tracks.lifetime = lifetime

    def take(self, batch: Batch, must_go: bool = False) -> Batch:
        """Spread any rush over the pause before it.

        With `must_go`, a rush is taken to end with these rows, and none is held.
        """
        if self.held.columns:
            batch, self.held = Batch.join([self.held, batch]), Batch()
        if not batch.columns:
            return batch
        times, progress = batch.columns["time"].view(np.int64).copy(), self._progress
        batch = Batch({**batch.columns, "time": times.view(TIME)}, batch.present)
        codes, slot_of = self._tracks.look_up(batch.columns.get("key"))
        table, was_found = self._tracks.table, progress.stall >= 0
        progress.start[()], progress.must_go[()] = 0, must_go
        while (row := evener()(times, codes, slot_of, table, progress)) < len(times):
            own = table[slot_of[codes[row]] if len(codes) else ONLY]
            if own[PAUSE] or not _survey(own, times, codes, row, must_go):
                self.held = batch[row:]
                break
            progress.start[()] = row
        if not was_found and (stall := progress.stall.item()) >= 0:
            verdict = Verdict(0, "stamped_on_arrival", progress.length.item())
            self._note(verdict, batch[stall : stall + 1], self.passed + stall + 1)
        self.passed += row
        return batch if row == len(times) else batch[:row]

    def snapshot(self) -> dict[str, Any]:
        state = {
            "passed": self.passed,
            "stall": self._progress.stall.item(),
            "unsteady": self.unsteady,
        }
        return state | {"held": self.held.snapshot(), "tracks": self._tracks.snapshot()}

    def restore(self, saved: dict[str, Any]) -> None:
        self.passed, self.held = int(saved["passed"]), Batch.restore(saved["held"])
        self._progress.stall[()], self._progress.unsteady[()] = saved["stall"], saved["unsteady"]
        self._tracks.restore(saved["tracks"])


@cache
def evener() -> Callable[..., int]:
    progress = schema(Progress(*(np.array(0) for _ in Progress._fields)))
    return compiled(even_out, "i1", "i1", "i1", "i2", progress)


def _survey(track: Integers, times: Integers, codes: Integers, row: int, must_go: bool) -> bool:
    """Learn a new key's rate from its first rows, if enough of them have come."""
    own = np.append(times[row], following(times, codes, row, MOST_HELD))
    intervals = np.diff(own[: _SURVEY_ROWS + 1])
    if len(intervals) < _SURVEY_ROWS or np.quantile(intervals, 0.3) <= RUSH:
        if len(times) - row <= MOST_HELD and not must_go:
            return False
        intervals = np.diff(own)
    track[BLOCK] = _BLOCK_ROWS
    intervals = np.maximum(intervals, 0)
    pauses = np.flatnonzero(intervals > 1.5 * intervals.mean()) if len(intervals) else intervals
    if not _are_deliveries(intervals, pauses):
        step, late = np.quantile(intervals, [0.5, 0.75]) if len(intervals) else (0, 0)
        pause = 1 + max(0.55, 10 * (late / step - 1)) if step else 2
        if step and not (intervals % _TICK).any():  # rounding lengthens an interval by up to a tick
            pause = max(pause, 1 + 2.5 * _TICK / step)
    else:
        step = intervals[pauses[0] : pauses[-1]].mean()
        # `Timing` sees through small deliveries, and through stamps that are rounded.
        pause = 2.5 * np.median(intervals[pauses]) / step
        if len(pauses) < len(intervals) / 12:
            pause, track[ALWAYS] = 2, True
            track[BLOCK] = max(_BLOCK_ROWS, 8 * len(intervals) // len(pauses))
            track[LAST] = own[pauses[0]] - round((pauses[0] + 1) * step)
    track[STEP], track[PAUSE] = step, round(16 * min(pause, 1000))
    return True


def _are_deliveries(intervals: Integers, pauses: Integers) -> bool:
    """Whether rows come in bunches, with most of the time in the regular pauses between."""
    if len(pauses) < 3 or np.median(intervals[pauses]) * len(pauses) < intervals.sum() / 2:
        return False
    return bool(np.quantile(intervals, 0.3) <= min(RUSH, intervals.mean() / 2))
