"""Weighted moving averages."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.checks import Floats, ParameterError
from ..core.kernel import Kernel
from ..core.step import Fields
from . import convolution

_LONGEST = 100_000
_SPENCER = -3, -6, -5, 3, 21, 46, 67, 74, 67, 46, 21, 3, -5, -6, -3


def _step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    out.mean = convolution.apply(params.weights, state, row.x)


def _named_weights(name: str, window: int | None) -> Floats:
    checks.choice("weights", name, "equal", "linear", "centred", "henderson", "spencer")
    if name == "spencer":
        return np.array(_SPENCER, np.float64)
    window = checks.whole("window", window, most=_LONGEST)
    if name == "equal":
        return np.ones(window)
    if name == "linear":
        return np.arange(window, 0.0, -1.0)
    if name == "centred":
        return convolution.centred_mean(window)
    if window % 2 == 0 or window < 5:
        raise ParameterError("window", f"must be odd and at least 5 for Henderson, not {window}")
    edge, squares = window // 2 + 2.0, (np.arange(window) - window // 2.0) ** 2
    bell = ((edge - 1) ** 2 - squares) * (edge**2 - squares) * ((edge + 1) ** 2 - squares)
    weights: Floats = bell * (3 * edge**2 - 16 - 11 * squares)
    return weights


class MovingAverage(Kernel, name="moving_average"):
    """A weighted average of the latest rows.

        mean[t] = Σ weights[k] x[t-k] / Σ weights[k]

    Nothing looks ahead, so the output is the trend as it was `delay` rows ago: the report gives
    that centre of the weights, which is half their span when they are symmetric.

    Args:
        window: The number of rows, for named weights.
        weights: Numbers, newest row first, or a name. "equal" is the plain mean. "linear" falls
            evenly with age. "centred" removes a season of `window` rows, and takes one more row
            when that is even. "henderson" (odd windows) and "spencer" (15 rows) keep cubics intact.

    The output is NaN until the window is full and while it holds a missing sample. For a plain
    mean that skips gaps, and whose cost does not grow with the window, use `Rolling`.

    >>> average = MovingAverage(weights=[1, 2, 1])
    >>> average.update_many([0.0, 4.0, 8.0, 4.0])["mean"], average.report()["delay"]
    (array([nan, nan,  4.,  6.]), 1.0)
    """

    def __init__(self, window: int | None = None, weights: str | ArrayLike = "equal") -> None:
        if isinstance(weights, str):
            taps, fixed = _named_weights(weights, window), weights == "spencer"
        else:
            taps, fixed = checks.array("weights", weights, None), True
        if fixed and window not in (None, len(taps)):
            raise ParameterError("window", f"is {window!r}, but there are {len(taps)} weights")
        if not abs(taps.sum()) > 1e-12 * abs(taps).sum():
            raise ParameterError("weights", "must not sum to zero")
        super().__init__(
            _step,
            outputs=("mean",),
            params={"weights": taps / taps.sum()},
            state=convolution.state(len(taps)),
        )

    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        weights = params.weights
        symmetric = (weights == weights[::-1]).all()  # then the delay is free of rounding
        delay = (len(weights) - 1) / 2 if symmetric else weights @ np.arange(len(weights))
        return {"delay": delay, "weights": weights}

    def _carry_over(self, changes: Mapping[str, Any]) -> None:
        self._state["partial_sums"] = self._step.initial["partial_sums"]  # made with old weights
