"""The work of each sample: integrate the gyroscope, and keep sums for the Kalman filter.

The filter runs once for each block of samples. The sums say how an error in each of its
estimates would have moved the attitude in that time, however fast the sensor turned.
"""

from typing import Any

import numpy as np

from ..core.step import Fields
from ..native.intrinsics import fma, rarely
from . import kalman
from .kalman import BIAS, HEADING, LAG, SCALE, SKEW, TILT, VELOCITY
from .rotations import (
    ZERO,
    Matrix,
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

_UNSEEN_ACCELERATION = 5.0  # m/s², during a gap
_UNSEEN_CHANGE = 2.0  # 1/s². A rate that goes unseen for t seconds is off by this times t


def state() -> dict[str, Any]:
    return {
        "attitude": np.array([1.0, 0.0, 0.0, 0.0]),  # from the sensor to the filter's frame
        "rate": np.zeros(3),  # the latest, corrected, in rad/s
        "interval": 0.0,  # the usual seconds between samples of the gyroscope
        # Integrals over the block. `force` is what an accelerometer measures: gravity's too.
        "block_time": 0.0,
        "block_gyro": np.zeros(3),  # in the sensor's axes
        "block_accel": np.zeros(3),  # likewise
        "block_force": np.zeros(3),  # in the filter's frame
        "block_rate_squared": 0.0,
        "block_force_squared": 0.0,
        "block_lag": np.zeros(2),  # how LAG moves the velocity
        "block_slopes": np.zeros((3, 9)),  # how BIAS, SCALE and SKEW move the attitude
        "block_roughness": 0.0,  # the sum of squared changes in the turn of a sample
    }


def advance(state: Fields, gyro: Vector, force: Vector, seconds: float) -> Matrix:
    """Turn through the seconds that end at this sample. Returns the attitude half way."""
    unbiased = minus(gyro, vector(state.estimate, BIAS))
    rate = minus(unbiased, rotated(_distortion(state), unbiased))
    before = vector(state.rate)
    change = minus(rate, before)
    # A rate stands for the usual interval before it. Any further time gets the mean of two.
    surplus = seconds - min(state.interval, 2 * seconds)
    angles = plus(scaled(rate, seconds), change, -surplus / 2)
    angles = plus(angles, cross(before, rate), seconds * seconds * (1 / 12))  # coning
    half = turn(scaled(angles, 0.5))
    middle = product(quaternion(state.attitude), half)
    store_quaternion(state.attitude, product(middle, half))
    store(state.rate, rate)
    if rarely(surplus > state.interval / 2):
        _allow_for_gap(state, before, rate, surplus)

    frame = matrix(middle)
    drift = rotated(frame, cross(rate, force))  # how fast the force would move, if read late
    accumulate(state.block_gyro, gyro, seconds)
    accumulate(state.block_accel, force, seconds)
    accumulate(state.block_force, plus(rotated(frame, force), drift, state.estimate[LAG]), seconds)
    state.block_time += seconds
    state.block_rate_squared += seconds * squared(gyro)
    state.block_force_squared += seconds * squared(force)
    state.block_roughness += seconds * seconds * squared(change)
    state.block_lag[0] += seconds * drift[0]
    state.block_lag[1] += seconds * drift[1]
    _add_slopes(state, 0, scaled(frame[0], seconds), unbiased)
    _add_slopes(state, 1, scaled(frame[1], seconds), unbiased)
    _add_slopes(state, 2, scaled(frame[2], seconds), unbiased)
    return frame


def fill_slopes(row: Fields, state: Fields) -> None:
    """Say how each error has moved the others during this block."""
    for i in range(kalman.MOVING):
        for j in range(kalman.SIZE):
            row.slopes[i, j] = 0.0
    for i in range(3):
        for j in range(9):
            row.slopes[TILT + i, BIAS + j] = -state.block_slopes[i, j]
    # A tilted frame takes some of gravity for horizontal acceleration.
    row.slopes[VELOCITY, TILT + 1] = state.block_force[2]
    row.slopes[VELOCITY + 1, TILT] = -state.block_force[2]
    row.slopes[VELOCITY, LAG] = state.block_lag[0]
    row.slopes[VELOCITY + 1, LAG] = state.block_lag[1]


def begin_block(state: Fields) -> None:
    state.block_time = state.block_roughness = state.block_lag[0] = state.block_lag[1] = 0.0
    state.block_rate_squared = state.block_force_squared = 0.0
    store(state.block_gyro, ZERO)
    store(state.block_accel, ZERO)
    store(state.block_force, ZERO)
    for i in range(3):
        for j in range(9):
            state.block_slopes[i, j] = 0.0


def _distortion(state: Fields) -> Matrix:
    (x, y, z), (xy, xz, yz) = vector(state.estimate, SCALE), vector(state.estimate, SKEW)
    return (x, xy, xz), (xy, y, yz), (xz, yz, z)


def _add_slopes(state: Fields, i: int, axis: Vector, rate: Vector) -> None:
    """Add to the sums that say how each error would have moved the attitude.

    `axis` is one of the frame's in the sensor's axes, times the seconds of the sample.
    """
    slopes = state.block_slopes
    for j in range(3):
        slopes[i, j] += axis[j]
        slopes[i, 3 + j] = fma(axis[j], rate[j], slopes[i, 3 + j])
    slopes[i, 6] = fma(axis[0], rate[1], fma(axis[1], rate[0], slopes[i, 6]))
    slopes[i, 7] = fma(axis[0], rate[2], fma(axis[2], rate[0], slopes[i, 7]))
    slopes[i, 8] = fma(axis[1], rate[2], fma(axis[2], rate[1], slopes[i, 8]))


def _allow_for_gap(state: Fields, before: Vector, after: Vector, seconds: float) -> None:
    unseen = (dot(before, before) + dot(after, after)) * (_UNSEEN_CHANGE * seconds) ** 2
    doubt = min((squared(minus(after, before)) / 16 + unseen) * seconds**2, 1.0)
    for i in range(TILT, HEADING + 1):
        kalman.widen(state, i, doubt)
    for i in range(VELOCITY, VELOCITY + 2):
        kalman.widen(state, i, (_UNSEEN_ACCELERATION * seconds) ** 2)
