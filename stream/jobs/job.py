"""What a shipped job adds to the nodes of its config: findings, a front page and extra files."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any, NamedTuple

from ..engine.engine import Engine

Reports = Mapping[str, Mapping[str | None, Mapping[str, Any]]]
"""One key's reports, by node and then by channel."""
Units = Mapping[str, str]
COUNTED = "counted"
"""The unit of a time that was made from a stated rate, and so shows nothing of the real timing."""
ZONE = "time zone"
"""Stands among the units, with the name of the zone in which times are shown, if there is one."""
NO_ZONE = "no time zone"
"""Stands among the units if the stamps name no zone, and none was given."""
ALERTS = "/alerts"
"""Stands among the reports, if alerts were kept: by channel and reason, the latest `Raised`."""


class Raised(NamedTuple):
    when: str  # as times are shown; empty if the rows have none
    value: float


class ExtraFile(NamedTuple):
    """A report in a format of the job's own. A ValueError from `text` says why there is none."""

    title: str
    suffixes: tuple[str, ...]
    text: Callable[[list[Reports], Units], str]  # from the reports of all keys


class Suspicion(NamedTuple):
    """A doubt that the reports of some nodes may raise about one key."""

    kind: str
    nodes: tuple[str, ...]  # `text` is given only these, and only if the graph has them all
    text: Callable[[Reports, Units], str | None]
    # A count in the first node's state that is 0 for a key with no such doubt. It saves asking.
    sign: str | None = None
    also: tuple[str, ...] = ()  # nodes that `text` is given too, if the graph has them


class Job(NamedTuple):
    findings: Callable[[Any, Units], list[str]]  # sentences, from one key's reports
    # The nodes whose first plots stand under the findings. One named again gives its next plot.
    front_page: tuple[str, ...]
    files: tuple[ExtraFile, ...] = ()
    # By kind of doubt, the nodes whose figures it puts in doubt. Their reports reach `findings`
    # empty. An empty tuple stands for all, and then no findings or extra files are given.
    withholds: Mapping[str, tuple[str, ...]] = {}
    suspicions: tuple[Suspicion, ...] = ()  # each withholds figures of its own key only
    titles: Mapping[str, str] = {}  # what the pages call its nodes and signals
    attention: Callable[[Engine], Any] | None = None  # by slot, how much each key needs it
    # For some nodes, the channels whose plots the front page shows in place of the first one's.
    front_channels: Callable[[Reports], Mapping[str, list[str | None]]] = lambda _: {}
    is_about_all_keys: bool = False  # whether it has one set of findings, from its shared nodes


def find(findings: str) -> Job:
    job: Job = import_module(f"{__package__}.{findings}").JOB
    return job


def span(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"
    if seconds >= 30 * 86_400:
        return f"{seconds / 86_400:,.0f} days"
    return f"{seconds / 60:.3g} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"
