"""Mean and variance over a sliding window."""

import math
from typing import Any

from ..core import checks, moments
from ..core.history import advance
from ..core.kernel import Kernel
from ..core.moments import COUNT, Moments
from ..core.step import Fields
from ..native.intrinsics import rarely


def _step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    window = state.squares.shape[0] - 1
    if rarely(math.isnan(row.x)):
        state.until_usual = 2 * window
    if rarely(state.until_usual > 0) or rarely(state.position + 1 == window):
        squares = moments.slide(state.squares, state.position, row.x, row.x)
        state.until_usual = max(state.until_usual - 1, 0)
        out.mean, out.variance = _estimates(params, state, squares)
    else:  # the same, with no tests and a count that is known
        pivot, _, total, product = moments.slide_usual(state.squares, state.position, row.x, row.x)
        out.mean, out.variance = _estimates(params, state, (pivot, float(window), total, product))
    state.position = advance(state.position, window)


def _estimates(params: Fields, state: Fields, squares: Moments) -> tuple[float, float]:
    if rarely(state.rows < state.squares.shape[0] - 1):
        return math.nan, math.nan
    freedom = squares[COUNT] - params.ddof
    if rarely(not freedom > 0.0):
        return moments.mean(squares) if squares[COUNT] > 0.0 else math.nan, math.nan
    return moments.mean(squares), moments.variance(squares, freedom)


class Rolling(Kernel, name="rolling"):
    """Mean and variance of the last `window` rows.

    Args:
        window: The number of rows. Outputs are NaN until that many have passed.
        ddof: The variance divides by the number of samples less this.

    Missing samples take up a row and are left out. The variance is never negative, is exactly zero
    on flat data, and keeps no trace of a large value that has left the window.

    >>> Rolling(window=3).update_many([1e9, 1.0, 2.0, 3.0])["variance"][-1].item()
    1.0
    """

    _is_reusable = True

    def __init__(self, window: int, ddof: int = 1) -> None:
        ddof, window = checks.whole("ddof", ddof, least=0), checks.whole("window", window)
        super().__init__(
            _step,
            outputs=("mean", "variance"),
            params={"ddof": float(ddof)},
            state={
                "position": 0,
                "squares": moments.window(window),
                "until_usual": 2 * window,  # rows until two laps have had no missing sample
            },
        )

    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        squares = moments.in_window(state.squares, state.position)
        mean, variance = _estimates(params, state, squares)
        return {"n": int(squares[COUNT]), "mean": mean, "variance": variance}
