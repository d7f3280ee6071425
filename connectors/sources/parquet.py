"""One Parquet file, or the journal of one, to batches."""

import json
import os
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow
import pyarrow.parquet

from .. import journal
from ..batch import Delivery
from ..errors import DataError, Mismatch
from ..formats.base import SAMPLE_ROWS
from ..formats.blocks import labels
from ..formats.packed import sample_of
from ..frames import pl
from ..parsing.converter import Converter, Survey, Table
from ..parsing.numbers import Literal
from .base import Position, Source
from .reader import converter_for


@contextmanager
def _decoding() -> Iterator[None]:
    try:
        yield
    except (
        pyarrow.ArrowException,
        pl.exceptions.PolarsError,
        pl.exceptions.PanicException,
        OSError,
        UnicodeError,
    ) as error:
        reason = " ".join(str(error).split())[:200]
        raise DataError(f"it is not a whole, readable Parquet file: {reason}") from None


class ParquetReader:
    def __init__(self, path: Path, source: Source) -> None:
        self.name, self._path, self._source = str(path), path, source
        self.converter: Converter | None = None
        self._file: Any = None
        self._row = 0
        self._frame = pl.DataFrame()

    def bind(self, wait: float) -> bool:
        with _decoding():
            schema = self._open()
            if schema is None:
                return False
            first = _flat(next(self._tables(None, SAMPLE_ROWS), schema.empty_table()))
        recording = (schema.metadata or {}).get(journal.RECORDING)
        self._is_recording = recording is not None
        self._mark = _recording_id(recording) if recording else self._footer_checksum()
        sample: list[Sequence[Any]] = []
        for cells in (_cells(column.head(SAMPLE_ROWS), "cell") for column in first):
            sample.append(cells if isinstance(cells, list) else sample_of(cells))
        unit = "unknown" if self._is_recording and first.schema.get("time") == pl.Float64 else None
        facts = {"format": "parquet", "recording": self._is_recording}
        self.converter = converter_for(Survey(first.columns, sample, facts, unit), self._source)
        self._needed = {i: first.columns[i] for i in self.converter.positions}
        roots = [
            root
            for root in schema.names
            if any(name == root or name.startswith(f"{root}.") for name in self._needed.values())
        ]
        self._rest = self._tables(roots, journal.BATCH_ROWS)
        return True

    def read(self, most: int, wait: float) -> Delivery | None:
        if self.converter is None or not self._load():
            return None
        first, frame = self._row, self._take(most)
        roles = self.converter.roles
        with _decoding():
            cells = {i: _cells(frame[name], roles[i]) for i, name in self._needed.items()}
        delivery = self.converter.convert(
            Table(cells, range(len(frame))),
            lambda row: (f"{self.name} row {first + row + 1}", frame[row].write_ndjson().strip()),
        )
        if self._is_recording and not delivery.rejects:  # there, null is "no row"
            for name, (position, *_) in self.converter.bound.items():
                if (column := frame[self._needed[position]]).has_nulls():
                    delivery.batch.present[name] = column.is_not_null().to_numpy()
        return delivery

    def position(self) -> Position:
        return {"row": self._row, "mark": self._mark}

    def seek(self, position: Position) -> None:
        while position.get("mark") == self._mark and self._row < position["row"] and self._load():
            self._take(position["row"] - self._row)
        if self.position() != position:
            raise Mismatch("it has changed since the checkpoint")

    def tell(self) -> int:
        rows = self._file.metadata.num_rows if self._file else 0
        return self._size * self._row // rows if rows else 0

    def close(self) -> None:
        if self._file is not None:
            self._file.close()

    def _open(self) -> Any:
        self._size = self._path.stat().st_size
        if self._path.suffix == ".journal":
            return journal.read_journal(self._path)[0]
        self._file = pyarrow.parquet.ParquetFile(self._path, buffer_size=2**20, pre_buffer=False)
        limit = self._source.options.max_block_bytes
        for i in range(self._file.num_row_groups):
            if (size := self._file.metadata.row_group(i).total_byte_size) > limit:
                problem = f"its row group {i + 1} unpacks to {size:,} bytes"
                raise DataError(f"{problem}, more than source.max_block_bytes ({limit:,})")
        return self._file.schema_arrow

    def _tables(self, columns: list[str] | None, rows: int) -> Iterator[Any]:
        if self._file is None:
            yield from journal.regroup(journal.read_journal(self._path)[1])
            return
        for group in range(self._file.num_row_groups):
            for batch in self._file.iter_batches(rows, [group], columns, use_threads=False):
                yield pyarrow.Table.from_batches([batch])

    def _load(self) -> bool:
        with _decoding():
            while self._frame.is_empty() and (table := next(self._rest, None)) is not None:
                self._frame = _flat(table)
        return not self._frame.is_empty()

    def _take(self, most: int) -> pl.DataFrame:
        taken = self._frame.head(min(most, len(self._frame)))
        self._frame = self._frame.slice(len(taken))
        self._row += len(taken)
        return taken

    def _footer_checksum(self) -> int:
        with self._path.open("rb") as file:
            file.seek(-min(self._size, 2**16), os.SEEK_END)
            return zlib.crc32(file.read())


def _recording_id(metadata: bytes) -> object:
    try:
        found = json.loads(metadata)
        if found["format"] <= journal.RECORDING_FORMAT:
            return found["id"]
    except (ValueError, LookupError, TypeError):
        raise DataError("its description as a recording is damaged") from None
    raise DataError(f"it is a recording of format {found['format']}, which needs a newer Driftline")


def _flat(table: Any) -> pl.DataFrame:
    while any(pyarrow.types.is_struct(kind) for kind in table.schema.types):
        table = table.flatten()
    return pl.DataFrame(table)


def _cells(column: pl.Series, role: str) -> Any:
    kind = column.dtype
    if kind.is_decimal():
        return [text and Literal(text) for text in column.cast(pl.String).to_list()]
    if kind == pl.Time:
        return column.dt.to_string("%H:%M:%S%.f").to_list()
    if role == "label" and kind in (pl.String, pl.Categorical, pl.Enum):
        return labels(column.cast(pl.String))
    is_exact = role == "number" or not kind.is_integer() or not column.has_nulls()
    if kind.is_temporal() or ((kind.is_numeric() or kind == pl.Boolean) and is_exact):
        return column.cast(pl.Float64 if kind in (pl.Boolean, pl.Int128) else kind).to_numpy()
    return column.to_list()
