"""Mixture martingales, for p-values that may be looked at again and again.

A likelihood ratio, averaged over alternatives, has mean 1 under the null at every row. By Ville's
inequality it ever reaches 1 / α with a chance of at most α, so its inverse is such a p-value.
All of these work in logarithms, on numbers or arrays.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from . import many

_SIZES = 10.0 ** np.arange(1, 6)  # each part of `mixed_drifts` suits a drift that shows by then


def p_value(log_evidence: Any) -> Any:
    return many.each(_p_value, log_evidence)


def _p_value(log_evidence: float) -> float:
    return math.nan if math.isnan(log_evidence) else math.exp(-max(log_evidence, 0.0))


def log_mean(logs: Any) -> Any:
    """The logarithm of the mean of the martingales along the first axis."""
    return np.logaddexp.reduce(logs) - math.log(len(logs))


def mixed_drifts(total: Any, variance: Any) -> Any:
    """Robbins's normal mixture, against a sum with no drift whose terms have variance near 1."""
    sizes = _SIZES.reshape(-1, *[1] * np.ndim(total))
    return log_mean((total**2 / (variance + sizes) - np.log1p(variance / sizes)) / 2)


def at_rate(trials: Any, events: Any, rate: float) -> Any:
    """The likelihood of a sequence of independent trials."""
    return many.each(_at_rate, trials, events, rate)


def _at_rate(trials: float, events: float, rate: float) -> float:
    with_events = events * math.log(rate) if events > 0 else 0.0
    return with_events + ((trials - events) * math.log1p(-rate) if rate < 1 else 0.0)


def mixed_rates(trials: Any, events: Any, mean: float, strengths: Sequence[float] = (1, 20)) -> Any:
    """That likelihood, averaged over beta priors which are worth `strengths` events."""
    from scipy.special import betaln

    priors = [(strength, strength * (1 - mean) / mean) for strength in strengths]
    return log_mean([betaln(a + events, b + trials - events) - betaln(a, b) for a, b in priors])
