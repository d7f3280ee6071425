"""One row at a time, through a program that is pinned to one set of cells."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...kernels.core.timestamps import instant
from ..engine.engine import Engine
from ..engine.plan import Plan
from ..engine.schedule import Shape

Row = Callable[[Mapping[str, Any]], dict[str, float] | None]
Timer = Callable[[Mapping[str, Any], int], int | None]
"""Is given a row and its key's latest time. It gives the row's time, or None to decline it."""


def pinned(
    engine: Engine, shape: Shape, spelt: Mapping[str, str], timer: Timer | None = None
) -> Row | None:
    """A function that takes an ordinary row of a known key, and declines others with None.

    `spelt` has the rows' own names for any columns that the graph calls otherwise.
    """
    plan = Plan(engine.wiring, shape)
    if engine.limits.idle or plan.needs_python:
        return None
    run, row = plan.program.run, plan.program.pin()
    place, keys = {name: cell for cell, name in enumerate(plan.given)}, engine.keys
    numbers, counts, clock = row.data, row.view(np.int64).data, keys.seats.clock.reshape(1).data
    slots, latest, names = keys.slots, keys.latest.data, shape.outputs
    needed = [(place[name], name) for name in engine.wiring.columns if not name.endswith("?")]
    optional = [(place[name], name[:-1]) for name in engine.wiring.columns if name.endswith("?")]
    needed, optional = ([(c, spelt.get(n, n)) for c, n in some] for some in (needed, optional))
    key_name = spelt.get("key", "key")
    watched = [
        (place[mark], key) for mark, key in zip(plan.marks, engine.wiring.watched, strict=True)
    ]
    rosters = [(place[name], roster) for name, roster in plan.rosters.items()]
    slot_cell, time_cell = place.get("key"), place.get("time")
    results = [(name, place[name]) for name in names]

    def take(given: Mapping[str, Any]) -> dict[str, float] | None:
        try:
            if timer is None and ("time" in given) is (time_cell is None):
                return None
            slot = slots[given.get(key_name)]
            for cell, name in needed:
                numbers[cell] = given[name]
            for cell, name in optional:
                numbers[cell] = given.get(name, math.nan)
        except (AttributeError, KeyError, TypeError, ValueError):
            return None
        if slot_cell is not None:
            counts[slot_cell] = slot
        for cell, key in watched:
            numbers[cell] = keys.watched_slot(key) == slot
        for cell, roster in rosters:
            numbers[cell] = roster.place(given.get(key_name))
        if timer is not None and (time := timer(given, latest[slot])) is None:
            return None
        if time_cell is not None:
            if timer is None:
                time = instant(given["time"])
            if time is None or time < latest[slot]:
                return None
            counts[time_cell] = latest[slot] = time
            if time > clock[0]:
                clock[0] = time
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
