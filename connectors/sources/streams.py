"""Bytes as they come, from a file, a pipe or a serial port, with any compression undone."""

import contextlib
import io
import os
import queue
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, Protocol

from .. import extras
from ..control import Control
from ..errors import DataError, OptionError
from .compression import Unpacker

CHUNK_BYTES = 2**21  # a run holds several times this; with half, it was up to a fifth slower
_POLL_SECONDS = 0.02
_OVERLAP_BYTES = 64
_USUAL_LINE_BYTES = 4096


class Stream(Protocol):
    @property
    def was_cut(self) -> bool:
        """Whether compressed data ended before it was complete."""

    def read(self, wait: float) -> bytes | None:
        """Some bytes, None if none came in time, or b"" at the end."""

    def close(self) -> None: ...


class FileStream:
    """A file, or a member of a zip that has been opened.

    With `is_superseded`, the end of the file is the end only once that says so.
    """

    def __init__(
        self, file: Path | IO[bytes], is_superseded: Callable[[], bool] | None = None
    ) -> None:
        self._raw: Any = file
        self.identity = (0, 0)
        if isinstance(file, Path):
            # The buffer serves only to peek; a larger one would hide that the file was rewritten.
            self._raw = io.BufferedReader(io.FileIO(file), buffer_size=16)
            self.identity = identity(os.fstat(self._raw.fileno()))
        self._is_superseded = is_superseded
        self._failure: DataError | None = None
        self._last = b""
        try:
            self._unpacker = Unpacker(self._raw)
        except DataError:
            self._raw.close()
            raise
        self._can_seek = isinstance(file, Path) and self._unpacker.is_plain
        self.was_truncated = False

    @property
    def was_cut(self) -> bool:
        return self._unpacker.was_cut

    @property
    def size(self) -> int | None:
        """The length of the content, if it is known without reading it."""
        return os.fstat(self._raw.fileno()).st_size if self._can_seek else None

    def read(self, wait: float) -> bytes | None:
        if self._failure:
            raise self._failure
        if not self._can_seek:
            return self._expand()
        if self._is_superseded is None:
            return bytes(self._raw.read(self._to_line_end()))
        is_over = self._is_superseded()  # asked first, so that nothing is written in between
        self._raw.seek(-len(self._last), os.SEEK_CUR)
        data: bytes = self._raw.read(CHUNK_BYTES + len(self._last))
        if not data.startswith(self._last):
            self.was_truncated = True
            return b""
        data, self._last = data[len(self._last) :], data[-_OVERLAP_BYTES:]
        if not data and not is_over:
            time.sleep(min(wait, _POLL_SECONDS))
            return None
        return data

    def seek(self, offset: int) -> bool:
        """Go to a byte of the content, if that can be done without reading up to it."""
        if self._can_seek:
            self._raw.seek(offset)
            self._last = b""
        return self._can_seek

    def tell(self) -> int:
        return 0 if self._raw.closed else int(self._raw.tell())

    def close(self) -> None:
        self._raw.close()

    def _to_line_end(self) -> int:
        """The size of a chunk that ends with a line, if it can, and so is parsed without a copy."""
        start = self._raw.tell()
        self._raw.seek(start + CHUNK_BYTES)
        more: int = self._raw.read(_USUAL_LINE_BYTES).find(b"\n") + 1
        self._raw.seek(start)
        return CHUNK_BYTES + more

    def _expand(self) -> bytes:
        data = bytearray()
        try:
            while len(data) < CHUNK_BYTES and (more := self._unpacker.read()):
                data += more
        except DataError as error:
            self._failure = error  # what came before it is good
            if not data:
                raise
        return bytes(data)


def identity(status: os.stat_result) -> tuple[int, int]:
    return status.st_dev, status.st_ino


class PipeStream:
    """The bytes of a pipe or of standard input.

    A thread does the reading, since a pipe cannot be waited on with a timeout everywhere.
    """

    was_cut = False

    def __init__(self, path: Path | None) -> None:
        self._chunks: queue.Queue[bytes | DataError] = queue.Queue(16)
        self._held: bytes | DataError | None = None
        threading.Thread(target=self._pump, args=(path,), daemon=True).start()

    def read(self, wait: float) -> bytes | None:
        parts: list[bytes] = []
        with contextlib.suppress(queue.Empty):
            while self._held is None and len(parts) < 16:
                chunk = self._chunks.get(timeout=0 if parts else wait)
                if isinstance(chunk, DataError) or not chunk:
                    self._held = chunk
                else:
                    parts.append(chunk)
        if parts:
            return b"".join(parts)
        if isinstance(self._held, DataError):
            raise self._held
        return self._held

    def close(self) -> None:
        pass

    def _pump(self, path: Path | None) -> None:
        try:
            with io.BufferedReader(io.FileIO(path or os.dup(0))) as raw:
                unpacker = Unpacker(raw)
                while chunk := unpacker.read():
                    self._chunks.put(chunk)
                self.was_cut = unpacker.was_cut
            self._chunks.put(b"")
        except (DataError, OSError) as error:
            self._chunks.put(DataError(str(error)))


class SerialStream:
    """A port that is reopened if it goes away."""

    was_cut = False

    def __init__(self, device: str, baud: int, control: Control) -> None:
        try:
            import serial
        except ImportError:
            raise OptionError(f"a serial port needs {extras.named('serial')}") from None
        self._control, self._device = control, device
        self._is_joining = self._is_mid_line = False
        self._port = serial.Serial(baudrate=baud, exclusive=True)
        self._port.port = device
        try:
            self._connect()
        except (OSError, ValueError) as error:
            raise DataError(f"cannot open {device}: {error}") from None

    def read(self, wait: float) -> bytes | None:
        try:
            if not self._port.is_open:
                time.sleep(wait)
                self._connect()
                self._control.tell(f"{self._device} is back")
            if self._port.timeout != wait:
                self._port.timeout = wait
            data: bytes = self._port.read(max(self._port.in_waiting, 1))
        except OSError:
            if not self._port.is_open:
                return None
            self._port.close()
            self._control.tell(f"{self._device} has gone; waiting for it to return")
            return b" (cut off)\n" if self._is_mid_line else None
        if self._is_joining and data:
            _, end, data = data.replace(b"\r", b"\n", b"\n" not in data).partition(b"\n")
            self._is_joining = not end
        self._is_mid_line = not data.endswith((b"\n", b"\r")) if data else self._is_mid_line
        return data or None

    def close(self) -> None:
        self._port.close()

    def _connect(self) -> None:
        self._port.open()
        # A device that is already talking is in mid-line, and the rest of a line can look whole.
        time.sleep(0.05)
        self._is_joining, self._is_mid_line = self._port.in_waiting > 0, False
