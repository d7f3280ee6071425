"""A Kalman filter of what is wrong with the integrated gyroscope.

Its frame is level, but turns freely about the vertical. `state.estimate` holds:

    TILT      2  the rotation about x and y that would level the frame, in rad; zero between blocks
    HEADING   1  the rotation about z from the frame to east-north-up, in rad
    VELOCITY  2  horizontal velocity, in m/s
    LAG       1  the seconds by which the accelerometer is ahead of the gyroscope
    BIAS      3  of the gyroscope, in rad/s
    SCALE     3  the relative excess of each of its axes
    SKEW      3  how much its axes xy, xz and yz see of each other

`state.covariance` is the lower triangle, row by row.
"""

from typing import Any

import numpy as np

from ..core.step import Fields
from ..native.intrinsics import fma
from .rotations import Vector, dot, vector

TILT, HEADING, VELOCITY, LAG, BIAS, SCALE, SKEW, SIZE = 0, 2, 3, 5, 6, 9, 12, 15
UNKNOWN = 1.0
"""The variance of an angle of which nothing is known."""
MOVING = LAG
"""The estimates before this one move with the others. The rest only wander."""
_USUAL_SCALE, _USUAL_SKEW = 0.003, 0.001


def state(bias: float) -> dict[str, Any]:
    """The filter's starting state.

    `bias` is its standard deviation. The rest are those of a MEMS sensor as it is sold.
    """
    deviations = np.zeros(SIZE)
    deviations[LAG], deviations[BIAS:SCALE] = 0.002, bias
    deviations[SCALE:SKEW], deviations[SKEW:] = _USUAL_SCALE, _USUAL_SKEW
    covariance = np.diag(deviations**2)[np.tril_indices(SIZE)]
    return {"estimate": np.zeros(SIZE), "covariance": covariance}


def work() -> dict[str, Any]:
    return {
        "slopes": np.zeros((MOVING, SIZE)),
        "moved": np.zeros((MOVING, SIZE)),
        "column": np.zeros(SIZE),
    }


def variance(state: Fields, i: int) -> float:
    found: float = state.covariance[_place(i, i)]
    return found


def widen(state: Fields, i: int, added: float) -> None:
    state.covariance[_place(i, i)] += added


def widen_bias(state: Fields, axis: Vector, added: float) -> None:
    """Doubt the bias about one direction."""
    for i in range(3):
        for j in range(i + 1):
            state.covariance[_place(BIAS + i, BIAS + j)] += added * axis[i] * axis[j]


def forget(state: Fields, i: int, new_variance: float) -> None:
    """Make an estimate's error independent of all others."""
    for j in range(len(state.estimate)):
        state.covariance[_place(i, j)] = 0.0
    state.covariance[_place(i, i)] = new_variance


def unlearn(state: Fields, share: float) -> None:
    """Let SCALE and SKEW fall back by a share towards what was expected of them at first."""
    kept = 1.0 - share
    for i in range(SCALE, len(state.estimate)):
        state.estimate[i] *= kept
        for j in range(len(state.estimate)):
            state.covariance[_place(i, j)] *= kept
        usual = _USUAL_SCALE if i < SKEW else _USUAL_SKEW
        state.covariance[_place(i, i)] = kept * variance(state, i) + (1.0 - kept**2) * usual**2


def propagate(row: Fields, state: Fields) -> None:
    """P becomes (I + S) P (I + S)ᵀ, where S is zero but for its first rows, `row.slopes`."""
    for i in range(MOVING):
        for j in range(SIZE):
            row.moved[i, j] = 0.0
    for k in range(SIZE):  # moved = S P
        _fetch_column(row, state, k)
        for i in range(MOVING):
            slope = row.slopes[i, k]
            if slope != 0.0:
                for j in range(SIZE):
                    row.moved[i, j] = fma(slope, row.column[j], row.moved[i, j])
    for i in range(MOVING):
        for j in range(i + 1):
            added = row.moved[i, j] + row.moved[j, i]
            for k in range(SIZE):
                added += row.moved[i, k] * row.slopes[j, k]
            state.covariance[_place(i, j)] += added
        for j in range(MOVING, SIZE):
            state.covariance[_place(j, i)] += row.moved[i, j]


def observe(row: Fields, state: Fields, i: int, surprise: float, noise: float) -> None:
    """Take a measurement, with variance `noise`, that exceeds one estimate by `surprise`."""
    _fetch_column(row, state, i)
    precision, place = 1.0 / (row.column[i] + noise), 0
    for j in range(SIZE):
        gain = row.column[j] * precision
        state.estimate[j] += gain * surprise
        for k in range(j + 1):
            state.covariance[place + k] = fma(-gain, row.column[k], state.covariance[place + k])
        place += j + 1


def spare_heading(row: Fields, state: Fields, up: Vector, surprise: float, spread: float) -> None:
    """Take back what the last measurement did to the heading, and to the bias about `up`.

    `spread` is the variance that its surprise had. The covariance stays true of the estimates.
    """
    along = dot(up, vector(row.column, BIAS))
    places = HEADING, BIAS, BIAS + 1, BIAS + 2
    parts = row.column[HEADING], along * up[0], along * up[1], along * up[2]
    for j in range(4):
        gain = parts[j] / spread
        state.estimate[places[j]] -= gain * surprise
        for k in range(j + 1):
            state.covariance[_place(places[j], places[k])] += gain * parts[k]


def _fetch_column(row: Fields, state: Fields, i: int) -> None:
    for j in range(SIZE):
        row.column[j] = state.covariance[_place(i, j)]


def _place(i: int, j: int) -> int:
    longer = max(i, j)
    return (longer * (longer + 1) >> 1) + min(i, j)
