"""The time of day in a time zone, for compiled steps."""

import datetime
from functools import cache
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from .checks import ParameterError
from .step import Fields

DAY = 86_400 * 10**9
_WEEK = 7 * 86_400
_LAST = 4_102_444_800  # the year 2100, in seconds; later times keep the offset that holds then


def params(time_zone: str | None) -> dict[str, Any]:
    """The seconds from which each offset holds. As floats, they are not compiled in."""
    changes = [(0, 0)]
    if time_zone is not None:
        try:
            changes = _changes(ZoneInfo(time_zone))
        except (KeyError, OSError, TypeError, ValueError):
            problem = f"must be a name such as 'America/New_York', not {time_zone!r}"
            raise ParameterError("time_zone", problem) from None
    starts, offsets = np.array(changes, float).T
    return {"zone_starts": starts, "zone_offsets": offsets}


def local(time: int, params: Fields) -> int:
    """What the zone's clocks show, in nanoseconds. It searches, so call it once for each slot."""
    low, high = 0, len(params.zone_starts)
    while high - low > 1:
        middle = (low + high) // 2
        if time // 10**9 >= params.zone_starts[middle]:
            low = middle
        else:
            high = middle
    return time + int(params.zone_offsets[low]) * 10**9


def slot_of(time: int, length: int, params: Fields) -> tuple[int, int]:
    """The slot of the day that holds the instant before `time`, and the time at which it ends.

    A return is stamped at its end, so that one at 10:00 belongs to the slot that ends then.
    """
    of_day = local(time - 1, params) % DAY
    return of_day // length, time - 1 - of_day % length + length


@cache
def _changes(zone: ZoneInfo) -> list[tuple[int, int]]:
    def offset(second: int) -> int:
        ahead = datetime.datetime.fromtimestamp(second, zone).utcoffset()
        return int(ahead.total_seconds()) if ahead else 0

    changes = [(0, offset(0))]
    for high in range(_WEEK, _LAST, _WEEK):
        if (new := offset(high)) != changes[-1][1]:
            low = high - _WEEK
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (low, middle) if offset(middle) == new else (middle, high)
            changes.append((high, new))
    return changes
