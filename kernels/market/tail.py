"""The tail of past losses, in deviations, from a histogram that may forget.

A cursor rests on the bin that holds the quantile and keeps the totals beyond it, so a row seldom
looks at more than one bin.
"""

import math
from typing import Any

import numpy as np

from ..core import many
from ..core.step import Fields
from ..native.intrinsics import rarely

# Bins are even in loss / (loss + _KNEE): 6% to 8% wide from 1.5 to 10 deviations, with no end.
_BINS = 64
_KNEE = 4.0
_LARGEST_LOSS = 1000.0
_AGED_AFTER = 64.0  # losses, since to age every bin on every row would cost more than the rest


def params(forgetting: float) -> dict[str, Any]:
    return {"ageing": forgetting**_AGED_AFTER}


def state() -> dict[str, Any]:
    return {
        "cursor": 0,
        **dict.fromkeys(("samples", "count_beyond", "sum_beyond", "unaged"), 0.0),
        "counts": np.zeros(_BINS),
        "sums": np.zeros(_BINS),
    }


def assumed(risk_level: float, degrees: float, weight: float) -> dict[str, Any]:
    """A state that has seen `weight` losses from Student's t, with a normal's mean size."""
    grid = np.linspace(-60, 60, 12_001)
    density = (1 + grid**2 / degrees) ** (-(degrees + 1) / 2)
    density *= weight / density.sum()
    losses = np.maximum(grid, 0) * math.sqrt(2 / math.pi) * weight / (abs(grid) @ density)
    places = (_BINS * losses / (losses + _KNEE)).astype(int)
    counts, sums = (np.bincount(places, each, _BINS) for each in (density, density * losses))
    beyond = weight - counts.cumsum()
    cursor = int(np.argmax(beyond < risk_level * (weight + 1) - 0.5))
    totals = {"count_beyond": counts[cursor + 1 :].sum(), "sum_beyond": sums[cursor + 1 :].sum()}
    return state() | totals | {"cursor": cursor, "samples": weight, "counts": counts, "sums": sums}


def count(params: Fields, state: Fields, loss: float, weight: float) -> None:
    """Add a loss. A gain counts as a loss of 0."""
    loss = min(max(loss, 0.0), _LARGEST_LOSS)
    place = int(_BINS * loss / (loss + _KNEE))
    state.samples += weight
    state.counts[place] += weight
    state.sums[place] += weight * loss
    if rarely(place > state.cursor):
        state.count_beyond += weight
        state.sum_beyond += weight * loss
    if params.ageing < 1.0:
        state.unaged += weight
        if rarely(state.unaged >= _AGED_AFTER):
            _age(params, state)
    wanted = _rank(params, state)
    while rarely(state.count_beyond >= wanted and state.cursor < _BINS - 1):
        state.cursor += 1
        state.count_beyond -= state.counts[state.cursor]
        state.sum_beyond -= state.sums[state.cursor]
    while rarely(state.count_beyond + state.counts[state.cursor] < wanted and state.cursor > 0):
        state.count_beyond += state.counts[state.cursor]
        state.sum_beyond += state.sums[state.cursor]
        state.cursor -= 1


def measure(params: Fields, state: Fields) -> tuple[float, float]:
    """The quantile of the losses, and their mean beyond it."""
    wanted, count = _rank(params, state), state.counts[state.cursor]
    return _measure(wanted, state.cursor, count, state.count_beyond, state.sum_beyond)


def describe(params: Fields, state: Fields) -> Any:
    """`measure`, for one record or many."""
    wanted, count = _rank(params, state), many.entry(state.counts, state.cursor)
    return many.each(_measure, wanted, state.cursor, count, state.count_beyond, state.sum_beyond)


def _measure(
    wanted: float, cursor: int, count: float, count_beyond: float, sum_beyond: float
) -> tuple[float, float]:
    inside = wanted - count_beyond if wanted >= 0.5 else math.nan
    top = min(cursor + 1.0, _BINS * _LARGEST_LOSS / (_LARGEST_LOSS + _KNEE))
    quantile = _loss_at(top * count - (top - cursor) * inside, count)
    beyond = sum_beyond + inside * 0.5 * (quantile + _loss_at(top, 1.0))
    return quantile, beyond / wanted


def _age(params: Fields, state: Fields) -> None:
    state.unaged -= _AGED_AFTER
    if params.risk_level * state.samples * params.ageing < 5.0:
        return  # a rarer quantile needs a longer memory
    for place in range(_BINS):
        state.counts[place] *= params.ageing
        state.sums[place] *= params.ageing
    state.samples *= params.ageing
    state.count_beyond *= params.ageing
    state.sum_beyond *= params.ageing


def _rank(params: Fields, state: Fields) -> float:
    """How many past losses lie beyond the quantile.

    A new loss exceeds the k-th largest of n with probability k / (n + 1), and half of that k-th
    loss counts as beyond itself.
    """
    rank: float = params.risk_level * (state.samples + 1) - 0.5
    return rank


def _loss_at(place: float, unit: float) -> float:
    """The loss at `place / unit` among the bins."""
    return _KNEE * place / (_BINS * unit - place)
