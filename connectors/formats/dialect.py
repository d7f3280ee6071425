"""Working out, from its first lines, how a delimited file is laid out."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from ..options import SourceOptions
from ..parsing import dates, names, numbers
from .base import numbered

ONE_COLUMN = "\x1f"  # a separator that does not occur
_SEPARATORS = ("\t", ";", "|", ",", " ", ONE_COLUMN)
_COMMENTS = ("#", "//", "%")
_UNIT = re.compile(
    r"[(\[].*[)\]]|[munµμ]?s|sec|m?g|[uµμ]T|%|[\w°]+/[\w^²/]+|-*|=+|[$€£¥]|USD|EUR|GBP|JPY|UTC|°[CF]?",
    re.IGNORECASE,
)
_JUDGED_LINES = 100  # the last of the sample, by which any preamble is over
_LOOK_PAST = 20  # lines: one of a preamble, such as "Rate,100", can pass for data


@dataclass
class Dialect:
    separator: str  # a space stands for any run of blanks
    comments: tuple[str, ...]
    names: list[str]
    header: list[str] | None  # its cells, by which a repeat of it is known
    fields: int  # in a usual row: one for each name, then any empty ones
    first_line: int  # of the data, counting from 0
    preamble: int  # lines before the header, or before the data if there is none


def split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split() if separator == " " else line.split(separator)
    try:
        line = line.strip() if separator == " " else line
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def is_value(cell: str) -> bool:
    """Whether a cell holds a number or a time, as those of a header do not."""
    return len(cell) < 100 and _is_value(cell)


@lru_cache(4096)
def _is_value(cell: str) -> bool:
    return numbers.is_number(cell) or dates.is_date(cell)


def is_too_wide(line: str, most: int, separator: str | None) -> bool:
    """Whether a line has more than `most` fields, under any separator if none is known."""
    if len(line) < most:
        return False
    return any(
        len(line.split(None, most)) > most if mark == " " else line.count(mark) >= most
        for mark in ([separator] if separator else _SEPARATORS)
    )


def trimmed(cells: list[str]) -> list[str]:
    """A row without the empty cells that a trailing separator leaves."""
    end = len(cells)
    while end and not cells[end - 1].strip():
        end -= 1
    return cells[:end]


def detect(lines: Sequence[str], options: SourceOptions, wanted: Sequence[str]) -> Dialect | None:
    """The layout, or None if the lines hold neither data nor a header."""
    comments = _COMMENTS if options.comment is None else tuple(filter(None, [options.comment]))
    separator, skip = options.separator, options.skip
    if skip < len(lines) and (declared := re.fullmatch(r'"?sep=([!#-~\t])"?\s*', lines[skip])):
        separator, skip = separator or declared[1], skip + 1
    content = {i: lines[i] for i in range(skip, len(lines)) if lines[i].strip(" \t,;|")}
    plain = {i: line for i, line in content.items() if not line.lstrip().startswith(comments)}
    separator = separator or _separator([*(plain or content).values()], wanted)
    body = _Body({i: split(line, separator) for i, line in plain.items()})

    titles = {i: _titles(line, separator, comments, body.filled) for i, line in content.items()}
    at = None if options.header is False else body.find_header(titles, wanted)
    if at is None and options.header:
        at = next(iter(plain), None)
    if at is None:
        if not body.filled:
            return None
        start = skip if options.header is False else min(body.first, *body.data)
        return Dialect(separator, comments, numbered(body.filled), None, body.fields, start, start)

    labels, start = titles[at][: max(len(trimmed(titles[at])), body.filled)], at + 1
    if len(labels) == body.filled - 1 and lines[at].startswith('"'):
        labels.insert(0, "")  # R gives its row names no title
    units = titles.get(start, [])
    if start < body.first and units and all(map(_UNIT.fullmatch, units)):
        for i, unit in enumerate(unit.strip("()[]-=") for unit in units[: len(labels)]):
            if unit:
                labels[i] += f" ({unit})"
        start += 1
    labels = [text.encode(errors="replace").decode() or str(i + 1) for i, text in enumerate(labels)]
    header = split(lines[at], separator)
    return Dialect(separator, comments, labels, header, max(body.fields, len(labels)), start, at)


class _Body:
    """The shape of the rows of data among some lines."""

    def __init__(self, rows: dict[int, list[str]]) -> None:
        self._rows = rows
        self.data = [i for i, row in rows.items() if any(map(is_value, row))]
        usual = [rows[i] for i in self.data[-_JUDGED_LINES:]]
        self.fields = _commonest_width(usual)
        usual = [row for row in usual if len(row) == self.fields]
        self.filled = max((len(trimmed(row)) for row in usual), default=0)
        self._valued = [
            j for j in range(self.fields) if 2 * sum(is_value(r[j]) for r in usual) >= len(usual)
        ]
        self.first = next((i for i, row in rows.items() if self._is_row(row)), 2**62)

    def find_header(self, titles: dict[int, list[str]], wanted: Sequence[str]) -> int | None:
        ranked: list[tuple[bool, int, bool, int]] = []
        for i, cells in titles.items():
            if i > self.first + _LOOK_PAST or (i >= self.first and any(r[1] for r in ranked)):
                break
            known = sum(names.is_known(cell, wanted) for cell in cells)
            is_plain, is_text = i in self._rows, not any(map(is_value, cells))
            fits = self._fits(cells) and 2 * sum(map(bool, cells)) >= self.filled + (
                self.filled > 2
            )
            if i >= self.first:
                is_possible = fits and is_text and known > 1
            elif known:
                is_possible = fits or (is_plain and is_text)
            else:
                is_possible = fits and is_text and (is_plain or self.filled > 1)
            if is_possible:
                ranked.append((fits, known, not all(map(_UNIT.fullmatch, cells)), i))
        return max(ranked)[-1] if ranked else None

    def _fits(self, cells: list[str]) -> bool:
        return not self.fields or (len(cells) >= self.filled and len(trimmed(cells)) <= self.fields)

    def _is_row(self, cells: list[str]) -> bool:
        values = [cells[j] for j in self._valued] if self._fits(cells) else []
        return any(values) and all(is_value(cell) or numbers.is_missing(cell) for cell in values)


def _commonest_width(rows: Sequence[list[str]]) -> int:
    """The commonest number of cells; in a tie the greatest, since short rows are the accidents."""
    counts = Counter(map(len, rows))
    return max(counts, key=lambda width: (counts[width], width), default=0)


def _separator(lines: Sequence[str], wanted: Sequence[str]) -> str:
    """Choose a separator by the digits, unless they favour blanks and the header fits another."""
    rows = lines[-_JUDGED_LINES:]

    def has_known_header(separator: str) -> bool:
        width = _commonest_width([split(line, separator) for line in rows])
        titles = (split(line, separator) for line in lines[:_LOOK_PAST])
        return width > 1 and any(
            len(cells) == width and any(names.is_known(cell, wanted) for cell in cells)
            for cells in titles
            if not any(map(is_value, cells))
        )

    if (best := _by_digits(rows)) == " " and not has_known_header(" "):
        return next(filter(has_known_header, "\t;|,"), best)
    return best


def _by_digits(lines: Sequence[str]) -> str:
    """The separator under which the most digits fall into numbers and times."""

    def merit(separator: str) -> tuple[int, bool]:
        rows = [split(line, separator) for line in lines]
        data = [row for row in rows if any(map(is_value, row))]
        width = _commonest_width(data or rows)
        if width < 2 and separator != ONE_COLUMN:
            return -1, False
        text = "".join(c for row in data if len(row) == width for c in row if is_value(c))
        has_header = any(len(row) == width and not any(map(is_value, row)) for row in rows)
        return sum(map(text.count, "0123456789")), has_header

    return max(_SEPARATORS, key=merit)


def _titles(line: str, separator: str, comments: tuple[str, ...], count: int) -> list[str]:
    """A line read as a header, which may stand in a comment."""
    for mark in comments:
        if line.lstrip().startswith(mark):
            line = line.lstrip().lstrip(mark)
    cells = split(line, separator)
    if separator == " " and len(cells) != count:  # titles may have spaces of their own
        for pattern in (r"\s{2,}|\t", r"\s+(?![\s(\[])"):
            if len(spaced := re.split(pattern, line.strip())) == count:
                return spaced
    return [cell.strip() for cell in cells]
