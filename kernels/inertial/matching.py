"""Matching a sum of known curves to estimated Allan variances."""

from typing import NamedTuple

import numpy as np

from ..core.checks import Floats

_LEAST_WINDOWS = 4  # a scale that fits into the recording fewer times says next to nothing
_MOST_FREEDOM = 5000.0  # no real sensor follows a model to better than 1% in deviation
_ROLL_OFF = 1.06  # growth of τ × variance per octave that shows a low-pass filter
_ROUNDS = 8


class Curve(NamedTuple):
    """The points worth fitting. Each variance is χ² with `freedom` degrees, scaled."""

    tau: Floats
    variance: Floats
    freedom: Floats


def freedom(sizes: Floats, variance: Floats, samples: float) -> Floats:
    """Equivalent degrees of freedom of overlapping estimates (Howe, Allan and Barnes).

    Up to the curve's minimum the noise is taken to be white, and beyond it a random walk.
    """
    n, m = samples + 1.0, sizes
    white = (3 * (n - 1) / (2 * m) - 2 * (n - 2) / n) * 4 * m**2 / (4 * m**2 + 5)
    walk = (n - 2) / m * ((n - 1) ** 2 - 3 * m * (n - 1) + 4 * m**2) / max(n - 3, 1) ** 2
    lowest = np.argmin(np.where(np.isnan(variance), np.inf, variance))
    result = np.maximum(np.where(m <= m[lowest], white, walk), 1.0)
    return np.where(np.isnan(variance), np.nan, result)


def curve(tau: Floats, adev: Floats, freedom: Floats, duration: float, rate: float) -> Curve:
    """Leave out scales that are too long, and the first ones if the sensor's filter bends them."""
    usable = (adev > 0) & (tau * _LEAST_WINDOWS <= duration)
    tau, variance, freedom = tau[usable], adev[usable] ** 2, freedom[usable]
    growth = np.diff(np.log(tau * variance)) / np.diff(np.log2(tau))
    levels_off = np.flatnonzero((growth < np.log(_ROLL_OFF)) & (tau[:-1] * rate < 100))
    start = levels_off[0] if len(levels_off) else 0
    return Curve(tau[start:], variance[start:], 1 / (1 / freedom[start:] + 1 / _MOST_FREEDOM))


def match(shapes: Floats, points: Curve) -> tuple[Floats, float]:
    """The likeliest non-negative weights for the columns of `shapes`, and the deviance.

    Errors are weighed against the model and not the estimates, which would favour the low ones.
    """
    from scipy.optimize import nnls

    model, precision = points.variance, np.sqrt(points.freedom)
    for _ in range(_ROUNDS):
        design = shapes * (precision / model)[:, None]
        norms = np.maximum(np.linalg.norm(design, axis=0), 1e-300)
        weights = nnls(design / norms, points.variance * precision / model, maxiter=1000)[0] / norms
        fitted = np.maximum(shapes @ weights, 1e-12 * points.variance)
        model = np.sqrt(model * fitted)  # a half step, as whole ones can oscillate
    ratio = points.variance / fitted
    return weights, float(points.freedom @ (ratio - 1 - np.log(ratio)))
