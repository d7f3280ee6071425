"""Rows of fixed size: raw bytes of a stated dtype, NumPy's two frames, and GNU Radio streams."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import DataError, OptionError, Unreadable, quote
from ..options import SourceOptions, listed
from ..parsing.converter import Converter, Survey, Table
from . import gnuradio
from .base import SAMPLE_ROWS, Piece
from .records import load_json

_TYPE = re.compile(r"([1-9]\d{0,3})?([<>=|]?[A-Za-z?]+\d{0,4}(?:\[[a-zA-Z]{1,2}\])?)")
_PAIR = re.compile(r"\('([^']*)', '([^']*)'\)")
_MOST_FIELDS = 10_000
_PRINTABLE = re.compile(rb"(?:\xef\xbb\xbf)?[\t\n\r -~\xb0-\xb5\xc2]{32,}")  # with ° ² µ


def row_type(text: str, names: Sequence[str] = ()) -> np.dtype[Any]:
    """A packed row from "time:i8,gx:f4", "i8,3f4", or one type for all of `names`."""
    parts = [part.strip().rpartition(":") for part in text.split(",")]
    if len(parts) == 1 and not parts[0][0] and len(names) > 1 and not text[:1].isdigit():
        parts *= len(names)
    try:
        return _row([(name.strip(), kind.strip()) for name, _, kind in parts])
    except Unreadable as error:
        raise OptionError(f'dtype {quote(text)}: {error}; write it like "time:i8,gx:f4"') from None


def _row(fields: Sequence[tuple[str, str]]) -> np.dtype[Any]:
    """Vectors and complex numbers are spread into columns, and void bytes are padding."""
    columns: list[tuple[str, np.dtype[Any], int]] = []
    size = 0
    for name, text in fields:
        try:
            match = _TYPE.fullmatch(text)
            kind = (
                np.dtype(match[2])
                if match and not match[2].lstrip("<>=|").startswith("a")
                else None
            )
        except (TypeError, ValueError):
            kind = None
        if match is None or kind is None or kind.kind not in "biufcSUMmV" or not kind.itemsize:
            raise Unreadable(f"{quote(text)} is not a type of number, time or fixed text")
        if kind.kind in "Mm" and np.datetime_data(kind)[0] not in (
            "D",
            "h",
            "m",
            "s",
            "ms",
            "us",
            "ns",
        ):
            raise Unreadable(f"{quote(text)} has no unit from days to nanoseconds")
        parts = [f".{i}" for i in range(int(match[1]))] if match[1] else [""]
        if kind.kind == "c":
            parts = [part + half for part in parts for half in (".real", ".imag")]
            kind = np.dtype(f"{kind.str[0]}f{kind.itemsize // 2}")
        for part in parts:
            if kind.kind != "V":
                columns.append((name + part if name else str(len(columns) + 1), kind, size))
            size += kind.itemsize
        if len(columns) > _MOST_FIELDS:
            raise Unreadable(f"it has more than {_MOST_FIELDS:,} fields")
    if len({name for name, _, _ in columns}) < max(len(columns), 1):
        raise Unreadable("it needs fields, each with its own name")
    names, formats, offsets = zip(*columns, strict=True)
    return np.dtype({"names": names, "formats": formats, "offsets": offsets, "itemsize": size})


def _refuse_text(data: Any, row: np.dtype[Any] | None) -> None:
    """Any bytes make numbers, so CSV read as raw rows would give nonsense and no error."""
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
        self.row: np.dtype[Any] | None = None
        if kind != "numpy":
            if options.dtype is None:
                example = '"f4" or "c8"' if kind == "gnuradio" else '"time:i8,gx:f4,gy:f4"'
                raise OptionError(f"the format {kind} needs source.dtype, such as {example}")
            is_complex = options.dtype.lstrip("<>=").startswith("c")
            self.row = row_type(options.dtype, () if is_complex else self._names)

    def survey(self, records: Sequence[Any]) -> Survey:
        _refuse_text(records[0], self.row)
        tagged = self._tagged
        if tagged is None:
            self._tagged = gnuradio.is_tagged(records[0])
        try:
            rows, first = self._rows(records[0])
            if not len(rows):
                raise Unreadable("it holds no row")
        except Unreadable:
            self._tagged = tagged
            raise
        self._fields = rows.dtype.names or ()
        sample = [sample_of(rows[name]) for name in self._fields]
        return self._describe(rows.dtype, sample, first)

    def decode(self, records: Sequence[Any], converter: Converter) -> Table:
        parts: list[tuple[int, Any, Any]] = []
        faults = []
        for origin, record in enumerate(records):
            try:
                rows, first = self._rows(record)
                if rows.dtype.names != self._fields or (parts and rows.dtype != parts[0][1].dtype):
                    raise Unreadable("its fields differ from those of the messages before it")
                parts.append((origin, rows, first))
            except Unreadable as error:
                faults.append((origin, str(error)))
        if not parts:
            return Table({i: [] for i in converter.positions}, (), faults)
        origins, arrays, firsts = zip(*parts, strict=True)
        rows = np.frombuffer(b"".join(array.base for array in arrays), arrays[0].dtype)
        cells = dict(self._cells(rows, converter))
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

    def _cells(self, rows: NDArray[Any], converter: Converter) -> Iterator[tuple[int, Any]]:
        names = rows.dtype.names or ()
        return ((i, _readable(rows[names[i]])) for i in converter.positions if i < len(names))

    def _rows(self, record: Any) -> tuple[NDArray[Any], int | None]:
        """The rows of a message, and the number of the first if it is given."""
        row, first = self.row, None
        if isinstance(record, tuple) != (row is None):
            raise Unreadable(f"its frames are not those of the format {self._kind}")
        if row is None:
            row, record = self._declared(*record), record[1]
        elif self._tagged:
            first, record = gnuradio.strip_tags(record)
        if len(record) % row.itemsize:
            raise Unreadable(f"its {len(record)} bytes are not whole rows of {row.itemsize}")
        return np.frombuffer(record, row), first

    def _declared(self, header: bytes, raw: bytes) -> np.dtype[Any]:
        """The row that a frame such as {"dtype": "float64", "shape": [100, 6]} describes."""
        found = load_json(header)
        kind, shape = (
            found.get(name) if type(found) is dict else None for name in ("dtype", "shape")
        )
        if not isinstance(shape, list) or not all(type(n) is int and 0 <= n < 2**40 for n in shape):
            raise Unreadable("its first frame has no shape")
        if isinstance(kind, str) and kind.startswith("["):
            kind = _PAIR.findall(kind)
        if isinstance(kind, str) and len(shape) <= 2:
            width = shape[1] if len(shape) == 2 else len(self._names) or 1
            row = _row([("", kind)] * min(width, _MOST_FIELDS + 1))
            size = math.prod(shape) * row.itemsize // width
        elif isinstance(kind, list) and all(
            isinstance(f, list | tuple) and len(f) == 2 for f in kind
        ):
            row = _row([(str(name), str(text)) for name, text in kind])
            size = math.prod(shape[:8]) * row.itemsize
        else:
            raise Unreadable("its first frame describes neither rows by columns nor flat records")
        if size != len(raw):
            raise Unreadable(f"its dtype and shape make {size} bytes, but it has {len(raw)}")
        return row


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
