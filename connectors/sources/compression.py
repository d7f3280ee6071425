"""Undoing gzip, zstd, bzip2 and xz in pieces, and naming the packings that cannot be streamed."""

import io
import os
import re
from typing import Any

from ..errors import DataError
from ..logs.kinds import MAGIC

_PIECE_BYTES = 2**16
_MAGIC_BYTES = 16
_LEAST_PADDING = 64  # NULs; the end of a whole compressed file has fewer
_BZIP2 = re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)")
_NOT_STREAMED = "which can be read only as a file, and not from a pipe or with source.follow"
ZIP = (b"PK\x03\x04", b"PK\x05\x06")
OLD_WORKBOOK = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"  # .xls, and any workbook with a password
_REFUSED = {
    ZIP: f"a zip or spreadsheet, {_NOT_STREAMED}",
    (OLD_WORKBOOK,): f"a spreadsheet, {_NOT_STREAMED}",
    MAGIC: f"a robot's log or a database, {_NOT_STREAMED}",
    (b"7z\xbc\xaf\x27\x1c",): "a 7z archive. Unpack it first",
    (b"Rar!\x1a\x07",): "a RAR archive. Unpack it first",
}


class Unpacker:
    """The content of a binary file that can `peek`. A stream that is cut short just ends."""

    def __init__(self, raw: Any) -> None:
        self.was_cut = False
        magic = raw.peek(_MAGIC_BYTES)[:_MAGIC_BYTES]
        for starts, what in _REFUSED.items():
            if magic.startswith(starts):
                raise DataError(f"it is {what}")
        self._file = _opened(raw, magic)
        self.is_plain = self._file is raw

    def read(self) -> bytes:
        """A bounded amount, however far the bytes on disk expand."""
        try:
            return b"" if self.was_cut else bytes(self._file.read1(_PIECE_BYTES))
        except EOFError:
            self.was_cut = True
            return b""
        except Exception as error:  # each decompressor has errors of its own
            raise DataError(f"it cannot be read further: {error}") from None


def _opened(raw: Any, magic: bytes) -> Any:
    if magic.startswith(b"\x1f\x8b\x08"):
        import gzip

        return gzip.GzipFile(fileobj=_unpadded(raw))
    if magic.startswith(b"\x28\xb5\x2f\xfd"):
        return _Zstd(_unpadded(raw))
    if magic.startswith(b"\xfd7zXZ\0"):
        import lzma

        return lzma.LZMAFile(_unpadded(raw))
    if _BZIP2.match(magic):
        import bz2

        return bz2.BZ2File(_unpadded(raw))
    return raw


def _unpadded(raw: Any) -> Any:
    """A file without the NULs that a power cut left at its end: they would unpack to false rows."""
    if not isinstance(raw, io.BufferedReader) or not raw.seekable():
        return raw
    start = raw.tell()
    end = size = raw.seek(0, os.SEEK_END)
    while end > start:
        before = raw.seek(max(end - _PIECE_BYTES, start))
        end = before + len(raw.read(end - before).rstrip(b"\0"))
        if end > before:
            break
    raw.seek(start)
    return _Shortened(raw, end) if size - end >= _LEAST_PADDING else raw


class _Shortened(io.RawIOBase):
    def __init__(self, raw: Any, end: int) -> None:
        self._raw, self._end = raw, end

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return int(self._raw.readinto(memoryview(buffer)[: self._end - self._raw.tell()]))


class _Zstd:
    """pyarrow's decompressor, made to end as those of the standard library do."""

    def __init__(self, raw: Any) -> None:
        import pyarrow

        self._stream = pyarrow.CompressedInputStream(pyarrow.PythonFile(raw, "r"), "zstd")
        self._is_cut = False

    def read1(self, size: int) -> bytearray:
        if not self._is_cut:
            buffer = bytearray(size)
            try:
                return buffer[: self._stream.readinto(buffer)]
            except OSError as error:
                if "Truncated" not in str(error):
                    raise
            # pyarrow does not say how far it got, but what it unpacked is in the buffer.
            self._is_cut = True
            if last := buffer.rstrip(b"\0"):
                return last
        raise EOFError
