"""Data with more than one column of time: a date beside a time of day, or two clocks."""

import contextlib
import math
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..doubts import Doubts
from ..errors import OptionError, quote
from . import dates, digits, names
from .cells import as_list
from .times import TimeReader
from .zones import DAY, SECOND

_DATE_NAMES = ("date", "day")
_RARER_DATE_NAME = re.compile("(trade|rtc|utc|local|gps)date|(dt)?yyyymmdd")
_CLOCK_NAME = re.compile(r".*(time|stamp)(utc|m|[num]?s|sample)?|ts[a-z]*|[a-z]*ts|millis|micros")
_NO_CLOCK = re.compile("open|close|start|end|expir|matur|settle|funding|next|prev|last|delta")
_MOST_RIVALS = 8
_ZONE_STEP = 900 * SECOND


def find_date(columns: Sequence[str], sample: Sequence[Any], at: int) -> list[int]:
    """The time's column, after that of its date if it is a time of day."""
    squeezed = [names.squeeze(name) for name in columns]
    days = [i for i, name in enumerate(squeezed) if name in _DATE_NAMES]
    if len(days) == 1 and days != [at] and any(map(_is_time_of_day, sample[at])):
        return [days[0], at]
    days = days or [i for i, name in enumerate(squeezed) if _RARER_DATE_NAME.fullmatch(name)]
    if len(days) != 1 or not _are_days(sample[days[0]]):
        return [at]
    clocks = [at] if days != [at] else _clock_columns(columns, at)
    for clock in clocks:
        cells = sample[clock]
        if any(map(_is_time_of_day, cells)) or digits.clock_layout(columns[clock], cells, True):
            return [days[0], clock]
    return [at]


def _is_time_of_day(cell: Any) -> bool:
    return bool(dates.TIME_OF_DAY.fullmatch(_text(cell)[:100]))


def _are_days(cells: Sequence[Any]) -> bool:
    days = [day for day in map(_day, cells) if ":" not in day]
    return 2 * sum(dates.is_date(f"{day} 00:00") for day in days) > len(cells)


def joined(days: Any, times: Any, packed: re.Pattern[str] | None) -> list[str]:
    """Dates and times of day as one text each. `packed` is the style of times such as 93000."""
    if isinstance(days, np.ndarray) and days.dtype.kind == "M":
        days = days.astype("M8[D]")
    clocks = list(map(_text, as_list(times)))
    if packed is not None:
        clocks = [digits.with_colons(packed, clock) for clock in clocks]
    return [f"{day} {clock}" for day, clock in zip(map(_day, as_list(days)), clocks, strict=False)]


def _text(cell: Any) -> str:
    return (cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)).strip()


def _day(cell: Any) -> str:
    """A date as text, without the midnight or the point that a typed column gave it."""
    if isinstance(cell, str):
        return cell.strip().removesuffix(" 00:00:00")
    if hasattr(cell, "year") or isinstance(cell, np.datetime64):
        return str(cell)[:10]
    return _text(cell).removesuffix(".0")


def _clock_columns(columns: Sequence[str], but: int) -> list[int]:
    """The columns whose names suggest the time of a row."""
    found = []
    for i, name in enumerate(columns):
        last = names.squeeze(name.rpartition(".")[2])[-40:]
        if i != but and _CLOCK_NAME.fullmatch(last):
            if not _NO_CLOCK.search(last) and (not last.endswith("ts") or _is_ts(name)):
                found.append(i)
    return found[:_MOST_RIVALS]


def _is_ts(name: str) -> bool:
    """Whether "ts" ends a name as a word of its own, unlike in "lots"."""
    return bool(re.search(r"(^|[\W_])(?i:ts)$|[a-z]T[sS]$", name))


FirstTimes = tuple[TimeReader, NDArray[Any], dict[int, str]]
"""The reader of a column, its first times, and the rows among them that have none."""


def note_other_clocks(
    columns: Sequence[str],
    positions: list[int],
    read: Callable[[list[int], bool], FirstTimes],
    doubts: Doubts,
) -> None:
    """Raise a doubt if the first rows show another clock than the one that was taken.

    `read` is given the positions of a time, and whether it is the one that was taken.
    """
    others = [i for i in _clock_columns(columns, positions[-1]) if i not in positions]
    if not others:
        return
    rivals = list(_rivals(read(positions, True), others, read))
    if rivals:
        taken, first = columns[positions[-1]], columns[rivals[0][0]]
        own = "+".join(columns[at] for at in positions)
        listed = " or ".join(quote(columns[at]) + how for at, how in rivals)
        count = "two" if len(rivals) == 1 else "several"
        doubts.add(
            "two_clocks",
            f"There are {count} clocks: {quote(taken)} was taken, and not {listed}. Change that "
            f"with {names.flag('time', first)}, or confirm it with {names.flag('time', own)}.",
            subject=taken,
        )


def _rivals(
    own: FirstTimes,
    others: list[int],
    read: Callable[[list[int], bool], FirstTimes],
) -> Iterator[tuple[int, str]]:
    """Each column that tells the time of the rows otherwise, with a remark on how it differs."""
    reader, time, faults = own
    for at in others:
        with contextlib.suppress(OptionError):
            other, rival, unread = read([at], False)
            if len(rival) != len(time):
                continue
            a, b = (np.delete(_counts(times), [*faults, *unread]) for times in (time, rival))
            a, b = a[(a != 0) & (b != 0)], b[(a != 0) & (b != 0)]
            if len(a) and _is_rival(a, b, reader, other):
                yield at, _rates(a, b) if reader.is_known and other.is_known else ""


def _counts(time: NDArray[Any]) -> NDArray[np.int64]:
    if time.dtype.kind == "M":
        return time.view(np.int64)
    return np.asarray(np.clip(time, -4e15, 4e15) * 1000, np.int64)


def _is_rival(
    a: NDArray[np.int64], b: NDArray[np.int64], reader: TimeReader, other: TimeReader
) -> bool:
    """Whether b tells the time of the same rows as a, but is more than a's copy in another form."""
    if reader.is_epoch and other.is_epoch:
        apart = np.abs(a // 2 - b // 2) * 2.0
        if (apart < DAY).mean() > 0.5:
            off = np.abs((a - b + _ZONE_STEP // 2) % _ZONE_STEP - _ZONE_STEP // 2)
            return bool(np.quantile(off, 0.95) >= max(_grain(a), _grain(b), 1000))
    if len(a) < 10 or (np.diff(b) >= 0).mean() < 0.9 or b[-1] <= b[0] or a[-1] <= a[0]:
        return False
    since_a, since_b = (times.astype(float) - times[0] for times in (a, b))
    scale = 1.0
    if not (reader.is_known and other.is_known):
        scale = 1000.0 ** round(math.log(max(since_a[-1], 1) / max(since_b[-1], 1), 1000))
    if not 0.2 < since_b[-1] * scale / max(since_a[-1], 1) < 5:
        return False
    spread = np.subtract(*np.quantile(since_a - since_b * scale, [0.95, 0.05]))
    return bool(spread > 1.5 * max(_grain(a), _grain(b) * scale, 1000))


def _grain(times: NDArray[np.int64]) -> int:
    """The last digit that the times keep: a power of ten up to a second, or a minute or a day."""
    grains = (DAY, 60 * SECOND, *(10**power for power in range(9, -1, -1)))
    return next(grain for grain in grains if not (times % grain).any())


def _rates(a: NDArray[np.int64], b: NDArray[np.int64]) -> str:
    """How the usual rate by b differs from that by a, if it does."""
    steps = [float(np.median(np.abs(np.diff(times)))) if len(a) > 10 else 0 for times in (a, b)]
    if not min(steps) or 0.95 < steps[0] / steps[1] < 1.05:
        return ""
    own, other = (f"{float(f'{SECOND / step:.3g}'):g} Hz" for step in steps)
    return f" (by which the first rows come at {other}, and not {own})"
