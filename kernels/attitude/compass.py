"""Whether the magnetometer turns as the gyroscope says that the sensor does.

In the filter's frame the earth's field stays put. So whenever the sensor has turned far enough, the
distance that the field moved in that frame is compared with the distance that it should have moved
in the sensor's own axes. Their ratio is near 0 for a sound magnetometer, 1 for one that is stuck,
and 2 for one that turns the wrong way. An offset gives about its share of the horizontal field.
"""

from typing import Any

import numpy as np

from ..core.step import Fields
from .kalman import BIAS
from .rotations import (
    DEGREE,
    ZERO,
    Vector,
    accumulate,
    minus,
    plus,
    scaled,
    squared,
    store,
    vector,
)

_FAR = 0.7  # of the horizontal field: how far a turn of 40° about the vertical moves it
_LEAST_FAR = 0.3  # of the whole field, so that errors in tilt do not count where it is steep
_LONGEST_TURN = 20.0  # seconds. Over more, the gyroscope's own drift would count
_ASTRAY = 0.2  # the ratio
_MEMORY = 40  # turns
_UNMISSABLE = 10 * DEGREE  # a turn that changes the reading of any magnetometer that works
_SLOWEST = 2.5  # seconds between the samples of one


def state() -> dict[str, Any]:
    return {
        "turn_field": np.zeros(3),  # at the start of this turn, in the filter's frame
        "turn_reading": np.zeros(3),  # the same in the sensor's axes
        "turn_start": -_LONGEST_TURN,
        "turns": 0,
        "astray_share": 0.0,  # of the recent ones
        "has_new_field": False,  # whether this block has a new sample,
        "has_held_field": False,  # and whether it has the same one again
        "held_time": 0.0,  # for which the samples have all been the same
        "held_turn": np.zeros(3),  # and how far the sensor has turned in it, until that was too far
        "is_field_stuck": False,
        "field_stuck_time": 0.0,
    }


def restart(state: Fields) -> None:
    """Give up the present turn, since the filter's frame has jumped."""
    state.turn_start = -_LONGEST_TURN


def watch_for_sticking(state: Fields) -> None:
    """Take a block, once there has been a sample."""
    is_held, state.has_held_field = state.has_held_field, False
    if state.has_new_field:
        state.has_new_field, state.is_field_stuck, state.held_time = False, False, 0.0
        store(state.held_turn, ZERO)
        return
    state.held_time += state.block_time
    if state.is_field_stuck:
        state.field_stuck_time += state.block_time
        return
    turned = plus(vector(state.block_gyro), vector(state.estimate, BIAS), -state.block_time)
    accumulate(state.held_turn, turned, 1.0)
    is_too_far = squared(vector(state.held_turn)) > _UNMISSABLE**2
    if is_too_far and state.held_time > _SLOWEST and is_held:
        state.is_field_stuck = True
        state.field_stuck_time += state.held_time


def follow(state: Fields, field: Vector) -> None:
    """Take a block's field, in the filter's frame."""
    start = vector(state.turn_field)
    level = start[0] ** 2 + start[1] ** 2
    least = _LEAST_FAR**2 * (level + start[2] ** 2)
    # A bad magnetometer may show a field so steep that no turn moves it, and then a flatter one.
    is_poor_start = level < least and field[0] ** 2 + field[1] ** 2 > 2 * level + least / 4
    if state.total_time - state.turn_start < _LONGEST_TURN and not is_poor_start:
        due = squared(minus(_in_sensor_axes(state, start), vector(state.turn_reading)))
        if due <= max(_FAR**2 * level, least):
            return
        is_astray = squared(minus(field, start)) > _ASTRAY**2 * due
        state.turns += 1
        state.astray_share += (is_astray - state.astray_share) / min(state.turns, _MEMORY)
    store(state.turn_field, field)
    store(state.turn_reading, _in_sensor_axes(state, field))
    state.turn_start = state.total_time


def _in_sensor_axes(state: Fields, v: Vector) -> Vector:
    """By the block's mean attitude."""
    slopes, found = state.block_slopes, ZERO
    for i in range(3):
        found = plus(found, (slopes[i, 0], slopes[i, 1], slopes[i, 2]), v[i])
    return scaled(found, 1 / state.block_time)
