"""A block of the plainest delimited lines in one compiled pass, at half of polars' cost.

This is a short cut only. It takes short decimals, numeric times and short ASCII labels, and
declines a block that holds anything else.
"""

from typing import Any

import numpy as np

from ..batch import TIME, Labels
from ..control import Compiler
from ..parsing.converter import Converter
from ..parsing.ids import word_at
from ..parsing.times import DECIMALS
from .dialect import Dialect

_UNUSED, _NUMBER, _LABEL, _ID, _TIME = range(5)  # a time's kind adds the decimals of its unit
_KINDS = {"number": _NUMBER, "label": _LABEL, "id": _ID, "time": _TIME}
_LINE_END, _RETURN, _SPACE, _MINUS, _POINT, _ZERO, _DELETE = b"\n\r -.0\x7f"
_DECLINED = -1
_MOST_DIGITS = 19  # of a time that does not start with a 9; any other number has fewer
_EXACT = 2**53  # below it, one division of two exact floats rounds as reading the text does
_POWERS = 10 ** np.arange(_MOST_DIGITS)
_LABEL_BYTES, _MOST_LABELS = 16, 2**16
_SEPARATOR, _LABELS_KNOWN = range(2)  # places in `status`
_GOLDEN = 0x9E3779B97F4A7C15 - 2**64


class Scanner:
    """Reads plain lines of CSV in one compiled pass.

    It remembers labels, so blocks share one tuple of them while none is new.
    """

    def __init__(self, dialect: Dialect, compiler: Compiler) -> None:
        self._dialect, self._compiler = dialect, compiler
        self._forget()

    def read(self, block: bytes, rows: int, converter: Converter) -> dict[int, Any] | None:
        """The columns that the converter needs, or None. The block ends with a line end."""
        marks = [b'"', *(mark.encode()[:1] for mark in self._dialect.comments)]
        if (kinds := self._kinds(converter)) is None or any(mark in block for mark in marks):
            return None
        scan = self._compiler(_scan, "b1", "i1", "i1", "i1", "i2", "f2", "u1", "i2")
        words = np.empty((np.count_nonzero(kinds), rows), np.int64)
        text, tables = np.frombuffer(block, np.uint8), (self._places, self._spellings)
        if scan(text, kinds, _POWERS, self._status, words, words.view(float), *tables) != rows:
            self._forget()
            return None
        cells: dict[int, Any] = {}
        for position, column in zip(np.flatnonzero(kinds).tolist(), words, strict=True):
            if kinds[position] >= _TIME and converter.time:
                cells[position] = converter.time.array(column.view(TIME))
            elif kinds[position] == _LABEL:
                cells[position] = Labels(self._labels(), column)
            else:
                cells[position] = column if kinds[position] == _ID else column.view(float)
        return None if any(column is None for column in cells.values()) else cells

    def _kinds(self, converter: Converter) -> Any:
        """How to take each field, if there is a way for all."""
        dialect, time, roles = self._dialect, converter.time, converter.roles
        is_plain = dialect.separator in ",;|\t" and dialect.fields == len(dialect.names)
        if not is_plain or "," in converter.decimals or "cell" in roles.values():
            return None
        kinds = np.zeros(dialect.fields, np.int64)
        for position, role in roles.items():
            kinds[position] = _KINDS[role]
            if role == "time":
                if time is None or time.style is not None or time.current_unit not in DECIMALS:
                    return None
                kinds[position] += DECIMALS[time.current_unit]
        return kinds if _NUMBER in kinds else None  # with no number, a header could pass for a row

    def _labels(self) -> tuple[str, ...]:
        if (known := self._status[_LABELS_KNOWN]) > len(self._names):
            new = self._spellings[len(self._names) : known].astype("<i8").view(f"S{_LABEL_BYTES}")
            self._names += tuple(new.ravel().astype(str).tolist())
        return self._names

    def _forget(self) -> None:
        self._status = np.array([self._dialect.separator.encode()[0], 0], np.int64)
        self._places = np.zeros(2 * _MOST_LABELS, np.uint32)
        self._spellings = np.empty((_MOST_LABELS, _LABEL_BYTES // 8), np.int64)
        self._names: tuple[str, ...] = ()


def _scan(
    text: Any,
    kinds: Any,
    powers: Any,
    status: Any,
    words: Any,
    numbers: Any,
    places: Any,
    spellings: Any,
) -> int:
    """Fill a row of `words`, or of its view `numbers`, for each field that is used.

    Every loop over bytes stops at a line end, and there is one for each row, so none overruns.
    """
    at, separator, last = 0, status[_SEPARATOR], len(kinds) - 1
    for row in range(words.shape[1]):
        column = 0
        for field in range(len(kinds)):
            kind = kinds[field]
            if kind == _UNUSED:
                while text[at] != separator and text[at] != _LINE_END:
                    at += 1
            elif kind == _ID:
                at, words[column, row] = word_at(text, at, separator)
            elif kind == _LABEL:
                at, low, high = _spelling(text, at, separator)
                words[column, row] = code = _code(low, high, status, places, spellings)
                if code == _DECLINED:
                    return _DECLINED
            else:
                first = text[at]
                at, value, digits, decimals = _decimal(text, at + (first == _MINUS))
                if kind == _NUMBER:
                    if not (decimals < digits < _MOST_DIGITS and value < _EXACT):
                        return _DECLINED
                    sign = -1.0 if first == _MINUS else 1.0
                    numbers[column, row] = sign * value / powers[decimals]
                else:
                    shift = kind - _TIME - decimals
                    room = _MOST_DIGITS - shift - (first == _ZERO + 9)
                    if first == _MINUS or shift < 0 or not decimals < digits <= room:
                        return _DECLINED
                    words[column, row] = value * powers[shift]
            column += kind != _UNUSED
            at += field == last and text[at] == _RETURN
            if text[at] != (_LINE_END if field == last else separator):
                return _DECLINED
            at += 1
    return int(words.shape[1])


def _decimal(text: Any, at: int) -> tuple[int, int, int, int]:
    """Where it ends, its digits as an integer, their count, and how many follow the point."""
    start, value = at, 0
    while _ZERO <= text[at] <= _ZERO + 9:
        value, at = 10 * value + (text[at] & 15), at + 1
    if text[at] != _POINT:
        return at, value, at - start, 0
    point = at = at + 1
    while _ZERO <= text[at] <= _ZERO + 9:
        value, at = 10 * value + (text[at] & 15), at + 1
    return at, value, at - start - 1, at - point


def _spelling(text: Any, at: int, separator: int) -> tuple[int, int, int]:
    """Where a label ends, or its room does, and its bytes in two words."""
    low = high = 0
    for place in range(_LABEL_BYTES):
        letter = int(text[at])
        if letter == separator or not _SPACE <= letter < _DELETE:
            break
        if place < 8:
            low |= letter << (8 * place)
        else:
            high |= letter << (8 * (place - 8))
        at += 1
    return at, low, high


def _code(low: int, high: int, status: Any, places: Any, spellings: Any) -> int:
    """A label's number, by open addressing. `places` holds numbers plus one."""
    mixed = low + high * _GOLDEN
    place = ((mixed ^ (mixed >> 29)) * _GOLDEN >> 40) & (len(places) - 1)
    while places[place]:
        code = int(places[place]) - 1
        if spellings[code, 0] == low and spellings[code, 1] == high:
            return code
        place = (place + 1) & (len(places) - 1)
    code = int(status[_LABELS_KNOWN])
    if not low or code == len(spellings):
        return _DECLINED
    spellings[code, 0], spellings[code, 1] = low, high
    places[place] = status[_LABELS_KNOWN] = code + 1
    return code
