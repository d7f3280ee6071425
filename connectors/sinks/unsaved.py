"""The end of a recording that a crash left beyond the last checkpoint."""

from collections import deque
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow
import pyarrow.parquet
from msgspec import Struct, structs

from .. import journal, recording
from ..batch import Batch, Delivery, Labels, Reject
from ..errors import DataError
from ..parsing.asides import COLUMNS, MESSAGE_TYPE, VENUE
from ..parsing.dial import Dial
from ..recording import Note


class Place(Struct):
    """A recorder's position: after so many rows and notes of a numbered file."""

    run: str
    file: int
    row: int = 0
    note: int = 0
    rows_again: int = 0  # beyond that, which a source has given again
    lost_again: int = 0


class Unsaved:
    """What the run that a place belongs to recorded after it."""

    def __init__(self, files: Mapping[int, Path], place: Place) -> None:
        self.files: list[tuple[Path, int, list[Note]]] = []  # with the first row, and notes from it
        self.are_live = True
        self.clock: Dial | None = None
        self.columns: Batch | None = None
        self.units: dict[str, str] = {}
        for number, path in sorted(files.items()):
            if number >= place.file:
                self._consider(path, place if number == place.file else Place(place.run, number))
        self.are_live &= bool(self.files)

    @property
    def notes(self) -> list[Note]:
        return [note for _, _, notes in self.files for note in notes]

    @property
    def state(self) -> bytes | None:
        """The live sources' state after the last of these rows."""
        states = [note.after for note in self.notes if note.after is not None]
        return states[-1] if states else None

    def deliveries(self) -> Iterator[Delivery]:
        for path, first, notes in self.files:
            row, waiting = 0, deque(notes)
            with pyarrow.parquet.ParquetFile(path) as file:
                for rows in file.iter_batches(journal.BATCH_ROWS, use_threads=False):
                    start, row = row, row + len(rows)
                    while first < row:
                        yield from _noted(waiting, first)
                        stop = min(waiting[0].row, row) if waiting else row
                        yield Delivery(_batch(rows.slice(first - start, stop - first)))
                        first = stop
            yield from _noted(waiting, row)

    def _consider(self, path: Path, place: Place) -> None:
        try:
            with pyarrow.parquet.ParquetFile(path) as file:
                schema, rows = file.schema_arrow, file.metadata.num_rows
                notes = [note for note in journal.notes_in(file) if note.number > place.note]
            described = (schema.metadata or {}).get(recording.ABOUT)
            about = recording.read_about(described) if described else None
        except (pyarrow.ArrowException, OSError, DataError) as error:
            problem = f"{path} may hold rows from after the checkpoint, but cannot be read: {error}"
            raise DataError(f"{problem}. Move it away to carry on without them") from None
        if about is not None and about.run == place.run and (rows > place.row or notes):
            self.files.append((path, place.row, notes))
            self.are_live &= about.is_live
            self.clock, self.columns = about.clock, _batch(schema.empty_table())
            self.units = about.units


class Repeats:
    """Takes out of what a file gives again the rows, and the losses, that are recorded already."""

    def __init__(self, unsaved: Unsaved, place: Place) -> None:
        self.place = structs.replace(place, rows_again=0)
        self._batches = (one.batch for one in unsaved.deliveries() if len(one.batch))
        self._lost = sum(note.lost for note in unsaved.notes)
        self._next = next(self._batches, Batch())
        while self.place.rows_again < place.rows_again and len(self._next):
            self._advance(min(place.rows_again - self.place.rows_again, len(self._next)))

    @property
    def are_over(self) -> bool:
        return not len(self._next)

    def remove(self, batch: Batch, lost: int) -> tuple[Batch, int]:
        while count := min(len(batch), len(self._next)):
            if not _are_equal(batch[:count], self._next[:count]):  # the source is another now
                self._next, self._lost = Batch(), self.place.lost_again
                break
            batch = batch[count:]
            self._advance(count)
        known = min(lost, self._lost - self.place.lost_again)
        self.place.lost_again += known
        return batch, lost - known

    def _advance(self, count: int) -> None:
        self.place.rows_again += count
        self._next = self._next[count:] if count < len(self._next) else next(self._batches, Batch())


def _noted(waiting: deque[Note], row: int) -> Iterator[Delivery]:
    """Take the notes that were made by a row, and give what they hold."""
    while waiting and waiting[0].row <= row:
        note = waiting.popleft()
        rejects = [Reject(*reject, 0) for reject in note.rejects]
        yield Delivery(Batch(), rejects, note.lost, note.filtered, note.releases)


def _batch(rows: Any) -> Batch:
    """Recorded rows as they were before, where null means that a column has no row."""
    batch = Batch()
    for name, column in zip(rows.schema.names, rows.columns, strict=True):
        if name in ("key", VENUE, MESSAGE_TYPE):
            batch.columns[name] = Labels.of([text or "" for text in column.to_pylist()])
            continue
        batch.columns[name] = np.array(column.to_numpy(zero_copy_only=False))
        if column.null_count:
            batch.present[name] = column.is_valid().to_numpy(zero_copy_only=False)
    return batch


def _are_equal(one: Batch, other: Batch) -> bool:
    if (names := one.columns.keys() - COLUMNS) != other.columns.keys() - COLUMNS:
        return False
    for name in names:
        if isinstance(column := one.columns[name], Labels):
            is_same = list(map(str, column.tolist())) == other.columns[name].tolist()
        else:
            recorded = other.columns[name]
            is_same = column.dtype == recorded.dtype and np.array_equal(column, recorded, True)
        if not is_same:
            return False
    return True
