"""Matching a sum of known curves to estimated Allan variances."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.checks import Floats
from . import nonnegative

_LEAST_WINDOWS = 4  # a scale that fits into the recording fewer times says next to nothing
_MOST_FREEDOM = 5000.0  # no real sensor follows a model to better than 1% in deviation
_ROLL_OFF = 1.06  # growth of τ × variance per octave that shows a low-pass filter
_STEEP, _NEARLY_LEVEL = 2.5, 1.5  # the same; bias instability has 2, and a random walk 4
_SURE_FREEDOM = 50.0  # with less, a steep curve may look level by chance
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


def past_filter(points: Curve) -> Curve:
    """Leave out the rise of a filter that is too slow for `curve`, if the curve then levels off.

    No sum of the five terms rises steeply and then less so. Drift may set in before it is level.
    """
    tau, variance, freedom = points
    growth = np.diff(np.log(tau * variance)) / np.diff(np.log2(tau))
    growth = growth[freedom[1:] >= _SURE_FREEDOM]
    if len(growth) == 0 or growth[0] < np.log(_STEEP) or growth.min() > np.log(_NEARLY_LEVEL):
        return points
    start = np.flatnonzero(growth <= max(np.log(_ROLL_OFF), growth.min()))[0]
    return Curve(tau[start:], variance[start:], freedom[start:])


def match(shapes: Floats, points: Curve) -> tuple[Floats, float]:
    """The likeliest non-negative weights for the columns of `shapes`, and the deviance.

    Errors are weighed against the model and not the estimates, which would favour the low ones.
    """
    weights, deviances = match_each(shapes, np.ones((1, shapes.shape[1]), bool), points)
    return weights[0], float(deviances[0])


def match_each(shapes: Floats, sets: NDArray[np.bool_], points: Curve) -> tuple[Floats, Floats]:
    """`match` for several sets of the columns at once. Each row of `sets` marks one."""
    # Shapes and models are taken relative to the variances, so that no square overflows.
    columns = shapes / points.variance[:, None]
    units = np.maximum(columns.max(axis=0), 1e-300)
    columns /= units
    models, weights = np.ones((len(sets), len(columns))), sets.astype(np.float64)
    for _ in range(_ROUNDS):
        weights = nonnegative.solve_each(columns, points.freedom / models**2, sets, weights > 0)
        fitted = np.maximum(weights @ columns.T, 1e-12)
        models = np.sqrt(models * fitted)  # a half step, as whole ones can oscillate
    return weights / units, (1 / fitted - 1 + np.log(fitted)) @ points.freedom
