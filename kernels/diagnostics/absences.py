"""The rows that a regular clock lacks, put back as missing samples."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from ..core import spacing
from ..core.checks import Floats

_DAY = 86400.0
_JITTER = 0.3  # of a step
_LEAST_ON_TIME, _LEAST_ADJACENT = 0.95, 0.5  # shares of the rows, on a regular clock
_CLOSED = 0.2  # a weekday with under this share of the busiest one's rows is no working day
_MOST_STEPS = 4  # for each row; with more, the record would be mostly gap


class Record(NamedTuple):
    """A window, and the whole series as means of blocks if it is longer."""

    x: Floats
    rows: Floats  # where in the series each sample of the window lies
    means: Floats
    width: int  # rows in a block
    absent: int = 0
    step: float = math.nan  # in seconds, if any row is absent
    is_placed: bool = True  # whether the absent rows have their places


def restored(record: Record, gaps: Floats, lengths: Floats) -> Record:
    """The record with its absent rows put back as missing samples.

    `gaps` are the seconds between the window's rows.

    `lengths` are the seconds that each block took, and then the open one.
    """
    if (clock := _clock(gaps)) is None:
        return record
    step, counts = clock
    if counts.sum() > 1000 * len(counts):
        return record._replace(absent=int(counts.sum()) - len(counts), step=step, is_placed=False)
    stamps = gaps.cumsum() if step > 25 * _DAY else step * counts.cumsum()  # months are uneven
    stamps, kept = np.unique(np.append(0.0, stamps), return_index=True)
    # Nanoseconds would overflow on three centuries of yearly data.
    times = (1e9 * stamps).astype("m8[ns]") if step < 1 else (1e6 * stamps).astype("m8[us]")
    with warnings.catch_warnings(action="ignore"):  # its advice is for those who fit a model
        rows = spacing.evenly(record.rows[kept], times, skip_holidays=True)
    places = np.flatnonzero(~np.isnan(rows))
    laid, absent = record, max(len(rows) - len(record.x), 0)
    if absent:
        x = np.full(len(rows), np.nan)
        x[places] = record.x[kept]
        laid = record._replace(x=x, rows=np.interp(np.arange(len(x)), places, rows[places]))
    if len(record.means) and len(rows) == counts.sum() + 1:  # it never closes for a night
        laid = _with_even_blocks(laid, int(record.rows[-1]) + 1, lengths / step)
    if not (absent := max(absent, laid.absent)):
        return record
    is_placed = laid.is_placed and len(rows) <= _MOST_STEPS * len(record.x)
    return (laid if is_placed else record)._replace(absent=absent, step=step, is_placed=is_placed)


def _clock(gaps: Floats) -> tuple[float, Floats] | None:
    """The step, and each gap in steps. Ticks have none, and business days are taken as they are."""
    if not (len(gaps) and (usual := np.quantile(gaps, 0.5, method="lower")) > 0):
        return None
    near = gaps[abs(gaps - usual) <= _JITTER * usual]
    step = float(usual if np.mean(near == usual) > 0.9 else near.mean())
    counts = np.rint(gaps / step)
    is_on_time = abs(gaps / step - counts) <= _JITTER
    if np.mean(is_on_time & (counts > 0)) < _LEAST_ON_TIME:
        return None
    if len(near) < _LEAST_ADJACENT * len(gaps):
        return None
    counts[~is_on_time & (gaps < 2 * step)] = 1  # only early or late
    if abs(step / _DAY - 1) < 0.01:
        weekdays = np.bincount((counts.cumsum() % 7).astype(int), minlength=7)
        if weekdays.min() < _CLOSED * weekdays.max():
            return None
    return step, counts


def _with_even_blocks(record: Record, span: int, steps: Floats) -> Record:
    """The record in blocks of equal time, not equal rows. One that spans an outage is missing."""
    held = np.append(np.full(len(record.means), record.width), span % record.width)
    steps[0] += 1  # for the first row
    counts = np.maximum(np.floor(steps + _JITTER), held)
    ends, absent = counts.cumsum(), int(counts.sum()) - span
    if not absent or ends[-1] > _MOST_STEPS * span:
        return record._replace(absent=absent, is_placed=not absent)
    width = round(np.median(counts[:-1]))
    means = np.where(counts[:-1] > 2 * width, np.nan, record.means)
    means = means[np.searchsorted(ends, (np.arange(ends[-2] // width) + 0.5) * width)]
    rows = ends[-1] - len(record.x) + np.arange(len(record.x))
    return Record(record.x, rows, means, width, absent)
