"""A run's counters in Prometheus's text format. No label holds a key, so their number is fixed."""

import bisect
import itertools
from collections import deque
from collections.abc import Iterable, Iterator, Mapping

from ..running import account
from ..running.run import Run
from .status import losses

_BOUNDS = (1e-4, 2.5e-4, 5e-4, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5)
_RECENT = 512
_CLOCK_RESET = ("clock", "clock reset")  # the one alert that no node raises
_Samples = Iterable[tuple[str, Mapping[str, str], float]]  # suffix, labels and value


class Latency:
    """Seconds from when a batch had been read to when its outputs had been handed to the sinks."""

    def __init__(self) -> None:
        self._counts, self._total = [0] * (len(_BOUNDS) + 1), 0.0
        self._recent: deque[float] = deque(maxlen=_RECENT)

    def add(self, seconds: float) -> None:
        self._counts[bisect.bisect_left(_BOUNDS, seconds)] += 1
        self._total += seconds
        self._recent.append(seconds)

    def quantiles(self) -> list[float] | None:
        """The median and the 99th percentile of recent batches."""
        recent = sorted(self._recent.copy())
        return [recent[int(share * len(recent))] for share in (0.5, 0.99)] if recent else None

    def samples(self) -> _Samples:
        totals = list(itertools.accumulate(self._counts[:]))
        for bound, total in zip([*map(str, _BOUNDS), "+Inf"], totals, strict=True):
            yield "_bucket", {"le": bound}, total
        yield from (("_sum", {}, self._total), ("_count", {}, totals[-1]))


def exposition(run: Run, latency: Latency, idle: float) -> str:
    def one(value: float) -> _Samples:
        return [("", {}, value)]

    lost, held = losses(run), run.engine.keys.slots
    sinks = [({"sink": sink.name}, sink) for sink in run.outlets]
    alerts = _alert_counts(run).items()
    families: list[tuple[str, str, _Samples]] = [
        ("rows_read_total", "Rows that were read.", one(run.ledger.read)),
        ("rows_rejected_total", "Rows that could not be read.", one(lost["rejected"])),
        ("rows_late_total", "Rows earlier than one before them.", one(lost["late"])),
        ("rows_lost_total", "Rows that were sent and never arrived.", one(lost["lost"])),
        ("rows_filtered_total", "Rows that were left out.", one(run.ledger.filtered)),
        ("rows_replayed_total", "Rows that were sent again.", one(run.reading.screen.replayed)),
        ("doubts", "Doubts about the data.", one(len(account.doubts(run)))),
        ("keys", "Keys that have state.", one(len(held) - (None in held))),
        ("keys_evicted_total", "Keys forgotten as idle.", one(run.engine.evicted)),
        ("sink_written_total", "Rows written.", [("", at, sink.written) for at, sink in sinks]),
        ("sink_dropped_total", "Rows dropped.", [("", at, sink.dropped) for at, sink in sinks]),
        (
            "alerts_total",
            "Alerts raised.",
            [("", {"node": node, "reason": reason}, count) for (node, reason), count in alerts],
        ),
        ("idle_seconds", "Time since the last row, or since the start.", one(idle)),
        ("latency_seconds", "Time from reading a batch to writing it.", latency.samples()),
    ]
    return "".join(line for family in families for line in _lines(*family))


def _alert_counts(run: Run) -> dict[tuple[str, str], int]:
    """The alerts so far.

    By node and reason, from zero: Prometheus sees no increase in a series that begins at 1.
    """
    nodes = run.engine.wiring.nodes.values()
    possible = [(node.name, reason) for node in nodes for reason in node.operator.reasons]
    return dict.fromkeys([*possible, _CLOCK_RESET], 0) | run.alerts.counts.copy()


def _lines(name: str, meaning: str, samples: _Samples) -> Iterator[str]:
    kind = "histogram" if name == "latency_seconds" else "gauge"
    yield f"# HELP driftline_{name} {meaning}\n"
    yield f"# TYPE driftline_{name} {'counter' if name.endswith('_total') else kind}\n"
    for suffix, labels, value in samples:
        pairs = ",".join(f'{label}="{_escaped(text)}"' for label, text in labels.items())
        yield f"driftline_{name}{suffix}{pairs and f'{{{pairs}}}'} {value}\n"


def _escaped(text: str) -> str:
    text = text.encode(errors="backslashreplace").decode()
    return text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
