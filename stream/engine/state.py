"""What a graph holds: its wiring, a record for each key and node, and plans that run on them."""

from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...connectors.batch import Labels
from ...kernels.core.operator import Operator
from ..errors import RunError
from .closings import ClosingTable
from .conductor import FOREVER, Integers
from .keys import KeyTable
from .plan import Plan
from .schedule import Shape
from .wiring import Instance, Wiring

_PLANS_KEPT = 64
_SPARE_BYTES = 2**24  # of state, made ready for keys that come and go within a batch


@dataclass
class Limits:
    max_keys: int = 1_000_000
    max_state_bytes: int = 8 * 2**30
    idle: int | None = None  # nanoseconds
    threads: int = 1


class State:
    def __init__(self, limits: Limits) -> None:
        self.wiring, self.keys, self.limits = Wiring(), KeyTable(), limits
        self.bytes_per_key = 0
        self.periods = np.empty(0, np.int64)  # of the kernels that close on the clock
        self.always_keyed = False  # so that steps can be compiled before it is known if rows are
        self.tell: Callable[[str], None] = lambda _: None
        self.failure: str | None = None  # of a Python node, which left the others ahead of it
        # These three point at the state, and are dropped when it moves.
        self._plans: dict[Shape, Plan] = {}
        self._tables: dict[tuple[tuple[str, ...], bool], ClosingTable] = {}
        self.pinned: dict[Any, Any] = {}  # for single rows

    @property
    def late(self) -> int:
        return self.keys.seats.late.item()

    @property
    def evicted(self) -> int:
        return self.keys.seats.evicted.item()

    @property
    def last_end(self) -> int:
        """The time by which every bar that is open will have closed."""
        clock = self.keys.clock
        ends = ((clock // period + 1) * period for period in self.periods.tolist())
        return min(max(ends, default=clock), FOREVER)

    def add(
        self, name: str, operator: Operator, given: str | Sequence[str] | None, fit: int | None
    ) -> None:
        self.wiring.add(name, operator, given, fit)
        self.bytes_per_key = sum(one.initial.nbytes for one in self._own_instances())
        if operator.period:
            self.periods = np.union1d(self.periods, [operator.period])
        self._make_room()

    def plan(self, shape: Shape) -> Plan:
        """The program for such batches. Its first use compiles whatever is not yet cached."""
        if shape not in self._plans:
            if len(self._plans) == _PLANS_KEPT:
                self._plans.clear()
            # A braid compiles as it goes, for which a connected source could not wait.
            options = self.limits.threads, self._refuse_fit, not self.always_keyed
            self._plans[shape] = Plan(self.wiring, shape, *options)
        return self._plans[shape]

    def admit(self, keys: Sequence[Any]) -> Integers:
        """Start the state of the first keys, ahead of their rows."""
        self._grow(len(keys))
        return self.keys.admit(keys)

    def require_room(self, keys: Labels) -> None:
        """Refuse a batch as a whole, rather than from the first key that does not fit."""
        room = self.most_keys - len(self.keys.slots)
        if len(keys.names) > room and not self.limits.idle:
            new = [code for code, key in enumerate(keys.names) if key not in self.keys.slots]
            if len(new) > room:  # some may be the names of earlier batches alone
                new = np.intersect1d(new, keys.codes).tolist()
            if len(new) > room:
                raise RunError(self._no_room_for(keys.names[new[max(room, 0)]]))

    def field(self, node: str, name: str) -> NDArray[Any] | None:
        """One field of a node's state for every slot, if there is such a node with one channel."""
        found = self.wiring.nodes.get(node)
        if found is None or found.is_shared or len(found.instances) > 1:
            return None
        state = found.instances[0].state
        return state[name] if name in (state.dtype.names or ()) else None

    def report(
        self, keys: Iterable[Any] | None = None, only: Container[str] | None = None
    ) -> dict[str, list[dict[str, Any]]]:
        """For each node, or `only` some, a report for each channel of every key, or of some."""
        held = self.keys.slots
        slots = (held if keys is None else {key: held[key] for key in keys}) or {None: 0}
        reports = {}
        for name, node in self.wiring.nodes.items():
            if only is not None and name not in only:
                continue
            own = {None: 0} if node.is_shared else slots
            channels = [node.operator.reports(one.state, [*own.values()]) for one in node.instances]
            reports[name] = [
                {"key": key, "channel": one.channel, **found[place]}
                for place, key in enumerate(own)
                for one, found in zip(node.instances, channels, strict=True)
            ]
            if node.follows_first_key:
                for entry in reports[name]:  # a kernel is told which rows to follow, but not whose
                    entry["first_key"] = next(iter(held), None)
        return reports

    def _refuse_fit(self, model: Instance, slot: int, reason: str) -> None:
        whose = "" if (key := self.keys.names[slot]) is None else f" for {key!r}"
        self.tell(f"{model.node.name}{whose}: {reason}; trying the next rows")

    @property
    def most_keys(self) -> int:
        return min(self.limits.max_keys, self.limits.max_state_bytes // (self.bytes_per_key or 1))

    def _no_room_for(self, key: Any) -> str:
        option = "max_keys" if self.most_keys == self.limits.max_keys else "max_state_bytes"
        return (
            f"there is no room for the key {str(key)[:60]!r}: {self.most_keys:,} keys of "
            f"{self.bytes_per_key:,} bytes each reach the limit. Check that the key is the right "
            f"column, or raise limits.{option}, or evict keys with limits.idle."
        )

    def _reserve(self, count: int) -> None:
        """Have slots spare for so many new keys, within the limits. The capacity doubles."""
        held, capacity = len(self.keys.slots), self.keys.capacity
        if self.limits.idle:
            count = min(count, max(held, _SPARE_BYTES // (self.bytes_per_key or 1), 1))
        if held + count > capacity:
            self._grow(min(max(2 * capacity, held + count), self.most_keys))

    def _release(self) -> None:
        """Give the slots of evicted keys fresh state, for other keys to take."""
        if len(self.keys.names) > self.keys.seats.held:
            freed = self.keys.release()
            for instance in self._own_instances():
                instance.state[freed] = instance.initial

    def _grow(self, capacity: int) -> None:
        if capacity > self.keys.capacity:
            self.keys.grow(capacity)
            self._make_room()

    def _make_room(self) -> None:
        for instance in self._own_instances():
            if more := self.keys.capacity - len(instance.state):
                instance.state = _extended(instance.state, instance.initial, more)
        self._plans, self._tables, self.pinned = {}, {}, {}

    def _own_instances(self) -> Iterator[Instance]:
        return (one for one in self.wiring.instances if not one.node.is_shared)


def _extended(records: NDArray[Any], blank: NDArray[Any], more: int) -> NDArray[Any]:
    """NumPy copies records a field at a time, and plain bytes several times as fast."""
    longer = np.empty(len(records) + more, records.dtype)
    whole = records.dtype if records.dtype.hasobject else np.dtype((np.void, records.itemsize))
    longer.view(whole)[: len(records)] = records.view(whole)
    longer.view(whole)[len(records) :] = blank.view(whole)
    return longer
