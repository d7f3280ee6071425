"""The types of what a checkpoint holds on a run, where a wrong one would show only much later.

Entries and fields that are not named here are let through, so a stage may add its own.
"""

from collections.abc import Mapping
from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec import Meta, Struct

from ...connectors.batch import Batch
from ...connectors.parsing.asides import MESSAGE_TYPE, VENUE

Count = Annotated[int, Meta(ge=0, le=2**63 - 1)]
Time = Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)]
_TEXTS = ("key", VENUE, MESSAGE_TYPE)


class _Example(Struct):
    place: str
    cause: str


class _Ledger(Struct):
    read: Count
    rejected: Count
    lost: Count
    examples: list[_Example]
    filtered: Count = 0

    def __post_init__(self) -> None:
        if self.rejected and not self.examples:
            raise ValueError("it has rejects, but no example of one")


class _Tally(Struct):
    node: str
    reason: str
    count: Count


class _Event(Struct):
    node: str
    reason: str
    channel: str | None
    value: float | None
    time: float | None = None


class _Alerts(Struct):
    counts: list[_Tally]
    recent: list[_Event]


class _Rows(Struct):
    """A `Batch.snapshot`."""

    columns: list[tuple[str, Any]]
    present: list[tuple[str, Any]]

    def __post_init__(self) -> None:
        arrays = [cells for name, cells in self.columns if name not in _TEXTS]
        arrays += [mask for _, mask in self.present]
        if not all(isinstance(array, np.ndarray) and array.ndim == 1 for array in arrays):
            raise ValueError("a column of held rows is not a vector")
        msgspec.convert([c for name, c in self.columns if name in _TEXTS], list[list[str]])
        if len({len(cells) for _, cells in (*self.columns, *self.present)}) > 1:
            raise ValueError("the columns of held rows differ in length")


class _Order(Struct):
    held: _Rows
    clock: Time

    def __post_init__(self) -> None:
        _require_time(self.held)


def _require_time(held: _Rows) -> None:
    rows = Batch.restore(msgspec.structs.asdict(held))
    if rows.columns and rows.clock is None:
        raise ValueError("the rows that are held have no time")


class _Sink(Struct):
    uri: str
    shape: list[Any]
    position: Any
    written: Count
    dropped: Count


class _Outlets(Struct):
    sinks: list[_Sink]


class _Feed(Struct):
    surplus: _Rows
    last: list[tuple[str | None, float]]
    ticks: list[tuple[str | None, Time]]
    unplaced: Count
    stamps: list[tuple[str | None, Time]] = []
    types: dict[str, tuple[Count, Count]] = {}


class _Intake(Struct):
    feeds: list[_Feed]
    held: list[_Rows]
    clocks: list[Time]

    def __post_init__(self) -> None:
        if not len(self.feeds) <= len(self.held) == len(self.clocks):
            raise ValueError("its lists for the sources differ in length")


class _Graph(Struct):
    keys: list[str | None]

    def __post_init__(self) -> None:
        "".join(filter(None, self.keys)).encode()  # as every sink will


class _Doubt(Struct):
    key: str | None
    kind: str
    text: str
    subject: str


class _Tracks(Struct):
    keys: list[str]
    table: Any


class _Holder(Struct):
    held: _Rows
    passed: Count
    tracks: _Tracks
    stall: Time = 0
    unsteady: Count = 0
    jump: int | None = None

    def __post_init__(self) -> None:
        _require_time(self.held)


class _Clock(Struct):
    mender: _Holder
    arrivals: _Holder
    cases: dict[str, tuple[str, str | None, Count]]


class _Screen(Struct):
    replayed: Count
    venue_names: list[str]
    titles: dict[str, str]


class _Run(Struct):
    graph: _Graph
    columns: list[str]
    ledger: _Ledger
    alerts: _Alerts
    order: _Order
    outlets: _Outlets
    intake: _Intake
    doubts: list[_Doubt] = []
    clock: _Clock | None = None
    screen: _Screen | None = None


def check(saved: Mapping[str, Any]) -> None:
    """Raise ValueError, with the place, if an entry is not of its type."""
    msgspec.convert(saved, _Run)
