"""The running regression that the tests share."""

import math

from ..core import least_squares
from ..core.step import Fields
from ..native.intrinsics import rarely


def learn(factor: Fields, regressors: Fields, fitted: int) -> int:
    """Add a row to a fit of `fitted` rows, and return how many it then holds."""
    least_squares.add_row(factor, regressors, 1.0)
    last = len(regressors) - 1
    if rarely(not factor[last, last] < math.inf):  # samples hundreds of decades apart: start again
        least_squares.clear(factor)
        return 0
    return fitted + 1


def learn_from_lags(factor: Fields, regressors: Fields, fitted: int, lags: Fields, x: float) -> int:
    """The same for a regression of x on a constant and its lags, unless any is missing."""
    total = regressors[len(lags) + 1] = x
    regressors[0] = 1.0
    for i in range(len(lags)):
        regressors[i + 1] = lags[i]
        total += lags[i]
    return fitted if math.isnan(total) else learn(factor, regressors, fitted)
