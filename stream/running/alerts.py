"""Turning the `alert` outputs of nodes into events."""

import math
from collections import Counter, deque
from collections.abc import Callable, Iterable, Sequence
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
        """The signals that it needs, in pairs of which the first is an `alert`."""
        self._watched = [one for one in engine.wiring.instances if one.node.operator.reasons]
        # A node whose `value` is not the figure behind its alerts has an output that is.
        self._signals = [
            (one.signal("alert"), one.signals.get("alert_value") or one.signal("value"))
            for one in self._watched
        ]
        self._expected = [one.signals.get("alert_expected") for one in self._watched]
        alerts = (alert for alert, _ in self._signals)
        more = [(alert, name) for alert, name in zip(alerts, self._expected, strict=True) if name]
        return [signal for pair in self._signals + more for signal in pair]

    def start(self, blank: Batch) -> Batch:
        if self._sink:
            self._sink.write(self._events(blank, []))
        return blank

    def take(self, batch: Batch) -> Iterable[Batch]:
        if self._watched and len(batch) and (raised := self._raised(batch)):
            names = [(row, self._expected[i]) for row, i in raised]
            expected = [batch.columns[name][row] if name else math.nan for row, name in names]
            self.raise_events(self._events(batch, raised), expected)
        return (batch,)

    def raise_events(self, events: Batch, expected: Sequence[float] = ()) -> None:
        """Count, show and write them. What each value was `expected` to be is only shown."""
        for i, event in enumerate(records(events, "s", exact=False)):
            self.counts[event["node"], event["reason"]] += 1
            event["channel"] = event["channel"] or None  # as in the reports of nodes
            self.recent.append(event)
            beside = {"expected": expected[i]} if expected and not math.isnan(expected[i]) else {}
            self._show(event | beside, events.clock is not None)
        if self._sink:
            self._sink.write(events)

    def _raised(self, out: Batch) -> list[tuple[int, int]]:
        """The row and the watched node of each alert."""
        found = [(out.columns[alert] > 0).nonzero()[0] for alert, _ in self._signals]
        return sorted((row, i) for i, rows in enumerate(found) for row in rows.tolist())

    def events(self, out: Batch) -> Batch:
        """The events among some outputs, in order of row and then of node."""
        raised = self._raised(out)
        return Batch() if len(out) and not raised else self._events(out, raised)

    def _events(self, out: Batch, raised: list[tuple[int, int]]) -> Batch:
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
