"""A file, a pattern or a recording's folder, read in order and followed as it grows."""

import contextlib
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from ..batch import Delivery
from ..control import Control
from ..errors import DataError, Mismatch, OptionError, offer
from ..logs import kinds
from ..options import SourceOptions
from ..parsing.names import Request
from .base import Position, Source
from .listing import final_name, is_journal, matches, rank, recording_number
from .reader import StreamReader, naming
from .rotation import siblings, successor, with_identity
from .streams import FileStream, identity

if TYPE_CHECKING:
    from .logs import LogReader
    from .parquet import ParquetReader

Reader: TypeAlias = "StreamReader | ParquetReader | LogReader"
_LOOK_SECONDS = 0.25  # between listings of a folder


def file_reader(
    path: Path,
    source: Source,
    names: Sequence[str],
    is_superseded: Callable[[], bool] | None = None,
) -> Reader:
    """The reader for a file on the disk, by its content and its name."""
    start = b""
    if not path.is_dir():
        with path.open("rb") as file:
            start = file.read(kinds.MAGIC_BYTES)
    is_parquet = start.startswith(b"PAR1") or is_journal(path)
    is_named = kinds.has_log_name(path.name) and source.options.format == "auto" and not is_parquet
    if path.is_dir() or start.startswith(kinds.MAGIC) or is_named:
        from .logs import LogReader

        return LogReader(path, source)
    if is_parquet or source.options.named_format == "parquet":
        from .parquet import ParquetReader

        return ParquetReader(path, source)
    return StreamReader(str(path), FileStream(path, is_superseded), source, names)


class FileSource(Source):
    can_rewind = True
    _reader: "Reader | None" = None

    def __init__(self, options: SourceOptions, request: Request, control: Control) -> None:
        super().__init__(options, request, control)
        assert options.path is not None
        self._pattern, self.is_live = options.path, options.follow
        self._current: Path | None = None
        self._finished: Position | None = None  # the end of the last file that was closed
        self._last_opened: tuple[int, int] | None = None  # which a rotation may have renamed
        self._seen: set[tuple[int, int]] = set()
        self._names: list[str] = []
        self._listed_at = 0.0
        self._done = 0

    def require_files(self) -> list[Path]:
        """The files in order of name. There must be some, unless they are to be followed."""
        if self._list() or self.is_live:
            return self._files
        if self._pattern.is_dir():
            raise DataError(
                f"{self.name}: the folder holds no Parquet files or robots' logs. For others, give "
                f"a pattern in quotes, such as '{self._pattern / '*.csv'}'"
            )
        near = offer(self._pattern.name, (p.name for p in self._pattern.parent.glob("*")))
        raise DataError(f"{self.name}: there is no such file.{near}")

    def open(self, position: Position | None) -> None:
        self._sizes = {file: kinds.size_of(file) for file in self.require_files()}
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
            self._adopt(self._reader, bool(delivery and len(delivery.batch)))
        if delivery is None:
            self._finish()
        return delivery or Delivery()

    def position(self) -> Position | None:
        if self._reader is None or self._reader.converter is None or self._current is None:
            return self._finished
        position = {"file": str(final_name(self._current)), "at": self._reader.position()}
        if self.is_live and self._last_opened is not None:
            return position | {"identity": list(self._last_opened)}
        return position

    def progress(self) -> tuple[int, int] | None:
        if self.is_live:
            return None
        return self._done + (self._reader.tell() if self._reader else 0), sum(self._sizes.values())

    def close(self) -> None:
        if self._reader is not None:
            self._reader.close()

    def _close_reader(self) -> None:
        if self._reader is not None:
            self._reader.close()
        self._reader = None

    def _list(self) -> list[Path]:
        self._listed_at = time.monotonic()
        self._files = matches(self._pattern, unfinished=not self.is_live)
        return self._files

    def _next(self) -> Path | None:
        """The file to read after the current one."""
        if self.is_live and time.monotonic() > self._listed_at + _LOOK_SECONDS:
            self._list()
        last = rank(self._current) if self._current else None
        for file in self._files:
            if last is None or rank(file) > last or (self.is_live and file == self._current):
                with contextlib.suppress(FileNotFoundError):
                    status = file.stat()
                    if not self.is_live or (status.st_size and identity(status) not in self._seen):
                        return file
        return None

    def _is_superseded(self) -> bool:
        return self._next() is not None or self._rotated_next()[0] is not None

    def _rotated_next(self) -> tuple[Path | None, bool]:
        """Any file that was rotated after the last one read, and whether one between is gone."""
        log, last = self._current, self._last_opened
        if not self.is_live or log is None or last is None or with_identity([log], last):
            return None, False
        others = [file for file in siblings(log) if file not in self._files]
        rotated = with_identity(others, last)
        return (None, False) if rotated is None else successor(log, rotated)

    def _start_next(self) -> bool:
        self._finish()
        log, (middle, is_one_gone) = self._current, self._rotated_next()
        file = middle or self._next()
        if file is None:
            return False
        if is_one_gone:
            self._doubt_missing(
                f"{log} was rotated more than once, and a file before {file} is gone"
            )
        self._check_numbers(file)
        self._start(file)
        if middle is not None:
            self.control.tell(f"{log} was rotated more than once; reading {middle} first")
            self._current = log
        return True

    def _check_numbers(self, file: Path) -> None:
        """Raise a doubt if a recording lacks the file before this one, but not all before it."""
        if self._current is None or not (number := recording_number(file)):
            return
        before = file.with_name(f"{number - 1:09}.parquet")
        is_later = number - 1 > (recording_number(self._current) or number)
        if is_later and file.parent == self._current.parent and not before.exists():
            self._doubt_missing(f"The recording {file.parent} lacks {before.name}")

    def _doubt_missing(self, problem: str) -> None:
        text = f"{problem}. Its rows are missing, and the figures run across the gap."
        self.control.doubts.add("missing_file", text, subject=problem)

    def _start(self, file: Path) -> None:
        self._current = file
        with naming(str(file)):
            # Only files that still exist count, since the system uses their numbers again.
            self._seen &= _identities(self._files) if self.is_live else set()
            self._last_opened = identity(file.stat())
            follows = self._is_superseded if self.is_live else None
            self._reader = reader = file_reader(file, self, self._names, follows)
            if isinstance(reader, StreamReader) and isinstance(reader.stream, FileStream):
                self._last_opened = reader.stream.identity
            self._seen.add(self._last_opened)
            reader.bind(0)
            self._adopt(reader, False)

    def _adopt(self, reader: Reader, has_rows: bool) -> None:
        """Take a file's way of reading as the source's, unless they disagree."""
        new, old = reader.converter, self.converter
        if new is None or new is old:
            return
        if old is not None:
            if not has_rows:
                return
            if new.shape != old.shape:
                problem = (
                    f"it gives {', '.join(new.shape)}, but earlier files {', '.join(old.shape)}"
                )
                raise OptionError(f"{problem}. Give files of different kinds as separate sources")
            for name, unit in new.units.items():
                if (before := old.units.get(name, unit)) != unit:
                    text = (
                        f"{self._current} has {name} in {unit}, but the file before it in {before}."
                        " No value was converted: if these units differ, run the files apart."
                    )
                    self.control.doubts.add("mixed_units", text, subject=self.name)
                    break
        self.converter, self._names = new, new.survey.names

    def _finish(self) -> None:
        if self._reader is not None and self._current is not None:
            self._finished = self.position()
            stream = getattr(self._reader, "stream", None)
            if stream is not None and stream.was_truncated:
                self.control.tell(f"{self._current} was truncated; reading it from its start")
                self._seen.discard(stream.identity)
            self._done += self._sizes.get(self._current, 0)
            self._close_reader()

    def _resume(self, position: Position) -> None:
        saved = Path(position["file"])
        named = [file for file in self._files if final_name(file).resolve() == saved.resolve()]
        if not named:  # moved or renamed; its content decides
            alike = [file for file in self._files if final_name(file).name == saved.name]
            named = self._files if self._pattern.is_file() else alike[:1]
        if named and named[0] != self._files[0] and not self.is_live:
            self._start(self._files[0])  # the first file settles units and formats
        self._names = position["at"].get("names", [])
        # A log may have been rotated in the meantime, to a name such as imu.log.1.
        rotated = siblings(saved) if self.is_live else []
        same = with_identity(rotated, tuple(position.get("identity", ())))
        failure: Exception = Mismatch(
            f"{self.name}: the checkpoint was saved while reading {saved}"
        )
        for file in [*filter(None, [same]), *named, *rotated]:
            self._close_reader()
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
                self._current = next(iter(named), file if file in self._files else saved)
            self._done = sum(size for f, size in self._sizes.items() if rank(f) < rank(file))
            return
        if self.is_live and isinstance(failure, Mismatch):
            raise Mismatch(f"{failure}, and no rotated file holds the rows that came next")
        raise failure


def _identities(files: list[Path]) -> set[tuple[int, int]]:
    found = set()
    for file in files:
        with contextlib.suppress(FileNotFoundError):
            found.add(identity(file.stat()))
    return found
