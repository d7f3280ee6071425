"""Turning the `alert` outputs of nodes into events."""

from collections import Counter, deque
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ...connectors.batch import Batch, Labels
from ...connectors.formats.encoding import records
from ...connectors.sinks.base import Sink
from ..engine.engine import Engine
from .stage import Saved, Stage

_KEPT = 1000
Show = Callable[[dict[str, Any], bool], None]
"""Is given each event, and whether its time is in seconds."""


class Alerts(Stage):
    def __init__(self, show: Show = lambda *_: None, sink: Sink | None = None) -> None:
        self.counts: Counter[tuple[str, str]] = Counter()  # by node and reason
        self.recent: deque[dict[str, Any]] = deque(maxlen=_KEPT)
        self._show, self._sink = show, sink

    def watch(self, engine: Engine) -> list[str]:
        self._watched = [one for one in engine.wiring.instances if one.node.operator.reasons]
        self._signals = [(one.signal("alert"), one.signal("value")) for one in self._watched]
        return [signal for pair in self._signals for signal in pair]

    def start(self, blank: Batch) -> Batch:
        if self._sink:
            self._sink.write(self.events(blank))
        return blank

    def take(self, batch: Batch) -> Iterable[Batch]:
        if self._watched and len(batch) and (events := self.events(batch)):
            self.raise_events(events)
        return (batch,)

    def raise_events(self, events: Batch) -> None:
        """Count, show and write them."""
        for event in records(events, "s", exact=False):
            self.counts[event["node"], event["reason"]] += 1
            event["channel"] = event["channel"] or None  # as in the reports of nodes
            self.recent.append(event)
            self._show(event, events.clock is not None)
        if self._sink:
            self._sink.write(events)

    def events(self, out: Batch) -> Batch:
        """The events among some outputs, in order of row and then of node."""
        found = [np.flatnonzero(out.columns[alert] > 0) for alert, _ in self._signals]
        if len(out) and not any(map(len, found)):
            return Batch()
        raised = sorted((row, i) for i, rows in enumerate(found) for row in rows.tolist())
        rows = np.array([row for row, _ in raised], np.int64)
        nodes = [self._watched[i] for _, i in raised]
        codes, values = (
            np.array([out.columns[self._signals[i][part]][row] for row, i in raised])
            for part in (0, 1)
        )
        reasons = [
            one.node.operator.reasons[int(c) - 1] for one, c in zip(nodes, codes, strict=True)
        ]
        events = Batch(
            {name: out.columns[name][rows] for name in ("time", "key") if name in out.columns}
        )
        events.columns |= {
            "node": Labels.of([one.node.name for one in nodes]),
            "channel": Labels.of([one.channel or "" for one in nodes]),
            "value": values,
            "reason": Labels.of(reasons),
        }
        return events

    def snapshot(self) -> dict[str, Any]:
        counts = [{"node": n, "reason": r, "count": count} for (n, r), count in self.counts.items()]
        return {"alerts": {"counts": counts, "recent": list(self.recent)}}

    def restore(self, saved: Saved) -> None:
        saved = saved["alerts"]
        self.counts.update({(one["node"], one["reason"]): one["count"] for one in saved["counts"]})
        self.recent.extend(saved["recent"])
