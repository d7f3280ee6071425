"""A program that takes a long batch key by key, rather than in the order of its rows.

A key's state then comes from memory once for all its rows. Four keys go at a time, as the strands
of a *braid* in which every fourth row has the same key, so that steps can take them in lanes. Each
key's rows keep their order, and nodes that all keys share take rows as they came, so no result
changes.
"""

from collections.abc import Collection, Sequence
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...kernels.native.driver import STRANDS
from ...kernels.native.program import Program, compiled
from ...kernels.native.promotion import Promotion
from . import indices, strands
from .conductor import FOREVER
from .schedule import Task

Column = NDArray[Any]
LEAST_ROWS = 2048
"""Fewer rows are not worth sorting."""
CHUNK_ROWS = 2**16
"""Rows that are sorted at once. One column of them stays in the cache."""
_NEAR_BYTES = 2**20  # of state, which stay in the cache in any order
_LANE_BYTES = range(64, 641)  # of a record: with less there is no work to share, with more a table
_BYTES_FOR_A_COLUMN = 48  # of state, whose work repays putting one column in order
_SORTING = 3  # costs as much as so many columns


def least_rows(tasks: Sequence[Task], given: Sequence[str]) -> int:
    """The number of rows from which a braid is the quicker way to run some tasks."""
    states = [task.instance.state for task in tasks if not task.instance.node.is_shared]
    if not states or not STRANDS <= len(states[0]) <= CHUNK_ROWS:  # most keys would have one row
        return FOREVER
    are_far = sum(state.nbytes for state in states) > _NEAR_BYTES
    helped = sum(task.instance.state.itemsize for task in tasks if are_far or _suits_lanes(task))
    moved = _SORTING + len(set(given) & {*_needs(tasks, given), *_makes(tasks)})
    return max(LEAST_ROWS, len(states[0])) if helped >= _BYTES_FOR_A_COLUMN * moved else FOREVER


class Braid:
    """Like a `Program` of some tasks on the columns `given`, with the slots as "key"."""

    def __init__(self, tasks: Sequence[Task], given: Sequence[str]) -> None:
        self._tasks, self._given = tasks, given
        self._buffers: list[Column] = []  # kept, since fresh memory costs more than sorting
        self._used = 0

    def run(self, *arrays: Column) -> None:
        for start in range(0, len(arrays[0]), CHUNK_ROWS):
            chunk = (array[start : start + CHUNK_ROWS].view(np.int64) for array in arrays)
            self._run_chunk(dict(zip(self._given, chunk, strict=True)))

    def _run_chunk(self, given: dict[str, Column]) -> None:
        """Each column is put in the order that a part needs. Outputs are made where they belong."""
        gather, scatter = strands.movers()
        rows, self._used = len(given["key"]), 0
        places, as_given, braided = self._buffer(rows), dict(given), {"key": self._buffer(rows)}
        braid = compiled(strands.braid, "i1", "i1", "i1", "i2")
        braid(given["key"], places, braided["key"], self._table)
        for part in self._parts:
            own, other = (as_given, braided) if part.is_shared else (braided, as_given)
            for name in part.inputs:
                if name not in own:
                    own[name] = self._buffer(rows)
                    (gather if part.is_shared else scatter)(places, other[name], own[name])
            for name in part.outputs:
                own[name] = as_given.pop(name) if name in given else self._buffer(rows)
            part.run([own[name] for name in part.inputs + part.outputs])
        spare = braided["key"]
        for name, column in given.items():
            if braided.get(name) is column:
                spare[:] = column
                gather(places, spare, column)

    def _buffer(self, rows: int) -> Column:
        if self._used == len(self._buffers):
            self._buffers.append(np.empty(CHUNK_ROWS, np.int64))
        self._used += 1
        return self._buffers[self._used - 1][:rows]

    @cached_property
    def _table(self) -> Column:
        slots = max(len(task.instance.state) for task in self._tasks)
        return np.empty((slots, strands.SLOT_WORDS), np.int64)

    @cached_property
    def _parts(self) -> list["_Part"]:
        runs = [list(run) for _, run in groupby(self._tasks, lambda t: t.instance.node.is_shared)]
        crossing = {name for run in runs for name in _needs(run, self._given)}
        return [_Part(run, {*self._given, *crossing}) for run in runs]


class _Part:
    """Consecutive tasks that take rows in one order. It gives whole columns of what is `wanted`."""

    def __init__(self, tasks: Sequence[Task], wanted: Collection[str]) -> None:
        self.is_shared, self.inputs = tasks[0].instance.node.is_shared, _needs(tasks, wanted)
        self.outputs = [name for name in _makes(tasks) if name in wanted]
        whole, read = self.inputs + self.outputs, (name for task in tasks for name in task.reads)
        number = {name: i for i, name in enumerate(dict.fromkeys([*whole, *read]))}
        self._sizes = len(whole), len(number) - len(whole)
        self._promotion = Promotion(
            [task.call(number)._replace(channels=STRANDS * _suits_lanes(task)) for task in tasks]
        )
        self._link()

    def run(self, columns: Sequence[Column]) -> None:
        if self._promotion.expect(len(columns[0]) // STRANDS):
            self._link()
        self._program.run(*columns)

    def _link(self) -> None:
        calls = self._promotion.calls
        if not self.is_shared:  # its strands counted as channels, but share one column
            calls = [call._replace(channels=1) for call in calls]
        self._program = Program(calls, *self._sizes)


def _suits_lanes(task: Task) -> bool:
    """Keys would part on nearly every row at a gate, or at an index of their own."""
    state = task.instance.state
    is_apart = task.gates or task.instance.node.is_shared or indices.has_any(state)
    return state.itemsize in _LANE_BYTES and not is_apart


def _needs(tasks: Sequence[Task], given: Collection[str]) -> list[str]:
    """The columns that some tasks read and do not make."""
    made = set(_makes(tasks))
    names = [name for task in tasks for name in task.reads if name not in made]
    names += ["key"] if any(not task.instance.node.is_shared for task in tasks) else []
    if "time" in given and any("time" in (t.instance.state.dtype.names or ()) for t in tasks):
        names.append("time")
    return list(dict.fromkeys(names))


def _makes(tasks: Sequence[Task]) -> list[str]:
    return [signal for task in tasks for signal in task.instance.signals.values()]
