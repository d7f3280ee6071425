"""CSV and its kin. Regular blocks go through polars, and anything else is read line by line."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import zip_longest
from typing import Any

from ..control import Compiler
from ..errors import DataError, Unreadable
from ..options import SourceOptions
from ..parsing import numbers
from ..parsing.converter import Converter, Survey, Table
from ..wording import amount
from . import dialect
from .base import FEW_ROWS, HOLDS_NUL, SAMPLE_ROWS, Piece, count_byte, text_of, whole_lines
from .dialect import Dialect
from .scanning import Scanner

_WORTH_COMPILING = 10_000  # rows in a block
_LARGE_BLOCK = 2**20  # bytes; it is worth compiling too, however long its rows are
_LONGEST_QUOTE = 64  # lines that one quoted field may span
_RATE = re.compile(r"(?:sampl\w*|update)[ _]?(?:rate|freq\w*)\W{1,4}(\d+(?:\.\d+)?) ?Hz", re.I)
Rows = tuple[list[list[str]], list[int], list[tuple[int, str]], int]


class Delimited:
    by_line = True
    dialect: Dialect
    _scanner: Scanner | None = None

    def __init__(
        self, options: SourceOptions, wanted: Sequence[str], compiler: Compiler | None = None
    ) -> None:
        self._options, self._wanted, self._compiler = options, wanted, compiler

    def survey(self, head: bytes, final: bool) -> tuple[Survey, int] | None:
        most = self._options.skip + SAMPLE_ROWS
        raw = whole_lines(head, final, most).splitlines(keepends=True)
        lines = [text_of(line).rstrip("\r\n") for line in raw]
        if (found := self._detect(lines)) is None:
            return None
        self.dialect = found
        rows = self.rows(lines[found.first_line :], final=True)[0]
        if not final and not any(dialect.is_value(cell) for row in rows for cell in row):
            if len(lines) < most:
                return None
        facts: dict[str, Any] = {"format": "csv", "header": found.header is not None}
        if found.separator != dialect.ONE_COLUMN:
            facts["separator"] = found.separator
        if found.preamble:
            facts["preamble"] = found.preamble
        if (rate := _RATE.search("\n".join(lines[: found.preamble]))) and float(rate[1]) > 1e-6:
            facts["rate"] = float(rate[1])
        sample: list[Sequence[Any]] = [[row[j] for row in rows] for j in range(len(found.names))]
        return Survey(found.names, sample, facts), sum(map(len, raw[: found.first_line]))

    def cut(self, data: bytes, final: bool, most: int, converter: Converter) -> Piece:
        block = whole_lines(data, final, most)
        count, limit = count_byte(block, b"\n"), self._options.max_record_bytes
        fits = len(block) <= limit or max(map(len, block.split(b"\n"))) <= limit
        if count >= FEW_ROWS and block.endswith(b"\n") and fits and b"\0" not in block:
            if (cells := self._read_block(block, count, converter)) is not None:
                return Piece(len(block), Table(cells, range(count)), _locator(block), count)
        rows, origins, faults, used = self._rows_of(block, final and len(block) == len(data))
        if not used and len(block) < len(whole_lines(data, final)):
            return self.cut(data, final, most + _LONGEST_QUOTE, converter)
        if used < count + (not block.endswith(b"\n")):
            block = whole_lines(block, True, used) if used else b""
        table = Table({j: [row[j] for row in rows] for j in converter.positions}, origins, faults)
        return Piece(len(block), table, _locator(block))

    def _detect(self, lines: list[str]) -> Dialect | None:
        """The layout, to which neither NULs nor lines beyond the limit on columns contribute."""
        options = self._options
        wide = [
            i
            for i, line in enumerate(lines[options.skip :], options.skip)
            if dialect.is_too_wide(line, options.max_columns, options.separator)
        ]
        fit = ["" if i in wide else line.replace("\0", "") for i, line in enumerate(lines)]
        found = dialect.detect(fit, options, self._wanted)
        if wide and (found is None or (found.header is None and wide[0] < found.first_line)):
            raise DataError(f"line {wide[0] + 1}: {_too_wide(options)}")
        return found

    def _rows_of(self, block: bytes, final: bool) -> Rows:
        """Split a block into rows as `rows` does, but pass a run of empty lines in one step."""
        rows, origins, faults, used = [], [], [], 0
        parts = _gaps(self.dialect.separator).split(block)  # lines, then a gap, and so on
        for text, gap in zip_longest(parts[::2], parts[1::2], fillvalue=b""):
            lines = text_of(text).replace("\r\n", "\n").split("\n")
            if not gap and not lines[-1]:
                lines.pop()
            found, places, unread, count = self.rows(lines, final or bool(gap))
            rows += found
            origins += [used + at for at in places]
            faults += [(used + at, why) for at, why in unread]
            used += count + (count_byte(gap, b"\n") - 1 if gap else 0)
        return rows, origins, faults, used

    def _read_block(self, block: bytes, rows: int, converter: Converter) -> dict[int, Any] | None:
        is_large = rows >= _WORTH_COMPILING or len(block) >= _LARGE_BLOCK
        if self._compiler and not self._scanner and is_large:
            self._scanner = Scanner(self.dialect, self._compiler)
        if self._scanner and (cells := self._scanner.read(block, rows, converter)):
            return cells
        from . import blocks

        return blocks.read(block, rows, self.dialect, converter)

    def rows(self, lines: Sequence[str], final: bool) -> Rows:
        """The rows, the line of each, the lines at fault, and how many lines that accounts for."""
        separator, width = self.dialect.separator, len(self.dialect.names)
        rows, origins, faults = [], [], []
        at, most = 0, self._options.max_columns
        while at < len(lines):
            line, span = lines[at], 1
            try:
                if "\0" in line:
                    raise Unreadable(HOLDS_NUL)
                if len(line) > self._options.max_record_bytes:
                    raise Unreadable(too_long(self._options))
                if len(line) >= most and self._is_too_wide(line):
                    raise Unreadable(_too_wide(self._options))
                if line.lstrip(" \t").startswith(self.dialect.comments):
                    cells = self._commented(line)
                elif '"' in line:
                    cells, span = self._quoted(lines, at, final)
                    if not span:
                        break
                else:
                    cells = line.split() if separator == " " else line.split(separator)
                is_empty = not "".join(cells).strip() and not (width == 1 and '"' in line)
                if not is_empty and cells != self.dialect.header:
                    if len(cells) != width and not len(dialect.trimmed(cells)) <= width <= len(
                        cells
                    ):
                        fields, verb = amount(len(cells), "field"), "is" if width == 1 else "are"
                        raise Unreadable(f"it has {fields} where {width} {verb} expected")
                    rows.append(cells)
                    origins.append(at)
            except Unreadable as error:
                faults.append((at, str(error)))
            at += span
        return rows, origins, faults, at

    def _commented(self, line: str) -> list[str]:
        cells = dialect.split(line, self.dialect.separator)
        if numbers.is_missing(cells[0]):  # #N/A
            return cells
        if self._looks_like_row(line) and self.dialect.separator != " ":
            raise Unreadable('it is a row in a comment; if it is data, set source.comment to ""')
        return []

    def _is_too_wide(self, line: str) -> bool:
        return dialect.is_too_wide(line, self._options.max_columns, self.dialect.separator)

    def _looks_like_row(self, line: str) -> bool:
        cells = dialect.split(line.replace('"', ""), self.dialect.separator)
        return len(cells) == self.dialect.fields and any(map(dialect.is_value, cells))

    def _quoted(self, lines: Sequence[str], at: int, final: bool) -> tuple[list[str], int]:
        """A record and the number of its lines, which is zero if its end has yet to arrive."""
        is_open = is_starved = False

        def feed() -> Iterator[str]:
            nonlocal is_open, is_starved
            yield lines[at].strip(" ") + "\n"
            for line in lines[at + 1 : at + _LONGEST_QUOTE]:
                # A stray quote must not swallow the good rows after it.
                if "\0" in line or self._is_too_wide(line) or self._looks_like_row(line):
                    break
                yield line + "\n"
            else:
                is_starved = len(lines) < at + _LONGEST_QUOTE and not final
            is_open = True

        reader = csv.reader(feed(), delimiter=self.dialect.separator, skipinitialspace=True)
        try:
            cells = next(reader)
        except csv.Error as error:
            raise Unreadable(str(error)) from None
        if is_open and not is_starved:
            raise Unreadable("a quote is never closed")
        return cells, 0 if is_open else reader.line_num


def too_long(options: SourceOptions) -> str:
    return f"it is longer than source.max_record_bytes ({options.max_record_bytes:,})"


def _too_wide(options: SourceOptions) -> str:
    return f"it has more columns than source.max_columns ({options.max_columns:,})"


@cache
def _gaps(separator: str) -> re.Pattern[bytes]:
    """Matches a line end and the many short, empty rows that follow it."""
    blank = rb"[ \t\r%b]" % re.escape(separator.encode())
    return re.compile(
        rb"(\n(?:%b{0,200}+\n){%d}(?:\n++|%b{1,200}+\n)*+)" % (blank, _LONGEST_QUOTE, blank)
    )


def _locator(block: bytes) -> Callable[[int], tuple[int, bytes]]:
    lines = cache(lambda: block.split(b"\n"))
    return lambda index: (index, lines()[index].removesuffix(b"\r"))
