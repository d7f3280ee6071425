"""The time that a number in `source.where` stands for, when it is compared with a time column."""

import re

import numpy as np
from numpy.typing import NDArray

from ..errors import OptionError, quote
from .calendars import Stored
from .counts import EPOCH_YEARS, Counts, count
from .notation import unit_in
from .numbers import NumberReader
from .times import DECIMALS, NANOSECONDS, POSSIBLE, TimeReader

NUMBER = re.compile(rf"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)({'|'.join(NANOSECONDS)})?")
"""A number, and perhaps its unit, as in 30s."""
_SINCE_A_START = range(-EPOCH_YEARS.start // 4, EPOCH_YEARS.start // 4)  # five years either way


def meant(
    text: str, name: str, reader: TimeReader, stamps: NDArray[np.int64], has_numbers: bool
) -> int | None:
    """In nanoseconds, or None if the cells are to be compared as the plain numbers that they are.

    `name` is what the condition calls the column, and `stamps` are its first times.
    """
    match = NUMBER.fullmatch(text)
    assert match
    number, unit = match.groups()
    is_counted = has_numbers and isinstance(reader, Counts) and not isinstance(reader, Stored)
    if not reader.is_known and unit:
        raise _refusal(name, text, f"its unit is unknown: {reader.advice}")
    if not unit and has_numbers and _suits_cells(number, name, reader, is_counted):
        return None
    middle = int(np.median(stamps)) if len(stamps) else 0
    if reader.is_epoch and (is_counted or middle not in _SINCE_A_START):
        return _since_1970(number, unit, name, middle)
    if unit:
        return _scaled(number, unit)
    if reader.is_time_of_day:
        raise _refusal(name, text, "it holds times of day. Write one, such as 09:30")
    if not is_counted or reader.current_unit == "s" or _is_alias(name, reader):
        return _scaled(number, "s")
    if unit_in(reader.name) == reader.current_unit or not float(number):
        return None
    own = f"{number}{reader.current_unit}"
    problem = f"its cells are in {reader.current_unit}, and times are shown in seconds"
    raise _refusal(name, text, f"{problem}. Say which is meant: {number}s or {own}")


def _suits_cells(number: str, name: str, reader: TimeReader, is_counted: bool) -> bool:
    """Whether a bare number is plainly in the notation of the column's own numbers."""
    if not is_counted:  # such as years, or the digits of a date
        is_moment = reader.is_epoch and _scaled(number, "s") in EPOCH_YEARS
        return not (is_moment and _is_alias(name, reader))
    if not reader.is_epoch:
        return False
    # A power of ten is no moment, but a limit that parts stamps in one unit from those in another.
    is_limit = any(float(number) == 10.0**power for power in range(9, 20))
    return is_limit or _scaled(number, reader.current_unit or "s") in EPOCH_YEARS


def _since_1970(number: str, unit: str | None, name: str, middle: int) -> int:
    """Without a unit, the number's size shows it, as that of a stamp does."""
    for each in [unit] if unit else DECIMALS:
        if (time := _scaled(number, each)) in EPOCH_YEARS or not time:
            return time
    if middle not in EPOCH_YEARS and unit:
        return time
    date = np.datetime64(middle, "ns").astype("M8[s]")
    problem = (
        "its times are on the calendar, and do not count from the first row. Write a date, such as "
        f"'{str(date).replace('T', ' ')}', or the seconds since 1970, such as {middle // 10**9}s"
    )
    raise _refusal(name, number + (unit or ""), problem)


def _is_alias(name: str, reader: TimeReader) -> bool:
    """Whether the condition says `time`, and the data calls the column something else."""
    return name.casefold() == "time" != reader.name.casefold()


def _scaled(number: str, unit: str) -> int:
    time = count(number, NANOSECONDS[unit], NumberReader("."))
    if time not in POSSIBLE:
        return POSSIBLE.start - 1 if number.startswith("-") else POSSIBLE.stop
    return time


def _refusal(name: str, text: str, problem: str) -> OptionError:
    return OptionError(f"where compares {quote(name)} with {text}, but {problem}")
