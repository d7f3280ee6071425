"""How the market jobs word their figures."""

import datetime
import math
from collections.abc import Mapping, Sequence
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from .job import NO_ZONE, ZONE, Reports, Units

Report = Mapping[str, Any]
Nodes = Mapping[str, Report]
_UNITS = (("day", 86_400), ("hour", 3600), ("minute", 60), ("second", 1))


def plain(reports: Reports) -> Nodes:
    """The reports of the nodes that have no channels."""
    return {name: channels[None] for name, channels in reports.items() if None in channels}


def count(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def digits(value: float) -> str:
    return np.format_float_positional(value, precision=2, fractional=False, trim="-")


def percent(share: float) -> str:
    return f"{digits(100 * share)}%"


def move(size: float) -> str:
    return percent(size) if size >= 0.001 else f"{digits(1e4 * size)} bp"


def money(value: float) -> str:
    """An amount to three significant figures."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if abs(rounded) >= 100 else f"{rounded:.3g}"


def length(seconds: float) -> str:
    """A length of time, in the largest unit that gives a whole number or one over 2."""
    for unit, size in _UNITS:
        if seconds >= 2 * size or (seconds >= size and seconds % size == 0):
            number = float(f"{seconds / size:.3g}")
            return f"1 {unit}" if number == 1 else f"{number:g} {unit}s"
    return f"{seconds:.3g} seconds"


def the_next(seconds: float) -> str:
    return f"the next {length(seconds).removeprefix('1 ').replace('days', 'calendar days')}"


def time_of_day(seconds: float) -> str:
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours:02}:{minutes:02}"


def on_day(seconds: float) -> str:
    """The words " on 2024-03-15", or nothing if the time is not a date."""
    if math.isnan(seconds) or not 365 * 86_400 < seconds < 1e10:
        return ""
    return f" on {datetime.datetime.fromtimestamp(seconds, datetime.UTC):%Y-%m-%d}"


def moment(seconds: float, units: Units) -> str:
    """A date, with its time and zone unless that is midnight. Nothing, if the time is no date."""
    if not on_day(seconds):
        return ""
    zone = units.get(ZONE, "UTC")
    when = datetime.datetime.fromtimestamp(
        seconds, ZoneInfo(zone) if ZONE in units else datetime.UTC
    )
    if when.time() == datetime.time():
        return f"{when:%Y-%m-%d}"
    return f"{when:%Y-%m-%d %H:%M}" + ("" if NO_ZONE in units else f" {zone}")


def listing(items: Sequence[str], most: int = 5) -> str:
    shown = [*items[:most], f"{len(items) - most:,} more"] if len(items) > most else list(items)
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))
