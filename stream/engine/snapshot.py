"""A graph as plain lists, numbers and arrays. State goes by field name, never by layout."""

import copy
import datetime
import operator
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...kernels.core import registry
from ..errors import CheckpointError
from . import indices
from .engine import Engine
from .estimators import RiverOperator, as_operator
from .state import Limits
from .wiring import Node

_OURS = "driftline."  # another's kernel may give its own meaning to the names of fields
_STATE_PARTS = ("arguments", "initial", "state", "history")  # of a node, unlike its settings


def capture(engine: Engine, in_memory: bool = False) -> dict[str, Any]:
    """An engine's nodes and state as plain data.

    With `in_memory`, for copies of a graph, it may hold river's estimators as they are.
    """
    slots = np.array(list(engine.keys.slots.values()), np.int64)
    return {
        "limits": asdict(engine.limits),
        "keys": list(engine.keys.slots),
        "latest": engine.keys.latest[slots],
        "period": engine.keys.seats.period[slots],
        "clock": engine.keys.clock,
        "late": engine.late,
        "evicted": engine.evicted,
        **({"failure": engine.failure} if engine.failure else {}),
        "nodes": [
            {
                **_definition(node, in_memory),
                "initial": [_fields(one.initial) for one in node.instances],
                "state": [_fields(one.state[_own(node, slots)]) for one in node.instances],
                "history": [_fields(i.history.state[slots]) for i in node.instances if i.history],
            }
            for node in engine.wiring.nodes.values()
        ],
    }


def rebuild(saved: Mapping[str, Any]) -> Engine:
    """The engine that was captured. Only registered kernels can be named."""
    engine = Engine(Limits(**saved["limits"]))
    for node in saved["nodes"]:
        if "estimator" in node:
            kernel = node["estimator"]
        else:
            kernel = registry.create(node["kernel"], node["arguments"])
        operator = as_operator(kernel, node["name"], node["input"])
        engine.add(node["name"], operator, node["input"], node["fit"])
    restore(engine, saved)
    return engine


def difference(engine: Engine, saved: Mapping[str, Any]) -> str | None:
    """How the nodes of an engine differ from saved ones, if they do."""
    nodes = {node["name"]: node for node in saved["nodes"]}
    if odd := nodes.keys() ^ engine.wiring.nodes.keys():
        return f"the node {min(odd)!r} is {'gone' if min(odd) in nodes else 'new'}"
    for name, node in engine.wiring.nodes.items():
        now, then = ({**one, **one["arguments"]} for one in (_definition(node), nodes[name]))
        for part in [*now, *then]:
            if part not in _STATE_PARTS and now.get(part) != then.get(part):
                return f"nodes.{name}.{part} was {then.get(part)!r} and is now {now.get(part)!r}"
    return None


def restore(engine: Engine, saved: Mapping[str, Any]) -> None:
    """Put saved state into an engine that has the same nodes and has seen no rows."""
    slots, engine.failure = engine.admit(saved["keys"]), saved.get("failure")
    engine.keys.latest[slots], engine.keys.seats.period[slots] = saved["latest"], saved["period"]
    for count in ("clock", "late", "evicted"):
        getattr(engine.keys.seats, count).fill(operator.index(saved[count]))
    for node in saved["nodes"]:
        instances = engine.wiring.nodes[node["name"]].instances
        for one, initial, state in zip(instances, node["initial"], node["state"], strict=True):
            _fill(one.initial, slice(1), initial, node["name"])
            one.state[:] = one.initial
            _fill(one.state, _own(one.node, slots), state, node["name"])
            if type(one.node.operator.kernel).__module__.startswith(_OURS):
                indices.require_in_range(one.initial, node["name"])
                indices.require_in_range(one.state, node["name"])
        histories = [one.history for one in instances if one.history]
        for history, state in zip(histories, node["history"], strict=True):
            _fill(history.state, slots, state, node["name"])
            indices.require_in_range(history.state, node["name"])


def _own(node: Node, slots: NDArray[np.int64]) -> NDArray[np.int64] | slice:
    return slice(1) if node.is_shared else slots


def unsavable(node: str) -> str:
    return (
        f"the node {node!r} is a river estimator, whose state only pickle could hold, and a "
        "checkpoint never contains code. Remove the node, or do without checkpoints."
    )


def _definition(node: Node, in_memory: bool = False) -> dict[str, Any]:
    operator = node.operator
    if isinstance(operator, RiverOperator):
        if not in_memory:
            raise CheckpointError(unsavable(node.name))
        return {"name": node.name, "estimator": operator.kernel, "input": node.given, "fit": None}
    if operator.factory is None:
        kind = operator.title
        raise CheckpointError(
            f"the node {node.name!r} cannot be saved, since {kind} has no config name. "
            f'Declare it as class {kind}(Kernel, name="...").'
        )
    return {
        "name": node.name,
        "kernel": operator.factory,
        "arguments": {name: _plain(value, node) for name, value in operator.arguments.items()},
        "input": node.given,
        "fit": node.fit,
    }


def _plain(value: Any, node: Node) -> Any:
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return f"{np.timedelta64(value).astype('m8[ns]').astype(np.int64)}ns"
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return [_plain(item, node) for item in value]
    if isinstance(value, dict):
        return {name: _plain(item, node) for name, item in value.items()}
    if not isinstance(value, str | int | float | None):
        raise CheckpointError(f"the node {node.name!r} has a parameter that is no data: {value!r}")
    return value


def _fields(records: NDArray[Any]) -> dict[str, NDArray[Any]]:
    return {name: records[name] for name in records.dtype.names or ()}


def _fill(records: NDArray[Any], rows: Any, fields: Mapping[str, NDArray[Any]], node: str) -> None:
    """A field that was added to the kernel since keeps its starting value."""
    for name, values in fields.items():
        if name not in (records.dtype.names or ()) or records[name][rows].shape != values.shape:
            raise CheckpointError(f"the kernel of {node!r} has no place for the state {name!r}")
        records[name][rows] = copy.deepcopy(values) if values.dtype.hasobject else values
