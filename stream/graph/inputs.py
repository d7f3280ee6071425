"""Columns as users give them, to a batch."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...connectors.batch import TIME, Batch
from ...kernels.core import frames
from ...kernels.core.checks import as_floats, suggestion
from ...kernels.core.timestamps import nanoseconds
from ..engine.engine import Engine
from .labelling import labels


def by_name(columns: Any) -> Any:
    """A mapping or a table, as a mapping from names to columns."""
    if type(columns) is not dict and frames.library(columns):
        if (columns := frames.Frame(columns)).is_series:
            raise ValueError("a graph reads columns by name: give it a table, not one column")
    elif not hasattr(columns, "keys"):
        raise nameless(columns)
    return columns


def of_row(row: Any) -> dict[str, list[Any]]:
    """One row as columns."""
    if not hasattr(row, "items"):
        raise nameless(row)
    for name, value in row.items():
        if frames.library(value) and np.size(value) > 1:
            raise ValueError(f"row[{name!r}] is a whole column: give several rows to process")
    return {name: [value] for name, value in row.items()}


def nameless(data: Any) -> TypeError:
    """The error for data that is no table."""
    if isinstance(data, str | os.PathLike):
        return TypeError("a graph takes columns, not a file: read it first, with pandas or polars")
    how = 'a graph reads columns by name, as in {"x": values}'
    return TypeError(f"{how}, and a {type(data).__name__} has no names")


def output_names(outputs: Any) -> list[str]:
    """`outputs` as a list, if it is a name or several."""
    if isinstance(outputs, str):
        return [outputs]
    names = list(outputs) if hasattr(outputs, "__iter__") else [outputs]
    for name in names:
        if not isinstance(name, str):
            raise TypeError(f"outputs must be names such as 'node.output', not {name!r}")
    return names


def one_time(time: Any) -> int:
    """The nanoseconds of a time in seconds, or of a datetime."""
    if len(stamps := nanoseconds(time)) != 1:
        raise ValueError(f"time must be one time, not {len(stamps)}")
    return int(stamps[0])


def lack_names(given: Mapping[str, Any], engine: Engine, key: str | None) -> bool:
    """Whether columns lack a time or a key that an engine cannot do without."""
    if "key" not in given and engine.keys.are_named and key not in given:
        return True
    return "time" not in given and follower_of_clock(engine) is not None


def follower_of_clock(engine: Engine) -> str | None:
    """The name of a node that cannot run without times, if there is one."""
    for node in engine.wiring.nodes.values():
        if node.operator.needs_time:
            return node.name
    return None


def as_batch(given: Mapping[str, Any], engine: Engine, key: Any = "key") -> Batch:
    """The time, the key and the columns that an engine reads."""
    columns: dict[str, Any] = {}
    if "time" in given:
        columns["time"] = nanoseconds(given["time"]).view(TIME)
    elif engine.limits.idle and "key" in given:
        raise ValueError('idle follows the clock, so the rows need a "time" column')
    if (key := "key" if "key" in given else key) in given:
        columns["key"] = labels(given[key], engine.limits.threads, engine.keys.numbering)
    for wanted, reader in engine.wiring.columns.items():
        if (name := wanted.removesuffix("?")) not in given:
            if name != wanted:
                continue
            nodes = list(engine.wiring.nodes)
            hint = suggestion(name, [*map(str, given), *nodes[: nodes.index(reader)]])
            raise ValueError(f"{reader!r} reads {name!r}, which is not a column. {hint}")
        columns[name] = np.atleast_1d(as_floats(given[name], f"column {name!r}"))
        if columns[name].ndim != 1:
            raise ValueError(f"column {name!r} must be a vector, not {columns[name].shape}")
    if len(set(map(len, columns.values()))) > 1:
        lengths = ", ".join(f"{name} has {len(column)}" for name, column in columns.items())
        raise ValueError(f"the columns differ in length: {lengths}")
    return Batch(columns)
