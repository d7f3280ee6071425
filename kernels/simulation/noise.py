"""The error terms of a sensor, and outliers. Time is counted in rows."""

import itertools
import math

import numpy as np

from ..core import checks
from ..core.checks import ParameterError
from .process import BLOCK, Blocks, Process, Source, deviation, filtered, normal, recipe


@recipe
def white(sigma: float = 1.0) -> Source:
    """Independent normal samples with standard deviation `sigma`."""
    sigma = deviation(sigma)
    return lambda rng: normal(rng, sigma)


@recipe
def quantisation(sigma: float = 1.0) -> Source:
    """Differences of uniform rounding errors with standard deviation `sigma`.

    This is what rounding an angle does to a rate. Its Allan variance is 3 sigma² / τ².
    """
    reach = math.sqrt(3) * deviation(sigma)

    def blocks(rng: np.random.Generator) -> Blocks:
        errors = rng.uniform(-reach, reach, 1)
        while True:
            errors = np.append(errors[-1], rng.uniform(-reach, reach, BLOCK))
            yield np.diff(errors)

    return blocks


@recipe
def drift(slope: float, start: float = 0.0) -> Source:
    """A straight line: `start` on the first row, rising by `slope` with each."""
    slope, start = checks.number("slope", slope), checks.number("start", start)
    rows = np.arange(BLOCK, dtype=np.float64)
    return lambda rng: (start + slope * (first + rows) for first in itertools.count(0, BLOCK))


@recipe
def random_walk(sigma: float = 1.0) -> Source:
    """The running sum of normal steps with standard deviation `sigma`."""
    sigma = deviation(sigma)
    return lambda rng: filtered(normal(rng, sigma), [1.0], [1.0, -1.0])


@recipe
def gauss_markov(tau: float, sigma: float = 1.0) -> Source:
    """A stationary series with standard deviation `sigma` and autocorrelation exp(-lag / tau)."""
    rate, sigma = 1 / checks.number("tau", tau, "(0, inf)"), deviation(sigma)
    kept, renewed = math.exp(-rate), math.sqrt(-math.expm1(-2 * rate))

    def blocks(rng: np.random.Generator) -> Blocks:
        before = rng.normal(0.0, sigma, 1)
        return filtered(normal(rng, sigma), [renewed], [1.0, -kept], kept * before)

    return blocks


@recipe
def outliers(process: Process, share: float, sigma: float) -> Source:
    """`process`, with each sample replaced with probability `share` by normal noise about zero."""
    if not isinstance(process, Process):
        raise ParameterError("process", f"must be a process such as white(), not {process!r}")
    share, sigma = checks.number("share", share, "[0, 1]"), deviation(sigma)

    def blocks(rng: np.random.Generator) -> Blocks:
        for block in process._blocks(rng):
            yield np.where(rng.random(BLOCK) < share, rng.normal(0.0, sigma, BLOCK), block)

    return blocks
