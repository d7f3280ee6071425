"""The Kalman filter of a FARIMA model, on the state that `mixture` describes.

`expected` and `covariance` are those of the state on the coming row. An unknown mean makes the
level diffuse, until the first sample settles it.
"""

import math
from typing import Any

import numpy as np

from ..core.model import publish
from ..core.step import Fields
from ..native.intrinsics import fma, rarely
from .mixture import FIRST_ARMA, SCALES


def work(size: int) -> dict[str, Any]:
    return {"with_x": np.zeros(size), "driving": np.zeros(size)}


def step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    size = len(row.with_x)
    if rarely(state.diffuse != 0):
        if math.isnan(row.x):
            return
        _settle_level(state, row.x)
    else:
        for j in range(size):
            row.with_x[j] = state.covariance[0, j] + state.covariance[FIRST_ARMA, j]
        inflation = row.with_x[0] + row.with_x[FIRST_ARMA]
        prediction = state.expected[0, 0] + state.expected[FIRST_ARMA, 0]
        publish(out, row.x, prediction, inflation * state.squares / state.weight)
        if not math.isnan(row.x):
            _observe(row, state, row.x - prediction, inflation)

    _advance(row, state, state.expected)
    _advance(row, state, state.covariance)
    for i in range(size):
        for j in range(i):
            upper = state.covariance[j, i]
            state.covariance[j, i], state.covariance[i, j] = state.covariance[i, j], upper
    _advance(row, state, state.covariance)
    for i in range(len(state.shock)):
        for j in range(len(state.shock)):
            state.covariance[FIRST_ARMA + i, FIRST_ARMA + j] += state.shock[i] * state.shock[j]


def _settle_level(state: Fields, x: float) -> None:
    """Set the level from the first sample. The level is x - v, so its error is minus that of v."""
    state.diffuse, state.expected[0, 0] = False, x
    for j in range(1, state.covariance.shape[0]):
        state.covariance[0, j] = state.covariance[j, 0] = -state.covariance[FIRST_ARMA, j]
    state.covariance[0, 0] = state.covariance[FIRST_ARMA, FIRST_ARMA]


def _observe(row: Fields, state: Fields, error: float, inflation: float) -> None:
    for i in range(len(row.with_x)):
        gain = row.with_x[i] / inflation
        state.expected[i, 0] = fma(gain, error, state.expected[i, 0])
        for j in range(len(row.with_x)):
            state.covariance[i, j] = fma(-gain, row.with_x[j], state.covariance[i, j])
    square = error * error / inflation
    state.samples += 1
    state.sum_squares += square
    state.sum_logs += math.log(inflation)
    if not state.variance_given:
        state.squares += square
        state.weight += 1.0


def _advance(row: Fields, state: Fields, matrix: Fields) -> None:
    """Multiply a matrix on the left by the transition."""
    columns, last = matrix.shape[1], len(state.feedback) - 1
    for j in range(columns):
        row.driving[j] = matrix[FIRST_ARMA, j]
        row.with_x[j] = state.d * row.driving[j]  # the change of level; ψ[1] is d
    for i in range(SCALES):
        rate, inflow = state.rates[i], state.inflows[i]
        for j in range(columns):
            loss = matrix[1 + i, j]
            row.with_x[j] -= loss
            matrix[1 + i, j] = loss + fma(inflow, row.driving[j], -rate * loss)
    for j in range(columns):
        matrix[0, j] += row.with_x[j]
    for i in range(last + 1):
        for j in range(columns):
            later = matrix[FIRST_ARMA + i + 1, j] if i < last else 0.0
            matrix[FIRST_ARMA + i, j] = fma(state.feedback[i], row.driving[j], later)
