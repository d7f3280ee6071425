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
        for letter, sensor in (("g", _GYRO), ("a", _ACCEL))
        for i, axis in enumerate("xyz")
    },
}
_UNIT = re.compile(
    r"\s*[(\[]([^()\[\]]*)[)\]]\s*$"
    r"|[_ /](s|secs?|ms|us|µs|μs|ns|g|mg|dps|rad_?s|deg_?s|m_?s2|usd)$",
    re.IGNORECASE,
)


class Request(NamedTuple):
    """The numeric columns that a graph reads."""

    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    rest: bool = False  # whether to pass on all other columns too, and keep the data's own names


def unit_of(name: str) -> str | None:
    """The unit that ends a column's name, as in "Time (ms)" or "time_ms"."""
    match = _UNIT.search(name)
    return (match[1] or match[2] or "").strip() if match else None


def squeeze(name: str) -> str:
    """A name without its case, spaces, punctuation and unit. An array index keeps its dot."""
    return re.sub(r"(?!\.\d+$)[\W_]", "", (_UNIT.sub("", name) or name).casefold())


def is_known(name: str, wanted: Sequence[str] = ()) -> bool:
    """Whether a cell reads like the name of a column."""
    squeezed = squeeze(name)
    return bool(squeezed) and (
        squeezed in map(squeeze, (*wanted, *USUAL, "key"))
        or any(re.fullmatch(pattern, squeezed) for tiers in USUAL.values() for pattern in tiers)
    )


def bind(
    names: Sequence[str], request: Request, mapping: Mapping[str, Column]
) -> dict[str, list[int]]:
    """For each graph column that is found, its position in the data; a time may have two."""
    wanted = dict.fromkeys([*ENGINE, *request.required, *request.optional])
    found: dict[str, list[int]] = {}
    for column in wanted:
        if mapping.get(column, "") != "":
            found[column] = _mapped(column, mapping[column], names)
    for exact in (True, False):
        for column in wanted:
            if column not in found and column not in mapping:
                taken = {position for positions in found.values() for position in positions}
                free = {i: name for i, name in enumerate(names) if i not in taken}
                if positions := _recognise(column, free, exact):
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


def _mapped(column: str, given: Column, names: Sequence[str]) -> list[int]:
    if isinstance(given, str) and column == "time" and given not in names and "+" in given:
        given = list(given.split("+"))
    if isinstance(given, list):
        if column != "time" or len(given) != 2:
            raise OptionError(f"columns.{column} takes one column; only time takes a date as well")
        return [position for part in given for position in _mapped(column, part, names)]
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


def _recognise(column: str, free: Mapping[int, str], exact: bool) -> list[int]:
    matches = _named(column, free, exact)
    for pattern in () if exact else USUAL.get(column, ()):
        matches = matches or [
            i
            for i, name in free.items()
            # One letter at the end of a path may be anything: Binance's "t" is a trade's number.
            if any(
                re.fullmatch(pattern, squeeze(ending)) and (len(ending) > 1 or ending == name)
                for ending in _endings(name)
            )
        ]
    return _only(column, matches, free) if matches else []


def _endings(name: str) -> list[str]:
    """A path and its ends: "a.b.c", "b.c", "c"."""
    parts = name.split(".")
    return [".".join(parts[i:]) for i in range(len(parts)) if i == 0 or not parts[i].isdigit()]


def _only(column: str, matches: list[int], names: Sequence[str] | Mapping[int, str]) -> list[int]:
    if len(matches) > 1:
        rivals = " or ".join(f"{quote(names[i])} (column {i + 1})" for i in matches[:4])
        raise OptionError(f"{column} could be {rivals}. Choose with --column {column}=NAME.")
    return matches


def listing(names: Sequence[str]) -> str:
    if list(names) == [str(i + 1) for i in range(len(names))]:
        return f"The data has {len(names)} column{'s' * (len(names) != 1)} and no header."
    return f"The data has {', '.join(map(quote, names[:20]))}{', ...' * (len(names) > 20)}."
