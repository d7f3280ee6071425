"""Times and durations as users give them, to the engine's int64 nanoseconds."""

import datetime
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..native.bridge import LARGEST_SECOND
from ..native.driver import NO_TIME
from .checks import ParameterError

_SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}

Duration = str | datetime.timedelta | np.timedelta64


def nanoseconds(time: Any) -> NDArray[np.int64]:
    """Seconds, datetime64, timedelta64 or datetime objects as a contiguous array."""
    stamps = np.atleast_1d(time)
    if stamps.dtype == object:
        stamps = np.array([from_object(stamp) for stamp in stamps])
    if stamps.ndim != 1 or stamps.dtype.kind not in "fiuMm":
        raise ValueError(f"time must be a vector of seconds or datetime64, not {stamps.dtype}")
    if stamps.dtype.kind in "Mm":
        if len(stamps) and stamps.view(np.int64).min() == NO_TIME:  # which is how NaT is stored
            _require(~np.isnat(stamps), stamps, "every row needs a time")
        if np.datetime_data(stamps.dtype)[0] != "ns":
            seconds = stamps.astype(f"{stamps.dtype.kind}8[s]").view(np.int64)
            _require(abs(seconds) <= LARGEST_SECOND, stamps, "times lie in the years 1678 to 2261")
        return np.ascontiguousarray(stamps, f"{stamps.dtype.kind}8[ns]").view(np.int64)
    numbers = stamps.astype(np.float64, copy=False)
    advice = "numbers are seconds; give epoch counts as time.astype('datetime64[ns]'), [us] or [ms]"
    if not (is_possible := np.abs(numbers) <= LARGEST_SECOND).all():
        _require(np.isfinite(numbers), stamps, "every row needs a time")
        _require(is_possible, stamps, advice)
    if stamps.dtype.kind != "f":
        return stamps.astype(np.int64) * 10**9
    seconds = np.trunc(numbers)  # several times as quick as `modf`
    result: NDArray[np.int64] = np.rint((numbers - seconds) * 1e9).astype(np.int64)
    return result + seconds.astype(np.int64) * 10**9


def instant(time: Any) -> int:
    """One time. The usual kinds are spared the cost of an array."""
    if isinstance(time, int | float) and abs(time) <= LARGEST_SECOND and type(time) is not bool:
        return int(time) * 10**9 + round((time - int(time)) * 1e9)
    if type(time) is np.datetime64 and time.dtype == "M8[ns]" and (count := time.item()):
        return int(count)
    if len(stamps := nanoseconds(time)) != 1:
        raise ValueError(f"one row has one time, not {len(stamps)}")
    return int(stamps[0])


def duration(name: str, value: Duration) -> float:
    """A positive duration such as "250ms" or a timedelta, in seconds."""
    seconds = 0.0
    if isinstance(value, datetime.timedelta):
        seconds = value.total_seconds()
    elif isinstance(value, np.timedelta64):
        seconds = float(value / np.timedelta64(1, "s"))
    elif match := re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*([a-z]+)\s*", str(value)):
        seconds = float(match[1]) * _SECONDS.get(match[2], 0)
    if not seconds > 0:
        raise ParameterError(
            name, f"must be a duration such as '250ms', '5s' or '1h', not {value!r}"
        )
    return seconds


def from_object(stamp: Any) -> Any:
    """A date or a datetime as datetime64 in UTC. Anything else is returned as it is."""
    if hasattr(stamp, "to_datetime64"):  # a pandas Timestamp, which has nanoseconds
        return stamp.to_datetime64()
    if isinstance(stamp, datetime.datetime) and stamp.tzinfo:
        stamp = stamp.astimezone(datetime.UTC).replace(tzinfo=None)
    return np.datetime64(stamp) if isinstance(stamp, datetime.date) else stamp


def _require(good: NDArray[np.bool_], stamps: NDArray[Any], advice: str) -> None:
    if not good.all():
        row = int(np.argmin(good))
        raise ValueError(f"time[{row}] is {stamps[row]}: {advice}")
