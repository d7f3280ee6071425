"""Lines in which a time stands before a JSON record, as feed recorders and loggers write them."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from ..errors import Unreadable
from ..parsing.converter import Converter, Survey, Table
from .base import text_of
from .records import Records, load_json

_DATE = rb"(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d{8}|[A-Z][a-z]{2} +\d\d?(?:,? \d{4})?)"
_ZONE = rb"(?:Z| ?[-+]\d\d:?\d\d| ?(?:UTC|GMT)(?:[-+][\d:]+)?| [A-Z]{1,2}[SD]T\b| [CEW]ET\b)"
_CLOCK = rb"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[AP]M)?" + _ZONE + b"?"
_STAMP = re.compile(
    rb"(?<![^\s\[(\"'=])(?:(?:%b[T _])?%b|%b(?![\d.])|\d+(?:\.\d+)?)(?![\w.])"
    % (_DATE, _CLOCK, _DATE)
)
_RECORD = re.compile(rb'"?(?:\{|\[\s*(?:[\[{"\]]|[-\d.e]+\s*,))')
_WORD = re.compile(rb"\w[\w./@-]*")
_LOG_LEVELS = (b"TRACE", b"DEBUG", b"INFO", b"NOTICE", b"WARN", b"WARNING", b"ERROR")
_TIME_TITLE = re.compile(rb"(?i)[^,;|\t ]*(time|stamp|date|rec[ev]|\bts\b|^t\b)")
_LONGEST_PREFIX = 400  # bytes


class _Line(NamedTuple):
    stamp: str
    topic: str  # any other words before the record
    record: bytes


class Stamped:
    """The records' own fields, then the column "time", then "topic" if lines have other words."""

    def __init__(self, within: str | None) -> None:
        self._records = Records("json", within)

    def survey(self, records: Sequence[bytes]) -> Survey:
        if not (lines := [line for line in map(_split, records) if line]):
            raise Unreadable("it is not a time followed by JSON")
        own = self._records.survey([line.record for line in lines])
        added: dict[str, Sequence[Any]] = {"time": [line.stamp for line in lines]}
        if all(line.topic for line in lines):
            added["topic"] = [line.topic for line in lines]
        names = [f"record.{name}" if name in added else name for name in own.names]
        self._first_added = len(names)
        return Survey([*names, *added], [*own.sample, *added.values()], own.facts)

    def decode(self, records: Sequence[bytes], converter: Converter) -> Table:
        lines = [_split(raw) or _Line("", "", raw) for raw in records]
        table = self._records.decode([line.record for line in lines], converter)
        for position in converter.positions:
            if (field := position - self._first_added) >= 0:
                table.cells[position] = [lines[origin][field] for origin in table.origins]
        return table


def is_stamped(lines: Sequence[bytes]) -> bool:
    """Whether most lines are a time and a record, under no header but one that names a time."""
    found = [_is_stamped_record(line) for line in lines]
    if 2 * sum(found) <= len(found) - 1 or not any(found):
        return False
    return not is_header(lines[0]) or bool(_TIME_TITLE.match(lines[0]))


def is_header(line: bytes) -> bool:
    """Whether a first line only gives titles, as "time,message" does."""
    return bool(re.fullmatch(rb'[A-Za-z_"() ]+([,;|\t][A-Za-z_"() ]+)+\s*', line[:_LONGEST_PREFIX]))


def _is_stamped_record(raw: bytes) -> bool:
    if (line := _split(raw)) is None or re.search(r"(^| )[\d.-]+( |$)", line.topic):
        return False  # more numbers make it a row of CSV that has JSON in its last column
    try:
        return isinstance(load_json(line.record), dict | list)
    except Unreadable:
        return False


def _split(raw: bytes) -> _Line | None:
    stamp = _STAMP.search(raw, 0, _LONGEST_PREFIX)
    if stamp is None or b"{" in raw[: stamp.start()]:
        return None
    if (opening := _RECORD.search(raw, stamp.end(), _LONGEST_PREFIX)) is None:
        return None
    record = raw[opening.start() :].rstrip()
    if record.startswith(b'"'):  # as a CSV writer quotes it
        record = record[1:].removesuffix(b'"').replace(b'""', b'"')
    words = _WORD.findall(raw[: stamp.start()] + b" " + raw[stamp.end() : opening.start()])
    topic = b" ".join(word for word in words if word not in _LOG_LEVELS)
    return _Line(text_of(stamp[0]), text_of(topic), record)
