"""GARCH on returns divided by what the clock says of their size (Engle and Sokalska, 2012).

The clock says two things: the time of day, and how long the price had to move. The size of a
return grows as a power of that wait: 1/2 if the price drifts by the clock, and 0 if it moves only
as it trades, or mostly bounces. The power is learned.
"""

import math
from typing import Any

from ..core.step import Fields
from ..native.driver import NO_TIME
from . import daily, recursion

_LARGEST_SIZE = 12.0  # deviations; a larger return teaches the pattern no more than this
_SPACING_MEMORY = 100.0  # returns
_POWER_MEMORY = 2000.0
_POWER_PRIOR = 20.0  # information that a power of 0 counts for
_SHORTEST_WAIT, _LONGEST_WAIT = 0.25, 10.0  # usual spacings; the first is added to every wait


def state() -> dict[str, Any]:
    return {
        "spacing": 0.0,  # the usual seconds between returns
        "wait_power": 0.0,
        "power_information": 0.0,
        "mean_size": 0.8,  # of z
        "sized": 0.0,
        **daily.state(),
    }


def step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    scale, log_wait = 1.0, 0.0
    if row.time != NO_TIME:
        daily.move_to(row.time, params, state)
        scale = state.pattern
        if state.spacing > 0.0 and row.dt != state.spacing:
            wait = min(row.dt / state.spacing, _LONGEST_WAIT)
            log_wait = math.log((wait + _SHORTEST_WAIT) * (1.0 / (1.0 + _SHORTEST_WAIT)))
            scale *= math.exp(state.wait_power * log_wait)
    row.x /= scale
    recursion.step(row, params, state, out)
    if not math.isnan(out.z + row.dt):
        _learn(row, state, abs(out.z), math.sqrt(out.variance), log_wait)
    out.pattern = state.pattern
    out.variance *= scale * scale
    out.next_variance *= state.pattern * state.pattern
    out.prediction *= scale
    out.residual *= scale
    out.value_at_risk *= scale
    out.expected_shortfall *= scale


def _learn(row: Fields, state: Fields, size: float, deviation: float, log_wait: float) -> None:
    size, usual = min(size, _LARGEST_SIZE), state.pattern * deviation
    daily.note(state, size * usual, state.mean_size * usual)
    state.sized = min(state.sized + 1.0, _POWER_MEMORY)
    state.mean_size += (size - state.mean_size) / (state.sized + _SPACING_MEMORY)
    state.spacing += (row.dt - state.spacing) / min(state.sized, _SPACING_MEMORY)
    state.power_information += log_wait**2 - state.power_information * (1.0 / _POWER_MEMORY)
    surprise = size / max(state.mean_size, 0.01) - 1.0
    move = log_wait * surprise / (state.power_information + _POWER_PRIOR)
    state.wait_power = min(max(state.wait_power + move, 0.0), 0.5)
