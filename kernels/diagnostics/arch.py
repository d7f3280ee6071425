"""Tests of whether the size of a shock depends on the sizes of earlier ones."""

import math
from typing import Any

import numpy as np

from ..core import checks
from ..core.history import push
from ..core.kernel import Kernel
from ..core.step import LARGEST, Fields
from ..dependence import autocovariance
from ..linear import least_squares
from ..native.intrinsics import rarely


def _step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    lags = len(state.lags)
    row.x *= row.x
    if rarely(row.x > LARGEST):
        row.x = math.nan
        state.missing += 1
    autocovariance.observe(row, params, state)
    square = row.x
    if state.unbroken >= lags and not math.isnan(square):
        row.regressors[0], row.regressors[lags + 1] = 1.0, square
        for i in range(lags):
            row.regressors[i + 1] = state.lags[i]
        least_squares.add_row(state.factor, row.regressors, 1.0)
        state.fitted += 1
        if rarely(not state.factor[lags + 1, lags + 1] < math.inf):  # decades apart: start again
            least_squares.clear(state.factor)
            state.fitted = 0
    state.unbroken = 0 if math.isnan(square) else state.unbroken + 1
    push(state.lags, square)
    out.engle = _engle(state.factor, state.fitted)


def _engle(factor: Fields, fitted: int) -> float:
    """n R². After the constant, each row of the factor holds what one more lag explains."""
    last = factor.shape[0] - 1
    explained = 0.0
    for i in range(1, last):
        explained += factor[i, i] * factor[i, last] * factor[i, last]
    total = explained + factor[last, last]
    return fitted * explained / total if fitted > last and total > 0.0 else math.nan


class ARCHTest(Kernel, name="arch_test"):
    """Engle's and the McLeod-Li tests for ARCH effects, on residuals or returns of mean zero.

        engle     = n R² of x[t]² regressed on a constant and x[t-1]², ..., x[t-lags]²
        mcleod_li = the Ljung-Box statistic of x²

    Both are χ² with `lags` degrees of freedom if the samples are independent. The input is not
    centred, and its own autocorrelation would pass for ARCH, so remove both with a model first.
    The report's `acf` is that of the squares.

    Args:
        lags: The number of lags in each test.

    The output is NaN until the regression has more rows than coefficients. It uses a row only if
    all its lags are present; McLeod-Li treats gaps as `ACF` does. A sample beyond 1e50 counts as
    missing, since its fourth power would overflow the sums.

    >>> test = ARCHTest(lags=1)
    >>> _ = test.update_many(([0.1, -0.1] * 5 + [2.0, -2.0] * 5) * 3)
    >>> test.report()["engle_p_value"] < 0.001
    True
    """

    def __init__(self, lags: int = 5) -> None:
        lags = checks.whole("lags", lags, most=1000)
        super().__init__(
            _step,
            outputs=("engle",),
            params=autocovariance.params(1.0),
            state={
                "unbroken": 0,  # rows since the last missing one
                "fitted": 0,
                "lags": np.full(lags, np.nan),
                "factor": np.zeros((lags + 2, lags + 2)),
                **autocovariance.state(lags),
            },
            work={"regressors": np.zeros(lags + 2), **autocovariance.work(lags)},
        )

    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        from scipy.special import chdtrc

        estimate = autocovariance.estimate(params, state, state.rows - state.missing)
        mcleod_li, _ = autocovariance.portmanteau(estimate, 1.0)
        engle = _engle(state.factor, state.fitted)
        return {
            "n": estimate.n,
            "engle": engle,
            "engle_p_value": chdtrc(len(state.lags), engle),
            "mcleod_li": mcleod_li,
            "mcleod_li_p_value": chdtrc(len(state.lags), mcleod_li),
            "acf": estimate.acf,
        }
