"""Lag polynomials, as arrays that start with the constant 1, and the moments they imply."""

import math

import numpy as np

from ..core.checks import Floats
from ..core.step import Fields

AUTOREGRESSIVE, MOVING_AVERAGE = -1.0, 1.0
"""The sign that each kind of coefficient has in its polynomial."""


def polynomial(sign: float, coefficients: Floats, period: int = 1) -> Floats:
    """1 + sign (c[0] B^period + c[1] B^(2 period) + ...)."""
    result = np.zeros(len(coefficients) * period + 1)
    result[0], result[period::period] = 1.0, sign * coefficients
    return result


def product(sign: float, plain: Floats, seasonal: Floats, period: int) -> Floats:
    return np.convolve(polynomial(sign, plain), polynomial(sign, seasonal, period))


def differencing(plain: int, seasonal: int, period: int) -> Floats:
    """(1 - B)^plain (1 - B^period)^seasonal."""
    result = np.ones(1)
    for lag in [1] * plain + [period] * seasonal:
        result = np.convolve(result, polynomial(AUTOREGRESSIVE, np.ones(1), lag))
    return result


def quotient(numerator: Floats, denominator: Floats, terms: int) -> Floats:
    """The first terms of the power series of a ratio."""
    order = len(denominator) - 1
    series = np.concatenate([np.zeros(order), numerator[:terms], np.zeros(terms)])
    feedback = denominator[:0:-1]
    for i in range(terms if order else 0):
        series[order + i] -= feedback @ series[i : order + i]
    return series[order : order + terms]


def autocovariance(ar: Floats, ma: Floats, lags: int) -> Floats:
    """The autocovariance of a causal process with unit innovations, from lag 0 to `lags`."""
    size = len(ar)
    # Multiplying the model by x[t-k] and taking means gives Σ ar[j] γ(k-j) = forcing[k].
    forcing = np.zeros(max(size, len(ma), lags + 1))
    forcing[: len(ma)] = np.correlate(ma, quotient(ma, ar, len(ma)), "full")[len(ma) - 1 :]
    k, j = np.indices((size, size))
    equations = np.zeros((size, size))
    np.add.at(equations, (k, abs(k - j)), ar[j])
    forcing[:size] = np.convolve(np.linalg.solve(equations, forcing[:size]), ar)[:size]
    return quotient(forcing, ar, lags + 1)


def lag_covariance(ar: Floats, ma: Floats, values: int, errors: int) -> Floats:
    """The stationary covariance of the latest values followed by the latest unit innovations."""
    apart = np.arange(max(values, errors))
    apart = apart - apart[:, None]
    covariance = np.eye(values + errors)
    covariance[:values, :values] = autocovariance(ar, ma, values)[abs(apart[:values, :values])]
    ahead = apart[:values, :errors]
    cross = np.where(ahead >= 0, quotient(ma, ar, errors)[np.maximum(ahead, 0)], 0.0)
    covariance[:values, values:], covariance[values:, :values] = cross, cross.T
    return covariance


def step_down(coefficients: Fields, order: int) -> float:
    """Turn autoregressive coefficients into reflections, in place; return the largest in size.

    It is below 1 exactly when every root lies outside the unit circle. If not, it stops early.
    """
    largest = 0.0
    for back in range(order):
        last = order - 1 - back
        reflection = coefficients[last]
        if not abs(reflection) < 1.0:
            return math.inf
        largest = max(largest, abs(reflection))
        scale = 1.0 / (1.0 - reflection * reflection)
        for i in range((last + 1) // 2):
            near, far = coefficients[i], coefficients[last - 1 - i]
            coefficients[i] = (near + reflection * far) * scale
            coefficients[last - 1 - i] = (far + reflection * near) * scale
    return largest


def step_up(reflections: Floats) -> Floats:
    """The inverse of `step_down`."""
    coefficients = reflections.copy()
    for last in range(1, len(reflections)):
        coefficients[:last] -= reflections[last] * coefficients[last - 1 :: -1]
    return coefficients


def is_stable(sign: float, coefficients: Floats) -> bool:
    """Whether all roots lie outside the unit circle."""
    return bool(step_down(-sign * coefficients, len(coefficients)) < 1.0)
