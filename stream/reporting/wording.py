"""Text, times and figures as they are shown to people."""

import datetime
import math
import re
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from ...connectors.sinks.base import Sink
from ...connectors.wording import amount

_UNPRINTABLE = re.compile("[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
FIRST_DATE = 631_152_000  # 1990; an earlier time is taken to count from a start


def safe(text: object) -> str:
    """Text with control characters spelled out, so that they cannot steer the terminal."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], str(text))


def moment(seconds: float, zone: ZoneInfo | None = None) -> str:
    """A time in a zone, or else in UTC, or as seconds if it counts from a start."""
    if not FIRST_DATE < seconds < 1e10:
        return f"{seconds:.3f} s"
    when = datetime.datetime.fromtimestamp(round(seconds * 1000) / 1000, zone or datetime.UTC)
    text = when.replace(tzinfo=None).isoformat(" ", "milliseconds")
    return f"{text} {when.tzname()}" if zone else text


def figure(value: Any) -> str:
    if isinstance(value, np.ndarray | list | tuple):
        return " ".join(map(figure, value))
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    if isinstance(value, float) and not math.isnan(value):
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"
    return "-" if value is None or isinstance(value, float) else str(value)


def delivered(sink: Sink) -> str:
    written = f"{amount(sink.written, 'row')} to {sink.name}"
    return f"{written}, and dropped {sink.dropped:,}" if sink.dropped else written
