"""An IMU that is steady again, set against what it was like when last at rest.

It may lie another way up, be turning steadily or be shaken, and its bias may have drifted. What
none of these explains is a fault that began while it moved.
"""

import math
from typing import Any

import numpy as np

from ..core.step import Fields
from .blocks import ACCEL, AXES, at
from .changes import NOISE_CHANGE, RECENT, RECENT_BLOCKS, VIBRATION, is_tilting
from .stillness import BIAS_STEPPED, NOISE_ROSE

_MEMORY = 16.0  # blocks over which the figures of a rest are averaged
_SHAKING = 0.025  # the deviation of an accelerometer's axis, in g, that is more than noise
_UNLIKE = 10.0**2  # the variance of an axis over that of another of the same sensor
# These four are in standard deviations of a sample.
_LEAST_CHANGE = 2.0
_DRIFT = 0.05  # for the square root of each block
_TILT_BIAS = 2.0  # that a gyroscope may gain from each g by which gravity shifts
_LARGEST_BIAS = 35.0  # about the vertical; more is taken for a turn
_OFFSET = 0.1  # in g: a sound accelerometer's, which changes the length of gravity as it turns
_SURE, _LASTING = 2, 10  # steady stretches in a row; a lift accelerates for a second or two


def state() -> dict[str, Any]:
    figures = ("rest_mean", "rest_noise", "rest_colour", "swing", "drift")
    counts = dict.fromkeys(("away", "settled", "loud"), 0)  # of blocks in a row
    return {**counts, **{name: np.zeros(len(AXES)) for name in figures}}


def adopt(row: Fields, state: Fields, stretch: int, axis: int) -> None:
    """Take a stretch for what an axis is like at rest."""
    state.rest_mean[axis], state.rest_noise[axis] = (
        row.mean[stretch, axis],
        row.noise[stretch, axis],
    )
    state.rest_colour[axis] = row.colour[stretch, axis]


def remember(row: Fields, state: Fields) -> None:
    """Follow the slow drift of a sensor at rest, by the block least likely to hold a change."""
    oldest = at(state, RECENT_BLOCKS - 1)
    for axis in range(len(AXES)):
        state.swing[axis] = 0.0
        if not row.live[RECENT, axis]:
            continue
        if state.rest_noise[axis] == 0.0 or state.away > 2 * RECENT_BLOCKS:
            adopt(row, state, RECENT, axis)
        variance = state.variances[oldest, axis]
        colour = state.fast[oldest, axis] / variance
        state.rest_mean[axis] += (state.means[oldest, axis] - state.rest_mean[axis]) / _MEMORY
        state.rest_noise[axis] += (variance - state.rest_noise[axis]) / _MEMORY
        state.rest_colour[axis] += (colour - state.rest_colour[axis]) / _MEMORY
        if axis >= ACCEL and state.away:  # it may have been tilted
            state.rest_mean[axis] = row.mean[RECENT, axis]
    state.away = 0


def note_absence(state: Fields) -> None:
    """Count a block away from rest, and keep the fastest turn about each axis."""
    state.away += 1
    now = at(state, 0)
    for axis in range(ACCEL):
        if state.variances[now, axis] > 0.0:
            power = (state.means[now, axis] - state.rest_mean[axis]) ** 2
            state.swing[axis] = max(state.swing[axis], power + state.variances[now, axis])


def is_at_rest(row: Fields, state: Fields) -> bool:
    """Whether a steady sensor is at rest. Faults that this shows go into `state.changes`."""
    return (
        _could_be_noise(row, state)
        and not (state.away and is_tilting(row, RECENT))
        and _is_as_quiet(row, state)
        and _is_not_turning(row, state)
        and _weighs_the_same(row, state)
    )


def _is_known(row: Fields, state: Fields, axis: int) -> bool:
    is_known: bool = row.live[RECENT, axis] > 0.0 and state.rest_noise[axis] > 0.0
    return is_known


def _has_gravity(row: Fields, state: Fields) -> bool:
    noise = length = 0.0
    for axis in range(ACCEL, len(AXES)):
        if not _is_known(row, state, axis):
            return False
        noise, length = noise + state.rest_noise[axis], length + state.rest_mean[axis] ** 2
    return length * _SHAKING**2 > noise / 3 / NOISE_CHANGE


def _report(row: Fields, state: Fields, axis: int, change: int, size: float) -> None:
    state.changes[axis], state.sizes[axis] = change, size
    adopt(row, state, RECENT, axis)


def _could_be_noise(row: Fields, state: Fields) -> bool:
    """Whether a sensor with no earlier rest to go by could be still.

    With no rest to go by: a sensor's axes are about equally noisy, and far less than 1 g.
    """
    for first in range(0, len(AXES), ACCEL):
        live, least, most, noise, length = 0, math.inf, 0.0, 0.0, 0.0
        for axis in range(first, first + ACCEL):
            if row.live[RECENT, axis] and state.rest_noise[axis] == 0.0:
                variance = row.noise[RECENT, axis]
                live, least, most = live + 1, min(least, variance), max(most, variance)
                noise, length = noise + variance, length + row.mean[RECENT, axis] ** 2
        shows_gravity = first == ACCEL and live == 3 and length > 4.0 * noise
        if most > _UNLIKE * least or (shows_gravity and noise / 3 > _SHAKING**2 * length):
            return False
    return True


def _is_louder(row: Fields, state: Fields, axis: int) -> bool:
    return _is_known(row, state, axis) and (
        row.noise[RECENT, axis] > NOISE_CHANGE * state.rest_noise[axis]
    )


def _is_as_quiet(row: Fields, state: Fields) -> bool:
    louder = shaken = 0
    is_faint = True
    for axis in range(len(AXES)):
        if _is_louder(row, state, axis):
            if not 0.75 < row.colour[RECENT, axis] / state.rest_colour[axis] < 1.33:
                return False
            louder, shaken = louder + 1, shaken + (axis >= ACCEL)
            is_faint &= row.noise[RECENT, axis] < VIBRATION * state.rest_noise[axis]
    state.loud = state.loud + 1 if louder else 0
    if louder == 0:
        return True
    # Another place may shake more than the last did, but the accelerometer would feel that.
    is_fault = louder == 1 or (shaken == 0 and _has_gravity(row, state))
    if min(state.settled, state.loud) < 2 * _LASTING or not (is_fault or is_faint):
        return False
    for axis in range(len(AXES)):
        if _is_louder(row, state, axis):
            state.rest_noise[axis] = row.noise[RECENT, axis]
            if is_fault:
                state.changes[axis] = NOISE_ROSE
                state.sizes[axis] = math.sqrt(row.noise[RECENT, axis])
    return True


def _gravity(row: Fields, state: Fields) -> tuple[float, float, float]:
    """The length of gravity now and at the last rest, and how far it has moved sideways."""
    new = old = shift = 0.0
    for axis in range(ACCEL, len(AXES)):
        new, old = new + row.mean[RECENT, axis] ** 2, old + state.rest_mean[axis] ** 2
        shift += (row.mean[RECENT, axis] - state.rest_mean[axis]) ** 2
    new, old = math.sqrt(new), math.sqrt(old)
    return new, old, math.sqrt(max(shift - (new - old) ** 2, 0.0))


def _allowance(row: Fields, state: Fields, axis: int, tilt: float) -> float:
    """The square of the change that a sound axis may show since the last rest."""
    noise: float = max(row.noise[RECENT, axis], state.rest_noise[axis])
    # Its own drift is known between stretches, and grows from there as a random walk does.
    own: float = max(state.drift[axis], 0.0)
    drift: float = (_DRIFT**2 * noise + own) * (state.away + 2 * _MEMORY)
    return noise * (_LEAST_CHANGE**2 + drift + (_TILT_BIAS * tilt) ** 2)


def _is_not_turning(row: Fields, state: Fields) -> bool:
    has_gravity, tilt, length = _has_gravity(row, state), 1.0, 1.0
    if has_gravity:
        length, old_length, sideways = _gravity(row, state)
        tilt = sideways / old_length
    known, worst, excess = 0, 0, 0.0
    offset = vertical = old = new = 0.0
    for axis in range(ACCEL):
        if _is_known(row, state, axis):
            change = row.mean[RECENT, axis] - state.rest_mean[axis]
            known, offset = known + 1, offset + change**2
            old, new = old + state.rest_mean[axis] ** 2, new + row.mean[RECENT, axis] ** 2
            vertical += change * row.mean[RECENT, ACCEL + axis] if has_gravity else 0.0
            if change**2 / _allowance(row, state, axis, tilt) > excess:
                worst, excess = axis, change**2 / _allowance(row, state, axis, tilt)
    if excess <= 1.0:
        return True
    if state.settled < _SURE:
        return False

    # Gravity has not moved, so only the vertical part can be a turn. A turn that was eased into
    # looks just like a bias, but one seldom follows from being tumbled about other axes.
    is_level = has_gravity and known == 3 and (vertical / length) ** 2 < 0.9 * offset
    noise, was_tumbled = state.rest_noise[worst], False
    for axis in range(ACCEL):
        was_tumbled |= axis != worst and state.swing[axis] > 10.0 * offset
    is_fault = is_level or (was_tumbled and offset < _LARGEST_BIAS**2 * noise)
    has_stopped = 16.0 * new < old and (old > 10.0**2 * noise or not is_fault)
    for axis in range(ACCEL):
        if _is_known(row, state, axis):
            change = row.mean[RECENT, axis] - state.rest_mean[axis]
            if has_stopped:  # what was taken for rest was a turn
                adopt(row, state, RECENT, axis)
            elif is_fault and change**2 > _allowance(row, state, axis, tilt):
                _report(row, state, axis, BIAS_STEPPED, change)
    return is_fault or has_stopped


def _weighs_the_same(row: Fields, state: Fields) -> bool:
    if not _has_gravity(row, state):
        return True
    new, old, sideways = _gravity(row, state)
    upright = ACCEL
    for axis in range(ACCEL + 1, len(AXES)):
        if abs(row.mean[RECENT, axis]) > abs(row.mean[RECENT, upright]):
            upright = axis
    if abs(new - old) <= math.sqrt(_allowance(row, state, upright, 0.0)) + _OFFSET * sideways:
        return True
    if state.settled < _LASTING:
        return False
    for axis in range(ACCEL, len(AXES)):
        adopt(row, state, RECENT, axis)
    _report(row, state, upright, BIAS_STEPPED, (new - old) * new / row.mean[RECENT, upright])
    return True
