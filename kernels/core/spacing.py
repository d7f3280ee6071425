"""Dated rows laid out for a model that counts rows: oldest first, and one for each step."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .checks import Floats
from .dated import warn

Stamps = NDArray[Any]
Integers = NDArray[np.int64]

_DAY = 86400.0
_MONTH = 365.2425 / 12 * _DAY
_JITTER = 0.3  # of a step: enough for summer time, a month's length and a holiday in a week
_FEW_REPEATS = 0.05  # of the dates
_LEAST_ADJACENT = 0.25  # of the rows; with fewer, the step is only the resolution of the clock
_MOST_ROWS = 10**7
_LONGEST_HOLIDAY = 5  # days


def in_order(values: Floats, stamps: Stamps) -> tuple[Floats, Stamps]:
    """Oldest first. A row with no date is left out if it has no value either."""
    undated = np.isnat(stamps) if stamps.dtype.kind in "Mm" else ~np.isfinite(stamps)
    if undated.any():
        has_value = ~np.isnan(values.reshape(len(values), -1)).all(axis=1)
        if (rows := np.flatnonzero(undated & has_value)).size:
            raise ValueError(f"cannot fit: row {rows[0]} has a value and no time")
        values, stamps = values[~undated], stamps[~undated]
    if (stamps[1:] < stamps[:-1]).sum() > (stamps[1:] > stamps[:-1]).sum():
        values, stamps = values[::-1], stamps[::-1]  # so that rows of one time are turned round too
    order = np.argsort(stamps, kind="stable")
    return values[order], stamps[order]


def evenly(values: Floats, stamps: Stamps, skip_holidays: bool = False) -> Floats:
    """A row for each step of the dates, with NaN for those that are absent.

    Nights and weekends that never have a row are no steps. With `skip_holidays`, neither are a few
    days that are absent from such a calendar. Rows at uneven times are only put in order.
    """
    values, stamps = in_order(values, stamps)
    if len(stamps) < 2:
        return values
    distinct, is_first = np.unique(stamps), np.append(True, stamps[1:] != stamps[:-1])
    seconds = _seconds(distinct)
    is_daily = len(distinct) > 1 and np.diff(seconds).min() > (1 - _JITTER) * _DAY
    places = None
    if is_daily or len(_disputed(values, is_first)) <= _FEW_REPEATS * len(distinct) + 1:
        places = _places(seconds, skip_holidays)
    if places is None:
        warn("the times are not evenly spaced, so each row is taken as one step, oldest first")
        return values
    values, _ = merged(values, stamps)
    rows = np.full((places[-1] + 1, *values.shape[1:]), np.nan)
    rows[places] = values
    return rows


def merged(values: Floats, stamps: Stamps) -> tuple[Floats, Stamps]:
    """Rows in order, with one for each date."""
    is_first = np.append(True, stamps[1:] != stamps[:-1])
    if is_first.all():
        return values, stamps
    starts, disputed = np.flatnonzero(is_first), _disputed(values, is_first)
    if len(disputed):
        date = str(stamps[starts[disputed[0]]]).partition("T00:00:00")[0]
        problem = f"{len(disputed)} of the dates come again with another value, first {date}"
        if len(disputed) > _FEW_REPEATS * len(starts) + 1:
            raise ValueError(
                f"cannot fit: {problem}. Give one series with one value for each date, "
                "or an array if each row is a step"
            )
        warn(f"{problem}: each is taken midway between its values")
    low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    return np.where(low < high, low / 2 + high / 2, low), stamps[starts]


def _disputed(values: Floats, is_first: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Which of the distinct dates have values that differ."""
    starts = np.flatnonzero(is_first)
    differs = np.fmin.reduceat(values, starts) < np.fmax.reduceat(values, starts)
    return np.flatnonzero(differs.reshape(len(starts), -1).any(axis=1))


def _seconds(stamps: Stamps) -> Floats:
    """Seconds since the first stamp. Numbers may be dates, as 19990131 is, or epoch counts."""
    if stamps.dtype.kind in "Mm":
        return np.asarray((stamps - stamps[0]) / np.timedelta64(1, "s"))
    for months, days in ((stamps // 100, stamps % 100), (stamps, np.ones_like(stamps))):
        year, month = np.divmod(months, 100)
        is_date = (year >= 1600) & (year < 2300) & (month >= 1) & (month <= 12)
        if (is_date & (days >= 1) & (days <= 31) & (stamps % 1 == 0)).all():
            first = ((year - 1970) * 12 + month - 1).astype(np.int64).astype("M8[M]")
            return _seconds(first.astype("M8[D]") + (days - 1).astype(np.int64))
    unit = 1.0
    while abs(float(stamps[-1])) > 1e11 * unit:
        unit *= 1000
    return np.asarray((stamps - stamps[0]) / unit)


def _places(seconds: Floats, skip_holidays: bool) -> Integers | None:
    """The row of each of some distinct times, or None if they keep to no step."""
    gaps = np.diff(seconds)
    if not len(gaps):
        return None
    for step in _candidates(gaps):
        steps = np.rint(gaps / step)
        # A step that was measured is a little off, which adds up over a long gap.
        if steps.min() < 1 or (abs(gaps / step - steps) > _JITTER + 0.001 * steps).any():
            continue
        counts = steps.astype(np.int64)
        if step == _MONTH:
            counts //= np.gcd.reduce(counts)  # quarters and years
        per_day = round(_DAY / step)
        if per_day and abs(per_day * step - _DAY) < 0.01 * min(step, _DAY):
            counts = _in_opening_hours(counts, per_day, skip_holidays)
        if np.mean(counts == 1) >= _LEAST_ADJACENT and counts.sum() < _MOST_ROWS + 2 * len(counts):
            return np.append(0, counts.cumsum())
    return None


def _candidates(gaps: Floats) -> list[float]:
    """Steps that these gaps may be multiples of, the likeliest first."""
    usual, least = float(np.quantile(gaps, 0.5, method="lower")), float(gaps.min())
    found = []
    if least > 25 * _DAY and (gaps % least).any():
        found.append(_MONTH)
    for rough in (usual, least):
        near = gaps[abs(gaps - rough) <= _JITTER * rough]
        is_exact = np.mean(near == rough) > 0.9  # but for a change of the clocks
        found.append(rough if is_exact else float(near.mean()))
    return [*found, _DAY] if _DAY < least < 7 * _DAY else found


def _in_opening_hours(counts: Integers, per_day: int, skip_holidays: bool) -> Integers:
    """Some gaps, in steps, without the nights and weekends that they span."""
    counts, open_per_day, nights = _without_closures(counts, per_day)
    if not nights.any():
        return _without_weekends(counts, per_day, skip_holidays)
    overnight = nights > 0
    days = nights[overnight]
    counts[overnight] -= (days - _without_weekends(days, 1, skip_holidays)) * open_per_day
    return counts


def _without_weekends(counts: Integers, per_day: int, skip_holidays: bool) -> Integers:
    counts, _, weekends = _without_closures(counts, 7 * per_day)
    if not (skip_holidays and weekends.any()):
        return counts
    holidays = (counts - 1) // per_day
    counts -= np.where(holidays <= _LONGEST_HOLIDAY, holidays, 0) * per_day
    return counts


def _without_closures(counts: Integers, cycle: int) -> tuple[Integers, int, Integers]:
    """Leave out of some gaps the parts of a day or week that never have a row.

    Returns the gaps, the steps that remain in a cycle, and how often each spans the longest part.
    """
    places = np.append(0, counts.cumsum())
    # Each stretch of the cycle with no row lies after one of the slots that have some.
    slots = np.unique(places % cycle)
    lengths = np.diff(slots, append=slots[0] + cycle) - 1
    passes = (places[-1] - slots - 1) // cycle + 1
    is_closed = (passes >= 2) & (lengths >= cycle / 4) | (passes >= 4) & (lengths >= cycle / 24)
    if not is_closed.any():
        return counts, cycle, np.zeros_like(counts)
    slots, lengths = slots[is_closed], lengths[is_closed]
    spans = np.diff((places - slots[:, None] - 1) // cycle)
    counts, remaining = counts - lengths @ spans, cycle - int(lengths.sum())
    # Where summer time moves the opening hours, each closure seems to begin early or end late.
    turns = spans[lengths.argmax()]
    skipped = turns[turns > 0] - 1
    unfilled = counts[turns > 0] - 1 - skipped * remaining
    if (spare := int(np.quantile(unfilled, 0.5, method="lower"))) > 0:
        if not np.isin(unfilled, (0, spare, 2 * spare)).all():
            warn(
                "the sessions open and close at varying times, so each is taken to follow straight "
                "on from the last; for a season, give an array with NaN for absent rows"
            )
        remaining -= spare
        counts[turns > 0] = 1 + skipped * remaining
    return counts, remaining, turns
