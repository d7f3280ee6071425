"""The best forecast when erring high and erring low cost different amounts."""

import math
from statistics import NormalDist
from typing import Any

import numpy as np

from ..core import checks, history
from ..core.checks import ParameterError
from ..core.kernel import Kernel
from ..core.step import LARGEST, Fields

_ACTUAL, _PREDICTION, _VARIANCE = range(3)


def _step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    actual, centre, variance = row.values[_ACTUAL], row.values[_PREDICTION], row.values[_VARIANCE]
    spread = math.sqrt(variance) if variance >= 0.0 else math.nan
    out.prediction = centre + spread * _quantile(params, state)
    shortfall = actual - out.prediction
    if abs(shortfall) <= LARGEST:
        out.cost = _cost(params, shortfall)
        state.count += 1
        state.shortfalls += shortfall > 0.0
        state.cost += out.cost
        state.plain_cost += _cost(params, actual - centre)
    z = (actual - centre) / spread
    if len(state.samples) > 0 and abs(z) <= LARGEST:
        state.kept = history.exchange(state.ordered, state.kept, history.remember(state, z), z)


def _quantile(params: Fields, state: Fields) -> float:
    if not len(state.samples):
        normal: float = params.normal_quantile
        return normal
    if state.kept < params.fewest:
        return math.nan
    return history.quantile(state.ordered, state.kept, params.level)


def _cost(params: Fields, shortfall: float) -> float:
    cost: float = max(params.under * shortfall, -params.over * shortfall)
    return cost


class LeastCost(Kernel, name="least_cost"):
    """The forecast with the least expected cost, when each unit of error has a price.

        prediction + √variance · Q(under / (under + over))

    The inputs are the actual value and a model's prediction and variance. Q is the quantile
    function of the model's standardised errors.

    Args:
        over: The cost of predicting one unit too high.
        under: The cost of predicting one unit too low.
        window: Take Q from this many earlier errors, for errors that are skewed or heavy-tailed.
            Outputs are then NaN until there are enough to expect one beyond the quantile. Left
            out, the errors are taken to be normal.

    The output `cost` is what this row's forecast cost. A missing actual value leaves only that NaN.
    The report gives its mean, the `plain_cost` of the unadjusted predictions on the same rows, and
    `share_under`, the share of forecasts that fell short, which should be near 1 - `level`.

    >>> round(LeastCost(over=1.0, under=9.0).update([math.nan, 100.0, 25.0]), 1)
    106.4
    """

    _accuracy = "exact; empirical quantiles over its window"

    def __init__(self, over: float, under: float, window: int | None = None) -> None:
        over = checks.number("over", over, "(0, 1e100)")
        under = checks.number("under", under, "(0, 1e100)")
        if not 1e-12 <= under / over <= 1e12:
            raise ParameterError("under", "and over must be within a factor of 1e12 of each other")
        level, fewest = under / (under + over), math.ceil((under + over) / min(under, over))
        length = 0 if window is None else checks.whole("window", window, least=fewest)
        super().__init__(
            _step,
            inputs=("actual", "prediction", "variance"),
            outputs=("prediction", "cost"),
            params={
                "over": over,
                "under": under,
                "level": level,
                "normal_quantile": NormalDist().inv_cdf(level),
                "fewest": float(fewest),
            },
            state={
                "count": 0,
                "shortfalls": 0,
                "cost": 0.0,
                "plain_cost": 0.0,
                "kept": 0,
                "ordered": np.zeros(length),
                **history.ring(length),
            },
        )

    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        return {
            "n": state.count,
            "level": params.level,
            "quantile": _quantile(params, state),
            "cost": state.cost / state.count,
            "plain_cost": state.plain_cost / state.count,
            "share_under": state.shortfalls / state.count,
        }
