"""The doubts that a job finds in the graph's state. Unlike other doubts, they may pass."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from itertools import groupby
from typing import Any

from ..engine.engine import Engine
from ..jobs import job
from ..jobs.job import Suspicion
from ..reporting.doubts import Doubt, suspected
from ..reporting.report import by_key

_MOST_OF_A_KIND = 5
_PAUSE_SECONDS = 1.0
_SHARE = 0.02  # of the time, that looking may take


class Suspicions:
    """The doubts that a job raises from its nodes' reports.

    `found` may be read from any thread. The rest is for the stream's, between batches.
    """

    def __init__(self, findings: str | None, announce: Callable[[str], None]) -> None:
        self.found: list[Doubt] = []
        self._findings, self._announce = findings, announce
        self._announced: set[tuple[str, object]] = set()
        self._seen: object = None
        self._due_at = time.monotonic() + _PAUSE_SECONDS

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due_at

    def look(self, engine: Engine, units: Mapping[str, str], progress: object) -> None:
        """Bring the doubts up to date.

        It costs nothing while the engine and the run's `progress` are as at the last look.
        """
        if self._seen == (engine, progress):
            return
        started, self._seen = time.monotonic(), (engine, progress)
        suspicions = job.find(self._findings).suspicions if self._findings else ()
        # Neighbours that read the same reports share them, since a report may take a fit.
        groups = groupby(suspicions, lambda one: (one.nodes, one.also, one.sign))
        self.found = _shortened(
            [doubt for _, alike in groups for doubt in _raised(list(alike), engine, units)]
        )
        for doubt in self.found:
            if (doubt["kind"], doubt["key"]) not in self._announced:
                self._announce(f"doubt: {doubt['text']}")
        self._announced = {(doubt["kind"], doubt["key"]) for doubt in self.found}
        self._due_at = started + max((time.monotonic() - started) / _SHARE, _PAUSE_SECONDS)


def _raised(alike: list[Suspicion], engine: Engine, units: Mapping[str, str]) -> Iterator[Doubt]:
    suspicion = alike[0]
    keys: list[Any] = list(engine.keys.slots)
    if suspicion.sign is not None:
        signs = engine.field(suspicion.nodes[0], suspicion.sign)
        if signs is None or not signs.any():
            return
        keys = [key for key, slot in engine.keys.slots.items() if signs[slot]]
    nodes = (*suspicion.nodes, *suspicion.also)
    for key, reports in by_key(engine.report(keys, nodes)).items() if keys else ():
        yield from suspected(alike, key, reports, units)


def _shortened(doubts: list[Doubt]) -> list[Doubt]:
    """The first few of each kind, and one that stands for the rest."""
    counts: Counter[str] = Counter()
    kept, latest = [], {}
    for doubt in doubts:
        counts[doubt["kind"]] += 1
        if counts[doubt["kind"]] <= _MOST_OF_A_KIND:
            kept.append(doubt)
        else:
            latest[doubt["kind"]] = doubt["text"]
    for kind, text in latest.items():
        more = f"{counts[kind] - _MOST_OF_A_KIND:,} more with a doubt of this kind, such as {text}"
        kept.append({"key": None, "kind": kind, "text": more})
    return kept
