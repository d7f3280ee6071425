"""Whether the sensor lies still, and the gyroscope's bias while it does."""

import math
from typing import Any

import numpy as np

from ..core.step import Fields
from . import kalman
from .kalman import BIAS, HEADING
from .rotations import (
    DEGREE,
    ZERO,
    Vector,
    approach,
    bearing,
    dot,
    matrix,
    minus,
    plus,
    rotated,
    scaled,
    squared,
    upright,
    vector,
    wrapped,
)

_GYRO_CHANGE, _ACCEL_CHANGE = 1.0 * DEGREE, 0.025  # rad/s, and a share of gravity
_TREMBLING = 3.0 * DEGREE  # rad/s rms within a block
_BIAS_CHANGE = 0.3 * DEGREE  # rad/s. A steady rate further from a known bias is a slow turn,
_BIAS_STEP, _LONGEST_TURN = 1.0 * DEGREE, 30.0  # unless it is this near, for this many seconds
_UNMISSABLE = 3 * _ACCEL_CHANGE  # rad. A steady tilt ends a spell before it has gone so far
_GYRO_NOISE = 5e-5  # rad/s/√Hz, besides the scatter that is seen
_MEMORY = 1.0  # seconds
_NOISE_MARGIN = 12.0  # times the variance that white noise gives the mean of a block
_CREEP = 0.1 * DEGREE  # rad/s. A field that turns more slowly may only be drifting,
_CREEP_MEMORY = 10.0  # and a magnet that is put down does not move it for so many seconds
_TURNING, _STOPPED = 0.6, 0.3  # shares of that time


def state() -> dict[str, Any]:
    return {
        "steady_time": 0.0,
        "steady_gyro": np.zeros(3),  # a recent mean
        "steady_accel": np.zeros(3),  # the mean of the whole spell, so that a slow tilt ends it
        "scatter": 0.0,  # the mean square of the gyroscope's blocks about its recent mean
        "steady_bearing": 0.0,  # the recent mean direction of the field, in the sensor's axes
        "creep": 0.0,  # the share of recent time in which that moved one way, less the other way
        "is_at_rest": False,
        "rest_time": 0.0,
    }


def judge(row: Fields, params: Fields, state: Fields) -> None:
    """Take a block."""
    seconds = state.block_time
    gyro = scaled(vector(state.block_gyro), 1 / seconds)
    accel = scaled(vector(state.block_accel), 1 / seconds)
    change = squared(minus(gyro, vector(state.steady_gyro)))
    white = state.block_roughness / (2 * seconds**2)  # as the steps between samples show it
    if not (
        change < _GYRO_CHANGE**2 + min(_NOISE_MARGIN * white, _TREMBLING**2)
        and state.block_rate_squared / seconds - squared(gyro) < _TREMBLING**2
        and squared(minus(accel, vector(state.steady_accel))) < _ACCEL_CHANGE**2 * squared(accel)
    ):
        state.steady_time, change = 0.0, 0.0
    if state.steady_time == 0.0:
        state.creep = 0.0
    elif state.block_fields > 0.0:
        _follow_field(params, state)
    state.steady_time += seconds
    share = seconds / min(state.steady_time, _MEMORY + seconds)
    approach(state.steady_gyro, gyro, share)
    approach(state.steady_accel, accel, seconds / state.steady_time)
    state.scatter += share * (change - state.scatter)

    is_turning = abs(state.creep) > (_TURNING if state.is_at_rest else _STOPPED)
    if is_turning and state.is_at_rest:  # so a slow turn has been taken for bias
        kalman.widen_bias(state, _up(state), params.largest_bias**2)
        kalman.widen(state, HEADING, (params.largest_bias * _CREEP_MEMORY) ** 2)
    is_steady = state.steady_time >= params.rest_time + seconds
    state.is_at_rest = is_steady and not is_turning and _is_bias(params, state)
    if state.is_at_rest:
        state.rest_time += seconds
        # The start of a movement counts for little, even while it is too faint to end the rest.
        noise = _GYRO_NOISE**2 / seconds + max(state.scatter, change) / 3
        for i in range(3):
            surprise = state.block_gyro[i] / seconds - state.estimate[BIAS + i]
            kalman.observe(row, state, BIAS + i, surprise, noise)


def _up(state: Fields) -> Vector:
    return scaled(vector(state.steady_accel), 1 / math.sqrt(squared(vector(state.steady_accel))))


def _follow_field(params: Fields, state: Fields) -> None:
    """Note how the field turns while the sensor seems still.

    Only a magnetometer can tell a slow, steady turn about the vertical from bias.
    """
    field = ZERO
    for i in range(3):  # back from the filter's frame, whose corrections would pass for turns
        axis = state.block_slopes[i, 0], state.block_slopes[i, 1], state.block_slopes[i, 2]
        field = plus(field, axis, state.block_field[i])
    vertical = scaled(vector(state.steady_accel), math.copysign(1.0, state.steady_accel[2]))
    x, y, _ = rotated(matrix(upright(vertical)), field)
    moved = wrapped(bearing(x, y) - state.steady_bearing, math.tau)
    if state.is_disturbed or abs(moved) > 2 * params.largest_bias * _MEMORY:
        state.steady_bearing, moved = bearing(x, y), 0.0
    seconds = state.block_time
    state.steady_bearing += moved * seconds / min(state.steady_time, _MEMORY + seconds)
    way = min(max(moved / (_CREEP * _MEMORY), -1.0), 1.0)
    state.creep += (way - state.creep) * seconds / (_CREEP_MEMORY + seconds)


def _is_bias(params: Fields, state: Fields) -> bool:
    """Whether a steady rate is the gyroscope's own. If it is news, the old bias is given up."""
    gyro, bias, up = vector(state.steady_gyro), vector(state.estimate, BIAS), _up(state)
    if abs(dot(gyro, up)) > params.largest_bias or squared(gyro) > (4 * params.largest_bias) ** 2:
        return False
    surprise, expected = minus(gyro, bias), _BIAS_CHANGE**2 + state.scatter / 4
    for i in range(BIAS, BIAS + 3):
        expected += 4 * kalman.variance(state, i)
    if squared(surprise) <= expected:
        return True
    # A real turn about any axis but the vertical would have moved gravity by now.
    tilting = squared(surprise) - dot(surprise, up) ** 2
    is_refuted = tilting > _BIAS_CHANGE**2 and tilting * state.steady_time**2 > _UNMISSABLE**2
    is_likely = squared(surprise) < _BIAS_STEP**2 or squared(gyro) < squared(bias)
    if state.rest_time == 0.0 or is_refuted or (is_likely and state.steady_time > _LONGEST_TURN):
        for i in range(BIAS, BIAS + 3):
            kalman.forget(state, i, squared(surprise))
        return True
    return False
