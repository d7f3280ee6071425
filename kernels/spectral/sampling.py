"""The sampling rate that timestamps imply, unmoved by jitter, bursts and pauses.

Each stretch of rows is timed as a whole, which averages out jitter and stamps that come in bursts.
The rate then rests on the recent stretches that are near their median, which leaves out pauses.
"""

import math
from typing import Any

import numpy as np

from ..core.history import advance
from ..core.step import Fields
from ..native.intrinsics import rarely

_STRETCH_ROWS = 64
_STRETCHES = 32
_LEAST_TOLERANCE = 0.02  # relative to the median; a wider scatter widens it


def state() -> dict[str, Any]:
    return {
        "elapsed": 0.0,  # seconds and intervals in the open stretch
        "intervals": 0,
        "last_interval": 0.0,
        "next_stretch": 0,
        "stretches": np.full(_STRETCHES, np.nan),  # the mean interval in each
    }


def observe(row: Fields, state: Fields) -> None:
    if math.isnan(row.dt):
        return
    state.elapsed += row.dt
    state.intervals += 1
    if rarely(state.intervals >= _STRETCH_ROWS):
        interval = state.elapsed / state.intervals
        if row.dt > 0.5 * min(interval, state.last_interval):  # never end inside a burst
            state.stretches[state.next_stretch] = state.last_interval = interval
            state.next_stretch = advance(state.next_stretch, _STRETCHES)
            state.elapsed, state.intervals = 0.0, 0


def rate(state: Fields) -> float:
    """Rows per second, or NaN if there have been no timestamps or they do not advance."""
    intervals = np.sort(state.stretches[~np.isnan(state.stretches)])
    interval = state.elapsed / state.intervals
    if len(intervals):
        middle = (len(intervals) - 1) // 2
        distances = abs(intervals - intervals[middle])
        tolerance = max(_LEAST_TOLERANCE * intervals[middle], 5 * np.sort(distances)[middle])
        interval = intervals[distances <= tolerance].mean()
    return float(1 / interval) if interval > 0 else math.nan
