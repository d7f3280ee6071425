"""Earlier values, and differences from them."""

from ..core import checks
from ..core.history import remember, ring
from ..core.kernel import Kernel
from ..core.step import Fields


def _lag_step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    out.value = remember(state, row.x)


def _difference_step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    out.value = row.x - remember(state, row.x)


class Lag(Kernel, name="lag"):
    """The value `lag` rows ago, x[t-lag].

    The first `lag` outputs are NaN, and a missing sample comes out as NaN in its turn.

    >>> Lag().update_many([1.0, 2.0, 3.0])["value"]
    array([nan,  1.,  2.])
    """

    def __init__(self, lag: int = 1) -> None:
        super().__init__(_lag_step, outputs=("value",), state=ring(checks.whole("lag", lag)))


class Difference(Kernel, name="difference"):
    """Difference at a lag, x[t] - x[t-lag]; a lag of one season gives the seasonal difference.

    The output is NaN for the first `lag` rows and where either sample is missing.

    >>> Difference(lag=2).update_many([1.0, 2.0, 4.0, 8.0])["value"]
    array([nan, nan,  3.,  6.])
    """

    def __init__(self, lag: int = 1) -> None:
        super().__init__(_difference_step, outputs=("value",), state=ring(checks.whole("lag", lag)))
