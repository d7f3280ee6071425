"""Telling rows from what else a server sends: greetings, acknowledgements and heartbeats."""

import re
from collections.abc import Iterator
from typing import Any

from ..errors import Unreadable
from ..formats.records import NO_LIST, load_json
from ..parsing import numbers
from ..parsing.converter import Converter, Survey
from ..parsing.names import ENGINE
from ..parsing.selection import text_of

_SMALL_TALK = re.compile(
    rb"\W*(\d{0,2}|.*\b(p[io]ng|heart ?beat|hb|(keep.?)?alive|welcome|hello|hi|ok|ack|ready"
    rb"|connect|connected|(un)?subscribed?|authenticated)\b.*)\W*",
    re.IGNORECASE | re.DOTALL,
)
_BOOKKEEPING = re.compile(
    r"(.*[._])?(id|p[io]ng|heartbeat|hb|code|status|version|result|success|ack)", re.IGNORECASE
)
_KINDS = r"p[io]ng|heartbeats?|hb|keep.?alive|welcome|hello|info|ack|connected|subscri\w+"
_KIND_OF_TALK = re.compile(_KINDS, re.IGNORECASE)
_QUOTED_KIND = re.compile(f'"({_KINDS})"'.encode(), re.IGNORECASE)
_FRACTION = re.compile(rb'[ ":,\[]-?\d{1,9}\.\d+[ ",\]}]')
_COMPLAINT = re.compile(
    rb'"(error|errors|err|error_?message|err.msg)"\s*:\s*(?!\s|null|false|0\b|""|\[\]|\{\})'
    rb'|:\s*"(error|auth_failed)"|"success"\s*:\s*false',
    re.IGNORECASE,
)
_LONGEST_TALK = 200  # bytes
_EPOCH = 1e9  # a larger number with a fraction is taken for a time
_DEEPEST = 4


def is_aside(payload: bytes, cause: str, has_json_rows: bool) -> bool:
    """Whether a message that could not be read as a row was never meant as one."""
    if cause.startswith((NO_LIST, "it holds no record")):
        return True
    if payload.lstrip()[:1] in (b"{", b"["):
        return not has_json_rows and is_document(payload)
    return len(payload) < _LONGEST_TALK and bool(_SMALL_TALK.fullmatch(payload))


def is_document(payload: bytes) -> bool:
    return payload.lstrip()[:1] in (b"{", b"[") and _document(payload) is not None


def is_complaint(payload: bytes) -> bool:
    return bool(_COMPLAINT.search(payload[: 2**12]))


def has_measurement(payload: bytes) -> bool:
    """Whether a message that cannot be parsed looks like data, going by the start of its text."""
    start = payload[: 2**12]
    return bool(_FRACTION.search(start)) and not _QUOTED_KIND.search(start)


def looks_like_data(survey: Survey) -> bool:
    """Whether a message holds a number with a fraction, as a price is, and is no heartbeat."""
    texts = (text_of(cell) for cells in survey.sample for cell in cells[:10])
    fractions = (float(text) for text in texts if re.fullmatch(r"-?\d+\.\d+", text))
    return any(abs(number) < _EPOCH for number in fractions) and not _calls_itself_talk(survey)


def _calls_itself_talk(survey: Survey) -> bool:
    words = (*survey.names, *(text_of(cells[0]) for cells in survey.sample if len(cells)))
    return any(map(_KIND_OF_TALK.fullmatch, words))


def values_of(converter: Converter) -> dict[str, int]:
    """The position of each column that is a measurement."""
    return {name: at[0] for name, at in converter.bound.items() if name not in ENGINE}


def is_row(converter: Converter, chosen: list[str]) -> bool:
    """Whether the columns that were found in a first message are what they were taken for.

    One that is known by its position, or is the only one, is found in any greeting too. `chosen`
    are the names that the options and the graph ask for.
    """
    survey, values = converter.survey, values_of(converter).values()
    if not values:
        return looks_like_data(survey)
    for at in values:
        name, text = converter.names[at], text_of(survey.sample[at][0])
        if name not in chosen and _BOOKKEEPING.fullmatch(name):
            continue
        if name.isdigit() and _calls_itself_talk(survey):
            continue
        if numbers.is_missing(text) or re.fullmatch(r"\W{0,3}\d[\d.,' eE+-]*\W{0,2}", text):
            return True
    return False


def lists_of_records(payload: Any) -> list[str]:
    """The paths in a JSON message that `source.records` could name."""
    return list(_lists(_document(payload), ()))


def _lists(document: Any, path: tuple[str, ...]) -> Iterator[str]:
    if isinstance(document, dict) and len(path) < _DEEPEST:
        for name, inner in document.items():
            yield from _lists(inner, (*path, name))
    elif path and isinstance(document, list) and document and isinstance(document[0], dict):
        yield ".".join(path)


def _document(payload: bytes) -> Any:
    try:
        return load_json(payload)
    except Unreadable:
        return None
