"""Rows kept in a temporary file, to be read again in another order in bounded memory."""

import contextlib
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from ..batch import Batch, Labels
from ..errors import DataError

Rows = NDArray[np.int64]
"""A row of eight-byte fields for each row of data."""


@dataclass
class Run:
    """Some rows that lie together in the spool, and are to be read forwards or backwards."""

    start: int
    stop: int
    is_backward: bool = False

    def __len__(self) -> int:
        return self.stop - self.start

    def without_first(self, count: int) -> "Run":
        if self.is_backward:
            return Run(self.start, self.stop - count, True)
        return Run(self.start + count, self.stop)


class Spool:
    """The first batch fixes the columns. Those that are only passed on go to a second file."""

    def __init__(self) -> None:
        self.count = 0
        self.kinds: dict[str, Any] = {}  # of the fields, with the time first; None for labels
        self._codes: dict[Any, int] = {}
        self._names: list[Any] = []
        self._has_rest = False
        self._files = contextlib.ExitStack()
        with _writing():
            self._file, self._rest = self._temporary(), self._temporary()

    def append(self, batch: Batch) -> Rows:
        """Add rows at the end, and return them as they are stored."""
        rest = {name: cells for name, cells in batch.columns.items() if _is_rest(name)}
        if not self.kinds:
            self._has_rest, self._blank = bool(rest), batch[np.empty(0, np.int64)]
            for name in sorted(batch.columns.keys() - rest.keys(), key=lambda n: (n != "time", n)):
                self.kinds[name] = getattr(batch.columns[name], "dtype", None)
        if self.kinds.keys() - batch.columns.keys():  # as when only some files have trade ids
            batch = Batch.join([self._blank, batch])
        rows = np.empty((len(batch), self._width), np.int64)
        for field, name in enumerate(self.kinds):
            rows[:, field] = self._stored(batch.columns[name])
        with _writing():
            if self._has_rest:
                rows[:, -2:] = self._store_rest(rest, len(batch))
            self._file.seek(0, 2)
            self._file.write(rows.data)
            self._file.flush()
        self.count += len(rows)
        return rows

    def read(self, run: Run, skip: int, most: int) -> Rows:
        """Rows of a run in its own direction, after the first `skip`."""
        count = max(min(most, len(run) - skip), 0)
        rows = np.empty((count, self._width), np.int64)
        if count:
            first = run.stop - skip - count if run.is_backward else run.start + skip
            self._file.seek(first * rows[0].nbytes)
            self._file.readinto(rows.data)  # type: ignore[attr-defined]
        return rows[::-1] if run.is_backward else rows

    def times(self, rows: Rows) -> Any:
        return rows[:, 0].view(np.float64) if self.kinds["time"] == np.float64 else rows[:, 0]

    def field(self, rows: Rows, name: str) -> Rows:
        return rows[:, list(self.kinds).index(name)]

    def compared(self, rows: Rows) -> Rows:
        """The fields that are equal if the rows are."""
        return rows[:, : len(self.kinds)]

    def batch(self, rows: Rows) -> Batch:
        batch = Batch()
        for field, (name, kind) in enumerate(self.kinds.items()):
            column = np.ascontiguousarray(rows[:, field])
            if kind is None:
                batch.columns[name] = Labels(self._names, column)
            else:
                batch.columns[name] = (
                    column.view(kind) if kind.itemsize == 8 else column.astype(kind)
                )
        if self._has_rest:
            cells = [self._load_rest(at, size) for at, size in rows[:, -2:].tolist()]
            for name in dict.fromkeys(name for row in cells for name in row):
                batch.columns[name] = np.array([row.get(name) for row in cells], object)
        return batch

    def close(self) -> None:
        with contextlib.suppress(OSError):  # a full disk has been reported
            self._files.close()

    @property
    def _width(self) -> int:
        return len(self.kinds) + (2 if self._has_rest else 0)

    def _temporary(self) -> IO[bytes]:
        return self._files.enter_context(tempfile.TemporaryFile(prefix="driftline-"))

    def _stored(self, column: Any) -> Any:
        if not isinstance(column, Labels):
            return column.view(np.int64) if column.itemsize == 8 else column
        table = [self._codes.setdefault(name, len(self._codes)) for name in column.names]
        if len(self._codes) > len(self._names):
            self._names += [
                name
                for name in dict.fromkeys(column.names)
                if self._codes[name] >= len(self._names)
            ]
        return np.array(table, np.int64)[column.codes]

    def _store_rest(self, rest: dict[str, Any], count: int) -> Any:
        """Where each row's other cells lie in the second file, and their size."""
        columns = {name: cells.tolist() for name, cells in rest.items()}
        packed = [
            msgspec.json.encode({name: cells[row] for name, cells in columns.items()})
            for row in range(count)
        ]
        sizes = np.array(list(map(len, packed)), np.int64)
        start = self._rest.seek(0, 2)
        self._rest.write(b"".join(packed))
        return np.column_stack([start + sizes.cumsum() - sizes, sizes])

    def _load_rest(self, at: int, size: int) -> dict[str, Any]:
        self._rest.seek(at)
        cells = msgspec.json.decode(self._rest.read(size))
        return {name: np.nan if cell is None else cell for name, cell in cells.items()}


@contextlib.contextmanager
def _writing() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise DataError(
            f"its rows are put in order in a temporary file, which cannot be written: "
            f"{error.strerror}. Set TMPDIR to a folder with room"
        ) from None


def _is_rest(name: str) -> bool:
    """Whether a column is only passed on, and so is named by its position."""
    return name.startswith("#") and name[1:].isdigit()
