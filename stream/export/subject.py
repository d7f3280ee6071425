"""The part of a graph that goes into an object: one key's state, and nodes that need no more."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ...kernels.core.checks import suggestion
from ...kernels.core.operator import KernelOperator
from ..config.loading import output_names
from ..config.model import Config
from ..engine import fitting
from ..engine.conductor import NEVER
from ..engine.engine import Engine
from ..engine.state import Limits
from ..engine.wiring import Node, references
from ..errors import ConfigError
from ..reporting.units import assumed


@dataclass
class Subject:
    engine: Engine  # of its own, with one key or none
    left_out: dict[str, str]  # why each node is
    is_timed: bool
    outputs: tuple[str, ...]
    drops_late: bool = False
    units: Mapping[str, str] = field(default_factory=dict)
    findings: str | None = None
    description: str = ""
    rate: float | None = None  # rows a second, of the data that it is made for

    @property
    def inputs(self) -> list[str]:
        return list(dict.fromkeys(name.removesuffix("?") for name in self.engine.wiring.columns))

    def unit(self, column: str) -> str:
        """The unit in which a column must be given, or nothing if any will do."""
        return assumed(column, self.engine.wiring) or self.units.get(column, "")

    def offer(self, names: Sequence[str]) -> None:
        """Offer these outputs only."""
        wiring = self.engine.wiring
        self.outputs = tuple(one for one in wiring.select(names, "outputs") if one in wiring.makers)
        if not self.outputs:
            raise ConfigError("outputs", "name at least one output of a node")


def chosen(
    whole: Engine,
    config: Config | None,
    key: Any = None,
    without: Collection[str] = (),
    spelling: str = "without=[{!r}]",
) -> Subject:
    """Refuses a node that cannot go, unless it is `optional`. `spelling` leaves one out."""
    nodes, slot = whole.wiring.nodes, _slot(whole, key)
    for name in without:
        if name not in nodes:
            raise ConfigError("without", f"there is no node {name!r}. {suggestion(name, nodes)}")
    optional = {node.name for node in config.nodes if node.optional} if config else set()
    unwanted = dict.fromkeys(without, "as asked")
    unwanted |= {n: why for n in optional & nodes.keys() if (why := obstacle(nodes[n]))}
    left_out = _with_readers(
        whole, {name: why.partition(". ")[0] for name, why in unwanted.items()}
    )
    for name, node in nodes.items():
        if name not in left_out and (problem := obstacle(node) or _awaited_fit(node, slot)):
            remedy = f"leave it out, with all that reads it, by {spelling.format(name)}"
            raise ConfigError(f"nodes.{name}", f"it cannot be exported: {problem}, or {remedy}.")
    engine = nodes_of(whole, left_out)
    if not engine.wiring.nodes:
        raise ConfigError("nodes", "there are none to export")
    _carry(whole, slot, engine)
    has_shown_no_time = bool(whole.keys.slots) and whole.keys.clock == NEVER
    subject = Subject(engine, left_out, not has_shown_no_time, engine.wiring.outputs)
    if config:
        subject.offer(_named_by_sinks(config, engine) or subject.outputs)
        subject.drops_late = config.time.late != "keep"
        subject.units, subject.findings = config.units, config.findings
        subject.description, subject.rate = config.description, stated_rate(config)
    return subject


def stated_rate(config: Config) -> float | None:
    return next((source.rate for source in config.sources if source.rate), None)


def nodes_of(whole: Engine, without: Collection[str] = ()) -> Engine:
    """An engine with no keys and no fits, of the nodes that a device could run."""
    unable = {name: "" for name, node in whole.wiring.nodes.items() if obstacle(node)}
    left_out = _with_readers(whole, unable | dict.fromkeys(without, ""))
    engine = Engine(Limits())
    for name, node in whole.wiring.nodes.items():
        if name not in left_out:
            engine.add(name, node.operator, node.given, None)
    return engine


def _with_readers(engine: Engine, left_out: dict[str, str]) -> dict[str, str]:
    for name, node in engine.wiring.nodes.items():
        heads = [read.partition(".")[0] for read in references(node.operator, node.given)]
        if lacking := next((head for head in heads if head in left_out), None):
            left_out.setdefault(name, f"it reads {lacking}")
    return left_out


def following_time(engine: Engine) -> list[str]:
    """The nodes whose figures depend on the times of the rows."""
    operators = {name: node.operator for name, node in engine.wiring.nodes.items()}
    timed = {
        name: ""
        for name, one in operators.items()
        if isinstance(one, KernelOperator) and one.step_for(one.inputs).timed
    }
    affected = _with_readers(engine, timed)
    return [name for name in operators if name in affected]


def rows_seen(engine: Engine) -> int:
    """The rows that an engine's one key has had, as a node that reads the source counts them."""
    return max(int(one.state["rows"][0]) for one in engine.wiring.instances)


def obstacle(node: Node) -> str | None:
    """Why no device could ever run a node, and what to do instead."""
    if not isinstance(node.operator, KernelOperator):
        return "a river estimator needs Python. Use one of `driftline kernels` in its place"
    if node.is_shared:
        return "it reads other keys, and a device's state is of one. Run it on the desktop"
    return None


def _awaited_fit(node: Node, slot: int) -> str | None:
    if any(fitting.waiting(one, [slot]) for one in node.instances):
        return (
            f"its fit to {node.fit:,} rows needs Python. Run it on so many first, and export "
            "what it learned, as --checkpoint does"
        )
    return None


def _slot(engine: Engine, key: Any) -> int:
    slots = {str(name): slot for name, slot in engine.keys.slots.items()}
    if key is None and len(slots) <= 1:
        return next(iter(slots.values()), 0)
    if key is None:
        some = ", ".join(list(slots)[:5])
        problem = (
            f"a device's state is of one key, and there are {len(slots):,}: name one, of {some}"
        )
        raise ConfigError("key", problem + (" and the rest" if len(slots) > 5 else ""))
    if not engine.keys.are_named:
        raise ConfigError("key", f"there is no key {key!r}, since no row has had one")
    if str(key) not in slots:
        raise ConfigError("key", f"there is no key {key!r}. {suggestion(str(key), slots)}")
    return slots[str(key)]


def _carry(whole: Engine, slot: int, engine: Engine) -> None:
    engine.admit([None])
    for name, node in engine.wiring.nodes.items():
        for one, origin in zip(node.instances, whole.wiring.nodes[name].instances, strict=True):
            one.initial[:], one.state[:] = origin.initial, origin.state[slot]
    engine.keys.latest[0] = whole.keys.latest[slot]
    engine.keys.seats.clock.fill(whole.keys.clock)
    engine.keys.seats.late.fill(whole.late if len(whole.keys.slots) == 1 else 0)


def _named_by_sinks(config: Config, engine: Engine) -> list[str]:
    """The outputs that the sinks name, or none if any sink takes everything."""
    named = [output_names(sink) for sink in config.sinks]
    listed = [name for some in named for name in some] if all(named) else []
    return [name for name in listed if name.partition(".")[0] in engine.wiring.nodes]
