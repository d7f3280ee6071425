"""Runs batches through a wiring, with all that happens between rows: keys, clocks and fits."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import Any

import numpy as np

from ...connectors.batch import TIME, Batch, Labels
from ...kernels import Kernel
from ..errors import RunError
from . import fitting
from .keys import NEVER, NO_ROWS, UNKNOWN, Integers, KeyTable, stamper
from .plan import Plan, Shape
from .stages import Interrupted
from .wiring import Instance, Wiring

_PLANS_KEPT = 64
Outputs = tuple[str, ...]


@dataclass
class Limits:
    max_keys: int = 1_000_000
    max_state_bytes: int = 8 * 2**30
    idle: int | None = None  # nanoseconds
    threads: int = 1


class Engine:
    def __init__(self, limits: Limits) -> None:
        self.wiring, self.keys, self.limits = Wiring(), KeyTable(), limits
        self.late = self.evicted = self.bytes_per_key = 0
        self.periods: list[int] = []  # of the kernels that close on the clock
        self.always_keyed = False  # so that steps can be compiled before it is known if rows are
        self.tell: Callable[[str], None] = lambda _: None
        self._plans: dict[Shape, Plan] = {}
        self.pinned: dict[Any, Any] = {}  # for single rows; like plans, they point at the state
        self._to_fit: list[Instance] = []
        self._may_lack: list[str] = []
        self.failure: str | None = None  # of a Python node, which left the others ahead of it

    @property
    def is_plain(self) -> bool:
        """Whether nothing has to happen between rows."""
        return not self._to_fit and not self.limits.idle

    def add(
        self, name: str, kernel: Kernel, given: str | Sequence[str] | None, fit: int | None = None
    ) -> None:
        node = self.wiring.add(name, kernel, given, fit)
        own = (one for one in self.wiring.instances if not one.node.is_shared)
        self.bytes_per_key = sum(one.initial.nbytes for one in own)
        self._to_fit += node.instances if fit else []
        self._may_lack = [column for column in self.wiring.columns if column.endswith("?")]
        self.periods = sorted({*self.periods, *filter(None, [node.kernel._step.period])})
        self._make_room()

    def plan(self, shape: Shape) -> Plan:
        """The program for such batches. Its first use compiles whatever is not yet cached."""
        if shape not in self._plans:
            if len(self._plans) == _PLANS_KEPT:
                self._plans.clear()
            self._plans[shape] = Plan(self.wiring, shape, self.limits.threads)
            if shape.timed:
                stamper()
        return self._plans[shape]

    def feed(
        self,
        batch: Batch,
        outputs: Outputs,
        late: str = "keep",
        closing: bool = False,
        buffered: bool = False,
    ) -> Iterator[Batch]:
        """Process rows and yield their outputs, in one piece or more.

        `late` says what becomes of a row that is earlier than one before it with the same key:
        "keep", "drop" or "fail". With `closing`, rows are added for bars that the time has closed.
        With `buffered`, outputs go instead to the batch's own columns named with `INTO`.
        A RunError comes after the outputs of all rows before its cause.
        """
        idle = self.limits.idle
        periods = self.periods * closing + ([idle] if idle else [])
        clock = batch.clock if periods else None
        if clock is None or not len(batch) or self._stays_within(periods, clock):
            yield from self._feed(batch, outputs, late, buffered)
            return
        # Acting only where the stream's own time enters a new period makes batching irrelevant.
        now = np.maximum.accumulate(np.maximum(clock, self.keys.clock))
        cuts = {int(i) + 1 for period in periods for i in np.flatnonzero(np.diff(now // period))}
        for start, stop in pairwise([0, *sorted(cuts), len(batch)]):
            yield from self.advance(int(now[start]), outputs, closing)
            yield from self._feed(batch[start:stop], outputs, late, buffered)

    def require_room(self, keys: Labels) -> None:
        """Refuse a batch as a whole, rather than from the first key that does not fit."""
        room = self._most_keys() - len(self.keys.slots)
        if len(keys.names) > room and not self.limits.idle:
            if len(new := [key for key in keys.names if key not in self.keys.slots]) > room:
                raise self._too_many_keys(new[max(room, 0)])

    def advance(self, time: int, outputs: Outputs, closing: bool = True) -> Iterator[Batch]:
        """Move the stream's time on: close the bars that end by then, and evict idle keys."""
        before, idle = self.keys.clock, self.limits.idle
        self.keys.clock = max(before, time)
        if before == NEVER or not self.keys.slots:
            return
        ends = sorted({(before // period + 1) * period for period in self.periods * closing})
        for end in (end for end in ends if end <= time):
            rows = Batch({"time": np.full(len(self.keys.slots), end).view(TIME)})
            slots = None
            if self.keys.are_named:
                rows.columns["key"] = Labels(list(self.keys.slots), np.arange(len(rows)))
                slots = np.fromiter(self.keys.slots.values(), np.int64)
            is_keyed = slots is not None or self.always_keyed
            yield from self._run(Shape(outputs, is_keyed, True, closing=True), rows, slots)
        if idle and before // idle < time // idle:
            self.evicted += self.keys.evict(before=time // idle - 1)

    def admit(self, keys: Sequence[Any]) -> Integers:
        """Start the state of new keys."""
        capacity, slots = self.keys.capacity, self.keys.admit(keys, self._most_keys())
        if self.keys.capacity > capacity:
            self._make_room()
        for instance in self.wiring.instances:
            if not instance.node.is_shared:
                instance.state[slots] = instance.initial
        return slots

    def report(self, most_keys: int | None = None) -> dict[str, list[dict[str, Any]]]:
        """For each node, a report for each key and channel."""
        slots = dict(islice(self.keys.slots.items(), most_keys)) or {None: 0}
        reports = {}
        for name, node in self.wiring.nodes.items():
            own = {None: 0} if node.is_shared else slots
            channels = [node.kernel._reports(one.state, [*own.values()]) for one in node.instances]
            reports[name] = [
                {"key": key, "channel": one.channel, **found[place]}
                for place, key in enumerate(own)
                for one, found in zip(node.instances, channels, strict=True)
            ]
        return reports

    def _stays_within(self, periods: list[int], clock: Integers) -> bool:
        last = clock.item() if len(clock) == 1 else int(clock.max())
        return all(last // period <= self.keys.clock // period for period in periods)

    def _feed(self, batch: Batch, outputs: Outputs, late: str, buffered: bool) -> Iterator[Batch]:
        keys, failure = batch.columns.get("key"), None
        if self._may_lack:
            given, nothing = batch.columns, np.broadcast_to(np.nan, len(batch))
            filled = {name: given.get(name[:-1], nothing) for name in self._may_lack}
            batch = Batch({**given, **filled}, batch.present)
        is_keyed, clock, rows = keys is not None or self.always_keyed, batch.clock, len(batch)
        shape = Shape(outputs, is_keyed, clock is not None, tuple(batch.present), False, buffered)
        plan = self.plan(shape)  # any error comes before state changes
        if not rows:
            yield plan.run(batch, np.empty(0, np.int64) if is_keyed else None, {})
            return
        slots = self._slots(keys)
        if slots is not None and len(slots) < rows:
            failure = self._too_many_keys(batch.columns["key"][len(slots) :].tolist()[0])
            batch = batch[: len(slots)]
            clock = batch.clock

        marks = NO_ROWS if late == "keep" else np.zeros(len(batch), np.int64)
        count = 0 if clock is None else self.keys.stamp(slots, clock, marks)
        if self.limits.idle and slots is not None:
            self.keys.period[slots] = self.keys.clock // self.limits.idle
        self.late += min(count, 1) if late == "fail" else count
        if count and late != "keep":
            if late == "fail":
                row = int(marks.argmax())
                failure, marks[row:] = _went_backwards(batch[row : row + 1]), 1
            batch, slots = batch[marks == 0], None if slots is None else slots[marks == 0]
        yield from self._run(shape, batch, slots)
        if failure:
            raise failure

    def _run(self, shape: Shape, batch: Batch, slots: Integers | None) -> Iterator[Batch]:
        if self.failure:
            raise RunError(f"this graph cannot carry on after an earlier error: {self.failure}")
        if shape.keyed and slots is None:
            slots = np.zeros(len(batch), np.int64)
        try:
            if self._to_fit and len(batch):
                yield from self._run_and_fit(shape, batch, slots)
            else:
                yield self.plan(shape).run(batch, slots, self.keys.slots)
        except Interrupted as error:
            self.failure = str(error)
            yield error.done
            raise RunError(self.failure) from None

    def _run_and_fit(self, shape: Shape, batch: Batch, slots: Integers | None) -> Iterator[Batch]:
        places = np.zeros(len(batch), np.int64) if slots is None else slots
        while len(places):
            rows = fitting.safe_rows(self._to_fit, places)
            own = None if slots is None else places[:rows]
            out = self.plan(shape).run(batch[:rows], own, self.keys.slots)
            for model in self._to_fit:
                for slot, reason in fitting.fit_complete(model, places[:rows]):
                    key = next(key for key, at in self.keys.slots.items() if at == slot)
                    whose = f" for {key!r}" * (key is not None)
                    self.tell(f"{model.node.name}{whose}: {reason}; trying the next rows")
            yield out
            batch, places = batch[rows:], places[rows:]

    def _slots(self, keys: Labels | None) -> Integers | None:
        """The slot of each row, up to the first whose key there is no room for."""
        if self.keys.slots and (keys is not None) != self.keys.are_named:
            raise RunError("some rows have a key and some have none; a graph takes one kind only")
        if keys is None:
            if not self.keys.slots:
                self.admit([None])
            return None
        slots, are_known = self.keys.find(keys)
        if not are_known:
            codes = dict.fromkeys(keys.codes[slots == UNKNOWN].tolist())
            new = [keys.names[code] for code in codes]
            self.admit(new[: max(self._most_keys() - len(self.keys.slots), 0)])
            slots, are_known = self.keys.find(keys)
        return slots if are_known else slots[: slots.argmin()]

    def _most_keys(self) -> int:
        return min(self.limits.max_keys, self.limits.max_state_bytes // (self.bytes_per_key or 1))

    def _too_many_keys(self, key: Any) -> RunError:
        option = "max_keys" if self._most_keys() == self.limits.max_keys else "max_state_bytes"
        return RunError(
            f"there is no room for the key {str(key)[:60]!r}: {self._most_keys():,} keys of "
            f"{self.bytes_per_key:,} bytes each reach the limit. Check that the key is the right "
            f"column, or raise limits.{option}, or evict keys with limits.idle."
        )

    def _make_room(self) -> None:
        for instance in self.wiring.instances:
            more = self.keys.capacity - len(instance.state)
            if more > 0 and not instance.node.is_shared:
                instance.state = np.concatenate([instance.state, instance.initial.repeat(more)])
        self._forget_plans()

    def _forget_plans(self) -> None:
        self._plans.clear()
        self.pinned.clear()


def _went_backwards(row: Batch) -> RunError:
    whose = f" of {row.columns['key'].tolist()[0]!r}" if "key" in row.columns else ""
    return RunError(
        f"the time{whose} steps back to {row.columns['time'][0]}. To accept such rows, set "
        'time.late to "keep" or "drop", or sort them with time.reorder.'
    )
