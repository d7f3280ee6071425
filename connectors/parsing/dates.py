"""Dates and times of day as text, to the nanosecond."""

import datetime
import re
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

from ..errors import OptionError, Unreadable, quote
from .zones import SECOND

_LONGEST = 200  # characters
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_AREAS = "Africa|America|Antarctica|Asia|Atlantic|Australia|Canada|Etc|Europe|Indian|Pacific|US"
_ABBREVIATION = "[A-Z]{1,4}T|MSK|MES?Z|WIB"
_ZONE = rf"z|utc|gmt|[ecmp][sd]t|ces?t|(?-i:{_ABBREVIATION}|(?:{_AREAS})/[\w/+-]{{2,40}})"
_OFFSET = r"(?:(?:utc?|gmt) ?)?(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?"
# What JavaScript, Java and Go add to an offset says nothing more.
_REMARK = r"(?-i: ?\([^()]{1,60}\)|\[.{1,90}\]| [A-Z]{2,4}T| UTC| MSK)"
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
    "z": rf"(?P<where>(?:{_OFFSET}|[(\[]?(?P<zone>{_ZONE})[)\]]?){_REMARK}?)",
    "%": "%",
}
_DIRECTIVES |= {"B": _DIRECTIVES["b"], "A": _DIRECTIVES["a"], "I": _DIRECTIVES["H"]}
_DIRECTIVES |= {"Z": _DIRECTIVES["z"]}
_SHORTHANDS = {"%F": "%Y-%m-%d", "%T": "%H:%M:%S", "%.f": ".%f", "%3f": "%f", "%z %Z": "%z"}
_DATE_PARTS = ("year", "short_year", "month", "month_name", "day", "day_of_year")
# A time of day that was kept as a number has lost its leading zeros, so it is read from the right.
_UNPADDED = {
    "%H%M%S%3f": (
        r"(?:(?:(?P<hour>\d\d?)(?=\d{7}))?(?P<minute>\d\d?)(?=\d{5}))?(?P<second>\d\d?)?"
        r"(?P<fraction>\d{3})"
    ),
    "%H%M%S": (
        r"(?:(?:(?P<hour>\d\d?)(?=\d{4}))?(?P<minute>\d\d?)(?=\d\d))?(?P<second>\d\d?)"
        r"(?:[.,](?P<fraction>\d+))?"
    ),
    "%H%M": r"(?:(?P<hour>\d\d?)(?=\d\d))?(?P<minute>\d\d?)",
}
_UNPADDED["%H%M%S.%f"] = _UNPADDED["%H%M%S"]


class Stamp(NamedTuple):
    """What the text of a time says."""

    wall: int  # nanoseconds since 1970 on its own clock, or since midnight if there is no date
    offset: int | None  # nanoseconds ahead of UTC
    zone: str | None  # a name or abbreviation in place of an offset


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
# Something that every date has, and that lines of plain numbers and most titles lack.
_SIGN_OF_A_DATE = re.compile(
    r"\d[-/:]\d|\d\.\d\d?\.\d|\d{8}[t_ ]\d|\d[-/ ][a-z]{3}|[a-z.] \d\d?,? \d", re.IGNORECASE
)


@cache
def styles() -> dict[re.Pattern[str], str]:
    """Every style that is detected, with its description. Compiling them takes a while."""
    in_digits, day_first = "year, month and day in digits", "day, month name, year"
    return {
        ISO: "ISO 8601",
        _expand(r"%Y(?=\d{4}\D)%m%d[-t_ ]%H:?%M:?%S[.,:]?%f?(?: ?%z)?"): in_digits,
        _expand(rf"%Y(?=\d{{4}}\D)%m%d(?:[-t_]| +){_CLOCK}"): in_digits,
        _DAY_FIRST: "day, month, year",
        _MONTH_FIRST: "month, day, year",
        _expand(f"(?:%a,? )?%d[- ]%b[- ]{_YEAR}{_THEN_CLOCK}"): day_first,
        _expand(f"%d/%b/%Y(?:[: ]{_CLOCK})?"): day_first,
        _expand(f"(?:%a,? )?%b %d,? %Y{_THEN_CLOCK}"): "month name, day, year",
        _expand(f"(?:%a )?%b  ?%d {_CLOCK} %Y"): "month name, day, time, year",
        TIME_OF_DAY: "time since midnight",
    }


def is_date(text: str) -> bool:
    """Whether text is a date or a time of day, in any style."""
    if len(text) > _LONGEST or not _SIGN_OF_A_DATE.search(text):
        return False
    return any(style.fullmatch(text.strip()) for style in styles())


def has_date(style: re.Pattern[str]) -> bool:
    """Whether a style gives more than a time of day."""
    return not style.groupindex.keys().isdisjoint(_DATE_PARTS)


def compile_format(time_format: str) -> re.Pattern[str]:
    """A format in the manner of strptime, in which %f takes any number of digits."""
    if time_format in _UNPADDED:
        return re.compile(_UNPADDED[time_format], re.ASCII)
    literal = time_format
    for short, meant in _SHORTHANDS.items():
        literal = literal.replace(short, meant)
    # Writers drop a fraction that is zero.
    template = re.escape(literal).replace(r"%S\.%f", r"%S(?:\.%f)?")
    try:
        return _expand(template)
    except (KeyError, re.error):
        known = " ".join(f"%{letter}" for letter in _DIRECTIVES)
        raise OptionError(f"time_format {time_format!r} may use each of {known} once") from None


def detect(cells: Sequence[str]) -> re.Pattern[str] | None:
    """The style in which most of the cells can be read."""
    results = {}
    for style in styles():
        results[style] = [attempt(style, cell) for cell in cells]
        if style is ISO and None not in results[style]:
            return style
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


def parse(style: re.Pattern[str], text: str) -> Stamp:
    """Read text in a style, or raise Unreadable."""
    if len(text) > _LONGEST or not (match := style.fullmatch(text.strip())):
        raise Unreadable(f"{quote(text)} is not a time in the form of the others")
    part = match.groupdict().get
    hour, minute, second = (int(part(name) or 0) for name in ("hour", "minute", "second"))
    if half := part("half"):
        hour = hour % 12 + 12 * (half in "pP") if hour <= 12 else 99
    days = _days(*map(part, _DATE_PARTS))
    if days is None or hour > 23 or minute > 59 or second > 60:
        raise Unreadable(f"{quote(text)} is not on the calendar")
    seconds = ((days * 24 + hour) * 60 + minute) * 60 + second
    wall = seconds * SECOND + int((part("fraction") or "")[:9].ljust(9, "0"))
    if not (sign := part("sign")):
        zone = part("zone")
        return Stamp(wall, 0, None) if zone in ("Z", "UTC") else Stamp(wall, None, zone)
    hours, minutes = int(match["hours"]), int(match["minutes"] or 0)
    if hours > 23 or minutes > 59:
        raise Unreadable(f"{quote(text)} has an offset that no zone has")
    offset = (hours * 60 + minutes) * 60 * SECOND
    return Stamp(wall, -offset if sign == "-" else offset, None)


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


def attempt(style: re.Pattern[str], text: str) -> Stamp | None:
    """Read text in a style, if it can be."""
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
    directives |= {"fraction": "%f", "where": "%z"}
    for name in reversed(directives):
        if match[name]:
            example = example[: match.start(name)] + directives[name] + example[match.end(name) :]
    return re.sub("(?i)[ap]m", "%p", example)
