"""A history's values, and its dates wherever a table keeps them."""

import datetime
import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import frames
from .checks import Floats, as_floats
from .timestamps import nanoseconds
from .warning import warn as warn

_ISO = re.compile(r"\d{4}-\d\d(-\d\d([T ].*)?)?")
_OTHER_DATE = re.compile(r"\d+[-/.]\w+[-/.]\d+|[A-Za-z]{3,9}[- ]\d\d|\d{4}[- ]?[QM/]\d")


class Series(NamedTuple):
    values: Floats  # a vector if there is one column
    names: list[Any]  # of a table's columns of values
    stamps: NDArray[Any] | None  # datetime64, timedelta64 or numbers


def read(x: Any, time: Any = None, name: str = "x") -> Series:
    """Split a history into its values and dates.

    The dates are `time`, else a `time` column, else an index or the one column of dates.

    An index of numbers is no date: it is usually what is left of the rows' places in a file.
    """
    names: list[Any] = []
    stamps = None
    if not frames.library(x):
        values = as_floats(x, name)
    else:
        frame = frames.Frame(x)
        names = frame.value_names
        if time is None and (own := frame.times(None)) is not None:
            stamps = _stamps(own, numbers=True)
            if stamps is None:
                warn(
                    f"the times of {name} are not dates or ISO text, so its rows are taken in order"
                )
        elif time is None:
            stamps = _of_index(frame.index)
        if not frame.is_series and stamps is None:
            found = {one: _stamps(frame[one]) for one in names}
            if len(dates := [one for one in names if found[one] is not None]) == 1 < len(names):
                stamps, names = found[dates[0]], [one for one in names if one != dates[0]]
        values = frame.stacked(names)
        values = values[:, 0] if values.shape[1:] == (1,) else values
        names = [] if frame.is_series else names
    if time is not None:
        given = frames.to_numpy(time) if frames.library(time) else np.atleast_1d(time)
        if (stamps := _stamps(given, numbers=True)) is None:
            stamps = nanoseconds(given).view("m8[ns]")
        if len(stamps) != len(values):
            raise ValueError(f"{name} has {len(values)} rows but time has {len(stamps)}")
    return Series(values, names, stamps)


def _of_index(index: Any) -> NDArray[Any] | None:
    if index is None or index.nlevels > 1:
        return None
    if index.dtype.kind != "O":
        return None  # `Frame` has offered an index of timestamps as its `time` column
    stamps = _stamps(np.asarray(index, object))
    if stamps is None and len(index) and _OTHER_DATE.match(str(index[0])):
        warn(
            f"the index holds text such as {index[0]!r}, so the rows are taken in order; "
            "convert it with to_datetime to have its dates respected"
        )
    return stamps


def _stamps(column: NDArray[Any], numbers: bool = False) -> NDArray[Any] | None:
    """A column as times, or None if it holds something else."""
    if column.ndim != 1 or column.dtype.kind in "fiu":
        return column if numbers and column.ndim == 1 else None
    if column.dtype.kind in "Mm":
        is_coarse = np.datetime_data(column.dtype)[0] in ("Y", "M")
        return column.astype(f"{column.dtype.kind}8[D]") if is_coarse else column
    try:
        dates = np.array([_date(cell) for cell in column.tolist()], "M8[us]")
    except (TypeError, ValueError):
        return None
    return None if np.isnat(dates).all() else dates


def _date(cell: Any) -> Any:
    if cell is None or cell != cell:
        return None
    if hasattr(cell, "start_time"):  # a pandas period
        cell = cell.start_time
    if isinstance(cell, str) and (match := _ISO.fullmatch(cell)):
        cell = datetime.datetime.fromisoformat(cell if match[1] else f"{cell}-01")
    if not isinstance(cell, datetime.date):
        raise TypeError(f"{cell!r} is no date")
    if isinstance(cell, datetime.datetime) and cell.tzinfo:
        return cell.astimezone(datetime.UTC).replace(tzinfo=None)
    return cell
