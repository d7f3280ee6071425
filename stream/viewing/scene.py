"""Copies of a graph's state at one instant, to describe at leisure while the graph runs on."""

import heapq
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..engine.conductor import NEVER
from ..engine.engine import Engine
from ..engine.wiring import Instance
from ..jobs.job import NO_ZONE, ZONE
from ..reporting.report import attention
from ..reporting.wording import FIRST_DATE
from .charts import Axis
from .paths import Sample
from .probes import Envelope, Probe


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
        self._first_key = next(iter(engine.keys.slots), None)
        self._reports: dict[Instance, dict[str, Any]] = {}

    def kernel(self, one: Instance) -> Any:
        return one.node.operator.kernel_with(self._states[one])

    def report(self, one: Instance) -> dict[str, Any]:
        if one not in self._reports:
            self._reports[one] = one.node.operator.report(self._states[one][0])
            if one.node.follows_first_key:
                self._reports[one]["first_key"] = self._first_key
        return self._reports[one]

    def reports(self) -> dict[str, dict[str | None, dict[str, Any]]]:
        return {
            name: {one.channel: self.report(one) for one in node.instances}
            for name, node in self.wiring.nodes.items()
        }


class Scene(Standing):
    """All that the plots of one key are drawn from."""

    titles: Mapping[str, str] = {}  # a job's words for nodes and signals

    def __init__(
        self,
        engine: Engine,
        key: Any,
        units: Mapping[str, str],
        records: dict[Probe, np.void],
        samples: list[Sample],
        has_numeric_time: bool,
    ) -> None:
        super().__init__(engine, key)
        self.units, self.records, self.samples = units, records, samples
        if self.latest == NEVER:
            self.time = Axis("time" if has_numeric_time else "row")
        elif self.latest > FIRST_DATE * 10**9:
            zone = units.get(ZONE)
            self.time = Axis(f"time ({zone or units.get(NO_ZONE, 'UTC')})", "date", zone)
        else:
            self.time = Axis("time (s)")

    def envelope(self, *signals: str, kind: str = "series") -> Envelope | None:
        record = self.records.get(Probe(kind, signals))
        return None if record is None else Envelope(record)


class Census:
    """A few cheap figures for every key, by which the notable ones are found."""

    def __init__(
        self,
        engine: Engine,
        alerts: dict[Any, int],
        surprises: dict[Any, float],
        findings: str | None = None,
    ) -> None:
        self.slots, self._alerts, self._surprises = dict(engine.keys.slots), alerts, surprises
        self._needs = attention(findings, engine)
        counts = [one.state["rows"] for one in engine.wiring.instances if not one.node.is_shared]
        self._rows = np.max(counts or [np.zeros(engine.keys.capacity, int)], axis=0)

    def notable(self, most: int) -> list[tuple[Any, int, int, float | None]]:
        """Key, rows, alerts and largest |z|: by the job's concern, alerts, |z| and rows."""
        rows = self._rows.tolist()
        figures = (
            (key, rows[slot], self._alerts.get(key, 0), self._surprises.get(key) or None)
            for key, slot in self.slots.items()
        )
        needs = self._needs
        return heapq.nlargest(
            most, figures, key=lambda one: (needs.get(one[0], 0), one[2], one[3] or 0, one[1])
        )
