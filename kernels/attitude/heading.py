"""Which way is north.

Only the direction of the field's horizontal part is measured. Its horizontal and vertical strengths
are compared with those that the field has had, and the further off they are, the less it counts.
"""

import math
from typing import Any

import numpy as np

from ..core.step import Fields
from . import kalman
from .kalman import HEADING, TILT
from .levelling import SETTLING
from .rotations import (
    ZERO,
    Matrix,
    Quaternion,
    Vector,
    accumulate,
    bearing,
    cross,
    dot,
    minus,
    plus,
    quaternion,
    rotated,
    scaled,
    squared,
    store,
    turn,
    vector,
    wrapped,
)
from .tilt import WANDER

# These are shares of the field's strength.
_DISTURBED = 0.1  # further off than this, it is not used
_USUAL_ERROR = 0.02  # of a calibrated magnetometer
_MOST_SWING = 0.055  # that a turn of the field, which the gyroscope did not see, counts for

_DISTURBANCE_MEMORY, _FIELD_MEMORY, _RIVAL_MEMORY = 0.3, 30.0, 5.0  # seconds
_NEW_FIELD_TIME = 20.0  # seconds of motion, in which a different field must stay the same
_USUAL_DELAY = 0.02  # seconds
_TILT_PER_SPEED = 0.015  # rad per m/s: a vehicle's lasting accelerations hide an error in tilt
_SLOW_RATE = 0.05  # rad/s
_SLOWEST = 2.5  # seconds between the samples of a magnetometer


def state() -> dict[str, Any]:
    return {
        "north": np.array([1.0, 0.0]),  # the cosine and sine of half of HEADING
        "last_field": 0.0,  # a weighted sum of its axes, by which a repeat is known
        "block_fields": 0.0,  # their number
        "block_field": np.zeros(3),  # their sum, in the filter's frame
        "block_field_drift": np.zeros(3),  # and that of how fast they would move, if read late
        "field_age": 0.0,  # the seconds since a block had any
        "field": np.zeros(2),  # the undisturbed horizontal and vertical strengths
        "field_weight": 0.0,
        "field_time": 0.0,  # for which it has held
        "rival": np.zeros(2),  # a different field, which may prove to last
        "rival_time": 0.0,
        "disturbance": 0.0,  # its recent mean square
        "delay_sums": np.array([0.0, _USUAL_DELAY**-2]),  # their ratio is the delay in seconds
        "is_disturbed": False,
        "disturbed_time": 0.0,
        "disturbed_moving_time": 0.0,
        "fields": 0,  # that have been taken for the earth's
    }


def add(state: Fields, frame: Matrix, field: Vector) -> None:
    """Take a sample."""
    rate = vector(state.rate)
    mark = dot(field, (1.0, math.e, math.pi))
    # A held value is out of date in a turn, and for good after a long one: it is then stuck.
    if mark != state.last_field or (squared(rate) < _SLOW_RATE**2 and state.field_age < _SLOWEST):
        state.last_field = mark
        state.block_fields += 1.0
        accumulate(state.block_field, rotated(frame, field), 1.0)
        accumulate(state.block_field_drift, rotated(frame, cross(rate, field)), 1.0)


def begin_block(state: Fields) -> None:
    state.block_fields = 0.0
    store(state.block_field, ZERO)
    store(state.block_field_drift, ZERO)


def adopt(state: Fields) -> None:
    """Take the block's field for the earth's, and point north by it at once."""
    field = scaled(vector(state.block_field), 1 / state.block_fields)
    state.field[0], state.field[1] = math.sqrt(field[0] ** 2 + field[1] ** 2), field[2]
    state.estimate[HEADING], state.fields = bearing(field[0], field[1]), 1
    kalman.forget(state, HEADING, kalman.UNKNOWN)


def correct(state: Fields) -> None:
    """Bring the outputs into line with the filter's heading."""
    angle = wrapped(state.estimate[HEADING], 2 * math.tau)  # one turn would negate the quaternion
    state.estimate[HEADING] = angle
    state.north[0], _, _, state.north[1] = turn((0.0, 0.0, angle))


def oriented(state: Fields) -> Quaternion:
    """The rotation from the sensor to east-north-up."""
    (w, x, y, z), cosine, sine = quaternion(state.attitude), state.north[0], state.north[1]
    return (
        cosine * w - sine * z,
        cosine * x - sine * y,
        cosine * y + sine * x,
        cosine * z + sine * w,
    )


def observe(row: Fields, params: Fields, state: Fields) -> None:
    """Take a block that has samples."""
    seconds, state.field_age = min(state.field_age, max(state.block_time, 1.0)), 0.0
    drift = scaled(vector(state.block_field_drift), 1 / state.block_fields)
    field = scaled(vector(state.block_field), 1 / state.block_fields)
    field = plus(field, drift, state.delay_sums[0] / state.delay_sums[1])
    horizontal, vertical = math.sqrt(field[0] ** 2 + field[1] ** 2), field[2]
    swing = wrapped(bearing(field[0], field[1]) - state.estimate[HEADING], math.tau)

    strength = state.field[0] ** 2 + state.field[1] ** 2  # squared, as are the errors below
    flatness = max(state.field[0] ** 2 / strength, 1e-6)
    tilt_error = kalman.variance(state, TILT) + kalman.variance(state, TILT + 1)
    tilt_error += _TILT_PER_SPEED**2 * state.speed_squared
    error = ((horizontal - state.field[0]) ** 2 + (vertical - state.field[1]) ** 2) / strength
    growth = math.sqrt(squared(field) / strength) - 1.0  # which no error in tilt explains
    error = max(max(error - 4 * tilt_error, growth**2) - 4 / max(state.field_weight, 1e3), 0.0)
    state.is_disturbed = error > _DISTURBED**2
    unexplained = flatness * (swing**2 - 4 * kalman.variance(state, HEADING)) - 4 * tilt_error
    error = min(error + min(max(unexplained / 2, 0.0), _MOST_SWING**2), 10 * _DISTURBED**2)
    state.disturbance += (error - state.disturbance) * seconds / (seconds + _DISTURBANCE_MEMORY)
    error = max(error, state.disturbance)

    # A magnet that lies beside a resting sensor looks just like the earth, so rest proves less.
    proof = seconds / 3 if state.is_at_rest else seconds
    if state.is_disturbed:
        _weigh_rival(state, horizontal, vertical, proof, swing)
        return
    density = (WANDER * params.heading_time) ** 2 / flatness
    density *= 1.0 + (4 * error + tilt_error) / _USUAL_ERROR**2
    _learn_delay(state, field, drift, seconds / (strength * (_USUAL_ERROR**2 + error + tilt_error)))
    if state.level_time < SETTLING:  # any north is better than its own
        state.estimate[HEADING], swing = state.estimate[HEADING] + swing, 0.0
    kalman.observe(row, state, HEADING, swing, density / seconds)
    weight = seconds / (_USUAL_ERROR**2 / 4 + error + tilt_error)
    state.field_weight = state.field_weight / (1.0 + seconds / _FIELD_MEMORY) + weight
    state.field[0] += (horizontal - state.field[0]) * weight / state.field_weight
    state.field[1] += (vertical - state.field[1]) * weight / state.field_weight
    state.field_time += proof
    state.rival_time = 0.0


def _learn_delay(state: Fields, field: Vector, drift: Vector, weight: float) -> None:
    """A magnetometer that is late shows the field dragged round by the sensor's turning."""
    cosine, sine = state.north[0], state.north[1]
    east, north = 2 * sine * cosine, cosine * cosine - sine * sine
    expected = state.field[0] * east, state.field[0] * north, state.field[1]
    delay = state.delay_sums[0] / state.delay_sums[1]
    state.delay_sums[0] += weight * dot(plus(minus(expected, field), drift, delay), drift)
    state.delay_sums[1] += weight * squared(drift)


def _weigh_rival(
    state: Fields, horizontal: float, vertical: float, proof: float, swing: float
) -> None:
    """A different field that stays the same for long enough becomes the earth's."""
    change = (horizontal - state.rival[0]) ** 2 + (vertical - state.rival[1]) ** 2
    if change >= _DISTURBED**2 * (horizontal**2 + vertical**2):
        state.rival[0], state.rival[1], state.rival_time = horizontal, vertical, 0.0
        return
    state.rival_time += proof
    share = proof / (min(state.rival_time, _RIVAL_MEMORY) + proof)
    state.rival[0] += share * (horizontal - state.rival[0])
    state.rival[1] += share * (vertical - state.rival[1])
    if state.rival_time > min(4 * state.field_time, _NEW_FIELD_TIME):
        state.field[0], state.field[1] = state.rival[0], state.rival[1]
        state.fields += state.field_time > 1.0  # a briefer one was only the filter settling
        state.field_time, state.rival_time, state.disturbance = state.rival_time, 0.0, 0.0
        kalman.widen(state, HEADING, swing**2)
