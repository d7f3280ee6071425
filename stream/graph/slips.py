"""Refusing what a program gives a graph by mistake, in the terms of the call that it made."""

import difflib
import inspect
import os
from pathlib import Path
from typing import Any

from .. import archive
from ..engine.engine import Engine
from ..errors import CheckpointError, ConfigError

_ARGUMENTS = ("max_keys", "max_state_bytes", "idle", "threads", "settings")
_SECTIONS = ("source", "time", "time_unit", "time_zone", "columns", "where", "rate", "units", "key")


def path(argument: str, given: Any) -> str:
    """A path as text."""
    if not isinstance(given, str | os.PathLike):
        raise TypeError(f"{argument} must be a string or a path, not {type(given).__name__}")
    return os.fsdecode(given)


def checkpoint(given: Any) -> Path:
    """The file to load, which a run's folder is not."""
    file = Path(path("path", given))
    if file.is_dir() and (found := archive.numbered(file)):
        raise CheckpointError(f"path must be one file of the folder, such as {found[-1]}")
    return file


def of_add(error: ConfigError, name: Any) -> ConfigError:
    """An error about a node, with the argument of `add` in place of the key of a config."""
    argument = error.place.removeprefix(f"nodes.{name}").removeprefix(".")
    if not argument:
        is_name = "node's name" in error.problem or "already" in error.problem
        argument = "name" if is_name else "kernel"
    return ConfigError(f"{argument} of the node {name!r}", error.problem)


def require_inert(name: str, engine: Engine) -> None:
    """Refuse an attribute whose name suggests that setting it would change the graph."""
    nodes = engine.wiring.nodes
    if near := difflib.get_close_matches(name, _ARGUMENTS, n=1, cutoff=0.8):
        remedy = f"pass {near[0]} when it is made"
    elif name in _SECTIONS:
        remedy = "pass settings when it is made"
    elif name in ("nodes", *nodes):
        remedy = "nodes are given to add"
    elif owner := next((n for n in nodes if _has_parameter(nodes[n].operator.kernel, name)), None):
        remedy = f"add to a new graph the kernel graph.kernel({owner!r}).replace({name}=...)"
    else:
        return
    raise AttributeError(f"setting {name} would not change this graph: {remedy}")


def _has_parameter(kernel: Any, name: str) -> bool:
    return name in inspect.signature(type(kernel)).parameters
