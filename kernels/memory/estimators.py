"""Estimates of the Hurst exponent from a window of samples or from its periodogram."""

import math
from typing import NamedTuple

import numpy as np

from ..core.checks import Floats

_SMALLEST_BLOCK = 8
_ORDERS = np.linspace(-0.5, 1.25, 36)  # the values of d = H - 1/2 that Whittle's fits consider
_RIDGE = 1e-12  # keeps the autocovariance of a noiseless signal positive definite


class Arfima(NamedTuple):
    hurst: float = math.nan
    stderr: float = math.nan
    order: float = math.nan
    evidence: float = math.nan


def rescaled_range(x: Floats) -> float:
    """The slope of R/S against block size, relative to Anis and Lloyd's R/S of white noise."""
    sizes, excess, size = [], [], _SMALLEST_BLOCK
    while 2 * size <= len(x):
        blocks = x[len(x) % size :].reshape(-1, size)
        blocks = blocks - blocks[:, :1]  # so that a flat block is exactly zero
        blocks -= blocks.mean(axis=1, keepdims=True)
        spread = np.sqrt(np.einsum("ij,ij->i", blocks, blocks) / size)
        ranges = np.ptp(blocks.cumsum(axis=1), axis=1)
        if (varied := spread > 0).any():
            sizes.append(size)
            excess.append(np.mean(ranges[varied] / spread[varied]) / _white_range(size))
        size *= 2
    return 0.5 + _slope(np.log(sizes), np.log(excess)) if len(sizes) > 1 else math.nan


def _white_range(size: int) -> float:
    i = np.arange(1, size)
    factor = math.exp(math.lgamma((size - 1) / 2) - math.lgamma(size / 2)) / math.sqrt(math.pi)
    return float(factor * np.sqrt((size - i) / i).sum())


def _slope(x: Floats, y: Floats) -> float:
    centred = x - x.mean()
    return float(centred @ y / (centred @ centred))


def log_gain(n: int) -> Floats:
    """The log power gain of a first difference, at the frequencies of a periodogram of n."""
    gain: Floats = 2 * np.log(2 * np.sin(np.pi * np.arange(1, (n + 1) // 2) / n))
    return gain


def log_periodogram(power: Floats, gain: Floats) -> tuple[float, float]:
    """Geweke and Porter-Hudak's regression, and its standard error."""
    return 0.5 - _slope(gain, np.log(power)), math.pi / math.sqrt(6 * len(gain) * gain.var())


def local_whittle(power: Floats, gain: Floats) -> tuple[float, float]:
    """Robinson's estimate, and its standard error. NaN if it lies outside the range searched."""
    from scipy.optimize import brentq

    centred = gain - gain.mean()

    def score(d: float) -> float:
        return float(centred @ (power * np.exp(d * centred)))

    if not score(_ORDERS[0]) < 0 < score(_ORDERS[-1]):
        return math.nan, math.nan
    return 0.5 + brentq(score, _ORDERS[0], _ORDERS[-1]), 1 / math.sqrt(centred @ centred)


def arfima(power: Floats, gain: Floats, n: int, max_order: int) -> Arfima:
    """Whittle's fit of ARFIMA(p, d, 0) over all frequencies, with p chosen by BIC.

    For each d the periodogram is differenced and turned into autocovariances, whose Cholesky
    factor has the prediction error of every AR order on its diagonal.
    """
    lags = np.arange(min(max_order, n // 8) + 1)
    cosines = np.cos(np.outer(2 * np.pi * np.arange(1, len(power) + 1) / n, lags))
    differenced = power / power.mean() * np.exp(_ORDERS[0] * gain)
    step = np.exp((_ORDERS[1] - _ORDERS[0]) * gain)
    covariances = np.empty((len(_ORDERS), len(lags)))
    for row in covariances:
        row[:] = differenced @ cosines
        differenced *= step
    covariances[:, 0] *= 1 + _RIDGE
    roots = np.linalg.cholesky(covariances[:, abs(lags[:, None] - lags)])
    bic = 2 * n * np.log(np.diagonal(roots, axis1=1, axis2=2)) + lags * math.log(n)

    # A parabola through each order's best three values of d places its minimum between them.
    best = bic.argmin(axis=0)
    inside = (best > 0) & (best < len(_ORDERS) - 1)
    before, at, after = (bic[np.clip(best + i, 0, len(_ORDERS) - 1), lags] for i in (-1, 0, 1))
    curvature = before - 2 * at + after
    shift = np.where(inside, (before - after) / (2 * curvature), 0.0)
    least = at - curvature * shift**2 / 2
    order, spacing = int(least.argmin()), _ORDERS[1] - _ORDERS[0]
    if not inside[order]:
        return Arfima()
    return Arfima(
        hurst=0.5 + _ORDERS[best[order]] + spacing * shift[order],
        stderr=spacing * math.sqrt(2 / curvature[order]),
        order=order,
        evidence=bic[abs(_ORDERS).argmin()].min() - least[order] - math.log(n),
    )
