"""The regular interval between timestamps, its jitter, and the gaps that break it."""

import math
from typing import Any

import numpy as np

from ..core import history
from ..core.step import Fields
from ..native.intrinsics import rarely

SURVEY = 64  # intervals from which the longest regular one is judged
_SURVEY_EVERY = 4096  # so that a new rate stops counting as gaps
_TICK = 1e-3  # seconds


def state() -> dict[str, Any]:
    return {
        "intervals": 0,
        "survey": np.zeros(SURVEY),  # sorted
        "longest_regular": math.inf,  # seconds, here and below
        "regular": 0,
        "regular_total": 0.0,
        "regular_squares": 0.0,
        "dropouts": 0,
        "dropout_total": 0.0,
        "longest_dropout": 0.0,
    }


def observe(state: Fields, interval: float) -> bool:
    """Take the seconds since the last row, and say whether rows are absent from them."""
    if math.isnan(interval):
        return False
    place = state.intervals & (_SURVEY_EVERY - 1)
    state.intervals += 1
    if rarely(place < SURVEY):
        history.exchange(state.survey, place, math.nan, interval)
        if place == SURVEY - 1:
            state.longest_regular = _longest_regular(state.survey, SURVEY)
        if state.intervals == SURVEY:
            for i in range(SURVEY):
                _tally(state, state.survey[i])
        if state.intervals <= SURVEY:
            return False
    return _tally(state, interval)


def _longest_regular(ordered: Fields, count: int) -> float:
    early = history.quantile(ordered, count, 0.1)
    median = history.quantile(ordered, count, 0.5)
    late = history.quantile(ordered, count, 0.95)
    if early <= 0.1 * late:  # stamps come in bursts, whose pauses are regular too
        return 3.0 * late if late > 0.0 else math.inf
    if abs(median - _TICK) < 1e-9 and abs(late - 2 * _TICK) < 1e-9:
        return 2.5 * _TICK  # 500 to 1,000 Hz on a millisecond clock steps by one tick or by two
    # Lost rows lengthen intervals and never shorten them, so the short side measures the jitter.
    return median + max(0.6 * median, 5.0 * (median - early))


def _tally(state: Fields, interval: float) -> bool:
    if rarely(interval > state.longest_regular):
        state.dropouts += 1
        state.dropout_total += interval
        state.longest_dropout = max(state.longest_dropout, interval)
        return True
    state.regular += 1
    state.regular_total += interval
    state.regular_squares += interval * interval
    return False


def describe(state: Fields) -> dict[str, Any]:
    """The report's figures. It may change `state`, which is a copy."""
    if 0 < state.intervals < SURVEY:
        state.longest_regular = _longest_regular(state.survey, state.intervals)
        for interval in state.survey[: state.intervals]:
            _tally(state, interval)
    mean = state.regular_total / state.regular if state.regular_total > 0 else math.nan
    return {
        "rate": 1 / mean,
        "jitter": np.sqrt(np.maximum(state.regular_squares / state.regular - mean**2, 0.0)),
        "dropouts": state.dropouts,
        "lost": round(state.dropout_total / mean - state.dropouts) if mean > 0 else 0,
        "longest_dropout": state.longest_dropout,
    }
