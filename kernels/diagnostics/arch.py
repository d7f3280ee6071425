"""Tests of whether the size of a shock depends on the sizes of earlier ones."""

import math
from typing import Any

import numpy as np

from ..core import checks
from ..core.history import push
from ..core.kernel import Kernel
from ..core.step import Fields
from ..dependence import autocovariance
from ..native.intrinsics import rarely
from . import regression

_LARGEST = 1e45  # the sums hold fourth powers


def _step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    if rarely(abs(row.x) > _LARGEST):
        row.x = math.nan
        state.missing += 1
    out.square = row.x = _squared_residual(row, state) if len(state.samples) else row.x * row.x
    state.count += not math.isnan(row.x)
    autocovariance.observe(row, params, state)
    state.fitted = regression.learn_from_lags(
        state.factor, row.regressors, state.fitted, state.squares, row.x
    )
    push(state.squares, row.x)
    out.engle = _engle(state.factor, state.fitted)


def _squared_residual(row: Fields, state: Fields) -> float:
    """What this row adds to the autoregression's sum of squares: its recursive residual, squared.

    Plain forecast errors shrink as the fit settles, and that alone would look like ARCH.
    """
    last, before = len(state.samples) + 1, state.model_fitted
    state.model[last, last] = 0.0
    state.model_fitted = regression.learn_from_lags(
        state.model, row.model_regressors, before, state.samples, row.x
    )
    push(state.samples, row.x)
    return state.model[last, last] if state.model_fitted > max(before, last) else math.nan


def _engle(factor: Fields, fitted: int) -> float:
    """n R². After the constant, each row of the factor holds what one more lag explains."""
    last = factor.shape[0] - 1
    explained = 0.0
    for i in range(1, last):
        explained += factor[i, i] * factor[i, last] * factor[i, last]
    total = explained + factor[last, last]
    return fitted * explained / total if fitted > last and total > 0.0 else math.nan


class ARCHTest(Kernel, name="arch_test"):
    """Engle's and the McLeod-Li tests for ARCH effects in errors e.

        engle     = n R² of e[t]² regressed on a constant and e[t-1]², ..., e[t-lags]²
        mcleod_li = the Ljung-Box statistic of e²

    Both are χ² with `lags` degrees of freedom if the errors are independent.

    Args:
        lags: The number of lags in each test.
        order: At 0 the input is e itself: residuals, or returns of mean zero. Otherwise e is the
            recursive residual of an autoregression of this order with a constant, which keeps
            the input's own mean and autocorrelation from passing for ARCH.

    The output `square` is e², and `n` counts those. `engle` is NaN until its regression has more
    rows than coefficients. Each regression uses a row only if all its lags are present; McLeod-Li
    treats gaps as `ACF` does. A sample beyond 1e45 counts as missing.

    >>> test = ARCHTest(lags=1)
    >>> _ = test.update_many(([0.1, -0.1] * 5 + [2.0, -2.0] * 5) * 3)
    >>> test.report()["engle_p_value"] < 0.001
    True
    """

    def __init__(self, lags: int = 5, order: int = 0) -> None:
        lags = checks.whole("lags", lags, most=1000)
        order = checks.whole("order", order, least=0, most=1000)
        super().__init__(
            _step,
            outputs=("engle", "square"),
            params=autocovariance.params(1.0),
            state={
                "count": 0,
                "fitted": 0,
                "squares": np.full(lags, np.nan),
                "factor": np.zeros((lags + 2, lags + 2)),
                "model_fitted": 0,
                "samples": np.full(order, np.nan),
                "model": np.zeros((order + 2, order + 2)),
                **autocovariance.state(lags),
            },
            work={
                "regressors": np.zeros(lags + 2),
                "model_regressors": np.zeros(order + 2),
                **autocovariance.work(lags),
            },
        )

    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        from scipy.special import chdtrc

        estimate = autocovariance.estimate(params, state, state.count)
        mcleod_li, _ = autocovariance.portmanteau(estimate, 1.0)
        engle = _engle(state.factor, state.fitted)
        return {
            "n": estimate.n,
            "engle": engle,
            "engle_p_value": chdtrc(len(state.squares), engle),
            "mcleod_li": mcleod_li,
            "mcleod_li_p_value": chdtrc(len(state.squares), mcleod_li),
        }
