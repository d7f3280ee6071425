"""A time column in any notation, to int64 nanoseconds without passing through a float."""

import datetime
import math
import re
from collections.abc import Sequence
from decimal import Context, Decimal
from itertools import pairwise
from statistics import median
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..batch import TIME
from ..errors import OptionError, Unreadable, quote
from . import dates, names, numbers

NANOSECONDS = {"ns": 1, "us": 10**3, "ms": 10**6, "s": 10**9}
NANOSECONDS |= {"min": 60 * 10**9, "h": 3600 * 10**9, "d": 86400 * 10**9}
DECIMALS = {"ns": 0, "us": 3, "ms": 6, "s": 9}  # that still make whole nanoseconds
_SPELLINGS = {
    "ns": "ns|nsecs?|nano(s|seconds?)",
    "us": "[uμ](s|secs?)|micro(s|seconds?)",
    "ms": "ms|msecs?|milli(s|seconds?)",
    "s": "s|secs?|seconds?",
    "min": "mins?|minutes?",
    "h": "h|hours?",
    "d": "d|days?",
}
_EPOCH_YEARS = range(631_152_000 * 10**9, 4_102_444_800 * 10**9)  # 1990 to 2100
_POSSIBLE = range(-9 * 10**18, 9 * 10**18)
_EXACT = Context(prec=60)
_UNIX = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)


class TimeReader:
    """Settles the notation from a column's name and first cells, then reads cells in it.

    It has a `style` for text, a `unit` for numbers, or neither: whole numbers of unknown unit are
    passed on as floats, and nothing that depends on the clock may use them.
    """

    def __init__(
        self,
        name: str,
        sample: Sequence[Any],
        number: numbers.NumberReader,
        unit: str | None,
        time_format: str | None,
    ) -> None:
        self.number, self.unit = number, unit
        self.style: re.Pattern[str] | None = None
        self.valid = _POSSIBLE
        self.description = f"in {unit}"
        cells = [c for c in sample if c is not None and not numbers.is_missing(str(c))]
        texts = [c for c in cells if isinstance(c, str) and not numbers.is_number(c)]
        if cells and isinstance(cells[0], datetime.datetime | np.datetime64 | np.timedelta64):
            self.unit, self.description = "ns", "as stored"
        elif time_format is not None:
            self.style, self.description = dates.compile_format(time_format), time_format
        elif 2 * len(texts) > len(cells):
            self.style = dates.detect(texts)
            if self.style is None:
                raise OptionError(
                    f"{quote(texts[0])} in {quote(name)} is no time that Driftline knows. Set "
                    'source.time_format, such as "%Y-%m-%d %H:%M:%S.%f", or use no time with '
                    "--column time="
                )
            self.description = dates.STYLES[self.style]
        elif unit is None:
            self._find_unit(name, cells)
        self.tick = None if self.description == "as stored" else NANOSECONDS.get(self.unit or "")
        """Nanoseconds for each count, if the time is a number of known unit."""
        groups = self.style.groupindex if self.style else {}
        self.is_time_of_day = bool(groups) and not {"year", "short_year"} & groups.keys()
        self.is_epoch = self.valid is _EPOCH_YEARS or (
            self.is_known and self.tick is None and not self.is_time_of_day
        )
        found = [self.style.fullmatch(text.strip()) for text in texts if self.style]
        self.is_local = self.is_epoch and any(
            match and not re.search(r"(?i)(z|utc|gmt|:\d\d[.\d]* ?[-+][\d:]+)$", match[0])
            for match in found
        )
        self.current_unit = self.unit
        self.advice = "add --set source.time_unit=ms (or s, us, ns)"

    def takes_iso(self, has_offset: bool) -> bool:
        """Whether a decoder may deliver a block of ISO 8601 text as typed times."""
        return self.style is dates.ISO

    @property
    def is_known(self) -> bool:
        return self.style is not None or self.unit is not None

    def __call__(self, cell: Any) -> int | float:
        if isinstance(cell, bytes):
            cell = cell.decode(errors="replace")
        if isinstance(cell, datetime.datetime):
            time = (cell - _UNIX) // datetime.timedelta(microseconds=1) * 1000
        elif cell is None or cell != cell:
            raise Unreadable("it is missing")
        elif self.style is not None:
            time = self._date(self.style, str(cell))
        elif self.unit is not None:
            time = self._count(cell, NANOSECONDS[self.unit])
        elif math.isfinite(value := self.number(cell)):
            return value
        else:
            raise Unreadable("it is missing")
        if time not in self.valid:
            raise Unreadable(f"{quote(cell)} is out of range for a time {self.description}")
        return time

    def array(self, cells: NDArray[Any]) -> NDArray[Any] | None:
        """A typed column at once, or None if its cells have to be read one by one."""
        if cells.dtype.kind in "Mm":
            time = cells.astype(f"{cells.dtype.kind}8[ns]", copy=False)
            fits = cells.dtype == time.dtype or (time.astype(cells.dtype) == cells).all()
            counts, scale = time.view(np.int64), 1
            return self._within(counts, scale) if fits else None
        if self.style is not None or cells.dtype.kind not in "iuf":
            return None
        if cells.dtype.kind == "f" and not np.isfinite(cells).all():
            return None
        if self.unit is None:
            return cells.astype(np.float64)
        if cells.dtype.kind != "f":
            return self._within(cells, NANOSECONDS[self.unit])
        if np.abs(cells).max(initial=0) >= _POSSIBLE.stop / NANOSECONDS[self.unit]:
            return None
        return self._within(_from_floats(cells.astype(np.float64), NANOSECONDS[self.unit]), 1)

    def _within(self, counts: NDArray[Any], scale: int) -> NDArray[Any] | None:
        ends = (int(counts.min()), int(counts.max())) if len(counts) > 2 else counts.tolist()
        for end in ends:
            if end * scale not in self.valid:
                return None
        time = counts.astype(np.int64, copy=False)
        return (time if scale == 1 else time * scale).view(TIME)

    def _date(self, style: re.Pattern[str], text: str) -> int:
        if numbers.is_missing(text):
            raise Unreadable("it is missing")
        if not style.fullmatch(text.strip()) and dates.ISO.fullmatch(text) and text.endswith("Z"):
            style = dates.ISO  # beyond doubt, and what a replay sends
        return dates.parse(style, text)

    def _count(self, cell: Any, scale: int) -> int:
        if type(cell) is int:
            return cell * scale
        if not isinstance(cell, str):
            if not abs(value := self.number(cell)) < _POSSIBLE.stop / scale:
                return _POSSIBLE.stop
            return int(_from_floats(np.array([value]), scale)[0])
        if (text := cell if type(cell) is numbers.Literal else self.number.plain(cell)) is None:
            raise Unreadable("it is missing")
        whole, _, fraction = text.partition(".")
        if len(text) < 30 and (digits := whole + fraction).isdigit():
            count, rest = divmod(int(digits) * scale, 10 ** len(fraction))
            if not rest:
                return int(count)
        if not 1e-30 < abs(float(text)) < 1e30:
            return 0 if abs(float(text)) < 1 else _POSSIBLE.stop
        return round(_EXACT.multiply(Decimal(text), scale))

    def _find_unit(self, name: str, cells: Sequence[Any]) -> None:
        stated = names.unit_of(name) or ""
        words = [*re.findall(r"[^\W_]+", stated), *re.findall("[A-Z]?[a-z]{4,}|[A-Z]{5,}", name)]
        for unit, spelling in _SPELLINGS.items():
            if any(re.fullmatch(spelling, word.casefold()) for word in words):
                self.unit, self.description = unit, f"in {unit}, by its name"
                return
        values, fractions = [], False
        for cell in cells:
            try:
                values.append(self.number(cell))
            except Unreadable:
                continue
            text = self.number.plain(cell) if isinstance(cell, str) else None
            fractions |= type(cell) is float or "." in (text or "")
        self.description = "unit unknown"
        if not (values := [value for value in values if abs(value) < 1e19]):
            return
        for unit in ("s", "ms", "us", "ns"):
            if int(median(values) * NANOSECONDS[unit]) in _EPOCH_YEARS:
                # A counter of microseconds passes through this range too, in steps no clock takes.
                step = median([b - a for a, b in pairwise(values)] or [0])
                if unit == "s" and not fractions and 200 < step < 10**6 and step % 60:
                    return
                self.unit, self.valid = unit, _EPOCH_YEARS
                self.description = f"in {unit} since 1970"
                return
        if fractions and "date" not in name.casefold() and median(values) < 1e8:
            self.unit, self.description = "s", "taken as seconds"


def _from_floats(values: NDArray[np.float64], scale: int) -> NDArray[np.int64]:
    """Whole microseconds where they give the same float, so that it equals its decimal text."""
    fraction, whole = np.modf(values)
    exact = np.rint(fraction * scale)
    round_figure = np.rint(exact / 1000) * 1000
    part = np.where(whole + round_figure / scale == values, round_figure, exact)
    time: NDArray[np.int64] = whole.astype(np.int64) * scale + part.astype(np.int64)
    return time
