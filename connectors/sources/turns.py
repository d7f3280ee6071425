"""The clock by which the rows of one file take their turns in a merge with others."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_JUDGES = 15  # the next rows, by most of which a stamp is judged
LOOK_AHEAD = 2 * _JUDGES
"""The clocks of this many last rows are final only if no rows follow."""
_WINDOW = 2048  # rows that are judged at once, so that each lap costs little
_LAP = 2**48  # nanoseconds: over twice a day, and twice the usual counters
_MOST_LAPS = 2**14


def turns(times: Any, before: Any, laps: int) -> tuple[Any, Any]:
    """For each row a clock that never falls, and the laps so far. Both go on from those given.

    A counter that wraps or a time of day that passes midnight starts a lap, and so waits for
    the other files to start theirs.
    """
    if times[0] + laps * _LAP >= before and not (times[1:] < times[:-1]).any():
        return times + laps * _LAP, np.broadcast_to(laps, len(times))
    clocks, counts = [], []
    while len(times):
        window, offset = times[: _WINDOW + LOOK_AHEAD], laps * _LAP
        clock, restart = _steady(window + offset, before), None
        if times.dtype.kind == "i" and laps < _MOST_LAPS:
            restart = _first_restart(window, clock - offset)
        if restart is not None:
            clock = _steady(window[:restart] + offset, before)
        elif len(window) < len(times):
            clock = clock[:_WINDOW]
        clocks.append(clock)
        counts.append(np.full(len(clock), laps))
        times, before = times[len(clock) :], clock[-1] if len(clock) else before
        if restart is not None:
            laps += 1
    return np.concatenate(clocks), np.concatenate(counts)


def _steady(times: Any, before: Any) -> Any:
    """The greatest time so far. One beyond most of the next few would hold up its whole file."""
    if (times[1:] < times[:-1]).any():
        padded = np.concatenate([times[1:], np.full(_JUDGES, times.max())])
        passed = (sliding_window_view(padded, _JUDGES) < times[:, None]).sum(axis=1)
        judges = np.arange(len(times))[::-1].clip(2, _JUDGES)
        times = np.where(2 * passed > judges, before, times)
    return np.maximum.accumulate(np.maximum(times, before))


def _first_restart(times: Any, reached: Any) -> int | None:
    """The first row from which the times run on from under half of what they had reached."""
    for at in np.flatnonzero(
        (times < reached // 2) & (reached > 0) & (reached < _LAP // 2)
    ).tolist():
        following = times[at : at + _JUDGES]
        is_lasting = 2 * (following < reached[at]).sum() > _JUDGES
        if is_lasting and np.median(following) > following[0]:  # unlike a run of zeros
            return int(at)
    return None
