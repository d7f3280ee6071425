"""CSV, JSON Lines or raw rows, to a file or standard output. Nothing waits in a buffer."""

import io
import os
import re
import select
import stat
import sys
import zlib
from pathlib import Path
from typing import Any

from ..batch import Batch
from ..disk import pipe_room, sync_folder, write_all
from ..errors import Mismatch, OptionError
from ..formats import dtypes, encoding
from .backlog import Backlog
from .base import Patience, Sink, writing

_MARK_BYTES = 4096
_WAIT_MILLISECONDS = 20
_CONTROL = re.compile(rb"[\0-\x08\x0b-\x1f\x7f]|\xc2[\x80-\x9f]")  # that a terminal would obey


class Appender:
    """A file that can go back to where a checkpoint left it."""

    def __init__(self, path: Path | None, position: Any) -> None:
        self._path = path
        self._name = "standard output" if path is None else str(path)
        with writing(self._name):
            if path is not None:
                path.parent.mkdir(parents=True, exist_ok=True)
            if position and (
                path is None or not path.is_file() or _mark(path, position[0]) != position
            ):
                raise Mismatch(
                    f"{self._name} no longer holds what was written up to the checkpoint"
                )
            self._file = io.FileIO(os.dup(1) if path is None else path, "a" if position else "w")
            is_on_disk = stat.S_ISREG(os.fstat(self._file.fileno()).st_mode)
            self._is_regular = path is not None and is_on_disk
            self.may_block = not is_on_disk and sys.platform != "win32"
            self.size = position[0] if position else 0
            if position:
                self._file.truncate(self.size)

    def append(self, data: bytes) -> None:
        with writing(self._name):
            write_all(self._file, data)
        self.size += len(data)

    def offer(self, data: bytes, row_bytes: int | None, patience: Patience) -> int:
        """Write to a pipe until a stop ends the wait, and return how many bytes it took.

        No piece is larger than the pipe takes at once, so pieces of whole rows leave none torn.
        Rows are lines unless they have `row_bytes`.
        """
        poller, done = select.poll(), 0
        poller.register(self._file, select.POLLOUT)
        while done < len(data):
            has_room = poller.poll(_WAIT_MILLISECONDS)
            if patience.has_run_out(is_behind=not has_room):
                break
            if not has_room:
                continue
            end = done + select.PIPE_BUF
            if end < len(data):
                end = max(end, done + pipe_room(self._file))
            if end < len(data) and row_bytes:
                end = max(end - end % row_bytes, done + row_bytes)
            elif end < len(data):
                end = data.rfind(b"\n", done, end) + 1 or data.find(b"\n", end) + 1 or len(data)
            self.append(piece := data[done:end])
            done += len(piece)
        return done

    def commit(self) -> Any:
        if not self._is_regular or self._path is None:
            return None
        with writing(self._name):
            os.fsync(self._file.fileno())
            sync_folder(self._path.parent)
            return _mark(self._path, self.size)

    def close(self) -> None:
        self._file.close()


def _mark(path: Path, size: int) -> list[int]:
    with path.open("rb") as file:
        start = file.seek(max(size - _MARK_BYTES, 0))
        return [size, zlib.crc32(file.read(size - start))]


class FileSink(Sink):
    _file: Appender | None = None

    def open(self, position: Any) -> None:
        path = self.options.path
        self._format = self.options.named_format.replace(
            "auto", "binary" if self.options.dtype else "csv"
        )
        if self._format not in ("csv", "json", "binary"):
            raise OptionError(f"{self.name}: {self._format} cannot be written there")
        self._row = dtypes.row_type(self.options.dtype) if self.options.dtype else None
        self._suffixes = [suffix.lower() for suffix in path.suffixes] if path else []
        self._separator = self.options.separator or ("\t" if ".tsv" in self._suffixes else ",")
        self._backlog, self._has_started = Backlog(self), False
        if isinstance(position, dict):
            self._backlog.restore(position)
            position = None
        self._file = Appender(path, position)
        self._lacks_header = not self._file.size
        self._is_terminal = path is None and os.isatty(1)

    def write(self, batch: Batch) -> None:
        if not self._has_started:
            self._has_started = True
            owed = self._backlog.release()
            if self._format == "csv":
                self._put(self._encode(batch[:0]), 0)  # the header, which is no row
            for frames, rows in owed:
                self._put(frames[0], rows)
        if len(batch) or self._format != "csv":
            self._put(self._encode(batch), len(batch))

    def settle(self) -> bool:
        return not self._backlog.forgotten

    def commit(self) -> Any:
        return self._backlog.snapshot() or (self._file.commit() if self._file else None)

    def close(self, is_complete: bool) -> None:
        if self._file:
            self._file.close()
            if self.options.when_slow != "drop":
                self._doubt_delivery(self._backlog.undelivered)

    def _encode(self, batch: Batch) -> bytes:
        unit = self.options.time_unit
        if self._format == "csv":
            data = encoding.delimited(batch, unit, self._separator, header=self._lacks_header)
            self._lacks_header = False
        elif self._format == "json":
            data = encoding.JSON.encode_lines(encoding.records(batch, unit))
        else:
            if self._row is None:
                self._row = encoding.natural_type(batch, plain=True)
                self.control.tell(f'{self.name} has dtype "{encoding.spell(self._row)}"')
            data = encoding.pack(batch, self._row).tobytes()
        if self._is_terminal:
            data = _CONTROL.sub(lambda found: b"\\x%02x" % found[0][-1], data)
        return data

    def _put(self, data: bytes, rows: int) -> None:
        assert self._file
        if not self._file.may_block or self._suffixes[-1:] in ([".gz"], [".zst"]):
            self._file.append(self._compressed(data))
            self.written += rows
            return
        size = self._row.itemsize if self._format == "binary" and self._row else None
        is_behind = self._backlog.held or self._backlog.forgotten
        rest = data if is_behind else data[self._file.offer(data, size, self.patience) :]
        if left := min(len(rest) // size if size else rest.count(b"\n"), rows):
            self._backlog.hold([([rest], left)])
        self.written += rows - left

    def _compressed(self, data: bytes) -> bytes:
        """Compress one batch by itself, as both formats allow, so the file is whole after each."""
        if self._suffixes[-1:] == [".gz"]:
            return zlib.compress(data, 3, wbits=31)
        if self._suffixes[-1:] == [".zst"]:
            import pyarrow

            return bytes(pyarrow.compress(data, "zstd", asbytes=True))
        return data
