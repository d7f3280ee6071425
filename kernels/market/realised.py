"""Realised measures: how far the price has travelled, and how much of that was jumps or noise."""

import math
from numbers import Real
from typing import Any

import numpy as np

from ..core import checks, many
from ..core.history import push
from ..core.kernel import Kernel
from ..core.step import Fields
from ..core.timestamps import Duration
from ..native.driver import NO_TIME
from ..native.intrinsics import fma, rarely
from . import clock
from .moments import LARGEST_FOR_FOURTH_POWERS

_SAMPLES, _SQUARES, _PAIRS, _QUADRUPLES, _TICK_SQUARES, _ROBUST = range(6)
_HALF_PI = math.pi / 2  # 1 / E|z|² for a standard normal z
_RATIO_VARIANCE = math.pi**2 / 4 + math.pi - 5
_WARM_UP = 20  # samples before jumps are judged
_MEMORY = 50  # samples in the local variance


def _step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    if params.interval and rarely(row.time >= state.sample_end):
        _close_sample(state)
        state.sample_end = clock.end_of(row.time, params.interval)
    if params.period and rarely(row.time >= state.period_end):
        _restart(state)
        state.period_end = clock.end_of(row.time, params.period)

    if rarely(not abs(row.x) <= LARGEST_FOR_FOURTH_POWERS):
        state.missing += not math.isnan(row.x)
    else:
        _add_tick(params, state, row.x)
    if state.judged >= _WARM_UP and state.local_variance > 0.0:
        out.jump = 0.0
        if rarely(state.sample**2 > params.threshold**2 * state.local_variance):
            out.jump = not state.flagged
            state.jumps += not state.flagged
            state.flagged = True
    if state.rows > state.missing:
        size = abs(state.sample)
        out.variance = state.sums[_SQUARES] + size * size
        out.bipower = _HALF_PI * (state.sums[_PAIRS] + size * state.sizes[0])
        out.robust_variance = max(state.sums[_ROBUST], 0.0)
    if params.rows and state.ticks == params.rows:
        _close_sample(state)


def _add_tick(params: Fields, state: Fields, change: float) -> None:
    parts = 0.0, 0.0, 0.0, 0.0  # that take turns, so that no product waits for the one before
    for back in range(1, len(state.recent) + 1):
        lag = len(state.recent) - back
        parts = parts[1], parts[2], parts[3], fma(params.weights[lag], state.recent[lag], parts[0])
    weighted = parts[0] + parts[1] + parts[2] + parts[3]
    state.sums[_ROBUST] += change * (change + 2.0 * weighted)
    state.sums[_TICK_SQUARES] += change * change
    push(state.recent, change)
    state.sample += change
    state.ticks += 1


def _close_sample(state: Fields) -> None:
    if state.ticks == 0:
        return
    size = abs(state.sample)
    pair = size * state.sizes[0]
    if state.sums[_SAMPLES] > 0.0:
        state.judged = min(state.judged + 1, _MEMORY)
        state.local_variance += (_HALF_PI * pair - state.local_variance) / state.judged
    _add_sample(state.sums, state.sizes, size)
    push(state.sizes, size)
    state.sample, state.ticks, state.flagged = 0.0, 0, False


def _add_sample(sums: Fields, earlier_sizes: Fields, size: float) -> None:
    pair = size * earlier_sizes[0]
    sums[_SAMPLES] += 1.0
    sums[_SQUARES] += size * size
    sums[_PAIRS] += pair
    sums[_QUADRUPLES] += pair * earlier_sizes[1] * earlier_sizes[2]


def _restart(state: Fields) -> None:
    _close_sample(state)
    for i in range(len(state.sums)):
        state.earlier[i] += state.sums[i]
        state.sums[i] = 0.0
    for i in range(len(state.sizes)):
        state.sizes[i] = 0.0
    for i in range(len(state.recent)):
        state.recent[i] = 0.0


class RealisedVariance(Kernel, name="realised_variance"):
    """Realised variance of log returns r, and versions that resist jumps and bid-ask bounce.

    Returns are added up into samples s; the last one counts while it is still incomplete.

        variance = Σ s[i]²
        bipower = π/2 Σ |s[i]| |s[i-1]|
        robust_variance = Σ r[t]² + 2 Σ parzen(k / (lags + 1)) Σ r[t] r[t-k],  k = 1 ... lags

    Args:
        every: What makes a sample: a number of returns, or a duration such as "5m". An interval
            without a return gives no sample.
        lags: The reach of `robust_variance`, which is the realised kernel of Barndorff-Nielsen,
            Hansen, Lunde and Shephard. Bounce adds about 6 / (lags + 1)² as much to it as to Σ r².
        threshold: `jump` is 1 on the row where a sample first exceeds this many local deviations,
            which come from the bipower of about the last 50 samples.
        period: A duration such as "1d". The outputs start from zero at each multiple of it.

    The report adds up all periods. It also has `tick_variance`, Σ r²; `jumps`, the flags raised;
    `jump_share`, 1 - bipower / variance; and the `p_value` of Barndorff-Nielsen and Shephard's
    ratio test of no jumps. Both flag and test need samples so long that few are zero.

    The sums are NaN before the first return; the flag and the test wait for 20 pairs of samples.
    A missing return, or one beyond 1e70, is skipped, so its neighbours count as adjacent.

    >>> bounce = [0.01, -0.01] * 50
    >>> out = RealisedVariance().update_many(bounce)
    >>> float(out["variance"][-1].round(4)), float(out["robust_variance"][-1].round(4))
    (0.01, 0.0001)
    """

    def __init__(
        self,
        every: int | Duration = 1,
        lags: int = 20,
        threshold: float = 6.0,
        period: Duration | None = None,
    ) -> None:
        counted = isinstance(every, Real) and not isinstance(every, np.timedelta64)
        given: Any = every
        lags = checks.whole("lags", lags, most=1000)
        reach = np.arange(1, lags + 1) / (lags + 1)
        super().__init__(
            _step,
            outputs=("variance", "bipower", "robust_variance", "jump"),
            params={
                "rows": checks.whole("every", every) if counted else 0,
                "interval": 0 if counted else clock.length("every", given),
                "period": 0 if period is None else clock.length("period", period),
                "threshold": checks.number("threshold", threshold, "(0, 1e6]"),
                "weights": np.where(
                    reach <= 0.5, 1 - 6 * reach**2 * (1 - reach), 2 * (1 - reach) ** 3
                ),
            },
            state={
                **dict.fromkeys(("sample_end", "period_end"), NO_TIME),
                **dict.fromkeys(("ticks", "flagged", "jumps", "judged"), 0),
                "sample": 0.0,
                "local_variance": 0.0,
                "sizes": np.zeros(3),  # of the latest complete samples
                "sums": np.zeros(_ROBUST + 1),
                "earlier": np.zeros(_ROBUST + 1),  # the sums of periods that have ended
                "recent": np.zeros(lags),
            },
            time="ignored" if counted and period is None else "required",
        )

    @many.at_once
    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        is_open = state.ticks > 0  # then the last sample counts too
        judged = state.judged + (is_open & (state.sums[_SAMPLES] > 0.0)) >= _WARM_UP
        sums = state.sums.copy()
        _add_sample(sums, state.sizes, abs(state.sample))
        sums = np.where(is_open, sums, state.sums) + state.earlier
        n = sums[_SAMPLES].astype(np.int64)
        sums *= many.pick(n > 0, 1.0)
        share = 1 - _HALF_PI * sums[_PAIRS] / sums[_SQUARES]
        unevenness = np.maximum(n * sums[_QUADRUPLES] / np.square(sums[_PAIRS]), 1.0)
        z = share * np.sqrt(n / (_RATIO_VARIANCE * unevenness))
        return {
            "n": n,
            "variance": sums[_SQUARES],
            "bipower": _HALF_PI * sums[_PAIRS],
            "robust_variance": np.maximum(sums[_ROBUST], 0.0),
            "tick_variance": sums[_TICK_SQUARES],
            "jumps": state.jumps,
            "jump_share": many.pick(judged, np.maximum(share, 0.0)),
            "p_value": many.pick(judged, 0.5 * many.each(math.erfc, z / math.sqrt(2))),
        }
