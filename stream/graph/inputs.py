"""Columns as users give them, to a batch."""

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


def nameless(data: Any) -> TypeError:
    how = 'a graph reads columns by name, as in {"x": values}'
    return TypeError(f"{how}, and a {type(data).__name__} has no names")


def as_batch(given: Mapping[str, Any], engine: Engine) -> Batch:
    """The time, the key and the columns that an engine reads."""
    columns: dict[str, Any] = {}
    if "time" in given:
        columns["time"] = nanoseconds(given["time"]).view(TIME)
    elif engine.limits.idle and "key" in given:
        raise ValueError('idle follows the clock, so the rows need a "time" column')
    if "key" in given:
        columns["key"] = labels(given["key"], engine.limits.threads)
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
