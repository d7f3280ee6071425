"""A cumulative sum for the rate of events, in a series that seldom leaves one value.

There every event is an outlier, so sums of clipped samples cannot see events grow common.
"""

import math
from typing import Any

from ..core.step import Fields

_USUAL_SHARE = 0.8
_GROWTH = 5.0  # of the rate, to look for
_UNSEEN = 3.0  # events added to those seen, since a short baseline may have had none by luck
_PATIENT = 250.0  # the threshold from which the rate is learned from all samples alike
_RECURRING = 3.0  # so many are no longer outliers


def params(threshold: float) -> dict[str, Any]:
    """The parameters of the test for rare events.

    A high threshold asks for lasting changes, so a quiet opening must not set the rate.
    """
    return {"run_weight": min(threshold / _PATIENT, 1.0)}


def state() -> dict[str, Any]:
    return {
        "usual": math.nan,  # the value, if the series has one
        "least_event": math.inf,
        **dict.fromkeys(("event_sum", "past_samples", "past_events"), 0.0),
        # Since the sum was last zero. These join the past in full only when it is zero again.
        "event_start": 0,
        **dict.fromkeys(("new_samples", "new_events", "new_total", "new_squares"), 0.0),
    }


def begin(state: Fields) -> None:
    """Look for a usual value in the window, by Boyer and Moore's vote."""
    leader, lead = 0.0, 0
    for i in range(len(state.samples)):
        leader = leader if lead else state.samples[i]
        lead += 1 if state.samples[i] == leader else -1
    count = 0
    for i in range(len(state.samples)):
        count += state.samples[i] == leader
    state.usual = leader if count >= _USUAL_SHARE * len(state.samples) else math.nan
    state.past_samples, state.past_events = len(state.samples), len(state.samples) - count
    state.least_event = math.inf
    _start_run(state)


def observe(params: Fields, state: Fields, x: float) -> None:
    offset = x - state.usual
    state.new_samples += 1.0
    events = state.past_events + params.run_weight * state.new_events + _UNSEEN
    samples = state.past_samples + params.run_weight * state.new_samples
    state.event_sum -= (_GROWTH - 1.0) * events / samples
    if offset != 0.0:
        state.event_sum += math.log(_GROWTH)
        state.least_event = min(state.least_event, abs(offset))
        state.new_events += 1.0
        state.new_total += offset
        state.new_squares += offset * offset
    if state.event_sum <= 0.0:
        state.past_samples += state.new_samples
        state.past_events += state.new_events
        _start_run(state)


def size(state: Fields) -> float:
    """The size of the smallest event, once events have shown that they recur, and otherwise 0."""
    is_known = state.past_events >= _RECURRING and state.least_event < math.inf
    return state.least_event if is_known else 0.0


def _start_run(state: Fields) -> None:
    state.event_sum = state.new_samples = state.new_events = 0.0
    state.new_total = state.new_squares = 0.0
    state.event_start = state.rows
