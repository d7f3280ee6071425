"""Finding the graph's columns among the data's, however those are spelled."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..errors import MissingColumn, OptionError, offer, quote
from ..options import Column

ENGINE = ("time", "key", "seq", "key_seq")
"""Columns that are read whenever the data has them."""

_GYRO = "g|gyr|gyro|gyroscope|w|wrss|omega|angularvelocity|angularrate|rotationrate"
_ACCEL = "a|acc|accel|accelerometer|acceleration|arss|linearacceleration"
_MAG = "m|mag|magn|magnet|magnetometer|magnetic(field)?|magfield|compass"
_RARER_MAG = f"(imu|raw|uncomp)?({_MAG}|magnetometerga|mag(adc|ga)|mags)(raw|ut|gauss)?"
_RARER_GYRO = (
    f"(imu|raw|uncomp)?({_GYRO}|gyro(rad|adc|rotation|rate)|gyros|angvel|angrate|as)(raw|rads|dps)?"
)
_RARER_ACCEL = (
    f"(imu|raw|uncomp)?({_ACCEL}|acc(smooth|adc)|accl|linacc(el)?|accelerometeracceleration)"
    "(raw|ms2|mps2)?"
)
# Patterns over squeezed names. A later one is tried only if the earlier ones match nothing.
USUAL = {
    "time": (
        "timestamp|datetime|dt|ts|stamp|epoch|(unix|epoch|utc|gmt|iso)(time|timestamp)|timeutc",
        "t|date|(trade|event|sample)time|(seconds|time)elapsed|elapsed(time)?|seconds|millis|micros",
    ),
    "key": (
        "symbol|ticker|sym|instrument|productid|pair|(sensor|device)(id)?",
        "topic",
    ),
    "price": ("(last|trade)(price|px)|px|last", "close"),
    "size": ("(last|trade)(size|qty)|qty|quantity|amount", "volume"),
    "bid": ("(best)?bid(price|px)?",),
    "ask": ("(best)?(ask|offer)(price|px)?",),
    **{
        letter + axis: (rf"({sensor})({axis}|\.{i})|{axis}(axis)?({sensor})",)
        for letter, sensor in (("g", _GYRO), ("a", _ACCEL), ("m", _MAG))
        for i, axis in enumerate("xyz")
    },
}
_TIME = "(time|timestamp|ts)"
_TOP = "((price|px|prc)?(00?|1)?|s?[01](price|px))"  # of an order book, counted from 0 or from 1
# Those of particular vendors and loggers. They are tried last.
RARER = {
    "time": (
        f"tsevent|(exch|exchange|transact|transaction|participant|source|sensor|device){_TIME}",
        f"{_TIME}(sample|exchange)|(trade|quote|event|sip|open){_TIME}|timem|rtctime|datetimeutc",
        f"{_TIME}(boot|unix|(n|u|m|nano|micro|milli)?(s|secs?|seconds))|utc|tradedate",
        f"ts(recv|init)|(local|recv|receive|received|receipt|arrival|system|host|log|logging){_TIME}",
    ),
    "key": ("symroot|(ticker|trading|raw)symbol|ric|inst(rument)?(id|name)|(security|symbol)id",),
    "price": ("lasttraded?price|ltp|(trade|exec|fill)(prc|price|px)", "close(last|price|px)"),
    "size": ("lasttraded?(qty|quantity|size)|ltq|trade(volume|quantity)",),
    "bid": (f"(best)?bid{_TOP}",),
    "ask": (f"(best)?(ask|offer|ofr){_TOP}",),
    **{
        letter + axis: (rf"({sensor})({axis}|\.{i})(axis|raw)?|{axis}(axis)?({sensor})",)
        for letter, sensor in (("g", _RARER_GYRO), ("a", _RARER_ACCEL), ("m", _RARER_MAG))
        for i, axis in enumerate("xyz")
    },
}
_ALL_PATTERNS = [one for table in (USUAL, RARER) for tiers in table.values() for one in tiers]
_UNIT = re.compile(
    r"\s*[(\[]([^()\[\]]*)[)\]]\s*$"
    r"|[_ /](s|secs?|ms|us|µs|μs|ns|g|mg|dps|rad_?s|deg_?s|m_?s2|usd)$",
    re.IGNORECASE,
)
_TYPED = re.compile(  # as in "float(GyroX)"
    r"(?:float|double|u?int|long|short|str|string|bool)\d{0,2}(?:_t)? ?\((.*)\)", re.IGNORECASE
)
_INDEX = re.compile(r"\[(\d{1,4})\]$")
_PX4_UNITS = {"gyro_rad": "rad/s", "accelerometer_m_s2": "m/s^2"}
_LONGEST = 200  # characters at the end of a name by which it is recognised


class Request(NamedTuple):
    """The numeric columns that a graph reads."""

    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    rest: bool = False  # whether to pass on all other columns too, and keep the data's own names
    asides: bool = False  # whether prices are to come with their ids, venues and message types


def unit_of(name: str) -> str | None:
    """The unit that ends a column's name, as in "Time (ms)" or "time_ms"."""
    name = _plain(name)
    if unit := _PX4_UNITS.get(name.rpartition(".")[0]):
        return unit
    match = _UNIT.search(name)
    return (match[1] or match[2] or "").strip() if match else None


def squeeze(name: str) -> str:
    """A name without its case, spaces, punctuation and unit. An array index keeps its dot."""
    name = _plain(name)
    return re.sub(r"(?!\.\d+$)[\W_]", "", (_UNIT.sub("", name) or name).casefold())


def _plain(name: str) -> str:
    """A name without a type around it, and with "[0]" as ".0", since neither is a unit."""
    name = name[-_LONGEST:]
    if typed := _TYPED.fullmatch(name):
        name = typed[1]
    return _INDEX.sub(r".\1", name)


def is_px4(names: Sequence[str]) -> bool:
    """Whether these are the columns of a PX4 log, whose stamps are microseconds since boot."""
    return "timestamp" in names and any(
        name == "timestamp_sample" or _plain(name).rpartition(".")[0] in _PX4_UNITS
        for name in names
    )


def is_known(name: str, wanted: Sequence[str] = ()) -> bool:
    """Whether a cell reads like the name of a column."""
    squeezed = squeeze(name)
    return bool(squeezed) and (
        squeezed in map(squeeze, (*wanted, *USUAL, "key"))
        or any(re.fullmatch(pattern, squeezed) for pattern in _ALL_PATTERNS)
    )


def bind(
    names: Sequence[str], request: Request, mapping: Mapping[str, Column]
) -> dict[str, list[int]]:
    """For each graph column that is found, its position in the data; a time may have two."""
    wanted = dict.fromkeys([*ENGINE, *request.required, *request.optional])
    found: dict[str, list[int]] = {}
    for column in wanted:
        if mapping.get(column, "") != "":
            found[column] = mapped(column, mapping[column], names)
    for search in (_exactly, _usually, _rarely):
        for column in wanted:
            if column not in found and column not in mapping:
                taken = {position for positions in found.values() for position in positions}
                free = {i: name for i, name in enumerate(names) if i not in taken}
                if positions := _only(column, search(column, free), names):
                    found[column] = positions

    if "value" in wanted and "value" not in found:
        others = set(range(len(names))).difference(*found.values())
        if len(others) == 1:
            found["value"] = list(others)
    missing = [column for column in request.required if column not in found]
    if not missing and not request.rest and found.keys() <= set(ENGINE):
        missing = list(request.optional)
    if missing:
        raise MissingColumn(
            missing[0],
            f"there is no column {quote(missing[0])}.{offer(missing[0], names)} {listing(names)} "
            f"Say which it is with --column {missing[0]}=NAME, or by position from 1.",
        )
    return {column: found[column] for column in wanted if column in found}


def mapped(column: str, given: Column, names: Sequence[str]) -> list[int]:
    """The position of the column that a setting names; a time may have two."""
    if isinstance(given, str) and column == "time" and given not in names and "+" in given:
        given = list(given.split("+"))
    if isinstance(given, list):
        if column != "time" or len(given) != 2:
            raise OptionError(f"columns.{column} takes one column; only time takes a date as well")
        return [position for part in given for position in mapped(column, part, names)]
    if isinstance(given, str):
        for exact in (True, False):
            if matches := _named(given, dict(enumerate(names)), exact):
                return _only(column, matches, names)
    if re.fullmatch("[0-9]{1,9}", str(given)) and 1 <= int(given) <= len(names):
        return [int(given) - 1]
    raise MissingColumn(
        column,
        f"there is no column {quote(given)} to read as {column}.{offer(str(given), names)} "
        + listing(names),
    )


def _named(name: str, names: Mapping[int, str], exact: bool) -> list[int]:
    """Positions by the whole name, else by the end of a path."""
    same = (lambda a: a == name) if exact else (lambda a: squeeze(a) == squeeze(name) != "")
    whole = [i for i, other in names.items() if same(other)]
    return whole or [i for i, other in names.items() if any(map(same, _endings(other)[1:]))]


def find(name: str, names: Sequence[str], exact: bool) -> list[int]:
    """The positions of the columns that a name could mean, as `bind` would match it."""
    free = dict(enumerate(names))
    return _exactly(name, free) if exact else _usually(name, free) or _rarely(name, free)


def is_usual(column: str, name: str) -> bool:
    """Whether a name means a column of the graph to everyone, and not only to some vendor."""
    return bool(_usually(column, {0: name}))


def _exactly(column: str, free: Mapping[int, str]) -> list[int]:
    return _named(column, free, exact=True)


def _usually(column: str, free: Mapping[int, str]) -> list[int]:
    return _named(column, free, exact=False) or by_pattern(USUAL.get(column, ()), free)


def _rarely(column: str, free: Mapping[int, str]) -> list[int]:
    matches = by_pattern(RARER.get(column, ()), free)
    is_sensor = column[1:] in ("x", "y", "z")  # of two gyroscopes, neither is the natural one
    return matches if is_sensor else matches[:1]


def by_pattern(patterns: Sequence[str], free: Mapping[int, str]) -> list[int]:
    """The names that fit the first pattern that any does."""
    if not patterns:
        return []
    # One letter at the end of a path may be anything: Binance's "t" is a trade's number.
    spellings = {
        i: [squeeze(ending) for ending in _endings(name) if len(ending) > 1 or ending == name]
        for i, name in free.items()
    }
    for pattern in map(re.compile, patterns):
        if matches := [i for i, own in spellings.items() if any(map(pattern.fullmatch, own))]:
            return matches
    return []


def _endings(name: str) -> list[str]:
    """A path and its ends: "a.b.c", "b.c", "c"."""
    parts = name[-_LONGEST:].split(".")
    return [name, *(".".join(parts[i:]) for i in range(1, len(parts)) if not parts[i].isdigit())]


def _only(column: str, matches: list[int], names: Sequence[str] | Mapping[int, str]) -> list[int]:
    if len(matches) > 1:
        rivals = " or ".join(f"{quote(names[i])} (column {i + 1})" for i in matches[:4])
        raise OptionError(f"{column} could be {rivals}. Choose with --column {column}=NAME.")
    return matches


def listing(names: Sequence[str]) -> str:
    """A sentence that says which columns there are."""
    if list(names) == [str(i + 1) for i in range(len(names))]:
        count = "1 column" if len(names) == 1 else f"{len(names)} columns"
        return f"The data has {count} and no header."
    more = ", ..." if len(names) > 20 else ""
    return f"The data has {', '.join(map(quote, names[:20]))}{more}."


def flag(column: str, name: str) -> str:
    """The option that reads a column of the data as one of the graph's, as it would be typed."""
    is_plain = re.fullmatch(r"[\w.+]{1,80}", name)
    return f"--column {column}={name if is_plain else quote(name, 80)}"
