"""Value at risk from the tail that the data has shown (filtered historical simulation).

Standardised losses are counted in a histogram. A cursor rests on the bin that holds the quantile
and keeps the totals beyond it, so a row seldom looks at more than one bin.
"""

import math
from typing import Any

import numpy as np

from ..core.kernel import Kernel
from ..core.step import Fields
from ..native.intrinsics import rarely
from . import backtest

# Bins are even in loss / (loss + _KNEE): 6% to 8% wide from 1.5 to 10 deviations, with no end.
_BINS = 64
_KNEE = 4.0
_LARGEST_LOSS = 1000.0  # deviations


def _step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    change, mean, variance = row.values[0], row.values[1], row.values[2]
    deviation = math.sqrt(variance) if variance > 0.0 else math.nan
    quantile, shortfall = _tail(params, state)
    out.value_at_risk = quantile * deviation - mean
    out.expected_shortfall = shortfall * deviation - mean
    out.breach = backtest.judge(state, change, out.value_at_risk)
    loss = (mean - change) / deviation
    if rarely(math.isnan(loss)):
        state.missing += variance <= 0.0 and not math.isnan(change + mean)
    else:
        _count(params, state, min(max(loss, 0.0), _LARGEST_LOSS))


def _count(params: Fields, state: Fields, loss: float) -> None:
    place = int(_BINS * loss / (loss + _KNEE))
    state.samples += 1
    state.counts[place] += 1
    state.sums[place] += loss
    if rarely(place > state.cursor):
        state.count_beyond += 1
        state.sum_beyond += loss
    wanted = _rank(params, state)
    while rarely(state.count_beyond >= wanted and state.cursor < _BINS - 1):
        state.cursor += 1
        state.count_beyond -= state.counts[state.cursor]
        state.sum_beyond -= state.sums[state.cursor]
    while rarely(state.count_beyond + state.counts[state.cursor] < wanted and state.cursor > 0):
        state.count_beyond += state.counts[state.cursor]
        state.sum_beyond += state.sums[state.cursor]
        state.cursor -= 1


def _rank(params: Fields, state: Fields) -> float:
    """How many past losses lie beyond the quantile.

    A new loss exceeds the k-th largest of n with probability k / (n + 1), and half of that k-th
    loss counts as beyond itself.
    """
    rank: float = params.risk_level * (state.samples + 1) - 0.5
    return rank


def _tail(params: Fields, state: Fields) -> tuple[float, float]:
    """The quantile of the losses, and their mean beyond it."""
    wanted = _rank(params, state)
    if rarely(wanted < 0.5):
        return math.nan, math.nan
    count = state.counts[state.cursor]
    inside = wanted - state.count_beyond
    top = min(state.cursor + 1.0, _BINS * _LARGEST_LOSS / (_LARGEST_LOSS + _KNEE))
    quantile = _loss_at(top - (top - state.cursor) * inside / count)
    beyond = state.sum_beyond + inside * 0.5 * (quantile + _loss_at(top))
    return quantile, beyond / wanted


def _loss_at(place: float) -> float:
    return _KNEE * place / (_BINS - place)


class ValueAtRisk(Kernel, name="value_at_risk"):
    """Value at risk and expected shortfall that assume no distribution, with their backtest.

    The inputs are a return and a model's `prediction` and `variance` for it. With the earlier rows'
    losses (prediction - return) / sqrt(variance), in which a gain counts as 0,

        value_at_risk = quantile * sqrt(variance) - prediction
        expected_shortfall = shortfall * sqrt(variance) - prediction

    where `quantile` is exceeded by a share `risk_level` of those losses and `shortfall` is their
    mean beyond it. Use it where neither normal nor Student-t errors fit, as on ticks.

    Args:
        risk_level: The probability of a loss beyond the value at risk.

    It is approximate: the quantile is interpolated in a histogram, with bins at most 8% wide from
    1.5 to 10 deviations. A loss beyond 1,000 deviations counts as one of 1,000. Outputs are NaN
    until 1 / risk_level - 1 rows have been seen. A row that lacks an input, or whose variance is
    not positive, counts as missing and teaches nothing. `breach` and the report are as for
    `Backtest`, with `quantile` and `shortfall` added.

    >>> returns = np.random.default_rng(1).laplace(size=200_000)
    >>> risk = ValueAtRisk()
    >>> _ = risk.update_many(np.column_stack([returns, 0 * returns, 1 + 0 * returns]))
    >>> round(risk.report()["quantile"], 1), round(risk.report()["rate"], 3)
    (3.9, 0.01)
    """

    _accuracy = "approximate: the quantile comes from a histogram"

    def __init__(self, risk_level: float = 0.01) -> None:
        super().__init__(
            _step,
            inputs=("return", "prediction", "variance"),
            outputs=("value_at_risk", "expected_shortfall", "breach"),
            params=backtest.params(risk_level),
            state={
                **backtest.state(),
                **dict.fromkeys(("samples", "cursor", "count_beyond"), 0),
                "sum_beyond": 0.0,
                "counts": np.zeros(_BINS, np.int64),
                "sums": np.zeros(_BINS),
            },
        )

    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        quantile, shortfall = _tail(params, state)
        return {"quantile": quantile, "shortfall": shortfall, **backtest.verdict(params, state)}
