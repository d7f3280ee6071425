"""Rows of fixed size: raw bytes of a stated dtype, NumPy's two frames, and GNU Radio streams."""

import copy
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import DataError, OptionError, Unreadable, quote
from ..options import SourceOptions, listed
from ..parsing.converter import Converter, Survey, Table
from ..wording import amount
from . import gnuradio
from .base import SAMPLE_ROWS, Piece
from .dtypes import declared
from .dtypes import row_type as row_type

_SAMPLE_CELLS = 100_000
_PRINTABLE = re.compile(rb"(?:\xef\xbb\xbf)?[\t\n\r -~\xb0-\xb5\xc2]{32,}")  # with ° ² µ


def _refuse_text(data: Any, row: np.dtype[Any] | None) -> None:
    """Refuse data that is plainly text.

    Any bytes make numbers, so CSV read as raw rows would give nonsense and no error.
    """
    if row is None or isinstance(data, tuple):
        return
    fields = [row[name] for name in row.names or ()]
    head = bytes(data[:4096])
    has_wide_numbers = any(one.kind in "iufMm" and one.itemsize >= 4 for one in fields)
    is_text = _PRINTABLE.fullmatch(head) and len(set(head)) >= 8
    if has_wide_numbers and is_text and len(re.findall(rb"\d", head)) >= len(head) / 4:
        raise Unreadable(
            f"it is text, {quote(head)}, but source.dtype asks for raw rows. "
            "Use a config without that, or send binary data"
        )


def sample_of(column: NDArray[Any]) -> list[Any]:
    head = _readable(column[:SAMPLE_ROWS])
    return list(head) if head.dtype.kind in "Mm" else head.tolist()


def _readable(column: NDArray[Any]) -> NDArray[Any]:
    if column.dtype.kind == "U":  # NumPy cannot make a string of a code beyond Unicode
        codes = np.ascontiguousarray(column).view(f"{column.dtype.str[0]}u4")
        return np.where(codes > 0x10FFFF, 0xD800, codes).astype("u4").view(column.dtype.str[1:])
    return column


class Packed:
    """Messages of raw rows, any number in each. It is also the format of a file of them."""

    def __init__(self, kind: str, options: SourceOptions) -> None:
        self._kind, self._tagged = kind, options.tags if kind == "gnuradio" else False
        self._names = listed(options.names or "")
        self._most = options.max_columns
        self._declaration: tuple[bytes, np.dtype[Any], int] | None = None  # the latest
        self.row: np.dtype[Any] | None = None
        self.items: gnuradio.Items | None = None
        if kind != "numpy":
            if options.dtype is None:
                example = '"f4" or "c8"' if kind == "gnuradio" else '"time:i8,gx:f4,gy:f4"'
                raise OptionError(f"the format {kind} needs source.dtype, such as {example}")
            is_complex = options.dtype.lstrip("<>=").startswith("c")
            self.row = row_type(options.dtype, () if is_complex else self._names, self._most)
            sizes = [self.row[name].itemsize for name in self.row.names or ()]
            cell = math.gcd(self.row.itemsize, *sizes)
            is_one_item = is_complex and len(sizes) == 2
            guess = self.row.itemsize if is_one_item else cell
            self.items = gnuradio.Items(self.row.itemsize, cell, guess)

    def survey(self, records: Sequence[Any]) -> Survey:
        _refuse_text(records[0], self.row)
        if self._kind == "gnuradio":
            gnuradio.refuse_pdu(records[0])
        tagged, items = self._tagged, copy.copy(self.items)
        if tagged is None:
            self._tagged = gnuradio.is_tagged(records[0])
        try:
            rows, first = self._rows(records[0])
            if not len(rows) and first is None:
                raise Unreadable("it holds no row")
        except Unreadable:
            self._tagged = tagged
            raise
        finally:
            self.items = items  # the message is yet to be decoded
        self._first_row, self._fields = rows.dtype, rows.dtype.names or ()
        count = max(_SAMPLE_CELLS // len(self._fields), 1)
        sample = [sample_of(rows[name][:count]) for name in self._fields]
        return self._describe(rows.dtype, sample, first)

    def decode(self, records: Sequence[Any], converter: Converter) -> Table:
        parts: list[tuple[int, Any, Any]] = []
        faults = []
        for origin, record in enumerate(records):
            try:
                rows, first = self._rows(record)
                if rows.dtype != self._first_row and not _are_alike(rows.dtype, self._first_row):
                    raise Unreadable("its fields differ from those of the messages before it")
                parts.append((origin, rows, first))
            except Unreadable as error:
                faults.append((origin, str(error)))
        if not parts:
            return Table({i: [] for i in converter.positions}, (), faults)
        origins, arrays, firsts = zip(*parts, strict=True)
        cells = dict(self._cells(arrays, converter))
        if self._tagged:
            ranges = (
                first + np.arange(len(a), dtype=float)
                for first, a in zip(firsts, arrays, strict=True)
            )
            cells[len(self._fields)] = np.concatenate(list(ranges))
        return Table(cells, np.repeat(origins, list(map(len, arrays))), faults)  # type: ignore[arg-type]

    def _describe(self, row: np.dtype[Any], sample: list[Any], first: int | None = None) -> Survey:
        names = list(row.names or ())
        is_ours = self._kind == "binary" and "time" in names and row["time"].itemsize == 8
        if first is not None:
            names, sample = [*names, "seq"], [*sample, [first]]
        return Survey(names, sample, {"format": self._kind}, "ns" if is_ours else None)

    def _cells(self, arrays: Sequence[Any], converter: Converter) -> Iterator[tuple[int, Any]]:
        names = {i: self._fields[i] for i in converter.positions if i < len(self._fields)}
        if all(array.dtype == arrays[0].dtype for array in arrays):
            rows = np.frombuffer(b"".join(array.base for array in arrays), arrays[0].dtype)
            return ((i, _readable(rows[name])) for i, name in names.items())
        return (
            (i, np.concatenate([_readable(array[name]) for array in arrays]))
            for i, name in names.items()
        )

    def _rows(self, record: Any) -> tuple[NDArray[Any], int | None]:
        """The rows of a message, and the number of the first if it is given."""
        row = self.row
        if isinstance(record, tuple) != (row is None):
            raise Unreadable(f"its frames are not those of the format {self._kind}")
        if row is None:
            row, record = self._declared(*record), record[1]
        elif self._tagged and self.items:
            offset, data = gnuradio.strip_tags(record)
            if not len(data) % self.items.cell_bytes or self.items.item_bytes == 1:
                first, data = self.items.cut(offset, data)
                return np.frombuffer(data, row), first
            record = data
        if len(record) % row.itemsize:
            problem = f"its {len(record)} bytes are not whole rows of {row.itemsize}"
            if len(record) == 1:
                problem = f"it has 1 byte, and a row has {row.itemsize}"
            if self._kind == "gnuradio" and not self._tagged:
                problem += ". Check source.dtype, or let the sink pass tags, which place its items"
            raise Unreadable(problem)
        return np.frombuffer(record, row), None

    def _declared(self, header: bytes, raw: bytes) -> np.dtype[Any]:
        if self._declaration is None or self._declaration[0] != header:
            self._declaration = header, *declared(header, len(self._names) or 1, self._most)
        _, row, size = self._declaration
        if size != len(raw):
            raise Unreadable(
                f"its dtype and shape make {amount(size, 'byte')}, but it has {len(raw)}"
            )
        return row


def _are_alike(one: np.dtype[Any], other: np.dtype[Any]) -> bool:
    """Whether rows differ only as a sender's arrays may: in widths, or integers for floats."""

    def sorts(row: np.dtype[Any]) -> list[str]:
        kinds = [row[name] for name in row.names or ()]
        return [k.str[1:] if k.kind in "Mm" else k.kind if k.kind in "SU" else "" for k in kinds]

    return one.names == other.names and sorts(one) == sorts(other)


class PackedStream:
    """A file or pipe of raw rows."""

    by_line = False

    def __init__(self, options: SourceOptions) -> None:
        self._packed = Packed("binary", options)
        assert self._packed.row is not None
        self.row_bytes = self._packed.row.itemsize

    def survey(self, head: bytes, final: bool) -> tuple[Survey, int] | None:
        if whole := len(head) - len(head) % self.row_bytes:
            try:
                return self._packed.survey([head[:whole]]), 0
            except Unreadable as error:
                raise DataError(str(error)) from None
        return None

    def cut(self, data: bytes, final: bool, most: int, converter: Converter) -> Piece:
        rows = min(len(data) // self.row_bytes, most)
        size = rows * self.row_bytes
        table = self._packed.decode([data[:size]], converter)
        table.origins = range(rows)
        if final and size < len(data) < size + self.row_bytes:
            table.faults = [
                (rows, f"the last row has {len(data) - size} of {self.row_bytes} bytes")
            ]
            size = len(data)
        return Piece(size, table, lambda i: (i, data[i * self.row_bytes :][: self.row_bytes].hex()))
