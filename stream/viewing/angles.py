"""Drawing an angle that wraps at ±180°.

The extremes of such an angle say nothing: a wobble about 180° has the same ones as a full turn.
So it is traced with its whole turns counted, and wrapped again only where that is easy to read.
"""

import math
from functools import cache

import numpy as np

from ...kernels import Kernel
from ...kernels.core.checks import Floats
from ...kernels.core.operator import KernelOperator, Operator
from ...kernels.core.step import Fields

ANGLE = "angle"
"""The kind of probe whose signal goes through `unwrapping` before its envelope is kept."""
_TURN = 360.0
_MOST_BREAKS = 40  # more would crowd a plot, and pass the points that a chart keeps whole


def _unwrap(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    if math.isnan(row.x):
        return
    if row.x - state.last > _TURN / 2:
        state.turns -= 1.0
    elif row.x - state.last < -_TURN / 2:
        state.turns += 1.0
    state.last = row.x
    out.angle = row.x + _TURN * state.turns


@cache
def unwrapping() -> Operator:
    """Counts whole turns, taking the shorter way from each sample to the next."""
    return KernelOperator(Kernel(_unwrap, outputs="angle", state={"last": 0.0, "turns": 0.0}))


def readable(at: Floats, angles: Floats, group: int, last: float) -> tuple[Floats, Floats, str]:
    """The points of an unwrapped angle as they are best drawn, and a note on how to read them.

    Each `group` of points in a row is one bucket's, and stays together. `last` is the latest
    angle, wrapped.
    """
    if not np.isfinite(angles).any():
        return at, angles, ""
    low, high = np.nanmin(angles), np.nanmax(angles)
    if low >= -180 and high <= 180:
        return at, angles, ""
    if high - low < _TURN:
        # A wobble about ±180° is always drawn at +180°, whichever side it began on.
        shift = _TURN if (low + high) / 2 < -135 else 0.0
        if high + shift > 180:
            return at, angles + shift, "It is drawn on past 180°: 190° is −170°."
        return at, angles, "It is drawn on past −180°: −190° is 170°."
    for floor, note in ((-180.0, "It wraps at ±180°."), (0.0, "It wraps at 0° and 360°.")):
        if wrapped := _wrapped(at.reshape(-1, group), angles.reshape(-1, group), floor):
            return *wrapped, note
    return at, angles, f"Whole turns of 360° are counted. Without them, it ends at {last:z.1f}°."


def _wrapped(at: Floats, angles: Floats, floor: float) -> tuple[Floats, Floats] | None:
    """Pieces within one turn above `floor`, with NaN between them. None if there are too many.

    A bucket that lies across the edge is drawn at both ends of the axis, each part up to the edge.
    """
    turns = (angles - floor) // _TURN
    if np.abs(np.diff(turns[np.isfinite(turns)])).sum() > _MOST_BREAKS:
        return None
    least, most = turns.min(axis=1), turns.max(axis=1)
    pieces = []
    for turn in range(int(np.nanmin(least)), int(np.nanmax(most)) + 1):
        inside = np.flatnonzero((least <= turn) & (turn <= most))
        runs = np.split(inside, np.flatnonzero(np.diff(inside) > 1) + 1)
        pieces += [(run[0], run[-1], turn) for run in runs if len(run)]
    times, values = [], []
    for first, last, turn in sorted(pieces):
        part = np.clip(angles[first : last + 1] - turn * _TURN, floor, floor + _TURN)
        times += [at[first : last + 1].ravel(), at[last]]
        values += [part.ravel(), np.full_like(at[last], np.nan)]
    return np.concatenate(times), np.concatenate(values)
