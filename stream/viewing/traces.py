"""Following the outputs of a graph for its plots, in bounded memory."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from concurrent import futures
from typing import Any

import numpy as np

from ...connectors.batch import Batch, Labels
from ...kernels.core.checks import Floats
from ...kernels.core.operator import Ports
from ...kernels.native.program import Program
from ..engine.conductor import Integers
from ..engine.engine import Engine
from ..engine.wiring import Wiring
from ..running.stage import Stage
from . import plots
from .angles import ANGLE, unwrapping
from .paths import Paths
from .probes import Probe, numbering
from .scene import Census, Scene

# Keys fill these in order of first sight: buckets in a trace, and bytes for all such keys.
_TIERS = ((512, 2**26), (128, 2**26), (32, 2**27))
# Small batches are gathered, since the cost of a pass hardly depends on its length.
_ENOUGH_ROWS, _ENOUGH_PIECES = 2**12, 256


class _Tier:
    """The probes' state for as many keys as fit. Memory is touched only as keys arrive."""

    def __init__(self, probes: Sequence[Probe], buckets: int, budget: int) -> None:
        self._probes, self._steps = probes, [probe.step(buckets) for probe in probes]
        self._angles = [i for i, probe in enumerate(probes) if probe.kind == ANGLE]
        self._steps += [*(unwrapping() for _ in self._angles), numbering()]
        room = max(budget // sum(step.records.nbytes + 64 for step in self._steps), 1)
        self._states = [np.zeros(room, step.records.dtype) for step in self._steps]
        self.states = dict(zip(probes, self._states, strict=False))
        self.places: dict[Any, int] = {}
        self._room, self._freed = room, list[int]()
        self._programs: dict[tuple[bool, bool], Program] = {}

    def admit(self, key: Any) -> bool:
        if len(self.places) == self._room:
            return False
        place = self.places[key] = self._freed.pop() if self._freed else len(self.places)
        for state, step in zip(self._states, self._steps, strict=True):
            state[place] = step.records[0]
        return True

    def forget(self, key: Any) -> None:
        self._freed.append(self.places.pop(key))

    def run(self, out: Batch, places: Integers) -> None:
        always, time = np.ones(len(out)), _time(out)
        arrays: list[Any] = [places, always if time is None else time]
        gates = {id(None): always}  # most signals share a mask
        with np.errstate(invalid="ignore", over="ignore"):
            for probe in self._probes:
                if id(present := out.present.get(probe.signals[-1])) not in gates:
                    gates[id(present)] = np.asarray(present, np.float64)
                arrays += [probe.values(out.columns), gates[id(present)]]
        is_plain = "key" not in out.columns and not out.present
        self.program(time is not None, is_plain).run(*arrays)

    def program(self, is_timed: bool, is_plain: bool) -> Program:
        """Its columns are the place, the time, each probe's values and gate, the row number, and
        the angles unwrapped.

        Plain rows, with no key and no slower clock, skip place and gate, which is much faster.
        """
        if (is_timed, is_plain) not in self._programs:
            given, slot = 2 + 2 * len(self._probes), None if is_plain else 0
            at = 1 if is_timed else given
            calls = [numbering().call(self._states[-1], Ports([1], {"number": at}, slot))]
            for i, step in enumerate(self._steps[: len(self._probes)]):
                values, gates = 2 + 2 * i, [] if is_plain else [3 + 2 * i]
                if i in self._angles:
                    nth = self._angles.index(i)
                    ports = Ports([values], {"angle": given + 1 + nth}, slot, gates=gates)
                    calls.append(unwrapping().call(self._states[len(self._probes) + nth], ports))
                    values = given + 1 + nth
                ports = Ports([values, at][: step.inputs], {}, slot, gates=gates)
                calls.append(step.call(self._states[i], ports))
            made = 1 + len(self._angles)
            self._programs[is_timed, is_plain] = Program(calls[is_timed:], given, made)
        return self._programs[is_timed, is_plain]


class Tracer(Stage):
    """The stage after the graph that keeps the traces. `paths` goes before the graph.

    Traces begin with the run, and are no part of a checkpoint.
    """

    def __init__(self) -> None:
        self.paths = Paths()
        self._thread = futures.ThreadPoolExecutor(1)
        self._under_way: list[futures.Future[None]] = []

    def watch(self, engine: Engine) -> list[str]:
        """Start afresh, compile what is needed, and return the signals to be given."""
        self._wait()
        self.engine, wiring = engine, engine.wiring
        self.paths.begin(engine)
        self.alerts: Counter[Any] = Counter()  # by key
        self.has_numeric_time = False
        probes = plots.probes(wiring)
        shared = [probe for probe in probes if _is_shared(probe, wiring)]
        own = [probe for probe in probes if probe not in shared]
        self._tiers = [_Tier(own, buckets, budget) for buckets, budget in _TIERS]
        self._common = _Tier(shared, _TIERS[0][0], 0) if shared else None
        if self._common:
            self._common.admit(None)
        for is_plain in (False, True):
            self._tiers[0].program(False, is_plain)
        plots.warm(wiring)
        self._alarms = [
            one.signal("alert") for one in wiring.instances if one.node.operator.reasons
        ]
        self._pieces: list[Batch] = []
        self._rows, self._evicted = 0, engine.evicted
        return [signal for probe in probes for signal in probe.signals]

    def take(self, batch: Batch) -> Iterable[Batch]:
        if len(batch) >= _ENOUGH_ROWS:
            self._trace()  # so that it need not be copied
        self._pieces.append(batch)
        self._rows += len(batch)
        if self._rows >= _ENOUGH_ROWS or len(self._pieces) >= _ENOUGH_PIECES:
            self._trace()
        return (batch,)

    def close(self, is_complete: bool) -> None:
        self._wait()

    def scene(self, key: Any, units: Mapping[str, str]) -> Scene:
        self.flush()
        samples = [sample for sample in self.paths.samples if key in sample.places]
        return Scene(self.engine, key, units, self.records(key), samples, self.has_numeric_time)

    def census(self, findings: str | None = None) -> Census:
        self.flush()
        return Census(self.engine, dict(self.alerts), self.surprises(), findings)

    def flush(self) -> None:
        """Bring the traces up to date."""
        self._trace()
        self._wait()

    def _wait(self) -> None:
        while self._under_way:
            self._under_way.pop().result()

    def _run(self, tier: _Tier, out: Batch, places: Integers) -> None:
        """Many rows are traced on a second thread, while the graph goes on to the next."""
        if len(out) < _ENOUGH_ROWS:
            tier.run(out, places)
        else:
            self._under_way.append(self._thread.submit(tier.run, out, places))

    def _trace(self) -> None:
        pieces, self._pieces, self._rows = list(filter(len, self._pieces)), [], 0
        if not pieces:
            return
        out = Batch.join(pieces)
        self.has_numeric_time = "time" in out.columns and out.clock is None
        keys = out.columns.get("key") or Labels.repeat(None, len(out))
        for signal in self._alarms:
            if (is_raised := out.columns[signal] > 0).any():
                self.alerts.update(keys[is_raised].tolist())
        is_alone = len(keys.names) == 1
        waiting = [0] if is_alone else np.flatnonzero(np.bincount(keys.codes)).tolist()
        self._wait()
        if self._common:
            self._run(self._common, out, np.zeros(len(out), np.int64))
        self._forget_evicted()
        for tier in self._tiers:
            places = np.full(len(keys.names), -1)
            for code in waiting:
                key = keys.names[code]
                if key in tier.places or (self._is_new(key) and tier.admit(key)):
                    places[code] = tier.places[key]
            rows = places.repeat(len(out)) if is_alone else places.take(keys.codes)
            if rows.min() >= 0:
                self._run(tier, out, rows)
            elif rows.max() >= 0:
                self._run(tier, out[inside := np.flatnonzero(rows >= 0)], rows[inside])
            if not (waiting := [code for code in waiting if places[code] < 0]):
                break

    def records(self, key: Any) -> dict[Probe, np.void]:
        """A copy of all that is kept for a key; nothing if there was no room for it."""
        common = self._common.states if self._common else {}
        return {probe: state[0].copy() for probe, state in common.items()} | {
            probe: state[tier.places[key]].copy()
            for tier in self._tiers
            if key in tier.places
            for probe, state in tier.states.items()
        }

    def surprises(self) -> dict[Any, float]:
        """For each key, the largest standardised residual of any model."""
        found: dict[Any, float] = {}
        for tier in self._tiers:
            places = list(tier.places.values())
            if sizes := [s["largest"][places] for p, s in tier.states.items() if p.kind == "ranks"]:
                found |= zip(tier.places, np.max(sizes, axis=0).tolist(), strict=True)
        return found

    def _is_new(self, key: Any) -> bool:
        return key in self.engine.keys.slots and not any(key in t.places for t in self._tiers)

    def _forget_evicted(self) -> None:
        if self._evicted != self.engine.evicted:
            self._evicted, held = self.engine.evicted, self.engine.keys.slots
            for tier in self._tiers:
                for key in [key for key in tier.places if key not in held]:
                    tier.forget(key)
            self.alerts = Counter({key: n for key, n in self.alerts.items() if key in held})


def _is_shared(probe: Probe, wiring: Wiring) -> bool:
    """Whether it follows a node that all keys share, and so the rows of them all."""
    made = wiring.makers.get(probe.signals[0])
    return made is not None and bool(made[0].node.operator.roster)


def _time(out: Batch) -> Floats | None:
    """The rows' time in seconds, or as it was read if its unit is unknown."""
    if out.clock is not None:
        return out.clock / 1e9
    return np.ascontiguousarray(out.columns["time"], np.float64) if "time" in out.columns else None
