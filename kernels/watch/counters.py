"""Counters: metrics that only rise until they restart, so that it is their rate that matters."""

import math
from typing import Any

from ..core.step import Fields
from ..native.driver import NO_TIME

_LEAST_RISES = 30
_RISES_PER_RESTART = 20
_RISES_PER_DIP = 1000  # a fall that is no restart


def fields() -> dict[str, Any]:
    return {
        "count": math.nan,
        "count_time": 0,
        "count_row": 0,
        "rises": 0,
        "restarts": 0,
        "dips": 0,
        "is_counter": False,  # whether it looks like one, and is not read as one
    }


def rate(row: Fields, state: Fields) -> float:
    """The rise in a second, or in a row if there are no times. It is unknown at a restart."""
    elapsed = float(state.rows - state.count_row)
    if row.time != NO_TIME:
        elapsed = (row.time - state.count_time) / 1e9
    if elapsed == 0.0 and not math.isnan(state.count):
        return math.nan  # its rise is counted at the next time
    rise: float = row.x - state.count
    state.count, state.count_time, state.count_row = row.x, row.time, state.rows
    state.restarts += rise < 0.0
    return rise / elapsed if rise >= 0.0 and elapsed > 0.0 else math.nan


def recognise(state: Fields, x: float) -> None:
    """Judge whether the metric is a counter.

    A counter is never negative, and when it falls it loses most of its value.
    """
    state.rises += x > state.count
    state.restarts += 0.0 <= x < state.count / 2
    state.dips += x < 0.0 or state.count / 2 <= x < state.count
    state.count = x
    needed = max(_RISES_PER_RESTART * state.restarts, _RISES_PER_DIP * state.dips)
    state.is_counter = state.rises >= max(needed, _LEAST_RISES)
