"""Bytes as they come, from a file, a pipe or a serial port, with any compression undone."""

import contextlib
import io
import os
import queue
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol

from ..control import Control
from ..errors import DataError, OptionError

CHUNK_BYTES = 2**22
_POLL_SECONDS = 0.02
_OVERLAP_BYTES = 64
_USUAL_LINE_BYTES = 4096


class Stream(Protocol):
    def read(self, wait: float) -> bytes | None:
        """Some bytes, None if none came in time, or b"" at the end."""

    def close(self) -> None: ...


def _decompressed(raw: Any) -> Any:
    magic = raw.peek(6)[:6]
    if magic.startswith(b"\x1f\x8b\x08"):
        import gzip

        return gzip.GzipFile(fileobj=raw)
    if magic.startswith(b"\x28\xb5\x2f\xfd"):
        import pyarrow

        return pyarrow.CompressedInputStream(pyarrow.PythonFile(raw, "r"), "zstd")
    for start, kind in (
        (b"PK\x03\x04", "a zip or spreadsheet"),
        (b"\xfd7zXZ", "an xz"),
        (b"BZh91", "a bzip2"),
    ):
        if magic.startswith(start):
            raise DataError(f"it is {kind} file. Unpack it, or save it as CSV; gzip and zstd work")
    return raw


def _read_some(file: Any) -> bytes:
    """A bounded amount, however far the bytes on disk expand."""
    try:
        return bytes(file.read1(2**16))
    except EOFError:
        raise DataError("its compressed data is cut short") from None
    except Exception as error:  # each decompressor has errors of its own
        raise DataError(f"it cannot be read further: {error}") from None


class FileStream:
    """With `is_superseded`, the end of the file is the end only once that says so."""

    def __init__(self, path: Path, is_superseded: Callable[[], bool] | None = None) -> None:
        # The buffer serves only to peek; a larger one would hide that the file was rewritten.
        self._raw: io.BufferedReader[io.FileIO] = io.BufferedReader(io.FileIO(path), buffer_size=8)
        self._is_superseded = is_superseded
        self._failure: DataError | None = None
        self._last = b""
        try:
            self._file: object = _decompressed(self._raw)
        except DataError:
            self._raw.close()
            raise
        self.identity = identity(os.fstat(self._raw.fileno()))
        self.was_truncated = False

    def read(self, wait: float) -> bytes | None:
        if self._failure:
            raise self._failure
        if self._file is not self._raw:
            return self._expand()
        if self._is_superseded is None:
            return self._raw.read(self._to_line_end())
        is_over = self._is_superseded()  # asked first, so that nothing is written in between
        self._raw.seek(-len(self._last), os.SEEK_CUR)
        data = self._raw.read(CHUNK_BYTES + len(self._last))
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
        if self._file is self._raw:
            self._raw.seek(offset)
            self._last = b""
        return self._file is self._raw

    def tell(self) -> int:
        return 0 if self._raw.closed else self._raw.tell()

    def close(self) -> None:
        self._raw.close()

    def _to_line_end(self) -> int:
        """The size of a chunk that ends with a line, if it can, and so is parsed without a copy."""
        start = self._raw.tell()
        self._raw.seek(start + CHUNK_BYTES)
        more = self._raw.read(_USUAL_LINE_BYTES).find(b"\n") + 1
        self._raw.seek(start)
        return CHUNK_BYTES + more

    def _expand(self) -> bytes:
        data = bytearray()
        try:
            while len(data) < CHUNK_BYTES and (more := _read_some(self._file)):
                data += more
        except DataError as error:
            self._failure = error  # what came before it is good
            if not data:
                raise
        return bytes(data)


def identity(status: os.stat_result) -> tuple[int, int]:
    return status.st_dev, status.st_ino


class PipeStream:
    """A thread does the reading, since a pipe cannot be waited on with a timeout everywhere."""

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
                file = _decompressed(raw)
                while chunk := _read_some(file):
                    self._chunks.put(chunk)
            self._chunks.put(b"")
        except (DataError, OSError) as error:
            self._chunks.put(DataError(str(error)))


class SerialStream:
    """A port that is reopened if it goes away."""

    def __init__(self, device: str, baud: int, control: Control) -> None:
        try:
            import serial
        except ImportError:
            raise OptionError("a serial port needs pyserial: pip install pyserial") from None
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
