"""Running accuracy of forecasts."""

import math
from statistics import NormalDist
from typing import Any

import numpy as np

from ..core import checks, history
from ..core.kernel import Kernel
from ..core.step import Fields
from ..native.intrinsics import fma

_ACTUAL, _PREDICTION, _VARIANCE = range(3)
_ERROR, _ABSOLUTE, _SQUARED, _NAIVE, _COVERED = range(5)


def _step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    actual = row.values[_ACTUAL]
    error = actual - row.values[_PREDICTION]
    if not math.isnan(error):
        state.count += 1
        history.remember(state, abs(error))
        _add(params, state, _ERROR, error)
        _add(params, state, _ABSOLUTE, abs(error))
        _add(params, state, _SQUARED, error * error)
        if len(row.values) > _VARIANCE and row.values[_VARIANCE] >= 0.0:
            inside = error * error <= params.reach**2 * row.values[_VARIANCE]
            _add(params, state, _COVERED, 1.0 if inside else 0.0)
    change = abs(actual - state.season[state.phase])
    if not math.isnan(change):
        _add(params, state, _NAIVE, change)
    state.season[state.phase] = actual
    state.phase = history.advance(state.phase, len(state.season))
    out.mae, out.rmse, out.mase, out.coverage = _scores(state)


def _add(params: Fields, state: Fields, which: int, value: float) -> None:
    state.totals[which] = fma(params.forgetting, state.totals[which], value)
    state.weights[which] = fma(params.forgetting, state.weights[which], 1.0)


def _mean(state: Fields, which: int) -> float:
    mean: float = state.totals[which] / state.weights[which]
    return mean


def _scores(state: Fields) -> tuple[float, float, float, float]:
    mae, naive = _mean(state, _ABSOLUTE), _mean(state, _NAIVE)
    mase = mae / naive if naive > 0.0 else math.nan
    return mae, math.sqrt(_mean(state, _SQUARED)), mase, _mean(state, _COVERED)


class Score(Kernel, name="score"):
    """Accuracy of any forecasts. The inputs are the actual value and its prediction.

        mae = mean |error|      rmse = √(mean error²)      bias = mean error
        mase = mae / mean |actual[t] - actual[t-period]|

    An error is actual less prediction. A MASE below 1 beats repeating the value of one period ago.
    The median has no one-pass form, so `median_absolute_error` covers the last `window` errors.

    Args:
        level: Give this, and the prediction's variance as a third input, for `coverage`: the share
            of actual values inside the normal interval of that level. Without it that is NaN.
        period: The lag of the naive forecast in MASE.
        forgetting: Each new term of a mean multiplies the weight of earlier ones by this.
        window: The number of errors kept for the median.

    Each mean takes every row that has what it needs, and is NaN until there is one. So a model's
    warm-up counts as missing, but still adds to the scale of MASE.

    >>> score = Score()
    >>> _ = score.update_many([[10.0, 9.0], [14.0, 17.0]])
    >>> score.report()["mae"], score.report()["mase"]
    (2.0, 0.5)
    """

    _accuracy = "exact; the median over its window"

    def __init__(
        self,
        level: float | None = None,
        period: int = 1,
        forgetting: float = 1.0,
        window: int = 1000,
    ) -> None:
        reach = math.nan
        if level is not None:
            reach = NormalDist().inv_cdf(0.5 + checks.number("level", level, "(0, 1)") / 2)
        super().__init__(
            _step,
            inputs=("actual", "prediction", *["variance"] * (level is not None)),
            outputs=("mae", "rmse", "mase", "coverage"),
            params={
                "reach": reach,
                "forgetting": checks.number("forgetting", forgetting, "(0, 1]"),
            },
            state={
                "count": 0,
                "phase": 0,
                "totals": np.zeros(5),
                "weights": np.zeros(5),
                "season": np.full(checks.whole("period", period), np.nan),
                **history.ring(checks.whole("window", window)),
            },
        )

    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        errors = history.in_order(state)
        return {
            "n": state.count,
            **dict(zip(self.outputs, _scores(state), strict=True)),
            "bias": _mean(state, _ERROR),
            "median_absolute_error": np.median(errors) if len(errors) else math.nan,
        }
