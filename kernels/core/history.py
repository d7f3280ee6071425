"""Ways for a step to remember samples: a few lags, a window, a sorted window, the first few."""

import math
from typing import Any

import numpy as np

from .checks import Floats
from .step import Fields


def push(recent: Fields, value: float) -> None:
    """Put `value` first and move the rest back. For a few lags that are all read on every row."""
    for back in range(1, len(recent)):
        recent[len(recent) - back] = recent[len(recent) - back - 1]
    if len(recent):
        recent[0] = value


def advance(position: int, length: int) -> int:
    """The next position in a ring."""
    return position + 1 if position + 1 < length else 0


def ring(length: int) -> dict[str, Any]:
    """The state of a window, for `remember`. It starts as missing samples."""
    return {"position": 0, "samples": np.full(length, np.nan)}


def remember(state: Fields, value: float) -> float:
    """Put `value` in the window, and return the one that leaves it."""
    oldest: float = state.samples[state.position]
    state.samples[state.position] = value
    state.position = advance(state.position, len(state.samples))
    return oldest


def in_order(state: Fields) -> Floats:
    """For reports: the window from its first sample to its last, with any gaps between."""
    samples: Floats = np.concatenate(
        [state.samples[state.position :], state.samples[: state.position]]
    )
    present = np.flatnonzero(~np.isnan(samples))
    return samples[present[0] : present[-1] + 1] if len(present) else samples[:0]


def opening(length: int) -> dict[str, Any]:
    """The state for `keep_opening`."""
    return {"span": 0, "opening": np.full(length, np.nan)}


def keep_opening(state: Fields, value: float) -> None:
    """Count rows from the first sample on in `span`, and keep the first few in `opening`."""
    if state.span < len(state.opening):
        state.opening[state.span] = value
    state.span += state.span > 0 or not math.isnan(value)


def exchange(ordered: Fields, count: int, old: float, new: float) -> int:
    """Swap `old` for `new` among the first `count` values, keeping them sorted; NaN is no value.

    Returns the new count. Only the values that lie between the two are moved.
    """
    hole = count if math.isnan(old) else _values_below(ordered, count, old)
    place = count if math.isnan(new) else _values_below(ordered, count, new)
    if place > hole:
        place -= 1
        for i in range(hole, place):
            ordered[i] = ordered[i + 1]
    else:
        for back in range(hole - place):
            ordered[hole - back] = ordered[hole - back - 1]
    if not math.isnan(new):
        ordered[place] = new
    return count + math.isnan(old) - math.isnan(new)


def _values_below(ordered: Fields, count: int, value: float) -> int:
    low = 0
    while count > 1:
        half = count >> 1
        low += half * (ordered[low + half - 1] < value)
        count -= half
    return low + (count == 1 and ordered[low] < value)


def quantile(ordered: Fields, count: int, level: float) -> float:
    """A quantile of the first `count` sorted values, interpolated as NumPy does by default."""
    if count == 0:
        return math.nan
    place = level * (count - 1)
    below = int(place)
    low, high = ordered[below], ordered[min(below + 1, count - 1)]
    value: float = low + (place - below) * (high - low)
    return value
