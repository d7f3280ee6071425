"""Bags and MCAP files: runs of records, some of which are chunks that hold more records."""

import bz2
import sys
import zlib
from abc import abstractmethod
from collections.abc import Iterator
from importlib import import_module
from types import ModuleType
from typing import Any, NamedTuple

from .. import extras
from ..errors import DataError
from .base import Damage, LogFile, Message
from .walking import CHUNK, MESSAGE, Grammar, Record, Window, walk, window_on

COMPRESSIONS = ("bz2", "lz4", "zstd")
_ZSTD = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
_PIECE_BYTES = 2**20


class Chunk(NamedTuple):
    compression: str  # empty if there is none
    size: int  # unpacked; 0 in a chunk that was never closed
    checksum: int = 0  # 0 if there is none


def from_extra(module: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError:
        raise DataError(f"ROS logs need {extras.named('robotics')}") from None


def unpack(data: bytes, compression: str, most: int) -> tuple[bytes, bool]:
    """What some bytes unpack to, and whether that is whole. Empty if they are damaged.

    It stops soon after `most` bytes.
    """
    unpacker: Any
    if compression == "bz2":
        unpacker = bz2.BZ2Decompressor()
    elif compression == "lz4":
        unpacker = from_extra("lz4.frame").LZ4FrameDecompressor()
    else:
        unpacker = from_extra(_ZSTD).ZstdDecompressor()
    pieces: list[bytes] = []
    size = 0
    try:
        while not unpacker.eof and size <= most:
            if not (piece := unpacker.decompress(b"" if pieces else data, _PIECE_BYTES)):
                break
            pieces.append(piece)
            size += len(piece)
    except Exception:  # each decompressor has errors of its own
        return b"", False
    return b"".join(pieces), unpacker.eof


class ChunkedFile(LogFile):
    _grammar: Grammar
    _first: int  # where the records that hold messages start
    _last: int  # and where they end

    @abstractmethod
    def _chunk(self, window: Window, record: Record) -> Chunk: ...

    def _read(self, channels: set[int]) -> Iterator[Message]:
        for window, record in self._records():
            if record.kind == MESSAGE and record.channel in channels:
                yield record.recorded, window.get(record.body, record.end)

    def _records(self) -> Iterator[tuple[Window, Record]]:
        """Every record, with those of each chunk in its place."""
        with window_on(self.path, self._last) as window:
            for record in walk(window, self._first, self._grammar, self.damage):
                if record.kind != CHUNK:
                    yield window, record
                    continue
                inner, within = Window(self._content(window, record)), Damage()
                # Compression copies earlier bytes, so damage in one place spreads through a chunk.
                records = list(walk(inner, 0, self._grammar, within))
                is_cut = record.end > window.size
                if within.places or ((within.ending or not inner.size) and not is_cut):
                    self.damage.note(record.start)
                else:
                    yield from ((inner, own) for own in records)

    def _content(self, window: Window, record: Record) -> bytes:
        """The unpacked bytes of a chunk.

        Empty if the chunk fails a check, since nothing shows which of its values are wrong.
        """
        chunk, limit = self._chunk(window, record), self.limits.block_bytes
        is_cut = record.end > window.size
        content = window.get(record.body, min(record.end, record.body + limit + 1))
        is_whole = not is_cut
        if chunk.compression:
            content, is_whole = unpack(content, chunk.compression, min(chunk.size or limit, limit))
        if len(content) > limit:
            problem = f"its chunk at byte {record.start:,} unpacks to more"
            raise DataError(f"{problem} than source.max_block_bytes ({limit:,})")
        if not is_whole:
            return content if is_cut else b""
        return content if not chunk.checksum or chunk.checksum == zlib.crc32(content) else b""
