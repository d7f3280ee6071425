"""Fractional differencing."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core import checks
from ..core.kernel import Kernel
from ..core.step import Fields
from ..smoothing import convolution


def _step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    if not math.isnan(row.x):
        state.latest = row.x
    value = convolution.apply(params.weights, state, state.latest)
    if not math.isnan(row.x):
        out.value = value


class FractionalDifference(Kernel, name="fractional_difference"):
    """The difference of order d, (1 - B)^d x, which removes long memory of H = d + 1/2.

        value[t] = Σ w[k] x[t-k],   w[0] = 1,   w[k] = w[k-1] (k - 1 - d) / k

    The infinite sum is cut after `window` terms. The report's `level_gain` is the sum of the
    weights kept, which is the share of the input's level that passes through. For d between 0 and
    1 the cut changes no output by more than that times the largest |x|.

    Args:
        d: The order, from -1 to 2. A negative order integrates.
        window: The number of terms. The output is NaN until that many rows have passed.

    A missing sample gives NaN on its own row, and the sample before it stands in for it afterwards.

    >>> FractionalDifference(d=0.5, window=3).update_many([8.0, 8.0, 8.0, 16.0])["value"]
    array([nan, nan,  3., 11.])
    """

    _accuracy = "truncated at its window"

    def __init__(self, d: float, window: int = 256) -> None:
        d = checks.number("d", d, "[-1, 2]")
        lag = np.arange(1, checks.whole("window", window, least=2, most=100_000))
        super().__init__(
            _step,
            outputs=("value",),
            params={"weights": np.append(1.0, np.cumprod((lag - 1 - d) / lag))},
            state={"latest": math.nan, **convolution.state(len(lag) + 1)},
        )

    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        return {"level_gain": params.weights.sum()}

    def _carry_over(self, changes: Mapping[str, Any]) -> None:
        self._state["partial_sums"] = self._step.initial["partial_sums"]  # made with old weights
