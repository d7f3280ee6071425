"""Error distributions with unit variance: their likelihoods and their lower tails."""

import math
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from ..core.checks import Floats
from ..core.step import Fields
from . import generalised, student

SHAPES = {"t": (student.FEWEST, student.MOST), "ged": (generalised.LEAST, generalised.MOST)}
"""The range of each shape: degrees of freedom, and the exponent of the generalised error."""

_TERMS = {"t": 16, "ged": 40}  # enough for a relative error of 1e-9


def log_density(errors: str, z: Floats, shape: float) -> Floats:
    density: Floats
    if errors == "t":
        peak = math.lgamma((shape + 1) / 2) - math.lgamma(shape / 2)
        peak -= math.log(math.pi * (shape - 2)) / 2
        density = peak - (shape + 1) / 2 * np.log1p(z * z / (shape - 2))
    elif errors == "ged":
        width = _width(shape)
        density = math.log(shape / (2 * width)) - math.lgamma(1 / shape) - abs(z / width) ** shape
    else:
        density = -0.5 * (math.log(2 * math.pi) + z * z)
    return density


@lru_cache(maxsize=32)
def tail_params(errors: str, level: float) -> dict[str, Floats]:
    """What `tail` needs. A step cannot call SciPy, and the shape can change at every row.

    So the logarithms of the quantile and the shortfall are Chebyshev series in 1 / shape.
    """
    if errors == "normal":
        quantile = -NormalDist().inv_cdf(level)
        series = np.log([[quantile], [NormalDist().pdf(quantile) / level]])
        return {"tails": series, "tail_domain": np.zeros(2)}
    high, low = (1 / shape for shape in SHAPES[errors])
    centre, reach = (high + low) / 2, (high - low) / 2
    nodes = np.polynomial.chebyshev.chebpts1(_TERMS[errors])
    exact = _exact_tails(errors, level, 1 / (centre + reach * nodes))
    series = np.polynomial.chebyshev.chebfit(nodes, np.log(exact).T, len(nodes) - 1).T
    return {"tails": series, "tail_domain": np.array([centre, reach])}


def tail(params: Fields, shape: float, which: int) -> float:
    """Deviations from the mean down to the value at risk (0), or to the mean beyond it (1)."""
    terms = params.tails.shape[1]
    if terms == 1:
        return math.exp(params.tails[which, 0])
    position = (1.0 / shape - params.tail_domain[0]) / params.tail_domain[1]
    latest = before = 0.0
    for back in range(1, terms):
        latest, before = params.tails[which, terms - back] - before + 2 * position * latest, latest
    size = math.exp(params.tails[which, 0] - before + position * latest)
    return size * math.sqrt(1.0 - 2.0 / shape) if params.student else size


def _exact_tails(errors: str, level: float, shapes: Floats) -> Floats:
    """The quantile and the expected shortfall for each shape.

    For t, before scaling to unit variance, which is not smooth at 2 degrees of freedom.
    """
    from scipy import special

    if errors == "t":
        quantile = -special.stdtrit(shapes, level)
        density = (1 + quantile**2 / shapes) ** (-(shapes + 1) / 2)
        density /= np.sqrt(shapes) * special.beta(0.5, shapes / 2)
        return np.array([quantile, (shapes + quantile**2) / (shapes - 1) * density / level])
    width = np.array([_width(shape) for shape in shapes])
    power = special.gammainccinv(1 / shapes, 2 * level)
    beyond = special.gammaincc(2 / shapes, power) * special.gamma(2 / shapes)
    shortfall = beyond / special.gamma(1 / shapes) / (2 * level)
    return np.array([width * power ** (1 / shapes), width * shortfall])


def _width(exponent: float) -> float:
    return math.exp((math.lgamma(1 / exponent) - math.lgamma(3 / exponent)) / 2)
