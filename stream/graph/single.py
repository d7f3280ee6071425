"""One row at a time, through a program that is pinned to one set of cells."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...kernels.core.timestamps import instant
from .engine import Engine
from .plan import Plan, Shape, watched_slot

Row = Callable[[Mapping[str, Any]], dict[str, float] | None]


def pinned(engine: Engine, shape: Shape) -> Row | None:
    """A function that takes an ordinary row of a known key, and declines others with None."""
    plan = Plan(engine.wiring, shape)
    if not engine.is_plain or (pin := plan.pin()) is None:
        return None
    run, row, place = pin
    numbers, counts, keys = row.data, row.view(np.int64).data, engine.keys
    slots, latest, names = keys.slots, keys.latest.data, shape.outputs
    needed = [(place[name], name) for name in engine.wiring.columns if not name.endswith("?")]
    optional = [(place[name], name[:-1]) for name in engine.wiring.columns if name.endswith("?")]
    watched = [(place[column], key) for column, key in plan.watched.items()]
    slot_cell, time_cell = place.get("key"), place.get("time")
    results = [(name, place[name]) for name in names]

    def take(given: Mapping[str, Any]) -> dict[str, float] | None:
        try:
            if ("time" in given) is (time_cell is None):
                return None
            slot = slots[given.get("key")]
            for cell, name in needed:
                numbers[cell] = given[name]
            for cell, name in optional:
                numbers[cell] = given.get(name, math.nan)
        except (AttributeError, KeyError, TypeError, ValueError):
            return None
        if slot_cell is not None:
            counts[slot_cell] = slot
        for cell, key in watched:
            numbers[cell] = watched_slot(key, slots) == slot
        if time_cell is not None:
            if (time := instant(given["time"])) < latest[slot]:
                return None
            counts[time_cell] = latest[slot] = time
            if time > keys.clock:
                keys.clock = time
        run()
        out: dict[str, Any] = {}
        for name, cell in results:
            out[name] = numbers[cell]
        return out

    return take


def only_row(columns: Mapping[str, Any]) -> dict[str, Any] | None:
    """The row, if the columns are plain arrays that hold just one."""
    row = {}
    for name, column in columns.items():
        if type(column) is not np.ndarray or column.shape != (1,):
            return None
        if name == "time":
            row[name] = column[0]
        elif column.dtype.kind in "fiuUO":
            row[name] = column.item()
        else:
            return None
    return row
