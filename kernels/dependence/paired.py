"""For each lag of a cross-correlation, the moments of the samples that have a partner there.

A table has one column for each lag, and the rows below. Until a sample is missing every column
would be that of the whole series, so the tables are only started then.
"""

import math
from typing import Any

import numpy as np

from ..core import moments
from ..core.checks import Floats
from ..core.step import Fields

WEIGHT, MEAN, SPREAD = range(3)

_NONE_LEFT = 1e-9  # the share of a weight that rounding leaves when all of it is taken away


def state(size: int) -> dict[str, Any]:
    """The starting state.

    Each input has a table as the later sample of a pair, and one as the earlier.
    """
    names = "x_as_later", "x_as_earlier", "y_as_later", "y_as_earlier"
    return {"is_paired": False, **{name: np.zeros((3, size)) for name in names}}


def start(
    later: Fields, earlier: Fields, whole: moments.Moments, recent: Fields, forgetting: float
) -> None:
    """Fill one input's tables. Its latest samples are still to meet their partners."""
    weight, mean, spread = whole[moments.COUNT], 0.0, 0.0
    if weight > 0.0:
        mean, spread = moments.mean(whole), max(moments.centred_product(whole, whole), 0.0)
    for lag in range(len(recent)):
        later[WEIGHT, lag], later[MEAN, lag], later[SPREAD, lag] = weight, mean, spread
    least, own = _NONE_LEFT * weight, 1.0
    for lag in range(len(recent)):
        earlier[WEIGHT, lag], earlier[MEAN, lag], earlier[SPREAD, lag] = weight, mean, spread
        if not math.isnan(recent[lag]):
            if weight - own > least:
                weight, mean, spread = _with(weight, mean, spread, recent[lag], -own)
                spread = max(spread, 0.0)
            else:
                weight = spread = 0.0
        own *= forgetting


def add(
    later: Fields, earlier: Fields, value: float, others: Fields, rows: int, forgetting: float
) -> None:
    """Pair one input's new value with the other's samples, which are newest first."""
    weight = 1.0
    for lag in range(len(others)):
        has_pair = not math.isnan(value + others[lag])
        # A partner before the first row is not missing: the sample counts if its row is whole.
        counts = has_pair | ((lag >= rows) & (not math.isnan(value + others[0])))
        _add(later, lag, value, 1.0 if counts else 0.0, forgetting)
        _add(earlier, lag, others[lag], weight if has_pair else 0.0, forgetting)
        weight *= forgetting


def with_latest(earlier: Floats, recent: Floats, others: Floats, forgetting: float) -> Floats:
    """For reports: the table with the samples of whole rows whose partners are yet to come."""
    table, weight, mean, spread = earlier.copy(), 0.0, 0.0, 0.0
    for lag in range(1, len(recent)):
        value, own = recent[lag - 1], forgetting ** (lag - 1)
        if own > 0 and not math.isnan(value + others[lag - 1]):
            weight, mean, spread = _with(weight, mean, spread, value, own)
        if weight:
            before, centre, scatter = earlier[:, lag]
            table[:, lag] = _with(before, centre, scatter + spread, mean, weight)
    return table


def _add(table: Fields, lag: int, value: float, weight: float, forgetting: float) -> None:
    table[WEIGHT, lag] *= forgetting
    table[SPREAD, lag] *= forgetting
    if weight > 0.0:
        table[WEIGHT, lag], table[MEAN, lag], table[SPREAD, lag] = _with(
            table[WEIGHT, lag], table[MEAN, lag], table[SPREAD, lag], value, weight
        )


def _with(
    weight: float, mean: float, spread: float, value: float, own: float
) -> tuple[float, float, float]:
    """Welford's update for a value of weight `own`, which may be negative to take it away."""
    share, change = own / (weight + own), value - mean
    mean = value if weight == 0.0 else mean + share * change
    return weight + own, mean, spread + weight * share * change * change
