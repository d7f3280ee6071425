"""Samples that were stamped as they arrived. After a stall they come in a rush, and none is lost.

A pause that the next rows make up for is a stall, and they are spread back over it at the steady
rate. One that they do not make up for is a dropout, and stays.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ....connectors.batch import TIME, Batch
from ....kernels.core.step import Fields
from ....kernels.native.program import compiled, schema
from ...engine.conductor import NEVER, Integers, Number
from .mending import MOST_HELD, Note
from .tracks import LAST, ONLY, STREAM, Tracks, following, slot_at
from .verdicts import Verdict

# The columns of a track: the sampling interval, the longest that is no stall in sixteenths of that,
# and whether all the rows come in rushes.
STEP, PAUSE, ALWAYS = range(LAST + 1, LAST + 4)
_SURVEY_ROWS = 32
_RUSH = 500_000  # nanoseconds; rows that are closer may be one delivery, and so show no rate
_TICK = 10**6  # of a clock in milliseconds
_SURVEY_SPAN = 4 * 10**9
_OPEN = -1  # in place of a row that has yet to come
_CALM_ROWS = 5  # that are in no rush, after which no more of it is coming


class Progress(NamedTuple):
    start: Number
    must_go: Number
    lifetime: Number
    stall: Number  # the row after the first stall that was found, or -1
    length: Number  # of that stall


def _even_out(
    times: Fields, codes: Fields, slot_of: Fields, tracks: Fields, progress: Fields
) -> int:
    """Returns the first row of a new key, or after a pause whose sequel has yet to come."""
    for row in range(progress.start, len(times)):
        own = slot_at(row, codes, slot_of, tracks, progress.lifetime)
        last, step = tracks[own, LAST], tracks[own, STEP]
        if tracks[own, PAUSE] == 0:
            return row
        pause = step * tracks[own, PAUSE] >> 4
        if last != NEVER and step and times[row] - last > pause:
            if tracks[own, ALWAYS]:
                end, count = _end_of_delivery(row, step, times, codes, False)
            else:
                end, count = _end_of_rush(row, last, step, pause, times, codes)
            if end == _OPEN and not progress.must_go:
                return row
            if end == _OPEN:
                end, count = _end_of_delivery(row, step, times, codes, True)
            if count > 1:
                _spread(row, end, count, tracks, own, times, codes, progress)
        if last != NEVER:
            interval = min(max(times[row] - last, 0), pause) if step else times[row] - last
            tracks[own, STEP] = step + ((interval - step) >> 8) if step else max(interval, 0)
        tracks[own, LAST] = max(last, times[row])
        tracks[STREAM, LAST] = max(tracks[STREAM, LAST], times[row])
    return len(times)


def _end_of_delivery(
    first: int, step: int, times: Fields, codes: Fields, must_go: bool
) -> tuple[int, int]:
    """The last of the rows that follow one closely, and how many they are with it."""
    end, count = first, 1
    for row in range(first + 1, min(len(times), first + MOST_HELD)):
        if len(codes) == 0 or codes[row] == codes[first]:
            if not 0 <= 2 * (times[row] - times[end]) < step:
                return end, count
            end, count = row, count + 1
    return (end if must_go or len(times) >= first + MOST_HELD else _OPEN), count


def _end_of_rush(
    first: int, last: int, step: int, pause: int, times: Fields, codes: Fields
) -> tuple[int, int]:
    """The row at which most of a pause has been made up for, though more stalls may intervene."""
    least_lag, end, end_count = times[first] - last - step, first, 1
    previous, count, calm, is_rush = times[first], 1, 0, False
    row = first + 1
    while row < first + MOST_HELD and calm < _CALM_ROWS and 2 * least_lag > step:
        if row == len(times):
            return _OPEN, 0
        if len(codes) == 0 or codes[row] == codes[first]:
            interval, previous, count = times[row] - previous, times[row], count + 1
            if interval < 0:
                return first, 1  # they are out of order
            is_rush |= 2 * interval < step
            calm += 2 * interval >= step
            if previous - last - count * step < least_lag:
                least_lag, end, end_count = previous - last - count * step, row, count
        row += 1
    is_made_up = 2 * least_lag <= step or times[first] - last - least_lag > pause  # or much of it
    if is_rush and is_made_up:
        return end, end_count
    return first, 1


def _spread(
    first: int,
    end: int,
    count: int,
    tracks: Fields,
    own: int,
    times: Fields,
    codes: Fields,
    progress: Fields,
) -> None:
    """Move the rows of a rush back over the pause before it."""
    step, span = tracks[own, STEP], times[end] - tracks[own, LAST]
    if progress.stall < 0:
        progress.stall, progress.length = first, times[first] - tracks[own, LAST]
    leeway = count * step // 2 if tracks[own, ALWAYS] else step + span // 50
    if span - count * step <= leeway:  # if not, rows were lost too, and that part of it stays
        step = span // count
    for row in range(first, end):
        if len(codes) == 0 or codes[row] == codes[first]:
            count -= 1
            times[row] = times[end] - count * step


class Arrivals:
    def __init__(self, note: Note) -> None:
        self.held, self.passed = Batch(), 0
        self._note, self._tracks = note, Tracks((NEVER, 0, 0, 0))
        self._progress = Progress(*map(np.array, (0, 0, 0, -1, 0)))

    def set(self, lifetime: int) -> None:
        self._progress.lifetime[()] = self._tracks.lifetime = lifetime

    def take(self, batch: Batch, must_go: bool = False) -> Batch:
        """With `must_go`, a rush is taken to end with these rows, and none is held."""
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
        state = {"passed": self.passed, "stall": self._progress.stall.item()}
        return state | {"held": self.held.snapshot(), "tracks": self._tracks.snapshot()}

    def restore(self, saved: dict[str, Any]) -> None:
        self.passed, self.held = int(saved["passed"]), Batch.restore(saved["held"])
        self._progress.stall[()] = saved["stall"]
        self._tracks.restore(saved["tracks"])


@cache
def evener() -> Callable[..., int]:
    progress = schema(Progress(*(np.array(0) for _ in Progress._fields)))
    return compiled(_even_out, "i1", "i1", "i1", "i2", progress)


def _survey(track: Integers, times: Integers, codes: Integers, row: int, must_go: bool) -> bool:
    """Learn a new key's rate from its first rows, if enough of them have come."""
    own = np.append(times[row], following(times, codes, row, MOST_HELD))
    intervals = np.diff(own[: _SURVEY_ROWS + 1])
    if len(intervals) < _SURVEY_ROWS or np.quantile(intervals, 0.3) < _RUSH:
        beyond = np.flatnonzero(own - own[0] > _SURVEY_SPAN)
        beyond = beyond[beyond >= _SURVEY_ROWS]
        if not len(beyond) and len(times) - row <= MOST_HELD and not must_go:
            return False
        intervals = np.diff(own[: beyond[0] + 1] if len(beyond) else own)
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
            track[LAST] = own[pauses[0]] - round((pauses[0] + 1) * step)
    track[STEP], track[PAUSE] = step, round(16 * min(pause, 1000))
    return True


def _are_deliveries(intervals: Integers, pauses: Integers) -> bool:
    """Whether rows come in bunches, with most of the time in the regular pauses between."""
    if len(pauses) < 3 or np.median(intervals[pauses]) * len(pauses) < intervals.sum() / 2:
        return False
    return bool((intervals < intervals.mean() / 2).mean() > 0.3)
