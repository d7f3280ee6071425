"""Comparing the magnetic field with the gyroscope over one turn of the sensor, for `Compass`.

The turn's frame is the sensor's axes as they were at its start, and in it the earth's field stays
put. So the distance that the field moved in that frame is compared with the distance that it should
have moved in the sensor's own axes. Their ratio is near 0 for a sound magnetometer, 1 for one that
gives only noise, and 2 for one that turns the wrong way. An offset gives about its share of the
field across the axis of the turn.
"""

import math
from typing import Any

import numpy as np

from ..core.step import Fields
from .rotations import (
    DEGREE,
    ZERO,
    Vector,
    accumulate,
    cross,
    dot,
    matrix,
    minus,
    plus,
    product,
    quaternion,
    rotated,
    scaled,
    squared,
    store,
    store_quaternion,
    turn,
    vector,
)

_BLOCK = 0.099  # seconds, over which samples are averaged
_FAR = math.sin(40 * DEGREE / 2)  # the length of the vector part of a whole turn's quaternion
_LEAST_MOVE = 0.3  # of the field, so that noise does not count where a turn hardly moves it
_LONGEST_TURN = 20.0  # seconds. Over more, the gyroscope's own drift would count
_EARLIEST, _LATEST = -0.02, 0.1  # the seconds by which a sound magnetometer lags the gyroscope
_ASTRAY = 0.2  # the ratio
_MEMORY = 40  # turns


def state() -> dict[str, Any]:
    return {
        "attitude": np.array([1.0, 0.0, 0.0, 0.0]),  # from the sensor to the turn's frame
        "turn_time": _LONGEST_TURN,
        "start_field": np.zeros(3),
        "start_drift": np.zeros(3),  # how fast it would move, if read late
        "block_time": 0.0,
        "block_fields": 0,  # their number
        "block_field": np.zeros(3),  # their sum, in the turn's frame
        "block_drift": np.zeros(3),
        "turns": 0,
        "astray_share": 0.0,  # of the recent ones
    }


def give_up(state: Fields) -> None:
    """Leave the present turn unjudged, since part of it went unseen."""
    state.turn_time = _LONGEST_TURN
    _begin_block(state)


def advance(state: Fields, angles: Vector, seconds: float) -> None:
    """Turn the sensor."""
    store_quaternion(state.attitude, product(quaternion(state.attitude), turn(angles)))
    state.turn_time += seconds
    state.block_time += seconds


def add(state: Fields, field: Vector, rate: Vector) -> None:
    """Take a sample of the field."""
    frame = matrix(quaternion(state.attitude))
    state.block_fields += 1
    accumulate(state.block_field, rotated(frame, field), 1.0)
    accumulate(state.block_drift, rotated(frame, cross(rate, field)), 1.0)


def judge(state: Fields) -> None:
    """At the end of a block, count the turn if it is whole, and start another if need be."""
    if state.block_time < _BLOCK or state.block_fields == 0:
        return
    share = 1 / state.block_fields
    field = scaled(vector(state.block_field), share)
    drift = scaled(vector(state.block_drift), share)
    _begin_block(state)
    axis = vector(state.attitude, 1)
    # A turn that is too slow to finish starts afresh, so that no rest before it adds drift.
    is_on_course = squared(axis) > (_FAR / _LONGEST_TURN * state.turn_time) ** 2
    if is_on_course and state.turn_time < _LONGEST_TURN:
        if squared(axis) < _FAR**2:
            return
        # A bad magnetometer may show a field along the axis at one end, which no turn would move.
        start = vector(state.start_field)
        due = 4 * max(squared(cross(axis, start)), squared(cross(axis, field)))
        if due <= _LEAST_MOVE**2 * squared(start):
            return
        is_astray = _unexplained(state, field, drift) > _ASTRAY**2 * due
        state.turns += 1
        state.astray_share += (is_astray - state.astray_share) / min(state.turns, _MEMORY)
    back = matrix((-state.attitude[0], axis[0], axis[1], axis[2]))
    store(state.start_field, rotated(back, field))
    store(state.start_drift, rotated(back, drift))
    store_quaternion(state.attitude, (1.0, 0.0, 0.0, 0.0))
    state.turn_time = 0.0


def _unexplained(state: Fields, field: Vector, drift: Vector) -> float:
    """The squared distance that the field has moved, given the lag that makes it least."""
    moved = minus(field, vector(state.start_field))
    slope = minus(drift, vector(state.start_drift))
    lag = -dot(moved, slope) / max(squared(slope), 1e-300)
    return squared(plus(moved, slope, min(max(lag, _EARLIEST), _LATEST)))


def _begin_block(state: Fields) -> None:
    state.block_time, state.block_fields = 0.0, 0
    store(state.block_field, ZERO)
    store(state.block_drift, ZERO)
