"""Going through records that state their own lengths, and finding the next one after damage."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from .base import Damage

MESSAGE, CHUNK = -1, -2
"""Kinds of record that all formats share. Any other kind is the format's own number."""
_PIECE_BYTES = 2**16
_OVERLAP_BYTES = 64  # more than any pattern for the start of a record matches
_CHAIN = 3  # records in a row, which chance does not make of other bytes
_LEAST_PADDING = 512  # NULs; a message may well end with fewer


class Record(NamedTuple):
    kind: int
    start: int
    body: int
    end: int  # beyond the data, if the record is cut short
    channel: int = 0
    recorded: int = 0
    members: Sequence[tuple[int, int, int]] = ()  # channel, body and end, if it is many messages


class Window:
    """Bytes by their place, from memory or from a file of which only a piece is held."""

    def __init__(self, held: bytes, descriptor: int | None = None, size: int = 0) -> None:
        self.size = len(held) if descriptor is None else size
        self._held, self._start, self._end, self._descriptor = held, 0, len(held), descriptor

    def get(self, start: int, end: int) -> bytes:
        """The bytes between two places, or fewer at the end."""
        if end > self.size:
            end = max(self.size, start)
        if (start < self._start or end > self._end) and self._descriptor is not None:
            if start == end:
                return b""
            os.lseek(self._descriptor, start, os.SEEK_SET)  # Windows has no `pread`
            self._held = os.read(self._descriptor, max(end - start, _PIECE_BYTES))
            self._start, self._end = start, start + len(self._held)
        return self._held[start - self._start : end - self._start]

    def drop_padding(self) -> bool:
        """Leave out any NULs that a power cut left at the end: they would pass for values."""
        end = self.size
        while end:
            start = max(end - _PIECE_BYTES, 0)
            end = start + len(self.get(start, end).rstrip(b"\0"))
            if end > start:
                break
        is_padded = self.size - end >= _LEAST_PADDING
        self.size = end if is_padded else self.size
        return is_padded


@contextmanager
def window_on(path: Path, size: int | None = None) -> Iterator[Window]:
    with path.open("rb") as file:
        yield Window(b"", file.fileno(), path.stat().st_size if size is None else size)


class Grammar(NamedTuple):
    parse: Callable[[Window, int], Record | None]  # None if no record can start there
    starts: re.Pattern[bytes]  # matches wherever one might


def cut_record(window: Window, at: int) -> Record:
    """Stands for a record of which not even the header is whole."""
    return Record(0, at, window.size, window.size + 1)


def walk(window: Window, at: int, grammar: Grammar, damage: Damage) -> Iterator[Record]:
    """The records from a place on. Only a chunk is given if it is not whole.

    A message just before damage is left out, since the damage may have begun within it.
    """
    parse, size = grammar.parse, window.size
    held: Record | None = None
    while at < size:
        record = parse(window, at)
        if record is not None and record.end <= size:
            if held is not None:
                yield held
            held, at = record, record.end
            continue
        # The length of the record before may be what is wrong, so the search starts within it.
        found = _next_start(window, (at if held is None else held.start) + 1, grammar)
        is_cut = record is not None and found == size
        if held is not None and (is_cut or held.kind != MESSAGE):
            yield held
        if record is not None and record.kind == CHUNK and found > record.body:
            yield record if is_cut else record._replace(end=found)
        if is_cut:
            damage.ending = damage.ending or "it ends within a record"
        else:
            damage.note(at if held is None or found > at else held.start)
        held, at = None, found
    if held is not None:
        yield held


def _next_start(window: Window, at: int, grammar: Grammar) -> int:
    """The first place from which records follow one another, or else the end."""
    for start in range(at, window.size, _PIECE_BYTES):
        piece, offset = window.get(start, start + _PIECE_BYTES + _OVERLAP_BYTES), 0
        while (match := grammar.starts.search(piece, offset)) and match.start() < _PIECE_BYTES:
            if _is_chain(window, start + match.start(), grammar):
                return start + match.start()
            offset = match.start() + 1
    return window.size


def _is_chain(window: Window, at: int, grammar: Grammar) -> bool:
    for count in range(_CHAIN):
        if (record := grammar.parse(window, at)) is None:
            return False
        if record.end >= window.size:
            return record.end == window.size or count == _CHAIN - 1
        at = record.end
    return True
