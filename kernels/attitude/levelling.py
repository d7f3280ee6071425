"""Finding the vertical at the start, and again once it has been lost.

The Kalman filter mends small errors, and slowly. For large ones, as after a turn beyond the
gyroscope's range, the recent mean of the force is the better guide.
"""

import math
from typing import Any

import numpy as np

from ..core.step import Fields
from . import kalman
from .gravity import GRAVITY
from .kalman import BIAS, HEADING, TILT, VELOCITY
from .rotations import (
    DEGREE,
    Vector,
    approach,
    cross,
    matrix,
    normalised,
    product,
    quaternion,
    rotated,
    scaled,
    squared,
    store,
    store_quaternion,
    upright,
    vector,
)

SETTLING = 1.5
"""The seconds after a start in which the mean force alone decides the tilt."""
_STROKE = 0.3  # seconds, for which an acceleration tends to last
_LEAST_DOUBT, _FIRST_SPEED = 5 * DEGREE, 1.0  # standard deviations, in rad and m/s
_MEMORY = 1.5  # seconds, of each of the two means
_LOST, _LOST_AT_REST = math.cos(37 * DEGREE), math.cos(3 * DEGREE)
_USUAL_PULL = 5 * DEGREE  # from the vertical, in motion to and fro
_WALKING_SPEED = 2.0  # m/s
_DRIFT_TIME = 10.0  # seconds, in which an unknown bias is taken to have caused a further pull
_AGILE_RATE, _AGILITY_MEMORY = 0.7, 20.0  # rad/s about a horizontal axis, and seconds


def state() -> dict[str, Any]:
    return {
        "level_time": 0.0,  # since the start, or the latest one
        "pull": np.zeros(3),  # the recent mean of the force, in the filter's frame
        "slow_pull": np.zeros(2),  # the recent mean of that
        "agility": 0.0,  # a fading peak of the squared rate of tilting
    }


def start(state: Fields, up: Vector) -> None:
    """Begin from a direction, in the filter's frame, that is taken for up."""
    state.level_time = 0.0
    store(state.pull, up)
    _level(state, 1.0)


def settle(state: Fields) -> None:
    """Take one of the first blocks. Their mean force is off by the change in speed."""
    force = scaled(vector(state.block_force), 1 / state.block_time)
    share = state.block_time / state.level_time
    approach(state.pull, force, share)
    speed_squared = _STROKE**2 * (force[0] ** 2 + force[1] ** 2)
    state.speed_squared += share * (speed_squared - state.speed_squared)
    _level(state, 2 * state.speed_squared / (GRAVITY * state.level_time) ** 2)


def watch(params: Fields, state: Fields) -> None:
    """Take a later block, and act if the force has been pointing away from the vertical."""
    seconds = state.block_time
    force = scaled(vector(state.block_force), 1 / seconds)
    is_steady = state.steady_time > 2 * params.rest_time
    share = seconds / (seconds + _MEMORY)
    approach(state.pull, force, 1.0 if is_steady else share)
    pull = vector(state.pull)
    strength = math.sqrt(squared(pull))
    # Horizontal acceleration tilts it too, but leaves all of gravity in its vertical part.
    is_gravity = abs(strength - state.gravity) < abs(pull[2] - state.gravity) / 2
    if is_gravity and pull[2] < strength * (_LOST_AT_REST if is_steady else _LOST):
        start(state, pull)
        kalman.unlearn(state, 1.0)
        return
    if state.is_at_rest and pull[2] > strength * _LOST_AT_REST:
        state.gravity += share * (strength - state.gravity)

    # A car may pull one way for long, but then it hardly tilts, and its gyroscope cannot slip.
    up = state.block_slopes[2, 0], state.block_slopes[2, 1], state.block_slopes[2, 2]
    tilting = squared(cross(up, vector(state.block_gyro))) / seconds**4
    faded = state.agility / (1.0 + seconds / _AGILITY_MEMORY)
    state.agility = max(faded, min(tilting, 4 * _AGILE_RATE**2))
    for i in range(2):
        state.slow_pull[i] += share * (pull[i] - state.slow_pull[i])
    # An error in tilt also shows as more speed than a hand or a walker has.
    usual = _USUAL_PULL if state.speed_squared < _WALKING_SPEED**2 else _USUAL_PULL / 4
    excess = (state.slow_pull[0] ** 2 + state.slow_pull[1] ** 2) / GRAVITY**2 - usual**2
    if excess > 0.0 and state.agility > _AGILE_RATE**2:
        for i in range(TILT, HEADING + 1):
            kalman.widen(state, i, share * min(excess, 1.0))
        kalman.unlearn(state, share)  # since some of the error has been blamed on the scale
        for i in range(BIAS, BIAS + 3):  # which may be the cause
            kalman.widen(state, i, share * min(excess, _USUAL_PULL**2) / _DRIFT_TIME**2)


def _level(state: Fields, doubt: float) -> None:
    """Turn the frame so that the mean force points up, give or take an angle of this variance."""
    if squared(vector(state.pull)) > 0.0:
        turn = upright(vector(state.pull))
        store_quaternion(state.attitude, normalised(product(turn, quaternion(state.attitude))))
        store(state.pull, rotated(matrix(turn), vector(state.pull)))
    for i in range(2):
        kalman.forget(state, TILT + i, _LEAST_DOUBT**2 + min(doubt, 1.0))
        kalman.forget(state, VELOCITY + i, _FIRST_SPEED**2 + state.speed_squared)
        state.estimate[TILT + i] = state.estimate[VELOCITY + i] = state.slow_pull[i] = 0.0
    kalman.forget(state, HEADING, kalman.UNKNOWN)
