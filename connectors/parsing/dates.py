"""Dates and times of day as text, to the nanosecond. Without an offset they are taken as UTC."""

import datetime
import re
from collections.abc import Sequence
from functools import lru_cache

from ..errors import OptionError, Unreadable, quote

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_DIRECTIVES = {
    "Y": r"(?P<year>\d{4})",
    "y": r"(?P<short_year>\d\d)",
    "m": r"(?P<month>\d\d?)",
    "b": rf"(?P<month_name>{'|'.join(_MONTHS)})[a-z]*\.?",
    "d": r"(?P<day>\d\d?)",
    "j": r"(?P<day_of_year>\d{1,3})",
    "a": "[a-z]+",
    "H": r"(?P<hour>\d\d?)",
    "M": r"(?P<minute>\d\d)",
    "S": r"(?P<second>\d\d)",
    "f": r"(?P<fraction>\d+)",
    "p": "(?P<half>[ap])m",
    "z": r"(?:z|utc|gmt|(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)",
    "%": "%",
}
_DIRECTIVES |= {"B": _DIRECTIVES["b"], "A": _DIRECTIVES["a"], "I": _DIRECTIVES["H"]}
_DIRECTIVES |= {"Z": _DIRECTIVES["z"]}


def _expand(template: str) -> re.Pattern[str]:
    return re.compile(re.sub("%(.)", lambda m: _DIRECTIVES[m[1]], template), re.I | re.ASCII)


_CLOCK = r"%H:%M(?::%S(?:[.,:]%f)?)?(?: ?%p)?(?: ?%z)?"
_THEN_CLOCK = rf"(?:(?:[t_]|,? +){_CLOCK})?"
_YEAR = "(?:%Y|%y)"
ISO = _expand(f"%Y[-/.]%m(?:[-/.]%d{_THEN_CLOCK})?")
_DAY_FIRST = _expand(f"%d[-/.]%m[-/.]{_YEAR}{_THEN_CLOCK}")
_MONTH_FIRST = _expand(f"%m[-/]%d[-/]{_YEAR}{_THEN_CLOCK}")
NUMERIC = (_DAY_FIRST, _MONTH_FIRST)
TIME_OF_DAY = _expand(_CLOCK)
STYLES = {
    ISO: "ISO 8601",
    _expand(r"%Y(?=\d{4}\D)%m%d[-t_ ]%H:?%M:?%S[.,:]?%f?%z?"): "year, month and day in digits",
    _DAY_FIRST: "day, month, year",
    _MONTH_FIRST: "month, day, year",
    _expand(f"(?:%a,? )?%d[- ]%b[- ]{_YEAR}{_THEN_CLOCK}"): "day, month name, year",
    _expand(f"(?:%a,? )?%b %d,? %Y{_THEN_CLOCK}"): "month name, day, year",
    TIME_OF_DAY: "time since midnight",
}


def is_date(text: str) -> bool:
    return any(style.fullmatch(text.strip()) for style in STYLES)


def compile_format(time_format: str) -> re.Pattern[str]:
    """A format in the manner of strptime, in which %f takes any number of digits."""
    literal = re.sub(
        r"%\.f", ".%f", time_format.replace("%F", "%Y-%m-%d").replace("%T", "%H:%M:%S")
    )
    # Writers drop a fraction that is zero.
    template = re.escape(literal).replace(r"%S\.%f", r"%S(?:\.%f)?")
    try:
        return _expand(template)
    except (KeyError, re.error):
        known = " ".join(f"%{letter}" for letter in _DIRECTIVES)
        raise OptionError(f"time_format {time_format!r} may use each of {known} once") from None


def detect(cells: Sequence[str]) -> re.Pattern[str] | None:
    """The style in which most of the cells can be read."""
    results = {style: [_attempt(style, cell) for cell in cells] for style in STYLES}
    counts = {style: len(cells) - found.count(None) for style, found in results.items()}
    best = max(counts, key=counts.__getitem__)
    if best is _DAY_FIRST and counts[_MONTH_FIRST] == counts[best]:
        example = next(c for c, t in zip(cells, results[best], strict=True) if t is not None)
        formats = (format_like(example, style) for style in NUMERIC)
        raise OptionError(
            f"{quote(example)} could have the day or the month first. Set source.time_format to "
            + " or ".join(f'"{one}"' for one in formats)
        )
    return best if counts[best] else None


def parse(style: re.Pattern[str], text: str) -> int:
    """Nanoseconds since 1970, or since midnight if there is no date."""
    if not (match := style.fullmatch(text.strip())):
        raise Unreadable(f"{quote(text)} is not a time in the form of the others")
    part = match.groupdict().get
    hour, minute, second = (int(part(name) or 0) for name in ("hour", "minute", "second"))
    if half := part("half"):
        hour = hour % 12 + 12 * (half in "pP") if hour <= 12 else 99
    days = _days(*map(part, ("year", "short_year", "month", "month_name", "day", "day_of_year")))
    if days is None or hour > 23 or minute > 59 or second > 60:
        raise Unreadable(f"{quote(text)} is not on the calendar")
    offset = int(part("hours") or 0) * 60 + int(part("minutes") or 0)
    minutes = (days * 24 + hour) * 60 + minute - (-offset if part("sign") == "-" else offset)
    return (minutes * 60 + second) * 10**9 + int((part("fraction") or "")[:9].ljust(9, "0"))


@lru_cache(256)
def _days(*parts: str | None) -> int | None:
    year, short_year, month, month_name, day, day_of_year = parts
    number = int(year or 1970) if short_year is None else 1969 + (int(short_year) - 69) % 100
    try:
        month_number = _MONTHS.index(month_name.lower()) + 1 if month_name else int(month or 1)
        date = datetime.date(number, month_number, int(day or 1))
    except ValueError:
        return None
    return (date - datetime.date(1970, 1, 1)).days + int(day_of_year or 1) - 1


def _attempt(style: re.Pattern[str], text: str) -> int | None:
    try:
        return parse(style, text)
    except Unreadable:
        return None


def format_like(example: str, style: re.Pattern[str]) -> str:
    """A format for a date in digits, with the example's own punctuation."""
    example = example.strip()
    match = _DAY_FIRST.fullmatch(example)
    assert match
    first, second = ("%d", "%m") if style is _DAY_FIRST else ("%m", "%d")
    directives = {"day": first, "month": second, "year": "%Y", "short_year": "%y"}
    directives |= {"hour": "%I" if match["half"] else "%H", "minute": "%M", "second": "%S"}
    directives |= {"fraction": "%f"}
    for name in reversed(directives):
        if match[name]:
            example = example[: match.start(name)] + directives[name] + example[match.end(name) :]
    example = re.sub("(?i)[ap]m", "%p", example)
    return re.sub(r"(?i)(z|utc|gmt|[-+]\d\d:?\d*)$", "%z", example)
