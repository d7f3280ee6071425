"""Earlier values, and differences from them."""

from typing import Any

import numpy as np

from ..core import checks
from ..core.history import advance
from ..core.kernel import Kernel
from ..core.step import Fields


def _ring(lag: int) -> dict[str, Any]:
    return {"position": 0, "samples": np.full(checks.whole("lag", lag), np.nan)}


def _lag_step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    out.value = state.samples[state.position]
    state.samples[state.position] = row.x
    state.position = advance(state.position, len(state.samples))


def _difference_step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    _lag_step(row, params, state, out)
    out.value = row.x - out.value


class Lag(Kernel, name="lag"):
    """The value `lag` rows ago, x[t-lag].

    The first `lag` outputs are NaN, and a missing sample comes out as NaN in its turn.

    >>> Lag().update_many([1.0, 2.0, 3.0])["value"]
    array([nan,  1.,  2.])
    """

    def __init__(self, lag: int = 1) -> None:
        super().__init__(_lag_step, outputs=("value",), state=_ring(lag))


class Difference(Kernel, name="difference"):
    """Difference at a lag, x[t] - x[t-lag]; a lag of one season gives the seasonal difference.

    The output is NaN for the first `lag` rows and where either sample is missing.

    >>> Difference(lag=2).update_many([1.0, 2.0, 4.0, 8.0])["value"]
    array([nan, nan,  3.,  6.])
    """

    def __init__(self, lag: int = 1) -> None:
        super().__init__(_difference_step, outputs=("value",), state=_ring(lag))
