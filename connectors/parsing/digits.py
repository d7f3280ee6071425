"""Dates and times of day that are packed into a number, such as 20240315 or 93000.25.

What tells them from a counter is the seams: from 125959 they go on to 130000, where a counter
would have passed through forty numbers that are no time.
"""

import math
import re
from collections.abc import Sequence
from itertools import pairwise
from statistics import median
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import OptionError, quote
from . import dates
from .counts import Counts
from .times import TimeColumn
from .zones import DAY, SECOND

DATES = {  # by their number of digits
    6: "%Y%m",
    8: "%Y%m%d",
    10: "%Y%m%d%H",
    12: "%Y%m%d%H%M",
    14: "%Y%m%d%H%M%S.%f",
    17: "%Y%m%d%H%M%S%f",
}
SECONDS, MILLISECONDS, MINUTES = "%H%M%S", "%H%M%S%3f", "%H%M"
CLOCKS = (SECONDS, MILLISECONDS, MINUTES, "%H%M%S.%f")
_YEARS = range(-170 * 365 * DAY, 130 * 365 * DAY)  # about 1800 to 2100
_DIGITS = re.compile(r"([0-9]{1,17})(?:[.,]([0-9]*))?")
_MOST_BAD = 0.02  # of a sample
_FEWEST_VALUES = 8  # that are enough to show a seam


class Layout(NamedTuple):
    time_format: str
    is_certain: bool
    width: int = 0  # digits, if there are always as many


class _Sample:
    """The digits of some cells, without those that are 0 or no plain number."""

    def __init__(self, cells: Sequence[Any]) -> None:
        found = [match for cell in cells if (match := _DIGITS.fullmatch(str(cell).strip()))]
        self.wholes = [match[1] for match in found if int(match[1])]
        if 2 * len(found) <= len(cells):
            self.wholes = []
        self.has_fractions = any((match[2] or "").strip("0") for match in found)
        self.width = int(median(map(len, self.wholes or [""])))
        self.is_busy = len(self.wholes) >= max(20, 3 * len(set(self.wholes)))  # stamps repeat
        self.is_padded = len(set(map(len, self.wholes))) == 1 and min(self.wholes)[0] == "0"

    def fits(self, time_format: str) -> bool:
        """Whether all but a few are times in a format."""
        allowed = max(_MOST_BAD * len(self.wholes), 1 if len(self.wholes) >= 20 else 0)
        style, bad = dates.compile_format(time_format), 0
        for whole in self.wholes:
            bad += _time(style, whole) is None
            if bad > allowed:
                return False
        return bool(self.wholes)

    def has_seams(self, time_format: str) -> bool:
        """Whether they leap over numbers that are no times, in steps that are then ordinary."""
        style = dates.compile_format(time_format)
        times = {int(whole): _time(style, whole) for whole in self.wholes}
        known = {value: time for value, time in sorted(times.items()) if time is not None}
        if len(known) < _FEWEST_VALUES:
            return False
        grain = math.gcd(*(b - a for a, b in pairwise(known)))
        steps: dict[bool, list[int]] = {True: [], False: []}
        for a, b in pairwise(known):
            between = a + (b - a) // grain // 2 * grain
            is_seam = _time(style, str(between)) is None
            steps[is_seam].append(known[b] - known[a])
        if not steps[True] or len(times) - len(known) > len(steps[True]):
            return False
        ordinary = np.quantile(steps[False], 0.9) if steps[False] else math.inf
        return bool(min(median(steps[True]), np.quantile(steps[True], 0.25)) <= 3 * ordinary)


def _time(style: re.Pattern[str], digits: str) -> int | None:
    match, stamp = style.fullmatch(digits), dates.attempt(style, digits)
    if not match or not stamp or match.groupdict().get("second") == "60":
        return None
    return stamp.wall if stamp.wall in _YEARS else None


def date_layout(cells: Sequence[Any], is_named_date: bool) -> Layout | None:
    """The layout of cells such as 20240315, if they are dates."""
    sample = _Sample(cells)
    width, time_format = sample.width, DATES.get(sample.width)
    if time_format is None or (sample.has_fractions and width != 14):
        return None
    sample.wholes = [whole if len(whole) == width else "0" for whole in sample.wholes]
    if not sample.fits(time_format):
        return _short_date(sample) if width == 6 else None
    if sample.has_seams(time_format) or (is_named_date and width != 10):
        return Layout(time_format, True, width)
    if width in (6, 10):  # these are also times of day, and seconds since 1970
        return None
    if width == 8 and len(set(sample.wholes)) < 3 and not sample.is_busy:
        return None  # a counter's first value may be anything
    return Layout(time_format, width > 8 and len(set(sample.wholes)) >= _FEWEST_VALUES, width)


def _short_date(sample: _Sample) -> Layout | None:
    """YYMMDD, which only its order tells from DDMMYY."""
    rises = [a < b for a, b in pairwise(sample.wholes) if a != b]
    is_in_order = min(sum(rises), len(rises) - sum(rises)) <= _MOST_BAD * len(rises)
    if is_in_order and sample.fits("%y%m%d") and sample.has_seams("%y%m%d"):
        return Layout("%y%m%d", False, 6)
    return None


def clock_layout(name: str, cells: Sequence[Any], has_date: bool) -> Layout | None:
    """The layout of cells such as 93000, if they are times of day. A date makes that likelier."""
    sample = _Sample(cells)
    greatest = max(map(int, sample.wholes), default=0)
    if sample.width > 6:
        time_format = MILLISECONDS
    elif greatest <= 2359 and sample.width <= 4 and not sample.has_fractions:
        time_format = MINUTES
    else:
        time_format = SECONDS
    if (time_format == MILLISECONDS and sample.has_fractions) or not sample.fits(time_format):
        return None
    if sample.has_seams(time_format):
        if time_format == MINUTES and not has_date:
            raise OptionError(
                f"{quote(name)} goes from 59 on to 100, as a clock does, but could hold hours and "
                f'minutes or minutes and seconds. Set source.time_format to "{MINUTES}" or '
                f'"{SECONDS}", or source.time_unit if it is a count.'
            )
        return Layout(time_format, has_date)
    is_full = sample.width == {SECONDS: 6, MILLISECONDS: 9, MINUTES: 4}[time_format]
    if has_date and is_full and (sample.is_padded or time_format != MINUTES):
        return Layout(time_format, True)  # too large to count from midnight, or padded
    if is_full and sample.is_padded and time_format == SECONDS and greatest >= 10_000:
        return Layout(time_format, False)
    if time_format == SECONDS and sample.is_busy and not sample.has_fractions:
        least = min(map(int, sample.wholes))  # a busy minute, and too large to count from midnight
        return Layout(time_format, has_date) if least >= 86_400 and greatest < least + 60 else None
    return None


def could_be_clock(cells: Sequence[Any]) -> bool:
    """Whether numbers that were taken for seconds could yet prove to be HHMMSS."""
    sample = _Sample(cells)
    return sample.width in (5, 6) and sample.fits(SECONDS)


def with_colons(style: re.Pattern[str], cell: Any) -> str:
    """A packed time of day as one that any date can be followed by, or as it is if it is none."""
    text = str(cell).strip()
    if not (match := style.fullmatch(text) or style.fullmatch(text.removesuffix(".0"))):
        return text
    part = match.groupdict().get
    clock = ":".join((part(name) or "").zfill(2) for name in ("hour", "minute", "second"))
    return f"{clock}.{part('fraction') or 0}"


class SecondsSoFar(Counts):
    """Seconds whose first rows were too close together to rule out HHMMSS.

    It watches until one cannot be, as happens to a real count of seconds within a minute.
    """

    def __init__(self, column: TimeColumn, description: str) -> None:
        super().__init__(column, "s", description)
        self._last: int | None = 0  # whole seconds, or None once the matter is settled

    def column(self, cells: Any, faults: dict[int, str]) -> NDArray[Any]:
        time = super().column(cells, faults)
        if self._last is not None and len(time):
            self._watch(np.append(self._last, time.view(np.int64) // SECOND))
        return time

    def _watch(self, seconds: NDArray[np.int64]) -> None:
        self._last = int(seconds[-1])
        if len(beyond := np.flatnonzero(seconds % 100 >= 60)):
            seconds, self._last = seconds[: beyond[0]], None
        steps = np.diff(seconds)
        if ((seconds[:-1] % 100 >= 55) & (steps % 4000 > 40) & (steps % 4000 < 50)).any():
            self._last = None
            self._doubts.add(
                "time_notation",
                f"{quote(self.name)} was taken as seconds, but it leaps from 59 to 100 as HHMMSS "
                "does. If that is what it is, every figure that depends on time is wrong: set "
                f'source.time_format to "{SECONDS}". If not, set source.time_unit to "s".',
                subject=self.name,
            )
