"""What every reader of a time column does. `notation.py` chooses the reader for a column."""

import copy
import datetime
import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from ..batch import TIME
from ..doubts import Doubts
from ..errors import Unreadable, quote
from . import dates, numbers
from .cells import as_decoded, each
from .zones import DAY, Localiser, in_stamp

NANOSECONDS = {"ns": 1, "us": 10**3, "ms": 10**6, "s": 10**9}
NANOSECONDS |= {"min": 60 * 10**9, "h": 3600 * 10**9, "d": DAY}
DECIMALS = {"ns": 0, "us": 3, "ms": 6, "s": 9}  # that still make whole nanoseconds
POSSIBLE = range(-9 * 10**18, 9 * 10**18)
_UNIX = datetime.datetime(1970, 1, 1)
_OBJECTS = (datetime.date, datetime.time, datetime.timedelta)
_MICROSECOND = datetime.timedelta(microseconds=1)


class TimeColumn(NamedTuple):
    """A column of times, and what is needed to read it."""

    name: str
    sample: Sequence[Any]  # its first cells
    number: numbers.NumberReader
    zone: ZoneInfo | None  # of stamps that have no offset
    doubts: Doubts


class TimeReader:
    """Reads times as int64 nanoseconds, without passing through a float. Subclasses know how.

    `style` is the pattern of text, and `unit` that of numbers. A decoder that scales numbers
    itself uses `current_unit`, which follows a unit that changes.
    """

    style: re.Pattern[str] | None = None
    unit: str | None = None
    current_unit: str | None = None
    time_format: str | None = None
    """The setting that has a column read in this way, where that was inferred."""
    tick: int | None = None
    """Nanoseconds for each count, if the time is a number of known unit."""
    is_known = True
    """Whether the unit is known. If not, times are floats, and nothing may follow the clock."""
    is_epoch = False
    """Whether these are times on the calendar, and not since a start or since midnight."""
    is_time_of_day = False
    is_local = False
    """Whether they are dated and carry no offset, so that an hour may come twice."""
    zone: ZoneInfo | None = None
    """The zone in which local times are read."""
    advice = ""
    """What to do about an unknown unit."""

    def __init__(self, column: TimeColumn, description: str) -> None:
        self.name, self.number, self.description = column.name, column.number, description
        self.home, self._doubts = column.zone, column.doubts  # the zone that was set, used or not
        self._localiser = Localiser(column.zone, column.name, column.doubts)

    def __call__(self, cell: Any) -> int | float:
        """One cell's time. Raises Unreadable."""
        if isinstance(cell, bytes):
            cell = cell.decode(errors="replace")
        if cell is None or cell != cell:
            raise Unreadable("it is missing")
        if isinstance(cell, _OBJECTS):
            return self._checked(self._from_object(cell), cell)
        return self._checked(self._read(cell), cell)

    def column(self, cells: Any, faults: dict[int, str]) -> NDArray[Any]:
        """A column's times. Rows that have none are added to `faults`, with the cause."""
        if not isinstance(cells, np.ndarray):
            return self._one_by_one(cells, faults)
        time = self.array(cells)
        if cells.dtype.kind not in "Mm":
            return self._one_by_one(cells, faults) if time is None else time
        if time is None:
            time = self._partly_stored(cells, faults)
        if self.is_local and self.home:
            return self._localiser.many(time.view(np.int64)).view(TIME)
        return time

    def array(self, cells: NDArray[Any]) -> NDArray[Any] | None:
        """A typed column at once and in no zone, or None if some cells need a closer look."""
        if cells.dtype.kind not in "Mm":
            return None
        time = cells.astype(f"{cells.dtype.kind}8[ns]", copy=False)
        if cells.dtype != time.dtype and not (time.astype(cells.dtype) == cells).all():
            return None
        return self._within(time.view(np.int64), 1)

    def peek(self, cells: Sequence[Any]) -> NDArray[Any]:
        """The times of those cells of a sample that have one. It raises no doubt."""
        twin, faults = copy.copy(self), dict[int, str]()
        twin._doubts = Doubts(lambda _: None)
        twin._localiser = Localiser(self.home, self.name, twin._doubts)
        return np.delete(twin.column(as_decoded(cells), faults), list(faults))

    def takes_iso(self, has_offset: bool) -> bool:
        """Whether a decoder may deliver a block of ISO 8601 text as typed times."""
        if self.home and has_offset == self.is_local:
            return False  # `column` could not tell that they differ from the usual ones
        return self.style is dates.ISO

    def instant(self, stamp: dates.Stamp, is_dated: bool) -> int:
        """The time that a stamp stands for, in the zone of the source unless it names another."""
        wall, offset, word = stamp
        if offset is not None:
            return wall - offset
        if not is_dated and (word is None or in_stamp(word)):
            return wall  # with no date, a place does not tell the offset
        return self._localiser.one(wall, word) if wall in POSSIBLE else wall

    def _read(self, cell: Any) -> int:
        """The time of a number or of text, which may be out of range."""
        raise NotImplementedError

    def _one_by_one(self, cells: Any, faults: dict[int, str]) -> NDArray[Any]:
        return np.array(each(self, cells, faults), np.int64).view(TIME)

    def _from_object(self, cell: datetime.date | datetime.time | datetime.timedelta) -> int:
        if isinstance(cell, datetime.timedelta):
            return cell // _MICROSECOND * 1000
        if isinstance(cell, datetime.time):
            return self._from_object(datetime.datetime.combine(_UNIX, cell, None) - _UNIX)
        if not isinstance(cell, datetime.datetime):
            cell = datetime.datetime.combine(cell, datetime.time())
        wall = self._from_object(cell.replace(tzinfo=None) - _UNIX)
        if (offset := cell.utcoffset()) is not None:
            return wall - self._from_object(offset)
        return self._localiser.one(self._checked(wall, cell))

    def _within(self, counts: NDArray[Any], scale: int) -> NDArray[Any] | None:
        if not self._are_usual(counts, scale):
            return None
        time = counts.astype(np.int64, copy=False)
        return (time if scale == 1 else time * scale).view(TIME)

    def _are_usual(self, counts: NDArray[Any], scale: int) -> bool:
        return all_within(counts, scale, POSSIBLE)

    def _partly_stored(self, cells: NDArray[Any], faults: dict[int, str]) -> NDArray[Any]:
        """Typed times of which some are missing or out of range."""
        time = cells.astype(f"{cells.dtype.kind}8[ns]")
        counts = time.view(np.int64)
        is_bad = (counts < POSSIBLE.start) | (counts >= POSSIBLE.stop)
        is_bad |= time.astype(cells.dtype) != cells
        for row in np.flatnonzero(is_bad).tolist():
            is_missing = np.isnat(cells[row])
            faults[row] = "it is missing" if is_missing else str(self._out_of_range(cells[row]))
        counts[is_bad] = 0
        return counts.view(TIME)

    def _checked(self, time: int, cell: Any) -> int:
        if time not in POSSIBLE:
            raise self._out_of_range(cell)
        return time

    def _out_of_range(self, cell: Any, bounds: str = "the years 1685 to 2255") -> Unreadable:
        """Raise the doubt about a stamp that cannot be right, and return the row's error."""
        self._doubts.add(
            "stamp_out_of_range",
            f"Some stamps in {quote(self.name)} ({self.description}) fall outside {bounds}. Their "
            "rows were rejected. If they are right, source.time_unit or source.time_format says "
            "how to read them.",
            subject=self.name,
        )
        return Unreadable(f"{quote(cell)} is out of range for a time {self.description}")


class UnknownUnit(TimeReader):
    """Numbers of unknown unit, which are passed on as floats."""

    is_known = False

    def __init__(self, column: TimeColumn, advice: str) -> None:
        super().__init__(column, "unit unknown")
        self.advice = advice

    def __call__(self, cell: Any) -> float:
        if not math.isfinite(value := self.number(cell)):
            raise Unreadable("it is missing")
        return value

    def column(self, cells: Any, faults: dict[int, str]) -> NDArray[Any]:
        if isinstance(cells, np.ndarray) and (time := self.array(cells)) is not None:
            return time
        return np.array(each(self, cells, faults), float)

    def array(self, cells: NDArray[Any]) -> NDArray[Any] | None:
        is_fit = cells.dtype.kind in "iuf" and np.isfinite(cells).all()
        return cells.astype(np.float64) if is_fit else None


def all_within(counts: NDArray[Any], scale: int, bounds: range) -> bool:
    """Whether all the counts, once scaled, are within bounds."""
    ends = (int(counts.min()), int(counts.max())) if len(counts) > 2 else counts.tolist()
    for end in ends:  # noqa: SIM110, since a lone live message would feel a generator
        if end * scale not in bounds:
            return False
    return True
