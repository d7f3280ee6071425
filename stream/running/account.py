"""What a run has to tell: its counts, its doubts and its report."""

import heapq
from typing import Any

from ..jobs.job import NO_ZONE, ZONE
from ..reporting import report
from ..reporting.doubts import Doubt, counted
from .run import Run


def counts(run: Run) -> dict[str, int]:
    """What became of the rows."""
    ledger, late = run.ledger, run.engine.late
    rows = {"read": ledger.read, "rejected": ledger.rejected, "late": late, "lost": ledger.lost}
    if ledger.filtered or any(source.where for source in run.config.sources):
        rows["filtered"] = ledger.filtered
    if run.reading.screen.replayed:
        rows["replayed"] = run.reading.screen.replayed
    return rows


def doubts_of_counts(run: Run) -> list[Doubt]:
    tallies = run.clock.tallies
    if not (run.engine.wiring.watched and run.engine.keys.are_named):  # no node compares keys
        del tallies["far_behind"]
    return list(counted(counts(run), tallies, run.config.time.late == "drop"))


def doubts(run: Run) -> list[Doubt]:
    """Causes come before the counts that they led to. Like the counts, it is safe in any thread."""
    noted = [*run.control.doubts.listed(), *run.reading.screen.found]
    return [*noted, *doubts_of_counts(run), *run.suspicions.found]


def units(run: Run) -> dict[str, str]:
    """Each column's unit: from the config, else from the data's own header."""
    zone = {ZONE: run.config.zone.key} if run.config.zone else {}
    if not zone and (clock := run.reading.clock) and clock.is_local:
        zone = {NO_ZONE: "as stamped"}
    return run.reading.units | zone


def look_for_doubts(run: Run) -> None:
    """Bring the doubts that may pass up to date. Ask between batches."""
    run.reading.screen.look()
    run.suspicions.look(run.engine, units(run), (run.ledger.read, run.engine.keys.clock))


def outline(run: Run) -> dict[str, Any]:
    """A copy of the parts of a report that cost nothing to work out. Ask between batches."""
    return {
        "format": report.FORMAT,
        "rows": counts(run),
        "keys": {"held": len(run.engine.keys.slots.keys() - {None}), "evicted": run.engine.evicted},
        "sinks": [
            {"uri": sink.options.uri, "written": sink.written, "dropped": sink.dropped}
            for sink in run.outlets
        ],
        "rejects": list(run.ledger.examples),
        "doubts": doubts(run),
        "findings": [],
        **run.alerts.snapshot(),
    }


def whole_report(run: Run, most_keys: int | None = None) -> dict[str, Any]:
    """The run's report, or with `most_keys` that of the keys that most need attention."""
    look_for_doubts(run)
    keys = None
    if most_keys is not None:
        needs = report.attention(run.config.findings, run.engine)
        keys = heapq.nlargest(most_keys, run.engine.keys.slots, key=lambda key: needs.get(key, 0))
    nodes = run.engine.report(keys)
    return report.explained(outline(run), nodes, run.config.findings, units(run))
