"""Engines made from others: copies, blank ones, and those that a config gives for some columns."""

import copy
import dataclasses
from collections.abc import Collection
from typing import TYPE_CHECKING, Any

from ...connectors.errors import MissingColumn
from ...kernels.core.checks import suggestion
from ..engine.engine import Engine

if TYPE_CHECKING:
    from ..config.model import Config


def copied(engine: Engine) -> Engine:
    """One that carries on in the same way. It takes kernels that have no config name too."""
    other, slots = blank(engine), engine.keys.slots
    own, theirs = other.admit(list(slots)), list(slots.values())
    other.failure = engine.failure
    for name in ("latest", "period"):
        getattr(other.keys.seats, name)[own] = getattr(engine.keys.seats, name)[theirs]
    for name in ("clock", "late", "evicted"):
        getattr(other.keys.seats, name)[()] = getattr(engine.keys.seats, name)
    for one, origin in zip(other.wiring.instances, engine.wiring.instances, strict=True):
        to, source = ([0], [0]) if one.node.is_shared else (own, theirs)
        records = origin.state[source]
        one.state[to] = copy.deepcopy(records) if records.dtype.hasobject else records
    return other


def blank(engine: Engine) -> Engine:
    """One with the same nodes, as they were when they were added."""
    other = Engine(engine.limits)
    for node in engine.wiring.nodes.values():
        other.add(node.name, node.operator, node.given, node.fit)
    _start_alike(other, engine, engine.wiring.nodes)
    return other


def named(engine: Engine, key: Any) -> Engine:
    """A copy of one whose rows had no key, in which they were all of this one."""
    other = copied(engine)
    other.keys.slots, other.keys.names = {key: 0}, {0: key}
    return other


def with_added(config: "Config", engine: Engine) -> "Config":
    """A config that has the engine's limits too, and the nodes that a program added to it."""
    from ..config.model import NodeSpec

    own = {node.name for node in config.nodes}
    others = (node for node in engine.wiring.nodes.values() if node.name not in own)
    added = [NodeSpec(node.name, node.operator, node.given, node.fit) for node in others]
    return dataclasses.replace(config, nodes=[*config.nodes, *added], limits=engine.limits)


def for_columns(
    config: "Config", engine: Engine, columns: Collection[str] | None, units: dict[str, str]
) -> tuple[Engine, dict[str, str]]:
    """A new one, of the nodes that some columns allow, and the column that each other lacks."""
    whole = with_added(config, engine)
    added = [node.name for node in whole.nodes[len(config.nodes) :]]
    if units:
        from ..running.units import given, needed

        whole = given(whole, needed(whole, units))
    try:
        other, left_out = whole.engine(columns)
    except MissingColumn as error:
        hint = suggestion(error.column, columns or ())
        raise ValueError(f"{config.name}: {error} {hint}") from None
    for name in left_out.keys() & added:
        raise ValueError(f"{name!r} reads a node that cannot run without {left_out[name]!r}")
    _start_alike(other, engine, added)
    return other, left_out


def _start_alike(engine: Engine, model: Engine, nodes: Collection[str]) -> None:
    """A loaded graph knows what its keys start from, though its kernels do not."""
    for name in nodes:
        origins = {one.channel: one for one in model.wiring.nodes[name].instances}
        for one in engine.wiring.nodes[name].instances:
            one.initial[:] = one.state[:] = origins[one.channel].initial
