"""The finite filter behind moving averages, decomposition and fractional differences."""

from typing import Any

import numpy as np

from ..core.checks import Floats
from ..core.step import Fields
from ..native.intrinsics import fma


def state(length: int) -> dict[str, Any]:
    return {"partial_sums": np.append(np.full(length - 1, np.nan), 0.0)}


def apply(weights: Fields, state: Fields, x: float) -> float:
    """Σ weights[k] x[t-k], or NaN if any of those is missing or was never seen.

    Each sample is added at once to all the sums that it will be part of. Unlike a dot product,
    that vectorises without changing the order of the additions.
    """
    total: float = fma(weights[0], x, state.partial_sums[0])
    for k in range(len(weights) - 1):
        state.partial_sums[k] = fma(weights[k + 1], x, state.partial_sums[k + 1])
    return total


def centred_mean(period: int) -> Floats:
    """Weights that give each phase of a period the same share, and have a middle row."""
    weights = np.full(period + 1 - period % 2, 1 / period)
    if period % 2 == 0:
        weights[[0, -1]] /= 2
    return weights
