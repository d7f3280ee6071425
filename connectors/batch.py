"""Rows in column form: what sources deliver, graphs transform and sinks write."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, count
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

TIME = np.dtype("M8[ns]")
LEFT_OUT = "#left out"
"""The column that marks rows which `source.where` left out, until they have been counted."""
_FEW_NAMES = 16
Rows = slice | NDArray[Any]


@dataclass(slots=True)
class Labels:
    """A column of few distinct values, such as symbols: row i holds `names[codes[i]]`."""

    names: Sequence[Any]
    codes: NDArray[Any]

    @classmethod
    def of(cls, values: Sequence[Any]) -> Self:
        if len(values) == 1:  # as most live batches have
            return cls([*dict.fromkeys(values)], np.zeros(1, np.int64))
        index = dict(zip(dict.fromkeys(values), count()))
        return cls(list(index), np.fromiter(map(index.__getitem__, values), np.int64, len(values)))

    @classmethod
    def repeat(cls, name: Any, rows: int) -> Self:
        return cls([name], np.zeros(rows, np.int64))

    @classmethod
    def join(cls, pieces: Sequence["Labels"]) -> Self:
        index: dict[Any, int] = {}
        tables: dict[int, NDArray[np.int64]] = {}  # slices of one column share their names
        for piece in pieces:
            if len(piece) < len(piece.names) // 2:  # most of its names are no longer used
                return cls.of([name for piece in pieces for name in piece.tolist()])
            if id(piece.names) not in tables:
                codes = [index.setdefault(name, len(index)) for name in piece.names]
                tables[id(piece.names)] = np.array(codes, np.int64)
        return cls(list(index), np.concatenate([tables[id(p.names)][p.codes] for p in pieces]))

    def tolist(self) -> list[Any]:
        return list(map(self.names.__getitem__, self.codes.tolist()))

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Rows) -> "Labels":
        return Labels(self.names, self.codes[rows])


class Glossary:
    """Labels batch after batch by one tuple of names, so that readers look each up only once.

    It starts afresh at a batch that is short beside that tuple, since some work grows with it.
    """

    def __init__(self) -> None:
        self._codes: dict[Any, int] = {}
        self._names: tuple[Any, ...] = ()

    def labels(self, values: Sequence[Any]) -> Labels:
        if len(self._names) > max(2 * len(values), _FEW_NAMES):
            self._codes, self._names = {}, ()
        try:
            codes = np.fromiter(map(self._codes.__getitem__, values), np.int64, len(values))
        except KeyError:
            self._names = tuple(dict.fromkeys([*self._names, *values]))
            self._codes = dict(zip(self._names, count()))
            codes = np.fromiter(map(self._codes.__getitem__, values), np.int64, len(values))
        return Labels(self._names, codes)


@dataclass(slots=True)
class Batch:
    """Equally long columns by name.

    `time` is datetime64[ns], or float64 as it was read if its unit is unknown. `key` is `Labels`.
    A column that has no row at some places, as opposed to a missing value, has a mask in `present`.
    """

    columns: dict[str, Any] = field(default_factory=dict)
    present: dict[str, NDArray[np.bool_]] = field(default_factory=dict)

    def __len__(self) -> int:
        for column in self.columns.values():
            return len(column)
        return 0

    def __getitem__(self, rows: Rows) -> "Batch":
        return Batch(
            {name: column[rows] for name, column in self.columns.items()},
            {name: mask[rows] for name, mask in self.present.items()},
        )

    @property
    def clock(self) -> NDArray[np.int64] | None:
        """The time in nanoseconds, if there is one with a known unit."""
        time = self.columns.get("time")
        return time.view(np.int64) if time is not None and time.dtype == TIME else None

    @classmethod
    def join(cls, batches: Iterable["Batch"]) -> "Batch":
        """One after another. A column that a batch lacks has no rows there."""
        parts = [batch for batch in batches if batch.columns]
        if len(parts) == 1:
            return parts[0]
        joined = cls()
        masked = {name for part in parts for name in part.present}
        for name in dict.fromkeys(chain.from_iterable(part.columns for part in parts)):
            pieces: list[Any] = [part.columns[name] for part in parts if name in part.columns]
            is_text = Labels in map(type, pieces)
            if len(pieces) < len(parts):
                masked.add(name)
                pieces = [
                    p.columns[name] if name in p.columns else _absent(len(p), is_text)
                    for p in parts
                ]
            if is_text:
                joined.columns[name] = Labels.join(pieces)
            else:
                joined.columns[name] = np.concatenate(pieces)
            if name in masked:
                masks = [
                    p.present[name] if name in p.present else np.full(len(p), name in p.columns)
                    for p in parts
                ]
                joined.present[name] = np.concatenate(masks)
        return joined

    def mixed_with(self, other: "Batch", is_own: NDArray[np.bool_]) -> "Batch":
        """These rows where `is_own` is true, and the other's between them, each in their order."""
        if not self.columns:
            return other
        others = np.flatnonzero(~is_own)

        def mixed(own: Any, theirs: Any) -> NDArray[Any]:
            column = np.empty(len(is_own), np.result_type(own, theirs))
            column[is_own], column[others] = own, theirs
            return column

        made = Batch()
        for name, own in self.columns.items():
            theirs = other.columns[name]
            if isinstance(own, Labels):
                both = Labels.join([own, theirs])
                codes = mixed(both.codes[: len(own)], both.codes[len(own) :])
                made.columns[name] = Labels(both.names, codes)
            else:
                made.columns[name] = mixed(own, theirs)
            if name in self.present:
                made.present[name] = mixed(self.present[name], other.present.get(name, True))
            elif (mask := other.present.get(name)) is not None:
                made.present[name] = mixed(True, mask) if mask.any() else is_own
        return made

    def snapshot(self) -> dict[str, Any]:
        """The batch as lists and arrays, for a checkpoint."""
        columns = [[n, c.tolist() if isinstance(c, Labels) else c] for n, c in self.columns.items()]
        return {"columns": columns, "present": [list(pair) for pair in self.present.items()]}

    @classmethod
    def restore(cls, saved: Mapping[str, Any]) -> "Batch":
        columns = {n: Labels.of(c) if isinstance(c, list) else c for n, c in saved["columns"]}
        return cls(columns, dict(saved["present"]))


def _absent(rows: int, is_text: bool) -> Any:
    return Labels.repeat("", rows) if is_text else np.full(rows, np.nan)


class Reject(NamedTuple):
    """A row or message that could not be read."""

    place: str
    cause: str
    text: str
    row: int  # how many rows of its batch came before it


@dataclass(slots=True)
class Delivery:
    """What one read of a source brought."""

    batch: Batch = field(default_factory=Batch)
    rejects: list[Reject] = field(default_factory=list)
    lost: int = 0
    filtered: int = 0  # rows that `source.where` left out
    releases: int = 0  # times that a live run then let go of the rows that its clock stage held
