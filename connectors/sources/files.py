"""A file, a pattern or a recording's folder, read in order and followed as it grows."""

import contextlib
import glob
import os
import re
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..batch import Delivery
from ..errors import DataError, Mismatch, OptionError, offer
from .base import Position, Source
from .reader import StreamReader, naming
from .streams import FileStream, identity

if TYPE_CHECKING:
    from .parquet import ParquetReader

_LOOK_SECONDS = 0.25  # between listings of a folder


def matches(path: Path, unfinished: bool = True) -> list[Path]:
    """The files that a path stands for, with numbers in their names compared as numbers."""
    if path.is_dir():
        found = list(path.glob("[!._]*.parquet"))
        journals = path.glob("_*.parquet.journal") if unfinished else ()
        found += [file for file in journals if _final_name(file) not in found]
    elif path.exists():
        return [path]
    else:
        found = [file for file in map(Path, glob.glob(str(path), recursive=True)) if file.is_file()]
    return sorted(found, key=_rank)


def _final_name(path: Path) -> Path:
    is_journal = path.name.startswith("_") and path.suffix == ".journal"
    return path.with_name(path.stem[1:]) if is_journal else path


def _rank(path: Path) -> tuple[list[Any], str]:
    parts = re.split(r"([0-9]+)", name := str(_final_name(path)))
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], name


class FileSource(Source):
    can_rewind = True
    _reader: "StreamReader | ParquetReader | None" = None

    def open(self, position: Position | None) -> None:
        assert self.options.path is not None
        self._pattern, self.is_live = self.options.path, self.options.follow
        self._current: Path | None = None
        self._finished: Position | None = None  # the end of the last file that was closed
        self._seen: set[tuple[int, int]] = set()
        self._names: list[str] = []
        self._listed_at = 0.0
        self._sizes = {file: file.stat().st_size for file in self._list()}
        self._done = 0
        if not self._sizes and not self.is_live and self._pattern.is_dir():
            raise DataError(
                f"{self.name}: the folder holds no Parquet files. For others, give a pattern "
                f"in quotes, such as '{self._pattern / '*.csv'}'"
            )
        if not self._sizes and not self.is_live:
            near = offer(self._pattern.name, (p.name for p in self._pattern.parent.glob("*")))
            raise DataError(f"{self.name}: there is no such file.{near}")
        if not self._sizes:
            self.control.tell(f"waiting for {self.name} to appear")
        if position is not None:
            self._resume(position)
        while not self.is_live and self.converter is None:
            if not self._start_next():
                raise DataError(f"{self.name}: it is empty")

    def read(self, most: int, wait: float) -> Delivery | None:
        if self._reader is None and not self._start_next():
            if not self.is_live:
                return None
            time.sleep(wait)
            return Delivery()
        assert self._reader
        with naming(self._reader.name):
            delivery = self._reader.read(most, wait)
            self._adopt(bool(delivery and len(delivery.batch)))
        if delivery is None:
            self._finish()
        return delivery or Delivery()

    def position(self) -> Position | None:
        if self._reader is None or self._reader.converter is None or self._current is None:
            return self._finished
        return {"file": str(_final_name(self._current)), "at": self._reader.position()}

    def progress(self) -> tuple[int, int] | None:
        if self.is_live:
            return None
        return self._done + (self._reader.tell() if self._reader else 0), sum(self._sizes.values())

    def close(self) -> None:
        if self._reader is not None:
            self._reader.close()

    def _list(self) -> list[Path]:
        self._listed_at = time.monotonic()
        self._files = matches(self._pattern, unfinished=not self.is_live)
        return self._files

    def _next(self) -> Path | None:
        """The file to read after the current one."""
        if self.is_live and time.monotonic() > self._listed_at + _LOOK_SECONDS:
            self._list()
        last = _rank(self._current) if self._current else None
        for file in self._files:
            if last is None or _rank(file) > last or (self.is_live and file == self._current):
                with contextlib.suppress(FileNotFoundError):
                    status = file.stat()
                    if not self.is_live or (status.st_size and identity(status) not in self._seen):
                        return file
        return None

    def _start_next(self) -> bool:
        self._finish()
        if (file := self._next()) is not None:
            self._start(file)
        return file is not None

    def _start(self, file: Path) -> None:
        self._current = file
        with naming(str(file)):
            with file.open("rb") as head:
                is_parquet = head.read(4) == b"PAR1" or file != _final_name(file)
                # Only files that still exist count, since the system uses their numbers again.
                self._seen &= _identities(self._files) if self.is_live else set()
                self._seen.add(identity(os.fstat(head.fileno())))
            if is_parquet or self.options.named_format == "parquet":
                from .parquet import ParquetReader

                self._reader = ParquetReader(file, self)
            else:
                stream = FileStream(file, (lambda: bool(self._next())) if self.is_live else None)
                self._reader = StreamReader(str(file), stream, self, self._names)
            self._reader.bind(0)
            self._adopt(False)

    def _adopt(self, has_rows: bool) -> None:
        """Take the current file's way of reading as the source's, unless they disagree."""
        assert self._reader
        new, old = self._reader.converter, self.converter
        if new is None or new is old:
            return
        if old is not None:
            if not has_rows:
                return
            if new.shape != old.shape:
                problem = (
                    f"it gives {', '.join(new.shape)}, but earlier files {', '.join(old.shape)}"
                )
                raise OptionError(problem)
        self.converter, self._names = new, new.survey.names

    def _finish(self) -> None:
        if self._reader is not None and self._current is not None:
            self._finished = self.position()
            stream = getattr(self._reader, "stream", None)
            if stream is not None and stream.was_truncated:
                self.control.tell(f"{self._current} was truncated; reading it from its start")
                self._seen.discard(stream.identity)
            self._done += self._sizes.get(self._current, 0)
            self.close()
            self._reader = None

    def _resume(self, position: Position) -> None:
        saved = Path(position["file"])
        named = [file for file in self._files if _final_name(file).resolve() == saved.resolve()]
        if not named:  # moved or renamed; its content decides
            alike = [file for file in self._files if _final_name(file).name == saved.name]
            named = self._files if self._pattern.is_file() else alike[:1]
        if named and named[0] != self._files[0] and not self.is_live:
            self._start(self._files[0])  # the first file settles units and formats
        self._names = position["at"].get("names", [])
        # A log may have been rotated in the meantime, to a name such as imu.log.1.
        rotated = sorted(saved.parent.glob(f"{glob.escape(saved.stem)}*")) if self.is_live else []
        failure: Exception = Mismatch(
            f"{self.name}: the checkpoint was saved while reading {saved}"
        )
        for file in [*named, *filter(Path.is_file, rotated)]:
            self.close()
            converter = self.converter
            try:
                self._start(file)
                assert self._reader
                with naming(str(file)):
                    if self._reader.converter is None:
                        raise Mismatch("it has changed since the checkpoint")
                    self._reader.seek(position["at"])
            except (DataError, OptionError) as error:
                self.converter, self._seen = converter, set()
                if file in named:
                    failure = error
                continue
            if file not in named:
                self._current = next(iter(named), file)
            self._done = sum(size for f, size in self._sizes.items() if _rank(f) < _rank(file))
            return
        raise failure


def _identities(files: list[Path]) -> set[tuple[int, int]]:
    found = set()
    for file in files:
        with contextlib.suppress(FileNotFoundError):
            found.add(identity(file.stat()))
    return found
