"""The figures by which models are compared, under the names that every model reports them by."""

import math
from typing import Any

import numpy as np

from . import many

NAMES = ("aic", "aicc", "bic")


def gaussian(samples: Any, sum_squares: Any, sum_logs: Any, sigma2: Any) -> Any:
    """The log-likelihood of normal errors, each with a variance that is a multiple of `sigma2`.

    The sums are of the squared errors over their multiples, and of the multiples' logarithms.
    """
    loglik = -0.5 * (samples * np.log(2 * math.pi * sigma2) + sum_logs + sum_squares / sigma2)
    return many.pick(samples > 0, loglik)


def penalised(loglik: Any, samples: Any, estimated: Any) -> dict[str, Any]:
    """`loglik` and the information criteria. `estimated` counts variances too."""
    aic, spare = 2 * estimated - 2 * loglik, samples - estimated - 1
    return {
        "loglik": loglik,
        "aic": aic,
        "aicc": aic + 2 * estimated * (estimated + 1) / many.pick(spare > 0, spare),
        "bic": estimated * np.log(samples) - 2 * loglik,
    }
