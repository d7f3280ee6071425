"""Choosing the number of lags of an autoregression."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..core import checks, criteria, fitting
from ..core.checks import Floats, ParameterError

MOST = 1000
_MOST_UNASKED = 24
_ROWS_PER_LAG = 10
_BLOCK = 2**14  # rows, so that the table of lags is never whole in memory


def best(x: Floats, orders: Iterable[int] | None, intercept: bool, criterion: str) -> int:
    """The order with the lowest criterion. All are judged on the rows that the largest can use."""
    if isinstance(orders, tuple):  # as ARIMA's order is, which must not pass for candidates
        raise ParameterError("order", f"must be a number of lags, or a list to try, not {orders}")
    x = fitting.history(x, least=2 * (1 + intercept) + 1)
    if orders is None:
        tried = list(range(1, _most_worth_trying(x) + 1))
    elif not (tried := sorted(checks.whole("order", one, most=MOST) for one in orders)):
        raise ParameterError("order", "has an empty list of candidates")
    if len(tried) == 1:
        return tried[0]
    rows = _complete(x, tried[-1])
    if len(rows) <= tried[-1] + intercept + 1:
        raise ValueError(f"cannot fit: only {len(rows)} samples have all of {tried[-1]} lags")
    squares = _unexplained(x - intercept * np.nanmean(x), rows, tried[-1], intercept)
    sizes = np.array(tried) + intercept
    # Below this is rounding, which must not favour a longer model of an exact recurrence.
    left = np.maximum(squares[sizes], 1e-24 * squares[0])
    loglik = criteria.gaussian(len(rows), left, 0.0, left / len(rows))
    scores = criteria.penalised(loglik, len(rows), sizes + 1)[criterion]
    return tried[int(np.argmin(np.nan_to_num(scores, nan=np.inf)))]


def _most_worth_trying(x: Floats) -> int:
    """As many lags as the length allows, and as leave at least half the samples between gaps."""
    present = int(np.count_nonzero(~np.isnan(x)))
    most = max(min(_MOST_UNASKED, present // _ROWS_PER_LAG), 1)
    while most > 1 and len(_complete(x, most)) < present / 2:
        most -= 1
    return most


def _complete(x: Floats, lags: int) -> NDArray[np.intp]:
    """Where the runs of a sample and all its lags begin."""
    gaps = np.append(0, np.isnan(x).cumsum())
    return np.flatnonzero(gaps[lags + 1 :] == gaps[: -lags - 1])


def _unexplained(x: Floats, rows: NDArray[np.intp], lags: int, intercept: bool) -> Floats:
    """The residual sum of squares after no term, one term, and so on, the constant first."""
    runs = sliding_window_view(x, lags + 1)
    root: Any = np.zeros((0, intercept + lags + 1))
    for start in range(0, len(rows), _BLOCK):
        some = runs[rows[start : start + _BLOCK]]
        block = np.hstack([np.ones((len(some), int(intercept))), some[:, -2::-1], some[:, -1:]])
        root = np.linalg.qr(np.vstack([root, block]), mode="r")
    squares: Floats = np.cumsum(root[::-1, -1] ** 2)[::-1]
    return squares
