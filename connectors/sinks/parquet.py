"""One Parquet file, or a recording: a folder of them that grows."""

import json
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow
import pyarrow.parquet

from .. import journal
from ..batch import Batch
from ..control import Control
from ..disk import claim
from ..errors import DataError, Mismatch, OptionError
from ..formats import encoding
from ..journal import Journal
from ..options import SinkOptions
from .base import Sink, writing


class ParquetSink(Sink):
    _journal: Journal | None = None

    def open(self, position: Any) -> None:
        path = self.options.path
        if path is None or (path.exists() and not path.is_file()):
            raise OptionError(f"{self.name}: Parquet can be written to a file only")
        self._path = path
        with writing(self.name):
            path.parent.mkdir(parents=True, exist_ok=True)
            if position:
                schema, batches = self._earlier()
                self._journal = Journal(path, schema, self._first(position, batches))

    def write(self, batch: Batch) -> None:
        table = encoding.frame(batch).to_arrow()
        with writing(self.name):
            self._journal = self._journal or Journal(self._path, table.schema)
            if table.schema != self._journal.schema:
                raise DataError(f"{self.name}: the types of its columns changed; write CSV instead")
            self._journal.append(table)
        self.written += len(batch)

    def commit(self) -> Any:
        if self._journal is None:
            return 0
        with writing(self.name):
            self._journal.sync()
        return self._journal.rows

    def close(self, is_complete: bool) -> None:
        with writing(self.name):
            if self._journal is not None:
                self._journal.close()

    def _earlier(self) -> tuple[Any, Iterator[Any]]:
        """What an earlier run wrote: its journal if it crashed, else its file."""
        schema, batches = None, iter(())
        if journal.beside(self._path).exists():
            schema, batches = journal.read_journal(journal.beside(self._path))
        elif self._path.exists():
            try:
                file = pyarrow.parquet.ParquetFile(self._path)
                schema, batches = file.schema_arrow, file.iter_batches(journal.BATCH_ROWS)
            except pyarrow.ArrowInvalid:
                pass
        if schema is None:
            raise self._mismatch()
        return schema, batches

    def _first(self, rows: int, batches: Iterator[Any]) -> Iterator[Any]:
        for batch in batches:
            yield batch.slice(0, rows)
            if (rows := rows - len(batch)) <= 0:
                return
        raise self._mismatch()

    def _mismatch(self) -> Mismatch:
        return Mismatch(f"{self.name} no longer holds what was written up to the checkpoint")


class Recorder(Sink):
    """Rows as they arrive. A file is published, whole, every so many seconds, and never changed."""

    _journal: Journal | None = None
    _lock: BinaryIO | None = None

    def __init__(self, folder: Path, every: float, control: Control) -> None:
        super().__init__(SinkOptions(uri=str(folder)), control)
        self._folder, self._every, self._due = folder, every, 0.0

    def open(self, position: Any) -> None:
        with writing(self.name):
            self._lock = claim(self._folder)
            if self._lock is None:
                raise DataError(f"another run is recording to {self.name}")
            for left in self._folder.glob("_[0-9]*.parquet.journal"):
                journal.seal(journal.target_of(left))
            stems = [file.stem for file in self._folder.glob("*.parquet")]
        self._number = max((int(stem) for stem in stems if stem.isdecimal()), default=0)

    def write(self, batch: Batch) -> None:
        """Also publishes a file that is due, so call it even when there are no rows."""
        with writing(self.name):
            if self._journal is not None and time.monotonic() >= self._due:
                self._publish()
            if len(batch):
                table = encoding.frame(batch).to_arrow()
                self._journal = self._journal or self._begin(table.schema)
                self._journal.append(table)
        self.written += len(batch)

    def commit(self) -> Any:
        with writing(self.name):
            if self._journal is not None:
                self._journal.sync()

    def close(self, is_complete: bool) -> None:
        try:
            with writing(self.name):
                self._publish()
        finally:
            if self._lock is not None:
                self._lock.close()

    def _begin(self, schema: Any) -> Journal:
        self._number, self._due = self._number + 1, time.monotonic() + self._every
        about = json.dumps({"format": journal.RECORDING_FORMAT, "id": uuid.uuid4().hex})
        target = self._folder / f"{self._number:09}.parquet"
        return Journal(target, schema.with_metadata({journal.RECORDING: about}))

    def _publish(self) -> None:
        finished, self._journal = self._journal, None
        if finished is not None:
            finished.close()
