"""Intervals of the clock, and breaks between trading sessions."""

import math
from typing import Any

from ..core import zones
from ..core.checks import ParameterError
from ..core.step import Fields
from ..core.timestamps import Duration, duration
from ..native.driver import NO_TIME

_LONGEST = 100 * 365 * 86400  # seconds; the end of an interval must fit in 64 bits
_SPACINGS = 10.0  # without this, every return of a daily or thinly traded series would be a break
_HOUR, _ALIKE = 3600e9, 120e9  # nanoseconds


def length(name: str, value: Duration) -> int:
    """A duration in nanoseconds."""
    if not isinstance(value, Duration):
        raise ParameterError(name, f"must be a duration such as '5s' or '1h', not {value!r}")
    seconds = duration(name, value)
    if not 1e-9 <= seconds <= _LONGEST:
        raise ParameterError(name, f"must be from a nanosecond to 100 years, not {value!r}")
    return round(seconds * 1e9)


def end_of(time: int, interval: int) -> int:
    """The first multiple of `interval` after `time`."""
    return (time // interval + 1) * interval


def session_params(gap: Duration | None) -> dict[str, Any]:
    return {"gap": math.inf if gap is None else float(length("gap", gap))}


def session_state() -> dict[str, Any]:
    return {"stamps": 0, "first_stamp": 0, "last_stamp": 0, "breaks": 0}


def is_break(time: int, params: Fields, state: Fields) -> bool:
    """Whether the silence up to `time` exceeds both `gap` and ten mean spacings of the prices."""
    silence, before = float(time - state.last_stamp), state.last_stamp - state.first_stamp
    exceeds: bool = silence > params.gap and silence * (state.stamps - 1) > _SPACINGS * before
    return exceeds


def opens_session(row: Fields, params: Fields, state: Fields) -> bool:
    """Note the time of a valid price, and say if it ends a break. Without times there are none."""
    if row.time == NO_TIME:
        return False
    if state.stamps == 0:
        state.first_stamp = state.last_stamp = row.time
    opens = is_break(row.time, params, state)
    state.last_stamp = row.time
    state.stamps += 1
    state.breaks += opens
    return opens


def opening_state() -> dict[str, Any]:
    return {"usual_opening": math.nan, "last_opening": math.nan, "clock_changes": 0}


def note_opening(time: int, params: Fields, state: Fields) -> None:
    """Count the times that sessions move by an hour to stay, as they do in another zone's clock."""
    opening = float(zones.local(time, params) % zones.DAY)
    if abs(opening - state.last_opening) < _ALIKE:
        state.clock_changes += abs(abs(opening - state.usual_opening) - _HOUR) < _ALIKE
        state.usual_opening = opening
    state.last_opening = opening
