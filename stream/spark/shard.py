"""One shard's keys and state, and the shards put together again. Nothing here needs Spark."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from itertools import pairwise
from typing import Any

import numpy as np

from ...connectors.batch import Batch
from ...connectors.wording import amount
from ...kernels.core.step import LARGEST
from .. import archive
from ..engine import snapshot
from ..engine.conductor import NEVER
from ..engine.engine import Engine
from ..engine.state import Limits
from ..errors import CheckpointError, RunError
from .blocks import BEAT, FIRST, NOT_ADDED, ORDER, OWN
from .job import CLOCK, Job

_ROW = "its row"  # passes through the graph, to show which input an output belongs to
_STATE = "a shard's state"
AFRESH = "To start afresh, choose another checkpoint folder."


class Shard:
    """The engine for one share of the keys.

    Guests are keys that it follows for the sake of its own, and whose outputs it drops.
    """

    def __init__(self, job: Job, state: bytes | None) -> None:
        self._job, self.engine = job, snapshot.rebuild(job.graph)
        self.notes: list[str] = []
        self.failure: tuple[int, str] | None = None  # the order of the row, and the error
        self._first: dict[Any, int | None] = {}  # each key's first order; None for a guest
        self._guests: dict[Any, int] = {}  # the latest time of each
        self._counts: Counter[str] = Counter()  # of own keys, where the engine's include guests
        if state is not None:
            self._restore(state)
        elif job.first_key is not None:
            self.engine.admit([job.first_key])
        wiring = self.engine.wiring
        self._shared = [one for one in wiring.instances if one.node.is_shared]
        self._outputs = tuple(
            dict.fromkeys([*job.outputs, *(one.inputs[0] for one in self._shared), _ROW])
        )
        wiring.columns |= {name: "sinks" for name in self._outputs if name not in wiring.makers}
        self.engine.tell = self._tell

    def take(self, rows: Batch) -> Batch:
        """The outputs of its own keys, with ORDER and FIRST. After a failure, there are no more."""
        done: list[Batch] = []
        if self.failure or not len(rows):
            return Batch()
        self._receive_guests(rows)
        late = self.engine.late
        for start, stop in pairwise(self._cuts(rows)):
            part = rows[start:stop]
            if part.clock is not None and (self.engine.limits.idle or part.columns[BEAT][0]):
                done.append(self._advance(int(part.clock[0]), int(part.columns[ORDER][0])))
            if not part.columns[BEAT][0]:
                done.append(self._feed(part))
            if self.failure:
                break
        self._counts["late"] += self.engine.late - late
        return Batch.join(done)

    def finish(self, order: int) -> Batch:
        """Close the last bars, at the end of the input."""
        if self.failure or self.engine.keys.clock == NEVER:
            return Batch()
        return self._advance(self.engine.last_end, order)

    def save(self) -> bytes:
        shard = {
            "of": self._job.shards,
            "first": [self._first.get(key) for key in self.engine.keys.slots],
            "guests": list(self._guests.items()),
            "counts": self._counts,
        }
        return archive.encode({"graph": snapshot.capture(self.engine), "shard": shard})

    def _restore(self, state: bytes) -> None:
        with archive.decoding(state, _STATE) as saved:
            graph, shard = saved["graph"], saved["shard"]
            difference = snapshot.difference(self.engine, graph)
            if shard["of"] != self._job.shards:
                now = "is 1" if self._job.shards == 1 else f"are {self._job.shards}"
                difference = f"it has {amount(shard['of'], 'shard')}, and now there {now}"
            if difference is None:
                snapshot.restore(self.engine, graph)
                self._first = dict(zip(graph["keys"], shard["first"], strict=True))
                self._guests, self._counts = dict(shard["guests"]), Counter(shard["counts"])
                return
        raise CheckpointError(f"the checkpoint does not fit: {difference}. {AFRESH}")

    def _tell(self, text: str) -> None:
        if not any(f" for {key!r}: " in text for key in self._guests):
            self.notes.append(text)

    def _receive_guests(self, rows: Batch) -> None:
        """Keep the ticks from stepping back, and leave late rows to their owner to count."""
        places = np.flatnonzero(~(rows.columns[OWN] | rows.columns[BEAT]))
        if not len(places) or rows.clock is None:
            return
        keys = rows.columns["key"][places]
        for code in np.unique(keys.codes).tolist():
            key, own = keys.names[code], places[keys.codes == code]
            now = np.maximum.accumulate(np.maximum(rows.clock[own], self._guests.get(key, NEVER)))
            self._guests[key] = int(now[-1])
            if key == CLOCK:
                rows.clock[own] = now
            else:
                self._counts["late"] -= int((rows.clock[own] < now).sum())

    def _cuts(self, rows: Batch) -> list[int]:
        """Where to cut some rows into parts.

        A beat stands alone, and keys are evicted only at the start of a part.
        """
        beats = np.flatnonzero(rows.columns[BEAT])
        cuts = [0, len(rows), *beats.tolist(), *(beats + 1).tolist()]
        if (idle := self.engine.limits.idle) and rows.clock is not None:
            periods = np.maximum.accumulate(rows.clock) // idle
            cuts += (np.flatnonzero(np.diff(periods)) + 1).tolist()
        return sorted(set(cuts))

    def _advance(self, time: int, order: int) -> Batch:
        out = Batch.join(filter(len, self.engine.advance(time, self._outputs, self._job.closing)))
        out = self._own(out, np.full(len(out), order), np.zeros(len(out), bool))
        if len(self._first) > len(self.engine.keys.slots):
            for key in self._first.keys() - self.engine.keys.slots.keys():
                self._counts["evicted"] += self._first.pop(key) is not None
        return out

    def _feed(self, rows: Batch) -> Batch:
        order, is_own = rows.columns[ORDER], rows.columns[OWN]
        rows.columns[_ROW] = np.arange(len(rows), dtype=np.float64)
        rows.present = {name: mask for name, mask in rows.present.items() if not mask.all()}
        out = Batch()
        try:
            for piece in self.engine.feed(rows, self._outputs, self._job.late, self._job.closing):
                out = piece
        except RunError as error:
            taken = out.columns[_ROW][_is_given(out)] if len(out) else []
            self.failure = int(order[int(taken[-1]) + 1 if len(taken) else 0]), str(error)
        self._meet(rows)
        if not len(out):
            return Batch()
        # What the clock added belongs just before the row that moved the clock.
        is_given = _is_given(out)
        index = np.where(is_given, out.columns[_ROW], len(rows) - 1).astype(np.int64)
        index = np.minimum.accumulate(index[::-1])[::-1]
        is_own = is_given & is_own[index]
        for one in self._shared:
            values = out.columns[one.inputs[0]][is_own & out.present.get(one.inputs[0], True)]
            self._counts[one.signal("rows")] += len(values)
            self._counts[one.signal("missing")] += len(values) - int((abs(values) <= LARGEST).sum())
        return self._own(out, order[index], is_own)

    def _meet(self, rows: Batch) -> None:
        """Note where new keys came first, which is their order in bars and reports."""
        if len(self._first) == len(self.engine.keys.slots):
            return
        if (keys := rows.columns.get("key")) is None:
            self._first[None] = 0
            return
        codes, places = np.unique(keys.codes, return_index=True)
        order, is_own = (rows.columns[name][places].tolist() for name in (ORDER, OWN))
        for code, first, own in zip(codes.tolist(), order, is_own, strict=True):
            if keys.names[code] in self.engine.keys.slots:
                self._first.setdefault(keys.names[code], first if own else None)

    def _own(self, out: Batch, order: Any, is_own: Any) -> Batch:
        if not len(out):
            return Batch()
        first, added = np.full(len(out), NOT_ADDED), np.flatnonzero(~_is_given(out))
        keys = out.columns["key"][added].tolist() if "key" in out.columns else [None] * len(added)
        firsts = [self._first[key] for key in keys]
        is_own[added] = [one is not None for one in firsts]
        first[added] = [one or 0 for one in firsts]
        if self._job.only is not None:
            is_own &= np.logical_or.reduce([out.columns[name] > 0 for name in self._job.only])
        names = [name for name in ("time", "key", *self._job.outputs) if name in out.columns]
        kept = Batch(
            {**{name: out.columns[name] for name in names}, ORDER: order, FIRST: first},
            {name: out.present[name] for name in names if name in out.present},
        )
        return kept if is_own.all() else kept[np.flatnonzero(is_own)]


def _is_given(out: Batch) -> Any:
    """Which outputs are of a row that came in, as opposed to one that the clock added."""
    return out.present.get(_ROW, np.ones(len(out), bool))


def interleave(outputs: Iterable[Batch]) -> Batch:
    """The outputs of all shards for the same rows, in the order in which one process gives them."""
    if not (out := Batch.join(filter(len, outputs))):
        return out
    first = out.columns[FIRST]
    rows, added = np.flatnonzero(first == NOT_ADDED), np.flatnonzero(first != NOT_ADDED)
    if out.clock is not None:
        rows = np.concatenate([added[np.lexsort([first[added], out.clock[added]])], rows])
    return out[rows[out.columns[ORDER][rows].argsort(kind="stable")]]


def unite(job: Job, states: Iterable[bytes]) -> Engine:
    """The engine that one process would hold after the same rows."""
    graphs, firsts = [], []
    counts: Counter[str] = Counter()
    for state in states:
        with archive.decoding(state, _STATE) as saved:
            graphs.append(saved["graph"])
            firsts += saved["shard"]["first"]
            counts.update(saved["shard"]["counts"])
    if not graphs:
        return snapshot.rebuild(job.graph)
    own = sorted((i for i, first in enumerate(firsts) if first is not None), key=firsts.__getitem__)
    keys = [key for graph in graphs for key in graph["keys"]]

    def join(parts: Sequence[Mapping[str, Any]], names: Iterable[str]) -> dict[str, Any]:
        return {name: np.concatenate([part[name] for part in parts])[own] for name in names}

    def nodes() -> Iterator[dict[str, Any]]:
        wiring = snapshot.rebuild(job.graph).wiring
        for copies in zip(*(graph["nodes"] for graph in graphs), strict=True):
            node = dict(copies[0])
            for part in () if wiring.nodes[node["name"]].is_shared else ("state", "history"):
                channels = zip(*(copy[part] for copy in copies), strict=True)
                node[part] = [join(fields, fields[0]) for fields in channels]
            yield node

    engine = snapshot.rebuild(
        {
            **graphs[0],
            **join(graphs, ["latest", "period"]),
            "limits": asdict(Limits(len(keys) + 1, 2**62)),
            "keys": [keys[i] for i in own],
            "clock": max(graph["clock"] for graph in graphs),
            "late": counts["late"],
            "evicted": counts["evicted"],
            "nodes": list(nodes()),
        }
    )
    for one in (one for one in engine.wiring.instances if one.node.is_shared):
        for field in ("rows", "missing"):
            one.state[field] = counts[one.signal(field)]
    return engine
