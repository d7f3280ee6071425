"""Returns from prices."""

import math

from ..core.kernel import Kernel
from ..core.step import Fields


def _previous_price(row: Fields, state: Fields) -> float:
    if not row.x > 0.0:
        state.missing += row.x <= 0.0
        return math.nan
    previous: float = state.price
    state.price = row.x
    return previous


def _log_step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    out.value = math.log(row.x / _previous_price(row, state))


def _simple_step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    previous = _previous_price(row, state)
    out.value = (row.x - previous) / previous


class LogReturn(Kernel, name="log_return"):
    """Logarithmic return, log(price / previous price).

    The first is NaN. A price that is missing, zero or negative gives NaN and counts as missing;
    the next return starts from the last good price, so returns still sum to the whole move.

    >>> LogReturn().update_many([100.0, 0.0, 110.0])["value"].round(4)
    array([   nan,    nan, 0.0953])
    """

    def __init__(self) -> None:
        super().__init__(_log_step, outputs=("value",), state={"price": math.nan})


class SimpleReturn(Kernel, name="simple_return"):
    """Simple return, price / previous price - 1.

    Warm-up and bad prices are treated as in `LogReturn`.

    >>> SimpleReturn().update_many([100.0, 110.0])["value"]
    array([nan, 0.1])
    """

    def __init__(self) -> None:
        super().__init__(_simple_step, outputs=("value",), state={"price": math.nan})
