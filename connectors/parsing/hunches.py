"""What the sizes and steps of some numbers suggest about the time that they count."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from .calendars import SPREADSHEET_1970, decimals_of
from .counts import EPOCH_YEARS
from .times import DECIMALS, NANOSECONDS

RECENT_DAYS = (32_874, 55_000)  # 1990 to 2050, as a spreadsheet counts
_DATED_DAYS = (10_000, 60_000)  # 1927 to 2064
_YEARS = (1685, 2050)
_DAY_SECONDS, _DAY_MILLISECONDS = 86_400, 86_400_000
_ROUND_SECONDS = (1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 300, 600, 900, 1800, 3600, 14_400)
_ROWS_PER_YEAR = (1, 2, 4, 6, 12, 24, 26, 52, 365.25 / 7, 252, 260, 365.25)
_FEWEST = 5  # values from whose steps anything follows


class Sample:
    """The first values of a column, without zeros and the few that lie far from the others."""

    def __init__(self, values: Sequence[float], has_point: Sequence[bool]) -> None:
        found = np.array(values, float)
        is_kept = found != 0 if found.any() else np.ones(len(found), bool)
        if is_kept.sum() >= _FEWEST:
            ordered = np.sort(found[is_kept])
            few = max(len(ordered) // 20, 1)
            low, high = ordered[few], ordered[-1 - few]
            if reach := 10 * (high - low):
                is_kept &= (found >= low - reach) & (found <= high + reach)
        self.values: list[float] = found[is_kept].tolist()
        self.has_fractions = bool(np.array(has_point, bool)[is_kept | (found == 0)].any())
        self.middle = sorted(self.values)[len(self.values) // 2] if self.values else 0.0
        self.distinct = np.unique(self.values)
        self.steps = np.diff(self.distinct)
        self.step = float(np.median(self.steps)) if len(self.steps) else 0.0

    def is_within(self, low: float, high: float) -> bool:
        return bool(self.values) and low <= self.distinct[0] and self.distinct[-1] <= high


def epoch_unit(sample: Sample) -> str | None:
    """The unit in which the numbers are times between 1990 and 2100."""
    for unit in DECIMALS:
        if int(sample.middle * NANOSECONDS[unit]) in EPOCH_YEARS:
            # A counter of microseconds passes through this range too, in steps no clock takes.
            step = float(np.median(np.diff(sample.values))) if len(sample.values) > 1 else 0
            if unit == "s" and not sample.has_fractions and 200 < step < 10**6 and step % 60:
                return None
            return unit
    return None


def are_spreadsheet_days(sample: Sample, is_named_date: bool) -> bool:
    """Whether numbers such as 45446.50001157 are days, and not seconds of that size."""
    if is_named_date:
        return sample.is_within(*_DATED_DAYS)
    if len(sample.distinct) < _FEWEST or not sample.is_within(SPREADSHEET_1970, RECENT_DAYS[1]):
        return False
    days, decimals = sample.distinct, max(map(decimals_of, sample.values))
    if decimals == 0:  # trading days: most are there, but never a Saturday or Sunday
        return len(days) >= 20 and sample.step == 1 and bool((days % 7 >= 2).all())
    if decimals in (5, 7, 8) or decimals > 9:  # seconds are written to 3, 6 or 9
        is_even = np.ptp(sample.steps) < 0.01 * sample.step
        if sample.steps.mean() < 1e-4 and not is_even and len(days) >= 20:
            return True  # as seconds, the rows would come unevenly, at over 10 kHz
    error = 0.6 * _DAY_MILLISECONDS / 10 ** min(decimals, 10)  # from rounding the days
    for grain in (60_000, 1000, 1):
        times = np.rint(days * _DAY_MILLISECONDS / grain).astype(np.int64) * grain
        if error < grain / 10 and (np.abs(days * _DAY_MILLISECONDS - times) <= error).all():
            # Multiples of 27 are short decimals of a day, as a count of seconds would have too.
            is_telling = 2 * np.count_nonzero(times % 27) > len(times)
            step = math.gcd(*np.diff(times).tolist())
            return bool(is_telling and step and (step / 1000 in _ROUND_SECONDS or not 1000 % step))
    return False


def rows_per_year(sample: Sample, is_named_date: bool) -> float | None:
    """How many rows there are in a year, if numbers such as 1959.0833 could be years."""
    if not sample.has_fractions or not sample.is_within(*_YEARS):
        return None
    if is_named_date:
        return 1 / (sample.step or 1)
    if len(sample.distinct) < _FEWEST:
        return None
    is_usual = np.abs(sample.steps - sample.step) <= 0.15 * sample.step
    if is_usual.mean() < 0.8:
        return None
    rate = float(1 / sample.steps[is_usual].mean())
    for usual in _ROWS_PER_YEAR:
        halves = sample.distinct % 1 * usual * 2  # a period is stamped at its start or its middle
        is_aligned = usual % 1 or (np.abs(halves - np.rint(halves)) < 0.1).all()
        if abs(rate / usual - 1) < 0.003 and is_aligned:
            return usual
    return None


def is_inertial(wanted: Collection[str]) -> bool:
    """Whether the columns are those of a gyroscope or an accelerometer."""
    return any(sensor + axis in wanted for sensor in "ga" for axis in "xyz")


def is_unlike_seconds(sample: Sample, wanted: Collection[str]) -> bool:
    """Whether whole numbers, if they were seconds, would give the rows an unlikely rate."""
    if is_inertial(wanted):
        return sample.step >= 1
    return sample.step >= 20 and bool(sample.step % 30)


def advice(sample: Sample, wanted: Collection[str]) -> str:
    """What to set for numbers of unknown unit: the unit that gives the likeliest rate."""
    is_market = not is_inertial(wanted) and any(name in wanted for name in ("price", "bid"))
    step, usual_rate = sample.step, 2 if is_market else 100
    if not step:
        return "its first stamps show no rate, so add --set source.time_unit= with s, ms, us or ns"
    if step <= 10 and sample.is_within(*_YEARS):
        return "add --set source.time_format=years if these are years, or else source.time_unit"
    if step in (1, 7) and sample.is_within(*RECENT_DAYS):
        return (
            "add --set source.time_format=spreadsheet if these are a spreadsheet's days, or else "
            "source.time_unit"
        )
    if (sample.steps == 1).all() and len(sample.distinct) == len(sample.values):
        return (
            "it goes up by 1 in each row: if it counts rows, add --set source.rate=HZ; otherwise "
            "source.time_unit=s would make the rate 1 Hz, and ms 1000 Hz"
        )

    def rate(unit: str) -> float:
        return 1e9 / (step * NANOSECONDS[unit])

    def oddness(unit: str) -> float:
        seconds = step * NANOSECONDS[unit] / 1e9
        if seconds in (3600, _DAY_SECONDS, 7 * _DAY_SECONDS) or 28 <= seconds / _DAY_SECONDS <= 31:
            if seconds % 3600 == 0:
                return 0  # hours or days apart, in the years before 1990
        return abs(math.log(rate(unit) / usual_rate))

    best, second = sorted(DECIMALS, key=oddness)[:2]
    return (
        f"add --set source.time_unit={best}, which would make the rate {_worded(rate(best))} "
        f"({second} would make it {_worded(rate(second))})"
    )


def _worded(rate: float) -> str:
    if rate >= 0.1:
        return f"{float(f'{rate:.3g}'):,.10g} Hz"
    for unit, seconds in (("d", _DAY_SECONDS), ("h", 3600), ("min", 60)):
        if 1 / rate >= 0.999 * seconds:
            return f"one row in {1 / rate / seconds:.3g} {unit}"
    return f"one row in {1 / rate:.3g} s"
