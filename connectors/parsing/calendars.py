"""Times that are dates: written as text, stored as timestamps, or counted in days or years."""

import contextlib
import datetime
import math
import re
from collections import Counter
from collections.abc import Sequence
from statistics import median_low
from typing import Any

import numpy as np

from ..errors import OptionError, Unreadable, quote
from . import dates, numbers, zones
from .counts import Counts, count
from .times import POSSIBLE, TimeColumn, TimeReader
from .zones import DAY, SECOND

SPREADSHEET_1970 = 25_569  # the day, as spreadsheets count from the end of 1899
_FEWEST_DECIMALS, _MOST_DECIMALS = 5, 10  # of a spreadsheet's day that are taken as meant
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_NEAR_A_MONTH = 0.045  # months; two decimals of a year are this close


class Written(TimeReader):
    """Text in one style. A `width` is the number of digits that every stamp must begin with."""

    style: re.Pattern[str]

    def __init__(
        self, column: TimeColumn, style: re.Pattern[str], description: str, width: int = 0
    ) -> None:
        super().__init__(column, description)
        self.style, self._width = style, width
        self.is_time_of_day = not dates.has_date(style)
        stamps = []
        for cell in column.sample:
            with contextlib.suppress(Unreadable):
                stamps.append(self._stamp(cell))
        if self.is_time_of_day:
            return
        self.is_epoch = _is_on_calendar([stamp.wall for stamp in stamps])
        kinds = Counter(stamp.zone if stamp.offset is None else "UTC" for stamp in stamps)
        word = max(kinds, key=kinds.__getitem__, default=None)
        try:
            self.zone = zones.in_stamp(word) if word else column.zone
        except Unreadable as error:
            raise OptionError(f"in {quote(column.name)}, {error}") from None
        self.is_local = word is None or self.zone is not None
        if word and not (self.zone or column.zone or word.upper() in zones.ABBREVIATIONS):
            raise OptionError(
                f"the stamps in {quote(column.name)} are marked {word}, which is no zone that "
                'Driftline knows. Set source.time_zone to its IANA name, such as "Asia/Tehran".'
            )

    def _read(self, cell: Any) -> int:
        return self.instant(self._stamp(cell), not self.is_time_of_day)

    def _stamp(self, cell: Any) -> dates.Stamp:
        text = cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
        try:
            if self._width and len(re.split("[.,]", text.strip())[0]) != self._width:
                raise Unreadable(f"{quote(cell)} is not a time in the form of the others")
            return dates.parse(self.style, text)
        except Unreadable:
            if numbers.is_missing(text):
                raise Unreadable("it is missing") from None
            if text.endswith("Z") and (stamp := dates.attempt(dates.ISO, text)):
                return stamp  # beyond doubt, and what a replay sends
            if text.endswith(".0") and text[:-2].isdigit():  # digits that were kept as a float
                return self._stamp(text[:-2])
            raise


class Stored(Counts):
    """Timestamps, dates, durations or times of day that a format has a type for."""

    def __init__(self, column: TimeColumn, cells: Sequence[Any], is_utc: bool) -> None:
        super().__init__(column, "ns", "as stored")
        self.tick, usual = None, cells[len(cells) // 2]
        self.is_time_of_day = isinstance(usual, datetime.time)
        if isinstance(usual, datetime.date | np.datetime64):
            days = [np.datetime64(str(c)[:10], "D") for c in cells if _DATE.match(str(c))]
            self.is_epoch = _is_on_calendar([int(day.astype(np.int64)) * DAY for day in days])
            self.is_local = not is_utc and getattr(usual, "tzinfo", None) is None
            self.zone = column.zone if self.is_local else None

    def _read(self, cell: Any) -> int:
        if isinstance(cell, str) and (stamp := dates.attempt(dates.ISO, cell)):
            if not numbers.is_number(cell):  # a date that was typed into a workbook as text
                return self.instant(stamp, is_dated=True)
        if self.is_local or self.is_time_of_day:
            raise Unreadable(f"{quote(cell)} is not a time in the form of the others")
        return super()._read(cell)


class SpreadsheetDays(TimeReader):
    """Days since the end of 1899, rounded to the roundest time that their decimals allow."""

    is_epoch = is_local = True
    time_format = "spreadsheet"

    def __init__(self, column: TimeColumn, decimals: int) -> None:
        super().__init__(column, "in a spreadsheet's days")
        self.zone, self._decimals = column.zone, max(decimals, _FEWEST_DECIMALS)

    def _read(self, cell: Any) -> int:
        if not (days := self.number(cell)):
            return 0  # no time, as in a column of numbers since 1970
        if math.isnan(days):
            raise Unreadable("it is missing")
        if not 0 < days < SPREADSHEET_1970 + POSSIBLE.stop / DAY:
            return POSSIBLE.stop
        wall = count(numbers.Literal(repr(days)), DAY, self.number) - SPREADSHEET_1970 * DAY
        decimals = min(max(self._decimals, decimals_of(days)), _MOST_DECIMALS)
        for grain in (60 * SECOND, SECOND, SECOND // 1000, 1000):
            rounded = (wall + grain // 2) // grain * grain
            if abs(rounded - wall) <= 0.6 * DAY / 10**decimals:
                break
        return self._localiser.one(rounded)


class Years(TimeReader):
    """Years with a fraction. Where these are twelfths, each is the start of its month."""

    is_epoch = is_local = True
    time_format = "years"

    def __init__(self, column: TimeColumn, values: Sequence[float]) -> None:
        super().__init__(column, "in years")
        self.zone, self._is_by_month = column.zone, all(map(starts_a_month, values))

    def _read(self, cell: Any) -> int:
        if math.isnan(years := self.number(cell)):
            raise Unreadable("it is missing")
        if not 1685 <= years < 2255:
            return POSSIBLE.stop
        if self._is_by_month and starts_a_month(years):
            return self._localiser.one(_month_start(round(years * 12)))
        start, end = (_month_start(12 * year) for year in (int(years), int(years) + 1))
        return self._localiser.one(start + round(years % 1 * (end - start) / SECOND) * SECOND)


def starts_a_month(years: float) -> bool:
    return abs(years * 12 - round(years * 12)) < _NEAR_A_MONTH


def decimals_of(value: float) -> int:
    """How many decimals the shortest text of a number has."""
    return len(repr(value).partition(".")[2].rstrip("0"))


def _month_start(months: int) -> int:
    """The time at which a month begins, counting months from the year 0."""
    start = datetime.date(months // 12, months % 12 + 1, 1)
    return (start - datetime.date(1970, 1, 1)).days * DAY


def _is_on_calendar(times: Sequence[int]) -> bool:
    """Whether some times are real dates.

    Dates early in 1970 are times since a start, as a recording or a replay writes them.
    """
    return not times or not -DAY <= median_low(times) < 100 * DAY
