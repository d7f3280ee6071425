"""Messages to columns. All that have their fields in the same places are read at once."""

import struct
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..batch import Labels
from ..errors import DataError, Unreadable
from .base import Topic, text
from .chunks import unpack
from .definitions import COUNTED, MOST_LEVELS, NUMBERS, Field, Schema, schema_of

_LONGEST_ARRAY, _LONGEST_BYTES = 4096, 64  # beyond which it is an image or a cloud, and no columns
_MOST_FIELDS = 20_000
_ZSTD = b"\x28\xb5\x2f\xfd"
# By the first bytes of a message in CDR: its byte order, and the most to which it aligns.
_CDR = {b"\0\0": (">", 8), b"\0\1": ("<", 8), b"\0\6": (">", 4), b"\0\7": ("<", 4)}
_MISFIT = "its bytes do not fit the definition of its type"


class Layout:
    """Where the fields of one message are. Raises Unreadable if it is not of its type."""

    def __init__(self, data: bytes, schema: Schema, encoding: str) -> None:
        self.places: dict[str, tuple[int, str]] = {}  # the place and NumPy's code of each field
        self.guards: list[int] = []  # the places of the bytes on which the layout depends
        self._data, self._types, self._is_cdr = data, schema.types, encoding == "cdr"
        self._at = self._origin = self._visited = 0
        self._order, self._alignment = "<", 1
        if self._is_cdr:
            if data[:2] not in _CDR:
                raise Unreadable(_MISFIT)
            self._order, self._alignment = _CDR[data[:2]]
            self._at = self._origin = 4
            self.guards += [0, 1]
        fields, spare = schema.types[schema.root], 7 if self._is_cdr else 0
        if encoding == "ulog" and fields[-1].name.startswith("_padding"):
            fields, spare = fields[:-1], fields[-1].length or 1
        for field in fields:
            self._field(field, field.name, 0)
        if len(data) - self._at > spare:
            raise Unreadable(_MISFIT)

    def _field(self, field: Field, name: str, level: int) -> None:
        self._visited += 1
        if self._visited > _MOST_FIELDS or level > MOST_LEVELS:
            raise DataError(f"it has over {_MOST_FIELDS:,} fields, or over {MOST_LEVELS} levels")
        count = self._count() if field.length == COUNTED else field.length
        if field.kind in NUMBERS:
            self._numbers(name, NUMBERS[field.kind], count)
        elif count is not None:
            if count > len(self._data):
                raise Unreadable(_MISFIT)
            for i in range(count):
                self._field(field._replace(length=None), f"{name}.{i}", level)
        elif field.kind == "string":
            length = self._count()
            self.places[name] = self._take(1, length), f"S{length}"
        else:
            for inner in self._types[field.kind]:
                self._field(inner, f"{name}.{inner.name}", level + 1)
            if self._is_cdr and not self._types[field.kind]:
                self._take(1, 1)

    def _numbers(self, name: str, code: str, count: int | None) -> None:
        size, code = int(code[1]), self._order + code
        at = self._take(size, 1 if count is None else count)
        if "_padding" in name:
            return
        if count is None:
            self.places[name] = at, code
        elif count <= (_LONGEST_BYTES if size == 1 else _LONGEST_ARRAY):
            self.places |= {f"{name}.{i}": (at + i * size, code) for i in range(count)}
            self._visited += count

    def _count(self) -> int:
        at = self._take(4, 1)
        self.guards += range(at, at + 4)
        return int(struct.unpack_from(f"{self._order}I", self._data, at)[0])

    def _take(self, size: int, count: int) -> int:
        """Pass some values, and give the place of the first."""
        padding = (self._origin - self._at) % min(size, self._alignment) if count else 0
        start = self._at + padding
        self._at = start + size * count
        if self._at > len(self._data):
            raise Unreadable(_MISFIT)
        return start


class Decoded:
    """Some messages of one topic. Those that are not of its type are `faults`, and have no row."""

    def __init__(self, groups: list[tuple[Layout, Any, Any]], count: int) -> None:
        self._groups, self._count = groups, count  # a layout, its messages' numbers and their bytes
        is_good = np.zeros(count, bool)
        for _, numbers, _ in groups:
            is_good[numbers] = True
        self.origins: NDArray[np.int64] = np.flatnonzero(is_good)
        self.faults = [(number, _MISFIT) for number in np.flatnonzero(~is_good).tolist()]

    def kinds(self) -> dict[str, type]:
        """Each field that any message has, with `str`, `int` or `float`."""
        found: dict[str, type] = {}
        for layout, _, _ in self._groups:
            for name, (_, code) in layout.places.items():
                found[name] = str if code[0] == "S" else float if code[1] == "f" else int
        return found

    def numbers(self, name: str, kind: type = float) -> NDArray[Any]:
        """One field of every message. Where a message lacks it, a float is NaN and an integer 0."""
        column: NDArray[Any] = np.full(self._count, np.nan if kind is float else 0, kind)
        for numbers, data, code in self._bytes_of(name):
            if code[0] != "S":
                with np.errstate(invalid="ignore"):
                    column[numbers] = data.view(code)[:, 0]
        return column[self.origins]

    def texts(self, name: str) -> Labels:
        names, codes = {"": 0}, np.zeros(self._count, np.int64)
        for numbers, data, code in self._bytes_of(name):
            if code[0] == "S" and data.size:
                distinct, which = np.unique(data.view(code)[:, 0], return_inverse=True)
                known = [names.setdefault(text(one), len(names)) for one in distinct.tolist()]
                codes[numbers] = np.array(known)[which]
        return Labels(list(names), codes[self.origins])

    def _bytes_of(self, name: str) -> Iterable[tuple[Any, Any, str]]:
        for layout, numbers, data in self._groups:
            if name in layout.places:
                at, code = layout.places[name]
                size = int(code.lstrip("<>")[1:])
                yield numbers, np.ascontiguousarray(data[:, at : at + size]), code


class Decoder:
    def __init__(self, topic: Topic, most_bytes: int) -> None:
        self._schema, self._encoding, self._most_bytes = (
            schema_of(topic),
            topic.encoding,
            most_bytes,
        )

    def unpacked(self, data: bytes) -> bytes:
        """A message's bytes, unpacked.

        ROS 2 may compress each message by itself. Empty if it is damaged or too long.
        """
        if self._encoding != "cdr" or not data.startswith(_ZSTD):
            return data
        content, is_whole = unpack(data, "zstd", self._most_bytes)
        return content if is_whole else b""

    def decode(self, messages: Sequence[bytes]) -> Decoded:
        by_length = defaultdict(list)
        for number, data in enumerate(messages):
            by_length[len(data)].append(number)
        groups = []
        for length, own in by_length.items():
            joined = b"".join([messages[number] for number in own])
            rows, numbers = np.frombuffer(joined, np.uint8).reshape(len(own), length), np.array(own)
            left = np.arange(len(own))
            while len(left):
                try:
                    layout = Layout(messages[own[left[0]]], self._schema, self._encoding)
                except Unreadable:
                    left = left[1:]
                    continue
                guards = rows[np.ix_(left, np.array(layout.guards, np.int64))]
                is_alike = (guards == guards[0]).all(axis=1)
                groups.append((layout, numbers[left[is_alike]], rows[left[is_alike]]))
                left = left[~is_alike]
        return Decoded(groups, len(messages))
