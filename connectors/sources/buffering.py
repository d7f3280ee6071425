"""The bytes of a stream that have arrived and are yet to be decoded, and their place in it."""

import contextlib
import zlib

from ..errors import DataError, Mismatch
from ..formats.base import count_byte
from .base import Position
from .streams import CHUNK_BYTES, FileStream, SerialStream, Stream
from .transcoding import Transcoder

MARK_BYTES = 4096  # at the start and before a position, by which a file is known again
_END_BYTES = 2**14
_LONG_BLANK = 256  # bytes
_JUDGED_CHUNKS = 2  # of a file, by which its encoding is guessed


class Buffer:
    """The bytes of a stream that have been read and not yet used.

    `data` starts at byte `offset` and after `line` line ends. Text is held as UTF-8.
    """

    def __init__(self, stream: Stream, is_text: bool, encoding: str | None, is_live: bool) -> None:
        self._stream, self._is_text = stream, is_text
        self._encoding, self._is_live = encoding, is_live
        self.transcoder: Transcoder | None = None
        self.data = self.head = self.tail = b""  # the last two are of what has been passed
        self._early: list[bytes] = []  # chunks that were read only to guess the encoding
        self.offset = self.line = 0
        self.has_ended = False
        self.is_in_line = False
        """Whether the data starts within a line that is not to be read."""

    def fill(self, wait: float) -> bool:
        """Read more. False if nothing came in time, or the end had been met already."""
        if self.has_ended:
            return False
        data = self._early.pop(0) if self._early else self._stream.read(wait)
        if data is None:
            return False
        self.has_ended = not data
        if self._is_text:
            if self.transcoder is None:
                self.transcoder = Transcoder(self._sample(data), self._encoding, self._is_live)
            data = self.transcoder(data, len(data) >= CHUNK_BYTES)
        self.data += data
        return True

    def advance(self, size: int, lines: int | None = None) -> None:
        """Pass some bytes, whose line ends may have been counted."""
        rest = self.data[size:]
        self.line += lines or count_byte(self.data, b"\n") - count_byte(rest, b"\n")
        self.head += self.data[: min(size, MARK_BYTES - len(self.head))]
        self.tail = (self.tail + self.data[max(size - MARK_BYTES, 0) : size])[-MARK_BYTES:]
        self.offset += size
        self.data = rest

    def skip_rest_of_line(self) -> None:
        self.advance(self.data.find(b"\n") + 1 or len(self.data))
        self.is_in_line = not self.tail.endswith(b"\n")

    def skip_empty_lines(self, separator: bytes = b"") -> None:
        """Pass a long run of lines that hold only blanks and separators."""
        blanks = b" \t\r\n" + separator
        if len(self.data) >= _LONG_BLANK and not self.data[:_LONG_BLANK].strip(blanks):
            end = len(self.data) - len(self.data.lstrip(blanks))
            if separator and (wide := self.data.find(separator * _LONG_BLANK, 0, end)) >= 0:
                end = wide  # it may be beyond the limit on columns
            self.advance(self.data.rfind(b"\n", 0, end) + 1)

    def skip_to_end(self) -> None:
        """Leave only the last lines of a file. Its place is then no longer known."""
        if size := self._stream.size if isinstance(self._stream, FileStream) else None:
            if size - _END_BYTES > self.offset + len(self.data) and self._jump(size - _END_BYTES):
                self.data, self.is_in_line = b"", True
        while True:
            if len(self.data) > _END_BYTES:
                self.data, self.is_in_line = self.data[-_END_BYTES:], True
            if not self.fill(0):
                return

    def position(self) -> Position:
        return {
            "offset": self.offset,
            "line": self.line,
            "skipping": self.is_in_line,
            "head": _checksum(self.head),
            "tail": _checksum(self.tail),
        }

    def seek(self, position: Position) -> None:
        """Go on to a saved position, if this is still the data that it was saved in."""
        if (offset := position.get("offset", -1)) < self.offset:
            raise Mismatch("it has changed since the checkpoint")
        if (before := offset - MARK_BYTES) > self.offset + len(self.data):
            self.advance(len(self.data))
            if len(self.head) == MARK_BYTES and self._jump(before):
                self.offset = before
        while self.offset < offset and (self.data or self.fill(0)):
            self.advance(min(offset - self.offset, len(self.data)))
        if self.offset < offset:
            raise Mismatch("it is shorter than what had been read at the checkpoint")
        if any(self.position()[part] != position[part] for part in ("head", "tail")):
            raise Mismatch("it has changed since the checkpoint")
        self.line, self.is_in_line = position["line"], position["skipping"]

    def _sample(self, first: bytes) -> bytes:
        """The bytes that show the encoding, given the first chunk."""
        if isinstance(self._stream, SerialStream):
            return b""  # its first bytes may be noise
        if isinstance(self._stream, FileStream) and not self._is_live:
            with contextlib.suppress(DataError):  # it comes again, after the rows before it
                while len(self._early) + 1 < _JUDGED_CHUNKS and (more := self._stream.read(0)):
                    self._early.append(more)
        return b"".join([first, *self._early])

    def _jump(self, offset: int) -> bool:
        """Have the stream go on from an offset, if it can without reading up to there."""
        transcoder = self.transcoder
        if not isinstance(self._stream, FileStream) or (
            transcoder and transcoder.encoding != "utf-8"
        ):
            return False
        if not self._stream.seek(offset + (transcoder.mark_bytes if transcoder else 0)):
            return False
        self._early = []
        if transcoder:
            transcoder.restart()
        return True


def _checksum(data: bytes) -> int:
    return zlib.crc32(data.replace(b"\r", b"\n"))
