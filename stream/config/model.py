"""A validated config, and the graph that it gives for the columns a source turns out to have."""

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Literal, NamedTuple
from zoneinfo import ZoneInfo

from msgspec import Meta, Struct

from ...connectors.errors import MissingColumn
from ...connectors.options import Count, Positive, SinkOptions, SourceOptions, listed
from ...connectors.parsing import zones
from ...connectors.parsing.names import ENGINE, Request
from ...kernels.core.operator import Operator
from ..engine.engine import Engine
from ..engine.state import Limits
from ..engine.wiring import references


class Time(Struct):
    late: Literal["keep", "drop", "fail"] = "keep"
    mend: bool = True
    reorder: str | None = None
    reorder_rows: Count = 100_000
    # The seconds that a quiet feed gets before the wall clock acts.
    grace: Annotated[float, Meta(ge=0)] = 1.0


class LimitOptions(Struct):
    max_keys: Count = Limits.max_keys
    max_state_bytes: Count = Limits.max_state_bytes
    idle: str | None = None
    threads: Annotated[int, Meta(ge=1, le=256)] = 1


class Rejects(Struct):
    file: str | None = None
    strict: bool = False
    max_share: Annotated[float, Meta(ge=0, le=1)] = 0.5


class Checkpoint(Struct):
    folder: str | None = None
    every: Annotated[float, Meta(ge=0)] = 10.0  # seconds


class Record(Struct):
    folder: str | None = None
    every: Positive = 60.0  # seconds


@dataclass
class NodeSpec:
    name: str
    operator: Operator
    input: str | list[str] | None
    fit: int | None = None
    optional: bool = False
    fallback: bool = False
    internal: bool = False  # whether sinks leave it out unless they name it

    @property
    def reads(self) -> list[str]:
        return references(self.operator, self.input)


class Assumption(NamedTuple):
    kind: str
    text: str


@dataclass
class Config:
    name: str
    path: Path | None
    nodes: list[NodeSpec]  # each after those it reads
    sources: list[SourceOptions]
    sinks: list[SinkOptions]
    alerts: SinkOptions
    limits: Limits
    time: Time
    reorder: int | None  # nanoseconds
    rejects: Rejects
    checkpoint: Checkpoint
    record: Record
    description: str = ""
    findings: str | None = None
    units: dict[str, str] = field(default_factory=dict)
    doubts: list[Assumption] = field(default_factory=list)  # about the files that it names
    is_earlier: bool = False  # whether it is a shipped job as an earlier release had it

    @property
    def is_connected(self) -> bool:
        """Whether rows come from a socket or a port, and their columns are known only then."""
        return any(source.is_socket or source.uri.startswith("serial:") for source in self.sources)

    @property
    def zone(self) -> ZoneInfo | None:
        """The zone in which times are shown."""
        return next((zones.named(one.time_zone) for one in self.sources if one.time_zone), None)

    def reader_of(self, column: str) -> str | None:
        return next(
            (n.name for n in self.nodes if column in n.reads or f"{column}?" in n.reads), None
        )

    @property
    def request(self) -> Request:
        """The columns to look for in the data."""
        nodes = {node.name: node for node in self.nodes}
        required: list[str] = []
        optional = [node.name for node in self.nodes if node.fallback]
        for node in self.nodes:
            for name in node.reads:
                if nodes.get(name.partition(".")[0], node) is node:
                    may_lack = node.optional or node.fallback or name.endswith("?")
                    (optional if may_lack else required).append(name.removesuffix("?"))
        required += self._passed_on()
        optional = [name for name in optional if name not in required]
        return Request(tuple(dict.fromkeys(required)), tuple(dict.fromkeys(optional)))

    def engine(self, columns: Collection[str] | None = None) -> tuple[Engine, dict[str, str]]:
        """The graph for data with these columns, and why any node was left out.

        With no columns given, it is the graph for data that has everything.
        """
        engine = Engine(self.limits)
        left_out: dict[str, str] = {}
        is_complete = columns is None
        if columns is None:
            columns = ["time", *self.request.required, *self.request.optional]
        for node in self.nodes:
            if node.fallback and node.name in columns:
                continue
            absent = [name for name in node.reads if not _exists(name, engine, columns)]
            # With every column there, what is absent is a mistake, and adding the node reports it.
            absent, given = [] if is_complete else absent, node.input
            if node.optional and isinstance(given, list) and node.operator.inputs == 1:
                given = [name for name in given if name not in absent]
                absent = [] if given else absent
            cause = next((left_out.get(name.partition(".")[0], name) for name in absent), None)
            lacks_time = node.operator.needs_time and "time" not in columns
            if cause is None and lacks_time and node.optional:
                cause = "time"
            if cause is None:
                engine.add(node.name, node.operator, given, node.fit)
            elif node.optional or all(name.partition(".")[0] in left_out for name in absent):
                left_out[node.name] = cause
            elif not node.fallback:
                raise MissingColumn(absent[0], f"there is no column {absent[0]!r}.")
        for name in self._passed_on():
            engine.wiring.columns.setdefault(name, "sinks")
        return engine, left_out

    def _passed_on(self) -> list[str]:
        """Columns that a sink copies from the source, which the config must map."""
        mapped = {name for source in self.sources for name in source.columns}
        mapped -= {*ENGINE, *(node.name for node in self.nodes)}
        return [name for sink in self.sinks for name in listed(sink.columns) if name in mapped]


def _exists(name: str, engine: Engine, columns: Collection[str]) -> bool:
    node, _, channel = [*name.split(".", 2), None, None][:3]
    if node not in engine.wiring.nodes:
        return name in columns or name.endswith("?")
    channels = [instance.channel for instance in engine.wiring.nodes[node].instances]
    return channel is None or channel in channels
