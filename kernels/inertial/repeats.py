"""Whether each sample is delivered several times, going by the lengths of runs of equal values.

Chance repeats, as a coarse sensor has, never become less likely as a run goes on. A sample that is
held until the next is ready does the opposite: its runs end sharply at the same length.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..core.checks import Floats
from ..core.step import Fields

_LONGEST = 128  # rows; longer runs are counted together
_LEAST_RUNS = 16
_LEAST_HOLD = 1.05
_ERRORS = 6.0  # standard errors by which runs must end more sharply than chance has them


class Hold(NamedTuple):
    """The mean of L, L² / mean and L³ / mean, where L is the rows for which a sample is held."""

    rows: float = 1.0
    second: float = 1.0
    third: float = 1.0


def state(axes: int) -> dict[str, Any]:
    return {
        "last_values": np.full(axes, np.nan),
        "run_lengths": np.zeros(axes, np.int64),
        "runs_begun": np.zeros(axes, np.int64),
        "run_counts": np.zeros((axes, _LONGEST + 1), np.int64),  # by length
    }


def observe(state: Fields, axis: int, x: float) -> bool:
    """Take a sample, and say whether it differs from the one before."""
    if x == state.last_values[axis]:
        state.run_lengths[axis] += 1
        return False
    state.run_counts[axis, max(min(state.run_lengths[axis], _LONGEST), 0)] += 1
    state.last_values[axis], state.run_lengths[axis] = x, 1
    state.runs_begun[axis] += 1
    return True


def always_repeats(state: Fields, axis: int) -> bool:
    """A test that is cheap enough for a step: whether hardly any value comes just once."""
    runs = state.runs_begun[axis]
    is_held: bool = runs >= _LEAST_RUNS and 10 * state.run_counts[axis, 1] < runs
    return is_held


def hold(run_counts: Fields) -> Hold:
    """For reports: how long one axis holds its samples."""
    counts = run_counts[1:].astype(np.float64)
    lengths = np.arange(1.0, _LONGEST + 1)
    if (end := _sharp_end(counts)) is None:
        return Hold()
    counts[-1] = 0.0
    usual = np.average(lengths[:end], weights=counts[:end])
    if usual < 1.75:
        # A run of two may be chance as well. How often shows in the runs of three.
        chance = counts[2:].sum() / (2 * counts[1:].sum())
        twice = max(usual * (1 - chance) - 1, 0.0)
        lengths, counts = np.array([1.0, 2.0]), np.array([1 - twice, twice])
    else:
        samples = np.maximum(np.rint(lengths / usual), 1.0)  # several, if they chanced to be equal
        lengths, counts = lengths / samples, counts * samples
    first, second, third = (float(np.average(lengths**k, weights=counts)) for k in (1, 2, 3))
    return Hold(first, second / first, third / first) if first >= _LEAST_HOLD else Hold()


def _sharp_end(counts: Floats) -> int | None:
    """The length at which runs end far more often than they do after one row, if there is one."""
    lasting = counts[::-1].cumsum()[::-1]
    if lasting[0] < _LEAST_RUNS:
        return None
    at_first = min(lasting[1] / lasting[0], 0.9)
    for i in range(1, _LONGEST - 2):
        if lasting[i] < max(lasting[1] / 5, 1.0):
            break
        expected = at_first * lasting[i]
        is_sure = expected - lasting[i + 1] > _ERRORS * math.sqrt(expected * (1 - at_first))
        # A coarse sensor that is held too runs on often, but only by a whole hold.
        has_gap = counts[0] < 0.02 * lasting[0] and counts[i + 1] < 0.05 * counts[i]
        if is_sure and (lasting[i + 1] < expected / 2 or has_gap):
            has_straggler = i >= 2 and 2 * counts[i + 1] < counts[i]
            return i + 2 if has_straggler else i + 1
    return None
