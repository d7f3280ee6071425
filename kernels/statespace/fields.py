"""The fields of a filter that depend only on its size.

A kernel copies them, so they are made once for each size: a sweep makes thousands of filters.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from ..core.checks import Floats
from ..core.model import numbered


@lru_cache(32)
def outputs(observations: int) -> dict[str, list[str]]:
    names = ("estimate", "prediction", "variance", "residual", "z")
    return {name: numbered(name, observations) for name in names}


@lru_cache(32)
def blanks(size: int, variances: int) -> tuple[Floats, Floats, Floats]:
    """An identity matrix, a vector of zeros, and the standard errors before any fit."""
    return np.eye(size), np.zeros(size), np.full(variances, np.nan)


@lru_cache(32)
def settling_state(observations: int, size: int) -> dict[str, Any]:
    """What the last row derived from the covariance, to be reused while it is settled."""
    return {
        "settled": False,
        "elapsed": 0.0,
        **dict.fromkeys(("variances", "precisions", "log_variances"), np.zeros(observations)),
        "gains": np.zeros((observations, size)),
    }


@lru_cache(32)
def work(observations: int, size: int) -> dict[str, Any]:
    return {
        **dict.fromkeys(("transition", "square", "noise_lower", "before"), np.zeros((size, size))),
        "vector": np.zeros(size),
        "columns": np.zeros((size, 2 * size)),
        "weights": np.zeros(2 * size),
        "design": np.zeros((observations, size)),
        "noise": np.zeros(observations),
        **dict.fromkeys(("errors", "errors_lower"), np.zeros((observations, observations))),
    }
