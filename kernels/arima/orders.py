"""The orders that a fit tries: those that the user listed, or those that suit the history."""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..core import fitting
from ..core.checks import Floats, ParameterError
from .likelihood import difference
from .structure import Structure, parts

Orders = Sequence[int | Iterable[int]]

_MOST_LAGS, _MOST_DIFFERENCES = 2, 2
_ROWS_PER_LAG = 15
_TESTED_LAGS, _TESTED_ROWS = 4, 100_000
_CRITICAL = -2.86
_ROUNDING = 1e-9


def candidates(order: Orders, seasonal: Orders | None) -> list[Structure]:
    orders = _listed("order", parts("order", order, "p", "d", "q"))
    seasons: Sequence[Any] = [None]
    if seasonal is not None:
        seasons = _listed("seasonal", parts("seasonal", seasonal, "P", "D", "Q", "s"))
    return [Structure.checked(*pair) for pair in itertools.product(orders, seasons)]


def suited(x: Floats, seasonal: Orders | None) -> tuple[Orders, bool]:
    """Lags to try, with as many differences as remove a unit root; and whether a drift remains."""
    season = candidates((0, 0, 0), seasonal)[0]
    x = difference(fitting.history(x, least=season.lost + 5), season)
    present, d = int(np.count_nonzero(~np.isnan(x))), 0
    while d + season.seasonal_d < _MOST_DIFFERENCES and _may_have_unit_root(x):
        x, d = np.diff(x), d + 1
    lags = range(min(_MOST_LAGS, present // _ROWS_PER_LAG) + 1)
    known = x[~np.isnan(x)]
    has_mean = len(known) > 1 and abs(known.mean()) > 2 * known.std() / math.sqrt(len(known))
    return (lags, d, lags), d + season.seasonal_d == 1 and bool(has_mean)


def _may_have_unit_root(x: Floats) -> bool:
    """The augmented Dickey-Fuller test at 5%, with fewer lags where rows are few or gaps many."""
    for lags in range(min(_TESTED_LAGS, len(x) // _ROWS_PER_LAG), -1, -1):
        runs = sliding_window_view(x[-_TESTED_ROWS:], lags + 2)
        runs = runs[~np.isnan(runs).any(axis=1)]
        if 2 * len(runs) >= np.count_nonzero(~np.isnan(x[-_TESTED_ROWS:])):
            break
    if (spare := len(runs) - lags - 2) <= 0:
        return False
    changes = np.diff(runs)
    columns = np.column_stack([changes[:, :-1], runs[:, -2], changes[:, -1]])
    root: Any = np.linalg.qr(columns - columns.mean(axis=0), mode="r")
    with np.errstate(all="ignore"):
        pull = root[-2, -1] / root[-2, -2]  # of the level on the next change
        statistic = pull * abs(root[-2, -2] / root[-1, -1]) * math.sqrt(spare)
    # On few rows the test has no power, so a strong pull counts even if it is not significant.
    return not ((statistic < _CRITICAL and pull < -_ROUNDING) or pull < -0.5)


def _listed(name: str, entries: list[Any]) -> list[tuple[Any, ...]]:
    choices = [list(entry) if isinstance(entry, Iterable) else [entry] for entry in entries]
    if not all(choices):
        raise ParameterError(name, "has an empty list of candidates")
    if any(len(options) > 1 for options in choices[1::2]):
        raise ParameterError(
            name, "can list only lags: likelihoods after different differences do not compare"
        )
    return list(itertools.product(*choices))
