"""The two shapes of a format: one decodes records, the other finds them in a stream of bytes."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..parsing.converter import Converter, Survey, Table

SAMPLE_ROWS = 500
FEW_ROWS = 200
"""Below this many rows, a call to polars costs more than reading them in Python."""
HOLDS_NUL = "it holds NUL bytes"


class Decoder(Protocol):
    """Records that arrive apart: messages, or lines."""

    def survey(self, records: Sequence[Any]) -> Survey:
        """Find the layout of some records. It is Unreadable if none of them is well formed."""

    def decode(self, records: Sequence[Any], converter: Converter) -> Table: ...


class Piece(NamedTuple):
    """The whole records at the start of some bytes."""

    size: int
    table: Table
    locate: Callable[[int], tuple[int, Any]]  # the lines before a record, and its text
    lines: int | None = None  # line ends within it, if they have been counted


class StreamFormat(Protocol):
    by_line: bool
    """Whether reading can start again at the next line, after one that is too long."""

    def survey(self, head: bytes, final: bool) -> tuple[Survey, int] | None:
        """What the data holds and at which byte it starts, or None if more must be seen."""

    def cut(self, data: bytes, final: bool, most: int, converter: Converter) -> Piece:
        """Decode up to `most` records. `final` says that no bytes follow."""


def count_byte(data: bytes, byte: bytes) -> int:
    """How often a byte occurs. `bytes.count` takes ten times as long on a large block."""
    if len(data) < 2**14:
        return data.count(byte)
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == byte[0]))


def whole_lines(data: bytes, final: bool, most: int | None = None) -> bytes:
    end = len(data) if final else data.rfind(b"\n") + 1
    if most is not None and most < end and data.count(b"\n", 0, end) >= most:
        end = len(data) - len(data.split(b"\n", most)[-1])
    return data[:end]


def text_of(data: bytes) -> str:
    """Bytes that are not UTF-8 are kept: they matter only in a column that is read."""
    return data.decode(errors="surrogateescape")


def numbered(count: int) -> list[str]:
    return [str(i + 1) for i in range(count)]
