"""Finding named records in a stream of text: one on each line, or in a JSON array."""

import re

from ..errors import DataError, Unreadable
from ..options import SourceOptions
from ..parsing.converter import Converter, Survey
from .base import HOLDS_NUL, SAMPLE_ROWS, Decoder, Piece, whole_lines
from .delimited import too_long
from .records import Records, load_json
from .stamped import Stamped, is_header

_BRACKET = re.compile(rb'(?:[^"\[\]{}]++|"(?:[^"\\\n]|\\.)*+"?+)*+([\[\]{}])')
_FILLER = re.compile(rb"[\s,\]]*+")
_OPENING = re.compile(rb"\s*\[\s*(?=[\[{\]])")
_GAP = re.compile(rb"(\n\s{64,}\n)")
_COMMENTS = (b"#", b"//")
Spans = list[tuple[int, int]]


class Documents:
    """A text format with one record in each line or array element.

    `kind` is "json", "labelled", or "stamped" for JSON with a time before each record.
    """

    def __init__(self, kind: str, options: SourceOptions) -> None:
        self._options, self._kind, self.by_line = options, kind, True
        self.is_array = False
        """Whether the records lie within one pair of brackets."""
        self._records: Decoder = (
            Stamped(options.records) if kind == "stamped" else Records(kind, options.records)
        )

    def survey(self, head: bytes, final: bool) -> tuple[Survey, int] | None:
        start = len(whole_lines(head, final, self._options.skip)) if self._options.skip else 0
        lines = [line for line in whole_lines(head[start:], final, 20).splitlines() if line.strip()]
        if self._kind == "stamped" and lines and is_header(lines[0]):
            start = head.index(lines[0], start) + len(lines[0])
        if self._kind == "json":
            # One line that opens an array may be a whole file, too long to be taken as a record.
            opening = _OPENING.match(head, start)
            whole = sum(not line[:1].isspace() and _is_document(line) for line in lines)
            self.by_line = 2 * whole >= len(lines) > bool(opening) and (
                not opening or _is_document(lines[0])
            )
            if opening and not self.by_line:
                start, self.is_array = opening.end(), True
        spans, _ = self._spans(head[start:], final, SAMPLE_ROWS)
        try:
            return self._records.survey([head[start + a : start + b] for a, b in spans]), start
        except Unreadable as error:
            if spans and (final or len(spans) == SAMPLE_ROWS):
                line = head.count(b"\n", 0, start + spans[0][0]) + 1
                raise DataError(f"no record can be read. Line {line}: {error}") from None
            return None

    def cut(self, data: bytes, final: bool, most: int, converter: Converter) -> Piece:
        spans, size = self._spans(data, final, most)
        records = [data[start:stop] for start, stop in spans]
        limit = self._options.max_record_bytes
        causes = {}
        if size > limit:
            causes = {i: too_long(self._options) for i, r in enumerate(records) if len(r) > limit}
        if data.find(b"\0", 0, size) >= 0:
            causes |= {i: HOLDS_NUL for i, raw in enumerate(records) if b"\0" in raw}
        table = self._records.decode(
            [b"" if i in causes else raw for i, raw in enumerate(records)], converter
        )
        table.faults = [(i, causes.get(i, why)) for i, why in table.faults]
        return Piece(size, table, lambda i: (data.count(b"\n", 0, spans[i][0]), records[i].strip()))

    def _spans(self, data: bytes, final: bool, most: int) -> tuple[Spans, int]:
        """Where the next records lie, and how many bytes are done with."""
        if not self.by_line:
            return _elements(data, final, most)
        block = whole_lines(data, final, most)
        spans, start = [], 0
        for i, part in enumerate(_GAP.split(block)):  # lines, then a gap, and so on
            if i % 2:
                start += len(part) - 1
                continue
            for line in part.split(b"\n"):
                if line.strip() and not line.startswith(_COMMENTS):
                    spans.append((start, start + len(line)))
                start += len(line) + 1
        return spans, len(block)


def _is_document(line: bytes) -> bool:
    try:
        return isinstance(load_json(line), dict | list)
    except Unreadable:
        return False


def _elements(data: bytes, final: bool, most: int) -> tuple[Spans, int]:
    """Bracketed values in a row, whatever commas and line ends lie between them."""
    spans: Spans = []
    done = 0
    while len(spans) < most:
        filler = _FILLER.match(data, done)
        assert filler
        start = done = end = filler.end()
        depth = 0
        while bracket := _BRACKET.match(data, end):
            if end == start < bracket.start(1):  # something that is no record comes first
                end = bracket.start(1)
                break
            end, depth = bracket.end(), depth + (1 if bracket[1] in b"[{" else -1)
            if not depth:
                break
        else:
            if not final or start == len(data):
                break
            end = len(data)
        spans.append((start, end))
        done = end
    return spans, done
