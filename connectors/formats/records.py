"""Records whose fields have names: JSON, MessagePack, and lines such as "ax:0.1 ay:0.2"."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np

from ..batch import Glossary
from ..errors import Unreadable, quote
from ..parsing.converter import Converter, Survey, Table
from ..parsing.names import ENGINE
from ..parsing.numbers import Literal
from .base import SAMPLE_ROWS, text_of

Path = tuple[str | int, ...]
NO_LIST = "it has no list"
"""How the cause starts when a document lacks the list that `source.records` names."""
_DEEPEST = 32  # levels at which a field can be a column
_MOST_FIELDS = 10_000
_ABSENT = object()
_DTYPES = {"number": np.dtype(np.float64), "time": np.dtype(np.int64)}
_JSON = json.JSONDecoder(parse_float=Literal, strict=False)
_LABELLED = re.compile(r"\b([A-Za-z_]\w{0,60}) ?[:=] *([^,;\s]+)")


def load_json(raw: bytes) -> Any:
    """Parse one JSON document.

    Bare NaN is allowed, and a fraction stays text so that a time keeps all its digits.
    """
    try:
        return _JSON.decode(text_of(raw))
    except RecursionError:
        raise Unreadable("it is nested too deeply") from None
    except ValueError as error:
        where = f" at character {error.pos + 1}" if isinstance(error, json.JSONDecodeError) else ""
        reason = getattr(error, "msg", "a number is too long").removesuffix(" at")
        raise Unreadable(f"it is not JSON: {reason[0].lower()}{reason[1:]}{where}") from None


def load_msgpack(raw: bytes) -> Any:
    try:
        return msgspec.msgpack.decode(raw)
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        raise Unreadable(f"it is not MessagePack: {error}") from None


def load_labelled(raw: bytes) -> Any:
    text = text_of(raw)
    if _LABELLED.sub("", text).strip(",; \t\r\n") or not text.strip():
        raise Unreadable("it is not a list of name:value pairs")
    return dict(_LABELLED.findall(text))


LOADERS = {"json": load_json, "msgpack": load_msgpack, "labelled": load_labelled}


class Records:
    """Reads documents into columns.

    A document is one record or a list of them. Nested fields are named by path: "data.p".
    """

    def __init__(self, kind: str, within: str | None) -> None:
        self._kind, self._load = kind, LOADERS[kind]
        self._within = tuple(within.split(".")) if within else None
        self._paths: list[Path] = []
        self._quick: tuple[Converter, Callable[[Sequence[bytes]], Table] | None] | None = None

    def survey(self, records: Sequence[bytes]) -> Survey:
        rows, _, faults = self._rows(records[:SAMPLE_ROWS])
        if not rows:
            raise Unreadable(faults[0][1] if faults else "it holds no record")
        leaves = [dict(islice(_leaves(row, ()), _MOST_FIELDS)) for row in rows[:SAMPLE_ROWS]]
        self._paths = list(dict.fromkeys(path for row in leaves for path in row))[:_MOST_FIELDS]
        sample: list[Sequence[Any]] = [[r[p] for r in leaves if p in r] for p in self._paths]
        facts = {"format": "csv" if self._kind == "labelled" else self._kind}
        return Survey([_name(path) for path in self._paths], sample, facts)

    def decode(self, records: Sequence[bytes], converter: Converter) -> Table:
        if self._quick is None or self._quick[0] is not converter:
            self._quick = converter, self._typed_decoder(converter)
        if quick := self._quick[1]:
            try:
                return quick(records)
            except (ValueError, OverflowError, RecursionError) as error:
                if converter.has_whole_times and "Expected `int`" in str(error):
                    converter.has_whole_times, self._quick = False, None
        rows, origins, faults = self._rows(records)
        own = [position for position in converter.positions if position < len(self._paths)]
        cells = {position: _column(rows, self._paths[position]) for position in own}
        # A message of another kind, such as a heartbeat, is not a row of missing values.
        values = [
            at[0] for name, at in converter.bound.items() if name not in ENGINE and at[0] in own
        ]
        is_row = [any(c is not _ABSENT for c in row) for row in zip(*map(cells.get, values))]  # noqa: B905
        unfit = {}
        if not all(is_row):
            cause = f"it has no field {quote(converter.names[values[0]])}"
            unfit = {row: cause for row, ok in enumerate(is_row) if not ok}
        cells = {i: [None if c is _ABSENT else c for c in column] for i, column in cells.items()}
        return Table(cells, origins, faults, unfit)

    def _rows(self, records: Sequence[bytes]) -> tuple[list[Any], list[int], list[tuple[int, str]]]:
        rows, origins, faults = [], [], []
        for origin, raw in enumerate(records):
            try:
                found = self._unpack(self._load(raw))
            except Unreadable as error:
                faults.append((origin, str(error)))
                continue
            rows += found
            origins += [origin] * len(found)
        return rows, origins, faults

    def _unpack(self, document: Any) -> list[Any]:
        if self._within:
            inner = _column([document], self._within)[0]
            if not isinstance(inner, list):
                raise Unreadable(f"{NO_LIST} {quote('.'.join(self._within))}")
            outer = {name: value for name, value in document.items() if name != self._within[0]}
            return [outer | row if isinstance(row, dict) else row for row in inner]
        if not isinstance(document, dict | list):
            raise Unreadable(f"{quote(document)} is neither a record nor a list")
        if isinstance(document, list) and (not document or isinstance(document[0], dict | list)):
            return document
        return [document]

    def _typed_decoder(self, converter: Converter) -> Callable[[Sequence[bytes]], Table] | None:
        """For regular JSON, a decoder of only the needed fields. It raises on anything else."""
        roles = {i: role for i, role in converter.roles.items() if i < len(self._paths)}
        paths = {i: self._paths[i] for i in roles}
        is_named = all(type(part) is str for path in paths.values() for part in path)
        if self._kind != "json" or self._within or not is_named or "," in converter.decimals:
            return None
        kinds: dict[str, Any] = {"number": float | None, "label": str | int}
        if converter.has_whole_times and type(converter.time_sample[0]) is int:
            kinds["time"] = int
        try:
            struct, names = _struct({paths[i]: kinds.get(roles[i], msgspec.Raw) for i in roles})
            decode = msgspec.json.Decoder(struct | list[struct], strict=False).decode  # type: ignore[valid-type]
        except (TypeError, ValueError):  # a name that msgspec cannot use, or a path within another
            return None
        getters = {i: attrgetter(names[path]) for i, path in paths.items()}
        glossaries = {i: Glossary() for i in roles}

        def quick(records: Sequence[bytes]) -> Table:
            rows = list(map(decode, records))
            origins: Sequence[int] = range(len(rows))
            if list in set(map(type, rows)):
                lists = [row if type(row) is list else [row] for row in rows]
                rows = [row for many in lists for row in many]
                origins = [origin for origin, many in enumerate(lists) for _ in many]
            cells: dict[int, Any] = {}
            for i, role in roles.items():
                values = map(getters[i], rows)
                if role == "label":
                    cells[i] = glossaries[i].labels(list(values))
                elif role in kinds:
                    cells[i] = np.fromiter(values, _DTYPES[role], len(rows))
                else:
                    cells[i] = load_json(b"[" + b",".join(values) + b"]")
            return Table(cells, origins)

        return quick


def _struct(kinds: dict[Path, Any]) -> tuple[Any, dict[Path, str]]:
    """A msgspec type with fields at these paths, and the attributes that they get."""
    fields, spellings = [], {}
    names: dict[Path, str] = {}
    for i, head in enumerate(dict.fromkeys(path[0] for path in kinds)):
        inner = {path[1:]: kind for path, kind in kinds.items() if path[0] == head}
        if () in inner and len(inner) > 1:
            raise ValueError(head)
        kind, within = (inner[()], {(): ""}) if () in inner else _struct(inner)
        fields.append((f"field{i}", kind))
        spellings[f"field{i}"] = str(head)
        names |= {(head, *path): f"field{i}.{name}".rstrip(".") for path, name in within.items()}
    return msgspec.defstruct("Record", fields, rename=spellings, gc=False), names


def _leaves(value: Any, path: Path) -> Iterator[tuple[Path, Any]]:
    if not isinstance(value, dict | list):
        if path:
            yield path, value
    elif len(path) < _DEEPEST:
        for step, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _leaves(inner, (*path, step))


def _name(path: Path) -> str:
    """Positions in a row count from 1, as columns do; those in a nested list from 0."""
    first = path[0] + 1 if type(path[0]) is int else path[0]
    return ".".join(map(str, (first, *path[1:]))).encode(errors="replace").decode()


def _column(rows: list[Any], path: Path) -> list[Any]:
    for step in path:
        rows = [
            row.get(step, _ABSENT)
            if type(row) is dict
            else row[step]
            if type(row) is list and type(step) is int and 0 <= step < len(row)
            else _ABSENT
            for row in rows
        ]
    return rows
