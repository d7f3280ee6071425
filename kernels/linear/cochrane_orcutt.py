"""Regression with autoregressive errors, by alternating least squares (Cochrane and Orcutt).

`state.joint` is the least-squares factor of each row side by side with its lags. Its few rows have
the same cross-products as the whole stream, so both halves of an iteration can be redone on them
exactly, whatever the coefficients were when the data went by.
"""

import math
from typing import Any

import numpy as np

from ..arima.polynomials import step_down
from ..core import least_squares
from ..core.step import Fields

_MOST_PERSISTENT = 0.9999  # at a unit root the intercept would vanish from the filtered rows


def state(columns: int, order: int) -> dict[str, Any]:
    joint = columns * (order + 1) if order else 0
    return {
        "ar": np.zeros(order),
        "until_complete": order,
        "lag_errors": np.zeros((order, order)),
        "lagged": np.zeros((order, columns)),
        "joint": np.zeros((joint, joint)),
        "error_factor": np.zeros((order + 1, order + 1)),
    }


def work(columns: int, order: int) -> dict[str, Any]:
    return {
        "stacked": np.zeros(columns * (order + 1)),
        "filtered": np.zeros(columns),
        "coefficients": np.zeros(columns - 1),
        "errors": np.zeros(order + 1),
        "cross": np.zeros(order),
    }


def iterate(row: Fields, state: Fields) -> None:
    """Estimate `state.ar` from the residuals, then rebuild `state.factor` on filtered rows."""
    columns, order = len(row.filtered), len(state.ar)
    least_squares.solve(state.factor, row.coefficients)
    least_squares.clear(state.error_factor)
    for i in range(state.joint.shape[0]):
        _load(row, state, i)
        for lag in range(order + 1):
            error = row.stacked[lag * columns + columns - 1]
            for j in range(columns - 1):
                error -= row.coefficients[j] * row.stacked[lag * columns + j]
            row.errors[lag - 1 if lag else order] = error
        least_squares.add_row(state.error_factor, row.errors, 1.0)
    least_squares.solve(state.error_factor, state.ar)
    _keep_stationary(row, state)

    least_squares.clear(state.factor)
    for i in range(state.joint.shape[0]):
        _load(row, state, i)
        for j in range(columns):
            row.filtered[j] = row.stacked[j]
            for lag in range(order):
                row.filtered[j] -= state.ar[lag] * row.stacked[(lag + 1) * columns + j]
        least_squares.add_row(state.factor, row.filtered, 1.0)


def _load(row: Fields, state: Fields, i: int) -> None:
    scale = math.sqrt(state.joint[i, i])
    for j in range(len(row.stacked)):
        row.stacked[j] = scale * state.joint[i, j] if j > i else 0.0
    row.stacked[i] = scale


def _keep_stationary(row: Fields, state: Fields) -> None:
    for attempt in range(200):
        for lag in range(len(state.ar)):
            row.cross[lag] = state.ar[lag]
        if step_down(row.cross, len(state.ar)) <= _MOST_PERSISTENT:
            return
        shrink = 1.0
        for lag in range(len(state.ar)):
            shrink *= 1.0 - 2e-5 * (attempt + 1) ** 2
            state.ar[lag] *= shrink
    for lag in range(len(state.ar)):
        state.ar[lag] = 0.0
