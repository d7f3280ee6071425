"""Judging a last line that has no line end: it may be whole, or cut short by a power failure."""

import re
from statistics import median_low
from typing import Literal

from ..control import Control
from ..formats.base import StreamFormat, text_of
from ..formats.delimited import Delimited
from ..formats.documents import Documents
from ..parsing import numbers
from ..parsing.converter import Converter

Verdict = Literal["whole", "short", "cut"]
_AMPLE_DECIMALS = 12  # beyond which a cut takes only the noise of a float
_ENOUGH_LINES = 8  # by which to say that a value is shorter than any before it


class Ending:
    """How a text ends. `last` follows its last line end, and `before` is some text before that."""

    def __init__(
        self, before: bytes, last: bytes, form: StreamFormat, converter: Converter, was_cut: bool
    ) -> None:
        earlier = before.splitlines()[1:]
        self._has_nuls, self._was_cut = last.endswith(b"\0"), was_cut
        self._is_row = bool(last.strip() and earlier and _starts_like(last, earlier[-1]))
        self._is_open_array = isinstance(form, Documents) and form.is_array
        self._is_open_array &= not (before + last).rstrip().endswith(b"]")
        self._verdict: Verdict | None = None  # on a last value that is read and may be partial
        if form.by_line and (self._has_nuls or was_cut):
            self._verdict = "cut"
        elif self._is_row and isinstance(form, Delimited):
            if form.dialect.fields - 1 in converter.positions:
                separator = form.dialect.separator.strip(" ").encode() or None
                self._verdict = _judge(earlier, last, separator)
        elif self._is_row and converter.survey.facts["format"] == "csv":  # name:value pairs
            mark = b":" if b":" in earlier[-1] else b"="
            lacks_fields = last.count(mark) < min(line.count(mark) for line in earlier)
            self._verdict = "cut" if lacks_fields else _judge(earlier, last, mark)
        self.damaged_bytes = len(last) if self._verdict == "cut" else 0
        """How many of the last bytes are not to be read."""

    def report(self, place: str, is_rejected: bool, name: str, control: Control) -> None:
        """Raise any doubt, once the last line has been read or rejected."""
        if self._was_cut:  # which has a doubt of its own
            return
        if self._has_nuls:
            problem = "ends in NUL bytes, as after a power cut. The whole rows before them are read"
        elif self._is_open_array:
            problem = "ends before its array is closed. The whole records before that are read"
        elif is_rejected and self._is_row:
            problem = "ends in mid-line, as after a power cut. That line is rejected"
            if self._verdict == "cut":
                problem += ", since its last value is short; if it is whole, add a line end"
        elif self._verdict == "short":
            problem = (
                "has no line end, and its last value is shorter than most, so it may have been "
                "cut. It is read as it stands; add a line end if it is whole, or else remove it"
            )
        else:
            if self._verdict == "whole":
                warning = "has no line end; if the file was cut there, its last value may be short"
                control.tell(f"{place} {warning}")
            return
        control.doubts.add("cut_short", f"{place} {problem}.", subject=name)


def report_cut_stream(name: str, control: Control) -> None:
    problem = "its compressed data is cut short. The whole rows before the cut are read"
    control.doubts.add("cut_short", f"{name}: {problem}, and the rest is missing.", subject=name)


def _judge(earlier: list[bytes], last: bytes, separator: bytes | None) -> Verdict:
    """Compare the line's last value with those of the lines before it.

    It is "cut" if it is shorter than them all, and "short" if it is shorter than most.
    A separator of None stands for blanks.
    """
    if last.endswith((b'"', b" ")) or not last.strip():
        return "whole"
    *others, value = last.split(separator)
    rows = [line.split(separator) for line in earlier if line.strip()]
    usual = [row[-1].strip() for row in rows if len(row) == len(others) + 1]
    if numbered := [cell for cell in usual if re.search(rb"\d", cell)]:
        usual = numbered if value else usual  # neither a header nor "NA" shows a number's length
    value = value.strip()
    is_word = not numbers.is_number(text_of(value))
    if not usual or (is_word and value in usual) or (value and numbers.is_missing(text_of(value))):
        return "whole" if value != b"-" or value in usual else "cut"
    enough = max(1, *map(_decimals, usual))
    if not re.search(rb"\d[eE]", b" ".join(usual)):
        enough = min(enough, _AMPLE_DECIMALS)
    if _decimals(value) >= enough:
        return "whole"
    lengths = [_length(cell) for cell in usual]
    if _length(value) < min(lengths) and len(lengths) >= _ENOUGH_LINES:
        return "cut"
    has_fixed_decimals = min(map(_decimals, usual)) > _decimals(value)
    return "short" if _length(value) < median_low(lengths) or has_fixed_decimals else "whole"


def _starts_like(line: bytes, other: bytes) -> bool:
    """Whether two lines begin in the same way, as rows do and a footer does not."""
    first, second = (re.sub(rb"[-+\d]", b"0", one.lstrip()[:1]) for one in (line, other))
    return first == second or (first.isalpha() and second.isalpha())


def _length(cell: bytes) -> int:
    return len(cell.lstrip(b"-+"))


def _decimals(cell: bytes) -> int:
    match = re.search(rb"[.,](\d[-+\deE]*)$", cell)
    return len(match[1]) if match else 0
