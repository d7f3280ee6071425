"""Classical decomposition into trend, season and remainder."""

import math
from typing import Any

import numpy as np

from ..core import checks, history
from ..core.kernel import Kernel
from ..core.step import Fields
from . import convolution


def _step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    x, period, phase = row.x, len(state.means), state.phase
    if params.multiplicative and x <= 0.0:
        state.missing += 1
        x = math.nan
    out.trend = convolution.apply(params.weights, state, x)
    middle = history.remember(state, x)
    detrended = _remove(params, middle, out.trend)
    if abs(detrended) < math.inf:
        state.phases_seen += state.counts[phase] == 0
        state.counts[phase] += 1
        change = (detrended - state.means[phase]) / state.counts[phase]
        state.means[phase] += change
        state.total += change
    if state.phases_seen == period:
        out.season = _remove(params, state.means[phase], state.total / period)
        out.remainder = _remove(params, detrended, out.season)
        out.adjusted = _remove(params, middle, out.season)
    state.phase = history.advance(phase, period)


def _remove(params: Fields, whole: Any, part: float) -> Any:
    return whole / part if params.multiplicative else whole - part


class Decomposition(Kernel, name="decomposition"):
    """Classical decomposition: x = trend + season + remainder, or their product.

    The trend is the centred moving average over one period. The season is the mean of the
    detrended samples at each phase so far, shifted to sum to zero or scaled to average one.
    `adjusted` is x without its season.

    A centred average needs later rows, so every output describes the row `period // 2` rows ago;
    the report states this as `delay`. Its `season` starts at the phase of the stream's first row.

    Args:
        period: Rows in a season.
        seasonal: "additive" or "multiplicative".

    `trend` is NaN until its window is full and while that holds a missing sample. The rest is NaN
    until every phase has been seen with a trend, which takes about two periods. A multiplicative
    decomposition treats a sample that is not positive as missing.

    >>> parts = Decomposition(period=2)
    >>> parts.update_many([1.0, 0.0, 3.0, 2.0, 5.0])["trend"]
    array([nan, nan,  1.,  2.,  3.])
    >>> parts.report()["season"], parts.report()["delay"]
    (array([ 1., -1.]), 1)
    """

    def __init__(self, period: int, seasonal: str = "additive") -> None:
        period = checks.whole("period", period, least=2, most=100_000)
        seasonal = checks.choice("seasonal", seasonal, "additive", "multiplicative")
        weights = convolution.centred_mean(period)
        super().__init__(
            _step,
            outputs=("trend", "season", "remainder", "adjusted"),
            params={"multiplicative": seasonal == "multiplicative", "weights": weights},
            state={
                "phase": -(period // 2) % period,  # of the row that the outputs describe
                "phases_seen": 0,
                "total": 0.0,
                "counts": np.zeros(period, int),
                "means": np.zeros(period),
                **history.ring(period // 2),
                **convolution.state(len(weights)),
            },
        )

    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        centre = state.means.mean() if state.counts.all() else math.nan
        return {"delay": len(state.samples), "season": _remove(params, state.means, centre)}
