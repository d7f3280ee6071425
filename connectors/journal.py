"""Parquet cannot be appended to or read before it is closed, so rows wait in a journal.

A journal is an Arrow stream: each batch is readable as soon as it is written, and a crash costs
at most the one being written. Sealing turns it into a Parquet file, atomically.
"""

import io
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import msgspec
import pyarrow
import pyarrow.parquet

from . import recording
from .disk import replacing, write_all
from .recording import Note

RECORDING_FORMAT = recording.FORMAT
IN_UTC = b"driftline.utc"
"""A key in the metadata of a Parquet output, whose times have no zone but are UTC."""
BATCH_ROWS = 65_536


def beside(target: Path) -> Path:
    """The journal of a Parquet file. Tools that read a folder skip names like it."""
    return target.with_name(f"_{target.name}.journal")


def target_of(journal: Path) -> Path:
    return journal.with_name(journal.name[1:].removesuffix(".journal"))


def read_journal(path: Path) -> tuple[Any, Iterator[Any]]:
    """The schema and the whole batches of a journal; a torn end is not part of it."""
    schema, entries = _read_entries(path)
    return schema, (batch for batch, _ in entries)


def notes_of(path: Path) -> list[Note]:
    """The notes in the journal of a recording."""
    texts = (metadata[recording.NOTES] for _, metadata in _read_entries(path)[1] if metadata)
    return recording.condensed(note for text in texts for note in recording.read_notes(text))


def notes_in(file: Any) -> list[Note]:
    """The notes in an open Parquet file of a recording."""
    return recording.read_notes((file.metadata.metadata or {}).get(recording.NOTES, b"[]"))


def _read_entries(path: Path) -> tuple[Any, Iterator[Any]]:
    """The schema, and each batch with its metadata."""
    file = pyarrow.OSFile(str(path))
    try:
        reader = pyarrow.ipc.open_stream(file)
    except (pyarrow.ArrowInvalid, OSError):
        file.close()
        return None, iter(())

    def batches() -> Iterator[Any]:
        with file:
            try:
                yield from reader.iter_batches_with_custom_metadata()
            except (pyarrow.ArrowInvalid, OSError):
                return

    return reader.schema, batches()


class Journal:
    def __init__(self, target: Path, schema: Any, batches: Iterable[Any] = ()) -> None:
        """Start a journal that holds `batches`, in place of any earlier one."""
        self.schema, self.rows, self._target = schema, 0, target
        with replacing(beside(target)) as file:
            file.write(schema.serialize())
            for batch in batches:
                file.write(batch.serialize())
                self.rows += len(batch)
        self._file = io.FileIO(beside(target), "a")

    def append(self, table: Any) -> None:
        for batch in table.to_batches(BATCH_ROWS):
            write_all(self._file, batch.serialize())
            self.rows += len(batch)

    def append_noted(self, table: Any, notes: bytes) -> None:
        """Append rows, which may be none, so that they and the notes are kept or lost together."""
        columns = [column.combine_chunks() for column in table.columns]
        batch = pyarrow.RecordBatch.from_arrays(columns, schema=table.schema)
        stream = pyarrow.BufferOutputStream()
        pyarrow.ipc.new_stream(stream, table.schema).write_batch(batch, {recording.NOTES: notes})
        write_all(self._file, stream.getvalue()[len(table.schema.serialize()) :])
        self.rows += len(batch)

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()
        seal(self._target)


def seal(target: Path) -> None:
    schema, batches = read_journal(beside(target))
    if schema is not None:
        with (
            replacing(target) as file,
            pyarrow.parquet.ParquetWriter(file, schema, use_dictionary=["key"]) as writer,
        ):
            for group in regroup(batches):
                writer.write_table(group)
            if recording.ABOUT in (schema.metadata or {}) and (notes := notes_of(beside(target))):
                writer.add_key_value_metadata({recording.NOTES: msgspec.json.encode(notes)})
    beside(target).unlink()


def regroup(batches: Iterable[Any]) -> Iterator[Any]:
    """Tables of a useful size, from batches that may hold a row each."""
    group, rows = [], 0
    for batch in batches:
        group.append(batch)
        rows += len(batch)
        if rows >= BATCH_ROWS or len(group) >= 10_000:
            yield pyarrow.Table.from_batches(group).combine_chunks()
            group, rows = [], 0
    if rows:
        yield pyarrow.Table.from_batches(group).combine_chunks()
