"""A device's state as bytes, and the way between those and an engine.

    "DRIFTLN2" | tag | the clock | for each node: a record for each channel, then its alerts

All is little-endian words of 8 bytes. The tag is a digest of the nodes, their settings and their
fields. Fields are read by name, so a state still opens after a kernel has gained one. The clock
of "DRIFTLN1" ends before `steps`.
"""

import hashlib
import json
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from ...kernels.native.driver import NO_TIME
from ..engine import snapshot
from ..engine.conductor import NEVER
from ..engine.engine import Engine
from ..errors import CheckpointError
from . import bookkeeping
from .subject import rows_seen

_MAGIC, _FIRST_MAGIC = b"DRIFTLN2", b"DRIFTLN1"
_COUNTS = ("rows", "missing")  # that every step's record begins with
_CLOCK = np.dtype([(name, "<i8") for name in (*_COUNTS, *bookkeeping.CLOCK)])
CLOCK_WORD = 2
NOW_WORD, RESUMING_WORD = (
    CLOCK_WORD + [*_COUNTS, *bookkeeping.CLOCK].index(name) for name in ("now", "is_resuming")
)
_FIRST_CLOCK_BYTES = 8 * [*_COUNTS, *bookkeeping.CLOCK].index("steps")


class Part(Struct):
    """One node."""

    name: str
    channels: int
    fields: list[tuple[str, bool, list[int]]]  # the name, whether it holds floats, and the shape
    reasons: list[str]

    @property
    def record(self) -> np.dtype[Any]:
        return np.dtype([(n, "<f8" if real else "<i8", tuple(s)) for n, real, s in self.fields])

    @property
    def tally(self) -> np.dtype[Any]:
        counts = [*((name, "<i8") for name in _COUNTS), ("counts", "<i8", (len(self.reasons),))]
        return np.dtype(counts if self.reasons else [])


class Account(NamedTuple):
    """What a device has counted."""

    rows: int
    timeless: int  # rows that it skipped, as they had no time
    alerts: Counter[tuple[str, str]]  # by node and reason
    shift: int  # the days that it adds to its clock, since that started again
    steps: int  # from one row to the next, of those in order; 0 in a state of the first format
    seconds: float  # that those steps add up to
    behind: float  # the seconds by which its last row was earlier than the latest


class Layout(Struct):
    tag: str
    parts: list[Part]

    @property
    def size(self) -> int:
        own = (one.record.itemsize * one.channels + one.tally.itemsize for one in self.parts)
        return 8 * CLOCK_WORD + _CLOCK.itemsize + sum(own)

    def places(self) -> Iterator[tuple[Part, int, int]]:
        """Each part, with the words at which its first record and its alerts begin."""
        word = CLOCK_WORD + _CLOCK.itemsize // 8
        for part in self.parts:
            alerts = word + part.channels * part.record.itemsize // 8
            yield part, word, alerts
            word = alerts + part.tally.itemsize // 8

    def records(self, engine: Engine) -> list[NDArray[Any]]:
        """The state of an engine that has one key, in order."""
        clock = np.zeros(1, _CLOCK)
        clock["latest"], clock["clock"] = engine.keys.latest[0], engine.keys.clock
        clock["closed"], clock["late"] = NEVER, engine.late
        clock["taken"], clock["is_resuming"] = rows_seen(engine), True
        records = [np.frombuffer(_MAGIC + bytes.fromhex(self.tag), np.int64), clock]
        for part in self.parts:
            records += [one.state[:1] for one in engine.wiring.nodes[part.name].instances]
            records += [np.zeros(1, part.tally)] if part.reasons else []
        return records

    def restore(self, state: bytes, engine: Engine, key: Any, name: str) -> Account:
        """Put a state into an engine that has these nodes and no keys. Errors call it `name`."""
        lacking = _CLOCK.itemsize - _FIRST_CLOCK_BYTES if state.startswith(_FIRST_MAGIC) else 0
        self._require_own(state, name, self.size - lacking)
        end = 8 * CLOCK_WORD + _FIRST_CLOCK_BYTES
        state = state[:end] + bytes(lacking) + state[end:]
        clock = np.frombuffer(state, _CLOCK, 1, 8 * CLOCK_WORD)
        nodes, alerts = [], Counter[tuple[str, str]]()
        for part, first, last in self.places():
            records = np.frombuffer(state, part.record, part.channels, 8 * first)
            own = [{n: one[n] for n, *_ in part.fields} for one in records[:, None]]
            nodes.append(
                {"name": part.name, "state": own, "initial": [{}] * len(own), "history": []}
            )
            if part.reasons:
                counts = np.frombuffer(state, part.tally, 1, 8 * last)["counts"][0].tolist()
                for reason, count in zip(part.reasons, counts, strict=True):
                    alerts[part.name, reason] += count
        saved = {"keys": [key], "latest": clock["latest"], "period": NEVER, "evicted": 0}
        saved |= {"clock": clock["clock"].item(), "late": clock["late"].item(), "nodes": nodes}
        try:
            snapshot.restore(engine, saved)
        except ValueError as error:
            raise CheckpointError(f"{name} is damaged: {error}") from None
        return _account({field: clock[field].item() for field in bookkeeping.CLOCK}, +alerts)

    def owns(self, state: bytes) -> bool:
        return state[8:16].hex() == self.tag

    def _require_own(self, state: bytes, name: str, size: int) -> None:
        if not state.startswith((_MAGIC, _FIRST_MAGIC)):
            problem = "is not a device's state, which is the bytes of a NAME_state after NAME_init"
        elif len(state) >= 16 and not self.owns(state):
            problem = (
                "is from another graph: the nodes, their settings or the layout of their state "
                "differ. Open it with the .graph file that was exported beside the device's object"
            )
        elif len(state) != size:
            problem = f"has {len(state):,} bytes, and this graph's state has {size:,}"
        else:
            return
        raise CheckpointError(f"{name} {problem}")


def _account(clock: dict[str, int], alerts: Counter[tuple[str, str]]) -> Account:
    behind = 0 if clock["now"] in (NEVER, NO_TIME) else max(clock["latest"] - clock["now"], 0)
    return Account(
        rows=clock["taken"] - clock["timeless"],
        timeless=clock["timeless"],
        alerts=alerts,
        shift=clock["shift"] // bookkeeping.DAY,
        steps=clock["steps"],
        seconds=clock["span"] / 1e9,
        behind=behind / 1e9,
    )


def of(engine: Engine) -> Layout:
    parts, meaning = [], []
    for node in engine.wiring.nodes.values():
        operator, record = node.operator, node.instances[0].initial.dtype
        fields = [
            (n, record[n].base.kind == "f", list(record[n].shape)) for n in record.names or ()
        ]
        parts.append(Part(node.name, len(node.instances), fields, list(operator.reasons)))
        inputs = [one.inputs for one in node.instances]
        kernel = operator.factory or operator.title
        meaning.append([node.name, kernel, operator.arguments, inputs, fields, operator.reasons])
    text = json.dumps(meaning, default=_plain, sort_keys=True)
    return Layout(hashlib.sha256(text.encode()).hexdigest()[:16], parts)


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else getattr(value, "__name__", str(value))
