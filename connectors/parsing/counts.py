"""Times that are numbers of some unit: since a start, or since 1970."""

from decimal import Context, Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..batch import TIME
from ..errors import Unreadable, quote
from . import numbers
from .cells import each
from .times import DECIMALS, NANOSECONDS, POSSIBLE, TimeColumn, TimeReader, all_within

EPOCH_YEARS = range(631_152_000 * 10**9, 4_102_444_800 * 10**9)  # 1990 to 2100
_EXACT = Context(prec=60)


class Counts(TimeReader):
    """Numbers of one unit, of either sign."""

    unit: str
    rounds_floats = True
    """Whether a float in an array stands for its decimal text, rather than for its exact value."""

    def __init__(self, column: TimeColumn, unit: str, description: str) -> None:
        super().__init__(column, description)
        self.unit = self.current_unit = unit
        self.tick = NANOSECONDS[unit]

    def array(self, cells: NDArray[Any]) -> NDArray[Any] | None:
        scale = NANOSECONDS[self.unit]
        if cells.dtype.kind in "iu":
            return self._within(cells, scale)
        if cells.dtype.kind != "f":
            return super().array(cells)
        if not float(np.abs(cells).max(initial=0)) < POSSIBLE.stop / scale:
            return None
        return self._within(
            _from_floats(cells.astype(np.float64, copy=False), scale, self.rounds_floats), 1
        )

    def _read(self, cell: Any) -> int:
        return count(cell, NANOSECONDS[self.unit], self.number)


class Epoch(Counts):
    """Numbers since 1970, whose size shows their unit even if that changes.

    From 1990 to 2100 no number is a time in two units. A stamp outside those years is rejected,
    unless the unit was stated. A stamp of 0 means that the sender had no time, and stays 0.
    """

    is_epoch = True

    def __init__(self, column: TimeColumn, unit: str, description: str, is_stated: bool) -> None:
        super().__init__(column, unit, description)
        self._is_stated = is_stated

    def _read(self, cell: Any) -> int:
        time = count(cell, NANOSECONDS[self.current_unit or self.unit], self.number)
        if time in EPOCH_YEARS:
            return time
        for unit in DECIMALS:
            if (time := count(cell, NANOSECONDS[unit], self.number)) in EPOCH_YEARS:
                self._change_to(unit)
                return time
        if (time := super()._read(cell)) and not self._is_stated:
            raise self._out_of_range(cell, "the years 1990 to 2100")
        return time

    def _are_usual(self, counts: NDArray[Any], scale: int) -> bool:
        if all_within(counts, scale, EPOCH_YEARS):
            return True
        is_own_unit = self.current_unit == self.unit  # in a finer one, more would round to 0
        return is_own_unit and all_within(counts[counts != 0], scale, EPOCH_YEARS)

    def _one_by_one(self, cells: Any, faults: dict[int, str]) -> NDArray[Any]:
        """Read stamps of mixed units: typed numbers a unit at a time, and only the rest singly."""
        if not isinstance(cells, np.ndarray) or cells.dtype.kind not in "iuf":
            return super()._one_by_one(cells, faults)
        is_float = cells.dtype.kind == "f"
        cells = cells.astype(np.float64) if is_float else cells
        time, is_left = np.zeros(len(cells), np.int64), cells != 0
        found = {}  # the last row of each unit
        for unit in DECIMALS:
            scale = NANOSECONDS[unit]
            fits = (cells >= EPOCH_YEARS.start // scale) & (cells < EPOCH_YEARS.stop // scale)
            if len(rows := np.flatnonzero(fits)):
                own = cells[rows]
                if is_float:
                    time[rows] = _from_floats(own, scale, self.rounds_floats)
                else:
                    time[rows] = own.astype(np.int64) * scale
                is_left[rows], found[unit] = False, rows[-1]
        for unit in sorted(found, key=found.__getitem__):
            self._change_to(unit)
        rows = np.flatnonzero(is_left)
        causes: dict[int, str] = {}
        time[rows] = each(self, cells[rows], causes)
        faults |= {int(rows[i]): cause for i, cause in causes.items()}
        return time.view(TIME)

    def _change_to(self, unit: str) -> None:
        self.current_unit = unit
        if unit != self.unit:
            both = " and in ".join(sorted([unit, self.unit], key=DECIMALS.__getitem__)[::-1])
            self._doubts.add(
                "time_unit_changes",
                f"The unit of {quote(self.name)} changes: it has stamps in {both} since 1970. Each "
                "was read in the unit that its size shows. To leave either kind out, give "
                "source.where a limit on the column.",
                subject=f"{self.name} {both}",
            )


def count(cell: Any, scale: int, number: numbers.NumberReader) -> int:
    """A number times a scale, exactly. One that is far too large gives a time out of range."""
    if type(cell) is int:
        return cell * scale
    if not isinstance(cell, str):
        if not abs(value := number(cell)) < POSSIBLE.stop / scale:
            return POSSIBLE.stop
        return int(_from_floats(np.array([value]), scale)[0])
    if (text := cell if type(cell) is numbers.Literal else number.plain(cell)) is None:
        raise Unreadable("it is missing")
    whole, _, fraction = text.partition(".")
    if len(text) < 30 and (digits := whole + fraction).isdigit():
        result, rest = divmod(int(digits) * scale, 10 ** len(fraction))
        if not rest:
            return int(result)
    if not 1e-30 < abs(float(text)) < 1e30:
        return 0 if abs(float(text)) < 1 else POSSIBLE.stop
    return round(_EXACT.multiply(Decimal(text), scale))


def _from_floats(values: NDArray[np.float64], scale: int, rounds: bool = True) -> NDArray[np.int64]:
    """If it `rounds`, whole microseconds where they give the same float, as its text would."""
    whole = np.trunc(values)  # several times as quick as `modf`
    part = np.rint((values - whole) * scale)
    if rounds:
        round_figure = np.rint(part / 1000) * 1000
        part = np.where(whole + round_figure / scale == values, round_figure, part)
    time: NDArray[np.int64] = whole.astype(np.int64) * scale + part.astype(np.int64)
    return time
