"""Copies of a graph's state at one instant, to describe at leisure while the graph runs on."""

import heapq
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...kernels import Kernel
from ..graph.engine import Engine
from ..graph.keys import NEVER
from ..graph.wiring import Instance
from .charts import Axis
from .probes import Envelope, Probe
from .traces import Tracer

_FIRST_DATE = 631_152_000 * 10**9  # 1990; an earlier time is taken to count from a start


class Standing:
    """The state of one key, and its reports, each worked out when it is first asked for."""

    def __init__(self, engine: Engine, key: Any) -> None:
        slot = engine.keys.slots.get(key, 0)
        self.key, self.wiring = key, engine.wiring
        self.latest = int(engine.keys.latest[slot])
        self._states = {
            one: one.state[[0 if node.is_shared else slot]]
            for node in engine.wiring.nodes.values()
            for one in node.instances
        }
        self._reports: dict[Instance, dict[str, Any]] = {}

    def kernel(self, one: Instance) -> Kernel:
        return one.node.kernel._with_state(self._states[one])

    def report(self, one: Instance) -> dict[str, Any]:
        if one not in self._reports:
            self._reports[one] = one.node.kernel._report(self._states[one][0])
        return self._reports[one]

    def reports(self) -> dict[str, dict[str | None, dict[str, Any]]]:
        return {
            name: {one.channel: self.report(one) for one in node.instances}
            for name, node in self.wiring.nodes.items()
        }


class Scene(Standing):
    """All that the plots of one key are drawn from."""

    def __init__(self, tracer: Tracer, key: Any, units: Mapping[str, str]) -> None:
        assert tracer.engine is not None
        tracer.flush()
        super().__init__(tracer.engine, key)
        self.units, self.records = units, tracer.records(key)
        self.samples = [sample for sample in tracer.paths.samples if key in sample.places]
        if self.latest == NEVER:
            self.time = Axis("time" if tracer.has_numeric_time else "row")
        elif self.latest > _FIRST_DATE:
            self.time = Axis("time (UTC)", "date")
        else:
            self.time = Axis("time (s)")

    def envelope(self, *signals: str, kind: str = "series") -> Envelope | None:
        record = self.records.get(Probe(kind, signals))
        return None if record is None else Envelope(record)


class Census:
    """A few cheap figures for every key, by which the notable ones are found."""

    def __init__(self, tracer: Tracer) -> None:
        assert tracer.engine is not None
        tracer.flush()
        wiring, self.slots = tracer.engine.wiring, dict(tracer.engine.keys.slots)
        own = [one for one in wiring.instances if not one.node.is_shared]
        counts = [one.state["rows"] for one in own] or [np.zeros(tracer.engine.keys.capacity, int)]
        self._rows = np.max(counts, axis=0)
        self._alerts, self._surprises = dict(tracer.alerts), tracer.surprises()

    def notable(self, most: int) -> list[tuple[Any, int, int, float | None]]:
        """Key, rows, alerts and largest |z|: by alerts, then by |z|, then by rows."""
        rows = self._rows.tolist()
        figures = (
            (key, rows[slot], self._alerts.get(key, 0), self._surprises.get(key) or None)
            for key, slot in self.slots.items()
        )
        return heapq.nlargest(most, figures, key=lambda one: (one[2], one[3] or 0, one[1]))
