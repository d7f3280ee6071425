"""CSV and its kin. Regular blocks go through polars, and anything else is read line by line."""

import csv
import re
from collections.abc import Iterator, Sequence
from typing import Any

from ..control import Compiler
from ..errors import Unreadable
from ..options import SourceOptions
from ..parsing import numbers
from ..parsing.converter import Converter, Survey, Table
from . import dialect
from .base import FEW_ROWS, SAMPLE_ROWS, Piece, count_byte, text_of, whole_lines
from .dialect import Dialect
from .scanning import Scanner

_WORTH_COMPILING = 10_000  # rows in a block
_LONGEST_QUOTE = 64  # lines that one quoted field may span
_RATE = re.compile(r"(?:sampl\w*|update)[ _]?(?:rate|freq\w*)\W{1,4}(\d+(?:\.\d+)?) ?Hz", re.I)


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
        if (found := dialect.detect(lines, self._options, self._wanted)) is None:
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
        if count >= FEW_ROWS and block.endswith(b"\n") and fits:
            if (cells := self._read_block(block, count, converter)) is not None:
                table = Table(cells, range(count))
                return Piece(len(block), table, lambda i: (i, _line(block, i).rstrip()), count)
        lines = text_of(block).replace("\r\n", "\n").split("\n")
        if not lines[-1]:
            lines.pop()
        rows, origins, faults, used = self.rows(lines, final and len(block) == len(data))
        if not used and len(block) < len(whole_lines(data, final)):
            return self.cut(data, final, most + _LONGEST_QUOTE, converter)
        size = (
            len(block) if used == len(lines) else len(whole_lines(block, True, used) * bool(used))
        )
        table = Table({j: [row[j] for row in rows] for j in converter.positions}, origins, faults)
        return Piece(size, table, lambda i: (i, lines[i].encode(errors="surrogateescape")))

    def _read_block(self, block: bytes, rows: int, converter: Converter) -> dict[int, Any] | None:
        if self._compiler and not self._scanner and rows >= _WORTH_COMPILING:
            self._scanner = Scanner(self.dialect, self._compiler)
        if self._scanner and (cells := self._scanner.read(block, rows, converter)):
            return cells
        from . import blocks

        return blocks.read(block, rows, self.dialect, converter)

    def rows(
        self, lines: Sequence[str], final: bool
    ) -> tuple[list[list[str]], list[int], list[tuple[int, str]], int]:
        """The rows, the line of each, the lines at fault, and how many lines that accounts for."""
        separator, width = self.dialect.separator, len(self.dialect.names)
        rows, origins, faults = [], [], []
        at = 0
        while at < len(lines):
            line, span = lines[at], 1
            try:
                if len(line) > self._options.max_record_bytes:
                    raise Unreadable(too_long(self._options))
                if line.lstrip().startswith(self.dialect.comments):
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
                        raise Unreadable(f"it has {len(cells)} fields where {width} are expected")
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
                if self._looks_like_row(line):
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


def _line(block: bytes, index: int) -> bytes:
    return block.split(b"\n", index + 1)[index]
